"""The best prices that keep a promise.

A promise on a mean says that an excess is not positive: the mean jobs less the promised time times
the throughput (Little's law), or the loss probability less its limit. For any multiplier m >= 0, no
policy that keeps it earns more than the best of the gain less m times the excess. That is a plain
solve with further costs, so its upper bound is proved. The least such bound is the optimum of the
linear program, which may draw lots in one state.

We seek the multiplier at which the best policy begins to keep the promise. That policy may leave
room, which is then filled by changing the prices that earn the most for the room that they take.

A policy's excess is its gain less its charged gain, over m. Both have proved bounds, and start from
the last policy's values, so this is surer and quicker than a stationary distribution.

A promise on a share of the jobs is judged by simulation, among the best prices for each mean time.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.digits import round_up, show_share
from ..._base.errors import ModelError
from ..._model import room
from ..._model.customers import Promise
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..simulation.run import DEFAULT_CUSTOMERS, share_within
from .dynamics import Charges, Measured
from .engine import Outcome, Total
from .market import Market
from .offers import Prices

_ROUNDING = 1e-12  # A value may be above its limit by this share.
_DOUBT = 1e-4  # With its error, it may be above by this share.
# The search ends once no policy can earn about this share more, or with many cells the second.
_NEAR_ENOUGH, _NEAR_ENOUGH_IF_LARGE, _MANY_CELLS = 1e-6, 1e-5, 100_000
_ROUGH_TOL, _LOOSE_TOL = 1e-3, 1e-4
_SCREENED = DEFAULT_CUSTOMERS // 10
_MOST_STEPS, _MOST_FILLS, _HALVINGS = 40, 12, 8
_NEGLIGIBLE = 1e-4  # of the goal: a change of one price that earns less is not worth sorting
_BOLDER = 1.25  # The secant tends to fall short, so its steps towards the promise get this power.
_LARGEST = 1e6  # A multiplier that is this many times too large for the gain to matter is the last.


class PromiseError(ModelError):
    """No prices keep the promise. `breach` is that of the prices that come nearest."""

    breach = math.inf


class Standing(NamedTuple):
    """How some prices stand against a promise.

    Attributes:
        gain: What they earn, without proved bounds.
        value: The promised measure: NaN for a time if nobody enters.
        excess: It is positive if they break the promise.
        multiplier: That for which they were the best, if any.
    """

    prices: Prices
    gain: float
    value: float
    excess: float
    keeps: bool
    measured: Measured | None = None
    multiplier: float = 0.0
    is_share: bool = False

    @property
    def breach(self) -> float:
        """A number that is lower for prices that are nearer to keeping the promise."""
        return self.excess if self.is_share else self.value


class Binding(NamedTuple):
    """A promise on a mean, its multiplier, and the weighted prices whose mixture just keeps it."""

    promise: Promise
    multiplier: float
    mixture: list[tuple[float, Prices]]


class Kept(NamedTuple):
    """The best prices that keep a model's promise, if it has one.

    Attributes:
        informed: No prices that keep the promise earn more than its upper bound.
        fields: What a result says of the promise.
        binding: How the promise binds, if it does. One on a share has a mean time in its place.
    """

    prices: Prices
    own: Outcome
    informed: Outcome
    fields: dict[str, Any]
    binding: Binding | None = None


def promise_of(model: Model) -> Promise | None:
    """Return the promise, unless it limits the loss on a line that turns nobody away."""
    promise = model.promise
    is_idle = promise and promise.kind == "loss_probability" and model.buffers[0] == room.UNLIMITED
    return None if is_idle else promise


def best_prices(market: Market, tol: float, give_up_below: float = -math.inf) -> Kept:
    """Find the best prices that keep the promise, and leave their values in the engine."""
    free = market.optimize(tol, give_up_below)
    upper, promise = free.informed.upper, promise_of(market.model)
    if promise is None or free.informed.status == "beaten":
        return Kept(*free, promise_fields(market.model, 0.0, 0.0))
    first = stand(market, free.prices, promise, tol)
    if first.keeps:
        return Kept(*free, promise_fields(market.model, first.value, 0.0))
    if promise.kind == "time":
        kept, binding = _by_simulation(market, first, promise, tol)
    else:
        search = _Search(market, promise, first, upper, tol)
        if not search.bracket(give_up_below):
            beaten = Total(search.upper, -math.inf, search.upper, "beaten")
            return Kept(free.prices, beaten, beaten, {})
        (kept, binding), upper = search.finish(), search.upper
        kept = stand(market, kept.prices, promise, tol, kept.measured)
    own = Total()
    own.add(free.own)
    own.add(market.evaluate(kept.prices, tol))
    fields = promise_fields(market.model, kept.value, free.own.gain - own.gain)
    return Kept(kept.prices, own, _up_to(market, own, upper, free.informed), fields, binding)


def _up_to(market: Market, own: Outcome, upper: float, free: Outcome) -> Outcome:
    """Return the outcome of the best prices that keep a promise, which earn at least `own`."""
    gain = upper if market.dynamics.hides else own.gain
    return Total(gain, own.lower, upper, free.status, own.method)


def bettered(market: Market, kept: Kept, rival: Prices, tol: float) -> Kept:
    """Go on from prices that keep the promise, and earn more than those that were found."""
    promise = promise_of(market.model)
    if promise is None:
        return kept._replace(**market.improve(rival, kept.informed, tol)._asdict())
    own, value = market.evaluate(rival, tol), stand(market, rival, promise, tol).value
    cost = kept.fields["promise_cost"] + kept.own.gain - own.gain
    informed = _up_to(market, own, kept.informed.upper, kept.informed)
    return Kept(rival, own, informed, promise_fields(market.model, value, cost), kept.binding)


def promise_fields(model: Model, value: float, cost: float = math.nan) -> dict[str, Any]:
    if model.promise is None:
        return {}
    is_simulated = model.promise.kind == "time"
    return {"promise_value": value, "promise_cost": cost, "promise_simulated": is_simulated}


def stand(
    market: Market,
    prices: Prices,
    promise: Promise,
    tol: float,
    measured: Measured | None = None,
    *,
    screens: bool = False,
) -> Standing:
    """Measure some prices against a promise.

    If it `screens`, a short simulation may show that they break a promise on a share.
    """
    measured = measured or market.measure(prices, min(tol, _DOUBT * promise.limit / 10))
    means = measured.means
    gain, (flow, flow_error) = means["margin"][0][0] - means["cost"][0][0], means["throughput"][0]
    if promise.kind == "loss_probability":
        (amount, error), per = means["lost"][0], 1.0
    elif flow <= flow_error:
        return Standing(prices, gain, math.nan, 0.0, True, measured)
    elif promise.share is not None:
        policy = market.policy(prices)
        for customers in (_SCREENED,) * screens + (DEFAULT_CUSTOMERS,):
            share = share_within(market.model, policy, promise.limit, customers=customers)
            if share.high < promise.share:
                break
        excess = promise.share - share.low
        return Standing(prices, gain, share.value, excess, excess <= 0, measured, is_share=True)
    else:
        (amount, error), per = map(math.fsum, zip(*means["jobs"], strict=True)), flow
    allowed = promise.limit * per
    keeps = amount <= allowed * (1 + _ROUNDING) and amount + error <= allowed * (1 + _DOUBT)
    return Standing(prices, gain, amount / per, amount - allowed, keeps, measured)


def with_multiplier(
    market: Market, promise: Promise, multiplier: float, start: Market | None = None
) -> tuple[Market, float]:
    """Return the market whose gain, with the number added, is less `multiplier` x the excess."""
    if promise.kind == "loss_probability":
        return market.charged(Charges(lost=multiplier), 0.0, start), multiplier * promise.limit
    return market.charged(Charges(jobs=multiplier), multiplier * promise.limit, start), 0.0


def refusal(promise: Promise, best_of_all: Standing, who: str = "no prices keep") -> PromiseError:
    nearest = best_of_all.value
    if promise.share is not None:
        who = f"of those that were tried, {who}"
        nearest = promise.share - best_of_all.excess
        wanted = f"{show_share(promise.share)} of jobs within {promise.limit:g}"
        best = f"a share of {math.floor(1000 * max(nearest, 0)) / 1000:g}, by simulation"
    else:
        wanted = f"a {promise.kind} of {promise.limit:g}"
        best = f"a {promise.kind} of {round_up(nearest, 4)}"
    error = PromiseError(
        f"{who} the promise of {wanted}. The nearest that can be kept is {best}. Promise less, add "
        "capacity, or allow higher prices."
    )
    error.breach = best_of_all.breach
    return error


def _first_multiplier(market: Market, promise: Promise, broken: Standing) -> float:
    """Guess the multiplier. In heavy traffic, a limit of n jobs costs about the gain over n."""
    size = max(abs(broken.gain), _ROUGH_TOL * market.offers.scale * market.demand) or 1.0
    if promise.kind == "loss_probability":
        return size
    return size / (1 + promise.limit * _per(promise, broken)) ** 2


def _per(promise: Promise, standing: Standing) -> float:
    """Return the excess for each unit by which measured prices pass the limit."""
    assert standing.measured is not None
    return (
        1.0 if promise.kind == "loss_probability" else standing.measured.means["throughput"][0][0]
    )


class _Search:
    """The search under a promise on a mean, from the best prices without it, which break it.

    Attributes:
        upper: No prices that keep the promise earn more.
    """

    def __init__(
        self, market: Market, promise: Promise, free: Standing, upper: float, tol: float
    ) -> None:
        self._market = self._charged = market
        near = _NEAR_ENOUGH if market.selling().size < _MANY_CELLS else _NEAR_ENOUGH_IF_LARGE
        self._promise, self._tol, self._goal = promise, tol, max(tol, near)
        self._free = self._broken = free
        self._kept: Standing | None = None  # It and `_broken` have the nearest multipliers so far.
        self._best: Standing | None = None
        self._multiplier = self._constant = 0.0
        self.upper, self._size = upper, max(abs(free.gain), abs(upper))

    def bracket(self, give_up_below: float = -math.inf) -> bool:
        """Close in on the multiplier. Return False as soon as the upper bound is under this."""
        promise, last, gap, lowest = self._promise, self._free, math.inf, math.inf
        multiplier = _first_multiplier(self._market, promise, last)
        largest = _LARGEST * multiplier / (1 if promise.kind == "mean_time" else promise.limit)
        for _ in range(_MOST_STEPS):
            self._multiplier = multiplier
            self._charged, self._constant = with_multiplier(
                self._market, promise, multiplier, self._charged
            )
            within = min(max(self._goal / 10, 0.01 * gap / self._size), _ROUGH_TOL)
            if not self._market.dynamics.hides:  # Further digits then cost little.
                within = min(within, self._goal / 10)
            found = self._charged.optimize(within, loose=_LOOSE_TOL)
            self.upper = min(self.upper, found.informed.upper + self._constant)
            if self.upper < give_up_below:
                return False
            lowest = min(lowest, found.own.upper + self._constant)  # `upper`, if nothing is hidden
            before, last = last, self._judge(found.prices, found.own)
            is_new = not any(_same(last, end) for end in (self._broken, self._kept))
            if last.keeps:
                self._kept = last
                self._best = max(self._best or last, last, key=lambda each: each.gain)
            else:
                self._broken = last
            guess, kept, broken = _secant(before, last, promise.limit), self._kept, self._broken
            if kept is None:
                if multiplier >= largest:
                    break
                multiplier *= (
                    min(max(guess / multiplier, 1.02) ** _BOLDER, 30) if guess and is_new else 8
                )
                continue
            # A mixture of the two ends keeps the promise exactly. This is the slope of their chord.
            slope = (broken.gain - kept.gain) / (broken.excess - kept.excess or math.inf)
            gap, self._size = lowest - kept.gain + slope * kept.excess, abs(kept.gain) or self._size
            if gap <= self._goal * self._size or not slope > 0:
                break
            if self._market.dynamics.hides and not broken.multiplier < slope < kept.multiplier:
                break  # The two ends are too far from the best to say where to go on.
            multiplier = guess if is_new and broken.multiplier < guess < kept.multiplier else slope
        return True

    def finish(self) -> tuple[Standing, Binding]:
        """Return the best prices that keep the promise, or refuse it."""
        market, promise, best, broken = self._market, self._promise, self._best, self._broken
        if best is None or math.isnan(best.value):  # To admit nobody is no way to keep a promise.
            nearest = _strictest(market, self._free, promise.kind, self._tol)
            nearest = stand(market, nearest.prices, promise, self._tol, nearest.measured)
            if not nearest.keeps:
                raise refusal(promise, nearest)
            best = max(best or nearest, nearest, key=lambda each: each.gain)
        kept = self._kept or best
        share = -kept.excess / (broken.excess - kept.excess or math.inf)
        mixture = [(1 - share, kept.prices), (share, broken.prices)]
        return self._filled(best), Binding(promise, self._multiplier, mixture)

    def _judge(self, prices: Prices, charged: Outcome | None = None) -> Standing:
        """Find how prices stand from their two gains, or measure them if those are too close."""
        promise, multiplier, tol = self._promise, self._multiplier, self._goal / 10
        if charged is None or charged.upper - charged.lower > 2 * tol * abs(charged.gain):
            charged = self._charged.evaluate(prices, tol)
        plain = self._market.evaluate(prices, tol)
        difference = plain.gain - charged.gain - self._constant
        error = plain.upper - plain.lower + charged.upper - charged.lower
        excess = difference / multiplier
        value = promise.limit + excess / _per(promise, self._free)
        if abs(difference) <= error or not value > _DOUBT * promise.limit:
            return stand(self._market, prices, promise, self._tol)._replace(multiplier=multiplier)
        return Standing(prices, plain.gain, value, excess, excess < 0, None, multiplier)

    def _filled(self, kept: Standing) -> Standing:
        """Use the room that prices leave, by moving a few towards those that break the promise."""
        enough, share, moves = self._goal * abs(self.upper), 1.0, None
        for _ in range(_MOST_FILLS):
            if self.upper - kept.gain <= 2 * enough:
                break
            others, gains, excesses = moves = moves or self._moves(kept)
            space = -kept.excess * share - enough / 2 / self._multiplier
            taken = _packed(gains, excesses, space, enough * _NEGLIGIBLE)
            if gains[taken].sum() <= enough / 10:
                break
            found = self._judge(tuple(map(np.where, taken, others, kept.prices)))
            if found.keeps and found.gain > kept.gain:
                kept, moves, share = found, None, 1.0
                continue
            share = min(excesses[taken].sum() / -(kept.excess or -math.inf), share)
            share *= 0.5 if found.keeps else min(kept.excess / (kept.excess - found.excess), 0.99)
        return kept

    def _moves(self, kept: Standing) -> tuple[list[Floats], Floats, Floats]:
        """Return another price for each class and cell, and what it adds to the gain and excess.

        One change moves each of the two in proportion to what it adds in its own cell.
        """
        market, sellers = self._market, self._market.offers.sellers
        measured = kept.measured or market.sketch(kept.prices)
        plain, strict = (
            each.worth(kept.prices, self._goal, measured)[1] for each in (market, self._charged)
        )
        strict = (plain - strict) / self._multiplier
        others, (gains, excesses) = [], np.empty((2, len(sellers), *plain.shape))
        for k, (seller, own) in enumerate(zip(sellers, kept.prices, strict=True)):
            other = self._broken.prices[k]
            if seller.menu is not None:
                lower = np.r_[seller.low, seller.menu.prices].take(
                    seller.menu.prices.searchsorted(own)
                )
                other = np.where(other == own, lower, other)
            before, after = (measured.found * seller.rates(prices) for prices in (own, other))
            gains[k] = after * other - before * own + (after - before) * (plain - seller.cost)
            excesses[k] = (after - before) * strict
            others.append(other)
        return others, gains, excesses


def _same(one: Standing, other: Standing | None) -> bool:
    """Return whether two policies seem to differ only where the line never goes."""
    return other is not None and abs(one.excess - other.excess) <= _ROUGH_TOL * abs(one.excess)


def _secant(one: Standing, other: Standing, limit: float) -> float:
    """Return where the value would meet its limit if it were a power of the multiplier, or 0."""
    if not (one.multiplier and one.value > 0 and other.value > 0 and one.value != other.value):
        return other.multiplier * (other.value / limit) ** 2 if other.value > 0 else 0.0
    share = math.log(limit / other.value) / math.log(one.value / other.value)
    return other.multiplier * math.exp(min(share * math.log(one.multiplier / other.multiplier), 9))


def _strictest(market: Market, start: Standing, kind: Any, tol: float) -> Standing:
    """Return the prices with the least mean time or loss probability, by Dinkelbach's method."""
    best = start
    for _ in range(_MOST_STEPS):
        promise = Promise(kind, best.value)
        scale = _first_multiplier(market, promise, start) / (
            1 if kind == "mean_time" else best.value
        )
        prices = with_multiplier(market, promise, _LARGEST * scale)[0].optimize(_ROUGH_TOL).prices
        found = stand(market, prices, promise, tol)
        if not found.value < best.value * (1 - _NEAR_ENOUGH):
            break
        best = found
        if not best.value > 0:
            break
    return best


def _packed(gains: Floats, sizes: Floats, space: float, least: float) -> Any:
    """Fill a knapsack greedily from the items that gain more than `least`, and say which are in."""
    taken, gains, sizes = np.zeros(gains.shape, np.bool_), gains.ravel(), sizes.ravel()
    left = np.flatnonzero((gains > least) & (sizes <= space))
    left = left[np.argsort(sizes[left] / gains[left])]
    for _ in range(_MOST_STEPS):
        count = int(np.count_nonzero(np.maximum.accumulate(sizes[left].cumsum()) <= space))
        taken.put(left[:count], True)
        space -= float(sizes[left[:count]].sum())
        left = left[count:][sizes[left[count:]] <= space]
    return taken


def _by_simulation(
    market: Market, free: Standing, promise: Promise, tol: float
) -> tuple[Standing, Binding | None]:
    """Return the best prices for the longest mean time with which the promise is kept."""
    rough = max(tol, _DOUBT)
    loose = stand(market, free.prices, Promise("mean_time", promise.limit), tol, free.measured)
    tight = _strictest(market, loose, "mean_time", tol)
    best = stand(market, tight.prices, promise, tol, tight.measured)
    if not best.keeps:
        raise refusal(promise, best)
    low, high, binding = tight.value, loose.value, None
    for _ in range(_HALVINGS):
        mean = Promise("mean_time", math.sqrt(low * high))
        broken = stand(market, free.prices, mean, tol, free.measured)
        search = _Search(market, mean, broken, free.gain, rough)
        search.bracket()
        kept, bound = search.finish()
        found = stand(market, kept.prices, promise, tol, kept.measured, screens=True)
        low, high = (mean.limit, high) if found.keeps else (low, mean.limit)
        if found.keeps and found.gain > best.gain:
            best, binding = found, bound
    return best, binding
