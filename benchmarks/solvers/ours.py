"""tandemq's solver and analyses, called as a user would call them, model building included."""

import os
import time

import tandemq as tq
from benchmarks.instances import HIGH, LOW, PRICE, PRICES, TOLERANCE, Controlled


def version():
    return tq.__version__


def model_keys(instance):
    rates = {} if "service_times" in instance.extras else {"service_rates": instance.service_rates}
    return {
        "arrival_rate": instance.arrival_rate,
        **rates,
        "buffers": instance.buffers,
        "prices": PRICES,
        "reservation_price": {"distribution": "uniform", "low": LOW, "high": HIGH},
        **instance.extras,
    }


def make_chain(instance):
    from benchmarks import chains  # An earlier release, which `against` times, has no chains.

    return getattr(chains, instance.function)(*instance.arguments)


def bounded(result):
    lower, upper = result.gain_bounds
    return {"gain": result.gain, "lower": lower, "upper": upper}


def solve(instance, task="solve", method="auto", threads=1, instruction_set=None, **choices):
    """`choices` are further options of `tq.solve`."""
    if instruction_set:
        os.environ["TANDEMQ_INSTRUCTION_SET"] = instruction_set
    options = {"tol": TOLERANCE, "method": method, "threads": threads}
    if isinstance(instance, Controlled):
        best = tq.solve(make_chain(instance), **options)
        return {**bounded(best), "method": best.method, "sweeps": best.sweeps}
    model = tq.Model(**model_keys(instance))
    if task == "compare":
        row = tq.compare(model, **options)
        return {"gain": row.dynamic_gain, "static_gain": row.static_gain}
    if task == "evaluate-price":
        return evaluate(model, PRICE, options)
    if task == "evaluate-policy":
        return evaluate(model, tq.solve(model, **options).policy, options)
    best = tq.solve(model, **options, **choices)
    return {**bounded(best), "method": best.method, "instruction_set": best.instruction_set}


def evaluate(model, policy, options):
    start = time.perf_counter()
    run = tq.evaluate(model, policy, **options)
    return {"seconds": time.perf_counter() - start, "revenue": run.revenue, **bounded(run)}
