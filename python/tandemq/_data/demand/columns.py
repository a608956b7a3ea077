"""Find what each column of demand data means, by its heading or because the user has said so."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.checks import show
from ..._base.errors import ModelError
from ..tables.headers import Heading, advice, ignoring, read_heading, show_header
from ..tables.numbers import ANSWER_PAIRS, is_failed_formula, read_amount, read_answer
from ..tables.sheets import Cells, Sheet
from ..tables.tables import Table

COLUMNS = (
    "price",
    "accepted",
    "reservation_price",
    "count",
    "quotes",
    "refused",
    "percent",
    "fraction",
    "currency",
)
SHARE = "share"
"""A column of shares accepted, which its heading or cells may show to be percent or fraction."""

_OTHER_HEADINGS = {
    "price": ("prices", "quoted_price", "price_quoted"),
    "accepted": ("accept", "is_accepted", "booked", "bought", "purchased", "won"),
    "reservation_price": ("reservation_prices", "willingness_to_pay", "wtp"),
    "count": ("counts", "frequency"),
    "quotes": (),
    "refused": ("rejected", "declined", "lost", "not_accepted"),
    "currency": (),
}
_HEADINGS_OF_OWN_WORDS = ("status", "stage", "outcome", "result", "answer")
_USUAL = {
    spelling: column
    for column, others in _OTHER_HEADINGS.items()
    for name in (column, *others)
    for spelling in (name, name.replace("_", ""))
}
_PERCENT = (
    r"%|\uff05|pct\.?|perc|p\.c\.|v\. ?h\.|per ?cent(?:age|uale?|o)?|pro[csz]ent|pourcent(?:age)?|"
    r"porcenta(?:je|gem)|por ci?ento|yüzde|процент|百分比|"
    r"(?:per|out of|/) ?(?:100(?![,.]?\d)|hundred)"
)
_SHARE = rf"{_PERCENT}|‰|share|rate|ratio|fraction|proportion|probability|anteil"
_SHARES = ("percent", "fraction", SHARE)
_QUOTE_COLUMNS = {"price", "accepted", "quotes", "refused", *_SHARES}


def says_percent(heading: Heading) -> bool:
    return _has_word(heading, _PERCENT)


def says_share(heading: Heading) -> bool:
    return _has_word(heading, _SHARE)


IN_PYTHON = "(In Python or a model file, these are the options columns and ignore.)"


class Meanings:
    """The user's `columns` and `ignore`, and the usual headings for all that they leave open."""

    def __init__(self, columns: object, ignore: Sequence[str], *, own_words: bool) -> None:
        """With `own_words`, the user has said that the answers are not just yes and no."""
        self.named = _checked(columns)
        self._for_answers = _HEADINGS_OF_OWN_WORDS if own_words else ()
        self.ignore = ignore
        self._named_headings = {read_heading(text).name: name for name, text in self.named.items()}
        # Naming a column of one kind of data rules out the other kind.
        self._ruled_out = set(self.named)
        if "reservation_price" in self.named:
            self._ruled_out |= _QUOTE_COLUMNS
        elif self.named.keys() & (_QUOTE_COLUMNS - {"quotes"}):
            self._ruled_out.add("reservation_price")
        if self.named.keys() & {"accepted", "percent", "fraction"}:
            self._ruled_out |= {"accepted", SHARE}
        if self.named.keys() & {"count", "quotes", "refused"}:
            self._ruled_out |= {"count", "quotes", "refused"}

    def recognise(self, heading: Heading) -> str | None:
        """Name a heading's column. Counts and currencies are left out, as titles name them too."""
        if heading.text and heading.name in self._named_headings:
            return self._named_headings[heading.name]
        column = "accepted" if heading.name in self._for_answers else usual_column(heading)
        return None if column in ("count", "currency", "refused") else column

    def find(self, sheet: Sheet) -> dict[str, int]:
        """Return the position of each column that the header shows may be of use."""
        ignored = sheet.find_all(self.ignore)
        found = self._find_named(sheet, ignored)
        taken = ignored.union(*found.values())
        free = {i: heading for i, heading in enumerate(sheet.headings) if i not in taken}
        for position, heading in free.items():
            if (column := usual_column(heading)) and column not in self._ruled_out:
                found.setdefault(column, []).append(position)
        # A column headed "No" usually numbers the rows, so yes and no count only as a pair.
        names = {heading.name for heading in free.values() if len(heading.name) > 1}
        words = next(filter(names.issuperset, ANSWER_PAIRS), [])
        pair = [[i for i, h in free.items() if h.name == word] for word in words]
        if pair and not found.keys() & {"accepted", "reservation_price", *_SHARES}:
            found |= {"accepted": pair[0], "refused": found.get("refused", pair[1])}
        own = [i for i, heading in free.items() if heading.name in self._for_answers]
        if own and "price" in found and not {*self.named, *found} & {*_SHARES}:
            # Beside a stage, a column such as Won is false for open quotes too: the user chooses.
            found["accepted"] = found.get("accepted", []) + own * ("accepted" not in self.named)
        positions = {
            column: sheet.only("accepted" if column == SHARE else column, found[column], IN_PYTHON)
            for column in _needed(sheet, found)
        }
        if "accepted" in positions and says_share(sheet.headings[positions["accepted"]]):
            positions[SHARE] = positions.pop("accepted")
        return positions

    def _find_named(self, sheet: Sheet, ignored: set[int]) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for column, text in self.named.items():
            if not (positions := sorted(sheet.find_all([text]) - ignored)):
                raise ModelError(f"{checks.show(text)} is both in columns and in ignore")
            if positions in found.values():
                raise ModelError("columns gives one header for two columns")
            found[column] = positions
        return found


def _checked(columns: object) -> dict[str, str]:
    if columns is None:
        return {}
    columns = checks.table("columns", columns, "{price = 'Rate'}", (), COLUMNS)
    for name, text in columns.items():
        if not (isinstance(text, str) and text.strip()):
            raise ModelError(f"columns.{name} must be a header, not {checks.show(text)}")
    for alternatives in ("accepted", "percent", "fraction"), ("count", "quotes", "refused"):
        if len(given := [name for name in alternatives if name in columns]) > 1:
            raise ModelError(f"columns names both {given[0]} and {given[1]}. Keep one.")
    return dict(columns)


def _has_word(heading: Heading, words: str) -> bool:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.text).casefold()  # as in AcceptedPct
    return re.search(rf"(?<![a-z])(?:{words})(?![a-z])|%", text) is not None


def usual_column(heading: Heading) -> str | None:
    column = _USUAL.get(heading.name)
    if not says_share(heading):
        return column
    if column == "refused":
        return None
    words = [word for word in heading.name.split("_") if not re.fullmatch(f"{_SHARE}|in|of", word)]
    rest = "_".join(words)
    if _USUAL.get(rest) == "accepted" or rest in ("acceptance", "conversion", "win", "yes"):
        return SHARE
    return column


def _needed(sheet: Sheet, found: Mapping[str, list[int]]) -> list[str]:
    """List those of the columns found that this kind of data has."""
    answers = next((name for name in ("accepted", *_SHARES) if name in found), None)
    if "reservation_price" in found:
        if "price" in found and answers == "accepted":
            options = (
                advice({name: sheet.headings[found[name][0]].text})
                for name in ("price", "reservation_price")
            )
            raise sheet.header_error(
                "there are both quotes and reservation prices. "
                f"Choose with {' or '.join(options)}. {IN_PYTHON}"
            )
        needed = ["reservation_price", "count"]
    elif "price" in found and answers:
        # The number of quotes says all that a column of refusals would.
        needed = ["price", answers, "count", "quotes" if "quotes" in found else "refused"]
    else:
        # Quoted prices taken for reservation prices would give a plausible, wrong curve.
        raise sheet.header_error(
            "a quote log needs the columns price and accepted, and a list of reservation prices "
            f"the column reservation_price, but the header is {show_header(sheet.headings)}. "
            f"{_suggestion(sheet, found)} {IN_PYTHON}"
        )
    return [name for name in (*needed, "currency") if name in found]


def _suggestion(sheet: Sheet, found: Mapping[str, list[int]]) -> str:
    """Suggest the options to add, with the headings whose first rows fit them."""
    rows = [sheet.row(row) for row in range(min(len(sheet), 5))]
    taken = {position for positions in found.values() for position in positions}
    numbers, answers = [], []
    for position, heading in enumerate(sheet.headings):
        cells = [row[position] for row in rows if row[position]]
        if heading.text and position not in taken:
            if cells and None not in map(read_answer, cells):
                answers.append(heading.text)
            elif 2 * sum(read_amount(cell) is not None for cell in cells) > len(cells):
                numbers.append(heading.text)
    price = numbers[0] if len(numbers) == 1 else "HEADER"
    options = {"price": price, "accepted": answers[0] if len(answers) == 1 else "HEADER"}
    if "price" in found:
        price = sheet.headings[found["price"][0]].text
    missing = {name: text for name, text in options.items() if name not in found}
    if answers or "accepted" in found:
        return f"Name your columns: add {advice(missing)}."
    for heading in sheet.headings:
        if heading.name in _HEADINGS_OF_OWN_WORDS and "price" in found:
            return (
                f"If {checks.show(heading.text)} holds the answers, add "
                f"{advice({'accepted': heading.text})}, and say what they mean, as in "
                "--answer Won=yes --answer Lost=no --skip-pending."
            )
    if len(numbers) + ("price" in found) > 1 and "quotes" not in found:
        totals = (advice({name: "HEADER"}) for name in ("quotes", "refused"))
        tally = f" (and, if they are tallied, {' or '.join(totals)})"
    else:
        tally = ""
    return (
        f"If these are quotes, add {advice(missing)}{tally}. If they are the most that customers "
        f"would pay, add {advice({'reservation_price': price})}."
    )


_ONE = r"(?:customer|client|person|respondent|response|buyer|quote|observation)"
_PEOPLE = rf"(?:{_ONE}s|people|[ei]nquiries|obs)"
_PERSON = rf"(?:{_ONE}|{_PEOPLE})"
_NUMBER_OF = r"(?:number|num|no|nr|n|count|total)_?(?:of_?)?"
# These three match the names of headings, from the surest to the least sure.
_COUNT = re.compile(rf"{_NUMBER_OF}{_PEOPLE}|count_of_{_PERSON}|{_PERSON}_?count")
_LIKELY_COUNT = re.compile(
    r"n|cnt|freq|tally|occurrences|anzahl|häufigkeit|effectifs?|frecuencia|aantal|antal|"
    rf"(?:sum_of_)?counts?(?:_\w+)?|(?:(?:sum|share|percent|percentage)_)?(?:of_)?{_PEOPLE}"
    r"|anzahl_(?:der_)?kunden"
)
_POSSIBLE_COUNT = re.compile(
    rf"0|size|number|num|total|qty|quantity|len|(?:number|no)_of_\w+|\w+_count|{_PEOPLE}_\d+"
)
_POSSIBLE_SHARE = re.compile(r"weights?|proportion|share|percent(?:age)?|pct|probability|prob")

COUNTING_UNIT = re.compile(
    r"|n|#|no\.?|abs\.?|absolute|total|count|number|(?:19|20)\d\d|(?:(?:number|no\.?|#) of )?"
    r"(?:customers?|clients?|people|persons|respondents|responses|quotes|enquiries|inquiries)"
)
"""The units with which a heading such as "Count (customers)" still counts customers."""

_CUSTOMER = re.compile(r"(?:customer|client|respondent)(?:_id|_name)?")
_IDENTIFIER = re.compile(r"(?:\w+_)?(?:id|name|date)")


def find_count(table: Table, ignored: Collection[int]) -> None:
    """Use, refuse or warn of each unused column that looks like a count.

    A heading such as "Number of customers" is used. One such as "n" is refused. One such as "size"
    has other common meanings, so it gets a warning if the rows could be a frequency table's.
    """
    headings = table.sheet.headings
    taken = {*ignored, *table.positions.values()}
    suspects = [
        i for i, heading in enumerate(headings) if i not in taken and suggests_count(heading)
    ]
    columns = {
        i: cells
        for i, cells in zip(suspects, map(table.sheet.cells, suspects), strict=True)
        if _may_count(cells) or ("count" not in table and _COUNT.fullmatch(headings[i].name))
    }
    for position in columns:
        if _COUNT.fullmatch(headings[position].name):
            if "count" not in table:
                table.positions["count"] = position
            elif (columns[position].each(str, str) != table.cells("count").each(str, str)).any():
                both = table.heading("count"), headings[position]
                options = " or ".join(advice({"count": heading.text}) for heading in both)
                raise table.sheet.header_error(
                    f"{show(both[0].text)} and {show(both[1].text)} could both count customers. "
                    f"Choose with {options}. {IN_PYTHON}"
                )
    if "count" in table:
        return
    for position, cells in columns.items():
        if _is_in_doubt(table, position, cells, columns):
            refusal = _refusal(table, headings[position], cells)
            if _is_likely(headings[position]):
                raise refusal
            warnings.warn(f"{refusal} Until then it is left unused.", stacklevel=1)


def why_single_customers(table: Table) -> str:
    """Say why the column in use as a count may describe one customer, or else return ""."""
    name = table.heading("count").name
    if name == "frequency" or _COUNT.fullmatch(name):
        others = _other_columns(table, ())
        names_customers = any(
            _CUSTOMER.fullmatch(table.sheet.headings[i].name) and len(cells.texts) == len(table)
            for i, cells in others.items()
        )
        if names_customers or (name == "frequency" and _rows_repeat(table, others)):
            return "each row seems to be one customer"
    return ""


def is_tally_of_prices(series: Any) -> bool:
    """Say whether a pandas column counts by price, as `groupby("WTP").size()` does."""
    levels = {usual_column(read_heading(str(name))) for name in series.index.names}
    counts = series.name is None or suggests_count(read_heading(str(series.name)))
    return counts and bool(levels & {"price", "reservation_price"})


def _is_likely(heading: Heading) -> bool:
    return any(words.fullmatch(heading.name) for words in (_COUNT, _LIKELY_COUNT))


def suggests_count(heading: Heading) -> bool:
    if _is_likely(heading) or heading.text in ("#", "%"):
        return True
    return any(words.fullmatch(heading.name) for words in (_POSSIBLE_COUNT, _POSSIBLE_SHARE)) and (
        heading.unit == "%" or COUNTING_UNIT.fullmatch(heading.unit) is not None
    )


def _number(text: str) -> float | None:
    amount = read_amount(text.strip("% "))
    if amount is None or amount.currency:
        return None
    return amount.comma if amount.point is None else amount.point


def _may_count(cells: Cells) -> bool:
    """Say whether a column holds numbers, or formulas that have failed to give them."""
    return any(_number(text) is not None or is_failed_formula(text) for text in cells.texts)


def _is_in_doubt(table: Table, position: int, cells: Cells, suspects: Collection[int]) -> bool:
    numbers = cells.each(_number, float)
    if (numbers == 1).all():  # as a count, it would change nothing
        return False
    is_likely = _is_likely(table.sheet.headings[position])
    steps = np.diff(numbers)
    numbers_rows = (numbers[0] in (0, 1) and (steps == 1).all()) if is_likely else (steps > 0).all()
    if numbers_rows and position < min(table.positions.values()):
        return False
    if is_likely:
        return True
    others = _other_columns(table, suspects)
    names_rows = any(
        len(other.texts) == len(table)
        and any(words.fullmatch(table.sheet.headings[i].name) for words in (_CUSTOMER, _IDENTIFIER))
        for i, other in others.items()
    )
    return not names_rows and not _rows_repeat(table, others)


def _other_columns(table: Table, left_out: Collection[int]) -> dict[int, Cells]:
    taken = {*left_out, *table.positions.values()}
    others = [i for i, h in enumerate(table.sheet.headings) if h.text and i not in taken]
    return {i: table.sheet.cells(i) for i in others}


def _rows_repeat(table: Table, others: dict[int, Cells]) -> bool:
    """Say whether the rows repeat, as those of a frequency table do not.

    A frequency table has one row for each price and answer, or one in each group, such as a
    region. A column that differs in every row, such as a quote's number, makes no groups.
    """
    keys = [table.cells(name).codes for name in table.positions if name != "count"]
    keys += [cells.codes for cells in others.values() if len(cells.texts) < len(table)]
    return bool(np.unique(keys, axis=1).shape[1] < len(table))


def _refusal(table: Table, heading: Heading, cells: Cells) -> ModelError:
    if says_share(heading) or any(0 < (_number(text) or 0) < 1 for text in cells.texts):
        doubt = "may hold shares of the customers. If it does, put their numbers in a column count"
    else:
        doubt = f"may count customers. If it does, add {advice({'count': heading.text})}"
    return table.sheet.header_error(
        f"the column {show(heading.text)} {doubt}. If each row is one customer, add "
        f"{ignoring(heading)}. {IN_PYTHON}"
    )


_THOUSANDTHS = re.compile(r"‰|(?:per|pro|pour|por) ?mil(?:le)?\b|(?:per|out of|/) ?1[,.]?000\b")
_WORD = r"(?:not )?[^\W\d_]+"
_DIGIT_FIRST = re.compile(rf"(?<![\d.,])(?P<digit>[01]) ?(?:[=:]|for|means|if) ?(?P<word>{_WORD})")
_WORD_FIRST = re.compile(rf"\b(?P<word>{_WORD}) ?= ?(?P<digit>[01])(?!\d| ?[=:]|/\d)")
# In a title, "19% VAT" and "per 100 kg" say nothing about the unit of a column.
_OTHER_PERCENT = re.compile(r"(?i)\d ?(?:%|per ?cent)|(?:per|/) ?100 ?(?!quotes|customers)[a-z]+")
_ACCEPTANCE = re.compile(r"(?i)\b(?:accept|conversion|won\b|win\b)")


def refuse_other_codes(table: Table) -> None:
    """Refuse shares in thousandths, and 1 and 0 under a legend by which 1 is no."""
    for name in ("accepted", SHARE, "percent", "fraction"):
        if name not in table or not table.has_numbers(name):
            continue
        heading = table.heading(name).text
        if _THOUSANDTHS.search(heading.casefold()):
            raise table.sheet.header_error(
                f"the column {show(heading)} holds thousandths, which are not read. Divide them "
                "by 10, and head the column 'Accepted (%)'."
            )
        # A title may have a number and a word by chance, so it must reverse both digits.
        legends = [title for title in table.sheet.titles if len(_reversed_digits(title)) == 2]
        if legend := heading if _reversed_digits(heading) else next(iter(legends), ""):
            raise table.sheet.header_error(reversed_legend(legend))


def reversed_legend(text: str) -> str:
    """Say why 1 and 0 cannot be read under this heading or title, or return "" if they can."""
    if not _reversed_digits(text):
        return ""
    return (
        f"{show(text)} says that 0 is yes or that 1 is no, but 1 is always read as yes. "
        "Write yes and no in the column."
    )


def refuse_shares_by_title(table: Table) -> None:
    """Refuse numbers accepted that could be the percentages of which a title speaks."""
    title = next(filter(_speaks_of_shares, table.sheet.titles), "")
    amounts = filter(None, map(read_amount, table.cells("accepted").texts))
    if (
        title
        and table.has_numbers("accepted")
        and all((amount.point or amount.comma or 0) <= 100 for amount in amounts)
        and set(table.cells("quotes").texts) != {"100"}  # both readings then agree
    ):
        heading = table.heading("accepted").text
        raise table.sheet.header_error(
            f"by the title {show(title)}, the column {show(heading)} may hold shares. If it does, "
            f"add {advice({'percent': heading})} or {advice({'fraction': heading})}. If it counts "
            f"quotes, add {advice({'accepted': heading})}. {IN_PYTHON}"
        )


def _speaks_of_shares(title: str) -> bool:
    words = read_heading(_OTHER_PERCENT.sub(" ", title))
    if says_percent(words) or "‰" in title:
        return True
    return says_share(words) and _ACCEPTANCE.search(title) is not None


def _reversed_digits(text: str) -> set[str]:
    """Find the digits to which a legend, such as "0=yes 1=no", gives the other's meaning."""
    text = text.casefold()
    return {
        match["digit"]
        for pattern in (_DIGIT_FIRST, _WORD_FIRST)
        for match in pattern.finditer(text)
        if _meaning(match["word"]) is (match["digit"] == "0")
    }


def _meaning(word: str) -> bool | None:
    column = usual_column(read_heading(word))
    return column == "accepted" if column in ("accepted", "refused") else read_answer(word)
