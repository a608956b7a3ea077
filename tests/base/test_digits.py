import math

import numpy as np
import pytest

from tandemq._base.digits import show_amount, show_between, show_estimate


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1376.30224712, 0, "1376.302247"),
        (1376.30224712, 1e-12, "1376.302247"),
        (1376.30224712, 4e-4, "1376.302"),
        (1376.30224712, 6e-4, "1376.3"),
        (5749.04, 30, "5700"),
        (-3.14159e-8, 1e-10, "-3.1e-08"),
        (-1e-13, 1e-11, "0 to within 1.1e-11"),
        (1.0, math.inf, "unknown"),
    ],
)
def test_only_known_digits_are_shown(value, error, text):
    assert show_estimate(value, error) == text


def test_an_amount_under_its_error_is_shown_as_a_bound():
    assert show_amount(8.2e-16, 1e-9) == "below 1.1e-09"
    assert show_amount(0.0, 1e-9) == "below 1e-09"
    assert show_amount(0.0, 0.0) == "0"


def test_what_is_shown_is_within_a_unit_of_its_last_digit_of_the_truth():
    rng = np.random.default_rng(0)
    for truth, share in zip(rng.uniform(1, 9, 500), 10 ** rng.uniform(-9, -2, 500), strict=True):
        value = truth + share * rng.uniform(-1, 1)
        text = show_between(value, (value - share, value + share))
        assert abs(float(text) - truth) <= 10.0 ** -len(text.partition(".")[2])
