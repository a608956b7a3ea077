"""Laws from scipy.stats. Its `sf` and `ccdf` give P(W > a), which leaves out an atom at a."""

from __future__ import annotations

import copyreg
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .base import KEY, Floats, Law, within
from .function import checked
from .named import NAMED, Discrete

_MAX_ATOMS = 1_000_000


class Continuous(Law):
    """A frozen distribution or a random variable, with no atoms."""

    __slots__ = ("_source", "_variable")

    def __init__(self, variable: Any, source: Any) -> None:
        self._variable = variable
        self._source = source
        with np.errstate(all="ignore"):
            ends = np.asarray(variable.support(), dtype=np.float64)
        if ends.shape != (2,):
            raise ModelError(f"{KEY} must be one distribution, but its parameters are arrays")
        if np.isnan(ends).any():
            raise ModelError(f"{KEY} has parameters that SciPy does not allow: {self!r}")

    def acceptance(self, prices: Floats) -> Floats:
        variable = self._variable
        above = variable.sf if hasattr(variable, "sf") else variable.ccdf
        with np.errstate(all="ignore"):
            return checked(prices, above(prices))

    def breakpoints(self, low: float, high: float) -> Floats:
        return within(self._variable.support(), low, high)

    def source(self) -> Any:
        return dict(self._source) if isinstance(self._source, dict) else self._source


class Lattice(Continuous):
    """A variable on the integers, plus a shift."""

    __slots__ = ("_shift",)

    def __init__(self, variable: Any, source: Any, shift: float = 0.0) -> None:
        super().__init__(variable, source)
        self._shift = shift

    def acceptance(self, prices: Floats) -> Floats:
        # A price that is an atom must still be one after the shift is taken off and rounded.
        rounding = 2 * np.spacing(np.abs(prices) + abs(self._shift)) if self._shift % 1 else 0.0
        return super().acceptance(np.ceil(prices - self._shift - rounding) - 1)

    @property
    def stepped(self) -> bool:
        return True

    def breakpoints(self, low: float, high: float) -> Floats:
        least, most = self._variable.support()
        first = max(np.floor(low - self._shift), least)
        last = min(np.ceil(high - self._shift), most)
        if last - first > _MAX_ATOMS:
            raise ModelError(f"{KEY} has over {_MAX_ATOMS:,} atoms between {low:g} and {high:g}")
        return within(np.arange(first, last + 1) + self._shift, low, high)


def from_scipy_name(name: str, parameters: Mapping[str, Any]) -> Law:
    from scipy import stats

    families = {
        key: value
        for key, value in vars(stats).items()
        if isinstance(value, stats.rv_continuous | stats.rv_discrete)
    }
    if name not in families:
        raise ModelError(
            f"{KEY}.distribution must be {', '.join(NAMED)} or a name from scipy.stats, not "
            f"{checks.show(name)}.{checks.suggestion(name, [*NAMED, *families])}"
        )
    family = families[name]
    checks.keys(f"{KEY} ({name})", parameters, _shapes(family), tuple(_defaults(family)))
    return _from_family(family, dict(parameters), None)


def from_scipy_object(given: Any) -> Law:
    from scipy import stats

    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        # Histograms and samples are whole as they are; a bare `stats.norm` is surely a slip.
        if _shapes(given) or _is_stock(given):
            raise ModelError(f"{KEY} needs the parameters of {given.name}: call it with them")
        return _from_family(given, {}, given)
    family = getattr(given, "dist", None)
    if isinstance(family, stats.rv_continuous | stats.rv_discrete):
        names = (*_shapes(family), *_defaults(family))
        return _from_family(family, dict(zip(names, given.args, strict=False)) | given.kwds, given)
    if hasattr(given, "ccdf") and hasattr(given, "support"):
        # SciPy does not export the base class of its discrete random variables.
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(given).__mro__)
        return Lattice(given, given) if discrete else Continuous(given, given)
    raise ModelError(
        f"{KEY} is not a SciPy distribution: {checks.show(given)}. "
        "Pass a function giving P(W >= price) instead."
    )


def keep_normal_when_pickled() -> None:
    """SciPy (1.17 at least) unpickles and copies any `stats.Normal` as the standard one, silently.

    Its `__new__` picks the class from arguments that pickle does not pass, so go round it.
    """
    normal = getattr(sys.modules.get("scipy.stats"), "Normal", None)
    if normal is not None and normal not in copyreg.dispatch_table:
        copyreg.pickle(normal, lambda law: (object.__new__, (normal,), vars(law)))


def _from_family(family: Any, parameters: dict[str, Any], given: Any) -> Law:
    values: dict[str, Any] = _defaults(family)
    for name, value in parameters.items():
        if family.name == "poisson_binom" and name == "p":  # the one shape that is a list
            values[name] = list(checks.listed(f"{KEY}.p", value, checks.number))
        elif name in _shapes(family) and isinstance(value, float) and np.isinf(value):
            values[name] = float(value)  # as the open end of a truncated law
        else:
            values[name] = checks.number(f"{KEY}.{name}", value)
    if hasattr(family, "xk"):
        atoms = family.xk.tolist()
        if values["loc"]:
            atoms = [float(f"{atom + values['loc']:.15g}") for atom in atoms]
        return Discrete({"values": atoms, "weights": family.pk})
    source = {"distribution": family.name, **values} if _is_stock(family) else given
    if "scale" in values:
        return Continuous(family(**values), source)
    shift = values.pop("loc")
    return Lattice(family(**values), source, shift)


def _shapes(family: Any) -> tuple[str, ...]:
    return tuple((family.shapes or "").replace(",", " ").split())


def _defaults(family: Any) -> dict[str, float]:
    return {"loc": 0.0} if hasattr(family, "pmf") else {"loc": 0.0, "scale": 1.0}


def _is_stock(family: Any) -> bool:
    """Whether its name in scipy.stats gives this family again."""
    from scipy import stats

    return type(getattr(stats, str(family.name), None)) is type(family)
