"""The curves that the data might have given instead, by Efron's bootstrap."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._base.errors import ModelError
from ..._model.laws import Law
from .fit import Demand, fit_observations
from .observations import tally


def resampled_laws(demand: Demand, count: int, seed: int) -> Iterator[Law | None]:
    """Fit the same kind of curve to samples drawn from the data. None where a sample gives none."""
    data, random = demand._data, np.random.default_rng(seed)
    if data.accepted is None:
        cells = data.counts[None]
    else:
        cells = np.array([data.accepted, data.counts - data.accepted])
    for _ in range(count):
        drawn = random.multinomial(demand.observations, cells.ravel() / cells.sum())
        drawn = drawn.reshape(cells.shape)
        sample = tally(data.prices, drawn.sum(axis=0), None if data.accepted is None else drawn[0])
        try:
            yield fit_observations(demand.distribution, sample)._law
        except ModelError:
            yield None
