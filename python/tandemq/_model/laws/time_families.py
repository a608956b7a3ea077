"""The distributions of times that are not given by their phases, and so must be fitted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from . import from_scipy
from .base import Drawable, Floats
from .closed_forms import Discrete
from .coxian import magnitude
from .law import from_table

MAX_CV = 100
# A family's shape is lost to rounding long before its cv reaches 0.
_MIN_CV = 1e-4


def mean_and_cv(owner: str, key: str, table: Mapping[str, Any]) -> tuple[dict[str, Any], float]:
    """Return the checked parameters and the cv of a table with a mean and a cv or std."""
    checks.keys(owner, table, ("mean",), ("cv", "std", "phases"))
    if ("cv" in table) == ("std" in table):
        raise ModelError(f"{owner} needs either cv or std beside its mean, and not both")
    mean = magnitude(f"{key}.mean", table["mean"])
    word = "cv" if "cv" in table else "std"
    spread = checks.non_negative(f"{key}.{word}", table[word])
    cv = spread if word == "cv" else spread / mean
    if cv > MAX_CV:
        raise ModelError(
            f"{key} has a cv, or std over mean, of {cv:g}, but it must be at most {MAX_CV}"
        )
    return {"mean": mean, word: spread}, cv


def family_member(key: str, name: str, mean: float, cv: float) -> Drawable:
    """Return the distribution with this mean and cv in one of the `FAMILIES`."""
    if cv < _MIN_CV:
        raise ModelError(
            f"{key} ({name}) must have a cv of at least {_MIN_CV:g}, not {cv:g}. A constant time "
            f"is {{distribution = 'constant', value = {mean:g}}}."
        )
    return from_table(key, {"distribution": name, **FAMILIES[name](mean, cv)})


def _weibull(mean: float, cv: float) -> dict[str, float]:
    # With x the inverse of the shape, 1 + cv^2 is gamma(1 + 2x) / gamma(1 + x)^2, which rises in x.
    low, high = 0.0, 20.0
    while low < (middle := (low + high) / 2) < high:
        if math.lgamma(1 + 2 * middle) - 2 * math.lgamma(1 + middle) <= math.log1p(cv**2):
            low = middle
        else:
            high = middle
    return {"c": 1 / low, "scale": mean / math.gamma(1 + low)}


# Each of these families may be given by its mean and cv, which its function turns into SciPy's
# parameters.
FAMILIES: dict[str, Callable[[float, float], dict[str, float]]] = {
    "lognormal": lambda mean, cv: {
        "s": math.sqrt(math.log1p(cv**2)),
        "scale": mean / math.hypot(1, cv),
    },
    "gamma": lambda mean, cv: {"a": 1 / cv**2, "scale": mean * cv**2},
    "weibull": _weibull,
}


def observed(key: str, given: object) -> tuple[list[float], Drawable]:
    """Return the checked times and their empirical distribution."""
    times = checks.listed(f"{key}.data", given, checks.non_negative)
    if len(times) == 1:
        raise ModelError(
            f"{key}.data has one time, which says nothing of how times vary. Give more, or "
            f"{{mean = {times[0]:g}, cv = ...}}, or "
            f"{{distribution = 'constant', value = {times[0]:g}}}."
        )
    return list(times), Discrete(key, {"values": times})


def of_object(key: str, given: Any) -> Drawable:
    """Return the distribution for a SciPy object, or for any other with the same methods."""
    if from_scipy.is_kernel_estimate(given):
        return from_scipy.from_object(key, given)
    if not (hasattr(given, "cdf") and (hasattr(given, "rvs") or hasattr(given, "sample"))):
        raise ModelError(
            f"{key} must be a table such as {{mean = 0.1, cv = 0.5}} or {{data = [...]}}, or a "
            f"SciPy distribution, not {checks.show(given)}"
        )
    if isinstance(given, type):
        raise ModelError(f"{key} needs its parameters: call the distribution with them")
    if any(kind.__module__.startswith("scipy.stats") for kind in type(given).__mro__):
        return from_scipy.from_object(key, given)
    return _Lookalike(key, given)


class _Lookalike(Drawable):
    """A user's own object with SciPy's methods `cdf`, `mean`, `var`, and `rvs` or `sample`."""

    def __init__(self, key: str, variable: Any) -> None:
        missing = [name for name in ("mean", "var") if not callable(getattr(variable, name, None))]
        if missing:
            raise ModelError(f"{key} needs the method {missing[0]}, as a SciPy distribution has")
        self._variable = variable

    def tail(self, points: Floats) -> Floats:
        return 1 - np.asarray(self._variable.cdf(np.nextafter(points, -np.inf)), dtype=np.float64)

    def mean(self) -> float:
        return float(self._variable.mean())

    def std(self) -> float:
        return math.sqrt(self._variable.var())

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return from_scipy.draw_from(self._variable, rng, size)

    def source(self) -> Any:
        return self._variable
