"""A model that is fitted to a log from Ciw is the model that Ciw was given."""

import ciw
import numpy as np
import pytest
from scipy import stats

import logs
import tandemq as tq
from tandemq._data.logs.laws import choose_law

D = ciw.dists
REWORK = [[0, 0.7, 0.3], [0, 0, 1], [0.15, 0, 0]]
# What Ciw is given, and the name, mean and cv of each service.
CASES = {
    "series": (
        {
            "arrivals": D.Exponential(2),
            "services": [D.Erlang(3 / 0.7, 3), D.Exponential(3), D.Lognormal(-0.32, 0.8)],
            "servers": [2, 1, 3],
        },
        [("erlang", 0.7, 3**-0.5), ("exponential", 1 / 3, 1), ("lognormal", 1, 0.947)],
    ),
    "blocking": (
        {
            "arrivals": D.Exponential(3),
            "services": [D.Exponential(2), D.Gamma(0.5, 0.7), D.Uniform(0.1, 0.5)],
            "servers": [2, 1, 1],
            "buffers": [4, 1, 0],
        },
        [("exponential", 0.5, 1), ("gamma", 0.35, 2**0.5), ("uniform", 0.3, 0.385)],
    ),
    "bypass and rework": (
        {
            "arrivals": D.Exponential(2),
            "services": [D.Exponential(2), D.Weibull(0.4, 2.5), D.Deterministic(0.25)],
            "servers": [2, 1, 1],
            "routing": REWORK,
        },
        [("exponential", 0.5, 1), ("weibull", 0.355, 0.428), ("constant", 0.25, 0)],
    ),
    "steady arrivals and scrap": (
        {
            "arrivals": D.Erlang(8, 4),
            "services": [D.Exponential(3), D.HyperExponential([8, 0.8], [0.85, 0.15])],
            "servers": [1, 1],
            "routing": [[0.1, 0.7], [0, 0]],
        },
        [("exponential", 1 / 3, 1), ("hyperexponential", 0.29375, 2.18)],
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    given, laws = CASES[request.param]
    log = logs.simulate(**given, time=8000)
    return given, laws, log, tq.fit_log(log)


def test_routes_servers_and_laws_are_recovered(case):
    given, laws, _, fit = case
    model, size = fit.model, len(laws)
    assert list(model.names) == logs.NAMES[:size]
    assert list(model.servers) == given["servers"]
    routes = np.array(model.routing or np.eye(size, k=1))
    wanted = np.array(given.get("routing", np.eye(size, k=1)))
    assert (routes > 0).tolist() == (wanted > 0).tolist()
    np.testing.assert_allclose(routes, wanted, atol=0.015)
    for law, (name, mean, cv) in zip(model.service_times, laws, strict=True):
        assert law.source()["distribution"] == name
        assert law.mean == pytest.approx(mean, rel=0.04)
        assert law.cv == pytest.approx(cv, rel=0.05, abs=1e-6)
    assert model.arrival_rate == pytest.approx(1 / given["arrivals"].mean, rel=0.03)
    assert (model.interarrival_times is None) == isinstance(given["arrivals"], D.Exponential)


def test_the_mean_time_is_predicted_within_5_percent(case):
    *_, log, fit = case
    assert fit.log_mean_time == pytest.approx(log.attrs["mean_time"], rel=0.005)
    assert fit.model_mean_time == pytest.approx(log.attrs["mean_time"], rel=0.05)
    assert tq.evaluate(fit.model).mean_time == pytest.approx(log.attrs["mean_time"], rel=0.05)
    np.testing.assert_allclose(fit.model_station_times, fit.log_station_times, rtol=0.1)
    assert not fit.cautions


def test_buffers_that_bind_are_found_and_still_marked_as_a_guess(case):
    given, *_, fit = case
    assert list(fit.model.buffers) == given.get("buffers", list(fit.model.buffers))
    assert ("often filled" in fit.guesses["buffers"]) == ("buffers" in given)
    assert "# GUESS: a log does not list the waiting places" in fit.text


def test_the_file_is_the_model(case, tmp_path):
    case[-1].save(tmp_path / "model.toml")
    assert tq.load_model(tmp_path / "model.toml") == case[-1].model


def test_without_arrivals_the_first_wait_is_left_out_of_both_times():
    log = logs.simulate(**CASES["series"][0], time=4000)
    fit = tq.fit_log(log.drop(columns="arrived"))
    jobs = log.groupby("job")
    assert fit.log_mean_time == pytest.approx((jobs.end.max() - jobs.start.min()).mean(), rel=0.01)
    assert fit.model_mean_time == pytest.approx(fit.log_mean_time, rel=0.05)
    assert fit.model.servers == (2, 1, 3)
    assert "arrival_rate" in fit.guesses


def test_jobs_that_begin_at_several_stations_come_through_an_added_one():
    arrivals, services = [D.Exponential(1), D.Exponential(2)], [D.Exponential(2), D.Exponential(5)]
    fit = tq.fit_log(logs.simulate(arrivals, services, [1, 1], time=4000))
    assert fit.model.names == ("(entry)", "saw", "drill")
    assert fit.model.routing[0] == pytest.approx([0, 1 / 3, 2 / 3], abs=0.02)
    # Jackson's formula: the stations hold 1 and 1.5 jobs, and 3 come in unit time.
    assert tq.evaluate(fit.model).mean_time == pytest.approx(2.5 / 3, rel=0.07)


def test_a_wait_that_the_model_lacks_is_a_caution():
    log = logs.shop()
    log.loc[log.station == "drill", ["start", "end"]] += 3 * 3600
    assert any("misses the log's mean time" in text for text in tq.fit_log(log).cautions)


def test_phases_are_limited_to_keep_the_model_quick_to_solve():
    services = [D.Erlang(8 / 1.1, 8)] * 3
    fit = tq.fit_log(logs.simulate(D.Exponential(2), services, [3, 3, 3], time=1000))
    assert any("a coarser form" in note for note in fit.notes)
    assert [law.cv for law in fit.model.service_times] == pytest.approx([8**-0.5] * 3, rel=0.1)
    assert [len(law.coxian.rates) for law in fit.model.service_times] == [2] * 3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("exponential", stats.expon(scale=3)),
        ("erlang", stats.gamma(4, scale=0.75)),
        ("lognormal", stats.lognorm(1, scale=2)),
        ("constant", stats.uniform(3.3, 0)),
    ],
)
def test_a_clock_that_shows_whole_minutes_hides_no_law(name, law, seed):
    random = np.random.default_rng(seed)
    starts = random.uniform(0, 1000, 5000)
    lengths = 3.3 if name == "constant" else law.rvs(5000, random_state=random)
    assert choose_law(np.floor(starts + lengths) - np.floor(starts), 1)["distribution"] == name


def test_times_that_follow_no_law_keep_their_own_mean_and_spread():
    random = np.random.default_rng(0)
    times = np.where(random.random(5000) < 0.3, 10, 2) + random.normal(0, 0.2, 5000)
    table = choose_law(times, 0)
    law = tq.Model(arrival_rate=1, buffers=[1], service_times=table).service_times[0]
    assert table["distribution"] == "discrete"
    assert (law.mean, law.cv) == pytest.approx((times.mean(), times.std() / times.mean()), rel=0.02)
