"""The rows of a CSV file."""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.errors import ModelError
from ..._base.progress import report_stage
from .headers import (
    DELIMITERS,
    MAX_COLUMNS,
    ONE_COLUMN,
    Recogniser,
    find_header,
    implied_header,
    too_many_columns,
)
from .numbers import read_amount
from .sheets import Cells, Sheet
from .words import is_value, trim

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000

_BLOCK = 512  # rows at a time: few enough to stay in cache
_TAIL_BYTES = 10_000  # enough for the last few lines
_BLANK = b",;\t| \n"
_SPLIT_NUMBER = re.compile(r"\d+,\d\d?|\D?\d{1,3},\d{3}(?:\.\d+)?")
# A spreadsheet separates cells by semicolons where the comma is the decimal mark.
_USUAL_MARKS = {",": ".", ONE_COLUMN: ".", ";": ","}


class CsvSheet(Sheet):
    """Delimited text, whose header is the line with most headings that are wanted.

    If `bare_column` is given, the file may also be one number a line, and that is then its heading.
    `mark` is the decimal mark, if the user has given it.
    """

    _delimiters = DELIMITERS
    _where = "line"

    def __init__(
        self, text: str, recognise: Recogniser, *, bare_column: str = "", mark: str = ""
    ) -> None:
        bare = implied_header(text, bare_column, mark) if bare_column else None
        self._header = bare or find_header(text, recognise, self._delimiters)
        self.headings = self._header.headings
        self.header_place = f"{self._where} {max(self._header.line, 1)}"
        self.titles = self._header.titles
        self.delimiter = self._header.delimiter
        self.usual_mark = _USUAL_MARKS.get(self.delimiter, "")
        self._check_limits(text)
        if '" ' in text:  # strict parsing allows no space after a closing quote
            text = re.sub(rf'" ++(?=[{self.delimiter}\n]|$)', '"', text)
        self._data = text.encode()  # a StringIO would take four bytes a character
        self._last: list[str] = []

    def read(self, positions: Collection[int]) -> dict[int, Cells]:
        code_tables = {position: defaultdict[str, int](count().__next__) for position in positions}
        blocks: dict[int, list[NDArray[np.int32]]] = {position: [] for position in positions}
        rows, done = _filled(self._reader()), 0
        quoted, lines = b'"' in self._data, self._data.count(b"\n") + 1
        try:
            while block := list(islice(rows, _BLOCK)):
                self._last = block[-1]
                if set(map(len, block)) != {len(self.headings)}:
                    for row, cells in enumerate(block, done):
                        self._refuse_extra_cells(row, cells, positions)
                    block = list(map(self._fit, block))
                if quoted and "\n" in "".join(map("".join, block)):
                    for row, cells in enumerate(block, done):
                        self._refuse_rows_within_cell(row, cells, positions)
                columns = list(zip(*block, strict=True))
                for position, code_table in code_tables.items():
                    codes = map(code_table.__getitem__, columns[position])
                    blocks[position].append(np.fromiter(codes, np.int32, len(block)))
                done += len(block)
                report_stage(f"reading row {done:,}", done / lines)
        except csv.Error:
            raise self._syntax_error() from None
        if not done:
            raise self.header_error("there are no rows under the header")
        return {
            position: Cells(list(map(trim, code_table)), np.concatenate(blocks[position]))
            for position, code_table in code_tables.items()
        }

    def rows(self) -> Iterator[list[str]]:
        try:
            yield from map(self._fit, _filled(self._reader()))
        except csv.Error:
            raise self._syntax_error() from None

    def last_row(self) -> list[str]:
        return self._fit(self._last)

    def place(self, row: int) -> str:
        return f"{self._where} {self._line(row)}"

    def last_row_is_set_apart(self) -> bool:
        lines = self._data[-_TAIL_BYTES:].rstrip(_BLANK).split(b"\n")
        filled = [number for number, line in enumerate(lines) if line.strip(_BLANK)]
        return len(filled) > 2 and filled[-1] - filled[-2] > filled[-2] - filled[-3]

    def may_hold(self, pattern: str) -> bool:
        return re.search(pattern.encode(), self._data.lower()) is not None

    def ends_within_row(self) -> bool:
        return len(self._last) < len(self.headings) and not self._data.endswith(b"\n")

    def _check_limits(self, text: str) -> None:
        """Refuse too many rows or columns before parsing, which is slow and takes memory."""
        if text.count("\n", 0, len(text) - 1) + 1 - self._header.line > MAX_ROWS:
            raise ModelError(f"the table has more than the limit of {MAX_ROWS:,} rows")
        cell = rf'(?:[^"\n{self.delimiter}]++|"[^"\n]*+"|")*+'
        too_wide = re.compile(rf"(?:{cell}[{self.delimiter}]){{{MAX_COLUMNS}}}")
        start = 0
        while start + MAX_COLUMNS <= len(text):
            end = text.rfind("\n", start, start + MAX_COLUMNS)
            if end < 0:  # the line that begins at `start` is long enough to be too wide
                end = text.find("\n", start)
                end = len(text) if end < 0 else end
                if too_wide.match(text, start):
                    raise too_many_columns(text.count("\n", 0, start) + 1)
            start = end + 1

    def _reader(self) -> Any:
        text = io.TextIOWrapper(io.BytesIO(self._data), encoding="utf-8", newline="\n")
        lines = islice(text, self._header.line, None)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)

    def _line(self, row: int) -> int:
        """The line of the file on which a row ends."""
        reader = self._reader()
        next(islice(_filled(reader), row, None))
        return int(reader.line_num) + self._header.line

    def _fit(self, cells: list[str]) -> list[str]:
        """Spreadsheets add and drop empty cells at the end of a row."""
        width = len(self.headings)
        return cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))

    def _refuse_extra_cells(self, row: int, cells: list[str], positions: Collection[int]) -> None:
        width = len(self.headings)
        if len(cells) <= width:
            return
        extra = next(filter(None, map(trim, cells[width:])), "")
        # A spreadsheet gives a column of notes with no heading an empty cell in the header.
        is_note = len(cells) <= self._header.cells and not (
            self.delimiter == "," and is_value(extra)
        )
        may_be_shifted = bool(extra) or len(cells) > self._header.cells
        if (extra and not is_note) or (may_be_shifted and self._has_split_number(cells, positions)):
            if not any(is_value(trim(cell)) for cell in cells):
                raise self.stray_row(row, cells)
            cause = f"the row has more cells than the header's {width}."
            if self.delimiter == ",":
                cause += (
                    " Is a decimal comma splitting a number, or a thousands separator? "
                    "Put such a number in quotes."
                )
            raise self.error(row, cause)

    def _has_split_number(self, cells: list[str], positions: Collection[int]) -> bool:
        """Whether a cell in use and the unused one after it look like one number, such as 450,5."""
        if self.delimiter != ",":
            return False
        ends = (i for i in positions if i + 1 < len(self.headings) and i + 1 not in positions)
        return any(_SPLIT_NUMBER.fullmatch(",".join(cells[i : i + 2])) for i in ends)

    def _refuse_rows_within_cell(
        self, row: int, cells: list[str], positions: Collection[int]
    ) -> None:
        """Two stray quotes make one valid cell of all the rows between them."""
        lines = [line.split(self.delimiter) for line in self.delimiter.join(cells).split("\n")]
        whole = (line for line in lines if len(line) == len(self.headings))
        if sum(any(read_amount(trim(line[i])) for i in positions) for line in whole) > 1:
            end = self._line(row)
            raise ModelError(
                f"line {end - len(lines) + 1}: a quote opens a cell that takes in the rows down to "
                f"line {end}. Remove the quote, or close it."
            )

    def _syntax_error(self) -> ModelError:
        """Names the line on which the bad row starts: an open quote is noticed much later."""
        reader, line, cause = self._reader(), self._header.line + 1, ""
        try:
            for _ in reader:
                line = self._header.line + reader.line_num + 1
        except csv.Error as error:
            cause = str(error)
        return ModelError(f"line {line}: a quote is left open or a cell is malformed ({cause})")


def _filled(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    return (row for row in rows if "".join(row).strip())
