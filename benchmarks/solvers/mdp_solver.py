"""mdpsolver's modified policy iteration, with standard updates, on the uniformised line."""

import gc
import importlib.metadata
import time

import mdpsolver
import numpy as np

from benchmarks.instances import TOLERANCE
from benchmarks.solvers.chain import Chain
from benchmarks.solvers.controlled import ControlledChain

# The model goes in as millions of small lists, which the collector would scan again and again.
gc.disable()


def version():
    return importlib.metadata.version("mdpsolver")


def nested(table, present):
    """The entries of a [state, price, transition] table that are present, as lists."""
    flat = table[present].tolist()
    ends = np.cumsum(present.sum(axis=2)).tolist()
    rows = [flat[start:end] for start, end in zip([0, *ends], ends, strict=False)]
    prices = table.shape[1]
    return [rows[start : start + prices] for start in range(0, len(rows), prices)]


def solve(instance, generator=None):
    """`generator` is the file that `export` wrote, if the instance is a controlled chain."""
    made = (
        ControlledChain(generator).uniformised_slabs()
        if generator
        else [Chain(instance).uniformised()]
    )
    blocks, lists = [], {"rewards": [], "tranMatProbs": [], "tranMatColumns": []}
    for columns, probabilities, rewards in made:
        blocks.append((columns, probabilities, rewards))
        present = probabilities > 0
        lists["rewards"] += rewards.tolist()
        lists["tranMatProbs"] += nested(probabilities, present)
        lists["tranMatColumns"] += nested(columns, present)
    model = mdpsolver.model()
    model.mdp(**lists)
    # Its tolerance is on the width of the bounds, not on their ratio, so it is told the gain.
    gain = abs(float(instance.known_gain or rewards.max()))
    start = time.process_time()
    model.solve(
        algorithm="mpi",
        update="standard",
        criterion="average",
        tolerance=TOLERANCE * gain,
        makeFinalCheck=False,
        postProcessing=False,
        parallel=False,
    )
    solving = time.process_time() - start
    # It returns no gain, so one more Bellman step gives that.
    values = np.array(model.getValueVector())
    after = [
        ((probabilities * values.take(columns, mode="clip")).sum(axis=2) + rewards).max(axis=1)
        for columns, probabilities, rewards in blocks
    ]
    change = np.concatenate(after) - values
    return {"gain": (change.min() + change.max()) / 2, "solving_seconds": solving}
