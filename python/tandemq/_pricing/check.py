"""Checking advice on the user's own line, by simulation on common random numbers.

The exact solver may work on a stand-in: a Coxian distribution in place of a time's own, or a queue
that is cut off where it still matters. The simulator needs neither. Runs with one seed meet the
same customers and service times, so the difference of two runs is known better than either. A
choice is made on one seed and measured on another, so that luck in choosing does not flatter the
winner.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .._model import room
from .._model.coverage import silences_inner_calls
from .._model.features import is_saturated
from .._model.laws.base import Floats
from .._model.model import Model, PriceInterval
from .._model.prices.policy import with_carried_prices
from .._model.prices.rules import Policy
from .doubts import about_gain, about_lead, one_price
from .simulation.measures import Lead, student_factor
from .simulation.run import Simulation, simulate

MATTERS = 0.003  # of a gain: a smaller loss is not worth a caution

_PILOT_SEED, _CHOOSING_SEED, _MEASURING_SEED = range(3)
_PILOT_EVENTS, _MOST_EVENTS = 200_000, 6_000_000  # arrivals and services, in one run
_LEAST_CUSTOMERS = 2000
_WANTED_ERROR = 0.002  # of the gain
_SHORTER = 3  # a run for choosing is this many times shorter than one for measuring
_NEGLIGIBLE_TAIL = 1e-5
_INTERVAL_STEP = 0.02  # of the price
_FASTER = 0.05


def needs_check(model: Model) -> bool:
    """Return whether the chain that was solved differs from the model's own line."""
    is_cut = room.UNLIMITED in model.buffers
    tails = room.truncation_of(model).tails if is_cut else ()
    return bool(model.stand_ins) or max(tails, default=0) > _NEGLIGIBLE_TAIL


def lead(run: Simulation, other: Simulation) -> Lead:
    """Compare two runs on common random numbers, batch by batch."""
    count = math.gcd(run._batch_gains.size, other._batch_gains.size)
    own, theirs = (each._batch_gains.reshape(-1, count).mean(axis=0) for each in (run, other))
    error = student_factor(0.95, count) * float(np.std(own - theirs, ddof=1)) / math.sqrt(count)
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


class Bench:
    """Runs of one length, which a pilot run of this model and policy shows to be enough."""

    def __init__(self, model: Model, policy: float | Floats | None) -> None:
        visits = float(room.visits(model).sum())
        self._customers = max(int(_PILOT_EVENTS / (1 + visits)), _LEAST_CUSTOMERS)
        pilot = self._run(model, policy, self._customers, _PILOT_SEED)
        entering = 1 if is_saturated(model) else pilot.throughput * pilot.time / pilot.customers
        most = _MOST_EVENTS / (1 + entering * visits)
        wanted = _WANTED_ERROR * abs(pilot.gain)
        needed = self._customers * (error_of(pilot) / wanted) ** 2 if wanted else 0
        self._customers = int(max(min(needed, most), self._customers))

    def measure(
        self, model: Model, policy: Policy | None, times_of: Model | None = None
    ) -> Simulation:
        """Simulate for figures to report. `times_of` lends the shapes of its service times."""
        return self._run(model, policy, self._customers, _MEASURING_SEED, times_of)

    def try_out(
        self, model: Model, policy: Policy | None, times_of: Model | None = None
    ) -> Simulation:
        """Simulate more briefly and on other random numbers, to make a choice."""
        return self._run(model, policy, self._customers // _SHORTER, _CHOOSING_SEED, times_of)

    def best_price(self, model: Model, start: float, times_of: Model | None = None) -> float:
        """Climb from the solver's best single price to one that neither neighbour surely beats."""
        allowed = with_carried_prices(model).prices
        if isinstance(allowed, PriceInterval):
            near = [float(f"{start * (1 + _INTERVAL_STEP) ** k:.3g}") for k in range(-30, 31) if k]
            allowed = tuple(price for price in near if allowed.low <= price <= allowed.high)
        prices = sorted({*allowed, start})
        run: Callable[[int], Simulation] = cache(
            lambda at: self.try_out(model, prices[at], times_of)
        )
        best = prices.index(start)
        for direction in (-1, 1):
            at = best
            # On a fine menu one step may gain too little to be seen, so go on until one surely
            # loses.
            while 0 <= (at := at + direction * max(abs(at - best), 1)) < len(prices):
                gained = lead(run(at), run(best))
                if gained.is_sure and gained.value < 0:
                    break
                best = at if gained.is_sure else best
        return prices[best]

    def speed_gains(self, model: Model, policy: float | Floats | None) -> list[Lead]:
        """Return what 1% more speed earns at each station, from a run in which it is 5% faster."""
        base, found = self.try_out(model, policy, model), []
        fixed = room.truncated(model, is_fixed=True)
        for j in range(model.stations):
            rates = [rate * (1 + _FASTER * (k == j)) for k, rate in enumerate(model.service_rates)]
            gained = lead(self.try_out(fixed.replace(service_rates=rates), policy, model), base)
            found.append(Lead(*(part * 0.01 / _FASTER for part in gained)))
        return found

    @staticmethod
    @silences_inner_calls
    def _run(
        model: Model,
        policy: Policy | None,
        customers: int,
        seed: int,
        times_of: Model | None = None,
    ) -> Simulation:
        times = times_of and times_of.service_times
        return simulate(
            model,
            policy,
            customers=customers,
            seed=seed,
            service_times=times,
            keep_means=times is not None,
            percentiles=[90],
        )


def check_policy(model: Model, policy: float | Floats | None) -> Simulation | None:
    """Simulate a policy that was solved on a stand-in. Otherwise return None."""
    if not needs_check(model) or np.ndim(policy) > len(model.shape):  # type: ignore[arg-type]
        return None
    try:
        return Bench(model, policy).measure(model, policy)
    except room.OverloadError:  # the best policy for a line in which waiting is free may be such
        return None


class AgainstOnePrice(NamedTuple):
    """A policy and the best single price, both measured on the user's own line."""

    own: Simulation
    price: float
    single: Simulation


def check_against_one_price(model: Model, policy: Floats, start: float) -> AgainstOnePrice | None:
    """Do the same, and find the best single price too, from the solver's."""
    if not needs_check(model):
        return None
    try:
        bench = Bench(model, policy)
    except room.OverloadError:
        return None
    price = bench.best_price(model, start)
    return AgainstOnePrice(bench.measure(model, policy), price, bench.measure(model, price))


def about_check(checked: AgainstOnePrice, advice: str, solved: float) -> tuple[str, ...]:
    """Return the caution if the advice loses to one price, or earns far from what was solved."""
    own, price, single = checked
    gained = lead(own, single)
    if gained.is_sure and gained.value < -MATTERS * abs(single.gain):
        return (about_lead(own.model, advice, -gained.value, one_price(own.model, price)),)
    return about_gain(own.model, solved, own.gain, error_of(own))
