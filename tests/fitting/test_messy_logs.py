"""However a log is written, it gives the same model, or a refusal that names its line."""

import datetime
import functools
import zoneinfo

import numpy as np
import pandas as pd
import pytest

import logs
import tandemq as tq
from logs import TIMES, spelt
from savings import each_saving
from tandemq._base import progress
from tandemq._base.hours import read_hours, show_hours

BERLIN = zoneinfo.ZoneInfo("Europe/Berlin")

pytestmark = pytest.mark.usefixtures("quick_check")


@functools.cache
def expected():
    return logs.essence(tq.fit_log(logs.dated(logs.shop())))


def test_the_times_of_one_log_may_be_in_several_zones(fit):
    log = logs.dated(logs.shop())
    for name, zone in zip(TIMES, ["UTC", "America/New_York", "Asia/Kolkata"], strict=True):
        log[name] = log[name].dt.tz_localize("UTC").dt.tz_convert(zone)
    assert logs.essence(tq.fit_log(log)) == logs.essence(fit(log)) == expected()


def test_a_date_may_stand_in_its_own_column(fit):
    log = logs.dated(logs.shop())
    clocks = spelt(log, "%H:%M:%S")
    assert logs.essence(fit(clocks.assign(Date=log.start.dt.date))) == expected()
    pairs = {f"{name} date": log[name].dt.date for name in TIMES}
    both = clocks.rename(columns={name: f"{name} time" for name in TIMES}).assign(**pairs)
    assert logs.essence(fit(both)) == expected()


def test_plain_numbers_take_their_unit_from_the_header(fit):
    log = logs.shop().rename(columns={name: f"{name} (s)" for name in TIMES})
    assert logs.essence(fit(log, time_unit="hours")) == expected()
    assert fit(log).model.time_unit == "second"
    assert fit(logs.shop(), time_unit="tick").model.time_unit == "tick"


@each_saving
def test_any_encoding_gives_the_same_model(tmp_path, save):
    text = "Café Nord\n\n" + logs.dated(logs.shop()).to_csv(index=False, sep=";")
    (tmp_path / "log.csv").write_bytes(save(text))
    assert logs.essence(tq.fit_log(tmp_path / "log.csv")) == expected()


def test_a_workbook_gives_the_same_model_from_whichever_sheet_holds_the_log(tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        pd.DataFrame({"read me": ["An export"]}).to_excel(book, sheet_name="Cover")
        logs.dated(logs.shop()).to_excel(book, sheet_name="Visits", startrow=3, startcol=1)
    assert logs.essence(tq.fit_log(tmp_path / "log.xlsx")) == expected()


def test_order_copies_case_and_own_headers_change_nothing(fit):
    log = logs.dated(logs.shop())
    log = pd.concat([log, log[:5]]).sample(frac=1, random_state=0)
    log.iloc[:20, 1] = log.station[:20].str.upper() + " "
    names = ["Case ID", "Activity", "Arrival time", "StartTimestamp", "Finished at"]
    found = fit(log.set_axis(names, axis=1))
    assert logs.essence(found) == expected()
    assert "5 rows left out as copies of others." in found.notes
    own = log.rename(columns={"job": "Auftrag", "end": "Ende"})
    with pytest.raises(tq.ModelError, match="add --column job=HEADER --column end=HEADER"):
        fit(own)
    assert logs.essence(fit(own, columns={"job": "Auftrag", "end": "Ende"})) == expected()


def test_day_and_month_are_never_guessed(fit):
    log = logs.dated(logs.shop())
    log = log[log.end < "2025-01-12"]
    for spelling, order in ("%d/%m/%Y %H:%M:%S", "dmy"), ("%m.%d.%y %H:%M:%S", "mdy"):
        with pytest.raises(tq.ModelError, match=r"line 2: .* the day or the month first"):
            fit(spelt(log, spelling))
        assert logs.essence(fit(spelt(log, spelling), date_order=order)) == logs.essence(fit(log))
    with pytest.raises(tq.ModelError, match=r"'13/01/2025 .*' is not a date with the month first"):
        fit(spelt(logs.dated(logs.shop()), "%d/%m/%Y %H:%M:%S"), date_order="mdy")


def test_dates_that_a_spreadsheet_has_half_converted_are_refused(fit):
    def converted(date):
        return date.strftime("%Y-%d-%m %H:%M:%S" if date.day <= 12 else "%d/%m/%Y %H:%M:%S")

    with pytest.raises(tq.ModelError, match=r"line 2: .* day and month swapped by a spreadsheet"):
        fit(spelt(logs.dated(logs.shop()), converted))


@pytest.mark.parametrize("first", ["2025-03-20", "2025-10-16"])
def test_a_change_of_the_clocks_moves_no_time(fit, first):
    log = logs.dated(logs.shop(), first=datetime.datetime.fromisoformat(first))
    local = spelt(log, lambda date: date.tz_localize("UTC").astimezone(BERLIN))
    assert logs.essence(fit(spelt(local, "%d.%m.%Y %H:%M:%S %Z"))) == expected()
    found = fit(spelt(local, "%F %T"), time_zone="Europe/Berlin")
    assert found.model.service_rates == pytest.approx(expected()[0].service_rates, rel=0.005)
    assert found.model.servers == expected()[0].servers
    assert ("clocks went back" in " ".join(found.notes)) == first.startswith("2025-10")


@pytest.mark.parametrize(
    ("closing", "hours"),
    [
        ({"opens": 8, "hours": 9, "days": 5}, "Mon-Fri 08:00-17:00"),
        ({"opens": 6, "hours": 16}, "Mon-Sun 06:00-22:00"),
        ({"days": 6}, "Mon-Sat 00:00-24:00"),
        (
            {"opens": 22, "hours": 8, "days": 5},
            "Mon 22:00-24:00, Tue-Fri 00:00-06:00 22:00-24:00, Sat",
        ),
    ],
)
def test_closed_nights_and_weekends_are_found_and_left_out(fit, closing, hours):
    log = logs.dated(logs.shop(), **closing)
    found = fit(log)
    assert found.model.time_unit == "working hour"
    assert hours in " ".join(found.notes)
    same = found.model.replace(time_unit="hour", notes=None), round(found.log_mean_time, 6)
    assert same == expected()
    by_day = fit(log, time_unit="day").model
    day = closing.get("hours", 24)
    assert by_day.arrival_rate == pytest.approx(day * found.model.arrival_rate, rel=1e-4)


def test_given_hours_and_holidays_are_left_out_across_a_change_of_the_clocks(fit):
    log = logs.dated(logs.shop(), 8, 9, 5, first=datetime.datetime(2025, 3, 3))
    for name in TIMES:
        log.loc[log[name] > "2025-04-12", name] += pd.Timedelta(weeks=1)
    found = fit(log, hours="mon - fri 8am to 5pm", time_zone="Europe/Berlin")
    assert "less 5 days on which nothing happened" in " ".join(found.notes)
    assert found.model.replace(time_unit="hour", notes=None) == expected()[0]
    with pytest.raises(tq.ModelError, match="of the services start outside the hours"):
        fit(log, hours="Mon-Fri 14:00-22:00")


def test_a_service_that_runs_past_closing_counts_whole(fit):
    starts = [pd.Timestamp(2025, 1, day, hour) for day in range(13, 18) for hour in (9, 12, 16)]
    log = pd.DataFrame({"job": range(15), "station": "saw", "start": starts})
    found = fit(log.assign(end=log.start + pd.Timedelta(hours=2)), hours="8-17")
    assert found.model.service_times[0].source() == {"distribution": "constant", "value": 2}


@pytest.mark.parametrize("text", ["Mon-Fri 08:00-12:00 13:00-17:30, Sat 09:00-13:00"])
def test_hours_are_read_as_they_are_shown(text):
    assert show_hours(read_hours(text)) == text
    assert read_hours(text).sum() == 60 * (5 * 8.5 + 4)


@pytest.mark.parametrize("text", ["9-5", "Mon-Fry 8-17", "8-25", "8:70-17", "daytime", 8])
def test_hours_in_doubt_are_refused(text):
    with pytest.raises(tq.ModelError, match="hours must be such as"):
        read_hours(text)


def test_jobs_that_are_cut_off_at_either_end_make_no_routes(fit):
    log = logs.dated(logs.shop())
    first, last = pd.Timestamp("2025-01-09 12:30"), pd.Timestamp("2025-01-22 09:10")
    log = log[(log.start > first) & (log.arrived < last)].copy()
    log.loc[log.start > last, "start"] = log.loc[log.end > last, "end"] = pd.NaT
    found = fit(log)
    assert (found.model.routing, found.model.names) == (None, ("saw", "drill"))
    assert any("unfinished" in note for note in found.notes)


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("end", "2025-01-06 00:00:00", "the end, .* is before the start"),
        ("arrived", "2025-01-25 00:00:00", "the arrival, .* is after the start"),
        ("end", "2026-01-07 00:00:00", "from .* is over 100 times as long"),
        ("start", "", "start is empty"),
        ("job", "", "job is empty"),
        ("station", "dril", "the station 'dril' has only 1 finished visit. Did you mean 'drill'"),
    ],
)
def test_a_row_that_cannot_be_true_is_refused_with_its_line_or_skipped(fit, column, cell, cause):
    log = logs.dated(logs.shop()).astype(str)
    log.loc[100, column] = cell
    with pytest.raises(tq.ModelError, match=f"log.csv, line 102: {cause}.*--skip-bad"):
        fit(log)
    found = fit(log, skip_bad=True)
    assert any(note.startswith("1 row skipped") for note in found.notes)
    assert (found.model.servers, found.model.routing) == ((2, 1), None)
    assert found.model.service_rates == pytest.approx(expected()[0].service_rates, rel=0.005)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"start": "soon"}, "start 'soon' is not a date and time"),
        ({"end": "2025-02-30 10:00:00"}, "end '2025-02-30 10:00:00' is not a date"),
        ({"end": "2025-01-07 25:00:00"}, "end .* is not a time of day"),
        ({"end": "#REF!"}, "end '#REF!' is not a date and time"),
        (dict.fromkeys(TIMES, "2052-01-07 10:00:00"), "start .* is further from the other times"),
        (dict.fromkeys(TIMES, "1900-01-01 10:00:00"), "start .* is over a century from the others"),
    ],
)
def test_a_time_that_cannot_be_read_is_refused_with_its_line(fit, cells, cause):
    log = logs.dated(logs.shop()).astype(str)
    log.loc[100, list(cells)] = list(cells.values())
    with pytest.raises(tq.ModelError, match=f"line 102: {cause}"):
        fit(log)


def test_a_time_without_a_zone_among_others_needs_one(fit):
    log = spelt(logs.dated(logs.shop()), "%F %T+01:00")
    log.loc[100, "end"] = log.end[100].removesuffix("+01:00")
    with pytest.raises(tq.ModelError, match=r"line 102: end .* has no time zone"):
        fit(log)
    assert logs.essence(fit(log, time_zone="Europe/Berlin")) == expected()


def test_a_job_at_two_stations_at_once_is_refused_with_both_lines(fit):
    log = pd.DataFrame(
        [
            (job, station, 99 * job + 9 * j, 99 * job + 9 * j + 9)
            for job in range(9)
            for j, station in enumerate("ab")
        ],
        columns=["job", "station", "start", "end"],
    ).astype({"start": float})
    log.loc[5, "start"] -= 5
    with pytest.raises(tq.ModelError, match=r"line 7: the job '2' .* its visit on line 6"):
        fit(log)


@pytest.mark.parametrize("seed", range(30))
def test_any_small_log_gives_a_model_that_loads_or_a_refusal(seed, tmp_path):
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 60))
    start = random.integers(0, 50, size) * random.choice([1, 0.37])
    log = pd.DataFrame(
        {
            "job": random.integers(0, 1 + size // random.integers(1, 4), size),
            "station": random.choice(list("abc")[: random.integers(1, 4)], size),
            "arrived": start - random.integers(0, 2, size),
            "start": np.where(random.random(size) < 0.05, np.nan, start),
            "end": np.where(random.random(size) < 0.1, np.nan, start + random.integers(0, 3, size)),
        }
    )
    try:
        found = tq.fit_log(log, skip_bad=True)
    except tq.ModelError as error:
        causes = "too few", "too little", "no job goes", "at one moment", "is empty", "further from"
        assert any(cause in str(error) for cause in causes)  # noqa: PT017
    else:
        found.save(tmp_path / "model.toml")
        assert tq.load_model(tmp_path / "model.toml") == found.model


def test_a_long_fit_shows_its_progress_on_a_terminal(fit, monkeypatch):
    shown = []
    monkeypatch.setattr(progress, "owns_terminal", lambda: True)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    monkeypatch.setattr(progress.StatusLine, "show", lambda _, *line: shown.append(line))
    fit(logs.dated(logs.shop()))
    fractions = [done for text, done in shown if "reading row" in text]
    assert len(fractions) > 2
    assert fractions == sorted(fractions)
    assert any("fitting the times at drill" in text for text, _ in shown)
