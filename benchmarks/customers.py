"""The simulator beside the exact solver and Ciw, on random models with classes, costs and clocks.

Run as `make customers`, or `python -m benchmarks.customers [exact] [ciw] [prices] [--count 200]`.
"""

import argparse
import math
import sys
import time
from pathlib import Path

import numpy as np

import tandemq as tq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import ciw_markets
from random_markets import disagreements, random_market, random_policy

LEAST_HELD = 0.9
MOST_MEAN_LOSS = 0.005


def against_exact(seeds):
    """Every measure of a random policy, and how often the gain's 95% interval holds."""
    held, faults = [], 0
    for seed in seeds:
        model = random_market(seed, 1000)
        policy = random_policy(model, seed)
        exact = tq.evaluate(model, policy, tol=1e-6, threads=1)
        options = {"tol": 3e-3, "seed": seed, "threads": 1, "time_limit": 3}
        run = tq.evaluate(model, policy, method="simulation", **options)
        low, high = run.gain_interval
        held.append(low <= exact.gain_bounds[1] and exact.gain_bounds[0] <= high)
        assert exact.gain_bounds[0] <= run.gain_bounds[1], f"a false bound for seed {seed}"
        if found := disagreements(exact, tq.simulate(model, policy, seed=seed)):
            print(f"{seed}: {', '.join(sorted(found))}", flush=True)
            faults += 1
    print(f"{len(held) - faults} of {len(held)} models agree with the solver in every measure.")
    print(f"{sum(held)} of {len(held)} intervals hold the exact gain.")
    return faults == 0 and np.mean(held) >= LEAST_HELD


def against_ciw(seeds):
    faults = 0
    for seed in seeds:
        model, policy = ciw_markets.random_line(seed)
        batches = ciw_markets.run_ciw(model, policy, seed)
        if found := ciw_markets.disagreements(
            batches, tq.simulate(model, policy, seed=seed), 0.99999
        ):
            print(f"{seed}: {', '.join(sorted(found))}", flush=True)
            faults += 1
    print(f"{len(seeds) - faults} of {len(seeds)} models agree with Ciw.")
    return faults == 0


def promised(model, seed):
    """Every other model gets a promise that binds its best prices."""
    model = model.replace(promise=None)
    if seed % 2:
        return model
    run = tq.evaluate(model, tq.solve(model, tol=1e-4, threads=1).policy, tol=1e-6, threads=1)
    if seed % 4 and run.loss_probability > 1e-2:
        return model.replace(promise={"loss_probability": run.loss_probability / 2})
    return model.replace(promise={"mean_time": 0.9 * run.mean_time}) if run.mean_time > 0 else model


def prices(seeds):
    """What simulation's prices lose against the solver's, as a share of the revenue."""
    losses, broken, silent = {}, 0, 0
    for seed in seeds:
        model = random_market(seed, 1000)
        if model.classes is None and len(model.prices) == 1:
            continue
        model = promised(model, seed)
        try:
            exact = tq.compare(model, tol=1e-5, threads=1)
        except tq.ModelError:  # The promise cannot be kept.
            continue
        start = time.process_time()
        row = tq.compare(model, method="simulation", seed=seed, threads=1, tol=2e-3)
        line, seconds = [], time.process_time() - start
        for way, policy in (
            ("dynamic", row.policy),
            ("static", row.static_price),
            ("clock", row.clock_prices),
        ):
            if (best := getattr(exact, f"{way}_gain")) > -math.inf and policy is not None:
                own = tq.evaluate(model, policy, tol=1e-6, threads=1)
                if model.promise and own.promise_value > model.promise.limit:
                    broken += 1
                    silent += not any("promise" in caution for caution in row.cautions)
                    line.append(f"broken by {own.promise_value / model.promise.limit - 1:.2%}")
                loss = (best - own.gain) / max(exact.dynamic_revenue, abs(best))
                losses.setdefault((way, bool(model.promise)), []).append(loss)
                line.append(f"{way} {loss:.2%}")
        print(f"{seed}: {', '.join(line)}, {model.promise}, {seconds:.1f} s", flush=True)
    for (way, is_bound), own in sorted(losses.items()):
        under = " under a promise" if is_bound else ""
        print(f"{way}{under}: {len(own)} models lose {np.mean(own):.2%}, at worst {max(own):.2%}")
    print(f"{broken} policies break their promise, {silent} of them with no caution.")
    return not broken and np.mean(np.hstack(list(losses.values()))) <= MOST_MEAN_LOSS


CHECKS = {"exact": (against_exact, 200), "ciw": (against_ciw, 200), "prices": (prices, 40)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", metavar="|".join(CHECKS), default=list(CHECKS))
    parser.add_argument("--count", type=int)
    parser.add_argument("--first", type=int, default=0)
    options = parser.parse_args()
    passed = [
        check(range(options.first, options.first + (options.count or count)))
        for check, count in map(CHECKS.__getitem__, options.checks)
    ]
    raise SystemExit(int(not all(passed)))


if __name__ == "__main__":
    main()
