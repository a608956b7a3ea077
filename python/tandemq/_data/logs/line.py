"""The keys of a model that a log gives, each with a comment on where it comes from."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.digits import count_of, show_figure, show_share
from ..._base.errors import ModelError
from ..._base.progress import report_stage
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.room import UNLIMITED, read_room
from ..._model.routing import series
from ..demand.fit import parameters
from .draft import GUESS, Entry
from .journeys import Journeys, find_routes
from .laws import choose_law, rounded
from .phases import coarser_times, count_states
from .quotes import Quotes, choose_menu
from .sizes import Servers, Size, find_sizes

_INSTANT = 1e-3  # of the mean time between arrivals, for a service that takes no time in the log
_LEAST_GAPS = 50  # between arrivals, to tell their law from the exponential
_LEAST_ROOM = 0.02  # of the time: with less, the rate of those who would have come is a guess
_FEW_VISITS = 30
_MANY_SERVERS = 3
_FEW_PLACES = 3  # A first queue that is not logged may have only these.
_SLOW_STATES = 3_000_000
# A first queue that is not logged gets these places, if its station has this load.
_UNSEEN_PLACES, _ALWAYS_BUSY = 50, 0.95
_OTHER_RATE = 1.2  # times a rate of customers that is only a guess
_MISMATCH = 0.15  # between the rates of accepted quotes and of jobs
_BLOCKS, _BURSTY = 50, 3.0  # stretches of the log, and the ratio of variances that is worth a note


class Line:
    """Gathers `entries`. It adds what it assumes to `notes`, and what looks wrong to `cautions`.

    `tips` are cautions for the one who fits the model, which a manager need not read. For a key
    that is a guess, `others` may have another value that the log allows.
    """

    def __init__(
        self, journeys: Journeys, resolution: float, notes: list[str], cautions: list[str]
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.notes, self.cautions = notes, cautions
        self.tips: list[str] = []
        self.others: dict[str, Any] = {}
        self._journeys, self._resolution = journeys, resolution
        self._names = journeys.names
        arrivals = journeys.ready[journeys.enters]
        self._order = arrivals.argsort(kind="stable")
        self._gaps = np.diff(arrivals[self._order])
        if not self._gaps.sum() > 0:
            raise ModelError("the log has too few arrivals to show their rate")
        self.job_rate = self._gaps.size / float(self._gaps.sum())
        report_stage("finding the routes")
        self._routes = find_routes(journeys, notes)
        # A job can wait on its server only for a station that no other route leads to.
        others = np.tril(self._routes, -1) + np.triu(self._routes, 2)
        self._blocks = np.asarray(others.sum(axis=0) == 0)
        report_stage("counting the servers")
        self.sizes = find_sizes(journeys, self._blocks.tolist())
        self._drop_limits_on_merges()
        self._add("names", self._names)
        self._add_arrivals()
        self._add_services()
        self._add_sizes()
        self._add_routes()

    def model(self, **labels: Any) -> Model:
        return Model(**{key: entry.value for key, entry in self.entries.items()}, **labels)

    def give(self, key: str, values: object, comment: str = "As given.") -> None:
        """Take the user's own values for a key, with one a station, or one for all."""
        names = self._names[self._journeys.has_doorway :]
        check = {"holding_costs": checks.non_negative, "buffers": read_room}.get(key, checks.count)
        listed = checks.listed(key, values if np.ndim(values) else [values], check)  # type: ignore[arg-type]
        if len(listed) not in (1, len(names)):
            raise ModelError(
                f"{key} must have one entry, or one for each of the stations {checks.show(names)}, "
                f"but has {len(listed)}"
            )
        first = [int(key == "servers")] * self._journeys.has_doorway
        self._add(key, first + list(listed * (len(names) // len(listed))), comment)
        self.others.pop(key, None)
        if key == "buffers":
            self._add_blocking()

    def add_demand(self, quotes: Quotes, prices: object) -> None:
        demand, room = quotes.demand, max(1 - self.sizes.full_share, _LEAST_ROOM)
        data = demand._data
        assert data.accepted is not None
        accepted = float(data.accepted.sum() / data.counts.sum())
        if quotes.rate is None:
            rate = self.job_rate / room / accepted
            source = (
                f"{GUESS}the quotes have no dates, so this is the rate of jobs over the share of "
                "quotes that were accepted."
            )
            self.others["arrival_rate"] = rounded(_OTHER_RATE * rate, 3)
        else:
            rate, sales = quotes.rate, quotes.rate * accepted
            source = "The quotes per unit time, answered or not."
            # Accepted quotes match the jobs if nobody is quoted while there is no room.
            is_limited = self.sizes.stations[0].saw_limit and room < 0.995
            if is_limited and abs(sales - self.job_rate) < abs(sales - self.job_rate / room):
                rate /= room
                source += (
                    f" It is raised for the {show_share(1 - room)} of the time in which "
                    f"{self._names[0]} was full, when nobody seems to have been quoted."
                )
            if not 1 - _MISMATCH < sales / self.job_rate < (1 + _MISMATCH) / room:
                self.cautions.append(
                    f"The accepted quotes come at {show_figure(sales / self.job_rate, 2)} times "
                    "the rate of the jobs in the log. Check that both cover the same business"
                    + (", and that no skipped answer is a refusal." if demand.skipped else ".")
                )
        if self.entries.pop("interarrival_times", None):
            self.notes.append(
                "Customers are taken to come at random, though the log's jobs do not."
            )
        self._add("arrival_rate", rounded(rate), f"Potential customers. {source}")
        if prices is None:
            comment = f"{GUESS}the prices that may be quoted. These span those in the quote log."
            self._add("prices", _whole(choose_menu(demand)), comment)
        else:
            self._add(
                "prices", _whole(checks.listed("prices", prices, checks.non_negative)), "As given."
            )
        tallies = {"price": data.prices, "quotes": data.counts, "accepted": data.accepted}
        fitted = "".join(f", {name} = {value:g}" for name, value in parameters(demand).items())
        self._add(
            "reservation_price",
            {
                "distribution": demand.distribution,
                "data": {k: _whole(v) for k, v in tallies.items()},
            },
            f"The demand curve is fitted to these {count_of(demand.observations, 'quote')} when "
            f"the file is read: {demand.distribution}{fitted}.",
        )
        if skipped := sum(demand.skipped.values()):
            answers = ", ".join(map(checks.show, list(demand.skipped)[:5]))
            self.notes.append(
                f"{count_of(skipped, 'quote')} left out of the curve, such as {answers}."
            )

    def doubt_servers(self) -> None:
        """Lower prices bring more jobs than the log had, so servers that it missed may matter."""
        sizes, first = self.sizes.stations, int(self._journeys.has_doorway)
        seen = range(first + (not self._journeys.has_arrivals), len(sizes))
        if unknown := [self._names[j] for j in seen if _may_have_more(sizes[j])]:
            self.tips.append(
                f"No job waited at {', '.join(unknown)}, so it may have more servers than the log "
                "shows, and low prices may seem to crowd it. Give the number with --servers."
            )

    def limit_phases(self) -> None:
        keys = coarser_times(self.model())
        for key, tables in keys.items():
            self.entries[key] = self.entries[key]._replace(value=tables)
        if keys:
            self.notes.append(
                "To keep the model quick to solve, the solver takes a coarser form of some times."
            )
        if (states := count_states(self.model())) > _SLOW_STATES:
            self.tips.append(
                f"The model has about {float(min(states, 10**300)):.1e} states, so it is slow or "
                "impossible to solve exactly. Give smaller buffers, or use --method simulation."
            )

    def _add(self, key: str, value: Any, comment: str = "", beside: Sequence[str] = ()) -> None:
        self.entries[key] = Entry(key, value, comment, beside)

    def _drop_limits_on_merges(self) -> None:
        """Give no limit to a station where routes meet, since jobs would skip it when full."""
        stations = list(self.sizes.stations)
        for j in np.flatnonzero(~self._blocks):
            if stations[j].saw_limit and stations[j].buffer + self.sizes.full_share * (j == 0) > 0:
                self.cautions.append(
                    f"The log suggests that {self._names[j]} has only "
                    f"{count_of(stations[j].buffer, 'waiting place')}. The model gives it no "
                    "limit, since the exact solver cannot hold jobs back where routes meet. To try "
                    "one, set it with blocking 'after_service', and use simulation."
                )
            stations[j] = stations[j]._replace(saw_limit=False)
        self.sizes = self.sizes._replace(stations=stations)
        if not self._blocks[0]:
            self.sizes = self.sizes._replace(full_share=0.0, fills=np.zeros_like(self.sizes.fills))

    def _add_arrivals(self) -> None:
        first, full = self._names[0], self.sizes.full_share
        rate = rounded(self.job_rate / max(1 - full, _LEAST_ROOM))
        source = f"From {count_of(self._gaps.size + 1, 'job')}"
        if not self._journeys.has_arrivals:
            comment = (
                f"{GUESS}the log does not say when jobs arrived, so they are taken to come at "
                f"random, at the rate at which they started. {source}."
            )
            self._add("arrival_rate", rate, comment)
            return
        if full > 0.005:
            source += f", allowing for the {show_share(full)} of the time that {first} was full"
        # Nobody can be lost before the next arrival unless this one has filled the station.
        gaps = self._gaps[~self.sizes.fills[self._order][:-1]]
        law = {"distribution": "exponential"}
        if gaps.size >= _LEAST_GAPS and gaps.any():
            law = choose_law(gaps, self._resolution)
        if law["distribution"] == "exponential":
            guess = GUESS if 1 - full < _LEAST_ROOM else ""
            self._add("arrival_rate", rate, f"{guess}Jobs come at random. {source}.")
        else:
            self._add("interarrival_times", law, f"The time between arrivals. {source}.")
        if (size := self._gaps.size // _BLOCKS) >= 10 and self._gaps.var():
            size = min(size, 100)
            sums = self._gaps[: self._gaps.size // size * size].reshape(-1, size).sum(axis=1)
            if sums.var() > _BURSTY * size * self._gaps.var():
                self.notes.append(
                    "Jobs come in busy and quiet spells, which the model leaves out, so its queues "
                    "may be too short."
                )

    def _add_services(self) -> None:
        laws, comments = [], []
        for j, name in enumerate(self._names):
            report_stage(f"fitting the times at {name}", j / len(self._names))
            times = self._journeys.service[self._journeys.station == j]
            times = times[~np.isnan(times)]
            comment = f"{name}: {count_of(times.size, 'visit')}"
            if times.any():
                laws.append(choose_law(times, self._resolution))
                comment += f", mean {times.mean():.4g}, cv {times.std() / times.mean():.2f}"
            else:
                laws.append(
                    {"distribution": "exponential", "mean": rounded(_INSTANT / self.job_rate)}
                )
                comment += ", none of which took any time"
            if times.size < _FEW_VISITS:
                self.cautions.append(f"The times at {name} rest on only {times.size} visits.")
            elif 0 < times.mean() < self._resolution:
                self.cautions.append(
                    f"The log's clock is coarser than a service at {name}, so its servers and the "
                    "spread of its times are rough."
                )
            comments.append(comment)
        comment = "The time that one server needs for a job, with any breakdowns within it."
        self._add("service_times", laws, comment, comments)

    def _add_sizes(self) -> None:
        sizes = dict(zip(self._names, self.sizes.stations, strict=True))
        doubts = []
        for name, size in sizes.items():
            if size.servers.saw_one_idle:
                doubts.append(f"Jobs waited at {name} with a server idle, so there may be fewer.")
            elif size.servers.saw_more:
                doubts.append(
                    f"Brief overlaps at {name} were taken for ends that were logged late."
                )
            elif not size.servers.saw_all_busy:
                doubts.append(f"No job was seen to wait at {name}, so there may be more servers.")
        self._doubt_starts()
        seen = "he most jobs that were seen in service at once."
        comment = " ".join([f"{GUESS}t{seen}", *doubts]) if doubts else f"T{seen}"
        self._add("servers", [size.servers.number for size in sizes.values()], comment)
        if doubts:
            self.others["servers"] = [_other_servers(size.servers) for size in sizes.values()]
        self._add_buffers()

    def _doubt_starts(self) -> None:
        """Warn if the start may be the arrival, which makes a job that waits look like a server."""
        first = int(self._journeys.has_doorway)
        for j, (name, size) in enumerate(zip(self._names, self.sizes.stations, strict=True)):
            is_blind = j == first and not self._journeys.has_arrivals
            if size.servers.number >= _MANY_SERVERS + is_blind and size.seldom_fills:
                self.cautions.append(
                    f"No job was seen to wait at {name}, and up to {size.servers.number} seem to "
                    "be served at once. If the log's start is when a job reached the station, "
                    "there are fewer servers, and lower prices may overload them."
                )

    def _add_buffers(self) -> None:
        sizes = self.sizes.stations
        buffers = [size.buffer if size.saw_limit else UNLIMITED for size in sizes]
        comment = f"{GUESS}a log does not list the waiting places."
        if full := [n for n, s in zip(self._names, sizes, strict=True) if s.saw_limit and s.load]:
            comment += f" At {', '.join(full)}, jobs often filled this many, and found no more."
        if UNLIMITED in buffers:
            comment += " Where it shows no limit, there is taken to be none."
        first = int(self._journeys.has_doorway)
        is_unseen = not self._journeys.has_arrivals
        if is_unseen and sizes[first].load > _ALWAYS_BUSY and self._blocks[first]:
            buffers[first] = _UNSEEN_PLACES
            comment += f" {self._names[first]} was always busy, and its queue is not in the log."
        self._add("buffers", buffers, comment)
        # The other reading has a place more at a limit, and elsewhere no more than were ever used.
        other = buffers.copy()
        for j, size in enumerate(sizes):
            is_logged = j > first or (j == first and not is_unseen)
            if is_logged and (
                self._blocks.all() or (self._blocks[j] and (j == 0 or self._waits()))
            ):
                other[j] = size.buffer + size.saw_limit
        if is_unseen and self._blocks[first]:
            other[first] = _FEW_PLACES
        if other != buffers:
            self.others["buffers"] = other

    def _waits(self) -> bool:
        """Return whether some station after the first has a limit."""
        return any(room != UNLIMITED for room in self.entries["buffers"].value[1:])

    def _add_blocking(self) -> None:
        if len(self._names) == 1:
            return
        is_limited = np.array([room != UNLIMITED for room in self.entries["buffers"].value])
        rule, meaning = "after_service", "waits on its server."
        if (is_limited & ~self._blocks).any() or not (self._blocks.all() or self._waits()):
            # This rule takes a limit at any station, so a user who knows the buffers can give them.
            rule, meaning = "repeat", "draws its route again."
        if not (self._waits() or (is_limited[0] and not self._blocks[0])):
            meaning += " That plays no part while room is unlimited."
        self._add("blocking", rule, f"{GUESS}a job that finds the next station full {meaning}")

    def _add_routes(self) -> None:
        self._add_blocking()
        if not np.array_equal(self._routes, series(len(self._names))):
            rows = zip(self._names, self._routes.tolist(), strict=True)
            table = {
                name: {to: chance for to, chance in zip(self._names, row, strict=True) if chance}
                for name, row in rows
                if any(row)
            }
            self._add(
                "routing", table, "The share of jobs that go on to each station. The rest leave."
            )


def _may_have_more(size: Size) -> bool:
    is_doubted = size.seldom_fills and size.servers.number >= _MANY_SERVERS
    return not (size.servers.saw_all_busy or is_doubted)


def _other_servers(servers: Servers) -> int:
    if servers.saw_one_idle:
        return servers.number - 1
    return servers.number + (servers.saw_more or not servers.saw_all_busy)


def _whole(numbers: Sequence[float] | Floats) -> list[float]:
    """Without a needless ".0" in the file."""
    return [int(x) if x % 1 == 0 and x < 1e15 else float(x) for x in numbers]
