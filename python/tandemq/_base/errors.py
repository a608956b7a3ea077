"""The errors and the warning that the package raises."""

from __future__ import annotations

from typing import Any


class ModelError(ValueError):
    """Bad input, or a model too large for the memory at hand. The message names the cause."""


class TooLargeError(ModelError):
    """A model that the exact solver cannot hold, but that simulation takes."""

    def __init__(self, message: str) -> None:
        hint = 'For a line of any size, use method="simulation".'
        super().__init__(message if "simulation" in message else f"{message} {hint}")


class ExtrapolationWarning(UserWarning):
    """A price lies outside what the demand data covers, so its acceptance is an assumption."""


class ConvergenceError(RuntimeError):
    """The tolerance was not reached.

    Attributes:
        solution: The best result so far, of the kind that the call would have returned, or None if
            there is none. Its bounds are true, only wider than was asked.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class CutOffError(ModelError, ConvergenceError):
    """A chain whose answer depends on its first state. That is bad input, and no bounds can close.

    Attributes:
        states: A mask of the states that are cut off, or None.
    """

    def __init__(self, message: str, states: Any = None) -> None:
        ConvergenceError.__init__(self, message)
        self.states = states
