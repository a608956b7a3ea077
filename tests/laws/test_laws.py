import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import tandemq as tq
from lines import SMALL, SMALL_GAIN
from tandemq._data.demand.fit import CURVES


def law(given):
    return SMALL.replace(reservation_price=given).reservation_price


def table(distribution, **parameters):
    return {"distribution": distribution, **parameters}


@pytest.mark.parametrize("size", [9, 5000])
@pytest.mark.parametrize(
    ("given", "same"),
    [
        (table("normal", mean=500, std=50), stats.norm(500, 50)),
        (table("uniform", low=500, high=1200), stats.uniform(500, 700)),
        (table("uniform", loc=500, scale=700), stats.uniform(500, 700)),
        (table("exponential", mean=500), stats.expon(scale=500)),
        (table("exponential", rate=0.002), stats.expon(scale=500)),
        (table("lognorm", s=0.5, scale=400), stats.lognorm(0.5, scale=400)),
        (table("Lognormal", s=0.5, scale=400), stats.lognorm(0.5, scale=400)),
        (table("weibull", c=2, scale=400), stats.weibull_min(2, scale=400)),
        (table("norm", mean=500, std=50), stats.norm(500, 50)),
        (table("truncnorm", a=0, b="inf", scale=500), stats.halfnorm(0, 500)),
        (stats.gamma(3, 10, scale=100), stats.gamma(3, 10, scale=100)),
        (stats.truncnorm(0, math.inf, 0, 500), stats.halfnorm(0, 500)),
        (stats.rv_histogram(([1], [500, 1200])), stats.uniform(500, 700)),
        (stats.Normal(mu=500, sigma=50), stats.norm(500, 50)),
        (lambda a: math.exp(-a / 500), stats.expon(scale=500)),
        (lambda a: np.exp(-a.astype(float) / 500), stats.expon(scale=500)),
    ],
)
def test_a_continuous_law_agrees_with_scipy_far_into_its_tail(given, same, size):
    prices = np.linspace(0, 1500, size)
    assert law(given)(prices) == pytest.approx(same.sf(prices), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("given", "atoms"),
    [
        (table("discrete", values=[30, 10, 20, 20], weights=[1, 1, 0.5, 1.5]), [10, 20, 30]),
        (table("discrete", values=[1.5, 2.5, 2.5, 4]), [1.5, 2.5, 4]),
        (table("binom", n=2, p=0.5, loc=400), [400, 401, 402]),
        (stats.binom(2, 0.5, loc=0.1), [0.1, 1.1, 2.1]),
        (stats.rv_discrete(values=([1.5, 2, 7], [0.25, 0.5, 0.25])), [1.5, 2, 7]),
        (stats.rv_discrete(values=([1, 2, 7], [0.25, 0.5, 0.25]))(loc=0.1), [1.1, 2.1, 7.1]),
        *([(stats.Binomial(n=2, p=0.5), [0, 1, 2])] if hasattr(stats, "Binomial") else []),
    ],
)
def test_a_customer_accepts_a_price_equal_to_the_reservation_price(given, atoms):
    accepts = law(given)
    assert accepts(atoms) == pytest.approx([1, 0.75, 0.25])
    assert accepts(np.add(atoms, 1e-6)) == pytest.approx([0.75, 0.25, 0])
    assert accepts.breakpoints(0, 1000) == pytest.approx(atoms)


def test_each_shifted_atom_accepts_its_price_whether_computed_or_typed():
    rng = np.random.default_rng(0)
    cases = [(np.array([9.99, 19.99, 29.99]), 10), (np.array([1000.01, 1000.07, 1003.3]), -1000)]
    cases += [(np.cumsum(rng.integers(1, 9999, 3)) / 100, k / 10) for k in range(1, 60)]
    for values, shift in cases:
        accepts = law(stats.rv_discrete(values=(values, [0.5, 0.25, 0.25]))(loc=shift))
        assert accepts(values + shift).tolist() == [1, 0.5, 0.25]
        assert accepts(np.round(values + shift, 2)).tolist() == [1, 0.5, 0.25]
        assert accepts(values + shift + 1e-9).tolist() == [0.5, 0.25, 0]


def test_a_kernel_estimate_gives_its_tail_and_not_its_density():
    rng = np.random.default_rng(0)
    estimate = stats.gaussian_kde(rng.normal(300, 60, 40), weights=rng.random(40))
    prices = [0, 300, 450, 750]
    tails = [integrate.quad(lambda w: estimate(w)[0], a, 1500, epsabs=0)[0] for a in prices]
    assert tails[-1] < 1e-20
    assert law(estimate)(prices) == pytest.approx(tails, rel=1e-7, abs=0)


@pytest.mark.parametrize("name", [*CURVES[1:], "lognormal", "weibull", "norm", "expon"])
def test_a_law_that_can_be_fitted_serves_a_model_and_a_simulation_by_the_same_name(name):
    demand = tq.fit_demand([98, 99, 99.5, 100, 101, 102], distribution=name)
    given = demand.to_dict() | {"distribution": name}
    assert law(given) == law(demand)
    one = SMALL.replace(arrival_rate=1e-6, service_rates=[1], buffers=[0])
    run = tq.simulate(one, 0, service_times=given, customers=4000, seed=1)
    assert run.mean_time == pytest.approx(99.9, rel=0.05)


@pytest.mark.parametrize(
    "given",
    [
        table("norm", loc=500, scale=50),
        stats.norm(500, 50),
        stats.Normal(mu=500, sigma=50),
        stats.Normal(mu=500, sigma=50).ccdf,
        stats.truncate(stats.Normal(mu=500, sigma=50), lb=0),
        stats.norm(500, 50).sf,
    ],
)
def test_each_way_of_giving_a_law_pickles_and_gives_the_same_gain(given):
    model = pickle.loads(pickle.dumps(SMALL.replace(reservation_price=given)))
    assert tq.solve(model).gain == pytest.approx(SMALL_GAIN, rel=1e-9)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (500, "must be a table"),
        (stats.Normal, "must be a table"),
        (stats.norm, "needs the parameters"),
        (stats.norm([1, 2], 3), "loc must be a number"),
        (stats.Normal(mu=[1, 2]), "its parameters are arrays"),
        ({"mean": 500}, "missing distribution"),
        (table("nromal", mean=500, std=50), "Did you mean 'normal'"),
        (table("test"), "a name from scipy.stats"),
        (table("normal", mean=500), "missing std"),
        (table("normal", mean=500, sd=50), "Did you mean 'std'"),
        (table("normal", mean=500, std=0), "std must be positive"),
        (table("uniform", low=5, high=5), "must be above low"),
        (table("exponential", mean=5, rate=0.2), "not both"),
        (table("discrete", values=[1, 2], weights=[1]), "has 1 entries"),
        (table("discrete", values=[1, 2], weights=[0, 0]), "positive, finite sum"),
        (table("gamma", scale=5), "missing a"),
        (table("gamma", a=-1), "SciPy does not allow"),
        (lambda a: 2.0, "between 0 and 1"),
        (lambda a: math.nan, "between 0 and 1"),
        (stats.norm(500, 50).cdf, "cannot rise with the price"),
        (stats.norm(300, 50).pdf, "pdf gives a density"),
        (stats.Normal(mu=300, sigma=50).pdf, "pdf gives a density"),
        (stats.poisson(300).pmf, "pmf gives the probability of one value"),
        (stats.gaussian_kde([100, 200, 300]).evaluate, "pdf gives a density"),
        (stats.gaussian_kde([100, 200, 300]).pdf, "pdf gives a density"),
        (stats.gaussian_kde([[1, 2, 4, 3], [3, 1, 2, 7]]), "one dimension"),
        (table("lognormal", mean=500, std=50), "Its keys are s, loc, scale"),
        (table("truncnorm", a=0, b="infinite"), "b must be a number"),
        (lambda a: None, "must give one number"),
    ],
)
def test_a_bad_law_is_refused(given, cause):
    with pytest.raises(tq.ModelError, match=f"^reservation_price.*{cause}"):
        law(given)
