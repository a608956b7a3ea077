"""Stand-ins with fewer phases, for a fitted model that would otherwise be slow to solve."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import starmap
from typing import Any

from ..._model.features import phase_counts
from ..._model.laws.times import TimeLaw
from ..._model.model import Model
from .laws import rounded

# An exact time keeps its phases in a model of up to the first size, and a stand-in the second.
_EXACT_STATES, _QUICK_STATES = 300_000, 100_000
_MOST_ARRANGEMENTS = 50  # A station gets one phase if its servers have more arrangements over two.


def count_states(model: Model, phases: Sequence[int] = ()) -> int:
    """Return the solver's states, with these phases for each time or else the model's own."""
    pairs = zip((*model.servers, 1), phases or phase_counts(model), strict=True)
    return model.states * math.prod(starmap(_arrangements, pairs))


def coarser_times(model: Model) -> dict[str, Any]:
    """Return the keys of times, with fewer phases where they multiply the states the most."""
    phases, servers = list(phase_counts(model)), (*model.servers, 1)
    laws = (*(model.service_times or [None] * model.stations), model.interarrival_times)
    most = [_QUICK_STATES if law and not law.exact else _EXACT_STATES for law in laws]

    def factor(j: int) -> int:
        return _arrangements(servers[j], phases[j])

    while spare := [
        j
        for j, count in enumerate(phases)
        if (count > 2 or factor(j) > _MOST_ARRANGEMENTS) and count_states(model, phases) > most[j]
    ]:
        phases[max(spare, key=factor)] -= 1
    keys: dict[str, Any] = {}
    if model.service_times and tuple(phases[:-1]) != phase_counts(model)[:-1]:
        keys["service_times"] = list(map(_with_phases, model.service_times, phases))
    if model.interarrival_times and phases[-1] != phase_counts(model)[-1]:
        keys["interarrival_times"] = _with_phases(model.interarrival_times, phases[-1])
    return keys


def _arrangements(servers: int, phases: int) -> int:
    return math.comb(servers + phases - 1, phases - 1)


def _with_phases(law: TimeLaw, phases: int) -> Any:
    table = law.source()
    if phases == len(law.coxian.rates):
        return table
    if law.exact:  # its own phases are fixed, so it goes by its mean and cv
        named = {"distribution": "gamma"} if table["distribution"] == "erlang" else {}
        table = named | {"mean": rounded(law.mean), "cv": rounded(law.cv)}
    return table | {"phases": phases}
