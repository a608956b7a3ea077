"""Filling the page's template, which escapes all text and loads nothing from elsewhere."""

from __future__ import annotations

import base64
import math
from typing import Any, NamedTuple

from ..._base.digits import show_figure, show_money, show_price, show_share
from ..._data.demand.fit import Demand
from ..._model.features import is_priced
from ..._model.labels import gain_unit, per_time, station_labels, time_units, with_unit
from ..._model.laws.base import Floats
from ..._model.model import Model, probe_prices
from ..._pricing.exact.evaluate import Evaluation
from ..._pricing.price_list import describe_costs, shown_table
from ..._pricing.sensitivity import Sensitivity, speed_gains
from ..._pricing.simulation.run import Simulation
from ..._version import __version__
from ..plots import plot_demand
from ..style import render
from . import drawing, wording
from .choices import LEVEL, Choices, middle_range

FORMAT_VERSION = 1

_SHOWN_PRICES = 9


class Findings(NamedTuple):
    """All that the page shows. `run` and `simulated` are under the recommended prices."""

    model: Model
    title: str
    headline: str
    verdict: str
    cautions: tuple[str, ...]
    has_more_prices: bool  # than the user's model
    choices: Choices | None
    resampled: dict[str, Floats]
    demand: Demand | None
    run: Evaluation
    simulated: Simulation
    slopes: Sensitivity
    additions: dict[str, Floats]  # what one more place and one more server earn


def write_page(found: Findings) -> str:
    import jinja2

    model, choices, demand = found.model, found.choices, found.demand
    bottleneck = found.slopes.bottleneck
    parts: dict[str, Any] = {
        **found._asdict(),
        "version": __version__,
        "format_version": FORMAT_VERSION,
        "unit": gain_unit(model) or per_time(model),
        "level": f"{LEVEL:.0%}",
        "geometry": drawing,
        "drawing": drawing.draw_line(found.run, bottleneck),
        "flow": wording.on_flow(found.run, found.simulated),
        "bottleneck": wording.on_bottleneck(found.slopes),
        "additions": _additions(found),
        "stations": _stations(model, found.run),
        "assumptions": wording.assumptions(
            choices, found.run, found.simulated, found.has_more_prices
        ),
    }
    if choices is not None:
        prices = choices.lists[choices.recommended]
        parts |= {
            "ways": _ways(choices, found.resampled),
            "prices": shown_table(prices),
            "list_costs": " ".join(describe_costs(prices)[1:-1]),  # the verdict has the others
            "acceptance": _acceptance(model),
        }
        if demand is not None:
            image = render(plot_demand(demand, currency=model.currency), "svg")
            parts |= {
                "doubt": wording.doubt(choices, found.resampled, demand),
                "demand_text": wording.on_demand(demand, model, bool(found.resampled)),
                "demand_image": base64.b64encode(image).decode(),
            }
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("page.html").render(parts)


def _ways(choices: Choices, resampled: dict[str, Floats]) -> list[dict[str, Any]]:
    gains = choices.gains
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
                "range": " to ".join(map(show_money, ends)),
                "bar": f"{100 * max(gain, 0) / longest:.1f}",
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
    columns = {**found.additions, "1% more speed": speed_gains(found.slopes)}
    scale = abs(found.slopes.gain)
    shown = {name: [_change(x, scale) for x in values] for name, values in columns.items()}
    return {"station": station_labels(found.model)} | shown


def _stations(model: Model, run: Evaluation) -> dict[str, list[str]]:
    unit = time_units(model)
    spreads = [law.cv for law in model.service_times or ()] or [1.0] * model.stations
    columns = {
        "station": station_labels(model),
        with_unit("service", unit): [show_figure(1 / rate, 3) for rate in model.service_rates],
        "which varies by": [f"{cv:.0%}" if cv < math.inf else "no limit" for cv in spreads],
        with_unit("whole stay", unit): [
            "\u2013" if math.isnan(time) else show_figure(time, 3) for time in run.station_times
        ],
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
