"""The static prices that a search has evaluated, and the bounds that follow for all others.

A static price a with entry rate r earns a r q(r) - C(r), where q is the share of customers who
find room and C is the cost per unit time. Neither depends on the price or on the distribution of
the reservation price, so these bounds hold across kinks and atoms.
"""

from __future__ import annotations

import math
import sys
from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.progress import Poll
from .._model.features import is_saturated
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.policy import Offer, upper_bound
from .._model.prices.shortcuts import (
    blocking_is_convex,
    capacity,
    congestion_never_helps,
    has_costs,
    least_job_cost,
    room_falls,
    throughput_rises,
)
from .exact.engine import Engine, Outcome, job_cost_blocks
from .gaps import Earning, known_gain, narrow_enough

BYTES_A_STATE = 16

# Extrapolation helps only up to this many times the distance between the last two entry rates.
_FURTHEST = 3.0


class WarmStart:
    """A first bias for each evaluation, extrapolated linearly from the last two.

    Near a peak the entry rates are close, so this saves most of an evaluation's sweeps.
    """

    def __init__(self, engine: Engine) -> None:
        self._solver = engine.solver
        self._rate: float | None = None  # the entry rate to which the solver's bias belongs
        self._older: tuple[float, Floats] | None = None

    def prepare(self, rate: float) -> None:
        """Set the solver's bias for an evaluation at this entry rate, which must follow."""
        last, older = self._rate, self._older
        self._rate = rate
        if last is None or last == rate:
            return
        bias = self._solver.bias().copy()
        self._older = (last, bias)
        if older and abs(share := (rate - last) / (older[0] - last)) <= _FURTHEST:
            start = older[1]  # we overwrite it, so that there are never three arrays
            start -= bias
            start *= share
            start += bias
            self._solver.set_bias(start)


_ROUNDING = 4 * sys.float_info.epsilon


class Measured(NamedTuple):
    """Bounds on the share q who find room, and on the cost C, at one entry rate."""

    rate: float
    least_room: float
    most_room: float
    least_cost: float


class ShapeBounds:
    """Bounds that follow from q and C being monotone or convex, where `shortcuts` says so."""

    def __init__(self, model: Model) -> None:
        self._points = {0.0: Measured(0.0, 1.0, 1.0, 0.0)}
        self._room_falls = room_falls(model)
        self._flow_rises = self._room_falls or throughput_rises(model)
        self._convex, self._costly = blocking_is_convex(model), has_costs(model)
        self._cost_rises = self._costly and congestion_never_helps(model)
        self._capacity, self._job_cost = capacity(model), least_job_cost(model)

    def add(self, point: Measured) -> None:
        if self._flow_rises:
            self._points[point.rate] = point

    def add_gain(self, earning: Earning) -> None:
        """Learn from a price's gain. Without costs it gives q, and with them a loss bounds C."""
        if self._costly:
            if earning.upper < 0:
                self.add(Measured(earning.rate, 0.0, 1.0, -earning.upper))
        elif (revenue := earning.offer.revenue) > 0:
            least, most = earning.lower / revenue, earning.upper / revenue
            self.add(Measured(earning.rate, least * (1 - _ROUNDING), most * (1 + _ROUNDING), 0.0))

    def throughput(self, rates: Floats) -> Floats:
        """Return an upper bound on the throughput at each of these entry rates."""
        points = sorted(self._points.values())
        flow: Floats = np.minimum(rates, self._capacity)
        for point in points[1:]:
            most = np.maximum(rates, point.rate) * point.most_room
            if not self._room_falls:
                most[rates > point.rate] = math.inf
            np.minimum(flow, most, out=flow)
        if self._convex:
            for low, high in pairwise(points):
                for near, far in ((low, high), (high, low)):
                    # Beyond its ends, a chord of the convex function 1 / q lies under it.
                    if far.least_room > 0 and near.most_room > 0 and near.rate > 0:
                        beyond = (rates - near.rate) / (near.rate - far.rate)
                        chord = (1 + beyond) / near.most_room - beyond / far.least_room
                        np.minimum(flow, rates / np.maximum(chord, 1), out=flow, where=beyond > 0)
        return flow

    def gain(self, prices: Floats, rates: Floats, flow: Floats | None = None) -> Floats:
        """Bound each price's gain from above. `flow` may pass in the result of `throughput`."""
        if flow is None:
            flow = self.throughput(rates)
        margin = prices * (1 + _ROUNDING) - self._job_cost * (1 - _ROUNDING)
        bound = np.maximum(margin, 0) * flow
        for point in self._points.values():
            if point.least_cost and self._cost_rises:
                net = prices * flow - point.least_cost
                np.minimum(bound, net, out=bound, where=rates >= point.rate)
        return bound


class BiasBounds:
    """Bounds from the biases of evaluated prices, which assume nothing about the line.

    For any vector h, let T(s) be a price's reward rate in state s plus the sum of
    rate x (h(next) - h(s)). The price earns the stationary mean of T. If h is the bias of a price
    with entry rate r1 and revenue rate R1, that price's own T is at most its upper bound U1. For a
    price with r and R, T differs from it by w(s) ((R - R1) - (r - r1) c1(s)), with c1(s) the cost
    of one more job. The weight w(s) is the rate of customers who find room in state s, over the
    mean rate of all, and its mean is q. So that price earns at most

        U1 + q max(0, R - R1 - (r - r1) c1(s) over s).

    Between two evaluated rates, at the share t of the way from r1 to r2, take h at the same share
    of the way between their biases. The terms of first order then cancel, which leaves

        (1 - t) U1 + t U2 + q max(0, R - (1 - t) R1 - t R2 + t (1 - t) (r2 - r1) max(c2 - c1)).

    This bound's excess falls with the square of r2 - r1, so halving closes in on a peak quickly.

    With costs, c2 - c1 is largest in a full line, which a good price makes very rare. So it is
    bounded by A + B k(s) instead, where k(s) is the cost rate in state s over w(s). The mean of
    w k is at most the price's revenue less its gain.
    """

    def __init__(self, cost_rates: Floats, capacity: float) -> None:
        """Start with no prices. `cost_rates` holds k in each state that allows a sale."""
        self._cost_rates, self._capacity = cost_rates, capacity
        self._rates: list[float] = []
        # Each row holds r, R, U, and the least and the most of c.
        self._rows: list[tuple[float, ...]] = []
        self._costs: list[Floats] = []
        # Each pair holds A and B, for the span from one entry rate to the next.
        self._rises: list[tuple[float, float]] = []

    def add(self, earning: Earning, costs: Floats) -> None:
        """Take in a price that was just evaluated, and the costs of one more job under it."""
        at = bisect_left(self._rates, earning.rate)
        if not math.isfinite(earning.upper):
            return
        if earning.rate in self._rates:  # the highest price at a rate bounds the others
            if earning.offer.revenue <= self._rows[at][1]:
                return
            del self._rates[at], self._rows[at], self._costs[at], self._rises[at]
        least, most = float(costs.min()), float(costs.max())
        noise = _ROUNDING * max(-least, most)
        row = (earning.rate, earning.offer.revenue, earning.upper, least - noise, most + noise)
        self._rates.insert(at, earning.rate)
        self._rows.insert(at, row)
        self._costs.insert(at, costs)
        self._rises.insert(at, (0.0, 0.0))
        for k in range(max(at - 1, 0), min(at + 1, len(self._rates) - 1)):
            self._rises[k] = self._line_above(self._costs[k + 1] - self._costs[k], earning, noise)

    def _line_above(self, rises: Floats, near: Earning, noise: float) -> tuple[float, float]:
        """Return A and B with A + B k >= `rises`, chosen to be low at the mean cost of `near`."""
        k, slopes = self._cost_rates, [0.0]
        if (costly := k > 0).any():
            steepest = max(float(((rises[costly] - rises[0]) / k[costly]).max()), 0.0)
            slopes += [steepest, steepest / 2, steepest / 8]
        lines = [(float((rises - b * k).max()) + 4 * noise, b) for b in slopes]
        mean_cost = near.price * min(near.rate, self._capacity) - near.gain
        return min(lines, key=lambda line: line[0] + line[1] * mean_cost)

    def spans(self, rate: float) -> bool:
        """Return whether this entry rate lies between two that were evaluated."""
        return bool(self._rates) and self._rates[0] <= rate <= self._rates[-1]

    def gain(self, prices: Floats, rates: Floats, flow: Floats) -> Floats:
        """Bound each price's gain from above, given that its throughput is at most `flow`."""
        if not self._rows:
            return np.full(prices.size, math.inf)
        table = np.array(self._rows).T
        above = table[0].searchsorted(rates)
        first, second = np.maximum(above - 1, 0), np.minimum(above, len(self._rows) - 1)
        room = np.divide(flow, rates, out=np.ones(rates.size), where=rates > 0)
        revenues = prices * rates * (1 + _ROUNDING)
        rate, revenue, upper, least, most = table[:, [first, second]]
        step = rates - rate
        excess = revenues - revenue - step * np.where(step > 0, least, most)
        bound: Floats = (upper + room * np.maximum(excess, 0)).min(axis=0)
        span, between = rate[1] - rate[0], first < second
        t = np.divide(step[0], span, out=np.zeros(rates.size), where=between)
        excess = revenues - (1 - t) * revenue[0] - t * revenue[1]
        level, slope = t * (1 - t) * span * np.array(self._rises)[first].T
        mixed = (1 - t) * upper[0] + t * upper[1] + room * np.maximum(excess + level, 0)
        mixed = (mixed + slope * prices * flow) / (1 + slope)
        np.minimum(bound, mixed, out=bound, where=between)
        return bound


# Extending a chord magnifies the error in its ends, so they are evaluated to this share of the
# tolerance.
CHORD_SHARE = 0.1


class Trials:
    """The prices that a search has evaluated, with the bounds that they put on the rest.

    Attributes:
        upper_bound: No policy earns more.
        prices: Each price that was tried.
        earnings: Those that were evaluated in full.
        failure: The outcome of an evaluation that did not reach the tolerance, if there was one.
        noise_ceiling: If rounding kept a gain's bounds wider than the tolerance, the bounds on
            other prices cannot be brought under this value.
        warm_start: If it is set, it gives each evaluation its first bias.
    """

    def __init__(
        self, engine: Engine, simple: Offer, tol: float, poll: Poll | None, *, keep_biases: bool
    ) -> None:
        self.engine, self.tol, self.poll = engine, tol, poll
        self.costly = has_costs(engine.model)
        self.shape_bounds = ShapeBounds(engine.model)
        self._bias_bounds: BiasBounds | None = None
        if keep_biases:
            chain, selling = engine.chain, engine.layout.selling
            cost_rates = chain.cost_rates()[selling] / chain.admission_weights()[selling]
            self._bias_bounds = BiasBounds(cost_rates, capacity(engine.model))
        self.upper_bound = upper_bound(engine.model, simple)
        # A gain near 0 is measured against this scale.
        self._scale = self.upper_bound if self.costly else 0.0
        self.prices: set[float] = set()
        self.earnings: dict[Offer, Earning] = {}
        self.failure: Outcome | None = None
        self.noise_ceiling = -math.inf
        self.warm_start: WarmStart | None = None

    def evaluate(
        self, offer: Offer, *, tol: float | None = None, give_up_below: float = -math.inf
    ) -> Earning:
        """Evaluate a price, to this tolerance or else to that of the search.

        The evaluation stops early if the gain is seen to be under `give_up_below`. A result that
        falls short of the search's tolerance serves only to bound other prices.
        """
        self.prices.add(offer.price)
        is_empty = offer.rate == 0 and not is_saturated(self.engine.model)
        if is_empty or not (offer.price or self.costly):
            self.earnings[offer] = Earning(0.0, *offer, 0.0, 0.0)
            return self.earnings[offer]
        tol, known = tol or self.tol, self.earnings.get(offer)
        if known and (tol >= self.tol or known.upper - known.lower <= tol * abs(known.gain)):
            return known
        prices, rates = np.array([offer.price]), np.array([offer.rate])
        if self.warm_start:
            self.warm_start.prepare(offer.rate)
        outcome = self.engine.solver.evaluate(prices, rates, tol, give_up_below, self.poll)
        earning = Earning(known_gain(outcome), *offer, outcome.lower, outcome.upper)
        narrow = outcome.upper - outcome.lower <= self.tol * abs(outcome.gain)
        if outcome.status != "beaten" and (tol <= self.tol or narrow):
            self.earnings[offer] = earning
            if not narrow_enough(outcome, self.tol, self._scale):
                self.failure = outcome
            if outcome.status != "converged":
                noisy = outcome.upper + 4 * (outcome.upper - outcome.lower)
                self.noise_ceiling = max(self.noise_ceiling, noisy)
        self.shape_bounds.add_gain(earning)
        if self._bias_bounds is not None:
            self._bias_bounds.add(earning, np.concatenate(list(job_cost_blocks(self.engine))))
        return earning

    def next_trial(self, rates: Floats, ceiling: Floats, floor: float) -> int:
        """Return the index of the price to evaluate next, usually that with the highest ceiling.

        A ceiling is an upper bound on a price's gain. Bounds from biases are weak beyond the entry
        rates that were tried. There we take the furthest price whose ceiling reaches `floor`, which
        puts all the others between two evaluated rates.
        """
        at, bounds = int(ceiling.argmax()), self._bias_bounds
        if bounds is None or rates[at] == 0 or bounds.spans(rates[at]):
            return at
        left = np.flatnonzero((ceiling >= min(floor, ceiling[at])) & (rates > 0))
        lowest, highest = left[rates[left].argmin()], left[rates[left].argmax()]
        return int(highest if bounds.spans(rates[lowest]) else lowest)

    def release_memory(self) -> None:
        """Drop the stored biases, once the search is over."""
        self.warm_start = self._bias_bounds = None

    def ceiling(self, prices: Floats, rates: Floats) -> Floats:
        """Return an upper bound on the gain of each of these prices."""
        flow = self.shape_bounds.throughput(rates)
        bound = self.shape_bounds.gain(prices, rates, flow)
        if self._bias_bounds is not None:
            np.minimum(bound, self._bias_bounds.gain(prices, rates, flow), out=bound)
        return bound
