"""Choosing the servers on duty in each slot."""

import json
from contextlib import suppress
from itertools import product

import numpy as np
import pytest

import tandemq as tq
from random_markets import random_market
from tandemq._cli import main
from tandemq._pricing.exact.promise import PromiseError
from tandemq._studies.design.bounds import Ceiling
from tandemq._studies.design.run import _SPACE_OPTIONS
from tandemq._studies.design.space import read_space

SHOP = tq.Model(
    names=["desk", "bench"],
    arrival_rate=5,
    service_rates=[3, 2.5],
    servers=[2, 2],
    buffers=[2, 1],
    holding_costs=[30, 30],
    prices=[500, 700, 900, 1100],
    reservation_price={"distribution": "uniform", "low": 400, "high": 1200},
    schedule={"lengths": [2, 4], "demand": [2, 0.3], "names": ["rush", "lull"]},
)


def with_roster(model, roster):
    return model.replace(schedule=model.schedule.source() | {"servers": roster})


def rosters(model):
    rows = list(product(*(range(count + 1) for count in model.servers)))
    every = product(rows, repeat=len(model.schedule.lengths))
    return [roster for roster in every if np.any(roster, axis=0).all()]


def by_brute_force(model, cost, pricing="dynamic"):
    """The net gain of every roster that can keep the promise."""
    found = {}
    for roster in rosters(model):
        staffed = with_roster(model, roster)
        wages = np.dot(model.schedule.shares, np.multiply(cost, roster).sum(axis=1))
        with suppress(PromiseError):
            is_static = pricing == "static"
            gain = tq.static_sweep(staffed).best_gain if is_static else tq.solve(staffed).gain
            found[roster] = gain - wages
    return found


@pytest.mark.parametrize(
    ("promise", "cost", "pricing"),
    [
        (None, 300, "dynamic"),
        (None, [[100, 200], [900, 500]], "static"),
        ({"mean_time": 0.9}, [300, 400], "dynamic"),
        ({"loss_probability": 0.03}, 400, "static"),
    ],
)
def test_the_best_rosters_are_those_of_brute_force(promise, cost, pricing):
    model = SHOP.replace(promise=promise)
    best = tq.design(model, duty_cost=cost, pricing=pricing, runners_up=2, workers=1)
    gains = by_brute_force(model, cost, pricing)
    ranked = sorted(gains, key=gains.get, reverse=True)[:3]
    assert [one.model.schedule.servers for one in (best, *best.runners_up)] == ranked
    assert best.net_gain == pytest.approx(gains[ranked[0]], rel=1e-8)
    assert best.proved or (pricing == "dynamic" and "at any moment" in best.reason)
    assert best.varied == ("roster",)
    if promise is not None:
        ((kind, limit),) = promise.items()
        assert getattr(tq.evaluate(best.model, best.policy), kind) <= limit


def small_market(seed):
    """A random market with two slots and at most 81 rosters."""
    for model in (random_market(100 * seed + k, 40) for k in range(100)):
        if np.prod(np.add(model.servers, 1)) <= 9:
            demand = {} if model.arrival_rate == "saturated" else {"demand": [1.7, 0.3]}
            return model.replace(promise=None, schedule={"lengths": [1, 2]} | demand)
    raise AssertionError


@pytest.mark.parametrize("seed", range(8))
def test_random_lines_get_the_best_roster_and_true_ceilings(seed):
    model = small_market(seed)
    cost = 0.2 * abs(tq.solve(model).gain) / sum(model.servers)
    gains, best = by_brute_force(model, cost), tq.design(model, duty_cost=cost, workers=1)
    assert best.net_gain == pytest.approx(max(gains.values()), rel=1e-8)
    assert max(gains.values()) <= best.upper_bound + 1e-9 * best.gain
    space = read_space(model, dict.fromkeys(_SPACE_OPTIONS) | {"duty_cost": cost})
    listing = np.array(list(map(np.ravel, gains)), np.int32).T
    assert (Ceiling(space)(listing) - space.costs @ listing >= list(gains.values())).all()


def test_a_roster_is_chosen_with_the_buffers_and_within_limits():
    limits = {"roster.2.bench": 2, "roster.all.1": (1, None)}
    best = tq.design(SHOP, duty_cost=300, total_buffers=3, limits=limits, workers=1)
    gains = [
        tq.solve(with_roster(SHOP, roster).replace(buffers=[first, 3 - first])).gain
        - 300 * np.dot([1 / 3, 2 / 3], np.sum(roster, axis=1))
        for roster in rosters(SHOP)
        if roster[1][1] == 2 and min(roster[0][0], roster[1][0]) >= 1
        for first in range(4)
    ]
    assert best.net_gain == pytest.approx(max(gains), rel=1e-8)


def test_a_roster_that_breaks_the_promise_is_left_behind():
    thin = with_roster(SHOP, [[1, 0], [0, 1]]).replace(promise={"mean_time": 0.9})
    best = tq.design(thin, duty_cost=300, pricing="static", workers=1)
    assert best.net_gain == pytest.approx(max(by_brute_force(thin, 300, "static").values()))
    with pytest.raises(tq.ModelError, match="no design was found that keeps the promise"):
        tq.design(SHOP.replace(promise={"mean_time": 0.1}), duty_cost=300, workers=1)


def test_a_delay_keeps_its_servers_and_costs_nothing():
    model = SHOP.replace(servers=[2, "unlimited"], buffers=[2, "unlimited"])
    best = tq.design(model, duty_cost=300, runners_up=0, workers=1)
    desk, bench = zip(*best.model.schedule.servers, strict=True)
    assert bench == ("unlimited", "unlimited")
    assert best.cost == pytest.approx(100 * desk[0] + 200 * desk[1])


@pytest.mark.parametrize("promise", [None, {"mean_time": 0.9}])
def test_a_simulation_finds_a_roster_that_is_nearly_the_best(promise):
    model = SHOP.replace(promise=promise)
    options = {"method": "simulation", "seed": 1, "tol": 0.01, "runners_up": 0, "workers": 1}
    best = tq.design(model, duty_cost=300, pricing="static", **options)
    gains = by_brute_force(model, 300, "static")
    most = max(gains.values())
    assert gains[best.model.schedule.servers] >= most - 0.02 * best.gain


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"duty_cost": [1, 2, 3]}, "one for each of the 2 stations"),
        ({"duty_cost": [[1, 2], [3]]}, "for each of the 2 slots"),
        ({"duty_cost": -1}, "duty_cost"),
        ({"duty_cost": 1, "server_cost": 1}, "give duty_cost alone"),
        ({"duty_cost": 1, "limits": {"roster.3.1": 1}}, "a slot from 1 to 2"),
        ({"duty_cost": 1, "limits": {"roster.1.desk": 3}}, "has servers = 2"),
        ({"duty_cost": 1, "limits": {"roster.all.2": 0}}, "no server on duty"),
        ({"total_buffers": 1, "limits": {"roster.1.1": 1}}, "without duty_cost"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(tq.ModelError, match=cause):
        tq.design(SHOP, **options)


def test_a_roster_needs_a_schedule():
    with pytest.raises(tq.ModelError, match="duty_cost needs a schedule"):
        tq.design(SHOP.replace(schedule=None), duty_cost=1)


def test_the_command_shows_the_roster(tmp_path, capsys):
    (path := tmp_path / "shop.json").write_text(json.dumps(SHOP.to_dict()))
    arguments = ["design", str(path), "--duty-cost", "300", "--runners-up", "1", "--workers", "1"]
    expected = tq.design(SHOP, duty_cost=300, workers=1).model.schedule.servers
    assert main([*arguments, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["roster"] == np.array(expected).tolist()
    assert main(arguments) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["lull", *map(str, expected[1])] in [line[:1] + line[-2:] for line in lines]
