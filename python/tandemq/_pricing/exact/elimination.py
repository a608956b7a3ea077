"""Elimination without subtraction, for rewards that the caller chooses.

The method is that of Grassmann, Taksar and Heyman (1985). It gives each stationary probability to
relative accuracy, however small it is.
"""

from __future__ import annotations

from typing import NamedTuple

from ... import _core
from ..._base.errors import ModelError
from ..._base.progress import Poll
from ..._model.laws.base import Floats
from .engine import Engine, check_memory

# One elimination may take this many multiply-adds, unless the user asks for the direct method.
_MOST_WORK = 2e9
_BYTES_A_STATE = 320  # Measuring a tiny gap keeps vectors of this many bytes for each state.


def elimination_memory(chain: _core.Chain, method: str) -> float:
    """Return the bytes that measuring a tiny gap takes, or 0 on a line where it is not tried."""
    if method != "direct" and chain.elimination_work > _MOST_WORK:
        return 0.0
    return _core.memory_needed(chain, "evaluate", "direct") + _BYTES_A_STATE * chain.states


def can_eliminate(engine: Engine, method: str) -> bool:
    if not elimination_memory(engine.chain, method):
        return False
    try:
        check_memory(engine.model, engine.chain, "evaluate", "direct", extra_bytes=_BYTES_A_STATE)
    except ModelError:
        return False
    return True


class Exact(NamedTuple):
    """A policy's mean reward, bias and stationary distribution (`law`), as flat vectors."""

    mean: float
    bias: Floats  # it is zero in one of the likeliest states
    law: Floats


def eliminate(engine: Engine, rates: Floats, rewards: Floats, poll: Poll | None) -> Exact:
    """Evaluate a policy that is given by an entry rate and a reward in each state."""
    mean, bias, law = _core.eliminate(engine.chain, rates, rewards, poll)
    return Exact(mean, bias.reshape(-1), law.reshape(-1))


def minimize_loss(
    engine: Engine, rates: Floats, losses: Floats, closed_loss: float, steps: int, poll: Poll | None
) -> tuple[Floats, Exact]:
    """Minimise the mean loss by policy iteration, starting from the solver's bias.

    Return the index of the price chosen in each state, and that policy's evaluation.
    """
    choices, mean, law = engine.solver.minimize_loss(rates, losses, closed_loss, steps, poll)
    return choices.reshape(-1), Exact(mean, -engine.solver.bias().reshape(-1), law.reshape(-1))
