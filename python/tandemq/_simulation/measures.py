"""Estimates of the measures, from the totals of each slice of a run."""

from __future__ import annotations

import math

import numpy as np

from .._laws.base import Floats
from .._model.features import is_saturated
from .._model.model import Model
from .._model.states import blocked_limits
from .batches import Estimate, estimate, is_frequent

_NEVER = Estimate(0.0, 0.0, 0.0, True)
_ALWAYS = Estimate(1.0, 1.0, 1.0, True)
_ALMOST = 1 - 1e-9  # a share above this differs from the whole by rounding


def estimates(
    model: Model, totals: Floats, sizes: Floats, confidence: float
) -> dict[str, Estimate | list[Estimate]]:
    """Each measure, or a list of one a station. `totals` has a row of `Line.run` for each slice."""
    overall, stations, spells = np.split(totals.T, [5, 5 + 6 * model.stations])
    time, admitted, lost, revenue, full = overall
    jobs, blocked, working, dropped, failures, stays = np.split(stations, 6)
    cost = np.array(model.holding_costs) @ jobs + np.array(model.drop_costs) @ dropped
    may_drop = _may_drop(model)
    charged = any(model.holding_costs) or np.dot(model.drop_costs, may_drop) > 0
    # A run that has hardly seen a breakdown or a regime cannot tell what it does to any measure.
    rare = [*failures[np.array(model.failure_rates) > 0], *(spells if len(spells) > 1 else ())]
    seen_all = all(map(is_frequent, rare))

    def ratio(amounts: Floats, bases: Floats, low: float = 0.0, high: float = math.inf) -> Estimate:
        found = estimate(amounts, bases, confidence, (low, high))
        return found._replace(reliable=found.reliable and seen_all)

    def utilization(j: int) -> Estimate:
        if j == 0 and _never_rests(model):
            return _ALWAYS
        at_work = working[j] / model.servers[j]
        found = ratio(at_work, time, high=1.0)
        # At a bottleneck, the rare event is a rest.
        return found._replace(reliable=found.reliable and is_frequent(at_work < time * _ALMOST))

    if is_saturated(model):
        blocking, loss = _ALWAYS, Estimate(math.nan, math.nan, math.nan, True)
        servers = float(model.servers[0])
        first_jobs = Estimate(servers, servers, servers, True)
    else:
        blocking, loss = ratio(full, time, high=1.0), ratio(lost, sizes, high=1.0)
        first_jobs = ratio(jobs[0], time)
    return {
        "gain": ratio(revenue - cost, time, low=-math.inf),
        "revenue": ratio(revenue, time),
        "cost": ratio(cost, time) if charged else _NEVER,
        "throughput": ratio(admitted, time),
        "blocking_probability": blocking,
        "loss_probability": loss,
        "mean_jobs": [first_jobs, *(ratio(area, time) for area in jobs[1:])],
        "mean_blocked": [
            ratio(area, time) if most else _NEVER
            for area, most in zip(blocked, blocked_limits(model), strict=True)
        ],
        "utilization": [utilization(j) for j in range(model.stations)],
        "drop_rates": [
            ratio(count, time) if possible else _NEVER
            for count, possible in zip(dropped, may_drop, strict=True)
        ],
        "mean_time": ratio(jobs.sum(axis=0), admitted),  # by Little's law
        "station_times": list(map(ratio, jobs, stays)),
    }


def _never_rests(model: Model) -> bool:
    """Whether station 1 always has work, and nothing can stop it."""
    may_wait = model.stations > 1 and model.blocking in ("communication", "after_service")
    return is_saturated(model) and not may_wait and not model.failure_rates[0]


def _may_drop(model: Model) -> list[bool]:
    """Whether a job can abandon each station, or be lost on finding it full."""
    # With no buffer, a job can abandon only if it is kept from starting.
    held_up = model.stations - 1 if model.blocking == "communication" else 0
    stations = enumerate(zip(model.abandonment_rates, model.buffers, strict=True))
    abandons = [rate > 0 and (places > 0 or j < held_up) for j, (rate, places) in stations]
    if model.blocking != "drop":
        return abandons
    # Every station is fed by another, except perhaps the first.
    returns = any(row[0] for row in (model.routing or ())[1:])
    return [abandons[0] or returns] + [True] * (model.stations - 1)
