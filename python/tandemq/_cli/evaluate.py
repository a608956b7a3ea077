"""`tandemq evaluate`."""

import math
from typing import Any

from .._base.digits import TABLE_DIGITS
from .._data.models import load_model
from .._model.features import is_saturated
from .._model.labels import station_labels
from .._model.model import is_charged
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.exact.evaluate import Evaluation, evaluate, show_measure
from .._pricing.verdict import on_measures
from . import notes
from .options import (
    Decimal,
    Ignore,
    Json,
    Method,
    ModelFile,
    PolicyFile,
    Price,
    Sheet,
    Threads,
    Tol,
    chosen_policy,
    doubts_about,
    pays_one,
)
from .output import attributes, print_columns, print_notes, renamed, report, warn

_MONEY = ("gain", "gain_bounds", "revenue", "cost")
_FLOW = ("throughput", "blocking_probability", "loss_probability")
_BY_STATION = ("mean_jobs", "mean_blocked", "utilization", "drop_rates", "station_times")
_FIELDS = (*_MONEY, *_FLOW, *_BY_STATION, "mean_time")


def run(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Find the gain and the measures of one price or a saved policy.

    A line without prices needs neither.
    """
    model = load_model(model_file)
    policy = chosen_policy(model, price, policy_file, decimal, ignore, sheet)
    result = evaluate(model, policy, tol=tol, method=method, threads=threads)
    warn(doubts_about(model, policy))
    if as_json:
        report(attributes(result, (*_FIELDS, "errors")) | {"stand_ins": model.stand_ins}, as_json)
        return
    counts_jobs = pays_one(model, policy)
    fields = _rows(result, counts_jobs)
    columns = {name: fields.pop(name) for name in _BY_STATION if name in fields}
    report(fields, as_json, model)
    cells = (text.replace("nan", "undefined").split(", ") for text in columns.values())
    header = [name.replace("_", " ").replace("station times", "mean time") for name in columns]
    print()
    print_columns(("station", *header), zip(station_labels(model), *cells, strict=True), model)
    print_notes(
        [notes.no_prices(model) * counts_jobs, *notes.stand_ins(model), on_measures(result)]
    )


def _rows(result: Evaluation, counts_jobs: bool) -> dict[str, Any]:
    """The measures that say something about this line, with the digits that are known.

    If each job pays 1, which `counts_jobs` says, the revenue is called the throughput.
    """
    model = result.model
    hidden = {
        "revenue": counts_jobs or not is_charged(model),
        "cost": not is_charged(model),
        "blocking_probability": is_saturated(model),
        "loss_probability": is_saturated(model),
        "mean_blocked": model.blocking != "after_service",
        "drop_rates": not any(model.abandonment_rates) and model.blocking != "drop",
    }
    rows = attributes(result, (name for name in _FIELDS if not hidden.get(name)))
    as_they_are = {"gain_bounds", *["mean_time"] * math.isnan(result.mean_time)}
    rows |= {name: show_measure(result, name, TABLE_DIGITS) for name in rows.keys() - as_they_are}
    if counts_jobs and not is_charged(model):
        del rows["throughput"]
        return renamed(rows, "gain", "throughput")
    return rows
