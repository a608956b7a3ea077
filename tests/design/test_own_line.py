"""Designs for the user's own line: its true distributions, its unlimited room and its guesses."""

import itertools
import math
import pickle

import numpy as np
import pytest

import tandemq as tq

UNLIMITED = "unlimited"
DEMAND = {"distribution": "uniform", "low": 0, "high": 100}
PRICES = [30, 45, 60, 70, 80, 90]
OPEN = tq.Model(
    arrival_rate=4,
    service_rates=[1.5, 2.5],
    buffers=[UNLIMITED] * 2,
    holding_costs=[3, 3],
    prices=PRICES,
    reservation_price=DEMAND,
)


def constant(*cycles):
    return tq.Model(
        arrival_rate="saturated",
        service_times=[{"distribution": "constant", "value": cycle} for cycle in cycles],
        buffers=[0] * len(cycles),
        blocking="after_service",
        time_unit="minute",
    )


def design(model, **options):
    return tq.design(model, workers=1, **options)


def prose(run):
    assert run.status == 0, run.err
    return " ".join(run.out.split())


def test_constant_cycles_need_no_place_at_all(cli, model_file):
    path, options = (
        model_file(constant(1, 1, 1).to_dict()),
        ("--buffer-cost", 0.005, "--workers", 1),
    )
    run = cli("design", path, *options)
    assert prose(run).startswith("Choose buffers [0, 0, 0]. In a simulation of the line as it is")
    assert "The simulation overturns that choice" in prose(run)
    assert "with buffers [0, 3, 3] it nets 0.03 per minute less" in run.err.splitlines()[0]
    found = cli("design", path, *options, "--json").json()
    assert (found["buffers"], found["simulated"]["buffers"]) == ([0, 3, 3], [0, 0, 0])
    assert found["gain"] < 0.96
    for name, value in {"gain": 1, "volume": 1, "lead_time": 3}.items():
        assert found["simulated"][name] == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize("cycles", [(1, 0.9), (0.8, 1.25, 1.2)])
def test_the_slowest_constant_cycle_sets_the_pace_with_no_place(cycles):
    best = pickle.loads(pickle.dumps(design(constant(*cycles), buffer_cost=0.004)))
    assert sum(best.model.buffers) > 0 == sum(best.simulated_best.model.buffers)
    assert best.simulated_best.gain == pytest.approx(1 / max(cycles), rel=1e-4)
    assert "stand-in" in repr(best)


def test_new_rates_are_checked_with_the_true_shapes():
    """Constant times pass jobs at the slowest rate, whatever a Coxian form of them does."""
    best = design(constant(1, 1, 1), total_rate=6, rate_step=0.25)
    assert best.simulated_best.model.service_rates == pytest.approx([2, 2, 2])
    assert best.gain < 1.6
    assert best.simulated_best.gain == pytest.approx(2, rel=1e-4)
    assert best.simulated_time_90 < 3 * 1.01 / min(best.model.service_rates)


def test_steady_times_get_the_design_that_long_runs_of_all_designs_find():
    model = constant(1, 1).replace(service_times={"distribution": "gamma", "mean": 1, "cv": 0.1})
    nets = [
        tq.simulate(model.replace(buffers=[0, places]), customers=200_000, seed=9).gain
        - 0.008 * places
        for places in range(5)
    ]
    best = design(model, buffer_cost=0.008)
    assert best.model.buffers[1] > best.simulated_best.model.buffers[1] == np.argmax(nets) > 0
    assert best.simulated_best.net_gain == pytest.approx(max(nets), rel=2e-3)


@pytest.mark.parametrize(("pricing", "prices"), [("static", PRICES), ("dynamic", [60, 90])])
def test_a_priced_line_with_constant_times_needs_no_place_after_the_first_station(pricing, prices):
    model = constant(0.5, 0.5).replace(arrival_rate=5, prices=prices, reservation_price=DEMAND)
    best = design(model, buffer_cost=0.5, limits={"buffers.1": 2}, pricing=pricing)
    assert best.model.buffers[1] > best.simulated_best.model.buffers[1] == 0
    assert (best.simulated_best.price is None) == (pricing == "dynamic")


def test_an_exact_line_is_not_checked():
    best = design(OPEN.replace(buffers=[2, 2]), total_buffers=3)
    assert (best.simulated_best, best.cautions) == (None, ())


def jackson_gain(model, servers, price):
    """Each station of a series with unlimited room is an M/M/c queue."""
    flow, jobs = model.arrival_rate * (1 - price / 100), []
    for rate, count in zip(model.service_rates, servers, strict=True):
        if (work := flow / rate) >= count:
            return -math.inf
        waiting = work**count / math.factorial(count) / (1 - work / count)
        chance = waiting / (waiting + sum(work**k / math.factorial(k) for k in range(count)))
        jobs.append(work + chance * work / (count - work))
    return price * flow - np.dot(jobs, model.holding_costs)


@pytest.mark.parametrize("seed", range(6))
def test_servers_for_unlimited_room_are_those_of_the_closed_form(seed, tmp_path):
    random = np.random.default_rng(seed)
    model = OPEN.replace(
        service_rates=random.uniform(0.3, 2, 2),
        holding_costs=random.uniform(1, 6, 2),
        prices=PRICES[: 3 + seed % 3],
        blocking=["communication", "repeat", "drop"][seed % 3],
    )
    cost = random.uniform(2, 12)
    nets = {
        (servers, price): jackson_gain(model, servers, price) - cost * sum(servers)
        for servers in itertools.product(range(1, 14), repeat=2)
        for price in model.prices
    }
    options = {"server_cost": cost, "pricing": "static", "runners_up": 1, "out": tmp_path}
    best, wanted = design(model, **options), max(nets, key=nets.get)
    assert (best.model.servers, best.price) == wanted
    assert (best.model.buffers, best.proved) == (model.buffers, True)
    assert best.gain_bounds[0] <= nets[wanted] + best.cost <= best.gain_bounds[1]
    assert best.net_gain == pytest.approx(nets[wanted], rel=1e-7)
    assert best.volume == pytest.approx(4 * (1 - best.price / 100), rel=1e-7)
    again = design(model, **options)
    assert (again.computed, again.gain, again.lead_time) == (0, best.gain, best.lead_time)


def test_a_design_earns_what_a_solve_of_it_does():
    best = design(OPEN, total_servers=3)
    gains = [tq.solve(OPEN.replace(servers=servers)).gain for servers in ([2, 1], [1, 2])]
    assert [best.gain, best.runners_up[0].gain] == pytest.approx(gains, rel=1e-8)


def test_an_overloaded_design_is_beaten_and_a_line_that_none_carries_is_refused():
    # Station 2 sees each job four times, so a share by service rates alone would overload it.
    model = tq.Model(
        arrival_rate=0.9,
        service_rates=[1, 1],
        buffers=[UNLIMITED] * 2,
        routing=[[0, 1], [0, 0.75]],
        holding_costs=[0.01, 0.01],
    )
    best = design(model, total_servers=5)
    assert (best.model.servers, best.proved, best.runners_up) == ((1, 4), True, ())
    with pytest.raises(tq.ModelError, match="no design was found that can carry its load"):
        design(model, total_servers=4)


def test_buffers_that_are_chosen_get_a_limit_unless_their_routes_need_none(cli, model_file):
    best, finite = (design(m, total_buffers=3) for m in (OPEN, OPEN.replace(buffers=[1, 1])))
    assert (best.model, best.gain) == (finite.model, pytest.approx(finite.gain, rel=1e-9))
    bypass = OPEN.replace(
        service_rates=[9, 2, 9],
        buffers=[UNLIMITED] * 3,
        holding_costs=[3] * 3,
        routing=[[0, 0.5, 0.5], [0, 0, 1], [0, 0, 0]],
    )
    path, options = model_file(bypass.to_dict()), ("--total-buffers", 2, "--workers", 1)
    said = prose(cli("design", path, *options, "--limit", "buffers.all=1:"))
    assert "1, 1, unlimited" in said
    assert "The routes need unlimited room at station 3." in said
    assert (
        "need unlimited room" in cli("design", path, *options, "--limit", "buffers.3=1").refusal()
    )


def test_a_design_that_bends_the_routes_says_so():
    model = tq.Model(
        arrival_rate=8,
        service_rates=[20, 1, 20],
        buffers=[2, 2, 2],
        routing=[[0, 0.5, 0.5], [0, 0, 1], [0, 0, 0]],
        blocking="repeat",
    )
    assert "Jobs do not keep the shares" in design(model, total_buffers=3).cautions[0]


def test_a_guess_that_would_change_the_design_is_named(cli, model_file):
    model = tq.Model(arrival_rate=4, service_rates=[2, 2], buffers=[1, 1])
    other = design(model.replace(buffers=[0, 20]), total_servers=5, runners_up=3)
    own = design(model.replace(buffers=[20, 0]), total_servers=5)
    assert own.model.servers != other.model.servers
    path = model_file(model.replace(buffers=[20, 0], guesses={"buffers": [0, 20]}).to_dict())
    (said,) = cli("design", path, "--total-servers", 5, "--json").json()["guesses"]
    assert f"the design with servers {list(other.model.servers)} nets" in said
    assert said in prose(cli("design", path, "--total-servers", 5))
    assert cli("design", path, "--total-buffers", 3, "--json").json()["guesses"] == []


def test_a_guess_under_which_the_design_is_overloaded_is_named():
    model = tq.Model(
        arrival_rate=3, service_rates=[2], buffers=[5], guesses={"buffers": [UNLIMITED]}
    )
    assert "cannot carry its load, but the one with servers" in (
        design(model, server_cost=1.5)._repr_html_()
    )
