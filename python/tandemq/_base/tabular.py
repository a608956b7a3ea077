"""Results as tables, for notebooks and pandas. `_show.tables` says what each one holds."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

from .digits import TABLE_DIGITS, show_figure

_MOST_ROWS = 30  # that a notebook shows


class View(NamedTuple):
    """What a notebook shows of a result.

    Attributes:
        columns: The table, which may hold only the first of its `rows`.
        units: The unit of each column that has one.
        before: Sentences above the table.
        after: Sentences under it.
        is_whole: Whether to show every row, and not just the first.
    """

    columns: Mapping[str, Any]
    units: Mapping[str, str | None] = {}
    before: Sequence[str] = ()
    after: Sequence[str] = ()
    rows: int | None = None
    is_whole: bool = False


@singledispatch
def columns_of(result: object) -> Mapping[str, Any]:
    """A result's whole table, as columns of equal length."""
    raise TypeError(f"{type(result).__name__} has no table")


@singledispatch
def view_of(result: object) -> View:
    return View(columns_of(result))


class Tabular:
    """A result that has a table."""

    __slots__ = ()

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`, at full precision. It needs pandas to be installed."""
        import pandas

        from .._show import tables  # noqa: F401

        return pandas.DataFrame(columns_of(self))

    def _repr_html_(self) -> str:
        from html import escape

        from .._show import tables  # noqa: F401

        view = view_of(self)
        header = (
            (name if " " in name else name.replace("_", " "))
            + (f" ({unit})" if (unit := view.units.get(name)) else "")
            for name in view.columns
        )
        total = view.rows or len(next(iter(view.columns.values())))
        shown = total if view.is_whole else _MOST_ROWS
        rows = zip(*(column[:shown] for column in view.columns.values()), strict=True)
        more = [f"The first {shown} of {total:,} rows."] * (total > shown)
        parts = [
            *(f"<p>{escape(text)}</p>" for text in view.before),
            "<table><thead><tr>",
            *(f"<th>{escape(text)}</th>" for text in header),
            "</tr></thead><tbody>",
            *(
                "<tr>" + "".join(f"<td>{escape(_cell(cell))}</td>" for cell in row) + "</tr>"
                for row in rows
            ),
            "</tbody></table>",
            *(f"<p>{escape(text)}</p>" for text in (*more, *view.after)),
        ]
        # A notebook would set whatever stands between two dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell(value: Any) -> str:
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return "" if math.isnan(value) else show_figure(value, TABLE_DIGITS)
    return "" if value is None else str(value)
