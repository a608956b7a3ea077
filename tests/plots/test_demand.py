import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tandemq as tq


def drawn(demand):
    """The data's points and their bars, and the fitted curve."""
    (ax,) = tq.plot_demand(demand).axes
    points, _, (bars,) = ax.containers[0]
    (curve,) = (line for line in ax.lines if line.get_label().endswith("fit"))
    return points.get_xydata(), np.array(bars.get_segments())[:, :, 1], curve.get_xydata()


def test_quotes_are_drawn_as_shares_with_wilsons_intervals():
    demand = tq.fit_demand([10] * 4 + [20] * 3, accepted=[1, 1, 1, 0, 0, 0, 0])
    points, bars, curve = drawn(demand)
    assert points.tolist() == [[10, 0.75], [20, 0]]
    expected = [stats.binomtest(k, n).proportion_ci(method="wilson") for k, n in ((3, 4), (0, 3))]
    assert_allclose(bars, expected, atol=1e-6)
    assert_allclose(curve[:, 1], demand(curve[:, 0]))


def test_many_prices_are_pooled():
    prices = np.arange(1000.0)
    points, _, _ = drawn(tq.fit_demand(prices, accepted=prices < 420))
    assert_allclose(points[9:12], [[379.5, 1], [419.5, 0.5], [459.5, 0]])
    points, _, _ = drawn(tq.fit_demand(prices))
    assert_allclose(points, [[a, 1 - a / 1000] for a in range(0, 1000, 40)])


def test_only_a_fit_can_be_drawn():
    with pytest.raises(tq.ModelError, match="result of fit_demand"):
        tq.plot_demand("quotes.csv")
