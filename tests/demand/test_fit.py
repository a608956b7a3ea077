import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tandemq as tq

# Each law as SciPy fits it, and a member to draw from.
LAWS = {
    "normal": (stats.norm, {}, stats.norm(500, 80)),
    "logistic": (stats.logistic, {}, stats.logistic(500, 50)),
    "exponential": (stats.expon, {"floc": 0}, stats.expon(scale=500)),
    "lognorm": (stats.lognorm, {"floc": 0}, stats.lognorm(0.3, scale=500)),
    "weibull_min": (stats.weibull_min, {"floc": 0}, stats.weibull_min(4, scale=550)),
    "gamma": (stats.gamma, {"floc": 0}, stats.gamma(12, scale=40)),
}
GRID = np.arange(300.0, 701, 50)


def quotes(tallies):
    """Arguments for `fit_demand`, from each price's numbers accepted and refused."""
    rows = [(a, i < yes) for a, (yes, no) in tallies.items() for i in range(yes + no)]
    return {"data": [a for a, _ in rows], "accepted": [answer for _, answer in rows]}


def draw(law, size, seed):
    random = np.random.default_rng(seed)
    prices = random.choice(GRID, size)
    return prices, law.rvs(size, random_state=random) >= prices


def test_isotonic_pools_neighbours_that_rise_by_their_counts():
    demand = tq.fit_demand(**quotes({10: (9, 1), 20: (1, 1), 30: (6, 2), 40: (1, 4)}))
    assert demand([10, 20, 25, 30, 40]).tolist() == [0.9, 0.7, 0.7, 0.7, 0.2]
    assert demand(35) == pytest.approx(0.45)
    expected = sum(
        y * math.log(y / (y + n)) + n * math.log(n / (y + n)) for y, n in [(9, 1), (7, 3), (1, 4)]
    )
    assert demand.log_likelihood == pytest.approx(expected)
    assert repr(demand) == "Demand('isotonic', from 25 quotes between 10 and 40)"


def test_isotonic_promises_no_more_outside_the_data_than_it_has_seen():
    demand = tq.fit_demand(**quotes({10: (9, 1), 40: (1, 4)}))
    with pytest.warns(tq.ExtrapolationWarning):
        assert demand([0, np.nextafter(40, 41)]).tolist() == [0.9, 0]


@pytest.mark.parametrize("seed", range(10))
def test_isotonic_matches_the_min_max_formula(seed):
    prices, accepted = draw(stats.norm(500, 150), 60, seed)
    seen = np.unique(prices)
    expected = [
        min(
            max(accepted[(prices >= low) & (prices <= high)].mean() for high in seen[i:])
            for low in seen[: i + 1]
        )
        for i in range(seen.size)
    ]
    assert tq.fit_demand(prices, accepted=accepted)(seen).tolist() == expected


def test_a_customer_accepts_their_own_reservation_price():
    demand = tq.fit_demand([30, 10, 20, 20])
    assert demand([10, 10.01, 20, 20.01, 30]).tolist() == [1, 0.75, 0.75, 0.25, 0.25]
    assert (demand.kind, demand.observations, demand.covers) == ("reservation prices", 4, (10, 30))


@pytest.mark.parametrize("name", LAWS)
def test_laws_from_reservation_prices_match_scipy(name):
    family, fixed, truth = LAWS[name]
    sample = np.ceil(truth.rvs(200, random_state=1))
    demand = tq.fit_demand(sample, distribution=name)
    expected = family(*family.fit(sample, **fixed))
    assert_allclose(demand(sample), expected.sf(sample), atol=1e-5)
    assert demand.log_likelihood == pytest.approx(expected.logpdf(sample).sum(), abs=1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_laws_from_quotes_match_scipy_on_censored_data(name):
    family, fixed, truth = LAWS[name]
    prices, accepted = draw(truth, 200, 2)
    demand = tq.fit_demand(prices, accepted=accepted, distribution=name)
    censored = stats.CensoredData(left=prices[~accepted], right=prices[accepted])
    start = {"scale": truth.kwds.get("scale", 50)} | ({} if fixed else {"loc": 500})
    expected = family(*family.fit(censored, *(truth.args if fixed else ()), **fixed, **start))
    assert_allclose(demand(GRID), expected.sf(GRID), atol=1e-5)
    most = expected.logsf(prices[accepted]).sum() + expected.logcdf(prices[~accepted]).sum()
    assert demand.log_likelihood == pytest.approx(most, abs=1e-6)


def test_uniform_from_reservation_prices_spans_them():
    table = tq.fit_demand([7, 3, 5], distribution="uniform").to_dict()
    assert table == {"distribution": "uniform", "low": 3, "high": 7, "covers": [3, 7]}


@pytest.mark.parametrize("seed", range(4))
def test_uniform_from_quotes_beats_a_fine_grid(seed):
    prices, accepted = draw(stats.uniform(400, 250), 100, seed)
    demand = tq.fit_demand(prices, accepted=accepted, distribution="uniform")
    low, high = np.arange(300.0, 500)[:, None, None], np.arange(550.0, 750)[:, None]
    chances = np.clip((high - GRID) / (high - low), 0, 1)
    yes, no = ((prices[rows, None] == GRID).sum(0) for rows in (accepted, ~accepted))
    best = (special.xlogy(yes, chances) + special.xlogy(no, 1 - chances)).sum(-1).max()
    assert best - 1e-7 <= demand.log_likelihood <= best + 0.01


@pytest.mark.parametrize(
    ("name", "low", "high", "tallies"),
    [
        ("normal", 1e-8, 2e-8, [(9, 1), (2, 8)]),
        ("logistic", 3e12, 8e12, [(9, 1), (2, 8)]),
        ("normal", 1e6, 1e6 + 1, [(9, 1), (2, 8)]),
        ("lognorm", 1000, 1001, [(9, 1), (2, 8)]),
        ("uniform", 400, 500, [(501, 499), (500, 500)]),
        ("weibull_min", 1, 1000, [(999, 1), (1, 999)]),
        ("gamma", 400, 500, [(2, 98), (1, 99)]),
    ],
)
def test_two_parameters_fit_two_prices_exactly_in_any_unit(name, low, high, tallies):
    demand = tq.fit_demand(**quotes({low: tallies[0], high: tallies[1]}), distribution=name)
    assert_allclose(demand([low, high]), [yes / (yes + no) for yes, no in tallies], atol=1e-5)


def test_accepting_a_price_of_zero_says_nothing_of_a_positive_law():
    tallies = {10: (9, 1), 40: (1, 4)}
    plain = tq.fit_demand(**quotes(tallies), distribution="Lognormal")
    free = tq.fit_demand(**quotes({0: (5, 0)} | tallies), distribution="lognorm")
    assert free.to_dict() == plain.to_dict() | {"covers": [0, 40]}


@pytest.mark.parametrize("name", ["isotonic", "uniform", *LAWS])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (quotes({10: (3, 0), 20: (2, 0)}), "all 5 quotes were accepted.*above 20"),
        (quotes({10: (0, 3), 20: (0, 2)}), "none of the 5 quotes was accepted.*below 10"),
        (quotes({10: (3, 2)}), "one price only, 10,"),
        (quotes({10: (1, 3), 20: (3, 1)}), "rises with the price.* 17.5 and refused ones 12.5"),
        (quotes({0.1: (1, 2), 0.2: (2, 4), 0.7: (3, 6)}), "does not fall with the price"),
        ({"data": [7, 7]}, "one reservation price only, 7,"),
    ],
)
def test_data_that_shows_no_curve_is_told_apart(name, arguments, message):
    with pytest.raises(tq.ModelError, match=message):
        tq.fit_demand(**arguments, distribution=name)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("normal", quotes({10: (3, 0), 20: (0, 2)}), "below 20 was accepted.*above 10 was refused"),
        ("uniform", quotes({10: (3, 0), 20: (1, 1), 30: (0, 2)}), "does not show the spread"),
        ("gamma", quotes({0: (3, 1), 10: (2, 2), 20: (1, 3)}), "the price 0 was refused"),
        ("exponential", quotes({0: (3, 0), 10: (0, 2)}), "no price above 0 was accepted"),
        ("lognorm", {"data": [0, 1, 2]}, "a reservation price is 0"),
        ("lognorm", quotes({1: (0, 2), 50: (4, 0), 200: (0, 2)}), "with the logarithm"),
        ("lognorm", quotes({1: (5001, 9999), 1e6: (5000, 10000)}), "no maximum"),
    ],
)
def test_data_that_only_a_named_law_cannot_take(name, arguments, message):
    with pytest.raises(tq.ModelError, match=message):
        tq.fit_demand(**arguments, distribution=name)
    assert tq.fit_demand(**arguments).observations == len(arguments["data"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([1, math.nan], {}, r"data\[1\] must be a finite number"),
        ([1, -2], {}, r"data\[1\] must not be negative"),
        ([1, 1e300], {}, r"data\[1\] must be 0, or from"),
        ([], {}, "data must be a list of prices"),
        ([1, None], {}, "data must be a list of prices"),
        ([[1, 1], [2, 0]], {}, "data must be a list of prices"),
        (np.ma.array([1, 2, 3], mask=[0, 0, 1]), {}, "masked"),
        ([1, 2], {"accepted": [1]}, "accepted has 1 entries, but data has 2"),
        ([1, 2], {"accepted": [1, 0.5]}, r"accepted\[1\] must be"),
        ([1, 2], {"accepted": ["yes", "maybe"]}, r"accepted\[1\] must be yes, no.*'maybe'"),
        ([1, 2], {"distribution": "gama"}, "Did you mean 'gamma'"),
        ([1, 2], {"columns": {"price": "a"}}, "data is not a file"),
        ("log.csv", {"accepted": "Won"}, "use columns"),
    ],
)
def test_bad_arguments(data, options, message):
    with pytest.raises(tq.ModelError, match=message):
        tq.fit_demand(data, **options)


def test_pandas_columns_and_pickling():
    frame = pd.DataFrame({"a": [1, 1, 2], "won": [True, False, False]}, index=[9, 4, 7])
    for kind in (bool, object, "boolean", float):
        demand = tq.fit_demand(frame["a"], accepted=frame["won"].astype(kind))
        assert pickle.loads(pickle.dumps(demand))([1, 2]).tolist() == [0.5, 0]
