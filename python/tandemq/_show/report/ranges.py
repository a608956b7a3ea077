"""The lines that the data might have given instead, and what each way to price earns on them.

The demand curve is fitted again to resampled quotes, and each policy is evaluated under each curve.
If the model says how many visits it rests on, each sample also has errors in the arrival rate, the
mean times and the routes. Those are small, so their effect is taken from the derivatives.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.progress import report_stage
from ..._data.demand.fit import fitted_demand, resampled_laws
from ..._model import room
from ..._model.classes import is_one_offer, schedule_of
from ..._model.features import exit_chances, mean_arrival_rate, routes
from ..._model.laws import Law
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import split_policy
from ..._model.prices.rules import PriceRule, open_prices
from ..._pricing.check import measured
from ..._pricing.estimation.bottleneck import sensitivity as simulated_sensitivity
from ..._pricing.estimation.runs import Effort, are_alike
from ..._pricing.exact.engine import Options
from ..._pricing.exact.evaluate import gain_of, gains_under
from ..._pricing.sensitivity import sensitivity

RESAMPLES, LEVEL = 100, 0.9

_TOL = 1e-4
_PREDICTED, _INTERPOLATED = 3, 3e-4  # So many gains must be predicted to within this share.
_FAINT = 3e-3  # Curves are taken not to vary in a direction this much weaker than the strongest.
_MOST_PRICES = 50
_MOST_RUNS, _EVENTS_A_STATION = 25, 1e6  # These limit the simulation of a policy's samples.
_LEAST_FITTED = 0.9  # With a smaller share of resamples that give a curve, a range means nothing.
_OVERLOADED = 0.025  # A price is unsafe if it overloads the line in a larger share of the samples.


class Samples(NamedTuple):
    """Each sample has a demand curve, relative errors in the rates, and errors in the routes."""

    laws: list[Law]
    arrivals: Floats
    speeds: Floats
    routes: Floats

    def is_safe(self, model: Model, price: float) -> bool:
        """Return whether nearly every sample's line carries the load that this price brings."""
        if model.delay_cost or not room.keeps_every_job(model):  # Long waits turn people away.
            return True
        rates = mean_arrival_rate(model) * np.array([float(law(price)) for law in self.laws])
        rates *= schedule_of(model).mean_demand
        visits = room.visits(model)
        chances = np.array(routes(model))
        more = (visits @ self.routes) @ np.linalg.inv(np.eye(model.stations) - chances) / visits
        loads = np.outer(rates * (1 + self.arrivals), room.unit_loads(model))
        loads *= np.exp(more - self.speeds)
        return bool(np.mean(loads.max(axis=1) >= 1) <= _OVERLOADED)

    def gains(
        self, model: Model, policies: Mapping[str, Any], how: Options | Effort
    ) -> dict[str, Floats]:
        """Return how much more each policy earns on each sample's line than on the model's."""
        found = dict[str, Floats]()
        if isinstance(how, Options):
            how = how._replace(tol=max(how.tol, _TOL))
        else:
            how = how._replace(most_events=_EVENTS_A_STATION * (model.stations + 1))
        for name, policy in policies.items():
            report_stage("trying other demand curves", len(found) / len(policies))
            if (
                known := next((k for k in found if are_alike(policies[k], policy)), None)
            ) is not None:
                found[name] = found[known]
                continue
            gains = _under_each_curve(model, policy, [model.reservation_price, *self.laws], how)
            found[name] = gains[1:] - gains[0] + self._from_rates(model, policy, how)
        return found

    def _from_rates(self, model: Model, policy: Any, how: Options | Effort) -> Floats | float:
        if not self.arrivals.any():
            return 0.0
        if isinstance(how, Options):
            slopes = sensitivity(model, policy, **how._asdict())
        else:
            slopes = simulated_sensitivity(model, policy, how.part(0.3))
        change = self.arrivals * slopes.arrival_rate * mean_arrival_rate(model)
        change += self.speeds @ (slopes.service_rates * model.service_rates)
        if slopes.routing is not None:
            change += (self.routes * np.nan_to_num(slopes.routing)).sum(axis=(1, 2))
        return np.nan_to_num(change)


def _under_each_curve(model: Model, policy: Any, laws: list[Law], how: Options | Effort) -> Floats:
    """Return a policy's gain under each curve, from as few evaluations as will do.

    The gain is a smooth function of the shares that accept the policy's prices, and the curves vary
    these in only a few directions. The curves that lie furthest apart are evaluated first. Once
    those predict the next few, the rest are interpolated.
    """
    from scipy.interpolate import RBFInterpolator
    from scipy.spatial.distance import cdist

    parts = split_policy(model, policy)[0]
    prices = np.hstack(
        [open_prices(p) if isinstance(p, PriceRule) else np.unique(p) for p in parts]
    )
    prices = np.unique(prices[~np.isnan(prices)])
    if prices.size and model.delay_cost:  # The wait adds to each price.
        prices = np.linspace(prices[0], max(prices[-1], *laws[0].covers or (0,)), _MOST_PRICES)
    if not prices.size:
        return np.zeros(len(laws))
    shares = np.array([law(prices[:: 1 + prices.size // _MOST_PRICES]) for law in laws])
    directions, sizes, _ = np.linalg.svd(shares - shares.mean(axis=0), full_matrices=False)
    points = (directions * sizes)[:, : max(np.count_nonzero(sizes > _FAINT * sizes[0]), 1)]
    order, distances = [0], cdist(points, points)
    while (nearest := distances[order].min(axis=0)).max() > 1e-12:
        order.append(int(nearest.argmax()))
    gains, least = list[float](), 2 * points.shape[1] + 2 + _PREDICTED
    for gain in _evaluated(model, policy, (laws[k] for k in order), how):
        gains.append(gain)
        if len(gains) >= least:
            known = points[order[: len(gains)]]
            guess = RBFInterpolator(known[:-_PREDICTED], gains[:-_PREDICTED], kernel="cubic")
            misses = guess(known[-_PREDICTED:]) - gains[-_PREDICTED:]
            is_close = np.abs(misses).max() <= max(_INTERPOLATED, how.tol) * np.abs(gains).max()
            if is_close or (isinstance(how, Effort) and len(gains) >= max(least, _MOST_RUNS)):
                return np.array(RBFInterpolator(known, gains, kernel="cubic")(points), np.float64)
    return np.array([gains[k] for k in distances[order].argmin(axis=0)])


def _evaluated(
    model: Model, policy: Any, laws: Iterable[Law], how: Options | Effort
) -> Iterator[float]:
    if isinstance(how, Options) and is_one_offer(model):
        yield from (gain for gain, _ in gains_under(model, policy, laws, how))
        return
    for law in laws:
        other = model.replace(reservation_price=law, promise=None)
        try:
            if isinstance(how, Options):
                yield gain_of(other, policy, how)[0]
            else:
                yield measured(other, policy, how.part(0.1)).gain
        except room.OverloadError:  # The queue has no end, and its cost soon takes all the gain.
            yield 0.0


def draw_samples(model: Model) -> Samples | None:
    """Return the samples, or None if the demand did not come from data or the data is too thin."""
    if (demand := fitted_demand(model.reservation_price)) is None:
        return None
    laws = []
    for done, law in enumerate(resampled_laws(demand, RESAMPLES, seed=0)):
        report_stage("resampling the quotes", done / RESAMPLES)
        laws += [law] if law else []
    if len(laws) < _LEAST_FITTED * RESAMPLES:
        return None
    count, stations, random = len(laws), model.stations, np.random.default_rng(0)
    samples = Samples(
        laws, np.zeros(count), np.zeros((count, stations)), np.zeros((count, stations, stations))
    )
    if len(model.observed_visits or ()) != stations:
        return samples
    visits = np.maximum(model.observed_visits or (), 1)
    # A sample of n times has a cv below the square root of n, whatever was fitted to it.
    cvs = np.minimum([law.cv for law in model.service_times or ()] or 1, np.sqrt(visits))
    samples.arrivals[:] = random.standard_normal(count) / math.sqrt(demand.observations)
    samples.speeds[:] = random.standard_normal((count, stations)) * cvs / np.sqrt(visits)
    for j, (row, out) in enumerate(zip(model.routing or (), exit_chances(model), strict=False)):
        chances = np.append(row, out)
        drawn = random.multinomial(visits[j], chances / chances.sum(), count) / visits[j]
        samples.routes[:, j] = drawn[:, :-1] - row
    return samples


def middle_range(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
    return low, high
