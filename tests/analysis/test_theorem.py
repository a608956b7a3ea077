import pickle

import numpy as np
import pytest

import tandemq as tq

PAPER = tq.Model(
    arrival_rate=3.6,
    service_rates=[8, 8],
    buffers=[2, 0],
    prices=range(350, 751, 50),
    reservation_price={"distribution": "normal", "mean": 500, "std": 50},
)
EVERYONE = {"distribution": "uniform", "low": 1000, "high": 2000}


def single_queue_blocking(rate, service_rates, buffer):
    """From the M/Hypo/1 queue's own generator: state 0, then (customers, stage)."""
    stages = len(service_rates)
    size = 1 + (buffer + 1) * stages
    q = np.zeros((size, size))
    q[0, 1] = rate
    for state in range(1, size):
        stage = (state - 1) % stages
        if state + stages < size:
            q[state, state + stages] = rate
        after = state + 1 if stage < stages - 1 else max(state - 2 * stages + 1, 0)
        q[state, after] = service_rates[stage]
    q -= np.diag(q.sum(axis=1))
    q[:, 0] = 1
    return np.linalg.solve(q.T, np.eye(size)[0])[-stages:].sum()


def random_line(seed, loads):
    rng = np.random.default_rng(seed)
    rates = rng.uniform(1, 10, rng.integers(1, 4))
    return PAPER.replace(
        arrival_rate=rng.uniform(*loads) / (1 / rates).sum(),
        service_rates=rates,
        buffers=rng.integers(0, 5, rates.size),
    )


def test_constants_of_the_papers_line():
    result = tq.theorem(PAPER)
    assert (result.applies, result.reason, result.price) == (True, None, 400)
    assert result.p == pytest.approx(0.8436974585958658, rel=1e-14)
    assert result.c == pytest.approx(0.8329538491287913, rel=1e-14)
    assert result.hypo_blocking_probability == pytest.approx(0.17320151328114, abs=1e-14)
    longer = tq.theorem(PAPER.replace(buffers=[20, 0]))
    assert longer.hypo_blocking_probability == pytest.approx(0.00368954706069161, abs=1e-15)


@pytest.mark.parametrize("seed", range(20))
def test_constants_follow_their_definitions(seed):
    model = random_line(seed, (0.05, 0.99))
    result = tq.theorem(model, 450)
    rate, mu = model.arrival_rate * model.reservation_price(450), np.array(model.service_rates)
    eye = np.eye(mu.size)
    stages = np.diag(mu[:-1], 1) - np.diag(mu)
    matrix = rate * np.linalg.inv(rate * eye - rate * eye[[0] * mu.size] - stages)
    values, vectors = np.linalg.eig(matrix)
    p, v = abs(values).max(), abs(vectors[:, abs(values).argmax()])
    t = np.linalg.solve(eye - matrix, np.ones(mu.size))
    np.testing.assert_allclose(result.R, matrix, rtol=1e-12)
    assert result.p == pytest.approx(p, rel=1e-12)
    assert result.c == pytest.approx((1 - result.load) * p**2 * v[0] * max(t / v), rel=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_bounds_are_in_order_at_any_load(seed):
    model = random_line(seed, (0.05, 2))
    result = tq.theorem(model)
    rate = model.arrival_rate * model.reservation_price(result.price)
    exact = single_queue_blocking(rate, model.service_rates, model.buffers[0])
    assert result.hypo_blocking_probability == pytest.approx(exact, abs=1e-13)
    assert result.applies == (result.load < 1)
    simple, dynamic = tq.evaluate(model, result.price).gain, tq.solve(model).gain
    static = max(tq.evaluate(model, price).gain for price in model.prices)
    chain = [result.theorem_bound or 0, result.guaranteed_gain, simple, static, dynamic]
    assert np.diff([*chain, result.upper_bound]).min() >= -1e-9 * dynamic
    assert simple / dynamic >= result.guaranteed_share - 1e-9
    assert result.guaranteed_share + result.largest_gap == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("load", [1e-30, 1e-3, 0.5, 1 - 1e-9, 1, 3])
def test_one_station_is_the_mm1k_queue(load):
    keys = {"arrival_rate": load, "service_rates": [1], "buffers": [6]}
    result = tq.theorem(PAPER.replace(**keys, reservation_price=EVERYONE))
    exact = load**7 / sum(load**n for n in range(8))
    assert result.largest_gap == pytest.approx(exact, rel=1e-13, abs=0)
    assert result.p == (pytest.approx(load, rel=1e-13, abs=0) if load < 1 else None)


@pytest.mark.parametrize("load", [1e-12, 0.01, 0.9])
def test_fifty_stations(load):
    model = PAPER.replace(
        arrival_rate=load, service_rates=[50] * 50, buffers=[40] * 50, reservation_price=EVERYONE
    )
    result = tq.theorem(model)
    # 1/p is the root beyond 1 of z = E z^(arrivals in one service).
    assert result.p ** (1 / 50) == pytest.approx(1 - load * (1 / result.p - 1) / 50, rel=1e-12)
    assert result.hypo_blocking_probability <= result.c * result.p**39
    assert 0 < result.theorem_bound <= result.guaranteed_gain * (1 + 1e-15)


@pytest.mark.parametrize("load", [1.5, 1e12])
@pytest.mark.parametrize("buffer", [1000, 10**15])
def test_an_overloaded_queue_works_all_the_time(load, buffer):
    model = PAPER.replace(
        arrival_rate=load,
        service_rates=[50] * 50,
        buffers=[buffer] * 50,
        reservation_price=EVERYONE,
    )
    result = tq.theorem(model)
    assert "load below 1" in result.reason
    assert (result.R, result.p, result.c, result.theorem_bound) == (None,) * 4
    assert result.guaranteed_gain == pytest.approx(750)


def test_the_upper_bound_covers_a_price_off_the_menu():
    model = PAPER.replace(buffers=[100, 0])
    result = tq.theorem(model, 420)
    assert result.upper_bound == pytest.approx(420 * 3.6 * 0.945200708300442, rel=1e-12)
    blocked = single_queue_blocking(3.6 * 0.945200708300442, [8, 8], 100)
    assert result.guaranteed_share == pytest.approx(1 - blocked, abs=1e-12)
    assert 0 < result.largest_gap == result.hypo_blocking_probability
    assert tq.solve(model.replace(prices=[*model.prices, 420])).gain_bounds[0] < result.upper_bound


def test_a_price_that_nobody_accepts():
    result = tq.theorem(PAPER.replace(reservation_price=EVERYONE), 3000)
    assert (result.p, result.c, result.guaranteed_gain, result.largest_gap) == (0, 0, 0, 1)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"servers": [1, 2]}, "several servers"),
        ({"holding_costs": [0, 1]}, "holding costs"),
        ({"blocking": "after_service"}, "blocking after service"),
    ],
)
def test_lines_out_of_scope_get_the_upper_bound_alone(change, words):
    result = pickle.loads(pickle.dumps(tq.theorem(PAPER.replace(**change))))
    assert not result.applies
    assert words in result.reason
    assert words in repr(result)
    assert result.guaranteed_share is None
    assert result.upper_bound == tq.theorem(PAPER).upper_bound


@pytest.mark.parametrize("price", [-1, float("nan"), "400", [400]])
def test_a_bad_price_is_refused(price):
    with pytest.raises(tq.ModelError, match="price must"):
        tq.theorem(PAPER, price)


def test_command(cli, model_file):
    fields = cli("theorem", model_file(PAPER.to_dict()), "--json").json()
    assert fields["c"] == pytest.approx(0.8329538491287913)
    overloaded = model_file(PAPER.replace(arrival_rate=5).to_dict())
    assert "needs a load below 1" in cli("theorem", overloaded, "--price", 350).out
