"""A controlled chain in NumPy, for the peers. They read its events from a file that `export` wrote.

Like tandemq, policy iteration here chooses each decision on its own, and lists no joint actions.
"""

import itertools
import json
import math

import numpy as np
import scipy.sparse


class ControlledChain:
    """`decisions` has lists of options, each a reward and its (move's number, rate, reward).

    The first decision has one option, which holds all that happens whatever is decided.
    """

    def __init__(self, path):
        with np.load(path) as file:
            arrays = dict(file)
        self.shape, moves, decisions = json.loads(str(arrays["outline"]))
        self.states = math.prod(self.shape)
        self.decisions = [
            [
                (arrays[reward], [(move, arrays[rate], arrays[pay]) for move, rate, pay in events])
                for reward, events in options
            ]
            for options in decisions
        ]
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        self.steps = [int(np.dot(move, strides)) for move in moves]
        self.inside = np.ones((len(moves), *self.shape), bool)
        for inside, move in zip(self.inside, moves, strict=True):
            for place, step, size in zip(
                np.indices(self.shape, sparse=True), move, self.shape, strict=True
            ):
                inside &= (place + step >= 0) & (place + step < size)

    def improve(self, bias):
        """The greedy policy's rate of each move in each state, and its reward."""
        changes = [(np.roll(bias, -step) - bias).reshape(self.shape) for step in self.steps]

        def worth(reward, events):
            return sum(
                (rate * (changes[m] + pay) * self.inside[m] for m, rate, pay in events), reward
            )

        choices = []
        for options in self.decisions:
            choice = np.zeros(self.shape, np.intp)
            best = worth(*options[0]) if options[1:] else None
            for k, option in enumerate(options[1:], 1):
                own = worth(*option)
                np.copyto(choice, k, where=own > best)
                best = np.maximum(best, own)
            choices.append([choice == k for k in range(len(options))])
        return self._under(choices)

    def _under(self, choices, slabs=slice(None)):
        """`choices` says, for each option of each decision, in which states it is chosen."""
        inside = self.inside[:, slabs]
        rates, total = np.zeros(inside.shape), np.zeros(inside.shape[1:])

        def here(array):
            return np.broadcast_to(array, self.shape)[slabs]

        for options, where in zip(self.decisions, choices, strict=True):
            for (reward, events), chosen in zip(options, where, strict=True):
                if np.any(chosen):
                    np.add(total, here(reward), out=total, where=chosen)
                    for move, rate, pay in events:
                        happens = chosen & inside[move]
                        np.add(rates[move], here(rate), out=rates[move], where=happens)
                        if pay.any():
                            np.add(total, here(rate * pay), out=total, where=happens)
        return rates.reshape(len(rates), -1), total.ravel()

    def matrix(self, *, shift=0.0, border=0.0):
        return ControlledMatrix(self, shift, border)

    def uniformised_slabs(self):
        """What `Chain.uniformised` gives, over the joint actions, a slab of states at a time."""
        counts = [len(options) for options in self.decisions]
        actions = [
            [np.arange(count) == k for k, count in zip(action, counts, strict=True)]
            for action in itertools.product(*map(range, counts))
        ]
        fastest = sum(
            max(sum(rate.max() for _, rate, _ in events) for _, events in options)
            for options in self.decisions
        )
        size = self.states // self.shape[0]
        for slab in range(self.shape[0]):
            rates, rewards = zip(*(self._under(action, slab) for action in actions), strict=True)
            chances = np.transpose(rates, (2, 0, 1)) / fastest
            chances = np.dstack([chances, 1 - chances.sum(axis=2)])
            states = slab * size + np.arange(size)
            columns = np.broadcast_to(states[:, None, None] + [*self.steps, 0], chances.shape)
            yield columns, chances, np.transpose(rewards)


class ControlledMatrix:
    """The same as `Matrix`, with a place in the pattern for each move of any option."""

    def __init__(self, chain, shift, border):
        n = chain.states
        states = np.arange(n, dtype=np.int32)
        # These are the rows and columns of the moves, the diagonal and the border, in that order.
        self._inside = chain.inside.reshape(len(chain.steps), n)
        moves, rows = np.nonzero(self._inside)
        columns = [rows + np.take(chain.steps, moves), states] + [np.full(n, n - 1)] * bool(border)
        rows = [rows, states] + [states] * bool(border)
        keys = np.concatenate(rows) * n + np.concatenate(columns)
        distinct, self._places = np.unique(keys, return_inverse=True)
        parts = (
            np.zeros(distinct.size),
            distinct % n,
            np.searchsorted(distinct, np.arange(n + 1) * n),
        )
        self.csr = scipy.sparse.csr_matrix(parts, (n, n))
        self._shift, self._border = shift, np.full(n * bool(border), border)

    def update(self, rates):
        values = [-rates[self._inside], rates.sum(axis=0) + self._shift, self._border]
        self.csr.data[:] = np.bincount(self._places, np.concatenate(values))
