import math
import pickle

import numpy as np
import pytest

import tandemq as tq
from random_networks import random_network
from reference import each_case

TOL = 1e-11
LINE = {
    "arrival_rate": 12,
    "service_rates": [9, 7, 8],
    "buffers": [4, 2, 2],
    "prices": range(550, 1151, 100),
    "reservation_price": {"distribution": "uniform", "low": 500, "high": 1200},
}


def scaled(law, factor):
    """The law's phases, this many times as fast."""
    rates, onward = law.coxian
    if not onward:
        return {"distribution": "exponential", "mean": 1 / (rates[0] * factor)}
    return {"distribution": "coxian", "rates": np.multiply(rates, factor), "onward": onward}


def moved(model, key, at, step):
    """The model with one number raised by a step."""
    if key == "arrival_rate":
        factor = 1 + step / model.arrival_rate
        if model.interarrival_times:
            return model.replace(interarrival_times=scaled(model.interarrival_times, factor))
        if model.arrival_regimes:
            table = model.arrival_regimes.source()
            return model.replace(
                arrival_regimes=table | {"rates": np.multiply(table["rates"], factor)}
            )
        return model.replace(arrival_rate=model.arrival_rate + step)
    if key == "service_rates" and model.service_times:
        laws = list(model.service_times)
        laws[at[0]] = scaled(laws[at[0]], 1 + step / model.service_rates[at[0]])
        return model.replace(service_times=laws)
    in_regimes = key in ("rates", "switching")
    values = np.array(getattr(model.arrival_regimes if in_regimes else model, key))
    values[at] += step
    if in_regimes:
        return model.replace(arrival_regimes=model.arrival_regimes.source() | {key: values})
    return model.replace(**{key: values})


def slopes_with_scales(result):
    """Each derivative that applies, and a signed step as large as what it is in."""
    model, money = result.model, abs(result.gain) + 1
    if model.arrival_rate != "saturated":
        yield "arrival_rate", (), result.arrival_rate, model.arrival_rate
    for j, rate in enumerate(model.service_rates):
        yield "service_rates", (j,), result.service_rates[j], rate
        yield "holding_costs", (j,), result.holding_costs[j], money / model.capacities[j] ** 2
        yield "drop_costs", (j,), result.drop_costs[j], money / rate
        yield (
            "abandonment_rates",
            (j,),
            result.abandonment_rates[j],
            rate / (4 + model.buffers[j]) ** 2,
        )
        for key in ("failure_rates", "repair_rates"):
            if model.failure_rates[j]:
                yield key, (j,), getattr(result, key)[j], getattr(model, key)[j]
            else:
                assert math.isnan(getattr(result, key)[j])
    for at in map(tuple, np.argwhere(model.routing or [])):
        yield "routing", at, result.routing[at], -model.routing[at[0]][at[1]]
    for key, slopes in (result.arrival_regimes or {}).items():
        values = np.array(getattr(model.arrival_regimes, key))
        assert (np.isnan(slopes) == (values == 0)).all()
        for at in map(tuple, np.argwhere(values)):
            yield key, at, slopes[at], values[at]


def assert_matches_differences(result, gain_of):
    """The differences are of the second order, and from one side, so they serve at a rate of 0."""
    size = abs(result.gain) + 1
    for key, at, slope, scale in slopes_with_scales(result):
        step = 1e-5 * scale
        near, far = (gain_of(moved(result.model, key, at, k * step)) for k in (1, 2))
        difference = (4 * near - far - 3 * result.gain) / (2 * step)
        assert slope == pytest.approx(difference, rel=1e-5, abs=1e-6 * size / abs(scale)), (key, at)


@each_case("designs")
def test_reference_slopes(case):
    slopes = case.expected["slopes_of_the_given_model"]
    result = tq.sensitivity(case.model)
    assert result.service_rates == pytest.approx(slopes, rel=1e-5)
    assert result.bottleneck == np.argmax(np.multiply(slopes, case.model.service_rates))


@pytest.mark.parametrize("seed", range(60))
def test_derivatives_of_the_best_gain_match_finite_differences(seed):
    model = tq.Model(**random_network(seed, 150))
    best = tq.solve(model, tol=TOL)
    result = tq.sensitivity(model, tol=TOL)
    assert result.gain == pytest.approx(best.gain, rel=1e-10)
    if best.policy.shape == best.bias.shape:
        assert_matches_differences(result, lambda other: tq.solve(other, tol=TOL).gain)
    else:  # prices that do not see the phases are held fixed
        policy = np.nan_to_num(best.policy, nan=1.0)
        assert_matches_differences(result, lambda other: tq.evaluate(other, policy, tol=TOL).gain)


@pytest.mark.parametrize("seed", range(100, 130))
def test_derivatives_of_a_price_or_a_policy_match_finite_differences(seed):
    model = tq.Model(**random_network(seed, 150))
    rng = np.random.default_rng(seed)
    policy = rng.uniform(300, 600, model.shape) if seed % 2 else 450.0
    if model.arrival_rate == "saturated":
        policy = 1.0
    result = tq.sensitivity(model, policy, tol=TOL)
    assert_matches_differences(result, lambda other: tq.evaluate(other, policy, tol=TOL).gain)


def test_a_queue_has_the_derivatives_of_its_closed_form():
    """With no buffer, the throughput is a m / (a + m)."""
    result = tq.sensitivity(tq.Model(arrival_rate=3, service_rates=[5], buffers=[0]))
    assert (result.arrival_rate, *result.service_rates) == pytest.approx((25 / 64, 9 / 64))
    assert result.buffers == pytest.approx([3 * 40 / 49 - 15 / 8])
    assert result.servers == pytest.approx([3 * 1.6 / 1.78 - 15 / 8])


@pytest.mark.parametrize("method", ["multigrid", "gauss-seidel"])
def test_iterative_methods_give_the_digits_that_are_shown(method):
    model = tq.Model(**LINE | {"buffers": [15, 12, 12], "holding_costs": [1, 5, 9]})
    exact, found = (tq.sensitivity(model, method=each) for each in ("direct", method))
    errors = (found.service_rates - exact.service_rates) * model.service_rates
    assert abs(errors).max() < 100 * found.tol * found.gain


def test_an_interval_of_prices():
    model = tq.Model(**LINE | {"prices": {"low": 500, "high": 1200}})
    up, down = (tq.solve(moved(model, "service_rates", (1,), step)).gain for step in (0.01, -0.01))
    result = tq.sensitivity(model)
    assert result.service_rates[1] == pytest.approx((up - down) / 0.02, rel=1e-4)
    assert math.isnan(result.tied_share)


def test_a_kink_is_reported():
    """At this rate both prices earn 1. The lower has the slope 1/2, and the higher 1/3."""
    law = {"distribution": "discrete", "values": [2, 3]}
    model = tq.Model(
        arrival_rate=1, service_rates=[1], buffers=[0], prices=[2, 3], reservation_price=law
    )
    result = tq.sensitivity(model)
    assert result.tied_share >= 0.5
    assert min(abs(result.service_rates[0] - slope) for slope in (1 / 2, 1 / 3)) < 1e-12
    assert tq.sensitivity(model.replace(service_rates=[1.01])).tied_share == 0


@pytest.mark.parametrize("price", [None, 850])
def test_one_more_place_or_server(price):
    model = tq.Model(**LINE, holding_costs=[600, 200, 300])
    result = tq.sensitivity(model, price)

    def gain(other):
        return (tq.solve(other) if price is None else tq.evaluate(other, price)).gain

    for key in ("buffers", "servers"):
        added = [gain(moved(model, key, (j,), 1)) - gain(model) for j in range(3)]
        lower, upper = getattr(result, f"{key}_bounds").T
        assert getattr(result, key) == pytest.approx(added, abs=1e-5)
        assert (lower < getattr(result, key)).all()
        assert (getattr(result, key) < upper).all()
    assert price is None or result.buffers[0] < 0  # more room can earn less


def test_what_does_not_apply_is_nan():
    saturated = tq.Model(arrival_rate="saturated", service_rates=[2, 2], buffers=[0, 1])
    result = tq.sensitivity(saturated)
    assert np.isnan([result.arrival_rate, result.buffers[0]]).all()
    assert (result.routing, result.arrival_regimes) == (None, None)
    assert result.bottleneck == 0  # the first of two equals
    model = tq.Model(**LINE)
    policy = np.full(model.shape, 850.0)
    policy[1] = 1200  # so the states above are never reached, unless jobs abandon
    given = tq.sensitivity(model, policy)
    assert np.isnan([given.buffers, given.servers, given.abandonment_rates]).all()
    assert given.service_rates.min() > 0


def test_a_line_that_sells_nothing_has_no_bottleneck():
    result = tq.sensitivity(tq.Model(**LINE | {"prices": [1300]}))
    assert (result.gain, result.bottleneck, *result.buffers) == (0, None, 0, 0, 0)


def test_a_result_pickles_with_what_it_has_solved():
    result = tq.sensitivity(tq.Model(**LINE, names=["quay", "yard", "gate"]))
    added = result.buffers
    again = pickle.loads(pickle.dumps(result))
    assert "bottleneck=1 (yard)" in repr(again)
    assert (again.buffers == added).all()
    assert (again.servers == result.servers).all()


def test_the_plot_marks_the_bottleneck_and_keeps_names_as_text(tmp_path):
    result = tq.sensitivity(tq.Model(**LINE, names=["a", r"$\nosuch$", "c"]))
    figure = tq.plot_sensitivity(result, tmp_path / "plot.png")
    assert figure.axes[0].get_yticklabels()[1].get_text() == "$\\nosuch$\n(bottleneck)"
    assert [bar.get_width() for bar in figure.axes[2].patches] == list(result.servers)
    assert len(tq.plot_sensitivity(result, sizes=False).axes) == 1
    with pytest.raises(tq.ModelError, match="a result of sensitivity"):
        tq.plot_sensitivity(result.model)


def test_the_command(cli, model_file, tmp_path):
    keys = LINE | {"prices": list(LINE["prices"]), "routing": [[0, 1, 0], [0, 0.1, 0.9], [0, 0, 0]]}
    path, result = model_file(keys), tq.sensitivity(tq.Model(**keys))
    found = cli("sensitivity", path, "--json", "--plot", tmp_path / "plot.svg").json()
    assert found["service_rates"] == list(result.service_rates)
    assert found["buffers"] == list(result.buffers)
    assert (found["bottleneck"], found["failure_rates"]) == (1, [None] * 3)
    assert (tmp_path / "plot.svg").exists()
    quick = cli("sensitivity", path, "--json", "--price", 850, "--derivatives-only").json()
    assert (quick.keys(), quick["buffers"]) == (found.keys(), None)
    assert quick["gain"] < found["gain"]
    table = cli("sensitivity", path).out
    assert "bottleneck  station 2" in table
    assert "routing.2.2" in table


def test_a_speed_that_earns_nothing_is_drawn_as_a_plain_zero():
    closed = tq.sensitivity(tq.Model(**LINE), 5000)
    assert not np.signbit(closed.service_rates).any()
    roomy = tq.sensitivity(tq.Model(arrival_rate=1, service_rates=[2], buffers=[40]))
    for result in (closed, roomy):
        (ax,) = tq.plot_sensitivity(result, sizes=False).axes
        assert {text.get_text() for text in ax.texts} == {"0"}
