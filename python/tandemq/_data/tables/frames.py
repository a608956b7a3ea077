"""The rows of a pandas DataFrame, read as those of a file are."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..._base.checks import show
from .headers import read_heading
from .sheets import Cells, Sheet
from .words import trim


def is_frame(data: object) -> bool:
    """Whether this is a DataFrame. If pandas has not been imported, it cannot be one."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame)


def is_series(data: object) -> bool:
    """Whether this is a pandas column."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series)


def text_levels(index: Any) -> list[int]:
    """The levels of an index that may hold words, such as a row's label Total."""
    return [i for i in range(index.nlevels) if index.get_level_values(i).dtype.kind in "OU"]


class FrameSheet(Sheet):
    """A DataFrame's columns, after the levels of its index that have names or hold text.

    A level with no name of its own has an empty heading, as it has in the frame's CSV file.
    """

    header_place = "the DataFrame"
    usual_mark = "."

    def __init__(self, frame: Any) -> None:
        frame = frame.dropna(how="all")
        self._labels = frame.index
        names = enumerate(frame.index.names)
        named = {i: name for i, name in names if name not in [None, *frame.columns]}
        levels = sorted({*named, *text_levels(frame.index)})
        self._columns = [frame.index.get_level_values(i).to_series() for i in levels]
        self._columns += [frame.iloc[:, i] for i in range(frame.shape[1])]
        labels = [*(named.get(i, "") for i in levels), *frame.columns]
        self.headings = [read_heading(_heading(label)) for label in labels]

    def read(self, positions: Collection[int]) -> dict[int, Cells]:
        if not len(self._labels):
            raise self.header_error("there are no rows")
        return {position: _cells(self._columns[position]) for position in positions}

    def rows(self) -> Iterator[list[str]]:
        return (list(map(_text, row)) for row in zip(*self._columns, strict=True))

    def last_row(self) -> list[str]:
        return [_text(column.iloc[-1]) for column in self._columns]

    def place(self, row: int) -> str:
        return f"row {show(self._labels[row])}"


def _heading(label: object) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _cells(column: Any) -> Cells:
    mixed = column.dtype == object  # such a column may hold what cannot be hashed
    codes, distinct = (column.map(_text) if mixed else column).factorize(use_na_sentinel=False)
    # Python writes a number with a decimal point, so 1.125 is in no doubt unless it is text.
    texts = (value for value in (column if mixed else distinct) if isinstance(value, str))
    mark = "" if any(texts) else "."
    return Cells(_texts(distinct), codes.astype(np.int32), mark)


def _texts(distinct: Any) -> list[str]:
    if distinct.dtype.kind != "M":
        return list(map(_text, distinct.tolist() if distinct.dtype == float else distinct))
    # pandas takes some microseconds to write each date, and a log may have millions.
    written = np.datetime_as_string(distinct.tz_localize(None).to_numpy(), "us").tolist()
    if distinct.tz is not None:
        ahead = (distinct.tz_localize(None) - distinct.tz_convert(None)).total_seconds().fillna(0)
        zones = {
            s: f"{'-+'[s >= 0]}{abs(s) // 3600:02.0f}:{abs(s) // 60 % 60:02.0f}" for s in {*ahead}
        }
        written = [text + zones[seconds] for text, seconds in zip(written, ahead, strict=True)]
    return ["" if text.startswith("NaT") else text for text in written]


def _text(value: object) -> str:
    return "" if sys.modules["pandas"].isna(value) is True else trim(str(value))
