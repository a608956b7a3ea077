"""Ciw, a simulator written by others, agrees wherever it has the feature.

Ciw's stations keep a finished job on its server while the next station is full, and its queue
capacities leave out the servers' places, as `buffers` does. Only a job that waits can renege. Ciw
has no rule that drops a job, but it takes a router, which here sends such a job out.
"""

import functools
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
# A batch at the start is the warm-up, and one at the end lets the last jobs leave.
EDGES = BATCH_TIME * np.arange(1, BATCHES + 2)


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
    batches = measure(network)
    times, prices = np.transpose(sales)
    return batches | {"gain": per_time(times, prices) - MODEL.holding_costs @ batches["mean_jobs"]}


def measure(network):
    """Run Ciw, and give the measures that its records show, in each batch."""
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(EDGES[-1] + BATCH_TIME)
    records = simulation.get_all_records()
    stays = [r for r in records if r.record_type in ("service", "renege")]
    served = [r for r in stays if r.record_type == "service"]
    dropped = [(r.node, r.exit_date) for r in stays if r.record_type == "renege"]
    for router in getattr(simulation.routers["Customer"], "routers", ()):
        dropped += getattr(router, "dropped", [])
    servers = [node.c for node in simulation.transitive_nodes]
    stations = range(1, len(servers) + 1)

    def mean_number(visits, duration):
        at = [[r for r in visits if r.node == j] for j in stations]
        return np.array([per_time([r.arrival_date for r in v], list(map(duration, v))) for v in at])

    entered = per_time(list({r.id_number: r.arrival_date for r in reversed(stays)}.values()))
    full, refused = (
        per_time([r.arrival_date for r in records if r.record_type == kind])
        for kind in ("rejection", "baulk")
    )
    return {
        "throughput": entered,
        "loss_probability": full / (entered + full + refused).mean(),
        "mean_jobs": mean_number(stays, lambda r: r.exit_date - r.arrival_date),
        "mean_blocked": mean_number(served, lambda r: r.time_blocked),
        "utilization": mean_number(served, lambda r: r.service_time) / np.c_[servers],
        "drop_rates": np.array([per_time([t for k, t in dropped if k == j]) for j in stations]),
    }


def per_time(times, weights=None):
    return np.histogram(times, EDGES, weights=weights)[0] / BATCH_TIME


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


class Dropping(ciw.routing.Probabilistic):
    """Sends a job out if the station that it has drawn is full."""

    def __init__(self, chances):
        super().__init__(list(range(1, len(chances) + 1)), list(map(float, chances)))
        self.dropped = []

    def next_node(self, job):
        node = super().next_node(job)
        if node.number_of_individuals < node.node_capacity:
            return node
        self.dropped.append((node.id_number, self.simulation.current_time))
        return self.simulation.nodes[-1]


def test_a_split_a_merge_and_a_delay_under_blocking_after_service():
    routing = [[0, 0.5, 0.5, 0], [0, 0, 0, 1], [0, 0, 0, 0.9], [0, 0, 0, 0]]
    rates = [6, 3, 1, 4]
    model = tq.Model(
        arrival_rate=3.5,
        service_rates=rates,
        servers=[1, 2, "unlimited", 1],
        buffers=[2, 0, 0, 0],
        routing=routing,
        blocking="after_service",
    )
    batches = measure(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(3.5), None, None, None],
            service_distributions=list(map(ciw.dists.Exponential, rates)),
            number_of_servers=[1, 2, math.inf, 1],
            queue_capacities=[2, 0, math.inf, 0],
            routing=np.array(routing, float).tolist(),
        )
    )
    assert disagreements(batches, tq.simulate(model, seed=1)) == set()


def law(name, **parameters):
    return {"distribution": name, **parameters}


# Each has a model's keys, and its times as Ciw takes them: the gaps, and then the services.
NETWORKS = {
    "phases, scrap and abandonment": (
        {
            "interarrival_times": law("erlang", mean=0.2, phases=3),
            "service_times": [
                law("hyperexponential", rates=[8, 1], weights=[3, 1]),
                law("coxian", rates=[12, 2], onward=[0.25]),
                law("erlang", mean=0.6, phases=2),
            ],
            "servers": [2, 1, 2],
            "buffers": [3, 2, 1],
            "routing": [[0, 0.8, 0], [0, 0, 0.9], [0, 0, 0]],
            "abandonment_rates": [0.5, 0.3, 0.2],
            "blocking": "after_service",
        },
        [
            ciw.dists.Erlang(15, 3),
            ciw.dists.HyperExponential([8, 1], [0.75, 0.25]),
            ciw.dists.Coxian([12, 2], [0.75, 1.0]),
            ciw.dists.Erlang(2 / 0.6, 2),
        ],
    ),
    "a split and a loop that drop jobs": (
        {
            "arrival_rate": 5,
            "service_times": [
                law("exponential", mean=0.15),
                law("erlang", mean=0.5, phases=2),
                law("phase_type", initial=[0.6, 0.4], generator=[[-9, 6], [0, -5]]),
            ],
            "servers": [1, 2, 1],
            "buffers": [2, 0, 1],
            "routing": [[0, 0.625, 0.375], [0, 0, 0.75], [0.25, 0, 0]],
            "blocking": "drop",
        },
        [
            ciw.dists.Exponential(5),
            ciw.dists.Exponential(1 / 0.15),
            ciw.dists.Erlang(4, 2),
            ciw.dists.PhaseType([0.6, 0.4, 0], [[-9, 6, 3], [0, -5, 5], [0, 0, 0]]),
        ],
    ),
    "laws without phases": (
        {
            "interarrival_times": law("uniform", low=0.05, high=0.35),
            "service_times": [
                law("lognormal", s=0.8, scale=math.exp(-2)),
                law("constant", value=0.35),
                law("weibull", c=0.7, scale=0.12),
            ],
            "servers": [1, 2, 1],
            "buffers": [2, 0, 1],
            "blocking": "after_service",
        },
        [
            ciw.dists.Uniform(0.05, 0.35),
            ciw.dists.Lognormal(-2, 0.8),
            ciw.dists.Deterministic(0.35),
            ciw.dists.Weibull(0.12, 0.7),
        ],
    ),
}


@functools.cache
def network_in_ciw(name):
    keys, (gaps, *services) = NETWORKS[name]
    routing = np.array(keys.get("routing", np.eye(3, k=1)), dtype=float).tolist()
    if keys["blocking"] == "drop":
        routing = ciw.routing.NetworkRouting(list(map(Dropping, routing)))
    rates = keys.get("abandonment_rates", [0, 0, 0])
    network = ciw.create_network(
        arrival_distributions=[gaps, None, None],
        service_distributions=services,
        number_of_servers=keys["servers"],
        queue_capacities=keys["buffers"],
        routing=routing,
        reneging_time_distributions=[ciw.dists.Exponential(r) if r else None for r in rates],
    )
    return tq.Model(**keys), measure(network)


@pytest.mark.parametrize("name", NETWORKS)
def test_the_simulation_of_a_network(name):
    model, batches = network_in_ciw(name)
    # This run is a hundred times as long as Ciw's, so its own error hardly counts.
    assert disagreements(batches, tq.simulate(model, seed=1)) == set()
    exponential = model.replace(service_rates=list(model.service_rates))
    assert disagreements(batches, tq.simulate(exponential, customers=200_000, seed=1))


@pytest.mark.parametrize("name", list(NETWORKS)[:2])
def test_the_exact_measures_of_a_network(name):
    model, batches = network_in_ciw(name)
    assert disagreements(batches, tq.evaluate(model)) == set()
