"""The gain of a policy, without its stationary law, which takes longer."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .._laws import Law
from .._laws.base import Floats
from .._model.coverage import silences_inner_calls
from .._model.model import Model
from .._prices.policy import extra_bytes
from .engine import check_tol, is_settled, make_engine
from .evaluate import evaluate
from .layout import Layout


class Options(NamedTuple):
    """Those of `solve`."""

    tol: float
    method: str
    threads: int | None


def gain_of(model: Model, policy: Floats, options: Options) -> tuple[float, tuple[float, float]]:
    """The gain, and its bounds."""
    return next(gains_under(model, policy, [model.reservation_price], options))


def gains_under(
    model: Model, policy: float | Floats, laws: Iterable[Law], options: Options
) -> Iterator[tuple[float, tuple[float, float]]]:
    """The same under each of these demand curves. Each starts from the bias of the one before."""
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
            else:  # the stationary law may yet prove it, and if not this raises
                run = silences_inner_calls(evaluate)(other, policy, **options._asdict())
                yield run.gain, run.gain_bounds
