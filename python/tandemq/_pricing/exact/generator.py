"""A policy's generator matrix, for SciPy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ... import _core
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.model import Model, require_model
from ..._model.prices.policy import as_policy, extra_bytes
from ..._model.room import truncated_like
from ..._model.states import out_of_memory
from .compiling import Layout, compile_model
from .engine import check_memory

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@silences_inner_calls
def generator(model: Model, policy: ArrayLike | None = None) -> csr_array[np.float64]:
    """Return the generator matrix of the line's Markov chain, under one price or a policy.

    It is a `scipy.sparse.csr_array` whose entry (i, j) is the rate from state i to state j, and
    whose rows sum to 0. The states are those of a solution's `bias`, in the order of
    `bias.ravel()`: they include the phases, if there are any, whether or not the policy does. SciPy
    takes the arrays without a copy, and the indices are 64-bit when 32 bits are too few.
    """
    from scipy.sparse import csr_array

    model = truncated_like(require_model(model), policy)
    chain = compile_model(model, for_users=True)
    quoted = as_policy(model, policy, over_phases=True)
    check_memory(model, chain, "generator", "auto", extra_bytes=extra_bytes(model, quoted))
    warn_uncovered(model, quoted)
    try:
        arrays = _core.generator(chain, Layout(model, chain).prices_and_rates(quoted)[1])
    except (MemoryError, OverflowError):
        raise out_of_memory(model) from None
    return csr_array(arrays, shape=(chain.states, chain.states), copy=False)
