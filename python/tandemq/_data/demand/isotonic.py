"""Isotonic regression: the falling curve of maximum likelihood, with no parametric form."""

from __future__ import annotations

from typing import Any

import numpy as np

from .observations import Observations


def fit(data: Observations) -> tuple[dict[str, Any], float]:
    """The law's table, and the log-likelihood. Reservation prices give their own distribution."""
    if data.accepted is None:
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
