"""Checks that turn a user's values into plain Python ones, or raise a `ModelError`.

Each takes `key`, the name under which the user gave the value, so that its message can name it.
"""

from __future__ import annotations

import math
import numbers
import re
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .errors import ModelError

T = TypeVar("T")

MAX_COUNT = 2**53  # float64 holds every whole number up to here
MAX_LIST = 10_000_000
_ALIKE = 0.75  # a slip has at least this share of its letters in common with the word meant
_STEM = 4  # words that begin with the same letters, this many, are taken for forms of one word


class _Short(reprlib.Repr):
    def repr_int(self, x: int, level: int) -> str:
        """Describe a huge integer, since Python refuses to print thousands of digits."""
        huge = x.bit_length() > 1000
        return "<an integer of over 300 digits>" if huge else super().repr_int(x, level)


_short = _Short()
_short.maxstring = _short.maxother = 60


def show(value: object) -> str:
    """Return a value as a message shows it: short, whatever its size."""
    return _short.repr(value.item() if isinstance(value, np.generic) else value)


def number(key: str, value: Any) -> float:
    """Return a finite float, from any real number but a bool."""
    if type(value) not in (float, int):
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        is_decimal = isinstance(value, numbers.Number) and not isinstance(value, numbers.Complex)
        if isinstance(value, bool) or not (isinstance(value, numbers.Real) or is_decimal):
            raise ModelError(f"{key} must be a number, not {show(value)}")
    try:
        result = float(value)
    except (OverflowError, ValueError):
        raise ModelError(f"{key} must be a finite number that fits in float64") from None
    if not math.isfinite(result):
        raise ModelError(f"{key} must be a finite number, not {result}")
    return result + 0.0  # so that -0.0 and 0.0 are stored alike


def positive(key: str, value: object) -> float:
    result = number(key, value)
    if result <= 0:
        raise ModelError(f"{key} must be positive, not {show(value)}")
    return result


def non_negative(key: str, value: object) -> float:
    result = number(key, value)
    if result < 0:
        raise ModelError(f"{key} must not be negative, but is {show(value)}")
    return result


def flag(key: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{key} must be true or false, not {show(value)}")
    return bool(value)


def result_of(key: str, value: object, kind: type, maker: str) -> None:
    """Refuse a value that is not of the `kind` which the function named `maker` returns."""
    if not isinstance(value, kind):
        raise ModelError(f"{key} must be a result of {maker}, not {show(value)}")


def count(key: str, value: object, least: int = 0) -> int:
    """Return a whole number of at least `least`. 3.0 passes, since spreadsheets give it."""
    result = number(key, value)
    if not result.is_integer():
        raise ModelError(f"{key} must be a whole number, not {show(value)}")
    if result < least:
        raise ModelError(f"{key} must be at least {least}, not {show(value)}")
    if result >= MAX_COUNT:
        raise ModelError(f"{key} is too large: {result:.3g}")
    return int(result)


def positive_count(key: str, value: object) -> int:
    return count(key, value, 1)


def listed(key: str, values: Any, check: Callable[[str, Any], T]) -> tuple[T, ...]:
    """Apply `check` to each entry of a list or an array, which must not be empty."""
    if type(values) not in (list, tuple):
        if hasattr(values, "__array__"):
            values = np.asarray(values).tolist()
        if isinstance(values, str | bytes | bytearray) or not isinstance(values, Sequence):
            raise ModelError(f"{key} must be a list, not {show(values)}")
    if not values:
        raise ModelError(f"{key} must not be empty")
    if values[MAX_LIST:]:
        raise ModelError(f"{key} has more than {MAX_LIST:,} entries")
    try:
        return tuple([check(key, value) for value in values])
    except ModelError:
        # Making a name such as "buffers[2]" for every entry is slow, so it waits for a failure.
        for index, value in enumerate(values):
            try:
                check(f"{key}[{index}]", value)
            except ModelError as error:
                raise error from None
        raise


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known word, or "" if none is near."""
    import difflib

    text = (word if isinstance(word, str) else show(word))[:100].strip().lower()
    spellings = {name.lower(): name for name in known}
    for near in difflib.get_close_matches(text, spellings):
        # A shared word proves little, since half of the keys end in "rates". So the other words
        # must be alike too, unless one name only adds words to the other.
        ours, theirs = _words(text), _words(near)
        given = "".join(part for part in ours if part not in theirs)
        meant = "".join(part for part in theirs if part not in ours)
        is_slip = difflib.SequenceMatcher(None, given, meant).ratio() >= _ALIKE
        is_slip |= sorted(given) == sorted(meant)
        if is_slip or not (given and meant) or given[:_STEM] == meant[:_STEM]:
            return f" Did you mean {spellings[near]!r}?"
    return ""


def _words(name: str) -> list[str]:
    return [part.removesuffix("s") for part in re.findall(r"[^\W_]+", name)]


def choice(key: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return str(value)
    names = ", ".join(map(repr, options))
    raise ModelError(
        f"{key} must be one of {names}, not {show(value)}.{suggestion(value, options)}"
    )


def table(
    owner: str, given: object, example: str, required: Sequence[str], optional: Sequence[str] = ()
) -> Mapping[str, Any]:
    """Check that something is a table with these keys. `example` shows one in the message."""
    if not isinstance(given, Mapping):
        raise ModelError(f"{owner} must be a table such as {example}, not {show(given)}")
    keys(owner, given, required, optional)
    return given


def keys(
    owner: str, given: Mapping[Any, object], required: Sequence[str], optional: Sequence[str] = ()
) -> None:
    """Refuse a table with unknown or missing keys. `owner` is the table's name in the message.

    Unknown keys come first: a misspelt key is also a missing one, and the spelling is what to fix.
    """
    known = (*required, *optional)
    for key in given:
        if key not in known:
            hint = suggestion(key, known) or f" Its keys are {', '.join(known)}."
            raise ModelError(f"{owner} has an unknown key {show(key)}.{hint}")
    missing = [key for key in required if key not in given]
    if missing:
        raise ModelError(f"{owner} is missing {', '.join(missing)}")
