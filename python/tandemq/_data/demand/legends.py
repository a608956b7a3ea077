"""Refusing a table whose heading or title says that its answers are not what they seem."""

from __future__ import annotations

import re

from ..._base.checks import show
from ..tables.headers import read_heading
from ..tables.numbers import read_amount, read_answer
from ..tables.tables import Table
from .columns import IN_PYTHON, SHARE, advice, says_percent, says_share, usual_column

_THOUSANDTHS = re.compile(r"‰|(?:per|pro|pour|por) ?mil(?:le)?\b|(?:per|out of|/) ?1[,.]?000\b")
_WORD = r"(?:not )?[^\W\d_]+"
_DIGIT_FIRST = re.compile(rf"(?<![\d.,])(?P<digit>[01]) ?(?:[=:]|for|means|if) ?(?P<word>{_WORD})")
_WORD_FIRST = re.compile(rf"\b(?P<word>{_WORD}) ?= ?(?P<digit>[01])(?!\d| ?[=:]|/\d)")
# In a title, "19% VAT" and "per 100 kg" say nothing about the unit of a column.
_OTHER_PERCENT = re.compile(r"(?i)\d ?(?:%|per ?cent)|(?:per|/) ?100 ?(?!quotes|customers)[a-z]+")
_ACCEPTANCE = re.compile(r"(?i)\b(?:accept|conversion|won\b|win\b)")


def refuse_other_codes(table: Table) -> None:
    """Refuse shares in thousandths, and 1 and 0 under a legend by which 1 is no."""
    for name in ("accepted", SHARE, "percent", "fraction"):
        if name not in table or not table.has_numbers(name):
            continue
        heading = table.heading(name).text
        if _THOUSANDTHS.search(heading.casefold()):
            raise table.sheet.header_error(
                f"the column {show(heading)} holds thousandths, which are not read. Divide them "
                "by 10, and head the column 'Accepted (%)'."
            )
        # A title may have a number and a word by chance, so it must reverse both digits.
        legends = [title for title in table.sheet.titles if len(_reversed_digits(title)) == 2]
        if legend := heading if _reversed_digits(heading) else next(iter(legends), ""):
            raise table.sheet.header_error(reversed_legend(legend))


def reversed_legend(text: str) -> str:
    """Why 1 and 0 cannot be read under this heading or title, or "" if they can."""
    if not _reversed_digits(text):
        return ""
    return (
        f"{show(text)} says that 0 is yes or that 1 is no, but 1 is always read as yes. "
        "Write yes and no in the column."
    )


def refuse_shares_by_title(table: Table) -> None:
    """Refuse numbers accepted that could be the percentages of which a title speaks."""
    title = next(filter(_speaks_of_shares, table.sheet.titles), "")
    amounts = filter(None, map(read_amount, table.cells("accepted").texts))
    if (
        title
        and table.has_numbers("accepted")
        and all((amount.point or amount.comma or 0) <= 100 for amount in amounts)
        and set(table.cells("quotes").texts) != {"100"}  # both readings then agree
    ):
        heading = table.heading("accepted").text
        raise table.sheet.header_error(
            f"by the title {show(title)}, the column {show(heading)} may hold shares. If it does, "
            f"add {advice({'percent': heading})} or {advice({'fraction': heading})}. If it counts "
            f"quotes, add {advice({'accepted': heading})}. {IN_PYTHON}"
        )


def _speaks_of_shares(title: str) -> bool:
    words = read_heading(_OTHER_PERCENT.sub(" ", title))
    if says_percent(words) or "‰" in title:
        return True
    return says_share(words) and _ACCEPTANCE.search(title) is not None


def _reversed_digits(text: str) -> set[str]:
    """Those of 0 and 1 to which a legend, such as "0=yes 1=no", gives the other's meaning."""
    text = text.casefold()
    return {
        match["digit"]
        for pattern in (_DIGIT_FIRST, _WORD_FIRST)
        for match in pattern.finditer(text)
        if _meaning(match["word"]) is (match["digit"] == "0")
    }


def _meaning(word: str) -> bool | None:
    column = usual_column(read_heading(word))
    return column == "accepted" if column in ("accepted", "refused") else read_answer(word)
