"""Read observations of demand from a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import difflib
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import flag, show
from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from ..._model.routing import plain_spelling
from ..tables.headers import advice, ignoring, is_money, listed_headings
from ..tables.numbers import (
    decimal_mark,
    is_failed_formula,
    is_value,
    names_currency,
    read_amount,
    read_answer,
    standard_currency,
)
from ..tables.sheets import Sheet
from ..tables.slips import refuse_split_numbers, refuse_totals
from ..tables.tables import Table
from .columns import (
    COUNTING_UNIT,
    IN_PYTHON,
    SHARE,
    Meanings,
    find_count,
    refuse_other_codes,
    refuse_shares_by_title,
    says_percent,
    says_share,
    why_single_customers,
)
from .observations import Observations, first_bad_price, tally

_SKIP = "skip"
_HOW = (
    "Say what it means, as in --answer {}=yes, or add --skip-pending to leave out all that are "
    "neither. (In Python or a model file, these are the options answers and skip_pending.)"
)


class Answers(NamedTuple):
    """What the user has said that answers mean. None stands for one to skip."""

    meanings: dict[str, bool | None]
    skip_pending: bool

    @classmethod
    def checked(cls, answers: object, skip_pending: object) -> Answers:
        skips = flag("skip_pending", skip_pending)
        if not isinstance(answers, Mapping | None):
            raise ModelError(
                f"answers must be a table such as {{'Closed Won': 'yes'}}, not {show(answers)}"
            )
        meanings = {}
        for text, given in (answers or {}).items():
            word = _SKIP if given is None else str(given).strip().lower()
            if word != _SKIP and read_answer(word) is None:
                raise ModelError(
                    f"the answer {show(text)} must be yes, no or skip, not {show(given)}"
                )
            meanings[_plain(str(text))] = read_answer(word)
        return cls(meanings, skips)

    @property
    def are_given(self) -> bool:
        return bool(self.meanings) or self.skip_pending

    def read(self, table: Table, for_numbers: str) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Say for each row whether it was accepted, and whether it is skipped.

        `for_numbers` is the advice for a cell that holds a number other than 0 or 1.
        """
        cells = table.cells("accepted")
        values = [self.meanings.get(_plain(text), read_answer(text)) for text in cells.texts]
        unused = self.meanings.keys() - set(map(_plain, cells.texts))
        for code, (text, value) in enumerate(zip(cells.texts, values, strict=True)):
            if value is None and _plain(text) not in self.meanings:
                is_number = read_amount(text) is not None
                if is_number or not self.skip_pending:
                    advice = for_numbers if is_number else _HOW.format(shlex.quote(text[:60]))
                    cause = f"{show(text)} is not yes/no, true/false or 1/0. {advice}"
                    if self.meanings:  # a pending quote may have no price, and is no stray row
                        raise table.sheet.error(cells.first_row(code), f"accepted {cause}")
                    raise table.cell_error("accepted", cells.first_row(code), cause)
                if like := self._like(text, unused):
                    raise table.sheet.error(
                        cells.first_row(code),
                        f"the answer {show(text)} is like {show(like.replace('_', ' '))}, so it "
                        "may not be pending. Say what it means, "
                        f"with --answer {shlex.quote(text[:60])}=yes, no or skip.",
                    )
        accepted = np.array([value is True for value in values])
        skipped = np.array([value is None for value in values])
        return accepted[cells.codes], skipped[cells.codes]

    def _like(self, text: str, unused: set[str]) -> str | None:
        """Find a yes or a no that this text adds to, or that may be a slip for it."""
        given = [word for word, meaning in self.meanings.items() if meaning is not None]
        within = [word for word in given if len(word) > 2 and word in _plain(text)]
        words = re.findall(r"[^\W\d_]{2,}", text)
        within += [word for word in words if read_answer(word) is not None]
        slips = difflib.get_close_matches(_plain(text), sorted(unused.intersection(given)), 1, 0.75)
        return next(iter(within + slips), None)


def skipped_answers(
    table: Table, skipped: NDArray[np.bool_], counts: NDArray[Any]
) -> tuple[tuple[str, int], ...]:
    """List each answer that was left out, with its number of quotes, the commonest first."""
    cells, found = table.cells("accepted"), Counter[str]()
    totals = np.bincount(cells.codes[skipped], counts[skipped])
    for code in np.flatnonzero(totals):
        found[cells.texts[code]] += int(totals[code])
    return tuple(found.most_common())


def _plain(text: str) -> str:
    """Remove the case and spacing that the keys of a model file do not keep."""
    return plain_spelling(unicodedata.normalize("NFC", text))


# The units with which "Quotes" or "Accepted" is not a plain number of quotes.
_NOT_COUNTING = re.compile(
    r"(?:in )?(?:k|'?000'?s?|thousands?|millions?|x ?1[,.]?000|per 1[,.]?000|"
    r"kg|t|tons?|tonnes?|lbs?|teu|pallets?|m[23²³]|lit(?:re|er)s?|h|hrs|hours?|days?|[km]wh)"
)


class Options(NamedTuple):
    """What the user has said about how to read a table."""

    meanings: Meanings
    mark: str
    all_rows: bool
    answers: Answers

    @classmethod
    def checked(
        cls,
        columns: object,
        ignore: object,
        decimal: object,
        all_rows: object,
        answers: object = None,
        skip_pending: object = False,
    ) -> Options:
        keeps_all = flag("all_rows", all_rows)
        words = Answers.checked(answers, skip_pending)
        meanings = Meanings(columns, listed_headings("ignore", ignore), own_words=words.are_given)
        return cls(meanings, decimal_mark(decimal), keeps_all, words)


def from_sheet(sheet: Sheet, options: Options) -> Observations:
    table = Table(sheet, options.meanings.find(sheet), options.mark)
    refuse_other_codes(table)
    _classify_columns(table, options.meanings)
    if "quotes" in table and "accepted" in table and "accepted" not in options.meanings.named:
        refuse_shares_by_title(table)
    main = "price" if "price" in table else "reservation_price"
    ignored = sheet.find_all(options.meanings.ignore)
    for name in (main, "quotes", "count", "refused"):
        if name in table:
            refuse_split_numbers(table, name, ignored)
    _refuse_mixed_currencies(table, ignored)

    is_tally = "quotes" in table or "refused" in table
    accepted: Any = None
    pending = np.zeros(len(table), np.bool_)
    skipped: tuple[tuple[str, int], ...] = ()
    if is_tally:
        counts, accepted = _tallied_quotes(table)
    else:
        counts = _weights(table) if "count" in table else np.ones(len(table))
        if "accepted" in table:
            answers, pending = options.answers.read(table, _advice_on_tallies(table))
            if pending.all():
                raise ModelError("no answer is yes or no. Say which are, as in --answer Won=yes.")
            if pending.any():
                # A row with neither a price nor an answer, such as one of units, is no quote.
                is_quote = table.cells(main).each(is_value) | table.cells("accepted").each(bool)
                skipped = skipped_answers(table, pending & is_quote, counts)
                counts = counts * ~pending
            accepted = counts * answers
    prices = table.numbers(main, skipped=pending)
    prices[pending] = prices[pending.argmin()]  # these count for nothing, whatever they hold
    if fault := first_bad_price(prices):
        raise sheet.error(fault[0], f"{main} {fault[1]}")
    if not options.all_rows:
        summed = [counts] if is_tally or "count" in table else []
        if "accepted" in table and "count" not in table:
            summed.append(accepted)
        strict = is_tally or accepted is None
        refuse_totals(sheet, prices, table.positions[main], summed, strict=strict)
    if not counts.any():
        raise ModelError(f"{'count' if 'count' in table else 'quotes'} is 0 in every row")
    used = sorted(table.positions, key=table.positions.__getitem__)
    return replace(
        tally(prices, counts, accepted),
        columns=tuple((name, table.heading(name).text) for name in used),
        unused_columns=_unused_columns(table),
        skipped=skipped,
    )


def _classify_columns(table: Table, meanings: Meanings) -> None:
    """Decide by their cells what the columns mean, where their headings could not."""
    guessed = [name for name in table.positions if name not in meanings.named]
    for name in ("count", "quotes", "refused"):
        if name in guessed and _cannot_count(table, name):
            del table.positions[name]
    if "count" in table and "quotes" in table:
        options = " or ".join(ignoring(table.heading(name)) for name in ("count", "quotes"))
        raise table.sheet.header_error(
            f"count and quotes both say how many a row stands for. Add {options}. {IN_PYTHON}"
        )
    if "accepted" in table and table.has_percent_signs("accepted"):
        table.rename("accepted", SHARE)
    if SHARE in table:
        _classify_share(table)
    if "refused" in table:
        _classify_refused(table, "refused" in guessed)
    if not ("quotes" in table or "refused" in table or "count" in meanings.named):
        find_count(table, table.sheet.find_all(meanings.ignore))
    for name in ("count", "quotes", "accepted"):
        is_guessed = name in table and name not in meanings.named
        if is_guessed and (reason := _why_not_a_count(table, name)):
            heading = table.heading(name)
            raise table.sheet.header_error(
                f"the column {show(heading.text)} may not count customers, as {reason}. "
                f"If it does, add {advice({name: heading.text})}. "
                f"If not, add {ignoring(heading)}. {IN_PYTHON}"
            )
    if "percent" in table or "fraction" in table:
        if "count" in table:
            table.rename("count", "quotes")
        if "quotes" not in table:
            raise table.sheet.header_error(
                "the shares accepted need the number of quotes made at each price. Add a column "
                f"named quotes, or name yours with {advice({'quotes': 'HEADER'})}. {IN_PYTHON}"
            )


def _cannot_count(table: Table, name: str) -> bool:
    """Say whether a column is plainly about something else, as a frequency of "weekly" is."""
    if name == "refused" and is_money(table.heading(name)):
        return True
    texts = table.cells(name).texts
    if name == "refused":
        # Tallies need their refusals, so beside them a column with no numbers is a fault to name.
        return not table.has_numbers(name) and not _holds_tallies(table)
    is_needed = "quotes" not in table or name == "quotes"
    is_headed_count = table.heading(name).name in ("count", "counts")
    if is_needed and (is_headed_count or any(map(is_failed_formula, texts))):
        return False
    return any(texts) and not table.has_numbers(name) and not any(t[:1].isdigit() for t in texts)


def _holds_tallies(table: Table) -> bool:
    """Say whether most rows give a number accepted that cannot be a yes or a no."""
    if "accepted" not in table:
        return False
    is_tally = table.cells("accepted").each(
        lambda t: bool(read_amount(t)) and read_answer(t) is None
    )
    return bool(is_tally.mean() > 0.5)


def _classify_share(table: Table) -> None:
    heading = table.heading(SHARE)
    if table.has_percent_signs(SHARE):
        table.rename(SHARE, "percent")
    elif "quotes" not in table and _holds_answers(table, SHARE):
        table.rename(SHARE, "accepted")
    else:
        likely = "percent" if says_percent(heading) else "fraction"
        table.rename(SHARE, likely)
        if says_percent(heading) != (table.shares(likely).max() > 1):
            options = (advice({name: heading.text}) for name in ("percent", "fraction"))
            raise table.sheet.header_error(
                f"the column {show(heading.text)} could hold percentages, or fractions of 1. "
                f"Add {' or '.join(options)}. {IN_PYTHON}"
            )


def _classify_refused(table: Table, guessed: bool) -> None:
    """Keep a column of refusals only if the rows are tallies, and not single quotes."""
    if "accepted" not in table or not table.has_numbers("accepted"):
        del table.positions["refused"]
    elif guessed and _holds_answers(table, "accepted"):
        if not _holds_answers(table, "refused", or_blank=True):
            heading = table.heading("refused")
            raise table.sheet.header_error(
                f"the column {show(heading.text)} may count refused quotes. If it does, add "
                f"{advice({'refused': heading.text})}. If each row is one quote, add "
                f"{ignoring(heading)}. {IN_PYTHON}"
            )
        del table.positions["refused"]
    elif "count" in table:
        del table.positions["count"]


def _holds_answers(table: Table, name: str, *, or_blank: bool = False) -> bool:
    texts = (text for text in table.cells(name).texts if text or not or_blank)
    return None not in map(read_answer, texts)


def _why_not_a_count(table: Table, name: str) -> str:
    """Say why a column that is headed like a count may be something else, or else return ""."""
    heading = table.heading(name)
    if name == "accepted" and "quotes" not in table and "refused" not in table:
        return ""
    if (
        is_money(heading)
        or says_share(heading)
        or _NOT_COUNTING.fullmatch(heading.unit)
        or (name == "count" and not COUNTING_UNIT.fullmatch(heading.unit))
    ):
        return f"its unit is {show(heading.unit)}"
    if table.has_percent_signs(name):
        return "it holds percentages"
    if name == "count" and not table.has_numbers(name):
        return "it holds no numbers"
    if any(amount and amount.currency for amount in table.cells(name).amounts):
        return "it holds money"
    return why_single_customers(table) if name == "count" else ""


def _weights(table: Table) -> NDArray[Any]:
    other = f"If it does not count customers, add {ignoring(table.heading('count'))}. {IN_PYTHON}"
    return table.counts("count", advice=other)


def _advice_on_tallies(table: Table) -> str:
    made = table.heading("count").text if "count" in table else "HEADER"
    return (
        f"If the rows are tallies, name the column of quotes made with {advice({'quotes': made})}, "
        f"or that of quotes refused with {advice({'refused': 'HEADER'})}. {IN_PYTHON}"
    )


def _tallied_quotes(table: Table) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the numbers of quotes made and accepted in each row."""
    if "refused" in table:
        accepted = table.counts("accepted")
        return accepted + table.counts("refused"), accepted
    quotes = table.counts("quotes")
    for name, scale in ("percent", 100), ("fraction", 1):
        if name in table:
            shares = _shares(table, name, scale)
            return quotes, _nearly_whole(quotes * shares / scale)
    heading, made = table.heading("accepted"), table.heading("quotes")
    if not table.has_numbers("accepted") and _holds_answers(table, "accepted"):
        raise table.sheet.header_error(
            f"{show(heading.text)} holds yes and no, and not the number accepted. If each row "
            f"stands for several quotes, add {advice({'count': made.text})}. If for one, add "
            f"{ignoring(made)}. {IN_PYTHON}"
        )
    as_shares = (
        f"If {show(heading.text)} holds shares, add {advice({'percent': heading.text})} or "
        f"{advice({'fraction': heading.text})}. {IN_PYTHON}"
    )
    accepted = table.counts("accepted", advice=as_shares)
    if (excess := accepted > quotes).any():
        row = int(excess.argmax())
        cause = f"{accepted[row]} were accepted of only {quotes[row]} quotes. {as_shares}"
        raise table.sheet.error(row, cause)
    return quotes, accepted


def _shares(table: Table, name: str, scale: int) -> Floats:
    if name == "fraction" and table.has_percent_signs(name):
        raise table.sheet.header_error(f"{show(table.heading(name).text)} holds percentages")
    shares = table.shares(name)
    if (bad := (shares < 0) | (shares > scale)).any():
        row = int(bad.argmax())
        raise table.sheet.error(row, f"{name} must be from 0 to {scale}, not {shares[row]:g}")
    return shares


def _nearly_whole(numbers: Floats) -> Floats:
    """Undo float64's rounding, by which 0.07 of 100 quotes is not quite 7."""
    nearest = np.round(numbers)
    return np.where(np.isclose(numbers, nearest, 1e-12, 0), nearest, numbers)


def _refuse_mixed_currencies(table: Table, ignored: set[int]) -> None:
    """Check the column of currencies, and any other that holds nothing but currencies."""
    sheet, first = table.sheet, table.sheet.row(0)
    for position in sorted(set(range(len(sheet.headings))) - ignored):
        is_named = position == table.positions.get("currency")
        if not (is_named or names_currency(first[position])):
            continue
        cells = sheet.cells(position)
        filled = [(code, text) for code, text in enumerate(cells.texts) if text]
        for code, text in filled if is_named or all(names_currency(t) for _, t in filled) else ():
            if standard_currency(text).upper() != standard_currency(filled[0][1]).upper():
                cause = f"currency is {show(text)}, but {show(filled[0][1])} above. Use only one"
                if not is_named:
                    cause += (
                        f", or add {ignoring(sheet.headings[position])} if all prices are in one"
                    )
                raise sheet.error(cells.first_row(code), f"{cause}.")


def _unused_columns(table: Table) -> tuple[str, ...]:
    """Name the unused columns, with their units if a column in use has the same name."""
    in_use = {table.heading(name).name for name in table.positions}
    return tuple(
        heading.text if heading.name in in_use or not heading.name else heading.name
        for position, heading in enumerate(table.sheet.headings)
        if heading.text and position not in table.positions.values()
    )
