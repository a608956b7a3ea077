"""What each column of demand data means: by its heading, or because the user has said so."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence

from ..._base import checks
from ..._base.errors import ModelError
from ..tables.headers import Heading, read_heading, show_header
from ..tables.numbers import ANSWER_PAIRS, read_amount, read_answer
from ..tables.sheets import Sheet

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


def advice(columns: Mapping[str, str]) -> str:
    """The options that name these columns, as they are typed."""
    return " ".join(f"--column {shlex.quote(f'{name}={text}')}" for name, text in columns.items())


def ignoring(heading: Heading) -> str:
    return f"--ignore {shlex.quote(heading.text)}"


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
        """For finding the header. Counts and currencies are left out, as titles often name them."""
        if heading.text and heading.name in self._named_headings:
            return self._named_headings[heading.name]
        column = "accepted" if heading.name in self._for_answers else usual_column(heading)
        return None if column in ("count", "currency", "refused") else column

    def find(self, sheet: Sheet) -> dict[str, int]:
        """The position of each column that the header shows may be of use."""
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
        positions = {}
        for column in _needed(sheet, found):
            if len(found[column]) > 1:
                raise _two_columns(sheet, column, found[column])
            positions[column] = found[column][0]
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
    if not isinstance(columns, Mapping):
        raise ModelError(
            f"columns must be a table such as {{price = 'Rate'}}, not {checks.show(columns)}"
        )
    checks.keys("columns", columns, (), COLUMNS)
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
    """Of the columns found, those that this kind of data has."""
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
    """The options to add, with the headings whose first rows fit them."""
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


def _two_columns(sheet: Sheet, column: str, positions: list[int]) -> ModelError:
    first, second = (sheet.headings[position] for position in positions[:2])
    cause = f"two columns are both {column}: {checks.show(first.text)}"
    if first.text == second.text:
        return sheet.header_error(f"{cause} is there twice. Rename one.")
    name = "accepted" if column == SHARE else column
    choices = " or ".join(advice({name: heading.text}) for heading in (first, second))
    return sheet.header_error(
        f"{cause} and {checks.show(second.text)}. Choose with {choices}. {IN_PYTHON}"
    )
