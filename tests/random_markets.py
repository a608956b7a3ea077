"""Seeded random networks with classes, costs, schedules and promises, and policies for them."""

import numpy as np

import tandemq as tq
from random_networks import random_network
from tandemq._model.classes import customer_classes, slot_count
from tandemq._model.features import is_priced, phase_counts
from tandemq._model.prices.plans import as_given

LAWS = [
    {"distribution": "uniform", "low": 300, "high": 1200},
    {"distribution": "normal", "mean": 700, "std": 150},
    {"distribution": "exponential", "mean": 600},
    {"distribution": "discrete", "values": [450, 700, 1100], "weights": [4, 3, 2]},
]
PROMISES = [{"mean_time": 1}, {"loss_probability": 0.1}, {"time": 0.7, "share": 0.8}]


def random_market(seed, most_states):
    """A network with at least one of the keys. Its promise may be one that cannot be kept."""
    model = tq.Model(**random_network(seed, most_states))
    rng = np.random.default_rng([seed, 1])
    is_saturated = model.arrival_rate == "saturated"
    changes = {}
    if not is_saturated and rng.random() < 0.6:
        shares = rng.dirichlet(np.full(rng.integers(1, 4), 3.0))
        is_poisson = model.interarrival_times is None and model.arrival_regimes is None
        key, scale = ("arrival_rate", model.arrival_rate) if is_poisson else ("share", 1)
        changes["classes"] = [
            {"name": f"class {k}", key: scale * share, **_customers(rng, may_be_bound=True)}
            for k, share in enumerate(shares)
        ]
    elif is_priced(model):
        changes |= _customers(rng, may_be_bound=False)
    else:
        changes["job_cost"] = rng.uniform(0, 0.5)
    if rng.random() < 0.6:
        changes["schedule"] = _schedule(rng, model, is_saturated)
    if rng.random() < 0.3:
        changes["promise"] = PROMISES[2 * rng.integers(2) if is_saturated else rng.integers(3)]
    return model.replace(**changes)


def _customers(rng, may_be_bound):
    job_cost = rng.choice([0, 50, 200])
    if may_be_bound and rng.random() < 0.2:
        return {"prices": [500], "job_cost": job_cost}
    return {
        "prices": list(range(350, 1001, rng.choice([100, 150, 300]))),
        "reservation_price": LAWS[rng.integers(len(LAWS))],
        "job_cost": job_cost,
        "delay_cost": rng.choice([0, 30, 200]),
    }


def _schedule(rng, model, is_saturated):
    slots = rng.integers(2, 5)
    schedule = {"lengths": rng.choice([0.1, 1, 5]) * rng.uniform(0.3, 1.5, slots)}
    if not is_saturated:
        schedule["demand"] = rng.permutation([1.8, *rng.choice([0, 0.4, 1, 2.5], slots - 1)])
    if is_saturated or rng.random() < 0.7:
        own = np.array(model.servers)
        servers = np.where(rng.random((slots, own.size)) < 0.6, own, rng.integers(0, own, None))
        # The solver tells the progress of services apart only by their phases, so with phases it
        # may send home another server than the simulator does.
        servers[(servers < own) & (np.array(phase_counts(model)[:-1]) > 1)] = 0
        servers[rng.integers(slots)] = own
        schedule["servers"] = servers
    return schedule


def random_policy(model, seed):
    """For each class, one price, a price by the clock, or prices by the slot and the state."""
    rng = np.random.default_rng([seed, 2])
    if not is_priced(model):
        return None
    plan, slots = [], slot_count(model)
    for each in customer_classes(model):
        prices, kind = np.array(each.model.prices), rng.integers(3)
        prices = prices[prices <= max(800, prices.min())]
        if kind == 0:
            plan.append((float(rng.choice(prices)),) * slots)
        elif kind == 1:
            plan.append(tuple(rng.choice(prices, slots).tolist()))
        else:
            plan.append(tuple(rng.choice(prices, (slots, *model.shape))))
    return as_given(model, tuple(plan))


def disagreements(exact, run, half_widths=2.75):
    """The measures of a run that lie further from the exact ones than chance explains."""
    found = set()
    for name in run.intervals.keys() - set(run.unreliable):
        if name == "promise_value" and run.model.promise.kind == "time":
            continue
        # The solver takes a job into a saturated line when the last is finished, even if blocked.
        is_held = run.model.arrival_rate == "saturated" and run.model.blocking == "after_service"
        if name == "slot_throughput" and is_held:
            continue
        parts = getattr(exact, name), getattr(run, name), *run.intervals[name]
        true, value, low, high = (
            np.array(list(each.values()) if isinstance(each, dict) else each) for each in parts
        )
        allowed = half_widths * np.maximum(high - value, value - low) + 1e-4 * (1 + np.abs(true))
        if np.any(np.abs(true - value) > allowed):
            found.add(name)
    return found
