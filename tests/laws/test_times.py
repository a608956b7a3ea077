"""The laws of times: their exact Coxian forms, their descriptions and their refusals."""

import json
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from tandemq import ModelError
from tandemq._model.laws.times import make_time_law


def law_of(given):
    return make_time_law("t", given)


def named(name, **parameters):
    return {"distribution": name, **parameters}


def phase_type(initial, generator):
    return named("phase_type", initial=initial, generator=generator)


def transform(coxian, s):
    """E[exp(-s T)], in exact arithmetic."""
    after = Fraction(1)
    for rate, onward in reversed(list(zip(coxian.rates, (*coxian.onward, 0), strict=True))):
        rate, onward = Fraction(rate), Fraction(onward)
        after = rate / (rate + s) * (1 - onward + onward * after)
    return after


@pytest.mark.parametrize("seed", range(40))
def test_an_acyclic_law_in_any_order_keeps_its_transform(seed):
    """The rates are equal, nearly equal or far apart. All are exact in binary, as are row sums."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 11)
    leaving = rng.choice([2.0**-20, 0.5, 1, 1 + 2.0**-40, 3, 3, 2.0**20], size)
    generator = np.diag(-leaving)
    for state in range(size):
        generator[state, state + 1 :] = (
            leaving[state] / 8 * rng.multinomial(8, rng.dirichlet(np.full(size - state, 0.4)))[1:]
        )
    initial = rng.multinomial(16, rng.dirichlet(np.full(size, 0.5))) / 16
    order = rng.permutation(size)
    law = law_of(phase_type(initial[order], generator[np.ix_(order, order)]))

    assert law.exact
    assert len(law.coxian.rates) <= size
    assert all(0 < chance <= 1 for chance in law.coxian.onward)
    for s in (Fraction(1, 10**7), Fraction(1), Fraction(7), Fraction(10**9)):
        values = {}
        for state in reversed(range(size)):
            row = [Fraction(rate) for rate in generator[state]]
            later = sum(row[other] * value for other, value in values.items())
            values[state] = (later - sum(row)) / (s - row[state])
        true = sum(Fraction(initial[state]) * value for state, value in values.items())
        found = transform(law.coxian, s)
        assert abs(found - true) <= Fraction(1, 10**13) * (1 - true)


@pytest.mark.parametrize(
    ("given", "rates", "onward"),
    [
        (named("exponential", mean=0.25), [4], []),
        (named("exponential", rate=4), [4], []),
        (named("erlang", mean=0.5, phases=3), [6, 6, 6], [1, 1]),
        (named("erlang", a=3, scale=0.5), [2, 2, 2], [1, 1]),
        (named("gamma", mean=2, cv=0.5), [2] * 4, [1] * 3),
        (named("gamma", a=10, phases=10), [1] * 10, [1] * 9),
        (named("weibull", mean=2, cv=1), [0.5], []),
        (stats.expon(scale=2), [0.5], []),
        (named("coxian", rates=[2, 16], onward=[0.125]), [2, 16], [0.125]),
        (named("coxian", rates=[2, 3, 4], onward=[0.5, 0]), [2, 3], [0.5]),
        (named("coxian", rates=[2], onward=[]), [2], []),
        (named("hyperexponential", rates=[1, 4], weights=[2, 1]), [4, 1], [0.5]),
        (named("hyperexponential", rates=[3, 9, 3], weights=[1, 0, 1]), [3], []),
        # The first row sums to 0 but for rounding, and the cycle cannot be reached.
        (
            phase_type([1, 0, 0], [[-0.3, 0.1 + 0.2, 0], [0, -5, 0], [0, 0, -1]]),
            [5, 0.3],
            [1],
        ),
        (phase_type([1, 0, 0], [[-2, 0, 0], [0, -1, 1], [1, 1, -2]]), [2], []),
    ],
)
def test_exact_laws(given, rates, onward):
    law = law_of(given)
    assert law.exact
    assert law.describe().endswith("solved exactly")
    assert law.coxian.rates == pytest.approx(rates, rel=1e-14)
    assert law.coxian.onward == pytest.approx(onward, rel=1e-14)


@pytest.mark.parametrize("given", [named("gamma", a=2, loc=1), named("gamma", a=4, phases=3)])
def test_a_shifted_or_shortened_erlang_law_is_not_exact(given):
    assert not law_of(given).exact


@pytest.mark.parametrize(
    ("cv", "phases"),
    [(0.36, 8), (0.5, 4), (0.6, 3), (0.75, 2), (0.99, 2), (1, 1), (1.01, 2), (2, 2), (100, 2)],
)
def test_a_mean_and_a_cv_are_both_kept(cv, phases):
    law = law_of({"mean": 3, "cv": cv})
    rates, onward = law.coxian
    stays = np.linalg.inv(np.diag(rates) - np.diag(np.multiply(rates[:-1], onward), 1))
    assert len(rates) == phases
    assert stays[0].sum() == pytest.approx(3, rel=1e-13)
    assert 2 * (stays @ stays)[0].sum() == pytest.approx(9 * (1 + cv**2), rel=1e-12)
    assert law.coxian.cv == pytest.approx(cv, rel=1e-12)
    assert law_of({"mean": 3, "std": 3 * cv}).coxian.rates == pytest.approx(rates)


def test_a_cv_that_needs_too_many_phases_is_still_drawn():
    law = law_of({"mean": 2, "cv": 0.15})
    assert law.coxian == ((4,) * 8, (1,) * 7)
    assert law.describe() == (
        "a time with mean 2 and cv 0.15, fitted by a Coxian distribution of 8 phases with cv 0.354"
    )
    assert law.draw(np.random.default_rng(1), 40_000).std() == pytest.approx(0.3, rel=0.02)
    assert law_of({"mean": 2, "cv": 0.15, "phases": 50}).coxian.cv == pytest.approx(0.15)
    assert law_of({"mean": 2, "cv": 3, "phases": 1}).coxian == ((0.5,), ())


class Own:
    """An object of the user's with SciPy's methods: the uniform law from 0 to 2."""

    def cdf(self, x):
        return np.clip(np.asarray(x) / 2, 0, 1)

    def rvs(self, size, random_state):
        return 2 * random_state.random(size)

    def mean(self):
        return 1

    def var(self):
        return 1 / 3


TABLES = [
    named("exponential", mean=2),
    named("erlang", mean=0.1, phases=3),
    named("erlang", a=3, loc=1),
    named("coxian", rates=[16, 2, 5], onward=[0.25, 0.5]),
    named("hyperexponential", rates=[2, 1, 6], weights=[2, 3, 1]),
    phase_type([0.2, 0.5, 0.3], [[-5, 0, 1], [1, -2, 0.5], [0, 0, -9]]),
    named("constant", value=0.3, phases=4),
    named("lognormal", mean=2, cv=0.7),
    named("gamma", mean=2, std=3, phases=2),
    named("weibull", mean=2, cv=0.4),
    named("weibull", mean=2, cv=1.3),
    named("lognormal", s=0.5, scale=3),
    named("normal", mean=10, std=1),
    named("uniform", low=1, high=4),
    named("discrete", values=[0, 1, 5], weights=[1, 2, 1]),
    named("piecewise", prices=[1, 2, 5], acceptance=[1, 0.5, 0.2]),
    named("binom", n=6, p=0.3, loc=0.5),
    named("betabinom", n=5, a=2, b=3),
    named("hypergeom", M=20, n=7, N=12),
    named("nhypergeom", M=20, n=7, r=3),
    {"mean": 2, "cv": 0.6},
    {"mean": 2, "cv": 0},
    {"mean": 2, "std": 3, "phases": 5},
    {"data": np.array([3, 0, 1, 1])},
    stats.gamma(2.5, scale=2),
]
OBJECTS = [stats.Normal(mu=9, sigma=1), stats.gaussian_kde([20, 21, 23]), Own()]


@pytest.mark.parametrize("given", TABLES + OBJECTS, ids=lambda given: type(given).__name__)
def test_draws_and_the_coxian_law_have_the_stated_moments(given):
    law = law_of(given)
    for copy in (law, pickle.loads(pickle.dumps(law))):
        times = copy.draw(np.random.default_rng(1), 30_000)
        assert times.mean() == pytest.approx(law.mean, rel=0.03)
        assert times.std() / times.mean() == pytest.approx(law.cv, rel=0.03, abs=1e-12)
    assert transform(law.coxian, 0) == 1
    slope = (1 - transform(law.coxian, Fraction(1, 10**30))) * 10**30
    assert float(slope) == pytest.approx(law.mean, rel=1e-14)


@pytest.mark.parametrize("given", TABLES, ids=lambda given: type(given).__name__)
def test_a_description_rebuilds_its_law(given):
    law = law_of(given)
    stored = json.dumps(law.source())
    for again in (law_of(json.loads(stored)), pickle.loads(pickle.dumps(law))):
        assert (again, hash(again), again.coxian) == (law, hash(law), law.coxian)
        assert json.dumps(again.source()) == stored
    assert law != law_of({"mean": 7, "cv": 1})
    assert law_of(law) is law


def test_the_description_is_the_users_and_cannot_be_changed():
    law = law_of({"cv": 2, "distribution": "LogNorm", "mean": 1})
    assert law.source() == named("lognormal", mean=1, cv=2)
    given = phase_type([1], [[-2]])
    law = law_of(given)
    given["generator"][0][0] = law.source()["generator"][0][0] = -3
    assert law.source() == phase_type([1], [[-2]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0.5, "'exponential', mean = 0.5} or {distribution = 'constant', value = 0.5}"),
        ([1, 2], "or {data = [...]}, or a SciPy distribution, not [1, 2]"),
        (True, "must be a table"),
        ({}, "needs a distribution"),
        ({"mean": 1}, "a mean with a cv or std"),
        ({"distributon": "gamma", "a": 2}, "Did you mean 'distribution'?"),
        ({"cv": 1}, "is missing mean"),
        ({"mean": 1, "cv": 1, "std": 1}, "either cv or std"),
        ({"mean": 0, "cv": 1}, "t.mean must be positive"),
        ({"mean": 1e-320, "cv": 1}, "t.mean must lie between"),
        ({"mean": 1, "cv": -1}, "t.cv must not be negative"),
        ({"mean": 1, "std": 500}, "at most 100"),
        ({"mean": 1, "cv": 1, "phases": 0}, "t.phases must be at least 1"),
        (named("erlang", mean=1, phases=101), "t.phases must be at most 100"),
        (named("erlang", mean=1), "is missing phases"),
        (named("coxain", rates=[1]), "Did you mean 'coxian'?"),
        (named("coxian", rates=[1, 2], onward=[1, 0]), "each phase but the last, so 1, but has 2"),
        (named("coxian", rates=[1, 2], onward=[1.5]), "t.onward[0] must be a chance"),
        (named("coxian", rates=[1] * 101, onward=[1] * 100), "100 at most"),
        (named("hyperexponential", rates=[1, 2], weights=[1]), "but rates has 2"),
        (named("hyperexponential", rates=[1], weights=[0]), "positive, finite sum"),
        (phase_type([0.9], [[-1]]), "a time of 0"),
        (phase_type([0.9, 0.9], [[-1, 0], [0, -1]]), "must sum to 1, not 1.8"),
        (phase_type([1, 0], [[-1, 1]]), "2 rows of 2 rates"),
        (phase_type([1, 0], [[-2, 1], [1, -2]]), "cycle through its rows 0 -> 1 -> 0"),
        (phase_type([1, 0], [[-1, 2], [0, -1]]), "t.generator[0] must sum to 0 or less"),
        (phase_type([1, 0], [[-1, -1], [0, -1]]), "t.generator[0][1] must not be negative"),
        (phase_type([1, 0], [[-1, 1], [0, 0]]), "t.generator[1][1] must be negative"),
        (named("constant", value=0), "t.value must be positive"),
        (named("gamma", mean=1), "either cv or std"),
        (named("gamma", mean=1, cv=0), "{distribution = 'constant', value = 1}"),
        (named("gamma", mean=1, cv=1, a=2), "unknown key 'a'"),
        (named("normal", mean=1, std=1), "negative with probability 0.16"),
        (stats.pareto(0.5), "finite mean, not inf"),
        (stats.gamma, "needs the parameters"),
        (stats.Normal, "needs its parameters"),
        ({"data": []}, "t.data must not be empty"),
        ({"data": [2]}, "t.data has one time"),
        ({"data": [0, 0]}, "positive, finite mean, not 0"),
        ({"data": [1, -1]}, "t.data[1] must not be negative"),
        ({"data": [1, math.nan]}, "t.data[1] must be a finite number"),
        ({"data": [1, 2], "mean": 1}, "unknown key 'mean'"),
    ],
)
def test_refusals_name_the_key_and_the_cause(given, message):
    with pytest.raises(ModelError) as caught:
        law_of(given)
    assert str(caught.value).startswith("t")
    assert message in str(caught.value)


def test_exact_laws_and_observed_times_need_no_scipy():
    program = """
import sys
from tandemq._model.laws.times import make_time_law
for given in {"data": [1, 2, 9]}, {"mean": 1, "cv": 2}, {"distribution": "constant", "value": 1}:
    make_time_law("t", given).coxian
sys.exit("scipy" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_observed_times_take_no_family():
    law = {"data": [0.1, 0.2, 0.4], "distribution": "lognormal"}
    with pytest.raises(ModelError, match="t has both data and a distribution"):
        make_time_law("t", law)
