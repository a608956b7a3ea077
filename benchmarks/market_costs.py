"""What classes, delay costs and a promise cost, in solves of cube-100 on one thread.

Each figure is the least CPU time of several runs, taken in turns. Run as `make market-costs`, or
`python -m benchmarks.market_costs`. It fails if a target is missed.
"""

import argparse
import time

import tandemq as tq
from benchmarks.instances import CUBE_100, HIGH, LOW, PRICES

LINE = {"service_rates": CUBE_100.service_rates, "buffers": CUBE_100.buffers}
UNIFORM = {"distribution": "uniform", "low": LOW, "high": HIGH}
NORMAL = {"distribution": "normal", "mean": 800, "std": 150}
CUBE = tq.Model(
    **LINE, arrival_rate=CUBE_100.arrival_rate, prices=PRICES, reservation_price=UNIFORM
)
# The cube's own prices cannot bring its mean time under 9.8.
DEARER = CUBE.replace(prices=list(range(400, 1101, 100)))


def three_classes(spot_delay=0, trade_delay=0):
    spot = {"reservation_price": UNIFORM, "delay_cost": spot_delay, "job_cost": 50}
    trade = {"reservation_price": NORMAL, "delay_cost": trade_delay}
    classes = [
        {"name": "contract", "arrival_rate": 2, "prices": [500]},
        {"name": "spot", "arrival_rate": 6, "prices": PRICES, **spot},
        {"name": "trade", "arrival_rate": 4, "prices": PRICES, **trade},
    ]
    return tq.Model(**LINE, classes=classes)


# Each case has its model and the most solves that it may cost.
CASES = {
    "cube-100": (CUBE, 1),
    "three classes": (three_classes(), 1.5),
    "with delay costs of 80 and 40": (three_classes(80, 40), 4),
    "with delay costs of 5, at which some enter in every state": (three_classes(5, 5), 4),
    "a mean time of 12": (CUBE.replace(promise={"mean_time": 12}), 15),
    "a mean time of 10, near the least possible": (CUBE.replace(promise={"mean_time": 10}), 15),
    "a mean time of 5, with prices up to 1,100": (DEARER.replace(promise={"mean_time": 5}), 15),
    "a mean time of 2, with those prices": (DEARER.replace(promise={"mean_time": 2}), 15),
}


def seconds_for(model):
    start = time.process_time()
    best = tq.solve(model, threads=1)
    seconds = time.process_time() - start
    lower, upper = best.gain_bounds
    assert upper - lower <= (1e-4 if model.promise else 1e-9) * best.gain
    if model.promise:
        assert best.promise_cost > 0
        assert best.promise_value <= model.promise.limit
    return seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = [
        [seconds_for(model) for model, _ in CASES.values()] for _ in range(parser.parse_args().runs)
    ]
    least = list(map(min, zip(*runs, strict=True)))
    print("| case | CPU seconds | solves | target |\n| --- | --- | --- | --- |")
    missed = False
    for (name, (_, most)), seconds in zip(CASES.items(), least, strict=True):
        missed |= seconds > most * least[0]
        print(f"| {name} | {seconds:.3f} | {seconds / least[0]:.2f} | {most} |")
    raise SystemExit(int(missed))


if __name__ == "__main__":
    main()
