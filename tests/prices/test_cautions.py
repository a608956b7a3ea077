"""Warnings of a best price at the edge of the menu, and of one that almost nobody accepts."""

import pytest

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP
from tandemq._model.prices import cautions


def test_the_workshops_gap_is_three_times_as_large_with_higher_prices(cli, model_file):
    wide = WORKSHOP.replace(prices=range(350, 3000, 50))
    more = plain.Line(wide).solve()[0] - plain.Line(WORKSHOP).solve()[0]
    (caution,) = tq.compare(WORKSHOP).cautions
    assert caution.startswith("The best price, 750, is the highest that the model allows.")
    assert f"earn {more:.2f} per unit time more" in caution
    assert caution.endswith("give up 2.64% of that gain, not 0.84%.")
    assert tq.compare(wide).cautions == tq.solve(wide).cautions == ()
    for command in "solve", "compare", "prices":
        assert "that the model allows" in cli(command, model_file(WORKSHOP.to_dict())).err


@pytest.mark.parametrize(
    ("prices", "end"),
    [
        ([500, 525, 550], "500, is the lowest"),
        ([200, 250, 300, 10_000], "300, is the highest"),
        ({"low": 100, "high": 300}, "300, is the highest"),
    ],
)
@pytest.mark.parametrize("most_states", [0, 10**6])
def test_either_edge_of_a_menu_or_an_interval_is_named(monkeypatch, prices, end, most_states):
    monkeypatch.setattr(cautions, "_MOST_STATES", most_states)
    for find in tq.solve, tq.compare:
        (caution,) = find(SMALL.replace(prices=prices)).cautions
        assert end in caution
        assert ("may earn more" in caution) == (not most_states)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"prices": [400]},
        {"prices": [400, 450], "reservation_price": {"distribution": "discrete", "values": [450]}},
        {"prices": None, "reservation_price": None},
        {"prices": [1, 2], "reservation_price": {1: 1, 2: 0.9}.__getitem__},
    ],
)
def test_an_edge_that_costs_nothing_is_not_warned_of(changes):
    model = SMALL.replace(**changes)
    assert tq.solve(model).cautions == tq.compare(model).cautions == ()


def test_prices_in_other_units_than_the_demand_are_warned_of(cli, model_file):
    model = SMALL.replace(prices=[35_000, 40_000])
    assert "almost nobody accepts" in tq.solve(model).cautions[-1]
    path = model_file(SMALL.to_dict())
    assert "only 0.13% of customers accept" in cli("evaluate", path, "--price", 650).err
    assert "almost nobody" in cli("simulate", path, "--price", 900, "--customers", 1000).err
    assert cli("evaluate", path, "--price", 600).err == ""
