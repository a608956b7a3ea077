"""tandemq by each method, and each peer, on one thread. Each instance is a part of its own."""

import pytest

from benchmarks import instances as lines
from benchmarks import results
from benchmarks.cases import Case
from benchmarks.names import METHODS, PEERS

# Seconds for a solver that is meant to finish, and for one that is known to be far behind.
AMPLE, BRIEF = 200, 4
ILU, SOR = {"preconditioner": "ilu"}, {"preconditioner": "sor"}
HYPRE = {"preconditioner": "hypre", "krylov_method": "gmres"}
# The fastest settings found, where they are not ILU and Gauss-Seidel. Close rivals are both run.
PETSC = {
    "paper": [SOR, ILU],
    "four-15": [ILU, SOR],
    "six-5": [ILU, SOR],
    "square-300": [HYPRE],
    "long-first": [HYPRE],
    "falling": [HYPRE],
}
SCIPY = {"square-300": "pairwise", "long-first": "pairwise"}
# A target is set against SciPy on cube-100. Elsewhere it gets at least as long as PETSc took.
SCIPY_CAPS = {"cube-100": AMPLE, "long-first": 10}


def contest(instance):
    def case(label, solver, cap, **settings):
        return Case(instance.name, label, instance, solver, settings, cap, repeat_for=1)

    # All are meant to finish on the smallest lines, so that every solver's answer is checked.
    slow = BRIEF if instance.states > 20_000 else 30
    yield Case(instance.name, "tandemq", instance, repeat_for=2)
    for method in METHODS:
        yield case(method, "ours", AMPLE if method == "multigrid" else slow, method=method)
    for settings in PETSC.get(instance.name, [ILU]):
        yield case("PETSc", "petsc", AMPLE, **settings)
    rival = SCIPY_CAPS.get(instance.name, slow if instance in lines.MILLION else 25)
    preconditioner = SCIPY.get(instance.name, "gauss-seidel")
    yield case("SciPy with pyamg", "scipy_pyamg", rival, preconditioner=preconditioner)
    yield case("splu", "splu", slow)
    yield case("stormpy", "storm", slow)
    yield case("mdpsolver", "mdp_solver", slow)


def contests(full):
    for instance in lines.COMPARED if full else [lines.PAPER, lines.CUBE_14, lines.FOUR_15]:
        yield from contest(instance)


@pytest.mark.cases.with_args(contests)
def test_solver(case, part, measure, pytestconfig):
    cap = case.cap
    if case.label in PEERS:
        best = results.fastest(record for record in part.records if record.label in PEERS)
        if not best and case.solver == "scipy_pyamg":
            cap = AMPLE  # it is the next fastest, if PETSc is missing
        elif best and (pytestconfig.option.patient or case.solver == "scipy_pyamg"):
            cap = max(cap, best.seconds)
    measure(cap=cap, may_stop=case.label != "tandemq")
