import itertools
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from designs import DEMAND, LINE, SATURATED, all_models, concave_line, gains, random_problem
from tandemq._studies.design import search, space
from tandemq._studies.design.trial import Trial

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "designs.json").read_bytes())


def design(model, **options):
    return tq.design(model, workers=1, progress=False, **options)


def assert_is_best(best, models, pricing="dynamic", cost=lambda model: 0):
    own, most = (np.array([gains(m, pricing) for m in models]) - [[cost(m)] for m in models]).T
    margin = 3e-9 * abs(best.gain) + 1e-12
    found = [each.net_gain for each in (best, *best.runners_up)]
    assert found == pytest.approx(sorted(own)[::-1][:4], abs=margin)
    assert best.gain == pytest.approx(gains(best.model, pricing)[0], abs=margin)
    others = np.delete(most, np.where(abs(own - best.net_gain) <= margin, most, -np.inf).argmax())
    assert best.upper_bound >= others.max() - margin
    if abs(others.max() - best.net_gain) > margin or (own == most).all():
        assert best.proved == (others.max() <= best.net_gain + margin)
    assert (best.reason is None) == best.proved


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_designs(case):
    best, expected = design(tq.Model(**case["model"]), **case["options"]), case["expected"]
    (key,) = best.varied
    assert list(getattr(best.model, key)) == expected[key]
    assert best.gain == pytest.approx(expected["gain"], rel=1e-10)
    assert best.proved


@pytest.mark.parametrize(
    ("rate", "throughput"), [(20, 5.77612175146353), (30, 9.1881851296408), (45, 14.1498591552242)]
)
def test_the_throughput_problem_of_simulation_optimisation(rate, throughput):
    """The values are from the data of largescaleRS/greedy-procedures."""
    best = design(tq.Model(**SATURATED), total_rate=rate, rate_step=1, total_buffers=rate - 2)
    assert best.gain == pytest.approx(throughput, rel=1e-12)
    assert best.proved
    assert best.designs == math.comb(rate - 1, 2) * (rate - 1)
    assert best.solved + best.dropped < 150


def test_five_stations_share_thirty_places():
    """The four best are those of a solve of all 46,376 designs."""
    model = tq.Model(**LINE | {"service_rates": [9, 7, 8, 8, 9], "buffers": [6] * 5})
    best = design(model, total_buffers=30)
    found = [each.model.buffers for each in (best, *best.runners_up)]
    assert found == [(8, 6, 7, 5, 4), (7, 7, 7, 5, 4), (8, 6, 7, 6, 3), (8, 6, 6, 6, 4)]
    assert best.proved
    assert best.solved + best.dropped < 200


@pytest.mark.parametrize("seed", range(40))
def test_random_networks_against_brute_force(seed):
    model, totals = random_problem(seed)
    pricing = "static" if seed % 3 == 0 else "dynamic"
    best, models = design(model, pricing=pricing, **totals), all_models(model, **totals)
    assert best.designs == len(models)
    assert_is_best(best, models, pricing)


@pytest.mark.parametrize("seed", range(15))
def test_cuts_against_brute_force(seed):
    model = concave_line(seed, 4)
    pricing = "static" if seed % 5 == 3 else "dynamic"
    total = 18 if model.arrival_rate == "saturated" else 9
    best = design(model, total_buffers=total, pricing=pricing)
    assert best.dropped == 0
    assert best.solved < 0.6 * best.designs
    assert_is_best(best, all_models(model, total_buffers=total), pricing)


def test_splits_of_the_rate_that_cannot_win_are_not_listed(monkeypatch):
    monkeypatch.setattr(space, "MAX_LISTED", 2000)
    best = design(tq.Model(**SATURATED), total_rate=50, rate_step=1, total_buffers=48)
    assert (best.designs, best.proved) == (57_624, True)


def test_cuts_at_each_split_of_the_rate():
    model, totals = tq.Model(**LINE), {"total_buffers": 8, "total_rate": 24, "rate_step": 3}
    assert_is_best(design(model, **totals), all_models(model, **totals))


@pytest.mark.parametrize("pricing", ["dynamic", "static"])
def test_an_interval_of_prices(pricing):
    model = tq.Model(**LINE | {"prices": {"low": 500, "high": 1200}, "holding_costs": [5, 9, 30]})
    best = design(model, total_buffers=4, pricing=pricing)
    assert_is_best(best, all_models(model, total_buffers=4), pricing)
    assert (best.price is None) == (pricing == "dynamic")


@pytest.mark.parametrize("holding_costs", [None, [30, 90]])
@pytest.mark.parametrize("server_cost", [None, 700])
def test_the_best_net_gain(holding_costs, server_cost):
    model = tq.Model(
        arrival_rate=12,
        service_rates=[7, 4],
        buffers=[30, 0],
        holding_costs=holding_costs,
        **DEMAND,
    )
    best = design(model, buffer_cost=[40, 70], server_cost=server_cost)
    servers = list(itertools.product(range(1, 5), repeat=2)) if server_cost else [(1, 1)]
    sizes = itertools.product(itertools.product(range(13), repeat=2), servers)
    models = [model.replace(buffers=buffers, servers=each) for buffers, each in sizes]

    def cost(model):
        return np.dot(model.buffers, [40, 70]) + (server_cost or 0) * sum(model.servers)

    assert_is_best(best, models, cost=cost)
    assert best.cost == cost(best.model)


@pytest.mark.parametrize("seed", range(400, 412))
def test_costs_on_random_networks_against_brute_force(seed):
    model, rng = random_problem(seed)[0], np.random.default_rng(seed)
    costs = (abs(tq.solve(model).gain) + 1) * 10 ** rng.uniform(-2.5, -0.5, model.stations)
    best = design(model, buffer_cost=costs, limits={"buffers.all": (0, 2)})
    sizes = itertools.product(range(3), repeat=model.stations)
    sizes = [each for each in sizes if model.arrival_rate != "saturated" or each[0] == 0]
    models = [model.replace(buffers=each) for each in sizes]
    assert_is_best(best, models, cost=lambda each: costs @ each.buffers)


def test_the_climb_buys_a_server_for_every_station_at_once():
    model = tq.Model(**LINE | {"arrival_rate": 40, "service_rates": [8] * 3, "buffers": [5] * 3})
    assert tq.sensitivity(model).servers.max() < 1200
    found, best = (design(model, server_cost=1200, prove=prove) for prove in (False, True))
    assert found.model.servers == best.model.servers == (3, 3, 3)


def test_a_total_and_costs_together():
    model = tq.Model(**LINE)
    best = design(model, total_buffers=8, buffer_cost=[0, 90, 10])
    models = all_models(model, total_buffers=8)
    assert_is_best(best, models, cost=lambda each: np.dot(each.buffers, [0, 90, 10]))


def test_limits():
    model = tq.Model(**LINE, names=["quay", "yard", "gate"])
    totals = {"total_buffers": 9, "total_rate": 2.1, "rate_step": 0.3}
    limits = {"buffers.Yard": 1, "buffers.all": (None, 6), "service_rates.3": (0.9, None)}
    best = design(model, limits=limits, **totals)
    models = [
        each
        for each in all_models(model, **totals)
        if each.buffers[1] == 1 and max(each.buffers) <= 6 and each.service_rates[2] > 0.8
    ]
    assert best.designs == len(models)
    assert_is_best(best, models)
    assert best.model.service_rates == (0.6, 0.6, 0.9)  # and not 0.8999999999999999


def test_of_equals_the_nearest_to_the_given_model_is_chosen():
    """A saturated line passes as many jobs as its mirror image."""
    for given in ((0, 3, 2), (0, 2, 3)):
        best = design(tq.Model(**SATURATED | {"buffers": given}), total_buffers=5)
        assert (best.model.buffers, best.ties, best.proved) == (given, 1, True)


def test_a_plateau_is_not_walked():
    model = tq.Model(**LINE | {"arrival_rate": 0.1})
    best = design(model, total_buffers=90)
    assert best.proved
    assert best.solved + best.dropped < 20


def test_a_line_that_earns_nothing():
    best = design(tq.Model(**LINE | {"prices": [5000]}), total_buffers=6)
    assert (best.gain, best.proved) == (0, True)
    assert design(best.model, buffer_cost=1).model.buffers == (0, 0, 0)


def test_one_design_only():
    best = design(tq.Model(**LINE), total_servers=3)
    assert (best.model, best.runners_up, best.proved) == (tq.Model(**LINE), (), True)


def test_a_law_keeps_its_shape_at_another_rate():
    times = [{"distribution": "erlang", "mean": 1, "phases": 3}, {"mean": 1, "std": 2}]
    model = tq.Model(arrival_rate="saturated", service_times=times, buffers=[0, 2])
    best = design(model, total_rate=10, rate_step=1).model
    assert sum(best.service_rates) == pytest.approx(10)
    assert [law.cv for law in best.service_times] == pytest.approx([3**-0.5, 2])
    assert best.to_dict()["service_times"][0]["distribution"] == "erlang"


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"prove": False}, "no proof"), ({"time_limit": 1e-9}, "time limit"), ({}, "more than")],
)
def test_a_search_that_stops_says_why_and_bounds_the_rest(options, reason, monkeypatch):
    model = tq.Model(**LINE, holding_costs=[10, 60, 90])
    proved = design(model, total_buffers=12)
    if not options:
        monkeypatch.setattr(space, "MAX_LISTED", 50)
    best = design(model, total_buffers=12, **options)
    assert not best.proved
    assert reason in best.reason
    assert best.gain <= proved.gain_bounds[1] < best.upper_bound < math.inf
    assert "proved=False" in repr(best)


def test_a_design_that_fails_spoils_the_proof():
    model = tq.Model(**LINE, holding_costs=[10, 60, 90])
    with pytest.raises(tq.ConvergenceError, match="the first design"):
        design(model, total_buffers=6, tol=1e-30)
    with pytest.raises(tq.ModelError, match=r"the first design .* memory"):
        design(model, total_buffers=90_000)
    with pytest.MonkeyPatch.context() as patch:
        result = Trial.result
        patch.setattr(
            Trial, "result", lambda self, m: 1 / 0 if m.buffers[0] == 6 else result(self, m)
        )
        best = design(model, total_buffers=6)
    assert not best.proved
    assert "1 of the designs could not be solved" in best.reason


def test_results_pickle():
    sweep = tq.design_sweep(tq.Model(**LINE), total_buffers=[4, 2], runners_up=1, pricing="static")
    again = pickle.loads(pickle.dumps(sweep))
    assert list(again.budgets) == [2, 4]
    assert repr(again.designs[1].runners_up) == repr(sweep.designs[1].runners_up)
    assert again.net_gains[1] == design(tq.Model(**LINE), total_buffers=4, pricing="static").gain


def test_the_plot_shows_each_budget_with_its_design(tmp_path):
    model = tq.Model(**LINE, names=["_quay", r"$\nosuch$", "gate"])
    sweep = tq.design_sweep(model, total_buffers=range(0, 9, 2), prove=False)
    figure = tq.plot_designs(sweep, tmp_path / "plot.png")
    gains, shares = figure.axes
    assert list(gains.lines[0].get_ydata()) == list(sweep.net_gains)
    assert "bound on the rest" in [text.get_text() for text in gains.get_legend().get_texts()]
    heights = [[bar.get_height() for bar in bars] for bars in shares.containers]
    assert list(zip(*heights, strict=True)) == [each.model.buffers for each in sweep.designs]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(model.names[::-1])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "nothing to choose"),
        ({"total_rate": 20}, "give both"),
        ({"total_rate": 20, "rate_step": 3}, "multiple of rate_step"),
        ({"total_rate": 1e300, "rate_step": 1e-300}, "at most 1,000,000 steps"),
        ({"total_rate": 2, "rate_step": 1}, "need at least 3"),
        ({"total_buffers": 10**9}, "at most 1,000,000"),
        ({"total_buffers": 2.5}, "whole number"),
        ({"total_buffers": [3, 4]}, "must be a number"),
        ({"total_servers": 2}, "need at least 3"),
        ({"buffer_cost": 0}, "nothing bounds"),
        ({"buffer_cost": [1, 2]}, "each of the 3 stations"),
        ({"buffer_cost": 1e305}, "overflows"),
        ({"server_cost": -1}, "not be negative"),
        ({"total_buffers": 9, "limits": {"buffers.all": (0, 2)}}, "take at most 6"),
        ({"total_buffers": 9, "limits": {"buffers.4": 1}}, "numbers 1 to 3"),
        ({"total_buffers": 9, "limits": {"buffers": 1}}, "a limit is on"),
        ({"total_buffers": 9, "limits": {"servers.1": 1}}, "without total_servers or server_cost"),
        ({"total_buffers": 9, "limits": {"buffers.1": (3, 2)}}, "no value for station 1"),
        ({"total_buffers": 9, "limits": {"buffers.1": range(2)}}, "the least and the most"),
        ({"total_buffers": 9, "limits": [1, 2, 3]}, "must be a dictionary"),
        ({"total_rate": 9, "rate_step": 1, "limits": {"service_rates.1": 2.5}}, "multiple of"),
        ({"total_buffers": 3, "pricing": "one"}, "pricing must be one of"),
        ({"total_buffers": 3, "runners_up": 5000}, "at most 1,000"),
        ({"total_buffers": 3, "time_limit": 0}, "time_limit must be positive"),
        ({"total_buffers": 3, "prove": "no"}, "true or false"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, cause):
    with pytest.raises(tq.ModelError, match=cause):
        design(tq.Model(**LINE), **options)


def test_bad_sweeps_and_saturated_buffers_are_refused():
    with pytest.raises(tq.ModelError, match="keeps its buffer of 0"):
        design(tq.Model(**SATURATED), total_buffers=4, limits={"buffers.1": 1})
    for options, cause in [
        ({"total_buffers": 3}, "exactly one"),
        ({"total_buffers": range(10**9)}, "at most 1,000 budgets"),
        ({"total_buffers": range(10**30)}, "at most 1,000 budgets"),
        ({"total_servers": [9, 2]}, "need at least 3"),
        ({"total_bufers": [1]}, "Did you mean 'total_buffers'"),
    ]:
        with pytest.raises(tq.ModelError, match=cause):
            tq.design_sweep(tq.Model(**LINE), **options)


@pytest.mark.parametrize("cause", ["no proof", "failure"])
def test_a_proved_result_has_no_runner_up_out_of_rank(cause, monkeypatch):
    """Capacity proves the best after the climb, which has not met the fourth best."""
    keys = {"service_rates": [1.7, 2.78, 1.77], "buffers": [0, 1, 1], "holding_costs": [0.416] * 3}
    model = tq.Model(arrival_rate="saturated", **keys)
    ranked = sorted(all_models(model, total_servers=7), key=lambda each: -tq.evaluate(each).gain)
    if cause == "failure":
        result = Trial.result
        monkeypatch.setattr(
            Trial, "result", lambda self, m: 1 / 0 if m == ranked[3] else result(self, m)
        )
    best = design(model, total_servers=7, prove=cause == "failure")
    found = [each.model for each in (best, *best.runners_up)]
    assert best.proved
    assert found == ranked[: len(found)]
    monkeypatch.undo()
    assert [each.model for each in design(model, total_servers=7).runners_up] == ranked[1:4]


def test_the_servers_of_a_saturated_line_need_a_limit():
    model = tq.Model(arrival_rate="saturated", service_rates=[1, 1], buffers=[0, 1])
    with pytest.raises(tq.ModelError, match="work for any number of servers"):
        design(model, server_cost=0.1)
    best = design(model, server_cost=0.1, limits={"servers.1": (1, 3), "servers.2": (1, math.inf)})
    models = [model.replace(servers=each) for each in itertools.product((1, 2, 3), range(1, 30))]
    assert_is_best(best, models, cost=lambda each: 0.1 * sum(each.servers))


def test_the_bound_on_designs_that_are_not_listed_knows_the_totals(monkeypatch):
    """No station has over 3 servers, or a rate over 4."""
    monkeypatch.setattr(space, "MAX_LISTED", 1)
    best = design(tq.Model(**SATURATED), total_servers=5, total_rate=6, rate_step=1)
    assert best.upper_bound == pytest.approx(12)


@pytest.mark.parametrize("drop_costs", [None, [1, 1]])
def test_a_static_price_that_earns_nothing_does_not_spoil_the_proof(drop_costs, monkeypatch):
    """From another price's bias, the bounds on a gain of exactly 0 would never meet."""
    monkeypatch.setattr(search, "_FEW_DESIGNS", 0)
    model = tq.Model(
        arrival_rate=19.13,
        service_rates=[6.5, 4.28],
        buffers=[0, 1],
        drop_costs=drop_costs,
        prices=[5, 9, 11],
        reservation_price={"distribution": "uniform", "low": 0, "high": 10},
    )
    totals = {"total_buffers": 19, "total_rate": 0.6, "rate_step": 0.1}
    best = design(model, pricing="static", **totals)
    assert best.proved
    assert_is_best(best, all_models(model, **totals), "static")
