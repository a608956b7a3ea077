"""The Coxian laws that stand in for other laws."""

import numpy as np
import pytest
from scipy import stats

from tandemq import ModelError
from tandemq._model.laws import coxian_fit, from_scipy
from tandemq._model.laws.coxian_fit import RATES, spreads
from tandemq._model.laws.times import make_time_law


def fit_of(given):
    return make_time_law("t", given).coxian


def spreads_of(coxian):
    """By the generator's resolvent, of which the fit knows nothing."""
    rates, onward = coxian
    leaving = np.diag(rates) - np.diag(np.multiply(rates[:-1], onward), 1)
    mean = np.linalg.inv(leaving)[0].sum()
    stays = [np.linalg.inv(mean * leaving + rate * np.eye(len(rates))) for rate in RATES]
    return np.array([1 - stay[0].sum() for stay in stays])


@pytest.mark.parametrize(
    ("law", "log_transform"),
    [
        (stats.gamma(0.25), lambda s: -0.25 * np.log1p(s)),
        (stats.gamma(1e6), lambda s: -1e6 * np.log1p(s)),
        (stats.uniform(1, 2), lambda s: np.log(-np.expm1(-2 * s) / (2 * s)) - s),
        (stats.poisson(3, loc=0.5), lambda s: 3 * np.expm1(-s) - s / 2),
        (stats.geom(0.002), lambda s: -np.log1p(np.expm1(s) / 0.002)),
        (stats.randint(7, 31), lambda s: np.log(np.expm1(-24 * s) / np.expm1(-s) / 24) - 7 * s),
        (stats.rv_discrete(values=([0, 4], [0.5, 0.5])), lambda s: np.log1p(np.expm1(-4 * s) / 2)),
        # This is an inverse Gaussian law, but SciPy integrates for its tail, and fails far out.
        (stats.geninvgauss(-0.5, 2), lambda s: 2 * (1 - np.sqrt(1 + s))),
    ],
)
def test_spreads_agree_with_known_laplace_transforms(law, log_transform):
    true = 1 + np.expm1(log_transform(RATES / law.mean())) / RATES
    assert spreads(from_scipy.from_object("t", law), law.mean()) == pytest.approx(true, abs=1e-6)


@pytest.mark.parametrize("name", ["lognormal", "gamma", "weibull"])
@pytest.mark.parametrize(("cv", "phases"), [(0.4, 6), (0.6, 4), (0.9, 4), (1.4, 3), (2, 3)])
def test_common_laws_are_fitted_closely_by_few_phases(name, cv, phases):
    law = make_time_law("t", {"distribution": name, "mean": 5, "cv": cv})
    times = law.draw(np.random.default_rng(1), 50_000)
    seen = 1 + np.expm1(-np.outer(RATES, times / times.mean())).mean(axis=1) / RATES
    assert spreads_of(law.coxian) == pytest.approx(seen, abs=0.008)
    assert law.coxian.cv == pytest.approx(cv, rel=0.03)
    assert len(law.coxian.rates) <= phases
    assert max(law.coxian.rates) < 120 * min(law.coxian.rates)
    assert all(0 < chance <= 1 for chance in law.coxian.onward)


def test_a_table_with_phases_gets_a_closer_fit_within_that_limit():
    table = {"distribution": "gamma", "a": 0.25}
    true = 1 + np.expm1(-0.25 * np.log1p(4 * RATES)) / RATES
    fits = [fit_of(table | limit) for limit in ({"phases": 1}, {"phases": 2}, {}, {"phases": 50})]
    errors = [np.abs(spreads_of(fit) - true).max() for fit in fits]
    assert [len(fit.rates) for fit in fits] == [1, 2, 3, 4]
    assert errors == sorted(errors, reverse=True)
    assert errors[2] < 3e-3
    assert errors[3] < 3e-4


def test_a_coxian_law_is_found_again_from_a_sample():
    true = make_time_law("t", {"distribution": "coxian", "rates": [16, 2], "onward": [0.125]})
    fit = fit_of({"data": true.draw(np.random.default_rng(1), 100_000)})
    assert fit.rates == pytest.approx((16, 2), rel=0.05)
    assert fit.onward == pytest.approx((0.125,), rel=0.1)


@pytest.mark.parametrize("unit", [1e-30, 1 / 60, 3600])
def test_the_unit_of_time_changes_no_fit(unit):
    times = np.random.default_rng(1).lognormal(size=200)
    for make in (lambda unit: stats.lognorm(1, scale=unit), lambda unit: {"data": times * unit}):
        plain = fit_of(make(1))
        coxian_fit._fit.cache_clear()
        scaled = fit_of(make(unit))
        assert scaled.onward == plain.onward
        assert np.multiply(scaled.rates, unit) == pytest.approx(plain.rates, rel=1e-12)


@pytest.mark.parametrize(("limit", "phases"), [({}, 8), ({"phases": 3}, 3), ({"phases": 30}, 30)])
def test_a_constant_gets_the_erlang_law_of_all_the_phases_allowed(limit, phases):
    for table in ({"distribution": "constant", "value": 2}, {"data": [2, 2, 2]}):
        assert fit_of(table | limit) == ((phases / 2,) * phases, (1,) * (phases - 1))


def test_times_of_zero_become_a_short_first_phase():
    fit = fit_of({"data": [0, 3, 3, 0, 1, 5]})
    assert 10 < fit.rates[0] / max(fit.rates[1:]) < 300
    assert fit.onward[0] == pytest.approx(2 / 3, abs=0.05)


def test_an_infinite_variance_is_fitted_and_named():
    law = make_time_law("t", stats.lomax(1.5))
    true = [1 - stats.lomax(1.5).expect(lambda t, r=r: -np.expm1(-r * t / 2)) / r for r in RATES]
    assert law.cv == np.inf
    assert "infinite variance" in law.describe()
    assert spreads_of(law.coxian) == pytest.approx(true, abs=3e-3)


def test_a_law_that_contradicts_its_mean_is_refused():
    class Wrong(type(stats.expon)):
        def _stats(self):
            return 0.5, 1, None, None

    with pytest.raises(ModelError, match=r"t cannot be fitted.* its mean of 0\.5"):
        fit_of(Wrong(a=0)())
