"""Writes a model's generator to a file, for a peer that knows only plain lines."""

import numpy as np

import tandemq as tq
from benchmarks.instances import HIGH, PRICE
from benchmarks.solvers.ours import model_keys
from tandemq._pricing.exact.compiling import compile_model


def export(instance, path):
    """Save the rates that no price changes, and where an arrival leads. `ExportedChain` reads them.

    The states keep the order of a user's arrays, which suits PETSc better than the core's. The
    corners of the box that stand for no state are left out.
    """
    model = tq.Model(**model_keys(instance))
    kept = np.flatnonzero(compile_model(model, for_users=True).is_state())
    # Nobody enters at the highest reservation price.
    closed, opened = (tq.generator(model, price)[kept][:, kept] for price in (HIGH, PRICE))
    closed.eliminate_zeros()
    closed.sort_indices()
    selling, entered = ((opened - closed) > 0).nonzero()
    arrays = {"rates": closed.data, "columns": closed.indices, "rows": closed.indptr}
    np.savez(path, selling=selling, entered=entered, **arrays)
