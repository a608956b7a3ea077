"""Facts about a model that let a search skip work, each with the reason why it holds.

No search assumes anything about a line that is not asked here. A fact has been shown for the
features in `_PROVED_FOR`, and is taken to be false of a model that uses any other, so a new
feature makes the searches slower and never wrong.
"""

from __future__ import annotations

import math

from .._model.model import Model

_PROVED_FOR = frozenset({"servers", "holding_costs", "blocking"})


def has_costs(model: Model) -> bool:
    """Whether anything is taken from the revenue. If not, a gain is a price times a throughput."""
    return any(model.holding_costs)


def is_series_line(model: Model) -> bool:
    """Whether each job that enters is served once at every station, and costs only by its stay."""
    return model._options().keys() <= _PROVED_FOR


def congestion_never_helps(model: Model) -> bool:
    """Whether one more job never adds to later gains, nor a higher entry rate to the free places.

    Couple two copies of a series line on the same arrivals and services. If one starts with at
    least as many jobs at each station, and admits whomever the other does while it has a free
    place, it keeps at least as many. It is then full more often, and pays more for holding.
    """
    return is_series_line(model)


def capacity(model: Model) -> float:
    """A bound on the customers who enter per unit time, whatever the prices.

    In a series line they all pass the slowest station.
    """
    if not is_series_line(model):
        return model.arrival_rate
    return min([mu * c for mu, c in zip(model.service_rates, model.servers, strict=True)])


def least_job_cost(model: Model) -> float:
    """A bound from below on the mean cost of a customer who enters.

    In a series line each is held at every station for the time of a service, at least.
    """
    if not is_series_line(model):
        return 0.0
    return math.fsum(h / mu for h, mu in zip(model.holding_costs, model.service_rates, strict=True))
