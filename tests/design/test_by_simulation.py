"""The search by simulation, against the exact search and the reference plan."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tandemq as tq
from reference import cases
from tandemq._pricing.estimation.runs import Effort, Race
from tandemq._studies.design import climb, trial

PLANT = cases("long_lines")[4]
FACTORY = tq.Model(
    arrival_rate="saturated",
    service_rates=[1.4, 1.0, 1.1, 1.6],
    buffers=[0] * 4,
    blocking="after_service",
)
SHOP = tq.Model(
    arrival_rate=4,
    service_rates=[1.5, 2.5],
    buffers=[1, 1],
    holding_costs=[3, 3],
    prices=[30, 45, 60, 70, 80, 90],
    reservation_price={"distribution": "uniform", "low": 0, "high": 100},
)


def simulated(model, search=tq.design, **options):
    return search(model, method="simulation", **{"seed": 1, "workers": 1} | options)


def assert_holds(interval, exact):
    """Twice the interval is four standard errors."""
    low, high = interval
    assert abs((low + high) / 2 - exact) <= high - low


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (FACTORY, {"total_buffers": 9}),
        (FACTORY, {"buffer_cost": [0, 0.02, 0.01, 0.03], "limits": {"buffers.3": (0, 2)}}),
        (FACTORY, {"total_rate": 5, "rate_step": 0.25, "total_buffers": 3}),
        (FACTORY.replace(blocking="drop", drop_costs=[0, 1, 2, 3]), {"total_servers": 6}),
        (SHOP, {"buffer_cost": 1, "server_cost": 12, "pricing": "static"}),
        (SHOP.replace(buffers=["unlimited"] * 2), {"total_servers": 3, "pricing": "static"}),
    ],
    ids=["places", "costs", "rates", "servers", "priced", "unlimited"],
)
def test_the_design_is_the_exact_one(model, options):
    exact = tq.design(model, runners_up=0, tol=1e-6, workers=1, **options)
    found = simulated(model, runners_up=0, tol=3e-3, **options)
    assert (found.model, found.price, found.cost) == (exact.model, exact.price, exact.cost)
    assert_holds(found.gain_interval, exact.gain)
    assert found.volume == pytest.approx(exact.volume, rel=0.01)
    assert (found.proved, found.simulated_best, found.gain_bounds[0]) == (False, None, -math.inf)
    assert found.gain_bounds[1] >= exact.gain
    assert found.upper_bound >= exact.net_gain
    assert (exact.gain_interval, exact.seed) == (exact.gain_bounds, None)


def test_dynamic_prices_come_with_the_design():
    exact = tq.design(SHOP, total_buffers=3, workers=1)
    found = simulated(SHOP, total_buffers=3, runners_up=0, tol=5e-3)
    earned = tq.evaluate(found.model, found.policy).gain
    assert (found.model, found.price) == (exact.model, None)
    assert earned > tq.static_sweep(found.model).best_gain
    assert_holds(found.gain_interval, earned)


def test_three_hundred_places_are_shared_as_well_as_in_the_reference_plan():
    found = simulated(PLANT.model, total_buffers=300, runners_up=0)
    plan = PLANT.model.replace(buffers=PLANT.expected["good_buffers"])
    effort = Effort(1e-3, 7, math.inf, 1)
    race = Race([(found.model, 1.0), (plan, 1.0)], effort, warmup=10_000, length=100_000)
    value, error = race.lead(0, 1)
    assert sum(found.model.buffers) == 300
    assert value - error > -1e-3 * PLANT.expected["good"]["throughput"]


def test_a_time_at_a_new_rate_keeps_its_true_shape():
    model = FACTORY.replace(service_times={"distribution": "constant", "value": 1})
    found = simulated(model, total_rate=8, rate_step=0.5, limits={"service_rates.1": 3.5})
    assert found.gain == pytest.approx(1.5, rel=1e-6)
    assert [law.cv for law in found.model.service_times] == [0] * 4


@pytest.mark.parametrize("options", [{"total_servers": 3}, {"total_buffers": 3}], ids=str)
def test_a_delay_takes_no_servers_or_places_by_either_method(options):
    model = tq.Model(
        arrival_rate=1.2,
        service_rates=[1.0, 2.0, 3.0],
        servers=[1, "unlimited", 1],
        buffers=[1, 0, 1],
        blocking="drop",
        drop_costs=[0, 0, 1],
    )
    exact = tq.design(model, tol=1e-6, runners_up=0, workers=1, **options)
    found = simulated(model, tol=5e-3, runners_up=0, **options)
    assert (found.model, found.model.servers[1]) == (exact.model, "unlimited")
    assert exact.gain <= found.gain_bounds[1]
    assert_holds(found.gain_interval, exact.gain)
    key = next(iter(options)).removeprefix("total_")
    with pytest.raises(tq.ModelError, match="a delay keeps its unlimited servers"):
        tq.design(model, limits={f"{key}.2": 1}, **options)


def test_a_line_with_no_chain_gets_its_places_where_jobs_are_blocked():
    """Station 3 is fast and is seldom full, and most jobs go to the slow station 2."""
    model = tq.Model(
        arrival_rate="saturated",
        service_rates=[1, 1, 100, 1],
        servers=[1, 1, 1, "unlimited"],
        buffers=[0] * 4,
        routing=[[0, 0.9, 0.1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0] * 4],
        blocking="after_service",
    )
    assert simulated(model, total_buffers=3, tol=0.01).model.buffers == (0, 3, 0, "unlimited")
    slopes = tq.sensitivity(model, method="simulation", seed=1, tol=0.02, threads=1)
    assert np.isnan([slopes.buffers[3], slopes.servers[3]]).all()
    assert slopes.buffers_interval[1, 0] > 0


def test_a_line_that_no_design_carries_is_refused_and_an_overloaded_design_is_left_out():
    model = tq.Model(
        arrival_rate=0.7,
        service_rates=[1, 1],
        buffers=["unlimited"] * 2,
        routing=[[0, 1], [0, 0.6]],
        holding_costs=[0.01, 0.01],
    )
    found = simulated(model, total_servers=3, tol=0.02)
    assert (found.model.servers, found.runners_up) == ((1, 2), ())
    with pytest.raises(tq.ModelError, match="no design was found that can carry its load"):
        simulated(model, total_servers=2)


def test_a_seed_gives_the_same_design_on_any_workers(monkeypatch):
    def outcome(**where):
        found = simulated(FACTORY.replace(blocking="repeat"), total_buffers=4, tol=0.01, **where)
        found = pickle.loads(pickle.dumps(found))
        return [(each.model, each.gain) for each in (found, *found.runners_up)], found.solved

    alone = outcome()
    monkeypatch.setattr(trial, "_WORTH_WORKERS", 0)
    assert outcome(workers=2) == outcome(threads=2) == alone
    with ThreadPoolExecutor(2) as executor:
        assert outcome(executor=executor) == alone


@pytest.mark.parametrize(("model", "total"), [(PLANT.model, 300), (SHOP, 4)])
def test_at_the_time_limit_the_first_design_comes_back_with_a_caution(model, total):
    found = simulated(model, total_buffers=total, time_limit=1e-9)
    assert sum(found.model.buffers) == total
    assert "time limit" in found.reason
    assert "too short for the line to settle" in found.cautions[-1]


def test_an_interrupt_tells_the_best_so_far(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(climb, "run_trials", interrupt)
    with pytest.raises(KeyboardInterrupt):
        simulated(FACTORY, total_buffers=6)
    assert "the best so far has buffers [0, 2, 2, 2]" in capsys.readouterr().err


def test_a_long_line_is_shown_by_station_and_beside_the_design_in_the_model(cli, model_file):
    model = FACTORY.replace(
        service_rates=[1] * 9, buffers=[0, 8, *[0] * 7], names=list("abcdefghi")
    )
    found = simulated(model, total_buffers=8, runners_up=0, tol=5e-3)
    assert found.as_given.model == model
    assert_holds(found.as_given.gain_interval, tq.evaluate(model, tol=1e-6).gain)
    assert simulated(found.model, total_buffers=8, runners_up=0, tol=5e-3).as_given is None
    options = "--method", "simulation", "--seed", 1, "--tol", 0.005, "--runners-up", 1
    run = cli("design", model_file(model.to_dict()), "--total-buffers", 8, "--workers", 1, *options)
    lines, said = run.out.splitlines(), " ".join(run.out.split())
    assert ["b", "8", str(found.model.buffers[1])] in [line.split() for line in lines]
    assert max(map(len, lines)) <= 100
    assert f"more, or {found.gain / found.as_given.gain - 1:.0%}" in said
    assert "Rank 2 differs by buffers of" in said


def test_a_sweep_shares_one_seed_and_shows_intervals():
    sweep = simulated(FACTORY, tq.design_sweep, total_buffers=[0, 3], tol=0.01, seed=None)
    assert sweep.designs[0].seed == sweep.designs[1].seed
    assert sweep.net_gains[0] < sweep.net_gains[1]
    assert "95% intervals" in sweep._repr_html_()


def test_the_command_gives_estimates_and_stores_none(cli, model_file, tmp_path):
    path = model_file(FACTORY.to_dict())
    search = "design", path, "--total-buffers", 3, "--workers", 1, "--runners-up", 1
    options = *search, "--method", "simulation", "--seed", 5, "--tol", 0.005
    found, exact = cli(*options, "--json").json(), cli(*search, "--json").json()
    assert found.keys() == exact.keys()
    assert (found["buffers"], found["proved"], found["seed"]) == (exact["buffers"], False, 5)
    assert found["gain_interval"][0] < found["gain"] < found["gain_interval"][1]
    assert "That is no proof" in " ".join(cli(*options).out.split())
    assert "solves none" in cli(*options, "--out", tmp_path / "kept").refusal()
