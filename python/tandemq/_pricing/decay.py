"""The exact rate at which a line's blocking probability falls as its first buffer grows.

With the jobs at station 1 as the level and the rest of the line as the phase, the chain is a
quasi-birth-death process with blocks A0 (up), A1 and A2 (down). The rate is the z in (0, 1) at
which the largest eigenvalue of A(z) = A0 / z + A1 + z A2 is 0. That eigenvalue is convex in log z
and 0 at z = 1, so it is positive below the rate and negative between the rate and 1.

The eigenvector can span hundreds of orders of magnitude, which misleads a plain eigenvalue
routine. Neither method below depends on how the phases are scaled.

The blocks are cut from the model's own generator. They must repeat from level to level, so a model
with any feature in `outside_decay_rate` is refused.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._base.errors import ConvergenceError, ModelError
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.model import Model, require_model
from .._model.prices.policy import static_price
from .._model.prices.shortcuts import capacity, outside_decay_rate
from .._model.states import from_index
from .exact.evaluate import generator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A pencil is a function that maps log z to the matrix A(z).
_Pencil: TypeAlias = Callable[[float], "csr_array[np.float64]"]

_MAX_PHASES = 2_000_000
_NEAR_ONE = -1e-7  # Above this log z, the rate cannot be told from 1.
_NARROW = 200  # Elimination is cheap if a cut across the longest axis has at most this many phases.
_ROUNDS = 40
_BRACKET_SLACK = 1e-6  # Rounding cannot put the root this far under its lower bound, in log z.


@silences_inner_calls
def decay_rate(model: Model, price: float | None = None) -> float:
    """Return the factor by which one more first-buffer place cuts the blocking probability.

    It is the limit for a long first buffer at one price, by default the simple price. It is 1
    where customers enter as fast as the line can serve them, so that blocking does not fall
    geometrically. The first buffer and the holding costs play no part.

    Raises:
        ModelError: The stations after the first have too many states, or the line is not a series
            of exponential stations with Poisson arrivals, without abandonment or breakdowns.
        ConvergenceError: The eigenvalue that gives the rate did not converge.
    """
    if features := outside_decay_rate(require_model(model)):
        raise ModelError(f"the exact decay rate does not cover {' or '.join(features)}")
    price, rate = static_price(model, price)
    warn_uncovered(model, price)
    least = rate / capacity(model)  # the rate if no buffer ever filled
    if least >= math.exp(_NEAR_ONE):
        return 1.0
    if least == 0 or model.stations == 1:
        return least
    axes = sorted(model.shape[1:])
    if math.prod(axes) > _MAX_PHASES:
        raise ModelError(
            f"buffers give the stations after the first over {_MAX_PHASES:,} states, too many "
            "for the exact decay rate. The theorem's p needs no states, and is never below it."
        )
    narrow = len(axes) <= 2 or math.prod(axes[:-1]) <= _NARROW
    search = _by_elimination if narrow else _by_arnoldi
    return math.exp(search(_pencil(model, price), math.log(least)))


def _pencil(model: Model, price: float) -> _Pencil:
    """Return A(z) as a function of log z, in units of the fastest rate.

    Its blocks are cut from the generator of the same line with a short first buffer.
    """
    # At this level no server of station 1 lacks a job, and there is room even if all are blocked.
    level = model.servers[0]
    spare = 1 + level * (model.blocking == "after_service")
    short = model.replace(buffers=[spare, *model.buffers[1:]], holding_costs=None)
    shape = short.shape[1:]
    _, _, exists = from_index(short, [level, *np.indices(shape, sparse=True)])
    phases, size = np.flatnonzero(np.broadcast_to(exists, shape)), math.prod(shape)
    rows = generator(short, price)[level * size + phases]
    rows /= rows.max()
    down, stay, up = (rows[:, (level + step) * size + phases] for step in (-1, 0, 1))
    return lambda x: math.exp(-x) * up + stay + math.exp(x) * down


def _below_bracket(low: float) -> ConvergenceError:
    return ConvergenceError(
        f"two computations disagree: the decay rate is below {math.exp(low)!r}, which the slowest "
        "station sets as its lower bound. This is a fault in tandemq."
    )


def _by_elimination(pencil: _Pencil, low: float) -> float:
    """Find log z by bisection.

    The eigenvalue is negative exactly when all pivots of -A(z) are positive.
    """
    from scipy.sparse.linalg import splu

    def negative(x: float) -> bool:
        try:
            factors = splu(
                -pencil(x).T,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            if "singular" in str(error):  # a pivot is exactly 0
                return False
            raise MemoryError from error  # this is how SuperLU reports a failed allocation
        return bool((factors.U.diagonal() > 0).all())

    high, resolution = _NEAR_ONE, 1e-13 * max(1, -low)
    if negative(low + resolution):  # with long later buffers, the rate is at its lower bound
        if negative(low - _BRACKET_SLACK):
            raise _below_bracket(low)
        return low
    if not negative(high):
        return 0.0
    while high - low > resolution:
        middle = (low + high) / 2
        low, high = (low, middle) if negative(middle) else (middle, high)
    return (low + high) / 2


def _by_arnoldi(pencil: _Pencil, low: float) -> float:
    """Find the root in log z, rescaling the phases until the eigenvector is all ones.

    The eigenvalue then lies between the least and the greatest row sum (Collatz and Wielandt).
    """
    from scipy.optimize import brentq
    from scipy.sparse.linalg import ArpackError, eigs

    # These logarithms of the eigenvector are kept from one z to the next.
    logs = np.zeros(pencil(low).shape[0])
    ones = np.ones(logs.size)

    def eigenvalue(x: float) -> float:
        plain = pencil(x).tocoo()
        shift = -1.01 * plain.diagonal().min()
        for _ in range(_ROUNDS):
            scaled = plain.copy()
            scaled.data *= np.exp(logs[plain.col] - logs[plain.row])
            matrix = scaled.tocsr()
            sums = np.asarray(matrix @ ones)
            # Far from the root, a few digits are enough to steer the search.
            if np.ptp(sums) <= 1e-12 + 1e-4 * np.abs(sums).min():
                return float(sums.min() + sums.max()) / 2
            try:
                vector = np.abs(eigs(matrix, 1, which="LR", v0=ones, ncv=30, maxiter=1000)[1][:, 0])
            except ArpackError:
                break
            vector = np.maximum(vector / vector.max(), 1e-10)
            for _ in range(20):  # power steps subtract nothing, so they correct the small entries
                vector += matrix @ vector / shift
            logs[:] += np.log(vector)
        raise ConvergenceError("could not find the decay rate: its eigenvalue did not converge")

    def excess(x: float) -> float:
        return eigenvalue(x) / -x  # dividing removes the root at z = 1

    known = {_NEAR_ONE: excess(_NEAR_ONE)}
    if known[_NEAR_ONE] >= 0:
        return 0.0
    known[low] = excess(low)
    if known[low] <= 0:
        if excess(low - _BRACKET_SLACK) <= 0:
            raise _below_bracket(low)
        return low
    return brentq(lambda x: known.get(x) or excess(x), low, _NEAR_ONE, xtol=1e-12)
