"""Compute cases on a worker, in the same way on every engine."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

from .._base.errors import ConvergenceError, ModelError
from .._base.resources import resource_quota
from .._base.writing import csv_cells, for_json
from .._model.coverage import silences_inner_calls
from .._model.features import describe_fits, has_phases
from .._model.model import Model, is_charged
from .._model.prices.shortcuts import has_costs
from .._pricing.compare import FIELDS, Comparison, compare, dynamic_policy, run_comparison
from .._pricing.estimation.answers import EstimatedComparison
from .._pricing.exact.engine import SIMULATION, requesting_instruction_set
from .._pricing.exact.evaluate import evaluate
from .._version import __version__
from .chains import Call
from .store import Outcome, make_outcome

# Tiny cases go to a worker in groups that take this long. Sending a group then costs little by
# comparison, and a kill loses little work.
GROUP_SECONDS = 0.1
MAIN_COLUMNS = tuple(
    column
    for name in FIELDS
    for column in (
        [name.replace("bounds", end) for end in ("lower", "upper")] if "bounds" in name else [name]
    )
)
POLICIES = ("dynamic", "static", "simple")
RULES = {
    "cutoff": ("price", "threshold", "gain", "share", "exhaustive"),
    "two_prices": ("price", "threshold", "busy_price", "gain", "share", "exhaustive"),
}
MEASURES = ("throughput", "blocking_probability", "loss_probability", "mean_time")
STATION_MEASURES = ("utilization", "mean_jobs", "station_times", "drop_rates")


class Work(Protocol):
    """Says what to compute for each model. It is a study's `Options`, or a design's trial."""

    @property
    def threads(self) -> int: ...

    @property
    def instruction_set(self) -> str: ...

    def result(self, model: Any) -> dict[str, Any]:
        """Compute the result to store, in JSON's types."""

    def cells(self, result: Mapping[str, Any]) -> list[Any]:
        """Return a result's row in the table."""


class Options(NamedTuple):
    """The options of `compare`, any instruction set that the user has named, and `measures`."""

    thresholds: bool
    tol: float
    method: str
    threads: int
    instruction_set: str
    measures: bool = False
    seed: int = 0
    time_limit: float | None = None

    def result(self, model: Model | Call) -> dict[str, Any]:
        if isinstance(model, Call):
            return model.result(tol=self.tol, method=self.method, threads=self.threads)
        return _simulated(model, self) if self.method == SIMULATION else _result(model, self)

    def cells(self, result: Mapping[str, Any]) -> list[Any]:
        return main_cells(result) if FIELDS[0] in result else []


def run_batch(models: Sequence[Model | Call], options: Work, memory: float) -> list[Outcome]:
    """Compute the models in turn. If the first prove slow, the rest are left for later."""
    outcomes = []
    with (
        resource_quota(memory, options.threads),
        requesting_instruction_set(options.instruction_set),
    ):
        start = now = time.perf_counter()
        for model in models:
            try:
                fields: dict[str, Any] = {"result": options.result(model)}
            except Exception as error:
                fields = {"error": explain(error)}
            before, now = now, time.perf_counter()
            seconds = round(now - before, 6)
            outcome = make_outcome(**fields, seconds=seconds, version=__version__)
            if "result" in fields:  # workers format rows in parallel; one process writes them
                outcome["csv"] = csv_cells(options.cells(fields["result"]))
            outcomes.append(outcome)
            if now - start > 2 * GROUP_SECONDS:
                break
    return outcomes


def main_cells(result: Mapping[str, Any]) -> list[Any]:
    """Return a result's value for each of MAIN_COLUMNS."""
    cells = []
    for name in FIELDS:
        value = result[name]
        cells += value if isinstance(value, list) else [value]
    return cells


def failure(cause: str) -> Outcome:
    return make_outcome(error=cause, seconds=None, version=__version__)


def explain(error: BaseException) -> str:
    ours = isinstance(error, ModelError | ConvergenceError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


@silences_inner_calls
def _result(model: Model, options: Options) -> dict[str, Any]:
    row = run_comparison(
        model,
        options.thresholds,
        options.tol,
        options.method,
        options.threads,
        keep_policy=options.measures or has_costs(model),
    )
    names: tuple[str, ...] = FIELDS
    if is_charged(model):
        names += tuple(f"{policy}_cost" for policy in POLICIES)
    if has_phases(model) or model.schedule:
        names += ("informed_gain",)
    if not row.static_proved:
        names += ("static_proved",)
    result = _fields(row, names)
    if fits := describe_fits(model):
        result["fitted"] = fits
    if options.thresholds:
        result |= {rule: _fields(getattr(row, rule), parts) for rule, parts in RULES.items()}
    if (cells := _split_by_class(result) | _further(row)) or options.measures:
        result["measures"] = cells
    if options.measures:
        policies: dict[str, Any] = {"dynamic": dynamic_policy(row), "static": row.static_price}
        for kind, policy in policies.items():
            run = evaluate(
                row.model, policy, tol=options.tol, method=options.method, threads=options.threads
            )
            result["measures"] |= _measures(kind, run)
    return result


@silences_inner_calls
def _simulated(model: Model, options: Options) -> dict[str, Any]:
    """Return the same by simulation. All cases have one seed, which sharpens their differences."""
    asked = ("thresholds", "tol", "method", "threads", "seed", "time_limit")
    row = compare(model, **{name: getattr(options, name) for name in asked})
    assert isinstance(row, EstimatedComparison)
    costs = [f"{policy}_cost" for policy in POLICIES if is_charged(model)]
    result = _fields(row, (*FIELDS, *costs, "static_proved"))
    if options.thresholds:
        result |= {rule: _fields(getattr(row, rule), parts) for rule, parts in RULES.items()}
    result["measures"] = (
        _split_by_class(result)
        | _further(row)
        | {
            f"{name}_{end}": for_json(value)
            for name, ends in row.intervals.items()
            for end, value in zip(("low", "high"), ends, strict=True)
        }
        | {"cautions": " ".join(row.cautions) or None}
    )
    for kind in POLICIES[:2] if options.measures else ():
        result["measures"] |= _measures(kind, row._runs[kind])
    return result


def _further(row: Comparison) -> dict[str, Any]:
    """Return the columns that a schedule and a promise add."""
    names = ["clock_gain"] if row.model.schedule else []
    return _fields(row, [*names, "promise_value", "promise_cost"] if row.model.promise else names)


def _split_by_class(result: dict[str, Any]) -> dict[str, Any]:
    """Take each class's prices out of a result, and return them by column."""
    cells: dict[str, Any] = {}
    for prefix, part in ("", result), *((f"{rule}_", result.get(rule, {})) for rule in RULES):
        for name, prices in part.items():
            if name.endswith("price") and isinstance(prices, dict):
                cells |= {f"{prefix}{name}.{who}": price for who, price in prices.items()}
                part[name] = None
    return cells


def _measures(kind: str, run: Any) -> dict[str, Any]:
    """Return the measures of the "dynamic" policy or the "static" price, by column."""
    stations = run.model.names or range(1, run.model.stations + 1)
    cells = {f"{kind}_{name}": value for name, value in _fields(run, MEASURES).items()}
    for name in STATION_MEASURES:
        values = zip(stations, getattr(run, name).tolist(), strict=True)
        cells |= {f"{kind}_{name}.{station}": for_json(value) for station, value in values}
    return cells


def _fields(source: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: for_json(getattr(source, name)) for name in names}
