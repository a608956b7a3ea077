"""The lines that the data might have given instead, and what each way to price earns on them.

The demand curve is fitted again to resampled quotes, and each policy is evaluated under each curve.
If the model says how many visits it rests on, each sample also has errors in the arrival rate, the
mean times and the routes. Those are small, so their effect is taken from the derivatives.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._base.progress import report_stage
from ..._data.demand.fit import fitted_demand, resampled_laws
from ..._model import room
from ..._model.features import exit_chances, mean_arrival_rate
from ..._model.laws import Law
from ..._model.laws.base import Floats
from ..._model.model import Model, probe_prices
from ..._pricing.exact.gains import Options, gains_under
from ..._pricing.sensitivity import sensitivity

RESAMPLES, LEVEL = 100, 0.9

_TOL = 1e-4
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
        if not room.keeps_every_job(model):
            return True
        rates = mean_arrival_rate(model) * np.array([float(law(price)) for law in self.laws])
        visits = room.visits(model)
        chances = np.array(model.routing or np.eye(model.stations, k=1))
        more = (visits @ self.routes) @ np.linalg.inv(np.eye(model.stations) - chances) / visits
        loads = np.outer(rates * (1 + self.arrivals), room.unit_loads(model))
        loads *= np.exp(more - self.speeds)
        return bool(np.mean(loads.max(axis=1) >= 1) <= _OVERLOADED)

    def gains(
        self, model: Model, policies: dict[str, float | Floats], options: Options
    ) -> dict[str, Floats]:
        """Return what each policy, as it stands, earns on each sample's line."""
        found, coarser = dict[str, Floats](), options._replace(tol=max(options.tol, _TOL))
        for name, policy in policies.items():
            report_stage("trying other demand curves", len(found) / len(policies))
            alike = (k for k in found if np.array_equal(policies[k], policy, equal_nan=True))
            if (known := next(alike, None)) is not None:
                found[name] = found[known]
                continue
            gains = [gain for gain, _ in gains_under(model, policy, self.laws, coarser)]
            found[name] = np.array(gains) + self._from_rates(model, policy, options)
        return found

    def _from_rates(self, model: Model, policy: float | Floats, options: Options) -> Floats | float:
        if not self.arrivals.any():
            return 0.0
        slopes = sensitivity(model, policy, **options._asdict())
        change = self.arrivals * slopes.arrival_rate * mean_arrival_rate(model)
        change += self.speeds @ (slopes.service_rates * model.service_rates)
        if slopes.routing is not None:
            change += (self.routes * np.nan_to_num(slopes.routing)).sum(axis=(1, 2))
        return change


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
    # Each evaluation starts from the one before, so like curves go together.
    middle = float(np.median(probe_prices(model)))
    laws.sort(key=lambda law: float(law(middle)))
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
