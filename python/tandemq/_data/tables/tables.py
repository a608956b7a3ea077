"""The columns of a sheet as numbers, counts, percentages or answers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import MAX_COUNT, show
from ..._base.errors import ModelError
from .headers import Heading
from .numbers import AmbiguousNumberError, NumberError, read_amount, read_numbers
from .sheets import Cells, Sheet, show_row
from .words import is_value, read_answer

_PERCENT_SIGN = re.compile(r"^[%\uff05]\s?|\s?[%\uff05]$")
_ROUND_THOUSAND = re.compile(r"[0-9]{1,3}([.,])000")
_THREE_DECIMALS = re.compile(r"-?(?:0|[0-9]{4,})([.,])[0-9]{3}")  # and surely no thousands


class Table:
    """Some columns of a sheet, each under the name that its reader and the messages use.

    Args:
        sheet: The source of the rows.
        positions: Each column's name, and its position in the sheet.
        mark: The decimal mark, if the user has given it.
        has_words: Whether some columns hold names or dates, so that a row of words is not a note.
    """

    def __init__(
        self, sheet: Sheet, positions: Mapping[str, int], mark: str = "", *, has_words: bool = False
    ) -> None:
        self._has_words = has_words
        self.sheet = sheet
        self.positions = dict(positions)
        self._mark = mark
        self._mark_of_counts = ""
        cells = sheet.read(set(positions.values()))
        self._cells = {name: cells[position] for name, position in positions.items()}

    def __len__(self) -> int:
        return len(next(iter(self._cells.values())).codes)

    def __contains__(self, name: str) -> bool:
        return name in self._cells

    def cells(self, name: str) -> Cells:
        return self._cells[name]

    def heading(self, name: str) -> Heading:
        return self.sheet.headings[self.positions[name]]

    def add(self, name: str, position: int) -> None:
        """Take in a column that has turned out to be of use."""
        self.positions[name] = position
        self._cells[name] = self.sheet.read([position])[position]

    def drop(self, name: str) -> None:
        """Forget a column that has turned out to be of no use."""
        del self.positions[name], self._cells[name]

    def rename(self, name: str, new_name: str) -> None:
        self.positions[new_name] = self.positions.pop(name)
        self._cells[new_name] = self._cells.pop(name)

    def pass_over(self, name: str, rows: NDArray[np.bool_]) -> None:
        """Give these rows another row's cell, so that whatever they hold is no fault."""
        cells = self._cells[name]
        codes = np.where(rows, cells.codes[rows.argmin()], cells.codes)
        used, codes = np.unique(codes, return_inverse=True)
        texts = [cells.texts[code] for code in used]
        self._cells[name] = Cells(texts, codes.astype(np.int32), cells.mark)

    def has_numbers(self, name: str) -> bool:
        """Whether any of a column's cells is a number or a percentage."""
        return any(read_amount(_PERCENT_SIGN.sub("", text)) for text in self._cells[name].texts)

    def has_percent_signs(self, name: str) -> bool:
        return any(map(_PERCENT_SIGN.search, self._cells[name].texts))

    def numbers(self, name: str, *, blanks: Collection[str] = ()) -> NDArray[np.float64]:
        """A column of finite numbers, with NaN for cells that are among `blanks` in lower case."""
        return self._numbers(name, self._cells[name], blanks)

    def counts(self, name: str, *, blank: int | None = None, advice: str = "") -> NDArray[np.int64]:
        """A column of whole numbers, none negative.

        A count such as 1.500 shows the file's decimal mark, so read counts before other numbers.
        An empty cell is `blank`, if that is given. `advice` ends the message about a bad cell.
        """
        cells = self._cells[name]
        for code, text in enumerate(cells.texts):
            if not text.isdigit() and (amount := read_amount(text)) and amount.currency:
                raise self.cell_error(name, code, f"{show(text)} is money, and not a count")
        blanks = () if blank is None else ("",)
        values = self._numbers(name, cells, blanks, whole=True, advice=advice)
        if blank is not None:
            values[np.isnan(values)] = blank
        bad = (values < 0) | (values >= MAX_COUNT) | (values != np.floor(values))
        if bad.any():
            row = int(bad.argmax())
            cause = f"{name} must be a whole number from 0 up, not {values[row]:g}"
            raise self.sheet.error(row, f"{cause}. {advice}" if advice else cause)
        for code, text in enumerate(cells.texts):
            if (
                not text.isdigit()
                and (amount := read_amount(text))
                and amount.point != amount.comma
            ):
                self._mark_of_counts = "." if values[cells.first_row(code)] == amount.point else ","
                break
        return values.astype(np.int64)

    def shares(self, name: str) -> NDArray[np.float64]:
        """A column of percentages or fractions, as written: 80% is 80.

        If one cell has a percent sign, all but those of 0 must have it.
        """
        cells = self._cells[name]
        texts = [_PERCENT_SIGN.sub("", text) for text in cells.texts]
        # No share reaches a thousand, so any separator is the decimal mark.
        mark = "," if any("," in text for text in texts) else "."
        values = self._numbers(name, Cells(texts, cells.codes, mark), ())
        if texts != cells.texts:
            for code, text in enumerate(cells.texts):
                if text == texts[code] and read_answer(text) is not False:
                    cause = f"{show(text)} has no percent sign, though other rows have one"
                    raise self.cell_error(name, code, cause)
        return values

    def _numbers(
        self,
        name: str,
        cells: Cells,
        blanks: Collection[str],
        *,
        whole: bool = False,
        advice: str = "",
    ) -> NDArray[np.float64]:
        filled = [code for code, text in enumerate(cells.texts) if text.lower() not in blanks]
        values = np.full(len(cells.texts), np.nan)
        try:
            values[filled] = read_numbers(
                [cells.texts[code] for code in filled],
                mark=cells.mark or self._mark,
                nearby_mark=self._mark_of_format(cells) if whole else self._mark_of_counts,
                usual_mark=self.sheet.usual_mark,
                whole=whole,
                unit=self.heading(name).unit,
            )
        except NumberError as error:
            cause = str(error)
            if isinstance(error, AmbiguousNumberError):
                cause += (
                    ". Give the decimal mark, with --decimal point or --decimal comma "
                    "(the option decimal in Python or a model file)."
                )
            elif advice:
                cause += f". {advice}"
            raise self.cell_error(name, filled[error.index], cause) from None
        return values[cells.codes]

    def _mark_of_format(self, cells: Cells) -> str:
        """The decimal mark of counts like 1,000, if other cells show a format of three decimals."""
        marks = {m[1] if (m := _ROUND_THOUSAND.fullmatch(t)) else "" for t in cells.texts if t}
        if len(marks) != 1 or not (mark := marks.pop()):
            return ""
        texts = (text for column in self._cells.values() for text in column.texts)
        shown = (match[1] for match in map(_THREE_DECIMALS.fullmatch, texts) if match)
        return mark if mark in shown else ""

    def cell_error(self, name: str, code: int, cause: str) -> ModelError:
        """An error about the cell, or about its whole row if that is a note or a second header."""
        row = self._cells[name].first_row(code)
        text = self._cells[name].texts[code]
        whole_row = next(islice(self.sheet.rows(), row, None))
        read = [cells.texts[cells.codes[row]] for cells in self._cells.values()]
        is_header = read == [self.heading(other).text for other in self._cells]
        words = sum(bool(cell) and not is_value(cell) for cell in read)
        is_note = words > 1 or (len(read) > 1 and not any(map(is_value, read)))
        if is_header or (is_note and not self._has_words):
            return self.sheet.stray_row(row, whole_row)
        if not text:
            cause = f"is empty, in the row {show_row(whole_row)}"
        return self.sheet.error(row, f"{name} {cause}")
