"""A line with its customers: the best prices of every class, and what given prices earn.

This is the one way into the solver for a model with classes, job or delay costs, a schedule or a
promise. offers.py turns prices into entry rates and rewards, and an engine does the rest.

An interval of prices is solved on a grid, whose slack is added to the upper bound. Where the
optimum sees more than a price may, a search like that of optimize.py goes on from it: it averages
the worth of an admission over what is hidden, quotes the best prices for that mean, and repeats.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import ModelError
from ..._base.progress import Poll
from ..._model import room
from ..._model.classes import schedule_of
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices import plans
from ..._model.prices.plans import Plan, as_given, as_plan, by_class, map_plan
from ..._model.prices.policy import as_policy, carries, check_prices
from ..._model.prices.rules import tabulated
from ..._model.states import Mask, can_sell
from .dynamics import SKETCH_TOL, Charges, Dynamics, Means, Measured, Stationary
from .engine import Options, Outcome, Total
from .offers import Offers, Prices, Sales, Seller, aligned
from .periodic import INFORMED_TOL, Periodic

_ROUGH_TOL = 1e-3
_SLACK_SHARE = 0.2  # The grids' slack may take up this share of the tolerance.
_LEAST_SLACK = 1e-14  # Below this share of the revenue rate, rounding hides the curvature.
_MOST_ROUNDS = 20
_MOST_STEPS, _MOST_SETBACKS, _STEP_TOL, _LEAST_PROGRESS = 12, 2, 1e-7, 1e-6


class Found(NamedTuple):
    """The best prices that were found. If nothing is hidden, the two outcomes are one object."""

    prices: Prices
    own: Outcome
    informed: Outcome


def dynamics_of(model: Model, charges: Charges, options: Options, sees_phases: bool) -> Dynamics:
    if model.schedule is not None:
        if sees_phases:
            raise ModelError("under a schedule, prices cannot depend on the phases")
        return Periodic(model, charges, options)
    return Stationary(model, charges, options, sees_phases)


def plan_of(model: Model, policy: Any) -> Plan[float | Floats]:
    """Check a user's policy, and tabulate any rules and functions in it."""

    def check(own: Model, part: Any) -> float | Floats:
        return as_policy(own, tabulated(own, part) if callable(part) else part, over_phases=True)

    return as_plan(model, policy, check)


def market_for(
    model: Model, policy: Any, options: Options, poll: Poll | None = None
) -> tuple[Market, Prices]:
    """Return a user's policy as prices, and a market that sees the phases if that policy does."""
    policy = as_given(model, plan_of(model, policy))
    market = Market(model, options, poll, plans.sees_phases(model, policy))
    return market, market.read(policy)


class Market:
    """A model's offers and its engine. Each call starts from the values that the last has left."""

    def __init__(
        self, model: Model, options: Options, poll: Poll | None = None, sees_phases: bool = False
    ) -> None:
        model = room.truncated(model, is_fixed=True)
        self.model, self.options, self.poll, self._sees_phases = model, options, poll, sees_phases
        self.dynamics = dynamics_of(model, Charges(), options, sees_phases)
        self.offers = Offers(model, options.threads)
        self.demand = schedule_of(model).mean_demand
        self._credit = 0.0

    def charged(self, charges: Charges, credit: float, start: Market | None = None) -> Market:
        """Return the market with further costs, and a credit for each job that enters."""
        other = copy.copy(self)
        other.dynamics = dynamics_of(self.model, charges, self.options, self._sees_phases)
        other.dynamics.start_from((start or self).dynamics)
        other._credit = credit
        return other

    def with_model(self, model: Model) -> Market:
        """Return the market of a model with the same states, starting from this one's values."""
        other = Market(model, self.options, self.poll, self._sees_phases)
        other.dynamics.start_from(self.dynamics)
        return other

    def selling(self) -> Mask:
        """Return whether a customer can enter, in each cell."""
        if isinstance(self.dynamics, Stationary):
            return np.asarray(self.dynamics.selling())
        return np.stack([can_sell(self.model)] * len(schedule_of(self.model).lengths))

    def read(self, policy: Any) -> Prices:
        """Check a user's policy, and return it as each class's prices."""

        axes = self.selling().ndim - (self.model.schedule is not None)

        def finite(own: Model, part: float | Floats) -> Floats:
            if isinstance(part, float):
                return np.array(part)
            selling = self.selling() if part.shape != own.shape else None
            if selling is not None and part.shape != selling.shape:
                raise ModelError(f"policy has shape {part.shape}, but the model's is {own.shape}")
            selling = check_prices(own, part, selling)
            return aligned(np.where(selling, part, part.max(where=selling, initial=0)), axes)

        def over_slots(parts: Sequence[Floats]) -> Floats:
            if self.model.schedule is None or (
                all(p is parts[0] for p in parts) and not parts[0].ndim
            ):
                return parts[0]
            return aligned(np.stack(np.broadcast_arrays(*parts)), axes + 1)

        return tuple(map(over_slots, map_plan(self.model, plan_of(self.model, policy), finite)))

    def policy(self, prices: Prices) -> Any:
        """Return prices as a user gets them: arrays with NaN where no sale is possible."""
        selling = self.selling()
        return by_class(self.model, [np.where(selling, own, np.nan) for own in prices])

    def carries(self, prices: Prices) -> bool:
        """Return whether these prices are not known to let an unlimited queue grow without end."""
        if room.overload_rate(self.model) == math.inf:
            return True
        return carries(self.model, self.policy(prices))

    def bound(self, revenue: float) -> float:
        """Return a bound on every gain, from the most that the classes would pay with no queue."""
        if is_saturated(self.model):
            return float(1 / room.unit_loads(self.model)[0])
        return self.demand * revenue

    def evaluate(self, prices: Prices, tol: float, give_up_below: float = -math.inf) -> Outcome:
        sales = self.offers.sales(prices, self._credit)
        if is_saturated(self.model) and self.model.job_cost:
            return self._settled(self._less_job_costs(sales, tol), tol)
        return self._settled(self.dynamics.evaluate(sales, tol, self.poll, give_up_below), tol)

    def _less_job_costs(self, sales: Sales, tol: float) -> Outcome:
        """Evaluate a saturated line. Its jobs come without a sale, so their cost is found apart."""
        free = self.model.replace(holding_costs=None, drop_costs=None)
        flow = dynamics_of(free, Charges(), self.options, False).evaluate(
            sales, tol / 100, self.poll
        )
        total, cost = Total(), self.model.job_cost
        total.add(self.dynamics.evaluate(sales, tol / 100, self.poll))
        total.lower, total.upper = total.lower - cost * flow.upper, total.upper - cost * flow.lower
        total.gain -= cost * flow.gain
        is_narrow = total.upper - total.lower <= tol * max(abs(total.gain), 0.01 * flow.gain)
        total.status = "converged" if is_narrow else "rounding"
        return total

    def measure(self, prices: Prices, tol: float) -> Measured:
        """Measure prices. Its means gain "margin", the revenue less the costs of the jobs."""
        sales = self.offers.sales(prices)
        measured = self.dynamics.measure(sales, min(tol, SKETCH_TOL / 10), self.poll)
        measured.means["margin"] = [self._mean(measured, sales.rewards, 1 - self.model.job_cost)]
        return measured

    def sketch(self, prices: Prices) -> Measured:
        """Measure prices well enough to weigh the cells, but perhaps without means."""
        return self.dynamics.measure(self.offers.sales(prices), SKETCH_TOL, self.poll)

    def accounts(self, prices: Prices, measured: Measured) -> tuple[Means, Means]:
        """Return the means with the revenue and all costs, and each class's sales and revenue."""
        sellers, flows, revenues = self.offers.sellers, [], []
        for seller, own in zip(sellers, prices, strict=True):
            rates = seller.rates(own)
            flows.append(self._mean(measured, rates))
            revenues.append(self._mean(measured, aligned(rates, own.ndim) * own))
        costs = np.array([seller.cost for seller in sellers]) @ flows
        totals = {"revenue": np.sum(revenues, axis=0), "cost": costs + measured.means["cost"][0]}
        means = measured.means | {name: [tuple(pair.tolist())] for name, pair in totals.items()}
        return means, {"throughput": flows, "revenue": revenues}

    def _mean(self, measured: Measured, amounts: Floats, each: float = 1.0) -> tuple[float, float]:
        """Return the mean of a rate by cell. A saturated line has `each` for every job instead."""
        if is_saturated(self.model):
            flow, error = measured.means["throughput"][0]
            return flow * each, error * abs(each)
        mean = float((measured.found * aligned(amounts, measured.found.ndim)).sum())
        return mean, measured.error * self.demand * float(np.abs(amounts).max())

    def worth(self, prices: Prices, tol: float, measured: Measured) -> tuple[Outcome, Floats]:
        """Evaluate prices that were measured, and return the worth of an admission under them."""
        outcome = self.evaluate(prices, tol)
        return outcome, self.dynamics.worth(measured) + self._credit

    def optimize(self, tol: float, give_up_below: float = -math.inf, loose: float = 0.0) -> Found:
        """Find the best prices, whatever the promise, and leave their values in the engine.

        An optimum that sees what is hidden need only meet the tolerance `loose`.
        """
        if is_saturated(self.model):  # There is nothing to choose.
            only = self.evaluate(prices := self.read(None), tol, give_up_below)
            return Found(prices, only, only)
        informed, prices = self._informed(max(tol, loose * self.dynamics.hides), give_up_below)
        informed = self._settled(informed, tol)
        if not self.dynamics.hides or informed.status == "beaten":
            return Found(prices, informed, informed)
        worth = self.dynamics.worth(None) + self._credit
        cells = len(self.model.axes) + (self.model.schedule is not None)
        start = self.offers.best(worth.mean(axis=tuple(range(cells, worth.ndim))))
        return self.improve(start, informed, tol)

    def bound_on_gain(self, tol: float, give_up_below: float) -> float:
        """Return the optimum's upper bound, which is exact only if it is not under this."""
        return self._informed(tol, give_up_below)[0].upper

    def improve(self, prices: Prices, informed: Outcome, tol: float) -> Found:
        """Search from these prices for better ones that do not see what is hidden."""
        best, most, setbacks, total = prices, -math.inf, 0, Total()
        small, rough = max(_LEAST_PROGRESS, tol) * abs(informed.gain), max(tol, _STEP_TOL)
        for _ in range(_MOST_STEPS):
            total.add(self.evaluate(prices, rough))
            gain = total.lower  # Prices that were not evaluated well count for what is proved.
            is_settled = abs(gain - most) <= small or informed.gain - gain <= small
            setbacks += gain < most
            best, most = (prices, gain) if gain >= most else (best, most)
            if is_settled or setbacks == _MOST_SETBACKS:
                break
            worth = self.dynamics.worth(self.sketch(prices)) + self._credit
            last, prices = prices, self.offers.best(worth)
            if all(map(np.array_equal, prices, last)):
                break
        total.add(self.evaluate(best, tol))
        if informed.lower < total.lower <= informed.upper:  # The optimum could quote them too.
            informed, former = Total(), informed
            informed.add(former)
            informed.lower, informed.gain = total.lower, total.lower / 2 + former.upper / 2
        return Found(best, total, informed)

    def _informed(self, tol: float, give_up_below: float) -> tuple[Outcome, Prices]:
        """Return the outcome of the optimum that sees all, and its prices if nothing is hidden."""
        tol = tol if self.model.schedule is None else max(tol, INFORMED_TOL)
        if all(seller.menu for seller in self.offers.sellers):
            return self._solve({}, tol, give_up_below)
        sellers, total = self.offers.sellers, Total()
        sliding = {k: s for k, s in enumerate(sellers) if not s.menu and s.delay is not None}
        sliding = {} if self.model.schedule else sliding  # That engine slides an interval itself.
        listed = {k: np.linspace(seller.low, seller.high, 5) for k, seller in sliding.items()}
        scale, most, reached = self.offers.scale * self.demand, 0.0, 0.0
        wanted, within = 0.1 * _ROUGH_TOL * scale, max(tol / 2, _ROUGH_TOL)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            if not reached or wanted < reached / 2:
                each = wanted / len(sellers) / self.demand
                slack = self.demand * sum(s.refine(each, most + self._credit) for s in sellers)
                reached = wanted
            outcome, prices = self._solve(listed, within, -math.inf)
            total.add(outcome)
            highest = self.dynamics.worth_range()[1]
            # Each unit by which a worth is out of range adds at most the highest entry rate.
            rate = self.demand * sum(float(s.grid.rates[0]) for s in sellers if not s.menu)
            missed = slack + rate * max(highest - most, 0)
            if sliding:
                missed += self._slide(sliding, listed)
            total.upper += missed
            size = abs(total.gain) if total.lower > 0 or total.upper < 0 else scale
            is_narrow = missed <= tol / 2 * size
            if total.upper < give_up_below:
                total.status = "beaten"
            elif within > tol / 2 or (not is_narrow and rounds_left and missed > slack):
                wanted, within = max(_SLACK_SHARE * tol * size, _LEAST_SLACK * scale), tol / 2
                if highest > most:
                    most, reached = 1.1 * highest + 0.01 * abs(self._credit), 0.0
                continue
            elif not is_narrow and total.status == "converged":
                total.status = "coarse"
            break
        return total, prices

    def _solve(
        self, listed: dict[int, Floats], tol: float, give_up_below: float
    ) -> tuple[Outcome, Prices]:
        """Solve on finitely many options."""
        decisions = self.offers.choices(self._credit, listed)
        outcome = self.dynamics.optimize(decisions.choices, tol, self.poll, give_up_below)
        if self.dynamics.hides or outcome.status == "beaten":
            return outcome, ()
        assert isinstance(self.dynamics, Stationary)
        return outcome, decisions.prices(*self.dynamics.chosen(decisions.choices))

    def _slide(self, sliding: dict[int, Seller], listed: dict[int, Floats]) -> float:
        """List each cell's best price for the next round, and bound what the last list missed."""
        worth, missed = self.dynamics.worth(None) + self._credit, 0.0
        for k, seller in sliding.items():
            best = seller.best(worth)
            had = np.array([seller.values(np.asarray(price), worth) for price in listed[k]])
            missed += max(float((seller.values(best, worth) - had.max(axis=0)).max()), 0.0)
            options = np.broadcast_to(aligned(listed[k], had.ndim), had.shape)
            last = np.take_along_axis(options, had.argmax(axis=0)[None], 0)[0]
            listed[k] = np.sort(np.broadcast_arrays(last, best, seller.high), axis=0)
        return missed

    def _settled(self, outcome: Outcome, tol: float) -> Outcome:
        """No width is a share of a gain of zero, so one that is tiny beside the revenue will do."""
        is_zero = max(-outcome.lower, outcome.upper) < tol * self.offers.scale * self.demand
        if outcome.status in ("converged", "beaten") or not is_zero:
            return outcome
        total = Total()
        total.add(outcome)
        total.status = "converged"
        return total
