"""Keys that stand in for each other, and the values that a model derives for those left out.

A model always has an arrival rate, service rates, prices and a reservation price. Where the user
gave another key in place of one, its value is derived, and is marked as such by its type. So a
program may copy every field of a model into a new one, while a user who gives both is refused.
"""

from __future__ import annotations

import functools
import sys
from typing import Any, Self

from .._base.errors import ModelError
from .laws import Law

SATURATED = "saturated"

# A model takes one key of each group. The first can be derived from any of the others.
GROUPS = (
    ("arrival_rate", "interarrival_times", "arrival_regimes"),
    ("service_rates", "service_times"),
)
_RIVALS = {name: [other for other in group if other != name] for group in GROUPS for name in group}
_STAND_INS = frozenset(name for group in GROUPS for name in group[1:])
_PRICE_KEYS = ("prices", "reservation_price")


class Derived:
    """A base class that marks a value as derived. Pickled alone, the value loses the mark."""

    __slots__ = ()

    def __deepcopy__(self, memo: object) -> Self:
        return self


class _Rate(Derived, float):
    def __reduce__(self) -> tuple[Any, ...]:
        return float, (float(self),)


class _Numbers(Derived, tuple[float, ...]):
    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)


class _Everyone(Derived, Law):
    def __reduce__(self) -> tuple[Any, ...]:
        return Law, (self.source(),)


@functools.cache
def _everyone() -> Law:
    """Return the reservation price of customers who accept any price."""
    return _Everyone({"distribution": "discrete", "values": [sys.float_info.max]})


def is_given(value: object) -> bool:
    return value is not None and not isinstance(value, Derived)


def are_involved(changes: dict[str, Any], values: dict[str, Any]) -> bool:
    """Return whether these changes touch alternative keys or derived values.

    Most changes in a study do not, and can skip `choose`, `require_keys` and `derive`.
    """
    for name, value in changes.items():
        if value is None or name in _STAND_INS or isinstance(value, (str, Derived)):
            return True
        if isinstance(values[name], Derived):
            return True
    return False


def choose(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keys to set, with None for each that an alternative key replaces."""
    chosen = given.copy()
    for name, value in given.items():
        if value is None:
            continue
        if name in _RIVALS:
            for rival in _RIVALS[name]:
                if given.get(rival) is None:
                    chosen.setdefault(rival, None)
                elif isinstance(value, Derived):
                    chosen[name] = None
                elif not isinstance(given[rival], Derived):
                    raise ModelError(
                        f"the model has both {name} and {rival}, but takes only one of them"
                    )
        elif name in _PRICE_KEYS and isinstance(value, Derived):
            chosen[name] = None
    return chosen


def require_keys(values: dict[str, Any]) -> None:
    """Refuse a model that has None for a key that it needs, and for all that could replace it."""
    missing = []
    for group in GROUPS:
        if values[group[0]] is None and all(values[name] is None for name in group):
            missing.append(f"{group[0]} (or {' or '.join(group[1:])})")
    if values["buffers"] is None:
        missing.append("buffers")
    has_prices, has_law = is_given(values["prices"]), is_given(values["reservation_price"])
    if (has_prices or has_law) and values["arrival_rate"] == SATURATED:
        raise ModelError(
            "a line whose arrival_rate is 'saturated' always has work, and quotes no price to "
            "anyone: leave out prices and reservation_price"
        )
    if has_prices != has_law:
        absent, present = reversed(_PRICE_KEYS) if has_prices else _PRICE_KEYS
        missing.append(f"{absent} (or, for a line without prices, leave out {present} too)")
    if missing:
        raise ModelError(f"the model is missing {', '.join(missing)}")


def derive(values: dict[str, Any]) -> None:
    """Fill in the values that follow from other keys, and unmark any whose source has gone."""
    rates, times = values["service_rates"], values["service_times"]
    if times is not None:
        values["service_rates"] = _Numbers(rates or [1 / law.mean for law in times])
    elif isinstance(rates, _Numbers):
        values["service_rates"] = tuple(rates)

    rate = values["arrival_rate"]
    if (between := values["interarrival_times"]) is not None:
        values["arrival_rate"] = _Rate(rate or 1 / between.mean)
    elif (regimes := values["arrival_regimes"]) is not None:
        values["arrival_rate"] = _Rate(rate or regimes.mean_rate)
    elif isinstance(rate, _Rate):
        values["arrival_rate"] = float(rate)

    if values["prices"] is None:
        values["prices"] = _Numbers([1.0])
    if values["reservation_price"] is None:
        values["reservation_price"] = _everyone()
