"""Price lists that have been edited by hand or in a spreadsheet."""

from pathlib import Path

import numpy as np
import pytest

import tandemq as tq

INPUTS = Path(__file__).parents[1] / "inputs" / "data"
BLANK_VERSION = INPUTS / "shop_policy_blank_version.csv"
MODEL = tq.load_model(INPUTS / "shop.toml").replace(
    service_rates=[1], servers=[1], buffers=[1], holding_costs=[0]
)


@pytest.fixture
def load(tmp_path):
    def prices(text, **options):
        (tmp_path / "list.csv").write_text(text, encoding="utf-8")
        return tq.load_policy(tmp_path / "list.csv", MODEL, **options).ravel()[:2].tolist()

    return prices


def test_the_version_may_be_left_blank():
    policy = tq.load_policy(BLANK_VERSION, tq.load_model(INPUTS / "shop.toml"))
    assert set(policy[~np.isnan(policy)]) == {1000.5}


@pytest.mark.parametrize(
    "note",
    ["Valid until May", "Checked, 2024, by AB", "Net, in euros, per job, from May, by AB, ok"],
)
def test_a_note_under_the_table_is_named(tmp_path, note):
    (tmp_path / "list.csv").write_text(f"{BLANK_VERSION.read_text()}\n{note}\n")
    with pytest.raises(tq.ModelError, match=f"line 18: the row '{note}' is not data"):
        tq.load_policy(tmp_path / "list.csv", tq.load_model(INPUTS / "shop.toml"))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('jobs_1,price\n0,950\n1,"1,100"\n', {}),
        ("jobs_1;price\n0;950 €\n1;1.100 €\n", {}),
        ("jobs_1;price\n0;950\n1;1'100\n", {"decimal": "point"}),
        ("jobs_1,price (old),price\n0,1,950\n1,2,1100\n", {"ignore": "price (old)"}),
    ],
)
def test_thousands_and_added_columns(load, text, options):
    assert load(text, **options) == [950, 1100]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("jobs_1,price,note\n0,950\n1,1,100\n", "line 3: '1,100' may be one price"),
        ("jobs_1,price,format_version\n0,950,1\n1,1,100\n", "line 3: .* comma splitting the price"),
        ("jobs_1,price,format_version\n0,1,100\n1,1,100\n", "line 2: .* comma splitting the price"),
        ("jobs_1,price,format_version\n0,950,1\n1,1,000\n", "line 3: .* comma splitting the price"),
        ("jobs_1;price\n0;1.100\n1;1.250\n", "line 2: .* --decimal comma"),
        ("jobs_1,price (old),price\n0,1,950\n", r"line 1: .* --ignore 'price \(old\)'"),
        ("Jobs,Tarif\n0,950\n", r"line 1: the header lacks jobs_1, price. It is \['Jobs', 'Tarif'"),
        ("jobs_1,price\n0,950\n1,1100\nTotal,2050\n", "line 4: jobs_1 'Total' is not a number"),
    ],
)
def test_what_is_in_doubt_is_refused(load, text, message):
    with pytest.raises(tq.ModelError, match=message):
        load(text)


def test_the_commands_take_the_options(cli, model_file, tmp_path):
    keys = {"arrival_rate": 1, "service_rates": [1], "buffers": [0], "prices": [1100]}
    model = model_file(keys | {"reservation_price": {"distribution": "discrete", "values": [2000]}})
    (tmp_path / "list.csv").write_text("jobs_1;price;price (old)\n0;1.100;5\n")
    options = "--policy", tmp_path / "list.csv", "--decimal", "comma", "--ignore", "price (old)"
    assert cli("evaluate", model, *options, "--json").json()["gain"] == pytest.approx(550)
    simulated = cli("simulate", model, *options, "--customers", 1e4, "--seed", 1, "--json").json()
    assert simulated["gain"] == pytest.approx(550, rel=0.1)


@pytest.mark.parametrize(("delimiter", "mark"), [(";", ","), (";", "."), ("\t", ","), (",", ".")])
def test_every_number_may_have_three_decimals(load, delimiter, mark):
    text = "jobs_1 price format_version\n0.000 1000.500 1.000\n1.000 950.000 1.000\n"
    assert load(text.replace(".", mark).replace(" ", delimiter)) == [1000.5, 950]


NAMED = tq.Model(
    names=["cut", "weld"],
    arrival_rate=9,
    service_rates=[8, 7],
    buffers=[1, 1],
    prices=[90, 110],
    reservation_price={"distribution": "normal", "mean": 100, "std": 20},
)
ROWS = ",price\n0,any,90\n1 or more,0,90\n1 or more,1 or more,110\n"


@pytest.mark.parametrize(
    "header",
    ["jobs at cut,jobs at weld", "Jobs at station 1,jobs after Cut", "jobs 1 (cut),jobs_2"],
)
def test_a_list_may_be_headed_as_it_is_printed(tmp_path, header):
    (tmp_path / "list.csv").write_text(header + ROWS)
    policy = tq.load_policy(tmp_path / "list.csv", NAMED)
    assert policy[:2, :2].tolist() == [[90, 90], [90, 110]]


def test_an_unknown_column_of_ranges_is_not_dropped(tmp_path):
    (tmp_path / "list.csv").write_text("jobs at cut,queue at paint" + ROWS)
    with pytest.raises(tq.ModelError, match="the column 'queue at paint' holds ranges"):
        tq.load_policy(tmp_path / "list.csv", NAMED)
