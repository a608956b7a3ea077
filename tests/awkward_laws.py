"""Laws that would mislead a grid or a local search, each with its atoms and kinks."""

import math

import numpy as np
import pytest
from scipy import special, stats

from lines import SMALL

_SAMPLE = np.sort(np.random.default_rng(0).normal(500, 100, 200))
_STAIRS = np.arange(300, 800, 0.5)
_HISTOGRAM = np.histogram(_SAMPLE, 12)

LAWS = {
    "two peaks": (
        lambda a: 0.6 * special.ndtr((300 - a) / 20) + 0.4 * special.ndtr((720 - a) / 30),
        [],
    ),
    "hidden atom": (lambda a: 0.3 * (a <= 612.345) + 0.7 * np.exp(-a / 400), [612.345]),
    "hidden kinks": (
        lambda a: np.interp(a, [0, 433.3, 700, 1000], [1, 0.9, 0.2, 0]),
        [433.3, 700],
    ),
    "sample": (lambda a: 1 - np.searchsorted(_SAMPLE, a) / _SAMPLE.size, _SAMPLE),
    "equal steps": (lambda a: 1 - np.searchsorted(_STAIRS, a) / _STAIRS.size, _STAIRS),
    "one price at a time": (lambda a: math.exp(-((a / 500) ** 2)), []),
    "narrow": (
        {"distribution": "normal", "mean": 500, "std": 0.01},
        np.linspace(499.9, 500.1, 401),
    ),
    "histogram": (stats.rv_histogram(_HISTOGRAM, density=False), _HISTOGRAM[1]),
    "lattice": (stats.poisson(500), np.arange(400, 600)),
    "infinite density": (stats.beta(0.3, 0.3, 200, 600), [200, 800]),
}

each_law = pytest.mark.parametrize("name", LAWS)


def on_interval(name, **changes):
    keys = {"arrival_rate": 9, "service_rates": [8, 6], "buffers": [3, 1]}
    keys |= {"prices": {"low": 0, "high": 1100}, "reservation_price": LAWS[name][0]}
    return SMALL.replace(**keys | changes)


def probes(name, count):
    """Prices all over the interval, which owe nothing to the package's own grid."""
    return np.union1d(np.linspace(0, 1100, count), LAWS[name][1])
