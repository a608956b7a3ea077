"""Demand data as people save it: each file is read rightly, or refused with a way forward."""

import io
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import tandemq as tq

INPUTS = Path(__file__).parents[1] / "inputs" / "data"
LOG = {950: (3, 2), 1100: (2, 1), 1250: (1, 0)}
PERCENT = {950: (200, 160), 1100: (200, 120), 1250: (200, 80), 1400: (200, 40)}
TALLY = {10: (100, 40), 20: (100, 30), 30: (100, 10)}


def seen(demand):
    """The quotes made and accepted at each price, or the customers with each reservation price."""
    data = demand._data
    rows = data.counts if data.accepted is None else zip(data.counts, data.accepted, strict=True)
    return dict(zip(data.prices, rows, strict=True))


@pytest.fixture
def saved(tmp_path):
    def path_of(source):
        """A stored input's path, or that of a new file whose lines are parted by slashes."""
        if source.endswith(".csv"):
            return INPUTS / source
        (tmp_path / "data.csv").write_text(source.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / "data.csv"

    return path_of


READ = [
    ("percent_header.csv", PERCENT),
    ("price,quotes,accepted / 10,100,40% / 20,100,30% / 30,100,10%", TALLY),
    ("price;quotes;% accepted / 10;100;40,0 % / 20;100;30,0 % / 30;100;10,0 %", TALLY),
    ("price,count,accepted_pct / 10,100,40 / 20,100,30 / 30,100,10", TALLY),
    ("price,quotes,Accepted in % / 10,100,40 / 20,100,30 / 30,100,10", TALLY),
    ("price,quotes,Acceptance rate / 10,100,0.4 / 20,100,0.3 / 30,100,0.1", TALLY),
    ("price,quotes,Accepted (%),Accepted / 10,100,1,40 / 20,100,1,30 / 30,100,1,10", TALLY),
    ("price,quotes,won (percent) / 10,8,62.500 / 20,8,0", {10: (8, 5), 20: (8, 0)}),
    (",,% / price,quotes,accepted / 10,100,40 / 20,100,30 / 30,100,10", TALLY),
    ("yes_no_tally.csv", TALLY),
    ("Price,Won,Lost / 10,40,60 / 20,30,70 / 30,10,90", TALLY),
    ("Price,Yes,No / 10,40,60 / 20,30,70 / 30,10,90", TALLY),
    ("price,quotes,won,lost / 10,100,40,5 / 20,100,30,5 / 30,100,10,5", TALLY),
    ("No,price,won,lost / 1,10,1,0 / 2,20,0,1", {10: (1, 1), 20: (1, 0)}),
    ("price,won,Lost (EUR) / 10,1,0 / 20,0,20", {10: (1, 1), 20: (1, 0)}),
    ("price,quotes,won (per 100) / 10,200,40 / 20,200,30", {10: (200, 80), 20: (200, 60)}),
    ("price;Ja;Nein / 10;40;60 / 20;30;70 / 30;10;90", TALLY),
    ("frequency_text.csv", LOG),
    ("area,WTP,frequency / N,10,3 / N,20,1 / S,10,2 / S,20,2", {10: 5, 20: 3}),
    ("WTP,currency / 10,EUR / 20,€", {10: 1, 20: 1}),
    ("WTP,name, / 10,A,called twice / 20,B,", {10: 1, 20: 1}),
    ('name,WTP / A,50 / B,"1,100"', {50: 1, 1100: 1}),
    ('name,WTP ($) / A,"1,100" / B,"1,255"', {1100: 1, 1255: 1}),
    ("WTP;name / 10;A / 20;B / 30;C / 10;D / 20;E / 30;F", {10: 2, 20: 2, 30: 2}),
    ("name,WTP / C1,10 / C2,20 / C3,30 / C4,40 / C5,100", {10: 1, 20: 1, 30: 1, 40: 1, 100: 1}),
    ("WTP /  / 10 /  / 20 /  / 30", {10: 1, 20: 1, 30: 1}),
    ("WTP,Count (customers) / 10,3 / 20,1", {10: 3, 20: 1}),
    ("WTP,Number of customers / 950,80 / 1100,15 / 1200,5", {950: 80, 1100: 15, 1200: 5}),
    ("WTP,Count of customer / 950,80 / 1100,15", {950: 80, 1100: 15}),
    ("WTP,frequency,CustomerCount / 950,weekly,80 / 1100,daily,15", {950: 80, 1100: 15}),
    ("price,won,No. of quotes / 10,1,4 / 10,0,1 / 20,0,3", {10: (5, 4), 20: (3, 0)}),
    ("price,quotes,won,customers / 10,100,40,7 / 20,100,30,8 / 30,100,10,9", TALLY),
    ("n,WTP / 1,10 / 2,20", {10: 1, 20: 1}),
    ("name,WTP,size / A,10,4 / B,20,7", {10: 1, 20: 1}),
    ("WTP,size / 10,4 / 10,7 / 20,4", {10: 2, 20: 1}),
    ("WTP,Weight (kg),customer number / 10,4,71 / 20,7,32", {10: 1, 20: 1}),
    ("price,Won (1=yes 0=no) / 10,1 / 20,0", {10: (1, 1), 20: (1, 0)}),
    ("price,Won (not accepted=0 yes=1) / 10,1 / 20,0", {10: (1, 1), 20: (1, 0)}),
    ("price,Won (0=yes 1=no) / 10,yes / 20,no", {10: (1, 1), 20: (1, 0)}),
    ("WTP;count / 1000,500;2,000 / 1200,000;1,000", {1000.5: 2, 1200: 1}),
    ("WTP / KWD 1.250 / KWD 0.750", {1.25: 1, 0.75: 1}),
    ('"VAT % / paid",price,quotes,won / 7,10,100,40 / 7,20,200,60', {10: (100, 40), 20: (200, 60)}),
    ("thousands.csv", LOG),
    ("thousands_german.csv", LOG),
    ('price,quotes,won / 10,"2,000","1,000" / 20,"1,000",80', {10: (2000, 1000), 20: (1000, 80)}),
    ("WTP;count / 950;1.000 / 1.100;20", {950: 1000, 1100: 20}),
    ("WTP;count / 1.100;1.500 / 1.250;20", {1100: 1500, 1250: 20}),
    ("WTP,count,id / 10,1,101 / 20,1500,102", {10: 1, 20: 1500}),
    ("WTP,region / 10,N / 20,S / 30, / 45,N / 50,", {10: 1, 20: 1, 30: 1, 45: 1, 50: 1}),
    ("WTP / 950 / 1,100", {950: 1, 1100: 1}),
    ("name,WTP / A,10 / B,20 / C,30 / D,60", {10: 1, 20: 1, 30: 1, 60: 1}),
    ("name,WTP / Summer,10 / Max,30 / Media Ltd,40", {10: 1, 30: 1, 40: 1}),
    ("WTP,income / 90,450 / 120,800 / 200,1500", {90: 1, 120: 1, 200: 1}),
    ("WTP,status,reason / 950,lost,price / 1100,won,", {950: 1, 1100: 1}),
    ("Currency,EUR / Year,2024 / WTP,name,town / 10,A,B / 20,C,D", {10: 1, 20: 1}),
]


@pytest.mark.parametrize(("source", "expected"), READ)
def test_what_is_clear_is_read(saved, source, expected):
    assert seen(tq.fit_demand(saved(source))) == expected


# A file, a part of its refusal, an option that the refusal names, and what that option gives.
IN_DOUBT = [
    (
        "frequency_number.csv",
        "line 1: the column 'Frequency (MHz)' may not count customers",
        "--ignore 'Frequency (MHz)'",
        20,
    ),
    ("WTP,Count (pallets) / 10,3 / 20,2", "'pallets'", "--column 'count=Count (pallets)'", 5),
    ("WTP,Frequency (%) / 10,30 / 20,70", "unit is '%'", "--ignore 'Frequency (%)'", 2),
    ("WTP,count / 10,30% / 20,70%", "holds percentages", "--ignore count", 2),
    ("WTP,frequency / 10,12 / 10,52 / 20,4", "one customer", "--ignore frequency", 3),
    ("name,WTP,frequency / A,10,12 / B,10,52 / C,20,4", "one customer", "--ignore frequency", 3),
    ("id,WTP,frequency / 1,10,12 / 2,10,52 / 3,20,4", "one customer", "--ignore frequency", 3),
    ("customer,WTP,frequency / A,10,12 / B,20,4", "one customer", "--ignore frequency", 2),
    ("WTP,frequency / 10,weekly / 20,4", "'weekly' is not a number", "--ignore frequency", 2),
    ("WTP,frequency,count / 10,daily,3 / 20,daily,4", "both count", "--column count=count", 7),
    ("price,quotes (t),won / 10,9,1 / 20,8,0", "unit is 't'", "--ignore 'quotes (t)'", 2),
    ("name;WTP (EUR) / A;1.459 / B;1.519", "could be 1.459 or 1459", "--decimal point", 2),
    ("WTP,count / 10,#REF! / 20,#REF!", "holds no numbers", "--ignore count", 2),
    ("WTP,frequency / 10,#N/A / 20,#N/A", "holds no numbers", "--ignore frequency", 2),
    ("WTP,n_buyers / 10, / 20,", "holds no numbers", "--ignore n_buyers", 2),
    ("WTP,n / 10,4 / 10,2 / 20,3", "'n' may count", "--column count=n", 9),
    ("WTP,# customers / 10,4 / 20,3", "may count", "--column 'count=# customers'", 7),
    ("WTP,Count of WTP / 10,4 / 20,3", "may count", "--column 'count=Count of WTP'", 7),
    ("WTP,% of customers / 10,40 / 20,60", "may hold shares", "--ignore '% of customers'", 2),
    ("client,WTP,n_buyers / A,10,4 / B,20,3", "one customer", "--ignore n_buyers", 2),
    ("WTP,frequency,n_buyers / 10,1,4 / 20,2,3", "both count", "--column count=n_buyers", 7),
    (
        "Accepted in % / price,quotes,won / 10,200,80 / 20,200,60",
        "title",
        "--column percent=won",
        400,
    ),
    (
        "Win rate,, / price,quotes,won / 10,200,80 / 20,200,60",
        "title",
        "--column accepted=won",
        400,
    ),
    ("WTP / KWD 1.250 / KWD 950", "could be 1.25 or 1250", "--decimal point", 2),
    ("WTP,frequency / 10,0.5 / 20,2", "whole number", "--ignore frequency", 2),
    ("price,won,quotes / 10,1,$12 / 20,0,$25", "holds money", "--ignore quotes", 2),
    ("price,won,quotes / 10,yes,3 / 20,no,2", "holds yes and no", "--column count=quotes", 5),
    ("price,won,lost / 10,1,3 / 20,0,5", "may count refused", "--column refused=lost", 9),
    ("price,won,count / 10,4,5 / 20,2,5", "rows are tallies", "--column quotes=count", 10),
    ("price,quotes,won / 10,5,80 / 20,5,40", "of only 5", "--column percent=won", 10),
    ("price,quotes,won / 10,5,0.8 / 20,5,0.4", "whole number", "--column fraction=won", 10),
    ("price,quotes,won % / 10,5,0.8 / 20,5,0.4", "fractions", "--column 'fraction=won %'", 10),
    ("net_gross.csv", "two columns are both price", "--column 'price=Price (net)'", 3),
    (
        "own_headers.csv",
        "line 1: a quote log needs",
        "--column price=Quote --column accepted=Status",
        3,
    ),
    (
        "Angebote 2024 / Preis;Zusage / 950;ja / 1100;nein",
        "the header is ['Preis', 'Zusage']",
        "--column price=Preis --column accepted=Zusage",
        2,
    ),
    ("name,Budget / A,10 / B,20", "would pay", "--column reservation_price=Budget", 2),
    ('price,won / "1,100",1 / "1,250",0', "could be 1100 or 1.1", "--decimal point", 2),
    ("unlabelled_sum.csv", "line 6: 4700 is the sum of the rows above", "--all-rows", 5),
    ("unquoted_thousands.csv", "line 3: '1,100' may be one", "--ignore notes", 4),
]


@pytest.mark.parametrize(("source", "cause", "option", "observations"), IN_DOUBT)
def test_doubt_is_refused_with_an_option_that_settles_it(
    cli, saved, source, cause, option, observations
):
    refusal = cli("demand", saved(source)).refusal()
    assert cause in refusal
    assert option in refusal
    settled = cli("demand", saved(source), *shlex.split(option), "--json").json()
    assert settled["observations"] == observations


@pytest.mark.parametrize(
    ("source", "line"),
    [
        # Totals, averages and counts of rows.
        ("WTP / 950 / 1100 / 1250 / 3300", 5),
        ("WTP / 3300 / 950 / 1100 / 1250", 2),
        ("name,WTP / A,10 / B,20 / ,30", 4),
        ("name,WTP / ,30 / A,10 / B,20", 2),
        ("name;WTP / A;10 / B;20 / Gesamt;30", 4),
        ("name,WTP / A,950 / B,1100 / C,1250 / Jumlah,3300", 5),
        ("id,WTP / 1,10 / 2,20 / Jumlah,30", 4),
        ("name,WTP / A,10 / B,20 / C,30 / Guztira,60", 5),
        ("name,WTP / Ana,10 / Ivo,20 / Eva,30 / Ukupno,60", 5),
        ("term,name,WTP / Q1,Ana,950 / Q1,Ivo,1100 / Q1,Guztira,2050", 4),
        ("name,WTP / Ana,10 / Ivo,25 / Average of all,17.5", 4),
        ("name,WTP / A,10 / B,20 / C,35 / D,15 / ,65", 6),
        ("WTP / 10 / 20 / 30 /  / 60", 6),
        ("WTP / 950 / 1100 / 2050 / 1250 / 1400 / 2650", 4),
        ("WTP / 10 / 20 / 30 / 15 / 25 / 40 / 70", 4),
        ("WTP,count / 950,3 / 1100,4 / 1250,2 / 9750,9", 5),
        ("name,WTP / A,10 / B,20 / East total,30 / C,15", 4),
        ("name,WTP / A,10 / B,20 / ,30 / C,15 / D,25 / ,40", 4),
        ("name,WTP / A,10 / B,25 / Moyenne,17.5", 4),
        ("name,WTP / A,10 / B,25 / ,17.5", 4),
        ("name,WTP / A,10 / B,25 /  / Respondents:,2", 5),
        ("name,WTP / A,10 / B,25 / n,2", 4),
        ("name,WTP / A,950 / B,1100 / Jumlah,2050", 4),
        ("WTP / 950 / 1100 / 1250 / 1400 / 4700 / 1175", 6),
        ("name,WTP / A,10 / B,25 / Max,25 / Min,10", 5),
        ("name,WTP / A,10 / B,25 /  / Survey year,2024", 5),
        ("WTP,count / 10,41 / 20,53 / 30,94", 4),
        ("name,WTP,count / A,10,4 / B,25,5 / ,18,9", 4),
        ("price,quotes,won / 10,9,5 / 20,9,4 / 40,9,1 / 70,27,10", 5),
        ("price,quotes,won / 10,9,5 / 20,9,4 / 40,9,1 / 23,27,10", 5),
        ("price,quotes,won / 10,9,5 / 20,9,4 / Итого,18,9", 4),
        ("name,price,won / A,10,1 / B,20,0 / ,30,1", 4),
        # Numbers split by a comma.
        ("WTP,region / 950,north / 1,100", 3),
        ("WTP,age / 950,34 / 800,51 / 1,100", 4),
        ("WTP,region / 1,100, / 1,250,", 2),
        ("WTP,comment / $1,100.50 / $1,250", 2),
        ("WTP,city / 1,100 / 2,000", 2),
        ("WTP,city / 50 / 80 / 9,500", 4),
        ("WTP,Anmerkung / 12,500 / 11,100", 2),
        ("WTP,name, / 950,A, / 1,100,B", 3),
        ("WTP,notes / 400 / 450,5", 3),
        ("price,quotes,won,by / 950,300,90 / 1,250,200,40", 3),
        ("price,won / 950,1 / 1,100,0", 3),
        # Shares that are not.
        ("price,quotes,won / 10,9,80% / 20,9,4", 3),
        ("price,quotes,won % / 10,9,80 / 20,9,140", 3),
        ("price,won % / 10,80 / 20,40", 1),
    ],
)
def test_a_row_that_would_be_misread_is_refused_with_its_line(saved, source, line):
    with pytest.raises(tq.ModelError, match=f"data.csv, line {line}: "):
        tq.fit_demand(saved(source))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("price,won,lost / 10,40, / 20,30,", "line 2: refused is empty"),
        ("price,won,lost / 10,40,n/a / 20,30,n/a", "line 2: refused 'n/a' is not a number"),
        ("price,won,lost / 10,1, / 20,0,late / 30,2,", "line 4: accepted '2' is not yes/no"),
        ("price,quotes,won % / 10,9,80 / 20,9,n/a", "line 3: percent 'n/a' is not a number"),
        ("price,quotes,win rate / 10,9,0.8 / 20,9,", "line 3: fraction is empty"),
    ],
)
def test_a_gap_is_blamed_on_its_own_column(saved, source, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.fit_demand(saved(source))


@pytest.mark.parametrize("note", ["Source: CRM", "Net, in euros, as of May", "price,won", "$,-"])
def test_a_stray_row_is_named(saved, note):
    with pytest.raises(tq.ModelError, match=f"line 4: the row '{re.escape(note[:1])}.* not data"):
        tq.fit_demand(saved(f"price,won / 10,1 / 20,0 / {note}"))


@pytest.mark.parametrize(("header", "low"), [("Price (net)", 100), ("price (GROSS)", 120)])
def test_an_exact_header_wins(header, low):
    demand = tq.fit_demand(INPUTS / "net_gross.csv", columns={"price": header})
    assert demand.covers == (low, 2 * low)
    assert len(demand.unused_columns) == 1


def test_a_header_with_another_unit_is_not_taken_for_the_one_named(saved):
    with pytest.raises(tq.ModelError, match=r"no column is headed 'Price \(net\)'"):
        tq.fit_demand(saved("Price (gross),won / 1,1 / 2,0"), columns={"price": "Price (net)"})


@pytest.mark.parametrize("header", ["SignedPct", "Zusagen in %", "Taux (pourcentage)"])
def test_a_named_column_of_percentages_is_not_read_as_counts(saved, header):
    path = saved(f"price,quotes,{header} / 10,200,40 / 20,200,30")
    assert seen(tq.fit_demand(path, columns={"accepted": header})) == {10: (200, 80), 20: (200, 60)}


def test_every_output_names_the_columns_used(cli):
    path = INPUTS / "percent_header.csv"
    used = {"price": "price", "quotes": "quotes", "percent": "Accepted (%)"}
    assert tq.fit_demand(path).columns == used
    assert cli("demand", path, "--json").json()["columns"] == used
    assert "percent = Accepted (%)" in cli("demand", path).out
    assert seen(tq.fit_demand(path, columns=used)) == PERCENT


def test_a_models_data_table_takes_the_same_options(saved, tmp_path):
    saved("name;Budget;Count (kg) / A;1,100;7 / Total;1,250;9")
    (tmp_path / "model.toml").write_text(
        "arrival_rate = 1\nservice_rates = [1]\nbuffers = [0]\nprices = [1100]\n"
        '[reservation_price]\ndata = "data.csv"\ncolumns = { reservation_price = "Budget" }\n'
        'ignore = ["Count (kg)"]\ndecimal = "point"\nall_rows = true\n'
    )
    law = tq.load_model(tmp_path / "model.toml").reservation_price.source()
    assert (law["values"], law["weights"]) == ([1100, 1250], [1, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": "cost"}, r"no column is headed 'cost'. The header is \['price', 'accepted'\]"),
        ({"ignore": [3]}, "ignore must be a header or a list"),
        ({"ignore": "price", "columns": {"price": "price"}}, "both in columns and in ignore"),
        ({"columns": {"accepted": "a", "percent": "b"}}, "both accepted and percent"),
        ({"decimal": ";"}, "decimal must be 'point' or 'comma'"),
        ({"all_rows": "no"}, "all_rows must be true or false"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tq.ModelError, match=message):
        tq.fit_demand(INPUTS / "thousands.csv", **options)


@pytest.mark.parametrize(
    ("source", "expected"),
    [case for case in READ if not case[0].startswith(("Currency", ",,%", "WTP / ", "WTP;"))],
)
def test_a_dataframe_is_read_as_its_file_is(saved, source, expected):
    text = saved(source).read_text(encoding="utf-8")
    frame = pd.read_csv(io.StringIO(text), sep=";" if ";" in text else ",")
    assert seen(tq.fit_demand(frame)) == expected


def test_a_dataframes_index_floats_and_faults():
    frame = pd.DataFrame({"WTP": [1.25, 1.125, 980], "count": [1, 2, 3]}, index=[7, 8, 9])
    assert seen(tq.fit_demand(frame.set_index("WTP"))) == {1.125: 2, 1.25: 1, 980: 3}
    keys = {"arrival_rate": 1, "service_rates": [1], "buffers": [0], "prices": [2]}
    fitted = tq.Model(**keys, reservation_price=tq.fit_demand(frame))
    assert tq.Model(**keys, reservation_price={"data": frame}) == fitted
    frame.loc[8, "WTP"] = None
    with pytest.raises(tq.ModelError, match="row 8: reservation_price is empty"):
        tq.fit_demand(frame)
    with pytest.raises(tq.ModelError, match="row 4: 4700 is the sum"):
        tq.fit_demand(pd.read_csv(INPUTS / "unlabelled_sum.csv"))
    with pytest.raises(tq.ModelError, match=r"row 1: '1,100' may be one reservation_price"):
        tq.fit_demand(pd.read_csv(INPUTS / "unquoted_thousands.csv"))


def test_pandas_columns_that_are_not_the_data():
    frequencies = pd.Series([10, 10, 20, 30], name="WTP").value_counts()
    with pytest.raises(tq.ModelError, match=r"counts, not of prices. Give data.to_frame"):
        tq.fit_demand(frequencies)
    assert seen(tq.fit_demand(frequencies.to_frame())) == {10: 2, 20: 1, 30: 1}
    with pytest.raises(tq.ModelError, match=r"accepted\[1\] must be yes, .* not '<NA>'"):
        tq.fit_demand([10, 20], accepted=pd.Series([True, None], dtype="boolean"))


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_pandas_columns_of_text_are_read_as_in_a_file(kind):
    frame = pd.read_csv(INPUTS / "thousands_german.csv", sep=";").astype(kind)
    demand = tq.fit_demand(frame["price"], accepted=frame["accepted"])
    assert seen(demand) == seen(tq.fit_demand(frame)) == LOG
    assert demand.columns == {"price": "price", "accepted": "accepted"}


@pytest.mark.parametrize("index", [list("ABCD"), range(4), pd.Index(list("ABCD"), name="WTP")])
@pytest.mark.parametrize(("label", "value"), [("Average", 1300), ("Total", 5200), ("All", 5200)])
@pytest.mark.parametrize("as_column", [False, True])
def test_a_summary_labelled_in_a_pandas_index_is_refused(index, label, value, as_column):
    frame = pd.DataFrame({"WTP": [950, 1100, 1250, 1900]}, index=index)
    data = frame["WTP"].copy() if as_column else frame
    assert seen(tq.fit_demand(data)) == {950: 1, 1100: 1, 1250: 1, 1900: 1}
    with pytest.raises(tq.ModelError, match="row 'mean': "):
        tq.fit_demand(data.describe())
    data.loc[label] = value
    with pytest.raises(tq.ModelError, match=f"row '{label}': .* all_rows"):
        tq.fit_demand(data)
    assert tq.fit_demand(data, all_rows=True).observations == 5


def test_a_pandas_column_of_named_customers_is_taken_as_it_is():
    column = pd.Series([10, 20, 30, 40, 100], index=["Ana", "Ivo", "Eva", "Jo", "Al"])
    assert tq.fit_demand(column).observations == 5


@pytest.mark.parametrize("index", [range(6), list("abcdef"), [0, 1, 2, 0, 1, 2]])
def test_pandas_columns_in_different_orders_are_refused(index):
    log = pd.DataFrame({"price": [10] * 3 + [20] * 3, "won": [1, 1, 0, 1, 0, 0]}, index=index)
    with pytest.raises(tq.ModelError, match="different indexes"):
        tq.fit_demand(log.price, accepted=log.won.sort_values(ascending=False))
    assert seen(tq.fit_demand(log.price, accepted=log.won)) == {10: (3, 2), 20: (3, 1)}


def test_selections_from_pandas_columns():
    log = pd.DataFrame({"price": [5, 10, 10, 20, 20], "won": [1, 1, 1, 1, 0]})
    with pytest.raises(tq.ModelError, match=r"price in row 1 .* answer in row 0"):
        tq.fit_demand(log.price.drop(0), accepted=log.won.drop(1))
    renumbered = log.won.drop(0).reset_index(drop=True)
    assert seen(tq.fit_demand(log.price.drop(0), accepted=renumbered)) == {10: (2, 2), 20: (2, 1)}


@pytest.mark.parametrize(
    ("rows", "doubt", "read"),
    [
        ("WTP,weight / 10,4 / 20,3", "'weight' may count customers", {10: 1, 20: 1}),
        ("WTP,count / 10,5 / 20,5 / 30,10", "line 4: 30 is the sum", {10: 5, 20: 5, 30: 10}),
        ("WTP / 2.375 / 100", "2.375 is read with a decimal point", {2.375: 1, 100: 1}),
    ],
)
def test_a_doubtful_file_that_may_well_be_plain_is_read_with_a_warning(saved, rows, doubt, read):
    with pytest.warns(UserWarning, match=doubt):
        assert seen(tq.fit_demand(saved(rows))) == read


@pytest.mark.filterwarnings("ignore:.*left unused")  # these fits then fail, and name the column
def test_the_counts_of_a_pandas_tally_are_used_or_named():
    log = pd.DataFrame({"price": [10] * 3 + [20] * 3, "accepted": [1, 1, 0, 1, 0, 0]})
    sizes = log.groupby(["price", "accepted"]).size()
    for name in ("size", "n", 0, "Menge"):
        tally = sizes.reset_index(name=name)
        with pytest.raises(tq.ModelError, match=f"(?i)'{name}'.* --column count="):
            tq.fit_demand(tally)
        assert seen(tq.fit_demand(tally, columns={"count": str(name)})) == {10: (3, 2), 20: (3, 1)}
    with pytest.raises(tq.ModelError, match="'proportion'"):
        tq.fit_demand(log.value_counts(normalize=True).reset_index())
    with pytest.raises(tq.ModelError, match=r"data.to_frame\('count'\)"):
        tq.fit_demand(sizes)
    assert seen(tq.fit_demand(sizes.to_frame("count"))) == {10: (3, 2), 20: (3, 1)}


def test_a_model_does_not_drop_a_count(saved):
    keys = {"arrival_rate": 1, "service_rates": [1], "buffers": [0], "prices": [20]}
    data = {"data": saved("WTP,n / 10,4 / 20,1")}
    with pytest.raises(tq.ModelError, match="'n' may count customers"):
        tq.Model(**keys, reservation_price=data)
    for option, share in ({"ignore": "n"}, 0.5), ({"columns": {"count": "n"}}, 0.2):
        law = tq.Model(**keys, reservation_price=data | option).reservation_price
        assert law(20) == pytest.approx(share)


@pytest.mark.parametrize("title", ["Prices with 19% VAT", "Rate card", "Prices per 100 kg"])
def test_a_title_about_something_else_leaves_counts_as_they_are(saved, title):
    path = saved(f"{title} / price,quotes,won / 10,200,80 / 20,200,60")
    assert seen(tq.fit_demand(path)) == {10: (200, 80), 20: (200, 60)}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("price,Accepted (0=yes 1=no) / 10,1 / 20,0", "0 is yes"),
        ("price,Accepted (yes = 0) / 10,1 / 20,0", "0 is yes"),
        ("price,Accepted [1: declined] / 10,1 / 20,0", "1 is no"),
        ("0 = ja; 1 = nein / price,accepted / 10,1 / 20,0", "0 is yes"),
        ("price,quotes,Accepted (‰) / 10,200,800 / 20,200,60", "thousandths.* Divide"),
        ("price,quotes,Won (per 1000) / 10,200,80 / 20,200,60", "thousandths.* Divide"),
    ],
)
def test_answers_in_another_code_are_refused(saved, source, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.fit_demand(saved(source))


def test_a_pandas_column_in_another_code_is_refused():
    with pytest.raises(tq.ModelError, match="0 is yes"):
        tq.fit_demand([10, 20], accepted=pd.Series([1, 0], name="Won (0=yes 1=no)"))


def test_two_currencies_under_any_heading_are_refused(saved):
    path = saved("WTP;Währung / 10;EUR / 20;€ / 90;DKK")
    with pytest.raises(tq.ModelError, match=r"line 4: currency is 'DKK'.* --ignore 'Währung'"):
        tq.fit_demand(path)
    assert tq.fit_demand(path, ignore="Währung").observations == 3
