"""Rows of text under a header, wherever they come from. `tables` gives them their values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.errors import ModelError
from .headers import Heading, find_columns, show_header


class Cells(NamedTuple):
    """A column as its distinct texts, and each row's index among them. So each is parsed once."""

    texts: list[str]
    codes: NDArray[np.int32]
    mark: str = ""  # the decimal mark, if the source knows it

    def first_row(self, code: int) -> int:
        return int((self.codes == code).argmax())


class Sheet(ABC):
    """A header and its rows. Rows count from 0, and empty ones are left out.

    Attributes:
        headings: One for each column.
        header_place: Where the header is, for messages.
        titles: The lines of text above the header.
        delimiter: What separates the cells, or "" if the source is not text.
        usual_mark: The decimal mark that such a source tends to have, if there is one.
    """

    headings: list[Heading]
    header_place: str
    titles: Sequence[str] = ()
    delimiter = ""
    usual_mark = ""

    @abstractmethod
    def read(self, positions: Collection[int]) -> dict[int, Cells]:
        """The columns at these positions. It also checks the layout of every row."""

    @abstractmethod
    def rows(self) -> Iterator[list[str]]:
        """Every row, with a cell for each heading. This reads the source again, so it is slow."""

    @abstractmethod
    def last_row(self) -> list[str]:
        """The last row, which `read` has kept."""

    @abstractmethod
    def place(self, row: int) -> str:
        """Where a row is, such as "line 7". It may be slow, as it is meant for messages."""

    def last_row_is_set_apart(self) -> bool:
        """Whether more empty lines come before the last row than before the row above it."""
        return False

    def may_hold(self, pattern: str) -> bool:
        """False only if no cell, in lower case, has a match for this ASCII pattern."""
        return True

    def ends_within_row(self) -> bool:
        """Whether the source stops before the last row's last cell, as if it were cut short."""
        return False

    def find_all(self, texts: Sequence[str]) -> set[int]:
        """The positions of the columns whose headings a user has typed."""
        positions = set()
        for text in texts:
            if not (found := find_columns(self.headings, text)):
                raise self.header_error(
                    f"no column is headed {show(text)}. The header is {show_header(self.headings)}."
                )
            positions.update(found)
        return positions

    def error(self, row: int, cause: str) -> ModelError:
        return ModelError(f"{self.place(row)}: {cause}")

    def header_error(self, cause: str) -> ModelError:
        return ModelError(f"{self.header_place}: {cause}")

    def stray_row(self, row: int, cells: Sequence[str]) -> ModelError:
        return self.error(
            row,
            f"the row {show_row(cells)} is not data. Delete it if it is a note or a total, "
            "and put any units in the header.",
        )


def show_row(cells: Sequence[str]) -> str:
    return show(", ".join(cell.strip() for cell in cells if cell.strip()))
