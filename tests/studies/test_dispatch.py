"""The order, the groups and the memory, watched on a pool that only pretends to work."""

import math
import random

import pytest

from tandemq._studies.dispatch import Dispatcher, Reply
from tandemq._studies.plan import Case


def make_cases(sizes, most=1):
    return [
        Case(i, f"key{i}", "{}", n, 0.0, 50.0 * n, 50.0 * n * most) for i, n in enumerate(sizes)
    ]


def succeed(batch):
    return Reply(batch, [{"result": {}, "seconds": 1e-3} for _ in batch.cases])


class Pool:
    def __init__(self, slots, answer=succeed, seed=0):
        self.slots, self.answer, self.random = slots, answer, random.Random(seed)
        self.held, self.batches, self.loads = [], [], []

    def submit(self, batch):
        self.held.append(batch)
        self.batches.append(batch)
        self.loads.append((len(self.held), sum(b.memory for b in self.held)))

    def collect(self, timeout):
        return [self.answer(self.held.pop(self.random.randrange(len(self.held))))]


def run(cases, pool, memory=math.inf, done=()):
    pool.memory = memory
    ended = [pair for step in Dispatcher(cases, pool, done.__contains__) for pair in step]
    assert sorted(c.key for c, _ in ended) == sorted(c.key for c in cases if c.key not in done)
    return {case.row: outcome for case, outcome in ended}


def test_large_cases_go_first_and_alone_and_tiny_ones_in_groups():
    pool = Pool(2)
    run(make_cases([20] * 1000 + [10**5, 10**6, 10**5] + [30] * 1000), pool)
    sizes = [case.states for batch in pool.batches for case in batch.cases]
    assert sizes == sorted(sizes, reverse=True)
    lengths = [len(batch.cases) for batch in pool.batches]
    assert lengths[:3] == [1, 1, 1]
    assert 90 <= max(lengths) <= 100  # a tenth of a second
    assert len(lengths) < 50
    assert lengths[-1] == 1


@pytest.mark.parametrize("seed", range(30))
def test_neither_slots_nor_memory_are_oversubscribed(seed):
    draw = random.Random(seed)
    cases = make_cases([int(10 ** draw.uniform(1, 7)) for _ in range(200)], most=100)
    memory = 10 ** draw.uniform(7, 9.5)

    def unreliable(batch):
        if draw.random() < 0.1:
            return Reply(batch, [], "it died")
        return Reply(batch, succeed(batch).outcomes[: draw.randint(1, len(batch.cases))])

    pool = Pool(draw.randint(1, 16), unreliable, seed)
    run(cases, pool, memory)
    assert max(held for held, _ in pool.loads) <= pool.slots
    assert max(load for _, load in pool.loads) <= memory * (1 + 1e-12)
    for batch in pool.batches:
        assert all(batch.memory >= min(cases[c.row].memory, memory) for c in batch.cases)


def test_small_cases_use_the_cores_that_large_ones_leave_idle():
    pool = Pool(3)
    run(make_cases([10**6, 10**6, 20_000, 20_000]), pool, memory=60e6)
    assert [batch.cases[0].row for batch in pool.batches] == [0, 2, 3, 1]
    assert pool.loads[2][0] == 3


def test_only_the_case_that_kills_its_group_fails():
    def answer(batch):
        deadly = any(case.row == 50 for case in batch.cases)
        return Reply(batch, [], "it died") if deadly else succeed(batch)

    pool = Pool(1, answer)
    outcomes = run(make_cases([20] * 200), pool)
    assert {row: o["error"] for row, o in outcomes.items() if "error" in o} == {50: "it died"}
    tries = [len(b.cases) for b in pool.batches if any(case.row == 50 for case in b.cases)]
    assert tries[0] > 1
    assert tries[1:] == [1, 1]


def test_a_case_that_fails_on_a_share_of_the_memory_is_tried_with_more():
    def answer(batch):
        enough = batch.memory >= 8e6
        return succeed(batch) if enough else Reply(batch, [{"error": "stalled", "seconds": 1.0}])

    outcomes = run(make_cases([20_000] * 4, most=8), Pool(4, answer), memory=1e7)
    assert all("result" in outcome for outcome in outcomes.values())


def test_cases_done_elsewhere_are_skipped():
    assert sorted(run(make_cases([20] * 4), Pool(1), done={"key0", "key2"})) == [1, 3]
