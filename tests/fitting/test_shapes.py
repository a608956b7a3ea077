"""In whichever shape a system exports a log, it gives the model that a row for each visit gives."""

import functools
import gzip
import xml.etree.ElementTree as ET

import ciw
import numpy as np
import pandas as pd
import pytest

import logs
import tandemq as tq
from tandemq._data.logs import xes

pytestmark = pytest.mark.usefixtures("quick_check")
MINUTE = pd.Timedelta(minutes=1)


@functools.cache
def expected(has_arrivals=True):
    log = logs.short()
    return logs.essence(tq.fit_log(log if has_arrivals else log.drop(columns="arrived")))


def events(log, **words):
    """Make a row for each time in the columns that `words` names, in the order of time."""
    long = log.melt(["job", "station"], list(words), "lifecycle", "timestamp").dropna()
    return long.replace({"lifecycle": words}).sort_values("timestamp", ignore_index=True)


def wide(log, heading):
    table = log.pivot(index="job", columns="station", values=["start", "end"])
    table.columns = [heading.format(role=r, Role=r.title(), station=s) for r, s in table.columns]
    return table.assign(Arrived=log.groupby("job").arrived.min()).reset_index()


def as_xes(table):
    root = ET.Element("log", xmlns="http://www.xes-standard.org/")
    defaults = ET.SubElement(root, "global", scope="event")
    ET.SubElement(defaults, "string", key="concept:name", value="UNKNOWN")
    for job, rows in table.groupby("job"):
        trace = ET.SubElement(root, "trace")
        ET.SubElement(trace, "string", key="concept:name", value=f"case {job}")
        for row in rows.itertuples():
            event = ET.SubElement(trace, "event")
            name = ET.SubElement(event, "string", key="concept:name", value=row.station)
            ET.SubElement(name, "string", key="concept:name", value="a nested attribute")
            ET.SubElement(event, "string", key="org:resource", value="Kim & Lee")
            ET.SubElement(event, "string", key="lifecycle:transition", value=row.lifecycle)
            ET.SubElement(
                event, "date", key="time:timestamp", value=f"{row.timestamp:%FT%T}.000+01:00"
            )
    ET.indent(root)
    return ET.tostring(root, "utf-8", xml_declaration=True)


@pytest.mark.parametrize(
    "headings",
    [
        "case:concept:name,concept:name,enabled_time,start_timestamp,time:timestamp",
        "Case ID,Activity,Received,Start Timestamp,Complete Timestamp",
        "_CASE_KEY,ACTIVITY_EN,Check-in,EVENTTIME,END_TIME",
        "Serial no,Machine,Arrival,Operation start,Operation end",
        "trace_id,Task,queuedAt,time:start,time:complete",
    ],
)
def test_the_headers_of_process_mining_need_no_option(fit, headings):
    assert logs.essence(fit(logs.short().set_axis(headings.split(","), axis=1))) == expected()


@pytest.mark.parametrize(
    ("headings", "words"),
    [
        ("case,activity,lifecycle,timestamp", "schedule start complete"),
        (
            "case:concept:name,concept:name,lifecycle:transition,time:timestamp",
            "SCHEDULE START COMPLETE",
        ),
        ("Order,Work centre,Event,Time", "Queued Started Finished"),
        ("Sample,Step,Status,Date", "arrive begin done"),
        ("Part,Machine,Scan,DateTime", "waiting IN OUT"),
    ],
)
def test_a_row_may_be_one_event_in_any_order(fit, headings, words):
    table = events(logs.short(), **dict(zip(logs.TIMES, words.split(), strict=True)))
    table = pd.concat([table, table[:9]]).sample(frac=1, random_state=0)
    assert logs.essence(fit(table.set_axis(headings.split(","), axis=1))) == expected()


def test_an_event_may_name_its_station_and_have_its_date_apart(fit):
    table = events(logs.short(), start="start", end="end")
    times = {"Date": table.timestamp.dt.date, "Time": table.timestamp.dt.time}
    named = pd.DataFrame(
        {"Job": table.job, "Event": table.station + " " + table.lifecycle, **times}
    )
    assert logs.essence(fit(named)) == expected(has_arrivals=False)


@pytest.mark.parametrize("seed", range(4))
def test_events_are_paired_through_rework_and_services_of_no_length(seed):
    log = logs.simulate(
        ciw.dists.Exponential(0.2),
        [ciw.dists.Exponential(1), ciw.dists.Exponential(0.7)],
        [1, 2],
        routing=[[0.3, 0.7], [0.2, 0.2]],
        time=600,
        seed=seed,
    ).round(0)
    log = log.drop(columns="arrived").drop_duplicates(["job", "station", "start"])
    log = log.drop_duplicates(["job", "station", "end"])
    table = events(log, start="start", end="complete").sample(frac=1, random_state=seed)
    assert logs.essence(tq.fit_log(table)) == logs.essence(tq.fit_log(log))


def test_a_missing_event_costs_only_the_length_of_its_own_visit(fit):
    log = logs.short().drop(columns="arrived")
    log.loc[[0, 50], "start"] = log.loc[[90, 91], "end"] = pd.NaT
    found = fit(events(log, start="start", end="complete"))
    assert (found.model.servers, found.model.routing) == ((2, 1), None)
    means = (log.end - log.start).groupby(log.station).mean() / pd.Timedelta(hours=1)
    found_means = [law.mean for law in found.model.service_times]
    assert found_means == pytest.approx(means[["saw", "drill"]].tolist(), rel=2e-3)
    assert "2 rows with no start not timed." in found.notes


def test_events_that_only_mark_a_moment_are_no_station(fit):
    table = events(logs.short(), start="start", end="complete")
    marks = (
        table.groupby("job").last().reset_index().assign(station="Invoiced", lifecycle="complete")
    )
    found = fit(pd.concat([table, marks]))
    assert logs.essence(found) == expected(has_arrivals=False)
    assert "ends but no starts, and were left out: ['Invoiced']" in found.cautions[0]


def test_the_times_of_a_whole_case_are_not_those_of_its_events(fit):
    table = events(logs.short(), start="start", end="complete")
    whole = table.groupby("job").timestamp
    table = table.assign(**{"case:startDate": whole.transform("min"), "Closed": "yes"})
    found = fit(table.assign(dateFinished=whole.transform("max")))
    assert logs.essence(found) == expected(has_arrivals=False)


def test_an_event_that_is_not_known_is_refused(fit):
    table = events(logs.short(), start="start", end="complete")
    table.loc[7, "lifecycle"] = "strat"
    with pytest.raises(tq.ModelError, match=r"line 9: lifecycle 'strat' is not an event"):
        fit(table)
    assert fit(table, skip_bad=True).model.servers == (2, 1)


@pytest.mark.parametrize("name", ["log.xes", "log.xes.gz", "export.xml", "export.gz"])
def test_xes_is_read_plain_or_gzipped(tmp_path, name):
    data = as_xes(events(logs.short(), arrived="schedule", start="start", end="complete"))
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    found = tq.fit_log(tmp_path / name)
    assert (logs.essence(found), found.unused_columns) == (expected(), ("org:resource",))
    assert found.first_row["job"] == "case 1"
    assert found.first_row["start"].endswith("UTC+01:00")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda data: data.replace(b"<log", b'<!DOCTYPE log [<!ENTITY a "b">]><log'),
            "line 2: .* XML entities are refused",
        ),
        (lambda data: data[:5000], r"line \d+: the XML is malformed"),
        (lambda data: gzip.compress(data)[:500], "cannot be read as XES"),
        (
            lambda data: data.replace(b"2025-03-12T", b"2025-13-12T", 1),
            "line 8: timestamp .* is not a date",
        ),
        (lambda data: data.replace(b"<trace>", b"<trace>" + b"<list>" * 200, 1), "limit of 100"),
        (lambda data: b"<log/>", "has no events"),
        (lambda data: data.replace(b'"start"', b'"assign"'), "cannot tell work from waiting"),
    ],
)
def test_spoilt_xes_is_refused(tmp_path, spoil, cause):
    data = as_xes(events(logs.short(), start="start", end="complete"))
    (tmp_path / "log.xes").write_bytes(spoil(data))
    with pytest.raises(tq.ModelError, match=f"log.xes.*{cause}"):
        tq.fit_log(tmp_path / "log.xes")


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_EVENTS", "MAX_KEYS", "MAX_CELLS", "MAX_TAG"])
def test_xes_past_a_limit_is_refused(tmp_path, monkeypatch, limit):
    data = as_xes(events(logs.short(), start="start", end="complete"))
    (tmp_path / "log.xes").write_bytes(gzip.compress(data + b"<!-- unfinished"))
    monkeypatch.setattr(xes, limit, 3)
    with pytest.raises(tq.ModelError, match="over the limit of"):
        tq.fit_log(tmp_path / "log.xes")


@pytest.mark.parametrize(
    ("heading", "write"),
    [
        ("Duration (min)", lambda minutes: minutes),
        ("Minutes", lambda minutes: minutes),
        ("Time [min]", lambda minutes: minutes),
        ("serviceTimeSeconds", lambda minutes: 60 * minutes),
        ("duration_ms", lambda minutes: 60_000 * minutes),
        ("Processing time in hours", lambda minutes: minutes / 60),
        ("Duration", lambda minutes: f"{minutes // 60}:{minutes % 60:02}"),
        ("Duration (mm:ss)", lambda minutes: f"{minutes}:00"),
        ("Elapsed", lambda minutes: f"PT{minutes}M"),
        ("Elapsed", lambda minutes: f"PT{60 * minutes}S"),
        ("Duration (Minuten)", lambda minutes: minutes),
        ("Duration", lambda minutes: f"{minutes},0 min"),
        ("Cycle time", lambda minutes: f"{minutes // 60}h {minutes % 60}m"),
        ("Duration", lambda minutes: minutes * MINUTE),
    ],
)
def test_a_duration_may_stand_for_the_end(fit, heading, write):
    log = logs.short()
    log[heading] = ((log.pop("end") - log.start) // MINUTE).map(write)
    assert logs.essence(fit(log)) == expected()


def test_a_duration_or_a_wait_may_stand_for_any_other_time(fit, fit_workbook):
    log = logs.short()
    log = log.assign(duration=log.end - log.start, wait=log.start - log.arrived)
    for lacking in ["start"], ["arrived"], ["start", "end"], ["arrived", "start"]:
        assert logs.essence(tq.fit_log(log.drop(columns=lacking))) == expected()
    clocks = (pd.Timestamp(0) + log.duration).dt.time
    assert logs.essence(fit_workbook(log.drop(columns="end").assign(duration=clocks))) == expected()


def test_a_duration_in_doubt_is_refused(fit):
    log = logs.short()
    log["Duration"] = (log.pop("end") - log.start) // MINUTE
    with pytest.raises(tq.ModelError, match="the unit of 'Duration' is not known"):
        fit(log)
    assert fit(log, time_unit="minute").log_mean_time == pytest.approx(60 * expected()[1])
    log.loc[7, "Duration"] = -5
    with pytest.raises(tq.ModelError, match="line 9: duration '-5' is not a length of time"):
        fit(log, time_unit="minute")


def test_a_wait_with_no_unit_is_a_caution(fit):
    log = logs.short()
    log["Wait"] = (log.start - log.pop("arrived")) / MINUTE
    found = fit(log, time_unit="hour")
    assert logs.essence(found) == expected(has_arrivals=False)
    assert "the unit of 'Wait' is not known" in found.cautions[0]


def test_a_start_that_is_the_arrival_is_shown_by_the_duration(fit):
    """simmer's `get_mon_arrivals` writes a log so."""
    log = logs.shop()[:400]
    columns = {"name": log.job, "start_time": log.arrived, "end_time": log.end}
    found = fit(
        pd.DataFrame(columns | {"activity_time": log.end - log.start, "resource": log.station})
    )
    assert logs.essence(found) == logs.essence(fit(log))
    assert found.columns["arrived"] == "start_time"


def test_an_unused_column_that_may_hold_the_services_is_a_caution(fit):
    log = logs.short()
    log["Busy"] = (log.end - log.start) / MINUTE
    assert not fit(log.drop(columns="arrived")).cautions
    log["start"] = log.pop("arrived")
    assert "add --column arrived=start --column duration=Busy." in fit(log).cautions[0]
    named = fit(log, columns={"arrived": "start", "duration": "Busy"}, time_unit="minute")
    assert named.model.servers == (2, 1)


@pytest.mark.parametrize(
    "words", [("Check-in", "Check-out"), ("enter", "exit"), ("Beginn", "Ende")]
)
def test_events_may_be_named_in_other_words(fit, words):
    log = events(logs.short(), start=words[0], end=words[1])
    assert logs.essence(fit(log)) == expected(has_arrivals=False)


def test_a_wide_sheet_may_have_its_starts_and_ends_in_brackets(fit):
    assert logs.essence(fit(wide(logs.short(), "{station} ({role})"))) == expected()


def test_a_headers_unit_does_not_pass_for_the_one_that_is_asked_for(fit):
    log = logs.short()
    log = logs.spelt(log, lambda date: (date - log.arrived.min()) / MINUTE)

    def rates(unit):
        headings = {name: f"{name} ({unit})" for name in logs.TIMES}
        return fit(log.rename(columns=headings), time_unit="hour").model.service_rates

    assert rates("Minuten") == rates("min")
    with pytest.raises(tq.ModelError, match="the times are in milliseconds"):
        rates("ms")


def test_a_duration_that_contradicts_the_times_is_a_caution(fit):
    log = logs.short()
    minutes = (log.end - log.start) / MINUTE
    for agreeing in {"Duration": minutes}, {"Hours": (minutes / 60).round(1)}:
        assert fit(log.assign(**agreeing)).cautions == fit(log).cautions
    found = fit(log.assign(**{"Run time (min)": minutes / 2}))
    assert "'Run time (min)' is not the time from the start to the end" in found.cautions[0]
    assert logs.essence(found) == expected()


@pytest.mark.parametrize("log", [logs.short, lambda: logs.shop()[:300]])
def test_an_unused_column_that_may_hold_the_arrivals_is_a_caution(fit, log):
    found = fit(log().rename(columns={"arrived": "Eingang"}).assign(weight=7.5))
    (caution,) = (text for text in found.cautions if "was not used" in text)
    assert "--column arrived=Eingang" in caution


@pytest.mark.parametrize(
    "heading",
    [
        "{station} {role}",
        "{role}_{station}",
        "{station}{Role}Time",
        "{Role} at {station}",
        "{station}: {role} (UTC)",
    ],
)
def test_a_row_may_be_a_whole_job(fit, heading):
    table = wide(logs.short(), heading).assign(**{"Planned start": "soon"})
    found = fit(table.sample(frac=1, axis=1, random_state=0), time_zone="UTC")
    assert (logs.essence(found), found.unused_columns) == (expected(), ("Planned start",))


def test_a_wide_sheet_may_have_times_of_day_durations_and_no_names(fit):
    table = wide(logs.short(), "{station} {role}")
    own = {
        "Date": table["saw start"].dt.date,
        "Order received": table.Arrived.dt.time,
        "saw in": table["saw start"].dt.time,
        "saw out": table["saw end"].dt.time,
        "drill start": table["drill start"].dt.time,
        "drill time (min)": (table["drill end"] - table["drill start"]) / MINUTE,
    }
    assert logs.essence(fit(pd.DataFrame(own))) == expected()


@pytest.mark.parametrize("names", [("Print", "Service"), ("Check-in", "Planing")])
def test_a_wide_sheets_stations_may_have_any_names(fit, names):
    log = logs.short().replace({"station": dict(zip(["saw", "drill"], names, strict=True))})
    table = wide(log, "{station} {role}")
    whole = {"Job start": table[f"{names[0]} start"], "Job end": table[f"{names[1]} end"]}
    assert logs.essence(fit(table.assign(**whole))) == logs.essence(fit(log))


def test_an_empty_pair_in_a_wide_sheet_is_a_station_that_the_job_skipped(fit):
    log = logs.short()
    log = log[(log.station == "saw") | (log.job % 3 > 0)]
    assert logs.essence(fit(wide(log, "{station} {role}"))) == logs.essence(fit(log))


def test_numbered_steps_of_a_wide_sheet_may_name_their_stations(fit):
    table = wide(logs.short().replace({"station": {"saw": "1", "drill": "2"}}), "{role} {station}")
    assert logs.essence(fit(table.assign(**{"Step 1": "saw", "Step 2": "drill"}))) == expected()


def test_a_fault_in_a_wide_sheet_is_refused_with_its_place(fit):
    table = wide(logs.short(), "{station} {role}")
    with pytest.raises(tq.ModelError, match="no column is headed 'drill end'"):
        fit(table.drop(columns="drill end"))
    table.loc[7, "drill end"] -= pd.Timedelta(hours=5)
    with pytest.raises(tq.ModelError, match=r"line 9: the end, .* is before the start"):
        fit(table)


def test_a_log_of_one_station_need_not_name_it(fit):
    log = logs.short().query("station == 'saw'")
    named, bare = fit(log).model, log.drop(columns="station")
    clerks = np.resize(["Kim", "Lee"], len(log))
    for table in (
        bare,
        bare.drop(columns="job"),
        bare.assign(Resource=clerks),
        bare.assign(By=clerks),
    ):
        assert fit(table).model.replace(names=["saw"], notes=None) == named.replace(notes=None)


def test_stations_under_an_unknown_header_are_not_taken_for_one(fit):
    log = logs.short().rename(columns={"station": "Arbeitsplatz"})
    for table in log, log.rename(columns={"job": "Auftrag"}), log.drop(columns="Arbeitsplatz"):
        with pytest.raises(tq.ModelError, match="--column station=HEADER"):
            fit(table)


def test_ends_alone_give_the_services_of_single_servers(fit):
    services = [ciw.dists.Erlang(3, 2), ciw.dists.Exponential(2)]
    log = logs.simulate(ciw.dists.Exponential(1), services, [1, 1], time=200).round(4)
    ends = log.drop(columns="start").assign(arrived=log.groupby("job").arrived.transform("min"))
    assert logs.essence(fit(ends, servers=1)) == logs.essence(fit(log, servers=1))
    with pytest.raises(tq.ModelError, match=r"cannot tell work from waiting.* give --servers 1"):
        fit(ends)
    with pytest.raises(tq.ModelError, match="idle time would count as work"):
        fit(ends.drop(columns="arrived"), servers=1)


def test_the_command_shows_how_the_first_row_was_understood(cli, tmp_path):
    rows = [f"A{k},Распил,13/03/25 {k}:05 PM,13/03/25 {k}:2{k} PM,x" for k in range(1, 9)]
    path = tmp_path / "log.csv"
    path.write_bytes("\n".join(["Order,Step,Began,Ended,Note", *rows]).encode("koi8-r"))
    times = {"start": "Thu 13 Mar 2025 13:05:00", "end": "Thu 13 Mar 2025 13:21:00"}
    first = {"place": "line 2", "job": "A1", "station": "Распил", **times}
    assert cli("fit", path, "--encoding", "koi8-r", "--json").json()["first_row"] == first
    shown = " ".join(cli("fit", path, "--encoding", "koi8-r").out.split())
    assert f"(line 2) was read as job 'A1', station Распил, start {times['start']}, end" in shown
    assert "Not used: Note." in shown


def test_a_duration_in_another_unit_is_named_as_the_cause(fit):
    log = logs.short()
    log["duration"] = (log.pop("end") - log.start) / MINUTE
    with pytest.raises(tq.ModelError, match="Check the unit of 'duration'"):
        fit(log, time_unit="hour")
