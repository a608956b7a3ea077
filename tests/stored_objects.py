"""An object of every public class, and a model with every kind of law.

Run as a script, this stores their pickles and their values in a new folder. The folders in
fixtures/pickles were made so, each by the version that it is named for, and are never rewritten.
Those of 0.4.0 and 0.5.0 keep only the classes that were new or changed.
The script has gained laws since 0.1.0, and no longer runs under that release.
"""

import functools
import inspect
import json
import math
import pickle
import sys
import tempfile
import warnings
from collections.abc import Mapping
from contextlib import chdir
from pathlib import Path

import numpy as np
from scipy import stats

import tandemq as tq

PRICES = [1, 2, 2.5, 3, 4]
LINE = {"arrival_rate": 3.6, "service_rates": [8, 8], "buffers": [3, 0], "prices": [1, 2, 3, 4]}
QUOTES = {"data": [1, 1, 1, 2, 2, 3, 3, 4, 4, 4], "accepted": [1, 1, 0, 1, 0, 1, 0, 0, 0, 1]}


def falling(price, mean=3):
    return math.exp(-price / mean)


class Shop:
    """A user's object that holds a model, whose law is a method of that same object."""

    def __init__(self):
        self.variable = stats.Normal(mu=3, sigma=0.5)
        self.model = tq.Model(**LINE, reservation_price=self.accepts)

    def accepts(self, price):
        return self.variable.ccdf(price)


def laws():
    normal = stats.Normal(mu=3, sigma=0.5)
    histogram = stats.rv_histogram(([1, 3], [0, 2, 5]), density=False)
    return {
        "normal": {"distribution": "normal", "mean": 3, "std": 0.5},
        "uniform": {"distribution": "uniform", "low": 1, "high": 5},
        "exponential": {"distribution": "exponential", "rate": 0.3},
        "discrete": {"distribution": "discrete", "values": [3, 1, 2.5], "weights": [1, 2, 4]},
        "piecewise": {"distribution": "piecewise", "prices": [1, 4], "acceptance": [0.9, 0.1]},
        "isotonic": tq.fit_demand(**QUOTES),
        "fitted_lognorm": tq.fit_demand([1, 2, 2, 3, 4], distribution="lognorm"),
        "scipy_name": {"distribution": "gamma", "a": 3, "scale": 0.9},
        "scipy_uniform": {"distribution": "uniform", "loc": 1, "scale": 4},
        "open_truncnorm": {"distribution": "truncnorm", "a": -2, "b": math.inf, "loc": 2},
        "poisson_binom": {"distribution": "poisson_binom", "p": [0.1, 0.6, 0.7, 0.8]},
        "poisson_binom_sf": stats.poisson_binom([0.1, 0.6, 0.7, 0.8], loc=1).sf,
        "frozen": stats.lognorm(0.4, scale=3),
        "frozen_sf": stats.lognorm(0.4, scale=3).sf,
        "lattice": stats.poisson(2, loc=0.5),
        "sample": stats.rv_discrete(values=([1, 2, 3], [0.2, 0.5, 0.3]))(loc=0.5),
        "histogram": histogram,
        "frozen_histogram": histogram(loc=0.25, scale=1.5),
        "variable": normal,
        "variable_ccdf": normal.ccdf,
        "truncated": stats.truncate(normal, lb=2),
        "scaled": 2 * normal - 3,
        "folded": stats.abs(normal),
        "mixture": stats.Mixture([normal, stats.Uniform(a=0, b=2)], weights=[0.7, 0.3]),
        "lattice_variable": stats.Binomial(n=5, p=0.5),
        "kernel_estimate": stats.gaussian_kde([2, 3, 3.5, 5]),
        "lognormal": {"distribution": "lognormal", "s": 0.4, "scale": 3},
        "function": falling,
        "partial": functools.partial(falling, mean=2),
    }


def objects(folder):
    models = {name: tq.Model(**LINE, reservation_price=law) for name, law in laws().items()}
    plain = models["normal"]
    costly = plain.replace(servers=[2, 1], holding_costs=[0.1, 0.2], blocking="after_service")
    interval = plain.replace(prices={"low": 1, "high": 4})
    study = tq.Study(plain, {"arrival_rate": [2, 3], "reservation_price.mean": [2, 3]})
    cached_solution, cached_comparison = tq.solve(costly), tq.compare(costly, thresholds=True)
    values(cached_solution), values(cached_comparison)  # reading a cost caches it
    busy = costly.replace(arrival_rate=20, holding_costs=[1, 3], prices=[2, 2.5, 2.75, 3, 3.25, 4])
    simulating = {"method": "simulation", "tol": 0.005, "seed": 1}
    spot = {"name": "spot", "arrival_rate": 9, "prices": PRICES, "job_cost": 0.5, "delay_cost": 1}
    market = tq.Model(
        service_rates=[8, 8],
        buffers=[2, 0],
        classes=[
            {"name": "contract", "arrival_rate": 1, "prices": [2]},
            spot | {"reservation_price": plain.reservation_price},
        ],
        schedule={"lengths": [1, 2], "demand": [2, 0.5]},
        promise={"mean_time": 0.45},
    )
    try:
        tq.solve(plain, tol=1e-30)
    except tq.ConvergenceError as error:
        unconverged = error
    return {
        **{f"model_{name}": model for name, model in models.items()},
        **{f"law_{name}": models[name].reservation_price for name in ("isotonic", "variable")},
        "model_costly": costly,
        "model_interval": interval,
        "shop": Shop(),
        "price_interval": interval.prices,
        "solution": tq.solve(plain),
        "solution_costly": tq.solve(costly),
        "solution_cached": cached_solution,
        "evaluation": tq.evaluate(costly, 2),
        "comparison": tq.compare(interval),
        "comparison_costly": tq.compare(costly, thresholds=True),
        "comparison_cached": cached_comparison,
        "threshold_policy": tq.compare(costly, thresholds=True).two_prices,
        "static_sweep": tq.static_sweep(costly),
        "buffer_sweep": tq.buffer_sweep(plain, [1, 2, 3]),
        "rate_fit": tq.fit_rate([1, 2, 3, 4], [0.1, 0.04, 0.02, 0]),
        "sensitivity": tq.sensitivity(costly),
        "design": (design := tq.design(costly, total_buffers=2, pricing="static")),
        "candidate": design.runners_up[0],
        "design_sweep": tq.design_sweep(plain, total_buffers=[1, 2]),
        "guarantee": tq.theorem(plain),
        "no_guarantee": tq.theorem(costly),
        "simulation": tq.simulate(costly, 2, customers=1000, seed=1),
        "coupled_paths": tq.coupled_paths(plain, arrivals=5, seed=1),
        "demand_quotes": tq.fit_demand(**QUOTES),
        "demand_prices": tq.fit_demand([1, 2, 2, 3, 4], distribution="weibull_min"),
        "price_list": tq.price_list(costly, step=0.5),
        "report": tq.report(models["isotonic"].replace(time_unit="day", currency="EUR")),
        "log_fit": tq.fit_log(Path(__file__).parent / "inputs" / "data" / "visits.csv"),
        "model_unlimited": (roomy := costly.replace(buffers=["unlimited", 1], arrival_rate=2)),
        "solution_unlimited": tq.solve(roomy, tol=1e-6),
        "simulated_solution": (best := tq.solve(busy, **simulating)),
        "price_rule": best.policy,
        "simulated_evaluation": tq.evaluate(busy, 2, **simulating),
        "simulated_comparison": tq.compare(busy, thresholds=True, **simulating),
        "simulated_sweep": tq.static_sweep(busy, **simulating),
        "simulated_list": tq.price_list(busy, **simulating),
        "simulated_sensitivity": tq.sensitivity(busy, 3, **simulating),
        "simulated_design": tq.design(busy, total_buffers=2, pricing="static", **simulating),
        "chain": (chain := plain.chain()),
        "chain_solution": (chosen := tq.solve(chain)),
        "chain_evaluation": tq.evaluate(chain, chosen.policy),
        "discounted_values": tq.solve(plain, discount_rate=0.1),
        "model_market": market,
        "solution_market": (timed := tq.solve(market, tol=1e-6)),
        "evaluation_market": tq.evaluate(market, timed.policy),
        "comparison_market": tq.compare(market, tol=1e-6),
        "list_market": tq.price_list(market, tol=1e-6),
        "study": study,
        "study_results": tq.sweep(study, folder, workers=1, progress=False),
        "model_error": tq.ModelError("buffers must not be empty"),
        "convergence_error": unconverged,
        "extrapolation_warning": tq.ExtrapolationWarning("the price 5 lies outside"),
        "names": [getattr(tq, name) for name in tq.__all__ if name not in ("__version__", "chain")],
    }


def values(thing):
    """All that a user can read from an object, in JSON's types."""
    if isinstance(thing, np.ndarray | np.generic):
        return thing.tolist()
    if isinstance(thing, bool | int | float | str | None):
        return thing
    if isinstance(thing, list | tuple):
        return [values(item) for item in thing]
    if isinstance(thing, Mapping):
        return {str(key): values(item) for key, item in thing.items()}
    if isinstance(thing, Path):
        return str(thing)
    if inspect.isclass(thing) or inspect.isfunction(thing):
        return thing.__name__ if thing is getattr(tq, thing.__name__) else "not the public one"
    if isinstance(thing, Shop):
        return values(thing.model)
    if hasattr(thing, "breakpoints"):  # a model's reservation_price
        source = thing.source()
        return {"at": values(thing(PRICES)), "table": source if isinstance(source, dict) else None}
    found = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    found = {name: value for name, value in found.items() if not inspect.isroutine(value)}
    if isinstance(thing, tq.Demand):
        found |= {"at": thing(PRICES), "table": thing.to_dict()}
    return {"class": type(thing).__name__, **values(found)}


def store(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        with chdir(scratch):
            things = objects("results")
        for name, thing in things.items():
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
        lines = [f'"{name}": {json.dumps(values(thing))}' for name, thing in things.items()]
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    import stored_objects  # so that the pickles name this module, and not __main__

    stored_objects.store(Path(sys.argv[1]))
