"""The long-run measures of a given policy."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base.errors import ConvergenceError
from .._base.progress import Progress
from .._laws.base import Floats
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.model import Model, require_model
from .._prices.policy import as_policy, extra_bytes, prices_and_rates
from .engine import DEFAULT_TOL, check_tol, converged, lost_in_costs, make_engine

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """What a policy earns, and how the line behaves under it, in the long run.

    Attributes:
        model: The model that was evaluated.
        gain: Revenue less cost, per unit time.
        gain_bounds: A lower and an upper bound on the policy's gain.
        revenue: Payments per unit time.
        cost: Holding costs per unit time.
        throughput: Customers who enter per unit time.
        blocking_probability: The share of time that station 1 is full.
        mean_jobs: The mean number at each station: waiting, in service or blocked there.
        mean_blocked: The mean number at each station that are blocked after service.
        stationary: The share of time in each state, an array of shape `model.shape`.
    """

    model: Model
    gain: float
    gain_bounds: tuple[float, float]
    revenue: float
    cost: float
    throughput: float
    blocking_probability: float
    mean_jobs: Floats
    mean_blocked: Floats
    stationary: Floats

    @property
    def mean_time(self) -> float:
        """A customer's mean time in the line, by Little's law. NaN if no one enters."""
        return float(self.mean_jobs.sum()) / self.throughput if self.throughput > 0 else math.nan

    def __repr__(self) -> str:
        costs = f"revenue={self.revenue:.10g}, cost={self.cost:.10g}, " if self.cost else ""
        return (
            f"Evaluation(gain={self.gain:.10g}, {costs}throughput={self.throughput:.6g}, "
            f"blocking_probability={self.blocking_probability:.6g}, "
            f"mean_jobs=[{', '.join(f'{n:.6g}' for n in self.mean_jobs)}], "
            f"mean_time={self.mean_time:.6g})"
        )


@silences_inner_calls
def evaluate(
    model: Model,
    policy: ArrayLike,
    *,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    threads: int | None = None,
) -> Evaluation:
    """Find the gain, the stationary law and the measures of a policy.

    `policy` is one price, or an array of shape `model.shape` whose entries are ignored where no
    sale is possible. Prices need not be on the menu. The options and errors are those of `solve`.
    """
    tol = check_tol(tol)
    quoted = as_policy(require_model(model), policy)
    extra = extra_bytes(model, quoted)
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=extra)
    warn_uncovered(model, quoted)
    with engine, Progress("evaluating") as poll:
        prices, rates = prices_and_rates(model, quoted)
        outcome = engine.solver.evaluate(prices, rates, tol, poll=poll)
        law = engine.solver.stationary(prices, rates, tol, poll)
    # At a price that few accept, the law knows the gain far better than the bounds can.
    from_law = lost_in_costs(outcome, tol, model)
    gain = law.revenue - law.cost if from_law else outcome.gain
    result = Evaluation(
        model=model,
        gain=min(max(gain, outcome.lower), outcome.upper),
        gain_bounds=(outcome.lower, outcome.upper),
        revenue=law.revenue,
        cost=law.cost,
        throughput=law.throughput,
        blocking_probability=law.blocking_probability,
        mean_jobs=np.array(law.mean_jobs),
        mean_blocked=np.array(law.mean_blocked),
        stationary=law.probabilities,
    )
    return _balanced(law, tol, result if from_law else converged(outcome, tol, result))


def holding_cost(
    model: Model,
    policy: float | Floats,
    threads: int | None,
    *,
    method: str = "auto",
    tol: float = DEFAULT_TOL,
) -> float:
    """The cost per unit time under a solve's policy, whose gain is known already."""
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=extra_bytes(model, policy))
    with engine, Progress("finding the cost") as poll:
        law = engine.solver.stationary(*prices_and_rates(model, policy), tol, poll)
    return _balanced(law, tol, law.cost)


def _balanced(law: _core.Law, tol: float, result: T) -> T:
    if not law.converged:
        raise ConvergenceError(
            f"could not reach tol={tol:g} for the stationary law: "
            f"a share {law.residual:.1e} of the flow is out of balance",
            result,
        )
    return result
