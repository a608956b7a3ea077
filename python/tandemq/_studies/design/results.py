"""What a search for the best design returns."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.digits import MOST_DIGITS, show_between
from ..._base.errors import ConvergenceError
from ..._base.progress import showing_stages
from ..._base.tabular import Tabular
from ..._model import room
from ..._model.coverage import silences_inner_calls
from ..._model.features import is_priced
from ..._model.labels import earnings, listed, quote
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import as_given, as_plan, show_prices
from ..._model.prices.rules import Policy
from ..._pricing import doubts
from ..._pricing.check import error_of, needs_check
from ..._pricing.estimation.answers import about_run, flow_of
from ..._pricing.estimation.prices import best_price
from ..._pricing.estimation.promises import breaks_promise
from ..._pricing.estimation.runs import Effort, measure
from ..._pricing.exact.engine import DEFAULT_TOL, instruction_set
from ..._pricing.exact.evaluate import cost_and_flow, shares_under
from ..._pricing.exact.solve import solve
from ..._pricing.simulation.run import DEFAULT_CUSTOMERS, Simulation, simulate
from . import check
from .climb import fitted_prices
from .space import Resource, Space, describe, read_row, show_sizes
from .trial import Trial

_MOST_VISITS = 4_000_000  # in the run that finds the percentile of a simulated design
_MOST_STARTS = 10  # runners-up from which a search by simulation starts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Candidate(Tabular):
    """One design, and what it earns. The runners-up of a `Design` are such.

    Attributes:
        model: The line with this design's buffers, servers and rates.
        gain: What it earns with its own best prices, before the cost of its places and servers.
        gain_bounds: A lower and an upper bound on what those prices earn.
        cost: What all its places and servers cost per unit time, at the costs that were given.
        price: Its best single price, or None if prices are dynamic.
        varied: The keys of the model that the search chose. "roster" stands for `schedule.servers`.
    """

    model: Model
    gain: float
    gain_bounds: tuple[float, float]
    cost: float
    price: Any
    varied: tuple[str, ...]
    # The search's options, which also hold for what is measured later.
    _tol: float = DEFAULT_TOL
    _method: str = "auto"
    _threads: int | None = None
    _times_of: Model | None = None  # At new rates, this model has the true shapes of the times.
    _run: Simulation | None = None  # It measured the design, if that was not solved.
    _simulated_policy: Policy | None = None

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The gain's 95% interval if it was simulated, and otherwise its bounds."""
        if self._run is None:
            return self.gain_bounds
        low, high = self._run.intervals["gain"]
        return float(low), float(high)

    @property
    def policy(self) -> Any:
        """The prices that earn the gain: one price, an array, or a rule if they were simulated."""
        return self._policy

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

    @property
    def _line(self) -> Model:
        """The model, with any truncation held as it was in the search."""
        return room.truncated(self.model, is_fixed=True)

    @cached_property
    @silences_inner_calls
    def _policy(self) -> Any:
        if self._simulated_policy is not None:
            return self._simulated_policy
        if self.price is not None or not is_priced(self.model):
            return 1.0 if self.price is None else self.price
        return solve(self._line, tol=self._tol, method=self._method, threads=self._threads).policy

    @cached_property
    @silences_inner_calls
    def _measures(self) -> dict[str, tuple[float, float]]:
        if self._run is not None:
            return flow_of(self._run)
        policy = as_given(self._line, as_plan(self._line, self._policy))
        return cost_and_flow(self._line, policy, self._threads, self._method, self._tol)

    @cached_property
    @silences_inner_calls
    def _time_90(self) -> tuple[float, tuple[float, float]]:
        times = self._times_of and self._times_of.service_times
        options: dict[str, Any] = {"service_times": times, "keep_means": times is not None}
        if self._run is not None:  # The line may be long, and slow to fill.
            options["customers"] = min(DEFAULT_CUSTOMERS, _MOST_VISITS // self.model.stations)
            options["warmup"] = max(options["customers"] // 10, self._run.warmup // 32)
        run = simulate(self.model, self._policy, seed=0, percentiles=[90], **options)
        return run.time_percentiles[90], run.percentile_intervals[90]

    def _shown(self) -> list[str]:
        shown = [f"{key}=[{show_sizes(self.model, key)}]" for key in self.varied]
        if self._run is None:
            shown.append(f"gain={show_between(self.gain, self.gain_bounds)}")
        else:
            low, high = self.gain_interval
            shown.append(f"gain={self.gain:.6g}, gain_interval=({low:.6g}, {high:.6g})")
        if self.cost:
            net = show_net_gain(self) if self._run is None else f"{self.net_gain:.6g}"
            shown.append(f"net_gain={net}")
        return shown + ([] if self.price is None else [f"price={show_prices(self.price)}"])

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
        varied: The keys of the model that the search chose. "roster" stands for `schedule.servers`.
        runners_up: The next best designs that were found, the best first. If the best is proved,
            so are these, and a search that was cut short may give fewer than were asked for.
        ties: How many of the other designs that were solved earn the same, within the bounds.
        proved: Whether every other design was solved or ruled out by a bound, and none has a net
            gain that is higher by more than the tolerance. That is of the lines that were solved,
            which may be stand-ins or have their unlimited queues cut off.
        upper_bound: No other design has a higher net gain than this, whatever its prices. It is
            never below this design's own.
        reason: None if it is proved. Otherwise why not, in words.
        designs: How many designs are allowed, or None if something is bought without a total.
        solved: How many were solved in full.
        dropped: How many more were begun, and dropped when their bounds showed them to be beaten.
        computed: How many designs this call worked on. The others came from the folder `out`.
        seed: The seed that repeats a search by simulation, and otherwise None. After such a search,
            `solved` counts the designs that were simulated, and only upper bounds are finite.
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
    seed: int | None = None
    # The checks need the user's model, and the space as its model and its resources' fields.
    _given: Model | None = None
    _space: tuple[Model, tuple[tuple[Any, ...], ...]] | None = None

    # After a simulation, these are the seconds for `as_given` and the cost of the given design.
    _for_given: tuple[float, float] | None = None

    @cached_property
    @silences_inner_calls
    def as_given(self) -> Candidate | None:
        """The model's own design with its best prices, after a search by simulation.

        First use simulates it. It is None if it is this design or cannot carry its load or keep its
        promise, and after an exact search.
        """
        model = self._given
        if self._for_given is None or model is None or self.seed is None:
            return None
        if all(show_sizes(model, key) == show_sizes(self.model, key) for key in self.varied):
            return None
        (seconds, cost), is_static = self._for_given, self.price is not None
        effort = Effort(self._tol, self.seed, time.monotonic() + seconds, self._threads or 1)
        with suppress(room.OverloadError, ConvergenceError), showing_stages("simulating the model"):
            first = effort.part(0.6)
            policy = best_price(model, first) if is_static else fitted_prices(model, first).policy
            (run,) = measure([(model, policy)], effort)
            if run is None or breaks_promise(run):
                return None
            fields = simulated_fields(self.varied, cost, policy, run, is_static)
            return Candidate(**fields, gain_bounds=(-math.inf, math.inf))
        return None

    @property
    def simulated_best(self) -> Candidate | None:
        """The design to advise if the search ranked stand-ins for the line, and otherwise None.

        First use simulates this design, the runners-up and their neighbours with the model's own
        distributions, and climbs while that surely gains. All the figures of the result are
        simulated, and its `gain_bounds` are a 95% confidence interval.
        """
        return self._checked and self._checked[0]

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of a doubtful model, or of a design that a simulation refutes."""
        if self._run is not None:
            return about_run(self._run, self._tol)
        model, best = self.model, self.simulated_best
        found = doubts.about_model(model) + doubts.about_truncation(model)
        found += shares_under(model, lambda: self._policy, self._threads)
        if best is None or self._checked is None:
            return found
        _, gain, error, _ = self._checked
        if (advice := choice_of(self)) != (rival := choice_of(best)):
            lost = best.net_gain - (gain - self.cost)
            found += (
                f"The solver works on {doubts.stand_in(self._given or model)}, and a simulation of "
                f"the line as it is does not bear out its design: with {advice} it nets "
                f"{earnings(model, lost)} less than with {rival}.",
            )
        # At a new rate this model's times are Coxian, so only the given one knows of a stand-in.
        return found + doubts.about_gain(self._given or model, self.gain, gain, error)

    @property
    def _is_stand_in(self) -> bool:
        if self._run is not None:
            return False
        return needs_check(self.model) or bool(self._times_of and self._times_of.stand_ins)

    def _search(self) -> tuple[Space, Trial]:
        assert self._space is not None
        space = Space(self._space[0], [Resource(*each) for each in self._space[1]])
        costs = {each.key: each.costs for each in space.resources if any(each.costs)}
        options = self._tol, self._method, self._threads or 1, instruction_set()
        return space, Trial(self.price is not None, *options, costs)

    @cached_property
    @silences_inner_calls
    def _checked(self) -> tuple[Candidate, float, float, bool] | None:
        """The simulation's best, this design's gain and error there, and whether work ran out."""
        if self._space is None or not self._is_stand_in:
            return None
        space = Space(self._space[0], self._search()[0].resources, keeps_shapes=True)
        starts = [read_row(space, one.model) for one in (self, *self.runners_up[:_MOST_STARTS])]
        # The best prices may overload a line with free waiting, or keep it from settling.
        with suppress(room.OverloadError, ConvergenceError):
            found = check.best_by_simulation(space, starts, self._policy, self._threads or 1)
            fields = simulated_fields(
                self.varied, space.cost(found.row), found.policy, found.run, self.price is not None
            )
            best = Candidate(**fields, gain_bounds=found.run.intervals["gain"])
            return best, found.solvers_run.gain, error_of(found.solvers_run), found.is_cut_short
        return None

    @cached_property
    @silences_inner_calls
    def _on_guesses(self) -> tuple[str, ...]:
        if self._space is None or self._run is not None:
            return ()
        models = [one.model for one in (self, *self.runners_up)]
        return tuple(check.on_guesses(*self._search(), models))

    def __repr__(self) -> str:
        shown = [*self._shown(), f"proved={self.proved}"]
        if self.seed is not None:
            shown.append(f"seed={self.seed}")
        elif not self.proved:
            shown.append(f"upper_bound={self.upper_bound:.10g}")
        if self._is_stand_in:
            shown.append("for a stand-in: see simulated_best")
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
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of a doubtful model. Each design has its own checks in `cautions`."""
        if self.designs[0].seed is not None:
            return tuple(dict.fromkeys(c for design in self.designs for c in design.cautions))
        models = [design.model for design in self.designs]
        found = (c for m in models for c in doubts.about_model(m) + doubts.about_truncation(m))
        return tuple(dict.fromkeys(found))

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


def simulated_fields(
    varied: Iterable[str], cost: float, policy: Policy, run: Simulation, is_static: bool
) -> dict[str, Any]:
    """Return the fields of a `Candidate` that a run has measured, but for its bounds."""
    return {
        "model": run.model,
        "gain": run.gain,
        "cost": cost,
        "price": policy if is_static else None,
        "varied": tuple(varied),
        "_run": run,
        "_simulated_policy": policy,
    }


def choice_of(design: Candidate) -> str:
    """Return words such as "servers [1, 2] and the price 450"."""
    price = [] if design.price is None else [f"the price {quote(design.model, design.price)}"]
    return listed([*describe(design.model, design.varied), *price])


def show_net_gain(candidate: Candidate, most_digits: int = MOST_DIGITS) -> str:
    lower, upper = candidate.gain_bounds
    return show_between(
        candidate.net_gain, (lower - candidate.cost, upper - candidate.cost), most_digits
    )
