"""The keys for classes, job and delay costs, schedules and promises, and policies under them."""

import dataclasses
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import tandemq as tq
from random_markets import random_market, random_policy
from tandemq._model.classes import customer_classes
from tandemq._model.identity import fingerprint
from tandemq._model.labels import slot_labels
from tandemq._model.prices.plans import as_given, as_plan
from tandemq._store import model_arrays

LAW = {"distribution": "uniform", "low": 500, "high": 1200}
CONTRACT = {"name": "contract", "arrival_rate": 3, "prices": [500]}
SPOT = {"name": "Spot sales", "arrival_rate": 9, "prices": [600, 700], "reservation_price": LAW}
LINE = {"service_rates": [4, 5], "servers": [2, 1], "buffers": [3, 2], "names": ["saw", "kiln"]}
SCHEDULE = {"lengths": [3, 7], "demand": [2, 0.6], "servers": [[2, 1], [1, 0]]}
PLAIN = tq.Model(**LINE, arrival_rate=9, prices=[600, 700], reservation_price=LAW)
MODEL = tq.Model(**LINE, classes=[CONTRACT, SPOT], schedule=SCHEDULE, promise={"mean_time": 5})
SAMPLES = Path(__file__).parents[1] / "fixtures" / "customers_v1"


@pytest.mark.parametrize("seed", range(25))
def test_random_models_survive_every_way_of_copying_them(seed, tmp_path):
    model = random_market(seed, 300)
    (tmp_path / "model.json").write_text(json.dumps(model.to_dict()), encoding="utf-8")
    np.savez(tmp_path / "stored.npz", **model_arrays(model))
    copies = [
        pickle.loads(pickle.dumps(model)),
        tq.Model(**{key.name: getattr(model, key.name) for key in dataclasses.fields(model)}),
        model.replace(buffers=model.buffers),
        *(tq.load_model(tmp_path / name) for name in ("model.json", "stored.npz")),
    ]
    for copy in copies:
        assert (copy, hash(copy), fingerprint(copy)) == (model, hash(model), fingerprint(model))
    plan = as_plan(model, random_policy(model, seed))
    np.testing.assert_equal(as_plan(model, as_given(model, plan)), plan)


def test_the_keys_count_in_a_fingerprint_only_when_they_are_used():
    unused = PLAIN.replace(classes=None, job_cost=0, delay_cost=0, schedule=None, promise=None)
    assert fingerprint(unused) == fingerprint(PLAIN)
    curves = [[SPOT | {"reservation_price": stats.norm(mean, 99).sf}] for mean in (600, 601)]
    changes = [{"job_cost": 1}, {"delay_cost": 1}, {"schedule": SCHEDULE}, {"classes": [SPOT]}]
    changes += [{}, {"promise": {"mean_time": 5}}, *({"classes": each} for each in curves)]
    assert len({fingerprint(PLAIN.replace(**each)) for each in changes}) == len(changes)


def test_classes_replace_the_keys_that_they_hold_and_are_replaced_by_them():
    costly = PLAIN.replace(job_cost=5, delay_cost=2)
    assert costly.replace(classes=[CONTRACT, SPOT]) == MODEL.replace(schedule=None, promise=None)
    back = MODEL.replace(arrival_rate=9, prices=[600, 700], reservation_price=LAW)
    assert back.replace(schedule=None, promise=None) == PLAIN
    assert (
        MODEL.replace(classes=[dataclasses.replace(MODEL.classes[0], arrival_rate=4)]).arrival_rate
        == 4
    )


def test_shares_divide_any_stream_of_arrivals():
    shares = [CONTRACT | {"arrival_rate": None, "share": 0.25}]
    shares += [SPOT | {"arrival_rate": None, "share": 0.75}]
    regimes = {"rates": [4, 20], "switching": [[0, 1], [1, 0]]}
    model = tq.Model(**LINE, classes=shares, arrival_regimes=regimes)
    assert [each.model.arrival_rate for each in customer_classes(model)] == [3, 9]
    assert [c.model.arrival_rate for c in customer_classes(model.replace(arrival_rate=8))] == [2, 6]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrival_rate": 3}, "both classes and arrival_rate: leave out"),
        ({"job_cost": 3}, "give each class its own job_cost"),
        ({"classes": SPOT}, r"head each with \[\[classes\]\]"),
        ({"classes": [SPOT] * 33}, "limit of 32"),
        ({"classes": [SPOT, SPOT | {"name": "spot  SALES"}]}, "twice"),
        ({"classes": [{"name": "a", "prices": [1]}]}, r"classes\[0\] is missing arrival_rate"),
        ({"classes": [SPOT | {"delay": 1}]}, "Did you mean 'delay_cost'"),
        ({"classes": [CONTRACT, SPOT | {"job_cost": -1}]}, r"classes\[1\]: job_cost must not be"),
        ({"classes": [CONTRACT | {"delay_cost": 1}]}, "no reservation_price"),
        ({"classes": [SPOT | {"arrival_rate": None, "share": 0.9}]}, "sum to 1, not 0.9"),
        ({"schedule": {"demand": [1]}}, "either lengths or hours"),
        ({"schedule": {"lengths": [1] * 1009}}, "limit of 1,008"),
        ({"schedule": SCHEDULE | {"demand": [1]}}, "one entry a slot, but they have 1 and 2"),
        ({"schedule": SCHEDULE | {"demand": [0, 0]}}, "nobody ever arrives"),
        ({"schedule": SCHEDULE | {"servers": [2, 1]}}, "must list the servers on duty"),
        ({"schedule": SCHEDULE | {"servers": [[2], [1]]}}, "one entry a station"),
        ({"schedule": SCHEDULE | {"servers": [[2, 0], [1, 0]]}}, "no server on duty at .*kiln"),
        ({"servers": [1, 1]}, r"schedule.servers\[0\]\[0\] is 2, but .*saw.* has only 1"),
        ({"schedule": {"hours": ["Mon 8-12"]}}, "needs the model's time_unit"),
        ({"schedule": {"hours": ["Mon 8-12"]}, "time_unit": "hour"}, "Add 'otherwise'"),
        ({"schedule": {"hours": ["8-12", "Tue 11-13"]}, "time_unit": "h"}, "Tue 11:00-12:00"),
        ({"schedule": {"hours": ["mornings"]}}, r"hours\[0\] must be such as"),
        ({"promise": {"time": 8}}, "one of the forms"),
        ({"promise": {"time": 8, "share": 90}}, "For 90%, write 0.9"),
        ({"promise": {"mean_time": 8, "loss_probability": 0.1}}, "one of the forms"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(tq.ModelError, match=message):
        MODEL.replace(**change)


@pytest.mark.parametrize(
    "change", [{"delay_cost": 1}, {"schedule": SCHEDULE}, {"promise": {"loss_probability": 0.1}}]
)
def test_a_saturated_line_refuses_what_needs_customers(change):
    with pytest.raises(tq.ModelError, match=next(iter(change)).replace("promise", "to promise")):
        tq.Model(**LINE | {"buffers": [0, 2]}, arrival_rate="saturated", **change)


def test_hours_become_the_slots_of_a_week():
    hours = {"hours": ["Mon-Tue 8-12", "otherwise", "Sat 22-2"], "demand": [2, 0, 1]}
    model = PLAIN.replace(schedule=hours, time_unit="hours")
    assert model.schedule.lengths == (4, 20, 4, 106, 4, 30)
    assert model.schedule.demand == (2, 0, 2, 0, 1, 0)
    assert slot_labels(model)[::4] == ["Mon 08:00-12:00", "Sat 22:00-Sun 02:00"]
    working = PLAIN.replace(schedule={"hours": ["Mon 8-10", "Mon 10-16"]}, time_unit="working day")
    assert working.schedule.lengths == (0.25, 0.75)


@pytest.mark.parametrize(
    ("lengths", "labels"),
    [
        ([7.5, 16.5], ["00:00-07:30", "07:30-24:00"]),
        ([120, 48], ["Mon 00:00-Fri 24:00", "Sat 00:00-Sun 24:00"]),
        ([3, 7], ["slot 1", "slot 2"]),
    ],
)
def test_slots_without_names_go_by_the_clock_if_they_fill_a_day_or_a_week(lengths, labels):
    assert slot_labels(PLAIN.replace(schedule={"lengths": lengths}, time_unit="hour")) == labels


def test_the_stored_samples_have_classes_and_a_working_week():
    model = tq.load_model(SAMPLES / "model.toml")
    assert pickle.loads((SAMPLES / "model.pickle").read_bytes()) == model
    assert fingerprint(model) == "0c2e27e8498ca52ecd0b3450bb859bcf5acb239ffb709490a4527fcf7a73f5ef"
    assert model.schedule.lengths == (3, 7) * 5
    assert model.schedule.servers[2:4] == ((2, 4), (1, 3))
    assert (model.arrival_rate, model.classes[1].delay_cost) == (6.2, 20)


def test_a_file_finds_a_classs_data_and_a_key_that_has_strayed(tmp_path):
    (tmp_path / "paid.csv").write_text("reservation_price\n" + "400\n600\n" * 20, encoding="utf-8")
    top = "service_rates = [1]\nbuffers = [2]\n"
    entry = '[[classes]]\nname = "2024"\narrival_rate = 1\nprices = [500]\n'
    entry += 'reservation_price = { data = "paid.csv", distribution = "normal" }\n'
    (path := tmp_path / "model.toml").write_text(top + entry, encoding="utf-8")
    (found,) = tq.load_model(path).classes
    assert (found.name, found.reservation_price(500)) == ("2024", pytest.approx(0.5))
    path.write_text(entry + top, encoding="utf-8")
    with pytest.raises(tq.ModelError, match=r"service_rates .* stands under \[classes\]"):
        tq.load_model(path)


@pytest.mark.parametrize("base", [MODEL, MODEL.to_dict()])
def test_a_study_sweeps_parts_of_classes_slots_and_the_promise(base):
    sweep = {
        "classes": {"spot_sales": {"reservation_price": {"high": [1000, 1100]}}},
        "classes.all.job_cost": [7],
        "classes.1.arrival_rate": [1, 2],
        "schedule.demand.2": [0.5],
        "schedule.servers.2.kiln": [1],
        "promise.mean_time": {"from": 2, "to": 3},
    }
    study = tq.Study(base, sweep)
    spot = SPOT | {"job_cost": 7, "reservation_price": LAW | {"high": 1100}}
    assert study.models[-1] == MODEL.replace(
        classes=[CONTRACT | {"arrival_rate": 2, "job_cost": 7}, spot],
        schedule=SCHEDULE | {"demand": [2, 0.5], "servers": [[2, 1], [1, 1]]},
        promise={"mean_time": 3},
    )
    assert [column[0] for column in study.swept.values()] == [1000, 7, 1, 0.5, 1, 2]
    for key, message in ("classes.spat.job_cost", "class's name"), ("schedule.demand.3", "no slot"):
        with pytest.raises(tq.ModelError, match=message):
            tq.Study(base, {key: [1]})


def test_with_as_many_slots_as_states_a_list_is_by_slot_and_an_array_by_state():
    model = tq.Model(arrival_rate=1, service_rates=[1], buffers=[0], schedule={"lengths": [1, 2]})
    assert as_plan(model, [3, 4]) == ((3, 4),)
    np.testing.assert_equal(as_plan(model, np.array([3, 4])), (([3, 4], [3, 4]),))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (600, "must be a dictionary"),
        ({"contract": 500}, "missing Spot sales"),
        ({"spot sales": 600}, "Did you mean 'Spot sales'"),
        ({"Spot sales": [600] * 3}, "each of the schedule's 2 slots"),
        ({"Spot sales": [600, -1]}, "class 'Spot sales' in slot 1, counting from 0: price"),
        ({"Spot sales": np.ones((2, 3, 3))}, "policy has shape"),
    ],
)
def test_a_fault_in_a_policy_is_named(policy, message):
    with pytest.raises(tq.ModelError, match=message):
        as_plan(MODEL, policy)
