"""Seeded random networks of real stations, with every feature mixed."""

import math

import numpy as np

from tandemq._model.laws.times import make_time_law

RULES = ("communication", "after_service", "repeat", "drop")


def random_network(seed, most_states):
    """A model's keys, whose `count_states` is near `most_states` but not above it."""
    rng = np.random.default_rng(seed)
    stations = int(rng.choice([1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6]))
    while True:
        # The draws that leave the buffers no room are thrown away.
        for _ in range(3):
            keys = _without_buffers(rng, stations)
            if count_states(keys) <= most_states / 1.3**stations:
                return keys | {"buffers": _buffers(rng, keys, most_states)}
        stations = max(stations - 1, 1)


def count_states(keys):
    """An estimate of the states, phases included. Some of those it counts cannot be reached."""
    return math.prod(_extents(keys)) * _inner_states(keys)


def _extents(keys):
    servers = keys["servers"]
    held = [0, *servers[:-1]] if keys["blocking"] == "after_service" else [0] * len(servers)
    extents = [sum(places) + 1 for places in zip(keys["buffers"], servers, held, strict=True)]
    return [1, *extents[1:]] if keys.get("arrival_rate") == "saturated" else extents


def _inner_states(keys):
    def phases(law):
        return 1 if law is None else len(make_time_law("times", law).coxian.rates)

    count = phases(keys.get("interarrival_times"))
    if "arrival_regimes" in keys:
        count *= len(keys["arrival_regimes"]["rates"])
    for j, servers in enumerate(keys["servers"]):
        kinds = phases(keys["service_times"][j]) if "service_times" in keys else 1
        if "failure_rates" in keys and keys["failure_rates"][j]:
            kinds *= 2
        count *= math.comb(servers + kinds - 1, kinds - 1)
    return count


def _without_buffers(rng, stations):
    def some(chance):
        """A mask of about this share of the stations, and at least one."""
        return (rng.random(stations) < chance) | (np.arange(stations) == rng.integers(stations))

    saturated = stations > 1 and rng.random() < 0.12
    blocking = RULES[rng.integers(4)]
    servers = np.ones(stations, int)
    if rng.random() < 0.4:
        servers[some(0.3)] = 2
        servers = np.where(servers > 1, rng.choice([2, 2, 2, 3, 3, 5], stations), 1)
    keys = {"buffers": [0] * stations, "servers": servers.tolist(), "blocking": blocking}

    routing = np.eye(stations, k=1)
    if rng.random() < (0.85 if blocking in ("repeat", "drop") else 0.45):
        routing = _routing(rng, stations, blocking, saturated)
        keys["routing"] = routing.tolist()
    # The customers that each station could keep up with, per unit time, are 8 times its pace.
    visits = np.linalg.solve(np.eye(stations) - routing.T, np.eye(stations)[0])
    paces = rng.choice([1, 1.2, 3]) ** rng.random(stations)
    paces[rng.integers(stations)] *= rng.choice([1, 1, 1, 0.4, 20])
    rates = 8 * paces * visits / servers
    if rng.random() < 0.7:
        means = zip((1 / rates).tolist(), some(0.5), strict=True)
        keys["service_times"] = [_time(rng, mean, phased) for mean, phased in means]
    else:
        keys["service_rates"] = rates.tolist()

    if rng.random() < 0.4:
        repairs = rates * 10 ** rng.uniform(-3, 1, stations)
        keys["failure_rates"] = (repairs * rng.uniform(0.02, 0.4, stations) * some(0.4)).tolist()
        keys["repair_rates"] = repairs.tolist()
    if rng.random() < 0.3:
        patience = 10 ** rng.uniform(-2.5, 0.3, stations)
        keys["abandonment_rates"] = (rates * patience * some(0.5)).tolist()

    load = rng.choice([0.2, 0.6, 1, 1.2, 1.5, 2, 3, 10]) * rng.uniform(0.9, 1.1)
    priced = not saturated and rng.random() < 0.85
    keys |= {"arrival_rate": "saturated"} if saturated else _arrivals(rng, 8 * paces.min() * load)
    keys |= _demand(rng) if priced else {}
    price = 500 if priced else 1
    if rng.random() < 0.3:
        scale = price * 10 ** rng.uniform(-3, -0.5)
        keys["holding_costs"] = (scale * rng.random(stations)).tolist()
    if (blocking == "drop" or "abandonment_rates" in keys) and rng.random() < 0.7:
        keys["drop_costs"] = (price * rng.uniform(0, 2, stations)).tolist()
    return keys


def _routing(rng, stations, blocking, saturated):
    """Every station is reached from an earlier one, and leads to a later one or out."""
    free = blocking in ("repeat", "drop")
    weights = np.zeros((stations, stations + 1))  # the last column is the way out
    branching = free and rng.random() < 0.5
    for k in range(1, stations):
        weights[rng.integers(k) if branching else k - 1, k] = rng.uniform(0.5, 1)
    for j, row in enumerate(weights):
        if not row.any():  # a branch ends, or merges
            row[rng.integers(j + 1, stations + 1)] = 1
        extras = [(j, 0.25), (stations, 0.3)]  # rework in place, and scrap
        if free and j > saturated:
            extras.append((rng.integers(saturated, j), 0.5))  # a loop
        if free and j + 2 < stations:
            extras.append((rng.integers(j + 2, stations), 0.25))  # a bypass
        for k, chance in extras:
            if rng.random() < chance:
                row[k] += rng.choice([0.02, 0.1, 0.3, 1]) * rng.uniform(0.5, 1)
    return (weights / weights.sum(axis=1, keepdims=True))[:, :-1]


def _time(rng, mean, phased=True):
    """The table of a law with this mean."""
    kinds = ["erlang", "erlang", "coxian", "hyperexponential", "phase_type", "cv"]
    kind = str(rng.choice(kinds)) if phased else "exponential"
    size = int(rng.choice([2, 2, 2, 3]))
    rates = rng.choice([2, 10, 40]) ** rng.random(size)
    if kind == "exponential":
        table = {"mean": mean}
    elif kind == "erlang":
        table = {"mean": mean, "phases": int(rng.choice([2, 2, 3, 4]))}
    elif kind == "coxian":
        onward = rng.choice([0.05, 0.3, 0.7, 1], size - 1)
        rates *= (np.cumprod([1, *onward]) / rates).sum() / mean
        table = {"rates": rates.tolist(), "onward": onward.tolist()}
    elif kind == "hyperexponential":
        weights = rates * rng.uniform(0.3, 1, size)
        rates *= (weights / rates).sum() / weights.sum() / mean
        table = {"rates": rates.tolist(), "weights": weights.tolist()}
    elif kind == "phase_type":
        initial = rng.dirichlet(np.ones(size))
        moves = np.triu(rng.random((size, size)), 1) / (size - 1)
        generator = rates[:, None] * (moves - np.eye(size))
        generator *= initial @ np.linalg.solve(-generator, np.ones(size)) / mean
        table = {"initial": initial.tolist(), "generator": generator.tolist()}
    else:
        return {"mean": mean, "cv": float(rng.choice([0.5, 0.6, 0.8, 1.3, 2, 3]))}
    return {"distribution": kind} | table


def _arrivals(rng, rate):
    kind = rng.choice(["poisson", "poisson", "renewal", "regimes"])
    if kind == "poisson":
        return {"arrival_rate": float(rate)}
    if kind == "renewal":
        return {"interarrival_times": _time(rng, float(1 / rate))}
    size = int(rng.choice([2, 2, 3]))
    rates = 8 ** rng.random(size)
    rates[rng.integers(size)] *= rng.random() > 0.2  # in some regimes nobody comes
    switching = 10 ** rng.uniform(-2.5, 1) * rng.uniform(0.3, 1, (size, size)) * (1 - np.eye(size))
    if size > 2 and rng.random() < 0.5:  # a cycle
        switching *= np.roll(np.eye(size), 1, axis=1)
    rates *= rate / rates.mean()
    return {"arrival_regimes": {"rates": rates.tolist(), "switching": switching.tolist()}}


def _demand(rng):
    laws = [
        {"distribution": "uniform", "low": 300, "high": 1200},
        {"distribution": "normal", "mean": 550, "std": 120},
        {"distribution": "exponential", "mean": 500},
        {"distribution": "discrete", "values": [400, 600, 1000], "weights": [5, 3, 1]},
    ]
    menus = [
        list(range(350, 751, 50)),
        list(range(350, 1151, 100)),
        [400, 500, 600, 1_000_000],  # nobody accepts the last, which closes the door
        [450, 700],
    ]
    return {"reservation_price": laws[rng.integers(4)], "prices": menus[rng.integers(4)]}


def _buffers(rng, keys, most_states):
    """Buffers that grow at random paces, some not at all, until the states would be too many."""
    extents = _extents(keys)
    most = most_states // _inner_states(keys)
    growing = np.arange(keys.get("arrival_rate") == "saturated", len(extents))
    kind = rng.choice(["cube", "cube", "uneven", "zeros", "one long"])
    paces = np.zeros(len(extents))
    paces[growing] = 1 if kind == "cube" else rng.uniform(0.2, 1, growing.size)
    if kind == "zeros":
        paces *= rng.random(len(extents)) < 0.5
    if kind == "one long":
        paces *= 0.25
    longest = rng.choice(growing)
    paces[longest] = 1
    buffers = np.zeros(len(extents), int)
    for size in np.geomspace(1, most_states, 600):
        larger = np.floor(size**paces).astype(int) - 1
        if math.prod((larger + extents).tolist()) > most:
            break
        buffers = larger
    # The longest buffer takes up what is left.
    sizes = (buffers + extents).tolist()
    buffers[longest] += most // (math.prod(sizes) // sizes[longest]) - sizes[longest]
    return buffers.tolist()
