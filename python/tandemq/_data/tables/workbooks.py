"""The rows of an Excel workbook. Use it inside `reading`, which names the file in errors.

openpyxl gives the cells. They are written out as lines of text, a line a row, so that a header,
its titles and the totals under it are found just as they are in a CSV file.
"""

from __future__ import annotations

import datetime
import os
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from typing import Any

from ..._base.checks import show, suggestion
from ..._base.errors import ModelError
from ..._base.files import PathLike
from ..._base.progress import report_stage
from ..._base.resources import format_bytes
from .delimited import CsvSheet
from .headers import MAX_COLUMNS, MAX_TITLE_LINES, Recogniser, read_heading
from .sheets import Cells

MAX_ROWS = 1_048_576  # Excel's own limit
MAX_CELLS = 50_000_000
MAX_UNPACKED = 2**30
# Sheets and the list of texts are read a piece at a time. Any other XML part is held whole.
MAX_TEXTS, MAX_OTHER_PART = 256 * 2**20, 32 * 2**20
MAX_PARTS = 10_000

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Save it as an Excel workbook (.xlsx) or as CSV."
# In a format of numbers. [$-409] names a language, and a sign after _ only leaves a space.
_CURRENCY = re.compile(r"(?<=\[\$)[^]-]+|(?<![\[_])[$\u00a3\u00a5\u20a0-\u20c0]")
_REPORT_EVERY = 1024  # rows


def is_workbook(path: PathLike) -> bool:
    """By its first bytes, whatever its name. A pipe is never one, as it cannot be read twice."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4) in (_ZIP, _OLE)


class WorkbookSheet(CsvSheet):
    """The sheet called `name`, or else the one whose header has most of the wanted columns."""

    _delimiters = "\t"

    def __init__(
        self, path: PathLike, recognise: Recogniser, name: str | None, bare_column: str, mark: str
    ) -> None:
        self._with_fractions: set[int] = set()
        with _opened(path) as book:
            sheet = _named(book, name) if name else _likeliest(book, recognise)
            self._where = f"sheet {show(sheet.title)}, row"
            text = self._text_of(sheet)
        if text.isspace() or not text:
            raise ModelError(f"the sheet {show(sheet.title)} is empty")
        super().__init__(text, recognise, bare_column=bare_column, mark=mark)

    def read(self, positions: Collection[int]) -> dict[int, Cells]:
        return {
            position: cells._replace(mark="." * (position in self._with_fractions))
            for position, cells in super().read(positions).items()
        }

    def _refuse_extra_cells(self, row: int, cells: list[str], positions: Collection[int]) -> None:
        """No comma can shift a workbook's cells, so any beyond the header are notes."""

    def _text_of(self, sheet: Any) -> str:
        lines, size, expected = [], 0, sheet.max_row
        for number, row in enumerate(_rows(sheet), 1):
            cells = [
                "" if cell.value is None else self._cell(cell, position)
                for position, cell in enumerate(row)
            ]
            lines.append("\t".join(cells).rstrip("\t") + "\t\n")
            size += len(lines[-1])
            if size > MAX_UNPACKED:  # one long text may stand in many cells
                raise ModelError(f"the sheet holds over the limit of {format_bytes(MAX_UNPACKED)}")
            if number % _REPORT_EVERY == 0:
                done = number / expected if expected and number <= expected else None
                report_stage(f"unpacking row {number:,}", done)
        return "".join(lines)

    def _cell(self, cell: Any, position: int) -> str:
        value = cell.value
        if isinstance(value, datetime.date | datetime.time | bool):
            return str(value)
        if isinstance(value, datetime.timedelta):
            minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
        if isinstance(value, int | float):
            form = cell.number_format if cell.has_style else ""
            if "%" in form.replace('"%"', "").replace(r"\%", ""):
                return f"{100 * value:.15g}%"
            if value % 1:
                self._with_fractions.add(position)
            sign = _CURRENCY.search(form)
            return repr(value).removesuffix(".0") + (f" {sign[0].strip()}" if sign else "")
        text = " ".join(str(value).replace("\0", "").replace("_x000D_", " ").split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text


@contextmanager
def _opened(path: PathLike) -> Iterator[Any]:
    """The workbook, with the values that its formulas had when it was saved. None is run."""
    from openpyxl import load_workbook

    with open(path, "rb") as file, warnings.catch_warnings():
        if file.read(4) == _OLE:
            raise ModelError(
                "this is a workbook in Excel's old format (.xls), or one with a password. "
                + _SAVE_AGAIN
            )
        warnings.filterwarnings("ignore", module="openpyxl")  # they are about looks, not values
        try:
            with zipfile.ZipFile(file) as archive:
                _check_parts(archive)
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                yield book
        except (ModelError, MemoryError):
            raise
        except Exception as error:  # openpyxl has no error of its own for a damaged file
            cause = show(str(error.__cause__ or error).partition("\n")[0])
            raise ModelError(f"the workbook is damaged, or is not one: {cause}") from None


def _check_parts(archive: zipfile.ZipFile) -> None:
    """zipfile never unpacks more than a part's stated size, so those sizes bound the work."""
    parts, names = archive.infolist(), archive.namelist()
    if "content.xml" in names or "xl/workbook.bin" in names:
        kind = "an OpenDocument file" if "content.xml" in names else "a binary workbook (.xlsb)"
        raise ModelError(f"this is {kind}, which is not read. {_SAVE_AGAIN}")
    if not any(name.lower().startswith("xl/") for name in names):
        raise ModelError("this is an archive, but not an Excel workbook. Give the table itself.")
    if len(parts) > MAX_PARTS:
        raise ModelError(f"the workbook has more than the limit of {MAX_PARTS:,} parts")
    if (size := sum(part.file_size for part in parts)) > MAX_UNPACKED:
        raise ModelError(
            f"the workbook unpacks to {format_bytes(size)}, over the limit of "
            f"{format_bytes(MAX_UNPACKED)}. Save the sheet as CSV."
        )
    for part in parts:
        name = part.filename.lower()
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is compressed as no spreadsheet does")
        is_held = name.endswith((".xml", ".rels")) and not name.startswith(
            ("xl/worksheets/sheet", "xl/pivotcache/", "xl/calcchain")
        )
        most = MAX_TEXTS if name.endswith("sharedstrings.xml") else MAX_OTHER_PART
        if is_held and part.file_size > most:
            raise ModelError(
                f"the workbook's part {show(part.filename)} unpacks to over the limit of "
                f"{format_bytes(most)}. Save the sheet as CSV."
            )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a size that leaves rows out
    cells = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells += len(row)
        if number > MAX_ROWS or len(row) > MAX_COLUMNS or cells > MAX_CELLS:
            raise ModelError(
                f"the sheet {show(sheet.title)} is over the limit of {MAX_ROWS:,} rows, "
                f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
            )
        yield row


def _named(book: Any, name: str) -> Any:
    titles = [sheet.title for sheet in book.worksheets]
    for sheet in book.worksheets:
        if sheet.title.strip().casefold() == name.strip().casefold():
            return sheet
    raise ModelError(
        f"no sheet is called {show(name)}. The sheets are {show(titles)}.{suggestion(name, titles)}"
    )


def _likeliest(book: Any, recognise: Recogniser) -> Any:
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if not shown:
        raise ModelError(f"the workbook has no sheet that can be read. {_SAVE_AGAIN}")
    if len(shown) == 1:
        return shown[0]
    found = {sheet: each for sheet in shown if (each := _columns(sheet, recognise)) is not None}
    most = max(found.values(), key=len, default=set())
    # Another month's sheet may lack one optional column.
    best = [
        sheet
        for sheet, each in found.items()
        if len(each) == len(most) or (each < most and len(each) == len(most) - 1 > 1)
    ] or shown[:1]
    if len(best) > 1:
        raise ModelError(
            f"the table could be on any of the sheets {show([sheet.title for sheet in best])}. "
            "Name one with --sheet (the option sheet in Python or a model file)."
        )
    return best[0]


def _columns(sheet: Any, recognise: Recogniser) -> set[str] | None:
    """The most wanted columns that one of the first rows names, or None if those rows are empty."""
    named = []
    for row in islice(_rows(sheet), MAX_TITLE_LINES + 1):
        if texts := [str(cell.value) for cell in row if cell.value is not None]:
            named.append({name for text in texts if (name := recognise(read_heading(text)))})
    return max(named, key=len, default=None)
