"""Facts that hold only of some models, each with the reason why it holds.

No analysis assumes anything about a line that is not asked here, except that costs are never
negative. The facts have been shown for the optional keys in `_PROVED_FOR`, and are taken to be
false of a model that uses any other. A new feature therefore makes the searches slower, and never
wrong.
"""

from __future__ import annotations

import math

from .._model.model import OPTIONAL_KEYS, Model, is_default

_PROVED_FOR = frozenset({"servers", "holding_costs", "blocking"})


def other_features(model: Model) -> list[str]:
    """The keys in use for which none of these facts has been shown."""
    return [key for key in OPTIONAL_KEYS if key not in _PROVED_FOR and not is_default(model, key)]


def is_series_line(model: Model) -> bool:
    """Whether each job that enters is served once at every station, and costs only by its stay."""
    return not other_features(model)


def has_costs(model: Model) -> bool:
    """Whether anything may be taken from the revenue. If not, gain is price times throughput."""
    return any(model.holding_costs) or not is_series_line(model)


def congestion_never_helps(model: Model) -> bool:
    """Whether one more job never adds to later gains, and measures rise with the entry rate.

    Those measures are the throughput, the blocking probability and the cost. Run two copies of a
    series line on the same services. If one starts with at least as many jobs at each station, and
    admits whomever the other does while it has room, then it keeps at least as many.
    """
    return is_series_line(model)


def blocking_is_convex(model: Model) -> bool:
    """Whether the odds of blocking are convex in the entry rate r.

    With one server a station, departure times are maxima of sums of exponential times. The mean
    time between entries, 1 / (r q), is then convex in 1 / r, where q is the share of time that
    station 1 has room. So 1 / q is convex in r.
    """
    return is_series_line(model) and max(model.servers) == 1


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
    if not (any(model.holding_costs) and is_series_line(model)):
        return 0.0
    return math.fsum(h / mu for h, mu in zip(model.holding_costs, model.service_rates, strict=True))


def tiny_gaps_can_be_refined(model: Model) -> bool:
    """Whether a gap can be summed over the states, which needs the cost in each of them."""
    return is_series_line(model)


def outside_theorem(model: Model) -> list[str]:
    """The features in use that Suk and Wang's comparison with a single queue does not allow."""
    found = {
        "several servers": max(model.servers) > 1,
        "blocking after service": model.blocking == "after_service" and model.stations > 1,
        "holding costs": any(model.holding_costs),
    }
    return [name for name, present in found.items() if present] + other_features(model)


def outside_decay_rate(model: Model) -> list[str]:
    """The features in use under which blocking need not fall geometrically with the first buffer.

    In a series line, no rate depends on the number of jobs at station 1 once its servers are busy.
    """
    return other_features(model)
