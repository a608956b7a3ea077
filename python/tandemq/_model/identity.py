"""The description by which stored results recognise their model, on any machine."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .customers import CustomerClass
from .keys import plain
from .laws.base import KEY
from .laws.from_scipy import ShiftedSample
from .laws.times import TimeLaw
from .model import LABEL_KEYS, Model, probe_prices

TIME_KEYS = ("service_times", "interarrival_times")

# Of a value's 53 bits, the last few differ between processors and between versions of NumPy and
# SciPy. This many are kept, which is about ten digits.
_KEPT_BITS = 34
_NEGLIGIBLE = 1e-280  # the solver treats a smaller chance as 0


def describe(model: Model) -> dict[str, Any]:
    """Describe the model in JSON's types. Keys added since 0.1.0 are left out at their default."""
    keys = model.to_dict()
    if KEY in keys:
        keys[KEY] = describe_law(model)
    for name in (*TIME_KEYS, "classes"):
        if name in keys:
            keys[name] = describe_value(getattr(model, name))
    return keys


def describe_value(value: object) -> Any:
    """Describe the value of any key but the reservation price.

    A time that has no table is described by its Coxian form, which is all that the solver uses.
    """
    if isinstance(value, TimeLaw):
        source = value.source()
        if isinstance(source, dict):
            return _in_words(source)
        return {"stand_in": [_rounded(numbers) for numbers in value.coxian]}
    if isinstance(value, CustomerClass) and value.reservation_price is not None:
        return value.source() | {KEY: describe_law(value)}
    if isinstance(value, tuple) and isinstance(value[0], TimeLaw | CustomerClass):
        return [describe_value(each) for each in value]
    return plain(value)


def describe_law(model: Model | CustomerClass) -> dict[str, Any]:
    """Describe the reservation price by its table, with any infinity in words.

    A distribution with no table is described by its values, on the menu or on a grid over the
    interval.
    """
    assert model.reservation_price is not None
    source = model.reservation_price.source()
    if isinstance(source, dict):
        return _in_words(source)
    return describe_values(model.reservation_price.acceptance(probe_prices(model)))


def describe_values(chances: ArrayLike) -> dict[str, Any]:
    return {"acceptance": _rounded(chances)}


def _in_words(table: dict[str, Any]) -> dict[str, Any]:
    return {name: str(item) if _is_infinite(item) else item for name, item in table.items()}


def _rounded(numbers: ArrayLike) -> Any:
    values = np.asarray(numbers, dtype=np.float64)
    fractions, exponents = np.frexp(np.where(values < _NEGLIGIBLE, 0.0, values))
    rounded = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS)
    return rounded.tolist()


def former_law(model: Model) -> dict[str, Any] | None:
    """Return release 0.1.0's description of the reservation price, or None.

    It is None if that release described it as we do, or if its results do not hold for this model.
    """
    law = model.reservation_price
    source = law.source()
    if not isinstance(source, dict) or any(map(_is_infinite, source.values())):
        return {"acceptance": law.acceptance(probe_prices(model)).tolist()}
    if isinstance(law.distribution, ShiftedSample):
        prices, rounded = probe_prices(model), law.distribution.rounded
        if np.array_equal(rounded.tail(prices), law.acceptance(prices)):
            return rounded.source()
    return None


def fingerprint(model: Model) -> str:
    """Return the SHA-256 of `describe` without the labels, in hexadecimal."""
    return _digest(describe(model))


def has_fingerprint(model: Model, stored: str) -> bool:
    """Return whether this release or an earlier one gave the model this fingerprint."""
    if stored == fingerprint(model):
        return True
    former = former_law(model)
    return former is not None and stored == _digest(describe(model) | {KEY: former})


def _digest(description: dict[str, Any]) -> str:
    import hashlib

    counted = {name: value for name, value in description.items() if name not in LABEL_KEYS}
    return hashlib.sha256(json.dumps(counted, sort_keys=True).encode()).hexdigest()


def _is_infinite(value: object) -> bool:
    return isinstance(value, float) and math.isinf(value)
