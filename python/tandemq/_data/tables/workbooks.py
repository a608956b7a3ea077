"""Read the cells of a workbook's sheet. Use it inside `reading`, which names the file in errors.

python-calamine reads the values, and runs no formula. It gives neither number formats nor formulas,
so those come from the XML of an .xlsx file, and only where the file has some that matter.
"""

from __future__ import annotations

import copy
import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.checks import show, suggestion
from ..._base.errors import ModelError
from ..._base.files import ZIP
from ..._base.resources import format_bytes
from .headers import HEAD_ROWS, MAX_COLUMNS, Recogniser, read_heading
from .numbers import is_currency, is_datum, names_currency, trim

MAX_ROWS = 1_048_576  # Excel's own limit
MAX_CELLS = 50_000_000
MAX_UNPACKED = 2**30
MAX_TEXTS = 256 * 2**20
MAX_STYLES = 32 * 2**20  # the limit on each part that describes the workbook, and is parsed whole
MAX_PARTS = 10_000

_NO_SAVED_VALUE = re.compile(rb"f>\s*+<(?:/|(?:\w+:)?v(?:\s*/>|></))")
# A number format's parts: a currency as in [$€-407], text, padding or a colour, and the rest.
_FORMAT_PART = re.compile(r'\[\$([^]-]*)[^]]*\]|"([^"]*)"|\\(.)|[_*].|\[[^]]*\]|(.)')
_BUILT_IN = {"9": "0%", "10": "0.00%"}


class Worksheet:
    """The sheet called `name`, or else the one whose header has most of the wanted columns.

    Attributes:
        title: Its name.
        cells: Its values from A1 on, as objects of their own types, with None for an empty cell.
        merged: The first and last (row, column) of each merged range.
        epoch: The day that the workbook numbers 0.
    """

    def __init__(self, data: bytes, name: str | None, recognise: Recogniser) -> None:
        from python_calamine import CellError, MergedCellsNotSupported, load_workbook

        self.epoch, self.merged = datetime.datetime(1899, 12, 30), list[Any]()
        self._part, self._styles = "", dict[str, str]()
        with _damage_named():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
            with_formulas = _check_parts(self._archive) if self._archive else set()
            book = load_workbook(io.BytesIO(data))
            sheet = _named(book, name) if name else _likeliest(book, recognise)
            self.title: str = sheet.name
            if not sheet.end:
                raise ModelError(f"the sheet {show(self.title)} is empty")
            with suppress(MergedCellsNotSupported):
                self.merged = sheet.merged_cell_ranges
            rows = sheet.to_python(False, preserve_errors=True, empty_as_none=True)
            self.cells = np.array(rows, object)
            for place, cell in enumerate(flat := self.cells.reshape(-1)):
                if type(cell) is CellError:
                    flat[place] = cell.value
                elif type(cell) is str and (
                    not cell.isprintable() or "  " in cell or "_x0" in cell
                ):
                    flat[place] = " ".join(trim(cell).replace("_x000D_", " ").split())
            if self._archive:
                self._read_description(self._archive)
            if self._part in with_formulas:
                self._show_unsaved_formulas()

    @cached_property
    def units(self) -> dict[int, dict[int, str]]:
        """By column and row, the unit that a cell's format shows, as `_unit` gives it."""
        units: dict[int, dict[int, str]] = {}
        with _damage_named():
            for row, column, cell in self._elements() if self._styles else ():
                if unit := self._styles.get(cell.get("s", "0")):
                    units.setdefault(column, {})[row] = unit
        return units

    def _read_description(self, archive: zipfile.ZipFile) -> None:
        main = _related(archive, "").get("officeDocument", "")
        if not main.endswith(".xml"):  # it is an .ods or an .xlsb file
            return
        book, parts = _parsed(archive, main), _related(archive, main)
        if any(each.get("date1904") in ("1", "true") for each in book.iterfind("{*}workbookPr")):
            self.epoch = datetime.datetime(1904, 1, 1)
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            if sheet.get("name") == self.title:
                self._part = next(parts[id_] for key, id_ in sheet.items() if key.endswith("}id"))
        if parts.get("styles"):
            styles = _parsed(archive, parts["styles"])
            own = styles.iterfind("{*}numFmts/*")
            codes = _BUILT_IN | {each.get("numFmtId"): each.get("formatCode", "") for each in own}
            used = (codes.get(each.get("numFmtId"), "") for each in styles.iterfind("{*}cellXfs/*"))
            self._styles = {str(i): unit for i, code in enumerate(used) if (unit := _unit(code))}

    def _show_unsaved_formulas(self) -> None:
        """Give a formula that no spreadsheet has worked out its own text, so that it is refused."""
        unsaved = {
            (row, column): f"={cell.findtext('{*}f') or '...'}"
            for row, column, cell in self._elements()
            if cell.find("{*}f") is not None
            and not cell.findtext("{*}v")
            and cell.get("t") != "str"
        }
        shape = np.max([self.cells.shape, *(np.add(place, 1) for place in unsaved)], axis=0)
        _check_size(self.title, *shape.tolist())
        self.cells = np.pad(self.cells, [(0, n) for n in shape - self.cells.shape], "empty")
        for place, formula in unsaved.items():
            self.cells[place] = formula

    def _elements(self) -> Iterator[tuple[int, int, Any]]:
        """Yield each cell's row and column, counted from 0, and its XML element."""
        from defusedxml.ElementTree import iterparse
        from openpyxl.utils import coordinate_to_tuple

        assert self._archive
        row = 0
        for _, element in iterparse(self._archive.open(self._part)):
            if element.tag.endswith("}row"):
                row, column = int(element.get("r", row + 1)), 0
                for cell in element:
                    place = cell.get("r")
                    column = coordinate_to_tuple(place)[1] if place else column + 1
                    yield row - 1, column - 1, cell
                element.clear()


def _unit(code: str) -> str:
    """Return a number format's currency, "%" if it shows hundredths, or a word or % in quotes."""
    parts = _FORMAT_PART.findall(code.partition(";")[0])
    currency, quoted, escaped, plain = map("".join, zip(*parts, ("",) * 4, strict=True))
    text = quoted + escaped + "".join(sign for sign in plain if is_currency(sign))
    if "%" in plain:
        return "%"
    words = re.findall(r"[^\s()/+-]+", text)
    named = [word for word in words if names_currency(word) or words == ["R"]]  # R is the rand
    if currency.strip() or named:
        return currency.strip() or named[0]
    label = f'"{text.strip()}"' if re.fullmatch(r"%|[^\W\d_]+\.?", text.strip()) else ""
    return next(filter(is_currency, text.replace("\\", "")), label)


@contextmanager
def _damage_named() -> Iterator[None]:
    from defusedxml import DefusedXmlException
    from python_calamine import PasswordError

    try:
        yield
    except (ModelError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise ModelError("the workbook has a password. Save it without one.") from None
    except DefusedXmlException:
        raise ModelError("the workbook declares XML entities, which are not read") from None
    except BaseException as error:  # a panic in calamine is not an Exception
        cause = show(str(error).partition("\n")[0])
        raise ModelError(f"the workbook is damaged or too large, or is not one: {cause}") from None


def _check_parts(archive: zipfile.ZipFile) -> set[str]:
    """Refuse XML entities and zip bombs. Return the parts that may have unsaved formulas."""
    from defusedxml.ElementTree import ParseError, iterparse

    parts = archive.infolist()
    if len(parts) > MAX_PARTS:
        raise ModelError(f"the workbook has more than the limit of {MAX_PARTS:,} parts")
    _check_unpacked(sum(part.file_size for part in parts), MAX_UNPACKED)
    with_formulas, lengths = set(), [0]
    # The shared texts come first, since each counts once for every cell that refers to it.
    for part in sorted(parts, key=lambda part: "sharedstrings" not in part.filename.lower()):
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is compressed as no spreadsheet does")
        # calamine unpacks a part to its end, whatever size the archive states.
        longer = copy.copy(part)
        longer.file_size += 1
        if len(content := archive.open(longer).read(longer.file_size)) > part.file_size:
            raise ValueError("a part is larger than the archive says")
        with suppress(ParseError, LookupError):  # the part is a picture, or is not needed
            next(iterparse(io.BytesIO(content), ["start"]))
        if part.filename.lower().endswith("sharedstrings.xml"):
            _check_unpacked(len(content), MAX_TEXTS)
            lengths = list(map(len, re.split(rb"</(?:\w+:)?si>", content)))
        elif max(lengths) * (len(content) // 20) > MAX_UNPACKED:  # a cell takes over 20 bytes
            uses = re.findall(rb"""t=["']s["'][^>]*>\s*<[\w:]+>(\d+)""", content)
            _check_unpacked(sum(lengths[int(use)] for use in uses), MAX_UNPACKED)
        if _NO_SAVED_VALUE.search(content):
            with_formulas.add(part.filename)
    return with_formulas


def _check_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise ModelError(
            f"the workbook or a part of it unpacks to {format_bytes(size)}, over the limit of "
            f"{format_bytes(limit)}. Save the sheet as CSV."
        )


def _check_size(title: str, rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise ModelError(
            f"the sheet {show(title)} is over the limit of {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
        )


def _parsed(archive: zipfile.ZipFile, name: str) -> Any:
    from defusedxml.ElementTree import fromstring

    _check_unpacked(archive.getinfo(name).file_size, MAX_STYLES)
    return fromstring(archive.read(name))


def _related(archive: zipfile.ZipFile, part: str) -> dict[str, str]:
    """Return the parts that this one refers to, by their ids and by their kinds."""
    names = {name.replace("\\", "/").lower(): name for name in archive.namelist()}
    folder, base = posixpath.split(part.replace("\\", "/").lower())
    links = names.get(posixpath.join(folder, "_rels", f"{base}.rels"))
    found = {}
    for link in _parsed(archive, links) if links else ():
        path = posixpath.normpath(posixpath.join(folder, link.get("Target"))).lstrip("/").lower()
        found[link.get("Id")] = found[link.get("Type").rpartition("/")[2]] = names.get(path, "")
    return found


def _load(book: Any, title: str) -> Any:
    from python_calamine import MergedCellsNotSupported

    try:
        sheet = book.get_sheet_by_name(title, load_merged_cells=True)
    except MergedCellsNotSupported:  # as in an .ods file
        sheet = book.get_sheet_by_name(title, load_merged_cells=False)
    _check_size(title, *(last + 1 for last in sheet.end or (0, 0)))
    return sheet


def _named(book: Any, name: str) -> Any:
    titles = book.sheet_names
    for title in titles:
        if title.strip().casefold() == name.strip().casefold():
            return _load(book, title)
    raise ModelError(
        f"no sheet is called {show(name)}. The sheets are {show(titles)}.{suggestion(name, titles)}"
    )


def _likeliest(book: Any, recognise: Recogniser) -> Any:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    wanted = SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible
    shown = [each.name for each in book.sheets_metadata if (each.typ, each.visible) == wanted]
    if not shown:
        raise ModelError("the workbook has no sheet that can be read")
    sheets, found, with_data = {}, dict[str, set[str]](), []
    for title in shown:
        sheets[title] = sheet = _load(book, title)
        rows = sheet.to_python(nrows=HEAD_ROWS) if sheet.end and len(shown) > 1 else []
        texts = ([trim(cell) for cell in row if isinstance(cell, str) and cell] for row in rows)
        named = ({*filter(None, (recognise(read_heading(text)) for text in row))} for row in texts)
        if rows:
            found[title] = max(named, key=len)
        if any(is_datum(str(cell)) for row in rows for cell in row):
            with_data.append(title)
    most = max(found.values(), key=len, default=set())
    if not most and with_data:  # with no heading to go by, a sheet of notes is passed over
        found = {title: found[title] for title in with_data}
    # Another month's sheet may lack one optional column.
    best = [
        title
        for title, each in found.items()
        if len(each) == len(most) or (each < most and len(each) == len(most) - 1 > 1)
    ] or shown[:1]
    if len(best) > 1:
        raise ModelError(
            f"the table could be on any of the sheets {show(best)}. "
            "Name one with --sheet (the option sheet in Python or a model file)."
        )
    return sheets[best[0]]
