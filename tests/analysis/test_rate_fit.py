import math
import pickle

import numpy as np
import pytest
from scipy import stats

import tandemq as tq


def test_an_exact_law_is_recovered():
    buffers = np.arange(10, 300, 10)
    fit = tq.fit_rate(buffers, 0.03 * 0.2**buffers)
    assert (fit.rate, fit.constant, fit.r_squared) == pytest.approx((0.2, 0.03, 1), rel=1e-11)
    assert fit.standard_error < 1e-14
    assert fit.left_out == ()


def test_it_agrees_with_scipy():
    buffers = np.arange(2, 21)
    logs = -1 - 0.2 * buffers + np.random.default_rng(0).normal(0, 0.3, buffers.size)
    fit, line = tq.fit_rate(buffers, np.exp(logs)), stats.linregress(buffers, logs)
    assert (fit.rate, fit.constant) == pytest.approx(np.exp([line.slope, line.intercept]))
    assert fit.standard_error == pytest.approx(fit.rate * line.stderr)
    assert fit.r_squared == pytest.approx(line.rvalue**2)


def test_unresolved_points_are_left_out_and_named():
    fit = tq.fit_rate(range(1, 8), [0.5, 0, 0.125, math.nan, None, -1e-17, math.inf])
    assert fit.rate == pytest.approx(0.5)
    assert (fit.used, fit.left_out) == ((1, 3), (2, 4, 5, 6, 7))
    assert math.isnan(fit.standard_error)
    assert "left_out=[2, 4, 5, 6, 7]" in repr(pickle.loads(pickle.dumps(fit)))


def test_a_level_gap():
    fit = tq.fit_rate([1, 2, 3], [0.1] * 3)
    assert (fit.rate, fit.r_squared) == pytest.approx((1, 1))


@pytest.mark.parametrize(
    ("buffers", "gaps", "cause"),
    [
        ([1, 2], [0.1], "gaps has 1"),
        ([], [], "buffers must not be empty"),
        ([1, 2], [0.1, 0], "two different buffers"),
        ([3, 3], [0.1, 0.2], "two different buffers"),
        ([1, math.nan], [0.1, 0.2], r"buffers\[1\]"),
        ([1, 2], [0.1, "small"], r"gaps\[1\]"),
    ],
)
def test_bad_input_is_refused(buffers, gaps, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.fit_rate(buffers, gaps)
