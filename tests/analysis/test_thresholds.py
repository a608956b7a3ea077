import math
import pickle
from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats

import plain
import tandemq as tq
from lines import KEYS, SMALL, WORKSHOP, balanced

NO_ONE = 1e9  # a price
COSTLY = balanced(6, 2).replace(arrival_rate=20, holding_costs=[400, 400])


def gain_of(line, quiet, busy, threshold):
    return line.evaluate(np.where(line.jobs.sum(axis=1) < threshold, quiet, busy)).gain


def best_by_listing(line, pairs):
    thresholds = range(sum(line.capacities) + 1)
    return max(gain_of(line, *pair, threshold) for pair in pairs for threshold in thresholds)


@pytest.mark.parametrize("seed", range(8))
def test_no_listed_policy_is_better(seed):
    keys = plain.random_keys(seed)
    model = tq.Model(**keys | {"prices": keys["prices"][:4]})
    row, line = tq.compare(model, thresholds=True), plain.Line(model)
    cutoff = best_by_listing(line, [(price, NO_ONE) for price in model.prices])
    two = best_by_listing(line, combinations(sorted(model.prices), 2))
    for rule, best in ((row.cutoff, cutoff), (row.two_prices, two)):
        assert rule.exhaustive
        assert rule.gain == pytest.approx(best, rel=2e-9, abs=1e-10)
        assert line.evaluate(rule.policy).gain == pytest.approx(best, rel=2e-9, abs=1e-10)


@pytest.mark.parametrize("seed", range(10, 35))
def test_the_local_search_finds_the_best(seed, monkeypatch):
    model = tq.Model(**plain.random_keys(seed)).replace(prices=range(300, 1000, 75))
    monkeypatch.setattr("tandemq._pricing.thresholds._BUDGET", 1e12)
    whole = tq.compare(model, thresholds=True)
    monkeypatch.setattr("tandemq._pricing.thresholds._BUDGET", 0)
    local = tq.compare(model, thresholds=True)
    for found, best in ((local.cutoff, whole.cutoff), (local.two_prices, whole.two_prices)):
        assert (found.exhaustive, best.exhaustive) == (False, True)
        assert found.gain == pytest.approx(best.gain, rel=2e-9)


def test_an_interval():
    model = COSTLY.replace(buffers=[3, 1], prices={"low": 350, "high": 1150})
    row, line = tq.compare(model, thresholds=True), plain.Line(model)
    two = row.two_prices

    def loss(prices, threshold):
        return -gain_of(line, *[*prices, NO_ONE][:2], threshold)

    for rule, start in ((row.cutoff, [row.cutoff.price]), (two, [two.price, two.busy_price])):
        assert line.evaluate(rule.policy).gain == pytest.approx(rule.gain, rel=1e-9)
        for threshold in rule.threshold + np.arange(-1, 2):
            best = optimize.minimize(loss, start, (threshold,), bounds=[(350, 1150)] * len(start))
            assert -best.fun <= rule.gain * (1 + 1e-5)


def test_a_cutoff_can_beat_a_menu_that_cannot_refuse():
    row = tq.compare(COSTLY, thresholds=True)
    assert row.cutoff.share == row.cutoff.gain / row.dynamic_gain > 1
    closable = tq.compare(COSTLY.replace(prices=[*COSTLY.prices, 1200]), thresholds=True)
    assert closable.cutoff.gain == pytest.approx(row.cutoff.gain, rel=1e-9)
    assert closable.cutoff.share <= 1 + 1e-9
    assert np.nanmax(closable.cutoff.policy) == 1200


def test_costs_above_revenue():
    row = tq.compare(COSTLY.replace(holding_costs=[9000, 9000]), thresholds=True)
    assert (row.cutoff.gain, str(row.cutoff)) == (0, "turn every customer away")
    assert math.isnan(row.two_prices.share)


def test_rules_are_found_when_the_dynamic_gain_is_lost_in_rounding(cli, model_file):
    keys = KEYS | {"prices": [400, 1000], "holding_costs": [3000, 3000]}
    row = cli("compare", model_file(keys), "--thresholds", "--json").json()
    assert (row["cutoff"]["gain"], row["two_prices"]["gain"]) == pytest.approx((0, 0), abs=1e-15)
    revenue = 1000 * 3.6 * stats.norm.sf(10)  # so few enter that none is turned away
    for found in (row["static_revenue"], row["dynamic_revenue"], row["cutoff"]["revenue"]):
        assert found == pytest.approx(revenue, rel=1e-9, abs=0)
    assert "Two prices: quote 1000" in cli("compare", model_file(keys), "--thresholds").out


@pytest.mark.parametrize("name", ["rule.csv", "rule.npz"])
def test_a_rule_is_saved_and_evaluated_again(name, tmp_path):
    model = WORKSHOP.replace(holding_costs=[900, 600, 100])
    rule = pickle.loads(pickle.dumps(tq.compare(model, thresholds=True))).cutoff
    assert 0 < rule.threshold < sum(model.capacities)
    rule.save(tmp_path / name)
    run = tq.evaluate(model, tq.load_policy(tmp_path / name, model))
    assert (run.gain, run.revenue, run.cost) == pytest.approx((rule.gain, rule.revenue, rule.cost))


def test_a_cutoff_that_no_price_can_express():
    model = COSTLY.replace(reservation_price=stats.pareto(0.5, scale=300))
    rule = tq.compare(model, thresholds=True).cutoff
    with pytest.raises(tq.ModelError, match="no price is so high"):
        _ = rule.policy


def test_they_are_found_only_on_request():
    row = tq.compare(SMALL)
    assert row.cutoff is row.two_prices is None
