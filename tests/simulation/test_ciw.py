"""Ciw, a simulator written by others, agrees with a multi-server line that blocks after service.

Ciw's stations keep a finished job on its server while the next station is full, and its queue
capacities leave out the servers' places, as `buffers` does.
"""

import math

import ciw
import numpy as np
import pytest
from scipy import stats

import tandemq as tq

MODEL = tq.Model(
    arrival_rate=9,
    service_rates=[2.5, 1.5, 2],
    servers=[2, 3, 2],
    buffers=[2, 1, 0],
    holding_costs=[0.5, 0.25, 1],
    blocking="after_service",
    prices=[10, 12, 13, 14, 15, 16],
    reservation_price={"distribution": "uniform", "low": 6, "high": 20},
)
BATCHES, BATCH_TIME = 30, 50.0


def run_ciw(price_for):
    """Each measure's value in each batch of time. `price_for` takes the jobs and those blocked."""
    sales = []

    def refusal_chance(_, **context):
        simulation = context["Q"]
        stations = [node.all_individuals for node in simulation.transitive_nodes]
        blocked = [sum(job.is_blocked for job in jobs) for jobs in stations]
        price = price_for([len(jobs) for jobs in stations], blocked)
        if reservation_prices.uniform(6, 20) < price:
            return 1.0
        sales.append((simulation.current_time, price))
        return 0.0

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(MODEL.arrival_rate), None, None],
        service_distributions=[ciw.dists.Exponential(rate) for rate in MODEL.service_rates],
        number_of_servers=list(MODEL.servers),
        queue_capacities=list(MODEL.buffers),
        routing=np.eye(3, k=1).tolist(),
        baulking_functions=[refusal_chance, None, None],
    )
    reservation_prices = np.random.default_rng(1)
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    # A batch at the start is the warm-up, and one at the end lets the last jobs leave.
    edges = BATCH_TIME * np.arange(1, BATCHES + 2)
    simulation.simulate_until_max_time(edges[-1] + BATCH_TIME)
    records = simulation.get_all_records()

    def per_time(times, weights=None):
        return np.histogram(times, edges, weights=weights)[0] / BATCH_TIME

    def mean_number(station, duration):
        stays = [r for r in records if r.node == station and r.record_type == "service"]
        return per_time([r.arrival_date for r in stays], [duration(r) for r in stays])

    times, prices = np.transpose(sales)
    turned_away = [r.arrival_date for r in records if r.record_type == "rejection"]
    jobs = np.array([mean_number(j, lambda r: r.exit_date - r.arrival_date) for j in (1, 2, 3)])
    return {
        "gain": per_time(times, prices) - MODEL.holding_costs @ jobs,
        "throughput": per_time(times),
        "blocking_probability": per_time(turned_away) / MODEL.arrival_rate,
        "mean_jobs": jobs,
        "mean_blocked": np.array([mean_number(j, lambda r: r.time_blocked) for j in (1, 2, 3)]),
    }


def disagreements(batches, exact):
    """The measures whose exact value is outside the simulation's 99.9% interval."""
    factor = stats.t.ppf(0.9995, BATCHES - 1) / math.sqrt(BATCHES)
    return {
        name
        for name, values in batches.items()
        if np.any(abs(values.mean(-1) - getattr(exact, name)) > factor * values.std(-1, ddof=1))
    }


@pytest.fixture(scope="module")
def one_price():
    return run_ciw(lambda jobs, blocked: 10)


def test_one_price(one_price):
    assert disagreements(one_price, tq.evaluate(MODEL, 10)) == set()


@pytest.mark.parametrize(
    "change", [{"blocking": "communication"}, {"buffers": [2, 1, 1]}, {"buffers": [2, 0, 0]}]
)
def test_the_run_is_long_enough_to_tell_other_lines_apart(one_price, change):
    other = tq.evaluate(MODEL.replace(**change), 10)
    assert "mean_jobs" in disagreements(one_price, other)


def test_the_optimal_policy_looked_up_in_the_operators_terms():
    best = tq.solve(MODEL)
    assert len(set(best.policy[~np.isnan(best.policy)])) >= 3
    batches = run_ciw(lambda jobs, blocked: best.price(jobs, blocked=blocked))
    assert disagreements(batches, tq.evaluate(MODEL, best.policy)) == set()
