"""The analyses on lines whose waiting jobs leave. tests/differential has many more."""

import numpy as np
import pytest

import plain
import tandemq as tq
from differential.brute import Brute
from differential.cases import Demand
from lines import SMALL, balanced
from tandemq._model.prices import shortcuts

IMPATIENT = balanced(4, 2).replace(abandonment_rates=[3, 0.5], prices=range(350, 1200, 20))


@pytest.mark.parametrize("blocking", ["communication", "after_service"])
@pytest.mark.parametrize("drop_costs", [[0, 0], [900, 200]])
def test_a_comparison_agrees_with_the_plain_model(blocking, drop_costs):
    model = IMPATIENT.replace(blocking=blocking, drop_costs=drop_costs)
    row, line = tq.compare(model, thresholds=True), plain.Line(model)
    gains = [line.evaluate(price).gain for price in model.prices]
    assert tq.static_sweep(model).gains == pytest.approx(gains, rel=1e-9)
    assert (row.static_price, row.static_proved) == (model.prices[np.argmax(gains)], True)
    assert row.dynamic_gain == pytest.approx(line.solve()[0], rel=1e-9)
    assert row.static_cost == pytest.approx(line.evaluate(row.static_price).cost, rel=1e-8)
    for rule in (row.cutoff, row.two_prices):
        run = line.evaluate(rule.policy)
        assert (rule.gain, rule.cost) == pytest.approx((run.gain, run.cost), rel=1e-8)


def test_a_tiny_gap_is_refined():
    model = SMALL.replace(buffers=[40, 0], abandonment_rates=[0.5, 0], prices=[400, 401])
    law = {"distribution": "uniform", "low": 0, "high": 800}
    model = model.replace(reservation_price=law)
    demand = Demand(None, lambda prices: plain.acceptance(model, prices), [], 1e4)
    row, brute = tq.compare(model), Brute(model, demand)
    gap = float((brute.dynamic_gain - brute.exact_gain(row.simple_price)) / brute.dynamic_gain)
    assert 0 < gap < 1e-15
    assert row.simple_gap == pytest.approx(gap, rel=1e-6, abs=0)


def test_more_can_enter_than_the_slowest_station_serves():
    model = IMPATIENT.replace(arrival_rate=1e4)
    assert 8 < plain.Line(model).evaluate(350).throughput < shortcuts.capacity(model) < 1e4


def test_the_facts_of_a_series_line_are_not_used(cli, model_file):
    model = IMPATIENT.replace(holding_costs=[50, 50])
    assert not shortcuts.congestion_never_helps(model)
    assert not shortcuts.blocking_is_convex(model)
    assert shortcuts.least_job_cost(model) == 0
    assert tq.theorem(IMPATIENT).reason == "the theorem does not cover abandonment"
    with pytest.raises(tq.ModelError, match="does not cover abandonment"):
        tq.decay_rate(IMPATIENT)
    path = model_file(IMPATIENT.to_dict())
    assert "does not cover abandonment" in cli("rate", path, "--buffers", "2,4").out


def test_drop_costs_change_nothing_if_no_one_leaves():
    model = SMALL.replace(drop_costs=[900, 900])
    assert tq.theorem(model).guaranteed_gain == tq.theorem(SMALL).guaranteed_gain
    assert tq.compare(model).static_gain == pytest.approx(1226.034276, rel=1e-9)
