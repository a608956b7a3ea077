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
from typing import Any, NamedTuple

import numpy as np

from .._errors import ModelError
from .._laws.base import Floats
from .identify import require_maximum
from .observations import Observations

# A search settles about eight digits, and the last of them differ between processors. Results
# are keyed by the parameters, so fewer are kept.
_DIGITS = 6
_SEARCHES = 8


class Family(NamedTuple):
    scipy_name: str
    logarithmic: bool
    arguments: Callable[[float, float], dict[str, float]]  # SciPy's, from a centre and a width


FAMILIES = {
    "normal": Family("norm", False, lambda c, w: {"loc": c, "scale": w}),
    "logistic": Family("logistic", False, lambda c, w: {"loc": c, "scale": w}),
    "uniform": Family("uniform", False, lambda c, w: {"loc": c - w / 2, "scale": w}),
    "exponential": Family("expon", True, lambda c, w: {"scale": np.exp(c)}),
    "lognorm": Family("lognorm", True, lambda c, w: {"s": w, "scale": np.exp(c)}),
    "weibull_min": Family("weibull_min", True, lambda c, w: {"c": 1 / w, "scale": np.exp(c)}),
    "gamma": Family("gamma", True, lambda c, w: {"a": w**-2, "scale": np.exp(c) * w**2}),
}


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
    log_likelihood = _log_likelihood(family, data)
    total = data.counts.sum()

    def loss(point: Floats) -> float:
        value = -log_likelihood(family.arguments(*shape(point))) / total
        return value if math.isfinite(value) else math.inf

    with np.errstate(all="ignore"):
        best = _minimise(loss, start)
        # Where a tail underflows the search meets a wall, and what lies against it is no maximum.
        if best is None or (name != "uniform" and _at_wall(loss, best)):
            raise ModelError(
                f"no maximum of the {name} law's likelihood was found for this data. "
                "Use another distribution, such as 'isotonic'."
            )
        centre, width = shape(best)
        return _table(name, family.arguments(centre, width), width), -loss(best) * float(total)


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

    # So wide a law, even a uniform one, finds every observation possible.
    return np.array([0.0, 0.4 * spread / np.abs(axis - mean).max()]), shape


def _log_likelihood(family: Family, data: Observations) -> Callable[[dict[str, float]], float]:
    from scipy import stats

    law = getattr(stats, family.scipy_name)
    tails = law.logsf, law.logcdf
    if family.scipy_name == "gamma":  # its own logarithms find the median anew for every price
        tails = (lambda a, **k: np.log(law.sf(a, **k))), (lambda a, **k: np.log(law.cdf(a, **k)))
    if data.accepted is None:
        terms = [(law.logpdf, data.counts)]
    else:
        terms = [(tails[0], data.accepted), (tails[1], data.counts - data.accepted)]
    seen = [(log, data.prices[counts > 0], counts[counts > 0]) for log, counts in terms]
    return lambda arguments: float(sum(np.sum(n * log(a, **arguments)) for log, a, n in seen))


def _minimise(loss: Callable[[Floats], float], point: Floats) -> Floats | None:
    """Nelder and Mead's search, which takes kinks and walls. None if it does not settle.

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


def _at_wall(loss: Callable[[Floats], float], point: Floats) -> bool:
    steps = np.diag(1e-5 * np.abs(point))
    return any(math.isinf(loss(point + step)) for step in (*steps, *-steps))


def _table(name: str, arguments: dict[str, float], width: float) -> dict[str, Any]:
    """In a model file's terms. A narrow law keeps more digits, since its place needs them."""
    place = arguments.get("loc", 1.0)
    digits = _DIGITS + math.ceil(math.log10(max(abs(place) / width, 1.0)))
    if name == "normal":
        arguments = {"mean": place, "std": width}
    elif name == "uniform":
        arguments = {"low": place, "high": place + width}
    elif name == "exponential":
        arguments = {"mean": arguments["scale"]}
    return {"distribution": name} | {k: float(f"{v:.{digits}g}") for k, v in arguments.items()}
