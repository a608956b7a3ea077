"""What one price is sure to earn, from Suk and Wang's theorem. No state space is needed.

At a static price a the line admits at least as many customers as the M/Hypo/1 queue that has
B_1 waiting places and serves each customer through all J stages before it starts the next. With
lambda_a the entry rate, S the stages' phase generator, e = (1, 0, ..., 0), 1 a column of ones and
m = (-S)^-1 1 the mean service left from each stage, that queue has the load r = lambda_a m_1 and

    R = lambda_a (lambda_a I - lambda_a 1 e - S)^-1.

Its stationary weights are e R^n for n = 0..B_1 customers, and lambda_a e R^B_1 m when it is full.
If r < 1, the spectral radius p of R is below 1, and with v its right Perron vector and
t = (I - R)^-1 1 the queue blocks at most c p^(B_1 - 1), where c = (1 - r) p^2 v_1 max(t / v).

These formulas hold for a series line with Poisson arrivals, one exponential server a station,
communication blocking and no costs. For any other model, only the upper bound is given.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import ModelError
from .._base.tabular import Tabular
from .._model.classes import customer_classes, schedule_of
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import is_priced
from .._model.laws.base import Floats
from .._model.model import Model, require_model
from .._model.prices.policy import as_policy, simple_offer, static_price, upper_bound
from .._model.prices.shortcuts import outside_theorem
from .gaps import require_order

_MAX_STATIONS = 1000  # The stations are limited because the matrix R is dense.
# R's powers grow without limit if r > 1. Weights this large count only through their reciprocal.
_HUGE = 1e100


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Guarantee(Tabular):
    """What one price is sure to earn, by Suk and Wang's theorem. `theorem` returns it.

    The theorem compares the line with a slower single queue, M/Hypo/1, which takes each customer
    through every station before it starts the next. A value that does not exist for the line is
    None.

    Attributes:
        model: The line.
        price: The price that the guarantee is for. It is NaN with classes.
        upper_bound: No policy earns more with the model's prices and this one. It holds for every
            model.
        reason: Why the theorem does not apply, or None if it does.
        load: The entry rate times a customer's total mean service. The theorem needs it below 1.
        hypo_blocking_probability: The share of time that the single queue is full. The line's
            first station is full no more often.
        guaranteed_gain: What the single queue earns, and so the least that the line earns.
        guaranteed_share: The price earns at least this share of the optimal dynamic gain.
        largest_gap: One minus that share, accurate however small.
        R: The rate matrix of the single queue's matrix-geometric stationary distribution.
        p: The spectral radius of R.
        c: The constant in the bound `c * p ** (B - 1)` on the blocking probability, which holds
            for every first buffer B.
        theorem_bound: The gain that follows from c and p, at most `guaranteed_gain`.
    """

    model: Model
    price: float
    upper_bound: float
    reason: str | None = None
    load: float | None = None
    hypo_blocking_probability: float | None = None
    guaranteed_gain: float | None = None
    guaranteed_share: float | None = None
    largest_gap: float | None = None
    R: Floats | None = None
    p: float | None = None
    c: float | None = None
    theorem_bound: float | None = None

    @property
    def applies(self) -> bool:
        """Whether the theorem covers this line at this price."""
        return self.reason is None

    def __repr__(self) -> str:
        names = ("price", "upper_bound", "guaranteed_gain", "guaranteed_share", "p", "c")
        values = ((name, getattr(self, name)) for name in names)
        parts = [f"{name}={value:.10g}" for name, value in values if value is not None]
        if self.reason is not None:
            parts.append(f"applies=False, reason={self.reason!r}")
        return f"Guarantee({', '.join(parts)})"


@silences_inner_calls
def theorem(model: Model, price: float | None = None) -> Guarantee:
    """Bound what one price earns, by default the simple price, without solving the line.

    The result is a `Guarantee`. Where the theorem does not apply, its `applies` is False and its
    `reason` says why.
    """
    chosen = price is not None
    if require_model(model).classes is not None:  # They have no one price, so none is checked.
        offers = [simple_offer(each.model) for each in customer_classes(model)]
        most = schedule_of(model).mean_demand * sum([offer.revenue for offer in offers])
        return _not_covered(Guarantee(model=model, price=math.nan, upper_bound=most))
    price, rate = static_price(model, price)
    warn_uncovered(model)  # the upper bound is over all of the model's prices
    if chosen:
        warn_uncovered(model, as_policy(model, price))
    most = max(upper_bound(model, simple_offer(model)), price * rate)  # it may be off the menu
    result = Guarantee(model=model, price=price, upper_bound=most * schedule_of(model).mean_demand)
    if outside_theorem(model):
        return _not_covered(result)
    if model.stations > _MAX_STATIONS:
        raise ModelError(
            f"service_rates has {model.stations:,} stations, "
            f"but the theorem's matrix is computed for at most {_MAX_STATIONS:,}"
        )

    # With the entry rate as the unit, the time unit cannot matter.
    with np.errstate(over="ignore"):
        loads = rate / np.array(model.service_rates)
    if loads.max() > _HUGE:
        raise ModelError(f"arrival_rate is over {_HUGE:g} times one of the service_rates")
    load, ideal, buffer = math.fsum(loads), price * rate, model.buffers[0]
    matrix = _rate_matrix(loads)
    blocked, admitted = _blocking(matrix, loads, buffer)
    share = ideal / most if most else 1.0
    result = replace(
        result,
        load=load,
        hypo_blocking_probability=blocked,
        guaranteed_gain=ideal * admitted,
        guaranteed_share=share * admitted,
        largest_gap=(1 - share) + share * blocked,
    )
    if load >= 1:
        where = f"at the price {price:g} " if is_priced(model) else ""
        return replace(
            result,
            reason=f"the theorem needs a load below 1, but {where}it is {load:.6g}. "
            "The guaranteed gain holds, but no first buffer makes it the upper bound",
        )
    p, factor = _decay(loads)
    bound = ideal * max(0.0, 1 - factor * p ** (buffer + 1))  # without costs, no gain is negative
    # The power multiplies the rounding in p by its exponent.
    require_order(
        "the theorem's bound", bound, "the guaranteed gain", ideal * admitted, ideal * (buffer + 1)
    )
    return replace(result, R=matrix, p=p, c=factor * p**2, theorem_bound=bound)


def _not_covered(result: Guarantee) -> Guarantee:
    features = " or ".join(outside_theorem(result.model))
    return replace(result, reason=f"the theorem does not cover {features}")


def _arrivals_left(loads: Floats) -> Floats:
    """Return lambda_a m, the arrivals expected before a customer in each stage leaves."""
    return np.cumsum(loads[::-1])[::-1]


def _rate_matrix(loads: Floats) -> Floats:
    """Return R by the Sherman-Morrison formula, which here needs no subtraction."""
    passes = 1 / (1 + loads)  # the chance that a stage ends before the next arrival
    # From stage i, the next arrival comes during stage j with the chance first[i, j].
    first = np.zeros((loads.size, loads.size))
    for i in range(loads.size):
        first[i, i:] = np.cumprod(passes[i:]) * loads[i:]
    no_arrival = max(float(passes.prod()), 1 / _HUGE)
    return np.asarray(first + np.outer(first.sum(axis=1), first[0]) / no_arrival)


def _blocking(matrix: Floats, loads: Floats, buffer: int) -> tuple[float, float]:
    """Return the shares of time that the single queue is and is not full, to relative accuracy."""
    # The last column of this matrix's n-th power is the sum of R^k 1 over k < n.
    power = np.eye(loads.size + 1)
    power[:-1, :-1], power[:-1, -1] = matrix, 1
    row = np.eye(1, loads.size + 1)[0]
    for bit in reversed(f"{buffer:b}"):
        if bit == "1":
            row = np.minimum(row @ power, _HUGE)
        power = np.minimum(power @ power, _HUGE)
    room, load = float(row.sum()), math.fsum(loads)
    # Work done balances work admitted, so full = (r - 1) room + 1, which cancels only if r < 1.
    full = float(row[:-1] @ _arrivals_left(loads)) if load < 1 else (load - 1) * room + 1
    return full / (room + full), room / (room + full)


def _decay(loads: Floats) -> tuple[float, float]:
    """Return the theorem's p and c / p^2, for a load r < 1.

    With theta = 1/p - 1, R v = p v reads v = v_1 (-S / lambda_a - theta I)^-1 1. An eigenvalue
    routine would lose digits: under a light load R is nearly one Jordan block.
    """
    from scipy.optimize import brentq

    slowest, slack = float(loads.max()), 1 - math.fsum(loads)
    if slowest < 1 / _HUGE:  # so few enter that p is 0 to within 1e-100
        return 0.0, 1.0

    def perron_vector(x: float) -> Floats:
        # theta = (1 - e^-x) / slowest, so that 1 - theta loads_j needs no subtraction near 0.
        divisors = (slowest - loads + loads * math.exp(-x)) / slowest
        vector, after = np.empty(loads.size), 0.0
        for j in reversed(range(loads.size)):
            vector[j] = after = min((loads[j] + after) / divisors[j], _HUGE)
        return vector

    def excess(x: float) -> float:
        return math.log(perron_vector(x)[0])

    # v_1 rises from r at x = 0, and is at least slowest e^x.
    x = brentq(excess, 0, 1 - math.log(slowest), xtol=1e-16) if excess(0) < 0 else 0.0
    vector = perron_vector(x)
    # These ratios are (1 - r) t / v, since t = 1 + lambda_a m / (1 - r).
    ratios = (slack + _arrivals_left(loads)) / np.maximum(vector, _HUGE**-3)
    return slowest / (slowest - math.expm1(-x)), float(vector[0] * ratios.max())
