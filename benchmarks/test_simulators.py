"""The simulator against Ciw, which knows only blocking after service."""

import pytest

import tandemq as tq
from benchmarks import instances as lines
from benchmarks.cases import Case
from benchmarks.solvers.ours import model_keys

LINE = lines.line("three-5", [5] * 3, blocking="after_service")


def simulators(full):
    scale = 4 if full else 1
    for label, solver, customers in [
        ("tandemq", "our_simulator", 1_000_000),
        ("Ciw", "ciw_simulator", 10_000),
    ]:
        settings = {"customers": scale * customers}
        yield Case("simulation", label, LINE, solver, settings, warm_up={"customers": 1000})


@pytest.mark.cases.with_args(simulators)
def test_simulator(measure):
    exact = tq.evaluate(tq.Model(**model_keys(LINE)), lines.PRICE).throughput

    def check(answer):
        # Four standard errors of a Poisson count, which varies more than this line's output.
        assert answer["throughput"] == pytest.approx(exact, rel=4 / answer["served"] ** 0.5)

    measure(check)
