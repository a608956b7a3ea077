"""The gain of a policy and the cost of one more job, without the stationary distribution.

States are in the chain's order.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model.coverage import silences_inner_calls
from ..._model.laws import Law
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.policy import extra_bytes
from .compiling import Layout
from .engine import Engine, check_tol, is_settled, make_engine
from .evaluate import evaluate


class Options(NamedTuple):
    """The options that `solve` and the other exact analyses share."""

    tol: float
    method: str
    threads: int | None


def gain_of(model: Model, policy: Floats, options: Options) -> tuple[float, tuple[float, float]]:
    """Return a policy's gain and the bounds on it."""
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
