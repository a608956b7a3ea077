"""The optimal dynamic policy.

For any vector h, let T(s) be the most, over prices, of the reward rate in state s plus the sum
of rate x (h(next) - h(s)) over its transitions. Then min T <= optimal gain <= max T, and the
policy that attains each T(s) earns at least min T. A solve improves h until those two bounds
are within tol x |gain| of each other, and returns h as the bias.

If times have phases, that optimum needs to see them. `find_seen_policy` goes on from it to a policy
that does not.
"""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base import checks
from ..._base.digits import show_between
from ..._base.errors import ModelError
from ..._base.files import PathLike
from ..._base.progress import showing_stages
from ..._base.tabular import Tabular
from ..._model import room
from ..._model.chain import Chain
from ..._model.classes import is_one_offer, minds_delay
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.features import has_phases, is_priced, stand_in_notes
from ..._model.laws.base import Floats
from ..._model.model import Model, is_charged, require_model
from ..._model.prices import plans
from ..._model.prices.cautions import Best, price_cautions
from ..._model.prices.menu import Menu
from ..._model.prices.plans import Plan, part_of, split_policy, state_blocks
from ..._model.states import locate
from ..chains.results import ChainSolution, DiscountedValues, discounted_line
from ..chains.solve import chain_options, solve_chain
from ..check import check_policy, error_of
from ..doubts import about_gain, about_model, about_truncation
from ..estimation.runs import effort_for
from ..simulation.run import Simulation
from ..simulation.times import Seed
from ..tuning import best_kept_prices
from .checkpoint import CHECKPOINT_SECONDS, checkpointing
from .compiling import Layout, compile_model
from .dynamics import Stationary
from .engine import (
    Engine,
    Options,
    Outcome,
    Promised,
    Proved,
    Settings,
    Total,
    check_discount,
    check_tol,
    converged,
    make_engine,
)
from .evaluate import cost_and_flow, shares_under
from .market import Market
from .optimize import SEEN_BYTES, SeenPolicy, find_seen_policy, optimize
from .promise import Kept
from .quotes import quoted_times
from .truncation import best_policy_uses, released, truncating

R = TypeVar("R", bound=Any)

_ROUGH_TOL, _COST_TOL = 1e-4, 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Proved, Promised, Tabular):
    """The best policy, with bounds that prove it. `solve` returns it.

    Attributes:
        model: The model that was solved.
        gain: The policy's long-run revenue less cost, per unit time.
        gain_bounds: No policy earns more than the second; this one earns at least the first. If
            times have phases that the policy does not see, the two lie apart by what seeing them
            is worth. A schedule or a promise may part them too.
        informed_gain: The most that a policy could earn if it saw the phases of each time's
            Coxian form. It is `gain` if there are none, or if this policy sees them. One that saw
            other phases, such as a hyperexponential's branches, could exceed it and the bounds.
            Under a schedule its prices may also change at any moment, and it is found to 1e-6.
        policy: The price for each state, of shape `model.shape`, with further axes if it sees the
            phases. NaN where no sale is possible. Under a schedule its first axis is the slot. With
            classes it is a dictionary of such arrays, by name.
        bias: The relative value of each state, phases included: the difference of two entries is
            how much more the policy earns by starting in one state than in the other. The bounds
            follow from it, but the upper one only if the policy sees all. Under a schedule it has
            the values as each slot starts, with the slot first. Read-only.
        bias_low: None, unless the bounds needed more digits than float64 has. They then follow from
            the exact sum of `bias` and this array, which holds the further digits. Read-only.
        method: The method that finished the solve.
        iterations: Steps of policy iteration.
        sweeps: Passes over the states.
        threads: The threads that the solve could use.
        instruction_set: The vector instructions that it used: "avx512", "avx2" or "baseline".
        promise_value: The promised measure under these prices, or NaN with no promise.
        promise_cost: What the best prices would earn without the promise, less what they do earn.
        promise_simulated: Whether a simulation judged the promise.
    """

    model: Model
    gain: float
    gain_bounds: tuple[float, float]
    policy: Any
    bias: Floats
    method: str
    iterations: int
    sweeps: int
    threads: int
    instruction_set: str
    informed_gain: float = math.nan
    bias_low: Floats | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"informed_gain": state["gain"], "bias_low": None} | state)

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes of `bias`. Those of `policy` are the first of them."""
        return Layout(self.model, compile_model(self.model)).axes

    @property
    def stand_ins(self) -> dict[str, dict[str, Any]]:
        """The Coxian distribution that was solved in place of each fitted time, by key."""
        return self.model.stand_ins

    @cached_property
    def quoted_times(self) -> Floats:
        """The time to quote beside the price in each state, with a first axis for any slots."""
        return quoted_times(room.truncated(self.model, is_fixed=True)).in_cells()

    @cached_property
    def cost(self) -> float:
        """Costs per unit time. If there are any, first use finds the stationary distribution."""
        if not is_charged(self.model):
            return 0.0
        return cost_and_flow(self.model, self.policy, self.threads)["cost"][0]

    @property
    def revenue(self) -> float:
        """Payments per unit time: the gain plus the cost."""
        return self.gain + self.cost

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of a doubtful model, or of prices that may mislead.

        Such prices lie at the edge of the menu, or few accept them, or a simulation does not bear
        out what they earn. On a line of up to 200,000 states, each use may solve it again with more
        prices. If the solver used a stand-in, first use simulates the line as it is.
        """
        found = cautions_without_check(self)
        if run := self._checked:
            found += about_gain(self.model, self.gain, run.gain, error_of(run))
        return found

    @cached_property
    def _checked(self) -> Simulation | None:
        return check_policy(self.model, self.policy)

    def price(
        self,
        jobs: ArrayLike,
        *,
        blocked: ArrayLike | None = None,
        down: ArrayLike | None = None,
        regime: int | None = None,
        customer_class: str | None = None,
        slot: int | None = None,
    ) -> float:
        """Return the price for these jobs at each station, of which `blocked` are blocked.

        `down` gives the servers that are down at each station, by default none. `regime` counts
        from 0, and is needed if the model has regimes. So is `slot` under a schedule, and the name
        of a `customer_class` if there are classes. The price is NaN if station 1 is full.
        """
        counts = room.within_policy(self.model, jobs, blocked)
        index = locate(self.model, *counts, down=down, regime=regime)
        return float(part_of(self.model, self._seen_plan(), customer_class, slot)[index])

    def price_list(self) -> dict[str, NDArray[Any]]:
        """Return the policy as a dictionary of columns, with a row for each state.

        The columns are jobs_1, jobs_2, .., under blocking after service blocked_1, .., any further
        names in `model.axes`, and price. Classes have a column each, such as price_spot. A schedule
        adds slot, and a delay cost adds the quoted time. `pandas.DataFrame` takes it as it is.
        """
        model = self.model
        names = [f"price_{each.name}" for each in model.classes] if model.classes else ["price"]
        blocks = [
            ({"slot": np.full(values[0].size, slot)} if model.schedule else {})
            | counts
            | dict(zip([*names, "time"], values, strict=False))
            for slot, counts, values in state_blocks(model, self._seen_plan(), self._times)
        ]
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def save(self, path: PathLike) -> None:
        """Write the policy to an .npz, a .csv or an .xlsx file, which `load_policy` reads."""
        from ..._data.policies import save_prices

        save_prices(path, self.model, self.policy, lambda: self._times)

    @property
    def _times(self) -> Floats | None:
        """The quoted times, if any customer minds them."""
        return self.quoted_times if minds_delay(self.model) else None

    def _seen_plan(self) -> Plan[Any]:
        plan = split_policy(self.model, self.policy)
        if plan[0][0].shape != self.model.shape:
            raise ModelError(
                "this policy's prices depend on the phases, which nobody sees: index its array, "
                "or solve without sees_phases"
            )
        return plan

    def __repr__(self) -> str:
        lower, upper = self.gain_bounds
        own, notes = (lower, min(upper, 2 * self.gain - lower)), ""
        if self.model.schedule is not None:
            notes = f"informed_gain={self.informed_gain:.7g} if prices could change at any moment, "
        elif split_policy(self.model, self.policy)[0][0].shape != self.bias.shape:
            notes = f"informed_gain={self.informed_gain:.10g} if Coxian phases could be seen, "
        if self.model.promise is not None:
            notes += f"promise_cost={self.promise_cost:.6g}, "
        notes += "".join(f"{note}, " for note in stand_in_notes(self.model))
        return (
            f"Solution(gain={show_between(self.gain, own)}, "
            f"gain_bounds=({lower!r}, {upper!r}), {notes}"
            f"states={self.bias.size}, method={self.method!r}, iterations={self.iterations})"
        )


def cautions_without_check(best: Solution) -> tuple[str, ...]:
    """Return those of a solution's cautions that need no simulation."""
    model = best.model

    def best_of(result: Solution) -> Best:
        low, high = (float(f.reduce(result.policy, axis=None)) for f in (np.fmin, np.fmax))
        return Best(result.gain, low, highest=high)

    def again(wider: Model) -> Best:
        sees_phases = plans.sees_phases(model, best.policy)
        return best_of(solve(wider, tol=1e-5, threads=best.threads, sees_phases=sees_phases))

    found = about_model(model) + about_truncation(model)
    found += shares_under(model, lambda: best.policy, best.threads)
    if model.classes is not None:
        return found
    return found + price_cautions(model, best.bias.size, best_of(best), again)


class _Settings(Settings, total=False):
    checkpoint: PathLike | None
    checkpoint_every: float
    sees_phases: bool


@overload
def solve(
    model: Model, *, discount_rate: None = None, **options: Unpack[_Settings]
) -> Solution: ...
@overload
def solve(
    model: Chain, *, discount_rate: None = None, **options: Unpack[_Settings]
) -> ChainSolution: ...
@overload
def solve(
    model: Model | Chain, *, discount_rate: float, **options: Unpack[_Settings]
) -> DiscountedValues: ...
@silences_inner_calls
def solve(
    model: Model | Chain,
    *,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    sees_phases: bool = False,
    discount_rate: float | None = None,
) -> Solution | ChainSolution | DiscountedValues:
    """Find the price, or a chain's options, that earn the most in the long run in each state.

    Args:
        model: The line and its prices, or a `tandemq.chain.Chain`, which gives a `ChainSolution`.
        tol: The bounds on the gain end at most `tol * abs(gain)` apart, by default 1e-9. If the
            policy does not see the phases, this holds for `gain` and for `informed_gain`, each on
            its own. In a simulation it is half the width of the 95% interval, by default 1e-3.
        method: How each policy is evaluated: "gauss-seidel", "multigrid" or "direct". The default,
            "auto", chooses by the line's shape, and changes method if one stalls. "simulation"
            takes a line of any size, and gives an estimate and a `PriceRule`.
        threads: By default, the cores that this process may use.
        seed: This repeats a simulation. By default it is a fresh one, kept in the result's `seed`.
        time_limit: The seconds after which a simulation returns the best so far.
        checkpoint: A file to resume from if it exists, and to save to: now and then, on SIGTERM
            or Ctrl-C, and at the end.
        checkpoint_every: The seconds between checkpoints.
        sees_phases: Let the price depend on the phases of times that are not exponential. They
            are the phases of each time's Coxian form, and so not those of a hyperexponential or
            a phase-type distribution as you gave it, which may tell more. Nobody can run such a
            policy, but it is the exact optimum for those phases.
        discount_rate: Maximise the discounted reward from each state instead, and return
            `DiscountedValues`. Their error is then at most `tol` times the largest value's size.

    Raises:
        ModelError: An option is not valid, the model is too large for the memory at hand, the
            checkpoint is damaged or another model's, or a chain's best gain depends on its first
            state.
        ConvergenceError: `tol` could not be reached. It carries the best solution so far.
    """
    sees_phases = checks.flag("sees_phases", sees_phases)
    discount = check_discount(discount_rate, model, method)
    if isinstance(model, Chain):
        exact = chain_options(tol, method, threads, time_limit)
        return solve_chain(model, exact, discount, checkpoint, checkpoint_every)
    if effort := effort_for(method, tol, seed, time_limit, threads):
        from ..estimation import answers

        if checkpoint is not None or sees_phases:
            raise ModelError("a simulation has no checkpoint, and no phases to see")
        warn_uncovered(require_model(model))
        return answers.solve(model, effort)
    tol = check_tol(tol)
    blind = has_phases(require_model(model)) and not sees_phases
    task, extra = ("evaluate", SEEN_BYTES) if blind and is_priced(model) else ("solve", 0)
    warn_uncovered(model)
    if room.needs_truncation(model):
        options: dict[str, Any] = {"method": method, "threads": threads, "sees_phases": sees_phases}
        # A checkpoint is for one truncation, so a rough solve chooses that first.
        rough = tol if checkpoint is None else max(tol, _ROUGH_TOL)
        best, cut = truncating(
            model,
            lambda cut: solve(cut, tol=rough, **options),
            lambda best: best_policy_uses(best.model, best.policy),
            tol,
            threads,
        )
        if checkpoint is not None:
            options |= {"checkpoint": checkpoint, "checkpoint_every": checkpoint_every}
            best = solve(cut, tol=tol, **options)
        whole: Solution = with_own_cost(released(best, cut), Options(tol, method, threads))
        return whole
    if not is_one_offer(model):
        with showing_stages("solving") as poll, ExitStack() as saving:
            market = Market(model, Options(tol, method, threads), poll, sees_phases)
            if checkpoint is not None:
                if not isinstance(market.dynamics, Stationary):
                    raise ModelError("a solve under a schedule has no checkpoint")
                saver = checkpointing(market.dynamics.engine, checkpoint, checkpoint_every, poll)
                market.poll = saving.enter_context(saver)
            kept = best_kept_prices(market, tol)
        return converged(kept.own, tol, converged(kept.informed, tol, _in_market(market, kept)))
    engine = make_engine(model, task, method, threads, extra_bytes=extra, discount=discount)
    with engine, showing_stages("solving") as poll:
        with checkpointing(engine, checkpoint, checkpoint_every, poll) as saving_poll:
            menu, outcome = optimize(engine, tol, saving_poll)
        if blind:
            seen = find_seen_policy(engine, menu, outcome, tol, poll)
            best, own = seen_solution(engine, seen, outcome), seen.outcome
        else:
            best, own = make_solution(engine, menu, outcome), outcome
        if discount:
            return converged(own, tol, discounted_line(engine, discount, own, best.policy))
        return converged(own, tol, converged(outcome, tol, best))


def with_own_cost(result: R, options: Options) -> R:
    """Find what a promise costs anew, since the queues need a longer truncation without it."""
    if not result.promise_cost > 0:
        return result
    free = result.model.replace(promise=None)
    gain = result.gain if isinstance(result, Solution) else result.dynamic_gain
    best = solve(free, **options._replace(tol=max(options.tol, _COST_TOL))._asdict())
    return replace(result, promise_cost=best.gain - gain)


def _in_market(market: Market, kept: Kept) -> Solution:
    own, extra = kept.own, kept.informed if kept.informed is not kept.own else Total()
    return Solution(
        model=market.model,
        gain=own.gain,
        gain_bounds=(own.lower, kept.informed.upper),
        informed_gain=kept.informed.gain,
        policy=market.policy(kept.prices),
        method=own.method,
        iterations=own.iterations + extra.iterations,
        sweeps=own.sweeps + extra.sweeps,
        **market.dynamics.solution(),
        **kept.fields,
    )


def make_solution(engine: Engine, menu: Menu, outcome: Outcome) -> Solution:
    """Return the solution for the solver's present bias.

    The two share that array, so the solver must not be used again.
    """
    policy = engine.solver.policy(menu.prices, menu.rates)
    if not engine.layout.is_plain or engine.model.blocking == "after_service":
        np.copyto(policy, np.nan, where=~engine.chain.is_state())
    return _solution(engine, np.ascontiguousarray(engine.layout.for_user(policy)), outcome)


def seen_solution(engine: Engine, seen: SeenPolicy, informed: Outcome) -> Solution:
    """Return the solution for a policy that does not see the phases, sharing the solver's bias."""
    own = _solution(engine, seen.prices, seen.outcome)
    return replace(
        own,
        gain_bounds=(seen.outcome.lower, informed.upper),
        informed_gain=informed.gain,
        iterations=informed.iterations + seen.iterations,
        sweeps=informed.sweeps + seen.sweeps,
    )


def _solution(engine: Engine, policy: Floats, outcome: Outcome) -> Solution:
    return Solution(
        model=engine.model,
        gain=outcome.gain,
        gain_bounds=(outcome.lower, outcome.upper),
        informed_gain=outcome.gain,
        policy=policy,
        method=outcome.method,
        iterations=outcome.iterations,
        sweeps=outcome.sweeps,
        **engine.values(),
    )
