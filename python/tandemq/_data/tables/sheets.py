"""Read typed columns under their headings, from text, a workbook, Parquet or a DataFrame.

pandas is imported inside functions, since a model that refers to no table must not wait for it.
"""

from __future__ import annotations

import csv
import datetime
import io
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.files import OLE, ZIP, decode, read_bytes, reading
from ..._base.progress import report_stage, showing_stages
from .headers import (
    HEAD_ROWS,
    MAX_COLUMNS,
    Header,
    Heading,
    Recogniser,
    advice,
    find_columns,
    find_header,
    read_heading,
    show_header,
)
from .numbers import Amount, is_datum, is_value, read_amount, standard_currency, trim
from .workbooks import Worksheet

MAX_BYTES = 2**30
MAX_ROWS = 20_000_000
MAX_CELLS = 250_000_000

_DELIMITERS = ",;\t|"
_ONE_COLUMN = "\x1f"  # a delimiter that stands for none
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"
_SAMPLE = 20_000  # characters, from which CleverCSV finds the delimiter
_BLOCK = 500, 5000  # rows at a time. pandas takes twice as long if they do not stay in cache.
_SPARE = 2  # columns past the header's, into which a stray comma may push cells
# A quote that starts a line, and that the next three lines do not close, is part of a title.
_OPEN_QUOTE = re.compile(r'(?m)^"(?![^"\n]*+(?:"|(?:\n[^"\n]*+){1,3}"(?:[,;\t|]|$)))')
# A spreadsheet separates cells by semicolons where the comma is the decimal mark.
_USUAL_MARKS = {",": ".", _ONE_COLUMN: ".", ";": ","}


def is_frame(data: object) -> bool:
    """Say whether this is a DataFrame of pandas, or a table in Arrow's form."""
    return hasattr(data, "columns") and hasattr(type(data), "__arrow_c_stream__")


def is_series(data: object) -> bool:
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].Series)


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or is_frame(source)


@contextmanager
def open_table(
    source: object,
    recognise: Recogniser,
    *,
    sheet: object = None,
    encoding: str | None = None,
    bare_column: str = "",
    mark: str = "",
) -> Iterator[Sheet]:
    """Read a table, whose kind its first bytes show. Any error within the block names the file.

    Args:
        source: A file's path, or a frame.
        recognise: It says which headings are wanted, and so finds the header and the sheet.
        sheet: The user's name for a workbook's sheet.
        encoding: The user's name for the encoding of text.
        bare_column: The heading for a lone column of values that has none.
        mark: The decimal mark, if the user has given it.
    """
    if not (sheet is None or (isinstance(sheet, str) and sheet.strip())):
        raise ModelError(f"sheet must be the name of a sheet, not {show(sheet)}")
    no_sheets = ModelError(f"this is not a workbook, so it has no sheet {show(sheet)}")
    if not isinstance(source, str | os.PathLike):
        if not is_frame(source):
            raise ModelError(f"a table must be a file or a pandas DataFrame, not {show(source)}")
        if sheet:
            raise no_sheets
        yield FrameSheet(source)
        return
    with reading(source), showing_stages("reading"):
        report_stage("reading the table")
        data = read_bytes(source, MAX_BYTES)
        if data.startswith((ZIP, OLE)):
            table: Sheet = _WorkbookSheet(Worksheet(data, sheet, recognise), recognise, bare_column)
        elif sheet:
            raise no_sheets
        elif data.startswith(b"PAR1") and data.endswith(b"PAR1"):
            table = FrameSheet(_read_parquet(data))
        else:
            table = _CsvSheet(decode(data, encoding), recognise, bare_column, mark)
        del data
        yield table


@dataclass
class Cells:
    """A column as its distinct cells, and each row's index among them. So each is parsed once.

    `texts` has the cells as they are shown, and `typed` the values of those that are numbers.
    """

    texts: list[str]
    codes: NDArray[np.intp]
    typed: Mapping[int, Amount] = field(default_factory=dict)

    @cached_property
    def amounts(self) -> list[Amount | None]:
        return [self.typed.get(i) or read_amount(text) for i, text in enumerate(self.texts)]

    def each(self, read: Callable[[str], Any], kind: type = bool) -> NDArray[Any]:
        """Return what a function makes of each row's text."""
        return np.array(list(map(read, self.texts)), kind)[self.codes]

    def first_row(self, code: int) -> int:
        return int((self.codes == code).argmax())


class Sheet:
    """A header and its rows. Rows count from 0, and empty ones are left out.

    Attributes:
        headings: One for each column.
        header_place: Where the header is, for messages.
        lines: Each row's line in the file, or its row in the workbook.
        titles: The lines of text above the header.
        epoch: The day that a spreadsheet's dates number 0.
        usual_mark: The decimal mark that such a source tends to have, if there is one.
        may_split: Whether a comma within a number may have split it into two cells.
    """

    headings: list[Heading]
    header_place: str
    titles: Sequence[str] = ()
    epoch = datetime.datetime(1899, 12, 30)
    usual_mark = ""
    may_split = False
    _where = "line"

    def __init__(self, columns: Sequence[Any], lines: NDArray[np.intp]) -> None:
        first = dict(enumerate(map(_typed, columns[:1])))
        empty = np.flatnonzero(first[0].isna()) if first else np.arange(lines.size)
        for column in columns[1:]:
            if empty.size:
                empty = empty[_typed(column.iloc[empty]).isna().to_numpy()]
        self._kept, self.lines = np.delete(np.arange(lines.size), empty), np.delete(lines, empty)
        self._raw = [column.iloc[self._kept] for column in columns] if empty.size else columns
        self._columns, self._cells = {} if empty.size else first, dict[int, Cells]()

    def __len__(self) -> int:
        return self.lines.size

    def column(self, position: int) -> Any:
        """Return a pandas column of the cells' own type. Text is trimmed, and NA if it is empty."""
        if position not in self._columns:
            self._columns[position] = _typed(self._raw[position])
        return self._columns[position]

    def units(self, position: int) -> Mapping[int, str]:
        """Return the currency, percent sign or word in each cell's format, by its line less 1."""
        return {}

    def cells(self, position: int) -> Cells:
        if position not in self._cells:
            column = self.column(position)
            units = self.units(position) if column.dtype.kind in "fO" else {}
            if units or column.dtype == object:
                values = column.tolist()
                signs = [units.get(line - 1, "") for line in self.lines.tolist()]
                seen: dict[tuple[str, str], int] = {}  # by repr, since True == 1.0
                keys = zip(map(repr, values), signs, strict=True)
                codes = np.array([seen.setdefault(key, len(seen)) for key in keys], np.intp)
                first = np.unique(codes, return_index=True)[1]
                read = [self._shown(values[row], signs[row]) for row in first.tolist()]
            else:
                codes, values = column.factorize(use_na_sentinel=False)
                # NumPy writes a float32 with its own few digits, and Python with false ones.
                distinct = values.to_numpy() if column.dtype.kind == "f" else values.tolist()
                read = list(map(self._shown, distinct))
            typed = {code: amount for code, (_, amount) in enumerate(read) if amount}
            self._cells[position] = Cells([text for text, _ in read], codes, typed)
        return self._cells[position]

    def row(self, row: int) -> list[str]:
        """Return a row as text, with a cell for each heading."""
        return [self._shown(column.iloc[row])[0] for column in self._raw[: len(self.headings)]]

    def place(self, row: int) -> str:
        return f"{self._where} {self.lines[row]}"

    def spills(self) -> NDArray[np.bool_]:
        """Say which rows of text have cells, even empty ones, past those of the header."""
        return np.zeros(len(self), np.bool_)

    def ends_within_row(self) -> bool:
        """Say whether the source stops before the last row's last cell, as if it were cut short."""
        return False

    def find_all(self, texts: Sequence[str]) -> set[int]:
        """Return the positions of the columns whose headings a user has typed."""
        positions = set()
        for text in texts:
            if not (found := find_columns(self.headings, text)):
                raise self.header_error(
                    f"no column is headed {show(text)}. The header is {show_header(self.headings)}."
                )
            positions.update(found)
        return positions

    def only(self, name: str, positions: Sequence[int], hint: str = "") -> int:
        """Return the one position that was found for a column, or ask the user to choose."""
        if len(positions) == 1:
            return positions[0]
        first, second = (self.headings[position].text for position in positions[:2])
        choices = " or ".join(advice({name: text}) for text in (first, second))
        remedy = "Rename one." if first == second else f"Choose with {choices}. {hint}".strip()
        raise self.header_error(
            f"two columns are both {name}: {show(first)} and {show(second)}. {remedy}"
        )

    def error(self, row: int, cause: str) -> ModelError:
        return ModelError(f"{self.place(row)}: {cause}")

    def header_error(self, cause: str) -> ModelError:
        return ModelError(f"{self.header_place}: {cause}")

    def too_many_cells(self, row: int) -> ModelError:
        cause = f"the row has more cells than the header's {len(self.headings)}."
        if self.may_split:
            cause += (
                " Is a decimal comma splitting a number, or a thousands separator? "
                "Put such a number in quotes."
            )
        return self.error(row, cause)

    def stray_row(self, row: int, cells: Sequence[str]) -> ModelError:
        return self.error(
            row,
            f"the row {show_row(cells)} is not data. Delete it if it is a note or a total, "
            "and put any units in the header.",
        )

    def _shown(self, value: Any, unit: str = "") -> tuple[str, Amount | None]:
        """Return a cell's text, and its value if it has the type of a number."""
        if isinstance(value, str):
            return trim(value), None
        if sys.modules["pandas"].isna(value) is True:
            return "", None
        if isinstance(value, datetime.timedelta):
            minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
            clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
            return clock.removesuffix(".000"), None
        text = str(value)
        if not isinstance(value, Number) or not re.fullmatch(r"[-+.\deE]+", text):
            return text, None
        if "%" in unit:
            return f"{float(text) * (100 if unit == '%' else 1):.15g}%", None
        unit = "" if unit.startswith('"') else unit
        amount = Amount(float(text), float(text), standard_currency(unit))
        return f"{text.removesuffix('.0')} {unit}".strip(), amount


def show_row(cells: Sequence[str]) -> str:
    return show(", ".join(filter(None, cells)))


def _typed(column: Any) -> Any:
    """Give a column the plainest of pandas' types that holds its cells, and number it from 0."""
    import pandas as pd

    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_pandas()
    if not isinstance(column.dtype, np.dtype | pd.StringDtype | pd.DatetimeTZDtype):
        column = pd.Series(np.asarray(column))  # it has categories, or numbers with gaps
    column = column.reset_index(drop=True).infer_objects()
    if column.dtype == object:
        cells = [(trim(cell) or None) if type(cell) is str else cell for cell in column.tolist()]
        kinds = set(map(type, cells)) - {type(None)}
        if datetime.date in kinds and kinds <= {datetime.date, datetime.datetime}:
            cells = [
                datetime.datetime(c.year, c.month, c.day) if type(c) is datetime.date else c
                for c in cells
            ]
        return pd.Series(cells, dtype=object).infer_objects()
    if isinstance(column.dtype, pd.StringDtype):
        column = column.str.strip(_SPACES)
        is_empty = (column == "").fillna(False)
        return column.mask(is_empty) if is_empty.any() else column
    return column


def text_levels(index: Any) -> list[int]:
    """Return the levels of an index that may hold words, such as a row's label Total."""
    return [i for i in range(index.nlevels) if index.get_level_values(i).dtype.kind in "OU"]


class FrameSheet(Sheet):
    """A DataFrame's columns, after the levels of its index that have names or hold text.

    A level with no name of its own has an empty heading, as it has in the frame's CSV file.
    """

    header_place, usual_mark = "the DataFrame", "."
    may_split = True  # the frame may have been read from a file with commas

    def __init__(self, frame: Any) -> None:
        import pandas as pd

        if not isinstance(frame, pd.DataFrame):
            frame = _pyarrow().table(frame).to_pandas()
        frame = frame.dropna(how="all")
        self._labels = frame.index
        names = enumerate(frame.index.names)
        named = {i: name for i, name in names if name not in [None, *frame.columns]}
        levels = sorted({*named, *text_levels(frame.index)})
        labels = [*(named.get(i, "") for i in levels), *frame.columns]
        texts = (" ".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels)
        self.headings = list(map(read_heading, texts))
        columns = [frame.index.get_level_values(i).to_series() for i in levels]
        super().__init__(columns + [column for _, column in frame.items()], np.arange(len(frame)))

    def place(self, row: int) -> str:
        return f"row {show(self._labels[self.lines[row]])}"


def _pyarrow() -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise ModelError("Parquet and Arrow need pyarrow: pip install 'tandemq[parquet]'") from None
    return pyarrow


def _read_parquet(data: bytes) -> Any:
    pyarrow = _pyarrow()
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        _check_size(about.num_rows, about.num_columns)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > MAX_BYTES:
            raise ModelError("the file unpacks to more than the limit of 1 GiB")
        return file.read().to_pandas()
    except ModelError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise ModelError(f"the Parquet file is damaged: {show(str(error))}") from None


def _check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS + _SPARE or rows * columns > MAX_CELLS:
        raise ModelError(
            f"the table is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{MAX_CELLS:,} cells"
        )


class _WorkbookSheet(Sheet):
    def __init__(self, source: Worksheet, recognise: Recogniser, bare_column: str) -> None:
        import pandas as pd

        self._source, self.epoch = source, source.epoch
        self._where, cells = f"sheet {show(source.title)}, row", source.cells
        head = [[self._shown(cell)[0] for cell in row] for row in cells[:HEAD_ROWS]]
        self.headings, above, self.titles = find_header(head, recognise, bare_column, self._where)
        self.header_place = f"{self._where} {max(above, 1)}"
        for (top, left), (bottom, _) in source.merged:
            if above <= top < len(cells) and left < cells.shape[1]:
                cells[top : bottom + 1, left] = cells[top, left]
        # No comma can shift a workbook's cells, so any past the header are notes.
        columns = [pd.Series(each, dtype=object) for each in cells[above:].T[: len(self.headings)]]
        super().__init__(columns, np.arange(above, len(cells)) + 1)

    def units(self, position: int) -> Mapping[int, str]:
        return self._source.units.get(position, {})


class _CsvSheet(Sheet):
    def __init__(self, text: str, recognise: Recogniser, bare_column: str, mark: str) -> None:
        import pandas as pd

        text = text.replace("\u200b", "").replace("\ufeff", "")
        _refuse_wide_lines(text)
        lines = _OPEN_QUOTE.sub("", text[: 50 * _SAMPLE]).split("\n", 2 * HEAD_ROWS)[
            : 2 * HEAD_ROWS
        ]
        self._delimiter = _find_delimiter(lines, recognise, bool(bare_column), mark)
        header, self._above, cells = self._header(lines, recognise, bare_column)
        # A header of one cell, such as "Price (EUR, net)", shows that 450,5 is one cell too.
        outside_units = re.sub(r"\([^()]*+\)", "", self._delimiter.join(cells))
        if header.rows and self._delimiter not in outside_units:
            self._delimiter = _ONE_COLUMN
            header, self._above, cells = self._header(lines, recognise, bare_column)
        self.headings, _, self.titles = header
        self.header_place = f"line {max(self._above, 1)}"
        self.usual_mark = _USUAL_MARKS.get(self._delimiter, "")
        self.may_split, self._width = self._delimiter == ",", max(len(cells), len(self.headings))

        data = text.encode(errors="replace")
        del text
        start = sum(len(line) for line in islice(io.BytesIO(data), self._above))
        count = data.count(b"\n", start) + (len(data) > start and not data.endswith(b"\n"))
        _check_size(count, width := self._width + _SPARE)
        # pandas takes the number of columns from the first line, so an empty one goes before.
        data = b"".join([self._delimiter.encode() * (width - 1), b"\n", memoryview(data)[start:]])
        if b'"' in data:  # strict parsing allows no space after a closing quote
            data = re.sub(rf'" ++(?=[{self._delimiter}\n]|$)'.encode(), b'"', data)
        self._data = data
        blocks, size = list[Any](), int(np.clip(count // 20, *_BLOCK))
        try:
            for block in pd.read_csv(
                io.BytesIO(self._data),
                sep=self._delimiter,
                header=None,
                usecols=range(width),
                dtype=str,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                chunksize=size,
            ):
                report_stage(
                    f"reading row {len(blocks) * size:,}", len(blocks) * size / (count + 1)
                )
                blocks.append(block)
        except pd.errors.ParserError as error:
            self._records  # noqa: B018 (it names the line of a quote that is left open)
            raise ModelError(f"the table is malformed: {show(str(error))}") from None
        frame = pd.concat(blocks)[1:]
        ends = np.arange(count) + self._above + 1 if len(frame) == count else self._records[0]
        super().__init__([column for _, column in frame.items()], ends)
        self._refuse_extra_cells()

    def spills(self) -> NDArray[np.bool_]:
        notes = (self.column(i).notna() for i in range(len(self.headings), self._width))
        return np.asarray(np.any([self._records[1][self._kept] > self._width, *notes], axis=0))

    def ends_within_row(self) -> bool:
        last = self._data[self._data.rfind(b"\n") + 1 :].decode()
        return bool(last) and last.count(self._delimiter) + 1 < len(self.headings)

    def _reader(self, lines: Any, *, strict: bool = False) -> Any:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)

    def _header(
        self, lines: list[str], recognise: Recogniser, bare_column: str
    ) -> tuple[Header, int, list[str]]:
        """Return the header, the line on which it ends, and its cells with any empty last ones."""
        reader = self._reader(line + "\n" for line in lines)
        try:
            head = [(reader.line_num, cells) for cells in islice(reader, HEAD_ROWS)]
        except csv.Error as error:
            raise ModelError(f"line {reader.line_num}: a cell is malformed ({error})") from None
        header = find_header([cells for _, cells in head], recognise, bare_column, "line")
        line, cells = head[header.rows - 1] if header.rows else (0, [""])
        return header, line, cells

    @cached_property
    def _records(self) -> NDArray[np.intp]:
        """Return the line on which each row ends, and its number of cells. pandas gives neither."""
        text = io.TextIOWrapper(io.BytesIO(self._data), encoding="utf-8", newline="\n")
        reader, found, start = self._reader(islice(text, 1, None), strict=True), [], self._above + 1
        try:
            for cells in reader:
                if (end := self._above + reader.line_num) > start and self._holds_rows(cells):
                    raise ModelError(
                        f"line {start}: a quote opens a cell that takes in the rows down to "
                        f"line {end}. Remove the quote, or close it."
                    )
                found.append((end, len(cells)))
                start = end + 1
        except csv.Error as error:
            cause = f"a quote is left open or a cell is malformed ({error})"
            raise ModelError(f"line {start}: {cause}") from None
        return np.array(found, np.intp).reshape(-1, 2).T

    def _holds_rows(self, cells: list[str]) -> bool:
        """Say whether two stray quotes have made one valid cell of all the rows between them."""
        lines = (line.split(self._delimiter) for line in self._delimiter.join(cells).split("\n"))
        whole = (line for line in lines if len(line) == len(self.headings))
        return any(sum(is_datum(trim(x)) for x in each) > 1 for each in zip(*whole, strict=True))

    def _refuse_extra_cells(self) -> None:
        """Refuse cells past the header, unless an empty cell of the header marks them as notes."""
        extra = np.zeros(len(self), np.bool_)
        for position in range(len(self.headings), len(self._raw)):
            if position >= self._width:
                extra |= self.column(position).notna().to_numpy()
            elif self.may_split:
                extra |= self.cells(position).each(is_value)
        if not extra.any():
            return
        row = int(extra.argmax())
        texts = [self._shown(column.iloc[row])[0] for column in self._raw]
        if not any(is_value(text) or is_datum(text) for text in texts):
            raise self.stray_row(row, texts)
        raise self.too_many_cells(row)


def _find_delimiter(lines: list[str], recognise: Recogniser, may_be_bare: bool, mark: str) -> str:
    filled = [(n, trim(line)) for n, line in enumerate(lines, 1) if trim(line).strip('"')]
    if may_be_bare and filled and read_amount(filled[0][1].strip('"')):
        # A line with no comma shows that the file has only one column.
        if all(line.endswith(",") for _, line in filled):
            return ","
        if not mark and all("," in line and line[0] != '"' for _, line in filled):
            raise ModelError(
                f"line {filled[0][0]}: {show(filled[0][1])} could be one number or two. Add a "
                'header that names the columns, or give decimal = "comma".'
            )
        return _ONE_COLUMN
    sample = "\n".join(lines)[:_SAMPLE]

    def most_headings(delimiter: str) -> int:
        rows = (line.split(delimiter) for line in sample.split("\n") if delimiter in line)
        return max(len({recognise(read_heading(cell)) for cell in row} - {None}) for row in rows)

    present = [delimiter for delimiter in _DELIMITERS if delimiter in sample] or [","]
    if len(present) > 1:  # only those count that set off as many wanted headings as any other
        scores = {delimiter: most_headings(delimiter) for delimiter in present}
        present = [delimiter for delimiter in present if scores[delimiter] == max(scores.values())]
    if len(present) == 1:  # with nothing to choose, CleverCSV's slow import is spared
        return present[0]
    import clevercsv

    dialect = clevercsv.Detector().detect(sample, delimiters=present)
    return (dialect and dialect.delimiter) or present[0]


def _refuse_wide_lines(text: str) -> None:
    """Refuse too many columns before parsing, which takes some bytes for every cell."""
    start = 0
    while start + MAX_COLUMNS <= len(text):
        end = text.rfind("\n", start, start + MAX_COLUMNS)
        if end < 0:  # the line that begins at `start` is long enough to be too wide
            end = text.find("\n", start) % (len(text) + 1)
            quoted = re.compile(r'"[^"]*+"').finditer(text, start, end)
            spans = [found.span() for found in islice(quoted, 2 * MAX_COLUMNS)]
            if any(
                text.count(d, start, end) - sum(text.count(d, *span) for span in spans)
                >= MAX_COLUMNS
                for d in _DELIMITERS
            ):
                number = text.count("\n", 0, start) + 1
                raise ModelError(f"line {number}: more than the limit of {MAX_COLUMNS:,} columns")
        start = end + 1
