"""Slips that leave every row possible, but would change the model if they were believed."""

import ciw
import numpy as np
import pandas as pd
import pytest

import logs
import tandemq as tq
from tandemq._data.logs import fit as fitting

D = ciw.dists


@pytest.fixture(autouse=True)
def quick_check(monkeypatch):
    monkeypatch.setattr(fitting, "_SIMULATED_VISITS", 100_000)


@pytest.fixture(scope="module")
def clinic():
    """In minutes, at two desks and then two doctors."""
    return logs.simulate(
        D.Exponential(1 / 12), [D.Exponential(1 / 8), D.Erlang(1 / 6, 3)], [2, 2], time=10_000
    )


@pytest.mark.parametrize("minutes", [200, 1500])
def test_a_visit_that_was_left_open_adds_no_server(clinic, minutes, tmp_path):
    log, row = clinic.copy(), clinic.index[clinic.station == "drill"][20]
    log.loc[row, "end"] += minutes
    log.to_csv(tmp_path / "log.csv", index=False)
    fit, clean = tq.fit_log(tmp_path / "log.csv"), tq.fit_log(clinic)
    assert fit.model.servers == clean.model.servers == (2, 2)
    assert fit.model.service_rates == pytest.approx(clean.model.service_rates, rel=0.005)
    assert f"line {row + 2} seems to have been left open" in fit.cautions[0]


def test_ends_that_are_logged_a_little_late_add_no_server(clinic):
    late = np.random.default_rng(0).uniform(0, 2, len(clinic)) * (clinic.station == "drill")
    fit = tq.fit_log(clinic.assign(end=clinic.end + late))
    assert fit.model.servers == (2, 2)
    assert "Brief overlaps at drill" in fit.guesses["servers"]


@pytest.mark.parametrize("seed", range(8))
def test_long_services_of_a_true_heavy_tail_are_believed(seed):
    servers = [1 + seed % 3, 2 + seed % 4]
    laws = [D.Lognormal(np.log(0.7 * each) - 0.72, 1.2) for each in servers]
    fit = tq.fit_log(log := logs.simulate(D.Exponential(1), laws, servers, time=300, seed=seed))
    assert (list(fit.model.servers), sum(fit.visits)) == (servers, len(log))


def test_a_name_that_comes_back_much_later_is_a_new_job(clinic):
    again = clinic.assign(job=clinic.job.where(clinic.job < 800, clinic.job - 700))
    fit = tq.fit_log(again)
    assert logs.essence(fit) == logs.essence(tq.fit_log(clinic))
    assert "that came back much later taken as new" in " ".join(fit.notes)


def test_row_numbers_that_are_taken_for_the_jobs_are_a_caution(clinic):
    fit = tq.fit_log(clinic.rename(columns={"job": "MRN"}).assign(ID=clinic.index))
    assert fit.unused_columns == ("MRN",)
    assert "No job visits two stations. If 'ID'" in fit.cautions[0]


def test_a_short_log_shows_no_limit_on_a_queue(clinic):
    for first in range(0, 400, 40):
        fit = tq.fit_log(clinic[clinic.job.between(first, first + 39)])
        assert "often filled" not in fit.guesses["buffers"]


def test_an_arrival_with_no_time_of_day_is_not_one_at_midnight():
    log = logs.dated(logs.shop())
    fit = tq.fit_log(log.assign(arrived=log.arrived.dt.date))
    assert logs.essence(fit) == logs.essence(tq.fit_log(log.drop(columns="arrived")))
    assert "arrival_rate" in fit.guesses


def test_opening_hours_in_utc_ask_for_the_zone():
    log = logs.dated(logs.shop(), opens=8, hours=9, days=5)
    log = log.assign(**{k: log[k].dt.tz_localize("UTC") for k in ("arrived", "start", "end")})
    assert "--time-zone" in tq.fit_log(log).cautions[0]
    assert "--time-zone" not in " ".join(tq.fit_log(log, time_zone="UTC").cautions)


@pytest.mark.parametrize("has_arrivals", [True, False])
def test_numbers_that_restart_each_day_are_new_jobs(has_arrivals):
    log = logs.dated(logs.shop()[:400], opens=8, hours=9, days=5)
    days = log.groupby("job").arrived.transform("min").dt.date
    log = log if has_arrivals else log.drop(columns="arrived")
    tickets = log.assign(job=log.job.groupby(days).rank(method="dense"))
    assert logs.essence(tq.fit_log(tickets)) == logs.essence(tq.fit_log(log))


def test_jobs_that_are_mostly_reworked_keep_their_loop():
    services = [D.Exponential(1), D.Exponential(2)]
    log = logs.simulate(D.Exponential(0.2), services, [1, 1], [[0, 1], [0.75, 0]], time=1500)
    fit = tq.fit_log(log.drop(columns="arrived"))
    assert fit.jobs == log.job.nunique()
    assert fit.model.routing[1][0] == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize("respell", [str.lower, "0{}".format, "{}.0".format, " {}".format])
def test_a_jobs_name_may_be_spelt_in_two_ways(respell):
    log = logs.short()
    names = log.job.map("{}A".format if respell is str.lower else str)
    slips = names.mask((log.station == "drill") & (log.job % 5 == 0), names.map(respell))
    assert logs.essence(tq.fit_log(log.assign(job=slips))) == logs.essence(tq.fit_log(log))


@pytest.mark.parametrize("form", ["J-{:03}", "J {:03}", "J{}", "#J{:03}", "'J{:03}"])
def test_signs_and_zeros_that_pad_a_name_make_no_other_job(form):
    log = logs.short()
    names = log.job.map("J{:03}".format)
    slips = names.mask((log.station == "drill") & (log.job % 5 == 0), log.job.map(form.format))
    assert logs.essence(tq.fit_log(log.assign(job=slips))) == logs.essence(tq.fit_log(log))


def test_names_that_differ_only_in_case_may_be_different_jobs():
    log = logs.short()
    fit = tq.fit_log(log.assign(job=[f"{'aA'[job % 2]}{job // 2}" for job in log.job]))
    assert logs.essence(fit) == logs.essence(tq.fit_log(log))
    assert "Names such as 'a1' and 'A1' were taken for different jobs." in fit.notes


@pytest.mark.parametrize("unset", [0, -1])
def test_rows_of_jobs_still_waiting_at_the_end_make_no_way_out(clinic, unset):
    log = clinic[:300].copy()
    log.loc[log.index[log.station == "saw"][-6:], ["start", "end"]] = unset
    log = log[~((log.station == "drill") & log.job.isin(log.job[log.start == unset]))]
    fit = tq.fit_log(log, skip_bad=True)
    assert (fit.model.routing, fit.model.servers, sum(fit.visits)) == (None, (2, 2), len(log) - 6)


def test_a_job_with_a_skipped_row_makes_no_route():
    log = logs.short()
    log.loc[log.index[log.station == "drill"][20:25], "arrived"] += pd.Timedelta(hours=9)
    assert tq.fit_log(log, skip_bad=True).model.routing is None


def test_merged_cells_stand_for_each_of_their_rows(clinic, tmp_path):
    log = clinic.set_index(["job", "station"]).sort_index()[:600]
    log.to_excel(tmp_path / "merged.xlsx")
    log.reset_index().to_excel(tmp_path / "plain.xlsx", index=False)
    assert tq.fit_log(tmp_path / "merged.xlsx").model == tq.fit_log(tmp_path / "plain.xlsx").model


def test_a_second_sheet_of_visits_is_not_passed_over(clinic, tmp_path):
    with pd.ExcelWriter(tmp_path / "log.xlsx") as book:
        clinic[:50].drop(columns="arrived").to_excel(book, sheet_name="Jan")
        clinic[50:99].to_excel(book, sheet_name="Feb")
    with pytest.raises(tq.ModelError, match=r"any of the sheets \['Jan', 'Feb'\]"):
        tq.fit_log(tmp_path / "log.xlsx")


def test_an_accent_is_the_same_however_it_is_encoded(clinic):
    log = clinic.replace({"station": {"saw": "caf\u00e9"}})
    log.loc[:1, "station"] = "cafe\u0301", "\uff43\uff41\uff46\u00e9"
    assert tq.fit_log(log).model.names == ("caf\u00e9", "drill")
