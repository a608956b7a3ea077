"""Read the columns of a sheet as numbers, counts, percentages or answers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import MAX_COUNT, show
from ..._base.errors import ModelError
from .headers import Heading
from .numbers import (
    AmbiguousNumberError,
    NumberError,
    is_value,
    read_amount,
    read_answer,
    read_numbers,
)
from .sheets import Cells, Sheet, show_row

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
        if not len(sheet):
            raise sheet.header_error("there are no rows under the header")
        self.sheet, self.positions = sheet, dict(positions)
        self._mark, self._mark_of_counts, self._has_words = mark, "", has_words

    def __len__(self) -> int:
        return len(self.sheet)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    def column(self, name: str) -> Any:
        return self.sheet.column(self.positions[name])

    def cells(self, name: str) -> Cells:
        return self.sheet.cells(self.positions[name])

    def heading(self, name: str) -> Heading:
        return self.sheet.headings[self.positions[name]]

    def text(self, name: str, row: int) -> str:
        return self.sheet.row(row)[self.positions[name]]

    def shown(self, name: str, row: int) -> str:
        return show(self.text(name, row))

    def refusal(self, name: str, row: int, cause: str) -> ModelError:
        """Return an error that quotes a cell, and goes on with `cause`."""
        return self.sheet.error(row, f"{name} {self.shown(name, row)} {cause}")

    def rename(self, name: str, new_name: str) -> None:
        self.positions[new_name] = self.positions.pop(name)

    def has_numbers(self, name: str) -> bool:
        """Say whether any of a column's cells is a number or a percentage."""
        cells = self.cells(name)
        return bool(cells.typed) or any(read_amount(_PERCENT_SIGN.sub("", t)) for t in cells.texts)

    def has_percent_signs(self, name: str) -> bool:
        return any(map(_PERCENT_SIGN.search, self.cells(name).texts))

    def numbers(
        self, name: str, *, blanks: Collection[str] = (), skipped: NDArray[np.bool_] | None = None
    ) -> NDArray[np.float64]:
        """Read finite numbers, with NaN for `blanks`, in lower case, and for `skipped` rows."""
        values = self._plain_numbers(name)
        if values is not None and (np.isfinite(values) | np.isnan(values) & ("" in blanks)).all():
            return values
        return self._numbers(name, self.cells(name), blanks, skipped=skipped)

    def counts(self, name: str, *, blank: int | None = None, advice: str = "") -> NDArray[np.int64]:
        """Read whole numbers, none negative.

        A count such as 1.500 shows the file's decimal mark, so read counts before other numbers.
        An empty cell is `blank`, if that is given. `advice` ends the message about a bad cell.
        """
        cells = self.cells(name)
        amounts = [(code, amount) for code, amount in enumerate(cells.amounts) if amount]
        for code, amount in amounts:
            if amount.currency:
                cause = f"{show(cells.texts[code])} is money, and not a count"
                raise self.cell_error(name, cells.first_row(code), cause)
        values = self._numbers(name, cells, () if blank is None else ("",), True, advice)
        if blank is not None:
            values[np.isnan(values)] = blank
        if (bad := (values < 0) | (values >= MAX_COUNT) | (values != np.floor(values))).any():
            row = int(bad.argmax())
            cause = f"{name} must be a whole number from 0 up, not {values[row]:g}"
            raise self.sheet.error(row, f"{cause}. {advice}" if advice else cause)
        for code, amount in amounts:
            if amount.point != amount.comma:
                self._mark_of_counts = "." if values[cells.first_row(code)] == amount.point else ","
                break
        return values.astype(np.int64)

    def shares(self, name: str) -> NDArray[np.float64]:
        """Read percentages or fractions as they are written: 80% is 80.

        If one cell has a percent sign, all but those of 0 must have it.
        """
        cells = self.cells(name)
        texts = [_PERCENT_SIGN.sub("", text) for text in cells.texts]
        # No share reaches a thousand, so any separator is the decimal mark.
        mark = "," if any("," in text for text in texts) else "."
        values = self._numbers(name, Cells(texts, cells.codes, cells.typed), (), mark=mark)
        for code, text in enumerate(cells.texts if texts != cells.texts else ()):
            if text == texts[code] and read_answer(text) is not False:
                cause = f"{show(text)} has no percent sign, though other rows have one"
                raise self.cell_error(name, cells.first_row(code), cause)
        return values

    def cell_error(self, name: str, row: int, cause: str) -> ModelError:
        """Return an error about a cell, or about its row if that is a note or a second header."""
        cells = self.sheet.row(row)
        read = [cells[position] for position in self.positions.values()]
        is_header = read == [self.heading(other).text for other in self.positions]
        words = sum(bool(cell) and not is_value(cell) for cell in read)
        is_note = words > 1 or (len(read) > 1 and not any(map(is_value, read)))
        if is_header or (is_note and not self._has_words):
            return self.sheet.stray_row(row, cells)
        if not cells[self.positions[name]]:
            cause = f"is empty, in the row {show_row(cells)}"
        return self.sheet.error(row, f"{name} {cause}")

    def _plain_numbers(self, name: str) -> NDArray[np.float64] | None:
        """Convert a whole column at once, if its cells are typed or leave no doubt of the mark."""
        column = self.column(name)
        if column.dtype.kind in "iuf":
            is_plain = column.dtype != np.float32 and not self.sheet.units(self.positions[name])
        elif column.dtype != "string" or self._mark == ",":
            is_plain = False
        else:
            texts = column.dropna().str
            is_plain = texts.fullmatch(r"-?[0-9]{1,99}(?:\.[0-9]{1,99})?").all() and (
                not texts.contains(".", regex=False).any()
                or texts.contains(r"\.(?:[0-9]{1,2}|[0-9]{4,})$|^-?(?:0|[0-9]{4,})\.").any()
            )
        return np.array(column.to_numpy(np.float64, na_value=np.nan)) if is_plain else None

    def _numbers(
        self,
        name: str,
        cells: Cells,
        blanks: Collection[str],
        whole: bool = False,
        advice: str = "",
        mark: str = "",
        skipped: NDArray[np.bool_] | None = None,
    ) -> NDArray[np.float64]:
        used = range(len(cells.texts)) if skipped is None else np.unique(cells.codes[~skipped])
        filled = [code for code in used if cells.texts[code].lower() not in blanks]
        nearby_mark = self._mark_of_format(cells) if whole else self._mark_of_counts
        if any((amount.point or 0) % 1 for amount in cells.typed.values()):
            nearby_mark = "."
        values = np.full(len(cells.texts), np.nan)
        try:
            values[filled] = read_numbers(
                [cells.texts[code] for code in filled],
                [cells.amounts[code] for code in filled],
                mark=mark or self._mark,
                nearby_mark=nearby_mark,
                usual_mark=self.sheet.usual_mark,
                whole=whole,
                unit=self.heading(name).unit,
            )
        except NumberError as error:
            if isinstance(error, AmbiguousNumberError):
                advice = (
                    "Give the decimal mark, with --decimal point or --decimal comma "
                    "(the option decimal in Python or a model file)."
                )
            rows = (cells.codes == filled[error.index]) & (True if skipped is None else ~skipped)
            cause = f"{error}. {advice}" if advice else str(error)
            raise self.cell_error(name, int(rows.argmax()), cause) from None
        return values[cells.codes]

    def _mark_of_format(self, cells: Cells) -> str:
        """Return the decimal mark of counts like 1,000, if other cells have three decimals."""
        marks = {m[1] if (m := _ROUND_THOUSAND.fullmatch(t)) else "" for t in cells.texts if t}
        if len(marks) != 1 or not (mark := marks.pop()):
            return ""
        texts = (text for name in self.positions for text in self.cells(name).texts)
        shown = (match[1] for match in map(_THREE_DECIMALS.fullmatch, texts) if match)
        return mark if mark in shown else ""
