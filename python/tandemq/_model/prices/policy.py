"""The prices that a line quotes: the simple price, a closing price, and a user's checked policy.

The simple price earns the most if the queue is ignored, and so bounds every gain. With unlimited
room, only the prices whose load the line can carry may be quoted in every state.
"""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.errors import ModelError
from .. import room
from ..classes import customer_classes, minds_delay, schedule_of
from ..features import has_phases, is_priced, is_saturated, mean_arrival_rate
from ..labels import quote
from ..laws.base import Floats
from ..model import Model, PriceInterval, stated_prices
from ..states import Mask, can_sell, name_entry, require_memory
from .grid import first_grid, refine_grid, refine_peak
from .menu import TIE, Menu, entry_rates, finite_menu, leading_prices, menu_of
from .shortcuts import capacity

if TYPE_CHECKING:
    from .rules import Policy, PriceFunction

_SLACK = 1e-11  # A peak that is lower than the best by this share may be taken for the best.


class Offer(NamedTuple):
    price: float
    rate: float  # the entry rate at that price

    @property
    def revenue(self) -> float:
        """The revenue rate if nobody is turned away. At the simple price it bounds any gain."""
        return self.price * self.rate


def offer_at(menu: Menu, index: int) -> Offer:
    return Offer(float(menu.prices[index]), float(menu.rates[index]))


def simple_offer(model: Model) -> Offer:
    """Return the price with the highest revenue rate. A tie goes to the highest price."""
    menu = finite_menu(model)
    if menu is None:
        menu = _peaks(model)
    return offer_at(leading_prices(menu), 0)


def upper_bound(model: Model, simple: Offer) -> float:
    """Return a bound on every policy's gain. On a saturated line it is the stations' capacity."""
    return capacity(model) if is_saturated(model) else simple.revenue


def _peaks(model: Model) -> Menu:
    """Return the prices at the highest peak of revenue, and at the last that may tie with it."""
    curve = partial(entry_rates, model)

    def revenue(prices: Floats) -> Floats:
        return prices * curve(prices)

    grid = menu_of(model, first_grid(model))
    # The slack is a share of the peak's height, which is not yet known, so we work down from a sure
    # bound on it.
    slack = float((grid.prices[1:] * grid.rates[:-1]).max())
    while True:
        revenues = grid.prices * grid.rates
        top = float(revenues.max())
        if slack <= max(_SLACK * top, np.finfo(float).tiny) or grid.slack > slack:
            break
        slack = _SLACK * (top if top > 1e-3 * slack else slack)
        grid = refine_grid(curve, grid, slack, (0.0, 0.0))
    rising = np.diff(revenues, prepend=0.0) >= -TIE * top
    last = int(np.flatnonzero(rising & (revenues >= top - 2 * slack))[-1])
    tops = {
        refine_peak(revenue, model, grid.prices, at, top) for at in {int(revenues.argmax()), last}
    }
    return menu_of(model, np.array(sorted(tops)))


CLOSED = "closed"

# A share of the customers or of the revenue below this is too small to change a digit.
_NO_ONE = 1e-17
_AS_GOOD_AS_NO_ONE = 1e-9


def closing_price(model: Model) -> float:
    """Return a price that nobody accepts: the model's highest, or else a power of ten."""
    if not is_priced(model):
        raise ModelError(
            "a cut-off cannot be written as prices: in a model without prices, everyone enters. "
            "Give it prices and a reservation_price."
        )
    highest, simple = max(stated_prices(model)), simple_offer(model)
    slowest = min(simple.rate, *model.service_rates)
    for price in [highest, *(10.0**k for k in range(-20, 100) if 10.0**k > highest)]:
        rate = float(entry_rates(model, np.array([price]))[0])
        if rate <= _NO_ONE * slowest and price * rate <= _NO_ONE * simple.price * slowest:
            return price
    raise ModelError(
        "a cut-off cannot be written as prices: under this reservation_price, no price is so high "
        "that it turns everyone away"
    )


def is_closed(model: Model, prices: ArrayLike) -> Mask:
    """Return, for each price, whether so few accept it that tables and plots call it closed."""
    quoted = np.asarray(prices, dtype=np.float64)
    rates = entry_rates(model, quoted.ravel()).reshape(quoted.shape)
    least = min(mean_arrival_rate(model), *model.service_rates)
    closed: Mask = rates < _AS_GOOD_AS_NO_ONE * least
    if closed.any():
        # Under a heavy tail no price closes the line, since a rare customer may pay for all the
        # rest.
        with suppress(ModelError):
            closing_price(model)
            return closed & (
                quoted * rates <= _AS_GOOD_AS_NO_ONE * simple_offer(model).price * least
            )
    return np.zeros_like(closed)


_BLOCK = 1 << 17  # Arrays are handled this many entries at a time, so that temporaries stay small.


def as_policy(model: Model, policy: Any, *, over_phases: bool = False) -> float | Floats:
    """Return one checked price, or a C-ordered float64 array of the model's shape.

    An array that already has that form is not copied. A `PriceRule` is tabulated.

    An array's entries are left to `check_prices`. With `over_phases` it may have further axes,
    which are left to the caller.
    """
    if policy is None and not is_priced(model):
        return 1.0
    if isinstance(policy, float | int):
        return _one_price(model, policy)
    from .rules import PriceRule, tabulated

    if isinstance(policy, PriceRule):
        return tabulated(model, policy)
    if callable(policy):
        raise ModelError("only evaluate and simulate take a function as the policy")
    if isinstance(getattr(policy, "policy", None), np.ndarray | PriceRule):
        kind = type(policy).__name__
        raise ModelError(f"policy must be a price or an array: pass this {kind}'s .policy")
    if not (isinstance(policy, list | tuple) or np.ndim(policy)):
        return _one_price(model, policy)
    try:
        array = np.asarray(policy)
    except ValueError:
        raise ModelError("policy must be an array, but its rows differ in length") from None
    if array.dtype.kind not in "fiu":
        raise ModelError(f"policy must hold prices, not values of type {array.dtype}")
    room.require_chain(model)
    shape = model.shape
    if array.shape != shape and has_phases(model) and array.shape[: len(shape)] == shape:
        if not over_phases:
            raise ModelError(
                f"policy has shape {array.shape}, but the model's is {shape}. A policy that sees "
                "the phases cannot be used here: solve without sees_phases."
            )
    elif array.shape != shape:
        raise ModelError(
            f"policy has shape {array.shape}, but the model's is {shape}, "
            f"over the axes {', '.join(model.axes)}"
        )
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        require_memory(model, 8)
    return np.ascontiguousarray(array, dtype=np.float64)


def _one_price(model: Model, given: object) -> float:
    if given is None:
        raise ModelError("price must be a number or an array, not None: this model has prices")
    price = checks.non_negative("price", given)
    if price != 1 and is_saturated(model):
        raise ModelError(f"a saturated line quotes no price: each job pays 1, not {price:g}")
    return price


def static_price(model: Model, price: object) -> tuple[float, float]:
    """Return one checked price, by default the simple price, and its entry rate."""
    if price is None:
        return simple_offer(model)
    prices, rates = prices_and_rates(model, checks.non_negative("price", price))
    return float(prices[0]), float(rates[0])


def check_prices(model: Model, policy: Floats, selling: Mask | None = None) -> Mask:
    """Refuse a policy that lacks a price where a sale is possible, and return those states.

    For a policy over the phases, the caller must give that mask as `selling`.
    """
    selling = can_sell(model) if selling is None else selling
    bad = selling & ~(
        (policy >= 0) & (policy < np.finfo(float).max / max(mean_arrival_rate(model), 1))
    )
    if bad.any():
        at = int(bad.argmax())
        state = name_entry(model, at // (policy.size // model.states))
        raise ModelError(
            "policy must hold a finite price, not negative, wherever station 1 has room, "
            f"but has {policy.flat[at]:g} for {state}"
        )
    return selling


def extra_bytes(model: Model, policy: float | Floats) -> int:
    """Return the extra bytes for each state that it takes to hand a policy to the core."""
    if isinstance(policy, float):
        return 0
    if len(model.axes) > model.stations or model.routing or has_phases(model):
        return 42  # the core orders the axes differently, so the arrays are copied
    return 17 if model.blocking == "after_service" else 9


def prices_and_rates(
    model: Model, policy: float | Floats, selling: Mask | None = None, *, elsewhere: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the prices and the entry rates for a result of `as_policy`.

    Each array has one entry for a single price, and otherwise one for each state. Where no sale is
    possible, the rate is `elsewhere`. So is the price, if the core may read it.
    """
    if isinstance(policy, float):
        checks.number("price times arrival_rate", policy * mean_arrival_rate(model))
        price = np.array([policy])
        return price, entry_rates(model, price)
    selling = check_prices(model, policy, selling)
    if model.blocking == "after_service" or elsewhere != 0:
        policy = np.where(selling, policy, elsewhere)
    rates = np.full(policy.shape, elsewhere)
    prices, mask, out = policy.reshape(-1), selling.reshape(-1), rates.reshape(-1)
    first = mask.argmax()
    for start in range(first, prices.size if mask[first] else 0, _BLOCK):
        block = slice(start, start + _BLOCK)
        # The first price fills the states without one, so the acceptance curve sees only real
        # prices.
        quoted = np.where(mask[block], prices[block], prices[first])
        np.copyto(out[block], rates_by_runs(model, quoted), where=mask[block])
    return policy, rates


def rates_by_runs(model: Model, prices: Floats) -> Floats:
    """Return the entry rate of each price, computing it once for each distinct price.

    Neighbours mostly share a price, so we find the runs first and sort only their heads.
    """
    edges = np.flatnonzero(np.concatenate(([True], prices[1:] != prices[:-1], [True])))
    distinct, which = np.unique(prices[edges[:-1]], return_inverse=True)
    return entry_rates(model, distinct)[which].repeat(edges[1:] - edges[:-1])


_NEARLY_FULL = 0.995  # the highest load that a price from an interval may bring


def with_carried_prices(model: Model) -> Model:
    """Return the model with only those of its prices that can be quoted in every state."""
    if (limit := room.overload_rate(model)) == math.inf:
        return model
    if model.classes is not None or minds_delay(model):  # A price is not too low by itself.
        from .plans import by_class

        highest = [max(stated_prices(each.model)) for each in customer_classes(model)]
        require_carried(model, by_class(model, highest))
        return model
    prices, demand = np.array(stated_prices(model)), schedule_of(model).mean_demand
    rates = demand * entry_rates(model, prices)
    top = int(prices.argmax())
    when = f", even at the highest price, {quote(model, prices[top])}" if is_priced(model) else ""
    room.refuse_overload(model, float(rates[top]), when)
    if rates.max() < limit:
        return model
    if not isinstance(model.prices, PriceInterval):
        return model.replace(prices=prices[rates < limit])
    low, high = prices.tolist()
    while low < (middle := (low + high) / 2) < high:
        is_carried = demand * entry_rate(model, middle) < _NEARLY_FULL * limit
        low, high = (low, middle) if is_carried else (middle, high)
    return model.replace(prices=PriceInterval(high, model.prices.high))


def carries(model: Model, policy: Any) -> bool:
    """Return whether the line is not known to be overloaded at these prices."""
    limit = room.overload_rate(model)
    return limit == math.inf or rate_when_long(model, policy) < limit


def require_carried(model: Model, policy: Any) -> None:
    """Refuse a price that overloads the line, or a policy that does so however long the queues."""
    if not carries(model, policy):
        room.refuse_overload(model, rate_when_long(model, policy), at_prices(model, policy))


def rate_when_long(model: Model, policy: Any) -> float:
    """Return a bound from below on the mean entry rate, once an unlimited queue is very long."""
    from .plans import map_plan, split_policy
    from .rules import PriceRule, highest_price

    # The queue grows at the busiest station, or else at the last unlimited one before it.
    busiest = int(room.unit_loads(model).argmax())
    j = max([k for k in room.unlimited_stations(model) if k <= busiest], default=0)

    def rate(own: Model, part: Policy | PriceFunction) -> float:
        if callable(part) or own.delay_cost:
            return 0.0
        if isinstance(part, PriceRule):
            part = highest_price(part, j)
        elif isinstance(part, np.ndarray):
            part = float(np.fmax.reduce(part.take(room.last_position(model, j), j), axis=None))
        return entry_rate(own, part) if 0 <= part < math.inf else 0.0

    rates, schedule = map_plan(model, split_policy(model, policy), rate), schedule_of(model)
    return float(np.sum(rates, axis=0) @ np.multiply(schedule.shares, schedule.demand))


def entry_rate(model: Model, price: float | Floats) -> float:
    return float(entry_rates(model, np.array([price]))[0])


def at_prices(model: Model, policy: Policy) -> str:
    if not is_priced(model):
        return ""
    return (
        f" at the price {quote(model, policy)}" if isinstance(policy, float) else " at these prices"
    )


def free_waiting(model: Model) -> str:
    """Return the caution for a priced line in which a queue can grow at no cost, or ""."""
    if not (is_priced(model) and room.waits_for_free(model)):
        return ""
    return (
        "The line has unlimited room and waiting costs nothing, so it has no sensible best price: "
        "the prices that earn the most may let the queue grow as long as it likes. Give "
        "holding_costs, which is what a job in the line costs per unit time, or limit the buffers."
    )
