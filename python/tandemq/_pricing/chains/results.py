"""What solving or evaluating a chain gives, and the discounted values of a chain or a model."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base.digits import round_up, show_between
from ..._base.errors import ModelError
from ..._base.files import PathLike
from ..._base.tabular import Tabular
from ..._model.chain import Chain
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.states import NO_LIST_OVER_PHASES, can_sell, locate
from ..exact.engine import Engine, Outcome, is_solved_as_it_is

Choices = dict[str, NDArray[np.int32]]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainSolution(Tabular):
    """A chain's best policy in the long run, with bounds that prove it.

    Attributes:
        chain: The chain that was solved.
        gain: The mean reward per unit time, which is the same from every first state.
        gain_bounds: No policy earns more than the second; this one earns at least the first.
        policy: For each decision, by name, the position of the chosen option in each state. Options
            that tie go to the earlier one.
        bias: The relative value of each state, from which the bounds follow. Read-only.
        bias_low: None, unless the bounds needed more digits than float64 has. They then follow from
            the exact sum of `bias` and this array.
        method: The method that finished the solve.
        iterations: Steps of policy iteration.
        sweeps: Passes over the states.
    """

    chain: Chain
    gain: float
    gain_bounds: tuple[float, float]
    policy: Choices
    bias: Floats
    bias_low: Floats | None
    method: str
    iterations: int
    sweeps: int

    def save(self, path: PathLike) -> None:
        """Write the policy to an .npz, a .csv or an .xlsx file, which `load_policy` reads."""
        from ..._data.policies import save_policy

        save_policy(path, self.chain, self.policy)

    def __repr__(self) -> str:
        return (
            f"ChainSolution(gain={show_between(self.gain, self.gain_bounds)}, "
            f"gain_bounds={self.gain_bounds}, states={self.chain.states}, "
            f"method={self.method!r}, iterations={self.iterations})"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ChainEvaluation(Tabular):
    """What a policy of a chain earns in the long run, and where it spends its time.

    Attributes:
        chain: The chain that was evaluated.
        gain: The mean reward per unit time.
        gain_bounds: A lower and an upper bound on it.
        stationary: The share of time in each state.
        errors: Under "stationary", an estimate of that array's error, summed over the states. Only
            `gain_bounds` is a proof.
    """

    chain: Chain
    gain: float
    gain_bounds: tuple[float, float]
    stationary: Floats
    errors: dict[str, float] | None

    def __repr__(self) -> str:
        return (
            f"ChainEvaluation(gain={show_between(self.gain, self.gain_bounds)}, "
            f"gain_bounds={self.gain_bounds}, states={self.chain.states})"
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DiscountedValues(Tabular):
    """The discounted value of each state, of a model or a chain, with a proved bound on its error.

    `solve` and `evaluate` return it when they are given a `discount_rate`.

    Attributes:
        model: The `Model` or the `Chain`.
        discount_rate: A reward at time t counts exp(-discount_rate x t) times.
        values: The expected sum of those rewards, from each first state. For a model the array has
            the shape of a `Solution`'s bias, with NaN where an index stands for no state.
        value_error: No entry is further than this from the true value of `policy`. After `solve`,
            none is further from the best value either, unless the policy does not see a model's
            phases.
        policy: The policy, in the form that a `Solution` or a `ChainSolution` has.
        method: The method that finished the solve.
        iterations: Steps of policy iteration.
        sweeps: Passes over the states.
    """

    model: Model | Chain
    discount_rate: float
    values: Floats
    value_error: float
    policy: Any
    method: str
    iterations: int
    sweeps: int

    @property
    def proved(self) -> bool:
        """Whether the bound holds for the model itself, and not for a stand-in of its times."""
        return isinstance(self.model, Chain) or is_solved_as_it_is(self.model)

    def price(
        self,
        jobs: ArrayLike,
        *,
        blocked: ArrayLike | None = None,
        down: ArrayLike | None = None,
        regime: int | None = None,
    ) -> float:
        """Return a model's price in one state, as `Solution.price` does."""
        model = self.model
        if isinstance(model, Chain):
            raise ModelError("a chain has options and no prices: index policy[name] by the state")
        if np.ndim(self.policy) > len(model.shape):
            raise ModelError(NO_LIST_OVER_PHASES)
        index = locate(model, jobs, blocked, down=down, regime=regime)
        price = np.broadcast_to(self.policy, model.shape)[index]
        return float(price if can_sell(model)[index] else np.nan)

    def save(self, path: PathLike) -> None:
        """Write the policy to an .npz, a .csv or an .xlsx file, which `load_policy` reads."""
        from ..._data.policies import save_policy

        save_policy(path, self.model, self.policy)

    def __repr__(self) -> str:
        error = round_up(self.value_error) if self.value_error > 0 else "0"
        return (
            f"DiscountedValues(discount_rate={self.discount_rate:g}, "
            f"values from {np.nanmin(self.values):.10g} to {np.nanmax(self.values):.10g}, "
            f"value_error={error}, states={self.values.size}, method={self.method!r})"
        )


def discounted(
    model: Model | Chain, rate: float, outcome: Outcome, bias: Floats, policy: Any
) -> DiscountedValues:
    """Return the values that follow from a bias h: each is within (bounds on T) / rate of h.

    The error allows for the roundings here, and for the low part of a bias, which is dropped.
    """
    shift = outcome.gain / rate
    size = abs(shift) + max(float(np.nanmax(bias)), -float(np.nanmin(bias)))
    spread = max(outcome.upper - outcome.gain, outcome.gain - outcome.lower) / rate
    rounding = 2 * sys.float_info.epsilon
    return DiscountedValues(
        model=model,
        discount_rate=rate,
        values=np.add(bias, shift, order="C"),
        value_error=spread + rounding * (spread + size),
        policy=policy,
        method=outcome.method,
        iterations=outcome.iterations,
        sweeps=outcome.sweeps,
    )


def discounted_line(engine: Engine, rate: float, outcome: Outcome, policy: Any) -> DiscountedValues:
    """Return a model's values, which follow from the bias in the engine's solver."""
    bias = np.where(engine.chain.is_state(), engine.solver.bias(), np.nan)
    return discounted(engine.model, rate, outcome, engine.layout.for_user(bias), policy)
