"""The commands that measure a line: `evaluate`, `simulate` and `sensitivity`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

import tandemq as tq

from .._base import checks
from .._base.errors import ModelError
from .._model.features import is_priced
from .._model.laws.base import Floats
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.simulation.measures import DEFAULT_PERCENTILES
from .._pricing.simulation.run import DEFAULT_CUSTOMERS
from .._show.measures import EvaluationView, SensitivityView, SimulationView
from .._show.style import check_plot
from .options import (
    Decimal,
    Encoding,
    Ignore,
    Json,
    Method,
    ModelFile,
    Plot,
    PolicyFile,
    Price,
    Sheet,
    Threads,
    Tol,
)

_LAW = "In place of the model's, a constant time or a distribution, as 'gamma(mean=0.2, cv=0.5)'."


def evaluate(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Find the gain and the measures of one price or a saved policy.

    A line without prices needs neither.
    """
    model = tq.load_model(model_file)
    policy = _chosen_policy(model, price, policy_file, decimal, ignore, sheet, encoding)
    result = tq.evaluate(model, policy, tol=tol, method=method, threads=threads)
    EvaluationView(result, policy).show(as_json)


def simulate(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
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
        bool, typer.Option("--keep-means", help="Rescale each distribution to the model's mean.")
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
    model = tq.load_model(model_file)
    services = [_law("--service-times", text) for text in service_times or ()] or [None]
    policy = _chosen_policy(model, price, policy_file, decimal, ignore, sheet, encoding)
    result = tq.simulate(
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
    SimulationView(result, policy, interarrival_times is not None).show(as_json)


def sensitivity(
    model_file: ModelFile,
    price: Price = None,
    policy_file: PolicyFile = None,
    decimal: Decimal = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    encoding: Encoding = None,
    derivatives_only: Annotated[
        bool,
        typer.Option(
            "--derivatives-only", help="Skip one more place and server: two solves a station."
        ),
    ] = False,
    plot: Plot = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Find the bottleneck, and what more speed, a place or a server would earn.

    The prices are the best ones, unless --price or --policy is given.
    """
    model = tq.load_model(model_file)
    if plot is not None:
        check_plot(plot)
    policy = None
    if price is not None or policy_file is not None:
        policy = _chosen_policy(model, price, policy_file, decimal, ignore, sheet, encoding)
    result = tq.sensitivity(model, policy, tol=tol, method=method, threads=threads)
    sizes = not derivatives_only and policy_file is None
    SensitivityView(result, sizes).show(as_json)
    if plot is not None:
        tq.plot_sensitivity(result, plot, sizes=sizes)


def _chosen_policy(
    model: tq.Model,
    price: float | None,
    policy_file: Path | None,
    decimal: str | None,
    ignore: list[str] | None,
    sheet: str | None,
    encoding: str | None,
) -> float | Floats:
    if policy_file is None and price is not None:
        return price
    if policy_file is not None and price is None:
        return tq.load_policy(
            policy_file, model, decimal=decimal, ignore=ignore, sheet=sheet, encoding=encoding
        )
    if policy_file is not None:
        raise ModelError("give either --price or --policy, and not both")
    if is_priced(model):
        raise ModelError("give either --price or --policy, since this model has prices")
    return 1.0


def _law(option: str, text: str | None) -> Any:
    """Read a number, or a distribution such as `gamma(a=2)` or `(mean=1, cv=2)`. Run no code."""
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
        f"{option} must be a constant time or a distribution with each parameter named once, "
        f"such as 'gamma(a=2, scale=0.1)', not {checks.show(text)}"
    )
