"""The one way into the core: a solver whose options and memory have been checked."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base import checks
from ..._base.errors import ConvergenceError, ModelError
from ..._base.progress import Poll
from ..._base.resources import available_cores, available_memory, format_bytes
from ..._model.chain import Chain, largest_reward
from ..._model.classes import MARKET_KEYS, is_one_offer
from ..._model.features import mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.room import UNLIMITED
from ..._model.states import SMALL_BYTES, out_of_memory
from .compiling import Layout, compile_model, too_little_memory

T = TypeVar("T")

METHODS = ("auto", "gauss-seidel", "multigrid", "direct")
SIMULATION = "simulation"
DEFAULT_TOL = 1e-9

_INSTRUCTION_SETS = tuple(_core.instruction_sets())
_ANY_METHOD = (*METHODS, SIMULATION)
_MAX_THREADS = 4096
# An estimated error may be too small by some factor. One too small by this much is a failure.
_UNDERESTIMATE = 100
# Asking the system takes as long as a small solve. Below this size it is not asked.
_SMALL_STATES = 10_000

_requested = ContextVar("requested_instruction_set", default="")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Promised:
    """What a result says of the model's promise, if it has one.

    Attributes:
        promise_value: The mean time, the loss probability, or the share of the jobs that finish in
            time, whichever was promised. A time is NaN if nobody enters.
        promise_cost: What the best prices would earn without the promise, less what they do earn.
            It is NaN for prices that were given.
        promise_simulated: Whether a simulation was the judge.
    """

    promise_value: float = math.nan
    promise_cost: float = math.nan
    promise_simulated: bool = False


class Proved:
    """An exact result, whose bounds serve where a simulated result has an interval."""

    model: Model
    gain_bounds: tuple[float, float]

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The gain's 95% interval if it was simulated, and otherwise its bounds."""
        return self.gain_bounds

    @property
    def proved(self) -> bool:
        """Whether the bounds are proved for the line itself, with no stand-in or cut-off queue."""
        return is_solved_as_it_is(self.model)


def is_solved_as_it_is(model: Model) -> bool:
    return not model.stand_ins and UNLIMITED not in (*model.buffers, *model.servers)


class Outcome(Protocol):
    """Says how a call on the core, or a series of calls, ended."""

    gain: float
    lower: float
    upper: float
    method: str
    iterations: int
    sweeps: int

    @property
    def status(self) -> str:
        """Return the core's status, or "coarse" if no menu was fine enough for an interval."""


@dataclass(slots=True)
class Engine:
    """A core solver with its settings. Use it in a `with`, which explains a lack of memory."""

    model: Model
    chain: _core.Chain
    layout: Layout
    solver: _core.Solver
    threads: int
    instruction_set: str

    def __enter__(self) -> Engine:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError | OverflowError):
            raise out_of_memory(self.model) from None

    def values(self) -> dict[str, Any]:
        """Return the fields of a `Solution` that describe the machine and share the bias."""

        def for_user(part: Floats) -> Floats:
            array = np.ascontiguousarray(self.layout.for_user(part))
            array.flags.writeable = False
            return array

        low = self.solver.low_bias()
        return {
            "bias": for_user(self.solver.bias()),
            "bias_low": None if low is None else for_user(low),
            "threads": self.threads,
            "instruction_set": self.instruction_set,
        }


def make_engine(
    model: Model,
    task: str,
    method: str,
    threads: int | None,
    *,
    extra_bytes: float = 0.0,
    discount: float = 0.0,
    loss_cost: float = 0.0,
) -> Engine:
    """Make an engine to "solve" or "evaluate", and leave the caller `extra_bytes` a state."""
    method = check_exact_method(method)
    chain = compile_model(model, discount=discount, loss_cost=loss_cost)
    try:
        parts = make_solver(model, chain, task, method, threads, extra_bytes)
    except (MemoryError, OverflowError):
        raise out_of_memory(model) from None
    return Engine(model, chain, Layout(model, chain), *parts)


def make_solver(
    model: Model | Chain,
    chain: _core.Chain,
    task: str,
    method: str,
    threads: int | None,
    extra_bytes: float,
) -> tuple[_core.Solver, int, str]:
    """Return a solver for a compiled chain, with its threads and its instruction set."""
    threads, instructions = threads_for(chain.states, threads), instruction_set()
    memory = check_memory(model, chain, task, method, threads=threads, extra_bytes=extra_bytes)
    return _core.Solver(chain, method, threads, instructions, memory), threads, instructions


def threads_for(states: int, threads: int | None) -> int:
    if threads is None:
        return 1 if states < _SMALL_STATES else available_cores()
    return check_threads(threads)


def check_exact_method(method: object) -> str:
    if (name := checks.choice("method", method, _ANY_METHOD)) == SIMULATION:
        raise ModelError(f"this analysis needs an exact method, and not {SIMULATION!r}")
    return name


def check_discount(rate: object, model: Model | Chain, method: object) -> float:
    """Return the discount rate, or 0 for None, which asks for the long-run average."""
    if rate is None:
        return 0.0
    if not 1e-100 <= (result := checks.positive("discount_rate", rate)) <= 1e100:
        raise ModelError(f"discount_rate must lie between 1e-100 and 1e100, not {result:g}")
    check_exact_method(method)
    if isinstance(model, Model) and UNLIMITED in (*model.buffers, *model.servers):
        raise ModelError(
            "discounted values are found for every state, so they need finite buffers and servers"
        )
    if isinstance(model, Model) and not is_one_offer(model):
        keys = " or ".join(key for key in MARKET_KEYS if getattr(model, key))
        hint = "" if model.schedule or model.promise else ". Discount model.chain() instead"
        raise ModelError(f"discount_rate does not apply to a model with {keys}{hint}")
    return result


def check_memory(
    model: Model | Chain,
    chain: _core.Chain,
    task: str,
    method: str,
    *,
    threads: int = 1,
    extra_bytes: float = 0.0,
) -> float:
    """Return the bytes that the core may use for the task, or refuse it if they are too few."""
    extra = extra_bytes * chain.states

    def bytes_for(method: str) -> float:
        if task == "generator":
            return chain.generator_bytes + extra
        return _core.memory_needed(chain, task, method, threads) + extra

    # "auto" may turn to elimination, so it is small only if that is.
    if bytes_for("direct" if method == "auto" else method) <= SMALL_BYTES:
        return 8.0 * SMALL_BYTES
    needed = bytes_for(method)
    at_hand = available_memory(roughly=needed <= SMALL_BYTES)
    if needed > at_hand:
        least = bytes_for("auto")
        advice = f"The method 'auto' needs {format_bytes(least)}, less than {method!r}."
        raise too_little_memory(model, chain, needed, at_hand, advice if least <= at_hand else "")
    return at_hand - extra


def peak_memory(chain: _core.Chain, method: str) -> float:
    """Return the bytes with which the method can both solve and evaluate."""
    return max(_core.memory_needed(chain, task, method) for task in ("solve", "evaluate"))


def requested_instruction_set() -> str:
    """Return the instruction set that the user has named, or "" for none."""
    return _requested.get() or os.environ.get("TANDEMQ_INSTRUCTION_SET", "")


@contextmanager
def requesting_instruction_set(name: str) -> Iterator[None]:
    """Act as if TANDEMQ_INSTRUCTION_SET were `name`, for work sent from another process."""
    token = _requested.set(name)
    try:
        yield
    finally:
        _requested.reset(token)


def instruction_set() -> str:
    """Return the fastest instruction set here, unless TANDEMQ_INSTRUCTION_SET names another."""
    usable, wanted = _INSTRUCTION_SETS, requested_instruction_set()
    if not wanted:
        return usable[0]
    return checks.choice("on this machine, TANDEMQ_INSTRUCTION_SET", wanted.lower(), usable)


def check_tol(tol: object) -> float:
    result = DEFAULT_TOL if tol is None else checks.positive("tol", tol)
    if result >= 1:
        raise ModelError(f"tol is a share of the gain and must be below 1, not {result:g}")
    return result


def check_threads(threads: object) -> int:
    result = checks.positive_count("threads", threads)
    if result > _MAX_THREADS:
        raise ModelError(f"threads must be at most {_MAX_THREADS}, not {result}")
    return result


def converged(outcome: Outcome, tol: float, result: T, hint: str = "") -> T:
    """Return the result if it met its tolerance, or raise a ConvergenceError that carries it."""
    if outcome.status == "converged":
        return result
    found: Any = result  # It may be an engine, whose `chain` is the compiled one.
    is_discounted = hasattr(found, "value_error")
    if not is_discounted and is_settled(outcome, tol, getattr(found, "model", None) or found.chain):
        return result
    cause, advice = f"the method {outcome.method!r} stopped making progress", ""
    if outcome.status == "rounding":
        cause = "rounding keeps the bounds apart"
        width = outcome.upper - outcome.lower
        if 0 < width < 0.05 * abs(outcome.gain):
            advice = f" Try tol=1e{math.ceil(math.log10(2 * width / abs(outcome.gain)))}."
    elif outcome.status == "coarse":
        cause = "the interval of prices cannot be cut finely enough"
    known = f"The gain is between {outcome.lower!r} and {outcome.upper!r}"
    if is_discounted:
        known = f"Each value is within {found.value_error:.3g} of the truth"
    raise ConvergenceError(f"could not reach tol={tol:g}: {cause}. {known}.{advice}{hint}", result)


def is_settled(outcome: Outcome, tol: float, model: Model | Chain) -> bool:
    """Return whether the outcome met its tolerance, or has a gain that is as good as zero.

    No width is a share of a gain of zero. So if only rounding keeps the bounds apart, it is enough
    that both are within tol x a full line's cost of zero. Drops count at the rate of arrivals, or
    of a saturated station, which they cannot exceed for long. For a chain they must enclose zero,
    and its largest reward takes the place of that cost.
    """
    if outcome.status != "rounding":
        return outcome.status == "converged"
    if isinstance(model, Chain):
        return outcome.lower <= 0 <= outcome.upper < outcome.lower + tol * largest_reward(model)
    holding = compile_model(model.replace(drop_costs=None)).most_cost()
    entering = mean_arrival_rate(model) or model.servers[0] * model.service_rates[0]
    most_cost = holding + entering * max(model.drop_costs)
    return max(-outcome.lower, outcome.upper) < tol * most_cost


class _Averaged(Protocol):
    @property
    def means(self) -> dict[str, list[tuple[float, float]]]: ...
    @property
    def proved(self) -> bool: ...


def with_stationary(outcome: Outcome, law: _Averaged, tol: float) -> Outcome:
    """Check the gain from the stationary distribution against the bounds from the bias.

    If those bounds did not converge, the distribution supplies the gain, and narrows them if its
    own error is proved.
    """
    means, proved = law.means, law.proved
    (revenue, revenue_error), (cost, cost_error) = means["revenue"][0], means["cost"][0]
    gain, error = revenue - cost, revenue_error + cost_error
    lower, upper, status = outcome.lower, outcome.upper, outcome.status
    if max(lower - gain, gain - upper) > (error if proved else _UNDERESTIMATE * error):
        raise ConvergenceError(
            f"the stationary distribution earns {gain!r}, but the gain is between {lower!r} and "
            f"{upper!r}. The distribution is not as exact as it seemed: try method='direct', or "
            "a smaller tol."
        )
    if status == "converged":
        return outcome
    if proved:
        lower, upper = max(lower, gain - error), min(upper, gain + error)
        status = "converged" if upper - lower <= tol * abs(gain) else "rounding"
    if not lower <= gain <= upper:
        gain = lower / 2 + upper / 2
    return Total(gain, lower, upper, status, outcome.method, outcome.iterations, outcome.sweeps)


def require_balance(law: _core.Stationary, tol: float, result: T, hint: str = "") -> T:
    if not law.converged:
        raise ConvergenceError(
            f"could not reach tol={tol:g} for the stationary distribution: "
            f"a share {law.imbalance:.1e} of the flow is out of balance.{hint}",
            result,
        )
    return result


# One elimination may take this many multiply-adds, unless the user asks for the direct method.
_MOST_WORK = 2e9
_GAP_BYTES_A_STATE = 320  # Measuring a tiny gap keeps vectors of this many bytes for each state.


def elimination_memory(chain: _core.Chain, method: str) -> float:
    """Return the bytes that measuring a tiny gap takes, or 0 on a line where it is not tried."""
    if method != "direct" and chain.elimination_work > _MOST_WORK:
        return 0.0
    return _core.memory_needed(chain, "evaluate", "direct") + _GAP_BYTES_A_STATE * chain.states


def can_eliminate(engine: Engine, method: str) -> bool:
    if not elimination_memory(engine.chain, method):
        return False
    try:
        check_memory(
            engine.model, engine.chain, "evaluate", "direct", extra_bytes=_GAP_BYTES_A_STATE
        )
    except ModelError:
        return False
    return True


class Exact(NamedTuple):
    """A policy's mean reward, bias and stationary distribution (`law`), as flat vectors."""

    mean: float
    bias: Floats  # it is zero in one of the likeliest states
    law: Floats


def eliminate(engine: Engine, rates: Floats, rewards: Floats, poll: Poll | None) -> Exact:
    """Evaluate a policy that is given by an entry rate and a reward in each state.

    The method is Grassmann, Taksar and Heyman's (1985) elimination without subtraction. It gives
    each stationary probability to relative accuracy, however small it is.
    """
    mean, bias, law = _core.eliminate(engine.chain, rates, rewards, poll)
    return Exact(mean, bias.reshape(-1), law.reshape(-1))


def minimize_loss(
    engine: Engine, rates: Floats, losses: Floats, closed_loss: float, steps: int, poll: Poll | None
) -> tuple[Floats, Exact]:
    """Minimise the mean loss by policy iteration, starting from the solver's bias.

    Return the index of the price chosen in each state, and that policy's evaluation.
    """
    choices, mean, law = engine.solver.minimize_loss(rates, losses, closed_loss, steps, poll)
    return choices.reshape(-1), Exact(mean, -engine.solver.bias().reshape(-1), law.reshape(-1))


_BLOCK = 1 << 17  # Arrays are handled this many states at a time, so that temporaries stay small.


def entry_moves(engine: Engine) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the flat indices of the states that allow a sale, and of those with one more job.

    A sale leads from the one to the other, unless the time between arrivals has phases.
    """
    selling = np.flatnonzero(engine.layout.selling)
    return selling, selling + engine.chain.states // engine.chain.shape[0]


def job_cost_blocks(engine: Engine) -> Iterator[Floats]:
    """Yield, in blocks, the cost of one more job in each state that allows a sale.

    The costs follow from the solver's present bias.
    """
    chain, layout = engine.chain, engine.layout
    below_top = chain.states - chain.states // chain.shape[0]
    sells_throughout = layout.is_plain and engine.model.blocking != "after_service"
    for start in range(0, below_top, _BLOCK):
        count = min(_BLOCK, below_top - start)
        costs = -engine.solver.worth(start, count)
        yield (
            costs if sells_throughout else costs[layout.selling.reshape(-1)[start : start + count]]
        )


class Options(NamedTuple):
    """The options that `solve` and the other exact analyses share."""

    tol: float
    method: str
    threads: int | None


class Settings(TypedDict, total=False):
    """The keywords that `solve` and `evaluate` share, for their overloads."""

    tol: float | None
    method: str
    threads: int | None
    seed: Any
    time_limit: float | None


@dataclass(slots=True)
class Total:
    """The combined outcome of several calls on the core."""

    gain: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    status: str = "stalled"
    method: str = ""
    iterations: int = 0
    sweeps: int = 0

    def add(self, outcome: Outcome) -> None:
        self.gain, self.lower, self.upper = outcome.gain, outcome.lower, outcome.upper
        self.status, self.method = outcome.status, outcome.method
        self.iterations += outcome.iterations
        self.sweeps += outcome.sweeps
