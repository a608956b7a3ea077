"""Refusing data from which no falling curve, or no law of a given family, follows."""

from __future__ import annotations

import numpy as np

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._model.laws.base import Floats
from .observations import Observations


def require_variety(data: Observations) -> None:
    """What every curve needs: two prices, and for quotes both answers and a falling trend."""
    total, low, high = int(data.counts.sum()), data.prices[0], data.prices[-1]
    if data.accepted is None:
        if low == high:
            raise ModelError(
                f"there is one reservation price only, {low:g}, so the data does not show how "
                f"customers differ. If they do not, use {{distribution = 'discrete', "
                f"values = [{low:g}]}}."
            )
        return
    if low == high:
        raise ModelError(
            f"there is one price only, {low:g}, in {total:,} quotes, so the data does not show how "
            "acceptance changes with the price. Quote at least two prices."
        )
    if data.accepted.sum() == total:
        raise ModelError(
            f"all {total:,} quotes were accepted, so the data does not show where acceptance "
            f"falls. Include the refused quotes, or quote prices above {high:g}.{_skipped(data)}"
        )
    if not data.accepted.any():
        raise ModelError(
            f"none of the {total:,} quotes was accepted, so the data does not show what customers "
            f"will pay. Include the accepted quotes, or quote prices below {low:g}.{_skipped(data)}"
        )
    taken, refused = _means(data.prices, data.counts, data.accepted)
    if not _differ(data.prices, taken, refused):
        remedy = "Quote a wider range of prices."
        if data.unused_columns:  # a tally read without its counts has one yes and one no a price
            remedy = (
                f"If one of the unused columns {show(list(data.unused_columns))} counts quotes, "
                "name it with --column count=HEADER (the option columns in Python or a model "
                "file). If not, quote a wider range of prices."
            )
        raise ModelError(
            "acceptance does not fall with the price: accepted and refused quotes both average "
            f"{taken:g}. {remedy}"
        )
    if taken > refused:
        raise ModelError(
            f"acceptance rises with the price: accepted quotes average {taken:g} and refused ones "
            f"{refused:g}. Check that yes means accepted, and that higher prices were not quoted "
            "to keener customers or at busier times."
        )


def require_maximum(name: str, axis: Floats, data: Observations) -> None:
    """Refuse quotes unless the likelihood of acceptance G(a - b * axis) has a maximum, b > 0.

    If a price separates the accepted quotes from the refused ones, it grows for ever with b. At
    b = 0 it rises with b only if the refused quotes have the higher mean on the axis.
    """
    assert data.accepted is not None
    taken, refused = data.prices[data.accepted > 0], data.prices[data.accepted < data.counts]
    if taken.size and taken[-1] <= refused[0]:
        raise ModelError(
            f"every quote below {refused[0]:g} was accepted and every one above {taken[-1]:g} was "
            f"refused, so the data does not show the spread of a {name} law. Use the distribution "
            "'isotonic', or quote more prices near these."
        )
    if taken.size:
        low, high = _means(axis, data.counts, data.accepted)
        if low < high and _differ(axis, low, high):
            return
    raise ModelError(
        f"acceptance does not fall with the logarithm of the price, as it does under a {name} law. "
        "Use the distribution 'isotonic'."
    )


def _means(axis: Floats, counts: Floats, accepted: Floats) -> tuple[float, float]:
    taken, refused = (np.average(axis, weights=w) for w in (accepted, counts - accepted))
    return float(taken), float(refused)


def _differ(axis: Floats, first: float, second: float) -> bool:
    """Whether two means along the axis differ by more than rounding."""
    return bool(abs(first - second) > 1e-13 * np.abs(axis).max())


def _skipped(data: Observations) -> str:
    answers = [text for text, _ in data.skipped]
    return f" The answers {show(answers)} were skipped." if answers else ""
