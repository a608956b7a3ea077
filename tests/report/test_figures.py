"""What a report says is what the plain model gives."""

import numpy as np
import pytest
from scipy import stats

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP
from random_networks import random_network
from tandemq._show.report import ranges

BUSY = SMALL.replace(
    arrival_rate=8,
    holding_costs=[60, 60],
    prices=range(350, 751, 25),
    currency="$",
    time_unit="day",
)


def fitted(quotes, seed):
    random = np.random.default_rng(seed)
    prices = random.choice(np.arange(350, 751, 50), quotes)
    accepted = random.normal(500, 50, quotes) >= prices
    demand = tq.fit_demand(prices, accepted=accepted, distribution="normal")
    return BUSY.replace(reservation_price=demand)


def test_each_way_to_price_earns_what_the_plain_model_says():
    line, page = plain.Line(BUSY), tq.report(BUSY, current_price=400)
    singles = {price: line.evaluate(price).gain for price in BUSY.prices}
    jobs = np.indices(BUSY.shape).sum(axis=0)
    pairs = [
        line.evaluate(np.where(jobs < most, low, high)).gain
        for most in range(1, 5)
        for low in BUSY.prices[3:8]
        for high in BUSY.prices[5:10]
    ]
    wanted = {
        "current_price": singles[400],
        "one_price": max(singles.values()),
        "two_prices": max(pairs),
        "price_list": page.gains["price_list"],
        "dynamic": line.solve()[0],
    }
    assert page.gains == pytest.approx(wanted, rel=1e-6)
    earned = line.evaluate(page.price_list.policy).gain
    assert page.gains[page.recommended] == pytest.approx(earned, rel=1e-6)
    assert f"earns ${earned:,.0f} per day: ${earned - singles[400]:,.0f} (" in page.verdict
    assert "than today's price of $400" in page.verdict
    larger = plain.Line(BUSY.replace(servers=[2, 1])).solve()[0]
    assert f"+{larger - wanted['dynamic']:,.2f}<" in page.html


@pytest.mark.parametrize(
    ("model", "current", "recommended", "opening"),
    [
        (SMALL, None, "one_price", "Quote one price: 450."),
        (SMALL, 430, "current_price", "Keep the price at 430."),
        (BUSY, 500, "two_prices", "Quote $450 while the line holds fewer than"),
        (WORKSHOP.replace(prices=range(350, 2000, 50)), 500, "price_list", "Let the price follow"),
        (BUSY.replace(holding_costs=[9000] * 2, prices=[400, 9000]), 400, "one_price", "No price"),
        (SMALL.replace(prices=None, reservation_price=None), None, None, "The line takes 3.05"),
    ],
)
def test_the_simplest_way_that_is_nearly_the_best_is_recommended(
    model, current, recommended, opening
):
    page = tq.report(model, current_price=current)
    assert page.recommended == recommended
    assert page.verdict.startswith(opening)
    assert ("recommended price list" in page.html) == (recommended is not None)


def test_prices_from_an_interval_are_round():
    page = tq.report(SMALL.replace(prices={"low": 350, "high": 750}), step=20)
    assert page.price_list.rows == (({}, 440.0),)
    best = tq.compare(page.model).static_gain
    assert page.price_list.rounding_cost == pytest.approx(best - page.price_list.gain, abs=1e-2)


def test_the_range_is_as_wide_as_the_scatter_over_other_samples():
    page = tq.report(fitted(1000, 0))
    gains = [tq.evaluate(fitted(1000, seed), page.price_list.policy).gain for seed in range(1, 61)]
    low, high = page.gain_ranges[page.recommended]
    assert high - low == pytest.approx(2 * stats.norm.ppf(0.95) * np.std(gains), rel=0.3)
    assert low < page.gains[page.recommended] < high
    assert f"between ${low:,.0f} and ${high:,.0f} per day" in page.html
    assert tq.report(BUSY).gain_ranges == {}


def test_data_that_is_too_thin_gives_no_range(monkeypatch):
    monkeypatch.setattr(ranges, "RESAMPLES", 20)
    demand = tq.fit_demand([400, 400, 500, 500], accepted=[1, 1, 1, 0])
    page = tq.report(BUSY.replace(reservation_price=demand, prices=[400, 500]))
    assert page.gain_ranges == {}
    assert "too few to say how sure this is" in page.html


@pytest.mark.parametrize("seed", range(12))
def test_any_network_has_a_report_with_no_missing_figure(seed):
    page = tq.report(tq.Model(**random_network(seed, 200)))
    assert not {"nan", "inf", "None"} & set(page.html.replace("<", " ").replace(">", " ").split())
    assert page.html.count('<g class="station') == page.model.stations


def test_the_command_writes_the_page_and_the_list(cli, model_file, tmp_path):
    path, out, listed = model_file(BUSY.to_dict()), tmp_path / "r.html", tmp_path / "list.csv"
    printed = cli("report", path, "--out", out, "--out-list", listed, "--json").json()
    assert out.read_text() == tq.report(BUSY).html
    gain = tq.evaluate(BUSY, tq.load_policy(listed, BUSY)).gain
    assert printed["gains"][printed["recommended"]] == pytest.approx(gain, rel=1e-6)
    assert ".html" in cli("report", path, "--out", tmp_path / "r.pdf").refusal()
    assert "negative" in cli("report", path, "--out", out, "--current-price", -1).refusal()


@pytest.mark.parametrize("options", [{"current_price": 475}, {"step": 60}])
def test_a_price_off_the_menu_is_open_to_every_way_to_price(options):
    page = tq.report(BUSY.replace(prices=[350, 550, 750]), **options)
    assert page.gains["dynamic"] == pytest.approx(plain.Line(page.model).solve()[0], rel=1e-6)
    assert max(page.gains.values()) <= page.gains["dynamic"] * (1 + 2e-6)
    assert set(page.model.prices) > {350, 550, 750}
    assert "were added to the model" in page.html


def test_a_smaller_loss_is_called_less():
    model = BUSY.replace(prices=[400, 450], holding_costs=[5000, 5000])
    today, best = (plain.Line(model).evaluate(price).gain for price in model.prices)
    verdict = tq.report(model, current_price=400).verdict
    assert f"loses ${-best:,.0f} per day: ${best - today:,.0f} less than today" in verdict


def test_a_closing_price_that_is_meant_is_no_sign_of_wrong_units():
    page = tq.report(BUSY.replace(arrival_rate=40, prices=[400, 1e6], holding_costs=[900, 900]))
    assert page.gains["one_price"] == 0 < page.gains["dynamic"]
    assert "turn customers away" in page.verdict
    assert "same units" not in page.html


def test_the_page_says_how_many_jobs_are_lost():
    page = tq.report(model := BUSY.replace(abandonment_rates=[20, 20]))
    run = tq.evaluate(model, page.price_list.policy)
    assert f"the {run.drop_rates.sum() / run.throughput:.0%} of jobs that give up" in page.html
