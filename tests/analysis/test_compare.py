import math
import pickle
from decimal import Decimal

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import METHODS, SMALL, WORKSHOP, balanced
from reference import cases, each_case
from tandemq._model.prices.menu import menu_of
from tandemq._pricing.exact.engine import make_engine


@each_case("basic_lines", "real_lines", "price_intervals")
def test_every_reference_field(case):
    row = tq.compare(case.model)
    run = tq.evaluate(case.model, row.static_price)
    # What is taken at the best price of an interval is known only as well as that price.
    at_price = 1e-7 if isinstance(case.model.prices, tq.PriceInterval) else 1e-9
    for name, expected in case.expected.items():
        found = getattr(row, name) if hasattr(row, name) else getattr(run, name[len("static_") :])
        exact = name in ("dynamic_gain", "static_gain", "upper_bound")
        assert found == pytest.approx(expected, rel=1e-9 if exact else at_price, abs=1e-14), name
    dynamic = case.expected["dynamic_gain"]
    for gap, name in ((row.simple_gap, "simple_gain"), (row.static_gap, "static_gain")):
        assert gap == pytest.approx((dynamic - case.expected[name]) / abs(dynamic), abs=at_price)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_same(method):
    case = cases("real_lines")[-1]
    row = tq.compare(case.model, method=method)
    for name in ("dynamic_gain", "static_price", "static_gain", "simple_gain"):
        assert getattr(row, name) == pytest.approx(case.expected[name], rel=1e-9)


@pytest.mark.parametrize("seed", range(45))
def test_gains_and_bounds_on_random_lines(seed):
    model = tq.Model(**plain.random_keys(seed, real=seed % 2))
    if seed % 3 == 0:
        model = model.replace(arrival_rate=model.arrival_rate / 12)  # so that the theorem applies
    if seed % 5 == 0:
        model = model.replace(prices={"low": 100, "high": 1000})
    row, guarantee = tq.compare(model), tq.theorem(model)
    lower, upper = row.dynamic_gain_bounds
    assert row.static_gain_bounds[0] <= upper
    assert lower <= row.upper_bound * (1 + 1e-15)
    assert row.static_gap_bounds[0] <= row.simple_gap_bounds[1]
    assert row.dynamic_gain_bounds[0] <= row.dynamic_gain <= row.dynamic_gain_bounds[1]
    assert row.static_gap_bounds[0] <= row.static_gap <= row.static_gap_bounds[1]
    assert row.simple_gap_bounds[0] <= row.simple_gap <= row.simple_gap_bounds[1]
    if guarantee.applies:
        assert guarantee.theorem_bound <= row.simple_gain * (1 + 1e-9)
    line = plain.Line(model)
    assert row.simple_gain == pytest.approx(line.evaluate(row.simple_price).gain, 2e-9, 1e-10)
    assert row.static_gain == pytest.approx(line.evaluate(row.static_price).gain, 2e-9, 1e-10)
    assert row.dynamic_gain == pytest.approx(tq.solve(model).gain, 2e-9, 1e-10)


def test_revenue_and_cost_apart():
    row, line = tq.compare(WORKSHOP), plain.Line(WORKSHOP)
    policies = {"dynamic": line.solve()[1], "static": 750, "simple": 500}
    for kind, policy in policies.items():
        run = line.evaluate(policy)
        assert getattr(row, f"{kind}_revenue") == pytest.approx(run.revenue, rel=1e-8)
        assert getattr(row, f"{kind}_cost") == pytest.approx(run.cost, rel=1e-8)


def test_costs_keep_the_options_and_take_no_second_solve(monkeypatch, cli, model_file):
    asked = []

    def recording(model, task, method, threads, **options):
        asked.append((task, method, threads))
        return make_engine(model, task, method, threads, **options)

    for module in ("_pricing.exact.solve", "_pricing.exact.evaluate", "_pricing.compare"):
        monkeypatch.setattr(f"tandemq.{module}.make_engine", recording)
    options = ["--threads", 1, "--method", "multigrid", "--thresholds"]
    row = cli("compare", model_file(WORKSHOP.to_dict()), *options, "--json").json()
    assert (
        asked == [("evaluate", "multigrid", 1)] * 7
    )  # the comparison, five costs and a wider menu
    line = plain.Line(WORKSHOP)
    assert row["dynamic_cost"] == pytest.approx(line.evaluate(line.solve()[1]).cost, rel=1e-8)
    asked.clear()
    assert tq.compare(WORKSHOP, method="direct", threads=2).dynamic_cost > 0
    assert asked == [("evaluate", "direct", 2)] * 2


def test_gains_that_contradict_each_other_are_an_error(monkeypatch):
    def on_the_lowest_price(engine, tol, poll):
        menu = menu_of(SMALL, np.array([350.0]))
        return menu, engine.solver.optimize(menu.prices, menu.rates, tol)

    monkeypatch.setattr("tandemq._pricing.dynamic.optimize", on_the_lowest_price)
    with pytest.raises(tq.ConvergenceError, match="two computations disagree"):
        tq.compare(SMALL)


@pytest.mark.parametrize("prices", [[600, 700, 1200], {"low": 350, "high": 1200}])
def test_a_line_best_kept_closed(prices):
    row = tq.compare(balanced(4, 2).replace(prices=prices, holding_costs=[9000, 9000]))
    assert (row.dynamic_gain, row.static_gain, row.static_price) == (0, 0, 1200)
    assert (row.static_gap, row.simple_gap) == (0, math.inf)


@pytest.mark.parametrize("prices", [[1300, 1400], [0], {"low": 1200, "high": 1400}])
def test_prices_that_earn_nothing(prices):
    row = tq.compare(balanced(2, 1).replace(prices=prices))
    assert row.upper_bound == row.dynamic_gain == row.simple_gap == row.static_gap == 0


def test_an_unreachable_tolerance_is_an_error_with_the_comparison():
    with pytest.raises(tq.ConvergenceError) as caught:
        tq.compare(SMALL, tol=1e-30)
    assert caught.value.solution.static_price == 450


@pytest.mark.parametrize("option", [{"tol": 0}, {"method": "lu"}, {"thresholds": "no"}])
def test_bad_options_are_refused(option):
    with pytest.raises(tq.ModelError, match=next(iter(option))):
        tq.compare(SMALL, **option)


def test_it_pickles_and_prints():
    row = pickle.loads(pickle.dumps(tq.compare(SMALL)))
    assert repr(row) == (
        "Comparison(dynamic_gain=1232.685546, static_price=450, static_gain=1226.034276, "
        "simple_price=400, simple_gain=1203.567497, upper_bound=1407.23981, "
        "simple_gap=0.0236216, static_gap=0.00539576)"
    )


def test_a_loose_tolerance_prints_fewer_digits(cli, model_file):
    model = balanced(14, 14, 14).replace(prices=[750])
    options = {"tol": 1e-3, "method": "gauss-seidel"}
    rule = tq.compare(model.replace(buffers=[3, 3, 3]), thresholds=True, **options).two_prices
    flags = ["--buffers", 14, "--tol", 1e-3, "--method", "gauss-seidel"]
    shown = [
        (repr(tq.static_sweep(model, **options)).split("best_gain=")[1], model),
        (repr(rule).split("gain=")[1], rule.model),
        (cli("rate", model_file(model.to_dict()), *flags).out.splitlines()[1].split()[1], model),
    ]
    for text, line in shown:
        number = text.split(",")[0]
        last_digit = 10.0 ** Decimal(number).normalize().as_tuple().exponent
        assert float(number) == pytest.approx(tq.evaluate(line, 750).gain, abs=last_digit)
