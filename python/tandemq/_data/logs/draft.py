"""Write a fitted model's keys, with their comments, as a TOML file."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from textwrap import wrap
from typing import Any, NamedTuple

from ..models import FORMAT_VERSION

GUESS = "GUESS: "

_WIDTH = 98
_SEAL = "# Unchanged since it was fitted, if this matches: "


class Entry(NamedTuple):
    """A key of the file. `beside` has a comment for each item of a list, if it is to have any."""

    key: str
    value: Any
    comment: str = ""
    beside: Sequence[str] = ()


def write_draft(heading: Sequence[str], entries: Sequence[Entry]) -> str:
    import tomlkit

    document = tomlkit.document()

    def add_comment(text: str) -> None:
        # A line that starts with a space is a row of a table, and is not filled.
        for line in [text] if text.startswith(" ") else wrap(text, _WIDTH) or [""]:
            document.add(tomlkit.comment(_printable(line)))

    for text in heading:
        add_comment(text)
    document.add("format_version", tomlkit.item(FORMAT_VERSION))
    tables = [entry for entry in entries if entry.key in ("routing", "reservation_price")]
    for entry in [*(entry for entry in entries if entry not in tables), *tables]:
        if entry.comment:
            document.add(tomlkit.nl())
            add_comment(entry.comment)
        if entry in tables:
            item: Any = tomlkit.table()
            for name, value in entry.value.items():
                item.add(name, value if name == "data" and entry.key != "routing" else _item(value))
        elif entry.beside:
            item = tomlkit.array()
            for value, comment in zip(entry.value, entry.beside, strict=True):
                item.add_line(_item(value), comment=_printable(comment) or None)
            item.add_line(indent="")
        else:
            item = _item(entry.value)
        document.add(entry.key, item)
    text = "\n".join(line.rstrip() for line in tomlkit.dumps(document).strip().split("\n")) + "\n\n"
    return f"{text}{_SEAL}{_digest(text)}\n"


def is_untouched(text: str) -> bool:
    """Say whether this is a fitted file that nobody has edited, which may be replaced."""
    body, _, seal = text.rpartition(_SEAL)
    return seal.strip() == _digest(body)


def _item(value: Any) -> Any:
    import tomlkit

    if not isinstance(value, dict):
        return tomlkit.item(value)
    table = tomlkit.inline_table()
    table.update(value)
    return table


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
