"""The revenue of a policy whose gain and cost are known."""

from __future__ import annotations

from collections.abc import Callable

from .._laws.base import Floats
from .._model.coverage import silences_inner_calls
from .._model.model import Model
from .._solving.evaluate import evaluate


@silences_inner_calls
def find_revenue(
    model: Model,
    policy: Callable[[], float | Floats],
    gain_bounds: tuple[float, float],
    total: float,
    options: tuple[float, str, int | None],
) -> float:
    """`total` is the gain plus the cost, and `options` are the tolerance, method and threads.

    Where hardly anyone enters, rounding in the gain can exceed the revenue, which is then measured.
    """
    tol, method, threads = options
    if gain_bounds[1] - gain_bounds[0] <= 10 * tol * abs(total):
        return total
    return evaluate(model, policy(), tol=tol, method=method, threads=threads).revenue
