"""`tandemq design`."""

import math
import sys
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base import checks
from .._base.errors import ModelError
from .._data.models import load_model
from .._model.model import Model
from .._show.designs import DesignView
from .._show.plots import plot_designs
from .._show.style import check_plot
from .._studies.design.results import Design
from .._studies.design.run import RUNNERS_UP, TIME_LIMIT, design, design_sweep
from .._studies.design.space import OPTIONS, read_row, read_space
from .._studies.engines import DaskExecutor, choose_engine, mpi_executor
from .options import EitherMethod, EitherTol, Json, ModelFile, Seed, number, numbers

_ENGINES = ("auto", "local", "mpi", "dask")
_PLOTTED_BUDGETS = 9
_COST = "per unit time: one number, or one a station, as 5,8,5."


def run(
    model_file: ModelFile,
    total_buffers: Annotated[int | None, typer.Option(help="Waiting places to share out.")] = None,
    total_servers: Annotated[int | None, typer.Option(help="Servers to share out.")] = None,
    total_rate: Annotated[float | None, typer.Option(help="Service rate to share out.")] = None,
    rate_step: Annotated[float | None, typer.Option(help="Rates are multiples of this.")] = None,
    buffer_cost: Annotated[
        str | None, typer.Option(metavar="COST", help=f"What a waiting place costs {_COST}")
    ] = None,
    server_cost: Annotated[
        str | None, typer.Option(metavar="COST", help=f"What a server costs {_COST}")
    ] = None,
    duty_cost: Annotated[
        str | None,
        typer.Option(
            metavar="COST", help=f"Choose the roster. A server on duty costs this {_COST}"
        ),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY.STATION=VALUE",
            help="Fix or bound a station, as buffers.2=4, servers.all=1:3 or buffers.quay=2:. "
            "A slot comes first in roster.3.quay=1:. Repeat it for more.",
        ),
    ] = None,
    pricing: Annotated[str, typer.Option(help="dynamic, or static for one price.")] = "dynamic",
    runners_up: Annotated[int, typer.Option(help="The next best designs to show.")] = RUNNERS_UP,
    no_proof: Annotated[
        bool, typer.Option("--no-proof", help="Stop at a design that no neighbour beats.")
    ] = False,
    time_limit: Annotated[
        float, typer.Option(help="Seconds until the best so far is given, or inf.")
    ] = TIME_LIMIT,
    out: Annotated[
        Path | None, typer.Option(help="A folder to store each trial in, and to resume from.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Search other budgets too, and draw them in a .png, .svg or .pdf file."),
    ] = None,
    as_json: Json = False,
    tol: EitherTol = None,
    method: EitherMethod = "auto",
    seed: Seed = None,
    threads: Annotated[int, typer.Option(help="Threads for each design.")] = 1,
    workers: Annotated[int | None, typer.Option(help="Designs at a time, as in sweep.")] = None,
    memory: Annotated[str | None, typer.Option(help="For all local workers, as in sweep.")] = None,
    engine: Annotated[str, typer.Option(help=f"One of {', '.join(_ENGINES)}.")] = "auto",
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler, as in sweep.")] = None,
) -> None:
    """Find the buffers, servers, roster and rates that earn the most at their best prices."""
    chosen = choose_engine(checks.choice("--engine", engine, _ENGINES), scheduler)
    with ExitStack() as stack:
        executor = stack.enter_context(mpi_executor(threads)) if chosen == "mpi" else None
        if chosen == "mpi" and executor is None:  # this rank was a worker
            return
        model = load_model(model_file)
        if plot is not None:
            check_plot(plot)
            if duty_cost is not None:
                raise ModelError("--plot draws a range of totals, and a roster has none")
        options: dict[str, Any] = {
            "total_buffers": total_buffers,
            "total_servers": total_servers,
            "total_rate": total_rate,
            "rate_step": rate_step,
            "buffer_cost": numbers("--buffer-cost", buffer_cost),
            "server_cost": numbers("--server-cost", server_cost),
            "duty_cost": numbers("--duty-cost", duty_cost),
            "limits": _limits(limit or []),
            "pricing": pricing,
            "prove": not no_proof,
            "time_limit": time_limit,
            "out": out,
            "tol": tol,
            "method": method,
            "seed": seed,
            "threads": threads,
            "workers": workers,
            "memory": memory,
            "executor": stack.enter_context(DaskExecutor(scheduler)) if scheduler else executor,
        }
        try:
            best = design(model, runners_up=runners_up, **options)
            DesignView(best).show(as_json)
            if plot is not None:
                options |= _budgets(model, best, options) | {"seed": best.seed}
                plot_designs(design_sweep(model, **options), plot)
        except BrokenExecutor as error:
            print(f"error: the workers are gone: {error}.", file=sys.stderr)
            raise typer.Exit(1) from None


def _limits(texts: list[str]) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    for text in texts:
        name, _, value = map(str.strip, text.rpartition("="))
        if not name or not value:
            raise ModelError(
                f"--limit must be such as buffers.2=4 or servers.all=1:3, not {checks.show(text)}"
            )
        if name in limits:
            raise ModelError(
                f"--limit has {checks.show(name)} twice: give both ends in one, as 1:3"
            )
        ends = [number(f"--limit {name}", end) if end else None for end in value.split(":")]
        limits[name] = ends if len(ends) > 1 else ends[0]
    return limits


def _budgets(model: Model, best: Design, options: dict[str, Any]) -> dict[str, list[float]]:
    """Return budgets from the least allowed up to the total, or to twice the best design's."""
    space = read_space(model, options)
    resource = space.resources[-1]
    bought = sum(read_row(space, best.model)[space.blocks[resource.key]])
    least, last = sum(resource.least), resource.total
    if last is None:
        last = min(2 * bought - least + 2, sum(resource.most))
    step = max(math.ceil((last - least) / (_PLOTTED_BUDGETS - 1)), 1)
    through = last if resource.total is not None else bought
    units = np.arange(least + (through - least) % step, last + 1, step).tolist()
    return {OPTIONS[resource.key][0]: list(map(resource.value, units))}
