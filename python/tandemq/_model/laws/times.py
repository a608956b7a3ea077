"""The distribution of a service time, or of the time between arrivals, as a model holds it."""

from __future__ import annotations

import copy
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from . import coxian as phase_types
from . import coxian_fit, from_scipy
from .base import Drawable, Floats
from .closed_forms import Discrete
from .coxian import Coxian, erlang, magnitude
from .coxian_fit import spreads
from .from_scipy import repair_scipy_objects
from .law import from_table, standard_name

# A fit has at most this many phases, and takes the fewest that bring its error within the first
# tolerance. A table with `phases` sets the limit itself, and asks for the second.
DEFAULT_PHASES = 8
_TOLERANCE, _FINE_TOLERANCE = 3e-3, 3e-4
# A distribution of times may be negative with at most this probability, which admits a narrow
# normal distribution.
NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class _Parts:
    """What is read from the description of a time.

    `coxian` computes the time's own Coxian form if `exact` is true, and otherwise a fit.
    """

    source: Any
    words: str
    mean: float
    cv: float
    exact: bool
    coxian: Callable[[], Coxian]
    draw: Callable[[np.random.Generator, int], Floats]


class TimeLaw:
    """The immutable distribution of a time, with the Coxian one that the solver uses for it.

    Only the user's description is stored, compared and pickled. A fit is not, since its last digits
    may differ between machines.
    """

    def __init__(self, key: str, given: Any) -> None:
        self._key = key
        self._parts = _read(key, given)
        self._source = self._parts.source

    @cached_property
    def _parts(self) -> _Parts:
        """Rebuild the parts on first use after unpickling, when a user's object has loaded."""
        return _read(self._key, self.source())

    @property
    def mean(self) -> float:
        return self._parts.mean

    @property
    def cv(self) -> float:
        """The standard deviation over the mean, not of the fit but of the time. It may be inf."""
        return self._parts.cv

    @property
    def exact(self) -> bool:
        """Whether `coxian` equals the distribution that was given, and is not a fit."""
        return self._parts.exact

    @property
    def coxian(self) -> Coxian:
        """The time's own Coxian form if `exact`, and otherwise a fit with the same mean."""
        return self._coxian

    @cached_property
    def _coxian(self) -> Coxian:
        return self._parts.coxian()

    def source(self) -> Any:
        """Return what rebuilds this distribution: a table if there is one, else the object."""
        if type(self._source) is dict:
            return copy.deepcopy(self._source)
        if "_parts" not in vars(self):
            repair_scipy_objects(self._source)
        return self._source

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw times from the distribution that was given, and not from its fit."""
        return self._parts.draw(rng, size)

    def describe(self) -> str:
        """Describe the distribution in words, with any fit that stands in for it."""
        spread = f"cv {self.cv:.3g}" if self.cv < math.inf else "infinite variance"
        law = f"{self._parts.words} with mean {self.mean:.6g} and {spread}"
        if self.exact:
            return f"{law}, solved exactly"
        phases = len(self.coxian.rates)
        if phases == 1:
            return f"{law}, fitted by an exponential distribution"
        fit = f"a Coxian distribution of {phases} phases with cv {self.coxian.cv:.3g}"
        return f"{law}, fitted by {fit}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeLaw) and bool(self._source == other._source)

    def __hash__(self) -> int:
        return hash(self._source.get("distribution") if type(self._source) is dict else None)

    def __repr__(self) -> str:
        return repr(self.source())

    def __getstate__(self) -> dict[str, Any]:
        return {"_key": self._key, "_source": self._source}


def make_time_law(key: str, given: Any) -> TimeLaw:
    """Return the `TimeLaw` for a table or a SciPy distribution. Messages call it `key`."""
    return given if isinstance(given, TimeLaw) else TimeLaw(key, given)


def _read(key: str, given: Any) -> _Parts:
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        shown = checks.show(given)
        raise ModelError(
            f"{key} is the bare number {shown}, which could be a mean or a constant time. Write "
            f"{{distribution = 'exponential', mean = {shown}}} or "
            f"{{distribution = 'constant', value = {shown}}}."
        )
    if not isinstance(given, Mapping):
        return _general(key, of_object(key, given), {})
    typed = given.get("distribution")
    name = standard_name(typed) if isinstance(typed, str) else None
    table = {word: value for word, value in given.items() if word not in ("distribution", "covers")}
    # SciPy has an erlang too, and its parameter `a` selects that one.
    if name in phase_types.READERS and not (name == "erlang" and "a" in table):
        parameters, law = phase_types.READERS[name](key, table)
        source = {"distribution": name, **parameters}
        mean = parameters.get("mean", law.mean)
        return _Parts(source, name, mean, law.cv, True, lambda: law, law.draw)
    limit = {}
    if "phases" in table:
        limit["phases"] = phase_types.phase_count(f"{key}.phases", table.pop("phases"))
    if "distribution" not in given:
        return _unnamed(key, table, limit)
    if "data" in table:
        raise ModelError(
            f"{key} has both data and a distribution, but observed times are fitted as they are. "
            "Leave out the distribution, or give its parameters in place of the data."
        )
    if name == "constant":
        checks.keys(f"{key} (constant)", table, ("value",), ("phases",))
        value = magnitude(f"{key}.value", table["value"])
        source = {"distribution": name, "value": value}
        return _general(key, Discrete(key, {"values": [value]}), limit, source)
    if name in _FAMILY_NAMES and table.keys() & {"mean", "cv", "std"}:
        name = _FAMILY_NAMES[name]
        parameters, cv = mean_and_cv(f"{key} ({name})", key, table)
        member = family_member(key, name, parameters["mean"], cv)
        source = {"distribution": name, **parameters}
        return _general(key, member, limit, source, (parameters["mean"], cv))
    own_names = (*phase_types.READERS, "constant")
    return _general(key, from_table(key, {"distribution": typed, **table}, own_names), limit)


def _unnamed(key: str, table: Mapping[str, Any], limit: dict[str, int]) -> _Parts:
    """Read a table that names no distribution, but has observed times or a mean and a spread."""
    if "data" in table:
        checks.keys(key, table, ("data",), ("phases",))
        times, distribution = observed(key, table["data"])
        return _general(key, distribution, limit, {"data": times})
    if table.keys() <= {"mean"} or not table.keys() <= {"mean", "cv", "std"}:
        hints = (checks.suggestion(word, ["distribution", "data", "cv", "std"]) for word in table)
        raise ModelError(
            f"{key} needs a distribution, or observed times as data, or only a mean with a cv or "
            f"std, but is {checks.show(table)}.{next(filter(None, hints), '')}"
        )
    parameters, cv = mean_and_cv(key, key, table)
    mean, most = parameters["mean"], limit.get("phases", DEFAULT_PHASES)
    return _Parts(
        {**parameters, **limit},
        "a time",
        mean,
        cv,
        exact=False,
        coxian=lambda: phase_types.match(cv, most).with_mean(mean),
        draw=lambda rng, size: mean * phase_types.draw(cv, rng, size),
    )


def _general(
    key: str,
    distribution: Drawable,
    limit: dict[str, int],
    source: Any = None,
    moments: tuple[float, float] | None = None,
) -> _Parts:
    """Check any distribution as that of a time, and prepare its fit.

    If `source` or `moments` (the mean and the cv) is given, it replaces the distribution's own.
    """
    negative = 1 - float(distribution.tail(np.zeros(1))[0])
    if negative > NEGLIGIBLE:
        raise ModelError(
            f"{key} is negative with probability {negative:.2g}: truncate it, or use a "
            "distribution such as gamma or lognormal"
        )
    mean = moments[0] if moments else distribution.mean()
    if not 0 < mean < math.inf:
        raise ModelError(f"{key} must have a positive, finite mean, not {mean:g}")
    magnitude(f"the mean of {key}", mean)
    cv = moments[1] if moments else distribution.std() / mean
    if math.isnan(cv):  # SciPy gives NaN for some distributions that have no variance
        cv = math.inf
    source = distribution.source() if source is None else source
    words = "a SciPy distribution"
    if type(source) is dict:
        source = {**source, **limit}
        words = source.get("distribution") or f"{len(source['data']):,} observed times"
    most = limit.get("phases", DEFAULT_PHASES)
    phases = _erlang_phases(distribution.source())
    exact = 0 < phases <= most

    def coxian() -> Coxian:
        if exact:
            return erlang(mean, phases)
        target = spreads(distribution, mean)
        if not ((target > 0) & (target <= 1)).all():
            raise ModelError(
                f"{key} cannot be fitted, since its distribution function is not a number "
                f"everywhere, or does not agree with its mean of {mean:g}. Give a sample of its "
                "times as data."
            )
        tolerance = _FINE_TOLERANCE if limit else _TOLERANCE
        return coxian_fit.fit(target, most, tolerance).with_mean(mean)

    return _Parts(source, words, mean, cv, exact, coxian, distribution.draw)


def _erlang_phases(source: Any) -> int:
    """Return the phases of an Erlang distribution that goes by another name, or else 0."""
    if type(source) is not dict or source.get("loc"):
        return 0
    name = standard_name(source["distribution"])
    if name == "exponential" or (name == "weibull_min" and abs(source["c"] - 1) < 1e-12):
        return 1
    if name in ("gamma", "erlang") and abs(source["a"] - round(source["a"])) < 1e-12:
        return round(float(source["a"]))
    return 0


# Tables of these distributions set their scale by `mean`, and need no new fit when it changes.
_BY_MEAN = (None, "exponential", "erlang")


def at_rate(law: TimeLaw, rate: float) -> TimeLaw:
    """Return a time of the same shape whose mean is 1 / rate.

    Unless its table can simply take a new mean, the result is its Coxian form or stand-in,
    rescaled.
    """
    table = law.source()
    if type(table) is dict and "mean" in table and table.get("distribution") in _BY_MEAN:
        if "std" in table:
            table["cv"] = table.pop("std") / table["mean"]
        table["mean"] = 1 / rate
    elif law.coxian.onward:
        rates, onward = law.coxian.with_mean(1 / rate)
        table = {"distribution": "coxian", "rates": list(rates), "onward": list(onward)}
    else:
        table = {"distribution": "exponential", "mean": 1 / rate}
    return TimeLaw("a time at another speed", table)


def spread_times(times: TimeLaw | tuple[TimeLaw, ...], stations: int) -> tuple[TimeLaw, ...]:
    """Return a time for each station. Equal ones share an object, which is fitted only once."""
    if isinstance(times, TimeLaw):
        return (times,) * stations
    distinct: dict[TimeLaw, TimeLaw] = {}
    return tuple([distinct.setdefault(law, law) for law in times])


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
_FAMILY_NAMES = {standard_name(name): name for name in FAMILIES}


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
