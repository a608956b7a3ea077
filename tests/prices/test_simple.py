import numpy as np
import pytest
from scipy import optimize, stats

from awkward_laws import each_law, on_interval, probes
from lines import SMALL, balanced
from tandemq._model.prices.policy import simple_offer


def simple_price(law, low=0, high=1100):
    model = SMALL.replace(prices={"low": low, "high": high}, reservation_price=law)
    return simple_offer(model).price


@each_law
def test_no_price_beats_the_upper_bound(name):
    model = on_interval(name)
    offer, prices = simple_offer(model), probes(name, 50_021)
    assert offer.rate == pytest.approx(9 * model.reservation_price(offer.price), rel=1e-15)
    assert (9 * prices * model.reservation_price(prices)).max() <= offer.revenue * (1 + 1e-14)


def test_a_smooth_peak_is_placed_to_eleven_digits():
    law = stats.norm(500, 50)
    root = optimize.brentq(lambda a: law.sf(a) - a * law.pdf(a), 300, 500, xtol=1e-13)
    assert simple_price(law) == pytest.approx(root, rel=1e-11)


@pytest.mark.parametrize(
    ("law", "price"),
    [
        ({"distribution": "uniform", "low": 500, "high": 1200}, 600),
        ({"distribution": "uniform", "low": 500, "high": 1000}, 500),  # level on one side of a kink
        ({"distribution": "exponential", "mean": 500}, 500),
        ({"distribution": "exponential", "mean": 5000}, 1100),
        ({"distribution": "exponential", "mean": 1100}, 1100),
        (lambda a: 1.0 * (a <= 612.345), 612.345),
        (lambda a: 1.0 * (a < 600), np.nextafter(600, 0)),
    ],
)
def test_round_answers_are_exact(law, price):
    assert simple_price(law) == price


def test_ties_go_to_the_highest_price():
    assert simple_offer(balanced(2).replace(prices=[650, 550])).price == 650
    assert simple_offer(balanced(2).replace(prices=[1300, 1400, 1200])).price == 1400
    assert simple_price({"distribution": "discrete", "values": [300, 600]}) == 600
    assert simple_price(lambda a: 0.5 * (a <= 300) + 0.5 * (a <= 600)) == 600
    assert simple_price(lambda a: 300 / np.maximum(a, 300)) == 1100
    assert simple_price(lambda a: 0 * a) == 1100
