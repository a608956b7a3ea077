"""Refusals of a model whose states do not fit in memory."""

from __future__ import annotations

import math

from .._base import checks
from .._base.errors import ModelError
from .._base.resources import available_memory, format_bytes
from .model import Model

# Asking the system takes as long as a small solve. Below this size it is not asked.
SMALL_BYTES = 16 * 2**20


def require_memory(model: Model, bytes_a_state: int) -> None:
    """Refuse work outside the core that would not fit."""
    needed = model.states * bytes_a_state
    if needed > SMALL_BYTES and needed > available_memory():
        raise out_of_memory(model)


def out_of_memory(model: Model) -> ModelError:
    at_hand = format_bytes(available_memory())
    return ModelError(f"{describe_size(model)}, too many for the {at_hand} of memory available")


def log10_states(model: Model) -> float:
    """The logarithm of the number of states, which itself may be too long to multiply out."""
    return sum(map(math.log10, model.shape))


def describe_size(model: Model) -> str:
    digits = log10_states(model)
    count = f"{model.states:,}" if digits < 18 else f"about 1e{digits:.0f}"
    return f"buffers {checks.show(list(model.buffers))} give {count} states"
