"""Read columns of dates and times. The order of day and month is proved, or else asked for.

Typed cells keep their values, and ISO 8601 goes straight to `pandas.to_datetime`. Any other text is
cut into its day, its time of day and its zone. A long log has few distinct days, so pandas tries
the formats on those alone, which is several times as fast as giving it the whole cells.
"""

from __future__ import annotations

import datetime
import functools
import re
import unicodedata
import zoneinfo
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._base.checks import show
from ..._base.errors import ModelError
from ..._base.hours import DAY as DAY
from ..._base.hours import WEEKDAYS
from ..._base.progress import report_stage
from ..._model.laws.base import Floats
from ..._model.states import Mask
from .numbers import NO_VALUE
from .tables import Table

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NO_MOMENT = (*NO_VALUE, "nat", "\\n", "--", "\u2013", "\u2014")
SERIALS = (35_064, 58_440)  # a spreadsheet's numbers for the years 2000 to 2060, in either epoch

# pandas reads these at once, whether a space or a T stands before the time.
_ISO_FORMATS = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M", "%Y-%m-%d")
# These formats apply once a space parts the numbers, and "m3" stands for any name of March.
_FORMATS = ("%Y %m %d", "%d m%m %Y", "m%m %d %Y", "%Y m%m %d", "%d m%m %y", "m%m %d %y")
_FORMATS_BY_ORDER = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
# Each pair rewrites one other way of writing a time of day as 14:05.
_CLOCKS = (
    (r"^(\d{8})[Tt _]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
    (r"^(\d{8})[Tt _]?(\d\d)(\d\d)", r"\1 \2:\3"),
    (r"^([^:]*[A-Za-z/]\d{4}):(\d\d:)", r"\1 \2"),
    (r"(\d)[Hh](\d\d)", r"\1:\2"),
    (r"(^|[\d,]\s|^\d{4}-\d\d-\d\d-)(\d\d?)\.(\d\d)\.(\d\d[.,]\d)", r"\1\2:\3:\4"),
    (r"([\d,]\s|^\d{4}-\d\d-\d\d-)(\d\d?)\.(\d\d)\.(\d\d)(\D|$)", r"\1\2:\3:\4\5"),
    (r"([\d,]\s|^\d{4}-\d\d-\d\d-)(\d\d?)\.(\d\d)([^.\d]|$)", r"\1\2:\3\4"),
    (r"^((?:[^:]*[^:\d])?\d\d?)( ?[AaPp]\.? ?[Mm]\b)", r"\1:00\2"),
    (r"(:\d\d:\d\d)[,:](\d)", r"\1.\2"),
)
# The names are English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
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
_DAY_NAMES = f""" {" ".join(WEEKDAYS)}
    montag dienstag mittwoch donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi
    samedi dimanche lunes martes miercoles jueves viernes sabado domingo lunedi martedi mercoledi
    giovedi venerdi sabato domenica maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
"""
_FILLERS = {"t", "at", "of", "the", "st", "nd", "rd", "th", "de", "um", "a", "le", "er", *"年月日"}
# These are hours ahead of UTC. A name that several zones share, such as IST, is left out.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "etc/utc": 0, "etc/gmt": 0, "wet": 0, "west": 1, "bst": 1}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_ZONES |= {"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_OFFSET = r"(?:utc|gmt)?([-+])(\d\d?)(?::?(\d\d))?"
_AFTER_CLOCK = re.compile(
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|uhr\b|h\b)?\s*"
    rf"(?:(?P<offset>{_OFFSET})(?!\d)(?:\s*[\[(]\D*[\])]|\s+[a-z]{{3,4}}$)?"
    r"|[\[(]?(?P<name>[a-z]+/[\w/+-]+"
    rf"|(?:{'|'.join(_ZONES)}|(?-i:[A-Z]{{2,3}}[TZCK]))\b(?! \d\d?\b))[\])]?)?"
    r"(?P<rest>.*)",
    re.IGNORECASE | re.DOTALL,
)
_NEVER = r"\b(?:0000|0001|1753|2999|4712|9999)\b"  # databases give an open end such a year
_DAY_ZERO = r"(?:0+ 0?1|0?1 0+) 1900|1900 0?1 0+"  # Excel shows its day 0 as 0 January 1900
_NOW = ["now", "today"]  # pandas reads these under any format
_MAX_LENGTH, _SAMPLE = 100, 200
_BLOCK = 20_000  # cells at a time. pandas takes twice as long if they do not stay in cache.
_LEAST_DAYS = 3  # distinct ones, to show that a year of two digits comes first
_ASK_ORDER = "with --date-order dmy or --date-order mdy (the option date_order in Python)"


@dataclass
class Dates:
    """A column as the clock on the wall showed it. Each array has NaN where a cell does not say.

    Attributes:
        days: The days since 1 January 1970.
        seconds: The seconds since midnight.
        offsets: The seconds by which the clock was ahead of UTC.
        zones: The rows that name each zone whose offset depends on the date, or is not known.
        readings: For dates such as 03/04/2025, their days under each order.
    """

    days: Floats
    seconds: Floats
    offsets: Floats
    zones: dict[str, Mask] = field(default_factory=dict)
    readings: dict[str, Floats] = field(default_factory=dict)

    @classmethod
    def at(cls, wall: Floats, offsets: Floats | float = np.nan) -> Dates:
        """Split seconds since 1970, by the clock on the wall."""
        days = np.floor(wall / DAY)
        return cls(days, wall - DAY * days, np.full(wall.size, offsets))

    def wall(self, days: Floats) -> Floats:
        """Return the seconds since 1970 of these times of day, on the given days."""
        return np.where(self.is_given, DAY * days + np.nan_to_num(self.seconds), np.nan)

    @property
    def is_given(self) -> Mask:
        return ~(np.isnan(self.days) & np.isnan(self.seconds))

    def add_zones(self, rows: NDArray[np.intp], codes: NDArray[np.intp], names: Any) -> None:
        """Give each of these rows the zone in `names` that its code picks."""
        offsets = np.array([_offset(name) for name in names])
        self.offsets[rows] = offsets[codes]
        for name in {*names[np.isnan(offsets)]} - {""}:
            is_named = self.zones.setdefault(name, np.zeros(self.days.size, np.bool_))
            is_named[rows] |= (names == name)[codes]


def read_dates(table: Table, names: Sequence[str], order: str | None) -> dict[str, Dates]:
    """Read columns that share one order of day and month. `order` is the user's, if given."""
    found = {}
    for name in names:
        report_stage(f"reading the dates under {show(table.heading(name).text)}")
        refuse = functools.partial(table.refusal, name)
        found[name] = _read(table.column(name), table.sheet.epoch, refuse)
    if unordered := {name: dates for name, dates in found.items() if dates.readings}:
        days = {o: np.concatenate([d.readings[o] for d in unordered.values()]) for o in ORDERS}

        def error(cells: Mask, cause: str) -> ModelError:
            column, row = divmod(int(cells.argmax()), len(table))
            return table.refusal(list(unordered)[column], row, cause)

        is_open = np.asarray(np.isfinite([*days.values()]).any(axis=0))
        order = order or _proven_order({o: each[is_open] for o, each in days.items()})
        if order is None:
            cause = "could have the day or the month first, and no row shows which"
            if (
                np.array_equal(days["dmy"], days["mdy"], equal_nan=True)
                or not (np.isfinite(days["dmy"]) & np.isfinite(days["mdy"])).any()
            ):
                cause = "could have the year first or last. Say so with --date-order, as ymd or dmy"
                raise error(is_open, f"{cause} (the option date_order in Python)")
            raise error(is_open & (days["dmy"] != days["mdy"]), f"{cause}. Say so {_ASK_ORDER}")
        if (faulty := is_open & np.isnan(days[order])).any():
            raise error(faulty, f"is not a date with the {ORDERS[order]}")
        _refuse_half_converted(table, found, days[order][is_open], order)
        for dates in unordered.values():
            dates.days = np.fmax(dates.days, dates.readings[order])
    return found


def sample_dates(column: Any, epoch: datetime.datetime) -> Dates | None:
    """Read a few of a column's cells, or return None if they are not all dates or times."""
    with suppress(ModelError):
        dates = _read(sample(column), epoch, lambda *_: ModelError())
        dates.days = functools.reduce(np.fmax, dates.readings.values(), dates.days)
        return dates if dates.is_given.any() else None
    return None


def sample(column: Any) -> Any:
    """Return some filled cells from all along a column."""
    filled = np.flatnonzero(column.notna())
    if filled.size > _SAMPLE:  # a fixed stride could fall in step with rows that take turns
        filled = np.sort(np.random.default_rng(0).choice(filled, _SAMPLE, replace=False))
    # Arrow would join all of a long column's blocks before it took from them.
    return type(column)([column.array[k] for k in filled.tolist()], dtype=column.dtype)


def find_zone(name: Any) -> datetime.tzinfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        return None


def as_seconds(values: Any) -> Floats:
    """Count the seconds in each timedelta, or from 1970 to each date that has no zone."""
    array = np.asarray(values)
    since = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
    return np.asarray(since / np.timedelta64(1, "s"))


def _read(column: Any, epoch: datetime.datetime, refuse: Callable[[int, str], Exception]) -> Dates:
    import pandas as pd

    wall = np.full(len(column), np.nan)
    if column.dtype.kind == "m":
        return Dates(wall, as_seconds(column), wall.copy())
    if column.dtype.kind == "M":
        utc = wall if column.dt.tz is None else as_seconds(column.dt.tz_convert(None))
        wall = as_seconds(column.dt.tz_localize(None))
        return Dates.at(wall, np.round(wall - utc))
    # Python writes the typed cells of a mixed column in ISO 8601, which loses nothing.
    text = column.dropna().astype(str)
    some = sample(text)
    for each in (form.replace(" ", mark) for form in _ISO_FORMATS for mark in " T"):
        if 2 * pd.to_datetime(some, format=each, errors="coerce").count() > len(some):
            for start in range(0, len(text), _BLOCK):
                iso = text.iloc[start : start + _BLOCK]
                iso = iso[~is_now] if (is_now := iso.isin(_NOW)).any() else iso
                parsed = pd.to_datetime(iso, format=each, errors="coerce", cache=False)
                wall[iso.index] = as_seconds(parsed)
            break
    dates, is_left = Dates.at(wall), np.isnan(wall)[text.index]
    text = text[is_left] if is_left.any() else text[:0]
    if len(text := text[~text.str.lower().isin(NO_MOMENT)]):
        _read_texts(text, dates, epoch, refuse)
    return dates


def _read_texts(
    text: Any, dates: Dates, epoch: datetime.datetime, refuse: Callable[[int, str], Exception]
) -> None:
    """Fill in the rows of `dates` that `text` has in its index."""
    import pandas as pd

    rows = text.index.to_numpy()

    def check(is_valid: Any, cause: str) -> None:
        if not (is_valid := np.asarray(is_valid)).all():
            raise refuse(int(rows[is_valid.argmin()]), cause)

    unreadable = "is not a date and time, such as 2025-03-31 14:05"
    check(text.str.len() <= _MAX_LENGTH, unreadable)
    some = sample(text)
    for pattern, replacement in _CLOCKS:
        if not some.equals(rewritten := some.str.replace(pattern, replacement, regex=True)):
            some, text = rewritten, text.str.replace(pattern, replacement, regex=True)
    codes, pieces, minutes = _cut(text)
    is_timed = pieces.hour.notna().to_numpy()[codes]
    seconds = _seconds(pieces, codes, minutes)

    day_codes, texts = pieces.day.factorize()
    day_codes, plain = day_codes[codes], texts.map(_plain_day)
    days = _days(plain, _FORMATS)
    days[plain.str.fullmatch(_DAY_ZERO)] = as_seconds(np.datetime64("1899-12-31")) / DAY
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
    is_serial = (SERIALS[0] < numbers) & (numbers < SERIALS[1])
    days[is_serial] = numbers[is_serial] + as_seconds(np.datetime64(epoch)) / DAY
    # Python writes a timedelta as "1 day, 0:30:00", and a spreadsheet leaves 0 in an unused cell.
    elapsed = plain.str.extract(r"^(\d+) days?$", expand=False).to_numpy(float)
    elapsed[(plain == "") | (numbers == 0)] = 0
    is_never = plain.str.contains(_NEVER) & plain.str.fullmatch(r"\w+ \w+ \w+")
    readings = {o: np.where(is_never, np.nan, _days(plain, _FORMATS_BY_ORDER[o])) for o in ORDERS}
    is_open = np.isfinite([*readings.values()]).any(axis=0)
    is_read = np.isfinite(days) | np.isfinite(elapsed) | is_open | is_never
    check((is_read | plain.str.fullmatch(r"m?\d+ m?\d+ \d+"))[day_codes], unreadable)
    check(is_read[day_codes], "is not a date")
    is_bare = np.isfinite(elapsed)[day_codes]
    check(is_timed | (plain != "")[day_codes], unreadable)
    # A time with no date may count the hours since the log began.
    check(~is_timed | (seconds <= np.where(is_bare, np.inf, DAY)), "is not a time of day")

    within = np.where(is_serial, np.round(DAY * (days % 1), 3), DAY * elapsed)[day_codes]
    seconds = np.where(is_timed, seconds + np.nan_to_num(within), within)
    dates.days[rows] = np.where(is_never, np.nan, np.floor(days))[day_codes]
    dates.seconds[rows] = np.where(is_never[day_codes], np.nan, seconds)
    zone_codes, zones = pieces.zone.factorize()
    dates.add_zones(rows, zone_codes[codes], zones.to_numpy(object))
    for order, each in readings.items() if is_open.any() else ():
        dates.readings[order] = np.full(dates.days.size, np.nan)
        dates.readings[order][rows] = each[day_codes]


def _cut(text: Any) -> tuple[NDArray[np.intp], Any, Any]:
    """Cut the minutes and seconds out of each cell, which leaves few distinct texts.

    Return each cell's code, the day, hour, half of the day and zone of each code, and the minutes.
    """
    import pandas as pd

    cells = text.to_numpy(object).astype(np.dtypes.StringDType())
    head, colon, tail = np.strings.partition(cells, np.array(":", cells.dtype))
    after = np.strings.lstrip(tail, "0123456789:.")
    minutes = np.strings.replace(tail, after, "", 1)
    codes, distinct = pd.factorize(
        np.strings.add(np.strings.add(head, colon), after).astype(object)
    )
    parts = pd.Series(distinct, dtype=object).str.extract(
        r"(?s)^([^:]*?)(?:(?<![0-9])([0-9]+):(.*))?$"
    )
    ends = parts[2].fillna("").astype(object).str.extract(_AFTER_CLOCK)
    pieces = {
        "day": (parts[0].fillna("?") + " " + ends.rest).str.strip(),
        "hour": parts[1].astype(float),
        "half": ends.half.fillna("").astype(str).str.lower(),
        "zone": ends.offset.where(ends.offset.notna(), ends["name"]).fillna(""),
    }
    return codes, pd.DataFrame(pieces), minutes.astype(object)


def _seconds(pieces: Any, codes: NDArray[np.intp], minutes: Any) -> Floats:
    """Return each cell's time of day, or NaN if it has none that is valid."""
    import pandas as pd

    minute_codes, texts = pd.factorize(minutes)
    texts = pd.Series(texts, dtype=str)
    clocks = ("1970-01-01 00:" + texts).where(texts.str.fullmatch(r"\d\d(?::\d\d(?:\.\d*)?)?"))
    within = as_seconds(pd.to_datetime(clocks, format="ISO8601", errors="coerce", cache=False))
    on_twelve = (pieces.hour % 12 + 12 * (pieces.half == "p")).where(pieces.hour <= 12)
    hours = pieces.hour.where(pieces.half == "", on_twelve).to_numpy()
    return np.asarray(3600 * hours[codes] + within[minute_codes])


def _plain_day(text: str) -> str:
    """Rewrite a day for the formats: "Mon, 3rd March 2025" becomes "3 m3 2025"."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text).lower())
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?:\.0)?(?!\d)", r"\1 \2 \3", text)
    words = re.findall(r"\d+|[^\W\d_]+|[^\w\s.,/'\u2013-]", text)
    months = [at for at, word in enumerate(words) if _month(word)]
    if months and sum(map(str.isdigit, words)) == 2:
        words[months[-1]] = _month(words[months[-1]])  # a weekday that looks like one comes first
    is_weekday = (len(word) > 1 and f" {word}" in _DAY_NAMES for word in words)
    return " ".join(
        w for w, is_day in zip(words, is_weekday, strict=True) if not is_day and w not in _FILLERS
    )


def _month(word: str) -> str:
    """Return "m3" if the names of March alone start with this word, and so on, or else ""."""
    months = [f"m{k}" for k, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]
    return months[0] if len(word) >= 3 and len(months) == 1 else ""


def _days(texts: Any, formats: Sequence[str]) -> Floats:
    """No text fits two of the formats, so each has one reading at most."""
    import pandas as pd

    texts = texts.where(~texts.isin(_NOW))
    parsed = (pd.to_datetime(texts, format=each, errors="coerce") for each in formats)
    return np.asarray(np.fmax.reduce([as_seconds(each) for each in parsed]) / DAY)


def _offset(zone: str) -> float:
    if match := re.fullmatch(_OFFSET, zone.lower()):
        return int(match[1] + "1") * (3600.0 * int(match[2]) + 60 * int(match[3] or 0))
    return 3600.0 * _ZONES.get(zone.lower(), np.nan)


def _proven_order(days: dict[str, Floats]) -> str | None:
    """Return the order that most of the dates fit, or None if another could be meant."""
    counts = {order: np.isfinite(each).sum() for order, each in days.items()}
    best = [order for order in ORDERS if counts[order] == max(counts.values())]
    if "ymd" in best and len(best) > 1:
        # With the year taken for the day, or the day for the year, a log jumps over decades.
        spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in best}
        best.remove("ymd")
        is_past = np.nanmax(days["ymd"]) < as_seconds(np.datetime64("today")) / DAY + 366
        if is_past and 10 * spans.pop("ymd") < min(spans.values()):
            return "ymd" if np.unique(days["ymd"]).size >= _LEAST_DAYS else None
    is_same = np.array_equal(days[best[0]], days[best[-1]])
    return best[0] if is_same or counts[best[0]] < days["dmy"].size else None


def _refuse_half_converted(table: Table, found: dict[str, Dates], days: Floats, order: str) -> None:
    """A spreadsheet that expects the other order converts the dates that it can, and swaps them.

    Only those with a day over 12 stay text. So the sign is that no others are text.
    """

    def is_late(days: Floats) -> Mask:
        dates = np.unique(days).astype(int).astype("M8[D]")
        return np.asarray(dates - dates.astype("M8[M]") >= np.timedelta64(12, "D"))

    converted = {name: np.flatnonzero(dates.days > 1) for name, dates in found.items()}
    others = np.concatenate([found[name].days[rows] for name, rows in converted.items()])
    if others.size and is_late(days).all() and not is_late(others).any():
        name = next(name for name, rows in converted.items() if rows.size)
        cause = (
            "may have had its day and month swapped by a spreadsheet, since just the dates with a "
            f"day over 12 are spelt another way. Import the log again, with the {ORDERS[order]}"
        )
        raise table.refusal(name, int(converted[name][0]), cause)
