"""Compiling a user's chain for the core, whose axes are ordered for speed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.errors import ModelError
from ..._model.chain import Chain, Option, all_options
from ..._model.laws.base import Floats

T = TypeVar("T", bound=np.generic)

_LONG = 16  # An axis of this length fills the widest vector.


class ChainLayout:
    """The order in which the core holds a chain's axes, with conversions to and from the user's.

    The kernels are fastest if the first and the last axis are long counts. So the other axes go
    just before the last of those, and the long counts come in the order in which jobs pass them.
    """

    def __init__(self, chain: Chain, *, for_users: bool = False) -> None:
        self.shape = shape = tuple(chain.shape)
        axes = list(range(len(shape)))
        counts = [axis for axis in axes if axis not in chain.phases] or axes
        least = min(_LONG, max(shape[axis] for axis in counts) / 2)
        long = _downstream(chain, [axis for axis in counts if shape[axis] >= least])
        others = sorted(set(axes) - set(long), key=lambda axis: (shape[axis], axis))
        last = [long.pop()] if len(long) > 1 else []
        self.order = axes if for_users else long + others + last

    def for_core(self, array: NDArray[T]) -> NDArray[T]:
        return array.transpose(self.order)

    def for_user(self, array: NDArray[T]) -> NDArray[T]:
        return array.transpose(np.argsort(self.order))

    def state(self, index: int) -> tuple[int, ...]:
        """Return the user's coordinates of the state with this index in the core."""
        own = np.unravel_index(index, [self.shape[axis] for axis in self.order])
        return tuple(int(own[place]) for place in np.argsort(self.order))

    def choices(self, policy: dict[str, NDArray[np.int32]]) -> list[NDArray[np.int32]]:
        """Return a checked policy as the core takes it: one number, or one for each state."""
        return [
            np.ascontiguousarray(self.for_core(np.broadcast_to(array, self.shape)))
            if array.size > 1
            else array
            for array in policy.values()
        ]


def _downstream(chain: Chain, axes: list[int]) -> list[int]:
    """Order some axes so that as few moves as can be take a job from one to an earlier one."""
    moves = {tuple(event.move) for option in all_options(chain) for event in option.events}
    ordered = []
    while axes:
        feeds = [move for move in moves if any(move[axis] < 0 for axis in axes)]
        ordered.append(min(axes, key=lambda axis: sum(move[axis] > 0 for move in feeds)))
        axes.remove(ordered[-1])
    return ordered


def compile_chain(chain: Chain, layout: ChainLayout, discount: float = 0.0) -> _core.Chain:
    views: dict[int, list[Floats]] = {}

    def given(numbers: Any) -> list[Floats]:
        if id(numbers) not in views:
            views[id(numbers)] = _split(
                layout.for_core(np.array(numbers, ndmin=len(chain.shape), copy=None))
            )
        return views[id(numbers)]

    def ordered(values: Sequence[int]) -> list[int]:
        return [values[axis] for axis in layout.order]

    def fields(option: Option) -> _core._Option:
        events = [(ordered(e.move), given(e.rate), given(e.reward)) for e in option.events]
        return events, given(option.reward)

    try:
        return _core.compile_given(
            ordered(chain.shape),
            [axis in chain.phases for axis in layout.order],
            fields(Option(chain.events, chain.reward)),
            [list(map(fields, options)) for options in chain.decisions.values()],
            discount,
        )
    except IndexError as error:
        raise ModelError(f"the chain is too large to solve: {error}") from None


def _split(array: Floats) -> list[Floats]:
    """Return arrays whose minimum is this one.

    The core needs no table over all the states for a function of the first axis that is cut off by
    a function of the others, as the rate of a server that can be starved or blocked is.
    """
    if 1 < len(array) < array.size and array.min() >= 0:
        parts = [array.max(tuple(range(1, array.ndim)), keepdims=True), array.max(0, keepdims=True)]
        middle = len(array) // 2  # One slab shows most arrays not to have that form.
        if np.array_equal(np.minimum(parts[0][middle], parts[1][0]), array[middle]):
            return parts if np.array_equal(np.minimum(*parts), array) else [array]
    return [array]
