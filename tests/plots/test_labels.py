"""Units in plots and on the terminal, and a closing price."""

from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from lines import WORKSHOP

CLOSING = tq.load_model(Path(__file__).parents[1] / "inputs" / "data" / "closing_price.toml")
NAMED = WORKSHOP.replace(names=["saw", "drill", "paint"], currency="$_$", time_unit="day")


def test_a_closing_price_is_left_off_the_axis():
    (ax,) = tq.plot_static(tq.static_sweep(CLOSING), comparison=tq.compare(CLOSING)).axes
    assert ax.get_xlim()[1] < 700
    assert "nobody accepts 10,000 or more" in ax.get_xlabel()
    costly = CLOSING.replace(holding_costs=[9000, 9000])
    (ax,) = tq.plot_static(tq.static_sweep(costly)).axes
    assert ax.get_xlim()[1] < 700
    assert [text.get_text() for text in ax.get_legend().texts] == ["closing the door earns 0"]


def test_a_closing_price_takes_no_place_on_a_policys_scale():
    fine = CLOSING.replace(prices=[*np.arange(350, 700, 5), 10_000])
    _, bar = tq.plot_policy(fine, tq.solve(fine).policy).axes
    assert bar.get_ylim()[1] < 700
    assert "black: closed" in bar.get_ylabel()
    single = CLOSING.replace(service_rates=[8], buffers=[10], holding_costs=[800])
    (ax,) = tq.plot_policy(single, tq.solve(single).policy).axes
    assert ax.get_ylim()[1] < 700


@pytest.mark.parametrize(
    ("command", "in_plot", "on_terminal"),
    [
        (["solve"], "Price ($_$)", "3730.54 $_$ per day"),
        (["compare"], "Gain ($_$ per day)", "($_$ per  ($_$ per  ($_$ per"),
        (["rate", "--buffers", "1:3"], "Waiting places at saw", "static price ($_$)"),
        (["sensitivity"], "($_$ per day)", "one more place ($_$ per day)"),
        (["design", "--total-buffers", 2], "($_$ per day)", "gain ($_$ per day)"),
    ],
)
def test_units_appear_as_they_were_written(
    cli, model_file, tmp_path, command, in_plot, on_terminal
):
    run = cli(command[0], model_file(NAMED.to_dict()), *command[1:], "--plot", tmp_path / "a.svg")
    assert in_plot in (tmp_path / "a.svg").read_text()
    assert on_terminal in run.out


def test_units_change_no_result_and_no_key(cli, model_file):
    bare, named = (
        cli("compare", model_file(model.to_dict()), "--json").json() for model in (WORKSHOP, NAMED)
    )
    assert len(bare.pop("cautions")) == len(named.pop("cautions"))  # Sentences do have units.
    assert bare == named
