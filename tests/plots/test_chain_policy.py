import numpy as np
import pytest
from matplotlib.figure import Figure

import tandemq as tq
from studying import BASE
from tandemq.chain import Chain, Event, Option

NAMED = [Option(name="$slow^$"), Option(reward=1, name="idle"), Option(name="fast")]
CHAIN = Chain(
    (2, 4, 5), decisions={"pace": NAMED, "other": [Option(reward=k) for k in range(20)]}, phases=[0]
)
POLICY = {
    "pace": 2 * np.random.default_rng(0).integers(2, size=(2, 4, 5)),
    "other": np.arange(20).reshape(4, 5),
}


def ticks(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_each_decision_has_a_panel_over_the_counts(tmp_path):
    pace, other, pace_bar, other_bar = tq.plot_policy(CHAIN, POLICY, tmp_path / "p.svg").axes
    assert np.array_equal(pace.images[-1].get_array(), POLICY["pace"][0].T)
    assert (pace.get_xlabel(), pace.get_ylabel()) == ("x2", "x3")
    assert other.get_title("left") == "other, with x1 = 0"
    assert ticks(pace_bar) == ["$slow^$", "idle", "fast"]
    assert ticks(other_bar) == list(map(str, range(0, 20, 2)))


def test_slices():
    ax = Figure().subplots()
    tq.plot_policy(CHAIN, POLICY, jobs=["y", 3, "x"], decision="pace", ax=ax)
    assert np.array_equal(ax.images[-1].get_array(), POLICY["pace"][:, 3])
    steps = tq.plot_policy(CHAIN, POLICY, jobs=[1, 2, "x"]).axes[0]
    assert np.array_equal(steps.patches[0].get_data().values, POLICY["pace"][1, 2])


def test_states_are_grey_where_a_decision_has_no_effect():
    ways = [Option([Event((1, 0), 1)]), Option([Event((0, -1), [1, 1, 0])])]
    chain = Chain((2, 3), decisions={"d": ways, "none": [Option()]})
    some, none, *_ = tq.plot_policy(chain, {"d": 1}).axes
    assert np.argwhere(some.images[-1].get_array().mask.T).tolist() == [[1, 0], [1, 2]]
    assert none.images[-1].get_array().mask.all()
    steps = tq.plot_policy(chain, {"d": 1}, jobs=[1, "x"]).axes[0]
    assert np.isnan(steps.patches[0].get_data().values).tolist() == [True, False, True]


def test_a_result_brings_its_policy(tmp_path):
    rates = [Option([Event(-1, rate)], -(rate**2)) for rate in (1, 2)]
    chain = Chain(9, -np.arange(9), [Event(1, 0.9)], {"rate": rates})
    for source, rate in [(chain, None), (chain, 0.1), (tq.Model(**BASE), 0.1)]:
        best = tq.solve(source, discount_rate=rate)
        tq.plot_policy(best, tmp_path / "a.svg")
        tq.plot_policy(source, best.policy, tmp_path / "b.svg")
        assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    with pytest.raises(tq.ModelError, match="its own policy"):
        tq.plot_policy(best, best.policy)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"jobs": ["x", "y"]}, "3 entries"),
        ({"jobs": [2, "x", "y"]}, "'x1' ends at 1"),
        ({"regime": 0}, "regime does not apply"),
        ({"decision": "pase"}, "pace"),
        ({"ax": Figure().subplots()}, "give a decision"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.plot_policy(CHAIN, POLICY, **options)
