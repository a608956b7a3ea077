"""Elimination without subtraction, for rewards that the caller chooses.

The method is that of Grassmann, Taksar and Heyman (1985). It gives each stationary probability to
relative accuracy, however small it is.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._base.progress import Poll
from .._laws.base import Floats
from .._model.model import Model
from .._model.states import from_index
from .engine import Engine, check_memory

_MOST_WORK = 2e9  # multiply-adds in one elimination, unless the user asks for the direct method
_BYTES_A_STATE = 320  # of the vectors that measuring a tiny gap keeps


def elimination_memory(line: _core.Line, method: str) -> float:
    """The bytes that measuring a tiny gap takes, or 0 on a line where it is not tried."""
    if method != "direct" and line.elimination_work > _MOST_WORK:
        return 0.0
    return _core.memory_needed(line, "evaluate", "direct") + _BYTES_A_STATE * line.states


def can_eliminate(engine: Engine, method: str) -> bool:
    if not elimination_memory(engine.line, method):
        return False
    try:
        check_memory(engine.model, engine.line, "evaluate", "direct", extra_bytes=_BYTES_A_STATE)
    except ModelError:
        return False
    return True


def eliminate(
    engine: Engine, rates: Floats, rewards: Floats, poll: Poll | None
) -> tuple[float, Floats, Floats]:
    """The mean reward, the bias and the stationary law, for an entry rate and a reward a state.

    All vectors are flat. The bias is zero in one of the likeliest states.
    """
    shape = engine.model.shape
    mean, bias, law = _core.eliminate(
        engine.line, rates.reshape(shape), rewards.reshape(shape), poll
    )
    return mean, bias.reshape(-1), law.reshape(-1)


def holding_cost_rates(model: Model) -> Floats:
    """The holding cost per unit time in each state, as a flat vector."""
    rates = np.zeros(model.shape)
    if any(model.holding_costs):
        jobs, _, _ = from_index(model, np.indices(model.shape, sparse=True))
        for cost, count in zip(model.holding_costs, jobs, strict=True):
            rates += cost * count
    return rates.reshape(-1)
