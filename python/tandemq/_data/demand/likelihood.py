"""Named laws, by maximum likelihood.

A reservation price w adds log f(w). A quote at the price a adds log P(W >= a) if it was accepted
and log P(W < a) if not. Each family has a centre and a width along its axis, the price or its
logarithm. The search is over (centre / width, 1 / width) in units of the data's own spread, so
the currency does not matter. There the log-likelihood of every family but gamma is concave.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from .families import FAMILIES, Family
from .identify import require_maximum
from .observations import Observations

# A search converges to about eight digits, and the last of them differ between processors. Stored
# results are looked up by the parameters, so fewer digits are kept.
_DIGITS = 6
_SEARCHES = 8
_MOST_LOG_SCALE = 600  # its exponential is well inside float64


def fit(name: str, data: Observations) -> tuple[dict[str, Any], float]:
    """The law's table, and the log-likelihood at the maximum."""
    family = FAMILIES[name]
    if family.logarithmic and data.prices[0] == 0:
        data = _without_zero(name, data)
    if data.accepted is None and name in ("uniform", "exponential"):
        return _closed_form(name, data)
    axis = np.log(data.prices) if family.logarithmic else data.prices
    if name == "exponential":
        start, shape = np.zeros(1), _fixed_width(axis)
    else:
        if data.accepted is not None:
            require_maximum(name, axis, data)
        start, shape = _free_width(axis, data.counts)
    log_likelihood = _log_likelihood(family, axis, data)
    total = data.counts.sum()

    def loss(point: Floats) -> float:
        value = -log_likelihood(*shape(point)) / total
        return value if math.isfinite(value) else math.inf

    with np.errstate(all="ignore"):
        best = _minimise(loss, start)
        # Where a tail underflows the loss is infinite. A point next to that is no true maximum.
        if best is not None and (name == "uniform" or not _borders_infinity(loss, best)):
            centre, width = shape(best)
            if not family.logarithmic or abs(centre) < _MOST_LOG_SCALE:
                return _table(name, centre, width), log_likelihood(centre, width)
    raise ModelError(
        f"no maximum of the {name} law's likelihood was found for this data. "
        "Use another distribution, such as 'isotonic'."
    )


def _without_zero(name: str, data: Observations) -> Observations:
    """Under these laws all accept the price 0, so such quotes say nothing of the parameters."""
    if data.accepted is None and name == "exponential":
        return data
    if data.accepted is None or data.accepted[0] < data.counts[0]:
        seen = "a reservation price is 0" if data.accepted is None else "the price 0 was refused"
        raise ModelError(
            f"{seen}, which the {name} law rules out. "
            "Use the distribution 'isotonic', 'normal' or 'logistic'."
        )
    if not data.accepted[1:].any():
        raise ModelError(f"no price above 0 was accepted, so no {name} law fits")
    return replace(data, prices=data.prices[1:], counts=data.counts[1:], accepted=data.accepted[1:])


def _closed_form(name: str, data: Observations) -> tuple[dict[str, Any], float]:
    total = float(data.counts.sum())
    if name == "uniform":
        low, high = data.prices[[0, -1]].tolist()
        return {"distribution": name, "low": low, "high": high}, -total * math.log(high - low)
    mean = math.fsum(data.prices * data.counts) / total
    return {"distribution": name, "mean": mean}, -total * (math.log(mean) + 1)


def _fixed_width(axis: Floats) -> Callable[[Floats], tuple[float, float]]:
    return lambda point: (axis[-1] + point[0], 1.0)


def _free_width(
    axis: Floats, counts: Floats
) -> tuple[Floats, Callable[[Floats], tuple[float, float]]]:
    """A first point, and the centre and width at any point."""
    mean = np.average(axis, weights=counts)
    spread = np.sqrt(np.average((axis - mean) ** 2, weights=counts))

    def shape(point: Floats) -> tuple[float, float]:
        width = spread / point[1] if point[1] > 0 else np.float64(np.nan)
        return mean + point[0] * width, width

    # The first law is so wide that no observation has probability 0, even if it is uniform.
    return np.array([0.0, 0.4 * spread / np.abs(axis - mean).max()]), shape


def _log_likelihood(
    family: Family, axis: Floats, data: Observations
) -> Callable[[float, float], float]:
    """As a function of the centre and the width."""
    shape = family.shape
    if data.accepted is None:
        terms = [(shape.log_density, data.counts)]
        constant = -float(np.sum(data.counts * axis)) if family.logarithmic else 0.0
    else:
        terms = [(shape.log_above, data.accepted), (shape.log_below, data.counts - data.accepted)]
        constant = 0.0
    seen = [(log, axis[counts > 0], counts[counts > 0]) for log, counts in terms]
    return lambda c, w: constant + float(sum(np.sum(n * log((x - c) / w, w)) for log, x, n in seen))


def _minimise(loss: Callable[[Floats], float], point: Floats) -> Floats | None:
    """Nelder-Mead, which allows kinks and infinite values. None if it does not converge.

    Its simplex can collapse early, so a minimum counts only once a fresh search confirms it.
    """
    from scipy.optimize import minimize

    least = loss(point)
    for _ in range(_SEARCHES):
        size = max(1.0, float(np.abs(point).max()))
        simplex = np.vstack([point, point + 0.1 * size * np.eye(point.size)])
        options = {"initial_simplex": simplex, "xatol": 1e-9 * size, "fatol": math.inf}
        found = minimize(loss, point, method="Nelder-Mead", options=options)  # type: ignore[call-overload]
        if found.success and least - found.fun <= 1e-13 * (1 + abs(found.fun)):
            return point
        point, least = found.x, found.fun
    return None


def _borders_infinity(loss: Callable[[Floats], float], point: Floats) -> bool:
    steps = np.diag(1e-5 * np.abs(point))
    return any(math.isinf(loss(point + step)) for step in (*steps, *-steps))


def _table(name: str, centre: float, width: float) -> dict[str, Any]:
    """In a model file's terms. A narrow law keeps more digits, to locate its centre."""
    family = FAMILIES[name]
    location = 1.0 if family.logarithmic else abs(centre)
    digits = _DIGITS + math.ceil(math.log10(max(location / width, 1.0)))
    parameters = family.parameters(centre, width)
    return {"distribution": name} | {k: float(f"{v:.{digits}g}") for k, v in parameters.items()}
