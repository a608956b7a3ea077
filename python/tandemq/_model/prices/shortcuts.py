"""Facts that hold only of some models, each with the reason why it holds.

No analysis assumes anything about a line that is not asked here, except that costs are never
negative. Each fact is taken to be false of a model that uses a feature which this module does not
list. A new feature therefore makes the searches slower, and never wrong.

Below, r is the mean rate of the customers who accept a static price, and q is the share of them
who find room at station 1. So the throughput is r q.
"""

from __future__ import annotations

import math
import operator

from ..classes import schedule_of
from ..features import exit_chances, is_saturated, mean_arrival_rate, routes
from ..laws.times import TimeLaw
from ..model import LABEL_KEYS, OPTIONAL_KEYS, Model, is_charged, is_default
from ..room import UNLIMITED, blocks_on_routes, true_servers, unlimited_stations
from ..routing import WAITING_RULES

# The facts below have been worked out for these optional keys and blocking rules.
_KNOWN_KEYS = frozenset(
    {"servers", "holding_costs", "blocking", "abandonment_rates", "drop_costs", "names"}
    | {"service_times", "failure_rates", "repair_rates", "routing"}
    | {"interarrival_times", "arrival_regimes", *LABEL_KEYS}
)
_KNOWN_BLOCKING = ("communication", "after_service", "repeat", "drop")
_UNLIMITED_ROOM = "unlimited room"
_UNKNOWN_KEYS = [key for key in OPTIONAL_KEYS if key not in _KNOWN_KEYS]


def unknown_features(model: Model) -> list[str]:
    """Return the features in use for which none of these facts has been shown."""
    keys = [key for key in _UNKNOWN_KEYS if not is_default(model, key)] if _UNKNOWN_KEYS else []
    if model.routing and blocks_on_routes(model):
        keys.append("blocking after service on these routes")
    elif UNLIMITED in model.buffers and may_overflow(model):
        keys.append(_UNLIMITED_ROOM)
    return keys if model.blocking in _KNOWN_BLOCKING else [*keys, f"blocking {model.blocking!r}"]


def may_overflow(model: Model) -> bool:
    """Return whether the chain loses a job that finds a truncated queue full, and charges for it.

    If jobs wait for the next station and go to no other, the chain is that of a finite line.
    """
    if UNLIMITED not in model.buffers or model.stations == 1:
        return False
    rows = enumerate(model.routing or ())
    return model.blocking not in WAITING_RULES or any(any(r[:j] + r[j + 2 :]) for j, r in rows)


def _unlimited_room(model: Model) -> list[str]:
    return [_UNLIMITED_ROOM] if UNLIMITED in model.buffers and not may_overflow(model) else []


def is_series_line(model: Model) -> bool:
    """Return whether the line is a plain series with Poisson arrivals and exponential times."""
    return not _beyond_series_line(model)


def _beyond_series_line(model: Model) -> list[str]:
    found = _beyond_exponential_services(model) + _beyond_poisson(model)
    if any(model.abandonment_rates):
        found.append("abandonment")
    if any(model.failure_rates):
        found.append("breakdowns")
    if model.routing is not None:
        found.append("routing")
    if model.blocking not in WAITING_RULES and model.stations > 1:
        found.append(f"the blocking rule {model.blocking!r}")
    return found + unknown_features(model)


def _beyond_exponential_services(model: Model) -> list[str]:
    if model.service_times is None or all(map(_is_exponential, model.service_times)):
        return []
    return ["service times that are not exponential"]


def _beyond_poisson(model: Model) -> list[str]:
    if model.arrival_regimes is not None:
        return ["arrival regimes"]
    if model.interarrival_times is not None and not _is_exponential(model.interarrival_times):
        return ["times between arrivals that are not exponential"]
    return ["a saturated first station"] if is_saturated(model) else []


def _is_exponential(law: TimeLaw) -> bool:
    return law.exact and len(law.coxian.rates) == 1


def has_costs(model: Model) -> bool:
    """Return whether the model may have costs. If not, the gain is price times throughput."""
    return is_charged(model) or bool(unknown_features(model))


def congestion_never_helps(model: Model) -> bool:
    """Return whether one more job never adds to later gains, and the cost rises with r.

    Run two copies of a series line on the same services. If one starts with at least as many jobs
    at each station, and admits whomever the other does while it has room, then it keeps at least
    as many.

    With abandonment this argument fails: in the fuller copy more jobs are kept waiting by a full
    station, so they leave sooner. With phases or breakdowns, a service in the fuller copy may be
    nearer to its end.
    """
    return is_series_line(model)


def _stations_that_admit(model: Model) -> int:
    """Return how many stations, from the first, decide who enters, or 0 if events can compete.

    Events compete if one can stop another from taking place, as abandonment stops a service, or as
    a job does that takes another's place.

    Under the rules that make a job wait, all stations count. Under "drop", station 1 never waits
    for the others, so it stands alone unless they send jobs back to it.
    """
    if unknown_features(model) or is_saturated(model):
        return 0
    if model.blocking in WAITING_RULES or model.stations == 1:
        count = model.stations
    else:
        count = int(model.blocking == "drop" and not any(row[0] for row in routes(model)[1:]))
    return 0 if any(model.abandonment_rates[:count]) else count


def throughput_rises(model: Model) -> bool:
    """Return whether r q rises with r.

    Give the n-th service at each station the same length in two copies, repairs and rework
    included, and the n-th job to finish there the same route. Every event then comes at a time that
    rises with those of earlier events. So in the copy that is offered all the other's customers and
    more, the n-th entry comes no later, whatever the distributions of the times.
    """
    return _stations_that_admit(model) > 0


def room_falls(model: Model) -> bool:
    """Return whether q falls with r.

    A faster Poisson stream is the same stream with every service stretched, which by the argument
    of `throughput_rises` makes no entry earlier. Other streams change their shape with the price.
    """
    return throughput_rises(model) and not _beyond_poisson(model)


def higher_price_dominates(model: Model) -> bool:
    """Return whether a static price is beaten by any higher one with as large a revenue rate."""
    return congestion_never_helps(model) if has_costs(model) else room_falls(model)


def blocking_is_convex(model: Model) -> bool:
    """Return whether the odds of blocking are convex in r.

    With one server a station, departure times are maxima of sums of service times and of
    exponential waits for a customer. The mean time between entries, 1 / (r q), is then convex in
    1 / r. So 1 / q is convex in r.
    """
    count = _stations_that_admit(model)
    return count > 0 and max(true_servers(model)[:count]) == 1 and not _beyond_poisson(model)


def capacity(model: Model) -> float:
    """Return a bound on the customers who enter per unit time, whatever the prices.

    Each station must serve its share of them, apart from those who abandon the line.
    """
    if unknown_features(model):
        return mean_arrival_rate(model) * schedule_of(model).mean_demand or math.inf
    rates = model.abandonment_rates
    if any(rates) and any(rates[j] for j in unlimited_stations(model)):  # Any number may give up.
        return mean_arrival_rate(model) or math.inf
    leaving = sum(map(operator.mul, rates, model.capacities)) if any(rates) else 0.0
    stations = zip(_effective_rates(model), true_servers(model), _least_shares(model), strict=True)
    return min([(pace * servers + leaving) / share for pace, servers, share in stations if share])


def least_job_cost(model: Model) -> float:
    """Return a bound from below on the mean cost of a customer who enters.

    Unless jobs abandon, each is held for the time of a service at every station that it reaches.
    """
    if not any(model.holding_costs) or any(model.abandonment_rates) or unknown_features(model):
        return 0.0
    stations = zip(model.holding_costs, _least_shares(model), _effective_rates(model), strict=True)
    return math.fsum(cost * share / pace for cost, share, pace in stations)


def paces_and_shares(model: Model) -> tuple[list[float], list[float]]:
    """Return each station's effective service rate, and the least share of jobs that reach it.

    These give `capacity` and `least_job_cost` for many sizes of one line.
    """
    return _effective_rates(model), _least_shares(model)


def _effective_rates(model: Model) -> list[float]:
    """Return the rate at which a busy server passes jobs on, allowing for repairs and rework."""
    paces = list(model.service_rates)
    for j, failures in enumerate(model.failure_rates):
        if failures:
            paces[j] /= 1 + failures / model.repair_rates[j]
    if model.routing is not None:
        paces = [pace * away for pace, away in zip(paces, _chances_away(model), strict=True)]
    return paces


def _chances_away(model: Model) -> list[float]:
    """Return the chance that a job is not sent straight back to each station.

    The other chances are summed, so that no digits are lost to subtraction.
    """
    rows = enumerate(zip(routes(model), exit_chances(model), strict=True))
    return [math.fsum([out, *row[:j], *row[j + 1 :]]) for j, (row, out) in rows]


def _least_shares(model: Model) -> list[float]:
    """Return a lower bound on the share of jobs that reach each station, if none abandons."""
    stations = model.stations
    if model.blocking == "drop":
        return [1.0] + [0.0] * (stations - 1)
    if model.routing is None:
        return [1.0] * stations
    if model.blocking == "repeat":  # a job that finds a station full may draw any other route
        return [float(not _can_avoid(model, j)) for j in range(stations)]
    shares = [1.0]
    for j, away in enumerate(_chances_away(model)[:-1]):
        shares.append(shares[j] * model.routing[j][j + 1] / away)
    return shares


def _can_avoid(model: Model, station: int) -> bool:
    """Return whether some way through the line leaves this station out."""
    rows, exits = routes(model), exit_chances(model)
    reached = [0] if station else []
    for j in reached:  # the list grows as stations are found
        reached += [k for k, p in enumerate(rows[j]) if p and k != station and k not in reached]
    return any(exits[j] for j in reached)


def gain_is_concave_in_buffers(model: Model, *, may_close: bool) -> bool:
    """Return whether a weighted mean of buffers earns at least the mean of their gains.

    That is for the best dynamic prices, or for any one price. `may_close` says that the prices are
    dynamic, and that nobody accepts one of them. docs/methods.md has the argument: the line can
    follow the rounded mean of the others' paths, if it may idle a server and turn a customer away.
    So neither of those may be worth anything that the line cannot have.
    """
    saturated = ["a saturated first station"] if is_saturated(model) else []
    if max(true_servers(model)) > 1 or _beyond_series_line(model) != saturated:
        return False
    costs = list(model.holding_costs)
    if not any(costs):
        return True
    # A job that moves on must not cost more for it, even while it is blocked.
    rising = (
        len(set(costs)) > 1 if model.blocking == "after_service" else costs != sorted(costs)[::-1]
    )
    return may_close and not rising


def outside_tiny_gaps(model: Model) -> list[str]:
    """Return the features in use under which gaps are known only by subtracting gains.

    To refine a gap, it must equal the sum of what a price loses in each state. For that the price
    must see the whole state, and customers must come at one rate.
    """
    found = _beyond_exponential_services(model) + _beyond_poisson(model)
    return found + _unlimited_room(model) + unknown_features(model)


def outside_theorem(model: Model) -> list[str]:
    """Return the features in use that Suk and Wang's theorem does not cover."""
    found = {
        "several servers": max(true_servers(model)) > 1,
        "blocking after service": model.blocking == "after_service" and model.stations > 1,
        "holding costs": any(model.holding_costs),
        _UNLIMITED_ROOM: bool(_unlimited_room(model)),
    }
    return [name for name, present in found.items() if present] + _beyond_series_line(model)


def outside_decay_rate(model: Model) -> list[str]:
    """Return the features in use for which the decay rate of blocking is not worked out.

    In a series line, no rate depends on the number of jobs at station 1 once its servers are busy.
    """
    return _beyond_series_line(model) + _unlimited_room(model)
