"""Controlled chains: in turns with a cube, drawn at random, and beside the peers."""

import pytest

from benchmarks import chains, checks
from benchmarks import instances as lines
from benchmarks.cases import Case
from benchmarks.names import SOR

# The fastest of PETSc's settings. This folder's README has the times that chose them.
AGGREGATION = {
    "pc_gamg_agg_nsmooths": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
}
GAMG = {"preconditioner": "gamg", "krylov_method": "gmres", "most_steps": 30, "shift": 0.001}
V_CYCLE = GAMG | {"options": AGGREGATION}
CASCADE = GAMG | {"krylov_method": "gcr", "options": AGGREGATION | {"pc_mg_type": "kaskade"}}
ILU_1 = {"preconditioner": "ilu", "shift": 0.001, "options": {"pc_factor_levels": 1}}
OVER_RELAXED = SOR | {"options": {"pc_sor_omega": 1.2}}
PETSC = {"criss-cross": [ILU_1, SOR, V_CYCLE]}
USUAL = [CASCADE, V_CYCLE, OVER_RELAXED, ILU_1]


def ours(part, instance, turn=0, repeat_for=1):
    return Case(part, "tandemq", instance, repeat_for=repeat_for, turn=turn, cpu=True)


def cases(full):
    cube = lines.CUBE_100 if full else lines.CUBE_50
    named = lines.CHAINS if full else lines.SMALL_CHAINS
    for turn, instance in enumerate(named * (7 if full else 1), 1):
        yield ours("chains", cube, turn, 0.5)
        yield ours("chains", instance, turn)
    for seed in range(60 if full else 5):
        if seed % 5 == 0:
            yield ours("chain-family", cube, seed + 1, 0.5)
        drawn = lines.Controlled(f"draw-{seed}", "draw", [seed], chains.draw(seed).shape)
        yield ours("chain-family", drawn, repeat_for=0.3)
    for instance in named:
        yield ours(instance.name, instance, repeat_for=5 if full else 1)
        options = {"cap": 0, "repeat_for": 0, "exported": True, "cpu": True}
        for turn, settings in enumerate(PETSC.get(instance.name, USUAL)[: None if full else 1], 1):
            yield Case(instance.name, "PETSc", instance, "petsc", settings, turn=turn, **options)
        yield Case(instance.name, "mdpsolver", instance, "mdp_solver", **options)


@pytest.mark.cases.with_args(cases)
def test_chain(case, part, measure):
    def check(answer):
        checks.optimal(case.instance, answer)
        if case.label == "PETSc":
            checks.bounds_overlap(answer, part.find("tandemq").answer)

    measure(check, may_stop=case.label != "tandemq")
