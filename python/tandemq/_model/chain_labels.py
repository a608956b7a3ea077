"""The labels of a chain's options, and its states as the rows of a table."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .chain import Chain, Option

_BLOCK = 1 << 16  # rows


def loosely(text: str) -> str:
    """Return what is left of a name that has been retyped, or has been through a spreadsheet."""
    return " ".join(text.replace("_", " ").casefold().strip().lstrip("'").split())


def option_labels(options: Sequence[Option]) -> list[str]:
    """Return a different label for each option: its name, or else its position."""
    if all(option.name is None for option in options):
        return list(map(str, range(len(options))))
    labels = [option.name or f"option {k}" for k, option in enumerate(options)]
    if len({*map(loosely, labels)} - {""}) < len(labels):
        return [f"{label} (option {k})" for k, label in enumerate(labels)]
    return labels


def headings(chain: Chain, last: str) -> list[str]:
    """Return a different heading for each axis and each decision, and then `last`."""
    taken = {loosely(last): last}
    for name in (*chain.axes, *chain.decisions):
        while not loosely(name) or loosely(name) in taken:
            name += " (2)"
        taken[loosely(name)] = name
    return [*list(taken.values())[1:], last]


def state_rows(
    chain: Chain, policy: Mapping[str, Any], last: Any, rows: int = _BLOCK
) -> Iterator[list[NDArray[Any]]]:
    """Yield blocks of columns: the coordinates, each decision's option, and the array `last`."""
    labels = {
        name: np.array(option_labels(options), dtype=object)
        for name, options in chain.decisions.items()
        if any(option.name for option in options)
    }
    for start in range(0, chain.states, rows):
        index = np.unravel_index(np.arange(start, min(start + rows, chain.states)), chain.shape)
        chosen = {name: np.broadcast_to(each, chain.shape)[index] for name, each in policy.items()}
        cells = [labels[name][each] if name in labels else each for name, each in chosen.items()]
        yield [*index, *cells, np.broadcast_to(last, chain.shape)[index]]
