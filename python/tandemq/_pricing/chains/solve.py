"""Solving and evaluating a user's chain, and its generator matrix."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base import checks
from ..._base.errors import CutOffError, ModelError
from ..._base.files import PathLike
from ..._base.progress import showing_stages
from ..._base.resources import available_memory, format_bytes
from ..._model.chain import Chain, read_policy
from ..exact.checkpoint import checkpointing
from ..exact.engine import (
    METHODS,
    SIMULATION,
    Options,
    Outcome,
    check_memory,
    check_tol,
    converged,
    is_settled,
    make_solver,
    require_balance,
    with_stationary,
)
from .compiling import ChainLayout, compile_chain
from .results import ChainEvaluation, ChainSolution, DiscountedValues, discounted

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_STATES_NAMED = 6
_ADVICE = (
    "If no run should ever be in some states, give them an event that leads to the others. "
    "With a discount_rate, each state has a value of its own."
)


class _Engine(NamedTuple):
    model: Chain
    layout: ChainLayout
    solver: _core.Solver


def chain_options(tol: object, method: object, threads: int | None, time_limit: object) -> Options:
    if method == SIMULATION or time_limit is not None:
        raise ModelError("a chain is solved exactly: it cannot be simulated, and has no time_limit")
    return Options(check_tol(tol), checks.choice("method", method, METHODS), threads)


def solve_chain(
    chain: Chain, options: Options, discount: float, checkpoint: PathLike | None, seconds: float
) -> ChainSolution | DiscountedValues:
    with _engine(chain, "solve", options, discount) as engine, showing_stages("solving") as shown:
        layout, solver = engine.layout, engine.solver
        with checkpointing(engine, checkpoint, seconds, shown) as poll:
            outcome = solver.decide(None, options.tol, poll)
        hint = _refuse_cut_off(engine, outcome, "best gain", "no option leads")
        choices = [_for_user(layout, array) for array in solver.choices(len(chain.decisions))]
        policy = dict(zip(chain.decisions, choices, strict=True))
        if discount:
            values = discounted(chain, discount, outcome, layout.for_user(solver.bias()), policy)
            return converged(outcome, options.tol, values)
        low = solver.low_bias()
        best = ChainSolution(
            chain=chain,
            gain=outcome.gain,
            gain_bounds=(outcome.lower, outcome.upper),
            policy=policy,
            bias=_for_user(layout, solver.bias()),
            bias_low=None if low is None else _for_user(layout, low),
            method=outcome.method,
            iterations=outcome.iterations,
            sweeps=outcome.sweeps,
        )
    return converged(outcome, options.tol, best, hint)


def evaluate_chain(
    chain: Chain, policy: object, options: Options, discount: float
) -> ChainEvaluation | DiscountedValues:
    checked, tol = read_policy(chain, policy), options.tol
    task = "solve" if discount else "evaluate"
    with _engine(chain, task, options, discount) as engine, showing_stages("evaluating") as poll:
        layout, solver = engine.layout, engine.solver
        choices = layout.choices(checked)
        outcome: Outcome = solver.decide(choices, tol, poll)
        if discount:
            full = {name: np.broadcast_to(array, layout.shape) for name, array in checked.items()}
            values = discounted(chain, discount, outcome, layout.for_user(solver.bias()), full)
            return converged(outcome, tol, values)
        _refuse_cut_off(engine, outcome, "policy's gain", "the policy never leads")
        # A policy with deep traps has a bias beyond 32 digits. Its stationary distribution must
        # then prove the gain.
        law = solver.stationary_under(choices, tol, poll, not is_settled(outcome, tol, chain))
    if law.apart is not None:
        first, second = map(layout.state, law.apart)
        raise CutOffError(
            f"the stationary distribution depends on the first state: under this policy, the "
            f"states {first} and {second} are cut off from each other. {_ADVICE}"
        )
    if law.converged:
        outcome = with_stationary(outcome, law, tol)
    result = ChainEvaluation(
        chain=chain,
        gain=outcome.gain,
        gain_bounds=(outcome.lower, outcome.upper),
        stationary=_for_user(layout, law.probabilities),
        errors={"stationary": law.error} if law.converged else None,
    )
    return require_balance(law, tol, converged(outcome, tol, result))


def chain_generator(chain: Chain, policy: object) -> csr_array[np.float64]:
    from scipy.sparse import csr_array

    layout, checked = ChainLayout(chain, for_users=True), read_policy(chain, policy)
    compiled = compile_chain(chain, layout)
    check_memory(chain, compiled, "generator", "auto", extra_bytes=_policy_bytes(chain))
    arrays = _core.generator(compiled, np.zeros(1), choices=layout.choices(checked))
    return csr_array(arrays, shape=(chain.states, chain.states), copy=False)


def _policy_bytes(chain: Chain) -> int:
    """Return the bytes for each state of a policy, and of a copy of it with its axes in order."""
    return 4 * (len(chain.decisions) + 1)


@contextmanager
def _engine(chain: Chain, task: str, options: Options, discount: float) -> Iterator[_Engine]:
    layout = ChainLayout(chain)
    try:
        compiled = compile_chain(chain, layout, discount)
        solver = make_solver(
            chain, compiled, task, options.method, options.threads, _policy_bytes(chain)
        )[0]
        yield _Engine(chain, layout, solver)
    except (MemoryError, OverflowError):
        raise ModelError(
            f"the shape {chain.shape} gives {chain.states:,} states, too many for the "
            f"{format_bytes(available_memory())} of memory available"
        ) from None


def _for_user(layout: ChainLayout, array: NDArray[Any]) -> NDArray[Any]:
    own = np.ascontiguousarray(layout.for_user(array))
    own.flags.writeable = array.flags.writeable
    return own


def _refuse_cut_off(engine: _Engine, outcome: Outcome, gain: str, leads: str) -> str:
    """Refuse a gain that is proved to depend on the first state, or return a hint that it may."""
    if outcome.status == "converged" or (found := engine.solver.cut_off()) is None:
        return ""
    mask, most, better, least = found
    states = _for_user(engine.layout, mask)
    places = np.flatnonzero(states)
    first = np.column_stack(np.unravel_index(places[:_STATES_NAMED], states.shape)).tolist()
    named = ", ".join(str(tuple(state)) for state in first)
    which = (
        f"Of the chain's states, {len(places):,} {'is' if len(places) == 1 else 'are'} cut off, "
        f"since {leads} from there to the rest: {named}"
        f"{' and so on' if len(places) > _STATES_NAMED else ''}."
    )
    if outcome.status != "cut off":
        return f" The {gain} may depend on the first state. {which} {_ADVICE}"
    digits = next(n for n in range(6, 18) if f"{most:.{n}g}" != f"{least:.{n}g}")
    raise CutOffError(
        f"the {gain} depends on the first state, so its bounds cannot close. {which} From there "
        f"the gain is at most {most:.{digits}g}, but from {engine.layout.state(better)} it is at "
        f"least {least:.{digits}g}. {_ADVICE}",
        states,
    )
