"""The words that people and spreadsheets write for yes and no, in several languages."""

from __future__ import annotations

import re
import unicodedata

from .numbers import read_amount

# Each pair is yes/no. A spreadsheet saves TRUE and FALSE in its own language.
# What a cell holds, in lower case, where it has no value.
NO_VALUE = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")

_PAIRS = """
    yes/no y/n true/false t/f accepted/refused accept/reject accepted/rejected accepted/declined
    won/lost win/loss ✓/✗ ✔/✘ ✅/❌
    ja/nein j/n wahr/falsch angenommen/abgelehnt gewonnen/verloren
    oui/non vrai/faux accepté/refusé
    si/no sí/no verdadero/falso aceptado/rechazado
    sì/no vero/falso accettato/rifiutato
    sim/não verdadeiro/falso aceito/recusado
    ja/nee waar/onwaar
    ja/nej ja/nei sant/falskt sand/falsk sann/usann kyllä/ei tosi/epätosi
    tak/nie prawda/fałsz ano/ne pravda/nepravda igen/nem igaz/hamis da/nu evet/hay\u0131r
    да/нет истина/ложь 是/否 はい/いいえ 예/아니요
"""
ANSWER_PAIRS = [pair.split("/") for pair in _PAIRS.split()]
_ANSWERS = {word: word == pair[0] for pair in ANSWER_PAIRS for word in pair}


def read_answer(text: str) -> bool | None:
    """True for yes or 1, False for no or 0, and None for any other text."""
    answer = _ANSWERS.get(unicodedata.normalize("NFC", text.lower()))
    if answer is None and (amount := read_amount(text)) and not amount.currency:
        values = {amount.point, amount.comma} - {None}
        if values in ({0}, {1}):
            return values == {1}
    return answer


def is_value(text: str) -> bool:
    """Whether a cell holds a number, a percentage or an answer."""
    return read_amount(text.strip("% ")) is not None or read_answer(text) is not None


def is_failed_formula(text: str) -> bool:
    """Whether a cell holds a spreadsheet's error, such as #REF!, or a formula left as text."""
    return re.fullmatch(r"#\w+[!?]|#DIV/0!|#N/?[AVBD]|#{2,}|Err: ?\d+|=.+", text) is not None


def trim(text: str) -> str:
    """A cell without the spaces around it, visible or not."""
    return text.replace("\u200b", "").replace("\ufeff", "").strip()
