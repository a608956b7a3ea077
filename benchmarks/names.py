"""The labels under which the solvers' results are kept and shown."""

METHODS = ["multigrid", "gauss-seidel", "direct"]
PEERS = ["PETSc", "SciPy with pyamg", "splu", "stormpy", "mdpsolver"]
