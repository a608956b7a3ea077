"""Writing a file so that it is either whole or untouched, and writing CSV."""

from __future__ import annotations

import errno
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .drafts import new_draft, remove_drafts
from .stale import retry_if_stale
from .text import PathLike, file_name

Column: TypeAlias = Sequence[object] | NDArray[Any]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")


def check_writable(path: PathLike) -> None:
    """Refuse, before any long work, a path that plainly cannot be written."""
    name = file_name(path)
    target = os.path.realpath(name)
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise ModelError(f"{name}: cannot be written: its folder does not exist")
    if os.path.exists(target) and not os.path.isfile(target):
        raise ModelError(f"{name}: cannot be written: it is not a regular file")
    if not all(os.access(part, os.W_OK) for part in (folder, target) if os.path.exists(part)):
        raise ModelError(f"{name}: cannot be written: permission denied")


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` only once it is complete and on disk.

    A link is followed, and an old file's permissions are kept. Many writers may race, on a
    shared file system too: one of them wins whole. An OSError names `path`.
    """
    name = file_name(path)
    target = Path(os.path.realpath(name))
    if os.path.exists(target) and not os.path.isfile(target):
        raise ModelError(f"{name}: cannot be written: it is not a regular file")
    if os.path.exists(target) and not os.access(target, os.W_OK):  # a rename would not ask
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), name)
    remove_drafts(target)
    draft = new_draft(target)
    try:
        with retry_if_stale(lambda: open(draft, "xb"))() as file:
            with suppress(OSError):  # there is no old file, or its file system has no modes
                os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        retry_if_stale(os.replace)(draft, target)
    except BaseException as error:
        with suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.errno is not None:
            raise OSError(error.errno, error.strerror, name) from None
        raise


def write_csv_blocks(
    path: PathLike,
    names: Sequence[str],
    blocks: Iterable[Sequence[Column]],
    titles: Sequence[str] = (),
) -> None:
    """Write columns that come a block of rows at a time. None and NaN become empty cells."""
    head = "".join(f"{csv_cells(row)}\n" for row in (*([title] for title in titles), names))
    with atomic_write(path) as file:
        # A table with titles is for people, and Excel needs the mark to take it for UTF-8.
        file.write(head.encode("utf-8-sig" if titles and not head.isascii() else "utf-8"))
        for block in blocks:
            if lines := list(map(",".join, zip(*map(_cells, block), strict=True))):
                file.write(("\n".join(lines) + "\n").encode(errors="backslashreplace"))


class Written(list[str]):
    """Neighbouring columns of a block, each row as `csv_cells` has already written it."""


def csv_cells(values: Iterable[object]) -> str:
    return ",".join(map(_cell, values))


def _cells(column: Column) -> list[str]:
    if isinstance(column, Written):
        return column
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        distinct, which = np.unique(column, return_inverse=True)
        cells: list[str] = np.array(_cells(distinct.tolist()), dtype=object)[which].tolist()
        return cells
    kinds = set(map(type, column)) - {type(None)}
    if len(kinds) == 1 and kinds <= {bool, float, int, str}:  # mixed, 1 and 1.0 would be one key
        texts = {value: _cell(value) for value in set(column)}
        return list(map(texts.__getitem__, column))
    return [_cell(value) for value in column]


def _cell(value: object) -> str:
    if type(value) is float and value == value:
        return repr(value)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value != value:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    text = str(value)
    if _FORMULA.match(text):
        text = "'" + text  # so that a spreadsheet shows it, and does not run it
    # Spreadsheets in some countries split at semicolons, whatever the file uses.
    if re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text
