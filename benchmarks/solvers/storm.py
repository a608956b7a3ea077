"""Storm's value iteration for the long-run average reward, on the uniformised line."""

import numpy as np
import stormpy
from stormpy import datastructures, developer, models

from benchmarks.instances import TOLERANCE
from benchmarks.solvers.chain import Chain

developer.set_from_exploded_string(["--lra:precision", str(TOLERANCE), "--lra:nondetmethod", "vi"])


def version():
    return stormpy.__version__


def build(chain):
    columns, probabilities, rewards = chain.uniformised()
    states, prices, _ = probabilities.shape
    # Where station 1 is full, one choice stands for all.
    offered = np.ones((states, prices), dtype=bool)
    offered[chain.open :, 1:] = False
    columns, probabilities = columns[offered], probabilities[offered]
    rows, slots = probabilities.nonzero()
    first_rows = np.cumsum(offered.sum(axis=1)) - offered.sum(axis=1)

    builder = datastructures.SparseMatrixBuilder[float](
        rows=len(columns),
        columns=states,
        entries=len(rows),
        has_custom_row_grouping=True,
        row_groups=states,
    )
    entries = rows, columns[rows, slots], probabilities[rows, slots], first_rows
    builder.add_next_values(*(array.tolist() for array in entries))
    labels = models.StateLabeling(states)
    labels.add_label("init")
    labels.add_label_to_state("init", 0)
    revenue = models.SparseRewardModel[float](
        optional_state_action_reward_vector=rewards[offered].tolist()
    )
    components = models.SparseModelComponents[float](builder.build(), labels, {"revenue": revenue})
    return models.SparseMdp[float](components)


def solve(instance):
    result = stormpy.model_checking(
        build(Chain(instance)),
        stormpy.parse_property("Rmax=? [ LRA ]"),
        only_initial_states=True,
        # A plain Environment ignores the precision set above.
        environment=developer.EnvironmentBuilder.build_environment(),
    )
    return {"gain": float(result[0])}
