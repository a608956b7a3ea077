"""The line in plain NumPy and SciPy, as a check on the package. For small lines.

A state is what an operator sees: the jobs at each station, and how many of them are blocked.
States are found by following events from the empty line. Of the package, only a model's keys
are read.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import splu


class State(NamedTuple):
    jobs: tuple[int, ...]
    blocked: tuple[int, ...]


class Measures(NamedTuple):
    gain: float
    revenue: float
    cost: float
    throughput: float
    blocking_probability: float
    mean_jobs: np.ndarray
    mean_blocked: np.ndarray
    drop_rates: np.ndarray
    stationary: np.ndarray


def acceptance(model, prices):
    """P(W >= price)."""
    prices = np.asarray(prices, dtype=float)
    match model.to_dict()["reservation_price"]:
        case {"distribution": "normal", "mean": mean, "std": std}:
            return stats.norm.sf(prices, mean, std)
        case {"distribution": "uniform", "low": low, "high": high}:
            return stats.uniform.sf(prices, low, high - low)
        case {"distribution": "exponential", "mean": mean}:
            return stats.expon.sf(prices, scale=mean)
        case {"distribution": "discrete", "values": values, "weights": weights}:
            return (np.array(values) >= prices[..., None]) @ np.array(weights) / sum(weights)
    return model.reservation_price(prices)


class Line:
    """A model's states and transitions. Vectors follow the order of `states`.

    A policy is one price, a vector, or an array like the package's.
    """

    def __init__(self, model):
        self.model = model
        self.capacities = [b + c for b, c in zip(model.buffers, model.servers, strict=True)]
        empty = (0,) * len(self.capacities)
        self.states = [State(empty, empty)]
        numbers = {self.states[0]: 0}

        def number(state):
            if state not in numbers:
                numbers[state] = len(self.states)
                self.states.append(state)
            return numbers[state]

        events, arrivals = [], []
        for here, state in enumerate(self.states):  # the list grows as states are found
            arrivals.append(number(self._after_arrival(state)))
            for j, rate in enumerate(model.service_rates):
                if working := self._working(state, j):
                    events.append((here, number(self._after_service(state, j)), rate * working))
                if drops := self._drops(state, j):
                    events.append((here, number(self._after_abandonment(state, j)), drops))
        self._from, self._to, self._rate = map(np.array, zip(*events, strict=True))
        self._arrivals = np.array(arrivals)
        self.jobs = np.array([state.jobs for state in self.states])
        self.blocked = np.array([state.blocked for state in self.states])
        self.open = self.jobs[:, 0] < self.capacities[0]
        self.drops = np.array([[self._drops(s, j) for j in range(len(empty))] for s in self.states])
        self.costs = self.jobs @ model.holding_costs + self.drops @ model.drop_costs
        # The package's axis j counts the jobs that have finished station j - 1 but not station j.
        self.index = tuple((self.jobs - self.blocked + np.roll(self.blocked, 1, axis=1)).T)

    def _after_arrival(self, state):
        first, *rest = state.jobs
        return State((min(first + 1, self.capacities[0]), *rest), state.blocked)

    def _working(self, state, j):
        busy = min(state.jobs[j], self.model.servers[j]) - state.blocked[j]
        if self.model.blocking == "communication" and j + 1 < len(state.jobs):
            return min(busy, self.capacities[j + 1] - state.jobs[j + 1])
        return busy

    def _drops(self, state, j):
        waiting = state.jobs[j] - state.blocked[j] - self._working(state, j)
        return self.model.abandonment_rates[j] * waiting

    def _after_service(self, state, j):
        blocked = list(state.blocked)
        blocked[j] += 1
        return self._settled(list(state.jobs), blocked)

    def _after_abandonment(self, state, j):
        jobs = list(state.jobs)
        jobs[j] -= 1
        return self._settled(jobs, list(state.blocked))

    def _settled(self, jobs, blocked):
        # Finished jobs move while there is room, and each move may free a place upstream.
        for k in reversed(range(len(jobs))):
            last = k + 1 == len(jobs)
            while blocked[k] and (last or jobs[k + 1] < self.capacities[k + 1]):
                blocked[k] -= 1
                jobs[k] -= 1
                if not last:
                    jobs[k + 1] += 1
        return State(tuple(jobs), tuple(blocked))

    def vector(self, values):
        """One number, a vector or one of the package's arrays, as a value for each state."""
        values = np.asarray(values, dtype=float)
        if values.ndim == 0:
            return np.full(len(self.states), values)
        return values[self.index] if values.ndim == len(self.index) else values

    def _sales(self, policy):
        prices = np.where(self.open, self.vector(policy), 0.0)
        return prices, self.model.arrival_rate * acceptance(self.model, prices) * self.open

    def generator(self, policy):
        size = len(self.states)
        rows, columns = np.r_[self._from, np.arange(size)], np.r_[self._to, self._arrivals]
        rates = np.r_[self._rate, self._sales(policy)[1]]
        moves = sparse.csr_array((rates, (rows, columns)), shape=(size, size))
        return moves - sparse.diags_array(moves.sum(axis=1))

    def _factors(self, policy):
        """Of gain - Q bias = reward, with the gain in place of the empty state's bias."""
        ones = np.ones((len(self.states), 1))
        return splu(sparse.hstack([ones, -self.generator(policy)[:, 1:]], format="csc"))

    def evaluate(self, policy):
        prices, rates = self._sales(policy)
        law = self._factors(policy).solve(np.eye(1, len(self.states))[0], "T")
        revenue, cost = law @ (prices * rates), law @ self.costs
        return Measures(
            gain=revenue - cost,
            revenue=revenue,
            cost=cost,
            throughput=law @ rates,
            blocking_probability=law[~self.open].sum(),
            mean_jobs=law @ self.jobs,
            mean_blocked=law @ self.blocked,
            drop_rates=law @ self.drops,
            stationary=law,
        )

    def values(self, policy):
        """A policy's gain and bias."""
        prices, rates = self._sales(policy)
        solution = self._factors(policy).solve(prices * rates - self.costs)
        return solution[0], np.r_[0.0, solution[1:]]

    def drift(self, bias, policy):
        """For each state, the reward rate plus the sum of rate x (bias(next) - bias(state))."""
        bias = self.vector(bias)
        prices, rates = self._sales(policy)
        flows = self._rate * (bias[self._to] - bias[self._from])
        events = np.bincount(self._from, flows, len(self.states))
        return events + rates * (prices + (bias[self._arrivals] - bias)) - self.costs

    def certificate(self, bias, menu=None):
        """The lower and the upper bound on the dynamic gain that follow from any bias."""
        best = self._drifts(bias, self._menu(menu)).max(axis=0)
        return best.min(), best.max()

    def solve(self, menu=None):
        """The dynamic gain and a policy that earns it, by policy iteration."""
        menu = self._menu(menu)
        policy = self.vector(menu[0])
        for _ in range(200):
            gain, bias = self.values(policy)
            drifts = self._drifts(bias, menu)
            better = drifts.max(axis=0) > self.drift(bias, policy) + 1e-13 * np.abs(drifts).max()
            if not better.any():
                return gain, np.where(self.open, policy, np.nan)
            policy = np.where(better, menu[drifts.argmax(axis=0)], policy)
        raise AssertionError("policy iteration did not settle")

    def _menu(self, menu):
        return np.array(self.model.prices if menu is None else menu, dtype=float)

    def _drifts(self, bias, menu):
        return np.array([self.drift(bias, price) for price in menu])


def random_keys(seed, *, real=True):
    """The keys of a small random model. If `real`, with servers, costs and either blocking rule."""
    rng = np.random.default_rng(seed)
    stations = int(rng.integers(1, 5))
    laws = [
        {"distribution": "normal", "mean": 500, "std": 120},
        {"distribution": "uniform", "low": 300, "high": 800},
        {"distribution": "exponential", "mean": 500},
        {"distribution": "discrete", "values": [300, 500, 700], "weights": [3, 2, 1]},
    ]
    keys = {
        "arrival_rate": float(rng.uniform(1, 20)),
        "service_rates": rng.uniform(2, 12, stations).tolist(),
        "buffers": rng.integers(0, (12, 7, 3, 2)[stations - 1], stations).tolist(),
        "prices": [300, *rng.choice(np.arange(350, 900, 50), 4, replace=False).tolist()],
        "reservation_price": laws[rng.integers(len(laws))],
    }
    if real:
        keys["servers"] = rng.integers(1, (5, 4, 4, 3)[stations - 1], stations).tolist()
        keys["holding_costs"] = (rng.uniform(0, 200, stations) * rng.integers(2)).tolist()
        keys["blocking"] = ("communication", "after_service")[rng.integers(2)]
    return keys
