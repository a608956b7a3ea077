import pickle
import signal

import numpy as np
import pytest
from scipy import stats

import plain
import tandemq as tq
from tandemq._pricing.simulation.line import make_lines
from tandemq._pricing.simulation.measures import SLICES, estimates
from tandemq._pricing.simulation.times import Times, choose_times

MEASURES = (
    "gain",
    "revenue",
    "cost",
    "throughput",
    "blocking_probability",
    "mean_jobs",
    "mean_blocked",
    "mean_time",
)


def line(arrival_rate, service_rates, buffers, **options):
    """Everyone accepts the price 1."""
    return tq.Model(
        arrival_rate=arrival_rate,
        service_rates=service_rates,
        buffers=buffers,
        prices=[1],
        reservation_price={"distribution": "uniform", "low": 1, "high": 2},
        **options,
    )


def covers(run, name, truth):
    low, high = run.intervals[name]
    return (low - 1e-12 <= truth) & (truth <= high + 1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_evaluate_on_random_lines_and_policies(seed):
    model = tq.Model(**plain.random_keys(seed))
    policy = np.random.default_rng(seed).uniform(200, 600, model.shape) if seed % 4 else 400
    exact = tq.evaluate(model, policy)
    run = tq.simulate(model, policy, customers=200_000, seed=seed, confidence=0.9999)
    assert "gain" not in run.unreliable
    assert run.throughput == pytest.approx(exact.throughput, rel=0.02)
    for name in MEASURES:
        truth = getattr(exact, name)
        if name in run.unreliable:
            assert getattr(run, name) == pytest.approx(truth, rel=0.05, abs=1e-3), name
        else:
            assert np.all(covers(run, name, truth)), name


@pytest.mark.parametrize(("confidence", "runs"), [(0.6, 150), (0.95, 400)])
def test_intervals_cover_as_often_as_they_claim(confidence, runs):
    model = line(9, [4, 9], [3, 1], servers=[2, 1], holding_costs=[1, 2], blocking="after_service")
    exact = tq.evaluate(model, 1.1)
    hits = dict.fromkeys(MEASURES, 0)
    for seed in range(runs):
        run = tq.simulate(model, 1.1, customers=10_000, seed=seed, confidence=confidence)
        for name in MEASURES:
            hits[name] += np.ravel(covers(run, name, getattr(exact, name)))[0]
    least, most = stats.binom.interval(0.999, runs, confidence)
    assert {name: n for name, n in hits.items() if not least <= n <= most} == {}


def test_a_short_run_of_a_slow_line_and_a_rare_event_are_flagged():
    slow = tq.simulate(line(1, [1], [1000]), 1, customers=20_000, seed=0)
    assert {"mean_jobs", "mean_time", "blocking_probability"} <= set(slow.unreliable)
    assert "unreliable" in repr(slow)
    rare = tq.simulate(line(1, [2], [15]), 1, customers=100_000, seed=0)
    assert rare.unreliable == ("blocking_probability", "loss_probability")
    assert tq.simulate(line(1, [2], [2]), 1, customers=100_000, seed=0).unreliable == ()


@pytest.mark.parametrize(
    ("law", "variance"),
    [
        (0.5, 0),
        (stats.gamma(4, scale=1 / 8), 1 / 16),
        (stats.Uniform(a=0, b=1), 1 / 12),
        (stats.bernoulli(0.5), 1 / 4),
        ({"distribution": "uniform", "loc": 0.25, "scale": 0.5}, 1 / 48),
        ({"distribution": "discrete", "values": [0.25, 1.25], "weights": [3, 1]}, 3 / 16),
        ({"distribution": "piecewise", "prices": [0.25, 0.75], "acceptance": [1, 0]}, 1 / 48),
        (
            {"distribution": "truncnorm", "a": 0, "b": np.inf, "scale": (np.pi / 8) ** 0.5},
            np.pi / 8 - 0.25,
        ),
        ({"distribution": "weibull", "c": 1, "scale": 0.5}, 1 / 4),
        ({"distribution": "poisson_binom", "p": [0.2, 0.3]}, 0.37),
        (stats.bernoulli(0.25, loc=0.25), 3 / 16),
        (stats.gaussian_kde([0.4, 0.6], 0.1), 0.0102),
    ],
)
def test_any_service_law_follows_pollaczek_and_khinchine(law, variance):
    run = tq.simulate(
        line(1, [99], [500]), 1, customers=200_000, seed=1, confidence=0.999, service_times=law
    )
    assert covers(run, "mean_time", 0.5 + (variance + 0.25))


def test_regular_arrivals_do_not_see_time_averages():
    # With one place, an arrival is lost if the service that was under way outlasts the gap.
    run = tq.simulate(line(1, [1], [0]), 1, seed=2, confidence=0.999, interarrival_times=1)
    assert covers(run, "loss_probability", np.exp(-1))
    assert covers(run, "blocking_probability", 1 - np.exp(-1))


def test_erlangs_loss_formula_holds_for_any_law_rescaled_to_the_models_mean():
    model, law = line(3, [1], [0], servers=[3]), stats.lognorm(1, scale=77)
    run = tq.simulate(model, 1, seed=3, confidence=0.999, service_times=[law], keep_means=True)
    assert covers(run, "blocking_probability", 4.5 / 13)


def test_a_service_that_ends_as_a_customer_arrives_makes_room():
    run = tq.simulate(line(1, [1, 1], [0, 1]), 1, service_times=1, interarrival_times=1)
    assert (run.throughput, run.loss_probability, run.mean_time) == (1, 0, 2)
    assert run.intervals["gain"] == (1, 1)


@pytest.mark.parametrize(("service", "gap", "servers"), [(0.3, 0.1, 3), (700.7, 0.7, 1001)])
def test_rounding_loses_no_customer_who_comes_just_as_a_server_is_free(service, gap, servers):
    model = line(3, [1], [0], servers=[servers])
    run = tq.simulate(model, 1, customers=300_000, service_times=service, interarrival_times=gap)
    assert run.loss_probability == 0


def test_a_service_that_is_truly_a_little_longer_loses_customers():
    model, times = line(3, [1], [0], servers=[3]), {"interarrival_times": 0.1}
    run = tq.simulate(model, 1, customers=100_000, service_times=0.3 + 1e-9, **times)
    assert run.loss_probability == 0.25


@pytest.mark.parametrize("seed", range(30))
def test_times_on_a_lattice_give_what_whole_numbers_give_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    model = line(
        1,
        [1, 1, 1],
        rng.integers(0, 3, 3),
        servers=rng.integers(1, 4, 3),
        blocking=("communication", "after_service")[seed % 2],
    )
    ticks = [rng.integers(1, most, 1 + seed % 3) for most in (4, 9, 9, 9)]

    def run(unit):
        gaps, *services = ({"distribution": "discrete", "values": t / unit} for t in ticks)
        times = {"interarrival_times": gaps, "service_times": services}
        return tq.simulate(model, 1, customers=20_000, seed=seed, **times)

    whole, scaled = run(1), run(rng.choice([10, 3, 7e5, 0.07]))
    assert scaled.loss_probability == whole.loss_probability
    assert scaled.mean_jobs == pytest.approx(whole.mean_jobs, rel=1e-9)
    assert scaled.mean_blocked == pytest.approx(whole.mean_blocked, rel=1e-9, abs=0)


@pytest.mark.parametrize(("stations", "throughput"), [(2, 2 / 3), (3, 22 / 39)])
def test_saturated_lines_under_blocking_after_service(stations, throughput):
    model = line(3, [1] * stations, [50] + [0] * (stations - 1), blocking="after_service")
    assert covers(tq.simulate(model, 1, seed=4, confidence=0.999), "throughput", throughput)


def test_a_line_too_large_to_solve_is_jacksons():
    run = tq.simulate(line(1, [2] * 50, [10**9] * 50), 1, customers=50_000, seed=5)
    assert run.mean_jobs == pytest.approx(np.ones(50), rel=0.1)
    assert run.mean_time == pytest.approx(50, rel=0.03)


def test_the_warmup_is_left_out():
    model, times = line(2, [1], [1000]), {"service_times": 1, "interarrival_times": 0.5}
    assert tq.simulate(model, 1, customers=1000, warmup=0, **times).throughput == 2
    assert tq.simulate(model, 1, customers=1000, warmup=3000, **times).throughput == 1


def test_a_seed_repeats_the_run_and_the_time_unit_does_not_matter():
    model = line(3, [4, 5], [2, 1])
    first = pickle.loads(pickle.dumps(tq.simulate(model, 1.5, customers=5000)))
    assert tq.simulate(model, 1.5, customers=5000, seed=first.seed).gain == first.gain
    assert tq.simulate(model, 1.5, customers=5000).gain != first.gain
    unit = 2.0**-600
    scaled = line(3 * unit, [4 * unit, 5 * unit], [2, 1])
    again = tq.simulate(scaled, 1.5, customers=5000, seed=first.seed)
    assert again.intervals["mean_time"] == tuple(t / unit for t in first.intervals["mean_time"])
    one, two = (tq.simulate(model, 1, customers=500, seed=np.random.default_rng(1)) for _ in "12")
    assert one.gain == two.gain


def test_a_price_that_nobody_accepts():
    run = tq.simulate(line(3, [4], [2]), 5, customers=1000)
    assert (run.gain, run.throughput, run.blocking_probability) == (0, 0, 0)
    assert np.isnan(run.mean_time)


def test_a_signal_ends_a_long_run():
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.1)
    try:
        with pytest.raises(KeyboardInterrupt):
            tq.simulate(line(3, [4], [2]), 1, customers=10**10)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"customers": 10}, "customers must be at least 160"),
        ({"warmup": -1}, "warmup must be at least 0"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": "x"}, "seed must be a number"),
        ({"confidence": 95}, "confidence must lie between"),
        ({"service_times": [1, 1, 1]}, "a list of 2"),
        ({"service_times": [None, "gamma"]}, r"service_times\[1\] must be a SciPy distribution"),
        ({"service_times": stats.gamma}, "needs its parameters"),
        ({"service_times": stats.gamma(-1)}, "does not allow"),
        ({"service_times": stats.gamma([1, 2])}, "are arrays"),
        ({"service_times": stats.norm(1, 1)}, "negative with probability 0.16"),
        ({"service_times": stats.pareto(0.5)}, "finite mean"),
        ({"service_times": {"distribution": "gama"}}, "Did you mean 'gamma'"),
        ({"service_times": {"distribution": "gamma"}}, "is missing a"),
        ({"service_times": {"distribution": "exponential"}}, "either mean or rate"),
        ({"service_times": {"distribution": "uniform", "low": 2, "high": 1}}, "above low"),
        ({"service_times": {"distribution": "discrete", "values": [-1, 3]}}, "probability 0.5"),
        ({"interarrival_times": 0}, "interarrival_times must be positive"),
        ({"interarrival_times": 1e307}, "overflows"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(tq.ModelError, match=words):
        tq.simulate(line(3, [4, 4], [2, 2]), 1, **{"customers": 1000, **options})


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"distribution": "normal", "mean": 1, "std": 0.125}, stats.norm(1, 0.125)),
        ({"distribution": "exponential", "mean": 0.5}, stats.expon(scale=0.5)),
        ({"distribution": "exponential", "rate": 4}, stats.expon(scale=0.25)),
        ({"distribution": "uniform", "low": 1, "high": 3}, stats.uniform(1, 2)),
    ],
)
def test_times_take_the_laws_of_a_model_file(table, law):
    named, frozen = (
        tq.simulate(line(1, [2], [3]), 1, seed=1, customers=2000, service_times=given)
        for given in (table, law)
    )
    assert named.mean_time == frozen.mean_time


@pytest.mark.parametrize("seed", [0, 2**40 + 5, 2**200 + 1])
def test_compiled_streams_draw_what_numpy_draws(seed):
    model = line(3, [4, 5], [2, 1])
    own = choose_times(model, None, None, False)
    by_numpy = Times(own.gaps.__call__, [draw.__call__ for draw in own.services])
    one, other = (
        next(make_lines(model, 1.0, times, [seed])).run(50_000) for times in (own, by_numpy)
    )
    assert one == pytest.approx(other, rel=1e-12)


def test_a_seed_gives_what_it_gave_in_an_earlier_release():
    model = tq.Model(
        arrival_regimes={"rates": [2, 9], "switching": [[0, 0.1], [0.3, 0]]},
        service_times=[{"mean": 0.2, "cv": 0.6}, {"mean": 0.3, "cv": 2}],
        servers=[1, 2],
        buffers=[3, 2],
        failure_rates=[0.1, 0],
        repair_rates=[1, 0],
        routing=[[0.1, 0.8], [0.2, 0]],
        blocking="repeat",
    )
    assert tq.simulate(model, customers=30_000, seed=7).gain == pytest.approx(
        2.3692924906576667, rel=1e-12
    )


@pytest.mark.parametrize("blocking", ["communication", "after_service", "repeat", "drop"])
def test_stations_that_keep_their_own_abandonment_timers_agree_with_evaluate(blocking):
    model = line(9, [3, 2, 4], [4, 3, 0]).replace(
        servers=[2, 2, 1], abandonment_rates=[0.5, 2, 1], blocking=blocking
    )
    (events,) = make_lines(model, 1.0, choose_times(model, None, None, False), [1])
    totals = np.array([events.run(2000) for _ in range(SLICES + 1)])[1:]
    found, exact = estimates(model, totals, np.full(SLICES, 2000.0), 0.9999), tq.evaluate(model, 1)
    for name in ("mean_jobs", "drop_rates"):
        low, high = found["intervals"][name]
        assert ((low <= getattr(exact, name)) & (getattr(exact, name) <= high)).all(), name
