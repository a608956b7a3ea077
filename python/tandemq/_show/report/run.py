"""`report`, and its result."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..._base import checks
from ..._base.errors import ModelError, TooLargeError
from ..._base.files import PathLike, file_name
from ..._base.progress import report_stage, showing_stages
from ..._base.writing import atomic_write, check_writable
from ..._data.demand.fit import fitted_demand
from ..._model.classes import slot_count
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.features import is_priced
from ..._model.keys import read_name
from ..._model.model import Model, require_model
from ..._model.prices.plans import as_plan, by_class
from ..._model.room import truncated
from ..._model.states import log10_states
from ..._pricing.check import AgainstOnePrice, checking, measured, needs_check, simulated_note
from ..._pricing.compare import cautions_on_prices
from ..._pricing.doubts import about_model, about_shares
from ..._pricing.estimation.answers import CUT_SHORT, EstimatedList, about_price, about_run
from ..._pricing.estimation.bottleneck import sensitivity as simulated_sensitivity
from ..._pricing.estimation.prices import policy_of_rows
from ..._pricing.estimation.runs import Effort, effort_for, is_simulation
from ..._pricing.exact.compiling import compile_model
from ..._pricing.exact.engine import SIMULATION, Options, check_tol
from ..._pricing.exact.evaluate import evaluate
from ..._pricing.exact.truncation import Budget, cutting_within
from ..._pricing.price_list import DEFAULT_ROWS, PriceList, check_list_options, rows_of
from ..._pricing.sensitivity import sensitivity
from ..._pricing.simulation.run import DEFAULT_CUSTOMERS, Simulation, simulate, volume_of
from ..._pricing.verdict import is_broken, line_takes, on_bottleneck
from . import wording
from .choices import Choices, Run, allowing, find_choices, simulate_choices
from .page import Findings, write_page
from .ranges import middle_range
from .what_if import additions, on_guesses

_EXACT_TOL, _SIMULATED_TOL = 1e-6, 2e-3  # The page shows four or five digits, or else three.
# A report takes about a hundred solves, and more with unlimited room. So it simulates a line of
# more states than these. The second of each pair is for stand-ins, which it simulates in any case.
_MOST_STATES, _MOST_CUT_STATES = (20_000_000, 3_000_000), (2_000_000, 500_000)
_SOLVES_A_SLOT = 30  # Each slot of a schedule adds about this many times the work.
_MOST_IN_ARRAY = 1e9
_EVENTS_A_STATION = 1e7  # in each run of a simulated report
_TIMED_VISITS = 30_000_000
_BUDGET = Budget(states=40_000, tail=2e-2)  # A simulation checks what a rough cut gives.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report:
    """A page for a manager, with the figures behind its verdict. `report` returns it.

    The ways to price are called "current_price", "one_price", "clock_prices", "two_prices",
    "price_list" and "dynamic". A model without prices has none.

    Attributes:
        model: The line, with `current_price` and the multiples of `step` among its prices.
        verdict: The page's opening sentences. They begin with any doubt about the model itself.
        recommended: The name of the way to price that it recommends, or None.
        price_list: Those prices, or None.
        gains: What each way to price earns, by name. If the solver used a stand-in for the line,
            these come from simulating the line as it is.
        gain_ranges: For each, the 90% range that the data leaves. It is empty unless the
            model's curve was fitted to data when the model was made.
        cautions: The reasons to doubt the advice, which the page shows at its top.
        html: The whole page.
        volumes: The jobs that leave done per unit time, under each way to price.
        lead_times: A job's mean time in the line, under each.
        gain_intervals: The 95% confidence interval of each gain, if the gains are simulated.
        method: "simulation" if the line was not solved, and otherwise "exact".
        promise_values: Under a promise, the measure that is promised, for each way to price.
        breaks_promise: The ways to price that break it. None of them is recommended.
        promise_cost: What the best prices would earn without the promise, less what they do earn.
    """

    model: Model
    verdict: str
    recommended: str | None
    price_list: PriceList | None
    gains: dict[str, float]
    gain_ranges: dict[str, tuple[float, float]]
    cautions: tuple[str, ...]
    html: str
    volumes: dict[str, float] = field(default_factory=dict)
    lead_times: dict[str, float] = field(default_factory=dict)
    gain_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    method: str = "exact"
    promise_values: dict[str, float] | None = None
    breaks_promise: tuple[str, ...] = ()
    promise_cost: float = math.nan

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"volumes": {}, "lead_times": {}, "gain_intervals": {}} | state)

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
    current_price: float | Mapping[str, float] | None = None,
    title: str | None = None,
    step: float | None = None,
    rows: int = DEFAULT_ROWS,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
) -> Report:
    """Make one page that says how to price the line, what that earns, and what was assumed.

    Args:
        model: The line and its prices.
        path: Where to save the page, as .html.
        current_price: The one price that is quoted today, to measure the others against. With
            classes it is a dictionary by class.
        title: The page's title. By default it is "Pricing report", or without prices "Capacity
            report".
        step: Round each price to a multiple of this, as in `price_list`.
        rows: The most rows of the price list.
        tol: The relative tolerance on each gain: by default 1e-6, or 2e-3 if it is simulated.
        method: As in `solve`, but "auto" simulates a line that is too large to solve.
        threads: The threads, as in `solve`.
        seed: That of a simulation, as in `solve`.
        time_limit: The seconds for the whole report, if it is simulated.

    Raises:
        ModelError: An option is not valid, or as for `solve`.
    """
    priced = is_priced(require_model(model))
    tol = None if tol is None else check_tol(tol)
    usual = "Pricing report" if priced else "Capacity report"
    title = usual if title is None else read_name("title", title)
    step, rows = check_list_options(model, step, rows)
    if current_price is not None:
        current_price = _todays(model, current_price)
    if not priced and (current_price, step) != (None, None):
        raise ModelError("the model has no prices, so it takes no current_price or step")
    if path is not None:
        check_page_path(path)
    warn_uncovered(model)
    if current_price is not None:
        warn_uncovered(model, current_price)

    allowed = allowing(model, current_price, step) if priced else model
    why = "Simulation was asked for" if is_simulation(method) else ""
    most = _MOST_CUT_STATES[bool(model.stand_ins)] if method == "auto" else math.inf
    with showing_stages("making the report"), cutting_within(_BUDGET._replace(most_states=most)):
        try:
            why = why or (_too_large(allowed) if method == "auto" else "")
            if not why:
                options = Options(tol or _EXACT_TOL, method, threads)
                choices = (
                    find_choices(allowed, current_price, step, rows, options) if priced else None
                )
                found = _findings(model, choices, title, options, why)
        except TooLargeError:
            if method != "auto":
                raise
            why = "The line is beyond the exact solver"
        if why:
            # A tolerance for a solve is beyond the reach of a simulation that nobody asked for.
            rough = tol if is_simulation(method) else max(tol or 0, _SIMULATED_TOL)
            effort = effort_for(SIMULATION, rough or _SIMULATED_TOL, seed, time_limit, threads)
            assert effort is not None
            if tol is None or method == "auto":  # A price near capacity could take for ever.
                effort = effort._replace(most_events=_EVENTS_A_STATION * (model.stations + 1))
            choices = (
                simulate_choices(allowed, current_price, step, rows, effort.part(0.7))
                if priced
                else None
            )
            found = _findings(model, choices, title, effort, why)

    runs = choices.runs if choices else {}
    prices = choices.lists[choices.recommended] if choices else None
    if isinstance(prices, EstimatedList) and method == "auto":  # The caller may expect an array.
        prices = replace(prices, _is_array=log10_states(model) < math.log10(_MOST_IN_ARRAY))
    elif (
        choices and prices and isinstance(own := runs[choices.recommended], Simulation) and not why
    ):
        single, price = runs["one_price"], choices.lists["one_price"].rows[0][1]
        if isinstance(single, Simulation) and price is not None:  # Its file quotes these figures.
            prices = replace(prices, _checked=AgainstOnePrice(own, price, single))
    line = truncated(found.model, is_fixed=False)
    doubts = [f"Take care. {text}" for text in about_model(model)[:1]]
    values = {name: run.promise_value or 0.0 for name, run in runs.items()}
    result = Report(
        model=line,
        verdict=" ".join([*doubts, found.headline, found.verdict, found.promise]).strip(),
        recommended=choices.recommended if choices else None,
        price_list=prices and replace(prices, model=line),
        gains=choices.gains if choices else {},
        gain_ranges={k: middle_range(v) for k, v in (choices.sampled if choices else {}).items()},
        cautions=found.cautions,
        html=write_page(found),
        method=SIMULATION if why else "exact",
        volumes={name: volume_of(run) for name, run in runs.items()},
        lead_times={name: run.mean_time for name, run in runs.items()},
        gain_intervals={
            k: r.intervals["gain"] for k, r in runs.items() if isinstance(r, Simulation)
        },
        promise_values=values if model.promise else None,
        breaks_promise=tuple(name for name, run in runs.items() if is_broken(run)),
        promise_cost=choices.comparison.promise_cost if choices else math.nan,
    )
    if path is not None:
        result.save(path)
    return result


def _todays(model: Model, price: object) -> Any:
    """Return today's checked price, or that of each class in the model's order."""
    if model.classes is None:
        return checks.non_negative("current_price", price)
    try:
        plan = as_plan(model, price, lambda _, own: checks.non_negative("policy", own))
    except ModelError as error:
        raise ModelError(str(error).replace("policy", "current_price")) from None
    if any(len(set(row)) > 1 for row in plan):
        raise ModelError("current_price must have one price for each class, in all slots")
    return by_class(model, [row[0] for row in plan])


def _too_large(model: Model) -> str:
    """Return the reason why a report on this line should not solve it, or ""."""
    if (digits := log10_states(model)) < 12:
        digits = math.log10(compile_model(model).states)
        digits += math.log10(_SOLVES_A_SLOT * slot_count(model)) if model.schedule else 0
    if digits <= math.log10(_MOST_STATES[bool(model.stand_ins)]):
        return ""
    return f"The line has too many states to solve (about 1e{digits:.0f})"


def _findings(
    given: Model, choices: Choices | None, title: str, how: Options | Effort, why: str
) -> Findings:
    """Measure the line under the recommended prices, and put the verdict into words."""
    run: Run
    policy: Any = None
    if choices is not None:
        model, run = choices.comparison.model, choices.runs[choices.recommended]
        how, cautions = how if why else choices.effort or how, choices.cautions
        policy = policy_of_rows(model, rows_of(choices.lists[choices.recommended]))
    elif isinstance(how, Effort):
        model, run, cautions = given, measured(given, None, how.part(0.3)), ()
    else:
        report_stage("finding the loads")
        run = evaluate(given, **how._asdict())
        model, cautions = truncated(run.model, is_fixed=True), ()
        if needs_check(model):
            run = measured(model, None, how := checking(how.threads))
    report_stage("trying one more place and server")
    if isinstance(how, Effort):
        assert isinstance(run, Simulation)
        is_cut_short = bool(choices and how.overruns)
        slopes = simulated_sensitivity(model, policy, how.part(0.8))
        late = (CUT_SHORT,) if is_cut_short else ()
        cautions = (about_run(run, 1) if why else about_model(model)) + late + cautions
    else:
        slopes = sensitivity(model, **how._asdict())
        cautions = about_model(model) + cautions
    cautions += () if why else about_shares(run, 0.003 if isinstance(run, Simulation) else 0)
    bottleneck = on_bottleneck(slopes)
    checked = [simulated_note(run)] if isinstance(run, Simulation) else []
    checked = [f"{why}.", *checked] if why else checked
    if choices is not None:
        report_stage("trying other values for the guesses")
        remarks, warnings = on_guesses(choices, how)
        report_stage("trying a wider range of prices")
        row = choices.comparison
        at_edge = about_price(model, row.static_gain, row.static_price) if why else ()
        cautions += (*warnings, *(at_edge if why else cautions_on_prices(row)))
        headline = wording.headline(choices)
        parts = [wording.verdict(choices), *checked, wording.on_refusals(run), *remarks]
    else:
        headline = line_takes(run)
        parts = [*checked, bottleneck, "The model has no prices, so there are none to compare."]
    return Findings(
        model=model,
        title=title,
        headline=headline,
        verdict=" ".join(filter(None, parts)),
        cautions=tuple(dict.fromkeys(cautions)),
        method=wording.on_method(run, why),
        promise=wording.on_the_promise(choices, run),
        policy=policy,
        has_more_prices=(model.prices, model.classes) != (given.prices, given.classes),
        choices=choices,
        demand=fitted_demand(model.reservation_price),
        run=run,
        simulated=_timed(run, policy),
        slopes=slopes,
        bottleneck=bottleneck,
        additions=additions(slopes),
    )


def _timed(run: Run, policy: Any) -> Simulation:
    """Simulate the line job by job, for the time within which nine in ten leave."""
    customers = min(DEFAULT_CUSTOMERS, _TIMED_VISITS // run.model.stations)
    warmup = run.warmup // run._batch_gains.size if isinstance(run, Simulation) else 0
    warmup = min(max(warmup, customers // 10), 2 * customers)
    return simulate(run.model, policy, customers=customers, warmup=warmup, seed=0, percentiles=[90])
