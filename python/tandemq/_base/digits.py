"""Numbers written with the digits that are known, and no more."""

from __future__ import annotations

import math

MOST_DIGITS = 10
TABLE_DIGITS = 6  # These are enough for people. JSON and the results' attributes have the rest.


def show_estimate(value: float, error: float, most_digits: int = MOST_DIGITS) -> str:
    """Write a value whose error is at most `error`. The last digit shown may be off by one."""
    if not math.isfinite(value) or error <= 0:
        return _with_digits(value, most_digits)
    if not math.isfinite(error):
        return "unknown"
    # Rounding adds half a unit of the last digit, so the error may take the other half.
    last_place = math.ceil(math.log10(2 * error))
    digits = math.floor(math.log10(abs(value))) - last_place + 1 if value else 0
    if digits < 1:
        return f"0 to within {round_up(abs(value) + error)}"
    return _with_digits(value, min(digits, most_digits))


def _with_digits(value: float, digits: int) -> str:
    """Round, and write the number at full length, so that 5,700 to two digits is not 5.7e+03."""
    return f"{float(f'{value:.{digits}g}'):.{MOST_DIGITS}g}"


def show_amount(value: float, error: float, most_digits: int = MOST_DIGITS) -> str:
    """Write an estimate of a value that cannot be negative, such as a probability."""
    return show_estimate(value, error, most_digits).replace("0 to within", "below")


def show_between(value: float, bounds: tuple[float, float], most_digits: int = MOST_DIGITS) -> str:
    """Write an estimate with the digits that these bounds on the true value support."""
    return show_estimate(value, max(value - bounds[0], bounds[1] - value), most_digits)


def show_figure(value: float, digits: int = 4) -> str:
    """Write a number for a sentence: with these digits, but with all those before the point."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{float(f'{value:.{digits}g}') + 0.0:,.{MOST_DIGITS}g}"


def show_money(amount: float) -> str:
    """Write a computed amount: whole from 100, with cents from 1, and else to three digits."""
    if abs(amount) < 1e-4:
        return f"{round(float(f'{amount:.3g}'), 12) + 0.0:.12f}".rstrip("0").rstrip(".")
    return f"{amount:,.2f}" if 1 <= abs(amount) < 99.995 else show_figure(amount, 3)


def show_price(price: float, separator: str = ",") -> str:
    """Write a price with the digits that it was given, or to six if it was computed."""
    text = f"{price:,.{15 if price % 1 == 0 else MOST_DIGITS}g}"
    if float(text.replace(",", "")) != price:
        text = show_figure(price, TABLE_DIGITS)
    if text[-2:-1] == ".":
        text += "0"
    return text.replace(",", separator)


def show_share(share: float) -> str:
    """Write a share as a percentage, to two digits, but not so that 99.6% is 100%."""
    digits = 2 + (0.99 < abs(share) < 1) + (0.999 < abs(share) < 1)
    return f"{show_figure(100 * share, digits)}%"


def count_of(number: int, noun: str) -> str:
    """Write a count such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def round_up(bound: float, digits: int = 2) -> str:
    """Write a positive upper bound to a few digits, rounded up so that it is still a bound."""
    from decimal import ROUND_CEILING, Context

    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(float(bound)))):.{digits}g}"
