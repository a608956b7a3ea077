"""Random lines with classes, costs, schedules and a promised time, simulated by Ciw.

Ciw's room shrinks as its servers leave, and it does not keep a blocked job's server on duty. So
the first station's room is a rule of the customers here, and later stations have unlimited room.
"""

import math

import ciw
import numpy as np
from scipy import stats

import tandemq as tq
from tandemq._pricing.exact.quotes import quoted_times

BATCHES, PERIODS_A_BATCH = 20, 12


def random_line(seed):
    rng = np.random.default_rng(seed)
    stations, slots = rng.integers(1, 3), rng.integers(2, 4)
    servers = rng.integers(1, 4, stations)
    on_duty = rng.integers(0, servers + 1, (slots, stations))
    on_duty[rng.integers(slots)] = servers
    lengths = rng.uniform(1, 3, slots)
    # Later stations are faster than the first, so that their queues stay short.
    paces = np.array([4, 9])[:stations] * lengths.sum() / (lengths @ on_duty)
    shapes = [{"distribution": "exponential"}, {"distribution": "erlang", "phases": 3}]
    classes = [{"name": "contract", "arrival_rate": 1, "prices": [500], "job_cost": 100}]
    for k in range(rng.integers(1, 3)):
        law = {"distribution": "uniform", "low": 300, "high": rng.uniform(900, 1300)}
        keys = {"reservation_price": law, "delay_cost": rng.choice([0, 100])}
        classes.append({"name": f"spot {k}", "arrival_rate": 3, "prices": [400, 600], **keys})
    model = tq.Model(
        service_times=[shapes[rng.integers(2)] | {"mean": 1 / pace} for pace in paces],
        servers=servers,
        buffers=[rng.integers(6), "unlimited"][:stations],
        holding_costs=rng.uniform(0, 50, stations),
        classes=classes,
        schedule={"lengths": lengths, "demand": rng.uniform(0.3, 2, slots), "servers": on_duty},
        promise={"time": rng.uniform(0.7, 2), "share": 0.9},
    )
    return model, {each.name: rng.choice(each.prices, slots).tolist() for each in model.classes}


def _service(law):
    phases = len(law.coxian.rates)
    return ciw.dists.Erlang(phases / law.mean, phases)


def run_ciw(model, policy, seed):
    """Each measure's value in each batch of whole periods."""
    schedule, rng = model.schedule, np.random.default_rng(seed)
    ends, length = np.cumsum(schedule.lengths).tolist(), PERIODS_A_BATCH * schedule.period
    edges = length * np.arange(1, BATCHES + 2)
    quotes, sales, later = quoted_times(model), [], [None] * (model.stations - 1)

    def refusal_chance(each):
        def chance(_, **context):
            now = context["Q"].current_time
            jobs = [node.number_of_individuals for node in context["Q"].transitive_nodes]
            if jobs[0] == model.capacities[0]:
                return 1.0
            slot = np.searchsorted(ends, now % ends[-1])
            price = policy[each.name][slot]
            time = quotes.table[tuple(np.minimum(jobs, np.array(quotes.table.shape) - 2))]
            time = quotes.offsets[slot] + quotes.stretches[slot] * time
            law = each.reservation_price
            if law and rng.uniform(300, law.source()["high"]) < price + each.delay_cost * time:
                return 1.0
            sales.append((now, price, each.job_cost, model.classes.index(each), slot))
            return 0.0

        return chance

    def arrivals(each):
        rates = [each.arrival_rate * demand for demand in schedule.demand]
        return ciw.dists.PoissonIntervals(rates, ends, edges[-1] + length)

    ciw.seed(seed)
    services = list(map(_service, model.service_times))
    network = ciw.create_network(
        arrival_distributions={each.name: [arrivals(each), *later] for each in model.classes},
        service_distributions={each.name: services for each in model.classes},
        baulking_functions={each.name: [refusal_chance(each), *later] for each in model.classes},
        routing={each.name: np.eye(model.stations, k=1).tolist() for each in model.classes},
        number_of_servers=[
            ciw.Schedule(list(column), ends, preemption="resume")
            for column in zip(*schedule.servers, strict=True)
        ],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(edges[-1] + length)
    records = simulation.get_all_records(only=["service"])

    def per_time(times, weights):
        return np.histogram(times, edges, weights=np.array(weights, float))[0] / length

    stays = [
        np.array([(r.arrival_date, r.exit_date - r.arrival_date) for r in records if r.node == j]).T
        for j in range(1, model.stations + 1)
    ]
    entered = {r.id_number: r.arrival_date for r in records if r.node == 1}
    last = [r for r in records if r.node == model.stations]
    starts = [entered[r.id_number] for r in last]
    in_time = np.array([r.exit_date for r in last]) - starts <= model.promise.limit
    times, prices, job_costs, kinds, slots = np.transpose(sales)
    jobs = np.array([per_time(*each) for each in stays])
    finished, punctual = per_time(starts, np.ones(len(last))), per_time(starts, in_time)
    share = punctual.sum() / finished.sum()
    return {
        "gain": per_time(times, prices - job_costs) - model.holding_costs @ jobs,
        "mean_jobs": jobs,
        "class_revenue": [per_time(times, prices * (kinds == k)) for k in range(len(policy))],
        "slot_throughput": [per_time(times, slots == k) / s for k, s in enumerate(schedule.shares)],
        "promise_value": share + (punctual - share * finished) / finished.mean(),
    }


def disagreements(batches, run, level=0.9999):
    """The measures in which our longer run is outside Ciw's interval."""
    factor = stats.t.ppf((1 + level) / 2, BATCHES - 1) / math.sqrt(BATCHES)
    found = set()
    for name, values in batches.items():
        ours, values = getattr(run, name), np.array(values)
        ours = list(ours.values()) if isinstance(ours, dict) else ours
        # A measure that Ciw never saw vary may still miss a few events.
        allowed = factor * values.std(-1, ddof=1) + 0.01 * (values.std(-1) == 0)
        if np.any(abs(values.mean(-1) - ours) > allowed):
            found.add(name)
    return found
