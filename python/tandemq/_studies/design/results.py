"""What a search for the best design returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.digits import MOST_DIGITS, show_between
from ..._base.tabular import Tabular
from ..._model.coverage import silences_inner_calls
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._pricing.exact.engine import DEFAULT_TOL
from ..._pricing.exact.evaluate import cost_and_flow
from ..._pricing.exact.solve import solve
from ..._pricing.simulation.run import simulate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Candidate(Tabular):
    """One design, and what it earns. The runners-up of a `Design` are such.

    Attributes:
        model: The line with this design's buffers, servers and rates.
        gain: What it earns with its own best prices, before the cost of its places and servers.
        gain_bounds: A lower and an upper bound on what those prices earn.
        cost: What all its places and servers cost per unit time, at the costs that were given.
        price: Its best single price, or None if prices are dynamic.
        varied: The keys of the model that the search chose.
    """

    model: Model
    gain: float
    gain_bounds: tuple[float, float]
    cost: float
    price: float | None
    varied: tuple[str, ...]
    # The search's options, which also hold for what is measured later.
    _tol: float = DEFAULT_TOL
    _method: str = "auto"
    _threads: int | None = None

    @property
    def net_gain(self) -> float:
        """The gain less the cost. This is what a search maximises."""
        return self.gain - self.cost

    @property
    def volume(self) -> float:
        """The jobs that leave done per unit time. First use solves the design again."""
        return self._measures["volume"][0]

    @property
    def lead_time(self) -> float:
        """A job's mean time in the line, or NaN if none enters. It is found with `volume`."""
        return self._measures["lead_time"][0]

    @property
    def simulated_time_90(self) -> float:
        """The time within which nine jobs in ten leave. First use simulates, with a fixed seed."""
        return self._time_90[0]

    @property
    def simulated_time_90_interval(self) -> tuple[float, float]:
        """The 95% confidence interval of that time."""
        return self._time_90[1]

    @cached_property
    @silences_inner_calls
    def _policy(self) -> float | Floats:
        if self.price is not None:
            return self.price
        return solve(self.model, tol=self._tol, method=self._method, threads=self._threads).policy

    @cached_property
    @silences_inner_calls
    def _measures(self) -> dict[str, tuple[float, float]]:
        return cost_and_flow(self.model, self._policy, self._threads, self._method, self._tol)

    @cached_property
    @silences_inner_calls
    def _time_90(self) -> tuple[float, tuple[float, float]]:
        run = simulate(self.model, self._policy, seed=0, percentiles=[90])
        return run.time_percentiles[90], run.percentile_intervals[90]

    def _shown(self) -> list[str]:
        shown = [f"{key}=[{show_sizes(self.model, key)}]" for key in self.varied]
        shown.append(f"gain={show_between(self.gain, self.gain_bounds)}")
        if self.cost:
            shown.append(f"net_gain={show_net_gain(self)}")
        return shown + ([] if self.price is None else [f"price={self.price:.10g}"])

    def __repr__(self) -> str:
        return f"Candidate({', '.join(self._shown())})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design(Candidate):
    """The best design that was found, as a `Candidate` with more attributes. `design` returns it.

    Attributes:
        model: The line with the best buffers, servers and rates.
        gain: What it earns with its own best prices, before the cost of its places and servers.
        gain_bounds: A lower and an upper bound on what those prices earn.
        cost: What all its places and servers cost per unit time, at the costs that were given.
        price: Its best single price, or None if prices are dynamic.
        varied: The keys of the model that the search chose.
        runners_up: The next best designs that were found, the best first. If the best is proved,
            so are these, and a search that was cut short may give fewer than were asked for.
        ties: How many of the other designs that were solved earn the same, within the bounds.
        proved: Whether every other design was solved or ruled out by a bound, and none has a net
            gain that is higher by more than the tolerance.
        upper_bound: No other design has a higher net gain than this, whatever its prices. It is
            never below this design's own.
        reason: None if it is proved. Otherwise why not, in words.
        designs: How many designs are allowed, or None if something is bought without a total.
        solved: How many were solved in full.
        dropped: How many more were begun, and dropped when their bounds showed them to be beaten.
        computed: How many designs this call worked on. The others came from the folder `out`.
    """

    runners_up: tuple[Candidate, ...]
    ties: int
    proved: bool
    upper_bound: float
    reason: str | None
    designs: int | None
    solved: int
    dropped: int
    computed: int

    def __repr__(self) -> str:
        shown = [*self._shown(), f"proved={self.proved}"]
        if not self.proved:
            shown.append(f"upper_bound={self.upper_bound:.10g}")
        return f"Design({', '.join(shown)})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DesignSweep(Tabular):
    """The best design for each budget. `design_sweep` returns it.

    Attributes:
        budget: The option that was swept: "total_buffers", "total_servers" or "total_rate".
        budgets: Its values, in rising order.
        designs: The best design for each.
    """

    budget: str
    budgets: Floats
    designs: tuple[Design, ...]

    @property
    def net_gains(self) -> Floats:
        """Each design's net gain. Without costs of places or servers, it is the gain."""
        return np.array([design.net_gain for design in self.designs])

    @property
    def volumes(self) -> Floats:
        """The jobs that leave each design done, per unit time."""
        return np.array([design.volume for design in self.designs])

    @property
    def lead_times(self) -> Floats:
        """A job's mean time in each design's line."""
        return np.array([design.lead_time for design in self.designs])

    @property
    def simulated_times_90(self) -> Floats:
        """The time within which nine jobs in ten leave each design, by simulation."""
        return np.array([design.simulated_time_90 for design in self.designs])

    def __repr__(self) -> str:
        return (
            f"DesignSweep({self.budget} from {self.budgets[0]:g} to {self.budgets[-1]:g}, "
            f"designs={len(self.designs)}, proved={sum(each.proved for each in self.designs)})"
        )


def show_sizes(model: Model, key: str) -> str:
    return ", ".join(f"{value:.10g}" for value in getattr(model, key))


def show_net_gain(candidate: Candidate, most_digits: int = MOST_DIGITS) -> str:
    lower, upper = candidate.gain_bounds
    return show_between(
        candidate.net_gain, (lower - candidate.cost, upper - candidate.cost), most_digits
    )
