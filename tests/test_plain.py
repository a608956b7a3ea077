"""The plain model judges the package, so it is itself held to the reference values."""

import numpy as np
import pytest

import plain
import tandemq as tq
from random_networks import RULES, count_states, random_network
from reference import each_case
from reference.published import each_published
from tandemq._model.classes import MARKET_KEYS
from tandemq._model.model import LABEL_KEYS


@each_case("basic_lines", "real_lines")
def test_the_plain_model_gives_the_reference_values(case):
    line, expected = plain.Line(case.model), case.expected
    assert line.solve()[0] == pytest.approx(expected["dynamic_gain"], rel=1e-10)
    static = line.evaluate(expected["static_price"])
    assert static.gain == pytest.approx(expected["static_gain"], rel=1e-10)
    assert static.mean_jobs == pytest.approx(expected["static_mean_jobs"], rel=1e-9)


@each_case("networks")
def test_the_plain_model_gives_the_reference_values_of_networks(case):
    line, expected = plain.Line(case.model), case.expected
    assert line.solve()[0] == pytest.approx(expected["informed_gain"], rel=1e-10)
    static = line.evaluate(expected["static_price"])
    names = ("gain", "throughput", "blocking_probability", "mean_jobs", "utilization", "drop_rates")
    for name in names:
        assert getattr(static, name) == pytest.approx(expected[f"static_{name}"], rel=1e-9), name


@each_published
def test_the_plain_model_gives_published_values(case):
    case.check(plain.Line(case.model).evaluate())


def test_regular_arrivals_find_one_place_taken_if_the_service_outlasts_the_gap():
    gaps = {"distribution": "erlang", "mean": 1, "phases": 3}
    line = plain.Line(tq.Model(interarrival_times=gaps, service_rates=[2], buffers=[0]))
    assert line.evaluate().loss_probability == pytest.approx((3 / 5) ** 3, rel=1e-12)


@pytest.mark.parametrize("most_states", [300, 10**6])
def test_random_networks_are_valid_of_the_size_asked_for_and_have_every_key(most_states):
    networks = [random_network(seed, most_states) for seed in range(60)]
    assert all(0.5 * most_states < count_states(keys) <= most_states for keys in networks)
    models = [tq.Model(**keys) for keys in networks]
    assert {model.blocking for model in models} == set(RULES)
    others = {"names", *LABEL_KEYS, *MARKET_KEYS}  # random_markets.py draws the last of these.
    assert set().union(*networks) == set(vars(models[0])) - others
    assert any(model.arrival_rate == "saturated" for model in models)
    assert any(np.tril(model.routing, -1).any() for model in models if model.routing)
