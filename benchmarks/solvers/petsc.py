"""PETSc's BiCGSTAB or GMRES, preconditioned on the right by SOR, ILU(0) or hypre's BoomerAMG."""

import numpy as np
from petsc4py import PETSc

from benchmarks.solvers.chain import Chain, Matrix
from benchmarks.solvers.policy_iteration import REDUCTION, iterate

HYPRE = {"coarsen_type": "HMIS", "P_max": 2, "no_CF": True}


def version():
    return ".".join(map(str, PETSc.Sys.getVersion()))


def share(csr):
    """A PETSc matrix on the same arrays. `assemble` tells it that their values have changed."""
    arrays = (csr.indptr, csr.indices, csr.data)
    return PETSc.Mat().createAIJWithArrays(csr.shape, arrays, comm=PETSc.COMM_SELF)


def solve(instance, preconditioner="ilu", krylov_method="bcgs"):
    chain = Chain(instance)
    krylov = PETSc.KSP().create(PETSc.COMM_SELF)
    krylov.setType(krylov_method)
    krylov.setPCSide(PETSc.PC.Side.RIGHT)
    krylov.setTolerances(rtol=REDUCTION, divtol=1e30)
    krylov.getPC().setType(preconditioner)
    shifted = None
    if preconditioner == "hypre":
        shifted = Matrix(chain, shift=0.001)
        # Where a step stalls, going on to the next policy is faster than insisting.
        krylov.setTolerances(max_it=30)
        for option, value in HYPRE.items():
            PETSc.Options()[f"pc_hypre_boomeramg_{option}"] = value
        krylov.getPC().setFromOptions()

    def make_corrector(csr):
        operator = share(csr)
        approximation = share(shifted.csr) if shifted else operator
        krylov.setOperators(operator, approximation)
        correction = np.zeros(chain.states)
        unknown = PETSc.Vec().createWithArray(correction, comm=PETSc.COMM_SELF)

        def correct(entry_rates, residual):
            operator.assemble()
            if shifted:
                shifted.update(entry_rates)
                approximation.assemble()
            krylov.solve(PETSc.Vec().createWithArray(residual, comm=PETSc.COMM_SELF), unknown)
            return correction

        return correct

    return iterate(chain, make_corrector)
