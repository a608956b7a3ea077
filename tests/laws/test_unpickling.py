import copy
import copyreg
import functools
import math
import pickle

import pytest
from scipy import stats

import tandemq as tq
from stored_objects import LINE, Shop

CHANCES = [0.1, 0.6, 0.7, 0.8]
SETTINGS = {"mean": 3}


def from_settings(price):
    return math.exp(-price / SETTINGS["mean"])


def tail_of(variable, price):
    return variable.sf(price - 1)


@pytest.mark.parametrize("send", [lambda model: pickle.loads(pickle.dumps(model)), copy.deepcopy])
@pytest.mark.parametrize(
    "given",
    [
        {"distribution": "poisson_binom", "p": CHANCES},
        stats.poisson_binom(CHANCES),
        stats.poisson_binom(CHANCES, loc=1).sf,
        functools.partial(tail_of, stats.poisson_binom(CHANCES)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*a rounding lower")  # some of these laws are an `sf`
def test_poisson_binom_keeps_its_gain_in_a_pickle(given, send):
    model = send(send(tq.Model(**LINE, reservation_price=given)))
    assert tq.solve(model).gain == pytest.approx(5.510686778, rel=1e-9)


def test_a_lambda_sent_as_dask_sends_it_keeps_its_normal_law():
    cloudpickle = pytest.importorskip("cloudpickle")
    variable = stats.Normal(mu=3, sigma=0.5)
    model = tq.Model(**LINE, reservation_price=lambda price: variable.ccdf(price))
    assert pickle.loads(cloudpickle.dumps(model)).reservation_price(3) == pytest.approx(0.5)


def test_a_law_whose_function_leads_back_to_it_pickles():
    law = pickle.loads(pickle.dumps(Shop().model.reservation_price))
    assert law(3) == pytest.approx(0.5)
    assert law.source().__self__.model.reservation_price is law


@pytest.mark.parametrize("prices", [[1, 2], {"low": 1, "high": 4}])
def test_a_law_that_arrives_changed_is_refused_at_every_use(monkeypatch, prices):
    data = pickle.dumps(tq.Model(**LINE | {"prices": prices}, reservation_price=from_settings))
    monkeypatch.setitem(SETTINGS, "mean", 3 + 1e-14)  # as another processor might round
    assert tq.solve(pickle.loads(data)).gain > 0
    monkeypatch.setitem(SETTINGS, "mean", 3.001)
    model = pickle.loads(data)
    for use in (tq.solve, tq.compare, pickle.dumps, lambda m: m.replace(arrival_rate=1)):
        with pytest.raises(
            tq.ModelError, match="not the distribution that was pickled: at the price 1 "
        ):
            use(model)


def test_how_the_rest_of_the_program_pickles_is_left_alone():
    pickle.dumps(tq.Model(**LINE, reservation_price=stats.Normal(mu=3, sigma=0.5)))
    assert stats.Normal not in copyreg.dispatch_table
