"""Distributions from scipy.stats, which has two interfaces.

In the older, a family such as `stats.gamma` is called with its parameters to give a frozen
distribution, whose tail is `sf`. In the newer, a random variable such as `stats.Normal()` has
`ccdf`. Both methods give P(W > a). We need P(W >= a), which differs where a is an atom.
"""

from __future__ import annotations

import gc
import math
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from decimal import Decimal
from functools import cache, partial
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from .base import Drawable, Floats, checked, within
from .closed_forms import Discrete

_MAX_ATOMS = 1_000_000
_KERNELS_AT_A_TIME = 1 << 20
_COUNTS = {"n", "M", "N", "r"}  # These parameters of discrete families are counts.
# JSON has no infinity, so the open end of a truncated distribution is written there in words.
_INFINITIES = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf}
_METHODS_THAT_ARE_NO_TAIL = {
    "pdf": "a density",
    "logpdf": "the logarithm of a density",
    "pmf": "the probability of one value",
    "logpmf": "the logarithm of a probability",
    "cdf": "P(W <= price)",
    **dict.fromkeys(("ppf", "isf", "icdf", "iccdf"), "a quantile"),
}


class Continuous(Drawable):
    """A frozen distribution or a random variable, with no atoms."""

    continuous = True

    def __init__(self, key: str, variable: Any, source: Any) -> None:
        self._key = key
        self._variable = variable
        self._source = source
        with np.errstate(all="ignore"):
            ends = np.asarray(variable.support(), dtype=np.float64)
        if ends.shape != (2,):
            raise ModelError(f"{key} must be one distribution, but its parameters are arrays")
        if np.isnan(ends).any():
            raise ModelError(f"{key} has parameters that SciPy does not allow: {source!r}")

    def tail(self, points: Floats) -> Floats:
        points = self._below(points)
        return checked(self._key, points, self._above(points))

    def unchecked_tail(self, points: Floats) -> Floats:
        return np.asarray(self._above(self._below(points)), dtype=np.float64)

    def _below(self, points: Floats) -> Floats:
        """Return, for each point a, a point b for which P(W > b) equals P(W >= a)."""
        return points

    def _above(self, points: Floats) -> Any:
        variable = self._variable
        above = variable.sf if hasattr(variable, "sf") else variable.ccdf
        with np.errstate(all="ignore"):
            return above(points)

    def breakpoints(self, low: float, high: float) -> Floats:
        return within(self._variable.support(), low, high)

    def mean(self) -> float:
        with np.errstate(all="ignore"):
            return float(self._variable.mean())

    def std(self) -> float:
        variable = self._variable
        with np.errstate(all="ignore"):
            return float(
                np.sqrt(variable.var() if hasattr(variable, "var") else variable.variance())
            )

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return draw_from(self._variable, rng, size)

    def source(self) -> Any:
        return self._source


class Lattice(Continuous):
    """A discrete SciPy distribution, whose values are the integers plus a constant shift."""

    stepped, continuous = True, False

    def __init__(self, key: str, variable: Any, source: Any, shift: float = 0.0) -> None:
        super().__init__(key, variable, source)
        self._shift = shift

    def _below(self, points: Floats) -> Floats:
        # On the integers, P(W >= a) is P(W > ceil(a) - 1). Subtracting the shift can leave an atom
        # a rounding error above its integer, and `ceil` must not lift it to the next.
        rounding = 2 * np.spacing(np.abs(points) + abs(self._shift)) if self._shift % 1 else 0.0
        return np.ceil(points - self._shift - rounding) - 1

    def breakpoints(self, low: float, high: float) -> Floats:
        least, most = self._variable.support()
        first = max(np.floor(low - self._shift), least)
        last = min(np.ceil(high - self._shift), most)
        if last - first > _MAX_ATOMS:
            raise ModelError(
                f"{self._key} has over {_MAX_ATOMS:,} atoms between {low:g} and {high:g}"
            )
        return within(np.arange(first, last + 1) + self._shift, low, high)

    def mean(self) -> float:
        return super().mean() + self._shift

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return super().draw(rng, size) + self._shift


class ShiftedSample(Discrete):
    """A distribution from `rv_discrete(values=...)` that is shifted by a `loc`.

    A price meant to equal an atom may have been computed, as 9.99 + 10, or typed, as 19.99. These
    differ by rounding, so the atom is put at the higher and both prices are accepted.

    Attributes:
        rounded: The distribution as release 0.1.0 stored it, with each atom rounded to 15 digits.
    """

    def __init__(self, key: str, values: list[float], weights: Floats, shift: float) -> None:
        rounded = [float(f"{value + shift:.15g}") for value in values]
        atoms = [
            max(value + shift, float(Decimal(repr(value)) + Decimal(repr(shift))), short)
            for value, short in zip(values, rounded, strict=True)
        ]
        super().__init__(key, {"values": atoms, "weights": weights})
        self.rounded = Discrete(key, {"values": rounded, "weights": weights})


class KernelEstimate(Drawable):
    """A `gaussian_kde`, which is a mixture of normal distributions of one width."""

    continuous = True

    def __init__(self, key: str, estimate: Any) -> None:
        if estimate.d != 1:
            raise ModelError(f"{key} must have one dimension, but has {estimate.d}")
        self._key = key
        self._estimate = estimate
        self._centres = np.array(estimate.dataset[0], dtype=np.float64)
        self._weights = np.array(estimate.weights, dtype=np.float64)
        self._width = math.sqrt(estimate.covariance[0, 0])

    def tail(self, points: Floats) -> Floats:
        # SciPy's own integral subtracts from 1, and so loses the digits of a small tail.
        from scipy.special import ndtr

        blocks = np.array_split(points, 1 + points.size * self._centres.size // _KERNELS_AT_A_TIME)
        tails = [
            (ndtr((self._centres - block[:, None]) / self._width) * self._weights).sum(axis=1)
            for block in blocks
        ]
        return checked(self._key, points, np.concatenate(tails))

    def mean(self) -> float:
        return float(self._centres @ self._weights)

    def std(self) -> float:
        return math.sqrt((self._centres - self.mean()) ** 2 @ self._weights + self._width**2)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.normal(rng.choice(self._centres, size, p=self._weights), self._width)

    def source(self) -> Any:
        return self._estimate


@cache
def families() -> dict[str, Any]:
    """Return the distributions of scipy.stats, by name."""
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}


def from_name(key: str, name: str, parameters: Mapping[str, Any]) -> Drawable:
    """Return the family that has this name in scipy.stats, with these parameters."""
    family = families()[name]
    checks.keys(f"{key} ({name})", parameters, _shapes(family), tuple(_defaults(family)))
    return _from_family(key, family, parameters, None)


def from_object(key: str, given: Any) -> Drawable:
    """Return the distribution for any SciPy object that a user may pass."""
    from scipy import stats

    if isinstance(given, stats.gaussian_kde):
        return KernelEstimate(key, given)
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        # A histogram or a sample needs no parameters. A bare `stats.norm` is taken for a mistake.
        if _shapes(given) or _is_stock(given):
            raise ModelError(f"{key} needs the parameters of {given.name}: call it with them")
        return _from_family(key, given, {}, given)
    family = getattr(given, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        names = (*_shapes(family), *_defaults(family))
        parameters = dict(zip(names, given.args, strict=False)) | given.kwds
        return _from_family(key, family, parameters, given)
    if hasattr(given, "ccdf") and hasattr(given, "support"):
        # SciPy does not export the base class of its discrete random variables.
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
        return (Lattice if discrete else Continuous)(key, given, given)
    raise ModelError(
        f"{key} is not a SciPy distribution: {checks.show(given)}. "
        "Pass a function giving P(W >= price) instead, or a sample's values as "
        "{'distribution': 'discrete', 'values': ...}."
    )


def is_kernel_estimate(given: object) -> bool:
    stats = sys.modules.get("scipy.stats")
    return stats is not None and isinstance(given, stats.gaussian_kde)


def refuse_other_methods(key: str, function: object) -> None:
    """Refuse a SciPy method that is not a tail, such as `pdf`.

    On a few prices its values may happen to fall from 1 to 0, and would pass for a tail's.
    """
    while isinstance(function, partial):
        function = function.func
    owner, name = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if is_kernel_estimate(owner) and name in ("evaluate", "__call__"):
        name = "pdf"
    is_scipys = any(kind.__module__.startswith("scipy.stats") for kind in type(owner).__mro__)
    if is_scipys and name in _METHODS_THAT_ARE_NO_TAIL:
        raise ModelError(
            f"{key} must give P(W >= price), which cannot rise with the price, but {name} gives "
            f"{_METHODS_THAT_ARE_NO_TAIL[name]}. Pass the distribution itself."
        )


def draw_from(variable: Any, rng: np.random.Generator, size: int) -> Floats:
    """Draw values from a frozen distribution or a random variable."""
    if hasattr(variable, "rvs"):
        return np.asarray(variable.rvs(size=size, random_state=rng), dtype=np.float64)
    return np.asarray(variable.sample(size, rng=rng), dtype=np.float64)


def _from_family(key: str, family: Any, parameters: Mapping[str, Any], given: Any) -> Drawable:
    values: dict[str, Any] = _defaults(family)
    for name, value in parameters.items():
        if family.name == "poisson_binom" and name == "p":  # no other shape parameter is a list
            values[name] = list(checks.listed(f"{key}.p", value, checks.number))
        elif name in _shapes(family):
            values[name] = _shape(f"{key}.{name}", value)
        else:
            values[name] = checks.number(f"{key}.{name}", value)
    if hasattr(family, "xk"):
        if values["loc"]:
            return ShiftedSample(key, family.xk.tolist(), family.pk, values["loc"])
        return Discrete(key, {"values": family.xk, "weights": family.pk})
    source = {"distribution": family.name, **values} if _is_stock(family) else given
    if "scale" in values:
        return Continuous(key, family(**values), source)
    shift = values.pop("loc")
    # NumPy refuses to draw with a count that is a float.
    for name in _COUNTS & values.keys():
        if values[name].is_integer() and abs(values[name]) < checks.MAX_COUNT:
            values[name] = int(values[name])
    return Lattice(key, family(**values), source, shift)


def _shape(key: str, value: object) -> float:
    """Return a checked shape parameter. It may be infinite, as at an open end of `truncnorm`."""
    if isinstance(value, str):
        value = _INFINITIES.get(value.strip().lower(), value)
    if isinstance(value, float | np.floating) and np.isinf(value):
        return float(value)
    return checks.number(key, value)


def _shapes(family: Any) -> tuple[str, ...]:
    return tuple((family.shapes or "").replace(",", " ").split())


def _defaults(family: Any) -> dict[str, float]:
    return {"loc": 0.0} if hasattr(family, "pmf") else {"loc": 0.0, "scale": 1.0}


def _is_stock(family: Any) -> bool:
    """Return whether this is one of SciPy's own families, which its name can rebuild."""
    return type(families().get(str(family.name))) is type(family)


# A user's function can refer, step by step, to much of the program, so the search for SciPy's
# objects stops after this many. If it misses a damaged one, `Law.expect` catches the wrong values.
_MAX_OBJECTS = 100_000


def repair_scipy_objects(root: object) -> None:
    """Repair the distributions that `root` holds, of the two kinds that SciPy unpickles wrongly.

    In SciPy 1.17, a `Normal` comes back as the standard normal distribution, though it still holds
    its parameters. A frozen `poisson_binom` comes back taking its list for that many separate
    distributions.
    """
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return
    for part in _parts(root):
        kind = type(part)
        if kind.__name__ == "StandardNormal" and vars(part).get("_original_parameters"):
            part.__class__ = stats.Normal
            part.reset_cache()  # it holds methods of the wrong class
        elif kind.__name__ == "poisson_binomial_frozen":
            vars(part).update(vars(stats.poisson_binom(*part.args, **part.kwds)))


def _parts(root: object) -> Iterator[Any]:
    """Return the objects that can be reached from `root`, the nearest first."""
    seen = {id(root): root}
    waiting = deque([root])
    while waiting:
        part = waiting.popleft()
        yield part
        if isinstance(part, type | ModuleType) or len(seen) > _MAX_OBJECTS:
            continue
        if isinstance(part, FunctionType):
            # Dask sends a function together with the global variables that it names.
            named = [part.__globals__.get(name) for name in part.__code__.co_names]
            held = [part.__closure__, part.__defaults__, part.__kwdefaults__, *named]
        else:
            held = gc.get_referents(part)
        for item in filter(gc.is_tracked, held):
            if id(item) not in seen:
                seen[id(item)] = item
                waiting.append(item)
