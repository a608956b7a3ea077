"""Writes a model's generator to a file, for a peer that knows only plain lines."""

import json

import numpy as np

import tandemq as tq
from benchmarks.instances import HIGH, PRICE, Controlled
from benchmarks.solvers.ours import make_chain, model_keys
from tandemq._pricing.exact.compiling import compile_model
from tandemq.chain import Option


def export(instance, path):
    """Save the rates that no price changes, and where an arrival leads. `ExportedChain` reads them.

    The states keep the order of a user's arrays, which suits PETSc better than the core's. The
    corners of the box that stand for no state are left out.
    """
    if isinstance(instance, Controlled):
        export_chain(make_chain(instance), path)
        return
    model = tq.Model(**model_keys(instance))
    kept = np.flatnonzero(compile_model(model, for_users=True).is_state())
    # Nobody enters at the highest reservation price.
    closed, opened = (tq.generator(model, price)[kept][:, kept] for price in (HIGH, PRICE))
    closed.eliminate_zeros()
    closed.sort_indices()
    selling, entered = ((opened - closed) > 0).nonzero()
    arrays = {"rates": closed.data, "columns": closed.indices, "rows": closed.indptr}
    np.savez(path, selling=selling, entered=entered, **arrays)


def export_chain(chain, path):
    """Save a chain's events and options as they were given. `ControlledChain` reads them."""
    arrays, moves = {}, {}

    def kept(numbers):
        arrays[name := str(len(arrays))] = numbers
        return name

    def listed(event):
        return moves.setdefault(event.move, len(moves)), kept(event.rate), kept(event.reward)

    decisions = [
        [(kept(option.reward), list(map(listed, option.events))) for option in options]
        for options in [[Option(chain.events, chain.reward)], *chain.decisions.values()]
    ]
    np.savez(path, outline=json.dumps([chain.shape, list(moves), decisions]), **arrays)
