"""The revenue and the cost of a policy whose gain is known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._base.digits import TABLE_DIGITS, show_amount
from .._laws.base import Floats
from .._model.coverage import silences_inner_calls
from .._model.model import Model
from .._prices.shortcuts import has_costs
from .._solving.evaluate import cost_with_error, evaluate


@dataclass(frozen=True)
class Accounts:
    """Finds each amount with an estimate of its error. `policy` is called only if need be."""

    model: Model
    policy: Callable[[], float | Floats]
    gain: float
    gain_bounds: tuple[float, float]
    tol: float
    method: str
    threads: int | None

    @silences_inner_calls
    def cost(self) -> tuple[float, float]:
        if not has_costs(self.model):
            return 0.0, 0.0
        policy = self.policy()
        return cost_with_error(self.model, policy, self.threads, method=self.method, tol=self.tol)

    @silences_inner_calls
    def revenue(self, cost: float, cost_error: float = 0.0) -> tuple[float, float]:
        """The gain plus the cost.

        Where hardly anyone enters, rounding in the gain can exceed that sum, and the revenue is
        measured instead.
        """
        (lower, upper), total = self.gain_bounds, self.gain + cost
        if upper - lower <= 10 * self.tol * abs(total) or not has_costs(self.model):
            return total, cost_error + max(self.gain - lower, upper - self.gain)
        policy = self.policy()
        run = evaluate(self.model, policy, tol=self.tol, method=self.method, threads=self.threads)
        return run.revenue, (run.errors or {})["revenue"]

    def show(self) -> list[str]:
        """The revenue and the cost, each with the digits that are known."""
        cost = self.cost()
        return [show_amount(*amount, TABLE_DIGITS) for amount in (self.revenue(*cost), cost)]
