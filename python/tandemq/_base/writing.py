"""Writing a file whole or not at all, on local and network file systems.

On NFS, the error ESTALE means that another machine has replaced or removed a file that this one had
looked up. Looking the name up again finds the new file.

A writer that is killed cannot remove its draft, so the next writer of the same file does. A
draft's name says which process on which machine wrote it, so that this needs no lock.
"""

from __future__ import annotations

import errno
import math
import os
import platform
import re
import stat
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO, ParamSpec, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .errors import ModelError
from .files import PathLike, file_name

P = ParamSpec("P")
T = TypeVar("T")

_PAUSES = (0.0, 0.05, 0.25, 1.0, 3.0)  # the seconds before each further try


def retry_if_stale(action: Callable[P, T]) -> Callable[P, T]:
    """Wrap a function that opens its files by name, and that can safely be called twice."""

    @wraps(action)
    def retrying(*args: P.args, **kwargs: P.kwargs) -> T:
        for pause in _PAUSES:
            try:
                return action(*args, **kwargs)
            except Exception as error:
                if not is_stale(error):
                    raise
            time.sleep(pause)
        return action(*args, **kwargs)

    return retrying


def is_stale(error: BaseException | None) -> bool:
    """Return whether an error is ESTALE, or a ModelError that a reader raised in its place."""
    while error is not None and not isinstance(error, OSError):
        error = error.__context__
    return error is not None and error.errno == errno.ESTALE


# A draft from another machine is taken to be abandoned once it has not changed for this long.
_ABANDONED_SECONDS = 600.0
_LONGEST_STEM = 40  # characters, so that a draft's name is within the file system's limit
# After the stem come the machine and the process, which release 0.1.0 left out, and a random part.
_ENDING = re.compile(r"(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{16}\.tmp")


def new_draft(target: Path) -> Path:
    """Return a name beside `target` that no other writer will choose."""
    return target.with_name(f"{_stem(target)}{_machine()}-{os.getpid()}-{os.urandom(8).hex()}.tmp")


def remove_drafts(path: PathLike, *, only_writer: bool = False) -> None:
    """Remove a file's abandoned drafts. For the file's only writer, all of them are abandoned."""
    target = Path(os.path.realpath(path))
    stem = _stem(target)
    with suppress(OSError):  # a folder may allow writing and not listing
        for name in os.listdir(target.parent):
            if name.startswith(stem) and (writer := _ENDING.fullmatch(name, len(stem))):
                draft = target.with_name(name)
                with suppress(OSError):  # it may be gone already, or be another user's
                    if only_writer or _is_abandoned(draft, writer[1], writer[2]):
                        draft.unlink()


def _is_abandoned(draft: Path, machine: str | None, process: str) -> bool:
    import psutil  # which only a writer that finds a draft needs

    if machine == _machine() and not psutil.pid_exists(int(process)):
        return True
    return time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS


def _stem(target: Path) -> str:
    name = target.name
    return f".{name}." if len(name) <= _LONGEST_STEM else f".{name[:_LONGEST_STEM]}{_hash(name)}."


def _machine() -> str:
    """Name this machine. Each container counts as one, since it numbers its own processes."""
    name = platform.node()
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return _hash(name)


def _hash(text: str) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"


def for_json(value: Any) -> Any:
    """Convert a value to JSON's types. Those have no NaN or infinity, so each becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, (list, tuple)):
        return [for_json(item) for item in value]
    if isinstance(value, (np.ndarray, np.generic)):
        return for_json(value.tolist())
    if isinstance(value, Mapping):
        return {key: for_json(item) for key, item in value.items()}
    return value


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


def make_folder(path: PathLike, first_file: str) -> Path:
    """Make a folder if need be, and refuse it if a file of this name cannot be written there."""
    name = file_name(path)
    try:
        os.makedirs(name, exist_ok=True)
    except (FileExistsError, FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise ModelError(f"{name}: cannot be made a folder: {error.strerror}") from None
    check_writable(Path(name, first_file))
    return Path(name)


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Give a new file, which takes the place of `path` only once it is complete and on disk.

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
