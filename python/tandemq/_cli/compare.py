"""`tandemq compare`."""

import math
from decimal import ROUND_CEILING, Context
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer

from .._analysis.compare import (
    FIELDS,
    PROOF_FIELDS,
    Comparison,
    accounts_of,
    gap_in,
    own_bounds,
    run_comparison,
)
from .._analysis.gaps import show_gap
from .._analysis.thresholds import ThresholdPolicy
from .._base.digits import show_between
from .._base.errors import ModelError
from .._files.models import load_model
from .._files.policies import check_format
from .._formats.writing import check_writable
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._plots.style import check_plot
from .._plots.summaries import draw_comparison
from .._prices.shortcuts import has_costs
from .._solving.engine import DEFAULT_TOL
from .options import Json, Method, ModelFile, Plot, Threads, Thresholds, Tol
from .output import attributes, print_columns, report

_KINDS = ("dynamic", "static", "simple")
_MONEY = ("revenue", "cost")
_RULES = {"cutoff": "cut-off", "two_prices": "two prices"}
_RULE_FIELDS = ("price", "threshold", "busy_price", "gain", "share", *_MONEY, "exhaustive")


@silences_inner_calls
def run(
    model_file: ModelFile,
    thresholds: Thresholds = False,
    out_cutoff: Annotated[
        Path | None, typer.Option(help="Save the price with a cut-off, as .npz or .csv.")
    ] = None,
    out_two_prices: Annotated[
        Path | None, typer.Option(help="Save the two prices, as .npz or .csv.")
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
    for name, out in outs.items():
        rules[name].save(out)
    if as_json:
        money = [f"{kind}_{part}" for kind in _KINDS for part in _MONEY]
        found = {name: attributes(rule, _RULE_FIELDS) for name, rule in rules.items()}
        report(attributes(row, (*FIELDS, *PROOF_FIELDS, *money)) | found, as_json)
    else:
        _print_gaps(row)
        if rules:
            _print_rules(row, {_RULES[name]: rule for name, rule in rules.items()})
    if plot is not None:
        draw_comparison(row, plot)


def _print_gaps(row: Comparison) -> None:
    money = _MONEY if has_costs(row.model) else ()
    lines: list[list[str | float]] = [["upper bound", "", *[""] * len(money), row.upper_bound, ""]]
    for kind in _KINDS:
        amounts = accounts_of(row, kind).show() if money else []
        amounts.append(show_between(getattr(row, f"{kind}_gain"), own_bounds(row, kind)))
        if kind == "dynamic":
            lines.append([kind, "by state", *amounts, ""])
        else:
            shown = show_gap(gap_in(row, kind))
            lines.append([kind, getattr(row, f"{kind}_price"), *amounts, shown])
    print_columns(("pricing", "price", *money, "gain", "gap"), lines)
    if not row.static_proved:
        print("The static price is the best that was found, but is not proved to be the best.")
        most = Context(10, ROUND_CEILING).create_decimal(row.static_gain_bounds[1])
        print(f"No single price earns more than {most:g}.")
    if row.assumption:
        print(fill(f"The bounds on the best gains assume that {row.assumption}.", 80))


def _print_rules(row: Comparison, rules: dict[str, ThresholdPolicy]) -> None:
    money = _MONEY if has_costs(row.model) else ()
    lines = []
    for name, rule in rules.items():
        share = "undefined" if math.isnan(rule.share) else f"{rule.share:.4%}"
        amounts = rule._accounts().show() if money else []
        gain = show_between(rule.gain, rule._bounds or (rule.gain, rule.gain))
        lines.append([name, *amounts, gain, share])
    print()
    print_columns(("rule", *money, "gain", "share of dynamic"), lines)
    print()
    for name, rule in rules.items():
        print(f"{name.capitalize()}: {rule}{'' if rule.exhaustive else ' (by local search)'}.")
    if any(
        rule.gain > row.dynamic_gain_bounds[1] + row.tol * abs(rule.gain) for rule in rules.values()
    ):
        print("The cut-off beats dynamic pricing, which has no price that turns everyone away.")
