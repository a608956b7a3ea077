"""Controlled chains for the benchmarks: the field's usual models, and a family drawn at random."""

import numpy as np

from tandemq.chain import Chain, Event, Option, pricing

LINE = (-1, 1, 0), (0, -1, 1), (0, 0, -1)
DEMAND = {"distribution": "uniform", "low": 500, "high": 1200}
PRICES = range(550, 1201, 50)


def jobs(*shape):
    return np.ogrid[tuple(map(slice, shape))]


def speeds(size=100):
    """Prices, and three rates of service at each of three stations."""
    shape = (size + 1,) * 3
    decisions = {"price": pricing((1, 0, 0), 14, PRICES, DEMAND)}
    for station, move in enumerate(LINE, 1):
        choices = (5, 0), (8, 500), (11, 1500)
        decisions[f"speed {station}"] = [Option([Event(move, r)], -cost) for r, cost in choices]
    return Chain(shape, -5 * sum(jobs(*shape)), decisions=decisions)


def floater(size=100):
    """Prices, and a helper who moves among three stations."""
    shape = (size + 1,) * 3
    decisions = {
        "price": pricing((1, 0, 0), 14, PRICES, DEMAND),
        "helper": [Option([Event(move, 4)]) for move in LINE],
    }
    return Chain(shape, -2 * sum(jobs(*shape)), [Event(move, 5) for move in LINE], decisions)


def criss_cross(size=100, arrivals=0.9, last=1.5):
    shape = (size + 1,) * 3
    events = [Event((1, 0, 0), arrivals), Event((0, 1, 0), arrivals), Event((0, 0, -1), last)]
    server = [Option([Event((0, -1, 0), 2)]), Option([Event((-1, 0, 1), 2)])]
    return Chain(shape, -sum(jobs(*shape)), events, {"server 1": server})


def n_model(size=200):
    a, b = jobs(size + 1, size + 1)
    events = [Event((1, 0), 1.235), Event((0, 1), 0.38), Event((-1, 0), 1)]
    server = [Option([Event((0, -1), 1)]), Option([Event((-1, 0), 0.5 * (a > 1))])]
    return Chain((size + 1,) * 2, -3 * a - b, events, {"server 2": server})


def two_classes(size=18):
    """Express and standard prices, and which class to serve at each of two stations."""
    a, b, c, d = jobs(*(size + 1,) * 4)
    decisions = {
        "express": pricing((1, 0, 0, 0), 6, PRICES, DEMAND),
        "standard": pricing((0, 1, 0, 0), 10, PRICES, DEMAND),
        "first": [Option([Event((-1, 0, 1, 0), 8)]), Option([Event((0, -1, 0, 1), 8)])],
        "second": [Option([Event((0, 0, -1, 0), 8)]), Option([Event((0, 0, 0, -1), 7)])],
    }
    return Chain((size + 1,) * 4, -60 * (a + c) - 10 * (b + d), decisions=decisions)


def routing(size=1000):
    """Each arrival is sent to a fast or a slow server. Far from empty, the two nearly tie."""
    a, b = jobs(size, size)
    sent = [
        Option([Event((1, 0), 1.5)], -2e3 * size * (a == size - 1)),
        Option([Event((0, 1), 1.5)], -2e3 * size * (b == size - 1)),
    ]
    return Chain((size, size), -a - b, [Event((-1, 0), 1), Event((0, -1), 0.6)], {"route": sent})


def _move(axes, *steps):
    """Return the move that makes each (axis, step). An axis of None is the outside."""
    move = [0] * axes
    for axis, step in steps:
        if axis is not None:
            move[axis] += step
    return move


def draw(seed, states=200_000):
    """Return a seeded network of two to five queues, under a random mix of controls.

    It may have admission or prices, routing, rates of service, servers that choose among queues,
    several servers, batches, abandonment, and a phase that modulates arrivals or stops a server.
    """
    rng = np.random.default_rng(seed)
    queues, phases = int(rng.choice([2, 2, 3, 3, 3, 4, 5])), int(rng.choice([1, 1, 1, 2, 3]))
    lengths = np.exp(rng.uniform(0, rng.choice([0.1, 1.5, 3]), queues))
    lengths *= (states / phases / lengths.prod()) ** (1 / queues)
    shape = (*np.maximum(lengths.round().astype(int), 3).tolist(), phases)
    axes, x = len(shape), jobs(*shape)
    order = rng.permutation(queues).tolist()
    sources = order[: int(rng.integers(1, queues + 1)) if rng.random() < 0.6 else 1]
    onward = {
        j: None
        if k + 1 == queues or (order[k + 1] in sources and rng.random() < 0.7)
        else order[k + 1]
        for k, j in enumerate(order)
    }
    inflow = {j: rng.uniform(0.5, 1.5) for j in sources}
    flow = dict.fromkeys(order, 0.0) | inflow
    for j in order:
        if onward[j] is not None:
            flow[onward[j]] += flow[j]
    load, is_sold = rng.choice([0.5, 0.7, 0.85, 0.95]), rng.random() < 0.6
    events, decisions = [], {}
    slow = 10 ** rng.uniform(-3, -0.5)
    events += [Event(_move(axes, (queues, step)), slow) for step in (1, -1)]
    stops = order[-1] if phases > 1 and rng.random() < 0.4 else None
    rush = np.linspace(0.5, 1.5, phases) if phases > 1 and stops is None else 1

    for j, rate in inflow.items():
        batch = int(rng.choice([1, 1, 1, 2, 3])) if shape[j] > 12 else 1
        come = _move(axes, (j, batch))
        if not is_sold:
            events.append(Event(come, rate / batch * rush))
        elif rng.random() < 0.6:
            decisions[f"price {j}"] = pricing(come, 2 * rate / batch * rush, PRICES, DEMAND)
        else:
            targets = [j, *([order[-1]] if order[-1] != j and rng.random() < 0.5 else [])]
            ways = [Event(_move(axes, (k, 1)), 1.3 * rate * rush, 700) for k in targets]
            decisions[f"admit {j}"] = [Option(), *(Option([way]) for way in ways)]

    def serve(j, rate):
        up = 1 if j != stops else (x[-1] > 0) * phases / (phases - 1)
        return Event(_move(axes, (j, -1), (onward[j], 1)), rate * up)

    waiting = rng.permutation(queues).tolist()
    while waiting:
        j, kind = waiting.pop(), rng.choice(["plain", "speeds", "shared", "servers", "idling"])
        rate = flow[j] / (load * rng.uniform(0.8, 1))
        if kind == "shared" and waiting:
            pair = j, waiting.pop()
            share = rng.uniform(0.3, 0.7)
            decisions[f"server {j}"] = [
                Option([serve(k, flow[k] / (load * part))])
                for k, part in zip(pair, (share, 1 - share), strict=True)
            ]
        elif kind == "speeds":
            cost = 100 if is_sold else 3
            decisions[f"speed {j}"] = [
                Option([serve(j, rate * pace)], -cost * pace**2) for pace in (0, 0.7, 1.2, 1.6)
            ]
        elif kind == "idling":
            decisions[f"work {j}"] = [Option([serve(j, rate)]), Option()]
        else:
            servers = int(rng.integers(2, 8)) if kind == "servers" and shape[j] > 12 else 1
            events.append(serve(j, rate * np.minimum(x[j], servers) / servers))
        if rng.random() < 0.15:
            events.append(Event(_move(axes, (j, -1)), 10 ** rng.uniform(-3, -1) * x[j], -50))
    power = rng.choice([1, 1, 1, 2])
    cost = sum(rng.uniform(0.5, 3) * x[j] ** power for j in range(queues))
    return Chain(shape, -cost, events, decisions, phases=[queues])
