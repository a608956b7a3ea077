"""A first bias for a static price, on the straight line through those of the last two."""

from __future__ import annotations

from .._laws.base import Floats
from .._solving.engine import Engine

BYTES_A_STATE = 16

_FURTHEST = 3.0  # in distances between the last two rates, beyond which the line is no help


class WarmStart:
    """Near a peak the rates are close, and this start saves most of an evaluation's sweeps."""

    def __init__(self, engine: Engine) -> None:
        self._solver = engine.solver
        self._rate: float | None = None  # that the solver's bias belongs to
        self._older: tuple[float, Floats] | None = None

    def prepare(self, rate: float) -> None:
        """Call this just before each evaluation."""
        last, older = self._rate, self._older
        self._rate = rate
        if last is None or last == rate:
            return
        bias = self._solver.bias().copy()
        self._older = (last, bias)
        if older and abs(share := (rate - last) / (older[0] - last)) <= _FURTHEST:
            start = older[1]  # overwritten, so that there are never three arrays
            start -= bias
            start *= share
            start += bias
            self._solver.set_bias(start)
