"""The commands that measure a line: `evaluate`, `simulate` and `sensitivity`."""

import re
from typing import Annotated, Any

import typer

import tandemq as tq

from .._base import checks
from .._base.errors import ModelError
from .._pricing.simulation.measures import DEFAULT_PERCENTILES
from .._pricing.simulation.run import DEFAULT_CUSTOMERS
from .._show.chains import DiscountedView
from .._show.lookup import view_of
from .._show.measures import SimulationView
from .options import Answering, DiscountRate, Json, ModelFile, Plot, Prices, Seed

_TIME = "In place of the model's, a constant time or a distribution, as 'gamma(mean=0.2, cv=0.5)'."


def evaluate(
    model_file: ModelFile,
    prices: Prices,
    discount_rate: DiscountRate = None,
    as_json: Json = False,
    *,
    solving: Answering,
) -> None:
    """Find the gain and the measures of one price or a saved policy.

    A line without prices needs neither.
    """
    model = tq.load_model(model_file)
    policy = prices.read(model)
    if discount_rate is not None:
        values = tq.evaluate(model, policy, discount_rate=discount_rate, **solving._asdict())
        DiscountedView(values).show(as_json)
        return
    result = tq.evaluate(model, policy, **solving._asdict())
    view_of(result, policy).show(as_json)


def simulate(
    model_file: ModelFile,
    prices: Prices,
    customers: Annotated[
        float, typer.Option(metavar="COUNT", help="Potential customers to count.")
    ] = DEFAULT_CUSTOMERS,
    warmup: Annotated[
        float | None,
        typer.Option(metavar="COUNT", help="Customers to let pass first.", show_default="a tenth"),
    ] = None,
    seed: Seed = None,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    service_times: Annotated[
        list[str] | None,
        typer.Option(metavar="TIME", help=f"{_TIME} Give it once, or once for each station."),
    ] = None,
    interarrival_times: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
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
    services = [_time("--service-times", text) for text in service_times or ()] or [None]
    policy = prices.read(model)
    result = tq.simulate(
        model,
        policy,
        # The options are floats so that 1e8 can be typed.
        customers=checks.count("customers", customers),
        warmup=None if warmup is None else checks.count("warmup", warmup),
        seed=seed,
        confidence=confidence,
        service_times=services if services[1:] else services[0],
        interarrival_times=_time("--interarrival-times", interarrival_times),
        keep_means=keep_means,
        percentiles=percentile or DEFAULT_PERCENTILES,
    )
    SimulationView(result, policy, interarrival_times is not None).show(as_json)


def sensitivity(
    model_file: ModelFile,
    prices: Prices,
    derivatives_only: Annotated[
        bool,
        typer.Option(
            "--derivatives-only", help="Skip one more place and server: two solves a station."
        ),
    ] = False,
    plot: Plot = None,
    as_json: Json = False,
    *,
    solving: Answering,
) -> None:
    """Find the bottleneck, and what more speed, a place or a server would earn.

    The prices are the best ones, unless --price or --policy is given.
    """
    model = tq.load_model(model_file)
    policy = None if prices.price is None and prices.policy is None else prices.read(model)
    result = tq.sensitivity(model, policy, **solving._asdict())
    sizes = not derivatives_only and prices.policy is None
    view_of(result, sizes).show(as_json)
    if plot is not None:
        tq.plot_sensitivity(result, plot, sizes=sizes)


def _time(option: str, text: str | None) -> Any:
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
