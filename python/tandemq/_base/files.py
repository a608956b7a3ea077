"""Open a file, decode it, and name it in errors, as all readers do."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

from . import checks
from .errors import ModelError
from .resources import format_bytes

PathLike: TypeAlias = str | os.PathLike[str]

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # the first bytes of the two kinds of workbook

# With more code pages to choose from, chardet misreads the signs of the pound and the euro.
_CODE_PAGES = ("cp1252", "cp1251", "cp932")
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", *_CODE_PAGES)
_DIGITS_AND_SIGNS_TO_SPACES = bytes.maketrans(bytes(range(64)), b" " * 64)


def file_name(path: object) -> str:
    """Return the path as text, if it is one that the system could open."""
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


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Put the model's key that refers to some data before any error in reading it."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{key}: {error}") from None


def require_regular_file(path: PathLike) -> None:
    """Check a file that a model names, which must not make us wait on a pipe."""
    if not os.path.isfile(path):
        cause = "it is not a regular file" if os.path.exists(path) else "no such file"
        raise ModelError(f"{os.fsdecode(path)}: {cause}")


def read_bytes(path: PathLike, max_bytes: int) -> bytes:
    with open(path, "rb") as file:
        size, blocks = os.fstat(file.fileno()).st_size, list[bytes]()
        # A pipe has no size, so the limit is also kept while reading.
        while size <= max_bytes and (block := file.read(1 << 20)):
            blocks.append(block)
            size = max(size, sum(map(len, blocks)))
    if size > max_bytes:
        raise ModelError(f"the file is larger than the limit of {format_bytes(max_bytes)}")
    return b"".join(blocks)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Return a file's text, with every line ended by a newline alone."""
    if data.startswith((ZIP, OLE)):
        raise ModelError("this is a workbook or an archive, where text is needed")
    name = _detect(data) if encoding is None else encoding
    try:
        # Code pages agree on ASCII, so the wrong one can garble a name but never change a number.
        text = data.decode(name, "replace" if name in _CODE_PAGES and not encoding else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(name, "ignore").count("\n") + 1
        raise ModelError(f"line {line}: the text is not valid {name.upper()}") from None
    except (LookupError, TypeError, ValueError):
        raise ModelError(
            f"encoding must be a name such as 'utf-8' or 'cp1250', not {checks.show(name)}"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ModelError(f"this is not a text file: line {line} holds a NUL character")
    if not text or text.isspace():
        raise ModelError("the file is empty")
    for ending in ("\r\r\n", "\r\n", "\r") if "\r" in text else ():
        text = text.replace(ending, "\n")
    return text


def check_version(version: object, newest: int) -> None:
    if checks.positive_count("format_version", version) > newest:
        raise ModelError(
            f"format_version is {version}, but this tandemq reads only up to {newest}. "
            "Upgrade tandemq."
        )


def _detect(data: bytes) -> str:
    """Name the encoding of a file that has none given."""
    if b"\0" not in data.rstrip(b"\0"):  # UTF-16 and UTF-32 show in their zeros, and go whole
        if data.isascii() or not re.search(rb"[\x80-\xff]{2}", data):
            return "cp1252"  # chardet takes a lone £ or à for Cyrillic, and UTF-8 has no lone byte
        # A table's digits and repeats drown its few accents, so chardet gets each word once.
        words = dict.fromkeys(data.translate(_DIGITS_AND_SIGNS_TO_SPACES).split())
        data = b" ".join([*sorted(words, key=bytes.isascii), b""])
    import chardet

    found = chardet.detect(data, include_encodings=_ENCODINGS, compat_names=False)
    return found["encoding"] or "cp1252"  # it names none for a binary file
