"""What all readers share: opening a file, decoding it, and naming it in errors."""

from __future__ import annotations

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

from . import checks
from .errors import ModelError
from .resources import format_bytes

PathLike: TypeAlias = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def file_name(path: object) -> str:
    """The path as text, if it is one that the system could open."""
    with suppress(UnicodeEncodeError):
        if isinstance(path, str | os.PathLike) and b"\0" not in os.fsencode(path):
            return os.fsdecode(path)
    raise ModelError(f"path must name a file, not {checks.show(path)}")


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Put the file's name before any error raised while it is read or its content is checked."""
    name = file_name(path)
    try:
        yield
    except ModelError as error:
        joint = ", " if str(error).startswith(("line ", "sheet ")) else ": "
        raise ModelError(f"{name}{joint}{error}") from None
    except OSError as error:
        raise ModelError(f"{name}: cannot be read: {error.strerror or error}") from error


def require_regular_file(path: PathLike) -> None:
    """For a file that a model names. A model from elsewhere must not make us wait on a pipe."""
    if not os.path.isfile(path):
        cause = "it is not a regular file" if os.path.exists(path) else "no such file"
        raise ModelError(f"{os.fsdecode(path)}: {cause}")


def read_text(path: PathLike, max_bytes: int) -> str:
    """A file's text, in whatever encoding, with every line ended by a newline alone."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        data = bytearray()
        # A pipe has no size, so the limit is also kept while reading.
        while size <= max_bytes and (block := file.read(1 << 20)):
            data += block
            size = len(data)
    if size > max_bytes:
        raise ModelError(f"the file is larger than the limit of {format_bytes(max_bytes)}")
    text = _decode(data).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ModelError(f"this is not a text file: line {line} holds a NUL character")
    if not text or text.isspace():
        raise ModelError("the file is empty")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def check_version(version: object, newest: int) -> None:
    if checks.positive_count("format_version", version) > newest:
        raise ModelError(
            f"format_version is {version}, but this tandemq reads only up to {newest}. "
            "Upgrade tandemq."
        )


def _decode(data: bytearray) -> str:
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise ModelError("this is a workbook or an archive, where text is needed")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None:
        # Unmarked UTF-16 shows as a zero in every other byte of its ASCII characters.
        head = data[:4096]
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if abs(even - odd) > len(head) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
            raise ModelError(f"line {line}: the text is not valid {encoding.upper()}") from None
    # Code pages agree on ASCII, so the wrong one can garble a title but never change a number.
    return data.decode("cp1252", errors="replace")
