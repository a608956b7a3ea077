import pickle

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP, balanced
from reference import cases


def gaps_at(model, size):
    """The simple and the static gap, without the package."""
    line = plain.Line(model.replace(buffers=[size, *model.buffers[1:]]))
    gains = np.array([line.evaluate(price).gain for price in model.prices])
    simple = np.argmax(model.prices * plain.acceptance(model, model.prices))
    return 1 - np.array([gains[simple], gains.max()]) / line.solve()[0]


def test_the_papers_table_and_its_rate():
    table = cases("tiny_gaps")[1:6]
    sweep = tq.buffer_sweep(SMALL, range(50, 251, 50))
    expected = [case.expected["simple_gap"] for case in table]
    np.testing.assert_allclose(sweep.simple_gaps, expected, rtol=1e-7)
    assert sweep.fit().rate == pytest.approx(0.843697458596, rel=1e-6)


def test_a_real_line():
    sweep = pickle.loads(pickle.dumps(tq.buffer_sweep(WORKSHOP, [6, 2])))
    found = np.transpose([sweep.simple_gaps, sweep.static_gaps])
    np.testing.assert_allclose(found, [gaps_at(WORKSHOP, 6), gaps_at(WORKSHOP, 2)], atol=1e-9)
    assert repr(sweep).startswith("BufferSweep(buffers=[6, 2], simple_gaps=[0.")
    assert sweep.fit(gap="static").rate == pytest.approx((found[0, 1] / found[1, 1]) ** 0.25)


def test_a_fit_leaves_out_what_is_not_resolved():
    sweep = tq.buffer_sweep(SMALL.replace(arrival_rate=1.5), [10, 20, 30, 900])
    assert sweep.simple_resolved.tolist() == [True, True, True, False]
    assert sweep.fit().left_out == (900,)


@pytest.mark.parametrize(("gap", "column"), [("simple", 0), ("static", 1)])
def test_the_smallest_buffer_is_the_first_under_the_target(gap, column):
    gaps = np.array([gaps_at(SMALL, size)[column] for size in range(13)])
    assert gap == "simple" or (np.diff(gaps) > 0).any()  # so bisection alone would not do
    for target in (0.02, 0.006, 0.005):
        assert tq.smallest_buffer(SMALL, target, gap=gap) == np.argmax(gaps < target)


def test_a_target_far_below_rounding():
    gap = cases("tiny_gaps")[5].expected["simple_gap"]  # at a buffer of 250
    assert tq.smallest_buffer(SMALL, gap * 1.001) == 250
    assert tq.smallest_buffer(SMALL, gap * 0.999) == 251
    assert tq.smallest_buffer(SMALL, gap, limit=100) is None


def test_no_buffer_helps_an_overloaded_line():
    assert tq.smallest_buffer(balanced(3, 0), 1e-3) is None
    assert tq.smallest_buffer(balanced(3, 0).replace(holding_costs=[5, 5]), 1e-3) is None


def test_a_target_under_the_resolution_is_an_error(monkeypatch):
    monkeypatch.setattr("tandemq._pricing.exact.engine._MOST_WORK", 0)
    with pytest.raises(tq.ConvergenceError, match="known only to be below"):
        tq.smallest_buffer(SMALL, 1e-30)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tq.buffer_sweep(SMALL, []), "buffers must not be empty"),
        (lambda: tq.buffer_sweep(SMALL, [1, 2.5]), r"buffers\[1\]"),
        (lambda: tq.buffer_sweep(SMALL, [1, 10**14]), "memory"),
        (lambda: tq.buffer_sweep("model.toml", [1]), "must be a Model"),
        (lambda: tq.smallest_buffer(SMALL, 0), "target"),
        (lambda: tq.smallest_buffer(SMALL, 1e-300), "target"),
        (lambda: tq.smallest_buffer(SMALL, 0.1, gap="dynamic"), "gap"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(tq.ModelError, match=cause):
        call()
