"""A short price list earns what it says, and loads again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plain
import tandemq as tq
from lines import SMALL, WORKSHOP, balanced
from random_networks import random_network
from tandemq._pricing.price_list import shown_table

CLOSING = tq.load_model(Path(__file__).parents[1] / "inputs" / "data" / "closing_price.toml")
NAMED = CLOSING.replace(names=["=cmd()", "Zürich (north)"], currency="CHF", time_unit="day")


def looked_up(prices, state):
    """The one row that holds a state, which is given as a row of the long price list."""
    jobs = [count for name, count in state.items() if name.startswith("jobs")]
    counts = state | {"jobs_in_line": sum(jobs), "jobs_further_on": sum(jobs[1:])}
    (price,) = (
        price
        for ranges, price in prices.rows
        if all(low <= counts[name] <= high for name, (low, high) in ranges.items())
    )
    return price


@pytest.mark.parametrize("seed", range(25))
def test_the_list_of_any_network_earns_what_it_says_and_loads_again(seed, tmp_path):
    keys = random_network(seed, 150)
    if "prices" not in keys:
        with pytest.raises(tq.ModelError, match="has no prices"):
            tq.price_list(tq.Model(**keys))
        return
    model, most = tq.Model(**keys), 3 + seed
    prices = tq.price_list(model, rows=most)
    scale = 1e-8 * max(abs(prices.gain), 1e-3)
    assert len(prices.rows) <= most
    assert prices.gain == pytest.approx(plain.Line(model).evaluate(prices.policy).gain, abs=scale)
    assert prices.gain <= tq.solve(model).gain_bounds[1] + scale
    for path in tmp_path / "list.csv", tmp_path / "list.xlsx":
        prices.save(path)
        np.testing.assert_array_equal(tq.load_policy(path, model), prices.policy)
    tq.save_policy(tmp_path / "long.csv", model, prices.policy)
    for state in pd.read_csv(tmp_path / "long.csv").dropna().to_dict("records"):
        price = looked_up(prices, state)
        assert price == state["price"] or model.reservation_price(state["price"]) < 1e-15


@pytest.mark.parametrize("model", [WORKSHOP, CLOSING, balanced(5, 5, 5), balanced(40, 40, 40)])
def test_a_page_keeps_nearly_all_of_the_gain(model):
    prices = tq.price_list(model)
    assert 0 <= round(prices.merging_cost, 6) < 0.004 * prices.dynamic_gain
    assert len(str(prices).splitlines()) < 30
    assert prices.dynamic_gain == pytest.approx(tq.solve(model).gain, rel=1e-9)


def test_more_rows_bring_the_list_nearer_to_the_best_policy():
    costs = [tq.price_list(CLOSING, rows=rows).merging_cost for rows in (1, 3, 20, 200)]
    assert costs == sorted(costs, reverse=True)
    assert costs[-1] < costs[-2] / 10


def test_the_grid_shows_each_states_own_price():
    prices = tq.price_list(CLOSING)
    above, columns, labels = shown_table(prices)
    assert (above, labels) == ("Prices, with a column for the jobs at station 1:", 1)

    def holds(text, count):
        low, *rest = text.split()
        return int(low) <= count <= (np.inf if "more" in rest else int((rest or [low])[-1]))

    bands = columns.pop("jobs at station 2")
    for (first, second), price in np.ndenumerate(prices.policy[:-1]):
        (cells,) = (cells for band, cells in columns.items() if holds(band, first))
        (cell,) = (cell for band, cell in zip(bands, cells, strict=True) if holds(band, second))
        assert cell == ("closed" if price == 10000 else f"{price:g}")


def test_the_cost_of_rounding_is_that_of_a_menu_of_multiples():
    free = CLOSING.replace(prices={"low": 350, "high": 800})
    prices = tq.price_list(free, step=100)
    best = [
        plain.Line(free.replace(prices=[400, 500, 600, 700, 800])).solve()[0],
        tq.solve(free).gain,
    ]
    assert {price % 100 for _, price in prices.rows if price} == {0}
    assert prices.rounding_cost == pytest.approx(best[1] - best[0], rel=1e-6)
    assert f"steps of 100 costs {prices.rounding_cost:.2f} per unit time" in str(prices)
    assert tq.price_list(free).step == 10


def test_a_price_is_not_rounded_up_past_all_its_customers():
    law = {"distribution": "discrete", "values": [19.9]}
    prices = tq.price_list(SMALL.replace(reservation_price=law, prices=[10, 19.9, 30]), step=1)
    assert prices.rows == (({}, 19.0),)


def test_the_file_has_names_units_and_closed_and_serves_larger_buffers(tmp_path):
    prices = tq.price_list(NAMED)
    prices.save(tmp_path / "list.csv")
    lines = (tmp_path / "list.csv").read_text("utf-8-sig").splitlines()
    assert lines[0] == '"This list earns 1,481 CHF per day."'
    assert lines[2] == "jobs 1 (=cmd()),jobs 2 (Zürich (north)),price (CHF),list_version"
    assert lines[-1] == "4 or more,any,closed,1"
    larger = NAMED.replace(buffers=[30, 9])
    assert tq.load_policy(tmp_path / "list.csv", larger)[25, 8] == 10000
    with pytest.raises(tq.ModelError, match="in this model, that is station 2"):
        tq.load_policy(tmp_path / "list.csv", NAMED.replace(names=NAMED.names[::-1]))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0-2;any;450\n3+;any;Closed", None),
        ("0 to 2;any;450\n4 or more;any;500", r"no row covers jobs \[3, 0\]"),
        ("0 to 2;any;450\n2 or more;any;500", r"line 3: jobs \[2, 0\] has another price on line 2"),
        ("2 to 0;any;450\n3 or more;any;500", "line 2: jobs_1 '2 to 0' is not a range"),
        ("02-Jan;any;450\n3 or more;any;500", "line 2: jobs_1 '02-Jan' is not a range"),
        ("0 to 2;any;-4\n3 or more;any;500", "line 2: the price is negative"),
        ("0 to 2;any;\n3 or more;any;500", "line 2: "),
    ],
)
def test_a_list_that_was_typed_by_hand(tmp_path, rows, cause):
    (tmp_path / "list.csv").write_text(f"Jobs 1;Jobs 2;Price\n{rows}\n")
    if cause:
        with pytest.raises(tq.ModelError, match=cause):
            tq.load_policy(tmp_path / "list.csv", CLOSING)
    else:
        assert tq.load_policy(tmp_path / "list.csv", CLOSING)[2:4, 0].tolist() == [450, 10000]


def test_the_command_saves_a_list_that_evaluate_reads(cli, model_file, tmp_path):
    path, out = model_file(NAMED.to_dict()), tmp_path / "list.xlsx"
    printed = cli("prices", path, "--out", out, "--json").json()
    assert printed["rows"][-1] == {"ranges": {"jobs_1": [4, None]}, "price": None}
    run = cli("evaluate", path, "--policy", out, "--json").json()
    assert run["gain"] == pytest.approx(printed["gain"], rel=2e-9)
    assert "closed" in cli("prices", path).out
    assert "closed" in cli("solve", path, "--show").out.split("\n\n")[-1]
    assert ".csv or .xlsx" in cli("prices", path, "--out", tmp_path / "list.npz").refusal()
    assert "at most 200" in cli("prices", path, "--rows", 201).refusal()


@pytest.mark.parametrize("seed", range(10))
def test_a_list_has_one_price_for_any_counts_so_it_serves_a_larger_line(seed, tmp_path):
    random = np.random.default_rng(seed)
    model = WORKSHOP.replace(
        blocking="after_service",
        buffers=random.integers(0, 4, WORKSHOP.stations),
        prices=range(350, 2000, 50),
    )
    tq.price_list(model, rows=60).save(tmp_path / "list.csv")
    larger = model.replace(buffers=np.add(model.buffers, 2))
    policy = tq.load_policy(tmp_path / "list.csv", larger)
    assert np.array_equal(np.isnan(policy), np.isnan(tq.solve(larger).policy))
