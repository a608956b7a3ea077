"""The public functions that search for designs, for one budget or for several."""

from __future__ import annotations

import inspect
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.errors import ConvergenceError, ModelError
from ..._base.files import PathLike
from ..._base.progress import log, showing_stages
from ..._base.writing import make_folder
from ..._model import room
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.features import has_phases, is_priced
from ..._model.keys import is_list
from ..._model.labels import listed
from ..._model.model import Model, require_model
from ..._pricing.estimation.promises import breaks_promise, require_kept
from ..._pricing.estimation.runs import Effort, is_simulation, measure
from ..._pricing.exact.engine import SIMULATION
from ..._pricing.simulation.times import Seed, make_seed
from ..results import TABLE
from ..run import Workers, check_options, check_workers
from ..work import Options
from .bounds import Ceiling
from .climb import Climb
from .results import Candidate, Design, DesignSweep, simulated_fields
from .search import TRIAL_SHARE, Search, Solved, ties
from .space import MAX_LISTED, OPTIONS, Space, describe, read_row, read_space
from .trial import Trial, model_in

if TYPE_CHECKING:
    from concurrent.futures import Executor

PRICINGS = ("dynamic", "static")
RUNNERS_UP, TIME_LIMIT = 3, 60.0
_SEARCH_SHARE = 0.8  # of the time limit of a simulation. Measuring takes the rest.
_MAX_RUNNERS_UP = _MAX_BUDGETS = 1000
_SPACE_OPTIONS = (
    "rate_step",
    "limits",
    *(name for pair in OPTIONS.values() for name in pair if name),
)
_STOPS = {
    "time limit": "the search reached its time limit",
    "too many designs": f"a proof would have to list more than {MAX_LISTED:,} designs",
    "not asked for": "no proof was asked for",
}


@silences_inner_calls
def design(
    model: Model,
    *,
    total_buffers: int | None = None,
    total_servers: int | None = None,
    total_rate: float | None = None,
    rate_step: float | None = None,
    buffer_cost: float | Sequence[float] | None = None,
    server_cost: float | Sequence[float] | None = None,
    duty_cost: ArrayLike | None = None,
    limits: Mapping[str, Any] | None = None,
    pricing: str = "dynamic",
    runners_up: int = RUNNERS_UP,
    prove: bool = True,
    time_limit: float | None = TIME_LIMIT,
    out: PathLike | None = None,
    tol: float | None = None,
    method: str = "auto",
    threads: int = 1,
    workers: int | None = None,
    memory: float | str | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    seed: Seed = None,
) -> Design:
    """Find the buffers, servers, roster and rates that earn the most at their best prices.

    Give totals to share out, costs to weigh, or both. What has neither stays as in the model.
    If buffers are chosen, an unlimited one gets a limit too, unless its routes need unlimited room.
    A delay keeps its unlimited servers and room, and takes no part of their totals.

    Args:
        model: The line and its prices.
        total_buffers: The waiting places of all stations together.
        total_servers: The servers of all stations together. Each station gets one at least.
        total_rate: The sum of `service_rates`. The distribution of a time keeps its shape.
        rate_step: Each rate is a positive multiple of this.
        buffer_cost: What a waiting place costs per unit time: one number, or one a station.
        server_cost: The same for a server.
        duty_cost: What a server on duty costs per unit time: one number, one a station, or such a
            list for each slot. The search then chooses the roster, `schedule.servers`, with at
            most the model's own servers at each station.
        limits: Such as `{"buffers.2": 4, "servers.all": (1, 3), "service_rates.gate": (5, None)}`:
            one value, or the least and the most, for a station by its number from 1 or its name.
            A limit on the roster names a slot first, as in `"roster.2.gate"` or `"roster.all.1"`.
        pricing: "dynamic" for a price in each state, or "static" for the best single price.
        runners_up: How many of the next best designs to find too.
        prove: If False, stop at a design that no neighbour beats.
        time_limit: The seconds after which the best design so far is returned, or None for no
            limit. The first design is solved in any case.
        out: A folder in which each trial is stored, so that a later search resumes from it.
        tol: Designs whose net gains differ by less than this share of the gain count as equal. By
            default it is 1e-9, and 1e-3 in a simulation.
        method: The method of each solve, as in `solve`. With "simulation" the line may have any
            size: the search climbs while a move surely gains, and proves nothing.
        threads: The threads of each solve.
        workers: Designs at a time, as in `sweep`. Brief work stays in this process.
        memory: What all workers on this machine may use together, as in `sweep`.
        executor: A `concurrent.futures` executor or a Dask client to solve the designs.
        progress: Whether a long search shows its progress on standard error.
        seed: Repeats a search by simulation, on any workers, unless time runs out.

    Raises:
        ModelError: An option is not valid, no design meets the limits, or the first design is too
            large for the memory at hand.
        ConvergenceError: The first design could not be solved to the tolerance.
        OSError: The folder cannot take more. What was stored until then is kept.
    """
    given = locals()
    space = read_space(require_model(model), given)
    options = check_options(False, tol, method, threads)
    where = check_workers(workers, memory, executor)
    static = checks.choice("pricing", pricing, PRICINGS) == "static" and is_priced(model)
    if (kept := checks.count("runners_up", runners_up) + 1) > _MAX_RUNNERS_UP + 1:
        raise ModelError(f"runners_up must be at most {_MAX_RUNNERS_UP:,}, not {runners_up}")
    prove = checks.flag("prove", prove)
    is_endless = time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf)
    seconds = math.inf if is_endless else checks.positive("time_limit", time_limit)
    if is_simulation(method):
        if out is not None:
            raise ModelError(f"out stores solved designs, and method={SIMULATION!r} solves none")
        effort = Effort(options.tol, make_seed(seed), time.monotonic() + seconds, options.threads)
        warn_uncovered(model)
        space = Space(space.model, space.resources, keeps_shapes=True)
        return _simulate(model, space, static, kept, effort, where, progress)
    folder = None if out is None else make_folder(out, TABLE)
    warn_uncovered(model)
    trial = Trial(
        static,
        TRIAL_SHARE * options.tol,
        options.method,
        options.threads,
        options.instruction_set,
        {resource.key: resource.costs for resource in space.resources if any(resource.costs)},
    )
    search = Search(space, trial, kept, seconds)
    try:
        with showing_stages("designing", shown=progress, logged=True):
            search.run(where, folder, prove)
    except KeyboardInterrupt:
        if progress and search.leaders:
            best = Candidate(**_fields(space, search.leaders[0], options))
            log(f"interrupted: the best so far is {best!r}")
        raise
    return _conclude(model, space, search, kept, options)


def _simulate(
    given: Model,
    space: Space,
    static: bool,
    kept: int,
    effort: Effort,
    workers: Workers,
    progress: bool,
) -> Design:
    """Search by simulation, and measure the best designs on fresh random numbers."""
    seconds = (1 - _SEARCH_SHARE) * (effort.deadline - time.monotonic())
    climb = Climb(space, effort.part(_SEARCH_SHARE), workers)
    try:
        with showing_stages("designing", shown=progress, logged=True):
            climb.run(is_priced(given) and not static)
            rivals = climb.rivals()
            entries = [climb.best, *rivals][:kept]
            lines = list(map(climb.line, entries))
            runs = measure(lines[:1], effort.part(0.5))
            if runs[0] is not None:
                require_kept(runs[0], "no design keeps")
            for done, line in enumerate(lines[1:], 1):
                try:
                    runs += measure([line], effort.part(1 / (len(lines) - done)))
                except (room.OverloadError, ConvergenceError):
                    runs.append(None)
    except KeyboardInterrupt:
        if progress and climb.tried:
            words = describe(space.model_of(climb.best.row), reversed(space.blocks))
            log(f"interrupted: the best so far has {listed(words)}")
        raise
    ceiling = Ceiling(space)

    def bound(row: ArrayLike) -> float:
        return float(ceiling(np.array(row, np.int32)[:, None])[0])

    found: list[dict[str, Any]] = [
        simulated_fields(reversed(space.blocks), space.cost(row), policy, run, static)
        | {"gain_bounds": (-math.inf, bound(row)), "_tol": effort.tol, "_method": SIMULATION}
        for (row, _), (_, policy), run in zip(entries, lines, runs, strict=True)
        if run is not None and not breaks_promise(run)
    ]
    best, *others = found
    return Design(
        **best,
        runners_up=tuple(Candidate(**fields) for fields in others),
        ties=sum(sum(lead) >= 0 for lead in rivals.values()),
        proved=False,
        upper_bound=bound(space.most) - float(space.costs @ space.least),
        reason=_STOPS["time limit"] if climb.is_cut_short else "a simulation proves nothing",
        designs=space.count(),
        solved=len(climb.tried),
        dropped=0,
        computed=len(climb.tried),
        seed=effort.seed,
        _given=given,
        _threads=effort.threads,
        _for_given=(seconds, space.cost(read_row(space, given))),
    )


def _fields(space: Space, one: Solved, options: Options) -> dict[str, Any]:
    """Return the fields of a `Candidate`."""
    return {
        "model": model_in(space.model_of(one.row), one.result),
        "gain": one.result["gain"],
        "gain_bounds": tuple(one.result["bounds"]),
        "cost": one.cost,
        "price": one.result["price"],
        "varied": tuple(reversed(space.blocks)),
        "_times_of": space.model if "service_rates" in space.blocks else None,
        "_tol": options.tol,
        "_method": options.method,
        "_threads": options.threads,
    }


def _conclude(given: Model, space: Space, search: Search, kept: int, options: Options) -> Design:
    """Return the best design. A tie goes to the cheapest, then the nearest to the given model."""
    equals = [one for one in search.leaders if ties(one, search.leaders[0])]
    equals.sort(key=lambda one: (one.cost, space.distance(one.row), one.row))
    best, *others = equals + [one for one in search.leaders if not ties(one, search.leaders[0])]
    lower, upper = best.result["bounds"]
    # A gain of about 0 has no share to spare, and the width of its bounds takes that place.
    margin = max(options.tol * abs(best.result["gain"]), 4 * (upper - lower))
    allowed = lower - best.cost + margin
    rivals = {row: bound for row, bound in search.uppers.items() if row != best.row}
    bound = max(search.rest, upper - best.cost, *rivals.values())
    failures = [cause for row, cause in search.errors.items() if rivals[row] > allowed]
    if bound <= allowed:
        reason = None
        # A search that was cut short can prove the best before it has ranked the runners-up.
        others = [one for one in others if search.unranked <= margin - one.least_loss]
    elif search.stopped and search.rest > allowed:
        reason = _STOPS[search.stopped]
    elif failures:
        reason = (
            f"{len(failures):,} of the designs could not be solved, such as this: {failures[0]}"
        )
    elif space.model.schedule is not None and best.result["price"] is None:
        reason = "another design would earn more if its prices could change at any moment"
    elif has_phases(space.model) and best.result["price"] is None:
        reason = "another design would earn more if its prices could see the phases of the times"
    else:
        reason = "the bounds on another design's prices could not be narrowed enough"
    return Design(
        **_fields(space, best, options),
        runners_up=tuple(Candidate(**_fields(space, one, options)) for one in others[: kept - 1]),
        ties=len(equals) - 1,
        proved=reason is None,
        upper_bound=bound,
        reason=reason,
        designs=space.count(),
        solved=search.solved,
        dropped=len(search.uppers) - search.solved - len(search.errors),
        computed=search.computed,
        _given=given,
        _space=(space.model, tuple(map(astuple, space.resources))),
    )


@silences_inner_calls
def design_sweep(model: Model, **options: Any) -> DesignSweep:
    """Find the best design for each of several budgets.

    The options are those of `design`, but one of `total_buffers`, `total_servers` and `total_rate`
    is a list. The time limit is that of each budget, and there are no runners-up unless asked for.
    """
    checks.keys("design_sweep", options, (), tuple(inspect.signature(design).parameters)[1:])
    swept = [total for total, _ in OPTIONS.values() if is_list(options.get(total))]
    if len(swept) != 1:
        raise ModelError(
            "exactly one of total_buffers, total_servers and total_rate must be a list of budgets"
        )
    name = swept[0]
    if len(list(itertools.islice(options[name], _MAX_BUDGETS + 1))) > _MAX_BUDGETS:
        raise ModelError(f"{name} must have at most {_MAX_BUDGETS:,} budgets")
    check = checks.positive if name == "total_rate" else checks.count
    budgets = sorted(set(checks.listed(name, options[name], check)))
    if is_simulation(options.get("method")):  # The budgets then share their random numbers.
        options["seed"] = make_seed(options.get("seed"))
    each: list[dict[str, Any]] = [
        {"runners_up": 0} | options | {name: budget} for budget in budgets
    ]
    for given in each:  # so that a bad budget is refused before any long work
        read_space(require_model(model), dict.fromkeys(_SPACE_OPTIONS) | given)
    warn_uncovered(model)
    designs = tuple(design(model, **given) for given in each)
    return DesignSweep(budget=name, budgets=np.array(budgets, float), designs=designs)
