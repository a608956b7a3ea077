"""Random small chains, and linear programs that solve them without the core."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tandemq.chain import Chain, Event, Option


def effects(shape, events, reward):
    """Return the generator and the reward rates of some events, built one state at a time."""
    size = int(np.prod(shape))
    matrix, rewards = np.zeros((size, size)), np.broadcast_to(reward, shape).ravel().astype(float)
    for event in events:
        rate, paid = np.broadcast_to(event.rate, shape), np.broadcast_to(event.reward, shape)
        for index, state in enumerate(np.ndindex(shape)):
            target = [x + step for x, step in zip(state, event.move, strict=True)]
            if all(0 <= x < n for x, n in zip(target, shape, strict=True)):
                rewards[index] += rate[state] * paid[state]
                if tuple(target) != state:
                    matrix[index, np.ravel_multi_index(target, shape)] += rate[state]
    return matrix - np.diag(matrix.sum(axis=1)), rewards


def under(parts, policy):
    """Return a policy's generator and reward rates."""
    shape = parts["shape"]
    matrix, rewards = effects(shape, parts["events"], parts["reward"])
    for name, options in parts["decisions"].items():
        chosen = np.broadcast_to(policy[name], shape).ravel()
        for number, option in enumerate(options):
            own, earned = effects(shape, option.events, option.reward)
            matrix += own * (chosen == number)[:, None]
            rewards += earned * (chosen == number)
    return matrix, rewards


def actions(parts):
    """Return the generators and rewards of every combination of options, stacked."""
    shape = parts["shape"]
    lists = [
        [effects(shape, o.events, o.reward) for o in own] for own in parts["decisions"].values()
    ]
    always = effects(shape, parts["events"], parts["reward"])
    sums = [tuple(map(sum, zip(always, *each, strict=True))) for each in itertools.product(*lists)]
    generators, rewards = zip(*sums, strict=True)
    identity = sparse.vstack([sparse.eye_array(len(always[1]))] * len(sums))
    return sparse.csr_array(np.vstack(generators)), np.concatenate(rewards), identity


def _least(costs, matrix, limits):
    exact = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(costs, A_ub=matrix, b_ub=limits, bounds=(None, None), options=exact)
    assert found.success, found.message
    return found.x


def best_gains(stacked):
    """Return the best gain from each state, by the multichain program (Puterman, section 9.3)."""
    generators, rewards, identity = stacked
    size = identity.shape[1]
    matrix = sparse.block_array([[generators, None], [-identity, generators]])
    limits = np.concatenate([np.zeros_like(rewards), -rewards])
    return _least(np.repeat([1.0, 0.0], size), matrix, limits)[:size]


def best_values(stacked, discount):
    generators, rewards, identity = stacked
    return _least(np.ones(identity.shape[1]), generators - discount * identity, -rewards)


def random_parts(seed, most_states=40):
    """Return a chain's arguments, with long moves, arrays of every shape, and often dead ends."""
    rng = np.random.default_rng(seed)
    axes = int(rng.integers(1, 5))
    shape = tuple(rng.integers(1, min(int(most_states ** (1 / axes)) + 2, 16), axes).tolist())

    def numbers(low, high, zeros):
        if rng.random() < 0.45:
            return float(rng.uniform(low, high))
        own = [n if rng.random() < 0.6 else 1 for n in shape][int(rng.random() < 0.2) :]
        return rng.uniform(low, high, own) * (rng.random(own) >= zeros)

    def event():
        steps = [-3, -2, -1, 0, 1, 2] if rng.random() < 0.25 else [-1, 0, 0, 1]
        paid = numbers(-5, 5, 0.2) if rng.random() < 0.4 else 0
        return Event(rng.choice(steps, axes).tolist(), numbers(0.3, 4, 0.25), paid)

    def option():
        return Option([event() for _ in range(rng.integers(0, 3))], numbers(-3, 3, 0.2))

    events = [event() for _ in range(rng.integers(0, 4))]
    decisions = {
        f"decision {k}": [option() for _ in range(rng.integers(1, 4))]
        for k in range(rng.integers(0, 4))
    }
    if rng.random() < 0.8:  # these connect most chains, though not under every policy
        for axis, step in itertools.product(range(axes), (-1, 1)):
            link = Event([step * (k == axis) for k in range(axes)], float(rng.uniform(0.5, 3)))
            if decisions and rng.random() < 0.4:
                options = decisions[rng.choice(list(decisions))]
                options[0] = Option([*options[0].events, link], options[0].reward)
            elif step < 0 or rng.random() < 0.8:
                events.append(link)
    phases = [axis for axis in range(axes) if rng.random() < 0.2]
    parts = {"shape": shape, "reward": numbers(-10, 10, 0.1), "events": events}
    return parts | {"decisions": decisions, "phases": phases}


def random_chain(seed, most_states=40):
    parts = random_parts(seed, most_states)
    return parts, Chain(**parts)
