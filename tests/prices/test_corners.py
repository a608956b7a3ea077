import numpy as np
import pytest

from lines import SMALL
from tandemq._model.prices.grid import with_corners
from tandemq._model.prices.menu import menu_of

CORNER = 500 + np.pi


@pytest.mark.parametrize(
    ("acceptance", "added"),
    [
        (lambda a: np.where(a <= CORNER, 1 - a / 1e4, 0.1), [CORNER]),
        (lambda a: np.interp(a, [0, CORNER, 600], [1, 0.95, 0]), [CORNER]),
        (lambda a: np.exp(-a / CORNER), []),
    ],
    ids=["atom", "kink", "smooth"],
)
def test_only_corners_are_added(acceptance, added):
    model = SMALL.replace(reservation_price=acceptance)
    grid = menu_of(model, np.linspace(300, 700, 401))
    menu = with_corners(model, grid, np.array([0.0, 20.0, 100.0]))
    assert np.setdiff1d(menu.prices, grid.prices) == pytest.approx(added, rel=1e-13)
    assert menu.rates.tolist() == menu_of(model, menu.prices).rates.tolist()
