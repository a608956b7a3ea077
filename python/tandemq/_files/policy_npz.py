"""A policy as NumPy's archive: the array, and the line whose states it is indexed by."""

from __future__ import annotations

import numpy as np

from .._base.errors import ModelError
from .._formats.archives import Archive
from .._formats.text import PathLike, check_version
from .._formats.writing import atomic_write
from .._laws.base import Floats
from .._model.model import Model
from .._model.states import blocked_limits
from .stored_model import model_arrays

FORMAT_VERSION = 1


def write(path: PathLike, model: Model, policy: Floats) -> None:
    with atomic_write(path) as file:
        np.savez_compressed(
            file,
            format_version=np.int64(FORMAT_VERSION),
            policy=policy,
            capacities=np.array(model.capacities, dtype=np.int64),
            max_blocked=np.array(blocked_limits(model), dtype=np.int64),
            **model_arrays(model),
        )


def read(path: PathLike, model: Model) -> Floats:
    with Archive(path) as archive:
        if "format_version" in archive:
            check_version(archive.array("format_version", ()).item(), FORMAT_VERSION)
        policy = archive.array("policy", model.shape)
        # Lines with different states can share a shape.
        for name, own in (("capacities", model.capacities), ("max_blocked", blocked_limits(model))):
            if name in archive and tuple(saved := archive.array(name, (model.stations,))) != own:
                raise ModelError(
                    f"the policy is for a line with {name} {saved.tolist()}, but the model's "
                    f"buffers, servers and blocking give {list(own)}"
                )
    return np.ascontiguousarray(policy, dtype=np.float64)
