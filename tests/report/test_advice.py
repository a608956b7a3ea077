"""Advice must hold on the user's own line, and not only on the model that stands in for it."""

import json
import math
import re

import ciw
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import logs
import plain
import tandemq as tq
from benchmarks import businesses
from tandemq._data.demand.fit import resampled_laws

D = ciw.dists
STEADY = tq.Model(
    arrival_rate=20,
    service_times={"distribution": "constant", "value": 0.125},
    buffers=[6, 0, 0],
    blocking="after_service",
    prices=range(550, 1151, 50),
    reservation_price={"distribution": "uniform", "low": 500, "high": 1200},
)
BYPASS = tq.Model(
    names=["intake", "specialist", "dispatch"],
    arrival_rate=8,
    service_rates=[20, 1, 20],
    buffers=[20, 10, 10],
    routing={"intake": {"specialist": 0.5, "dispatch": 0.5}, "specialist": {"dispatch": 1}},
    blocking="repeat",
)


def words(page):
    return " ".join(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page.html).split())


@pytest.fixture(scope="module")
def bypass_records():
    """Half the jobs need a specialist who does one an hour. Eight customers ask an hour."""
    random, demand = np.random.default_rng(0), stats.lognorm(0.35, scale=100)
    prices = random.choice(range(80, 181, 20), 12_000, p=[0.04, 0.06, 0.1, 0.2, 0.3, 0.3])
    accepted = demand.rvs(prices.size, random) >= prices
    quotes = {"time": np.sort(random.uniform(0, 1500, prices.size)), "price": prices}
    services = [D.Exponential(rate) for rate in (20, 1, 20)]
    routes = [[0, 0.5, 0.5], [0, 0, 1], [0, 0, 0]]
    log = logs.simulate(D.Exponential(accepted.sum() / 1500), services, [1] * 3, routes, time=1500)
    return log, pd.DataFrame(quotes | {"accepted": accepted}), demand


def test_fitted_jobs_keep_their_routes_at_any_load(bypass_records):
    log, quotes, demand = bypass_records
    model = tq.fit_log(log, quotes=quotes, holding_costs=1).model
    assert model.buffers == ("unlimited",) * 3
    with pytest.raises(tq.ModelError, match=r"\(drill\) cannot carry its load at the price 80"):
        tq.evaluate(model, 80)
    page = tq.report(model, current_price=140)
    assert page.volumes[page.recommended] < 2.1  # the specialist lets two jobs an hour through
    truth = BYPASS.replace(
        buffers=["unlimited"] * 3, holding_costs=[1] * 3, prices=[140], reservation_price=demand
    )
    earned = businesses.true_gain(truth, "ABC", page.price_list.rows, 2_000_000)
    assert page.gains[page.recommended] == pytest.approx(earned, rel=0.05)
    rate = 8 * demand.sf(140)
    today = 140 * rate - 2 * rate / (20 - rate) - rate / (2 - rate)  # Jackson's formula
    assert earned > 1.2 * today


def test_free_waiting_in_unlimited_room_leads_the_fit_and_the_page(bypass_records):
    log, quotes, _ = bypass_records
    fit = tq.fit_log(log, quotes=quotes)
    page = tq.report(fit.model)
    assert "no sensible best price" in fit.cautions[0]
    assert page.cautions[0] == fit.cautions[0]
    assert page.verdict.startswith(f"Take care. {fit.cautions[0]}")


@pytest.mark.parametrize("run", [tq.evaluate, lambda model: tq.simulate(model, seed=0), tq.report])
def test_shares_that_jobs_do_not_keep_are_a_caution(run):
    assert "Jobs do not keep the shares in routing: specialist gets" in run(BYPASS).cautions[0]
    assert not run(BYPASS.replace(arrival_rate=0.5)).cautions


def test_the_bottleneck_does_not_rest_on_a_guessed_buffer():
    services = [D.Exponential(1 / mean) for mean in (0.5, 0.85, 0.3)]
    fit = tq.fit_log(logs.simulate(D.Exponential(1), services, [1] * 3, time=3000))
    assert "The bottleneck is drill" in tq.report(fit.model).verdict


def test_a_guess_that_would_move_the_bottleneck_is_named():
    model = tq.Model(
        arrival_rate=1,
        service_rates=[1.5, 1.2],
        buffers=["unlimited"] * 2,
        guesses={"servers": [1, 2]},
    )
    verdict = tq.report(model).verdict
    assert "The bottleneck is station 2" in verdict
    assert "which are a guess, are really 2 at station 2, it is station 1." in verdict


@pytest.mark.parametrize("cv", [0, 0.1])
def test_each_stated_lead_holds_under_the_true_times(cv):
    times = {"distribution": "gamma", "mean": 0.125, "cv": cv}
    model = STEADY.replace(service_times=times) if cv else STEADY
    page = tq.report(model, current_price=900)
    today, advised = (
        tq.simulate(model, policy, customers=8_000_000, seed=77, percentiles=[50]).gain
        for policy in (900, page.price_list.policy)
    )
    assert page.gains["current_price"] == pytest.approx(today, rel=0.004)
    assert page.gains[page.recommended] == pytest.approx(advised, rel=0.004)
    assert advised >= today
    assert page.gains["two_prices"] < 1.01 * today  # on the stand-in, it leads by 5%
    if not cv:
        assert "does not bear out its advice" in page.cautions[0]
        assert words(page).index("Take care") < words(page).index("Keep the price at 900.")


def test_constant_cycles_pass_one_job_a_cycle():
    model = tq.Model(
        arrival_rate="saturated",
        service_times={"distribution": "constant", "value": 1},
        buffers=[0, 0, 0],
        blocking="after_service",
        time_unit="minute",
    )
    page = tq.report(model)
    assert page.verdict.startswith("The line takes 1 job per minute.")
    assert words(page).startswith("Capacity report")
    assert tq.evaluate(model).throughput == pytest.approx(0.7792, abs=1e-4)  # that of the stand-in


def test_a_place_between_constant_stations_earns_nothing():
    assert re.search(r"station 2 0 0 \S+ station 3 0 0", words(tq.report(STEADY)))


def test_a_misfit_leads_the_page_and_the_terminal(cli, tmp_path):
    log = logs.simulate(D.Exponential(1), [D.Exponential(2)] * 2, [1, 1], time=1000)
    log.loc[log.station == "drill", logs.TIMES] += 6
    tq.fit_log(log).save(path := tmp_path / "model.toml")
    page = tq.report(tq.load_model(path))
    assert page.cautions[0].startswith("The model misses the log's mean times, most of all at dril")
    assert words(page).index("misses the log") < words(page).index("The line takes")
    shown = cli("report", path, "--out", tmp_path / "page.html").out
    assert shown.startswith("Take care. The model misses")


def test_a_misfit_or_a_guess_in_the_notes_of_release_0_4_0_still_counts():
    notes = [
        "A guess, for buffers: a log does not show the waiting places. These are the fewest.",
        "The model misses the log's mean times, most of all at station 2.",
    ]
    model = tq.Model(arrival_rate=1, service_rates=[2, 1.2], buffers=[1, 30], notes=notes)
    page = tq.report(model)
    assert page.cautions == (notes[1],)
    assert "are really unlimited at station 1 and unlimited at station 2, it is" in page.verdict


def test_a_list_never_earns_less_than_a_simpler_one():
    model = tq.Model(
        buffers=[2, 0],
        servers=[2, 1],
        blocking="drop",
        service_rates=[14.5, 9.716],
        arrival_rate=26.38,
        holding_costs=[0, 44.36],
        drop_costs=[956.7, 1649],
        routing=[[0, 0.9013], [0.2332, 0.2208]],
        prices=[500, 800, 1300],
        reservation_price={
            "distribution": "discrete",
            "values": [600, 700, 900],
            "weights": [3, 2, 1],
        },
    )
    lists = [tq.price_list(model, rows=rows) for rows in (1, 2, 4)]
    assert lists[0].rows == (({}, 800),)
    assert lists[0].gain == pytest.approx(642.8899, abs=1e-4)
    assert lists[0].gain == pytest.approx(plain.Line(model).evaluate(lists[0].policy).gain)
    assert all(longer.gain >= lists[0].gain - 1e-6 for longer in lists)


@pytest.mark.parametrize("function", [tq.report, tq.price_list])
def test_a_step_above_all_prices_is_refused(function):
    with pytest.raises(tq.ModelError, match="step"):
        function(STEADY, step=5000)


def test_a_manager_reads_no_key_and_no_broken_name():
    model = tq.Model(
        names=["Incoming goods inspection", "Packing"],
        arrival_regimes={"rates": [5, 30], "switching": [[0, 0.1], [0.3, 0]]},
        service_rates=[20, 20],
        buffers=[3, 1],
        prices=[600, 800, 1000],
        reservation_price=STEADY.reservation_price,
        time_unit="working hour",
    )
    page = tq.report(model)
    assert not re.search("regime|_", words(page))
    assert "3 working minutes" in words(page)
    drawn = re.findall(r'class="name"[^>]*>([^<]*)', page.html)
    assert " ".join(drawn) == "Incoming goods inspection Packing"


def test_the_work_before_a_simulation_grows_with_the_routes(monkeypatch):
    calls, size = [], 300
    model = tq.Model(
        arrival_rate=1,
        service_rates=[5] * size,
        buffers=[1] * size,
        routing=0.99 * np.eye(size, k=1),
    )
    real = math.fsum  # A station's chance of leaving is a sum over its routes.
    monkeypatch.setattr(math, "fsum", lambda row: calls.append(0) or real(row))
    tq.simulate(model, customers=1000, seed=0)
    assert size <= len(calls) <= 10 * size


@pytest.mark.filterwarnings("ignore::tandemq.ExtrapolationWarning")
def test_a_range_is_that_of_an_evaluation_under_every_curve():

    random = np.random.default_rng(0)
    prices = random.choice([600, 700, 800, 900, 1000], 400)
    for family in ("lognorm", "isotonic"):
        demand = tq.fit_demand(
            prices, accepted=random.uniform(500, 1200, 400) > prices, distribution=family
        )
        keys = {"service_times": None, "service_rates": [8] * 3, "prices": sorted(set(prices))}
        model = STEADY.replace(**keys, reservation_price=demand, holding_costs=[100] * 3)
        page = tq.report(model)
        gains = [
            tq.evaluate(model.replace(reservation_price=law), page.price_list.policy).gain
            for law in resampled_laws(demand, 100, seed=0)
        ]
        ends = np.quantile(gains, [0.05, 0.95])
        assert page.gain_ranges[page.recommended] == pytest.approx(ends, rel=5e-4)


@pytest.mark.parametrize("seed", [5, 16, 17, 18, 25, 27])
def test_advice_for_a_made_up_business_does_not_lose(seed):
    """`make businesses` runs all of them."""
    outcome = businesses.try_business(seed, customers=1_000_000)
    assert not outcome.cautions
    assert outcome.lead >= -businesses.MOST_LOSS


def test_a_start_that_is_really_the_arrival_leads_the_page():
    log = logs.simulate(D.Exponential(1), [D.Exponential(1.3)] * 2, [1, 1], time=1500)
    assert not tq.fit_log(log).cautions
    page = tq.report(tq.fit_log(log.assign(start=log.arrived)).model)
    assert "If the log's start is when a job reached the station" in page.cautions[0]


def test_a_price_that_overloads_only_the_stand_in_is_measured():
    """Constant times pass a job a unit with no buffer between them, and their stand-ins cannot."""
    model = STEADY.replace(
        arrival_rate=0.95 * 7 / 3,
        service_times={"distribution": "constant", "value": 1},
        buffers=["unlimited", 0],
        holding_costs=[5, 5],
    )
    with pytest.raises(tq.ModelError, match="That is for the Coxian stand-in"):
        tq.evaluate(model, 900)
    page = tq.report(model, current_price=900, tol=0.005)
    assert page.gains["current_price"] == pytest.approx(0.95 * (900 - 5 * 11.5), rel=0.01)


def test_a_saved_list_and_a_guess_quote_the_line_as_it_is(cli, tmp_path):
    model = STEADY.replace(guesses={"buffers": [6, 3, 3]})
    (path := tmp_path / "line.json").write_text(json.dumps(model.to_dict()))
    assert "a guess" not in cli("compare", path).out  # those places help only the stand-in
    page = tq.report(model)
    page.price_list.save(tmp_path / "list.csv")
    earned = f"This list earns {page.gains[page.recommended]:,.0f}"
    assert earned in (tmp_path / "list.csv").read_text(encoding="utf-8")
