"""Each fact that a search may use, against the plain model, wherever it is said to hold."""

from collections import Counter

import numpy as np
import pytest

import plain
import tandemq as tq
from random_networks import random_network
from tandemq._model.prices import shortcuts

# Under this demand, the price a is accepted with the chance 1 - a.
DEMAND = {"prices": [0], "reservation_price": {"distribution": "uniform", "low": 0, "high": 1}}
CHANCES = np.linspace(0.1, 1, 7)
NOISE = 1e-9


def test_every_fact_holds_on_random_networks():
    used = Counter()
    for seed in range(80):
        keys = random_network(seed, 80)
        if keys.get("arrival_rate") == "saturated":
            model = tq.Model(**keys)
            assert plain.Line(model).evaluate().throughput <= shortcuts.capacity(model) + NOISE
            continue
        model = tq.Model(**keys | DEMAND | {"holding_costs": [1] * len(keys["buffers"])})
        line = plain.Line(model)
        runs = [line.evaluate(1 - chance) for chance in CHANCES]
        flows, costs = np.array([(run.throughput, run.cost) for run in runs]).T
        inverse_room = model.arrival_rate * CHANCES / flows
        assert flows.max() <= shortcuts.capacity(model) + NOISE, seed
        assert (costs >= flows * shortcuts.least_job_cost(model) - NOISE).all(), seed
        never_negative = {
            shortcuts.throughput_rises: np.diff(flows),
            shortcuts.room_falls: np.diff(inverse_room),
            shortcuts.blocking_is_convex: np.diff(inverse_room, 2),
            shortcuts.congestion_never_helps: np.diff(costs),
        }
        for fact, values in never_negative.items():
            if fact(model):
                used[fact] += 1
                assert values.min() >= -NOISE, (seed, fact.__name__)
    assert used[shortcuts.blocking_is_convex] >= 10


@pytest.mark.parametrize(
    ("keys", "capacity"),
    [
        ({"failure_rates": [0, 1, 0], "repair_rates": [0, 3, 0]}, 4 * 0.75),
        ({"routing": [[0, 0.5, 0], [0, 0, 1], [0, 0, 0]]}, 8),  # half are scrapped before station 2
        ({"routing": [[0, 1, 0], [0, 0.5, 0.5], [0, 0, 0]]}, 2),  # each is served there twice
        ({"blocking": "repeat", "routing": [[0, 0.5, 0.5], [0, 0, 1], [0, 0, 0]]}, 6),  # a bypass
        ({"blocking": "drop"}, 10),
    ],
)
def test_the_capacity_is_nearly_reached_with_long_buffers(keys, capacity):
    model = tq.Model(arrival_rate=50, service_rates=[10, 4, 6], buffers=[25] * 3, **keys)
    assert shortcuts.capacity(model) == pytest.approx(capacity)
    assert 0.98 * capacity < tq.evaluate(model).throughput < capacity * (1 + 1e-8)
