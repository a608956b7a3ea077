"""Measures how far a fitted distribution moves a line's gain, which docs/times.md summarises.

Run as `make fit-errors`, or `python -m benchmarks.fit_errors --customers 1000000`. It fails if a
lognormal, gamma or Weibull law misses the target.
"""

import argparse
import sys

import numpy as np

import tandemq as tq

MEAN = 0.125
FAMILIES = ("lognormal", "gamma", "weibull")
TARGET = 0.02


def line(law):
    return tq.Model(
        arrival_rate=12,
        service_times=[law] * 3,
        buffers=[6, 3, 3],
        blocking="after_service",
        prices=list(range(550, 1200, 100)),
        reservation_price={"distribution": "uniform", "low": 500, "high": 1200},
    )


def laws():
    """Each law with its name in the table."""
    for name in FAMILIES:
        for cv in (0.4, 0.6, 0.8, 1.2, 1.5, 2):
            yield name, {"distribution": name, "mean": MEAN, "cv": cv}
    yield "uniform from 0", {"distribution": "uniform", "low": 0, "high": 2 * MEAN}
    yield "Pareto, shape 1.8", {"distribution": "pareto", "b": 1.8, "scale": MEAN * 0.8 / 1.8}
    observed = {
        "200 lognormal times": np.random.default_rng(1).lognormal(size=200),
        "one time in ten is ten times as long": np.array([1] * 9 + [10]),
        "one time in three is 0, the others equal": np.array([0, 1, 1]),
    }
    for name, times in observed.items():
        yield name, {"data": times * MEAN / times.mean()}
    constant = {"distribution": "constant", "value": MEAN}
    yield "constant", constant
    for phases in (2, 4, 12, 20):
        yield f"constant, `phases = {phases}`", constant | {"phases": phases}


def measure(law, customers):
    """The cells of a law's row, the error of its gain, and the simulation's own error."""
    model = line(law)
    best = tq.solve(model, tol=1e-6, threads=1)
    true = tq.simulate(model, best.policy, customers=customers, seed=1)
    cv = model.service_times[0].cv
    error = best.gain / true.gain - 1
    cells = [
        f"{cv:.2g}" if np.isfinite(cv) else "infinite",
        str(len(model.stand_ins["service_times[0]"]["rates"])),
        f"{error:+.2%}",
        f"{tq.evaluate(model, best.policy, threads=1).mean_time / true.mean_time - 1:+.2%}",
    ]
    two_moments = {"mean": MEAN, "cv": cv} if 0 < cv < np.inf else None
    for simpler in (two_moments, {"distribution": "exponential", "mean": MEAN}):
        gain = simpler and tq.evaluate(line(simpler), best.policy, threads=1).gain
        cells.append(f"{gain / true.gain - 1:+.1%}" if simpler else "")
    return cells, error, true.intervals["gain"][1] / true.gain - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--customers", type=int, default=50_000_000)
    customers = parser.parse_args().customers
    print("| law | cv | phases | gain | mean time | gain by mean and cv | gain if exponential |")
    print("| --- " * 7 + "|")
    worst = 0.0
    noises = []
    for name, law in laws():
        cells, error, noise = measure(law, customers)
        print("|", " | ".join([name, *cells]), "|", flush=True)
        noises.append((noise, name))
        if name in FAMILIES:
            worst = max(worst, abs(error))
    print(f"\nThe worst error in the gain of the three families is {worst:.2%}.")
    widest = ", ".join(f"{noise:.2%} ({name})" for noise, name in sorted(noises)[:-4:-1])
    print(f"The widest 95% intervals of a simulated gain reach, to each side, {widest}.")
    return worst > TARGET


if __name__ == "__main__":
    sys.exit(main())
