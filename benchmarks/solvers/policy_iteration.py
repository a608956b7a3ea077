"""Inexact policy iteration, on which three of the peers run.

With A = -Q + BORDER in the last column, A h = r gives a policy's bias h and its gain
BORDER * h[-1]. Each step takes the greedy policy, and corrects h until the residual is a tenth of
what it was. The stopping rule is tandemq's: the Bellman bounds are within the tolerance.
"""

import numpy as np

from benchmarks.instances import TOLERANCE

BORDER = 0.1
REDUCTION = 0.1


def iterate(chain, make_corrector):
    """`make_corrector(A)` gives a function from the entry rates and a residual to a correction."""
    matrix = chain.matrix(border=BORDER)
    correct = make_corrector(matrix.csr)
    bias = np.zeros(chain.states)
    while True:
        entry_rates, revenue = chain.improve(bias)
        matrix.update(entry_rates)
        residual = revenue - matrix.csr @ bias
        lower, upper = BORDER * bias[-1] + np.array([residual.min(), residual.max()])
        if not np.isfinite(upper - lower):
            raise ArithmeticError("the iteration diverged")
        if upper - lower <= TOLERANCE * abs(lower):
            return {"gain": (lower + upper) / 2, "lower": lower, "upper": upper}
        # A maps constants to constants, so the residual's mean is corrected exactly and for free.
        mean = residual.mean()
        bias += mean / BORDER + correct(entry_rates, residual - mean)
