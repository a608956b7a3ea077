"""Laws of the reservation price W, each giving the chance P(W >= a) that a price is accepted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._base import checks
from .._base.errors import ModelError
from .base import KEY, Law
from .fitted import Fitted
from .function import Function
from .named import NAMED
from .scipy_laws import from_scipy_name, from_scipy_object, keep_normal_when_pickled

__all__ = ["Function", "Law", "make_law"]


def make_law(given: Any) -> Law:
    """The law for anything that `reservation_price` accepts."""
    if isinstance(given, Law):
        return given
    if isinstance(given, Mapping):
        return _from_table(dict(given))
    if not isinstance(given, type):
        keep_normal_when_pickled()
        if hasattr(given, "sf") or hasattr(given, "ccdf"):
            return from_scipy_object(given)
        if callable(given):
            return Function(given)
    raise ModelError(
        f"{KEY} must be a table such as {{distribution = 'normal', mean = 500, std = 50}}, a "
        f"SciPy distribution or a function giving P(W >= price), not {checks.show(given)}"
    )


def _from_table(table: dict[str, Any]) -> Law:
    if "covers" in table:
        covers = table.pop("covers")
        return Fitted(_from_table(table), covers)
    if "distribution" not in table:
        near = [key for key in table if checks.suggestion(key, ["distribution", "data"])]
        hint = f" (it has {checks.show(near[0])})" if near else ""
        raise ModelError(f"{KEY} is missing distribution{hint}")
    name = table.pop("distribution")
    if not isinstance(name, str):
        raise ModelError(f"{KEY}.distribution must be a name, not {checks.show(name)}")
    name = name.strip().lower()
    # SciPy has a "uniform" too, told from ours by its parameters.
    scipy_uniform = name == "uniform" and table and table.keys() <= {"loc", "scale"}
    if name in NAMED and not scipy_uniform:
        return NAMED[name](table)
    return from_scipy_name(name, table)
