"""How often a simulated interval holds the exact gain, on random small models with every feature.

Run as `make intervals`, or `python -m benchmarks.intervals [--count 300] [--tol 1e-3]`.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import tandemq as tq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_networks import random_network

LEAST_HELD = 0.92


def trial(seed, tol, time_limit=None):
    """Return the exact and the simulated evaluation of the best policy, or of one price."""
    model = tq.Model(**random_network(seed, 2000))
    prices = model.prices
    policy = (
        tq.solve(model, tol=1e-6, threads=1).policy if seed % 2 else prices[seed % 3 % len(prices)]
    )
    options = {
        "method": "simulation",
        "tol": tol,
        "seed": seed,
        "threads": 1,
        "time_limit": time_limit,
    }
    return tq.evaluate(model, policy, tol=1e-7, threads=1), tq.evaluate(model, policy, **options)


def holds(exact, simulated):
    (low, high), (lower, upper) = simulated.gain_interval, exact.gain_bounds
    return low <= upper and lower <= high


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tol", type=float, default=1e-3)
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for each model")
    options = parser.parse_args()
    held, seconds = [], []
    for seed in range(options.first, options.first + options.count):
        start = time.process_time()
        exact, simulated = trial(seed, options.tol, options.time_limit)
        seconds.append(time.process_time() - start)
        held.append(holds(exact, simulated))
        assert exact.gain_bounds[0] <= simulated.gain_bounds[1], f"a false bound for seed {seed}"
        if not held[-1]:
            low, high = simulated.gain_interval
            print(
                f"{seed}: {exact.gain:.6g}, and {low:.6g} to {high:.6g} in {seconds[-1]:.1f} s",
                flush=True,
            )
    print(f"{sum(held)} of {len(held)} intervals hold the exact gain.")
    print(f"Median CPU time: {np.median(seconds):.2f} s. Longest: {max(seconds):.0f} s.")
    raise SystemExit(int(np.mean(held) < LEAST_HELD))


if __name__ == "__main__":
    main()
