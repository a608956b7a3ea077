"""The methods that give a result to pandas and to notebooks."""

from __future__ import annotations

from typing import Any


class Tabular:
    """A result that has a view, which `_show.lookup` finds by the result's class."""

    __slots__ = ()

    def to_pandas(self) -> Any:
        """Return the result's table as a `pandas.DataFrame`, at full precision."""
        import pandas

        return pandas.DataFrame(self._view().columns())

    def _repr_html_(self) -> Any:
        return self._view().html()

    def _view(self) -> Any:
        from .._show.lookup import view_of

        return view_of(self)
