"""Each measure lies within its stated error, and no digit that is noise is shown."""

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import METHODS

RARELY_FULL = {
    "arrival_rate": 1,
    "service_rates": [2, 3, 4],
    "buffers": [60, 40, 40],
    "prices": [1],
    "reservation_price": {"distribution": "uniform", "low": 1, "high": 2},
}


def test_a_probability_below_what_was_resolved_is_shown_as_a_bound(cli, model_file):
    path = model_file(RARELY_FULL)
    rows = cli("evaluate", path, "--price", 1).out.splitlines()
    (row,) = [row for row in rows if row.startswith("blocking probability")]
    *_, word, bound = row.split()
    assert word == "below"
    assert 2.0**-62 < float(bound) < 1e-8
    assert cli("evaluate", path, "--price", 1, "--json").json()["blocking_probability"] == 0


def test_elimination_finds_that_probability_in_full():
    model = tq.Model(**RARELY_FULL | {"service_rates": [2, 30], "buffers": [60, 40]})
    run = tq.evaluate(model, 1, method="direct")
    assert run.blocking_probability == pytest.approx(2.0**-62, rel=1e-9, abs=0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("price_when_empty", [750, 1000])
def test_a_line_that_is_almost_always_empty_has_its_mean_time(price_when_empty, method):
    model = tq.Model(
        arrival_rate=3.6,
        service_rates=[8, 8, 8],
        buffers=[20, 20, 20],
        prices=[400, 750],
        reservation_price={"distribution": "normal", "mean": 500, "std": 50},
        holding_costs=[10, 10, 10],
    )
    policy = np.full(model.shape, 400.0)
    policy[0, 0, 0] = price_when_empty
    assert tq.evaluate(model, policy, method=method).mean_time == pytest.approx(0.669359, abs=5e-7)


@pytest.mark.parametrize("method", ["multigrid", "gauss-seidel"])
@pytest.mark.parametrize("seed", range(20))
def test_the_stated_errors_cover_the_distance_to_the_plain_model(seed, method):
    model = tq.Model(**plain.random_keys(seed))
    policy = np.random.default_rng(seed).uniform(200, 850, model.shape)
    run, exact = tq.evaluate(model, policy, method=method), plain.Line(model).evaluate(policy)
    for name in ("revenue", "cost", "throughput", "blocking_probability", "mean_jobs"):
        truth = getattr(exact, name)
        rounding_of_plain = 1e-15 * (policy.max() * model.arrival_rate + np.abs(truth))
        assert np.all(np.abs(getattr(run, name) - truth) <= run.errors[name] + rounding_of_plain)
