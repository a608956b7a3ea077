"""Numbers written with the digits that are known, and no more."""

from __future__ import annotations

import math

MOST_DIGITS = 10


def show_estimate(value: float, error: float, most_digits: int = MOST_DIGITS) -> str:
    """Write a value whose error is at most `error`. The last digit shown may be off by one."""
    if not math.isfinite(value) or error <= 0:
        return f"{value:.{most_digits}g}"
    if not math.isfinite(error):
        return "unknown"
    # Rounding adds half a unit of the last digit, so the error may take the other half.
    last_place = math.ceil(math.log10(2 * error))
    digits = math.floor(math.log10(abs(value))) - last_place + 1 if value else 0
    if digits < 1:
        return f"0 to within {round_up(abs(value) + error)}"
    # Written again at full length, so that 5,700 to two digits is not 5.7e+03.
    return f"{float(f'{value:.{min(digits, most_digits)}g}'):.{most_digits}g}"


def show_amount(value: float, error: float, most_digits: int = MOST_DIGITS) -> str:
    """Like `show_estimate`, for a value that cannot be negative, such as a probability."""
    return show_estimate(value, error, most_digits).replace("0 to within", "below")


def show_between(value: float, bounds: tuple[float, float]) -> str:
    """Write an estimate with the digits that these bounds on the true value support."""
    return show_estimate(value, max(value - bounds[0], bounds[1] - value))


def round_up(bound: float) -> str:
    """Write a positive upper bound to two digits, rounded up so that it is still a bound."""
    from decimal import ROUND_CEILING, Context

    return f"{float(Context(2, ROUND_CEILING).create_decimal(repr(float(bound)))):.2g}"
