"""A study of small cases, by `sweep` or by a bare loop over `compare`. Both build the models."""

import math
import tempfile
import time

import tandemq as tq
from benchmarks.solvers import ours

version = ours.version

FIRST_BUFFERS = list(range(2, 22))


def solve(instance, cases, workers=None):
    count = cases // len(FIRST_BUFFERS)
    rates = [instance.arrival_rate * (1 + step / count) for step in range(count)]
    buffers = [[first, *instance.buffers[1:]] for first in FIRST_BUFFERS]
    base = tq.Model(**ours.model_keys(instance))
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        if workers is None:
            models = (base.replace(arrival_rate=r, buffers=b) for r in rates for b in buffers)
            gains = [tq.compare(model, threads=1).dynamic_gain for model in models]
        else:
            study = tq.Study(base, {"arrival_rate": rates, "buffers": buffers})
            done = tq.sweep(study, folder, workers=workers, progress=False)
            gains = done.columns["dynamic_gain"]
        seconds = time.perf_counter() - start
    return {"seconds": seconds, "cases": len(gains), "total_gain": math.fsum(gains)}
