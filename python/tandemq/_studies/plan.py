"""What is known of each case before it runs: its key and its size."""

from __future__ import annotations

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._analysis.threshold_search import BYTES_A_STATE
from .._base.errors import ModelError
from .._formats.stale import retry_if_stale
from .._model.features import has_phases, is_priced, is_saturated
from .._model.model import Model, is_charged, time_laws
from .._prices.policy import extra_bytes
from .._solving import seen
from .._solving.compiling import compile_model
from .._solving.elimination import elimination_memory
from .._solving.engine import peak_memory
from .budget import PLAN_BYTES, require_room
from .keys import Describer, key_of
from .study import Study
from .work import Options

_COST_BYTES = 32  # for each state, to hold the best policy while its cost is evaluated


class Case(NamedTuple):
    row: int  # in the study
    key: str  # the SHA-256 of the description
    description: str  # the model and the options that bear on the result, as a JSON object
    states: float
    least_memory: float  # with fewer bytes than this it is refused
    memory: float  # with this many, its result does not depend on what runs beside it
    most_memory: float  # it has no use for more than this


class Plan:
    """A study's cases. A long value is kept once, in `long_values`, and descriptions name it."""

    def __init__(self, study: Study, options: Options) -> None:
        self._models = study.models
        self._options = options
        settings = {"thresholds": options.thresholds, "tol": options.tol, "method": options.method}
        # Left out unless it is asked for, so that cases stored without it keep their keys.
        self._describer = Describer(settings | ({"measures": True} if options.measures else {}))
        self.long_values = self._describer.long_values
        self._sizes: dict[tuple[object, ...], tuple[float, ...]] = {}
        first = self._case(0, study.models[0])
        require_room(len(study), len(study) * (PLAN_BYTES + len(first.description)))
        self.cases = [self._case(row, model) for row, model in enumerate(study.models)]

    @retry_if_stale
    def adopt_former_keys(self, folder: Path) -> None:
        """Give each case that an earlier release finished in this folder the key that it used."""
        for row, key in self._describer.former_keys(self._models, folder).items():
            self.cases[row] = self.cases[row]._replace(key=key)

    def distinct(self) -> list[Case]:
        """One case for each key, the largest first, in the same order on every machine."""
        cases = {case.key: case for case in reversed(self.cases)}.values()
        return sorted(cases, key=lambda case: (-case.states, case.row))

    def _case(self, row: int, model: Model) -> Case:
        description = self._describer.describe(model)
        line = _structure(model)
        if line not in self._sizes:
            self._sizes[line] = _size(model, self._options)
        return Case(row, key_of(description), description, *self._sizes[line])


def _structure(model: Model) -> tuple[object, ...]:
    """Equal for models whose chains have the same states and moves, and so need the same memory."""
    line = (model.buffers, model.servers, model.blocking, is_charged(model), is_saturated(model))
    regimes = model.arrival_regimes
    if not (model.routing or regimes or any(model.failure_rates) or time_laws(model)):
        return line
    rates = [model.failure_rates, *(model.routing or ()), *(regimes.switching if regimes else ())]
    moves = tuple([tuple(map(bool, row)) for row in rates])
    try:
        ends = {name: [p < 1 for p in law.coxian.onward] for name, law in time_laws(model).items()}
    except ModelError:  # a law cannot be fitted, and the worker will record why
        return ()
    return (
        *line,
        is_priced(model),
        bool(model.routing),
        moves,
        *[(name, *each) for name, each in ends.items()],
    )


def _size(model: Model, options: Options) -> tuple[float, ...]:
    """The last four fields of the model's `Case`."""
    try:
        line = compile_model(model)
    except ModelError:  # its worker will record why
        return (math.inf,) * 4

    extra = options.thresholds * BYTES_A_STATE + is_charged(model) * _COST_BYTES
    extra += options.measures * (_COST_BYTES + extra_bytes(model, np.empty(0)))
    extra += (has_phases(model) and is_priced(model)) * seen.BYTES_A_STATE

    def needed(method: str) -> float:
        return peak_memory(line, method) + extra * line.states

    least = needed(options.method)
    usual = max(least, elimination_memory(line, options.method))
    # "auto" turns to elimination if it must, and has the room.
    most = max(usual, needed("direct")) if options.method == "auto" else usual
    return float(line.states), least, usual, most
