"""The gain of each single price."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.digits import show_between
from .._base.errors import ModelError
from .._base.progress import showing_stages
from .._base.tabular import Tabular
from .._model import room
from .._model.classes import is_one_offer
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import is_priced, is_saturated, stand_in_notes
from .._model.model import Model, PriceInterval, require_model
from .._model.prices.menu import entry_rates
from .._model.prices.plans import by_class, show_prices
from .._model.prices.policy import (
    Offer,
    as_policy,
    prices_and_rates,
    upper_bound,
    with_carried_prices,
)
from .._model.prices.shortcuts import has_costs
from .estimation.runs import effort_for
from .exact.engine import Options, check_tol, converged, make_engine
from .exact.market import Market
from .exact.truncation import Use, released, truncating
from .gaps import known_gain, narrow_enough, require_order
from .simulation.times import Seed
from .static_search import StaticSearch
from .tuning import StaticPrices

_INTERVAL_PRICES = 65


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StaticSweep(Tabular):
    """What each price earns if it is quoted in every state.

    Attributes:
        model: The model that was evaluated.
        prices: The menu, in its own order. For an interval, an even grid with the best price added.
        gains: The gain of each price, or minus infinity if an unlimited queue then grows without
            end, or the promise is broken. With classes, this and `prices` are dictionaries, and
            each class's gains are with the others at their best prices.
        best_price: The price that earns the most, and of several the highest.
        best_gain: Its gain.
        proved: Whether no other price earns more, to the tolerance. Always true of one menu.
        assumption: What that proof assumes, in words, or None if it assumes nothing.
    """

    model: Model
    prices: Any
    gains: Any
    best_price: Any
    best_gain: float
    proved: bool | None = None  # it is None in what an earlier release pickled
    assumption: str | None = None
    _best_bounds: tuple[float, float] | None = None  # the bounds on `best_gain`

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The 95% interval of `best_gain` if it was simulated, and otherwise its bounds."""
        return self._best_bounds or (self.best_gain, self.best_gain)

    def __repr__(self) -> str:
        gain = show_between(self.best_gain, self.gain_interval)
        notes = stand_in_notes(self.model)
        if self.proved is False:
            notes.insert(0, "proved=False")
        prices = np.hstack(list(self.prices.values())) if self.model.classes else self.prices
        return (
            f"StaticSweep(best_price={show_prices(self.best_price)}, best_gain={gain}, "
            f"prices={prices.size} from {prices.min():g} to {prices.max():g}"
            f"{', '.join(['', *notes])})"
        )


@silences_inner_calls
def static_sweep(
    model: Model,
    *,
    prices: ArrayLike | Mapping[str, ArrayLike] | None = None,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
) -> StaticSweep:
    """Find the gain of every single price, and the best of them.

    `prices` takes the place of the model's own. With classes it is a dictionary, for any of them.
    The other options and the errors are those of `solve`.
    """
    priced = require_model(model)
    allowed = model.prices
    if prices is not None and model.classes is not None:
        if not isinstance(prices, Mapping):
            raise ModelError("the model has classes, so prices must be a dictionary by class")
        checks.keys("prices", prices, (), [each.name for each in model.classes])
        classes = [
            vars(each) | {"prices": prices.get(each.name, each.prices)} for each in model.classes
        ]
        priced = model.replace(classes=classes)
    elif prices is not None and is_priced(model):
        priced = model.replace(prices=checks.listed("prices", prices, checks.number))
        allowed = priced.prices
    elif prices is not None:  # everyone enters, and pays whatever is quoted
        allowed = checks.listed("prices", prices, checks.non_negative)
        for price in allowed:
            prices_and_rates(model, as_policy(model, price))
    warn_uncovered(priced)
    if effort := effort_for(method, tol, seed, time_limit, threads):
        from .estimation import answers

        return answers.static_sweep(model, priced, allowed, effort)
    tol = check_tol(tol)
    if room.needs_truncation(model):
        options: dict[str, Any] = {"tol": tol, "method": method, "threads": threads}
        return released(
            *truncating(
                model,
                lambda cut: static_sweep(cut, prices=prices, **options),
                _busiest,
                tol,
                threads,
            )
        )
    with_carried_prices(priced)
    if not is_one_offer(model):
        with showing_stages("sweeping prices") as poll:
            return replace(
                _in_market(Market(priced, Options(tol, method, threads), poll)), model=model
            )
    engine = make_engine(model, "evaluate", method, threads)
    with engine, showing_stages("sweeping prices") as poll:
        search = None
        if isinstance(allowed, PriceInterval):
            search = StaticSearch(engine, tol, poll)
            grid = np.linspace(allowed.low, allowed.high, _INTERVAL_PRICES)
            listed = np.union1d(grid, [search.best.price])
        else:
            listed = np.array(allowed)
        distinct = np.array(sorted(set(listed.tolist())))
        rates, costly = entry_rates(model, distinct), has_costs(model)
        # Without costs the gain is the price times a throughput, which equal rates share.
        units = distinct.tolist() if costly else [1.0] * distinct.size
        offers = list(zip(rates.tolist(), units, strict=True))
        # Rates rise from one evaluation to the next, so each starts from a near and smaller bias.
        entering = sorted({offer for offer in offers if offer[0] > 0 or is_saturated(model)})
        entering = [offer for offer in entering if offer[0] < room.overload_rate(model)]
        at_rates, quoted = np.array(entering).reshape(-1, 2).T
        outcomes = engine.solver.sweep(quoted, at_rates, tol, False, poll)
    found = dict(zip(entering, outcomes, strict=True))
    factors = np.ones(distinct.size) if costly else distinct
    gains = factors * [known_gain(found[offer]) if offer in found else 0.0 for offer in offers]
    gains[rates >= room.overload_rate(model)] = -np.inf

    def bounds(at: int) -> tuple[float, float]:
        outcome, factor = found.get(offers[at]), float(factors[at])
        return (factor * outcome.lower, factor * outcome.upper) if outcome else (0.0, 0.0)

    best = gains.size - 1 - int(gains[::-1].argmax())
    if search is not None:
        highest = max(bounds(at)[0] for at in range(gains.size))
        revenue = search.simple.offer.revenue
        require_order("a price's gain", highest, "the bound on all prices", search.upper, revenue)
    result = StaticSweep(
        model=model,
        prices=listed,
        gains=gains[distinct.searchsorted(listed)],
        best_price=float(distinct[best]),
        best_gain=float(gains[best]),
        proved=search.proved if search else True,
        assumption=search.assumption if search else None,
        _best_bounds=bounds(best),
    )
    for outcome in outcomes:
        if outcome.status != "converged":
            top = int((distinct * rates).argmax())
            scale = upper_bound(model, Offer(distinct[top], rates[top])) if costly else 0.0
            if not narrow_enough(outcome, tol, scale):
                converged(outcome, tol, result)
    failure = search.trials.failure if search else None
    return converged(failure, tol, result) if failure else result


def _busiest(sweep: StaticSweep) -> list[Use]:
    """Return what a truncation must fit: the lowest price of each class that has a gain."""
    if sweep.model.classes is None:
        return [Use(float(sweep.prices[sweep.gains > -np.inf].min()), True)]
    lowest = {k: float(own[sweep.gains[k] > -np.inf].min()) for k, own in sweep.prices.items()}
    return [Use(sweep.best_price | {name: price}, True) for name, price in lowest.items()]


def _in_market(market: Market) -> StaticSweep:
    model, tol = market.model, market.options.tol
    search = StaticPrices(market, tol)
    search.require_kept()
    best, prices, gains = search.tuner.best, [], []
    for k, seller in enumerate(market.offers.sellers):
        allowed = seller.model.prices
        if isinstance(allowed, PriceInterval):
            grid = np.linspace(allowed.low, allowed.high, _INTERVAL_PRICES)
            allowed = tuple(np.union1d(grid, best.table[k]).tolist())
        tables = [np.r_[best.table[:k], [[price]], best.table[k + 1 :]] for price in allowed]
        prices.append(np.array(allowed))
        gains.append(np.array([search.tuner.attempt(table).gain for table in tables]))
    result = StaticSweep(
        model=model,
        prices=by_class(model, prices),
        gains=by_class(model, gains),
        best_price=search.best.price,
        best_gain=best.gain,
        proved=search.proved,
        _best_bounds=best.bounds,
    )
    return converged(failure, tol, result) if (failure := search.tuner.failure) else result
