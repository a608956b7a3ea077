"""How a policy's gain moves with the rates and costs of its model.

Let r be the policy's reward rates, Q its generator, h its bias and p its stationary distribution.
Then the derivative of the gain is p (r' + Q' h), where r' and Q' are the derivatives of r and Q
(Schweitzer, 1968). Each rate and cost enters r and Q linearly. So the difference between two models
gives r' and Q' exactly, however far apart they are, and the rules of the queues need not be written
again here.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ... import _core
from ..._base.errors import ConvergenceError
from ..._base.progress import Poll
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.menu import Menu
from .compiling import compile_model
from .engine import Engine

# A `Linearization` holds this many bytes for each state, beside the solver's arrays.
BYTES_A_STATE = 64


class Linearization:
    """The derivatives of the gain of the policy whose bias is in the engine's solver.

    Making one computes that policy's stationary distribution.
    """

    def __init__(
        self, engine: Engine, policy: float | Floats, tol: float, poll: Poll | None
    ) -> None:
        self._engine = engine
        self._prices, self._rates = engine.layout.prices_and_rates(policy)
        law = engine.solver.stationary(self._prices, self._rates, tol, poll)
        if not law.converged:
            raise ConvergenceError(
                f"could not reach tol={tol:g} for the stationary distribution, on which the "
                f"derivatives rest: a share {law.imbalance:.1e} of the flow is out of balance."
            )
        self._law, self._means = law.probabilities, law.means

    def means(self, measure: str) -> Floats:
        """Return the mean of one of the chain's measures, at each station."""
        return np.array([value for value, _ in self._means[measure]])

    def along(self, path: Callable[[float], Model]) -> float:
        """Return the gain's derivative along a straight path, which has this model at 0.

        The model at 1 must have the same states and the same admissions.
        """
        chain, solver, other = self._engine.chain, self._engine.solver, compile_model(path(1))
        change = sum(_core.weigh_change(chain, other, self._law, solver.bias()))
        if (low := solver.low_bias()) is not None:
            change += _core.weigh_change(chain, other, self._law, low)[1]
        return change

    @cached_property
    def sales(self) -> Floats:
        """The gain's derivative in the logarithm of the entry rates, one for each regime."""
        chain = self._engine.chain
        flow = chain.admission_weights() * self._law
        flow *= self._rates
        flow *= np.where(flow > 0, self._worth + self._prices, 0.0)
        others = tuple(axis for axis, name in enumerate(chain.axes) if name != "regime")
        return np.atleast_1d(flow.sum(axis=others))

    def switching(self) -> Floats:
        """Return the gain's derivative in the rate from each regime to each other."""
        solver, axis = self._engine.solver, self._engine.chain.axes.index("regime")

        def by_regime(array: Floats) -> Floats:
            return np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)

        bias = by_regime(solver.bias())
        bias = bias - bias[0]  # the part that the regimes share would only cancel
        if (low := solver.low_bias()) is not None:
            bias += by_regime(low)
        means = by_regime(self._law) @ bias.T
        return np.asarray(means - means.diagonal()[:, None])

    def tied_share(self, menu: Menu, margin: float) -> float:
        """Return the share of time in states whose best price is nearly tied.

        A price is nearly tied if it changes when the cost of one more job moves by `margin`.
        """
        low, high = (
            _core.best_prices(menu.prices, menu.rates, self._worth + shift)
            for shift in (-margin, margin)
        )
        return float(self._law.sum(where=(low != high) & self._engine.layout.selling))

    @cached_property
    def knows_every_state(self) -> bool:
        """Whether the bias is the policy's own even in the states that it never reaches.

        A policy that closes the door, and opens it again with more jobs, is evaluated as if it
        admitted nobody in those states.
        """
        if self._rates.size == 1:
            return True
        closed = (self._rates == 0) & self._engine.layout.selling
        return not (closed[:-1] & (self._rates[1:] > 0)).any()

    @cached_property
    def _worth(self) -> Floats:
        return self._engine.solver.worth(0, self._law.size).reshape(self._law.shape)
