"""The time that a customer is quoted: what the job would spend in the line if nobody came after it.

Let V(s) be the time that the jobs of state s would still spend in the line, added up, if nobody
else came. A new job adds V(s + job) - V(s). That is its own mean time if it cannot hold up an
earlier job, and otherwise includes the delay that it causes. Minus V is the bias of a closed line
in which each job costs 1 per unit time, so the solver finds it. Without loops or breakdowns, one
sweep does.

Phases cannot be seen, so V is for exponential times of the same means. Only the part of a time that
is due to chance is then scaled by the times' variability. A formula serves where the states are
too many for a table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ... import _core
from ..._base.errors import ConvergenceError, ModelError
from ..._model import room
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.states import from_index, log10_states
from .compiling import Layout, compile_model
from .engine import check_memory, make_engine

_TOL = 1e-12
_LINE_KEYS = ("buffers", "servers", "blocking", "abandonment_rates", "routing", "service_rates")


@dataclass(frozen=True, eq=False, kw_only=True)
class Quotes:
    """A line's quoted times. Each array but the last three has an entry for each station.

    Attributes:
        model: The line, with the truncation that the table has if its room is unlimited.
        servers: The servers, which may be infinitely many.
        gap: The mean time between departures while every server works.
        residual: What the services under way add to a wait, in gaps, if they are not exponential.
        visits: The mean number of times that a job joins the queue.
        onward: The share of the jobs from the station before that come here.
        rest: A job's mean time in service, here and at later stations.
        table: The time in each state of `model.shape`, or None if the formula must serve.
        offsets: For each slot, the time that is added to the others.
        stretches: For each slot, the factor on them.
    """

    model: Model
    servers: Floats
    gap: Floats
    residual: Floats
    visits: Floats
    onward: Floats
    rest: Floats
    table: Floats | None = None
    offsets: Floats
    stretches: Floats

    @property
    def empty(self) -> float:
        """A job's mean time if it never waits."""
        return float(self.rest[0])

    @property
    def reach(self) -> Floats:
        """An estimate of the chance that a job comes to each station."""
        return np.minimum(self.visits, 1)

    @property
    def per_job(self) -> Floats:
        """What one more job in a long queue adds to the time, at each station."""
        return self.visits * self.gap

    def formula(self, jobs: Sequence[Any]) -> Floats:
        """Estimate the time from the jobs at each station, which may be arrays that broadcast.

        It is the fluid time, or if that is less, the time if every queue stayed as it is now.
        """
        waits = (self.visits[j] * self._queue(count, j) for j, count in enumerate(jobs))
        return np.asarray(np.maximum(self.empty + sum(waits), self.fluid(jobs)))

    def fluid(self, jobs: Sequence[Any]) -> Floats:
        """Return the time if the only wait is for all the jobs ahead to pass the worst station."""
        ahead, times = 0, []
        for j, count in enumerate(jobs):
            ahead = ahead * self.onward[j] + count
            times.append(self.reach[j] * self._queue(ahead, j) + self.rest[j])
        return np.asarray(reduce(np.maximum, times))

    def in_cells(self) -> Floats:
        """Return the table, with a first axis for the slots if there is a schedule."""
        if self.table is None:
            raise ModelError("this line has no table of times: it is saturated, or too large")
        if self.model.schedule is None:
            return self.table
        return np.stack(
            [a + b * self.table for a, b in zip(self.offsets, self.stretches, strict=True)]
        )

    def _queue(self, jobs: Any, j: int) -> Any:
        ahead = np.maximum(jobs - self.servers[j] + 1, 0)
        return np.where(ahead >= 1, (ahead + self.residual[j]) * self.gap[j], 0.0)


def quoted_times(model: Model, most_states: float = math.inf, threads: int | None = None) -> Quotes:
    """Return a line's quoted times, with a table if that needs at most so many states."""
    quotes = _by_formula(model)
    if (
        is_saturated(model)
        or room.why_no_chain(model)
        or log10_states(model) > math.log10(most_states)
    ):
        return quotes
    if room.needs_truncation(model):  # The cut should be too far away to hold any job up.
        pairs = zip(model.buffers, room.places(model), strict=True)
        longer = room.truncated(model, places=tuple([n * (1 + (n != own)) for own, n in pairs]))
        model = longer if longer.states <= most_states else model
    table = _added_times(model, threads)
    if quotes.residual.any():
        jobs = from_index(model, np.indices(model.shape, sparse=True)[: model.stations])[0]
        by_chance = table - replace(quotes, residual=0 * quotes.residual).fluid(jobs)
        variability = np.average(1 + 2 * quotes.residual, weights=quotes.per_job**2 + 1e-300)
        table = np.maximum(quotes.fluid(jobs) + math.sqrt(variability) * by_chance, 0)
    return replace(quotes, model=model, table=np.broadcast_to(table, model.shape))


def _added_times(model: Model, threads: int | None) -> Floats:
    """Return V(s + job) - V(s) for exponential times. Any axis of regimes has length 1."""
    keys = (*_LINE_KEYS, "failure_rates", "repair_rates")
    line = Model(
        **{key: getattr(model, key) for key in keys},
        arrival_rate=1,
        holding_costs=[1] * model.stations,
    )
    line = room.truncated(line, places=room.places(model), is_fixed=True)
    chain = compile_model(line)
    check_memory(line, chain, "solve", "auto")
    if (total := _core.cost_of_draining(chain)) is None:
        with make_engine(line, "solve", "auto", threads, extra_bytes=16) as engine:
            if engine.solver.evaluate(np.zeros(1), np.zeros(1), _TOL).status == "stalled":
                raise ConvergenceError("could not find the times to quote: the solver stalled")
            times = np.abs(engine.solver.worth(0, chain.states).reshape(chain.shape))
    else:
        times = np.empty(chain.shape)
        np.subtract(total[1:], total[:-1], out=times[:-1])
    times[-1] = times[-2]  # A full station quotes no time.
    times = Layout(line, chain).without_phases(times)
    return times if model.arrival_regimes is None else times[..., None]


def _by_formula(model: Model) -> Quotes:
    servers = np.array(room.true_servers(model), float)
    away, onward = np.ones(model.stations), np.ones(model.stations)
    if model.routing is not None:  # A job that is sent straight back keeps its server.
        away -= np.diagonal(model.routing)
        onward[1:] = np.diagonal(model.routing, 1) / away[:-1]
    failures = np.array(model.failure_rates)
    down = failures / np.where(failures > 0, model.repair_rates, 1)
    service = (1 + down) / model.service_rates / away
    visits = room.visits(model) * away
    spreads = np.array([law.cv for law in model.service_times] if model.service_times else 1.0)
    rest = (visits * service)[::-1].cumsum()[::-1]
    offsets, stretches = _by_slot(model, visits * service, servers)
    return Quotes(
        model=model,
        servers=servers,
        gap=service / servers,
        residual=away * (spreads**2 - 1) / 2,
        visits=visits,
        onward=onward,
        rest=rest,
        offsets=offsets + rest[0] * (1 - stretches),
        stretches=stretches,
    )


def _by_slot(model: Model, work: Floats, servers: Floats) -> tuple[Floats, Floats]:
    """Return each slot's mean wait for a server at every station, and the factor on its queues.

    A station with nobody on duty counts with the servers of the next slot in which it has some.
    """
    schedule = model.schedule
    if schedule is None or schedule.servers is None:
        slots = 1 if schedule is None else len(schedule.lengths)
        return np.zeros(slots), np.ones(slots)
    lengths = np.array(schedule.lengths)
    staff = np.array(
        [[math.inf if c == room.UNLIMITED else c for c in r] for r in schedule.servers]
    )
    is_off, closed = staff == 0, np.zeros(staff.shape)
    for k in [*reversed(range(lengths.size))] * 2:
        after = (k + 1) % lengths.size
        staff[k] = np.where(is_off[k], staff[after], staff[k])
        closed[k] = is_off[k] * (lengths[k] + closed[after])
    waits = (closed - is_off * lengths[:, None] / 2).max(axis=1)
    full = (work / servers).max()
    return waits, (work / staff).max(axis=1) / full if full else np.ones(lengths.size)
