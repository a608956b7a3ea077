"""The named laws that can be fitted, each as a shape with a centre and a width along an axis.

The axis is the price or its logarithm, and t = (axis - centre) / width. A search calls these
hundreds of times, which through scipy.stats would mostly be spent checking arguments.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._model.laws.base import Floats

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
