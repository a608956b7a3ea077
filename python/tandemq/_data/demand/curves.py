"""Fit acceptance curves by maximum likelihood, and refuse data from which none follows.

A reservation price w adds log f(w). A quote at the price a adds log P(W >= a) if it was accepted
and log P(W < a) if not. Each family is a shape with a centre and a width along its axis, the price
or its logarithm, and t = (axis - centre) / width. The search is over (centre / width, 1 / width) in
units of the data's own spread, so the currency does not matter. There the log-likelihood of every
family but gamma is concave. The shapes are written out here, since a search through scipy.stats
would spend most of its time checking arguments.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from .observations import Observations

Log: TypeAlias = Callable[[Floats, float], Any]  # of t and the width


class Shape(NamedTuple):
    log_above: Log
    log_below: Log
    log_density: Log  # along the axis


class Family(NamedTuple):
    shape: Shape
    logarithmic: bool
    parameters: Callable[[float, float], dict[str, float]]  # a model file's, by centre and width


def _special() -> Any:
    from scipy import special

    return special


_NORMAL = Shape(
    lambda t, w: _special().log_ndtr(-t),
    lambda t, w: _special().log_ndtr(t),
    lambda t, w: -(t**2) / 2 - np.log(w * math.sqrt(2 * math.pi)),
)
_LOGISTIC = Shape(
    lambda t, w: -np.logaddexp(0, t),
    lambda t, w: -np.logaddexp(0, -t),
    lambda t, w: t - 2 * np.logaddexp(0, t) - np.log(w),
)
_UNIFORM = Shape(
    lambda t, w: np.log(np.clip(0.5 - t, 0, 1)),
    lambda t, w: np.log(np.clip(0.5 + t, 0, 1)),
    lambda t, w: np.log((np.abs(t) <= 0.5) / w),
)
_LOG_WEIBULL = Shape(
    lambda t, w: -np.exp(t),
    lambda t, w: np.log(-np.expm1(-np.exp(t))),
    lambda t, w: t - np.exp(t) - np.log(w),
)
# The centre is the logarithm of the mean, and the width the coefficient of variation.
_LOG_GAMMA = Shape(
    lambda t, w: np.log(_special().gammaincc(w**-2, np.exp(w * t) / w**2)),
    lambda t, w: np.log(_special().gammainc(w**-2, np.exp(w * t) / w**2)),
    lambda t, w: (w * t - np.expm1(w * t)) / w**2 + _log_gamma_peak(w**-2),
)

FAMILIES = {
    "normal": Family(_NORMAL, False, lambda c, w: {"mean": c, "std": w}),
    "logistic": Family(_LOGISTIC, False, lambda c, w: {"loc": c, "scale": w}),
    "uniform": Family(_UNIFORM, False, lambda c, w: {"low": c - w / 2, "high": c + w / 2}),
    "exponential": Family(_LOG_WEIBULL, True, lambda c, w: {"mean": np.exp(c)}),
    "lognorm": Family(_NORMAL, True, lambda c, w: {"s": w, "scale": np.exp(c)}),
    "weibull_min": Family(_LOG_WEIBULL, True, lambda c, w: {"c": 1 / w, "scale": np.exp(c)}),
    "gamma": Family(_LOG_GAMMA, True, lambda c, w: {"a": w**-2, "scale": np.exp(c) * w**2}),
}


def _log_gamma_peak(k: float) -> float:
    """k log k - k - log Gamma(k), by Stirling's series where its terms would cancel."""
    if k > 100:
        return float(np.log(k / (2 * math.pi)) / 2 - 1 / (12 * k) + 1 / (360 * k**3))
    return float(k * np.log(k) - k - _special().gammaln(k))


# A search converges to about eight digits, and the last of them differ between processors. Stored
# results are looked up by the parameters, so fewer digits are kept.
_DIGITS = 6
_SEARCHES = 8
_MOST_LOG_SCALE = 600  # its exponential is well inside float64


def fit_family(name: str, data: Observations) -> tuple[dict[str, Any], float]:
    """Return the law's table, and the log-likelihood at the maximum."""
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
    """Return a first point, and the centre and width at any point."""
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
    """Return the log-likelihood as a function of the centre and the width."""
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


def fit_isotonic(data: Observations) -> tuple[dict[str, Any], float]:
    """Return the likeliest falling curve's table and log-likelihood, by isotonic regression."""
    if data.accepted is None:  # reservation prices give their own distribution
        values, weights = data.prices.tolist(), data.counts.tolist()
        return {"distribution": "discrete", "values": values, "weights": weights}, np.nan
    from scipy.optimize import isotonic_regression
    from scipy.special import xlogy

    # Least squares on the shares, weighted by the counts, also maximises the binomial likelihood.
    shares = data.accepted / data.counts
    edges = isotonic_regression(shares, weights=data.counts, increasing=False).blocks
    starts = edges[:-1]
    # From whole numbers, so that the curve is the same to the last bit on every machine.
    levels = np.add.reduceat(data.accepted, starts) / np.add.reduceat(data.counts, starts)
    chances = np.repeat(levels, np.diff(edges))
    corner = np.ones(chances.size, dtype=np.bool_)
    corner[1:-1] = chances[:-2] != chances[2:]
    table = {
        "distribution": "piecewise",
        "prices": data.prices[corner].tolist(),
        "acceptance": chances[corner].tolist(),
    }
    terms = xlogy(data.accepted, chances) + xlogy(data.counts - data.accepted, 1 - chances)
    return table, float(terms.sum())


def require_variety(data: Observations) -> None:
    """Every curve needs two prices, and one from quotes needs both answers and a falling trend."""
    total, low, high = int(data.counts.sum()), data.prices[0], data.prices[-1]
    if data.accepted is None:
        if low == high:
            raise ModelError(
                f"there is one reservation price only, {low:g}, so the data does not show how "
                f"customers differ. If they do not, use {{distribution = 'discrete', "
                f"values = [{low:g}]}}."
            )
        return
    if low == high:
        raise ModelError(
            f"there is one price only, {low:g}, in {total:,} quotes, so the data does not show how "
            "acceptance changes with the price. Quote at least two prices."
        )
    if data.accepted.sum() == total:
        raise ModelError(
            f"all {total:,} quotes were accepted, so the data does not show where acceptance "
            f"falls. Include the refused quotes, or quote prices above {high:g}.{_skipped(data)}"
        )
    if not data.accepted.any():
        raise ModelError(
            f"none of the {total:,} quotes was accepted, so the data does not show what customers "
            f"will pay. Include the accepted quotes, or quote prices below {low:g}.{_skipped(data)}"
        )
    taken, refused = _means(data.prices, data.counts, data.accepted)
    if not _differ(data.prices, taken, refused):
        remedy = "Quote a wider range of prices."
        if data.unused_columns:  # a tally read without its counts has one yes and one no a price
            remedy = (
                f"If one of the unused columns {show(list(data.unused_columns))} counts quotes, "
                "name it with --column count=HEADER (the option columns in Python or a model "
                "file). If not, quote a wider range of prices."
            )
        raise ModelError(
            "acceptance does not fall with the price: accepted and refused quotes both average "
            f"{taken:g}. {remedy}"
        )
    if taken > refused:
        raise ModelError(
            f"acceptance rises with the price: accepted quotes average {taken:g} and refused ones "
            f"{refused:g}. Check that yes means accepted, and that higher prices were not quoted "
            "to keener customers or at busier times."
        )


def require_maximum(name: str, axis: Floats, data: Observations) -> None:
    """Refuse quotes unless the likelihood of acceptance G(a - b * axis) has a maximum, b > 0.

    If a price separates the accepted quotes from the refused ones, it grows for ever with b. At
    b = 0 it rises with b only if the refused quotes have the higher mean on the axis.
    """
    assert data.accepted is not None
    taken, refused = data.prices[data.accepted > 0], data.prices[data.accepted < data.counts]
    if taken.size and taken[-1] <= refused[0]:
        raise ModelError(
            f"every quote below {refused[0]:g} was accepted and every one above {taken[-1]:g} was "
            f"refused, so the data does not show the spread of a {name} law. Use the distribution "
            "'isotonic', or quote more prices near these."
        )
    if taken.size:
        low, high = _means(axis, data.counts, data.accepted)
        if low < high and _differ(axis, low, high):
            return
    raise ModelError(
        f"acceptance does not fall with the logarithm of the price, as it does under a {name} law. "
        "Use the distribution 'isotonic'."
    )


def _means(axis: Floats, counts: Floats, accepted: Floats) -> tuple[float, float]:
    taken, refused = (np.average(axis, weights=w) for w in (accepted, counts - accepted))
    return float(taken), float(refused)


def _differ(axis: Floats, first: float, second: float) -> bool:
    """Say whether two means along the axis differ by more than rounding."""
    return bool(abs(first - second) > 1e-13 * np.abs(axis).max())


def _skipped(data: Observations) -> str:
    answers = [text for text, _ in data.skipped]
    return f" The answers {show(answers)} were skipped." if answers else ""
