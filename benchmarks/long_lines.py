"""Measures `method="simulation"` on long lines: its speed, and how good its designs are.

Run as `make long-lines OLD=path/to/python`, or `python -m benchmarks.long_lines [PART ...]`. With
`--old`, the Python of an earlier release, each speed is also a ratio to that of its `simulate`.
All times are CPU times on one thread.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import tandemq as tq

CASES = json.loads((Path(__file__).parents[1] / "tests/reference/long_lines.json").read_text())
SIMULATED = {"method": "simulation", "seed": 1, "threads": 1}
OLD_CUSTOMERS = 500_000
RANDOM_LINES = 30

# Each of these runs in a process of its own, on the model's keys, and prints one JSON value.
TIME_SIMULATE = """
import json, sys, time, tandemq as tq
keys, price, customers = json.load(sys.stdin)
model = tq.Model(**keys)
tq.simulate(model, price, customers=1000, seed=1)
start = time.process_time()
tq.simulate(model, price, customers=customers, warmup=0, seed=1)
print((time.process_time() - start) / customers)
"""
MEMORY_OF_EVALUATE = """
import json, sys, tandemq as tq
from tandemq._base.resources import own_memory
keys, options = json.load(sys.stdin)
tq.evaluate(tq.Model(arrival_rate=1, service_rates=[2], buffers=[1]), **options)
model, before = tq.Model(**keys), own_memory("VmRSS")
tq.evaluate(model, **options)
print(own_memory("VmHWM") - before)
"""


def ask(python, program, *given):
    # An earlier release must not find this one on its path.
    hidden = () if python == sys.executable else ("PYTHONPATH",)
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run(
        [python, "-c", program],
        input=json.dumps(given),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        env=environment,
    )
    return json.loads(done.stdout)


def old_seconds(old, keys, price=None):
    """Return the time in which the earlier release simulates one customer, or NaN without one."""
    return ask(old, TIME_SIMULATE, keys, price, OLD_CUSTOMERS) if old else float("nan")


def timed(function, *arguments, **options):
    start = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - start


def evaluation(keys):
    """Return an evaluation, and its time for each job that it simulated, warm-up included."""
    model = tq.Model(**keys)
    tq.evaluate(model, tol=0.1, **SIMULATED)  # This loads the modules.
    result, seconds = timed(tq.evaluate, model, tol=5e-4, **SIMULATED)
    return result, seconds / (result._run.customers + result._run.warmup)


def speed(old):
    print("line                      throughput  reference  errors off  million jobs/s  ratio")
    for case in CASES[:4]:
        result, seconds = evaluation(case["model"])
        expected, error = case["expected"]["throughput"], case["expected"]["standard_error"]
        off = (result.gain - expected) / np.hypot(error, result.errors["gain"] / 2)
        print(
            f"{case['name']:25} {result.gain:10.5f} {expected:10.5f} {off:11.1f} "
            f"{1e-6 / seconds:15.1f} {old_seconds(old, case['model']) / seconds:6.0f}",
            flush=True,
        )


def length(old):
    print("line                      stations  ns a visit  KiB a station")
    for case in CASES[:3]:
        for copies in (1, 10):
            keys = {k: v * copies if isinstance(v, list) else v for k, v in case["model"].items()}
            stations = len(keys["buffers"])
            keys["buffers"] = [0] + [10] * (stations - 1)
            seconds = evaluation(keys)[1]
            memory = ask(sys.executable, MEMORY_OF_EVALUATE, keys, SIMULATED | {"tol": 0.01})
            print(
                f"{case['name']:25} {stations:8} {1e9 * seconds / stations:11.2f} "
                f"{memory / 1024 / stations:14.0f}",
                flush=True,
            )


def places(old):
    case = CASES[4]
    model, options = tq.Model(**case["model"]), SIMULATED | case["options"]
    best, seconds = timed(tq.design, model, workers=1, **options)
    plan = model.replace(buffers=case["expected"]["good_buffers"])
    own, theirs = (
        tq.evaluate(line, tol=2e-4, **SIMULATED | {"seed": 2}).gain for line in (best.model, plan)
    )
    print(f"{case['name']}: {list(best.model.buffers)}")
    print(f"earns {own:.5f}, which is {own / theirs - 1:+.3%} against the reference plan")
    allowed = 5e6 * old_seconds(old, case["model"])
    print(f"took {seconds:.1f} s, and the earlier release {allowed:.1f} s for 5 million jobs")


def random_search(seed):
    """Return a line of five to seven stations, and the options of a search that can be solved."""
    random = np.random.default_rng(seed)
    stations = 5 + seed % 3
    keys = {
        "arrival_rate": "saturated",
        "service_rates": random.uniform(0.8, 1.6, stations).round(2),
        "buffers": [0] * stations,
        "blocking": ("after_service", "communication")[seed % 2],
    }
    options = {"total_buffers": 11 - stations}
    if seed % 5 >= 2:
        keys["arrival_rate"] = round(random.uniform(1, 2), 2)
        keys["prices"] = [3, 4, 5, 6, 7, 8]
        keys["reservation_price"] = {"distribution": "uniform", "low": 0, "high": 10}
        keys["holding_costs"] = random.uniform(0, 0.1, stations).round(3)
        options["pricing"] = "dynamic" if seed % 5 == 4 else "static"
    if seed % 4 == 1:
        fails = random.permutation(stations) < 2
        keys |= {"failure_rates": 0.05 * fails, "repair_rates": 0.4 * fails}
    if seed % 4 == 3:
        routing = np.eye(stations, k=1)
        routing[1, 2:4], routing[-1, -2] = (0.7, 0.3), 0.1
        keys |= {"routing": routing, "blocking": "repeat"}
    if seed % 10 == 6:
        options = {"total_servers": stations + 2}
    return tq.Model(**keys), options


def exact_gain(model, pricing):
    return tq.static_sweep(model).best_gain if pricing == "static" else tq.solve(model).gain


def designs(old, seeds=range(RANDOM_LINES)):
    print("line  stations  pricing  designs  tried    loss  seconds")
    losses = []
    for seed in seeds:
        model, options = random_search(seed)
        options |= {"runners_up": 0, "workers": 1}
        best = tq.design(model, tol=1e-6, time_limit=None, **options)
        found, seconds = timed(tq.design, model, **options, **SIMULATED)
        pricing = options.get("pricing", "none")
        losses.append(max(1 - exact_gain(found.model, pricing) / best.gain, 0))
        print(
            f"{seed:4} {model.stations:9} {pricing:>8} {best.designs:8} {found.solved:6} "
            f"{losses[-1]:7.3%} {seconds:8.1f}",
            flush=True,
        )
    print(f"the largest loss against the exact optimum is {max(losses):.3%}")


PARTS = {part.__name__: part for part in (speed, length, places, designs)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--old", metavar="PYTHON", help="the Python of an earlier release")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    for name in options.parts or PARTS:
        PARTS[name](options.old)
        print()


if __name__ == "__main__":
    main()
