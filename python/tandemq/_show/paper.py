"""Suk and Wang's experiments, computed afresh. docs/paper.md says which settings are our own."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from .._base import checks
from .._base.writing import check_writable, make_folder
from .._data.tables.table_files import write_table
from .._model.features import mean_arrival_rate
from .._model.model import Model
from .._pricing.exact.solve import solve
from .._pricing.rates import BufferSweep, buffer_sweep
from .gains import BUFFER_LABEL, draw_gains, draw_rate, plot_gains
from .style import BLUE, FORMATS, GREEN, ORANGE, RED, panel, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NORMAL = {"distribution": "normal", "mean": 500, "std": 50}
_EXPONENTIAL = {"distribution": "exponential", "mean": 500}
_UNIFORM = {"distribution": "uniform", "low": 500, "high": 1200}

# The paper's Table 1: for each first buffer, the simple gap and the seconds of policy iteration.
PRINTED = {
    50: ("7.4970e-06", 7.2320),
    100: ("7.1061e-09", 12.7700),
    150: ("below 1e-16", 18.8021),
    200: ("below 1e-16", 26.5131),
    250: ("below 1e-16", 37.1878),
}


class Case(NamedTuple):
    """A line, and the first buffers at which `compare` is run on it.

    Cases that share a `series` name are drawn together.
    """

    series: str
    model: Model
    buffers: Sequence[int]


def _line(
    arrival_rate: float,
    service_rate: float,
    stations: int,
    other_buffers: int = 0,
    law: Mapping[str, Any] = _NORMAL,
) -> Model:
    return Model(
        arrival_rate=arrival_rate,
        service_rates=[service_rate] * stations,
        buffers=[other_buffers] * stations,
        prices=range(350, 751, 50),
        reservation_price=law,
    )


def experiments() -> dict[str, list[Case]]:
    """Return the cases of each figure or table, by the name of its files."""
    base = Case("2 stations, utilization 0.9", _line(3.6, 8, 2), range(2, 21))
    utilizations = [*(k / 10 for k in range(1, 10)), 0.95, 0.99]
    return {
        "figure1": [
            Case("exponential with mean 500", _line(3.6, 8, 2, 5, _EXPONENTIAL), range(21)),
            Case("uniform on 500 to 1200", _line(3.6, 8, 2, 5, _UNIFORM), range(21)),
        ],
        "figure3": [base],
        "table1": [base._replace(buffers=list(PRINTED))],
        "figure4": [base],
        "figure5": [Case("2 stations, utilization 0.99", _line(3.96, 8, 2), base.buffers)],
        "figure6": [Case("3 stations, utilization 0.99", _line(3.96, 12, 3), base.buffers)],
        "figure7": [
            *(Case("2 stations", _line(8, 16 / u, 2), [5]) for u in utilizations),
            *(Case("utilization 0.9", _line(8, 8 * j / 0.9, j), [5]) for j in range(2, 7)),
            *(Case("service rate 50", _line(8, 50, j), [5]) for j in range(2, 7)),
        ],
        # Each station is offered 75% or 90% of its capacity. In the paper's lighter traffic,
        # buffers like these would hardly ever fill.
        "long_lines": [
            Case(f"{j} stations, other buffers {b}", _line(arrival_rate, 8, j, b), [5, 10, 20])
            for arrival_rate in (6, 7.2)
            for j, b in ((3, 20), (4, 10), (5, 6), (6, 4))
        ],
    }


# An experiment's results: for the name of each series, a sweep for each of its cases.
Series: TypeAlias = Mapping[str, Sequence[BufferSweep]]


def utilization(model: Model) -> float:
    """Return the paper's load: the arrival rate times a customer's total mean service."""
    return round(sum(mean_arrival_rate(model) / rate for rate in model.service_rates), 12)


def _two_demands(series: Series, path: Path) -> None:
    with panels(path, 2) as (_, axes):
        for ax, (name, (sweep,)) in zip(axes, series.items(), strict=True):
            draw_gains(ax, sweep, ("dynamic", "static"))
            ax.set_title(f"Reservation price {name}", loc="left")


def _gains_and_gaps(series: Series, path: Path) -> None:
    ((sweep,),) = series.values()
    draw_rate(sweep, path)


def _gains(series: Series, path: Path) -> None:
    ((name, (sweep,)),) = series.items()
    with panel(path) as (_, ax):
        plot_gains(sweep, ax=ax)
        ax.set_title(name, loc="left")


def _sensitivity(series: Series, path: Path) -> None:
    first, *others = series.items()
    with panels(path, 2) as (_, (left, right)):
        _simple_gaps(left, dict([first]), "Utilization", lambda s: [utilization(s.model)])
        _simple_gaps(right, dict(others), "Stations", lambda s: [s.model.stations])
        right.locator_params("x", integer=True)


def _long_lines(series: Series, path: Path) -> None:
    with panels(path, 2) as (_, axes):
        for ax, sweeps in zip(axes, zip(*series.values(), strict=True), strict=True):
            curves = {name: [sweep] for name, sweep in zip(series, sweeps, strict=True)}
            _simple_gaps(ax, curves, BUFFER_LABEL, lambda sweep: sweep.buffers.tolist())
            ax.set_xticks(sweeps[0].buffers)
            ax.set_title(f"Arrival rate {sweeps[0].model.arrival_rate:g}", loc="left")
        axes[1].sharey(axes[0])
        axes[0].autoscale()


def _simple_gaps(
    ax: Axes, series: Series, xlabel: str, places: Callable[[BufferSweep], list[float]]
) -> None:
    """Draw a curve of simple gaps for each series. `places` gives a sweep's x coordinates."""
    looks = zip((BLUE, RED, GREEN, ORANGE), "os^D", strict=True)
    for (name, sweeps), (color, marker) in zip(series.items(), looks, strict=False):
        x = np.concatenate([places(sweep) for sweep in sweeps])
        gaps = np.concatenate([sweep.simple_gaps for sweep in sweeps])
        ax.plot(x, np.where(gaps > 0, gaps, np.nan), color=color, marker=marker, label=name)
    ax.set(xlabel=xlabel, ylabel="Simple gap", yscale="log")
    ax.legend()


FIGURES: dict[str, Callable[[Series, Path], None]] = {
    "figure1": _two_demands,
    "figure3": _gains_and_gaps,
    "figure4": _gains,
    "figure5": _gains,
    "figure6": _gains,
    "figure7": _sensitivity,
    "long_lines": _long_lines,
}


FORMAT_VERSION = 1


def write_paper(
    folder: Path, kind: str, threads: int | None, tables: str = "csv"
) -> Iterator[list[Path]]:
    """Run each experiment, and write its data and its figure in `folder`.

    `kind` and `tables` are the files' formats. The paths are yielded as each experiment ends.
    """
    kind = checks.choice("format", kind.lower(), FORMATS)
    tables = checks.choice("tables", tables.lower(), ("csv", "xlsx"))
    if threads is not None:
        checks.positive_count("threads", threads)
    make_folder(folder, f"figure1.{tables}")
    for name, cases in experiments().items():
        paths = [folder / f"{name}.{end}" for end in (tables, kind)[: 1 + (name in FIGURES)]]
        for path in paths:
            check_writable(path)
        series = defaultdict(list)
        for case in cases:
            series[case.series].append(buffer_sweep(case.model, case.buffers, threads=threads))
        rows = list(_rows(series, name == "table1", threads))
        write_table(paths[0], {column: [row[column] for row in rows] for column in rows[0]})
        if name in FIGURES:
            FIGURES[name](series, paths[1])
        yield paths


def _rows(series: Series, timed: bool, threads: int | None) -> Iterator[dict[str, Any]]:
    for name, sweeps in series.items():
        for sweep in sweeps:
            for k, buffer in enumerate(sweep.buffers.tolist()):
                model = sweep.model.replace(buffers=[buffer, *sweep.model.buffers[1:]])
                row = {
                    "series": name,
                    "arrival_rate": model.arrival_rate,
                    "service_rate": model.service_rates[0],
                    "stations": model.stations,
                    "utilization": utilization(model),
                    "first_buffer": buffer,
                    "other_buffers": model.buffers[1],
                    "states": model.states,
                    **_results(sweep, k),
                }
                if timed:
                    start = time.perf_counter()
                    solve(model, threads=threads)
                    row["seconds"] = float(f"{time.perf_counter() - start:.3g}")
                    row["printed_gap"], row["printed_seconds"] = PRINTED[buffer]
                yield row | {"format_version": FORMAT_VERSION}


def _results(sweep: BufferSweep, k: int) -> dict[str, float | None]:
    results = {
        "dynamic_gain": sweep.dynamic_gains[k],
        "static_price": sweep.static_prices[k],
        "static_gain": sweep.static_gains[k],
        "simple_price": sweep.simple_price,
        "simple_gain": sweep.simple_gains[k],
        "upper_bound": sweep.upper_bound,
    }
    for kind in ("simple", "static"):
        resolved = getattr(sweep, f"{kind}_resolved")[k]
        low, high = getattr(sweep, f"{kind}_gap_bounds")[k]
        results[f"{kind}_gap"] = getattr(sweep, f"{kind}_gaps")[k] if resolved else None
        results |= {f"{kind}_gap_low": low, f"{kind}_gap_high": high}
    return results
