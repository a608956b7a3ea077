"""`tandemq evaluate`."""

import math

from .._files.models import load_model
from .._model.model import is_charged
from .._solving.engine import DEFAULT_TOL
from .._solving.evaluate import evaluate, show_measure
from .options import (
    Decimal,
    Ignore,
    Json,
    Method,
    ModelFile,
    PolicyFile,
    Price,
    Threads,
    Tol,
    chosen_policy,
)
from .output import attributes, report


def run(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Find the gain and the measures of one price or a saved policy."""
    model = load_model(model_file)
    policy = chosen_policy(model, price, policy_file, decimal, ignore)
    result = evaluate(model, policy, tol=tol, method=method, threads=threads)
    money = ("revenue", "cost") if as_json or is_charged(model) else ()
    blocked = ("mean_blocked",) if as_json or model.blocking == "after_service" else ()
    drops = ("drop_rates",) if as_json or any(model.abandonment_rates) else ()
    measures = ("throughput", "blocking_probability", "mean_jobs", *blocked, *drops, "mean_time")
    fields = attributes(result, ("gain", "gain_bounds", *money, *measures))
    if as_json:
        fields["errors"] = result.errors
    else:
        undefined = ("mean_time",) if math.isnan(result.mean_time) else ()
        known = {"gain", *money, *measures}.difference(undefined)
        fields |= {name: show_measure(result, name) for name in known}
    report(fields, as_json)
