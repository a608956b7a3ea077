"""The manual's worked examples, against closed forms and linear programs.

test_docs.py checks what the page prints, and test_solve.py the gains of its first four chains.
"""

import doctest
import math
from pathlib import Path

import numpy as np
import pytest

import plain_chains as plain
import tandemq as tq
from benchmarks import chains
from tandemq._model.chain import chain_fingerprint


@pytest.fixture(scope="module")
def page():
    text = (Path(__file__).parents[2] / "docs" / "examples.md").read_text(encoding="utf-8")
    names = {}
    for example in doctest.DocTestParser().get_examples(text):
        exec(example.source, names)
    return names


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("speeds", chains.speeds(50)),
        ("floater", chains.floater(50)),
        ("two_classes", chains.two_classes(18)),
        ("criss_cross", chains.criss_cross(35, 0.6, 1)),
    ],
)
def test_the_large_examples_are_the_chains_whose_gains_are_known(page, name, known):
    assert chain_fingerprint(page[name]) == chain_fingerprint(known)


@pytest.mark.parametrize("name", ["link", "kanban", "naor"])
def test_the_small_examples_agree_with_a_linear_program(page, name):
    gains = plain.best_gains(plain.actions(vars(page[name])))
    assert gains == pytest.approx(tq.solve(page[name]).gain, rel=1e-8)


def test_a_link_that_admits_all_has_the_product_form(page):
    small, large, free = page["small"], page["large"], page["free"]
    factorial = np.vectorize(lambda n: float(math.factorial(n)))
    shares = (free >= 0) * 14.0**small / factorial(small) * 3.0**large / factorial(large)
    np.testing.assert_allclose(page["admit_all"].stationary, shares / shares.sum(), atol=1e-14)


def test_a_kanban_loop_that_always_works_has_the_product_form(page):
    first, second = page["first"], page["second"]
    shares = (first + second <= 12) * (0.9 / 1.2) ** first * (0.9 / 1.1) ** second
    np.testing.assert_allclose(page["always_work"].stationary, shares / shares.sum(), atol=1e-14)


def test_naors_threshold_and_welfare(page):
    def welfare(limit):
        shares = 0.9 ** np.arange(limit + 1)
        return (0.9 * 20 * shares[:-1].sum() - shares @ np.arange(limit + 1)) / shares.sum()

    assert page["best"].policy["join"].sum() == max(range(41), key=welfare)
    assert page["best"].gain == pytest.approx(max(map(welfare, range(41))), rel=1e-9)
    assert page["selfish"].gain == pytest.approx(welfare(20), rel=1e-9)
