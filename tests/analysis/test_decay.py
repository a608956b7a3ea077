import math

import numpy as np
import pytest

import tandemq as tq
from lines import balanced
from tandemq._pricing import decay as _decay


def line(arrival_rate, service_rates, buffers, **options):
    return tq.Model(
        arrival_rate=arrival_rate,
        service_rates=service_rates,
        buffers=buffers,
        prices=range(350, 751, 50),
        reservation_price={"distribution": "normal", "mean": 500, "std": 50},
        **options,
    )


@pytest.mark.parametrize(
    ("arrival_rate", "buffers", "rate"),
    [
        (3.6, [3, 0], 0.843697458596),
        (4.5, [0, 5], 0.590276406724),
        (4.5, [9, 2, 2], 0.757303481343),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
def test_reference_rates(arrival_rate, buffers, rate, unit):
    model = line(arrival_rate * unit, [8 * unit] * len(buffers), buffers)
    assert tq.decay_rate(model) == pytest.approx(rate, abs=1e-12)


@pytest.mark.parametrize("blocking", ["communication", "after_service"])
@pytest.mark.parametrize("servers", [[1, 1, 1], [2, 1, 2], [3, 2, 1]])
def test_it_is_the_ratio_of_blocking_probabilities(blocking, servers):
    def blocked(buffer):
        model = line(3.3, [7, 8, 6], [buffer, 0, 1], servers=servers, blocking=blocking)
        return tq.evaluate(model, 350, method="direct").blocking_probability

    model = line(3.3, [7, 8, 6], [0, 0, 1], servers=servers, blocking=blocking)
    rate = tq.decay_rate(model, 350)
    buffer = round(math.log(1e-8) / math.log(rate))
    assert blocked(buffer + 1) / blocked(buffer) == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("rates", [[8, 5], [5, 8], [5, 5]])
def test_behind_a_long_buffer_the_bottleneck_sets_the_rate(rates):
    assert tq.decay_rate(line(1, rates, [0, 3000]), 0) == pytest.approx(0.2, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_both_searches_agree_and_stay_under_the_theorems_rate(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    model = line(rng.uniform(0.01, 1), rng.uniform(4, 12, 4), rng.integers(1, 5, 4))
    by_elimination = tq.decay_rate(model)
    monkeypatch.setattr(_decay, "_NARROW", 0)
    assert tq.decay_rate(model) == pytest.approx(by_elimination, rel=1e-9)
    assert by_elimination < tq.theorem(model).p


def test_the_extremes():
    assert tq.decay_rate(line(3, [2], [4], servers=[3]), 0) == pytest.approx(0.5)
    assert tq.decay_rate(line(3, [8, 8], [4, 0]), 1e6) == 0
    # Each station could keep up, but the pair passes only 4 jobs per unit time.
    assert tq.decay_rate(line(4.01, [8, 8], [4, 0]), 0) == 1
    assert tq.decay_rate(line(9, [8, 8], [4, 50]), 0) == 1


def test_too_many_phases_are_refused():
    with pytest.raises(tq.ModelError, match="too many for the exact decay rate"):
        tq.decay_rate(line(1, [8] * 50, [5] * 50))


@pytest.mark.parametrize("narrow", [0, 200], ids=["arnoldi", "elimination"])
def test_a_false_lower_bound_is_not_returned_as_the_rate(narrow, monkeypatch):
    monkeypatch.setattr("tandemq._pricing.decay._NARROW", narrow)
    monkeypatch.setattr("tandemq._pricing.decay.capacity", lambda model: 1.1)
    model = balanced(2, 3, 3, 3).replace(arrival_rate=1)
    with pytest.raises(tq.ConvergenceError, match="two computations disagree"):
        tq.decay_rate(model, 400)
