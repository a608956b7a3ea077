"""`tandemq sweep --dry-run`."""

import math
from pathlib import Path
from typing import Any

from .._base.resources import format_bytes
from .._studies.budget import local_budget
from .._studies.plan import Case, Plan
from .._studies.run import Workers
from .._studies.store import Store
from .._studies.study import Study, name_case
from .._studies.work import Options
from .output import print_listing, report


def show_plan(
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
        **study.swept,
        "states": states,
        "memory": [size(case.least_memory) for case in cases],
        "status": statuses,
    }
    if as_json:
        fields["columns"] = columns
    else:
        print_listing(columns)
        print()
    report(fields, as_json)


def _size(count: float) -> str:
    return format_bytes(count) if math.isfinite(count) else "beyond any machine"
