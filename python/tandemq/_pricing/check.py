"""Checking advice on the user's own line, by simulation on common random numbers.

The exact solver may work on a stand-in: a Coxian distribution in place of a time's own, or a queue
that is cut off where it still matters. The simulator needs neither.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._base.resources import available_cores
from .._model import room
from .._model.coverage import silences_inner_calls
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.plans import sees_phases
from .._model.prices.rules import Policy
from .doubts import about_gain, about_lead, one_price
from .estimation.prices import best_price
from .estimation.runs import Effort, measure
from .simulation.measures import Lead, mean_of
from .simulation.run import Simulation

MATTERS = 0.003  # of a gain: a smaller loss is not worth a caution

_CHECK_TOL, _MOST_EVENTS = 2e-3, 1.5e7
_NEGLIGIBLE_TAIL = 1e-5


def needs_check(model: Model) -> bool:
    """Return whether the chain that was solved differs from the model's own line."""
    is_cut = room.UNLIMITED in model.buffers
    tails = room.truncation_of(model).tails if is_cut else ()
    return bool(model.stand_ins) or max(tails, default=0) > _NEGLIGIBLE_TAIL


def lead(run: Simulation, other: Simulation) -> Lead:
    """Compare two runs on common random numbers, batch by batch."""
    count = math.gcd(run._batch_gains.size, other._batch_gains.size)
    own, theirs = (each._batch_gains.reshape(-1, count).mean(axis=0) for each in (run, other))
    error = mean_of(own - theirs).error
    # Where nothing is random, the two runs still differ by the jobs in the line when they end.
    return Lead(run.gain - other.gain, error + abs(run.gain) * run.model.stations / run.customers)


def error_of(run: Simulation) -> float:
    """Return half the width of the 95% interval of a run's gain."""
    low, high = run.intervals["gain"]
    return float(high - low) / 2


def simulated_note(run: Simulation) -> str:
    """Return the sentence that says where a verdict's figures come from, and how sure they are."""
    error = error_of(run) / abs(run.gain) if run.gain else 0.0
    within = f", to within about {max(100 * error, 0.01):.1g}%" if error < 0.1 else ""
    return f"These figures come from simulating the line as it is{within}."


def checking(threads: int | None = 1) -> Effort:
    """Return the effort of a check. It has no deadline, so the same call gives the same advice."""
    return Effort(_CHECK_TOL, 0, math.inf, threads or available_cores(), _MOST_EVENTS)


@silences_inner_calls
def measured(model: Model, policy: Policy | None, effort: Effort) -> Simulation:
    """Measure one policy, or raise OverloadError if a queue then grows without end."""
    (run,) = measure([(model, 1.0 if policy is None else policy)], effort)
    assert run is not None
    return run


def check_policy(model: Model, policy: float | Floats | None) -> Simulation | None:
    """Simulate a policy that was solved on a stand-in. Otherwise return None."""
    if not needs_check(model) or sees_phases(model, policy):
        return None
    try:
        return measured(model, policy, checking())
    except room.OverloadError:  # the best policy for a line in which waiting is free may be such
        return None


class AgainstOnePrice(NamedTuple):
    """A policy and the best single price, both measured on the user's own line."""

    own: Simulation
    price: float
    single: Simulation


def check_against_one_price(model: Model, policy: Floats) -> AgainstOnePrice | None:
    """Do the same, and find the best single price too."""
    if (own := check_policy(model, policy)) is None:
        return None
    try:
        price = best_price(model, checking())
        return AgainstOnePrice(own, price, measured(model, price, checking()))
    except room.OverloadError:
        return None


def about_check(checked: AgainstOnePrice, advice: str, solved: float) -> tuple[str, ...]:
    """Return the caution if the advice loses to one price, or earns far from what was solved."""
    own, price, single = checked
    gained = lead(own, single)
    if gained.is_sure and gained.value < -MATTERS * abs(single.gain):
        return (about_lead(own.model, advice, -gained.value, one_price(own.model, price)),)
    return about_gain(own.model, solved, own.gain, error_of(own))
