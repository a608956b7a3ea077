"""Choose the distribution that best describes some observed times.

Every candidate has the times' own mean. The times are counted in bins, and a candidate's other
parameters maximise the likelihood of those counts. Each parameter is charged twice what the
Bayesian information criterion asks, since a simpler law is also quicker to solve. The best is taken
if it is close to the data. Otherwise the data's own histogram is.

A time is the difference of two readings of a clock. If those are rounded to steps of r, it is at
most d with a chance that is the mean of the law's distribution function from d to d + r.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._model.laws.base import Floats
from ..._model.laws.times import DEFAULT_PHASES, FAMILIES

_LEVELS = np.concatenate([[0.002, 0.01], np.linspace(0.025, 0.975, 39), [0.99, 0.997, 0.999]])
_NODES = (np.arange(16) + 0.5) / 16  # across one step of the clock
_LEAST_CV, _MOST_CV = 0.01, 10.0
_CLOSE = 0.02  # the most that two distribution functions may differ, beyond what chance explains
_CLOSE_CV = 0.2  # the same for the logarithm of the cv
_DIGITS = 5

Cdf = Callable[[Floats], Any]


class Candidate(NamedTuple):
    table: dict[str, Any]  # with a mean of 1, which is left out
    parameters: float  # beside the mean. A whole number of phases counts as half of one.
    cv: float
    cdf: Cdf


def choose_law(times: Floats, resolution: float) -> dict[str, Any]:
    """Return a table for `service_times`. The times are at least 0, and their mean is positive."""
    mean = float(times.mean())
    scaled, step = np.sort(times) / mean, resolution / mean
    # Rounding both readings adds about a sixth of a step squared to the variance.
    cv = math.sqrt(max(scaled.var() - step**2 / 6, 0))
    if (np.ptp(scaled) <= 1.001 * step and step < 0.5) or scaled.std() < _LEAST_CV:
        return {"distribution": "constant", "value": rounded(mean)}
    sample = _Sample(scaled, step)
    penalty = math.log(times.size)
    best = min(_candidates(sample, cv), key=lambda c: sample.misfit(c.cdf) + penalty * c.parameters)
    # The cv of a sample is itself noisy, the more so the longer the tail.
    noise = math.sqrt(
        max(np.mean(((scaled - 1) ** 2) ** 2) / scaled.var() ** 2 - 1, 0) / times.size
    )
    if sample.distance(best.cdf) > _CLOSE + 1.4 / math.sqrt(times.size) or (
        cv > step and math.log(cv / best.cv) > _CLOSE_CV + noise
    ):
        return _histogram(scaled * mean)
    table = dict(best.table)
    if "rates" in table:
        table["rates"] = [rounded(rate / mean) for rate in table["rates"]]
        return table
    if "low" in table:
        return table | {end: rounded(table[end] * mean) for end in ("low", "high")}
    return {"distribution": table.pop("distribution"), "mean": rounded(mean), **table}


def rounded(value: float, digits: int = _DIGITS) -> float:
    return float(f"{value:.{digits}g}")


class _Sample:
    """Sorted times of mean 1, counted in bins."""

    def __init__(self, times: Floats, step: float) -> None:
        edges = np.unique(np.quantile(times, _LEVELS, method="lower"))
        self._below = times.searchsorted(edges + max(step / 2, 1e-12), side="right")
        self._counts, self.size = np.diff(self._below, prepend=0, append=times.size), times.size
        self._points = np.maximum(edges[:, None] + step * _NODES, 1e-300)

    def misfit(self, cdf: Cdf) -> float:
        """Minus the log-likelihood."""
        chances = np.diff(cdf(self._points).mean(axis=1), prepend=0, append=1)
        return -float(self._counts @ np.log(np.maximum(chances, 1e-12)))

    def distance(self, cdf: Cdf) -> float:
        return float(np.abs(cdf(self._points).mean(axis=1) - self._below / self.size).max())

    def likeliest(self, family: Callable[[float], Cdf], low: float, high: float) -> float:
        """Find the likeliest parameter in this range, to three digits, on ever finer grids."""
        size = 25
        while high > 1.0005 * low:
            grid = np.geomspace(low, high, size)
            at = int(np.argmin([self.misfit(family(value)) for value in grid.tolist()]))
            low, high, size = grid[max(at - 1, 0)], grid[min(at + 1, size - 1)], 7
        return rounded(float(grid[at]), 3)


def _candidates(sample: _Sample, cv: float) -> Iterator[Candidate]:
    yield Candidate({"distribution": "exponential"}, 0, 1, _gamma(1))
    for phases in range(2, DEFAULT_PHASES + 1):
        own = phases**-0.5
        yield Candidate({"distribution": "erlang", "phases": phases}, 0.5, own, _gamma(own))
    for name, family in {"gamma": _gamma, "lognormal": _lognormal, "weibull": _weibull}.items():
        own = sample.likeliest(family, _LEAST_CV, _MOST_CV)
        yield Candidate({"distribution": name, "cv": own}, 1, own, family(own))
    half = sample.likeliest(_uniform, _LEAST_CV, 1)
    table = {"distribution": "uniform", "low": 1 - half, "high": 1 + half}
    yield Candidate(table, 1, half / math.sqrt(3), _uniform(half))
    if cv > 1 + 2 / math.sqrt(sample.size):  # the cv is too high for chance
        yield _two_kinds(sample)


def _gamma(cv: float) -> Cdf:
    from scipy.special import gammainc

    return lambda times: gammainc(cv**-2, times / cv**2)


def _lognormal(cv: float) -> Cdf:
    from scipy.special import ndtr

    law = FAMILIES["lognormal"](1, cv)
    return lambda times: ndtr(np.log(times / law["scale"]) / law["s"])


def _weibull(cv: float) -> Cdf:
    law = FAMILIES["weibull"](1, cv)
    return lambda times: -np.expm1(-np.exp(np.minimum(law["c"] * np.log(times / law["scale"]), 9)))


def _uniform(half: float) -> Cdf:
    return lambda times: np.clip((times - 1 + half) / (2 * half), 0, 1)


def _two_kinds(sample: _Sample) -> Candidate:
    """Fit a hyperexponential law, by the slow jobs' shares of all jobs and of all work."""
    from scipy.optimize import minimize
    from scipy.special import expit

    def law(point: Floats) -> tuple[Floats, Floats]:
        jobs, work = expit(np.clip(point, -12, 12))
        weights = np.array([1 - jobs, jobs])
        return weights, weights / [1 - work, work]

    def cdf(point: Floats) -> Cdf:
        weights, rates = law(point)
        return lambda times: -np.expm1(-times[..., None] * rates) @ weights

    def misfit(point: Floats, /, *_: Any, **__: Any) -> float:
        return sample.misfit(cdf(point))

    best = minimize(misfit, np.array([-2.0, 0.0]), method="Nelder-Mead").x
    weights, rates = law(best)
    table = {"distribution": "hyperexponential", "rates": rates.tolist()}
    table["weights"] = [rounded(weight) for weight in weights]
    return Candidate(table, 2, math.sqrt(2 * weights @ rates**-2 - 1), cdf(best))


def _histogram(times: Floats) -> dict[str, Any]:
    """Return the mean and size of each group of sorted times. Groups are small in the tail."""
    levels = np.concatenate([np.linspace(0, 0.95, 20), [0.975, 0.99, 0.997, 0.999]])
    starts = np.unique(times.searchsorted(times[(levels * times.size).astype(np.intp)]))
    sizes = np.diff(starts, append=times.size)
    values = list(map(rounded, np.add.reduceat(times, starts) / sizes))
    return {"distribution": "discrete", "values": values, "weights": sizes.tolist()}
