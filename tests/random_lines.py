"""Seeded random lines, awkward ones above all, for the tests and for `make robustness`."""

import math

import numpy as np

import tandemq as tq


def random_line(seed, max_states):
    """A model of between a hundredth of `max_states` and all of them, where its shape allows."""
    rng = np.random.default_rng(seed)
    stations = int(rng.choice([1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6, 8, 10]))
    stations = min(stations, int(math.log2(max_states) / 1.6))
    servers = rng.choice([1, 2, 3, 8], stations) if rng.random() < 0.25 else np.ones(stations, int)
    after_service = rng.random() < 0.25
    fixed = servers + 1 + after_service * np.r_[0, servers[:-1]]
    if np.prod(fixed.astype(float)) > max_states:
        servers, fixed = np.ones(stations, int), np.r_[2, np.full(stations - 1, 2 + after_service)]

    unit = 10 ** rng.uniform(-12, 12) if rng.random() < 0.3 else 1.0
    capacities = _capacities(rng, stations) * unit
    load = rng.choice([0.1, 0.6, 1, 1.2, 1.5, 2, 3, 10, 100]) * rng.uniform(0.9, 1.1)
    buffers = _buffers(rng, fixed, max_states / 100 ** (rng.random() ** 2))
    costs = np.zeros(stations)
    if rng.random() < 0.25:
        costs = 10 ** rng.uniform(-2, 2.5) * rng.random(stations) * capacities.min()
    return tq.Model(
        arrival_rate=float(load * capacities.min()),
        service_rates=(capacities / servers).tolist(),
        buffers=buffers.tolist(),
        servers=servers.tolist(),
        holding_costs=costs.tolist(),
        blocking="after_service" if after_service else "communication",
        **_demand(rng),
    )


def _capacities(rng, stations):
    kind = rng.choice(["equal", "near", "mixed", "bottleneck", "fast", "wild"])
    spread = {"near": 1.1, "mixed": 3, "wild": 1000}.get(kind, 1)
    capacities = 8 * spread ** rng.random(stations)
    capacities[rng.integers(stations)] *= {"bottleneck": 0.3, "fast": 1000}.get(kind, 1)
    return capacities


def _buffers(rng, fixed, states):
    """Buffers that grow at random paces, some not at all, until the line has about these states."""
    kind = rng.choice(["equal", "uneven", "zeros", "one long"])
    pace = np.ones(len(fixed)) if kind == "equal" else rng.uniform(0.2, 1, len(fixed))
    if kind == "zeros":
        pace *= rng.random(len(fixed)) < 0.5
    if kind == "one long":
        pace *= 0.25
    pace[rng.integers(len(fixed))] = 1
    buffers = np.zeros(len(fixed), int)
    for size in np.geomspace(1, 1e5, 600):
        larger = np.floor(size**pace).astype(int) - 1
        if np.prod((larger + fixed).astype(float)) > states:
            break
        buffers = larger
    return buffers


def _demand(rng):
    laws = [
        {"distribution": "uniform", "low": 500, "high": 1200},
        {"distribution": "normal", "mean": 500, "std": 50},
        {"distribution": "exponential", "mean": 500},
        {"distribution": "discrete", "values": [400, 600, 1000], "weights": [5, 3, 1]},
    ]
    menus = [
        np.arange(350, 751, 50),
        np.arange(350, 751, 50),
        np.array([450]),
        np.array([400, 600, 5000]),  # nobody accepts the last
        np.linspace(100, 1300, 1000),
    ]
    return {
        "reservation_price": laws[rng.integers(len(laws))],
        "prices": menus[rng.integers(len(menus))].tolist(),
    }


def earnings_error(best, measures):
    """How far the stationary law's earnings lie outside the solve's bounds, as a share of turnover.

    The law comes from the transposed equations, so it shares no iterate with the bounds.
    """
    lower, upper = best.gain_bounds
    earned = measures.revenue - measures.cost
    return max(lower - earned, earned - upper, 0) / (measures.revenue + measures.cost or 1)
