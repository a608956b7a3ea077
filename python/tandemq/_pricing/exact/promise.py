"""The best prices that keep a promise.

A promise on a mean says that an excess is not positive: the mean jobs less the promised time times
the throughput (Little's law), or the loss probability less its limit. For any multiplier m >= 0, no
policy that keeps it earns more than the best of the gain less m times the excess. That is a plain
solve with further costs, so its upper bound is proved. The least such bound is the optimum of the
linear program, which may draw lots in one state.

We seek the multiplier at which the best policy begins to keep the promise. That policy may leave
room, which is then filled by changing the prices that earn the most for the room that they take.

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
from ..simulation.run import share_within
from .dynamics import Charges, Measured
from .engine import Outcome, Total
from .market import Found, Market
from .offers import Prices

_ROUNDING = 1e-12  # A value may be above its limit by this share.
_DOUBT = 1e-4  # With its error, it may be above by this share.
_NEAR_ENOUGH = 1e-6  # The search ends once no policy can earn this share more.
_ROUGH_TOL = 1e-3
_MOST_STEPS, _MOST_FILLS, _HALVINGS = 40, 12, 8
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
    measured: Measured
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
        kept, binding, upper = _by_multiplier(market, first, upper, promise, tol)
    own = Total()
    own.add(free.own)
    own.add(market.evaluate(kept.prices, tol))
    informed = Total(own.gain, own.lower, upper, free.informed.status, own.method)
    informed.gain = upper if market.dynamics.hides else own.gain
    fields = promise_fields(market.model, kept.value, free.own.gain - own.gain)
    return Kept(kept.prices, own, informed, fields, binding)


def bettered(market: Market, kept: Kept, rival: Prices, tol: float) -> Kept:
    """Go on from prices that keep the promise, and earn more than those that were found."""
    promise = promise_of(market.model)
    if promise is None:
        return kept._replace(**market.improve(rival, kept.informed, tol)._asdict())
    own, value = market.evaluate(rival, tol), stand(market, rival, promise, tol).value
    cost = kept.fields["promise_cost"] + kept.own.gain - own.gain
    return kept._replace(prices=rival, own=own, fields=promise_fields(market.model, value, cost))


def promise_fields(model: Model, value: float, cost: float = math.nan) -> dict[str, Any]:
    if model.promise is None:
        return {}
    is_simulated = model.promise.kind == "time"
    return {"promise_value": value, "promise_cost": cost, "promise_simulated": is_simulated}


def stand(
    market: Market, prices: Prices, promise: Promise, tol: float, measured: Measured | None = None
) -> Standing:
    """Measure some prices against a promise."""
    measured = measured or market.measure(prices, min(tol, _DOUBT * promise.limit / 10))
    means = measured.means
    gain, (flow, flow_error) = means["margin"][0][0] - means["cost"][0][0], means["throughput"][0]
    if promise.kind == "loss_probability":
        (amount, error), per = means["lost"][0], 1.0
    elif flow <= flow_error:
        return Standing(prices, gain, math.nan, 0.0, True, measured)
    elif promise.share is not None:
        share = share_within(market.model, market.policy(prices), promise.limit)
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
    return size / (1 + promise.limit * broken.measured.means["throughput"][0][0]) ** 2


def _by_multiplier(
    market: Market, broken: Standing, upper: float, promise: Promise, tol: float
) -> tuple[Standing, Binding, float]:
    """Return the best prices that were found to keep a promise on a mean, and the upper bound."""
    multiplier = _first_multiplier(market, promise, broken)
    size = max(abs(broken.gain), abs(upper))
    largest = _LARGEST * max(multiplier, size / promise.limit * (promise.kind != "mean_time"))
    goal, gap, lowest = max(tol, _NEAR_ENOUGH), math.inf, math.inf
    charged, last, first = market, broken, broken
    kept: Standing | None = None
    best: Standing | None = None
    for _ in range(_MOST_STEPS):
        charged, constant = with_multiplier(market, promise, multiplier, charged)
        found: Found = charged.optimize(min(max(goal / 4, 0.01 * gap / size), _ROUGH_TOL))
        upper = min(upper, found.informed.upper + constant)
        lowest = min(lowest, found.own.upper + constant)  # This is `upper` if nothing is hidden.
        before, last = last, stand(market, found.prices, promise, tol)
        last = last._replace(multiplier=multiplier)
        is_new = last.excess not in (broken.excess, kept and kept.excess)
        if last.keeps:
            kept, best = last, last if best is None or last.gain > best.gain else best
        else:
            broken = last
        guess = _secant(before, last, promise.limit)
        if kept is None:
            if multiplier >= largest:
                break
            multiplier = (
                min(max(guess, 2 * multiplier), 30 * multiplier) if guess else 8 * multiplier
            )
            continue
        # A mixture of the two ends keeps the promise exactly. This slope is that of their chord.
        slope = (broken.gain - kept.gain) / (broken.excess - kept.excess or math.inf)
        gap, size = lowest - (kept.gain - slope * kept.excess), abs(kept.gain) or size
        if gap <= goal * size or not slope > 0:
            break
        is_inside = broken.multiplier < guess < kept.multiplier
        multiplier = guess if is_new and is_inside else slope
    if best is None or math.isnan(best.value):  # To admit nobody is no way to keep a promise.
        nearest = _strictest(market, first, promise.kind, tol)
        nearest = stand(market, nearest.prices, promise, tol, nearest.measured)
        if not nearest.keeps:
            raise refusal(promise, nearest)
        best = nearest if best is None or nearest.gain > best.gain else best
    kept, best = kept or best, best._replace(multiplier=last.multiplier)
    share = -kept.excess / (broken.excess - kept.excess or math.inf)
    binding = Binding(promise, last.multiplier, [(1 - share, kept.prices), (share, broken.prices)])
    return _filled(market, charged, best, broken, promise, upper, tol), binding, upper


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


def _filled(
    market: Market,
    charged: Market,
    kept: Standing,
    broken: Standing,
    promise: Promise,
    upper: float,
    tol: float,
) -> Standing:
    """Use the room that some prices leave, by moving a few towards those that break the promise.

    One change moves the gain and the excess in proportion to what it adds to each in its own cell.
    """
    goal, share, moves = max(tol, _NEAR_ENOUGH), 1.0, None
    for _ in range(_MOST_FILLS):
        if upper - kept.gain <= goal * abs(upper) or not kept.multiplier:
            break
        if moves is None:
            charged = with_multiplier(market, promise, kept.multiplier, charged)[0]
            moves = _moves(market, charged, kept, broken.prices)
        others, gains, excesses = moves
        taken = _packed(gains.ravel(), excesses.ravel(), -kept.excess * share).reshape(gains.shape)
        if gains[taken].sum() <= goal / 10 * abs(upper):
            break
        prices = tuple(map(np.where, taken, others, kept.prices))
        found = stand(market, prices, promise, tol)._replace(multiplier=kept.multiplier)
        if found.keeps and found.gain > kept.gain:
            kept, moves, share = found, None, 1.0
        else:
            share = min(excesses[taken].sum() / -(kept.excess or -math.inf), share)
            share *= (
                min(-kept.excess / (found.excess - kept.excess), 0.9) if found.excess > 0 else 0.5
            )
    return kept


def _moves(
    market: Market, charged: Market, kept: Standing, towards: Prices
) -> tuple[list[Floats], Floats, Floats]:
    """Return another price for each class and cell, and what it adds to the gain and the excess."""
    plain, strict = (
        m.worth(kept.prices, _NEAR_ENOUGH, kept.measured)[1] for m in (market, charged)
    )
    others, gains, excesses = [], [], []
    for seller, own, other in zip(market.offers.sellers, kept.prices, towards, strict=True):
        if seller.menu is not None:
            menu = seller.menu.prices
            other = np.where(other == own, menu[np.maximum(menu.searchsorted(own) - 1, 0)], other)
        before, after = seller.rates(own), seller.rates(other)
        more = kept.measured.found * (after - before)
        payments = kept.measured.found * (after * other - before * own)
        others.append(other)
        gains.append(payments + more * (plain - seller.model.job_cost))
        excesses.append(more * (plain - strict) / kept.multiplier)
    return others, np.array(gains), np.array(excesses)


def _packed(gains: Floats, sizes: Floats, space: float) -> Any:
    """Fill a knapsack greedily, and return whether each item is in it."""
    taken, left = np.zeros(gains.size, np.bool_), np.flatnonzero((gains > 0) & (sizes <= space))
    left = left[np.argsort(sizes[left] / gains[left], kind="stable")]
    for _ in range(_MOST_STEPS):
        count = int(np.count_nonzero(np.maximum.accumulate(sizes[left].cumsum()) <= space))
        taken[left[:count]] = True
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
        kept, bound, _ = _by_multiplier(market, broken, free.gain, mean, rough)
        found = stand(market, kept.prices, promise, tol, kept.measured)
        low, high = (mean.limit, high) if found.keeps else (low, mean.limit)
        if found.keeps and found.gain > best.gain:
            best, binding = found, bound
    return best, binding
