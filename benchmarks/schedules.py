"""Times `solve` under a schedule of 21 slots on cube-30, in solves of cube-100 on one thread.

Run as `make schedules`, or `python -m benchmarks.schedules`. It fails if a target is missed.
"""

import sys
import time

import tandemq as tq
from benchmarks import instances as lines

TOL, TARGET = 1e-6, 60
SERVICE_TIME = 1 / 8
WEEKDAYS, WEEKEND = [1.6, 1, 0.4], [0.8, 0.5, 0.2]
RUSH = {"demand": WEEKDAYS * 5 + WEEKEND * 2}
# Each has a period in mean service times, each slot's share of a day, and its further keys.
SCHEDULES = {
    "rush hours": (400, [1, 1, 1], RUSH, {}),
    "sharp peaks": (400, [3, 7, 14], {"demand": [3, 1, 0.3] * 7}, {"holding_costs": [5] * 3}),
    "night shift": (400, [1, 1, 1], RUSH | {"servers": [[1, 1, 1], [1, 1, 1], [1, 0, 1]] * 7}, {}),
    "short period": (4, [1, 1, 1], RUSH, {}),
}


def model_of(instance, **keys):
    return tq.Model(
        arrival_rate=instance.arrival_rate,
        service_rates=instance.service_rates,
        buffers=instance.buffers,
        prices=lines.PRICES,
        reservation_price={"distribution": "uniform", "low": lines.LOW, "high": lines.HIGH},
        **keys,
    )


def timed(model, tol):
    start = time.process_time()
    best = tq.solve(model, tol=tol, threads=1)
    return time.process_time() - start, best


def unit():
    return min(timed(model_of(lines.CUBE_100), lines.TOLERANCE)[0] for _ in range(5))


def main():
    print(
        f"{'schedule':12} {'CPU time':>8} {'ratio':>6} {'passes':>8} {'gain':>10} {'informed':>10}"
    )
    ratios = []
    for name, (period, day, schedule, keys) in SCHEDULES.items():
        lengths = [period * SERVICE_TIME / 7 * part / sum(day) for part in day] * 7
        model = model_of(lines.cube(30), schedule=schedule | {"lengths": lengths}, **keys)
        seconds, best = min((timed(model, TOL) for _ in range(2)), key=lambda run: run[0])
        assert best.gain_bounds[1] - best.informed_gain <= TOL * best.informed_gain
        ratios.append(seconds / unit())
        print(
            f"{name:12} {seconds:7.2f}s {ratios[-1]:6.1f} {best.sweeps:8,} {best.gain:10.3f} "
            f"{best.informed_gain:10.3f}",
            flush=True,
        )
    if max(ratios) > TARGET:
        sys.exit(f"the target is at most {TARGET}")


if __name__ == "__main__":
    main()
