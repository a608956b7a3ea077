"""`report`, and its result."""

from __future__ import annotations

import html
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ..._base import checks
from ..._base.digits import show_figure
from ..._base.errors import ModelError
from ..._base.files import PathLike, file_name
from ..._base.progress import report_stage, showing_stages
from ..._base.writing import atomic_write, check_writable
from ..._data.demand.fit import fitted_demand
from ..._model.coverage import coverage_note, silences_inner_calls, warn_uncovered
from ..._model.features import is_priced
from ..._model.labels import per_time
from ..._model.laws.base import Floats
from ..._model.model import Model, require_model
from ..._model.stations import read_name
from ..._pricing.exact.evaluate import evaluate
from ..._pricing.exact.gains import Options
from ..._pricing.price_list import DEFAULT_ROWS, PriceList, check_list_options
from ..._pricing.sensitivity import Sensitivity, sensitivity
from ..._pricing.simulation.run import simulate
from . import wording
from .choices import allowing, find_choices, middle_range, resampled_gains
from .page import Findings, write_page

TITLE = "Pricing report"
REPORT_TOL = 1e-6  # the page shows four or five digits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report:
    """A page for a manager, with the figures behind its verdict. `report` returns it.

    The ways to price are called "current_price", "one_price", "two_prices", "price_list" and
    "dynamic". A model without prices has none.

    Attributes:
        model: The line, with `current_price` and the multiples of `step` among its prices.
        verdict: The page's opening sentences.
        recommended: The name of the way to price that it recommends, or None.
        price_list: Those prices, or None.
        gains: What each way to price earns, by name.
        gain_ranges: For each, the 90% range that the demand data leaves. It is empty unless the
            model's curve was fitted to data when the model was made.
        cautions: Those of the `Comparison`, which the page shows at its top.
        html: The whole page.
    """

    model: Model
    verdict: str
    recommended: str | None
    price_list: PriceList | None
    gains: dict[str, float]
    gain_ranges: dict[str, tuple[float, float]]
    cautions: tuple[str, ...]
    html: str

    def save(self, path: PathLike) -> None:
        """Write the page to an .html file."""
        check_page_path(path)
        with atomic_write(path) as file:
            file.write(self.html.encode())

    def _repr_html_(self) -> str:
        """In a frame, so that the page's styles and the notebook's do not mix."""
        style = "width: 100%; height: 900px; border: 0"
        page = html.escape(self.html)
        return f'<div><iframe sandbox style="{style}" srcdoc="{page}"></iframe></div>'

    def __repr__(self) -> str:
        return f"Report({self.verdict!r})"


def check_page_path(path: PathLike) -> None:
    if Path(file_name(path)).suffix.lower() not in (".html", ".htm"):
        raise ModelError(f"{file_name(path)}: a report's name must end in .html")
    check_writable(path)


@silences_inner_calls
def report(
    model: Model,
    path: PathLike | None = None,
    *,
    current_price: float | None = None,
    title: str = TITLE,
    step: float | None = None,
    rows: int = DEFAULT_ROWS,
    tol: float = REPORT_TOL,
    method: str = "auto",
    threads: int | None = None,
) -> Report:
    """Make one page that says how to price the line, what that earns, and what was assumed.

    Args:
        model: The line and its prices.
        path: Where to save the page, as .html.
        current_price: The one price that is quoted today, to measure the others against.
        title: The page's title.
        step: Round each price to a multiple of this, as in `price_list`.
        rows: The most rows of the price list.
        tol: The relative tolerance on each gain, as in `solve`.
        method: The method of each solve, as in `solve`.
        threads: The threads, as in `solve`.

    Raises:
        ModelError: An option is not valid, or as for `solve`.
    """
    priced, options = is_priced(require_model(model)), Options(tol, method, threads)
    title, (step, rows) = read_name("title", title), check_list_options(model, step, rows)
    if current_price is not None:
        current_price = checks.non_negative("current_price", current_price)
    if not priced and (current_price, step) != (None, None):
        raise ModelError("the model has no prices, so it takes no current_price or step")
    if path is not None:
        check_page_path(path)
    warn_uncovered(model)
    if current_price is not None:
        warn_uncovered(model, current_price)

    given, model = model, allowing(model, current_price, step) if priced else model

    with showing_stages("making the report"):
        choices = find_choices(model, current_price, step, rows, options) if priced else None
        prices = choices.lists[choices.recommended] if choices else None
        policy = prices.policy if prices else None
        report_stage("finding the loads")
        run = evaluate(model, policy, **options._asdict())
        simulated = simulate(model, policy, seed=0, percentiles=[90])
        report_stage("trying one more place and server")
        slopes = sensitivity(model, **options._asdict())
        additions = _additions(slopes)
        resampled = resampled_gains(choices, options) if choices else {}
        report_stage("trying a wider range of prices")
        cautions = choices.comparison.cautions if choices else ()

    if choices is not None:
        headline = wording.headline(choices)
        verdict = wording.verdict(choices) + wording.on_refusals(run)
    else:
        headline = f"The line takes {show_figure(run.throughput)} jobs {per_time(model)}."
        verdict = "The model has no prices, so there are none to compare."
        verdict = f"{wording.on_bottleneck(slopes)} {verdict}".strip()
    found = Findings(
        model=model,
        title=title,
        headline=headline,
        verdict=verdict,
        cautions=cautions + _beyond_data(model),
        has_more_prices=model.prices != given.prices,
        choices=choices,
        resampled=resampled,
        demand=fitted_demand(model.reservation_price),
        run=run,
        simulated=simulated,
        slopes=slopes,
        additions=additions,
    )
    result = Report(
        model=model,
        verdict=f"{headline} {verdict}",
        recommended=choices.recommended if choices else None,
        price_list=prices,
        gains=choices.gains if choices else {},
        gain_ranges={name: middle_range(gains) for name, gains in resampled.items()},
        cautions=cautions,
        html=write_page(found),
    )
    if path is not None:
        result.save(path)
    return result


def _additions(slopes: Sensitivity) -> dict[str, Floats]:
    """The page says so if a larger line does not fit in memory."""
    found = {}
    for name, key in {"one more place": "buffers", "one more server": "servers"}.items():
        with suppress(ModelError):
            found[name] = getattr(slopes, key)
    return found


def _beyond_data(model: Model) -> tuple[str, ...]:
    message = coverage_note(model)
    return (f"{message[0].upper()}{message[1:]}.",) if message else ()
