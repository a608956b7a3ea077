"""Numbers as people write them: 1234.5, 1.234,5, $1,234.50 or 1 234,50 EUR."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from .._base.checks import show

_CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢£¤¥\u20a0-\u20c0\uffe5\uffe6円元원]|kr\.?|zł|Kč|Fr\.|"
    # zł, Kč, the euro, and the yen or won, saved in other code pages and decoded as Windows-1252.
    r"z³|Kè|\u02c6|\\|"
    r"(?i:USD|EUR|GBP|JPY|CNY|KRW|INR|CHF|CAD|AUD|NZD|SGD|HKD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR))"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner_sign>[-+]?)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?:(?P<exponent>[eE][-+]?[0-9]+)|(?<=[.,])[-\u2013]{{1,2}})?"  # 350,- is a round 350
    rf" ?(?P<after>{_CURRENCY})?"
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TYPOGRAPHY = str.maketrans("\u2212\u2019\u00a0\u202f\u2009", "-'   ") | _FULL_WIDTH
_MAX_LENGTH = 400


def _digits(mark: str, other: str) -> re.Pattern[str]:
    """Digits with this decimal mark, grouped in threes or in the Indian way, or not at all."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    indian = rf"(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}})"
    return re.compile(rf"(?:[0-9]*|{grouped}|{indian})(?:[{mark}][0-9]*)?")


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


class NumberError(ValueError):
    """The text at `index` cannot be read as a number."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


class Amount(NamedTuple):
    """A text's value under each decimal mark, or None under one that does not fit it."""

    point: float | None
    comma: float | None
    currency: str


def read_amount(text: str) -> Amount | None:
    """None if the text is a number under neither mark."""
    if len(text) > _MAX_LENGTH:
        return None
    if plain := _PLAIN.fullmatch(text):
        if not plain[1]:
            return Amount(float(text), float(text), "")
        if len(plain[1]) != 4:  # three decimals could be a group of thousands
            return Amount(float(text), None, "")
    # A spreadsheet's leading apostrophe only says that the cell is text.
    match = _AMOUNT.fullmatch(" ".join(text.translate(_TYPOGRAPHY).removeprefix("'").split()))
    if not match or (match["sign"] and match["inner_sign"]) or (match["before"] and match["after"]):
        return None
    values: list[float | None] = []
    for mark, pattern in _DIGITS.items():
        if pattern.fullmatch(match["digits"]):
            digits = re.sub(f"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
            sign = match["sign"] + match["inner_sign"]
            values.append(float(sign + digits + (match["exponent"] or "")))
        else:
            values.append(None)
    point, comma = values
    if point is None and comma is None:
        return None
    return Amount(point, comma, match["before"] or match["after"] or "")


def read_numbers(
    texts: Sequence[str], *, points_expected: bool, whole: bool = False
) -> list[float]:
    """The values of texts that belong together, as a column's do.

    They share one currency and one decimal mark, which any of them may settle. If none does,
    1,234 is ambiguous, and so is 1.234 unless `points_expected`. Where the values must be
    `whole`, both have thousands.
    """
    amounts = []
    mark = settler = currency = ""
    for index, text in enumerate(texts):
        amount = read_amount(text)
        if amount is None:
            raise NumberError(index, f"{show(text)} is not a number")
        if amount.currency and currency and amount.currency != currency:
            raise NumberError(index, f"{show(text)} is in another currency than {currency}")
        currency = currency or amount.currency
        if amount.point is None or amount.comma is None:
            own = "." if amount.comma is None else ","
            if mark and own != mark:
                raise NumberError(
                    index, f"{show(text)} and {show(settler)} have different decimal marks"
                )
            mark, settler = own, text
        amounts.append(amount)
    if whole and not mark:
        halves = (a for a in amounts if a.point and a.comma and (a.point % 1 or a.comma % 1))
        mark = next(("," if a.point and a.point % 1 else "." for a in halves), "")
    if points_expected and not mark and _points_may_group(texts):
        points_expected = False
    values = []
    for index, (text, (point, comma, unit)) in enumerate(zip(texts, amounts, strict=True)):
        if not mark and point != comma:
            usual = (unit in ("$", "£") and "," in text) or (not unit and "." in text)
            if not (points_expected and usual):
                raise NumberError(
                    index,
                    f"{show(text)} could be {point:g} or {comma:g}. Write it with no thousands "
                    "separator, or with a fourth decimal place.",
                )
        value = comma if mark == "," else point
        if value is None or math.isinf(value):
            raise NumberError(index, f"{show(text)} is too large")
        values.append(value)
    return values


def _points_may_group(texts: Sequence[str]) -> bool:
    """As in 980 beside 1.250: a program that padded decimals would have padded both."""
    return any(re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{2}0", text) for text in texts) and any(
        re.fullmatch(r"[1-9][0-9]{2}", text) for text in texts
    )
