"""A table with a header, on standard output."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def print_columns(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> None:
    """The first column is set to the left and the others to the right. No cell is ever cut."""
    lines = [header, *([c if isinstance(c, str) else f"{c:.10g}" for c in row] for row in rows)]
    first, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
    for name, *cells in lines:
        print("  ".join([name.ljust(first), *map(str.rjust, cells, others)]).rstrip(), flush=True)
