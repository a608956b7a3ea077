"""`tandemq simulate`."""

import math
import re
import sys
from typing import Annotated, Any

import numpy as np
import typer

from .._base import checks
from .._base.errors import ModelError
from .._data.models import load_model
from .._model.features import is_saturated
from .._model.labels import station_labels, time_units, unit_of, with_unit
from .._model.model import is_charged
from .._pricing.simulation.measures import DEFAULT_PERCENTILES
from .._pricing.simulation.run import DEFAULT_CUSTOMERS, Simulation, simulate
from .._pricing.verdict import on_measures
from .options import (
    Decimal,
    Ignore,
    Json,
    ModelFile,
    PolicyFile,
    Price,
    Sheet,
    chosen_policy,
    doubts_about,
    pays_one,
)
from .output import attributes, print_notes, report, warn

_RUN = ("confidence", "customers", "warmup", "time", "seed")
_LAW = "In place of the model's, a law such as 'gamma(mean=0.2, cv=0.5)', or a constant time."


def run(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    customers: Annotated[
        float, typer.Option(metavar="COUNT", help="Potential customers to count.")
    ] = DEFAULT_CUSTOMERS,
    warmup: Annotated[
        float | None,
        typer.Option(metavar="COUNT", help="Customers to let pass first.", show_default="a tenth"),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Repeats a run.", show_default="fresh")] = None,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    service_times: Annotated[
        list[str] | None,
        typer.Option(metavar="LAW", help=f"{_LAW} Give it once, or once for each station."),
    ] = None,
    interarrival_times: Annotated[str | None, typer.Option(metavar="LAW", help=_LAW)] = None,
    keep_means: Annotated[
        bool, typer.Option("--keep-means", help="Rescale each law to the model's mean.")
    ] = False,
    percentile: Annotated[
        list[float] | None,
        typer.Option(
            help="A percentile of the time in the line. Repeat it for more.",
            show_default=", ".join(map(str, DEFAULT_PERCENTILES)),
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Estimate the measures of one price or a saved policy, with confidence intervals."""
    model = load_model(model_file)
    services = [_law("--service-times", text) for text in service_times or ()] or [None]
    policy = chosen_policy(model, price, policy_file, decimal, ignore, sheet)
    result = simulate(
        model,
        policy,
        # The options are floats so that 1e8 can be typed.
        customers=checks.count("customers", customers),
        warmup=None if warmup is None else checks.count("warmup", warmup),
        seed=seed,
        confidence=confidence,
        service_times=services if services[1:] else services[0],
        interarrival_times=_law("--interarrival-times", interarrival_times),
        keep_means=keep_means,
        percentiles=percentile or DEFAULT_PERCENTILES,
    )
    warn(doubts_about(model, policy))
    if as_json:
        names = (*result.intervals, "intervals", "unreliable", *_RUN)
        report(attributes(result, (*names, "time_percentiles", "percentile_intervals")), True)
        return
    poisson = not (interarrival_times or model.interarrival_times or model.arrival_regimes)
    counts_jobs = pays_one(model, policy)
    hidden = {
        "gain": counts_jobs and not is_charged(model),
        "revenue": counts_jobs or not is_charged(model),
        "cost": not is_charged(model),
        "blocking_probability": is_saturated(model),
        "loss_probability": poisson,
        "mean_blocked": model.blocking != "after_service",
        "drop_rates": not any(model.abandonment_rates) and model.blocking != "drop",
    }
    shown = [name for name in result.intervals if not hidden.get(name)]
    fields = {with_unit(name, unit_of(model, name)): _estimate(result, name) for name in shown}
    for level, time in result.time_percentiles.items():
        label = with_unit(f"{level}% leave within", time_units(model))
        fields[label] = _with_interval(time, *result.percentile_intervals[level])
    report(fields | attributes(result, _RUN) | {"seed": str(result.seed)}, False)
    print_notes([on_measures(result)])
    if doubtful := [name.replace("_", " ") for name in shown if name in result.unreliable]:
        print(
            f"warning: the run is too short to trust the intervals of: {', '.join(doubtful)}. "
            "Their events are rare, or the line changes slowly. Raise --customers.",
            file=sys.stderr,
        )


def _estimate(result: Simulation, name: str) -> str:
    """A line a station."""
    rows = np.column_stack([getattr(result, name), *result.intervals[name]])
    lines = [_with_interval(*row) for row in rows]
    if np.ndim(getattr(result, name)) and (result.model.names or lines[1:]):
        longest, names = max(map(len, lines)), station_labels(result.model)
        lines = [f"{line.ljust(longest)}  {at}" for line, at in zip(lines, names, strict=True)]
    return "\n".join(lines)


def _with_interval(value: float, low: float, high: float) -> str:
    """With the digits that the interval warrants."""
    if math.isnan(value):
        return "undefined"
    if high == math.inf:
        return f"{value:.2g}  (too few customers for an interval)"
    width = (high - low) / max(abs(low), abs(high)) if high > low else 1e-4
    digits = min(2 + math.ceil(-math.log10(width)), 12)
    return "{}  ({} to {})".format(
        *(f"{float(f'{x:.{digits}g}'):.12g}" for x in (value, low, high))
    )


def _law(option: str, text: str | None) -> Any:
    """A number, or the table for text such as `gamma(a=2)` or `(mean=1, cv=2)`. Nothing is run."""
    if text is None:
        return None
    try:
        call = re.fullmatch(r"([A-Za-z]\w*)?\s*(?:\((.*)\))?", text.strip())
        if call is None or not call[0]:
            return float(text)
        pairs = [part.split("=") for part in (call[2] or "").split(",") if part.strip()]
        named = {"distribution": call[1]} if call[1] else {}
        table = named | {name.strip(): float(value) for name, value in pairs}
        if len(table) == len(named) + len(pairs):  # no parameter was given twice
            return table
    except ValueError:
        pass
    raise ModelError(
        f"{option} must be a constant time or a law with each parameter named once, "
        f"such as 'gamma(a=2, scale=0.1)', not {checks.show(text)}"
    )
