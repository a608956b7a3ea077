"""How a market's gain moves with the keys of its model, by central differences.

The quoted times and a schedule's periodic values are not linear in the rates, so the formula of
linearization.py does not serve. The prices are held fixed, as the envelope theorem allows, and each
evaluation starts from the last. Under a promise that binds, the gain is charged its multiplier,
which pays for the change of prices that would keep the promise.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.laws.times import at_rate
from ..._model.model import Model
from ..._model.prices.plans import by_class
from .dynamics import Means
from .engine import converged
from .market import Market
from .offers import Prices, Seller
from .promise import Binding, with_multiplier

_STEP, _TOL_SHARE, _FINEST_TOL = 1e-4, 0.01, 1e-12


class Differences:
    """The derivatives of the gain of some prices, whose values are in the market's engine.

    If they `are_best`, those inside an interval make up for a change in the quoted time. That does
    not move the gain where the demand is smooth, and keeps a full price at any kink.
    """

    def __init__(
        self, market: Market, prices: Prices, binding: Binding | None, are_best: bool
    ) -> None:
        self._market, self._binding = market, binding
        self._mixture = binding.mixture if binding else [(1.0, prices)]
        self._tol = max(_TOL_SHARE * market.options.tol, _FINEST_TOL)
        self._are_best = are_best
        self._means: list[tuple[float, Means]] = []
        for weight, own in self._mixture:
            means, of_classes = market.accounts(own, market.measure(own, market.options.tol))
            self._means.append((weight, means | {"sales": of_classes["throughput"]}))

    def means(self, measure: str) -> Floats:
        """Return the mean of one of the chain's measures, at each station."""
        return np.asarray(sum([w * np.array(means[measure])[:, 0] for w, means in self._means]))

    def along(self, path: Callable[[float], Model]) -> float:
        """Return the gain's derivative at 0, where the path has the market's own model."""
        step = max(_STEP, self._tol ** (1 / 3) / 4)
        ahead = self._gain(path(step))
        try:
            behind = path(-step)
        except ModelError:  # A rate or a cost of zero cannot fall.
            return (4 * self._gain(path(step / 2)) - ahead - 3 * self._gain(path(0))) / step
        return (ahead - self._gain(behind)) / (2 * step)

    def of_customers(self) -> dict[str, Any]:
        """Return the derivatives in the keys that describe the customers, by name."""
        model = self._market.model
        flows = (0 - self.means("sales")).tolist()
        found = {"job_cost": by_class(model, flows), "arrival_regimes": self._in_regimes()}
        if is_saturated(model):
            return found | {"arrival_rate": math.nan}
        sellers = self._market.offers.sellers
        delays = [
            self._in_class(k, "delay_cost", s.model.delay_cost) for k, s in enumerate(sellers)
        ]
        found["delay_cost"] = by_class(model, delays)
        found["arrival_rate"] = self.along(lambda t: _faster(model, 1 + t)) / mean_arrival_rate(
            model
        )
        if model.classes and not model.classes[0].share:
            rates = enumerate(each.arrival_rate or 0 for each in model.classes)
            found["class_rates"] = by_class(
                model, [self._in_class(k, "arrival_rate", r) for k, r in rates]
            )
        return found

    def _in_class(self, k: int, key: str, value: float) -> float:
        model = self._market.model

        def path(t: float) -> Model:
            change: dict[str, Any] = {key: value * (1 + t)}
            if model.classes is None:
                return model.replace(**change)
            classes = list(model.classes)
            classes[k] = replace(classes[k], **change)
            return model.replace(classes=classes)

        return self.along(path) / value if value else math.nan

    def _in_regimes(self) -> dict[str, Floats] | None:
        model = self._market.model
        if model.arrival_regimes is None:
            return None
        own = {name: np.array(part) for name, part in model.arrival_regimes.source().items()}

        def slope(name: str, at: tuple[int, ...]) -> float:
            def path(t: float) -> Model:
                part = own[name].copy()
                part[at] *= 1 + t
                return model.replace(arrival_regimes=own | {name: part})

            return self.along(path) / float(own[name][at]) if own[name][at] > 0 else math.nan

        return {
            name: np.reshape([slope(name, at) for at in np.ndindex(part.shape)], part.shape)
            for name, part in own.items()
        }

    def _gain(self, model: Model) -> float:
        market = self._market.with_model(model)
        if self._binding:
            market = with_multiplier(market, *self._binding[:2])[0]
        tol, gain = self._tol, 0.0
        for weight, prices in self._mixture:
            sellers = self._market.offers.sellers, market.offers.sellers
            moved = tuple(map(_at_same_full_prices, prices, *sellers)) if self._are_best else prices
            outcome = market.evaluate(moved, tol)
            # A charged gain may be near zero, and rounding then goes by the size of the revenue.
            size = max(abs(outcome.gain), _TOL_SHARE * market.offers.scale * market.demand)
            if outcome.upper - outcome.lower > market.options.tol * size:
                converged(outcome, tol, market)
            gain += weight * outcome.gain
        return gain


def _at_same_full_prices(prices: Floats, old: Seller, new: Seller) -> Floats:
    if old.menu is not None or old.delay is None or new.delay is None:
        return prices
    return np.where(
        (old.low < prices) & (prices < old.high), prices + old.delay - new.delay, prices
    )


def _faster(model: Model, factor: float) -> Model:
    """Return the model with all of its potential customers coming faster by this factor."""
    rate = factor * mean_arrival_rate(model)
    if model.interarrival_times is not None:
        return model.replace(interarrival_times=at_rate(model.interarrival_times, rate))
    if (regimes := model.arrival_regimes) is not None:
        rates = np.multiply(regimes.rates, factor)
        return model.replace(arrival_regimes=regimes.source() | {"rates": rates})
    if model.classes and not model.classes[0].share:
        faster = [replace(c, arrival_rate=factor * (c.arrival_rate or 0)) for c in model.classes]
        return model.replace(classes=faster)
    return model.replace(arrival_rate=rate)
