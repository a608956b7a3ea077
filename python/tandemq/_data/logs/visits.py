"""A log's rows as checked visits, each job's in the order in which it made them."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show, suggestion
from ..._base.digits import count_of
from ..._base.errors import ModelError
from ..._base.progress import report_stage
from ..._model.laws.base import Floats
from ..._model.routing import plain_spelling
from ..._model.states import Mask
from ..._model.stations import read_name
from ..tables.dates import DAY
from ..tables.headers import Heading, find_columns
from ..tables.sheets import open_table
from ..tables.tables import Table
from .columns import MOMENTS, VISITS, Columns
from .late_ends import left_open
from .moments import Moments, cell_text, read_moments, refuse_stray_time

MAX_STATIONS = 100

_REQUIRED = ("job", "station", "start", "end")
_SKIP = "Mend the row, or leave such rows out with --skip-bad (the option skip_bad in Python)."
_OVERLAP = 0.1  # of the shorter of two visits: clocks at two stations may differ by this much
_FAR_TOO_LONG = 100  # times the 99th percentile of a station's services
_MANY_ROWS = 0.1  # of all: so many faults have a common cause
_FEW_VISITS, _FEW_SHARE = 5, 0.005  # a station with fewer than both is taken for a slip


@dataclass(frozen=True)
class LogOptions:
    """What the user has said about how to read the log."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    mark: str = ""
    sheet: str | None = None
    date_order: str | None = None
    zone: datetime.tzinfo | None = None
    time_unit: str | None = None
    skip_bad: bool = False


@dataclass
class Visits:
    """An entry for each visit that has begun, sorted by job and then by time.

    Attributes:
        names: Those of the stations.
        job: A number for each job.
        station: An index into `names`.
        start: When the service began.
        end: When it ended, or NaN if that is not known.
        arrived: When the job arrived, as its rows give it, or NaN.
        offsets: How far the clock was ahead of UTC. None if the times are plain numbers.
        in_utc: Whether all times are given in UTC, and the local zone is not known.
        unit: What those numbers count, if a heading says so.
        resolution: The step to which the times were rounded, or 0.
        columns: The heading of each column that was used.
        headings: Those of all the columns.
        titles: The lines above the header.
        notes: What was assumed or left out.
        cautions: What looks wrong.
    """

    names: list[str]
    job: NDArray[np.int32]
    station: NDArray[np.intp]
    start: Floats
    end: Floats
    arrived: Floats
    offsets: Floats | None
    in_utc: bool
    unit: str | None
    resolution: float
    columns: dict[str, str]
    headings: list[Heading]
    titles: Sequence[str]
    notes: list[str]
    cautions: list[str]


def read_visits(source: object, options: LogOptions) -> Visits:
    columns = Columns(VISITS, options.columns)
    with open_table(source, columns.recognise, sheet=options.sheet) as sheet:
        ignored = {i for text in options.ignore for i in find_columns(sheet.headings, text)}
        table = Table(sheet, columns.find(sheet, _REQUIRED, ignored), options.mark, has_words=True)
        timed = [name for name in MOMENTS if name in table]
        moments = read_moments(table, timed, options.date_order, options.zone, options.time_unit)
        report_stage("checking the visits")
        return _Checker(table, moments, options.skip_bad).visits()


class _Checker:
    """Each check refuses the first bad row, or with `skip_bad` leaves all such rows out."""

    def __init__(self, table: Table, moments: Moments, skip_bad: bool) -> None:
        self._table, self._moments, self._skip_bad = table, moments, skip_bad
        self._notes, self._cautions = moments.notes, list[str]()
        self._step = moments.resolution()
        self._start, self._end = moments.times["start"], moments.times["end"]
        self._arrived = moments.times.get("arrived", np.full(len(table), np.nan))
        jobs: dict[str, int] = {}  # one job's name may be written with and without spaces around it
        numbers = [jobs.setdefault(text, len(jobs)) for text in table.cells("job").texts]
        self._job = np.array(numbers, np.int32)[table.cells("job").codes]
        self._names, self._station = _stations(table)

    def visits(self) -> Visits:
        table, start, end = self._table, self._start, self._end
        kept = ~(np.isnan(start) & np.isnan(end))
        self._note(~kept, "{} with neither a start nor an end left out")
        for name in ("job", "station"):
            texts, codes = table.cells(name).texts, table.cells(name).codes
            empty = kept & np.array([not text for text in texts])[codes]
            cause = f"{name} is empty"
            if empty.mean() > _MANY_ROWS:
                cause += ". If its cells are merged, or each is written once, fill in every row"
            kept &= ~self._bad(empty, f"no {name}", cause)
        self._check_arrivals()
        self._check_times(kept)
        kept &= ~self._check_stations(kept)
        rows = self._in_order(np.flatnonzero(kept))
        rows = self._without_copies(rows)
        self._check_overlaps(rows)
        self._check_late_ends(rows)
        refuse_stray_time(table, "start", np.where(kept, start, np.nan))
        refuse_stray_time(table, "arrived", np.where(kept, self._arrived, np.nan))
        used, station = np.unique(self._station[rows], return_inverse=True)
        offsets = self._moments.offsets
        return Visits(
            names=[self._name(j) for j in used.tolist()],
            job=self._job[rows],
            station=station,
            start=start[rows],
            end=end[rows],
            arrived=self._arrived[rows],
            offsets=None if offsets is None else offsets[rows],
            in_utc=self._moments.in_utc,
            unit=self._moments.unit,
            resolution=self._step,
            columns={name: table.heading(name).text for name in table.positions},
            headings=table.sheet.headings,
            titles=table.sheet.titles,
            notes=self._notes,
            cautions=self._cautions,
        )

    def _check_arrivals(self) -> None:
        """A bare date is not an arrival at midnight."""
        known, offsets = ~np.isnan(self._arrived), self._moments.offsets
        if offsets is None or self._step >= DAY or not known.any():
            return
        if np.mean((self._arrived + offsets)[known] % DAY == 0) > 0.95:
            self._arrived[:] = np.nan
            self._notes.append("The arrivals have no time of day, so they were not used.")

    def _check_times(self, kept: Mask) -> None:
        """A visit whose times cannot be trusted keeps its place in its job, but not its length."""
        start, end, arrived = self._start, self._end, self._arrived
        self._note(kept & np.isnan(end), "{} with no end taken as unfinished")
        doubtful = kept & self._moments.doubtful
        self._note(doubtful, "{} not timed, as the clocks went back in that hour")
        end[doubtful] = np.nan
        unstarted = self._bad(kept & np.isnan(start), "no start", "start is empty")
        start[unstarted], end[unstarted] = end[unstarted], np.nan
        kept &= ~np.isnan(start)
        end[self._bad(kept & (end < start), "an end before the start", self._backwards)] = np.nan
        late = kept & ~doubtful & (arrived > start + self._step)
        arrived[self._bad(late, "an arrival after the start", self._late)] = np.nan
        lengths, long = np.where(kept, end - start, np.nan), np.zeros_like(kept)
        for j in range(len(self._names)):
            here = (self._station == j) & ~np.isnan(lengths)
            if np.count_nonzero(here) >= 10:
                usual = max(np.quantile(lengths[here], 0.99, method="lower"), self._step)
                # A visit of minutes may be left open over a weekend.
                limit = _FAR_TOO_LONG * usual + 7 * DAY * (self._moments.offsets is not None)
                long |= here & (lengths > limit) & (limit > 0)
        end[self._bad(long, "a service far longer than all others", self._too_long)] = np.nan

    def _check_stations(self, kept: Mask) -> Mask:
        finished = kept & ~np.isnan(self._end)
        counts = np.bincount(self._station[finished], minlength=len(self._names))
        if not finished.any() and not any(self._table.cells("end").texts):
            raise self._table.sheet.header_error(
                f"the column {show(self._table.heading('end').text)} is empty. If it holds "
                "formulas, open the workbook and save it, so that it holds their values too."
            )
        if counts.max() < 2:
            raise ModelError("no station has two finished visits, which is too little to fit")
        few = (counts < 2) | ((counts < _FEW_VISITS) & (counts < _FEW_SHARE * counts.max()))

        def cause(row: int) -> str:
            j = self._station[row]
            others = (name for name, rare in zip(self._names, few, strict=True) if not rare)
            hint = suggestion(self._names[j], others) or " That is too few to fit."
            visits = count_of(counts[j], "finished visit")
            return f"the station {show(self._names[j])} has only {visits}.{hint}"

        return self._bad(kept & few[self._station], "a station that is hardly ever seen", cause)

    def _in_order(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        """Visits that a coarse clock cannot tell apart go in the order that is usual."""
        rows = rows[np.lexsort((self._end[rows], self._start[rows], self._job[rows]))]
        job, start, end = self._job[rows], self._start[rows], self._end[rows]
        is_tied = (job[1:] == job[:-1]) & (start[1:] == start[:-1]) & (end[1:] == end[:-1])
        if not is_tied.any():
            return rows
        group, station = np.append(0, np.cumsum(~is_tied)), self._station[rows]
        places = group - group[job.searchsorted(job)]
        usual = np.bincount(station, places) / np.maximum(np.bincount(station), 1)
        return rows[np.lexsort((station, usual[station], group))]

    def _without_copies(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        columns = self._job, self._station, self._start, np.nan_to_num(self._end, nan=np.inf)
        same = np.logical_and.reduce([each[rows[1:]] == each[rows[:-1]] for each in columns])
        self._note(same, "{} left out as copies of others")
        return rows.compress(np.append(True, ~same))

    def _check_overlaps(self, rows: NDArray[np.intp]) -> None:
        start, end = self._start, self._end
        before, after = rows[:-1], rows[1:]
        shorter = np.fmin(end[before] - start[before], end[after] - start[after])
        slack = np.maximum(_OVERLAP * shorter, self._step)
        clash = (self._job[before] == self._job[after]) & (end[before] > start[after] + slack)
        clash &= ~self._moments.doubtful[after]
        bad = np.zeros(len(self._table), np.bool_)
        bad[after[clash]] = True

        def cause(row: int) -> str:
            other = self._table.sheet.place(int(before[after == row][0]))
            return (
                f"the job {cell_text(self._table, 'job', row)} starts here before its visit on "
                f"{other} has ended, but a job can be at only one station at a time"
            )

        self._bad(bad, "a start before the job's last visit had ended", cause)
        end[before[clash]] = np.nan

    def _check_late_ends(self, rows: NDArray[np.intp]) -> None:
        rows = rows[~np.isnan(self._end[rows])]
        for j in np.unique(self._station[rows]).tolist():
            here = rows[self._station[rows] == j]
            if (late := np.sort(here[left_open(self._start[here], self._end[here])])).size:
                more = f", with {count_of(late.size - 1, 'more row')}," * (late.size > 1)
                self._cautions.append(
                    f"The visit on {self._table.sheet.place(int(late[0]))}{more} seems to have "
                    f"been left open, and is not timed: it is long, and {self._names[j]} would "
                    "need a server that it shows at no other time."
                )
                self._end[late] = np.nan

    def _bad(self, rows: Mask, kind: str, cause: str | Callable[[int], str]) -> Mask:
        if rows.any() and not self._skip_bad:
            others = int(np.count_nonzero(rows)) - 1
            more = f" (and {count_of(others, 'more row')})" if others else ""
            row = int(rows.argmax())
            text = cause if isinstance(cause, str) else cause(row)
            text = f"{text}{more}" if text[-1] in ".?" else f"{text}{more}."
            raise self._table.sheet.error(row, f"{text} {_SKIP}")
        self._note(rows, f"{{}} skipped for {kind}")
        if rows.mean() > _MANY_ROWS:
            self._cautions.append(f"So many rows have {kind} that the rest may not show the line.")
        return rows

    def _note(self, rows: Mask, text: str) -> None:
        if number := int(np.count_nonzero(rows)):
            self._notes.append(text.format(count_of(number, "row")) + ".")

    def _backwards(self, row: int) -> str:
        end, start = (cell_text(self._table, name, row) for name in ("end", "start"))
        cause = f"the end, {end}, is before the start, {start}"
        if self._moments.offsets is not None and self._start[row] - self._end[row] < 3600:
            cause += ". If the clocks went back then, give --time-zone"
        return cause

    def _late(self, row: int) -> str:
        arrived, start = (cell_text(self._table, name, row) for name in ("arrived", "start"))
        return f"the arrival, {arrived}, is after the start, {start}"

    def _too_long(self, row: int) -> str:
        start, end = (cell_text(self._table, name, row) for name in ("start", "end"))
        return f"from {start} to {end} is over {_FAR_TOO_LONG} times as long as other services here"

    def _name(self, j: int) -> str:
        try:
            return read_name("station", self._names[j])
        except ModelError as error:
            raise self._table.sheet.error(int((self._station == j).argmax()), str(error)) from None


def _stations(table: Table) -> tuple[list[str], NDArray[np.intp]]:
    """The names, and each row's. Of spellings that differ in case or spaces, the usual stays."""
    texts, codes = table.cells("station").texts, table.cells("station").codes
    names: dict[str, tuple[int, str]] = {}
    numbers = np.zeros(len(texts), np.intp)
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        text = re.sub(r"^(\d+)\.0$", r"\1", texts[code])  # as pandas writes a column with gaps
        text = unicodedata.normalize("NFC", text)
        numbers[code] = names.setdefault(plain_spelling(text), (len(names), text))[0]
        if len(names) > MAX_STATIONS:
            raise table.sheet.header_error(
                f"the column {show(table.heading('station').text)} names more than the limit of "
                f"{MAX_STATIONS} stations. If it is the wrong one, add --column station=HEADER."
            )
    return [text for _, text in names.values()], numbers[codes]
