"""The optimal dynamic policy.

For any vector h, let T(s) be the most, over prices, of the reward rate in state s plus the sum
of rate x (h(next) - h(s)) over its transitions. Then min T <= optimal gain <= max T, and the
policy that attains each T(s) earns at least min T. A solve improves h until those two bounds
are within tol x |gain| of each other, and returns h as the bias.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.digits import show_between
from .._base.progress import Progress
from .._files.policies import save_policy
from .._formats.text import PathLike
from .._laws.base import Floats
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.model import Model, is_charged
from .._model.states import can_sell, locate, price_list
from .._prices.menu import Menu
from .checkpoint import CHECKPOINT_SECONDS, checkpointing
from .engine import DEFAULT_TOL, Engine, Outcome, check_tol, converged, make_engine
from .evaluate import cost_with_error
from .optimize import optimize


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """The best policy, with bounds that prove it. `solve` returns it.

    Attributes:
        model: The model that was solved.
        gain: The best long-run revenue less cost, per unit time.
        gain_bounds: No policy earns more than the second; this one earns at least the first.
        policy: The price for each state, of shape `model.shape`. NaN where no sale is possible.
        bias: The relative value of each state: the difference of two entries is how much more is
            earned by starting in one state than in the other. The bounds follow from it. Read-only.
        method: The method that finished the solve.
        iterations: Steps of policy iteration.
        sweeps: Passes over the states.
        threads: The threads that the solve could use.
        instruction_set: The vector instructions that it used: "avx512", "avx2" or "baseline".
    """

    model: Model
    gain: float
    gain_bounds: tuple[float, float]
    policy: Floats
    bias: Floats
    method: str
    iterations: int
    sweeps: int
    threads: int
    instruction_set: str

    @cached_property
    def cost(self) -> float:
        """Costs per unit time. If the model has any, first use finds the stationary law."""
        if not is_charged(self.model):
            return 0.0
        return cost_with_error(self.model, self.policy, self.threads)[0]

    @property
    def revenue(self) -> float:
        """Payments per unit time: the gain plus the cost."""
        return self.gain + self.cost

    def price(self, jobs: ArrayLike, *, blocked: ArrayLike | None = None) -> float:
        """The price to quote with these jobs at each station, of which `blocked` are blocked.

        NaN if station 1 is full.
        """
        return float(self.policy[locate(self.model, jobs, blocked)])

    def price_list(self) -> dict[str, NDArray[Any]]:
        """The policy as a dictionary of columns, with a row for each state.

        The columns are jobs_1, jobs_2, .., under blocking after service blocked_1, .., and price.
        `pandas.DataFrame` takes it as it is.
        """
        blocks = list(price_list(self.model, self.policy))
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def save(self, path: PathLike) -> None:
        """Write the policy to an .npz or a .csv file, which `load_policy` reads."""
        save_policy(path, self.model, self.policy)

    def __repr__(self) -> str:
        lower, upper = self.gain_bounds
        return (
            f"Solution(gain={show_between(self.gain, self.gain_bounds)}, "
            f"gain_bounds=({lower!r}, {upper!r}), "
            f"states={self.policy.size}, method={self.method!r}, iterations={self.iterations})"
        )


@silences_inner_calls
def solve(
    model: Model,
    *,
    tol: float = DEFAULT_TOL,
    method: str = "auto",
    threads: int | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
) -> Solution:
    """Find the price for each state that earns the most in the long run.

    Args:
        model: The line and its prices.
        tol: The bounds on the gain end at most `tol * abs(gain)` apart.
        method: How each policy is evaluated: "gauss-seidel", "multigrid" or "direct". The default,
            "auto", chooses by the line's shape, and changes method if one stalls.
        threads: By default, the cores that this process may use.
        checkpoint: A file to resume from if it exists, and to save to: now and then, on SIGTERM
            or Ctrl-C, and at the end.
        checkpoint_every: The seconds between checkpoints.

    Raises:
        ModelError: An option is not valid, the model is too large for the memory at hand, or the
            checkpoint is damaged or another model's.
        ConvergenceError: `tol` could not be reached. It carries the best solution so far.
    """
    tol = check_tol(tol)
    warn_uncovered(model)
    with make_engine(model, "solve", method, threads) as engine, Progress("solving") as poll:
        if checkpoint is None:
            menu, outcome = optimize(engine, tol, poll)
        else:
            with checkpointing(engine, checkpoint, checkpoint_every, poll) as saving_poll:
                menu, outcome = optimize(engine, tol, saving_poll)
        return converged(outcome, tol, make_solution(engine, menu, outcome))


def make_solution(engine: Engine, menu: Menu, outcome: Outcome) -> Solution:
    """The solution for the solver's present bias, which it shares: use the solver no further."""
    policy = engine.solver.policy(menu.prices, menu.rates)
    if engine.model.blocking == "after_service":
        np.copyto(policy, np.nan, where=~can_sell(engine.model))
    return Solution(
        model=engine.model,
        gain=outcome.gain,
        gain_bounds=(outcome.lower, outcome.upper),
        policy=policy,
        bias=engine.solver.bias(),
        method=outcome.method,
        iterations=outcome.iterations,
        sweeps=outcome.sweeps,
        threads=engine.threads,
        instruction_set=engine.instruction_set,
    )
