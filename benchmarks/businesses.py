"""Advice from end to end, on made-up businesses whose true line is known.

Each business is drawn from a seed. Its log and its quotes come from the small simulator below,
which shares no code with the package. They are fitted and reported on, and the advice is then run
on the true line beside today's price. In about half of them, that is the best single price.

    python -m benchmarks.businesses [--count 100] [--first 0] [--workers 2] [--verbose]
"""

from __future__ import annotations

import argparse
import heapq
import time
import warnings
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import tandemq as tq

MOST_LOSS = 0.01  # Advice without a warning may lose this share of what today's price earns.
MOST_WARNED = 0.2

_SHAPES = ("series", "bypass", "loop", "bypass and loop")
_CVS = {"steady": (0, 0.1, 0.3), "usual": (0.5, 0.7, 1), "erratic": (1, 1.5, 2)}
_PRICES = np.arange(70, 181, 10.0)
_CUSTOMERS = 6_000_000  # Each run on the true line has this many.
_LONGEST_QUEUE = 60  # A price list's array reaches this far along an unlimited queue.


class Business(NamedTuple):
    kind: str
    model: tq.Model
    price: float
    log: pd.DataFrame
    quotes: pd.DataFrame


class Outcome(NamedTuple):
    seed: int
    kind: str
    recommended: str
    cautions: tuple[str, ...]
    lead: float  # what the advice truly adds, as a share of what today's price earns
    stated_lead: float
    is_in_range: bool | None
    seconds: float


def make_business(seed: int) -> Business:
    random = np.random.default_rng([seed, 19])
    shape, times = _SHAPES[seed % 4], list(_CVS)[seed // 4 % 3]
    routes = _routes(random, shape)
    size = len(routes)
    visits = np.linalg.solve(np.eye(size) - routes.T, np.eye(size)[0])
    demand = [
        stats.lognorm(random.uniform(0.2, 0.45), scale=random.uniform(95, 125)),
        stats.truncnorm(-3, 3, random.uniform(105, 125), random.uniform(20, 35)),
        stats.uniform(random.uniform(30, 65), random.uniform(130, 170)),
        stats.gamma(shape_of_demand := random.uniform(5, 14), scale=115 / shape_of_demand),
    ][random.integers(4)]
    # Prices were tried around today's. That mix sets the loads in the log.
    price = float(random.choice(_PRICES[3:8]))
    weights = np.exp(-0.5 * ((_PRICES - price) / random.uniform(15, 40)) ** 2) + 0.02
    weights /= weights.sum()
    rate = random.uniform(2, 10)
    flow = rate * max(weights @ demand.sf(_PRICES), demand.sf(price))
    loads = random.uniform(0.15, 0.65, size)
    loads[random.integers(size)] = random.uniform(0.55, 0.88)
    servers = random.choice([1, 1, 1, 2, 3], size)
    means, cvs = loads * servers / (flow * visits), random.choice(_CVS[times], size)
    buffers: list[Any] = ["unlimited"] * size
    is_finite = seed // 12 % 2
    for j in range(size) if is_finite else ():
        is_fed_by_one = not np.delete(routes[:, j], [j, max(j - 1, 0)]).any()
        if is_fed_by_one and random.random() < 0.8:
            buffers[j] = int(random.integers(2, 13) if j == 0 else random.integers(1, 7))
    model = tq.Model(
        names=list("ABCD"[:size]),
        arrival_rate=rate,
        service_times=[_time(random, mean, cv) for mean, cv in zip(means, cvs, strict=True)],
        servers=servers,
        buffers=buffers,
        routing=routes,
        blocking="after_service",
        holding_costs=[round(price * flow * 10 ** random.uniform(-2.7, -1.6), 2)] * size,
        prices=_PRICES,
        reservation_price=demand,
    )
    customers = int(random.integers(1000, 4000) / (weights @ demand.sf(_PRICES)))
    log, quotes = _records(random, model, random.choice(_PRICES, customers, p=weights))
    if random.random() < 0.5:  # Advice is hardest to give where today's price is already the best.
        gains = [true_gain(model, (), [({}, each)], _CUSTOMERS // 30) for each in _PRICES.tolist()]
        price = float(_PRICES[np.argmax(gains)])
    kind = f"{shape}, {times}, {'finite' if is_finite else 'unlimited'}"
    return Business(kind, model, price, log, quotes)


def _routes(random: np.random.Generator, shape: str) -> np.ndarray:
    size = int(random.choice([3, 3, 4] if "bypass" in shape else [2, 3, 3]))
    routes = np.eye(size, k=1)
    if "bypass" in shape:
        j, share = random.integers(size - 2), round(random.uniform(0.2, 0.7), 2)
        routes[j, j + 1 : j + 3] = 1 - share, share
    if "loop" in shape:
        routes[-1, random.integers(size - 1)] = round(random.uniform(0.05, 0.3), 2)
    return routes


def _time(random: np.random.Generator, mean: float, cv: float) -> dict[str, Any]:
    if cv == 0:
        return {"distribution": "constant", "value": mean}
    return {"distribution": str(random.choice(["gamma", "lognormal"])), "mean": mean, "cv": cv}


def _records(
    random: np.random.Generator, model: tq.Model, prices: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the line event by event, with a finished job waiting on its server for room."""
    size, tables = model.stations, model.to_dict()["service_times"]
    routes = np.cumsum(model.routing or np.eye(size, k=1), axis=1)
    room = [
        np.inf if b == "unlimited" else b + c
        for b, c in zip(model.buffers, model.servers, strict=True)
    ]
    asked = random.exponential(1 / float(model.arrival_rate), prices.size).cumsum()
    accepts = random.random(prices.size) < model.reservation_price(prices)
    present, free = [0] * size, list(model.servers)
    queues, blocked = ([deque[int]() for _ in range(size)] for _ in range(2))
    order = count()
    events = [(asked[job], next(order), job, -1) for job in np.flatnonzero(accepts).tolist()]
    rows = []

    def service(table: dict[str, Any]) -> float:
        if table["distribution"] == "constant":
            return float(table["value"])
        mean, cv = table["mean"], table["cv"]
        if table["distribution"] == "gamma":
            return float(random.gamma(cv**-2, mean * cv**2))
        spread = np.log1p(cv**2)
        return float(random.lognormal(np.log(mean) - spread / 2, np.sqrt(spread)))

    def start(j: int, now: float) -> None:
        if free[j] and queues[j]:
            free[j] -= 1
            job, end = queues[j].popleft(), now + service(tables[j])
            rows.append((job, "ABCD"[j], asked[job], now, end))
            heapq.heappush(events, (end, next(order), job, j))

    def join(job: int, j: int, now: float) -> None:
        present[j] += 1
        queues[j].append(job)
        start(j, now)

    def leave(j: int, now: float) -> None:
        present[j] -= 1
        free[j] += 1
        start(j, now)
        if blocked[j]:
            join(blocked[j].popleft(), j, now)
            leave(j - 1, now)

    while events:
        now, _, job, j = heapq.heappop(events)
        k = int(routes[j].searchsorted(random.random())) if j >= 0 else 0
        if k < size and present[k] >= room[k]:
            if j >= 0:
                blocked[k].append(job)
            continue
        if k < size:
            join(job, k, now)
        if j >= 0:
            leave(j, now)

    def dated(hours: Any) -> Any:
        return (pd.Timestamp("2025-01-06") + pd.to_timedelta(np.asarray(hours), "h")).round("s")

    log = pd.DataFrame(rows, columns=["job", "station", "arrived", "start", "end"])
    log = log.assign(**{name: dated(log[name]) for name in ("arrived", "start", "end")})
    return log, pd.DataFrame({"date": dated(asked), "price": prices, "accepted": accepts})


def true_gain(model: tq.Model, names: Any, rows: Any, customers: int) -> float:
    """Return what a price list earns on the true line, whose stations the fit calls `names`."""
    (_, price), *others = rows
    policy = price
    if others or price is None:
        shape = [
            _LONGEST_QUEUE if b == "unlimited" else n
            for b, n in zip(model.buffers, model.shape, strict=True)
        ]
        policy = np.full(shape, np.nan)
        counts = _counts(model, names, np.indices(shape, sparse=True))
        for ranges, price in rows:
            inside = np.ones(shape, bool)
            for name, (low, high) in ranges.items():
                inside &= (counts[name] >= low) & (counts[name] <= high)
            policy[inside] = 1e6 if price is None else price
    try:
        return tq.simulate(model, policy, customers=customers, seed=1, percentiles=[50]).gain
    except tq.ModelError as error:
        if "cannot carry" not in str(error):
            raise
        return -np.inf


def _counts(model: tq.Model, names: Any, index: Any) -> dict[str, Any]:
    """Return what an operator counts in each entry of a policy. Jobs past a limit are blocked."""
    jobs, held, blocked = {}, {}, 0
    for j in reversed(range(model.stations)):
        name, room = "ABCD"[j], model.buffers[j]
        held[name], present = blocked, index[j] + blocked
        jobs[name] = (
            present if room == "unlimited" else np.minimum(present, room + model.servers[j])
        )
        blocked = present - jobs[name]
    counts = {f"jobs_{k}": jobs[name] for k, name in enumerate(names, 1)}
    counts |= {f"blocked_{k}": held[name] for k, name in enumerate(names, 1)}
    total = sum(jobs.values())
    return counts | {"jobs_in_line": total, "jobs_further_on": total - jobs[names[0]]}


def try_business(seed: int, customers: int = _CUSTOMERS) -> Outcome:
    kind, model, price, log, quotes = make_business(seed)
    begun = time.process_time()
    with warnings.catch_warnings(action="ignore", category=tq.ExtrapolationWarning):
        fit = tq.fit_log(
            log,
            quotes=quotes,
            time_unit="hour",
            hours="always",
            holding_costs=model.holding_costs[0],
        )
        page = tq.report(fit.model, current_price=price, threads=1)
    seconds = time.process_time() - begun
    assert page.recommended is not None
    assert page.price_list is not None
    today = advised = true_gain(model, fit.model.names, [({}, price)], customers)
    if page.recommended != "current_price":
        advised = true_gain(model, fit.model.names, page.price_list.rows, customers)
    ends = page.gain_ranges.get(page.recommended)
    stated = page.gains[page.recommended] / page.gains.get("current_price", np.nan) - 1
    is_in_range = None if ends is None else ends[0] <= advised <= ends[1]
    lead = (advised - today) / abs(today)
    return Outcome(seed, kind, page.recommended, page.cautions, lead, stated, is_in_range, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=120)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--verbose", action="store_true", help="print a line for each business")
    options = parser.parse_args()
    outcomes = []
    with ProcessPoolExecutor(options.workers) as pool:
        for one in pool.map(try_business, range(options.first, options.first + options.count)):
            outcomes.append(one)
            if options.verbose:
                print(
                    f"{one.seed} {one.kind}: {one.recommended}, lead {one.lead:.1%}, stated "
                    f"{one.stated_lead:.1%}, in range {one.is_in_range}, {one.seconds:.0f} s",
                    *(f"\n    {text}" for text in one.cautions),
                    flush=True,
                )
    plain = [one for one in outcomes if not one.cautions]
    losers = [one.seed for one in plain if not one.lead >= -MOST_LOSS]
    ranged = [one.is_in_range for one in outcomes if one.is_in_range is not None]
    warned = len(outcomes) - len(plain)
    print(f"{len(outcomes)} businesses, of which {warned} got a warning.")
    print(f"Unwarned advice that lost over {MOST_LOSS:.0%}: {losers or 'none'}.")
    print(f"The least true lead without a warning: {min(one.lead for one in plain):.2%}.")
    print(f"The least true lead of all: {min(one.lead for one in outcomes):.2%}.")
    print(f"The median true lead: {np.median([one.lead for one in outcomes]):.2%}.")
    print(
        f"Today's price was kept in {sum(one.recommended == 'current_price' for one in outcomes)}."
    )
    print(f"The page's 90% range held the truth in {sum(ranged)} of {len(ranged)}.")
    seconds = [one.seconds for one in outcomes]
    print(
        f"A fit and a report took {np.median(seconds):.0f} s of CPU, and at most "
        f"{max(seconds):.0f} s."
    )
    raise SystemExit(bool(losers) or warned > MOST_WARNED * len(outcomes))


if __name__ == "__main__":
    main()
