"""Turn each shape in which systems export a log into an entry for each visit.

A row may be a visit, an event such as a start, or a whole job with columns for each station. A
start or an end that the log lacks is worked out from a duration, a wait or the ends before it.
"""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.digits import count_of, show_share
from ..._base.errors import ModelError
from ..._base.hours import SECONDS, standard_unit
from ..._model.laws.base import Floats
from ..._model.routing import plain_spelling
from ..._model.states import Mask
from ..tables.dates import NO_MOMENT, sample_dates
from ..tables.durations import read_lengths, seconds_in, stated_unit
from ..tables.headers import advice, ignoring
from ..tables.tables import Table
from .columns import (
    MAX_STATIONS,
    MOMENTS,
    NOT_THE_WORK,
    LogOptions,
    names_servers,
    split_event,
)
from .moments import (
    holds_numbers,
    read_moments,
    resolution,
    show_moment,
    unused_positions,
)

Indices = NDArray[np.intp]

SKIP = "Mend the row, or leave such rows out with --skip-bad (the option skip_bad in Python)."

_ONLY_STATION = "station"
_PADDING = r"\.0$|(^|[^0-9])[0 #'_-]+"  # what two spellings of one job's name may differ by
_KINDS = {"arrived": 0, "start": 1, "end": 2, "abort": 3, "other": -1, None: -2}
_LEAST_WHOLE = 0.02  # of the rows, whose jobs must not have waited, to show a column of services
_MOST_UNLIKE = 0.1  # of the rows, whose duration may differ from the time between start and end


class Entries:
    """A log's visits, in the order of its rows and not yet checked.

    Attributes:
        row: The row of the table in which each visit begins.
        job: A number for each job, or -1 if its cell is empty.
        station: An index into `names`, in which "" stands for an empty cell.
        names: The stations' names.
        start: When the service began, or NaN. `end` and `arrived` are alike.
        offsets: How far the clock was ahead of UTC. It is None if the times are plain numbers.
        doubtful: Whether a time is in the hour that comes twice when the clocks go back.
        step: The step to which the times were rounded, or 0.
        may_lack_starts: Whether an end with no start is no fault, as in a log of events.
        notes: Sentences on what was assumed or left out.
        cautions: Sentences on what looks wrong.
    """

    def __init__(self, table: Table, stations: list[str], options: LogOptions) -> None:
        self.table, self._options, self.cautions = table, options, list[str]()
        self._prefixes = [f"{station} " for station in stations] or [""]
        timed = [prefix + role for prefix in self._prefixes for role in MOMENTS]
        timed = ["timestamp"] if "lifecycle" in table else [*timed, "arrived"]
        self._timed = [name for name in dict.fromkeys(timed) if name in table]
        self.moments = moments = read_moments(table, self._timed, options)
        self.notes, self.may_lack_starts = moments.notes, "lifecycle" in table

        self.names, self.station = self._read_stations()
        self.job = self._read_jobs()
        self.row, self._cells = self._pair_events() if "lifecycle" in table else self._stack()
        times = np.append(moments.times, np.nan)
        self.start, self.end, self.arrived = (times[self._cells[role]] for role in MOMENTS)
        del times
        first = np.where(np.isnan(self.start), self._cells["end"], self._cells["start"])
        first = np.where(first < 0, self._cells["arrived"], first)
        self.offsets = None if moments.offsets is None else moments.offsets.ravel()[first]
        is_doubtful = np.append(moments.doubtful, False)
        self.doubtful: Mask = np.any([is_doubtful[cells] for cells in self._cells.values()], axis=0)

        self._blank_zeros()
        self._add_lengths()
        self.step = resolution([self.start, self.end, self.arrived], self.offsets)
        if np.isnan(self.start).all():
            self._infer_starts()
        elif not stations and "lifecycle" not in table:
            self._check_durations()
            self._look_for_arrivals()
            self._look_for_services()
        self._settle_stations(bool(stations))

    def text(self, role: str, entry: int) -> str:
        """Quote the cell that holds an entry's job, start, end or arrival."""
        if role == "job":
            return show(self._job_name(entry))
        if (cell := int(self._cells[role][entry])) < 0:
            return self._moment(role, entry)
        column, row = divmod(cell, len(self.table))
        return self.table.shown(self._timed[column], row)

    def place(self, entry: int) -> str:
        return self.table.sheet.place(int(self.row[entry]))

    def describe(self, entry: int) -> dict[str, str]:
        """Say how an entry was understood."""
        roles = [r for r in ("arrived", "start", "end") if np.isfinite(getattr(self, r)[entry])]
        return {
            "place": self.place(entry),
            "job": self._job_name(entry),
            "station": self.names[self.station[entry]],
            **{role: self._moment(role, entry) for role in roles},
        }

    def _moment(self, role: str, entry: int) -> str:
        offset = None if self.offsets is None else self.offsets[entry]
        return show_moment(getattr(self, role)[entry], offset)

    def _job_name(self, entry: int) -> str:
        row = int(self.row[entry])
        return self.table.text("job", row) if "job" in self.table else str(row + 1)

    def _read_stations(self) -> tuple[list[str], Indices]:
        """Of spellings of a name that differ in case or spaces, the usual one stays."""
        table, texts, parts = self.table, list[str](), list[Indices]()
        for prefix in self._prefixes:
            own, codes = [prefix.strip() or _ONLY_STATION], np.zeros(len(table), np.intp)
            if (name := f"{prefix}station") in table:
                own, codes = _distinct(table.column(name))
            elif "lifecycle" in table:
                own, codes = _distinct(table.column("lifecycle"))
                own = [split_event(text)[0] or _ONLY_STATION for text in own]
            parts.append(codes + len(texts))
            texts += own
        codes, names = np.concatenate(parts), dict[str, tuple[int, str]]()
        numbers = np.zeros(len(texts), np.intp)
        for code in np.argsort(-np.bincount(codes, minlength=len(texts)), kind="stable").tolist():
            text = re.sub(r"^(\d+)\.0$", r"\1", texts[code])  # as pandas writes a column with gaps
            key, text = (unicodedata.normalize(form, text) for form in ("NFKC", "NFC"))
            numbers[code] = names.setdefault(plain_spelling(key), (len(names), text))[0]
            if len(names) - ("" in names) > MAX_STATIONS:
                column = show(table.heading("station").text) if "station" in table else "a column"
                raise table.sheet.header_error(
                    f"the column {column} names more than the limit of {MAX_STATIONS} stations. "
                    "If it is the wrong one, add --column station=HEADER."
                )
        return [text for _, text in names.values()], numbers[codes]

    def _read_jobs(self) -> Indices:
        """Names such as j05, J-5 and J05.0 are one job, unless they repeat each other's visits."""
        if "job" not in self.table:
            return np.tile(np.arange(len(self.table)), len(self._prefixes))
        codes, names = _factorize(self.table.column("job"))
        codes = np.tile(codes, len(self._prefixes))
        if names.dtype.kind != "O":
            return codes
        groups, _ = _factorize(names.str.lower().str.replace(_PADDING, r"\1", regex=True))
        if not (is_shared := np.bincount(groups) > 1).any():
            return codes
        rows = np.flatnonzero((codes >= 0) & is_shared[groups][codes])
        steps = self.station
        if "lifecycle" in self.table:
            steps = steps + len(self.names) * _distinct(self.table.column("lifecycle"))[1]
        apart, joined = (
            np.unique(jobs * (steps.max() + 1) + steps[rows]).size
            for jobs in (codes[rows], groups[codes[rows]])
        )
        is_one = joined > 0.75 * apart
        pair = " and ".join(map(show, names[groups == is_shared.argmax()][:2]))
        taken = "one job" if is_one else "different jobs"
        self.notes.append(f"Names such as {pair} were taken for {taken}.")
        return np.append(groups, -1)[codes] if is_one else codes

    def _stack(self) -> tuple[Indices, dict[str, Indices]]:
        """Make an entry for each row, and in a wide sheet for each station that its job visited."""
        rows = np.arange(len(self.table))
        own = {name: k * rows.size + rows for k, name in enumerate(self._timed)}
        none = np.full(rows.size, -1)
        cells = {
            role: np.concatenate([own.get(p + role, own.get(role, none)) for p in self._prefixes])
            for role in MOMENTS
        }
        rows = np.tile(rows, len(self._prefixes))
        self._kept: Any = slice(None)
        if self._prefixes != [""]:
            is_given = np.append(~np.isnan(self.moments.times), False)
            self._kept = np.flatnonzero(is_given[cells["start"]] | is_given[cells["end"]])
            self._kept = self._kept[rows[self._kept].argsort(kind="stable")]
            self.job, self.station = self.job[self._kept], self.station[self._kept]
        return rows[self._kept], {role: each[self._kept] for role, each in cells.items()}

    def _pair_events(self) -> tuple[Indices, dict[str, Indices]]:
        """Join each start to the arrival just before it and the end just after it."""
        import pandas as pd

        table, (texts, codes) = self.table, _distinct(self.table.column("lifecycle"))
        kind = np.array([_KINDS[split_event(text)[1]] for text in texts[:1000]])
        kind = np.append(kind, _KINDS[None])[np.minimum(codes, kind.size)]
        time = self.moments.times[0]
        for faulty, name, cause in (
            (kind == _KINDS[None], "lifecycle", "is not an event such as start or complete"),
            (np.isnan(time) & (kind == _KINDS["start"]), "timestamp", "is no time for a start"),
        ):
            if faulty.any() and not self._options.skip_bad:
                raise table.refusal(name, int(faulty.argmax()), f"{cause}. {SKIP}")
        if any(re.match("(?i)suspend|pause", text) for text in texts):
            self.notes.append("Work that was suspended and resumed was taken for separate visits.")
        events = pd.DataFrame({"visit": self.job * len(self.names) + self.station, "kind": kind})
        events = events.assign(time=time)[(kind >= 0) & ~np.isnan(time)].drop_duplicates()
        if number := len(table) - len(events):
            self.notes.append(f"{count_of(number, 'event')} left out as copies, or of no use.")
        # At one moment, a job's first end at a station comes after its first start, and so on.
        events = events.sort_values(["visit", "time"], kind="stable")
        turn = events.groupby(["visit", "kind"], sort=False).cumcount()
        rows = events.index.to_numpy()[np.lexsort((events.kind, turn, events.time, events.visit))]
        if not rows.size:
            raise table.sheet.header_error("no row is the start or the end of a service")
        kind, visit = kind[rows], events.visit.to_numpy()
        begins = np.append(True, (visit[1:] != visit[:-1]) | (kind[1:] <= kind[:-1]))
        entry = begins.cumsum() - 1
        # An abort ends a service that has begun, and otherwise only takes the job from the queue.
        kind[(kind == _KINDS["abort"]) & ~begins & (np.roll(kind, 1) == _KINDS["start"])] -= 1
        cells = np.full((4, entry[-1] + 1), -1)
        cells[kind, entry] = rows
        order = rows[begins].argsort()
        first = rows[begins][order]
        self.job, self.station, self._kept = self.job[first], self.station[first], first
        return first, {role: cells[_KINDS[role], order] for role in MOMENTS}

    def _blank_zeros(self) -> None:
        """Blank the zeros that some systems write for a start or an end that has not come."""
        start, end = self.start, self.end
        if self.offsets is None:
            start[(start == 0) & (self.arrived > 0) & ~(end > 0)] = np.nan
            end[(end == 0) & (np.fmax(start, self.arrived) > 0)] = np.nan

    def _add_lengths(self) -> None:
        """Work out the times that a duration or a wait gives, where no column holds them."""
        lacks = {role: self._cells[role] < 0 for role in MOMENTS}
        table, wait = self.table, None
        if "lifecycle" in table and not lacks["start"].all():
            table.positions.pop("duration", None)
        if "wait" in table and lacks["start"].all() and "arrived" in table:
            self.start = self.arrived + self._lengths("wait", self._options.time_unit)
        elif "wait" in table and "arrived" not in table:
            try:
                wait = self._lengths(
                    "wait", self._options.time_unit if self.offsets is None else None
                )
            except ModelError as error:  # the log can do without its arrivals
                self.cautions.append(f"The waits were not used: {error}")
                del table.positions["wait"]
        else:
            table.positions.pop("wait", None)
        parts = [np.full(len(table), np.nan)] * len(self._prefixes)
        for k, prefix in enumerate(self._prefixes):
            if f"{prefix}duration" not in table:
                continue
            if f"{prefix}start" not in table or f"{prefix}end" not in table:
                parts[k] = self._lengths(f"{prefix}duration", self._options.time_unit)
            elif prefix:
                del table.positions[f"{prefix}duration"]
        duration = np.concatenate(parts)[self._kept]
        self.end = np.where(lacks["end"], self.start + duration, self.end)
        self.start = np.where(np.isnan(self.start), self.end - duration, self.start)
        if wait is not None:
            self.arrived = self.start - wait

    def _lengths(self, name: str, time_unit: str | None) -> Floats:
        """Read lengths of time in the log's own unit. `time_unit` stands in for one not stated."""
        values, seconds = _read_lengths(self.table, name)
        stated = SECONDS.get(standard_unit(time_unit or "") or "")
        if self.offsets is not None:
            if stated and not seconds:
                self.notes.append(
                    f"The {name} was taken to count {standard_unit(time_unit or '')}s."
                )
            seconds, own = seconds or stated, 1.0
        elif seconds is None:
            seconds = own = 1.0
        else:
            own = SECONDS.get(self.moments.unit or "") or stated or 0.0
        if not (seconds and own):
            unknown = self.table.heading(self._timed[0] if seconds else name).text
            raise self.table.sheet.header_error(
                f"the unit of {show(unknown)} is not known. Put it in the header, as in "
                f"{show(f'{unknown} (min)')}."
            )
        if (faulty := (values < 0) | (values > 3e9 / seconds)).any():
            if not self._options.skip_bad:
                cause = f"is not a length of time. {SKIP}"
                raise self.table.refusal(name, int(faulty.argmax()), cause)
            self.notes.append(f"{count_of(int(faulty.sum()), 'row')} skipped for a false {name}.")
        return np.where(faulty, np.nan, values) * (seconds / own)

    def _check_durations(self) -> None:
        """Compare a duration with the start and the end, of which the start may be the arrival."""
        table, spans = self.table, self.end - self.start
        if not {"start", "end", "duration"} <= {*table.positions} or np.isnan(spans).all():
            return
        heading = table.heading("duration")
        try:
            values, seconds = _read_lengths(table, "duration")
        except ModelError:
            values, seconds = np.full(spans.size, np.nan), None
        del table.positions["duration"]
        own = 1 if self.offsets is not None else SECONDS.get(self.moments.unit or "")
        scales = {
            1.0,
            *(a / b for a in SECONDS.values() for b in ([own] if own else SECONDS.values())),
        }
        rounding = resolution([values], None)
        known = np.flatnonzero(np.isfinite(values + spans))

        def unlike(scale: float) -> Indices:
            slack = 1.5 * self.step + min(rounding, 1) * scale + 1e-3 * spans[known]
            return known.compress(np.abs(spans - scale * values)[known] > slack)

        def distance(scale: float) -> float:
            return float(np.quantile(np.abs(spans - scale * values)[known], 0.1))

        if not known.size:
            return
        scale = seconds / own if seconds and own else min(scales, key=distance)
        rows, start = unlike(scale), self.end - scale * values
        # A job that has waited starts just as another leaves, which chance would seldom give.
        handed_over = 0
        for j in np.unique(self.station[rows]).tolist():
            ends = np.sort(self.end[self.station == j])
            starts = start[rows[self.station[rows] == j]]
            slack = max(self.step, 1e-6 * scale) + min(rounding, 1) * scale / 2
            nearest = ends[np.minimum(ends.searchsorted(starts - slack), ends.size - 1)]
            handed_over += int(np.count_nonzero(np.abs(nearest - starts) <= slack))
        is_shorter = (start[rows] > self.start[rows]).all()
        if is_shorter and "arrived" not in table and handed_over > max(0.9 * rows.size, 2):
            table.positions |= {"arrived": table.positions.pop("start")}
            table.positions["duration"] = table.sheet.headings.index(heading)
            self._cells |= {"arrived": self._cells["start"], "start": np.full(spans.size, -1)}
            self.arrived, self.start = self.start, self.start.copy()
            # A start that is worked out may be a rounding before the end that made room for it.
            self.start[rows] = (
                np.round(start[rows] / self.step) * self.step if self.step else start[rows]
            )
            self.notes.append(
                f"{show(table.heading('arrived').text)} was taken for the arrival, since services "
                f"of the length under {show(heading.text)} start just as others end."
            )
        elif rows.size > _MOST_UNLIKE * known.size:
            self.cautions.append(
                f"In {show_share(rows.size / known.size)} of the rows, {show(heading.text)} is not "
                "the time from the start to the end, which was taken for the service. If the start "
                f"is the arrival, add {advice({'arrived': table.heading('start').text})}. If all "
                f"is well, add {ignoring(heading)}."
            )

    def _look_for_arrivals(self) -> None:
        """Warn of an unused column whose times come shortly before the starts."""
        table, sheet, is_dated = self.table, self.table.sheet, self.offsets is not None
        if not np.isnan(self.arrived).all():
            return
        span = np.nanmax(self.start) - np.nanmin(self.start)
        for at in unused_positions(table, self._options)[:20]:
            heading, column = sheet.headings[at], sheet.column(at)
            is_alike = sample_dates(column, sheet.epoch) if is_dated else holds_numbers(column)
            if not is_alike or NOT_THE_WORK.search(heading.name):
                continue
            with suppress(ModelError):
                shared = {n: i for n, i in table.positions.items() if n in ("date", "time_zone")}
                other = Table(sheet, {"arrived": at, **shared}, self._options.mark)
                found = read_moments(other, ["arrived"], self._options)
                waits = (self.start - found.times[0])[~np.isnan(self.start - found.times[0])]
                is_timed = (found.times[0] % SECONDS["day"] > 0).mean() > 0.5
                if (
                    waits.size
                    and is_timed
                    and np.mean(waits >= 0) > 0.95
                    and 0 < waits.mean() < span / 10
                ):
                    self.cautions.append(
                        f"{show(heading.text)} was not used, but may say when jobs arrived. If so, "
                        f"add {advice({'arrived': heading.text})}. If not, add {ignoring(heading)}."
                    )

    def _look_for_services(self) -> None:
        """Warn of an unused column that is often the time from start to end, and else shorter."""
        table, sheet, spans = self.table, self.table.sheet, self.end - self.start
        if "arrived" in table or "start" not in table:
            return
        slack = 1.5 * self.step + 1e-3 * spans

        def is_service(values: Floats) -> bool:
            waits = spans - values
            is_often_whole = np.mean((waits <= slack) & (spans > 10 * slack)) > _LEAST_WHOLE
            is_shorter = np.mean(waits > slack) > _MOST_UNLIKE and not (waits < -slack).any()
            return bool(is_often_whole and is_shorter)

        scales = (1,) if self.offsets is None else (1, 60, 3600)
        for at in unused_positions(table, self._options)[:20]:
            if not holds_numbers(sheet.column(at)):
                continue
            with suppress(ModelError):
                values = Table(sheet, {"": at}, self._options.mark).numbers("", blanks=NO_MOMENT)
                if any(is_service(scale * np.clip(values, -1, 1e300)) for scale in scales):
                    heading = sheet.headings[at]
                    columns = {"arrived": table.heading("start").text, "duration": heading.text}
                    self.cautions.append(
                        f"{show(heading.text)} was not used, but may be the service, and the start "
                        f"the arrival. If so, add {advice(columns)}. If not, add "
                        f"{ignoring(heading)}."
                    )

    def _infer_starts(self) -> None:
        """With one server, a service starts once its job has come and the one before has ended."""
        import pandas as pd

        has_arrivals = np.isfinite(self.arrived).any()
        if not (has_arrivals and self._options.has_single_servers):
            remedy = "If each station has one server, give --servers 1"
            if not has_arrivals:
                remedy = (
                    "If each station has one server, add when each job arrived, and give "
                    "--servers 1. Without that, the first server's idle time would count as work"
                )
            raise self.table.sheet.header_error(
                "the log says when services ended, but not when they started, so it cannot tell "
                f"work from waiting. {remedy}. If a column has the starts or the durations, add "
                "--column start=HEADER or --column duration=HEADER."
            )
        ends = pd.Series(self.end).sort_values(kind="stable").dropna()
        before, free = (
            ends.groupby(each[ends.index]).shift().reindex(range(self.end.size)).to_numpy()
            for each in (self.job, self.station)
        )
        ready = np.where(np.isnan(self.end), np.nan, np.fmax(self.arrived, before))
        self.start, self.may_lack_starts = np.maximum(ready, np.fmax(ready, free)), True
        self.notes.append(
            "The log has no starts, so each service was taken to start as soon as its job and its "
            "server were free. Any transport, break or blocking then counts as service."
        )

    def _settle_stations(self, is_wide: bool) -> None:
        """Make one station of parallel machines, and none of events that only mark a moment."""
        table = self.table
        are_servers = "station" in table and names_servers(table.heading("station"))
        if are_servers and len(self.names) > 1 and np.unique(self.job).size > 0.9 * self.job.size:
            self.names, self.station = [_ONLY_STATION], np.zeros_like(self.station)
            del table.positions["station"]
        if self.names == [_ONLY_STATION] and "station" not in table and not is_wide:
            self.notes.append("No column names the stations, so all rows were taken to be of one.")
        if "lifecycle" in table:
            starts = np.bincount(self.station, np.isfinite(self.start), len(self.names))
            is_mark = (starts[self.station] == 0) & np.isfinite(self.end)
            if marks := [self.names[j] for j in np.unique(self.station[is_mark]).tolist()]:
                self.end[is_mark] = np.nan
                self.cautions.append(
                    f"These have ends but no starts, and were left out: {show(marks)}."
                )


def _read_lengths(table: Table, name: str) -> tuple[Floats, float | None]:
    """Read a column of durations. Also return the seconds in its unit, if it shows one."""
    length = seconds_in(stated_unit(table, name))
    values, in_seconds = read_lengths(table, name, "minute" if length == 60 else "hour")
    return values, 1 if in_seconds else length


def _factorize(column: Any) -> tuple[Indices, Any]:
    """Number a column's distinct cells, with -1 for an empty one. Mixed types become text."""
    is_mixed = column.dtype == object
    codes, values = (
        column.where(column.isna(), column.astype(str)) if is_mixed else column
    ).factorize()
    return codes, values


def _distinct(column: Any) -> tuple[list[str], Indices]:
    """Return a column's distinct cells as text, and each row's index among them."""
    codes, values = _factorize(column)
    texts = list(map(str, values.tolist()))
    return [*texts, ""] if codes.min() < 0 else texts, np.where(codes < 0, len(texts), codes)
