"""A user's chain against linear programs, published values, exact fractions and models."""

from fractions import Fraction

import numpy as np
import pytest

import plain_chains as plain
import tandemq as tq
from benchmarks import chains
from random_networks import random_network
from tandemq import _core
from tandemq.chain import Chain, Event, Option

METHODS = ("auto", "multigrid", "direct", "gauss-seidel")
PROGRAM_ERROR = 1e-7  # of the linear programs


def check_cut_off(error, stacked, gains):
    """No option leaves the states that are named, and they earn less than the best."""
    inside = error.states.ravel()
    generators, _, identity = stacked
    assert generators[np.flatnonzero(identity @ inside)][:, np.flatnonzero(~inside)].nnz == 0
    assert gains[inside].max() < gains.max()
    assert str(tuple(np.argwhere(error.states)[0].tolist())) in str(error)
    assert "depends on the first state" in str(error)


def check_evaluation(parts, chain, policy, method):
    matrix, rewards = plain.under(parts, policy)
    np.testing.assert_allclose(tq.generator(chain, policy).toarray(), matrix, atol=1e-13)
    if np.linalg.matrix_rank(matrix) < chain.states - 1:
        with pytest.raises(tq.ModelError, match="depends on the first state"):
            tq.evaluate(chain, policy, method=method)
        return None
    equations = np.vstack([matrix.T, np.ones(chain.states)])
    shares = np.linalg.lstsq(equations, np.arange(chain.states + 1) == chain.states)[0]
    run = tq.evaluate(chain, policy, method=method)
    assert np.abs(run.stationary.ravel() - shares).sum() < 1e-8
    assert run.gain == pytest.approx(shares @ rewards, rel=1e-9, abs=1e-8)
    return run.gain


@pytest.mark.parametrize("first", range(0, 500, 50))
def test_random_chains_agree_with_linear_programs(first):
    cut_off = 0
    for seed in range(first, first + 50):
        parts, chain = plain.random_chain(seed)
        stacked, rng = plain.actions(parts), np.random.default_rng(seed)
        gains, method = plain.best_gains(stacked), METHODS[seed % 2]
        if np.ptp(gains) > PROGRAM_ERROR:
            with pytest.raises(tq.ModelError) as caught:
                tq.solve(chain, method=method)
            check_cut_off(caught.value, stacked, gains)
            cut_off += 1
        else:
            best = tq.solve(chain, method=method)
            assert best.gain == pytest.approx(gains[0], abs=PROGRAM_ERROR), seed
            matrix, rewards = plain.under(parts, best.policy)
            assert (rewards + matrix @ best.bias.ravel()).min() >= best.gain_bounds[0] - 1e-11
            assert (stacked[1] + stacked[0] @ best.bias.ravel()).max() <= best.gain_bounds[
                1
            ] + 1e-11
            check_evaluation(parts, chain, best.policy, method)

        rate = 10 ** rng.uniform(-3, 1)
        found, values = (
            tq.solve(chain, discount_rate=rate, method=method),
            plain.best_values(stacked, rate),
        )
        assert found.values.ravel() == pytest.approx(values, abs=PROGRAM_ERROR / min(rate, 1)), seed
        assert found.value_error <= 1e-9 * np.abs(found.values).max() + 1e-300
    assert cut_off > 0


@pytest.mark.parametrize("seed", range(1000, 1060))
def test_any_policy_is_evaluated(seed):
    parts, chain = plain.random_chain(seed)
    rng = np.random.default_rng(seed)
    policy = {
        name: rng.integers(len(options), size=chain.shape[int(rng.integers(2)) :])
        for name, options in chain.decisions.items()
    }
    check_evaluation(parts, chain, policy, METHODS[seed % 3])
    matrix, rewards = plain.under(parts, policy)
    values = np.linalg.solve(0.05 * np.eye(chain.states) - matrix, rewards)
    found = tq.evaluate(chain, policy, discount_rate=0.05, method=METHODS[seed % 4])
    assert np.abs(found.values.ravel() - values).max() <= found.value_error + 1e-11


@pytest.mark.parametrize(
    ("chain", "gain"),
    [
        (chains.speeds(50), 4779.4155566),
        (chains.floater(50), 5499.6998360),
        (chains.speeds(100), 4779.4157349),
        (chains.floater(100), 5499.7143973),
        (chains.two_classes(18), 6048.7845626),
        (chains.n_model(200), -45.8523383),
        (chains.criss_cross(50), -9.7973550),
        (chains.criss_cross(70), -9.9433543),
    ],
)
def test_the_gains_of_an_independent_multigrid(chain, gain):
    """Those gains are upper bounds within 1e-9 of the gain, rounded to seven decimals."""
    lower, upper = tq.solve(chain).gain_bounds
    assert lower - 5e-8 <= gain <= upper + 1e-9 * abs(gain) + 5e-8


@pytest.mark.parametrize(
    ("arrivals", "last", "size", "jobs"),
    [
        (0.3, 1.5, 20, 0.671),
        (0.6, 1.5, 35, 2.084),
        (0.9, 1.5, 100, 9.970),
        (0.3, 1, 20, 0.843),
        (0.6, 1, 35, 2.829),
    ],
)
def test_the_criss_cross_optima_of_dai_and_gluzman(arrivals, last, size, jobs):
    assert round(-tq.solve(chains.criss_cross(size, arrivals, last), tol=1e-6).gain, 3) == jobs


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rate", "changes"), [(None, [3, 9]), (1 / 9, [11, 29]), (1 / 99, [4, 10])]
)
def test_the_service_rates_of_puterman_and_chan(method, rate, changes):
    speeds = [Option([Event(-1, r)], -cost) for r, cost in [(0.2, 5), (0.4, 40), (0.6, 135)]]
    chain = Chain(51, -(np.arange(51) ** 2), [Event(1, 0.2)], {"speed": speeds})
    best = tq.solve(chain, discount_rate=rate, method=method)
    assert np.searchsorted(best.policy["speed"][:45], [1, 2]).tolist() == changes
    assert rate or round(best.gain, 4) == -19.4247


@pytest.mark.parametrize("method", METHODS)
def test_the_tandem_of_the_quantitative_verification_benchmark_set(method):
    first, phase, second = np.ogrid[:6, :2, :6]
    events = [
        Event((1, 0, 0), 20),
        Event((-1, 0, 1), 1.8 * (phase == 0)),
        Event((0, 1, 0), 0.2 * (first > 0)),
        Event((-1, -1, 1), 2),
        Event((0, 0, -1), 4),
        Event((0, -1, 0), first == 0),  # no state has a second phase without a job
    ]
    run = tq.evaluate(
        Chain((6, 2, 6), first + second, events, phases=[1]), method=method, tol=1e-12
    )
    assert run.gain == pytest.approx(5.679249959967679, rel=1e-12)
    assert (run.stationary * (first + second)).sum() == pytest.approx(run.gain, rel=1e-10)


@pytest.mark.parametrize("seed", [s for s in range(32) if len(chains.draw(s, 2500).shape) <= 4])
def test_multigrid_agrees_with_elimination_on_random_networks(seed, monkeypatch):
    chain = chains.draw(seed, 2500)
    exact = tq.solve(chain, method="direct")
    sets = _core.instruction_sets()
    monkeypatch.setenv("TANDEMQ_INSTRUCTION_SET", sets[seed % len(sets)])
    best = tq.solve(chain, method="multigrid")
    assert best.gain == pytest.approx(exact.gain, rel=1e-9)
    shares = tq.evaluate(chain, best.policy, method="direct").stationary
    assert (
        np.abs(tq.evaluate(chain, best.policy, method="multigrid").stationary - shares).sum() < 1e-8
    )


@pytest.mark.parametrize("seed", [1, 4, 7, 9])
def test_a_solve_on_threads_repeats_and_agrees(seed):
    chain = chains.draw(seed, 80_000)
    first, again = (tq.solve(chain, threads=3) for _ in range(2))
    np.testing.assert_array_equal(first.bias, again.bias)
    assert first.gain == pytest.approx(tq.solve(chain, threads=1).gain, rel=1e-9)


def test_the_order_of_the_axes_changes_nothing():
    a, b, c = np.ogrid[:30, :3, :25]
    moves = [((1, 0, 0), 1 + 0.2 * b), ((0, 1, 0), 0.1), ((0, -1, 0), 0.2), ((0, 0, -1), 2)]

    def solved(order):
        def turn(array):
            return np.broadcast_to(array, (30, 3, 25)).transpose(order)

        def event(move, rate):
            return Event([move[axis] for axis in order], turn(rate))

        work = [Option([event((-1, 0, 1), rate)], -3 * rate) for rate in (1, 3)]
        chain = Chain(turn(0).shape, turn(-a - 2 * c), [event(*m) for m in moves], {"work": work})
        best = tq.solve(chain, tol=1e-12)
        return [x.transpose(np.argsort(order)) for x in (best.policy["work"], best.bias)]

    policy, bias = solved((0, 1, 2))
    for order in [(2, 1, 0), (1, 0, 2), (2, 0, 1)]:
        other_policy, other_bias = solved(order)
        np.testing.assert_array_equal(other_policy, policy)
        np.testing.assert_allclose(other_bias, bias, atol=1e-6)


@pytest.mark.parametrize("method", ["direct", "multigrid"])
def test_bounds_below_the_floor_of_float64_hold_in_fractions(method):
    size, jobs = 3000, np.arange(3000)
    speeds = [(0.1, 0.3), (0.7, 1.1), (1.3, 7.7)]
    options = [Option([Event(-1, rate, 0.1)], -cost) for rate, cost in speeds]
    best = tq.solve(
        Chain(size, -0.7 * jobs, [Event(1, 0.6)], {"speed": options}), tol=1e-14, method=method
    )
    assert best.bias_low is not None
    h = [Fraction(high) + Fraction(low) for high, low in zip(best.bias, best.bias_low, strict=True)]
    lower, upper = map(Fraction, best.gain_bounds)
    for n in range(size):
        rest = Fraction(-0.7 * n) + (Fraction(0.6) * (h[n + 1] - h[n]) if n + 1 < size else 0)
        step = h[n - 1] - h[n] + Fraction(0.1) if n else 0
        worths = [rest + Fraction(rate) * step - Fraction(cost) for rate, cost in speeds]
        assert lower <= worths[best.policy["speed"][n]] <= max(worths) <= upper


def test_a_huge_penalty_on_an_option_does_not_widen_the_bounds():
    jobs = np.arange(30)
    fast = Option([Event(-1, 3)], np.where(jobs < 10, -1e30, -1))
    best = tq.solve(Chain(30, -jobs, [Event(1, 1)], {"speed": [Option([Event(-1, 1.1)]), fast]}))
    assert best.bias_low is None
    assert best.policy["speed"].tolist() == [0] * 10 + [1] * 20


def test_options_that_tie_go_to_the_earlier():
    a, b = np.ogrid[:120, :120]
    ways = [Option([Event((-1, 0), 2)]), Option([Event((0, -1), 2)])]
    # While both queues have jobs, either order of service leaves the same number.
    chain = Chain((120, 120), -a - b, [Event((1, 0), 0.1), Event((0, 1), 0.1)], {"serve": ways})
    policy = tq.solve(chain, method="multigrid").policy["serve"]
    assert not policy[1:40, :40].any()
    assert policy[0, 1:].all()


def test_a_gain_of_zero_is_enclosed():
    a, b = np.ogrid[:60, :60]
    events = [Event((-1, 1), 1), Event((0, -1), 1)]
    admit = [Option(), Option([Event((1, 0), 1, reward=0.5)])]
    lower, upper = tq.solve(Chain((60, 60), -a - b, events, {"admit": admit})).gain_bounds
    assert -1e-12 < lower <= 0 <= upper < 1e-12


def test_a_large_closed_loop_is_cut_off():
    a = np.arange(40)[:, None, None]
    events = [Event((-1, 1, 0), 1), Event((0, -1, 1), 1.2), Event((1, 0, -1), 1.3)]
    with pytest.raises(tq.ConvergenceError, match="cut off") as caught:
        tq.solve(Chain((40, 40, 40), -a, events))
    assert len(np.unique(np.argwhere(caught.value.states).sum(axis=1))) == 1


def test_a_checkpoint_resumes_its_own_chain_alone(tmp_path):
    path, chain = tmp_path / "chain.npz", chains.draw(3, 20_000)
    first = tq.solve(chain, checkpoint=path)
    again = tq.solve(chains.draw(3, 20_000), checkpoint=path)
    assert (again.iterations, again.gain) == (0, first.gain)
    with pytest.raises(tq.ModelError, match="checkpoint of another chain"):
        tq.solve(chain.replace(reward=2 * chain.reward), checkpoint=path)


def listed_model(seed, most_states):
    model = tq.Model(**random_network(seed, most_states))
    if isinstance(model.prices, tq.PriceInterval):
        return model.replace(prices=np.linspace(model.prices.low, model.prices.high, 5))
    return model


@pytest.mark.parametrize("seed", range(60))
def test_a_models_chain_has_its_gain_its_generator_and_its_discounted_values(seed):
    model = listed_model(seed, 400)
    chain, best = model.chain(), tq.solve(model, sees_phases=True)
    assert (chain.shape, chain.axes) == (best.bias.shape, best.axes)
    assert tq.solve(chain).gain == pytest.approx(best.gain, rel=2e-9, abs=1e-8)
    first = dict.fromkeys(chain.decisions, 0)
    matrix = tq.generator(model, model.prices[0] if first else None).toarray()
    np.testing.assert_allclose(
        tq.generator(chain, first).toarray(), matrix, atol=1e-12 * matrix.max()
    )

    rate, method = 10 ** np.random.default_rng(seed).uniform(-3, 1), METHODS[seed % 4]
    own = tq.solve(model, discount_rate=rate, sees_phases=True, method=method)
    general = tq.solve(chain, discount_rate=rate)
    assert np.nanmax(np.abs(own.values - general.values)) <= (
        own.value_error + general.value_error + 1e-13 * np.abs(general.values).max()
    )
    seen = tq.solve(model, discount_rate=rate)
    run = tq.evaluate(model, seen.policy, discount_rate=rate)
    assert np.nanmax(np.abs(run.values - seen.values)) <= run.value_error + seen.value_error
    assert np.nanmax(seen.values - own.values) <= seen.value_error + own.value_error


@pytest.mark.parametrize("buffers", [[25, 25, 25], [3, 700, 3], [300, 300]])
@pytest.mark.parametrize("rate", [1e-5, 0.1, 30])
def test_a_models_discounted_values_solve_their_equations(buffers, rate):
    demand = {"distribution": "uniform", "low": 500, "high": 1200}
    model = tq.Model(
        arrival_rate=12,
        service_rates=[8] * len(buffers),
        buffers=buffers,
        prices={"low": 500, "high": 1200},
        reservation_price=demand,
    )
    best = tq.solve(model, discount_rate=rate)
    prices = np.nan_to_num(best.policy).ravel()
    values = best.values.ravel()
    reward = prices * 12 * model.reservation_price(prices)
    residual = reward + tq.generator(model, best.policy) @ (values - values[0]) - rate * values
    assert np.abs(residual).max() / rate <= best.value_error + 1e-13 * values.max() * 40 / rate
    assert best.value_error <= 1e-9 * values.max()


@pytest.mark.parametrize("shape", [(1, 300), (300, 1), (1, 20, 20)])
def test_an_axis_with_one_position_and_a_long_move(shape):
    axis = int(np.argmax(shape))
    steps = [(1, 1), (-1, 1.1), (-shape[axis] // 2, 0.01)]
    events = [Event(np.eye(len(shape), dtype=int)[axis] * step, rate) for step, rate in steps]
    events += [Event(np.eye(len(shape), dtype=int)[-1] * step, 1) for step in (1, -1)]
    chain = Chain(
        shape,
        np.indices(shape).sum(axis=0),
        events,
        phases=[k for k, n in enumerate(shape) if n > 1],
    )
    exact = tq.solve(chain, method="direct").gain
    assert tq.solve(chain, method="multigrid").gain == pytest.approx(exact, rel=1e-9)


def test_a_policy_that_acts_only_while_a_queue_is_empty_needs_few_sweeps():
    a, b, place = np.ogrid[:100, :100, :4]  # the server is at a queue, or on its way to one
    events = [Event((1, 0, 0), 0.3), Event((0, 1, 0), 0.4), Event((0, 0, -2), 2)]
    serving = [Event((-1, 0, 0), place == 0), Event((0, -1, 0), place == 1)]
    leaving = [Event((0, 0, 3), 50 * (place == 0)), Event((0, 0, 1), 50 * (place == 1))]
    chain = Chain(
        (100, 100, 4), -2 * a - b, events, {"go": [Option(serving), Option(leaving)]}, phases=[2]
    )
    policy = {"go": (place == 0) & (a == 0) & (b > 0) | (place == 1) & (a > 0)}
    assert tq.evaluate(chain, policy, discount_rate=1e-6, method="multigrid").sweeps < 1000


def test_cut_off_states_are_named_even_if_a_deep_trap_prevents_the_proof():
    jobs = np.arange(60)
    events = [Event(1, 0.2 * (jobs < 59)), Event(-1, jobs < 59)]
    with pytest.raises(tq.ConvergenceError, match=r"may depend on the first state.*\(59,\)"):
        tq.solve(Chain(60, jobs < 59, events))
