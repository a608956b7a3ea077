"""What a given policy does: its long-run measures, its gain alone, and its generator matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import starmap
from typing import TYPE_CHECKING, Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._base.digits import MOST_DIGITS, show_amount, show_between
from ..._base.errors import ModelError
from ..._base.progress import showing_stages
from ..._base.tabular import Tabular
from ..._model import room
from ..._model.chain import Chain
from ..._model.classes import is_one_offer
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.features import is_saturated, stand_in_notes
from ..._model.laws import Law
from ..._model.laws.base import Floats
from ..._model.model import Model, require_model
from ..._model.prices.plans import as_given, as_plan, by_class, split_policy, truncated_like
from ..._model.prices.policy import as_policy, extra_bytes
from ..._model.prices.rules import PriceFunction, PriceRule
from ..._model.states import out_of_memory
from ..chains.results import ChainEvaluation, DiscountedValues, discounted_line
from ..chains.solve import chain_generator, chain_options, evaluate_chain
from ..check import check_policy, error_of
from ..doubts import about_gain, about_promise, about_shares, about_truncation
from ..estimation.runs import effort_for
from ..simulation.run import Simulation
from ..simulation.times import Seed
from .compiling import Layout, compile_model
from .dynamics import Means
from .engine import (
    DEFAULT_TOL,
    Engine,
    Options,
    Outcome,
    Promised,
    Proved,
    Settings,
    check_discount,
    check_memory,
    check_tol,
    converged,
    is_settled,
    make_engine,
    require_balance,
    with_stationary,
)
from .market import Market, market_for, plan_of
from .offers import Prices
from .promise import promise_fields, promise_of, stand
from .truncation import Use, released, truncating, truncating_for

if TYPE_CHECKING:
    from scipy.sparse import csr_array


# These map each measure of an `Evaluation` to the core's name for it.
_TOTALS = {
    "revenue": "revenue",
    "cost": "cost",
    "throughput": "throughput",
    "blocking_probability": "full",
    "loss_probability": "lost",
}
_BY_STATION = {
    "mean_jobs": "jobs",
    "mean_blocked": "blocked",
    "drop_rates": "drops",
    "utilization": "utilization",
}
# On a line of at most this many states, a measure whose error is over this share of its value is
# computed again, to this tolerance.
_MOST_STATES_TO_REFINE, _IMPRECISE, _FINEST_TOL = 20_000, 1e-3, 1e-13
_TELLING_FOR_FUNCTION = 3000  # A function may yet close the line at a queue that is shorter.
_TRAP_HINT = " If the policy admits more as the line fills, try method='auto', which can eliminate."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation(Proved, Promised, Tabular):
    """What a policy earns, and how the line behaves under it, in the long run.

    Attributes:
        model: The model that was evaluated.
        gain: Revenue less cost, per unit time.
        gain_bounds: A lower and an upper bound on the policy's gain.
        revenue: Payments per unit time.
        cost: Holding, drop and job costs per unit time.
        throughput: Customers who enter per unit time.
        blocking_probability: The share of time that station 1 is full.
        loss_probability: The share of potential customers who find station 1 full. With Poisson
            arrivals it is `blocking_probability`. NaN on a saturated line.
        mean_jobs: The mean number at each station: waiting, in service or blocked there.
        mean_blocked: The mean number at each station that are blocked after service.
        drop_rates: At each station, the jobs that abandon it or are lost on finding it full, per
            unit time.
        utilization: At each station, the mean share of servers at work: not idle, blocked or down.
        station_times: The mean length of a stay at each station, from coming to leaving. NaN
            where no job comes.
        stationary: The share of time in each state, an array of shape `model.shape`, or of the
            policy's shape if that sees the phases. Under a schedule, its first axis is the slot.
        class_throughput: With classes, the throughput of each, by name.
        class_revenue: With classes, the revenue of each.
        slot_throughput: Under a schedule, the throughput in each slot.
        slot_loss_probability: The same for the loss probability.
        slot_mean_jobs: The same for the mean jobs, with a column for each station.
        slot_utilization: The same for the utilization of the servers on duty.
        errors: How far each measure may be from the truth, by name. That of `stationary` is summed
            over the states. A measure that is smaller than its error is given as 0. These are
            estimates: only `gain_bounds` is a proof.
        promise_value: The promised measure under these prices, or NaN with no promise.
        promise_cost: It is NaN, since the prices were given.
        promise_simulated: Whether a simulation judged the promise.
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
    drop_rates: Floats = field(default_factory=lambda: np.zeros(0))
    errors: dict[str, Any] | None = None
    loss_probability: float = math.nan
    utilization: Floats = field(default_factory=lambda: np.zeros(0))
    station_times: Floats = field(default_factory=lambda: np.zeros(0))
    class_throughput: dict[str, float] | None = None
    class_revenue: dict[str, float] | None = None
    slot_throughput: Floats | None = None
    slot_loss_probability: Floats | None = None
    slot_mean_jobs: Floats | None = None
    slot_utilization: Floats | None = None
    _policy: Any = None  # kept only if a simulation may have to check it

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"station_times": np.full_like(state["mean_jobs"], math.nan)} | state)
        if "utilization" not in state:  # so the model is a series line with Poisson arrivals
            drops = vars(self).setdefault("drop_rates", np.zeros_like(self.mean_jobs))
            capacities = np.multiply(self.model.service_rates, self.model.servers)
            vars(self)["utilization"] = (self.throughput - drops.cumsum()) / capacities
            vars(self)["loss_probability"] = self.blocking_probability

    @property
    def mean_time(self) -> float:
        """A customer's mean time in the line, served or not. NaN if no one enters."""
        return float(self.mean_jobs.sum()) / self.throughput if self.throughput > 0 else math.nan

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of a doubtful model, or of figures that a simulation refutes.

        If the solver used a stand-in, first use simulates the line as it is.
        """
        found = (*(self.model.cautions or ()), *about_shares(self), *about_truncation(self.model))
        found += about_promise(self.model, self.promise_value)
        if run := self._checked:
            found += about_gain(self.model, self.gain, run.gain, error_of(run))
        return found

    @cached_property
    def _checked(self) -> Simulation | None:
        return None if self._policy is None else check_policy(self.model, self._policy)

    def __repr__(self) -> str:
        money = ("revenue", "cost") if self.cost else ()
        shown = [f"{name}={show_measure(self, name)}" for name in ("gain", *money)]
        for name in ("throughput", "blocking_probability", "mean_jobs", "mean_time"):
            text = show_measure(self, name, 6)
            shown.append(f"{name}=[{text}]" if name in _BY_STATION else f"{name}={text}")
        return f"Evaluation({', '.join(shown + stand_in_notes(self.model))})"


def show_measure(result: Evaluation, name: str, most_digits: int = MOST_DIGITS) -> str:
    """Write a measure with only the digits that are known."""
    if name == "gain":
        return show_between(result.gain, result.gain_bounds, most_digits)
    values, errors = np.broadcast_arrays(
        getattr(result, name), (result.errors or {}).get(name, 0.0)
    )
    pairs = zip(values.ravel().tolist(), errors.ravel().tolist(), strict=True)
    return ", ".join(show_amount(value, error, most_digits) for value, error in pairs)


_Quoted = ArrayLike | PriceRule | PriceFunction | Mapping[str, Any] | None
_Choices = Mapping[str, ArrayLike] | None


@overload
def evaluate(
    model: Model, policy: _Quoted = None, *, discount_rate: None = None, **options: Unpack[Settings]
) -> Evaluation: ...
@overload
def evaluate(
    model: Chain,
    policy: _Choices = None,
    *,
    discount_rate: None = None,
    **options: Unpack[Settings],
) -> ChainEvaluation: ...
@overload
def evaluate(
    model: Model | Chain,
    policy: _Quoted | _Choices = None,
    *,
    discount_rate: float,
    **options: Unpack[Settings],
) -> DiscountedValues: ...
@silences_inner_calls
def evaluate(
    model: Model | Chain,
    policy: Any = None,
    *,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
    discount_rate: float | None = None,
) -> Evaluation | ChainEvaluation | DiscountedValues:
    """Find the gain, the stationary distribution and the measures of a policy.

    `policy` is one price, or an array of shape `model.shape` whose entries are ignored where no
    sale is possible. It may also be over the phases, as from `solve(model, sees_phases=True)`.
    A `PriceRule` will do too, or a function that takes a tuple of the jobs at each station and
    returns a price, or None to close the line. Prices need not be on the menu, and a model without
    prices needs no policy. With classes, give a dictionary with the policy of each. Under a
    schedule, a policy may have an entry for each slot. A promise is measured, and not enforced.
    For a `Chain`, it is a dict that gives each decision the position of an option, or an array of
    them. The options and errors are those of `solve`.
    """
    discount = check_discount(discount_rate, model, method)
    if isinstance(model, Chain):
        return evaluate_chain(
            model, policy, chain_options(tol, method, threads, time_limit), discount
        )
    model = truncated_like(require_model(model), policy)
    if effort := effort_for(method, tol, seed, time_limit, threads):
        from ..estimation import answers

        return answers.evaluate(model, policy, effort)
    tol = check_tol(tol)
    quoted = as_given(model, plan_of(model, policy))
    if room.needs_truncation(model):
        warn_uncovered(model, quoted)
        has_function = any(callable(part) for row in split_policy(model, policy) for part in row)

        def on(cut: Model, given: Any = policy) -> Evaluation:
            return evaluate(cut, given, tol=tol, method=method, threads=threads)

        def use(run: Evaluation) -> Use:
            own = Use(quoted, False, run.stationary, (run.errors or {})["stationary"])
            return own._replace(telling=_TELLING_FOR_FUNCTION) if has_function else own

        if has_function:  # its prices may change at any length of a queue
            return released(*truncating(model, on, lambda run: [use(run)], tol, threads, model))
        return released(*truncating_for(model, quoted, on, use, tol, threads))
    if not is_one_offer(model):
        with showing_stages("evaluating") as poll:
            market, by_cell = market_for(model, quoted, Options(tol, method, threads), poll)
            warn_uncovered(model, quoted)
            return _in_market(market, by_cell, quoted, tol)
    extra = extra_bytes(model, quoted)
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=extra, discount=discount)
    warn_uncovered(model, quoted)
    with engine, showing_stages("evaluating") as poll:
        prices, rates = engine.layout.prices_and_rates(quoted)
        outcome: Outcome = engine.solver.evaluate(prices, rates, tol, poll=poll)
        if discount:
            return converged(outcome, tol, discounted_line(engine, discount, outcome, quoted))
        # A policy with deep traps has a bias beyond 32 digits. Its stationary distribution must
        # then prove the gain.
        certified = is_settled(outcome, tol, model)
        engine.solver.forget_bias()
        law = engine.solver.stationary(prices, rates, tol, poll, prove=not certified)
        if _has_imprecise_means(law) and engine.chain.states <= _MOST_STATES_TO_REFINE:
            finer = engine.solver.stationary(prices, rates, _FINEST_TOL, poll)
            law = finer if finer.converged else law
    means = law.means
    if law.converged:
        outcome = with_stationary(outcome, law, tol)
    shares = _shares_of_time(engine, law.probabilities, quoted)
    result = _evaluation(
        model, quoted, outcome, means, shares, law.error if law.converged else None
    )
    may_be_trapped = np.ndim(quoted) > 0 and method in ("multigrid", "gauss-seidel")
    hint = _TRAP_HINT if may_be_trapped else ""
    return require_balance(law, tol, converged(outcome, tol, result, hint), hint)


def _in_market(market: Market, prices: Prices, given: Any, tol: float) -> Evaluation:
    model, outcome = market.model, market.evaluate(prices, tol)
    measured, promise = market.measure(prices, tol), promise_of(model)
    means, of_classes = market.accounts(prices, measured)
    outcome = with_stationary(outcome, measured._replace(means=means), tol)
    value = stand(market, prices, promise, tol, measured).value if promise else 0.0
    fields = measured.extras | promise_fields(model, value)
    for name, amounts in of_classes.items() if model.classes else ():
        fields[f"class_{name}"] = by_class(model, [_resolved(*each)[0] for each in amounts])
    result = _evaluation(model, given, outcome, means, measured.shares, measured.error, **fields)
    return converged(outcome, tol, result)


def _evaluation(
    model: Model,
    policy: Any,
    outcome: Outcome,
    means: Means,
    shares: Floats,
    error: float | None,
    **fields: Any,
) -> Evaluation:
    values, errors = _measures(means)
    for found in (values, errors):  # No share of a delay's unlimited servers is at work.
        found["utilization"][np.isinf(room.true_servers(model))] = 0
    if is_saturated(model):
        values["loss_probability"] = errors["loss_probability"] = math.nan
    return Evaluation(
        model=model,
        gain=outcome.gain,
        gain_bounds=(outcome.lower, outcome.upper),
        stationary=shares,
        errors=None if error is None else errors | {"stationary": error},
        _policy=policy if model.stand_ins or room.UNLIMITED in model.buffers else None,
        **values,
        **fields,
    )


@silences_inner_calls
def shares_under(
    model: Model, policy: Callable[[], float | Floats], threads: int | None
) -> tuple[str, ...]:
    """Return a caution if jobs do not keep their routes' shares under a policy."""
    if model.blocking != "repeat" or model.routing is None:
        return ()
    return about_shares(evaluate(model, policy(), tol=1e-6, threads=threads))


def cost_and_flow(
    model: Model,
    policy: Any,
    threads: int | None,
    method: str = "auto",
    tol: float = DEFAULT_TOL,
) -> dict[str, tuple[float, float]]:
    """Return a policy's "cost", "volume" and "lead_time", each with its error.

    The volume counts the jobs that leave done per unit time. The lead time is the mean time in the
    line of all jobs that enter.
    """
    with showing_stages("measuring the line") as poll:
        if is_one_offer(model):
            extra = extra_bytes(model, policy)
            with make_engine(model, "evaluate", method, threads, extra_bytes=extra) as engine:
                law = engine.solver.stationary(*engine.layout.prices_and_rates(policy), tol, poll)
            means = law.means
            require_balance(law, tol, None)
        else:
            market, prices = market_for(model, policy, Options(tol, method, threads), poll)
            means = market.accounts(prices, market.measure(prices, tol))[0]
    values, errors = _measures(means)
    volume = values["throughput"] - float(values["drop_rates"].sum())
    lead_time = float(values["mean_jobs"].sum()) / (values["throughput"] or math.nan)
    return {
        "cost": (values["cost"], errors["cost"]),
        "volume": _resolved(volume, errors["throughput"] + float(errors["drop_rates"].sum())),
        "lead_time": (lead_time, errors["mean_time"]),
    }


def _shares_of_time(engine: Engine, law: Floats, policy: float | Floats) -> Floats:
    """Return the stationary distribution in the user's order, with phases only if `policy` has."""
    layout = engine.layout
    if layout.hidden and np.ndim(policy) != len(layout.shape):
        return layout.without_phases(law.sum(axis=layout.hidden, keepdims=True))
    return np.ascontiguousarray(layout.for_user(law))


def _has_imprecise_means(law: _core.Stationary) -> bool:
    """Return whether an iterative method has left too few digits of some measure."""
    if not law.converged or law.proved or law.error <= _FINEST_TOL / _IMPRECISE:
        return False
    means = (mean for group in law.means.values() for mean in group)
    return any(error > _IMPRECISE * abs(value) for value, error in means)


def _resolved(value: float, error: float) -> tuple[float, float]:
    """Return a mean and its error. One smaller than its error becomes 0, with a larger error."""
    return (value, error) if abs(value) >= error else (0.0, error + abs(value))


def _measures(means: Means) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the measures of an `Evaluation`, and their errors."""
    values: dict[str, Any] = {}
    errors: dict[str, Any] = {}
    for name, measure in _TOTALS.items():
        values[name], errors[name] = _resolved(*means[measure][0])
    stations = {name: list(starmap(_resolved, means[key])) for name, key in _BY_STATION.items()}
    jobs = stations["mean_jobs"]
    stations["station_times"] = list(map(_time, jobs, starmap(_resolved, means["stays"])))
    flat = [x for pairs in stations.values() for part in zip(*pairs, strict=True) for x in part]
    arrays = np.array(flat).reshape(len(stations), 2, -1)
    values.update(zip(stations, arrays[:, 0], strict=True))
    errors.update(zip(stations, arrays[:, 1], strict=True))
    total, spread = map(sum, zip(*jobs, strict=True))
    errors["mean_time"] = _time((total, spread), (values["throughput"], errors["throughput"]))[1]
    return values, errors


def _time(jobs: tuple[float, float], flow: tuple[float, float]) -> tuple[float, float]:
    """Return a mean time by Little's law. Each pair holds a value and its error."""
    rate = flow[0] or math.nan
    return jobs[0] / rate, (jobs[1] + jobs[0] * flow[1] / rate) / rate


def gain_of(model: Model, policy: Any, options: Options) -> tuple[float, tuple[float, float]]:
    """Return a policy's gain and the bounds on it."""
    if not is_one_offer(model):
        market, prices = market_for(model, policy, options)
        outcome = market.evaluate(prices, tol := check_tol(options.tol))
        converged(outcome, tol, market)
        return outcome.gain, (outcome.lower, outcome.upper)
    return next(gains_under(model, policy, [model.reservation_price], options))


def gains_under(
    model: Model, policy: float | Floats, laws: Iterable[Law], options: Options
) -> Iterator[tuple[float, tuple[float, float]]]:
    """Yield a policy's gain and its bounds under each of these demand curves.

    Each evaluation starts from the bias of the one before.
    """
    tol, extra = check_tol(options.tol), extra_bytes(model, policy)
    with make_engine(
        model, "evaluate", options.method, options.threads, extra_bytes=extra
    ) as engine:
        for law in laws:
            other = model.replace(reservation_price=law)
            prices, rates = Layout(other, engine.chain).prices_and_rates(policy)
            outcome = engine.solver.evaluate(prices, rates, tol)
            if is_settled(outcome, tol, other):
                yield outcome.gain, (outcome.lower, outcome.upper)
            else:  # the stationary distribution may yet prove the gain, or else this raises
                run = silences_inner_calls(evaluate)(other, policy, **options._asdict())
                yield run.gain, run.gain_bounds


@silences_inner_calls
def generator(model: Model | Chain, policy: Any = None) -> csr_array[np.float64]:
    """Return the generator matrix of a line or a `Chain`, under a policy that `evaluate` takes.

    It is a `scipy.sparse.csr_array` whose entry (i, j) is the rate from state i to state j, and
    whose rows sum to 0. The states are those of a solution's `bias`, in the order of
    `bias.ravel()`: they include the phases, if there are any, whether or not the policy does. SciPy
    takes the arrays without a copy, and the indices are 64-bit when 32 bits are too few.
    """
    from scipy.sparse import csr_array

    if isinstance(model, Chain):
        return chain_generator(model, policy)
    model = truncated_like(require_model(model), policy)
    if model.schedule is not None:
        raise ModelError(
            "under a schedule the rates change with the clock, so there is no one generator. Give "
            "a model with one slot's arrival rate and servers, and no schedule."
        )
    chain = compile_model(model, for_users=True)
    quoted = as_given(model, as_plan(model, policy, partial(as_policy, over_phases=True)))
    extra = extra_bytes(model, quoted if is_one_offer(model) else np.empty(0))
    check_memory(model, chain, "generator", "auto", extra_bytes=extra)
    warn_uncovered(model, quoted)
    try:
        layout = Layout(model, chain)
        if is_one_offer(model):
            rates = layout.prices_and_rates(quoted)[1]
        else:
            market, prices = market_for(model, quoted, Options(DEFAULT_TOL, "auto", None))
            rates = layout.spread(layout.for_core(np.atleast_1d(market.offers.sales(prices).rates)))
        arrays = _core.generator(chain, rates)
    except (MemoryError, OverflowError):
        raise out_of_memory(model) from None
    return csr_array(arrays, shape=(chain.states, chain.states), copy=False)
