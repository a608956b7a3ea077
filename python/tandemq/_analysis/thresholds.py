"""Policies that quote one price while the line holds few jobs, and another or none after that."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.digits import show_between
from .._base.tabular import Tabular
from .._files.policies import save_policy
from .._formats.text import PathLike
from .._laws.base import Floats
from .._model.features import is_priced, is_saturated
from .._model.memory import require_memory
from .._model.model import Model
from .._model.states import can_sell
from .._prices.closing import closing_price
from .._prices.ranges import jobs_in_line
from .._solving.engine import DEFAULT_TOL
from .revenue import Accounts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThresholdPolicy(Tabular):
    """Quote `price` while the whole line holds fewer than `threshold` jobs, else `busy_price`.

    Attributes:
        model: The model that was solved.
        price: The price for a quiet line.
        threshold: The number of jobs at which the line counts as busy. If it is all that the line
            can hold, there is just one price.
        busy_price: The price from there on, or None if customers are turned away.
        gain: Revenue less cost, per unit time.
        share: The gain over the dynamic gain. NaN unless that is positive. A cut-off's can be
            above 1, if no price in the model turns everyone away.
        exhaustive: Whether every other policy of this kind was ruled out. If not, the search was
            local, and shows only that none near this one is better.
    """

    model: Model
    price: float
    threshold: int
    busy_price: float | None
    gain: float
    share: float
    exhaustive: bool
    _bounds: tuple[float, float] | None = None  # on the gain
    # The options that `compare` was given, which also hold for the cost.
    _tol: float = DEFAULT_TOL
    _method: str = "auto"
    _threads: int | None = None

    @cached_property
    def cost(self) -> float:
        """Holding and drop costs per unit time. If any, first use finds the stationary law."""
        return self._accounts().cost()[0]

    @cached_property
    def revenue(self) -> float:
        """Payments per unit time: the gain plus the cost."""
        return self._accounts().revenue(self.cost)[0]

    def _accounts(self) -> Accounts:
        bounds = self._bounds or (self.gain, self.gain)
        options = (self._tol, self._method, self._threads)
        rule = self
        if not is_priced(self.model) and self.threshold < sum(self.model.capacities):
            # The same line, in which a higher price can stand for the cut-off.
            law = {"distribution": "discrete", "values": [1], "weights": [1]}
            rule = replace(self, model=self.model.replace(prices=[1], reservation_price=law))
        return Accounts(rule.model, lambda: rule.policy, self.gain, bounds, *options)

    @property
    def policy(self) -> Floats:
        """An array like `Solution.policy`. A cut-off is written as a price that no one accepts."""
        require_memory(self.model, 24)
        busy = self.busy_price
        if busy is None:
            never = self.threshold == sum(self.model.capacities)
            busy = self.price if never else closing_price(self.model)
        return np.where(can_sell(self.model), quoted_prices(self, busy), np.nan)

    def save(self, path: PathLike) -> None:
        """Write the policy to an .npz, a .csv or an .xlsx file, which `load_policy` reads."""
        save_policy(path, self.model, self.policy)

    def __str__(self) -> str:
        if is_saturated(self.model):
            return "let every job in: a saturated line has no customer to turn away"
        if self.threshold == 0:
            return "turn every customer away"
        if self.threshold == sum(self.model.capacities):
            return f"quote {self.price:.7g} whenever station 1 has room"
        then = "turn customers away" if self.busy_price is None else f"quote {self.busy_price:.7g}"
        jobs = "is empty" if self.threshold == 1 else f"holds fewer than {self.threshold:,} jobs"
        return f"quote {self.price:.7g} while the line {jobs}, and otherwise {then}"

    def __repr__(self) -> str:
        busy = "None" if self.busy_price is None else f"{self.busy_price:.10g}"
        gain = show_between(self.gain, self._bounds or (self.gain, self.gain))
        return (
            f"ThresholdPolicy(price={self.price:.10g}, threshold={self.threshold}, "
            f"busy_price={busy}, gain={gain}, share={self.share:.6g})"
        )


def share_of(gain: float, dynamic_gain: float) -> float:
    return gain / dynamic_gain if dynamic_gain > 0 else math.nan


def quoted_prices(rule: ThresholdPolicy, busy_price: float) -> Floats:
    """The rule with this price for a busy line, in an array that broadcasts to `model.shape`."""
    return np.where(jobs_in_line(rule.model) < rule.threshold, rule.price, busy_price)
