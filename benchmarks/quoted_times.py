"""How far the quoted time is from the time that a job would take if nobody came after it.

A plain simulation runs each line. Whenever a job enters, a copy of the line is run on without
arrivals until that job leaves. Run as `make quoted-times`, or `python -m benchmarks.quoted_times`.
"""

import argparse
import math
import random

import numpy as np

import tandemq as tq
from tandemq._model.features import routes
from tandemq._model.states import locate
from tandemq._pricing.exact.quotes import quoted_times


def line(servers, buffers, cv=1.0, load=0.85, **keys):
    """Each station can serve one job per unit time. A finished job waits on its server."""
    times = [{"distribution": "gamma", "a": cv**-2, "scale": c * cv**2} for c in servers]
    services = {"service_times": times} if cv != 1 else {"service_rates": [1 / c for c in servers]}
    keys |= {"servers": servers, "buffers": buffers, "blocking": "after_service"}
    return tq.Model(arrival_rate=load, **services, **keys)


LOOP = {"routing": [[0, 1, 0], [0, 0, 1], [0.2, 0, 0]]}
FORK = {"routing": [[0, 0.5, 0.5], [0, 0, 0], [0, 0, 0]]}
LINES = {
    "three stations": line([1] * 3, [8] * 3),
    "with short buffers": line([1] * 3, [8, 1, 1], load=0.7),
    "with 2, 4 and 3 servers": line([2, 4, 3], [8] * 3),
    "with a cv of 0.5": line([1] * 3, [8] * 3, cv=0.5),
    "with a cv of 0.1": line([1] * 3, [8] * 3, cv=0.1),
    "with a cv of 2": line([1] * 3, [8] * 3, cv=2),
    "with both servers and a cv of 0.5": line([2, 4, 3], [8] * 3, cv=0.5),
    "with a fifth of the jobs sent back": line([1] * 3, ["unlimited"] * 3, load=0.55, **LOOP),
    "with a fork": line([1] * 3, [8, "unlimited", "unlimited"], **FORK),
    "twenty stations": line([1] * 20, [3] * 20, load=0.6),
}


class Run:
    """Each station has a queue of jobs, and a list of [when its service ends, job, destination]."""

    def __init__(self, model, rng):
        self.model, self.rng, self.now = model, rng, 0.0
        self.rooms = [
            math.inf if places == "unlimited" else places + count
            for places, count in zip(model.buffers, model.servers, strict=True)
        ]
        self.ways = [[*row, max(1 - sum(row), 0)] for row in routes(model)]
        self.cvs = [law.cv for law in model.service_times or ()] or [1] * model.stations
        self.queues = [[] for _ in model.servers]
        self.served = [[] for _ in model.servers]

    def copy(self):
        other = object.__new__(Run)
        vars(other).update(vars(self), queues=list(map(list, self.queues)))
        other.served = [list(map(list, station)) for station in self.served]
        return other

    def jobs(self, j):
        return len(self.queues[j]) + len(self.served[j])

    def join(self, j, job):
        self.queues[j].append(job)
        self.start(j)

    def start(self, j):
        while self.queues[j] and len(self.served[j]) < self.model.servers[j]:
            spread = self.cvs[j] ** 2
            time = self.rng.gammavariate(1 / spread, spread / self.model.service_rates[j])
            (to,) = self.rng.choices(range(len(self.ways[j])), self.ways[j])
            self.served[j].append([self.now + time, self.queues[j].pop(0), to])

    def run(self, until=math.inf, watched=None):
        """Go on until this time, or until the watched job leaves."""
        while True:
            ready = [
                (end, j, job, to)
                for j, station in enumerate(self.served)
                for end, job, to in station
                if to == len(self.served) or end > self.now or self.jobs(to) < self.rooms[to]
            ]
            if not ready or min(ready)[0] > until:
                self.now = until
                return
            end, j, job, to = min(ready)
            self.now = max(self.now, end)
            if to < len(self.served) and self.jobs(to) >= self.rooms[to]:
                continue
            self.served[j].remove([end, job, to])
            self.start(j)
            if to < len(self.served):
                self.join(to, job)
            elif job == watched:
                return


def sample(model, count, rng):
    """Return rows of the true time, that of the formula, and that of the table if there is one."""
    quotes, run, rows = quoted_times(model, 4e6), Run(model, rng), []
    while len(rows) < count:
        run.run(run.now + rng.expovariate(model.arrival_rate))
        if run.jobs(0) == run.rooms[0]:
            continue
        jobs, table = [run.jobs(j) for j in range(model.stations)], math.nan
        if quotes.table is not None:
            blocked = [sum(end <= run.now for end, *_ in station) for station in run.served]
            table = quotes.table[locate(quotes.model, jobs, blocked)]
        run.join(0, len(rows))
        (alone := run.copy()).run(watched=len(rows))
        rows.append((alone.now - run.now, float(quotes.formula(jobs)), table))
    return np.array(rows)


def errors(true, quoted):
    """Describe the mean error, and that in the shortest and the longest fifth of the quotes."""
    fifths = np.array_split(np.argsort(quoted, kind="stable"), 5)
    whole, short, long = (quoted[at].sum() / true[at].sum() - 1 for at in (..., *fifths[::4]))
    return "" if np.isnan(whole) else f"{whole:+.0%} ({short:+.0%}, {long:+.0%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=20_000, help="for each line")
    options = parser.parse_args()
    print("| line | table | formula |\n| --- | --- | --- |")
    for name, model in LINES.items():
        count = options.jobs // (1 + model.stations // 5)
        true, formula, table = sample(model, count, random.Random(1)).T
        print(f"| {name} | {errors(true, table)} | {errors(true, formula)} |", flush=True)


if __name__ == "__main__":
    main()
