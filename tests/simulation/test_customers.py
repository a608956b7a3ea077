"""The simulator with classes, job and delay costs, schedules and promises."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import ciw_markets
import tandemq as tq
from random_markets import disagreements, random_market, random_policy
from tandemq._model.prices.ranges import Row
from tandemq._model.prices.rules import rule_of_rows
from tandemq._pricing.exact.quotes import quoted_times
from tandemq._pricing.simulation import market
from tandemq._pricing.simulation.run import share_within

UNIFORM = {"distribution": "uniform", "low": 0, "high": 1000}
CLASSES = [
    {"name": "contract", "arrival_rate": 2, "prices": [500], "job_cost": 50},
    {"name": "spot", "arrival_rate": 10, "prices": [400, 700], "reservation_price": UNIFORM},
]


def run(model, policy=None, **options):
    return tq.simulate(
        model, policy, **{"customers": 400_000, "seed": 1} | options, confidence=0.9999
    )


def assert_holds(found, **exact):
    for name, value in exact.items():
        low, high = found.intervals[name]
        if isinstance(value, dict):
            low, high, value = ([each[key] for key in value] for each in (low, high, value))
        holds = (np.array(low) - 1e-9 <= value) & (value <= np.array(high) + 1e-9)
        assert np.all(holds | (np.isnan(value) & np.isnan(low))), name


def test_classes_share_the_losses_of_erlangs_formula():
    model = tq.Model(classes=CLASSES, service_rates=[2], servers=[3], buffers=[0])
    room = 1 - stats.poisson.pmf(3, 2.5) / stats.poisson.cdf(3, 2.5)
    assert_holds(
        run(model, {"spot": 700}),
        class_throughput={"contract": 2 * room, "spot": 3 * room},
        class_revenue={"contract": 1000 * room, "spot": 2100 * room},
        cost=100 * room,
        gain=3000 * room,
    )


def test_naors_customers_join_up_to_his_threshold():
    value = {"distribution": "discrete", "values": [50]}
    model = tq.Model(
        arrival_rate=1,
        service_rates=[1],
        buffers=["unlimited"],
        delay_cost=1,
        prices=[44],
        reservation_price=value,
    )
    # The customer who finds five is indifferent, and joins.
    assert_holds(run(model, 44), gain=44 * 6 / 7, mean_jobs=[3])


@pytest.mark.parametrize(
    "law", [UNIFORM, stats.lognorm(1, scale=500), lambda price: 1 / (1 + (price / 500) ** 3)]
)
def test_customers_who_mind_the_wait_make_a_birth_and_death_chain(law):
    keys = {"prices": [300], "reservation_price": law, "delay_cost": 200, "job_cost": 40}
    model = tq.Model(arrival_rate=6, service_rates=[1.5], servers=[2], buffers=[5], **keys)
    jobs = np.arange(7)
    rates = 6 * model.reservation_price(300 + 200 * (1 / 1.5 + np.maximum(jobs - 1, 0) / 3))
    shares = np.cumprod([1, *rates / (1.5 * np.minimum(jobs + 1, 2))])
    shares /= shares.sum()
    assert_holds(run(model, 300), gain=260 * shares[:-1] @ rates, mean_jobs=[shares @ range(8)])


def test_the_compiled_formula_for_the_quoted_time_is_the_solvers(monkeypatch):
    monkeypatch.setattr(market, "_MOST_STATES", 1)
    model = tq.Model(
        arrival_rate=9,
        service_times=[{"mean": 0.2, "cv": 0.5}, {"mean": 0.15, "cv": 2}, {"mean": 0.3, "cv": 1}],
        servers=[2, 1, 2],
        buffers=[4, 3, 3],
        routing=[[0, 0.8, 0], [0, 0.1, 0.7], [0, 0, 0]],
        prices=[200],
        reservation_price=UNIFORM,
        delay_cost=250,
        schedule={"lengths": [3, 2], "servers": [[2, 1, 2], [1, 1, 0]]},
    )
    quotes = quoted_times(model, 1)
    time = np.broadcast_to(quotes.formula(np.indices(model.shape)), model.shape)
    # The same customers enter if each is asked for the price and its delay cost in one.
    slots = zip(quotes.offsets, quotes.stretches, strict=True)
    whole = np.array([200 + 250 * (offset + stretch * time) for offset, stretch in slots])
    found, plain = run(model, 200), run(model.replace(delay_cost=0), whole)
    assert found.throughput == plain.throughput
    assert found.mean_jobs.tolist() == plain.mean_jobs.tolist()


def test_a_scheduled_queue_follows_its_matrix_exponentials():
    lengths, demand, servers = [2, 1, 3], [2, 0, 0.5], [3, 0, 1]
    schedule = {"lengths": lengths, "demand": demand, "servers": [[c] for c in servers]}
    model = tq.Model(
        arrival_rate=3,
        service_rates=[2],
        servers=[3],
        buffers=[2],
        abandonment_rates=[0.4],
        schedule=schedule,
    )
    jobs, steps, sums = np.arange(6), [], []
    for length, factor, c in zip(lengths, demand, servers, strict=True):
        leaving = 2 * np.minimum(jobs, c) + 0.4 * np.maximum(jobs - c, 0)
        rates = np.diag([3.0 * factor] * 5, 1) + np.diag(leaving[1:], -1)
        block = np.block([[rates - np.diag(rates.sum(1)), np.eye(6)], [np.zeros((6, 12))]])
        whole = linalg.expm(block * length)
        steps.append(whole[:6, :6])
        sums.append(whole[:6, 6:] / length)
    start, shares = np.linalg.matrix_power(np.linalg.multi_dot(steps), 100)[0], []
    for step, summed in zip(steps, sums, strict=True):
        shares.append(start @ summed)
        start = start @ step
    shares, weights = np.array(shares), np.multiply(lengths, demand)
    working = np.sum(shares * np.minimum.outer(servers, jobs), axis=1)
    assert_holds(
        run(model),
        slot_mean_jobs=shares @ jobs[:, None],
        slot_throughput=3 * np.array(demand) * (1 - shares[:, -1]),
        slot_utilization=(working / [3, math.nan, 1])[:, None],
        utilization=[working @ lengths / np.dot(servers, lengths)],
        loss_probability=weights @ shares[:, -1] / weights.sum(),
        blocking_probability=lengths @ shares[:, -1] / 6,
    )


@pytest.mark.parametrize(("work", "rate"), [(0.7, 1 / 2.1), (1, 1 / 3), (2.5, 1 / 7.5)])
def test_a_job_whose_server_leaves_keeps_its_work(work, rate):
    model = tq.Model(
        arrival_rate="saturated",
        service_times={"distribution": "constant", "value": work},
        buffers=[0],
        schedule={"lengths": [1, 2], "servers": [[1], [0]]},
    )
    assert run(model, customers=100_000).throughput == pytest.approx(rate, rel=1e-4)


def test_a_service_that_ends_with_its_shift_is_not_left_overnight():
    model = tq.Model(
        interarrival_times={"distribution": "constant", "value": 0.1},
        service_times={"distribution": "constant", "value": 0.3},
        buffers=[0],
        schedule={"lengths": [0.1, 0.3, 5], "demand": [1, 0, 0], "servers": [[1], [1], [0]]},
    )
    found = run(model, customers=10_000)
    assert (found.mean_time, found.throughput) == pytest.approx((0.3, 1 / 5.4))


def test_a_schedule_that_changes_nothing_leaves_a_seeds_jobs_as_they_were():
    regimes = {"rates": [2, 9], "switching": [[0, 0.1], [0.3, 0]]}
    model = tq.Model(arrival_regimes=regimes, service_rates=[5, 6], buffers=[3, 2])
    scheduled = run(model.replace(schedule={"lengths": [1, 2]}), warmup=0)
    plain = run(model, customers=scheduled.customers, warmup=0)
    assert scheduled.throughput * scheduled.time == pytest.approx(plain.throughput * plain.time)


def test_the_share_in_time_is_that_of_the_exponential_stay_in_one_queue():
    model = tq.Model(arrival_rate=3, service_rates=[4], buffers=["unlimited"])
    share = share_within(model, None, 2.0)
    assert share.reliable
    assert abs(share.value - (1 - math.exp(-2))) < share.high - share.low < 0.01
    assert_holds(run(model.replace(promise={"mean_time": 5})), promise_value=1)


def test_rules_functions_and_arrays_may_differ_by_class_and_slot():
    schedule = {"lengths": [1, 2], "demand": [2, 0.5]}
    model = tq.Model(classes=CLASSES, service_rates=[5], buffers=[3], schedule=schedule)
    rule = rule_of_rows(model, [Row({"jobs_1": (0, 1)}, 400), Row({}, 700)])
    array = np.array([[400, 400, 700, 700, 700], [700, 400, 400, 400, 400]])
    mixed = [rule, lambda jobs: 400 if jobs[0] else 700]
    runs = [run(model, {"spot": each}, customers=20_000) for each in (array, mixed)]
    assert runs[0].class_revenue == runs[1].class_revenue


def test_overload_counts_the_mean_demand_and_the_servers_on_duty():
    schedule = {"lengths": [1, 1], "demand": [1.5, 0.5], "servers": [[2], [0]]}
    keys = {"service_rates": [6], "servers": [2], "buffers": ["unlimited"], "schedule": schedule}
    model = tq.Model(classes=CLASSES, **keys)
    assert_holds(run(model, {"spot": [700, 400]}), throughput=2 + 0.75 * 3 + 0.25 * 6)
    with pytest.raises(tq.ModelError, match=r"cannot carry its load.*7\.25 jobs enter"):
        run(model, {"spot": [400, 700]})


@pytest.mark.parametrize("length", [1e-6, 1e9])
def test_a_period_out_of_all_proportion_is_refused(length):
    model = tq.Model(arrival_rate=1, service_rates=[2], buffers=[1], schedule={"lengths": [length]})
    with pytest.raises(tq.ModelError, match="same unit of time"):
        tq.simulate(model)


@pytest.mark.parametrize("seed", range(16))
def test_the_solver_agrees_on_random_markets(seed):
    model = random_market(seed, 200)
    policy = random_policy(model, seed)
    found = tq.simulate(model, policy, customers=300_000, seed=seed)
    assert disagreements(tq.evaluate(model, policy, tol=1e-6, threads=1), found) == set()


@pytest.mark.parametrize("seed", range(2))
def test_ciw_agrees_on_random_lines(seed):
    model, policy = ciw_markets.random_line(seed)
    batches = ciw_markets.run_ciw(model, policy, seed)
    assert ciw_markets.disagreements(batches, run(model, policy)) == set()
    unstaffed = model.replace(schedule=model.schedule.source() | {"servers": None})
    assert ciw_markets.disagreements(batches, run(unstaffed, policy))
