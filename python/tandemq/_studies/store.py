"""The folder of a study: a record for each finished case, found by its key.

Each run appends to a journal of its own, so no two processes ever write one file, and nothing
rests on locks or on atomic appends, which shared file systems lack. A record is one line of JSON
that ends with the checksum of the rest. It counts whole or not at all: a line that a kill or a
full disk cut short is passed over, and its case is computed again.
"""

from __future__ import annotations

import json
import os
import time
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from .._base.files import check_version, reading
from .._base.writing import atomic_write, is_stale, retry_if_stale

FORMAT_VERSION = 1

# An outcome has "result" or "error", with "seconds" and "version". One fresh from a worker also has
# the same as text: "json" for the journal, and "csv" for the table.
Outcome: TypeAlias = dict[str, Any]

_OUTCOME_KEYS = ("result", "error", "seconds", "version")
_SYNC_SECONDS = 1.0
# Without O_BINARY, which only Windows has, it would change the ends of lines.
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_CHECKSUM = b',"crc32":"%08x"}\n'
_CHECKSUM_BYTES = len(_CHECKSUM % 0)
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def make_outcome(**fields: Any) -> Outcome:
    """Add the JSON to an outcome. Workers do it, since it takes a tenth of a tiny case's time."""
    return {**fields, "json": _encode(fields)}


class Store:
    """The outcomes in a folder for the wanted keys, or for all. A result overrules any failure."""

    def __init__(self, folder: Path, wanted: Collection[str] | None) -> None:
        self.outcomes: dict[str, Outcome] = {}
        self._folder = folder / "cases"
        self._wanted = wanted
        self._path: Path | None = None  # of this run's journal, once it has one
        self._journal: int | None = None
        self._unsynced: list[bytes] = []  # records that are written, but may not be on disk yet
        self._unsynced_since = 0.0
        self._read_to: dict[Path, int] = {}
        self.refresh()

    def __enter__(self) -> Store:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.sync(max_age=0.0)
        finally:
            self._close_journal()

    def is_done(self, key: str) -> bool:
        return "result" in self.outcomes.get(key, ())

    @retry_if_stale
    def refresh(self) -> list[str]:
        """Take in what other runs have newly written, and return the keys now done."""
        done = []
        for path in sorted(self._folder.glob("[!.]*.jsonl")):
            if path != self._path:
                with reading(path):
                    for key, outcome in self._new_records(path):
                        self._keep(key, outcome)
                        if "result" in outcome:
                            done.append(key)
        return done

    def add(self, finished: Iterable[tuple[str, str, Outcome]]) -> None:
        """Record cases, each given as its key, its description in JSON and its new outcome."""
        lines = []
        for key, case, outcome in finished:
            head = f'{{"format_version":{FORMAT_VERSION},"key":"{key}",{case[1:-1]},'
            body = (head + outcome.pop("json")[1:-1]).encode()
            lines.append(body + _CHECKSUM % zlib.crc32(body))
            self._keep(key, outcome)
        if lines:
            if not self._unsynced:
                self._unsynced_since = time.monotonic()
            data = b"".join(lines)
            self._write(data)
            self._unsynced.append(data)

    @retry_if_stale
    def add_values(self, values: Mapping[str, str]) -> None:
        """Write the long values to which descriptions refer, by their files' names."""
        for name, text in values.items():
            path = self._folder / name
            if not path.exists():
                self._folder.mkdir(exist_ok=True)
                with atomic_write(path) as file:
                    file.write(text.encode())

    def sync(self, max_age: float = _SYNC_SECONDS) -> None:
        """Force records to disk, safe from a power cut, once one is `max_age` seconds old."""
        if self._unsynced and time.monotonic() - self._unsynced_since >= max_age:
            self._write(b"", to_disk=True)
            self._unsynced.clear()

    @retry_if_stale
    def _write(self, data: bytes, to_disk: bool = False) -> None:
        try:
            if (journal := self._journal) is None:
                journal, data = self._open_journal(), b"".join([*self._unsynced, data])
            rest = memoryview(data)
            while rest:
                rest = rest[os.write(journal, rest) :]
            if to_disk:
                os.fsync(journal)
        except OSError as error:
            if is_stale(error):  # the next try writes what may be lost to a new journal
                self._close_journal()
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def _open_journal(self) -> int:
        seconds, nanoseconds = divmod(time.time_ns(), 10**9)
        stamp = time.strftime("%Y%m%dT%H%M%S", time.gmtime(seconds)) + f".{nanoseconds:09d}"
        self._path = self._folder / f"{stamp}-{os.urandom(6).hex()}.jsonl"
        self._folder.mkdir(exist_ok=True)
        self._journal = os.open(self._path, _NEW_FILE, 0o666)
        _sync_folder(self._folder)
        return self._journal

    def _close_journal(self) -> None:
        if self._journal is not None:
            with suppress(OSError):  # a failure to write has been raised already
                os.close(self._journal)
            self._journal = None

    def _new_records(self, path: Path) -> Iterator[tuple[str, Outcome]]:
        with open(path, "rb") as file:
            position = file.seek(self._read_to.get(path, 0))
            for line in file:
                if not line.endswith(b"\n"):
                    break  # its writer may yet finish it
                position += len(line)
                if record := _record(line):
                    yield record["key"], {k: record[k] for k in _OUTCOME_KEYS if k in record}
        self._read_to[path] = position

    def _keep(self, key: str, outcome: Outcome) -> None:
        if (self._wanted is None or key in self._wanted) and not self.is_done(key):
            self.outcomes[key] = outcome


def stored_records(folder: Path) -> Iterator[dict[str, Any]]:
    """Yield every whole record in a study's folder, the oldest journal first."""
    for path in sorted((folder / "cases").glob("[!.]*.jsonl")):
        with reading(path), open(path, "rb") as file:
            yield from filter(None, map(_record, file))


def _record(line: bytes) -> dict[str, Any] | None:
    line = line.rstrip(b"\r\n") + b"\n"  # a copy through Windows may have changed the line ends
    if line[-_CHECKSUM_BYTES:] != _CHECKSUM % zlib.crc32(line[:-_CHECKSUM_BYTES]):
        return None
    record: dict[str, Any] = json.loads(line)
    if record["format_version"] != FORMAT_VERSION:
        check_version(record["format_version"], FORMAT_VERSION)
    return record


def _sync_folder(folder: Path) -> None:
    """Force a folder's entries to disk, without which a new file may not survive a power cut."""
    with suppress(OSError):  # Windows and some file systems cannot do this
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
