import numpy as np
import pytest

from tandemq._model.prices.menu import Envelope


@pytest.mark.parametrize("passes", [0, 1, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_no_line_is_above_the_envelope(seed, passes, monkeypatch):
    monkeypatch.setattr("tandemq._model.prices.menu._PASSES", passes)
    rng = np.random.default_rng(seed)
    # Whole numbers give equal rates, equal lines, and three lines through a point.
    rates = np.sort(rng.integers(0, 12, 1 + 15 * seed))[::-1].astype(float)
    revenues = rates * (24 - rates) - rng.integers(0, 4, rates.size)
    costs = np.arange(-30, 30, 0.25)
    worths = revenues - rates * costs[:, None]
    last_best = rates.size - 1 - worths[:, ::-1].argmax(axis=1)
    assert Envelope(revenues, rates).best(costs).tolist() == last_best.tolist()
