"""Fewer phases for a fitted model's times, if it would otherwise be slow to solve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import starmap
from typing import Any

from ..._model.features import phase_counts
from ..._model.model import Model
from .laws import rounded

MOST_STATES = 300_000

_MOST_ARRANGEMENTS = 50  # of one station's servers over two phases, beyond which it gets one


def count_states(model: Model, phases: Sequence[int] = ()) -> int:
    """Those that the solver has, with these phases for each time or else the model's own."""
    pairs = zip((*model.servers, 1), phases or phase_counts(model), strict=True)
    return model.states * math.prod(starmap(_arrangements, pairs))


def _arrangements(servers: int, phases: int) -> int:
    return math.comb(servers + phases - 1, phases - 1)


def limit_phases(model: Model) -> tuple[dict[int, dict[str, Any]], int]:
    """Laws in place of those whose phases multiply the states the most, and the states left.

    Each is under its station's index, and that of the arrivals under the number of stations.
    Only the solver's stand-in changes: a simulation still draws from the law itself.
    """
    phases, servers = list(phase_counts(model)), (*model.servers, 1)
    natural = phases.copy()

    def factor(j: int) -> int:
        return _arrangements(servers[j], phases[j])

    while count_states(model, phases) > MOST_STATES:
        spare = [j for j, count in enumerate(phases) if count > 2 or factor(j) > _MOST_ARRANGEMENTS]
        if not spare:
            break
        phases[max(spare, key=factor)] -= 1
    tables = {}
    for j, law in enumerate((*(model.service_times or ()), model.interarrival_times)):
        if law is not None and phases[j] < natural[j]:
            table = law.source()
            if law.exact:  # its own phases are fixed, so it goes by its mean and cv
                named = {"distribution": "gamma"} if table["distribution"] == "erlang" else {}
                table = named | {"mean": rounded(law.mean), "cv": rounded(law.cv)}
            tables[j] = table | {"phases": phases[j]}
    return tables, count_states(model, phases)
