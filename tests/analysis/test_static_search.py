from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize

import plain
import tandemq as tq
from awkward_laws import each_law, on_interval, probes
from lines import KEYS, SMALL, WORKSHOP, balanced
from tandemq._model.prices.menu import menu_of
from tandemq._model.prices.policy import offer_at
from tandemq._pricing.exact.engine import make_engine
from tandemq._pricing.static_bounds import Trials
from tandemq._pricing.static_search import StaticSearch

KINK = {
    "arrival_rate": 2,
    "service_rates": [8, 8],
    "buffers": [10, 2],
    "prices": {"low": 100, "high": 1000},
    "reservation_price": {"distribution": "uniform", "low": 400, "high": 500},
    "holding_costs": [800, 800],
}


def search(model):
    return StaticSearch(make_engine(model, "evaluate", "auto", 1), 1e-9, None)


@pytest.fixture
def as_if_large(monkeypatch):
    for name in ("_SMALL_STATES", "_BIAS_STATES"):
        monkeypatch.setattr(f"tandemq._pricing.static_search.{name}", 0)


def long_menu(seed):
    prices = np.random.default_rng(seed).uniform(100, 1500, 200 if seed % 2 else 10)
    return tq.Model(**plain.random_keys(seed, real=seed % 3 > 0)).replace(prices=prices)


@pytest.mark.parametrize("seed", range(20))
def test_skipping_prices_never_loses_the_best(seed):
    found = search(model := long_menu(seed))
    assert found.best.gain == pytest.approx(tq.static_sweep(model).best_gain, rel=2e-9)
    assert (found.proved, found.assumption) == (True, None)


@pytest.mark.parametrize("seed", range(1, 30, 2))
@pytest.mark.usefixtures("as_if_large")
def test_the_guess_alone_finds_the_best_of_a_long_menu(seed):
    model = long_menu(seed)
    assert search(model).best.gain == pytest.approx(tq.static_sweep(model).best_gain, rel=2e-9)


@pytest.mark.parametrize("seed", range(20))
def test_no_price_earns_more_than_its_ceiling(seed):
    law = {"distribution": "exponential", "mean": 500}
    model = tq.Model(**plain.random_keys(seed, real=seed % 2)).replace(reservation_price=law)
    line, menu = plain.Line(model), menu_of(model, np.linspace(1, 2000, 13))
    engine = make_engine(model, "evaluate", "auto", 1)
    trials = Trials(engine, offer_at(menu, 3), 1e-9, None, keep_biases=True)
    for at in (6, 2, 10):
        trials.evaluate(offer_at(menu, at))
    excess = trials.ceiling(*menu[:2]) - [line.evaluate(price).gain for price in menu.prices]
    assert excess.min() >= -1e-8
    assert excess[[2, 6, 10]].max() <= 1e-5


def test_a_kink_at_the_simple_price():
    model = tq.Model(**KINK)
    row, sweep, line = tq.compare(model), tq.static_sweep(model), plain.Line(model)
    assert (row.static_proved, sweep.proved) == (True, True)
    for price, gain in ((row.static_price, row.static_gain), (sweep.best_price, sweep.best_gain)):
        assert price == pytest.approx(414.025, abs=1e-3)
        assert gain == pytest.approx(272.646101566, rel=1e-9)
    own = [line.evaluate(price).gain for price in sweep.prices]
    assert sweep.gains == pytest.approx(own, rel=1e-9, abs=1e-9)


@pytest.mark.usefixtures("as_if_large")
def test_a_price_that_is_not_proved_says_so(cli, model_file):
    row = tq.compare(tq.Model(**KINK))
    assert row.static_gain == pytest.approx(272.646101566, rel=1e-9)
    assert row.static_gain * (1 + 1e-9) < row.static_gain_bounds[1] <= row.dynamic_gain_bounds[1]
    assert row.static_gap_resolved
    assert "static_proved=False" in repr(row)
    assert "proved=False" in repr(tq.static_sweep(row.model))
    assert "unproved=1" in repr(tq.buffer_sweep(row.model, [10]))
    path = model_file(KINK)
    assert cli("compare", path, "--json").json()["static_proved"] is False
    assert "not proved to be the best" in cli("compare", path).out
    assert "not proved to be the best at buffers 10" in cli("rate", path, "--buffers", 10).out


@pytest.mark.usefixtures("as_if_large")
def test_a_study_marks_the_prices_that_are_not_proved(tmp_path):
    study = tq.Study(tq.Model(**KINK), {"holding_costs": [[0, 0], [800, 800]]})
    with ThreadPoolExecutor(1) as pool:
        results = tq.sweep(study, tmp_path / "out", executor=pool)
    assert results.columns["static_proved"] == [None, False]


def test_a_proof_names_its_assumption(cli, model_file):
    assert "acceptance curve" in cli("compare", model_file(KINK), "--json").json()["assumption"]
    assert "assume that the acceptance curve" in cli("compare", model_file(KINK)).out
    assert cli("compare", model_file(KEYS), "--json").json()["assumption"] is None


def test_states_that_are_hardly_reached_do_not_stop_a_proof():
    model = balanced(400).replace(prices={"low": 350, "high": 1200}, holding_costs=[200])
    found = search(model)
    assert found.proved
    assert len(found.trials.prices) < 80


def test_bounds_find_the_best_price_after_a_wrong_guess(monkeypatch):
    monkeypatch.setattr("tandemq._pricing.static_guess._MOST_ROUNDS", 0)
    found = search(tq.Model(**KINK))
    assert found.proved
    assert found.best.gain == pytest.approx(272.646101566, rel=1e-9)


@pytest.mark.parametrize("costs", [400, 1500, 9000])
@pytest.mark.parametrize(
    "prices",
    [[*range(350, 601, 50), 10_000], [*range(350, 601, 2), 10_000], {"low": 350, "high": 10_000}],
    ids=["short", "long", "interval"],
)
def test_a_closing_price_is_chosen_when_all_others_lose(costs, prices):
    law = {"distribution": "normal", "mean": 500, "std": 100}
    model = SMALL.replace(arrival_rate=10, buffers=[10, 5], prices=prices, reservation_price=law)
    row = tq.compare(model := model.replace(holding_costs=[costs, costs]))
    line = plain.Line(model)
    if isinstance(prices, dict):
        peak = optimize.minimize_scalar(lambda a: -line.evaluate(a).gain, bounds=(350, 1100))
        prices = [peak.x]
    best = max(0, *(line.evaluate(price).gain for price in prices[-8:] + prices[::5]))
    assert row.static_proved
    assert row.static_gain >= best - 1e-6
    assert row.static_gain == pytest.approx(line.evaluate(row.static_price).gain, 1e-9, 1e-9)


def test_a_model_with_an_unknown_feature_gets_no_shortcut(monkeypatch):
    monkeypatch.setattr("tandemq._model.prices.shortcuts._KNOWN_BLOCKING", ["communication"])
    model = balanced(2, 1).replace(blocking="after_service")
    evaluated = []
    original = Trials.evaluate
    monkeypatch.setattr(
        Trials, "evaluate", lambda *args, **kw: evaluated.append(args[1]) or original(*args, **kw)
    )
    row, line = (
        tq.compare(model.replace(prices=[550, 600, 700]), thresholds=True),
        plain.Line(model),
    )
    assert min(offer.price for offer in evaluated) == 550 < row.simple_price
    assert row.static_gain == pytest.approx(line.evaluate(700).gain, rel=1e-9)
    assert "does not cover" in tq.theorem(model).reason
    with pytest.raises(tq.ModelError, match="does not cover blocking"):
        tq.decay_rate(model)


def test_a_false_shortcut_is_caught(monkeypatch):
    monkeypatch.setattr("tandemq._pricing.static_bounds.least_job_cost", lambda model: 480.0)
    with pytest.raises(tq.ConvergenceError, match="two computations disagree"):
        tq.static_sweep(WORKSHOP.replace(prices={"low": 100, "high": 3000}))


@each_law
@pytest.mark.parametrize("changes", [{}, {"arrival_rate": 400}, {"holding_costs": [300, 300]}])
def test_the_best_price_in_an_interval(name, changes):
    model = on_interval(name, **changes)
    found = search(model)
    best = found.best
    assert found.proved
    near = np.minimum(best.price * (1 + np.linspace(-1e-3, 1e-3, 21)), 1100)
    rivals = tq.static_sweep(model, prices=np.append(probes(name, 201), near))
    assert rivals.best_gain <= best.gain + 1e-9 * abs(best.gain)
    assert plain.Line(model).evaluate(best.price).gain == pytest.approx(best.gain, rel=1e-9)


@pytest.mark.parametrize("name", ["equal steps", "narrow", "two peaks", "hidden kinks"])
@pytest.mark.parametrize("prices", [{"low": 0, "high": 1100}, np.linspace(100, 1100, 300)])
@pytest.mark.usefixtures("as_if_large")
def test_the_sharp_peak_of_a_long_overloaded_line(name, prices):
    model = on_interval(name, service_rates=[0.7], buffers=[250], prices=prices)
    best = search(model).best
    if isinstance(prices, dict):
        prices = np.r_[
            best.price * np.linspace(0.9998, 1.0002, 41), best.price // 1 + np.r_[-4:4:0.5]
        ]
    assert tq.static_sweep(model, prices=prices).best_gain <= best.gain * (1 + 2e-9)


@pytest.mark.parametrize(
    "prices", [np.linspace(350, 1200, 1000), {"low": 350, "high": 1200}], ids=["menu", "interval"]
)
@pytest.mark.parametrize(("costs", "most"), [([0, 0], 15), ([20, 20], 45)])
def test_a_proof_takes_few_evaluations(prices, costs, most):
    found = search(balanced(8, 8).replace(prices=prices, holding_costs=costs))
    assert found.proved
    assert len(found.trials.earnings) <= most
