"""`tandemq sweep` and `tandemq merge`."""

import math
import sys
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from .._base.errors import ModelError
from .._base.resources import first_count, format_bytes
from .._base.writing import make_folder
from .._data.tables.table_files import check_table_path
from .._model.coverage import warn_uncovered
from .._show.view import Values, attributes, listing, print_json, print_parts
from .._studies.dispatch import local_budget
from .._studies.engines import ENGINES, DaskExecutor, array_task, choose_engine, mpi_executor
from .._studies.plan import Case, Plan
from .._studies.results import (
    FIRST_COLUMNS,
    TABLE,
    StudyResults,
    load_results,
    swept_columns,
    write_table,
)
from .._studies.run import Workers, check_options, check_workers, run_study
from .._studies.store import Store
from .._studies.study import Study, distinct_menus, load_study, name_case
from .._studies.work import Options
from .options import EitherMethod, EitherTol, Json, Thresholds, TimeLimit

_MOST_CAUSES = 5

Table: TypeAlias = Annotated[
    Path | None, typer.Option(help="Also save the results here, as .xlsx or .csv.")
]


def run(
    study_file: Annotated[
        Path,
        typer.Argument(
            metavar="STUDY",
            help="A model file with a sweep table, or a study of chains.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The folder for the cases and results.csv.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the cases and their memory, and run none.")
    ] = False,
    thresholds: Thresholds = False,
    measures: Annotated[
        bool, typer.Option("--measures", help="Record throughput, loads and times too.")
    ] = False,
    table: Table = None,
    as_json: Json = False,
    tol: EitherTol = None,
    method: EitherMethod = "auto",
    seed: Annotated[int, typer.Option(help="That of every simulated case.")] = 0,
    time_limit: TimeLimit = None,
    threads: Annotated[int, typer.Option(help="Threads for each case.")] = 1,
    workers: Annotated[
        int | None, typer.Option(help="Cases at a time.", show_default="what the cores allow")
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(help="For all local workers together, as 8G.", show_default="what is free"),
    ] = None,
    engine: Annotated[
        str,
        typer.Option(help=f"One of {', '.join(ENGINES)}. auto notices mpiexec and job arrays."),
    ] = "auto",
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler's address, or its scheduler file.")
    ] = None,
) -> None:
    """Compare many models or solve many chains, resumably, on one machine or a cluster."""
    chosen = choose_engine(engine, scheduler)
    task = array_task() if chosen == "slurm" else None
    if dry_run:
        options = check_options(thresholds, tol, method, threads, measures, seed, time_limit)
        _show_plan(
            load_study(study_file), out, options, check_workers(workers, memory, None), as_json
        )
        return
    if out is None:
        raise ModelError("give --out, the folder for the results, or --dry-run")
    if (
        chosen in ("local", "slurm")
        and engine != "local"
        and first_count("SLURM_STEP_NUM_TASKS") > 1
    ):
        print(
            "warning: each task of srun runs the same cases. To divide them, pass --engine mpi.",
            file=sys.stderr,
        )
    with ExitStack() as stack:
        executor = None
        if chosen == "mpi":
            executor = stack.enter_context(mpi_executor(threads))
            if executor is None:  # this rank was a worker
                return
        options = check_options(thresholds, tol, method, threads, measures, seed, time_limit)
        if table is not None:
            make_folder(out, TABLE)  # which may be the table's too
            check_table_path(table)
        study = load_study(study_file)
        for model in distinct_menus(study):
            warn_uncovered(model)
        if scheduler is not None:
            executor = stack.enter_context(DaskExecutor(scheduler))
        where = check_workers(workers, memory, executor)
        share = None if task is None else task.share(make_folder(out, TABLE))
        if share is not None:
            print(f"running share {share[0] + 1} of {share[1]} of a job array", file=sys.stderr)
        try:
            results, failed = run_study(study, out, options, where, share, progress=True)
        except BrokenExecutor as error:
            print(f"error: the workers are gone: {error}. Run again to go on.", file=sys.stderr)
            raise typer.Exit(1) from None
    if table is not None and not results.pending:
        results.save(table)
    _conclude(results, failed, None if results.pending else out / TABLE, as_json)


def merge(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A study's folder.", show_default=False)
    ],
    table: Table = None,
    as_json: Json = False,
) -> None:
    """Write the table of all that is stored in a study's folder, as after a job array."""
    results = load_results(folder)
    if table is not None:
        results.save(table)
    failed = [row for row, status in enumerate(results.columns["status"]) if status == "failed"]
    _conclude(results, failed, write_table(results), as_json)
    if results.pending:
        print(
            f"error: {results.pending:,} of {len(results):,} cases have not run, so there is no "
            f"{TABLE}. Run the study again to finish it.",
            file=sys.stderr,
        )
        raise typer.Exit(1)


def _conclude(results: StudyResults, failed: list[int], table: Path | None, as_json: bool) -> None:
    """Print the study's counts, and end with status 1 if any row is given as failed."""
    fields = {"cases": len(results)} | attributes(results, "done failed pending computed")
    note = ""
    if fitted := sum(map(bool, results.columns.get("fitted", ()))):
        note = (
            f"In {fitted:,} of {len(results):,} cases, a fitted Coxian distribution stands in "
            "for a time, and the results are for it. The column 'fitted' says which."
        )
    if as_json:
        print_json(fields | {"table": table and str(table)})
    else:
        print_parts([Values(fields | {"table": table} if table else fields), note])
    if not failed:
        return
    swept = dict(takewhile(lambda column: column[0] not in FIRST_COLUMNS, results.columns.items()))
    for row in failed[:_MOST_CAUSES]:
        cause = results.columns["error"][row]
        print(f"failed: {name_case(swept, row)}: {cause}", file=sys.stderr)
    print(f"error: {len(failed):,} of {len(results):,} cases failed", file=sys.stderr)
    raise typer.Exit(1)


def _show_plan(
    study: Study,
    out: Path | None,
    options: Options,
    workers: Workers,
    as_json: bool,
) -> None:
    """Print each case with its size and whether it would run here, then the totals."""
    plan = Plan(study, options)
    if out is not None:
        plan.adopt_former_keys(out)
    cases = plan.cases
    needs = [case.memory for case in cases]
    budget = local_budget(workers.most, options.threads, workers.memory, needs)
    store = None if out is None else Store(out, {case.key for case in cases})

    def status(case: Case) -> str:
        if store is not None and store.is_done(case.key):
            return "done"
        if fault := getattr(plan.inputs[case.row], "fault", ""):
            return f"fails: {fault}"
        return "pending" if budget.fits(case.least_memory) else "too large"

    statuses = [status(case) for case in cases]
    states = [int(case.states) if math.isfinite(case.states) else None for case in cases]
    largest = max(cases, key=lambda case: case.least_memory)
    size = (lambda count: count) if as_json else _size
    fields: dict[str, object] = {
        "cases": len(cases),
        "done": statuses.count("done"),
        "too_large": statuses.count("too large"),
        "largest_case": name_case(study.swept, largest.row),
        "largest_states": states[largest.row],
        "largest_memory": size(largest.least_memory),
        "available_memory": size(budget.memory),
        "workers": budget.workers,
    }
    columns: dict[str, list[Any]] = {
        **swept_columns(study.swept),
        "states": states,
        "memory": [size(case.least_memory) for case in cases],
        "status": statuses,
    }
    if as_json:
        print_json(fields | {"columns": columns})
    else:
        print_parts([listing(columns), Values(fields)])


def _size(count: float) -> str:
    return format_bytes(count) if math.isfinite(count) else "beyond any machine"
