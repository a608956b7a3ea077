"""Filling the page's template, which escapes all text and loads nothing from elsewhere."""

from __future__ import annotations

import base64
import math
from typing import Any, NamedTuple

from ..._base.digits import show_figure, show_money, show_price, show_share
from ..._data.demand.fit import Demand, fitted_demand
from ..._model.classes import customer_classes
from ..._model.coverage import coverage_note
from ..._model.features import is_priced
from ..._model.labels import duration, gain_unit, per_time, rate_unit, station_labels, with_unit
from ..._model.laws.base import Floats
from ..._model.model import Model, probe_prices
from ..._model.prices.ranges import SLOTS, show_rows
from ..._pricing.price_list import rows_of
from ..._pricing.sensitivity import Sensitivity, checked_bottleneck
from ..._pricing.simulation.run import Simulation, volume_of
from ..._pricing.verdict import show_promised
from ..._version import __version__
from .. import notes
from ..plots import plot_demand
from ..schedule import draw_load, draw_prices
from ..style import panel, render
from . import drawing, wording
from .choices import Choices, Run
from .ranges import LEVEL, middle_range

FORMAT_VERSION = 1

_SHOWN_PRICES = 9


class Findings(NamedTuple):
    """All that the page shows. `run` and `simulated` are under the recommended prices."""

    model: Model
    title: str
    headline: str
    verdict: str
    promise: str
    policy: Any
    cautions: tuple[str, ...]
    has_more_prices: bool  # than the user's model
    choices: Choices | None
    demand: Demand | None
    run: Run
    simulated: Simulation
    slopes: Sensitivity
    bottleneck: str
    method: str  # a sentence on how the figures were found
    additions: dict[str, Floats | None]  # None where a larger line did not fit in memory


def write_page(found: Findings) -> str:
    import jinja2

    model, choices, demand = found.model, found.choices, found.demand
    bottleneck = checked_bottleneck(found.slopes)
    beyond = coverage_note(model)
    parts: dict[str, Any] = {
        **found._asdict(),
        "cautions": [*found.cautions, *([f"{beyond[0].upper()}{beyond[1:]}."] if beyond else [])],
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "unit": gain_unit(model) or per_time(model),
        "level": f"{LEVEL:.0%}",
        "geometry": drawing,
        "drawing": drawing.draw_line(found.run, bottleneck),
        "flow": wording.on_flow(found.run, found.simulated),
        "is_simulated": isinstance(found.run, Simulation),
        "lacks_column": any(values is None for values in found.additions.values()),
        "volume_unit": per_time(model),
        "additions": _additions(found),
        "stations": _stations(model, found.run),
        "classes": _classes(found.run),
        "slots": notes.slot_table(model),
        "week": _week(found) if model.schedule else {},
        "promised": _promised(model),
        "assumptions": wording.assumptions(choices, found.run, found.has_more_prices, found.method),
    }
    if choices is not None:
        prices = choices.lists[choices.recommended]
        parts |= {
            "ways": _ways(choices),
            "is_outearned": not choices.passed_over
            and any(
                choices.gains[name] > choices.gains[choices.recommended]
                for name in choices.lists.keys() - choices.broken
            ),
            "resampled": bool(choices.sampled),
            "prices": show_rows(model, rows_of(prices), names_spells=True, times=prices.times),
            "has_rows": any(ranges.keys() - {SLOTS} for ranges, _ in prices.rows),
            "has_times": bool(prices.times),
            "has_data": any(
                fitted_demand(each.model.reservation_price) for each in customer_classes(model)
            ),
            "list_costs": "" if choices.effort else " ".join(prices._describe_costs()[1:-1]),
            "acceptance": {each.name: _acceptance(each.model) for each in customer_classes(model)},
        }
        if demand is not None:
            parts |= {
                "doubt": wording.doubt(choices, demand),
                "demand_text": wording.on_demand(demand, model, bool(choices.sampled)),
                "demand_image": _image(plot_demand(demand, currency=model.currency)),
            }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(parts)


def _image(figure: Any) -> str:
    return base64.b64encode(render(figure, "svg")).decode()


def _week(found: Findings) -> dict[str, str]:
    """Return the pictures of the schedule, by the words that describe them."""
    images = {}
    if found.choices is not None:
        with panel(None) as (figure, ax):
            draw_prices(ax, found.model, found.policy)
        images["The recommended prices in each slot"] = _image(figure)
    with panel(None) as (figure, ax):
        draw_load(ax, found.run)
    return images | {"The demand in each slot, and how busy the stations are": _image(figure)}


def _promised(model: Model) -> str:
    """Return the heading of the measure that is promised, unless the page shows it anyway."""
    if model.promise is None or model.promise.kind == "mean_time":
        return ""
    return (
        f"within {duration(model, model.promise.limit)}" if model.promise.share else "find no room"
    )


def _classes(run: Run) -> dict[str, list[str]]:
    """Return a column for each class, with what is assumed of it and what it brings."""
    if not (run.class_throughput and run.class_revenue):
        return {}
    entered = [show_figure(rate, 3) for rate in run.class_throughput.values()]
    (_, names), *rows = (
        notes.class_table(run.model)
        | {
            with_unit("jobs taken", rate_unit(run.model)): entered,
            with_unit("revenue", gain_unit(run.model)): list(
                map(show_money, run.class_revenue.values())
            ),
        }
    ).items()
    columns = {name: [cells[k] for _, cells in rows] for k, name in enumerate(names)}
    return {"": [label for label, _ in rows]} | columns


def _ways(choices: Choices) -> list[dict[str, Any]]:
    gains, resampled, model = choices.gains, choices.sampled, choices.comparison.model
    base, longest = next(iter(gains.values())), max(*gains.values(), 0) or 1
    ways: list[dict[str, Any]] = []
    for name, gain in gains.items():
        title, detail = wording.name_choice(choices, name)
        ends = middle_range(resampled[name]) if resampled else ()
        ways.append(
            {
                "title": title,
                "detail": detail,
                "gain": show_money(gain),
                "change": _change(gain - base, max(abs(gain), abs(base))) if ways else "",
                "volume": show_figure(volume_of(choices.runs[name]), 3),
                "lead_time": _time(model, choices.runs[name].mean_time),
                "range": " to ".join(map(show_money, ends)),
                "bar": f"{100 * max(gain, 0) / longest:.1f}",
                "promised": show_promised(model, choices.runs[name].promise_value),
                "is_broken": name in choices.broken,
                "is_chosen": name == choices.recommended,
            }
        )
    return ways


def _change(amount: float, scale: float) -> str:
    """With its sign. One too small to matter beside a gain of this scale is 0."""
    if math.isnan(amount):
        return "\u2013"
    if abs(amount) <= 1e-5 * scale:
        return "0"
    return ("+" if amount > 0 else "\u2212") + show_money(abs(amount))


def _additions(found: Findings) -> dict[str, list[str]]:
    columns = {name: values for name, values in found.additions.items() if values is not None}
    scale = abs(found.slopes.gain)
    shown = {name: [_change(x, scale) for x in values] for name, values in columns.items()}
    return {"station": station_labels(found.model)} | shown if shown else {}


def _time(model: Model, time: float) -> str:
    if math.isnan(time):
        return "\u2013"
    return duration(model, time) if model.time_unit else show_figure(time, 3)


def _stations(model: Model, run: Run) -> dict[str, list[str]]:
    spreads = [law.cv for law in model.service_times or ()] or [1.0] * model.stations
    columns = {
        "station": station_labels(model),
        "service": [_time(model, 1 / rate) for rate in model.service_rates],
        "which varies by": [f"{cv:.0%}" if cv < math.inf else "no limit" for cv in spreads],
        "whole stay": [_time(model, time) for time in run.station_times],
    }
    if any(model.holding_costs):
        name = with_unit("cost of holding a job", gain_unit(model))
        columns[name] = list(map(show_price, model.holding_costs))
    return columns


def _acceptance(model: Model) -> dict[str, list[str]]:
    """The curve at a few prices, for a model that does not have its data."""
    assert is_priced(model)
    prices = sorted(set(probe_prices(model).tolist()))
    prices = prices[:: max(math.ceil((len(prices) - 1) / (_SHOWN_PRICES - 1)), 1)]
    shares = (0.0 if share < 1e-6 else share for share in model.reservation_price(prices))
    return {
        with_unit("price", model.currency): list(map(show_price, prices)),
        "customers who accept": list(map(show_share, shares)),
    }
