import pickle

import numpy as np
import pytest

import plain
import tandemq as tq
from tandemq._pricing.simulation.line import Arrivals, Station
from tandemq._simulator import Line

SATURATED = {"arrival_rate": "saturated", "prices": None, "reservation_price": None}


def random_line(seed):
    return tq.Model(**plain.random_keys(seed, real=False))


def test_the_line_has_always_admitted_at_least_as_many():
    ahead = 0
    for seed in range(300):
        paths = tq.coupled_paths(random_line(seed), seed=seed)
        line, queue = paths.line_admissions, paths.queue_admissions
        assert line.size >= queue.size
        assert (line[: queue.size] <= queue).all()
        assert (np.diff(line) > 0).all()  # no arrival is admitted twice
        ahead += line.size > queue.size
    assert ahead > 150


@pytest.mark.parametrize("seed", range(20))
def test_the_recursion_and_the_events_give_one_path(seed):
    model = random_line(seed)
    paths = tq.coupled_paths(model, seed=seed)
    gaps = np.diff(paths.arrivals, prepend=0)
    layout = zip(model.capacities, paths.services.T, strict=True)
    stations = [Station(1, capacity, services.copy) for capacity, services in layout]
    arrivals, one = Arrivals(gaps.copy, np.zeros(1).copy), np.ones(1)
    events = Line(stations, arrivals, "communication", [(one, one, None)], None, None)
    end, admitted, _, _, _, *areas = events.run(gaps.size)
    times = np.minimum(np.column_stack([paths.line_admissions, paths.line_departures]), end)
    assert admitted == len(times)
    assert areas[: model.stations] == pytest.approx(np.diff(times).sum(axis=0), rel=1e-9)


def test_the_single_queue_blocks_as_the_theorem_says():
    model = random_line(0).replace(arrival_rate=4, service_rates=[8, 6], buffers=[2, 0])
    paths = pickle.loads(pickle.dumps(tq.coupled_paths(model, 300, arrivals=400_000, seed=0)))
    blocked = 1 - paths.queue_admissions.size / paths.arrivals.size
    assert blocked == pytest.approx(tq.theorem(model, 300).hypo_blocking_probability, abs=0.004)
    assert str(paths.queue_admissions.size) in repr(paths)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({"servers": [2, 1]}, {}, "several servers"),
        ({"blocking": "after_service"}, {}, "blocking after service"),
        ({"blocking": "drop"}, {}, "the drop rule"),
        ({"failure_rates": [1, 0], "repair_rates": [1, 1]}, {}, "cover breakdowns$"),
        ({"routing": [[0, 0.5], [0, 0]]}, {}, "routing"),
        ({"service_times": {"mean": 1, "cv": 2}}, {}, "service_times"),
        ({"interarrival_times": {"mean": 1, "cv": 2}}, {}, "interarrival_times"),
        ({"arrival_regimes": {"rates": [1, 2], "switching": [[0, 1], [1, 0]]}}, {}, "regimes"),
        (SATURATED, {}, "a saturated line"),
        ({}, {"price": 1e9}, "nobody accepts"),
        ({}, {"arrivals": 0}, "arrivals must be at least 1"),
        ({}, {"arrivals": 10**15}, "of memory"),
    ],
)
def test_refusals(change, options, words):
    model = random_line(0).replace(service_rates=[8, 6], buffers=[0, 2]).replace(**change)
    with pytest.raises(tq.ModelError, match=words):
        tq.coupled_paths(model, **options)
