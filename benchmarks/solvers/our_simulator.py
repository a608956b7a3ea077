"""tandemq's simulator, at one price."""

import tandemq as tq
from benchmarks.instances import PRICE
from benchmarks.solvers import ours

version = ours.version


def solve(instance, customers):
    model = tq.Model(**ours.model_keys(instance))
    run = tq.simulate(model, PRICE, customers=customers, warmup=0, seed=1)
    return {"served": run.throughput * run.time, "throughput": run.throughput}
