"""Computing each experiment, and writing its data and its figure."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._analysis.rates import BufferSweep, buffer_sweep
from .._base import checks
from .._base.errors import ModelError
from .._formats.table_files import write_table
from .._formats.writing import check_writable
from .._plots.style import FORMATS
from .._solving.solve import solve
from .experiments import PRINTED, experiments
from .figures import FIGURES, Series, utilization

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
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise ModelError(f"{folder}: cannot be made a folder: {error.strerror}") from None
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
