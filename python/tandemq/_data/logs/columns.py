"""Find which column of a log is which, by its heading or because the user has said so."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ..._base.checks import show
from ..tables.dates import sample, sample_dates
from ..tables.headers import Heading, advice, ignoring, read_heading, show_header
from ..tables.sheets import Sheet

MAX_STATIONS = 100

_ID = "(?:id|no|nr|number|ref|name)*"
_WHEN = "(?:date|time|datetime|timestamp|ts|at|on|utc|local|day|dt)"
_UNIT = r"_in_(?:sec|min|hour|day)\w*$|_(?:s|ms|sec|second|min|minute|h|hr|hour|day)s?$"


def _named(words: str) -> list[str]:
    return [f"{word}{_ID}" for word in words.split()]


def _timed(words: str) -> list[str]:
    return [f"(?:service|actual|date|time)?(?:{word}){_WHEN}*" for word in words.split()]


# A pattern matches a heading without its spaces and signs. An earlier one overrules a later one.
_SERVERS = _named("(?:org)?resource machine")  # these may also name the servers of one station
VISITS = {
    "job": _named(
        "job caseconcept case (?:work)?order ticket consignment container sample lot batch patient "
        "customer casekey trace id part serial call name"
    ),
    "station": [
        *_named(
            "station conceptname activity step stage node workstation workcent(?:er|re) operation "
            "process department activityen task event"
        ),
        *_SERVERS,
    ],
    "start": _timed("start|started begin|began"),
    "end": _timed("end|ended finish|finished complete|completed|completion stop|stopped"),
    "arrived": _timed("arrived|arrival|arrive queued received entered enabled check(?:ed)?in"),
    "date": ["date", "day"],
    "timestamp": ["(?:time|event)?timestamp(?:utc)?", "(?:event|date)?time(?:utc)?", "ts|when"],
    "duration": [
        "(?:service|activity|process|processing|handle|handling|run|work|cycle)(?:time|duration)",
        "(?:actual)?duration|elapsed(?:time)?|time(?:taken|spent)",
        "service|seconds|minutes|mins|hours",
    ],
    "wait": ["(?:wait|waiting|waited)(?:time|duration)?|queue(?:ing)?time"],
    "time_zone": ["timezone|tz|utcoffset"],
}
QUOTES = {
    "quote_date": [
        f"(?:quoted?|enquiry|inquiry){_WHEN}+|(?:date|time)(?:of)?(?:quoted?|enquiry|inquiry)",
        *("date", "datetime", "timestamp", "datum|fecha"),
        *_timed("quoted created sent request|requested"),
        *("day", "time", "week", "month", r"\w+date"),
    ],
    "quote_time": ["(?:quoted?)?time(?:ofday)?"],
}
MOMENTS = ("start", "end", "arrived")
VISIT_COLUMNS = (*VISITS, "lifecycle", *(f"{name}_date" for name in MOMENTS))
# A heading with one of these words is about a plan or a record, and not about the work itself.
NOT_THE_WORK = re.compile(
    "plan|schedul|target|due|expect|estimat|promis|baseline|shift|birth|dob|export|print|updat|modif"
)

_NO_STATION = re.compile(
    r"(?i)\b(?:plan|planned|scheduled|target|due|expected|est|estimated|promised|baseline|shift|"
    r"job|case|total|overall)\b"
)
_EXTRAS = ("timestamp", "duration", "wait", "time_zone")
_OF_A_STATION = {
    "start": [*VISITS["start"], "(?:time)?in(?:time)?"],
    "end": [*VISITS["end"], "(?:time)?(?:out|done)(?:time)?"],
    "arrived": VISITS["arrived"],
    "duration": [*VISITS["duration"], "time"],
    "station": _named("station activity step"),
}
_AT_A_DESK = "(?:(?:check|clock|track)(?:ed)?)?"
# These include the transitions of the XES standard's lifecycle extension.
_EVENTS = {
    "start": f"start|started|beginn?|began|begun|{_AT_A_DESK}in|enter|inprogress|resumed?",
    "end": f"completed?|ende?d?|(?:finish|stopp?|suspend)(?:ed)?|done|{_AT_A_DESK}out|exit|paused?",
    "arrived": "scheduled?|arrived?|arrival|(?:en)?queued?|enabled|received|waiting|ready",
    "abort": "(?:ate|pi)?abort(?:ed|activity|case)?|withdrawn?|cancel(?:l?ed)?",
    "other": "(?:re)?assign(?:ed)?|(?:auto|manual)skip|unknown",
}


@dataclass(frozen=True)
class LogOptions:
    """What the user has said about how to read the log."""

    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    mark: str = ""
    sheet: str | None = None
    date_order: str | None = None
    zone: datetime.tzinfo | None = None
    time_unit: str | None = None
    skip_bad: bool = False
    encoding: str | None = None
    has_single_servers: bool = False


def recognise(heading: Heading, named: Mapping[str, str]) -> str | None:
    """Say which of a log's columns a heading names. `named` has the user's headings for some."""
    for column, text in named.items():
        if heading.text and heading.name == read_heading(text).name:
            return column
    key = _key(heading)
    found = next((c for c, each in VISITS.items() if c not in named and _fits(key, each)), None)
    if not found and (parts := split_station(heading.text)):
        return " ".join(parts)
    return found


def find_named(
    sheet: Sheet, patterns: Mapping[str, list[str]], named: Mapping[str, str], ignored: set[int]
) -> dict[str, int]:
    """Return the position of each column that the user names or that `patterns` describes."""
    positions = {c: sheet.only(c, sorted(sheet.find_all([text]))) for c, text in named.items()}
    if len(set(positions.values())) < len(positions):
        raise sheet.header_error("one header is given for two columns")
    keys = {i: _key(heading) for i, heading in enumerate(sheet.headings) if i not in ignored}
    return _match(sheet, patterns, keys, positions)


def find_visit_columns(
    sheet: Sheet, named: Mapping[str, str], ignored: set[int]
) -> tuple[dict[str, int], list[str]]:
    """Return each column's position, and the stations that have columns of their own.

    Such a column is called "Cut start", say. Any other has one of the names in `VISIT_COLUMNS`.
    """
    found = find_named(sheet, VISITS, named, ignored)
    has_times = "start" in found and "end" in found
    if not has_times and (events := _event_columns(sheet, found, ignored)):
        others = find_named(sheet, VISITS, named, ignored | {*events.values()})
        kept = ("job", "station", "date", "time_zone", "duration")
        found = {column: others[column] for column in kept if column in others} | events
    elif not has_times or "station" not in found:
        groups = _groups(sheet, ignored, found)
        is_named = "station" in found and not names_servers(sheet.headings[found["station"]])
        if len(groups) == 1 and not has_times and "station" in found:
            found = next(iter(groups.values())) | found  # as with "Operation start"
        elif len(groups) > has_times and not is_named:
            return _wide(sheet, groups, found), list(groups)
    if not {"start", "end", "timestamp"} & {*found} and "date" in found:
        found["timestamp"] = found.pop("date")
    if "lifecycle" in found and "timestamp" not in found:
        raise _missing(sheet, ["timestamp"])
    if "lifecycle" not in found and (at := found.pop("timestamp", None)) is not None:
        # A lone timestamp is the end, as it is in XES. "Time (min)" beside a date is a length.
        if "start" in found and sheet.headings[at].unit != sheet.headings[found["start"]].unit:
            found.setdefault("duration", at)
        elif not {"start", "end"} <= {*found}:
            found["start" if "end" in found else "end"] = at
    has_ends = "end" in found or "lifecycle" in found
    has_starts = "start" in found or {"arrived", "wait"} <= {*found}
    if not (has_ends or (has_starts and "duration" in found)) or (
        "station" in found and "job" not in found
    ):
        raise _missing(sheet, [c for c in ("job", "station", "start", "end") if c not in found])
    if "job" not in found:
        _refuse_unnamed_jobs(sheet, found, ignored)
    return found, []


def other_headings(sheet: Sheet, used: Collection[int]) -> list[str]:
    return [h.text for i, h in enumerate(sheet.headings) if h.text and i not in used]


def names_servers(heading: Heading) -> bool:
    return _fits(_key(heading), _SERVERS)


def split_event(text: str, may_have_station: bool = True) -> tuple[str, str | None]:
    """Read a cell such as "COMPLETE" or "Cut started" as a station and a key of `_EVENTS`."""
    parts = split_station(text) if may_have_station else None
    for station, rest in filter(None, [("", text), parts]):
        key = re.sub(r"[\W_]+|^service", "", rest.lower())
        if event := next((e for e, words in _EVENTS.items() if re.fullmatch(words, key)), None):
            return station, event
    return "", None


def split_station(text: str) -> tuple[str, str] | None:
    """Split a text such as "Cut start time" or "endCut" into its station and the rest."""
    text = re.sub(r"(?i)[(\[](start|begin|end|finish|in|out)[)\]]", r" \1", text[:200])
    text = re.split(r"[(\[]", text)[0]
    text = re.sub("(?i)" + _UNIT.replace("_", "[ _]"), "", text.strip())
    cuts = list(re.finditer(r"(?: (?:at|of))?[\W_]+|(?<=[a-z])(?=[A-Z\d])|(?<=\d)(?=[A-Z])", text))
    halves = [(text[: cut.start()], text[cut.end() :]) for cut in cuts]
    for station, rest in [*halves, *(pair[::-1] for pair in halves[::-1])]:
        key = re.sub(r"[\W_]", "", rest.lower())
        if station and any(_fits(key, each) for each in _OF_A_STATION.values()):
            return station, key
    return None


def _key(heading: Heading) -> str:
    key = re.sub(_UNIT, "", heading.name).replace("_", "")
    return re.sub(r"(?:(?<=time)|(?<=duration))(?:seconds|minutes|hours|secs?|mins?|ms)$", "", key)


def _fits(key: str, patterns: Sequence[str]) -> bool:
    return len(key) < 100 and re.fullmatch("|".join(patterns), key) is not None


def _match(
    sheet: Sheet, patterns: Mapping[str, list[str]], keys: dict[int, str], found: dict[str, int]
) -> dict[str, int]:
    """Add to `found` the columns whose `keys` fit the patterns."""
    for column in [column for column in patterns if column not in found]:
        free = [(i, key) for i, key in keys.items() if i not in found.values()]
        matches = ([i for i, key in free if _fits(key, [each])] for each in patterns[column])
        if positions := next(filter(None, matches), None):
            dates = [i for i in positions if "date" in keys[i]]
            if column in MOMENTS and len(positions) == 2 and len(dates) == 1:
                positions.remove(dates[0])
                found.setdefault(f"{column}_date", dates[0])
            is_spare = column in _EXTRAS and {"start", "end"} <= {*found}
            found[column] = positions[0] if is_spare else sheet.only(column, positions)
    return found


def _groups(sheet: Sheet, ignored: set[int], found: dict[str, int]) -> dict[str, dict[str, int]]:
    """Gather the columns of each station that headings name. "Order received" goes to `found`."""
    keys, names = defaultdict[str, dict[int, str]](dict), dict[str, str]()
    for i, heading in enumerate(sheet.headings):
        is_taken = i in found.values() and not heading.name.startswith("service_")
        parts = None if is_taken or i in ignored else split_station(heading.text)
        if parts and not _NO_STATION.search(parts[0].replace("_", " ")):
            keys[names.setdefault(parts[0].casefold(), parts[0])][i] = parts[1]
    groups = {}
    for name, own in keys.items():
        if {"start", "end"} & {*(group := _match(sheet, _OF_A_STATION, own, {}))}:
            groups[name] = group
        elif "arrived" in group and not {"start", "end"} <= {*found}:
            found.setdefault("arrived", group["arrived"])
    return groups


def _wide(sheet: Sheet, groups: dict[str, dict[str, int]], found: dict[str, int]) -> dict[str, int]:
    if len(groups) > MAX_STATIONS:
        raise sheet.header_error(f"the header names over the limit of {MAX_STATIONS} stations")
    has_starts = any("start" in group for group in groups.values())
    for name, group in groups.items():
        if has_starts and len({"start", "end", "duration"} & {*group}) < 2:
            has, lacks = ("start", "end") if "start" in group else ("end", "start")
            heading = sheet.headings[group[has]]
            raise sheet.header_error(
                f"{show(heading.text)} seems to be the {has} at a station, but no column is headed "
                f"{show(f'{name} {lacks}')}. Add one, or add {ignoring(heading)}."
            )
    shared = ("job", "arrived", "arrived_date", "date", "time_zone")
    own = {f"{name} {key}": at for name, group in groups.items() for key, at in group.items()}
    return {column: found[column] for column in shared if column in found} | own


def _event_columns(sheet: Sheet, found: Mapping[str, int], ignored: set[int]) -> dict[str, int]:
    """Find the timestamps, and the column that says which event each is, whatever its heading."""
    has_time = "start" in found or "end" in found
    if (stamp := found.get("timestamp", None if has_time else found.get("date"))) is None:
        return {}
    if "lifecycle" in found:
        return {"timestamp": stamp, "lifecycle": found["lifecycle"]}
    starts = {}
    for at in sorted({*range(len(sheet.headings))} - ignored - {stamp, found.get("job")}):
        counts = sample(sheet.column(at)).astype(str).value_counts(normalize=True)
        # The column of stations may hold "Cut start" and "Cut end".
        events = [split_event(text, at == found.get("station"))[1] for text in counts.index]
        if counts[[event is not None for event in events]].sum() > 0.5:
            starts[at] = counts[[event == "start" for event in events]].sum()
    best = max(starts, key=lambda at: (starts[at] > 0, at != found.get("station")), default=None)
    if best is None or (has_time and not 0.25 < starts[best] < 0.75):
        return {}
    return {"timestamp": stamp, "lifecycle": best}


def _refuse_unnamed_jobs(sheet: Sheet, found: Mapping[str, int], ignored: set[int]) -> None:
    """Each row may be a job at the one station, unless another column could name the stations."""
    if "lifecycle" in found:
        raise _missing(sheet, ["job"])
    for at in sorted({*range(len(sheet.headings))} - ignored - {*found.values()}):
        some = sample(sheet.column(at))
        if 1 < some.astype(str).nunique() <= len(some) / 2 and not sample_dates(some, sheet.epoch):
            other = f" If all rows are of one station, add {ignoring(sheet.headings[at])}."
            raise _missing(sheet, ["job", "station"], other)


def _missing(sheet: Sheet, missing: Collection[str], more: str = "") -> Exception:
    return sheet.header_error(
        "a log needs the columns job, station, start, end, but the header is "
        f"{show_header(sheet.headings)}. Name yours: add "
        f"{advice(dict.fromkeys(missing, 'HEADER'))} (the option columns in Python).{more}"
    )
