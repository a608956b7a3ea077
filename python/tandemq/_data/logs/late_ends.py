"""Visits that were left open by mistake, which the overlaps at their station give away."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..._model.laws.base import Floats
from ..._model.states import Mask

_USUAL, _FAR_MORE = 0.95, 2  # a suspect outlasts this multiple of that quantile of starts
_LEAST_FULL, _OFTEN_FULL = 20, 0.2  # a number and a share of the starts, that take the last server
_REMAINING = 0.05  # of the starts beyond the last server, that other slips may explain


def left_open(start: Floats, end: Floats) -> Mask:
    """Of one station's finished visits, the long ones that alone need one more server.

    A length is counted in the other visits that begin meanwhile, so that nights do not add to it.
    """
    starts = np.sort(start)
    first, last = starts.searchsorted(start, "right"), starts.searchsorted(end, "left")
    outlasted = np.maximum(last - first, 0)
    is_suspect: Mask = outlasted > max(
        _FAR_MORE * np.quantile(outlasted, _USUAL, method="lower"), 1
    )
    if not is_suspect.any():
        return is_suspect

    def in_service(ends: Floats) -> NDArray[np.intp]:
        return starts.searchsorted(starts, "right") - np.sort(ends).searchsorted(starts, "right")

    seen, without = in_service(end), in_service(np.where(is_suspect, start, end))
    counts = np.bincount(without)
    (often,) = np.nonzero(counts >= max(_LEAST_FULL, _OFTEN_FULL * start.size))
    if not often.size:
        return np.zeros_like(is_suspect)
    over = np.append(0, np.cumsum(seen > often[-1]))
    is_explained = counts[often[-1] + 1 :].sum() <= _REMAINING * over[-1]
    return np.asarray(is_suspect & is_explained & (over[last] - over[first] > 1))
