"""The plain model judges the package, so it is itself held to the reference values."""

import pytest

import plain
from reference import each_case


@each_case("basic_lines", "real_lines")
def test_the_plain_model_gives_the_reference_values(case):
    line, expected = plain.Line(case.model), case.expected
    assert line.solve()[0] == pytest.approx(expected["dynamic_gain"], rel=1e-10)
    static = line.evaluate(expected["static_price"])
    assert static.gain == pytest.approx(expected["static_gain"], rel=1e-10)
    assert static.mean_jobs == pytest.approx(expected["static_mean_jobs"], rel=1e-9)
