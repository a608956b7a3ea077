"""The values of a model's prices and arrival rate, and any key's value as a file would hold it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._base import checks
from .._base.errors import ModelError
from .._laws import Law, make_law
from .._laws.times import TimeLaw
from .alternatives import SATURATED
from .regimes import Regimes

MAX_NOTES, MAX_NOTE = 100, 2000  # the second in characters


@dataclass(frozen=True, slots=True)
class PriceInterval:
    """Any price from `low` to `high`, ends included. A `Model` takes it as its `prices`.

    Args:
        low: The lowest price that may be quoted, which is at least 0.
        high: The highest.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", checks.non_negative("prices.low", self.low))
        object.__setattr__(self, "high", checks.non_negative("prices.high", self.high))
        if self.low > self.high:
            raise ModelError(f"prices.low, {self.low:g}, is above prices.high, {self.high:g}")


def read_prices(name: str, given: object) -> tuple[float, ...] | PriceInterval:
    if isinstance(given, PriceInterval):
        return given
    if isinstance(given, Mapping):
        checks.keys(name, given, ("low", "high"))
        return PriceInterval(given["low"], given["high"])
    return checks.listed(name, given, checks.non_negative)


def read_arrival_rate(name: str, given: object) -> float | str:
    if not isinstance(given, str):
        return checks.positive(name, given)
    if given != SATURATED:
        hint = checks.suggestion(given, [SATURATED])
        raise ModelError(
            f"{name} must be a number or {SATURATED!r}, not {checks.show(given)}.{hint}"
        )
    return SATURATED


def read_notes(name: str, given: object) -> tuple[str, ...] | None:
    if isinstance(given, list | tuple) and not given:
        return None
    notes = checks.listed(name, [given] if isinstance(given, str) else given, _read_note)
    if len(notes) > MAX_NOTES:
        raise ModelError(f"{name} has more than the limit of {MAX_NOTES} entries")
    return notes


def _read_note(name: str, given: object) -> str:
    if not isinstance(given, str) or len(given) > MAX_NOTE:
        raise ModelError(
            f"{name} must be text of at most {MAX_NOTE:,} characters, not {checks.show(given)}"
        )
    return "".join(c if c.isprintable() else " " for c in given).strip()


def read_law(_: str, given: object) -> Law:
    return make_law(given)


def plain(value: object) -> Any:
    """A key's value as a model file would hold it."""
    if isinstance(value, PriceInterval):
        return {"low": value.low, "high": value.high}
    if isinstance(value, Law | TimeLaw | Regimes):
        return value.source()
    if isinstance(value, tuple):
        return [item if isinstance(item, float | int) else plain(item) for item in value]
    return value


def brief(value: object) -> str:
    """Like repr, without needless ".0" and without the middle of a long list."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        if len(value) > 20:
            return f"{brief(value[:3])[:-1]}, ..., {brief(value[-1])}]"
        return f"[{', '.join(map(brief, value))}]"
    return repr(value).removesuffix(".0")
