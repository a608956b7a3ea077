"""The distribution of the reservation price, and the one table of named distributions."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.errors import ModelError
from ..._compat import source_of_old_state
from . import closed_forms, from_scipy
from .base import KEY, Distribution, Drawable, Floats, Function
from .from_scipy import repair_scipy_objects

# Any other name is looked up in scipy.stats.
CLOSED_FORMS: dict[str, Callable[[str, Mapping[str, Any]], Drawable]] = {
    "normal": closed_forms.Normal,
    "uniform": closed_forms.Uniform,
    "exponential": closed_forms.Exponential,
    "discrete": closed_forms.Discrete,
    "piecewise": closed_forms.Piecewise,
}
_SYNONYMS = {
    "norm": "normal",
    "expon": "exponential",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
}
# SciPy has three of the closed forms under these names, with the parameters loc and scale.
_IN_SCIPY_TOO = ("norm", "expon", "uniform")


def standard_name(name: str) -> str:
    """Return the name that we use for a distribution, given any synonym of it in any case."""
    name = name.strip().lower()
    return _SYNONYMS.get(name, name)


def from_table(key: str, table: Mapping[str, Any], others: Sequence[str] = ()) -> Drawable:
    """Return the distribution for a table such as `{"distribution": "gamma", "a": 2}`.

    `others` are names that the caller reads for itself, and that a message should offer too.
    """
    if "distribution" not in table:
        near = [word for word in table if checks.suggestion(word, ["distribution", "data"])]
        hint = f" (it has {checks.show(near[0])})" if near else ""
        raise ModelError(f"{key} is missing distribution{hint}")
    parameters = dict(table)
    typed = parameters.pop("distribution")
    if not isinstance(typed, str):
        raise ModelError(f"{key}.distribution must be a name, not {checks.show(typed)}")
    typed, name = typed.strip().lower(), standard_name(typed)
    # Parameters named loc and scale choose SciPy's version of a distribution. "uniform" with none
    # is our version, so that the error asks for low and high.
    in_scipy_terms = parameters.keys() <= {"loc", "scale"} and (parameters or typed != "uniform")
    if typed in _IN_SCIPY_TOO and in_scipy_terms:
        return from_scipy.from_name(key, typed, parameters)
    if name in CLOSED_FORMS:
        return CLOSED_FORMS[name](key, parameters)
    if name not in from_scipy.families():
        ours = [*CLOSED_FORMS, *others]
        known = [*ours, *_SYNONYMS, *from_scipy.families()]
        raise ModelError(
            f"{key}.distribution must be {', '.join(ours)}, lognormal, weibull or a name "
            f"from scipy.stats, not {checks.show(name)}.{checks.suggestion(name, known)}"
        )
    return from_scipy.from_name(key, name, parameters)


# After unpickling, a distribution's values may differ by this much, since other processors and
# other versions of SciPy round differently.
_RELATIVE_DRIFT, _ABSOLUTE_DRIFT = 1e-9, 1e-14


class Law:
    """The immutable distribution of the reservation price W. Calling it gives P(W >= price).

    Only its description, the `source`, is pickled. The distribution is rebuilt from that on first
    use, and not while the pickle loads: a user's function may be a method of an object that has
    not finished loading.
    """

    # This holds the `Demand` from which the curve came, if any. It is not stored or pickled.
    _fitted: Any = None

    def __init__(self, given: Any) -> None:
        self.distribution = _distribution(given)
        self._source = self.distribution.source()
        if isinstance(given, Mapping) and "covers" in given:
            self._source = {**self._source, "covers": _covers(given["covers"])}

    @cached_property
    def distribution(self) -> Distribution:
        built = _distribution(self.source())
        for prices, chances in vars(self).get("_expected", {}).items():
            _require_same(np.array(prices), built, np.array(chances))
        return built

    def acceptance(self, prices: Floats) -> Floats:
        """Return P(W >= a) for each a in a one-dimensional array of finite prices."""
        return self.distribution.tail(prices)

    def breakpoints(self, low: float, high: float) -> Floats:
        """Return the known atoms and kinks in [low, high], sorted. A function may hide others."""
        return self.distribution.breakpoints(low, high)

    @property
    def stepped(self) -> bool:
        """Return whether acceptance is known to be constant between breakpoints."""
        return self.distribution.stepped

    @property
    def covers(self) -> tuple[float, float] | None:
        """The lowest and the highest price in the data behind the curve, or None without data."""
        ends = self._source.get("covers") if self._name else None
        return None if ends is None else (ends[0], ends[1])

    @property
    def is_closed_form(self) -> bool:
        """Whether this package alone computes its values, without SciPy or a user's code."""
        return self._name in CLOSED_FORMS

    def source(self) -> Any:
        """Return what rebuilds this distribution: a table if there is one, else the object."""
        if self._name:
            return {k: list(v) if isinstance(v, list) else v for k, v in self._source.items()}
        if "distribution" not in vars(self):
            repair_scipy_objects(self._source)
        return self._source

    def expect(self, prices: list[float], chances: list[float]) -> None:
        """Record the values that a distribution gave when it was pickled.

        If the unpickled distribution gives others, every use of it raises a `ModelError`.
        """
        vars(self).setdefault("_expected", {})[tuple(prices)] = chances
        vars(self).pop("distribution", None)

    @property
    def _name(self) -> str | None:
        return self._source["distribution"] if type(self._source) is dict else None

    def __call__(self, price: ArrayLike) -> Any:
        prices = np.asarray(price, dtype=np.float64)
        return self.acceptance(prices.ravel()).reshape(prices.shape)[()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Law) and bool(self._source == other._source)

    def __hash__(self) -> int:
        return hash(self._name)

    def __repr__(self) -> str:
        return repr(self.source())

    def __getstate__(self) -> dict[str, Any]:
        return {"source": self._source}

    def __setstate__(self, state: Any) -> None:
        self._source = state["source"] if isinstance(state, dict) else source_of_old_state(state)


def make_law(given: Any) -> Law:
    """Return the distribution for a table, a SciPy distribution or a function."""
    if isinstance(given, Law):
        return given
    from_scipy.refuse_other_methods(KEY, given)
    return Law(given)


def _distribution(given: Any) -> Distribution:
    if isinstance(given, Mapping):
        return from_table(KEY, {word: value for word, value in given.items() if word != "covers"})
    if not isinstance(given, type):
        if hasattr(given, "sf") or hasattr(given, "ccdf") or from_scipy.is_kernel_estimate(given):
            return from_scipy.from_object(KEY, given)
        if callable(given):
            return Function(KEY, given)
    raise ModelError(
        f"{KEY} must be a table such as {{distribution = 'normal', mean = 500, std = 50}}, a "
        f"SciPy distribution or a function giving P(W >= price), not {checks.show(given)}"
    )


def _covers(given: object) -> list[float]:
    ends = checks.listed(f"{KEY}.covers", given, checks.non_negative)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ModelError(
            f"{KEY}.covers must be the lowest and the highest price in the data, "
            f"not {checks.show(given)}"
        )
    return list(ends)


def _require_same(prices: Floats, distribution: Distribution, before: Floats) -> None:
    now = distribution.tail(prices)
    same = np.isclose(now, before, rtol=_RELATIVE_DRIFT, atol=_ABSOLUTE_DRIFT)
    if not same.all():
        at = same.argmin()
        raise ModelError(
            f"{KEY} is not the distribution that was pickled: at the price {prices[at]:g} it gave "
            f"{before[at]:.12g}, and here it gives {now[at]:.12g}. It rests on code or data that "
            "differs in this process. Give it as a table, or make the model here."
        )
