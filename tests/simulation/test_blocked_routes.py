"""Blocking after service on any routes, against a chain that lists who waits for whom."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import tandemq as tq
from lines import SMALL
from tandemq._model.prices.ranges import Row
from tandemq._model.prices.rules import rule_of_rows


def ring_through(waits, station, end):
    """The places in `waits` of jobs that lead from `end` to `station`, the oldest tried first."""
    if station == end:
        return []
    for place, (before, bound) in enumerate(waits):
        if bound == station and (rest := ring_through(waits, before, end)) is not None:
            return [place, *rest]
    return None


def after_finishing(model, jobs, waits, j, k):
    jobs, waits = list(jobs), list(waits)
    if k < model.stations and jobs[k] == model.capacities[k]:
        if (ring := ring_through(waits, j, k)) is None:
            return tuple(jobs), (*waits, (j, k))
        return tuple(jobs), tuple(wait for at, wait in enumerate(waits) if at not in ring)
    if k < model.stations:
        jobs[k] += 1
    while oldest := next((wait for wait in waits if wait[1] == j), None):
        waits.remove(oldest)
        j = oldest[0]
    jobs[j] -= 1
    return tuple(jobs), tuple(waits)


def exact_means(model):
    """The mean jobs and blocked jobs. A state lists its blocked jobs, the oldest first."""
    stations = range(model.stations)
    states = [((0,) * model.stations, ())]
    numbers, entries = {states[0]: 0}, []
    for at, (jobs, waits) in enumerate(states):
        moves = []
        if jobs[0] < model.capacities[0]:
            moves.append((((jobs[0] + 1, *jobs[1:]), waits), model.arrival_rate))
        for j in stations:
            working = min(jobs[j], model.servers[j]) - sum(wait[0] == j for wait in waits)
            for k, chance in enumerate([*model.routing[j], 1 - sum(model.routing[j])]):
                if working and chance and k != j:
                    rate = working * chance * model.service_rates[j]
                    moves.append((after_finishing(model, jobs, waits, j, k), rate))
        for state, rate in moves:
            if numbers.setdefault(state, len(states)) == len(states):
                states.append(state)
            entries += [(rate, numbers[state], at), (-rate, at, at)]
    rates, *places = zip(*entries, strict=True)
    balance = sparse.csc_array((rates, places))
    shares = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]]))
    counts = [[*jobs, *(sum(w[0] == j for w in waits) for j in stations)] for jobs, waits in states]
    return np.split(shares @ counts / shares.sum(), 2)


@pytest.mark.parametrize("seed", range(12))
def test_random_routes_with_merges_and_rings(seed):
    rng, stations = np.random.default_rng(seed), 3 + seed % 2
    chances = rng.random((stations, stations + 1)) ** 2 + 0.05
    model = tq.Model(
        arrival_rate=4,
        service_rates=rng.uniform(1, 4, stations),
        servers=rng.integers(1, 3 if stations == 3 else 2, stations),
        buffers=rng.integers(0, 2, stations),
        routing=(chances / chances.sum(axis=1, keepdims=True))[:, :-1],
        blocking="after_service",
    )
    run = tq.simulate(model, customers=300_000, seed=seed, confidence=0.9999)
    for name, exact in zip(("mean_jobs", "mean_blocked"), exact_means(model), strict=True):
        low, high = run.intervals[name]
        assert ((low <= exact) & (exact <= high)).all(), name


LOOP = SMALL.replace(routing=[[0, 1], [0.5, 0]], blocking="after_service", buffers=[0, 0])


def test_constant_times_that_end_together_change_places():
    run = tq.simulate(LOOP, 0, service_times=1, interarrival_times=0.25, customers=80_000, seed=1)
    assert run.throughput == pytest.approx(0.5, rel=0.02)
    assert run.mean_blocked.max() < 1e-3


def test_exact_methods_name_the_simulation():
    for call in (tq.solve, tq.compare, lambda m: tq.evaluate(m, 400), tq.sensitivity):
        with pytest.raises(
            tq.ModelError, match=r'2 may be blocked.*station 1.*method="simulation"'
        ):
            call(LOOP)
    with pytest.raises(tq.ModelError, match="wait only for the next station"):
        tq.simulate(LOOP, np.full(LOOP.shape, 400.0))


def test_a_list_may_read_the_last_stations_blocked_jobs(tmp_path):
    model = LOOP.replace(buffers=[1, 0])
    rows = [Row({"blocked_1": (0, 0)}, 400.0), Row({"blocked_1": (1, math.inf)}, 500.0)]
    rule = rule_of_rows(model, [Row({"blocked_2": (1, 1)}, None), *rows])
    rule.save(tmp_path / "list.csv")
    assert tq.load_policy(tmp_path / "list.csv", model) == rule
    assert rule.price([1, 1], blocked=[1, 0]) == 500
    with pytest.raises(tq.ModelError, match="station 2 holds at most 1"):
        rule.price([0, 2])
