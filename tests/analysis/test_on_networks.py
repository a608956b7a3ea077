"""The analyses on real stations and networks. tests/differential has many more."""

import pickle

import numpy as np
import pytest

import plain
import tandemq as tq
from differential.brute import Brute
from differential.cases import Demand
from lines import SMALL, balanced
from random_networks import random_network
from reference import each_case
from tandemq._pricing.compare import dynamic_policy

ERLANG = {"distribution": "erlang", "mean": 0.125, "phases": 2}
BREAKDOWNS = {"failure_rates": [0.1, 0.2], "repair_rates": [2, 3]}
LOOP = {"routing": [[0, 1], [0.2, 0]], "blocking": "repeat"}
FEATURES = {
    "service times that are not exponential": {"service_times": ERLANG},
    "times between arrivals that are not exponential": {"interarrival_times": ERLANG},
    "arrival regimes": {"arrival_regimes": {"rates": [1, 4], "switching": [[0, 2], [3, 0]]}},
    "breakdowns": BREAKDOWNS,
    "routing": {"routing": [[0, 0.9], [0, 0.1]]},
    "the blocking rule 'repeat'": {"blocking": "repeat"},
    "the blocking rule 'drop'": {"blocking": "drop"},
}
ERRATIC = balanced(4, 2).replace(
    service_times={"mean": 0.125, "cv": 2}, prices=range(550, 1200, 100)
)
SATURATED = tq.Model(
    arrival_rate="saturated", service_rates=[6, 7, 7], buffers=[0, 11, 7], blocking="after_service"
)


@each_case("networks")
def test_reference_values(case):
    model, expected = case.model, case.expected
    row, sweep = tq.compare(model), tq.static_sweep(model)
    assert (row.static_price, row.static_proved) == (expected["static_price"], True)
    assert sweep.best_price == expected["static_price"]
    for gain in (row.static_gain, sweep.best_gain):
        assert gain == pytest.approx(expected["static_gain"], rel=1e-9)
    assert row.informed_gain == pytest.approx(expected["informed_gain"], rel=1e-9)
    assert row.dynamic_gain == pytest.approx(tq.solve(model).gain, rel=1e-9)
    assert row.dynamic_gain >= expected["visible_gain_at_least"] * (1 - 1e-4)


def test_a_gap_is_the_policys_own_and_its_bounds_reach_the_informed_gain():
    row, line = tq.compare(ERRATIC), plain.Line(ERRATIC)
    own, informed = line.evaluate(tq.solve(ERRATIC).policy).gain, line.solve()[0]
    static = line.evaluate(row.static_price).gain
    assert informed > own * 1.001
    assert row.dynamic_gain_bounds == pytest.approx((own, informed), rel=1e-8)
    assert row.static_gap_resolved
    assert row.static_gap == pytest.approx(1 - static / own, rel=1e-6)
    gaps = (1 - static / own, 1 - static / informed)
    assert row.static_gap_bounds == pytest.approx(gaps, rel=1e-6)
    assert f"static_gap={gaps[0]:.6g}, informed_gain={informed:.10g} if Coxian phases" in repr(row)


def test_the_dynamic_policy_goes_on_from_a_rule_that_beats_it():
    model = tq.Model(**random_network(345, 100))
    row, line = tq.compare(model, thresholds=True), plain.Line(model)
    assert row.two_prices.gain > tq.compare(model).dynamic_gain * 1.001
    assert row.dynamic_gain >= row.two_prices.gain * (1 - 1e-9)
    assert row.two_prices.share == row.two_prices.gain / row.dynamic_gain
    assert row.static_gap == pytest.approx(1 - row.static_gain / row.dynamic_gain)
    run = line.evaluate(dynamic_policy(row))
    assert (row.dynamic_gain, row.dynamic_cost) == pytest.approx((run.gain, run.cost), rel=1e-8)


def test_the_dynamic_policy_goes_on_from_a_price_that_beats_it(monkeypatch):
    def always_the_lowest(prices, rates, worth):
        return np.full(worth.shape, prices[0])

    monkeypatch.setattr("tandemq._core.best_prices", always_the_lowest)
    row = tq.compare(ERRATIC)
    assert tq.solve(ERRATIC).gain < 0.9 * row.static_gain
    assert row.dynamic_gain == pytest.approx(row.static_gain, rel=1e-9)
    assert np.nanmin(dynamic_policy(row)) == row.static_price
    assert not row.static_gap_resolved
    assert row.static_gap_bounds[1] == pytest.approx(1 - row.static_gain / row.informed_gain, 1e-5)


@pytest.mark.parametrize("feature", FEATURES)
def test_threshold_rules_and_costs_agree_with_the_plain_model(feature):
    costs = {"holding_costs": [150, 90], "drop_costs": [0, 400], "blocking": "after_service"}
    model = balanced(3, 1).replace(**costs | FEATURES[feature])
    row, line = tq.compare(model, thresholds=True), plain.Line(model)
    assert row.static_cost == pytest.approx(line.evaluate(row.static_price).cost, rel=1e-8)
    for rule in (row.cutoff, row.two_prices):
        assert rule.policy.shape == model.shape
        run = line.evaluate(rule.policy)
        assert (rule.gain, rule.revenue) == pytest.approx((run.gain, run.revenue), rel=1e-8)


@pytest.mark.parametrize("feature", FEATURES)
def test_a_long_menu_is_proved(feature):
    model = balanced(4, 2).replace(prices=range(500, 1200, 10), **FEATURES[feature])
    row, line = tq.compare(model), plain.Line(model)
    gains = [line.evaluate(price).gain for price in model.prices]
    assert (row.static_price, row.static_proved) == (model.prices[np.argmax(gains)], True)


def test_an_interval_is_proved_without_biases_if_blocking_is_convex(monkeypatch):
    monkeypatch.setattr("tandemq._pricing.static_search._BIAS_STATES", 0)
    model = ERRATIC.replace(prices={"low": 500, "high": 1200}, **BREAKDOWNS)
    row, line = tq.compare(model), plain.Line(model)
    assert row.static_proved
    for step in (-0.1, 0.1):
        assert line.evaluate(row.static_price + step).gain < row.static_gain


@pytest.mark.parametrize("keys", [BREAKDOWNS, LOOP, {"blocking": "drop"}])
def test_a_tiny_gap_is_refined(keys):
    law = {"distribution": "uniform", "low": 0, "high": 800}
    light = {"arrival_rate": 0.2, "buffers": [14, 0], "prices": [400, 401]}
    model = SMALL.replace(**light, reservation_price=law, **keys)
    demand = Demand(None, lambda prices: plain.acceptance(model, prices), [], 1e4)
    row, brute = tq.compare(model), Brute(model, demand)
    gap = float((brute.dynamic_gain - brute.exact_gain(row.simple_price)) / brute.dynamic_gain)
    assert 0 < gap < 1e-15
    assert row.simple_gap == pytest.approx(gap, rel=1e-6, abs=0)


@pytest.mark.parametrize("feature", list(FEATURES)[:3])
def test_a_gap_that_cannot_be_refined_says_why(feature):
    model = SMALL.replace(service_rates=[50, 50], buffers=[300, 0]).replace(**FEATURES[feature])
    row, note = tq.compare(model), f"tiny gaps are not refined with {feature}"
    assert not row.simple_gap_resolved
    assert note in repr(row)
    assert note in repr(tq.buffer_sweep(model, [300]))
    with pytest.raises(tq.ConvergenceError, match=note):
        tq.smallest_buffer(model, 1e-30)


@pytest.mark.parametrize("feature", FEATURES)
def test_the_theorem_and_the_decay_rate_name_what_they_do_not_cover(feature):
    model = SMALL.replace(**FEATURES[feature])
    assert tq.theorem(model).reason == f"the theorem does not cover {feature}"
    assert tq.theorem(model).upper_bound == pytest.approx(tq.compare(model).upper_bound)
    with pytest.raises(tq.ModelError, match=f"decay rate does not cover {feature}$"):
        tq.decay_rate(model)


def test_exponential_times_are_covered_however_they_are_written():
    model = SMALL.replace(
        service_times={"distribution": "exponential", "mean": 1 / 8},
        interarrival_times={"distribution": "exponential", "mean": 1 / 3.6},
    )
    assert tq.theorem(model).p == pytest.approx(tq.theorem(SMALL).p)
    assert tq.decay_rate(model) == pytest.approx(tq.decay_rate(SMALL))


def test_buffers_are_swept_with_the_policy_over_what_is_seen():
    model = SMALL.replace(service_times=ERLANG)
    sweep, gaps = tq.buffer_sweep(model, range(1, 12)), []
    for size, informed in zip(sweep.buffers, sweep.informed_gains, strict=True):
        sized = model.replace(buffers=[size, 0])
        line = plain.Line(sized)
        assert informed == pytest.approx(line.solve()[0], rel=1e-9)
        gaps.append(1 - line.evaluate(400).gain / line.evaluate(tq.solve(sized).policy).gain)
    assert sweep.simple_gaps == pytest.approx(gaps, rel=1e-6)
    assert tq.smallest_buffer(model, 0.005) == sweep.buffers[np.less(gaps, 0.005).argmax()]


def test_a_saturated_line_has_one_policy():
    row, throughput = tq.compare(SATURATED, thresholds=True), 5.77612175146353
    gains = [row.dynamic_gain, row.static_gain, row.simple_gain, row.informed_gain]
    gains += [row.cutoff.gain, row.two_prices.gain, tq.static_sweep(SATURATED).best_gain]
    assert gains == pytest.approx([throughput] * 7, rel=1e-9)
    assert (row.static_gap_bounds, row.static_gap_resolved, row.upper_bound) == ((0, 0), True, 6)
    assert np.isnan(row.cutoff.policy).all()
    assert "no customer to turn away" in str(row.cutoff)
    assert tq.theorem(SATURATED).reason.endswith("a saturated first station")
    costly = tq.compare(SATURATED.replace(holding_costs=[1, 1, 1]))
    assert costly.dynamic_gain < 0
    assert costly.dynamic_revenue == pytest.approx(throughput, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: tq.buffer_sweep(model, [0]), "no first buffer to vary"),
        (lambda model: tq.smallest_buffer(model, 0.1), "no first buffer to vary"),
        (lambda model: tq.static_sweep(model, prices=[2]), "quotes no price"),
        (lambda model: tq.theorem(model, 2), "quotes no price"),
        (tq.decay_rate, "does not cover a saturated first station"),
    ],
)
def test_questions_that_a_saturated_line_cannot_answer(call, message):
    with pytest.raises(tq.ModelError, match=message):
        call(SATURATED)


def test_a_line_without_prices_can_still_gain_by_a_cutoff():
    model = tq.Model(arrival_rate=9, service_times=ERLANG, buffers=[6, 2], holding_costs=[0.5, 0.5])
    row, run = tq.compare(model, thresholds=True), plain.Line(model).evaluate()
    assert (row.dynamic_gain, row.static_gain) == pytest.approx((run.gain,) * 2, rel=1e-9)
    assert (row.simple_gap_bounds, row.simple_gap_resolved) == ((0, 0), True)
    gains = tq.static_sweep(model, prices=[1, 3]).gains
    assert gains == pytest.approx([run.gain, run.gain + 2 * run.throughput], rel=1e-9)

    law = {"distribution": "uniform", "low": 1, "high": 2}
    line = plain.Line(model.replace(prices=[1], reservation_price=law))
    runs = [line.evaluate(np.where(line.jobs.sum(axis=1) < n, 1, 2)) for n in range(11)]
    best = int(np.argmax([run.gain for run in runs]))
    assert row.cutoff.threshold == best < 10
    assert row.cutoff.cost == pytest.approx(runs[best].cost, rel=1e-8)
    with pytest.raises(tq.ModelError, match="without prices, everyone enters"):
        _ = row.cutoff.policy


def test_what_was_pickled_without_an_informed_gain_has_the_dynamic_one():
    row, sweep = tq.compare(SMALL), tq.buffer_sweep(SMALL, [2])
    del vars(row)["informed_gain"], vars(sweep)["informed_gains"]
    row, sweep = pickle.loads(pickle.dumps((row, sweep)))
    assert row.informed_gain == row.dynamic_gain == sweep.informed_gains[0]


@pytest.mark.parametrize("arrivals", [{}, FEATURES["arrival regimes"]])
def test_a_sure_loss_against_a_gain_of_zero_is_a_vast_gap_with_phases_too(arrivals):
    """A job costs at least 20 on average, and pays at most 12, so it is best to admit nobody."""
    model = tq.Model(
        arrival_rate=1,
        service_times={"mean": 1, "cv": 2},
        buffers=[1],
        holding_costs=[20],
        prices=[5, 13],
        reservation_price={"distribution": "uniform", "low": 2, "high": 12},
    )
    row = tq.compare(model.replace(**arrivals))
    assert (row.dynamic_gain, row.static_gain, row.simple_price) == (0, 0, 5)
    assert row.simple_gap == row.simple_gap_bounds[1] == np.inf
    assert row.simple_gap_bounds[0] > 1e9
    assert "simple_gap=undefined" not in repr(row)


@pytest.mark.parametrize(
    "analyse",
    [
        tq.compare,
        tq.static_sweep,
        lambda m: tq.buffer_sweep(m, [1]),
        lambda m: tq.evaluate(m, m.prices[0]),
    ],
)
def test_a_result_says_which_times_were_fitted(analyse):
    fitted = SMALL.replace(service_times=[ERLANG, {"mean": 0.1, "cv": 2}])
    assert repr(analyse(fitted)).endswith(", Coxian distributions stand in for service_times[1])")
    assert "stand in" not in repr(analyse(SMALL.replace(service_times=ERLANG)))
