"""Opening a table, whether it is a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.files import read_text, reading
from ..._base.progress import showing_stages
from .delimited import MAX_BYTES, CsvSheet
from .frames import FrameSheet, is_frame
from .headers import Recogniser
from .sheets import Sheet
from .workbooks import WorkbookSheet, is_workbook


def is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or is_frame(source)


@contextmanager
def open_table(
    source: object,
    recognise: Recogniser,
    *,
    sheet: object = None,
    bare_column: str = "",
    mark: str = "",
) -> Iterator[Sheet]:
    """The table's rows. Any error within the block names the file.

    `sheet` is the user's name for one in a workbook. The other options are those of `CsvSheet`.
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
        if is_workbook(source):
            yield WorkbookSheet(source, recognise, sheet, bare_column, mark)
        elif sheet:
            raise no_sheets
        else:
            yield CsvSheet(
                read_text(source, MAX_BYTES), recognise, bare_column=bare_column, mark=mark
            )
