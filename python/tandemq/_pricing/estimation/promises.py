"""What a run says of its model's promise.

Prices are chosen only if a race shows that they keep it. They are then measured on other numbers,
and the result gives that measure with its interval, whatever it shows.
"""

from __future__ import annotations

import math
from typing import Any

from ..._base.digits import round_up, show_share
from .. import doubts
from ..exact.promise import PromiseError
from ..simulation.run import Simulation

_SURELY = 1.5  # half-widths. Prices at the very limit are seldom taken to break it.


def _breach(run: Simulation) -> tuple[float, float]:
    """Return by how much the promise is broken, and half the width of that amount's interval."""
    promise, value = run.model.promise, run.promise_value
    if promise is None or value is None:
        return -math.inf, 0.0
    low, high = run.intervals["promise_value"]
    if promise.share is None:
        return value - promise.limit, max(high - value, value - low)
    return promise.share - value, max(high - value, value - low)


def breaks_promise(run: Simulation, *, surely: bool = True) -> bool:
    """Return whether a run surely breaks the promise, or else whether its estimate does.

    The benefit of the doubt is for prices that were chosen to keep it.
    """
    amount, error = _breach(run)
    return amount > (_SURELY * error if surely else 0)


def require_kept(run: Simulation, who: str = "no prices keep") -> Simulation:
    """Refuse a promise that is broken by the run of the prices which came nearest to keeping it."""
    promise = run.model.promise
    if promise is None or not breaks_promise(run):
        return run
    low, high = run.intervals["promise_value"]
    wanted, nearest = (
        f"a {promise.kind} of {promise.limit:g}",
        f"a {promise.kind} of {round_up(high, 3)}",
    )
    if promise.share is not None:
        wanted = f"{show_share(promise.share)} of jobs within {promise.limit:g}"
        nearest = f"a share of {math.floor(1000 * low) / 1000:g}"
    raise PromiseError(
        f"as far as a simulation could find, {who} the promise of {wanted}. The nearest that can "
        f"be kept is {nearest}. Promise less, add capacity, or allow higher prices."
    )


def about_promise(run: Simulation) -> tuple[str, ...]:
    """Return a caution if a run breaks the promise, or cannot tell that it keeps it."""
    amount, error = _breach(run)
    if amount > error:
        return doubts.about_promise(run.model, run.promise_value or 0.0)
    if amount > -error / 2:
        low, high = run.intervals["promise_value"]
        return (
            "The simulation cannot tell whether these prices keep the promise: what is promised "
            f"measures from {low:.4g} to {high:.4g}. A smaller tol would tell more.",
        )
    return ()


def promise_fields(run: Simulation, cost: float = math.nan) -> dict[str, Any]:
    """Return the fields of `Promised`."""
    if run.model.promise is None:
        return {}
    return {"promise_value": run.promise_value, "promise_cost": cost, "promise_simulated": True}
