"""`tandemq design`."""

import math
import sys
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from .._base import checks
from .._base.digits import MOST_DIGITS, TABLE_DIGITS, round_up, show_between, show_price
from .._base.errors import ModelError
from .._data.models import load_model
from .._model.labels import gain_label
from .._model.model import Model, time_laws
from .._pricing.exact.engine import DEFAULT_TOL
from .._show.designs import plot_designs
from .._show.style import check_plot
from .._studies.dask import DaskExecutor
from .._studies.design.results import Candidate, Design, show_net_gain, show_sizes
from .._studies.design.run import RUNNERS_UP, TIME_LIMIT, design, design_sweep
from .._studies.design.space import OPTIONS, read_space
from .._studies.engines import choose_engine
from .._studies.mpi import mpi_executor
from . import notes
from .options import Json, Method, ModelFile, Tol, number, numbers
from .output import attributes, print_columns, print_notes, report

_ENGINES = ("auto", "local", "mpi", "dask")
_PLOTTED_BUDGETS = 9
_FIELDS = ("gain", "gain_bounds", "cost", "net_gain", "price")
_PROOF = ("proved", "upper_bound", "reason", "ties", "designs", "solved", "dropped", "computed")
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
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY.STATION=VALUE",
            help="Fix or bound a station, as buffers.2=4, servers.all=1:3 or buffers.quay=2:. "
            "Repeat it for more.",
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
    tol: Tol = DEFAULT_TOL,
    method: Method = "auto",
    threads: Annotated[int, typer.Option(help="Threads for each design.")] = 1,
    workers: Annotated[int | None, typer.Option(help="Designs at a time, as in sweep.")] = None,
    memory: Annotated[str | None, typer.Option(help="For all local workers, as in sweep.")] = None,
    engine: Annotated[str, typer.Option(help=f"One of {', '.join(_ENGINES)}.")] = "auto",
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler, as in sweep.")] = None,
) -> None:
    """Find the buffers, servers and rates that earn the most, with the best prices for each."""
    chosen = choose_engine(checks.choice("--engine", engine, _ENGINES), scheduler)
    with ExitStack() as stack:
        executor = stack.enter_context(mpi_executor(threads)) if chosen == "mpi" else None
        if chosen == "mpi" and executor is None:  # this rank was a worker
            return
        model = load_model(model_file)
        if plot is not None:
            check_plot(plot)
        options: dict[str, Any] = {
            "total_buffers": total_buffers,
            "total_servers": total_servers,
            "total_rate": total_rate,
            "rate_step": rate_step,
            "buffer_cost": numbers("--buffer-cost", buffer_cost),
            "server_cost": numbers("--server-cost", server_cost),
            "limits": _limits(limit or []),
            "pricing": pricing,
            "prove": not no_proof,
            "time_limit": time_limit,
            "out": out,
            "tol": tol,
            "method": method,
            "threads": threads,
            "workers": workers,
            "memory": memory,
            "executor": stack.enter_context(DaskExecutor(scheduler)) if scheduler else executor,
        }
        try:
            best = design(model, runners_up=runners_up, **options)
            _show_json(model, best) if as_json else _show(model, best)
            if plot is not None:
                plot_designs(design_sweep(model, **options | _budgets(model, best, options)), plot)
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
    """From the least that is allowed up to the total or, with none, to twice the best design's."""
    resource = read_space(model, options).resources[-1]
    least, last = sum(resource.least), resource.total
    if last is None:
        last = min(2 * sum(getattr(best.model, resource.key)) - least + 2, sum(resource.most))
    step = max(math.ceil((last - least) / (_PLOTTED_BUDGETS - 1)), 1)
    through = last if resource.total is not None else sum(getattr(best.model, resource.key))
    units = np.arange(least + (through - least) % step, last + 1, step).tolist()
    return {OPTIONS[resource.key][0]: list(map(resource.value, units))}


def _show_json(model: Model, best: Design) -> None:
    def fields(one: Candidate) -> dict[str, Any]:
        return attributes(one.model, reversed(OPTIONS)) | attributes(one, _FIELDS)

    # At a new rate, a design has a fitted law's stand-in for its own law.
    laws = time_laws(best.model)
    stand_ins = {name: laws[name].source() for name in model.stand_ins} | best.model.stand_ins
    others = {"runners_up": list(map(fields, best.runners_up)), "stand_ins": stand_ins}
    report(fields(best) | attributes(best, ("varied", *_PROOF)) | others, as_json=True)


def _show(model: Model, best: Design) -> None:
    def cells(one: Candidate) -> dict[str, str]:
        row = {key.replace("_", " "): show_sizes(one.model, key) for key in best.varied}
        row |= {} if one.price is None else {"price": show_price(one.price, "")}
        row[gain_label(best.model)] = show_between(one.gain, one.gain_bounds, digits)
        if any(each.cost for each in ranked):
            row |= {"cost": f"{one.cost:.10g}", "net gain": show_net_gain(one, digits)}
        return row

    ranked = (best, *best.runners_up)
    # Designs may differ only in a late digit.
    gains = [one.net_gain for one in ranked]
    counts = {
        n: len({f"{gain:.{n}g}" for gain in gains}) for n in range(TABLE_DIGITS, MOST_DIGITS + 1)
    }
    digits = max(counts, key=counts.__getitem__)
    rows = [(str(rank), *cells(one).values()) for rank, one in enumerate(ranked, 1)]
    print_columns(("rank", *cells(best)), rows, model)
    fitted = notes.stand_ins(model)
    if "service_rates" in best.varied and not all(law.exact for law in model.service_times or ()):
        fitted[-1] += " Each service time is scaled to the design's rate."
    print_notes([*_notes(best), *fitted])


def _notes(best: Design) -> Iterator[str]:
    if best.model.names:
        yield f"The stations are {', '.join(best.model.names)}."
    if best.designs == 1:
        note = "This is the only design that is allowed."
    elif best.reason is None:
        count = f"{best.designs:,}" if best.designs else "all"
        note = f"The first is proved to be the best of {count} designs."
    else:
        note = f"The first is the best found. It is not proved, since {best.reason.rstrip('.')}."
        if math.isfinite(best.upper_bound):
            more = float(round_up(best.upper_bound - (best.gain_bounds[0] - best.cost)))
            note += f" No design earns over {more:,.10g} more."
        if "time limit" in best.reason:
            note += " Raise --time-limit to go further, and give --out to keep the work."
    if best.ties:
        note += f" It ties with {best.ties:,} more."
    yield note
