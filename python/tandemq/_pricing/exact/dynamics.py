"""An engine, which knows how a line moves and nothing of its customers, and the stationary one.

A cell is what a price may depend on: a state that an operator sees, and the slot if there is a
schedule. An engine takes entry rates and rewards by cell, which a slot's demand multiplies.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from ..._base.progress import Poll
from ..._model.classes import customer_classes, minds_delay
from ..._model.laws.base import Floats
from ..._model.model import Model, stated_prices
from ..._model.states import can_sell
from .engine import Options, Outcome, make_engine, require_balance
from .offers import Choice, Indices, Sales, margins_of
from .optimize import mean_worth

Means: TypeAlias = dict[str, list[tuple[float, float]]]

SKETCH_TOL = 1e-4  # A distribution that is asked for so roughly is good only for weighing cells.


class Charges(NamedTuple):
    """Further costs per unit time, by which a multiplier enforces a promise."""

    jobs: float = 0.0  # for each job in the line
    lost: float = 0.0  # times the share of the potential customers who find station 1 full

    def with_holding_costs(self, model: Model) -> Model:
        """Return the model with the charge for each job added to its holding costs."""
        if not self.jobs:
            return model
        return model.replace(holding_costs=np.add(model.holding_costs, self.jobs))


class Measured(NamedTuple):
    """What a policy does in the long run.

    Attributes:
        means: The core's measures by name, each as values with their errors.
        shares: The share of time in each cell.
        found: That share times the demand, and 0 where no sale is possible.
        error: The error of `shares`, summed over the cells.
        extras: Further fields of an `Evaluation`.
        state: What the engine needs to average the worth of an admission.
        proved: Whether the errors are proved, and not only estimated.
    """

    means: Means
    shares: Floats
    found: Floats
    error: float
    extras: dict[str, Any]
    state: Any = None
    proved: bool = False


class Dynamics(Protocol):
    """Each call starts from the values that the one before has left."""

    hides: bool  # whether the optimum sees more than the cells: phases, or the moment in a slot

    def optimize(
        self, choices: Sequence[Choice], tol: float, poll: Poll | None, give_up_below: float = ...
    ) -> Outcome:
        """Bound the gain of the best policy that sees everything."""

    def evaluate(
        self, sales: Sales, tol: float, poll: Poll | None, give_up_below: float = ...
    ) -> Outcome:
        """Bound a policy's gain."""

    def measure(self, sales: Sales, tol: float, poll: Poll | None) -> Measured:
        """Measure a policy, or raise ConvergenceError. From SKETCH_TOL on, it may have no means."""

    def worth(self, measured: Measured | None) -> Floats:
        """Return the worth of an admission in each cell, as a policy's customers find it.

        With None, what is hidden is averaged in any way, or is left as further axes.
        """

    def worth_range(self) -> tuple[float, float]:
        """Return the least and the most that an admission is worth, at any state and moment."""

    def start_from(self, other: Self) -> None:
        """Take over the values of an engine for a similar line."""

    def solution(self) -> dict[str, Any]:
        """Return the fields of a `Solution` that describe the values and the machine."""


_BYTES_A_STATE, _BYTES_A_CLASS = 64, 24


def bytes_of_offers(model: Model) -> int:
    """Return the memory that the classes' prices and entry rates take in each cell."""
    return sum(
        _BYTES_A_CLASS + (8 * len(stated_prices(own)) + 128) * minds_delay(own)
        for _, own, _ in customer_classes(model)
    )


class Stationary:
    """The engine for a line without a schedule. With `sees_phases`, its cells have the phases."""

    def __init__(
        self, model: Model, charges: Charges, options: Options, sees_phases: bool = False
    ) -> None:
        model = charges.with_holding_costs(model)
        extra = _BYTES_A_STATE + bytes_of_offers(model)
        self.engine = make_engine(
            model, "evaluate", *options[1:], extra_bytes=extra, loss_cost=charges.lost
        )
        self._solver, self._layout = self.engine.solver, self.engine.layout
        self.hides = bool(self._layout.hidden) and not sees_phases
        self._is_unproved = False

    def optimize(
        self,
        choices: Sequence[Choice],
        tol: float,
        poll: Poll | None,
        give_up_below: float = -math.inf,
    ) -> Outcome:
        (margins, rates, *_), tariffs = choices[0], self._tariffs(choices)
        return self._solver.optimize(margins, rates, tol, 0.0, poll, give_up_below, tariffs)

    def chosen(self, choices: Sequence[Choice]) -> tuple[Indices, list[Indices]]:
        """Return the options of the first choice that can be best, and the best of each by cell.

        For the first choice, that is a position among those options.
        """
        margins, rates, *_ = choices[0]
        kept, best = self._solver.offers(margins, rates, self._tariffs(choices))
        order = np.lexsort((-margins, rates))
        return order[rates[order].searchsorted(kept)], list(map(self._layout.for_user, best))

    def _tariffs(self, choices: Sequence[Choice]) -> list[Any]:
        layout, shape = self._layout, self.engine.chain.shape
        return [
            (np.ascontiguousarray(np.broadcast_to(layout.for_core(at), shape)), margins, rates)
            for margins, rates, at, _ in choices[1:]
            if at is not None
        ]

    def evaluate(
        self, sales: Sales, tol: float, poll: Poll | None, give_up_below: float = -math.inf
    ) -> Outcome:
        outcome = self._solver.evaluate(*self._for_core(sales), tol, give_up_below, poll)
        # The bias of a deep trap is beyond 32 digits. Its distribution must then prove the gain.
        self._is_unproved = outcome.status in ("rounding", "stalled")
        return outcome

    def measure(self, sales: Sales, tol: float, poll: Poll | None) -> Measured:
        if tol >= SKETCH_TOL:
            return self._measured({}, *self._solver.sketch_law(*self._for_core(sales), poll), False)
        law = self._solver.stationary(*self._for_core(sales), tol, poll, self._is_unproved)
        require_balance(law, tol, None)
        return self._measured(law.means, law.probabilities, law.error, law.proved)

    def _measured(self, means: Means, shares: Floats, error: float, proved: bool) -> Measured:
        seen = self._seen(shares), self._seen(shares * self.engine.chain.admission_weights())
        return Measured(means, *seen, error, {}, shares if self.hides else None, proved)

    def worth(self, measured: Measured | None) -> Floats:
        chain, layout = self.engine.chain, self._layout
        if measured is not None and self.hides:
            return layout.without_phases(
                mean_worth(self.engine, measured.state.copy(), measured.error)
            )
        worth = self._solver.worth(0, chain.states).reshape(chain.shape)
        worth[-1] = worth[-2 % len(worth)]  # Nobody enters there, and the bias has no such value.
        return layout.for_user(worth)

    def worth_range(self) -> tuple[float, float]:
        worth = self.worth(None)[self._layout.for_user(self._layout.selling)]
        return float(worth.min(initial=0)), float(worth.max(initial=0))

    def start_from(self, other: Stationary) -> None:
        self._solver.set_bias(other._solver.bias())

    def solution(self) -> dict[str, Any]:
        return self.engine.values()

    def selling(self) -> Any:
        """Return whether a customer can enter, in each cell."""
        if self._layout.hidden and not self.hides:
            return self._layout.for_user(self._layout.selling)
        return can_sell(self.engine.model)

    def _for_core(self, sales: Sales) -> tuple[Floats, Floats]:
        margins, rates = margins_of(sales), sales.rates
        if not margins.ndim:
            return margins.reshape(1), rates.reshape(1)
        layout = self._layout
        return layout.spread(layout.for_core(margins)), layout.spread(layout.for_core(rates))

    def _seen(self, array: Floats) -> Floats:
        if self.hides:
            return self._layout.without_phases(array.sum(axis=self._layout.hidden, keepdims=True))
        return np.ascontiguousarray(self._layout.for_user(array))
