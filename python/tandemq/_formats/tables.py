"""The reader of delimited tables. Use it inside `reading`, which names the file in errors."""

from __future__ import annotations

import csv
import io
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.checks import MAX_COUNT, show
from .._base.errors import ModelError
from .numbers import NumberError, read_amount, read_numbers
from .text import PathLike, read_text

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_TITLE_LINES = 100
MAX_COLUMNS = 16_384

_MAX_HEADER_LENGTH = 1_000_000
_DELIMITERS = ",;\t|"
_ONE_COLUMN = "\0"  # a delimiter that no decoded text holds
_BLOCK = 512  # rows at a time: few enough to stay in cache
# A spreadsheet saves TRUE and FALSE in its own language.
_YES = "yes y true t accepted won ja oui si sí sì sim wahr vrai verdadero vero verdadeiro waar"
_NO = "no n false f refused rejected declined lost nein nee non não falsch faux falso onwaar"
_FLAGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def column_name(cell: str) -> str:
    """A header in its plain form: " Jobs 1 " is jobs_1, and "Price (EUR)" and "Price EUR" price."""
    without_unit = re.split(r"[(\[]", cell, maxsplit=1)[0]
    words = re.findall(r"[^\W\d_]+|\d+", without_unit.casefold())
    if len(words) > 1 and words[-1].isalpha() and read_amount(f"1 {words[-1]}"):
        del words[-2 if words[-2] == "in" else -1 :]
    return "_".join(words)


class Table:
    """The known columns of a file. Rows count from 0 and leave out empty ones.

    `columns` lists the plain names to look for, or maps each accepted header to its column's
    name. The header is the line that has most of them; any lines above it are titles. Other
    columns are listed in `header` but not read.
    """

    def __init__(self, path: PathLike, columns: Collection[str] | Mapping[str, str]) -> None:
        known = dict(columns) if isinstance(columns, Mapping) else {name: name for name in columns}
        text = read_text(path, MAX_BYTES)
        self.header_line, self._delimiter, cells = _find_header(text, known)
        header_text = text[:_MAX_HEADER_LENGTH].split("\n")[self.header_line - 1]
        self._header_cells = header_text.count(",") + 1  # the empty ones at its end too
        if '" ' in text:  # strict parsing allows no space after a closing quote
            text = re.sub(rf'" ++(?=[{self._delimiter}\n]|$)', '"', text)
        self._data = text.encode()  # a StringIO would take four bytes a character
        del text
        self.header = [known.get(name, name) for name in map(column_name, cells)]
        self._positions: dict[str, int] = {}
        for position, name in enumerate(self.header):
            if name in known.values() and self._positions.setdefault(name, position) != position:
                raise ModelError(f"line {self.header_line}: two columns are both {name}")
        self._rows = 0
        # Each column is kept as its distinct texts and a code a row, so each is parsed once.
        self._texts: dict[str, list[str]] = {}
        self._codes: dict[str, NDArray[np.int32]] = {}
        self._read_rows()

    def __len__(self) -> int:
        return self._rows

    def __contains__(self, name: str) -> bool:
        return name in self._positions

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self]:
            raise ModelError(f"line {self.header_line}: the header lacks {', '.join(missing)}")

    def line(self, row: int) -> int:
        """The line of the file on which a row ends. Slow: it is meant for messages."""
        reader = self._reader()
        next(islice(_filled(reader), row, None))
        return int(reader.line_num) + self.header_line

    def error(self, row: int, cause: str) -> ModelError:
        return ModelError(f"line {self.line(row)}: {cause}")

    def texts(self, name: str) -> list[str]:
        self.require(name)
        texts = self._texts[name]
        return [texts[code] for code in self._codes[name].tolist()]

    def find(self, pattern: str) -> tuple[int, str] | None:
        """The first row with a cell, in any column, that matches in lower case; and that cell."""
        if re.search(pattern.encode(), self._data.lower()):
            match = re.compile(pattern).fullmatch
            for row, cells in enumerate(_filled(self._reader())):
                for cell in cells:
                    if match(cell.strip().lower()):
                        return row, cell.strip()
        return None

    def numbers(
        self, name: str, *, blanks: Collection[str] = (), whole: bool = False
    ) -> NDArray[np.float64]:
        """A column of finite numbers, with NaN for cells that are among `blanks` in lower case."""
        self.require(name)
        texts = self._texts[name]
        filled = [code for code, text in enumerate(texts) if text.lower() not in blanks]
        values = np.full(len(texts), np.nan)
        try:
            values[filled] = read_numbers(
                [texts[code] for code in filled],
                points_expected=self._delimiter in (",", _ONE_COLUMN),
                whole=whole,
            )
        except NumberError as error:
            raise self._cell_error(name, filled[error.index], str(error)) from None
        return values[self._codes[name]]

    def counts(self, name: str) -> NDArray[np.int64]:
        """A column of whole numbers, none negative."""
        values = self.numbers(name, whole=True)
        bad = (values < 0) | (values >= MAX_COUNT) | (values != np.floor(values))
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, f"{name} must be a whole number from 0 up, not {values[row]:g}")
        return values.astype(np.int64)

    def flags(self, name: str) -> NDArray[np.bool_]:
        """A column of yes/no, true/false or 1/0."""
        self.require(name)
        values = []
        for code, text in enumerate(self._texts[name]):
            flag = _FLAGS.get(text.lower())
            if flag is None and re.fullmatch(r"[01]([.,]0{1,2})?", text):
                flag = text[0] == "1"
            if flag is None:
                raise self._cell_error(name, code, f"{show(text)} is not yes/no, true/false or 1/0")
            values.append(flag)
        return np.array(values, dtype=np.bool_)[self._codes[name]]

    def _cell_error(self, name: str, code: int, cause: str) -> ModelError:
        row = int((self._codes[name] == code).argmax())
        return self.error(row, f"{name} {cause if self._texts[name][code] else 'is empty'}")

    def _reader(self) -> Any:
        text = io.TextIOWrapper(io.BytesIO(self._data), encoding="utf-8", newline="\n")
        lines = islice(text, self.header_line, None)
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)

    def _read_rows(self) -> None:
        width = len(self.header)
        coders = {name: defaultdict[str, int](count().__next__) for name in self._positions}
        blocks: dict[str, list[NDArray[np.int32]]] = {name: [] for name in coders}
        rows = _filled(self._reader())
        quoted = b'"' in self._data
        try:
            while block := list(islice(rows, _BLOCK)):
                if set(map(len, block)) != {width}:
                    block = [self._fit(row, self._rows + i) for i, row in enumerate(block)]
                if quoted and "\n" in "".join(map("".join, block)):
                    self._refuse_swallowed_rows(block)
                columns = list(zip(*block, strict=True))
                for name, position in self._positions.items():
                    codes = map(coders[name].__getitem__, columns[position])
                    blocks[name].append(np.fromiter(codes, np.int32, len(block)))
                self._rows += len(block)
                if self._rows > MAX_ROWS:
                    raise ModelError(f"the table has more than the limit of {MAX_ROWS:,} rows")
        except csv.Error:
            raise self._syntax_error() from None
        if not self._rows:
            raise ModelError(f"line {self.header_line}: there are no rows under the header")
        for name, coder in coders.items():
            self._texts[name] = [_trim(text) for text in coder]
            self._codes[name] = np.concatenate(blocks[name])

    def _fit(self, cells: list[str], row: int) -> list[str]:
        """Spreadsheets add and drop empty cells at the end of a row."""
        width = len(self.header)
        if "".join(cells[width:]).strip() or self._has_split_number(cells):
            hint = " Is a decimal comma splitting a number?" if self._delimiter == "," else ""
            raise self.error(row, f"the row has more cells than the header's {width}.{hint}")
        return cells[:width] + [""] * (width - len(cells))

    def _has_split_number(self, cells: list[str]) -> bool:
        """As in 450,5 before an empty last column: all that is left over is an empty cell."""
        if self._delimiter != "," or len(cells) <= self._header_cells:
            return False
        read = self._positions.values()
        ends = (i for i in read if i + 1 < len(self.header) and i + 1 not in read)
        return any(re.fullmatch(r"\d+,\d\d?", ",".join(cells[i : i + 2])) for i in ends)

    def _refuse_swallowed_rows(self, block: list[list[str]]) -> None:
        """Two stray quotes make one valid cell of all the rows between them."""
        for row, cells in enumerate(block, self._rows):
            lines = self._delimiter.join(cells).split("\n")
            if sum(map(self._could_be_row, lines)) > 1:
                start = self.line(row) - len(lines) + 1
                raise ModelError(
                    f"line {start}: a quote opens a cell that takes in the rows down to line "
                    f"{self.line(row)}. Remove the quote, or close it."
                )

    def _could_be_row(self, line: str) -> bool:
        cells = line.split(self._delimiter)
        return len(cells) == len(self.header) and _are_values(cells, self._positions.values())

    def _syntax_error(self) -> ModelError:
        """Names the line on which the bad row starts: an open quote is noticed much later."""
        reader, line, cause = self._reader(), self.header_line + 1, ""
        try:
            for _ in reader:
                line = self.header_line + reader.line_num + 1
        except csv.Error as error:
            cause = str(error)
        return ModelError(f"line {line}: a quote is left open or a cell is malformed ({cause})")


def _trim(text: str) -> str:
    return text.replace("\u200b", "").replace("\ufeff", "").strip()


def _are_values(cells: list[str], positions: Iterable[int]) -> bool:
    """Whether the cells at these positions hold numbers and answers, one of them a number."""
    others = [text for i in positions if (text := _trim(cells[i])).lower() not in _FLAGS]
    return bool(others) and all(map(read_amount, others))


def _filled(rows: Iterator[list[str]]) -> Iterator[list[str]]:
    return (row for row in rows if "".join(row).strip())


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def _find_header(text: str, known: Mapping[str, str]) -> tuple[int, str, list[str]]:
    """The header's line number, the delimiter, and the header's cells."""
    lines = text[:_MAX_HEADER_LENGTH].split("\n")[: MAX_TITLE_LINES + 1]
    best, found = 0, None
    for number, line in enumerate(lines, 1):
        outside_units = re.sub(r"\([^()]*+\)", "", line)
        for delimiter in [d for d in _DELIMITERS if d in outside_units] or [_ONE_COLUMN]:
            cells = _split(line, delimiter)
            if len(cells) > MAX_COLUMNS:
                raise ModelError(f"line {number}: more than the limit of {MAX_COLUMNS:,} columns")
            score = len({known[name] for name in map(column_name, cells) if name in known})
            # A title may be the very name of the one column that is needed.
            follows_title = score == best == 1 and found is not None and found[0] < number
            if score > best or (follows_title and not any(map(read_amount, map(_trim, cells)))):
                best, found = score, (number, delimiter, cells)
        # Once numbers follow a header, later lines are data even if they look like another.
        if (
            found
            and number > found[0]
            and any(map(read_amount, _split(line, found[1])))
            and (len(found[2]) > 1 or not any(d in line for d in _DELIMITERS[1:]))
        ):
            break
    if found is None:
        wanted = ", ".join(dict.fromkeys(known.values()))
        raise ModelError(
            f"no header in the first {MAX_TITLE_LINES + 1} lines names the columns ({wanted}). "
            f"The file begins {show(text[:200].strip().splitlines()[:1])[1:-1]}."
        )
    number, delimiter, header = found
    read = [i for i, name in enumerate(map(column_name, header)) if name in known]
    for above, line in enumerate(lines[: number - 1], 1):
        cells = _split(line, delimiter)
        numeric = sum(read_amount(cell.strip()) is not None for cell in cells)
        if len(cells) == len(header) and (
            2 * numeric > len(cells) or (len(read) > 1 and _are_values(cells, read))
        ):
            raise ModelError(f"line {above}: this looks like data, but is above the header")
    return found
