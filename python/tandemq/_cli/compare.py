"""`tandemq compare`."""

import math
from decimal import ROUND_CEILING, Context
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from .._base.digits import TABLE_DIGITS, show_between, show_estimate
from .._base.errors import ModelError
from .._base.writing import check_writable
from .._data.models import load_model
from .._data.policies import check_format
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import has_phases, is_priced, is_saturated
from .._model.labels import gain_label
from .._model.prices.shortcuts import has_costs
from .._pricing.compare import (
    FIELDS,
    PROOF_FIELDS,
    Comparison,
    accounts_of,
    gap_in,
    own_bounds,
    run_comparison,
    unrefined_note,
)
from .._pricing.exact.engine import DEFAULT_TOL
from .._pricing.gaps import show_gap_in_percent
from .._pricing.thresholds import ThresholdPolicy
from .._pricing.verdict import on_comparison
from .._show.gains import draw_comparison
from .._show.style import check_plot
from . import notes
from .options import Json, Method, ModelFile, Plot, Threads, Thresholds, Tol
from .output import attributes, print_columns, print_notes, report, warn

_KINDS = ("dynamic", "static", "simple")
_MONEY = ("revenue", "cost")
_RULES = {"cutoff": "cut-off", "two_prices": "two prices"}
_RULE_FIELDS = ("price", "threshold", "busy_price", "gain", "share", *_MONEY, "exhaustive")


@silences_inner_calls
def run(
    model_file: ModelFile,
    thresholds: Thresholds = False,
    out_cutoff: Annotated[
        Path | None, typer.Option(help="Save the price with a cut-off, as .npz, .csv or .xlsx.")
    ] = None,
    out_two_prices: Annotated[
        Path | None, typer.Option(help="Save the two prices, as .npz, .csv or .xlsx.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Threads = None,
) -> None:
    """Set dynamic pricing beside the best single price and the simple price."""
    model = load_model(model_file)
    outs = {
        name: out for name, out in zip(_RULES, (out_cutoff, out_two_prices), strict=True) if out
    }
    for out in outs.values():
        check_format(out, model)
        check_writable(out)
    if len({out.resolve() for out in outs.values()}) < len(outs):
        raise ModelError("--out-cutoff and --out-two-prices must name different files")
    if plot is not None:
        check_plot(plot)
    thresholds = thresholds or bool(outs)
    warn_uncovered(model)
    keep_policy = has_costs(model) or plot is not None
    row = run_comparison(model, thresholds, tol, method, threads, keep_policy=keep_policy)
    rules = attributes(row, _RULES) if thresholds else {}
    try:
        for name, out in outs.items():
            rules[name].save(out)
    finally:  # a rule that cannot be saved must not cost the user the comparison as well
        _report(row, rules, as_json)
    warn(row.cautions)
    if plot is not None:
        draw_comparison(row, plot)


def _report(row: Comparison, rules: dict[str, ThresholdPolicy], as_json: bool) -> None:
    model = row.model
    if as_json:
        money = [f"{kind}_{part}" for kind in _KINDS for part in _MONEY]
        fields = attributes(row, (*FIELDS, *PROOF_FIELDS, *money, "informed_gain"))
        found = {name: attributes(rule, _RULE_FIELDS) for name, rule in rules.items()}
        report(fields | {"stand_ins": model.stand_ins} | found, as_json)
        return
    if is_priced(model):
        _print_gaps(row)
        if rules:
            _print_rules(row, {_RULES[name]: rule for name, rule in rules.items()})
    else:
        _print_without_prices(row, None if is_saturated(model) else rules.get("cutoff"))
    print_notes([*_notes(row), on_comparison(row)])


def _notes(row: Comparison) -> list[str]:
    model, found = row.model, []
    if not is_priced(model):
        return [
            f"{notes.no_prices(model)} There are no prices to compare.",
            *notes.stand_ins(model),
        ]
    if has_phases(model):
        earned = show_between(row.dynamic_gain, own_bounds(row, "dynamic"), TABLE_DIGITS)
        found.append(
            notes.unseen_phases(model, "The dynamic price", earned, row.dynamic_gain_bounds)
        )
    if note := unrefined_note(model, row.simple_gap_resolved and row.static_gap_resolved):
        found.append(f"A gap is known only by its bounds, as {note}.")
    return found + notes.stand_ins(model)


def _print_without_prices(row: Comparison, cutoff: ThresholdPolicy | None) -> None:
    """All ways to price are then one. A cut-off may still pay, if jobs have costs."""
    money = ("throughput", "cost") if has_costs(row.model) else ()
    earners = {"the line": accounts_of(row, "dynamic")}
    if cutoff is not None:
        most = cutoff.threshold
        earners[f"admitting below {most} job{'s' * (most != 1)}"] = cutoff._accounts()
    lines: list[list[str | float]] = [["upper bound", *[""] * len(money), row.upper_bound]]
    for name, accounts in earners.items():
        amounts = accounts.show() if money else []
        lines.append(
            [name, *amounts, show_between(accounts.gain, accounts.gain_bounds, TABLE_DIGITS)]
        )
    print_columns(("", *money, gain_label(row.model)), lines, row.model)


def _print_gaps(row: Comparison) -> None:
    money = _MONEY if has_costs(row.model) else ()
    lines: list[list[str | float]] = [["upper bound", "", *[""] * len(money), row.upper_bound, ""]]
    if has_phases(row.model):
        informed = show_estimate(
            row.informed_gain, row.dynamic_gain_bounds[1] - row.informed_gain, TABLE_DIGITS
        )
        lines.append(["informed", "by phase", *[""] * len(money), informed, ""])
    for kind in _KINDS:
        amounts = accounts_of(row, kind).show() if money else []
        amounts.append(
            show_between(getattr(row, f"{kind}_gain"), own_bounds(row, kind), TABLE_DIGITS)
        )
        if kind == "dynamic":
            lines.append([kind, "by state", *amounts, ""])
        else:
            shown = show_gap_in_percent(gap_in(row, kind))
            lines.append([kind, getattr(row, f"{kind}_price"), *amounts, shown])
    print_columns(("pricing", "price", *money, "gain", "gap"), lines, row.model)
    if not row.static_proved:
        print("The static price is the best that was found, but is not proved to be the best.")
        most = Context(TABLE_DIGITS, ROUND_CEILING).create_decimal(row.static_gain_bounds[1])
        print(f"No single price earns more than {float(most):.10g}.")
    if row.assumption:
        print(fill(f"The bounds on the best gains assume that {row.assumption}.", 80))


def _print_rules(row: Comparison, rules: dict[str, ThresholdPolicy]) -> None:
    money = _MONEY if has_costs(row.model) else ()
    lines = []
    for name, rule in rules.items():
        share = "undefined" if math.isnan(rule.share) else f"{rule.share:.2%}"
        amounts = rule._accounts().show() if money else []
        gain = show_between(rule.gain, rule._bounds or (rule.gain, rule.gain), TABLE_DIGITS)
        lines.append([name, *amounts, gain, share])
    print()
    print_columns(("rule", *money, "gain", "share of dynamic"), lines, row.model)
    print()
    for name, rule in rules.items():
        print(f"{name.capitalize()}: {rule}{'' if rule.exhaustive else ' (by local search)'}.")
    if any(
        rule.gain > row.dynamic_gain_bounds[1] + row.tol * abs(rule.gain) for rule in rules.values()
    ):
        print("The cut-off beats dynamic pricing, which has no price that turns everyone away.")
