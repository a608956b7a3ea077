"""The stations' names and times, and the checks that span several of their keys."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._base import checks
from .._base.errors import ModelError
from .laws.times import TimeLaw
from .routing import name_station, plain_spelling

if TYPE_CHECKING:
    from .model import Model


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


_MAX_NAME = 100  # characters
_LABEL_KEYS = ("names", "routing", "time_unit", "currency")
# Releases up to 0.4.0 allowed these in a name: the further control codes, the codes that reorder
# or annotate the text after them, and Unicode's noncharacters, which XML cannot hold. Joiners and
# marks of direction are not among them, since Persian, Hindi, Hebrew and emoji need those.
_HIDDEN = r"\x7f-\x9f\u202a-\u202e\u2066-\u206f\ufdd0-\ufdef\ufff9-\ufffb" + "".join(
    chr(plane + 0xFFFE) + chr(plane + 0xFFFF) for plane in range(0, 0x110000, 0x10000)
)


def read_name(key: str, given: object) -> str:
    if not (isinstance(given, str) and given.strip()):
        raise ModelError(f"{key} must be a name in quotes, not {checks.show(given)}")
    name = " ".join(given.split())
    # A name that Python can print needs no search, and so no pattern is compiled for most.
    is_unsafe = not name.isprintable() and re.search(rf"[\0-\x1f\ud800-\udfff{_HIDDEN}]", name)
    if len(name) > _MAX_NAME or is_unsafe:
        raise ModelError(
            f"{key} must be at most {_MAX_NAME} printable characters, not {checks.show(given)}"
        )
    return name


def mend_stored_names(keys: dict[str, Any]) -> dict[str, Any]:
    """Return a stored model's keys, with U+FFFD for each character that a name may not hold.

    Only those that a release could have stored are replaced, so that its models still open.
    """

    def mended(value: Any) -> Any:
        if isinstance(value, str) and not value.isprintable():
            return re.sub(f"[{_HIDDEN}]", "\ufffd", " ".join(value.split()))
        if isinstance(value, dict):
            return {mended(name): mended(part) for name, part in value.items()}
        return type(value)(map(mended, value)) if type(value) in (list, tuple) else value

    return keys | {key: mended(keys[key]) for key in _LABEL_KEYS if key in keys}


def refuse_repeated_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if plain_spelling(name) in seen:
            raise ModelError(
                f"names has {checks.show(name)} twice, whatever its case and spacing, but each "
                "station needs its own"
            )
        seen.add(plain_spelling(name))


def spread_times(times: TimeLaw | tuple[TimeLaw, ...], stations: int) -> tuple[TimeLaw, ...]:
    """Return a time for each station. Equal ones share an object, which is fitted only once."""
    if isinstance(times, TimeLaw):
        return (times,) * stations
    distinct: dict[TimeLaw, TimeLaw] = {}
    return tuple([distinct.setdefault(law, law) for law in times])


def require_repairs(model: Model) -> None:
    for j, failure_rate in enumerate(model.failure_rates):
        if failure_rate and not model.repair_rates[j]:
            raise ModelError(
                f"{name_station(model.names, j)} fails and is never repaired: "
                f"failure_rates[{j}] is {failure_rate:g}, so repair_rates[{j}] must be positive"
            )


def check_saturated(model: Model) -> None:
    cause = f"arrival_rate is 'saturated', so {name_station(model.names, 0)} is always full"
    if model.buffers[0]:
        raise ModelError(f"{cause}, and buffers[0] must be 0, not {model.buffers[0]}")
    for j, row in enumerate(model.routing or ()):
        if j and row[0]:
            raise ModelError(
                f"{cause}, and routing may not lead back to it from {name_station(model.names, j)}"
            )
