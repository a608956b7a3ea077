"""Answers by simulation, against the exact solver and closed forms."""

import json
import math
import pickle
import re

import numpy as np
import pytest

import tandemq as tq
from benchmarks import intervals
from random_networks import random_network
from tandemq._pricing.estimation.bounds import gain_bounds

DEMAND = {"distribution": "uniform", "low": 500, "high": 1200}
LINE = tq.Model(
    arrival_rate=20,
    service_rates=[12, 11, 7],
    buffers=[3, 6, 6],
    holding_costs=[10, 30, 50],
    prices=range(500, 1151, 50),
    reservation_price=DEMAND,
)
LONG = LINE.replace(service_rates=[11] * 19 + [7], buffers=[8] * 20, holding_costs=[10] * 20)
FACTORY = tq.Model(
    arrival_rate="saturated", service_rates=[1] * 6, buffers=[0] + [2] * 5, blocking="after_service"
)
QUICKLY = {"method": "simulation", "tol": 5e-3, "seed": 1}


def near(result, exact):
    """The truth is within twice the interval's half-width, which chance seldom breaks."""
    low, high = result.gain_interval
    return abs((low + high) / 2 - exact) <= high - low


def test_intervals_hold_the_exact_gain_of_random_networks():
    """`make intervals` tries 300. The seeds that are left out here are slow."""
    pairs = [intervals.trial(seed, 0.02) for seed in range(170) if seed not in (12, 31, 55)]
    assert sum(intervals.holds(*pair) for pair in pairs) >= 0.9 * len(pairs)
    for exact, simulated in pairs:
        assert near(simulated, exact.gain) or exact.gain == pytest.approx(simulated.gain, abs=1e-9)
        assert simulated.gain_bounds[0] == -math.inf
        assert exact.gain_bounds[0] <= simulated.gain_bounds[1]


@pytest.mark.parametrize("model", [LINE, LINE.replace(servers=[2, 1, 1], blocking="drop")])
def test_every_measure_is_that_of_the_solver(model):
    exact, run = (
        tq.evaluate(model, 900),
        tq.evaluate(model, 900, method="simulation", seed=0, tol=2e-3),
    )
    low, high = run.gain_interval
    assert high - low <= 4e-3 * run.gain
    assert (run.proved, exact.proved, exact.gain_interval) == (False, True, exact.gain_bounds)
    for name in run.intervals:
        miss = np.abs(getattr(run, name) - getattr(exact, name))
        assert np.all(miss <= 2.5 * run.errors[name] + 1e-12), name


@pytest.mark.parametrize("model", [LINE, LINE.replace(servers=[2, 1, 1])])
def test_a_seed_repeats_a_run_on_any_number_of_threads(model):
    one, three = (tq.solve(model, **QUICKLY, threads=threads) for threads in (1, 3))
    assert (one.gain, one.gain_interval, one.policy) == (
        three.gain,
        three.gain_interval,
        three.policy,
    )
    fresh = tq.evaluate(model, 900, method="simulation", tol=0.01)
    assert (
        tq.evaluate(model, 900, method="simulation", tol=0.01, seed=fresh.seed).gain == fresh.gain
    )


def test_the_warm_up_outlasts_a_buffer_that_fills_slowly():
    model = tq.Model(arrival_rate=1.1, service_rates=[1], buffers=[2000], holding_costs=[1e-3])
    run = tq.evaluate(model, **QUICKLY)
    assert run.mean_jobs[0] == pytest.approx(2001 - 10, rel=2e-3)


def test_a_rare_long_breakdown_is_met_often_enough():
    model = tq.Model(
        arrival_rate=1, service_rates=[5], buffers=[2], failure_rates=[2e-4], repair_rates=[1e-3]
    )
    assert near(tq.evaluate(model, **QUICKLY | {"tol": 0.02}), tq.evaluate(model).gain)


def test_a_queue_that_blocking_overloads_is_noticed():
    """Each station could carry the load, but together they pass only 2/3 of a job a unit."""
    model = tq.Model(
        arrival_rate=0.75, service_rates=[1, 1], buffers=["unlimited", 0], blocking="after_service"
    )
    with pytest.raises(tq.ModelError, match="station 1 cannot carry its load"):
        tq.evaluate(model, **QUICKLY)
    priced = model.replace(
        arrival_rate=1.05, prices=[700, 900], reservation_price=DEMAND, holding_costs=[1, 1]
    )
    sweep = tq.static_sweep(priced, **QUICKLY)
    assert (sweep.best_price, sweep.gains[0]) == (900, -math.inf)


def test_at_the_time_limit_the_best_so_far_comes_back_with_a_caution():
    best = tq.solve(LONG, method="simulation", tol=1e-6, time_limit=1e-6, seed=0)
    low, high = best.gain_interval
    assert low < best.gain < high
    assert "Time ran out" in best.cautions[0]
    assert "too short for the line to settle" in best.cautions[1]
    run = tq.evaluate(FACTORY, method="simulation", tol=1e-9, time_limit=0.5, seed=0)
    assert near(run, tq.evaluate(FACTORY).gain) or "time_limit" in run.cautions[0]
    assert run.cautions


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time_limit": 5}, "time_limit needs method='simulation'"),
        ({"method": "simulation", "time_limit": 0}, "time_limit"),
        ({"method": "simulation", "seed": -1}, "seed"),
        ({"method": "simulation", "tol": 2}, "tol"),
        ({"method": "simulation", "checkpoint": "file.npz"}, "no checkpoint"),
        ({"method": "simulaton"}, "simulation"),
    ],
)
def test_a_bad_option_is_refused(options, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.solve(LINE, **options)


def test_a_tolerance_that_would_take_hours_is_refused():
    with pytest.raises(tq.ConvergenceError, match="Give a larger tol, or a time_limit"):
        tq.evaluate(LINE, 900, method="simulation", tol=1e-9)


@pytest.mark.parametrize("function", [tq.solve, tq.compare, tq.static_sweep, tq.price_list])
def test_auto_keeps_its_proof_and_names_the_simulation(function):
    with pytest.raises(tq.ModelError, match='use method="simulation"'):
        function(LONG)


@pytest.mark.parametrize("prices", [LINE.prices, {"low": 300, "high": 1300}])
def test_the_best_single_price_is_nearly_the_exact_one(prices):
    model = LINE.replace(prices=prices)
    exact, sweep = tq.static_sweep(model), tq.static_sweep(model, **QUICKLY)
    earned = tq.evaluate(model, sweep.best_price).gain
    assert earned >= (1 - 5e-3) * exact.best_gain
    assert near(sweep, earned)
    assert sweep.proved is False
    gains = tq.static_sweep(model, prices=sweep.prices).gains
    assert np.all(np.abs(sweep.gains - gains) <= np.ptp(sweep.gain_intervals, axis=1) + 1e-9)


def test_each_way_to_price_earns_what_is_said_and_no_less_than_a_simpler_one():
    exact = tq.compare(LINE, thresholds=True)
    row = tq.compare(LINE, thresholds=True, **QUICKLY | {"tol": 2e-3})
    single = tq.evaluate(LINE, row.static_price).gain
    two, best = (tq.evaluate(LINE, each.policy).gain for each in (row.two_prices, row))
    assert single <= two <= best * (1 + 2e-3)
    assert two >= 0.995 * exact.two_prices.gain
    assert best >= 0.995 * exact.dynamic_gain
    assert near(row, best)
    assert near(row.two_prices, two)
    low, high = row.intervals["static_gap"]
    assert abs(row.static_gap - (1 - single / best)) <= high - low
    assert row.static_volume == pytest.approx(exact.static_volume, rel=0.01)
    assert row.static_revenue - row.static_cost == pytest.approx(row.static_gain)
    assert exact.dynamic_gain <= row.dynamic_gain_bounds[1] < exact.upper_bound


def test_one_price_is_kept_where_nothing_beats_it():
    model = LINE.replace(arrival_rate=1, holding_costs=None)
    row = tq.compare(model, thresholds=True, **QUICKLY)
    assert (row.static_price, row.static_gap, row.dynamic_gain) == (600, 0, row.static_gain)
    assert str(row.two_prices) == "quote 600 whenever station 1 has room"
    assert tq.price_list(model, **QUICKLY).rows == (({}, 600),)


def test_a_line_that_cannot_pay_is_closed():
    best = tq.solve(LINE.replace(holding_costs=[9000] * 3, prices=[600, 900, 2000]), **QUICKLY)
    assert (best.gain, best.price([0, 0, 0])) == (0, 2000)


@pytest.mark.parametrize("seed", range(40))
def test_the_upper_bound_holds_on_random_networks(seed):

    model = tq.Model(**random_network(seed, 3000))
    assert tq.solve(model, tol=1e-7, sees_phases=True).gain_bounds[0] <= gain_bounds(model)[1]


def test_the_bound_of_a_factory_comes_from_a_part_of_it():
    bound = tq.evaluate(FACTORY, **QUICKLY).gain_bounds[1]
    assert tq.evaluate(FACTORY).gain <= bound < 0.75  # one machine alone would allow 1


def test_a_long_line_is_priced_saved_and_evaluated_again(cli, tmp_path):
    (path := tmp_path / "long.json").write_text(json.dumps(LONG.to_dict()))
    options = ("--method", "simulation", "--tol", 0.01, "--seed", 1, "--json")
    for command, name in (("solve", "rule.npz"), ("prices", "list.csv")):
        found = cli(command, path, *options, "--out", tmp_path / name).json()
        again = cli(
            "evaluate", path, *options[:-2], 2, "--json", "--policy", tmp_path / name
        ).json()
        assert again["gain"] == pytest.approx(found["gain"], rel=0.02)
        assert found["gain"] > 1.05 * 5500  # the best single price earns under 5,500
        assert (found["proved"], found["gain_bounds"][0]) == (False, None)
        assert found["gain_interval"][1] < found["gain_bounds"][1]


@pytest.mark.parametrize("command", ["solve", "evaluate", "compare", "prices"])
def test_a_command_keeps_its_keys_and_says_that_it_estimates(cli, tmp_path, command):
    (path := tmp_path / "line.json").write_text(json.dumps(LINE.to_dict()))
    given = [command, path, *(["--price", 900] if command == "evaluate" else [])]
    plot = ["--plot", tmp_path / "plot.png"] if command in ("solve", "compare") else []
    options = ("--method", "simulation", "--tol", 0.01)
    assert cli(*given, "--json").json().keys() <= cli(*given, *options, "--json").json().keys()
    assert "simulating the line" in " ".join(cli(*given, *options, *plot).out.split())


def test_results_pickle_and_show():
    calls = [tq.solve, tq.static_sweep, tq.price_list, lambda m, **k: tq.evaluate(m, 900, **k)]
    results = [call(LINE, **QUICKLY | {"tol": 0.02}) for call in calls]
    row = tq.compare(LINE, thresholds=True, **QUICKLY | {"tol": 0.02})
    for result in (*results, row, row.two_prices):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.gain_interval == result.gain_interval
        assert "proved=False, seed=1" in repr(copy)
        assert "simulating" in copy._repr_html_()
        assert len(copy.to_pandas())


def test_a_study_is_simulated_and_resumes(tmp_path):
    study = tq.Study(LINE, {"arrival_rate": [10, 20]})
    options = {"method": "simulation", "tol": 0.01, "workers": 2, "measures": True}
    columns = tq.sweep(study, tmp_path, **options).columns
    for k, model in enumerate(study.models):
        exact = tq.compare(model)
        assert columns["dynamic_gain"][k] == pytest.approx(exact.dynamic_gain, rel=0.025)
        assert columns["dynamic_gain_low"][k] < columns["dynamic_gain"][k]
        assert columns["static_throughput"][k] == pytest.approx(exact.static_volume, rel=0.15)
    assert tq.sweep(study, tmp_path, **options).computed == 0
    assert tq.sweep(study, tmp_path, **options, seed=1).computed == 2


def test_a_report_simulates_a_line_that_is_too_large_and_says_why():
    page = tq.report(LONG, current_price=1000, tol=0.01)
    assert page.method == "simulation"
    assert "The line has too many states to solve (about 1e20)." in page.verdict
    assert "The bottleneck is station 20" in page.html
    again = tq.evaluate(LONG, page.price_list.policy, **QUICKLY)
    assert page.gains[page.recommended] == pytest.approx(again.gain, rel=0.02)
    assert again.gain > 1.05 * page.gains["current_price"]
    assert not re.search(r"\b(nan|inf)\b", page.html)
    assert tq.report(LINE).method == "exact"


def test_a_report_on_a_long_factory_gives_its_throughput():
    model = FACTORY.replace(service_rates=[1] * 20, buffers=[0] + [10] * 19)
    assert tq.report(model, tol=0.003).verdict.startswith("The line takes 0.83")


def test_a_simulated_report_has_the_ranges_of_an_exact_one():
    random = np.random.default_rng(0)
    prices = random.choice(LINE.prices, 500)
    accepted = random.uniform(500, 1200, 500) > prices
    demand = tq.fit_demand(prices, accepted=accepted, distribution="lognorm")
    model = LINE.replace(reservation_price=demand, observed_visits=[500] * 3)
    exact = tq.report(model, current_price=900)
    page = tq.report(model, current_price=900, method="simulation", tol=4e-3)
    for name in ("current_price", "one_price"):
        assert page.gain_ranges[name] == pytest.approx(exact.gain_ranges[name], rel=0.02)


def test_a_rare_long_time_or_a_rare_costly_drop_is_not_missed():
    times = {"distribution": "discrete", "values": [1, 2000], "weights": [99_999, 1]}
    model = tq.Model(arrival_rate="saturated", service_times=[times], buffers=[0])
    assert near(tq.evaluate(model, **QUICKLY), 1 / 1.01999)
    model = tq.Model(
        arrival_rate=1, service_rates=[50, 5], buffers=[5, 6], blocking="drop", drop_costs=[0, 2e4]
    )
    assert near(tq.evaluate(model, **QUICKLY | {"tol": 0.02}), tq.evaluate(model).gain)


def test_an_infinite_variance_is_a_caution():
    times = {"distribution": "pareto", "b": 1.5}
    model = tq.Model(arrival_rate="saturated", service_times=[times], buffers=[0])
    assert "infinite variance" in tq.evaluate(model, **QUICKLY | {"tol": 0.05}).cautions[0]


def test_a_queue_whose_jobs_give_up_is_never_overloaded():
    model = tq.Model(
        arrival_rate=5, service_rates=[1], buffers=["unlimited"], abandonment_rates=[2e-3]
    )
    exact, run = tq.evaluate(model, tol=1e-6), tq.evaluate(model, **QUICKLY)
    assert (exact.gain, run.gain_bounds[1]) == pytest.approx((5, 5))
    assert [*exact.mean_jobs, *run.mean_jobs] == pytest.approx([2001] * 2, rel=0.01)


def test_a_search_that_is_cut_short_says_so_and_keeps_clear_of_absurd_prices():
    model = LONG.replace(
        service_rates=[11] * 199 + [7], buffers=[10] * 200, holding_costs=[1] * 200
    )
    row = tq.compare(model, method="simulation", time_limit=1e-3, seed=0)
    assert 850 <= row.static_price <= 1000  # the bottleneck is just full at 955
    assert row.cautions[0].startswith("Time ran out before the search had ended")


def test_a_function_may_close_a_long_queue_and_one_that_never_does_overloads():
    model = LINE.replace(service_rates=[1], buffers=["unlimited"], holding_costs=[0.01])
    closing = tq.evaluate(model, lambda jobs: 900 if jobs[0] < 500 else None)
    assert closing.throughput == pytest.approx(1)
    with pytest.raises(tq.ModelError, match="cannot carry its load"):
        tq.evaluate(model, lambda jobs: 900)


def test_the_prices_of_a_network_with_a_loop_are_drawn_and_saved(cli, tmp_path):
    model = LINE.replace(blocking="after_service", routing=[[0, 0.5, 0.5], [0, 0, 1], [0.2, 0, 0]])
    (path := tmp_path / "net.json").write_text(json.dumps(model.to_dict()))
    options = ("--method", "simulation", "--tol", 0.02, "--plot", tmp_path / "prices.png")
    for command in ("solve", "compare"):
        assert cli(command, path, *options).status == 0
    assert "Use .npz" in cli("solve", path, *options, "--out", tmp_path / "rule.csv").refusal()
