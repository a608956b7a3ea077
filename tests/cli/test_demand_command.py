from pathlib import Path

import pytest

import tandemq as tq

QUOTES = Path(__file__).parents[2] / "examples" / "synthetic_quotes.csv"


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("day,rate,quotes,accepted\n1,10,10,9\n2,30,10,2\n")
    return path


def test_the_law_behind_the_synthetic_log_is_found_and_can_be_used(cli):
    printed = cli("demand", QUOTES, "--distribution", "lognorm", "--json").json()
    law = printed["reservation_price"]
    assert law["scale"] == pytest.approx(650, rel=0.02)
    assert law["s"] == pytest.approx(0.25, rel=0.1)
    terminal = tq.load_model(QUOTES.with_name("terminal.toml"))
    assert terminal.replace(reservation_price=law) == terminal


def test_the_table_the_warning_and_the_plot(cli, log, tmp_path):
    plot = tmp_path / "demand.svg"
    run = cli("demand", log, "--column", "price=Rate", "--price", 20, "--price", 35, "--plot", plot)
    lines = {" ".join(line.split()) for line in run.out.splitlines()}
    assert {"covers 10 to 30", "accept 20 55.0%", "accept 35 0.0%", "unused columns day"} <= lines
    assert run.err.startswith("warning: the price 35 lies outside")
    assert "<svg" in plot.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "log.csv, line 1: a quote log needs"),
        (["--column", "Rate"], "NAME=HEADER"),
        (["--column", "price=rate", "--price", "nan"], "price must be a finite number"),
        (["--plot", "demand.doc"], ".png, .svg or .pdf"),
    ],
)
def test_bad_input(cli, log, options, message):
    assert message in cli("demand", log, *options).refusal()
