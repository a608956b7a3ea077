"""The engine for a line with a schedule, which has one chain for each kind of slot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.errors import ConvergenceError, ModelError, TooLargeError
from ..._base.progress import Poll
from ..._base.resources import available_memory
from ..._model import room
from ..._model.classes import customer_classes, schedule_of
from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model, PriceInterval
from ..._model.states import SMALL_BYTES
from .compiling import Layout, T, compile_model, too_little_memory
from .dynamics import SKETCH_TOL, Charges, Measured, bytes_of_offers
from .engine import Options, Outcome, Total, instruction_set, threads_for
from .offers import Choice, Sales, margins_of
from .optimize import over_phases

# The work for prices that may change at any moment grows as the inverse root of the tolerance.
INFORMED_TOL = 1e-6

_ADVICE = "Use method='simulation', or a smaller line or fewer slots."
_BYTES_A_CELL = 80
# A tick of the clock is a pass over the states. These rough figures decide what is refused.
_SECONDS_A_STATE, _SECONDS_A_TICK, _MOST_SECONDS = 1e-9, 5e-7, 3600
_PERIODS_TO_EVALUATE, _PERIODS_TO_OPTIMIZE = 10, 60
_PATIENCE = 3  # A call gives up after this many times the ticks that would have been refused.
_WEIGHTS_TOL = 0.02  # A distribution that only weighs the worth may be this rough.
_RAREST = 1e-30


class Periodic:
    """The engine of dynamics.py for a line with a schedule. Its cells have the slot first."""

    hides = True

    def __init__(self, model: Model, charges: Charges, options: Options) -> None:
        if options.method != "auto":
            raise ModelError(
                f"the method {options.method!r} does not apply to a model with a schedule: "
                "use 'auto' or 'simulation'"
            )
        self._model, self._schedule = model, schedule_of(model)
        model = charges.with_holding_costs(model)
        rows = map(_counts, self._schedule.servers or ())
        on_duty = [tuple(map(int, np.minimum(room.servers(model), row))) for row in rows]
        slots = list(zip(on_duty, self._schedule.demand, strict=True))
        kinds = {kind: number for number, kind in enumerate(dict.fromkeys(slots))}
        loss_cost = charges.lost / self._schedule.mean_demand
        chains = [
            compile_model(model, on_duty=servers, demand=demand, loss_cost=loss_cost)
            for servers, demand in kinds
        ]
        self._chains = [chains[kinds[slot]] for slot in slots]
        # In a slot with any demand, the admissions have the same weights but for that factor.
        self._busiest = self._chains[np.argmax(self._schedule.demand)]
        self._layout = Layout(model, self._busiest)
        self._threads = threads_for(chains[0].states, options.threads)
        self._tick_seconds = _SECONDS_A_TICK + _SECONDS_A_STATE * chains[0].states
        self._ticks = [
            length * (chain.total_rate + demand * mean_arrival_rate(model))
            for chain, (_, demand), length in zip(
                self._chains, slots, self._schedule.lengths, strict=True
            )
        ]
        self._check_memory(chains)
        self._check_time(_PERIODS_TO_EVALUATE)
        self._instructions = instruction_set()
        self._solver = _core.PeriodicSolver(
            chains,
            list(zip(map(kinds.__getitem__, slots), self._schedule.lengths, strict=True)),
            self._threads,
            self._instructions,
            _PATIENCE * _MOST_SECONDS / self._tick_seconds,
        )
        self._start = np.zeros(chains[0].states)  # the last distribution as a period starts
        self._start[chains[0].origin] = 1

    def _check_memory(self, chains: list[_core.Chain]) -> None:
        model, slots = self._model, len(self._chains)
        each = _BYTES_A_CELL + bytes_of_offers(model)
        needed = _core.PeriodicSolver.memory_needed(chains, slots, self._threads)
        needed += float(each * slots * chains[0].states)
        if needed > SMALL_BYTES and needed > (at_hand := available_memory()):
            advice = f"That is for {slots:,} slots. {_ADVICE}"
            raise too_little_memory(model, chains[0], needed, at_hand, advice)

    def _check_time(self, periods: int) -> None:
        ticks = sum(count + 6 * math.sqrt(count) + 8 for count in self._ticks)
        if not (seconds := periods * ticks * self._tick_seconds) <= _MOST_SECONDS:
            hours = f"about {seconds / 3600:.2g} hours"
            raise TooLargeError(
                f"the schedule would take {hours} to solve exactly, and the limit is one: each "
                f"period needs {ticks:.2g} passes over {self._chains[0].states:,} states. {_ADVICE}"
            )

    def optimize(
        self,
        choices: Sequence[Choice],
        tol: float,
        poll: Poll | None,
        give_up_below: float = -math.inf,
    ) -> Outcome:
        menu, *lists = choices
        if menu.rates.size == 1 and not lists:  # there is nothing to choose
            sales = Sales(menu.rates.reshape(()), (menu.rates * menu.margins).reshape(()))
            return self.evaluate(sales, tol, poll, give_up_below)
        self._check_time(_PERIODS_TO_OPTIMIZE)
        arrays = [
            (np.ascontiguousarray(self._for_core(at)), margins, rates, slide or (np.zeros(0), []))
            for margins, rates, at, slide in lists
            if at is not None
        ]
        # The slack of an interval's grid holds only over a range of the worth.
        classes = customer_classes(self._model)
        has_interval = any(isinstance(each.model.prices, PriceInterval) for each in classes)
        selling = self._busiest.admission_weights() > 0 if has_interval else None
        return self._solver.optimize(*menu[:2], arrays, tol, give_up_below, poll, selling)

    def evaluate(
        self, sales: Sales, tol: float, poll: Poll | None, give_up_below: float = -math.inf
    ) -> Outcome:
        outcome = self._solver.evaluate(self._offers(sales), tol, give_up_below, poll)
        model, demand = self._model, np.array(self._schedule.demand)
        rates = np.broadcast_to(sales.rates, (demand.size, *model.shape))
        while_empty = rates.reshape(demand.size, -1, math.prod(model.shape[model.stations :]))[:, 0]
        if is_saturated(model) or while_empty[demand > 0].any():
            return outcome
        # A line that admits nobody while it is empty stays so, and earns exactly nothing.
        return Total(0.0, 0.0, 0.0, "converged", outcome.method, outcome.iterations, outcome.sweeps)

    def measure(self, sales: Sales, tol: float, poll: Poll | None) -> Measured:
        offers, schedule = self._offers(sales), self._schedule
        tol = _WEIGHTS_TOL if tol >= SKETCH_TOL else tol
        converged, error, start, shares, means = self._solver.long_run(
            offers, tol, self._start, poll
        )
        if not converged:
            raise ConvergenceError(
                f"could not reach tol={tol:g} for the periodic distribution, whose error is about "
                f"{error:.1e}. The line may take too many periods to forget how it started."
            )
        self._start = start
        shares = shares.reshape(-1, *self._chains[0].shape)
        weights = np.stack([chain.admission_weights() for chain in self._chains])
        in_time = np.reshape(schedule.shares, (-1,) + (1,) * (shares.ndim - 1)) * shares

        # Each of these has the axes slot, station, and value or error.
        by_slot = {name: np.array(values) for name, values in means.items()}
        overall = {name: np.tensordot(schedule.shares, part, 1) for name, part in by_slot.items()}
        servers, staffed = np.array(room.servers(self._model)), room.mean_servers(self._model)
        overall["utilization"] *= (servers / staffed)[:, None]
        overall["lost"] /= schedule.mean_demand
        on_duty = np.array(list(map(_counts, schedule.servers or ())))
        with np.errstate(invalid="ignore"):  # A slot with no demand or servers has no such share.
            extras = {
                "slot_throughput": by_slot["throughput"][:, 0, 0],
                "slot_mean_jobs": by_slot["jobs"][..., 0],
                "slot_loss_probability": by_slot["lost"][:, 0, 0] / schedule.demand,
                "slot_utilization": by_slot["utilization"][..., 0] * servers / on_duty,
            }
        if is_saturated(self._model):
            extras["slot_loss_probability"][:] = math.nan
        return Measured(
            {name: list(map(tuple, part.tolist())) for name, part in overall.items()},
            self._seen(in_time),
            self._seen(in_time * weights),
            error,
            extras,
            (offers, start, shares),
        )

    def worth(self, measured: Measured | None) -> Floats:
        chain = self._chains[0]
        if measured is None:
            worth = self._solver.middle_worth()
            shares, error = np.ones_like(worth), 0.0
        else:
            (offers, start, shares), error = measured.state, measured.error
            worth = self._solver.mean_worth(offers, start, max(error / chain.states, _RAREST), None)
        worth = worth.reshape(-1, *chain.shape)
        worth[:, -1] = worth[:, -2 % chain.shape[0]]  # Nobody enters there.
        if self._layout.hidden:
            laws, weights = shares.reshape(worth.shape).copy(), self._busiest.admission_weights()
            means = partial(over_phases, self._layout, weights, error=error)
            worth = np.stack(list(map(means, worth, laws)))
        return np.stack(list(map(self._layout.without_phases, worth)))

    def worth_range(self) -> tuple[float, float]:
        least, most = self._solver.worth_range()
        return min(least, 0.0), max(most, 0.0)

    def start_from(self, other: Periodic) -> None:
        self._solver.set_values(other._solver.values()[0])
        self._start = other._start

    def solution(self) -> dict[str, Any]:
        values = self._solver.values()
        values -= values[:, self._chains[0].origin, None]
        bias = np.stack([self._layout.for_user(v.reshape(self._chains[0].shape)) for v in values])
        bias.flags.writeable = False
        machine = {"threads": self._threads, "instruction_set": self._instructions}
        return {"bias": bias, "bias_low": None, **machine}

    def _offers(self, sales: Sales) -> tuple[Floats, Floats]:
        return self._for_core(margins_of(sales)), self._for_core(sales.rates)

    def _for_core(self, cells: NDArray[T]) -> NDArray[T]:
        """Spread an array over the slots and the chain's states, with no copy where that can be."""
        if cells.ndim and not self._layout.is_plain:
            cells = np.stack(list(map(self._layout.for_core, cells)))
        slots = len(self._chains)
        return np.broadcast_to(cells, (slots, *self._chains[0].shape)).reshape(slots, -1)

    def _seen(self, shares: Floats) -> Floats:
        layout = self._layout
        sums = shares.sum(axis=tuple(axis + 1 for axis in layout.hidden), keepdims=True)
        return np.stack(list(map(layout.without_phases, sums)))


def _counts(servers: Sequence[Any]) -> list[float]:
    return [math.inf if count == room.UNLIMITED else count for count in servers]
