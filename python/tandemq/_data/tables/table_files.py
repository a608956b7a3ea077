"""Write a table as CSV or as an Excel workbook, by the ending of the file's name."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from ..._base.errors import ModelError
from ..._base.files import PathLike, file_name
from ..._base.writing import Column, atomic_write, check_writable, write_csv_blocks
from .workbooks import MAX_ROWS

_MOST_CHARACTERS = 32_767  # in one of Excel's cells
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LEAST_WIDTH, _MOST_WIDTH = 12, 40  # of a column, in characters


def check_table_path(path: PathLike) -> None:
    """Refuse, before any long work, a table that could not be saved."""
    if Path(file_name(path)).suffix.lower() not in (".csv", ".xlsx"):
        raise ModelError(f"{file_name(path)}: a table's name must end in .csv or .xlsx")
    check_writable(path)


def write_table(path: PathLike, columns: Mapping[str, Column], titles: Sequence[str] = ()) -> None:
    """Write columns of equal length, under any lines of titles. None and NaN are empty cells."""
    write_table_blocks(path, list(columns), [list(columns.values())], titles)


def write_table_blocks(
    path: PathLike,
    names: Sequence[str],
    blocks: Iterable[Sequence[Column]],
    titles: Sequence[str] = (),
) -> None:
    """Write a long table, whose columns come a block of rows at a time."""
    if Path(file_name(path)).suffix.lower() != ".xlsx":
        write_csv_blocks(path, names, blocks, titles)
        return
    from openpyxl import Workbook
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, packed = Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("tandemq")
    for number, name in enumerate(names, 1):
        width = min(max(len(name) + 3, _LEAST_WIDTH), _MOST_WIDTH)
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.freeze_panes = f"A{len(titles) + 2}"
    header = [_cell(sheet, name) for name in names]
    for cell in header:
        cell.font = Font(bold=True)
    rows = chain.from_iterable(zip(*block, strict=True) for block in blocks)
    with atomic_write(path) as file:
        try:
            for row in (*([_cell(sheet, title)] for title in titles), header):
                sheet.append(row)
            for number, values in enumerate(rows, len(titles) + 2):
                if number > MAX_ROWS:
                    raise ModelError(
                        f"{file_name(path)}: a sheet holds at most {MAX_ROWS:,} rows. Use .csv."
                    )
                sheet.append([_cell(sheet, value) for value in values])
            sheet.close()
        except BaseException:
            # Left open, the sheet's temporary file would fail again later, with a traceback.
            # A failed close ends only the first of its two streams.
            for step in sheet.close, sheet.close, lambda: sheet._writer.cleanup():
                with suppress(Exception):
                    step()
            raise
        book.save(packed)  # in memory, since openpyxl leaves its archive open if a write fails
        file.write(packed.getbuffer())


def _cell(sheet: Any, value: Any) -> Any:
    """Prepare a value for openpyxl, which takes some text for a formula and rounds numbers."""
    value = value.item() if hasattr(value, "item") else value
    if value is None or value != value:
        return None
    is_number = isinstance(value, int | float) and math.isfinite(value)
    if is_number and float(f"{value:.16g}") == value:
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value))[:_MOST_CHARACTERS])
    if cell.data_type != "s":
        cell.quotePrefix = True  # so that it stays text when someone edits it, too
    cell.data_type = "n" if is_number else "s"
    return cell
