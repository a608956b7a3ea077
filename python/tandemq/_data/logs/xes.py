"""Read an event log in XES (IEEE 1849), plain or gzipped, as a table with a row for each event."""

from __future__ import annotations

import gzip
import os
import re
import zlib
from collections import defaultdict
from typing import Any, NoReturn
from xml.parsers import expat

from ..._base.errors import ModelError
from ..._base.files import PathLike
from ..._base.progress import report_stage
from ..._base.resources import format_bytes
from ..tables.sheets import FrameSheet

MAX_BYTES = 2**30  # once unpacked
MAX_EVENTS = 5_000_000
MAX_KEYS = 200
MAX_CELLS = 50_000_000
MAX_DEPTH = 100
MAX_TAG = 2**22  # bytes. expat goes over an unfinished tag again with each block that it is fed.

_GZIP = b"\x1f\x8b"
_BLOCK = 2**20


def is_xes(source: object) -> bool:
    """Tell XES by its name or its first bytes. A pipe is never XES, as it cannot be read twice."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return False
    if os.fsdecode(source).lower().endswith((".xes", ".xes.gz")):
        return True
    try:
        with _open(source) as file:
            head = file.read(4096).replace(b"\0", b"")
    except (OSError, EOFError, zlib.error):
        return False
    return re.match(rb"(?s)[\s\xbb-\xff]*(?:<[?!].*)?<(?:\w+:)?log[\s>]", head) is not None


class XesSheet(FrameSheet):
    """Each attribute of events is a column. So is each of traces, with "case:" before its key."""

    header_place = "the attributes of the events"

    def __init__(self, path: PathLike) -> None:
        import pandas as pd

        events = _Events()
        events.read(path)
        if not events.lines:
            raise ModelError("the XES log has no events in traces")
        size, traces = range(len(events.lines)), events.traces
        own = {key: pd.Series(cells).reindex(size) for key, cells in events.of_events.items()}
        shared = {
            f"case:{key}": pd.Series(cells).reindex(traces).set_axis(size)
            for key, cells in events.of_traces.items()
        }
        numbers = pd.Series(traces).astype(str)  # a trace need not have a name
        shared["case:concept:name"] = shared.get("case:concept:name", numbers).fillna("#" + numbers)
        frame = pd.DataFrame(shared | own).fillna(events.defaults)
        super().__init__(frame.set_axis(events.lines))

    def place(self, row: int) -> str:
        return super().place(row).replace("row", "line")


class _Events:
    """Gathers the attributes by key, and under each key by the number of the event or trace."""

    def __init__(self) -> None:
        self.of_events = defaultdict[str, dict[int, str]](dict)
        self.of_traces = defaultdict[str, dict[int, str]](dict)
        self.defaults = {"lifecycle:transition": "complete"}
        self.lines, self.traces = list[int](), list[int]()
        self._trace, self._path = 0, list[str]()
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._begin
        self._parser.EndElementHandler = lambda _: self._path.pop()
        # Entities can only be declared in a DOCTYPE, which XES has no use for.
        self._parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "XES has no DOCTYPE, and XML entities are refused. Delete the declaration."
        )

    def read(self, path: PathLike) -> None:
        size = 0
        try:
            with _open(path) as file:
                while block := file.read(_BLOCK):
                    size += len(block)
                    self._parser.Parse(block)
                    self._check_limits(size)
                    report_stage(f"reading event {len(self.lines):,}")
            self._parser.Parse(b"", True)
        except ModelError:
            raise
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise ModelError(f"line {error.lineno}: the XML is malformed ({cause})") from None
        except (gzip.BadGzipFile, EOFError, zlib.error, LookupError, ValueError) as error:
            raise ModelError(f"the file cannot be read as XES: {error}") from None

    def _check_limits(self, size: int) -> None:
        keys = len(self.of_events) + len(self.of_traces)
        if size > MAX_BYTES:
            self._refuse(f"the log is over the limit of {format_bytes(MAX_BYTES)}, once unpacked")
        if size - self._parser.CurrentByteIndex > MAX_TAG:
            self._refuse(f"a tag is over the limit of {format_bytes(MAX_TAG)}")
        if len(self.lines) > MAX_EVENTS or keys > MAX_KEYS or keys * len(self.lines) > MAX_CELLS:
            self._refuse(
                f"the log is over the limit of {MAX_EVENTS:,} events, {MAX_KEYS} keys of "
                f"attributes, or {MAX_CELLS:,} events times keys"
            )

    def _begin(self, tag: str, attributes: dict[str, str]) -> None:
        path, tag = self._path, tag.rpartition(":")[2]
        if "value" in attributes and "key" in attributes:
            if path == ["log", "trace", "event"]:
                self.of_events[attributes["key"]][len(self.lines) - 1] = attributes["value"]
            elif path == ["log", "trace"]:
                self.of_traces[attributes["key"]][self._trace] = attributes["value"]
        elif tag == "event" and path == ["log", "trace"]:
            self.lines.append(self._parser.CurrentLineNumber)
            self.traces.append(self._trace)
        elif tag == "trace" and path == ["log"]:
            self._trace += 1
        path.append(tag)
        if len(path) > MAX_DEPTH:
            self._refuse(f"elements are nested deeper than the limit of {MAX_DEPTH}")

    def _refuse(self, cause: str) -> NoReturn:
        raise ModelError(f"line {self._parser.CurrentLineNumber}: {cause}")


def _open(path: PathLike) -> Any:
    with open(path, "rb") as file:
        is_packed = file.read(2) == _GZIP
    return gzip.open(path) if is_packed else open(path, "rb")
