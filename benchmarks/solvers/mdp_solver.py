"""mdpsolver's modified policy iteration, with standard updates, on the uniformised line."""

import gc
import importlib.metadata

import mdpsolver
import numpy as np

from benchmarks.instances import TOLERANCE
from benchmarks.solvers.chain import Chain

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


def solve(instance):
    columns, probabilities, rewards = Chain(instance).uniformised()
    present = probabilities > 0
    model = mdpsolver.model()
    model.mdp(
        rewards=rewards.tolist(),
        tranMatProbs=nested(probabilities, present),
        tranMatColumns=nested(columns, present),
    )
    # Its tolerance is on the width of the bounds, not on their ratio, so it is told the gain.
    gain = float(instance.known_gain or rewards.max())
    model.solve(
        algorithm="mpi",
        update="standard",
        criterion="average",
        tolerance=TOLERANCE * gain,
        makeFinalCheck=False,
        postProcessing=False,
        parallel=False,
    )
    # It returns no gain, so one more Bellman step gives that.
    values = np.array(model.getValueVector())
    after = (probabilities * values.take(columns, mode="clip")).sum(axis=2) + rewards
    change = after.max(axis=1) - values
    return {"gain": (change.min() + change.max()) / 2}
