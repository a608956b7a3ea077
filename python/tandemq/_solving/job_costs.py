"""What one more job costs: the fall in the bias when a customer enters."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._laws.base import Floats
from .._model.model import Model
from .._model.states import can_sell
from .engine import Engine

_BLOCK = 1 << 17  # states at a time, so that temporaries stay small


def entry_moves(model: Model) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The flat index of each state in which a sale is possible, and of the state after the sale."""
    selling = np.flatnonzero(can_sell(model))
    return selling, selling + _entry_step(model)


def job_cost_blocks(engine: Engine) -> Iterator[Floats]:
    """The costs under the solver's present bias, where a sale is possible, a block at a time."""
    model, bias = engine.model, engine.solver.bias().reshape(-1)
    step = _entry_step(model)
    before, after = bias[:-step], bias[step:]
    selling = can_sell(model).reshape(-1)[:-step] if model.blocking == "after_service" else None
    for start in range(0, before.size, _BLOCK):
        block = slice(start, start + _BLOCK)
        costs = before[block] - after[block]
        yield costs if selling is None else costs[selling[block]]


def _entry_step(model: Model) -> int:
    return model.states // model.shape[0]
