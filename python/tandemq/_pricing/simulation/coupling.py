"""The line and the theorem's single queue, driven by the same arrivals and service times.

Let B_j be station j's buffer, and U(n, j) the service time there of the n-th admitted customer.
That customer leaves station j at

    T(n, j) = max(T(n, j - 1), T(n - 1, j), T(n - B_{j+1} - 1, j + 1)) + U(n, j),

and enters at T(n, 0), the first arrival after both T(n - 1, 0) and T(n - B_1 - 1, 1). The single
queue follows the same rule with one station and the times sum_j U(n, j).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from ..._base.resources import available_memory, format_bytes
from ..._base.tabular import Tabular
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.features import is_saturated
from ..._model.laws.base import Floats
from ..._model.model import LABEL_KEYS, Model, require_model
from ..._model.prices.policy import static_price
from ..._model.room import UNLIMITED
from ..._simulator import recursion
from .times import Seed, make_seed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CoupledPaths(Tabular):
    """The line and the theorem's single queue, run on the same random numbers.

    `coupled_paths` returns it. At every time, the line has admitted at least as many customers as
    the queue.

    Attributes:
        price: The price that both quote.
        arrivals: When each customer who accepts it arrives.
        services: `services[n, j]` is the time that the n-th admitted needs at station j.
        line_admissions: When each customer enters the line.
        line_departures: `line_departures[n, j]` is when the n-th admitted leaves station j.
        queue_admissions: When each customer enters the single queue.
        queue_departures: When each leaves it.
        seed: The seed with which `coupled_paths` repeats these paths.
    """

    price: float
    arrivals: Floats
    services: Floats
    line_admissions: Floats
    line_departures: Floats
    queue_admissions: Floats
    queue_departures: Floats
    seed: int

    def __repr__(self) -> str:
        return (
            f"CoupledPaths(of {self.arrivals.size} arrivals at the price {self.price:g}, the line "
            f"admits {self.line_admissions.size} and the queue {self.queue_admissions.size}, "
            f"seed={self.seed})"
        )


@silences_inner_calls
def coupled_paths(
    model: Model, price: float | None = None, *, arrivals: int = 1000, seed: Seed = None
) -> CoupledPaths:
    """Run the line and the theorem's single queue on the same arrivals and service times.

    Both start empty, and run until `arrivals` customers who accept the price have come. The price
    is by default the simple price, and `seed` is as for `simulate`.

    Raises:
        ModelError: The model is not the paper's line, apart from its costs, nobody accepts the
            price, or the paths would not fit in memory.
    """
    if UNLIMITED in require_model(model).buffers:
        raise ModelError("the coupling does not cover unlimited room")
    if features := _uncovered_features(model):
        raise ModelError(f"the coupling does not cover {' or '.join(features)}")
    price, rate = static_price(model, price)
    warn_uncovered(model, price)
    count, seed = checks.positive_count("arrivals", arrivals), make_seed(seed)
    if rate < count * 1e-300:
        raise ModelError(f"nobody accepts the price {price:g}, so there are no paths to couple")
    needed = 8 * count * (2 * model.stations + 5)
    if needed > available_memory():
        raise ModelError(f"arrivals is too large: the paths need {format_bytes(needed)} of memory")
    arrival_rng, service_rng = np.random.default_rng(seed).spawn(2)
    times = arrival_rng.exponential(1 / rate, count).cumsum()
    services = service_rng.standard_exponential((count, model.stations))
    services /= model.service_rates
    line = recursion(times, services, model.buffers)
    queue = recursion(times, services.sum(axis=1, keepdims=True), model.buffers[:1])
    return CoupledPaths(
        price=price,
        arrivals=times,
        services=services,
        line_admissions=line[:, 0],
        line_departures=line[:, 1:],
        queue_admissions=queue[:, 0],
        queue_departures=queue[:, 1],
        seed=seed,
    )


def _uncovered_features(model: Model) -> list[str]:
    """The model's features that the recursion cannot follow. Costs change no path."""
    after_service = model.blocking == "after_service"
    names = {
        "servers": "several servers",
        "blocking": "blocking after service" if after_service else f"the {model.blocking} rule",
        "abandonment_rates": "abandonment",
        "failure_rates": "breakdowns",
        "arrival_regimes": "regimes of arrivals",
    }
    harmless = {"holding_costs", "drop_costs", "names", "repair_rates", *LABEL_KEYS}
    if model.stations == 1:
        harmless.add("blocking")
    features = [names.get(key, key) for key in model._options() if key not in harmless]
    return features + ["a saturated line"] * is_saturated(model)
