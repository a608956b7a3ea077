"""A log's own words for yes and no, and the quotes that have no answer yet."""

from __future__ import annotations

import difflib
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import flag, show
from ..._base.errors import ModelError
from ..._model.routing import plain_spelling
from ..tables.numbers import read_amount, read_answer
from ..tables.tables import Table

_SKIP = "skip"
_HOW = (
    "Say what it means, as in --answer {}=yes, or add --skip-pending to leave out all that are "
    "neither. (In Python or a model file, these are the options answers and skip_pending.)"
)


class Answers(NamedTuple):
    """What the user has said that answers mean. None stands for one to skip."""

    meanings: dict[str, bool | None]
    skip_pending: bool

    @classmethod
    def checked(cls, answers: object, skip_pending: object) -> Answers:
        skips = flag("skip_pending", skip_pending)
        if not isinstance(answers, Mapping | None):
            raise ModelError(
                f"answers must be a table such as {{'Closed Won': 'yes'}}, not {show(answers)}"
            )
        meanings = {}
        for text, given in (answers or {}).items():
            word = _SKIP if given is None else str(given).strip().lower()
            if word != _SKIP and read_answer(word) is None:
                raise ModelError(
                    f"the answer {show(text)} must be yes, no or skip, not {show(given)}"
                )
            meanings[_plain(str(text))] = read_answer(word)
        return cls(meanings, skips)

    @property
    def are_given(self) -> bool:
        return bool(self.meanings) or self.skip_pending

    def read(self, table: Table, for_numbers: str) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """For each row, whether it was accepted, and whether it is skipped.

        `for_numbers` is the advice for a cell that holds a number other than 0 or 1.
        """
        cells = table.cells("accepted")
        values = [self.meanings.get(_plain(text), read_answer(text)) for text in cells.texts]
        unused = self.meanings.keys() - set(map(_plain, cells.texts))
        for code, (text, value) in enumerate(zip(cells.texts, values, strict=True)):
            if value is None and _plain(text) not in self.meanings:
                is_number = read_amount(text) is not None
                if is_number or not self.skip_pending:
                    advice = for_numbers if is_number else _HOW.format(shlex.quote(text[:60]))
                    cause = f"{show(text)} is not yes/no, true/false or 1/0. {advice}"
                    if self.meanings:  # a pending quote may have no price, and is no stray row
                        raise table.sheet.error(cells.first_row(code), f"accepted {cause}")
                    raise table.cell_error("accepted", cells.first_row(code), cause)
                if like := self._like(text, unused):
                    raise table.sheet.error(
                        cells.first_row(code),
                        f"the answer {show(text)} is like {show(like.replace('_', ' '))}, so it "
                        "may not be pending. Say what it means, "
                        f"with --answer {shlex.quote(text[:60])}=yes, no or skip.",
                    )
        accepted = np.array([value is True for value in values])
        skipped = np.array([value is None for value in values])
        return accepted[cells.codes], skipped[cells.codes]

    def _like(self, text: str, unused: set[str]) -> str | None:
        """A yes or a no that this text adds to, or that may be a slip for it."""
        given = [word for word, meaning in self.meanings.items() if meaning is not None]
        within = [word for word in given if len(word) > 2 and word in _plain(text)]
        words = re.findall(r"[^\W\d_]{2,}", text)
        within += [word for word in words if read_answer(word) is not None]
        slips = difflib.get_close_matches(_plain(text), sorted(unused.intersection(given)), 1, 0.75)
        return next(iter(within + slips), None)


def skipped_answers(
    table: Table, skipped: NDArray[np.bool_], counts: NDArray[Any]
) -> tuple[tuple[str, int], ...]:
    """Each answer that was left out, with its number of quotes, the commonest first."""
    cells, found = table.cells("accepted"), Counter[str]()
    totals = np.bincount(cells.codes[skipped], counts[skipped])
    for code in np.flatnonzero(totals):
        found[cells.texts[code]] += int(totals[code])
    return tuple(found.most_common())


def _plain(text: str) -> str:
    """Without the case and spacing that the keys of a model file do not keep."""
    return plain_spelling(unicodedata.normalize("NFC", text))
