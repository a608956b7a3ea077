"""Read a log into checked visits, with each job's in the order in which it made them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show, suggestion
from ..._base.digits import count_of
from ..._base.errors import ModelError
from ..._base.files import reading
from ..._base.progress import report_stage
from ..._model.keys import read_name
from ..._model.laws.base import Floats
from ..._model.states import Mask
from ..tables.dates import DAY
from ..tables.headers import Heading, find_columns
from ..tables.sheets import Sheet, open_table
from ..tables.tables import Table
from .columns import LogOptions, find_visit_columns, other_headings, recognise
from .moments import STRAY, stray_time
from .shapes import SKIP, Entries
from .xes import XesSheet, is_xes

_OVERLAP = 0.1  # of the shorter of two visits: clocks at two stations may differ by this much
_FAR_TOO_LONG = 100  # times the 99th percentile of a station's services
_MANY_ROWS = 0.1  # of all: so many faults have a common cause
_FEW_VISITS, _FEW_SHARE = 5, 0.005  # a station with fewer than both is taken for a slip
_USUAL, _FAR_MORE = 0.95, 2  # a suspect outlasts this multiple of that quantile of starts
_LEAST_FULL, _OFTEN_FULL = 20, 0.2  # a number and a share of the starts, that take the last server
_REMAINING = 0.05  # of the starts beyond the last server, that other slips may explain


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
        is_whole: Whether no row of the job was skipped, so that its route can be trusted.
        offsets: How far the clock was ahead of UTC. None if the times are plain numbers.
        in_utc: Whether all times are given in UTC, and the local zone is not known.
        unit: What those numbers count, if a heading says so.
        resolution: The step to which the times were rounded, or 0.
        columns: The heading of each column that was used.
        unused: The headings of the others.
        first_row: How the first row was understood.
        headings: Those of all the columns.
        titles: The lines above the header.
        notes: What was assumed or left out.
        cautions: What looks wrong.
    """

    names: list[str]
    job: NDArray[np.intp]
    station: NDArray[np.intp]
    start: Floats
    end: Floats
    arrived: Floats
    is_whole: Mask
    offsets: Floats | None
    in_utc: bool
    unit: str | None
    resolution: float
    columns: dict[str, str]
    unused: list[str]
    first_row: dict[str, str]
    headings: list[Heading]
    titles: Sequence[str]
    notes: list[str]
    cautions: list[str]


def read_visits(source: object, options: LogOptions) -> Visits:
    with _open_log(source, options) as sheet:
        ignored = {i for text in options.ignore for i in find_columns(sheet.headings, text)}
        positions, stations = find_visit_columns(sheet, options.columns, ignored)
        entries = Entries(Table(sheet, positions, options.mark, has_words=True), stations, options)
        report_stage("checking the visits")
        return _Checker(entries, options.skip_bad).visits()


@contextmanager
def _open_log(source: Any, options: LogOptions) -> Iterator[Sheet]:
    if is_xes(source) and not options.sheet:
        with reading(source):
            yield XesSheet(source)
        return
    known = functools.partial(recognise, named=options.columns)
    with open_table(source, known, sheet=options.sheet, encoding=options.encoding) as sheet:
        yield sheet


class _Checker:
    """Each check refuses the first bad row, or with `skip_bad` leaves all such rows out."""

    def __init__(self, entries: Entries, skip_bad: bool) -> None:
        self._entries, self._table, self._skip_bad = entries, entries.table, skip_bad
        self._notes, self._cautions, self._step = entries.notes, entries.cautions, entries.step
        self._start, self._end, self._arrived = entries.start, entries.end, entries.arrived
        self._job, self._names, self._station = entries.job, entries.names, entries.station
        self._logged_end = np.nan_to_num(entries.end, nan=np.inf)  # it orders even untimed visits

    def visits(self) -> Visits:
        entries, table, start, end = self._entries, self._table, self._start, self._end
        kept = ~(np.isnan(start) & np.isnan(end))
        if not kept.any():
            raise table.sheet.header_error("no row has a start or an end")
        first_row = entries.describe(int(kept.argmax()))
        self._note(~kept, "{} with neither a start nor an end left out")
        is_unnamed = np.array([not name for name in self._names])[self._station]
        has_times = kept.copy()
        for name, is_empty in ("job", self._job < 0), ("station", is_unnamed):
            cause = f"{name} is empty"
            if (kept & is_empty).mean() > _MANY_ROWS:
                cause += ". If its cells are merged, or each is written once, fill in every row"
            kept &= ~self._bad(kept & is_empty, f"no {name}", cause)
        self._check_arrivals()
        self._check_times(kept)
        kept &= ~self._check_stations(kept)
        rows = self._in_order(np.flatnonzero(kept))
        rows = self._without_copies(rows)
        self._check_overlaps(rows)
        self._check_late_ends(rows)
        for role, times in ("start", start), ("arrived", self._arrived):
            if (row := stray_time(np.where(kept, times, np.nan))) is not None:
                raise self._error(row, f"{role} {entries.text(role, row)} {STRAY}")
        used = np.flatnonzero(np.bincount(self._station[rows]))
        return Visits(
            names=[self._name(j) for j in used.tolist()],
            job=self._job[rows],
            station=used.searchsorted(self._station[rows]),
            start=start[rows],
            end=end[rows],
            arrived=self._arrived[rows],
            is_whole=~np.isin(self._job[rows], self._job[has_times & ~kept]),
            offsets=None if entries.offsets is None else entries.offsets[rows],
            in_utc=entries.moments.in_utc,
            unit=entries.moments.unit,
            resolution=self._step,
            columns={name: table.heading(name).text for name in table.positions},
            unused=other_headings(table.sheet, table.positions.values()),
            first_row=first_row,
            headings=table.sheet.headings,
            titles=table.sheet.titles,
            notes=self._notes,
            cautions=self._cautions,
        )

    def _check_arrivals(self) -> None:
        """A bare date is not an arrival at midnight."""
        known, offsets = ~np.isnan(self._arrived), self._entries.offsets
        if offsets is None or self._step >= DAY or not known.any():
            return
        if np.mean((self._arrived + offsets)[known] % DAY == 0) > 0.95:
            self._arrived[:] = np.nan
            self._notes.append("The arrivals have no time of day, so they were not used.")

    def _check_times(self, kept: Mask) -> None:
        """A visit whose times cannot be trusted keeps its place in its job, but not its length."""
        start, end, arrived = self._start, self._end, self._arrived
        self._note(kept & np.isnan(end), "{} with no end taken as unfinished")
        doubtful = kept & self._entries.doubtful
        self._note(doubtful, "{} not timed, as the clocks went back in that hour")
        end[doubtful] = np.nan
        unstarted = kept & np.isnan(start)
        if self._entries.may_lack_starts:
            self._note(unstarted, "{} with no start not timed")
        else:
            self._bad(unstarted, "no start", "start is empty")
        start[unstarted], end[unstarted] = end[unstarted], np.nan
        kept &= ~np.isnan(start)
        end[self._bad(kept & (end < start), "an end before the start", self._backwards)] = np.nan
        # Either time may be the wrong one, so such a visit has no known place in its job.
        late = kept & ~doubtful & (arrived > start + self._step)
        kept &= ~self._bad(late, "an arrival after the start", self._late)
        lengths, long = np.where(kept, end - start, np.nan), np.zeros_like(kept)
        for j in range(len(self._names)):
            here = (self._station == j) & ~np.isnan(lengths)
            if np.count_nonzero(here) >= 10:
                usual = max(np.quantile(lengths[here], 0.99, method="lower"), self._step)
                # A visit of minutes may be left open over a weekend.
                limit = _FAR_TOO_LONG * usual + 7 * DAY * (self._entries.offsets is not None)
                long |= here & (lengths > limit) & (limit > 0)
        end[self._bad(long, "a service far longer than all others", self._too_long)] = np.nan

    def _check_stations(self, kept: Mask) -> Mask:
        finished = kept & ~np.isnan(self._end)
        counts = np.bincount(self._station[finished], minlength=len(self._names))
        if "end" in self._table and self._table.column("end").isna().all():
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
        # Sorting by job and by the rank of the start is quick, and leaves only ties to three keys.
        ranks = np.empty(rows.size, np.int64)
        ranks[self._start[rows].argsort()] = np.arange(rows.size)
        rows = rows[(self._job[rows].astype(np.int64) * rows.size + ranks).argsort()]
        job, start = self._job[rows], self._start[rows]
        ties = np.flatnonzero((job[1:] == job[:-1]) & ~(start[1:] > start[:-1]))
        tied = rows[places := np.union1d(ties, ties + 1)]
        rows[places] = tied[np.lexsort((tied, self._logged_end[tied], start[places], job[places]))]
        job, start, end = self._job[rows], self._start[rows], self._logged_end[rows]
        is_tied = (job[1:] == job[:-1]) & (start[1:] == start[:-1]) & (end[1:] == end[:-1])
        if not is_tied.any():
            return rows
        group, station = np.append(0, np.cumsum(~is_tied)), self._station[rows]
        places = group - group[job.searchsorted(job)]
        usual = np.bincount(station, places) / np.maximum(np.bincount(station), 1)
        return rows[np.lexsort((station, usual[station], group))]

    def _without_copies(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        columns = self._job, self._station, self._start, self._logged_end
        same = np.logical_and.reduce([each[rows[1:]] == each[rows[:-1]] for each in columns])
        self._note(same, "{} left out as copies of others")
        return rows.compress(np.append(True, ~same))

    def _check_overlaps(self, rows: NDArray[np.intp]) -> None:
        start, end = self._start, self._end
        before, after = rows[:-1], rows[1:]
        shorter = np.fmin(end[before] - start[before], end[after] - start[after])
        slack = np.maximum(_OVERLAP * shorter, self._step)
        clash = (self._job[before] == self._job[after]) & (end[before] > start[after] + slack)
        clash &= ~self._entries.doubtful[after]
        bad = np.zeros(start.size, np.bool_)
        bad[after[clash]] = True

        def cause(row: int) -> str:
            other = self._entries.place(int(before[after == row][0]))
            text = (
                f"the job {self._entries.text('job', row)} starts here before its visit on "
                f"{other} has ended, but a job can be at only one station at a time"
            )
            if "duration" not in self._table or bad.mean() < _MANY_ROWS:
                return text
            heading = self._table.heading("duration").text
            return (
                f"{text}. Check the unit of {show(heading)}, and name it, as in '{heading} (min)'"
            )

        self._bad(bad, "a start before the job's last visit had ended", cause)
        end[before[clash]] = np.nan

    def _check_late_ends(self, rows: NDArray[np.intp]) -> None:
        rows = rows[~np.isnan(self._end[rows])]
        rows = rows[self._start[rows].argsort()]
        stations = self._station[rows]
        for j in np.flatnonzero(np.bincount(stations)).tolist():
            here = rows[stations == j]
            if (late := np.sort(here[_left_open(self._start[here], self._end[here])])).size:
                more = f", with {count_of(late.size - 1, 'more row')}," if late.size > 1 else ""
                self._cautions.append(
                    f"The visit on {self._entries.place(int(late[0]))}{more} seems to have "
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
            raise self._error(row, f"{text} {SKIP}")
        self._note(rows, f"{{}} skipped for {kind}")
        if rows.mean() > _MANY_ROWS:
            self._cautions.append(f"So many rows have {kind} that the rest may not show the line.")
        return rows

    def _error(self, entry: int, cause: str) -> ModelError:
        return ModelError(f"{self._entries.place(entry)}: {cause}")

    def _note(self, rows: Mask, text: str) -> None:
        if number := int(np.count_nonzero(rows)):
            self._notes.append(text.format(count_of(number, "row")) + ".")

    def _backwards(self, row: int) -> str:
        end, start = (self._entries.text(name, row) for name in ("end", "start"))
        cause = f"the end, {end}, is before the start, {start}"
        if self._entries.offsets is not None and self._start[row] - self._end[row] < 3600:
            cause += ". If the clocks went back then, give --time-zone"
        return cause

    def _late(self, row: int) -> str:
        arrived, start = (self._entries.text(name, row) for name in ("arrived", "start"))
        return f"the arrival, {arrived}, is after the start, {start}"

    def _too_long(self, row: int) -> str:
        start, end = (self._entries.text(name, row) for name in ("start", "end"))
        return f"from {start} to {end} is over {_FAR_TOO_LONG} times as long as other services here"

    def _name(self, j: int) -> str:
        try:
            return read_name("station", self._names[j])
        except ModelError as error:
            raise self._error(int((self._station == j).argmax()), str(error)) from None


def _left_open(start: Floats, end: Floats) -> Mask:
    """Find those of one station's finished visits that are long and alone need another server.

    They are in the order of their starts. A length is counted in the other visits that begin
    meanwhile, so that nights do not add to it.
    """
    first, last = start.searchsorted(start, "right"), start.searchsorted(end, "left")
    outlasted = np.maximum(last - first, 0)
    is_suspect: Mask = outlasted > max(
        _FAR_MORE * np.quantile(outlasted, _USUAL, method="lower"), 1
    )
    if not is_suspect.any():
        return is_suspect

    def in_service(ends: Floats) -> NDArray[np.intp]:
        return first - np.sort(ends).searchsorted(start, "right")

    seen, without = in_service(end), in_service(np.where(is_suspect, start, end))
    counts = np.bincount(without)
    (often,) = np.nonzero(counts >= max(_LEAST_FULL, _OFTEN_FULL * start.size))
    if not often.size:
        return np.zeros_like(is_suspect)
    over = np.append(0, np.cumsum(seen > often[-1]))
    is_explained = counts[often[-1] + 1 :].sum() <= _REMAINING * over[-1]
    return np.asarray(is_suspect & is_explained & (over[last] - over[first] > 1))
