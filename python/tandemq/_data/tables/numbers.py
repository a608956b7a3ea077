"""Read a cell's text as a number such as 1.234,5 or $1,234.50, a yes or a no, or nothing."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from ..._base.checks import show
from ..._base.errors import ModelError

# These currencies have three decimals, so 1.250 is a usual way to write one and a quarter.
_IN_THOUSANDTHS = ("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND")
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$¢£¤¥฿\u20a0-\u20c0\uffe5\uffe6円元원]|[Kk]r\.?|zł|Kč|S?Fr\.?|Rs\.?|Rp\.?|RM|Ft|"
    r"TL|lei|\u0440(?:\u0443\u0431)?\.|\u0440\u0443\u0431|\u0433\u0440\u043d\.?|"
    # zł, Kč, the euro, and the yen or won, saved in other code pages and decoded as Windows-1252.
    r"z³|Kè|\u02c6|Û|\\|"
    r"(?i:euros?|USD|EUR|GBP|JPY|CNY|KRW|INR|CHF|CAD|AUD|NZD|SGD|HKD|SEK|NOK|DKK|PLN|CZK|BRL|MXN|ZAR)|"
    rf"{'|'.join(_IN_THOUSANDTHS)}|"
    r"AED|ARS|BGN|CLP|COP|EGP|HUF|IDR|ILS|ISK|KES|MYR|NGN|PHP|RMB|RON|RUB|SAR|THB|TRY|TWD|UAH|VND|"
    r"BDT|LKR|PKR|QAR)"
)
_SAME_CURRENCY = {"EUR": "€", "EURO": "€", "EUROS": "€", "GBP": "£", "USD": "$", "US$": "$"}
_AMOUNT = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<before>{_CURRENCY})? ?(?P<inner_sign>[-+]?)"
    rf"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)"
    rf"(?:(?P<exponent>[eE][-+]?[0-9]+)|(?<=[.,])[-\u2013]{{1,2}})?"  # 350,- is a round 350
    rf" ?(?P<after>{_CURRENCY})?"
)
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_MOMENT = re.compile(r"\d+[-/.: ]\w+[-/.: ]\d|\d+(?::\d|[hm] )\d|P(?:\d+D)?T\d[\d.HMS]*[HMS]$")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_DIRECTION_MARKS = "\u200e\u200f"
_TYPOGRAPHY = (
    str.maketrans("\u2212\u2019\u02bc\u00a0\u202f\u2009", "-''   ", _DIRECTION_MARKS) | _FULL_WIDTH
)
_MARK_NAMES = {".": "point", ",": "comma"}
_MAX_LENGTH = 400
# Babel knows how these locales group digits. The keys are their decimal marks.
_LOCALES = {".": ("en_US", "en_IN"), ",": ("de_DE",)}
_SHAPE = str.maketrans("23456789", "11111111")

NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
"""What a cell holds, in lower case, where it has no value."""

# Each pair is yes/no. A spreadsheet saves TRUE and FALSE in its own language.
_PAIRS = """
    yes/no y/n true/false t/f accepted/refused accept/reject accepted/rejected accepted/declined
    won/lost win/loss ✓/✗ ✔/✘ ✅/❌
    ja/nein j/n wahr/falsch angenommen/abgelehnt gewonnen/verloren
    oui/non vrai/faux accepté/refusé
    si/no sí/no verdadero/falso aceptado/rechazado
    sì/no vero/falso accettato/rifiutato
    sim/não verdadeiro/falso aceito/recusado
    ja/nee waar/onwaar
    ja/nej ja/nei sant/falskt sand/falsk sann/usann kyllä/ei tosi/epätosi
    tak/nie prawda/fałsz ano/ne pravda/nepravda igen/nem igaz/hamis da/nu evet/hay\u0131r
    да/нет истина/ложь 是/否 はい/いいえ 예/아니요
"""
ANSWER_PAIRS = [pair.split("/") for pair in _PAIRS.split()]
_ANSWERS = {word: word == pair[0] for pair in ANSWER_PAIRS for word in pair}


class NumberError(ValueError):
    """The text at `index` cannot be read as a number."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


class AmbiguousNumberError(NumberError):
    """The text at `index` is one number with a decimal point, and another with a decimal comma."""


class Amount(NamedTuple):
    """A text's value under each decimal mark, or None under one that does not fit it."""

    point: float | None
    comma: float | None
    currency: str


def read_amount(text: str) -> Amount | None:
    """Read a number under each decimal mark, or return None if neither fits."""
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
    sign, digits = match["sign"] + match["inner_sign"], match["digits"]
    point, comma = (
        float(
            sign + re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".") + (match["exponent"] or "")
        )
        if _fits(digits.translate(_SHAPE), mark)
        else None
        for mark in _LOCALES
    )
    if point is None and comma is None:
        return None
    return Amount(point, comma, standard_currency(match["before"] or match["after"] or ""))


@lru_cache(4096)
def _fits(shape: str, mark: str) -> bool:
    """Say whether digits are grouped rightly for a decimal mark. A column has few such shapes."""
    from babel.numbers import parse_decimal

    group = "," if mark == "." else "."
    if group in shape.partition(mark)[2] or len({group, " ", "'"}.intersection(shape)) > 1:
        return False
    for locale in _LOCALES[mark]:
        with suppress(ValueError, ArithmeticError):
            parse_decimal(re.sub("[ ']", group, shape), locale, strict=True)
            return True
    return False


def read_answer(text: str) -> bool | None:
    """Return True for yes or 1, False for no or 0, and None for any other text."""
    answer = _ANSWERS.get(unicodedata.normalize("NFC", text.lower()))
    if answer is None and (amount := read_amount(text)) and not amount.currency:
        values = {amount.point, amount.comma} - {None}
        if values in ({0}, {1}):
            return values == {1}
    return answer


def is_value(text: str) -> bool:
    """Say whether a cell holds a number, a percentage or an answer."""
    return read_amount(text.strip("% ")) is not None or read_answer(text) is not None


def is_failed_formula(text: str) -> bool:
    """Say whether a cell holds a spreadsheet's error, such as #REF!, or a formula left as text."""
    return re.fullmatch(r"#\w+[!?]|#DIV/0!|#N/?[AVBD]|#{2,}|Err: ?\d+|=.+", text) is not None


def trim(text: str) -> str:
    """Remove the spaces around a cell, visible or not."""
    return text.replace("\u200b", "").replace("\ufeff", "").strip()


def is_datum(text: str) -> bool:
    """Say whether a cell holds a number, a date or a time, as a heading hardly does."""
    return read_amount(text) is not None or _MOMENT.match(text) is not None


def standard_currency(text: str) -> str:
    """Return one spelling for a currency that has several, such as EUR and €."""
    return _SAME_CURRENCY.get(text.upper(), text)


def is_currency(text: str) -> bool:
    """Say whether the text is a currency's sign or code, and nothing else."""
    return re.fullmatch(_CURRENCY, text) is not None


def names_currency(text: str) -> bool:
    """Say whether a text that stands alone is a currency. It may then be any code of ISO 4217."""
    if not re.fullmatch("[A-Z]{3}", text):
        return is_currency(text)
    from babel import numbers

    return is_currency(text) or numbers.is_currency(text)


def decimal_mark(option: object) -> str:
    """Return the mark that a user's `decimal` option names, or "" if it is None."""
    if option is None:
        return ""
    for mark, name in _MARK_NAMES.items():
        if isinstance(option, str) and option.strip().lower() in (mark, name):
            return mark
    raise ModelError(f"decimal must be 'point' or 'comma', not {show(option)}")


def read_numbers(
    texts: Sequence[str],
    amounts: Sequence[Amount | None] | None = None,
    *,
    mark: str = "",
    nearby_mark: str = "",
    usual_mark: str = "",
    whole: bool = False,
    unit: str = "",
) -> list[float]:
    """Read texts that share one currency and one decimal mark, as a column's do.

    Args:
        texts: The numbers as they were written.
        amounts: Their values, if they have been read, or came from cells that have a type.
        mark: The decimal mark, if it is known. Otherwise it is inferred from the texts.
        nearby_mark: That of other numbers in the same file, for when the texts leave it open.
        usual_mark: The decimal mark that files of this kind tend to have, if there is one.
        whole: Whether the numbers count something.
        unit: The unit in the column's heading, which may be a currency.

    Raises:
        NumberError: A text is not a number, does not fit the others, or is ambiguous.
    """
    read = _in_one_currency(texts, list(map(read_amount, texts)) if amounts is None else amounts)
    mark = mark or _proven_mark(texts, read)
    if not mark and (doubtful := [i for i, a in enumerate(read) if a.point != a.comma]):
        mark = nearby_mark or _likely_mark(read, usual_mark, whole, unit)
        if not mark:
            text, (point, comma, _) = texts[doubtful[0]], read[doubtful[0]]
            raise AmbiguousNumberError(doubtful[0], f"{show(text)} could be {point:g} or {comma:g}")
    values = []
    for index, (text, amount) in enumerate(zip(texts, read, strict=True)):
        value = amount.comma if mark == "," else amount.point
        if value is None:
            cause = f"is not a number with a decimal {_MARK_NAMES[mark]}"
            raise NumberError(index, f"{show(text)} {cause}")
        if math.isinf(value):
            raise NumberError(index, f"{show(text)} is too large")
        values.append(value)
    return values


def _in_one_currency(texts: Sequence[str], amounts: Sequence[Amount | None]) -> list[Amount]:
    currency = ""
    for index, (text, amount) in enumerate(zip(texts, amounts, strict=True)):
        if text.startswith("="):
            raise NumberError(index, f"{show(text)} is a formula with no saved value")
        if amount is None:
            raise NumberError(index, f"{show(text)} is not a number")
        if amount.currency and currency and amount.currency.upper() != currency.upper():
            raise NumberError(index, f"{show(text)} is in another currency than {currency}")
        currency = currency or amount.currency
    return list(filter(None, amounts))


def _proven_mark(texts: Sequence[str], amounts: list[Amount]) -> str:
    """Return the decimal mark of the texts that are numbers under one mark only, such as 12,5."""
    mark = example = ""
    for index, (text, amount) in enumerate(zip(texts, amounts, strict=True)):
        if amount.point is None or amount.comma is None:
            own = "." if amount.comma is None else ","
            if mark and own != mark:
                cause = f"{show(text)} and {show(example)} have different decimal marks"
                raise NumberError(index, cause)
            mark, example = own, text
    return mark


def _likely_mark(amounts: list[Amount], usual_mark: str, whole: bool, unit: str) -> str:
    """Return the decimal mark of numbers such as 1,250, or "" if there is real doubt.

    Each text here has either no separator, or a single one with three digits after it.
    """
    plain: list[float] = []  # the values that are the same under both marks
    doubtful: list[float] = []  # the others, with the separator taken for a decimal mark
    separators, currencies = set(), set()
    for point, comma, currency in amounts:
        assert point is not None
        assert comma is not None
        if point == comma:
            plain.append(abs(point))
        else:
            doubtful.append(min(abs(point), abs(comma)))
            separators.add("." if abs(point) < abs(comma) else ",")
            currencies.add(currency)
    if len(separators) > 1 or currencies.intersection(_IN_THOUSANDTHS):
        return ""
    separator = separators.pop()
    other = "," if separator == "." else "."

    if whole:
        # Only 2.000 could be a count with decimals, and then every count would have them.
        if any(plain) or usual_mark == other or any(not value.is_integer() for value in doubtful):
            return other
        return separator if separator == usual_mark == "." else ""
    # A final zero, as in 1.100, comes from a spreadsheet's format: a program would write 1.1.
    padded = any(round(value * 1000) % 10 == 0 for value in doubtful if value < 1000)
    written = {standard_currency(unit)} if padded and currencies == {""} else currencies
    if written <= set("$£¥₹₩円원") and separator == "," and usual_mark != ",":
        return "."
    if written == {"€"} and separator == "." and usual_mark == ",":
        return ","

    # Values on both sides of a thousand, such as 950 and 1,100. If the comma were a decimal mark,
    # a format with three decimals would have written 950,000, and a general one 1,1.
    largest = max(plain, default=0)
    if 10 <= largest < 1000 and padded and usual_mark == other:
        return other
    least = min(doubtful)
    nearer_as_thousands = 100 <= largest < 1000 and 1000 * least * least < largest * largest
    if nearer_as_thousands and (padded or usual_mark == other):
        return other
    if separator == usual_mark == "." and currencies == {""}:
        padded_unevenly = padded and any(100 <= value < 1000 for value in plain)
        if nearer_as_thousands or padded_unevenly:
            warnings.warn(
                f"{least:.3f} is read with a decimal point, though it stands beside {largest:g}. "
                "If the point separates thousands, remove it, or give the decimal mark as a comma.",
                stacklevel=1,
            )
        return "."
    return ""
