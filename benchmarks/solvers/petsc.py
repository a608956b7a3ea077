"""PETSc's BiCGSTAB or GMRES, preconditioned on the right by SOR, ILU(0) or hypre's BoomerAMG."""

import signal
import time

import numpy as np
from petsc4py import PETSc

from benchmarks.instances import Controlled
from benchmarks.solvers.chain import Chain
from benchmarks.solvers.controlled import ControlledChain
from benchmarks.solvers.exported_chain import ExportedChain
from benchmarks.solvers.policy_iteration import REDUCTION, iterate

HYPRE = {"coarsen_type": "HMIS", "P_max": 2, "no_CF": True}


def version():
    return ".".join(map(str, PETSc.Sys.getVersion()))


def share(csr):
    """A PETSc matrix on the same arrays. `assemble` tells it that their values have changed."""
    arrays = (csr.indptr, csr.indices, csr.data)
    return PETSc.Mat().createAIJWithArrays(csr.shape, arrays, comm=PETSc.COMM_SELF)


def solve(
    instance,
    preconditioner="ilu",
    krylov_method="bcgs",
    generator=None,
    reduction=REDUCTION,
    most_steps=None,
    shift=None,
    options=None,
):
    """`generator` is the file that `export` wrote, if the instance is not a plain line.

    Reading that file and assembling its matrix are not timed. Each policy's residual is cut by
    `reduction`, in at most `most_steps`. With a `shift`, the preconditioner is made from -Q plus
    that on the diagonal. `options` are further ones of the preconditioner.
    """
    clock, cap = time.perf_counter, signal.getitimer(signal.ITIMER_PROF)
    if isinstance(instance, Controlled):
        chain, clock = ControlledChain(generator), time.process_time
    else:
        chain = ExportedChain(instance, generator) if generator else Chain(instance)
    krylov = PETSc.KSP().create(PETSc.COMM_SELF)
    krylov.setType(krylov_method)
    krylov.setPCSide(PETSc.PC.Side.RIGHT)
    krylov.setTolerances(rtol=reduction, divtol=1e30, max_it=most_steps)
    krylov.getPC().setType(preconditioner)
    start, in_petsc = None, 0.0
    shift = shift or (0.001 if preconditioner == "hypre" else None)
    shifted = chain.matrix(shift=shift) if shift else None
    if preconditioner == "hypre":
        # Where a step stalls, going on to the next policy is faster than insisting.
        krylov.setTolerances(max_it=most_steps or 30)
        for option, value in HYPRE.items():
            PETSc.Options()[f"pc_hypre_boomeramg_{option}"] = value
    for option, value in (options or {}).items():
        PETSc.Options()[option] = value
    krylov.getPC().setFromOptions()

    def make_corrector(csr):
        nonlocal start
        start = clock()
        signal.setitimer(signal.ITIMER_PROF, *cap)  # A cap on the processor's time starts here too.
        operator = share(csr)
        approximation = share(shifted.csr) if shifted else operator
        krylov.setOperators(operator, approximation)
        correction = np.zeros(chain.states)
        unknown = PETSc.Vec().createWithArray(correction, comm=PETSc.COMM_SELF)

        def correct(entry_rates, residual):
            nonlocal in_petsc
            operator.assemble()
            if shifted:
                shifted.update(entry_rates)
                approximation.assemble()
            began = clock()
            krylov.solve(PETSc.Vec().createWithArray(residual, comm=PETSc.COMM_SELF), unknown)
            in_petsc += clock() - began
            return correction

        return correct

    answer = iterate(chain, make_corrector) | {"solving_seconds": in_petsc}
    return {**answer, "seconds": clock() - start} if generator else answer
