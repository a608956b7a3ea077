"""Policies and price lists with a column for each class and for the slots."""

from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from random_markets import random_market, random_policy
from tandemq._model.features import is_priced
from tandemq._model.labels import SlotNames
from tandemq._model.prices.plans import as_plan
from tandemq._model.prices.ranges import Row
from tandemq._model.states import can_sell
from tandemq._pricing.estimation.prices import rules_of_rows

STORED = Path(__file__).parents[1] / "fixtures" / "lists_v2"
SHOP = tq.load_model(STORED / "model.toml")
# The stored files quote these to spot customers, by slot and by the jobs at the desk.
SPOT = np.array([[800, 800, 900], [700, 900, 900]] * 2)
HEADER = "when,jobs 1,price for contract,price for spot\n"


def spot_prices(policy):
    contract, spot = as_plan(SHOP, policy)
    assert (np.array(contract)[:, :-1] == 500).all()
    return np.array(spot)[:, :-1]


def read(tmp_path, text, model=SHOP):
    (tmp_path / "list.csv").write_text(text)
    return tq.load_policy(tmp_path / "list.csv", model)


@pytest.mark.parametrize("name", ["list.csv", "list.xlsx", "states.csv", "arrays.npz", "rules.npz"])
def test_the_stored_files_are_read(name):
    assert (spot_prices(tq.load_policy(STORED / name, SHOP)) == SPOT).all()


@pytest.mark.parametrize("seed", range(30))
def test_a_random_policy_is_read_back(seed, tmp_path):
    model = random_market(seed, 60)
    if not is_priced(model):
        model = random_market(seed + 100, 60)
    policy, path = random_policy(model, seed), tmp_path / f"p.{('csv', 'npz', 'xlsx')[seed % 3]}"
    tq.save_policy(path, model, policy)
    for rows in zip(
        as_plan(model, tq.load_policy(path, model)), as_plan(model, policy), strict=True
    ):
        for found, given in zip(*rows, strict=True):
            assert (found == given)[can_sell(model)].all()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("name", ["spot", "=1+1", "spot (EU), 5%", "contract 2", "顧客", "EUR"])
def test_a_list_is_read_back_whatever_its_classes_are_called(name, suffix, tmp_path):
    contract, spot = map(vars, SHOP.classes)
    model = SHOP.replace(classes=[contract, spot | {"name": name}])
    prices = tq.price_list(model, tol=1e-5)
    prices.save(tmp_path / f"list.{suffix}")
    policy = tq.load_policy(tmp_path / f"list.{suffix}", model)
    np.testing.assert_array_equal(policy[name], prices.policy[name])


def test_a_table_of_states_has_the_quoted_time(tmp_path):
    best = tq.solve(SHOP)
    best.save(tmp_path / "p.csv")
    header, *rows = (line.split(",") for line in (tmp_path / "p.csv").read_text().splitlines())
    assert header[:2] + header[4:5] == ["when", "jobs_1", "time to quote (working hours)"]
    # One server of rate 2 needs half an hour for each job.
    assert [float(row[4]) for row in rows[:3]] == pytest.approx([0.5, 1, 1.5])
    best.to_pandas().to_csv(tmp_path / "frame.csv", index=False)
    for name in ("p.csv", "frame.csv"):
        policy = tq.load_policy(tmp_path / name, SHOP)
        np.testing.assert_array_equal(policy["spot"], best.policy["spot"])


def test_rules_make_one_list_on_a_line_of_any_size(tmp_path):
    model = SHOP.replace(names=None, service_rates=[2] * 12, buffers=[30] * 12)
    rows = [
        Row({"slots": (0, 2), "jobs_in_line": (0, 9)}, {"contract": 500, "spot": 800}),
        Row({"slots": (0, 2), "jobs_in_line": (10, np.inf)}, {"contract": 500, "spot": None}),
        Row({"slots": (1, 3)}, {"contract": 500, "spot": 700}),
    ]
    rules = rules_of_rows(model, rows)
    tq.save_policy(tmp_path / "list.csv", model, rules)
    assert "Mon-Tue 08:00-11:00,10 or more,500,closed,2" in (tmp_path / "list.csv").read_text()
    found = tq.load_policy(tmp_path / "list.csv", model)["spot"]
    assert [rule.price([1] * 12) for rule in found] == [1200, 700] * 2
    assert found[2].price([0] * 12) == 800


def test_a_list_typed_by_hand_may_leave_out_counts_and_a_fixed_price(tmp_path):
    policy = read(tmp_path, "When,Price spot (EUR)\nmon-tue 8-11,900\nMon-Tue 11am-6pm,700\n")
    assert spot_prices(policy)[:, 0].tolist() == [900, 700] * 2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "Mon-Tue 8-11,any,500,800", "no row is for Mon-Tue 11:00-18:00"),
        (HEADER + "Mon-Tue 8-12,any,500,800", "only a part of the model's slot 'Mon 11:00-18:00'"),
        (HEADER + "Sun 8-12,any,500,800", "line 2: when: 'Sun 8-12' holds none"),
        (HEADER + "always,any,500,800\nTue 8-11,1,500,900", "'spot' in slot 2.* line 3.* line 2"),
        (HEADER + "always,0 to 1,500,800", "no row covers"),
        ("when,price for contract\nalways,500", "lacks price for spot"),
        ("when,price\nalways,500", "lacks price for contract, price for spot"),
        ("when,price for spot,price for web\nalways,5,6", "'price for web' is for no class"),
    ],
)
def test_a_fault_is_named(text, cause, tmp_path):
    with pytest.raises(tq.ModelError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["list.csv", "states.csv", "arrays.npz"])
def test_no_class_or_slot_is_dropped_for_a_model_without_them(name):
    with pytest.raises(tq.ModelError, match=r"no schedule|has 4 slots"):
        tq.load_policy(STORED / name, SHOP.replace(schedule=None))
    plain = tq.Model(arrival_rate=1, service_rates=[2], buffers=[2], schedule=SHOP.schedule)
    with pytest.raises(tq.ModelError, match=r"for no class|classes are"):
        tq.load_policy(STORED / name, plain)


@pytest.mark.parametrize(
    "schedule",
    [
        {"hours": ["Mon-Fri 8-12", "Mon-Fri 12-17, Sat 9-13", "otherwise"]},
        {"hours": ["otherwise", "Mon-Sun 22:00-06:00"], "names": ["a", "b"]},
        {"lengths": [8, 4, 12]},
        {"lengths": [1] * 168},
        {"lengths": [1, 2, 3]},
        {"lengths": [1, 2, 3], "names": ["early; cold", "Always", "late, dark"]},
    ],
)
def test_any_set_of_slots_is_read_back_from_its_name(schedule):
    names = SlotNames(SHOP.replace(time_unit="hour", schedule=schedule))
    random, count = np.random.default_rng(0), len(names.labels)
    for size in (1, 2, 2, count - 1, count // 2 + 1, count):
        slots = sorted(random.choice(count, size, replace=False).tolist())
        assert names.read(names.show(slots)) == slots
