"""Classes, job and delay costs and promises, solved exactly."""

import itertools
import math
import re
from contextlib import suppress
from itertools import product

import numpy as np
import pytest

import tandemq as tq
from plain_markets import Market
from random_markets import random_market, random_policy
from random_networks import random_network
from reference import cases
from tandemq._model.features import has_phases, is_priced
from tandemq._pricing.exact.quotes import quoted_times

CASES = [case for case in cases("customers") if "schedule" not in case.keys]
UNIFORM = {"distribution": "uniform", "low": 400, "high": 1200}
NORMAL = {"distribution": "normal", "mean": 800, "std": 150}
MENU = [500, 650, 800, 950, 1100]
CONTRACT = {"name": "contract", "arrival_rate": 2, "prices": [500]}
SPOT = {"name": "spot", "arrival_rate": 9, "prices": MENU, "reservation_price": UNIFORM}
LAB = tq.Model(
    service_rates=[7, 8],
    buffers=[4, 3],
    holding_costs=[10, 10],
    classes=[CONTRACT, SPOT | {"delay_cost": 90, "job_cost": 60}],
)


def steady_market(seed, most_states=120):
    return random_market(seed, most_states).replace(schedule=None, promise=None)


def plain_market(model):
    return Market(model, quoted_times(model).table if has_phases(model) else None)


def as_list(model, policy):
    if model.classes is None:
        return [1 if policy is None else policy]
    return [policy[each.name] for each in model.classes]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_reference_values(case):
    expected, best, row = case.expected, tq.solve(case.model), tq.compare(case.model)
    assert row.static_proved
    for gain in row.static_gain, tq.static_sweep(case.model).best_gain:
        assert gain == pytest.approx(expected["static_gain"], rel=1e-9)
    assert tq.evaluate(case.model, best.policy).gain == pytest.approx(best.gain, rel=2e-9)
    for gain, (_, upper), result in [
        (best.gain, best.gain_bounds, best),
        (row.dynamic_gain, row.dynamic_gain_bounds, row),
    ]:
        if case.model.promise is None:
            assert gain == pytest.approx(expected["dynamic_gain"], rel=1e-9)
            continue
        most = expected["gain_at_most"]
        assert expected["gain_at_least"] * (1 - 1e-9) <= gain <= most * (1 + 1e-9)
        assert most * (1 - 1e-9) <= upper <= most * (1 + 2e-6)
        assert gain + result.promise_cost == pytest.approx(
            expected["gain_without_promise"], rel=1e-9
        )
        assert result.promise_value <= case.model.promise.limit


@pytest.mark.parametrize("seed", range(40))
def test_random_models_agree_with_the_plain_solver(seed):
    model = steady_market(seed)
    plain, policy = plain_market(model), random_policy(model, seed)
    run, expected = tq.evaluate(model, policy), plain.run(as_list(model, policy))
    for name in "gain", "cost", "throughput":
        assert getattr(run, name) == pytest.approx(getattr(expected, name), rel=1e-8, abs=1e-8)
    for name in ("class_throughput", "class_revenue") if model.classes else ():
        assert list(getattr(run, name).values()) == pytest.approx(getattr(expected, name), abs=1e-6)
    best, most = tq.solve(model), plain.best_gain()
    assert best.informed_gain == pytest.approx(most, rel=2e-9, abs=1e-8)
    assert best.gain_bounds[1] >= most - 1e-9
    assert plain.run(as_list(model, best.policy)).gain == pytest.approx(
        best.gain, rel=2e-9, abs=1e-8
    )
    if has_phases(model) and is_priced(model):
        seeing = tq.solve(model, sees_phases=True)
        assert tq.evaluate(model, seeing.policy).gain == pytest.approx(most, rel=2e-9, abs=1e-8)


@pytest.mark.parametrize("seed", range(40, 70))
def test_random_promises_agree_with_the_linear_program(seed):
    model = steady_market(seed, 60)
    if not is_priced(model):
        model = model.replace(arrival_rate=9, prices=MENU, reservation_price=UNIFORM)
    free = tq.evaluate(model, tq.solve(model).policy)
    kind, share = [("mean_time", 0.9), ("loss_probability", 0.5)][seed % 2]
    model = model.replace(promise={kind: max(share * np.nan_to_num(getattr(free, kind)), 1e-4)})
    plain = plain_market(model)
    most = plain.linear_program()
    try:
        row = tq.compare(model)
    except tq.ModelError as error:
        nearest = float(re.search(r"can be kept is a \w+ of (\S+)\. ", str(error))[1])
        assert nearest > model.promise.limit
        assert most is None or most < 1e-6 or has_phases(model)
        assert tq.solve(model.replace(promise={kind: nearest})).promise_value <= nearest
        return
    best = tq.solve(model)
    run = plain.run(as_list(model, best.policy))
    assert plain.keeps(run)
    assert run.gain == pytest.approx(best.gain, rel=1e-8, abs=1e-8)
    assert best.gain_bounds[1] >= most - 1e-7 * abs(most) - 1e-7
    if not has_phases(model):
        assert best.gain_bounds[1] == pytest.approx(most, rel=1e-5, abs=1e-5)
    assert row.static_gain == pytest.approx(plain.best_static_gain(), rel=1e-8, abs=1e-8)
    assert row.dynamic_gain >= row.static_gain - 1e-8 * abs(row.dynamic_gain)


@pytest.mark.parametrize("blocking", ["communication", "after_service"])
def test_the_quoted_time_of_a_series_line_is_the_time_to_empty(blocking):
    model = LAB.replace(
        service_rates=[7, 5, 9],
        buffers=[3, 1, 2],
        holding_costs=None,
        blocking=blocking,
        failure_rates=[0, 1, 0],
        repair_rates=[0, 4, 0],
    )
    plain = Market(model)
    emptying = plain.until_empty(np.ones(len(plain.states)))[plain._admitted]
    quoted = plain.vector(tq.solve(model).quoted_times)
    assert quoted[plain.open] == pytest.approx(emptying[plain.open], rel=1e-11)


def test_the_quoted_time_at_one_station_with_several_servers():
    quotes = quoted_times(tq.Model(arrival_rate=1, service_rates=[2], servers=[3], buffers=[5]))
    jobs = np.arange(8)
    assert quotes.table[:8] == pytest.approx(0.5 + np.maximum(jobs - 2, 0) / 6)
    assert quotes.formula([jobs]) == pytest.approx(quotes.table[:8])


@pytest.mark.parametrize("delay_cost", [0, 150])
@pytest.mark.parametrize(
    "law",
    [
        UNIFORM,
        NORMAL,
        {"distribution": "discrete", "values": [610, 830, 1040], "weights": [3, 2, 1]},
        {
            "distribution": "piecewise",
            "prices": [500, 700, 950, 1100],
            "acceptance": [1, 0.5, 0.45, 0],
        },
    ],
    ids=lambda law: law["distribution"],
)
def test_an_interval_earns_a_little_more_than_a_fine_menu(law, delay_cost):
    spot = SPOT | {"reservation_price": law, "delay_cost": delay_cost, "job_cost": 50}
    model = LAB.replace(classes=[CONTRACT, spot | {"prices": {"low": 600, "high": 900}}])
    best = tq.solve(model)
    fine = tq.solve(LAB.replace(classes=[CONTRACT, spot | {"prices": np.linspace(600, 900, 601)}]))
    lower, upper = best.gain_bounds
    assert upper - lower <= 1e-9 * best.gain
    assert fine.gain_bounds[0] <= upper <= fine.gain * (1 + 1e-3)
    assert 600 <= np.nanmin(best.policy["spot"]) <= np.nanmax(best.policy["spot"]) <= 900
    assert tq.evaluate(model, best.policy).gain == pytest.approx(best.gain, rel=2e-9)


def test_one_class_earns_what_the_plain_model_does():
    keys = {"arrival_rate": 9, "prices": {"low": 500, "high": 1100}, "reservation_price": NORMAL}
    line = {"service_rates": [7, 8], "buffers": [4, 3], "holding_costs": [10, 10]}
    plain = tq.compare(tq.Model(**line, **keys))
    row = tq.compare(tq.Model(**line, classes=[{"name": "all", **keys}]))
    assert row.dynamic_gain == pytest.approx(plain.dynamic_gain, rel=2e-9)
    assert row.static_gain == pytest.approx(plain.static_gain, rel=1e-8)
    assert row.simple_gain == pytest.approx(plain.simple_gain, rel=2e-9)
    assert not row.static_proved


def test_static_prices_on_intervals_follow_a_promise_that_binds():
    classes = [SPOT, SPOT | {"name": "trade", "arrival_rate": 4, "reservation_price": NORMAL}]

    def best(prices):
        with_prices = [each | {"prices": prices} for each in classes]
        return tq.static_sweep(LAB.replace(classes=with_prices, promise={"mean_time": 0.5}))

    found = best({"low": 800, "high": 1150})
    assert found.best_gain >= best(np.linspace(800, 1150, 36)).best_gain
    assert tq.evaluate(found.model, found.best_price).promise_value == pytest.approx(0.5, rel=1e-5)


def test_unlimited_room_earns_what_a_long_buffer_does():
    for changes in {}, {"promise": {"mean_time": 0.7}}:
        long, unlimited = (
            tq.compare(LAB.replace(buffers=[room, 3], **changes)) for room in (150, "unlimited")
        )
        assert unlimited.dynamic_gain == pytest.approx(
            long.dynamic_gain, rel=1e-5 if changes else 1e-8
        )
        assert unlimited.static_gain == pytest.approx(long.static_gain, rel=1e-8)
    assert unlimited.promise_cost == pytest.approx(long.promise_cost, abs=1e-5 * long.dynamic_gain)


def test_a_promise_on_a_share_is_judged_by_simulation():
    model = LAB.replace(promise={"time": 1.2, "share": 0.9})
    best = tq.solve(model)
    assert best.promise_simulated
    assert best.promise_cost > 0
    run = tq.simulate(model, best.policy, seed=5, percentiles=[90])
    assert run.time_percentiles[90] == pytest.approx(1.2, rel=0.03)
    with pytest.raises(tq.ModelError, match=r"nearest that can be kept is a share of 0\.\d+, by"):
        tq.solve(LAB.replace(promise={"time": 0.2, "share": 0.9}))


def test_a_time_shorter_than_the_services_is_refused_even_if_the_door_can_close():
    keys = {"arrival_rate": 9, "prices": [600, 1200], "reservation_price": UNIFORM}
    model = tq.Model(service_rates=[4, 4], buffers=[3, 3], promise={"mean_time": 0.4}, **keys)
    for analysis in tq.solve, tq.compare, tq.price_list, tq.sensitivity:
        with pytest.raises(tq.ModelError, match=r"can be kept is a mean_time of 0\.500?1?\. "):
            analysis(model)
    with pytest.raises(tq.ModelError, match="no static prices keep the promise"):
        tq.static_sweep(model)
    assert "break the promise" in tq.evaluate(model, 600).cautions[0]


def test_prices_that_break_a_promise_earn_minus_infinity():
    sweep = tq.static_sweep(model := LAB.replace(promise={"loss_probability": 0.03}))
    for price, gain in zip(sweep.prices["spot"], sweep.gains["spot"], strict=True):
        run = tq.evaluate(model, {"spot": price})
        assert gain == (pytest.approx(run.gain) if run.loss_probability <= 0.03 else -math.inf)
    assert -math.inf == sweep.gains["spot"][0] < sweep.best_gain


def test_the_generator_has_every_class():
    plain, policy = Market(LAB), tq.solve(LAB).policy
    order = np.ravel_multi_index(plain.index, LAB.shape)
    matrix = tq.generator(LAB, policy).toarray()[order][:, order]
    assert matrix == pytest.approx(plain.run(as_list(LAB, policy)).generator.toarray())


def test_a_solution_gives_each_class_its_price_and_time():
    best = tq.solve(LAB)
    columns = best.price_list()
    assert list(columns) == ["jobs_1", "jobs_2", "price_contract", "price_spot", "time"]
    assert columns["time"][0] == pytest.approx(1 / 7 + 1 / 8)
    assert best.price([0, 2], customer_class="spot") == columns["price_spot"][2]
    assert best.revenue - best.cost == pytest.approx(best.gain)
    with pytest.raises(tq.ModelError, match="give the customer_class"):
        best.price([0, 0])


def test_a_checkpoint_resumes(tmp_path):
    options = {"method": "multigrid", "checkpoint": tmp_path / "bias.npz"}
    first, again = tq.solve(LAB, **options), tq.solve(LAB, **options)
    assert again.gain == pytest.approx(first.gain, rel=1e-9)
    assert again.iterations == 0 < first.iterations


@pytest.mark.parametrize("promise", [None, {"mean_time": 0.65}])
def test_threshold_rules_earn_what_they_say(promise):
    row = tq.compare(model := LAB.replace(promise=promise), thresholds=True)
    assert row.static_gain < row.two_prices.gain <= row.dynamic_gain
    for rule in row.cutoff, row.two_prices:
        run = tq.evaluate(model, rule.policy)
        assert run.gain == pytest.approx(rule.gain)
        assert not run.cautions
    assert row.cutoff.busy_price == {"contract": 500, "spot": None}


def test_the_theorem_says_that_it_does_not_apply():
    guarantee = tq.theorem(LAB)
    assert "classes" in guarantee.reason
    assert guarantee.upper_bound == tq.compare(LAB).upper_bound
    with pytest.raises(tq.ModelError, match=r"does not cover .*classes"):
        tq.decay_rate(LAB)


@pytest.mark.parametrize("prices", [MENU, {"low": 500, "high": 1100}], ids=["menu", "interval"])
def test_derivatives_are_those_of_the_best_gain(prices):
    def lab(rate=8, spot_rate=9, delay_cost=90, job_cost=60, buffer=3):
        spot = {"arrival_rate": spot_rate, "delay_cost": delay_cost, "job_cost": job_cost}
        classes = [CONTRACT, SPOT | spot | {"prices": prices}]
        return LAB.replace(service_rates=[7, rate], buffers=[4, buffer], classes=classes)

    def slope(key, value):
        low, high = (tq.solve(lab(**{key: value * factor})).gain for factor in (0.9995, 1.0005))
        return pytest.approx((high - low) / (0.001 * value), rel=1e-4)

    found = tq.sensitivity(lab())
    assert found.service_rates[1] == slope("rate", 8)
    assert found.class_rates["spot"] == slope("spot_rate", 9)
    assert found.delay_cost["spot"] == slope("delay_cost", 90)
    assert found.job_cost["spot"] == slope("job_cost", 60)
    assert found.arrival_rate * 11 == pytest.approx(
        np.dot([2, 9], list(found.class_rates.values()))
    )
    assert found.buffers[1] == pytest.approx(tq.solve(lab(buffer=4)).gain - found.gain)


def test_derivatives_under_a_promise_are_those_of_the_linear_program():
    model = LAB.replace(promise={"mean_time": 0.65})
    low, high = (
        Market(model.replace(service_rates=[7, rate])).linear_program() for rate in (7.999, 8.001)
    )
    assert tq.sensitivity(model).service_rates[1] == pytest.approx((high - low) / 0.002, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_differences_agree_with_the_formula(seed):
    model = tq.Model(**random_network(seed, 100))
    policy = 500 if is_priced(model) else None
    exact = tq.sensitivity(model, policy)
    found = tq.sensitivity(model.replace(promise={"mean_time": 1e9}), policy)
    for name in "service_rates", "arrival_rate", "abandonment_rates", "repair_rates", "routing":
        if (expected := getattr(exact, name)) is not None:
            assert getattr(found, name) == pytest.approx(expected, rel=1e-4, abs=1e-4, nan_ok=True)


@pytest.mark.parametrize("pricing", ["dynamic", "static"])
def test_a_design_keeps_the_promise(pricing):
    model = LAB.replace(promise={"mean_time": 0.36})
    with pytest.raises(tq.ModelError):
        tq.solve(model)
    sizes = {"server_cost": 300, "limits": {"servers.all": (1, 3)}}
    found = tq.design(model, **sizes, pricing=pricing)

    def net(servers):
        with suppress(tq.ModelError):
            row = tq.compare(model.replace(servers=servers))
            return getattr(row, f"{pricing}_gain") - 300 * sum(servers)
        return -math.inf

    assert found.net_gain == pytest.approx(max(map(net, product([1, 2, 3], repeat=2))), rel=1e-5)
    assert found.lead_time <= 0.36
    with pytest.raises(tq.ModelError, match="no design was found that keeps the promise"):
        tq.design(LAB.replace(promise={"mean_time": 0.2}), **sizes, pricing=pricing)


@pytest.mark.parametrize("promise", [None, {"mean_time": 0.65}, {"loss_probability": 0.04}])
@pytest.mark.parametrize("prices", [MENU, {"low": 500, "high": 1150}], ids=["menu", "interval"])
def test_a_price_list_has_a_column_for_each_class_and_keeps_the_promise(prices, promise):
    spot = SPOT | {"prices": prices, "delay_cost": 90}
    trade = SPOT | {"name": "trade", "arrival_rate": 3, "job_cost": 100}
    model = LAB.replace(classes=[CONTRACT, spot, trade], promise=promise)
    short, row = tq.price_list(model, rows=8), tq.compare(model)
    run = Market(model).run(as_list(model, short.policy))
    assert Market(model).keeps(run)
    assert run.gain == pytest.approx(short.gain)
    assert len(short.rows) == len(short.times) <= 8
    assert (
        max(row.static_gain, 0.985 * row.dynamic_gain) <= short.gain <= row.dynamic_gain_bounds[1]
    )
    assert re.search(
        "price for contract +price for spot +price for trade +time to quote", str(short)
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_models_chain_has_a_decision_for_each_class(seed):
    model = steady_market(seed)
    gain = tq.solve(model.chain()).gain
    assert gain == pytest.approx(tq.solve(model).informed_gain, rel=3e-9, abs=1e-8)


def test_keys_that_do_not_apply_are_refused_by_name():
    with pytest.raises(tq.ModelError, match="discount_rate does not apply to a model with classes"):
        tq.solve(LAB, discount_rate=0.1)
    with pytest.raises(tq.ModelError, match="a chain has no promise"):
        LAB.replace(promise={"mean_time": 1}).chain()


@pytest.mark.parametrize("method", ["direct", "multigrid", "gauss-seidel"])
@pytest.mark.parametrize("tol", [1e-9, 5e-15])
def test_every_method_takes_delay_costs_even_in_32_digits(method, tol):
    trade = SPOT | {"name": "trade", "reservation_price": NORMAL, "delay_cost": 30}
    model = LAB.replace(buffers=[14, 12], classes=[*LAB.classes, trade])
    best = tq.solve(model, method=method, tol=tol, threads=2)
    assert best.gain == pytest.approx(Market(model).best_gain(), rel=max(tol, 1e-12))
    assert (best.bias_low is not None) == (tol < 1e-9)


def test_a_job_cost_above_every_price_closes_the_line():
    spot = SPOT | {"prices": [600, 1200], "job_cost": 700, "delay_cost": 20}
    row = tq.compare(LAB.replace(classes=[spot], promise={"mean_time": 1}))
    assert row.dynamic_gain == row.static_gain == 0
    assert row.static_price == {"spot": 1200}


def test_a_study_has_a_column_for_each_class(tmp_path):
    model = LAB.replace(promise={"mean_time": 0.65})
    study = tq.Study(model, {"classes.spot.job_cost": [0, 60]})
    columns, row = tq.sweep(study, tmp_path, workers=1).columns, tq.compare(model)
    assert columns["static_price.spot"][1] == row.static_price["spot"]
    assert columns["promise_cost"][1] == pytest.approx(row.promise_cost)
    assert columns["dynamic_gain"][0] > columns["dynamic_gain"][1]


def small_promising(seed, buffer=2):
    rng = np.random.default_rng(seed)
    law = {"distribution": "uniform", "low": 10, "high": 100}
    classes = [
        {"name": name, "arrival_rate": rng.uniform(0.5, 2), "reservation_price": law}
        | {"prices": [*sorted(rng.choice(range(30, 91, 10), 2, replace=False)), 99]}
        for name in "ab"
    ]
    promise = {"mean_time": rng.uniform(1.2, 1.5)}
    return tq.Model(service_rates=[1], buffers=[buffer], classes=classes, promise=promise)


def best_without_lots(model):
    """Try every price in every state of a birth-and-death chain."""
    pairs = np.array(list(itertools.product(*(each.prices for each in model.classes))))
    flows = np.array([each.arrival_rate for each in model.classes]) * (100 - pairs) / 90
    chosen = np.array(list(np.ndindex((len(pairs),) * model.capacities[0])))
    rates, earned = flows.sum(1)[chosen], (flows * pairs).sum(1)[chosen]
    law = np.c_[np.ones(len(chosen)), rates.cumprod(1)]
    law /= law.sum(1, keepdims=True)
    keeps = law @ np.arange(law.shape[1]) <= model.promise.limit * (law[:, :-1] * rates).sum(1)
    return (law[:, :-1] * earned).sum(1)[keeps].max()


@pytest.mark.parametrize("seed", range(12))
def test_a_promise_on_a_small_line_against_every_policy(seed):
    model = small_promising(seed, 1)
    best, most = tq.solve(model), best_without_lots(model)
    assert best.gain == pytest.approx(most, rel=1e-8)
    lower, upper = tq.sensitivity(model).buffers_bounds[0]
    assert lower <= best_without_lots(small_promising(seed, 2)) - most <= upper


def test_a_share_that_only_a_static_price_keeps_is_not_refused():
    spot = {"name": "spot", "arrival_rate": 3, "prices": [40, 60, 80, 100]}
    model = tq.Model(
        service_rates=[2],
        buffers=[10],
        classes=[
            {"name": "contract", "arrival_rate": 0.1, "prices": [40]},
            spot | {"reservation_price": {"distribution": "uniform", "low": 10, "high": 100}},
        ],
        schedule={"lengths": [12, 12], "servers": [[1], [0]]},
        promise={"time": 14, "share": 0.995},
    )
    best = tq.solve(model)
    assert best.promise_value >= 0.995
    assert best.gain >= tq.evaluate(model, {"spot": 100}).gain * (1 - 1e-9)
