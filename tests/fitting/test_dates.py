"""However the times in a log are spelt, it gives the same model."""

import datetime
import functools

import pandas as pd
import pytest

import logs
import tandemq as tq

pytestmark = pytest.mark.usefixtures("quick_check")


@functools.cache
def expected():
    return logs.essence(tq.fit_log(logs.short()))


def each(*spellings):
    """Write the dates in turn in each of these spellings."""
    return lambda date: date.strftime(spellings[date.minute % len(spellings)])


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.000000000000",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y-%m-%d %H:%M:%S:000",
        "%Y-%m-%d-%H.%M.%S.%f",
        "%Y-%m-%d_%H:%M",
        "'%Y-%m-%d %H:%M",
        "%Y/%-m/%-d %-H:%M",
        "%Y.%m.%d. %H:%M",
        "%Y-%b-%d %H:%M",
        "%y-%m-%d %H:%M:%S",
        "%Y年%-m月%-d日 %H:%M:%S",
        "%Y%m%dT%H%M%SZ",
        "%Y%m%d%H%M%S",
        "%Y%m%d%H%M",
        "%Y%m%d_%H%M",
        "%Y%m%d %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%Y, %H.%M.%S",
        "%d. %m. %Y %H.%M",
        "%d/%m/%y %H:%M:%S",
        "%d/%m/%Y %Hh%M",
        "%d-%m-%Y - %H:%M",
        "%H:%M %d/%m/%Y",
        "%-I:%M %p, %b %-d, %Y",
        "%-m/%-d/%Y %-I:%M:%S %p",
        "%-m/%-d/%y %-I:%M\u202f%p",
        "%a %m/%d/%Y %I:%M%p",
        "%d-%b-%y %H:%M:%S",
        "%d-%b-%y %I.%M.%S.%f %p",
        "%d%b%Y:%H:%M:%S",
        "%d/%b/%Y:%H:%M:%S +0100",
        "%A, %B %-d, %Y at %I:%M:%S%p",
        "%B %-dth, %Y %H:%M",
        "%b. %-d, '%y %H:%M",
        "%a %b %-d %H:%M:%S %Y",
        "%a %b %d %H:%M:%S CET %Y",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d. März %Y %H:%M:%S Uhr",
        "Mi., %d. Mrz. %Y um %H:%M",
        "le %-d mars %Y à %Hh%M",
        "mar., %-d de marzo de %Y %H:%M",
        "%-d mrt %Y %H:%M",
        "%-d de março de %Y %H:%M",
        "%Y-%m-%d %H:%M:%S IST",
        "%Y-%m-%d %H:%M:%S+05:30",
        "%Y-%m-%d %H:%M:%S-03",
        "%Y-%m-%d %H:%M:%S +0100 CET",
        "%Y-%m-%d %H:%M UTC+1",
        "%Y-%m-%dT%H:%M:%S.000+01:00[Europe/Berlin]",
        "%Y-%m-%d %H:%M:%S Europe/Berlin",
        pytest.param(each("%d/%m/%Y %H:%M", "%-d/%-m/%Y %H:%M:%S"), id="seconds in some"),
        pytest.param(each("%d/%m/%Y %H:%M", "%d.%m.%y %H:%M", "%F %T"), id="several exports"),
        pytest.param(
            lambda date: f"{date:%m/%d/%Y %-I:%M} {'ap'[date.hour > 11]}.m.".replace(":00", ""),
            id="2 p.m.",
        ),
        pytest.param(
            lambda date: f"{date:%d.%m.%Y %H:%M}".removesuffix(" 00:00"), id="a bare midnight"
        ),
        pytest.param(lambda date: date.timestamp(), id="Unix"),
        pytest.param(lambda date: int(1000 * date.timestamp()), id="Unix milliseconds"),
        pytest.param(lambda date: date.timestamp() / 86400 + 25569, id="a spreadsheet's number"),
    ],
)
def test_any_usual_spelling_of_dates_gives_the_same_model(fit, spelling):
    assert logs.essence(fit(logs.spelt(logs.short(), spelling))) == expected()


@pytest.mark.parametrize("day", ["%F", "%d.%m.%Y", "%Y%m%d", "%a %-d %b %Y", "%F 00:00:00"])
@pytest.mark.parametrize("clock", ["%H:%M", "%-I:%M:%S %p"])
def test_times_of_day_take_the_date_beside_them(fit, day, clock):
    log = logs.short()
    dated = logs.spelt(log, clock).assign(Date=log.start.dt.strftime(day))
    assert logs.essence(fit(dated)) == expected()


def test_times_with_no_dates_may_count_the_hours_since_the_log_began(fit):
    def elapsed(date):
        minutes = (date - pd.Timestamp("2025-03-12")) // pd.Timedelta(minutes=1)
        return f"{minutes // 60}:{minutes % 60:02}:00"

    assert logs.essence(fit(logs.spelt(logs.short(), elapsed))) == expected()


def test_a_day_may_end_at_24_00(fit):
    log = logs.short()
    midnight = log.end == "2025-03-13"
    assert midnight.any()
    log["end"] = log.end.dt.strftime("%F %H:%M").mask(midnight, "2025-03-12 24:00")
    assert logs.essence(fit(log)) == expected()


@pytest.mark.parametrize(
    "typed",
    [
        lambda column: column.astype("M8[s]"),
        lambda column: column.astype(object),
        lambda column: column.astype("category"),
        lambda column: column.dt.tz_localize("Asia/Kolkata"),
        lambda column: column.dt.tz_localize(datetime.UTC).astype(object),
    ],
)
def test_a_frames_dates_may_have_any_type(typed):
    log = logs.short()
    log = log.assign(**{name: typed(log[name]) for name in logs.TIMES})
    assert logs.essence(tq.fit_log(log)) == expected()


def test_a_workbook_may_hold_dates_and_times_of_day_apart(fit_workbook):
    log = logs.short()
    apart = logs.spelt(log, lambda date: date.time()).assign(Date=log.start.dt.date)
    assert logs.essence(fit_workbook(apart)) == expected()
