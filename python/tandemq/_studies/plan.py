"""What is known of each case before it runs: its key and its size."""

from __future__ import annotations

import hashlib
import json
import math
from typing import Any, NamedTuple

from .. import _core
from .._analysis.regret import elimination_memory
from .._analysis.threshold_search import BYTES_A_STATE
from .._base.errors import ModelError
from .._model.model import KEYS, Model, describe
from .._solving.engine import make_line
from .study import Study
from .work import Options

_LONG_VALUE = 2000  # characters
_COST_BYTES = 32  # a state: the best policy is held while its cost is evaluated
_LAW = "reservation_price"
_OTHER_KEYS = tuple(key for key in KEYS if key != _LAW)

_json = json.JSONEncoder(separators=(",", ":"), sort_keys=True).encode


class Case(NamedTuple):
    row: int  # in the study
    key: str  # the SHA-256 of the description
    description: str  # the model and the options that bear on the result, as a JSON object
    states: float
    least_memory: float  # in bytes, under which it is refused
    memory: float  # with which its result does not depend on what runs beside it
    ample_memory: float  # the most that it could use


class Plan:
    """A study's cases, and the long values that their descriptions name in place of holding."""

    def __init__(self, study: Study, options: Options) -> None:
        self.long_values: dict[str, str] = {}
        self._options = options
        self._settings = _json(
            {"thresholds": options.thresholds, "tol": options.tol, "method": options.method}
        )
        # Cases differ in few keys, and writing the others anew would take as long as a solve.
        self._texts: dict[tuple[str, object], str] = {}
        self._sizes: dict[tuple[object, ...], tuple[float, ...]] = {}
        self.cases = [self._case(row, model) for row, model in enumerate(study.models)]

    def distinct(self) -> list[Case]:
        """One case for each key, the largest first, in the same order on every machine."""
        cases = {case.key: case for case in reversed(self.cases)}.values()
        return sorted(cases, key=lambda case: (-case.states, case.row))

    def _case(self, row: int, model: Model) -> Case:
        # A function is described by its values at the prices. The study keeps each law alive.
        marks = [(key, getattr(model, key)) for key in _OTHER_KEYS]
        marks.append((_LAW, (id(model.reservation_price), model.prices)))
        texts = [self._texts.get(mark) or self._text(model, mark) for mark in marks]
        description = f'{{"model":{{{",".join(texts)}}},"options":{self._settings}}}'
        line = (model.buffers, model.servers, model.blocking, any(model.holding_costs))
        if line not in self._sizes:
            self._sizes[line] = _size(model, self._options)
        return Case(row, _digest(description), description, *self._sizes[line])

    def _text(self, model: Model, mark: tuple[str, Any]) -> str:
        key, value = mark
        is_plain = key != _LAW and isinstance(value, float | tuple)
        text = _json(value if is_plain else describe(model)[key])
        if len(text) > _LONG_VALUE:
            name = f"{_digest(text)}.json"
            self.long_values[name] = text
            text = _json({"file": name})
        text = self._texts[mark] = f'"{key}":{text}'
        return text


def _size(model: Model, options: Options) -> tuple[float, ...]:
    """The states, and the three amounts of memory."""
    try:
        line = make_line(model)
    except ModelError:  # its worker will record why
        return (math.inf,) * 4

    extra = options.thresholds * BYTES_A_STATE + any(model.holding_costs) * _COST_BYTES

    def needed(method: str) -> float:
        peak = max(_core.memory_needed(line, task, method) for task in ("solve", "evaluate"))
        return peak + extra * line.states

    least = needed(options.method)
    usual = max(least, elimination_memory(line, options.method))
    # "auto" turns to elimination if it must, and has the room.
    ample = max(usual, needed("direct")) if options.method == "auto" else usual
    return float(line.states), least, usual, ample


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
