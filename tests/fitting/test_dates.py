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


def test_a_frames_columns_may_be_arrows_and_a_file_parquet(tmp_path):
    log = logs.short()
    log.to_parquet(tmp_path / "log.parquet")
    zoned = log.assign(**{name: log[name].dt.tz_localize("Asia/Tokyo") for name in logs.TIMES})
    frames = (each.convert_dtypes(dtype_backend="pyarrow") for each in (log, zoned))
    for source in tmp_path / "log.parquet", *frames:
        assert logs.essence(tq.fit_log(source)) == expected()


@pytest.mark.parametrize(
    "clock",
    [
        "%H%M",
        "%-H%M",
        "%H%M%S",
        "%-H.%M",
        "%H:%M:%S.0000000",
        "1899-12-30 %H:%M",
        "00/01/1900 %H:%M",
        "1970-01-01T%H:%M",
        "0 days %H:%M:%S",
        pytest.param(lambda date: (60 * date.hour + date.minute) / 1440, id="a share of the day"),
    ],
)
@pytest.mark.parametrize("heading", ["Date", "Work date", "Datum"])
def test_no_times_of_day_lose_the_date_beside_them(fit, clock, heading):
    log = logs.short()
    found = fit(logs.spelt(log, clock).assign(**{heading: log.start.dt.date}))
    assert (logs.essence(found), found.columns["date"]) == (expected(), heading)


@pytest.mark.parametrize("day", ["1900-01-01", "2026-05-17"])
def test_the_date_that_pandas_gives_a_time_of_day_yields_to_the_real_one(day):
    log = logs.short()
    clocks = logs.spelt(log, lambda date: pd.Timestamp(f"{day} {date.time()}"))
    assert logs.essence(tq.fit_log(clocks.assign(Date=log.start.dt.date))) == expected()


def test_numbers_that_restart_each_day_need_a_unit(fit):
    log = logs.short()
    hours = logs.spelt(log, lambda date: date.hour + date.minute / 60)
    hours["Date"] = log.start.dt.date
    with pytest.raises(tq.ModelError, match="plain numbers, which cannot be joined to the dates"):
        fit(hours)
    headed = hours.rename(columns={name: f"{name} (h)" for name in logs.TIMES})
    assert logs.essence(fit(headed)) == expected()


def test_a_date_that_the_times_do_not_need_is_listed_as_unused(fit):
    log = logs.short().assign(Date=lambda log: log.start.dt.date)
    minutes = logs.spelt(log, lambda date: (date - log.arrived.min()).total_seconds() / 60)
    for found in fit(log), fit(minutes):
        assert (found.unused_columns, found.model.servers) == (("Date",), (2, 1))


@pytest.mark.parametrize("headings", [["Due date"], ["Weekday"], ["Booked", "Seen"]])
def test_times_of_day_beside_a_date_in_doubt_are_refused(fit, headings):
    log = logs.short()
    days = log.start.dt.strftime("%A" if headings == ["Weekday"] else "%F")
    with pytest.raises(tq.ModelError, match=f"have no dates. If '{headings[0]}' gives the date"):
        fit(logs.spelt(log, "%H:%M").assign(**dict.fromkeys(headings, days)))


def test_the_day_of_the_week_yields_to_a_date(fit):
    log = logs.short()
    days = {"Day": log.start.dt.strftime("%a"), "Work date": log.start.dt.date}
    assert logs.essence(fit(logs.spelt(log, "%H:%M:%S").assign(**days))) == expected()


@pytest.mark.parametrize("zone", [" (UTC)", " (CET)", "[Europe/Berlin]"])
def test_a_zone_may_stand_in_brackets(fit, zone):
    assert logs.essence(fit(logs.spelt(logs.short(), f"%F %T{zone}"))) == expected()


@pytest.mark.parametrize("number", [27, 31, 58])
def test_a_date_may_have_a_built_in_east_asian_format(fit_workbook, number):
    def edit(book):
        for cell in book.active["F"][1:]:
            cell._style.numFmtId = number

    log = logs.short()
    log = logs.spelt(log, lambda date: date.time()).assign(Date=log.start.dt.date)
    assert log.columns[5] == "Date"
    assert logs.essence(fit_workbook(log, edit)) == expected()


def test_a_date_may_stand_with_the_arrival_alone(fit):
    log = logs.short()
    clocks = logs.spelt(log, "%H:%M").assign(arrived=log.arrived)
    assert logs.essence(fit(clocks)) == expected()


def test_a_workbooks_time_past_midnight_is_on_the_next_day(fit_workbook):
    log = logs.short()
    days = (log.arrived - pd.Timedelta(hours=6)).dt.normalize()  # that of the shift
    typed = log.assign(Date=days, **{n: (log[n] - days) / pd.Timedelta(days=1) for n in logs.TIMES})

    def as_clocks(book):
        for cells in book.active["C:E"]:
            for cell in cells:
                cell.number_format = "hh:mm"

    assert typed.start.max() > 1
    assert logs.essence(fit_workbook(typed, as_clocks)) == expected()


@pytest.mark.parametrize("apart", [False, True])
def test_plain_numbers_count_from_the_workbooks_own_epoch(fit_workbook, apart):
    log, epoch = logs.short(), datetime.datetime(1904, 1, 1)
    numbers = logs.spelt(log, lambda date: (date - epoch) / pd.Timedelta(days=1))
    if apart:
        numbers = logs.spelt(log, "%H:%M").assign(Date=(log.start - epoch).dt.days)
    found = fit_workbook(numbers, lambda book: setattr(book, "epoch", epoch))
    assert found.first_row["start"] == f"Wed 12 Mar 2025 {log.start[0]:%H:%M:%S}"
    assert logs.essence(found) == expected()


@pytest.mark.parametrize(
    "never",
    [
        *("0", r"\N", "00:00:00", "0000-00-00 00:00:00", "0001-01-01T00:00:00", "1753-01-01"),
        *("1899-12-30", "1900-01-01 00:00:00", "00/01/1900 00:00", "1970-01-01 01:00:00"),
        *("2099-12-31 23:59:59", "9999-12-31", "31.12.9999"),
    ],
)
def test_a_placeholder_for_an_end_is_no_end(never):
    log = logs.short().astype(str)
    fits = (tq.fit_log(log.assign(end=log.end.mask(log.index == 99, cell))) for cell in (never, ""))
    assert logs.essence(next(fits)) == logs.essence(next(fits))


@pytest.mark.parametrize("apart", [False, True])
def test_a_workbooks_end_of_zero_is_no_end(fit_workbook, apart):
    log = logs.short()
    is_open = log.index.isin(log.index[log.start.dt.hour == 15][:3])
    if apart:
        log = logs.spelt(log, lambda date: date.time()).assign(Date=log.start.dt.date)
    zero, blank = (
        fit_workbook(log.assign(end=log.end.astype(object).mask(is_open, cell)))
        for cell in (datetime.time(), None)
    )
    assert logs.essence(zero) == logs.essence(blank)
    assert "3 rows with no end taken as unfinished." in zero.notes


@pytest.mark.parametrize("in_a_column", [False, True])
def test_a_zone_may_be_named_in_full(fit, in_a_column):
    """The clocks in London go forward during the log, and every other end is in UTC."""
    log = logs.short()
    log[logs.TIMES] += pd.Timedelta(days=17)
    zones = pd.Series(["Europe/London", "Etc/UTC", "America/Sao_Paulo"] * len(log))[: len(log)]
    for name in logs.TIMES:
        moments = zip(log[name].dt.tz_localize("UTC"), zones, strict=True)
        log[name] = [f"{moment.tz_convert(zone):%F %T}" for moment, zone in moments]
        if not in_a_column:
            log[name] += " " + zones
    found = fit(log.assign(**{"Time zone": zones} if in_a_column else {}), hours="always")
    assert logs.essence(found) == expected()


def test_a_zone_that_is_not_known_is_refused_among_others(fit):
    log = logs.spelt(logs.short(), "%F %T UTC")
    log.loc[7, "end"] = log.end[7].replace("UTC", "Mars/Olympus")
    with pytest.raises(tq.ModelError, match=r"line 9: end .* whose offset is not known"):
        fit(log)


def test_the_last_days_of_two_years_are_not_two_days_in_2031(fit):
    days = ["31/12/24"] * 3 + ["31/12/25"] * 3
    times = {
        name: [f"{day} {9 + k}:{at}" for k, day in enumerate(days)]
        for name, at in [("start", "00"), ("end", "20")]
    }
    log = pd.DataFrame({"job": range(6), "station": "saw", **times})
    assert fit(log).first_row["start"] == "Tue 31 Dec 2024 09:00:00"
    with pytest.raises(tq.ModelError, match="could have the year first or last"):
        fit(log.replace("31/12", "24/12", regex=True))


@pytest.mark.parametrize("cell", ["now", "today", "2025", "2025-03", "12", "8:4", "13:00 PM"])
def test_what_pandas_would_take_for_a_date_is_refused(fit, cell):
    log = logs.short().astype(str)
    log.loc[7, "end"] = cell
    with pytest.raises(tq.ModelError, match=f"line 9: end '{cell}' is not a"):
        fit(log)
