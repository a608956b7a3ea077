"""tandemq by each method, and each peer, on one thread. Each instance is a part of its own."""

import pytest

from benchmarks import instances as lines
from benchmarks import results
from benchmarks.cases import Case
from benchmarks.names import METHODS, PEERS

# Seconds for a solver that is meant to finish, and for one that is known to be far behind.
AMPLE, BRIEF = 300, 4
# The peers' fastest preconditioners, where they are not the first of each.
PETSC = {
    "paper": ["sor", "ilu"],
    "four-15": ["ilu", "sor"],
    "six-5": ["ilu", "sor"],
    "square-300": ["hypre"],
    "long-first": ["hypre"],
    "falling": ["hypre"],
}
SCIPY = {"square-300": "pairwise", "long-first": "pairwise"}


def contest(instance):
    def case(label, solver, cap, **settings):
        return Case(instance.name, label, instance, solver, settings, cap, repeat_for=1)

    # All are meant to finish on the smallest lines, so that every solver's answer is checked.
    slow = BRIEF if instance.states > 20_000 else 30
    yield Case(instance.name, "tandemq", instance, repeat_for=2)
    for method in METHODS:
        yield case(method, "ours", AMPLE if method == "multigrid" else slow, method=method)
    for preconditioner in PETSC.get(instance.name, ["ilu"]):
        yield case("PETSc", "petsc", AMPLE, preconditioner=preconditioner)
    rival = AMPLE if instance == lines.CUBE_100 else slow if instance in lines.MILLION else 20
    preconditioner = SCIPY.get(instance.name, "gauss-seidel")
    yield case("SciPy with pyamg", "scipy_pyamg", rival, preconditioner=preconditioner)
    yield case("splu", "splu", slow)
    yield case("stormpy", "storm", slow)
    yield case("mdpsolver", "mdp_solver", slow)


def contests(full):
    for instance in lines.COMPARED if full else [lines.PAPER, lines.CUBE_20, lines.FOUR_15]:
        yield from contest(instance)


@pytest.mark.cases.with_args(contests)
def test_solver(case, part, measure, pytestconfig):
    cap = case.cap
    if case.label in PEERS:
        best = results.fastest(record for record in part.records if record.label in PEERS)
        if not best:
            cap = AMPLE
        elif pytestconfig.option.patient:
            cap = max(cap, best.seconds)
    measure(cap=cap, may_stop=case.label != "tandemq")
