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
from . import coxian as two_moments
from . import coxian_fit, time_families
from .base import Drawable, Floats
from .closed_forms import Discrete
from .coxian import Coxian, erlang
from .coxian_fit import spreads
from .law import from_table, standard_name
from .unpickling import repair_scipy_objects

__all__ = ["Coxian", "TimeLaw", "make_time_law"]

# A fit has at most this many phases, and takes the fewest that bring its error within the first
# tolerance. A table with `phases` sets the limit itself, and asks for the second.
DEFAULT_PHASES = 8
_TOLERANCE, _FINE_TOLERANCE = 3e-3, 3e-4
# A distribution of times may be negative with at most this probability, which admits a narrow
# normal distribution.
NEGLIGIBLE = 1e-12
_FAMILY_NAMES = {standard_name(name): name for name in time_families.FAMILIES}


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
        return _general(key, time_families.of_object(key, given), {})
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
        value = phase_types.magnitude(f"{key}.value", table["value"])
        source = {"distribution": name, "value": value}
        return _general(key, Discrete(key, {"values": [value]}), limit, source)
    if name in _FAMILY_NAMES and table.keys() & {"mean", "cv", "std"}:
        name = _FAMILY_NAMES[name]
        parameters, cv = time_families.mean_and_cv(f"{key} ({name})", key, table)
        member = time_families.family_member(key, name, parameters["mean"], cv)
        source = {"distribution": name, **parameters}
        return _general(key, member, limit, source, (parameters["mean"], cv))
    own_names = (*phase_types.READERS, "constant")
    return _general(key, from_table(key, {"distribution": typed, **table}, own_names), limit)


def _unnamed(key: str, table: Mapping[str, Any], limit: dict[str, int]) -> _Parts:
    """Read a table that names no distribution, but has observed times or a mean and a spread."""
    if "data" in table:
        checks.keys(key, table, ("data",), ("phases",))
        times, distribution = time_families.observed(key, table["data"])
        return _general(key, distribution, limit, {"data": times})
    if table.keys() <= {"mean"} or not table.keys() <= {"mean", "cv", "std"}:
        hints = (checks.suggestion(word, ["distribution", "data", "cv", "std"]) for word in table)
        raise ModelError(
            f"{key} needs a distribution, or observed times as data, or only a mean with a cv or "
            f"std, but is {checks.show(table)}.{next(filter(None, hints), '')}"
        )
    parameters, cv = time_families.mean_and_cv(key, key, table)
    mean, most = parameters["mean"], limit.get("phases", DEFAULT_PHASES)
    return _Parts(
        {**parameters, **limit},
        "a time",
        mean,
        cv,
        exact=False,
        coxian=lambda: two_moments.match(cv, most).with_mean(mean),
        draw=lambda rng, size: mean * two_moments.draw(cv, rng, size),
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
    phase_types.magnitude(f"the mean of {key}", mean)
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
