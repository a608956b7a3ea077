"""Unlimited room, against the closed forms of M/M/c, M/G/1 and Jackson networks."""

import math
import pickle

import numpy as np
import pytest

import tandemq as tq

UNLIMITED = "unlimited"
DEMAND = {"distribution": "uniform", "low": 0, "high": 100}
# Half the jobs need a specialist who does one an hour, so at most two can enter.
BYPASS = tq.Model(
    names=["intake", "specialist", "dispatch"],
    arrival_rate=4,
    service_rates=[20, 1, 20],
    buffers=[UNLIMITED] * 3,
    routing=[[0, 0.5, 0.5], [0, 0, 1], [0, 0, 0]],
    holding_costs=[2, 2, 2],
    prices=[30, 45, 55, 60, 65, 70, 80, 90],
    reservation_price=DEMAND,
)


def jobs_in_queue(flow, rate, servers):
    """The mean number in an M/M/c queue."""
    work = flow / rate
    waiting = work**servers / math.factorial(servers) / (1 - work / servers)
    chance = waiting / (waiting + sum(work**k / math.factorial(k) for k in range(servers)))
    return work + chance * work / (servers - work)


def jackson_jobs(model, flow):
    routes = np.array(model.routing or np.eye(model.stations, k=1))
    flows = np.linalg.solve(np.eye(model.stations) - routes.T, flow * np.eye(model.stations)[0])
    return np.array(list(map(jobs_in_queue, flows, model.service_rates, model.servers)))


def jackson_gain(model, price):
    flow = model.arrival_rate * (1 - price / 100)
    return price * flow - jackson_jobs(model, flow) @ model.holding_costs


@pytest.mark.parametrize("seed", range(24))
def test_random_jackson_networks_under_every_blocking_rule(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(1, 4))
    routes = rng.dirichlet(np.ones(count + 1), count)[:, :count]
    routes = routes if seed % 3 else np.eye(count, k=1)
    flows = np.linalg.solve(np.eye(count) - routes.T, np.eye(count)[0])
    servers = rng.integers(1, 4, count)
    model = tq.Model(
        arrival_rate=2,
        service_rates=flows / servers / rng.uniform(0.1, 0.65, count),
        servers=servers,
        buffers=[UNLIMITED] * count,
        routing=routes,
        blocking=["communication", "after_service", "repeat", "drop"][seed % 4],
        holding_costs=rng.uniform(0, 3, count),
        prices=[50],
        reservation_price=DEMAND,
    )
    run, true = tq.evaluate(model, 50), jackson_gain(model, 50)
    assert run.gain == pytest.approx(true, rel=1e-7)
    assert run.gain_bounds[0] <= true <= run.gain_bounds[1]
    assert run.mean_jobs == pytest.approx(jackson_jobs(model, 1), rel=1e-6)
    assert run.model == model
    assert run.stationary.shape == run.model.shape
    assert run.cautions == ()
    simulated = tq.simulate(model, 50, customers=100_000, seed=seed, confidence=0.9999)
    assert simulated.intervals["gain"][0] <= true <= simulated.intervals["gain"][1]
    assert simulated.loss_probability == simulated.drop_rates.sum() == 0


@pytest.mark.parametrize("load", [0.01, 0.9, 0.995])
def test_a_heavy_load_gets_a_long_queue(load):
    erlang = {"distribution": "erlang", "mean": load, "phases": 2}
    run = tq.evaluate(tq.Model(arrival_rate=1, service_times=erlang, buffers=[UNLIMITED]))
    assert run.mean_jobs[0] == pytest.approx(load + 0.75 * load**2 / (1 - load), rel=1e-6)


def test_a_load_that_a_station_cannot_carry_is_refused_by_its_name():
    cause = r"station 2 \(specialist\) cannot carry its load"
    for function in (tq.evaluate, tq.simulate, tq.sensitivity):
        with pytest.raises(tq.ModelError, match=cause + " at the price 45.*110%"):
            function(BYPASS, 45)
    with pytest.raises(tq.ModelError, match=cause):
        tq.evaluate(BYPASS, np.full(BYPASS.shape, 50.0))
    for function in (tq.solve, tq.compare, tq.static_sweep, tq.price_list, tq.report):
        with pytest.raises(tq.ModelError, match=cause + ", even at the highest price, 45"):
            function(BYPASS.replace(prices=[30, 45]))


def test_an_overload_that_comes_only_of_blocking_is_found_too():
    """Two stations of rate 1 with no place between them pass on 2/3 of a job per unit time."""
    line = {"service_rates": [1, 1], "buffers": [UNLIMITED, 0], "blocking": "after_service"}
    assert tq.evaluate(tq.Model(**line, arrival_rate=0.6)).throughput == pytest.approx(0.6)
    with pytest.raises(tq.ModelError, match="station 1 cannot carry its load"):
        tq.evaluate(tq.Model(**line, arrival_rate=0.7))
    priced = tq.Model(**line, arrival_rate=1.5, prices=[50, 60, 70], reservation_price=DEMAND)
    assert tq.compare(priced).static_price == tq.static_sweep(priced).best_price == 60


def test_a_finite_door_keeps_an_unlimited_queue_behind_it_short():
    line = tq.Model(arrival_rate=50, service_rates=[1, 2], buffers=[1, UNLIMITED])
    assert tq.evaluate(line).mean_jobs == pytest.approx(
        tq.evaluate(line.replace(buffers=[1, 80])).mean_jobs, rel=1e-8
    )
    with pytest.raises(tq.ModelError, match="station 2 cannot carry its load"):
        tq.evaluate(line.replace(service_rates=[1, 0.9]))


@pytest.mark.parametrize("cost", [0, 0.05, 2])
def test_an_overload_is_never_the_best_price(cost):
    model = BYPASS.replace(holding_costs=[cost] * 3)
    carried = {price: jackson_gain(model, price) for price in model.prices if price > 50}
    row, sweep = tq.compare(model, thresholds=True, tol=1e-7), tq.static_sweep(model)
    assert row.static_price == sweep.best_price == max(carried, key=carried.get)
    assert row.static_gain == pytest.approx(max(carried.values()), rel=1e-6)
    assert sweep.gains == pytest.approx([-math.inf] * 2 + list(carried.values()), rel=1e-6)
    assert row.simple_gain == pytest.approx(carried[55], rel=1e-6)
    assert row.two_prices.busy_price > 50
    assert row.dynamic_gain <= 2 * 50  # two jobs enter at the price of 50
    assert any("no sensible best price" in text for text in row.cautions) == (cost == 0)


def test_a_simple_price_that_overloads_the_line_earns_minus_infinity():
    row = tq.compare(BYPASS.replace(arrival_rate=6), tol=1e-6)
    assert (row.simple_gain, row.simple_gap, row.simple_cost) == (-math.inf, math.inf, math.inf)
    assert row.static_gain == pytest.approx(jackson_gain(row.model, row.static_price), rel=1e-5)
    assert "simple_gain=-inf" in repr(row)


def test_an_interval_of_prices():
    model = BYPASS.replace(arrival_rate=6, prices={"low": 0, "high": 100})
    best = max(jackson_gain(model, price) for price in np.arange(67, 100, 0.01))
    assert tq.compare(model, tol=1e-6).static_gain == pytest.approx(best, rel=1e-5)


def test_the_best_policy_is_that_of_a_line_with_ample_room():
    line = {"service_rates": [3, 1.5], "holding_costs": [1, 2], "routing": None, "names": None}
    model = BYPASS.replace(**line, buffers=[UNLIMITED] * 2)
    assert tq.solve(model).gain == pytest.approx(
        tq.solve(model.replace(buffers=[70, 120])).gain, rel=1e-8
    )


@pytest.mark.parametrize("blocking", ["communication", "after_service"])
def test_a_policy_keeps_its_last_prices_for_longer_queues(blocking):
    model = BYPASS.replace(buffers=[UNLIMITED, UNLIMITED, UNLIMITED], blocking=blocking)
    policy = np.full((8, 9, 8), 60.0)
    policy[:, :3] = 30
    run = tq.evaluate(model, policy)
    simulated = tq.simulate(model, policy, seed=1, confidence=0.9999)
    assert run.stationary.shape[1] > 50
    for name in ("gain", "mean_time"):
        assert simulated.intervals[name][0] < getattr(run, name) < simulated.intervals[name][1]


def test_a_solution_serves_the_model_that_it_came_from(tmp_path):
    best = pickle.loads(pickle.dumps(tq.solve(BYPASS, checkpoint=tmp_path / "checkpoint.npz")))
    assert best.model.buffers == (UNLIMITED,) * 3
    assert best.policy.shape == best.model.shape
    assert best.gain == pytest.approx(tq.solve(BYPASS).gain, rel=1e-8)
    assert best.price([0, 500, 0]) == 90
    policies = [best.policy]
    for name in ("policy.npz", "policy.csv"):
        best.save(tmp_path / name)
        policies.append(tq.load_policy(tmp_path / name, BYPASS))
    for policy in policies:
        assert tq.evaluate(BYPASS, policy).gain == pytest.approx(best.gain, rel=1e-8)
    listed = tq.price_list(BYPASS)
    listed.save(tmp_path / "list.csv")
    again = tq.evaluate(BYPASS, tq.load_policy(tmp_path / "list.csv", BYPASS))
    assert again.gain == pytest.approx(listed.gain, rel=1e-7)


def test_a_changed_model_forgets_where_its_queues_were_cut_off():
    light = tq.evaluate(BYPASS, 90).model
    heavy = light.replace(arrival_rate=19)
    assert tq.evaluate(heavy, 90).gain == pytest.approx(jackson_gain(heavy, 90), rel=1e-7)


def test_derivatives_and_the_bottleneck():
    slopes = tq.sensitivity(BYPASS, 60)
    assert slopes.service_rates[1] == pytest.approx(2 * 0.8 / 0.2**2, rel=1e-5)
    assert slopes.bottleneck == 1
    assert np.isnan(slopes.buffers).all()
    two = jackson_gain(BYPASS.replace(servers=[1, 2, 1]), 60) - jackson_gain(BYPASS, 60)
    assert slopes.servers[1] == pytest.approx(two, rel=1e-6)
    free = tq.Model(arrival_rate=1, service_rates=[2, 1.2, 3], buffers=[UNLIMITED] * 3)
    assert tq.sensitivity(free).bottleneck == 1


def test_only_the_next_station_may_block_a_job():
    with pytest.raises(tq.ModelError, match=r"Make buffers\[2\] 'unlimited'"):
        BYPASS.replace(buffers=[UNLIMITED, UNLIMITED, 4])
    model = BYPASS.replace(buffers=[3, 2, UNLIMITED], blocking="after_service")
    run = tq.evaluate(model, 30)
    assert run.utilization[1] == pytest.approx(run.throughput / 2, rel=1e-7)
    low, high = tq.simulate(model, 30, seed=2, confidence=0.9999).intervals["gain"]
    assert low < run.gain < high


def test_what_needs_finite_room_says_so():
    line = BYPASS.replace(routing=None, holding_costs=None, arrival_rate=1)
    for function in (tq.decay_rate, tq.coupled_paths):
        with pytest.raises(tq.ModelError, match="unlimited room"):
            function(line, 60)
    with pytest.raises(tq.ModelError, match="Did you mean 'unlimited'"):
        line.replace(buffers=["unlimted", 1, 1])


@pytest.mark.parametrize("job_cost", [0, 0.1])
def test_a_line_without_prices_that_overloads_further_on_is_refused(job_cost):
    line = {"service_rates": [20, 7], "buffers": [0, "unlimited"], "holding_costs": [0.03, 0.03]}
    with pytest.raises(tq.ModelError, match="station 2 cannot carry its load"):
        tq.solve(tq.Model(arrival_rate=13, job_cost=job_cost, **line))
