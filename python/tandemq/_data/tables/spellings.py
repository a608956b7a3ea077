"""Where the parts of a date and a time stand in a text, for any usual way of writing them.

A text's shape is the text with every digit replaced by 0. A long log has few shapes, so each is
taken apart once, here, and `dates` then reads the digits of all its texts together. Libraries that
parse one text at a time are a hundred times slower, and guess anew for each whether the day or the
month comes first.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field

_MAX_LENGTH = 100

# In English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = [
    names.split()
    for names in (
        "january januar janner janvier enero gennaio januari janeiro",
        "february februar fevrier febrero febbraio februari fevereiro",
        "march marz mrz mars marzo maart mrt marco",
        "april avril abril aprile",
        "may mai mayo maggio mei maio",
        "june juni juin junio giugno junho",
        "july juli juillet julio luglio julho",
        "august aout agosto augustus",
        "september septembre septiembre settembre setembro",
        "october oktober octobre octubre ottobre outubro",
        "november novembre noviembre novembro",
        "december dezember decembre diciembre dicembre dezembro",
    )
]
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_OTHER_WEEKDAYS = """
    montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi
    samedi dimanche lunes martes miercoles jueves viernes sabado domingo lunedi martedi mercoledi
    giovedi venerdi sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
"""
_FILLERS = {"t", "at", "of", "the", "st", "nd", "rd", "th", "de", "um", "a", "le", "er", *"年月日"}

# Hours ahead of UTC. A name that several zones share, such as IST, is left out.
_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}

_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)"
_ZONE = (
    r"(?:\s*(?:utc|gmt)?(?P<sign>[-+])(?P<ahead>00?)(?::?(?P<ahead_minutes>00))?(?!0)"
    r"(?:\s*[\[(][^0]*[\])]|\s+[a-z]{3,4}$)?"
    r"|\s*(?:uhr|h)\b|\s*(?P<zone>[a-z]+/[a-z_/]+|z\b|(?<=\s)[a-z]{2,3}[tzck]\b))?"
)
_CLOCKS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        r"(?<=[a-z/]0000):(?P<hour>00):(?P<minute>00)(?::(?P<second>00)(?:\.(?P<part>0+))?)?",
        rf"(?<!0)(?P<hour>0+)[:h](?P<minute>00)(?::(?P<second>00)(?:[.,:](?P<part>0+))?)?{_HALF}?",
        r"(?:(?<=[0,]\s)|(?<=^0000-00-00-))(?P<hour>00?)\.(?P<minute>00)"
        rf"(?:\.(?P<second>00)(?:[.,](?P<part>0+))?)?(?![.0]){_HALF}?",
        r"(?:(?<=^0{8})|(?<=^0{8}[t _]))(?P<hour>00)(?P<minute>00)(?P<second>00)?"
        r"(?:\.(?P<part>0+))?",
        rf"(?<![0:])(?P<hour>00?){_HALF}",
    )
]
_DIGITS = ("hour", "minute", "second", "part", "ahead", "ahead_minutes")


@dataclass
class Spelling:
    """One shape, taken apart.

    Attributes:
        places: Where the digits of each part stand. A date has "year" and "day", and "month" unless
            that is a word. If its order is open, it has "first", "middle" and "last" instead.
        month: The number of a month that is written as a word, or 0.
        half: "a" or "p" on a clock of twelve hours, or "".
        sign: 1 or -1 before the digits of an offset from UTC, or 0.
        zone: The name of a time zone, or "".
    """

    places: dict[str, slice] = field(default_factory=dict)
    month: int = 0
    half: str = ""
    sign: int = 0
    zone: str = ""

    @property
    def hours_ahead(self) -> int | None:
        """Those of the zone's name, if it is known."""
        return _ZONES.get(self.zone)


def read_shape(shape: str) -> Spelling | None:
    """None if it is not a date, a time of day, or both."""
    if len(shape) > _MAX_LENGTH:
        return None
    # Each character stays one, so that the places hold for the text itself.
    rest = "".join(unicodedata.normalize("NFKD", letter)[0].lower()[0] for letter in shape)
    found = Spelling()
    if clock := next(filter(None, (pattern.search(rest) for pattern in _CLOCKS)), None):
        parts = clock.groupdict()
        found.places = {name: slice(*clock.span(name)) for name in _DIGITS if parts.get(name)}
        found.half, found.zone = parts.get("half") or "", parts["zone"] or ""
        found.sign = {"+": 1, "-": -1}.get(parts["sign"], 0)
        rest = rest[: clock.start()] + " " * len(clock[0]) + rest[clock.end() :]
        if not rest.strip(" '"):
            return found
    return found if _read_date(rest, found) else None


def _read_date(shape: str, found: Spelling) -> bool:
    numbers = [slice(*run.span()) for run in re.finditer("0+", shape)]
    lengths = [part.stop - part.start for part in numbers]
    words = [word for word in re.findall(r"[^\W\d_]+", shape) if word not in _FILLERS]
    if len(numbers) == 2 and (months := [word for word in words if _month(word)]):
        found.month = _month(months[-1])  # a weekday that looks like a month comes before it
        words.remove(months[-1])
    if re.search(r"[^\w\s.,/'\u2013-]", shape) or not all(map(_is_weekday, words)):
        return False
    names: tuple[str, ...]
    if found.month and lengths[0] == 4 and lengths[1] <= 2:
        names = ("year", "day")
    elif found.month and lengths[0] <= 2 and lengths[1] in (2, 4):
        names = ("day", "year")
    elif lengths == [8]:
        at = numbers[0].start
        numbers = [slice(at, at + 4), slice(at + 4, at + 6), slice(at + 6, at + 8)]
        names = ("year", "month", "day")
    elif len(lengths) == 3 and lengths[0] == 4 and max(lengths[1:]) <= 2:
        names = ("year", "month", "day")
    elif len(lengths) == 3 and max(lengths[:2]) <= 2 and lengths[2] in (2, 4):
        names = ("first", "middle", "last")
    else:
        return False
    found.places.update(zip(names, numbers, strict=True))
    return True


def _month(word: str) -> int:
    """The number of the one month whose name starts so, or 0."""
    months = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if any(name.startswith(word) for name in names)
    ]
    return months[0] if len(word) >= 3 and len(months) == 1 else 0


def _is_weekday(word: str) -> bool:
    names = (*WEEKDAYS, *_OTHER_WEEKDAYS.split())
    return len(word) >= 2 and any(name.startswith(word) for name in names)
