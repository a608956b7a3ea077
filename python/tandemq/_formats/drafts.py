"""Drafts: the hidden temporary files that an atomic write renames over its target.

A writer that is killed cannot remove its draft, so the next writer of the same file does. A
draft's name says which process on which machine wrote it, so that this needs no lock.
"""

from __future__ import annotations

import os
import re
import time
import zlib
from contextlib import suppress
from pathlib import Path

from .text import PathLike

# A draft from another machine is taken to be abandoned once it has not changed for this long.
_ABANDONED_SECONDS = 600.0
_LONGEST_STEM = 40  # characters, so that a draft's name is within the file system's limit
# After the stem come the machine and the process, which release 0.1.0 left out, and a random part.
_ENDING = re.compile(r"(?:([0-9a-f]{8})-(\d{1,9})-)?[0-9a-f]{16}\.tmp")


def new_draft(target: Path) -> Path:
    """A name beside `target` that no other writer will choose."""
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
    if machine == _machine():
        try:
            os.kill(int(process), 0)  # sends nothing, and only asks whether the process exists
        except ProcessLookupError:
            return True
    return time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS


def _stem(target: Path) -> str:
    name = target.name
    return f".{name}." if len(name) <= _LONGEST_STEM else f".{name[:_LONGEST_STEM]}{_hash(name)}."


def _machine() -> str:
    """Containers on one host count as different machines, since each numbers its own processes."""
    name = os.uname().nodename
    with suppress(OSError):
        name += os.readlink("/proc/self/ns/pid")
    return _hash(name)


def _hash(text: str) -> str:
    return f"{zlib.crc32(os.fsencode(text)):08x}"
