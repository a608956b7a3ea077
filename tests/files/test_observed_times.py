"""Observed times in their own unit, as tallies, and in cells that have a type."""

import datetime

import openpyxl
import pandas as pd
import pytest

import tandemq as tq


def mean(data, time_unit="hour", **options):
    times = {"data": data, **options}
    model = tq.Model(arrival_rate=1, buffers=[1], service_times=times, time_unit=time_unit)
    return 1 / model.service_rates[0]


@pytest.fixture
def saved(tmp_path):
    def path_of(text):
        (tmp_path / "times.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "times.csv"

    return path_of


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Time / 0.2 / 0.6", {}),
        ("Station H / 0.2 / 0.6", {}),
        ("Cut (h) / 0.2 / 0.6", {}),
        ("Service time (min) / 12 / 36", {}),
        ("Dauer [Sek.] / 720 / 2160", {}),
        ("duration_s / 720 / 2160", {}),
        ("CycleMinutes / 12 / 36", {}),
        ("Times in minutes / cut,weld / 12,1 / 36,2", {"column": "cut"}),
        ("Time (m) / 12 / 36", {}),
        ("Minutes per job / 12 / 36", {}),
        ("Cycle (s/pc) / 720 / 2160", {}),
        ("Время (мин) / 12 / 36", {}),
        ("Min time / 0.2 / 0.6", {}),
        ("Jobs per minute / 0.2 / 0.6", {}),
        ("Time / PT12M / PT2160S", {}),
        ("Time / 0h 12m / 35 min 60 s", {}),
        ("Zeit;Notiz / 0,2 Std.; / 36 Minuten;", {}),
        ("Time / 12 / 36", {"unit": "minute"}),
        ("time,unit / 12,min / 0.6,h", {}),
        ("Duration / 0:12:00 / n/a / 00:36:00", {}),
        ("0:12:00 / 0:36:00", {}),
        ("Time / 12 min / 0.6 h", {}),
        ("Time,Remarks / 0.2,slow / 0.6,", {}),
        ("took / 0 days 00:12:00 / 0 days 00:36:00", {}),
        ("Time (mm:ss) / 12:00 / 36:00", {}),
        ("Time (h:mm) / 0:12 / 0:36", {}),
        ("Time / 12:00 / 36:00", {"unit": "minute"}),
        ("Time,Count / 0.1,3 / 1.3,1", {}),
        ("Time (min),Frequency / 6,3 / 78,1", {"column": "Time"}),
        ("Time,Jobs / 0.1,3 / 1.3,1", {"count": "Jobs"}),
        ("Time,Count / 0.2,3 / 0.6,1", {"ignore": "Count"}),
        ("n,Time / 1,0.2 / 2,0.6", {}),
    ],
)
def test_times_are_read_in_the_models_unit(saved, text, options):
    assert mean(saved(text), **options) == pytest.approx(0.4, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "time_unit", "cause"),
    [
        ("Time / 0:12:00 / 0:36:00", None, "time_unit is not given"),
        ("Time / 0:12:00 / 0:36:00", "working day", "time_unit is 'working day'"),
        ("Time / 0:12 / 0:36", "hour", "line 2: '0:12' could be hours and minutes"),
        ("Time / 0:12:00 / 5", "hour", "line 3: '5' is not a duration"),
        ("Time;Note / 1 h; / 1,200 s;", "hour", "line 3: '1,200 s' is not a duration"),
        ("Time / 1:00:00 / 1.5:30", "hour", "line 3: '1.5:30' is not a duration"),
        ("Time / 1 h / 2 months", "hour", "line 3: '2 months' is not a duration"),
        ("Time,Count / 1,3 / 1,2 / 2,1", "hour", "add count = 'Count'. If not, add ignore"),
        ("Time,Count / 1,3 / 2,99999999", "hour", "limit of 20,000,000 times"),
        ("time,unit / 12,min / 1,shift", "hour", "the unit 'shift' is not"),
    ],
)
def test_times_of_unknown_length_or_weight_are_refused(saved, text, time_unit, cause):
    with pytest.raises(tq.ModelError, match=cause):
        mean(saved(text), time_unit)


def test_a_heading_converts_nothing_unless_the_models_unit_has_a_length(saved):
    path = saved("Time (min) / 12 / 36")
    assert mean(path, None) == mean(path, "Minutes") == pytest.approx(24)
    assert mean(path, "working hour") == pytest.approx(0.4)
    with pytest.warns(UserWarning, match="not converted: .* time_unit is 'shift'"):
        assert mean(path, "shift") == pytest.approx(24)


def test_replace_converts_to_the_unit_that_the_model_has(saved):
    model = tq.Model(arrival_rate=1, buffers=[1], service_rates=[1], time_unit="hour")
    changed = model.replace(service_times={"data": saved("Minutes / 12 / 36")})
    assert changed.service_rates == pytest.approx([2.5])


def test_times_of_several_stations_are_pooled_with_a_warning(saved):
    with pytest.warns(UserWarning, match="pooled, though the column 'Station' names several"):
        assert mean(saved("Station,t / a,1 / a,2 / b,6"), column="t") == pytest.approx(3)


@pytest.mark.parametrize("kind", ["timedelta64[ns]", "timedelta64[s]", "duration[us][pyarrow]"])
def test_typed_durations_are_converted_or_refused(kind):
    column = pd.Series(pd.to_timedelta([12, 36], "min"), name="took").astype(kind)
    array = column.to_numpy("timedelta64[ns]")
    for data in (column, column.to_frame(), column.astype(object), array, [*array], [*column]):
        assert mean(data) == pytest.approx(0.4)
        with pytest.raises(tq.ModelError, match="time_unit is not given"):
            mean(data, None)


def test_a_workbooks_durations_are_read_and_its_unsaved_formulas_refused(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "times.xlsx"
    for cell in "Time", datetime.time(0, 12), datetime.timedelta(hours=25, minutes=48):
        book.active.append([cell])
    book.create_sheet("Read me").append(["Times at the gate"])
    book.save(path)
    assert mean(path) == pytest.approx(13)
    book.active["A2"], book.active["A3"], book.active["A4"] = 1, 2, "=A3*2"
    book.active["A2"].number_format = book.active["A3"].number_format = "General"
    book.save(path)
    with pytest.raises(tq.ModelError, match=r"row 4: .* is a formula with no saved value"):
        mean(path)


def test_a_workbook_may_show_the_unit_in_its_format(tmp_path):
    book = openpyxl.Workbook()
    for row, value in enumerate(["Time", 12, 36], 1):
        book.active.cell(row, 1, value).number_format = '0 "min"'
    book.save(tmp_path / "times.xlsx")
    assert mean(tmp_path / "times.xlsx") == pytest.approx(0.4)


@pytest.mark.parametrize("heading", ["Jobs", "Qty", "Number of patients", "Share", "%"])
def test_a_column_that_may_weigh_the_times_is_not_dropped_in_silence(saved, heading):
    with pytest.warns(UserWarning, match=f"'{heading}' may say how often each time was seen"):
        assert mean(saved(f"Time,{heading} / 1,70 / 4,30"), column="Time") == pytest.approx(2.5)
    # Times that repeat are no tally.
    assert mean(saved(f"Time,{heading} / 1,7 / 1,2 / 4,3"), column="Time") == pytest.approx(2)
