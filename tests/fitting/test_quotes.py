"""Quotes beside a log, and the command that reads both."""

from pathlib import Path

import ciw
import numpy as np
import pandas as pd
import pytest

import logs
import tandemq as tq

ROOT = Path(__file__).parents[2]
VISITS = ROOT / "tests" / "inputs" / "data" / "visits.csv"
ANSWERS = {"Closed Won": "yes", "Closed Lost": "no"}


def quotes_for(log, refused=1.0, seed=0):
    """One accepted quote for each job, and so many refused ones for each of those."""
    random, dates = np.random.default_rng(seed), log.groupby("job").arrived.min().to_numpy()
    lost = random.choice(dates, int(refused * dates.size))
    prices = [
        random.choice([40, 50, 60], d.size, p=p)
        for d, p in ((dates, [0.5, 0.3, 0.2]), (lost, [0.2, 0.3, 0.5]))
    ]
    answers = ["yes"] * dates.size + ["no"] * lost.size
    return pd.DataFrame(
        {"date": [*dates, *lost], "price ($)": np.concatenate(prices), "accepted": answers}
    )


def test_the_tutorials_workbooks_give_back_the_terminal_that_made_them():
    fit = tq.fit_log(
        ROOT / "examples" / "synthetic_visits.xlsx",
        quotes=ROOT / "examples" / "synthetic_quotes.xlsx",
        answers=ANSWERS,
        skip_pending=True,
    )
    model = fit.model
    assert (model.servers, model.buffers, model.routing) == ((2, 3, 1), (6, 2, 1), None)
    assert (model.time_unit, model.currency) == ("working hour", "EUR")
    assert model.arrival_rate == pytest.approx(1.5, rel=0.03)  # with those who found no room
    assert model.service_rates == pytest.approx([1 / 2.5, 1 / 3.5, 1 / 0.8], rel=0.04)
    law = model.reservation_price.source()
    assert (law["distribution"], law["scale"]) == ("lognorm", pytest.approx(650, rel=0.02))
    assert "Synthetic data" in model.notes[0]


@pytest.mark.parametrize("whole_days", [False, True])
def test_the_rate_of_customers_counts_every_quote_in_open_time(whole_days, tmp_path):
    log = logs.dated(logs.shop(), opens=8, hours=8, days=5)
    quotes = quotes_for(log)
    quotes.loc[::10, "accepted"] = "pending"
    if whole_days:
        quotes["date"] = quotes.date.dt.strftime("%d %b %Y")
    fit = tq.fit_log(log, quotes=quotes, skip_pending=True, holding_costs=1)
    assert fit.model.arrival_rate == pytest.approx(len(quotes) / 480, rel=0.015)
    assert (fit.model.currency, fit.cautions) == ("$", ())
    fit.save(tmp_path / "model.toml")
    assert tq.load_model(tmp_path / "model.toml") == fit.model


@pytest.mark.usefixtures("quick_check")
@pytest.mark.parametrize(
    ("change", "unused"),
    [
        (lambda table: table.assign(Quote="Q-" + table.index.astype(str)), ["Quote"]),
        (lambda table: table.assign(Quote=45_001 + table.index), ["Quote"]),
        (lambda table: table.assign(**{"Requested date": "2025-06-01"}), ["Requested date"]),
        (lambda table: table.assign(Due=table.date).rename(columns={"date": "Datum"}), ["Due"]),
        (lambda table: table.assign(date=table.date.dt.date, Time=table.date.dt.time), []),
        (lambda table: table.rename(columns={"date": "Quote"}), []),
    ],
)
def test_the_quotes_own_date_is_found_among_other_columns(change, unused):
    log = logs.short()
    quotes = quotes_for(log)
    fit, plain = tq.fit_log(log, quotes=change(quotes)), tq.fit_log(log, quotes=quotes)
    assert (fit.model.arrival_rate, [*fit.unused_columns]) == (plain.model.arrival_rate, unused)
    assert fit.first_row["quote_date"] == f"Wed 12 Mar 2025 {quotes.date[0]:%H:%M:%S}"


@pytest.mark.usefixtures("quick_check")
@pytest.mark.parametrize("later", ["Delivery date", "Requested date", "Start date"])
def test_a_later_date_is_not_taken_for_the_quotes_own(later):
    log = logs.short()
    quotes = quotes_for(log)
    quotes[later] = quotes.date + pd.to_timedelta(5 + quotes.index % 40, "D")
    foreign = tq.fit_log(log, quotes=quotes.rename(columns={"date": "Datum"}))
    assert foreign.model.arrival_rate == tq.fit_log(log, quotes=quotes).model.arrival_rate
    with pytest.raises(tq.ModelError, match=f"'{later}', 'Asked'.* could be the date of the quote"):
        tq.fit_log(log, quotes=quotes.rename(columns={"date": "Asked"}))


def test_quotes_without_dates_take_their_rate_from_the_jobs():
    log = logs.dated(logs.shop())
    fit = tq.fit_log(log, quotes=quotes_for(log, refused=2).drop(columns="date"))
    assert fit.model.arrival_rate == pytest.approx(3 * tq.fit_log(log).model.arrival_rate, rel=1e-3)
    assert "no dates" in fit.guesses["arrival_rate"]


def test_quotes_of_another_business_are_a_caution():
    log = logs.dated(logs.shop())
    fit = tq.fit_log(log, quotes=quotes_for(log)[::3])
    assert any(
        "0.33 times the rate of the jobs" in text or "0.34 times" in text for text in fit.cautions
    )


def test_the_command_shows_both_times_and_keeps_an_edited_file(cli, tmp_path):
    out = tmp_path / "model.toml"
    run, fit = cli("fit", VISITS, "--out", out), tq.fit_log(VISITS)
    assert (run.status, tq.load_model(out)) == (0, fit.model)
    row = next(line.split() for line in run.out.splitlines() if line.startswith("drill"))
    times = fit.log_station_times[1], fit.model_station_times[1]
    assert list(map(float, row[-2:])) == [float(f"{time:.3g}") for time in times]
    again = cli("fit", VISITS, "--out", out, "--buffers", "4,3", "--holding-costs", 2, "--json")
    assert again.json()["guesses"].keys() == fit.guesses.keys() - {"buffers"}
    assert (tq.load_model(out).buffers, tq.load_model(out).holding_costs) == ((4, 3), (2, 2))
    out.write_text(edited := out.read_text().replace("[4, 3]", "[4, 9]"))
    assert "--overwrite" in cli("fit", VISITS, "--out", out).refusal()
    assert out.read_text() == edited
    assert cli("fit", VISITS, "--out", out, "--overwrite").status == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--out", "model.json"], "must end in .toml"),
        (["--buffers", "1,2,3"], "one for each of the stations ['saw', 'drill']"),
        (["--servers", "0"], "servers[0] must be at least 1"),
        (["--time-zone", "Mars/Olympus"], "time_zone must be a name such as"),
        (["--time-unit", "fortnight"], "time_unit must be one of"),
        (["--date-order", "dym"], "date_order must be one of"),
        (["--prices", "5,6"], "need the quotes themselves"),
        (["--column", "jobs=Order"], "Did you mean 'job'?"),
        (["--ignore", "arived"], "no column is headed 'arived'"),
        (["--sheet", "Log"], "not a workbook"),
    ],
)
def test_a_bad_option_is_refused(cli, options, cause):
    assert cause in cli("fit", VISITS, *options).refusal()


def test_any_name_stays_a_name_in_the_file(tmp_path):
    names = {"saw": 'a "b" \\n # c = [1,2]', "drill": "Data"}
    log = pd.read_csv(VISITS).replace({"station": names})
    log = log[(log.station != "Data") | (log.job.str[1:].astype(int) % 3 > 0)]
    fit = tq.fit_log(log, currency="1,5")
    fit.save(tmp_path / "model.toml")
    assert tq.load_model(tmp_path / "model.toml") == fit.model
    assert (fit.model.names, fit.model.routing[0][1] < 1) == (tuple(names.values()), True)


def test_a_stray_date_or_a_row_of_units_does_not_move_the_rate():
    log = logs.dated(logs.shop())
    quotes = quotes_for(log).sort_values("date", ignore_index=True)
    rate = tq.fit_log(log, quotes=quotes).model.arrival_rate
    units = pd.concat([pd.DataFrame({"price ($)": ["$"]}), quotes])
    assert tq.fit_log(log, quotes=units, skip_pending=True).model.arrival_rate == rate
    quotes.loc[5, "date"] -= pd.Timedelta(days=4)
    assert tq.fit_log(log, quotes=quotes).model.arrival_rate == pytest.approx(rate, rel=0.002)


def test_the_advice_does_not_rest_on_a_limit_that_the_log_never_showed():
    """One server and no limit. Prices were tried at random, and the lowest would overload it."""
    log = logs.simulate(ciw.dists.Exponential(1), [ciw.dists.Erlang(12, 4)], [1], time=3000)
    random, shares = np.random.default_rng(0), {100: 0.6, 125: 0.2, 150: 0.1, 175: 0.07, 200: 0.03}
    prices = random.choice(list(shares), 15_000)
    quotes = pd.DataFrame({"time": np.sort(random.uniform(0, 3000, prices.size)), "price": prices})
    quotes["accepted"] = random.random(prices.size) < quotes.price.map(shares)
    model = tq.fit_log(log, quotes=quotes, holding_costs=2, distribution="isotonic").model
    page = tq.report(model)
    assert model.buffers == ("unlimited",)
    roomy = model.replace(buffers=[500])
    policy = np.pad(page.price_list.policy[:-1], (0, 503 - len(page.price_list.policy)), "edge")
    policy[-1] = np.nan
    assert tq.evaluate(roomy, policy).gain == pytest.approx(page.price_list.gain, rel=0.01)
    tight = tq.report(model.replace(buffers=[3])).verdict
    assert "relies on turning away the " in tight
    assert tight.endswith("of customers who find saw full, with 4 jobs.")
