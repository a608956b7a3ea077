"""Checks the simulated prices and the event simulator against their targets.

Run as `make long-prices OLD=path/to/python`, or `python -m benchmarks.long_prices path/to/python`,
with a Python that has release 11f1388. Times are CPU times on one thread. It takes a few minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import ciw
import numpy as np

import tandemq as tq

DEMAND = {
    "prices": list(range(500, 1151, 50)),
    "reservation_price": {"distribution": "uniform", "low": 500, "high": 1200},
}
LATE_NECK = tq.Model(
    arrival_rate=20,
    service_rates=[11] * 15 + [7] + [11] * 4,
    buffers=[10] * 20,
    holding_costs=[10] * 20,
    **DEMAND,
)
PRICE = 900
TURNS = 3

# This prints the seconds that one price takes to simulate, and the jobs that enter.
OLD_RUN = """
import json, sys, time
import tandemq as tq
keys, price, customers = json.load(sys.stdin)
model = tq.Model(**keys)
tq.simulate(model, price, customers=1000)
start = time.process_time()
run = tq.simulate(model, price, customers=customers, warmup=0, seed=1)
print(time.process_time() - start, run.throughput * run.time)
"""


def routed(stations, **keys):
    """Return a line of pairs of servers, with a bypass and a loop in every four stations."""
    routing = np.eye(stations, k=1)
    for j in range(1, stations - 2, 4):
        routing[j, j + 1 : j + 3] = 0.8, 0.2
    for j in range(3, stations - 1, 4):
        routing[j, j + 1], routing[j, j - 2] = 0.9, 0.1
    each = {"service_rates": 4.5, "servers": 2, "buffers": 10, "holding_costs": 10} | keys
    lists = {key: [value] * stations for key, value in each.items()}
    return tq.Model(arrival_rate=16, routing=routing, blocking="drop", **lists, **DEMAND)


def random_line(seed):
    """Return a line of five to seven stations that can be solved in a second or so."""
    rng = np.random.default_rng(seed)
    stations, kind = 5 + seed % 3, ("plain", "breakdowns", "routes", "plain", "both")[seed % 5]
    servers = 1 + (rng.random(stations) < 0.15)
    keys = {
        "arrival_rate": rng.uniform(10, 28),
        "service_rates": rng.uniform(6.5, 12, stations) / servers,
        "servers": servers,
        "holding_costs": rng.uniform(0, 50, stations) * (rng.random() < 0.75),
        "blocking": rng.choice(["communication", "after_service"]).item(),
        "prices": range(500, 1201, 50),
        "reservation_price": {"distribution": "uniform", "low": 500, "high": 1200},
    }
    if rng.random() < 0.3:
        keys["reservation_price"] = {"distribution": "normal", "mean": 800, "std": 150}
    if kind in ("breakdowns", "both"):
        repairs = rng.uniform(0.3, 2, stations)
        fails = rng.permutation(stations) < 2
        keys |= {"repair_rates": repairs, "failure_rates": fails * repairs * rng.uniform(0.05, 0.2)}
    if kind in ("routes", "both"):
        routing = np.eye(stations, k=1)
        skip, back = rng.integers(stations - 2), rng.integers(2, stations)
        routing[skip, skip + 1 : skip + 3] = 0.7, 0.3
        routing[back] *= 0.85
        routing[back, rng.integers(back)] = 0.15
        keys |= {"routing": routing, "blocking": "repeat"}
    buffers = rng.integers(2, 13, stations)
    while (model := tq.Model(buffers=buffers, **keys)).states > 150_000:
        buffers[rng.choice(stations, p=buffers / buffers.sum())] -= 1
    return model


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def old_run(python, model, price, customers):
    given = json.dumps([model.to_dict(), price, customers])
    output = subprocess.check_output([python, "-I", "-c", OLD_RUN], input=given, text=True)
    seconds, jobs = map(float, output.split())
    return seconds, jobs


def new_run(model, policy, customers):
    run, seconds = timed(tq.simulate, model, policy, customers=customers, warmup=0, seed=1)
    return seconds, run.throughput * run.time, (run.mean_jobs / run.station_times).sum() * run.time


class Dropping(ciw.routing.Probabilistic):
    """Sends a job out if the station that it has drawn is full."""

    def next_node(self, job):
        node = super().next_node(job)
        has_room = node.number_of_individuals < node.node_capacity
        return node if has_room else self.simulation.nodes[-1]


def ciw_speed(model, duration=300):
    """Return Ciw's jobs a second at one price. It is spared the customers who decline."""
    rate = model.arrival_rate * float(model.reservation_price(PRICE))
    ends = [np.flatnonzero(row).tolist() for row in model.routing]
    routers = [
        Dropping([k + 1 for k in own], [row[k] for k in own]) if own else ciw.routing.Leave()
        for own, row in zip(ends, model.routing, strict=True)
    ]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate)] + [None] * (model.stations - 1),
        service_distributions=list(map(ciw.dists.Exponential, model.service_rates)),
        routing=ciw.routing.NetworkRouting(routers),
        number_of_servers=list(model.servers),
        queue_capacities=list(model.buffers),
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    _, seconds = timed(simulation.simulate_until_max_time, duration)
    return simulation.nodes[0].number_accepted_individuals / seconds


def solve(model, seed=1):
    return timed(tq.solve, model, method="simulation", seed=seed, threads=1)


def speed(python):
    model, customers = routed(20), 2_000_000
    rule, old, new, single = solve(model)[0].policy, [], [], []
    for _ in range(TURNS):
        for speeds, (seconds, jobs, *_) in [
            (old, old_run(python, model, PRICE, customers)),
            (new, new_run(model, rule, customers)),
            (single, new_run(model, PRICE, customers)),
        ]:
            speeds.append(jobs / seconds)
    print(
        f"jobs a second on twenty with routes: {max(new):,.0f} with dynamic prices, and at one "
        f"price {max(single):,.0f}, 11f1388 {max(old):,.0f} and Ciw {ciw_speed(model):,.0f}"
    )
    yield "  dynamic prices against 11f1388", max(new) / max(old), ">=", 2
    for name, keys in [("routes", {}), ("abandonment", {"abandonment_rates": 0.002})]:
        runs = [new_run(routed(n, **keys), PRICE, 20_000_000 // n) for n in (20, 200)]
        short, long = (seconds / visits for seconds, _, visits in runs)
        yield f"time for a visit with {name}, 200 stations against 20", long / short, "<=", 2


def late_neck(python):
    allowed = 10 * old_run(python, LATE_NECK, 1000, 3_000_000)[0]
    best, seconds = solve(LATE_NECK)
    yield "twenty, late neck: gain", best.gain, ">=", 6050
    yield "  time, against 30 million customers in 11f1388", seconds / allowed, "<=", 1


def random_lines(_):
    losses, times = [], []
    for seed in range(30):
        model = random_line(seed)
        best, seconds = solve(model, seed)
        own = tq.evaluate(model, best.policy, tol=1e-5, threads=1).gain
        losses.append(100 * (1 - own / tq.solve(model, tol=1e-5, threads=1).gain))
        times.append(seconds)
    print(f"30 random lines: mean loss {np.mean(losses):.3f}%, mean time {np.mean(times):.1f} s")
    yield "  largest loss, in percent", max(losses), "<=", 0.25


PARTS = {part.__name__: part for part in (speed, late_neck, random_lines)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="a Python that has release 11f1388")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments, missed = parser.parse_args(), 0
    for part in arguments.parts:
        for name, value, sign, target in PARTS[part](arguments.python):
            is_met = value >= target if sign == ">=" else value <= target
            missed += not is_met
            verdict = "met" if is_met else "MISSED"
            print(f"{name}: {value:,.2f} (target {sign} {target:,}, {verdict})", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
