"""Run a study."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike
from .._base.progress import report_stage, show_duration, showing_stages
from .._base.writing import make_folder
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.model import Model
from .._pricing.estimation.runs import effort_for
from .._pricing.exact.engine import (
    METHODS,
    SIMULATION,
    check_threads,
    check_tol,
    instruction_set,
    requested_instruction_set,
)
from .chains import Call
from .dispatch import Dispatcher, check_memory_limit, local_budget
from .plan import Case, Plan
from .results import TABLE, Index, StudyResults, chain_columns, tabulate, write_index, write_table
from .store import Store
from .study import (
    PLAN_BYTES,
    RECORD_BYTES,
    TABLE_BYTES,
    Study,
    distinct_menus,
    load_study,
    require_room,
    units_of,
)
from .work import Options, Work

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .pools import ExecutorPool, LocalPool

_REFRESH_SECONDS = 1.0
# A case takes time in proportion to its states, plus about this many for its set-up.
_SETUP_STATES = 500


class Workers(NamedTuple):
    """Where cases run, as `sweep` was told."""

    most: int | None
    memory: float
    executor: Executor | None


@silences_inner_calls
def sweep(
    study: Study | PathLike,
    out: PathLike,
    *,
    thresholds: bool = False,
    measures: bool = False,
    tol: float | None = None,
    method: str = "auto",
    threads: int = 1,
    seed: int = 0,
    time_limit: float | None = None,
    workers: int | None = None,
    memory: float | str | None = None,
    executor: Executor | None = None,
    share: tuple[int, int] | None = None,
    progress: bool = True,
) -> StudyResults:
    """Run `compare` on each case that the folder `out` lacks, and write results.csv there.

    A study of chains runs `solve` instead.
    A case that fails is recorded with its cause and raises nothing: see the result's `failed`.

    Args:
        study: A study, or its file.
        out: The folder, which is made if need be.
        thresholds: Whether to find the best threshold policies too, as in `compare`.
        measures: Whether to record throughput, loads and times too, as in `evaluate`.
        tol: The relative tolerance on each gain, as in `solve`.
        method: The method of each solve, as in `solve`.
        threads: The threads of each case.
        seed: That of every case, if the method is "simulation".
        time_limit: The seconds for each such case.
        workers: Cases at a time. By default, as many as the cores or the executor can take.
        memory: What all workers on this machine may use together, in bytes or as "8G".
        executor: A `concurrent.futures` executor or a Dask client to run the cases.
        share: `(i, n)` runs only the i-th of n even shares of the cases, counted from 0.
        progress: Whether to show progress on standard error.

    Raises:
        ModelError: The study or an option is not valid. No case has run.
        OSError: The folder cannot take more. What was stored until then is kept.
    """
    options = check_options(thresholds, tol, method, threads, measures, seed, time_limit)
    where = check_workers(workers, memory, executor)
    if isinstance(study, Model):
        raise ModelError("study must be a Study or its file: give Study(model, {key: values})")
    if not isinstance(study, Study):
        study = load_study(study)
    for model in distinct_menus(study):
        warn_uncovered(model)
    return run_study(study, out, options, where, share, progress)[0]


def run_study(
    study: Study,
    out: PathLike,
    options: Options,
    workers: Workers,
    share: tuple[int, int] | None,
    progress: bool,
) -> tuple[StudyResults, list[int]]:
    """Return the results of the whole study, and the rows in this share that failed."""
    require_room(len(study), len(study) * (PLAN_BYTES + RECORD_BYTES + TABLE_BYTES))
    plan = Plan(study, options)
    cases = own_share(plan, share)
    folder = make_folder(out, TABLE)
    plan.adopt_former_keys(folder)
    cases = [plan.cases[case.row] for case in cases]
    index = Index(
        [case.key for case in plan.cases], study.swept, units_of(study), chain_columns(study)
    )
    with Store(folder, set(index.keys)) as store:
        write_index(folder, index)
        store.add_values(plan.long_values)
        waiting = [case for case in cases if not store.is_done(case.key)]
        pool = make_pool(plan.inputs, options, workers, waiting)
        with pool, showing_stages("sweeping", shown=progress, logged=True):
            tally = Tally(waiting, len(cases))
            computed = _run(Dispatcher(waiting, pool, store.is_done), store, tally)
    store.refresh()  # after this run's records are on disk, so the last run to end sees all
    results = tabulate(folder, index, store.outcomes, computed)
    if not results.pending:
        write_table(results, [store.outcomes[key].get("csv") for key in index.keys])
    failed = {case.key for case in cases if not store.is_done(case.key)}
    return results, [row for row, key in enumerate(index.keys) if key in failed]


def check_options(
    thresholds: bool,
    tol: float | None,
    method: str,
    threads: int,
    measures: bool = False,
    seed: int = 0,
    time_limit: float | None = None,
) -> Options:
    instruction_set()  # refuses a name that is not valid
    for name, choice in {"thresholds": thresholds, "measures": measures}.items():
        if choice not in (True, False):
            raise ModelError(f"{name} must be True or False, not {checks.show(choice)}")
    effort = effort_for(method, tol, checks.count("seed", seed), time_limit, threads)
    return Options(
        bool(thresholds),
        effort.tol if effort else check_tol(tol),
        checks.choice("method", method, (*METHODS, SIMULATION)),
        check_threads(threads),
        requested_instruction_set(),
        bool(measures),
        int(seed),
        None if time_limit is None else float(time_limit),
    )


def check_workers(
    workers: int | None, memory: float | str | None, executor: Executor | None
) -> Workers:
    if workers is not None:
        workers = checks.positive_count("workers", workers)
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)  # a Dask client's own futures are not Python's
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if executor is not None and memory is not None:
        raise ModelError("memory limits only the workers that tandemq starts on this machine")
    return Workers(workers, check_memory_limit(memory), executor)


def own_share(plan: Plan, share: tuple[int, int] | None) -> list[Case]:
    """Return the cases of one share. Stored cases count too, so that every run divides alike.

    Cases go by size to shares 0, 1, ..., n - 1, then n - 1, ..., 0, and so on, to even the load.
    """
    cases = plan.distinct()
    if share is None:
        return cases
    pair = checks.listed("share", share, checks.count)
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ModelError(f"share must be (i, n) with i from 0 to n - 1, not {checks.show(share)}")
    own, count = pair
    return [c for i, c in enumerate(cases) if i % (2 * count) in (own, 2 * count - 1 - own)]


def make_pool(
    models: Sequence[Model | Call], options: Work, workers: Workers, cases: list[Case]
) -> LocalPool | ExecutorPool:
    from .pools import ExecutorPool, LocalPool  # multiprocessing would slow every command's start

    if workers.executor is not None:
        return ExecutorPool(models, options, workers.most, workers.executor)
    needs = [case.memory for case in cases]
    budget = local_budget(workers.most, options.threads, workers.memory, needs)
    return LocalPool(models, options, budget)


class Tally:
    """Counts the cases that have ended, and estimates how long the rest will take."""

    def __init__(self, waiting: Iterable[Case], total: int) -> None:
        self._waiting = {case.key: _SETUP_STATES + int(min(case.states, 1e12)) for case in waiting}
        self._work_left = sum(self._waiting.values())
        self._total = total
        self._work_done = self._failed = 0

    def count(self, key: str, failed: bool) -> None:
        work = self.drop(key)
        if failed:  # a refusal takes no time, and says nothing of the pace
            self._failed += 1
        else:
            self._work_done += work

    def drop(self, key: str) -> int:
        """Stop waiting for a case, as when another run has done it, and return its work."""
        work = self._waiting.pop(key, 0)
        self._work_left -= work
        return work

    def stage(self, seconds: float) -> tuple[str, float]:
        """Return the words for the progress after this time, and the share of cases ended."""
        ended = self._total - len(self._waiting)
        text = f"{ended:,} of {self._total:,} cases"
        if self._failed:
            text += f", {self._failed:,} failed"
        if self._work_done:
            text += f", about {show_duration(seconds * self._work_left / self._work_done)} left"
        return text, ended / self._total


def _run(dispatcher: Dispatcher, store: Store, tally: Tally) -> int:
    computed = 0
    began = time.monotonic()
    next_refresh = began + _REFRESH_SECONDS
    for ended in dispatcher:
        store.add((case.key, case.description, outcome) for case, outcome in ended)
        store.sync()
        computed += len(ended)
        for case, outcome in ended:
            tally.count(case.key, "error" in outcome)
        if (start := time.monotonic()) >= next_refresh:
            for key in store.refresh():
                tally.drop(key)
            # Reading many journals is slow, so it gets at most a fiftieth of the time.
            next_refresh = start + max(_REFRESH_SECONDS, 50 * (time.monotonic() - start))
        report_stage(*tally.stage(start - began))
    return computed
