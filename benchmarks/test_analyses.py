"""What the other analyses and the features of real lines cost, beside a plain solve."""

import dataclasses

import pytest

from benchmarks import checks
from benchmarks import instances as lines
from benchmarks.cases import Case


def analyses(full):
    for instance in (lines.CUBE_100, lines.FOUR_30) if full else (lines.CUBE_50,):
        yield Case("analyses", "tandemq", instance, repeat_for=3)
        for task in ("evaluate-price", "evaluate-policy", "compare"):
            yield Case("analyses", task, instance, settings={"task": task})
        interval = {"prices": {"low": lines.PRICES[0], "high": lines.PRICES[-1]}}
        yield Case("analyses", "interval", dataclasses.replace(instance, extras=interval))


@pytest.mark.cases.with_args(analyses)
def test_analysis(case, measure):
    best = float(case.instance.known_gain)

    def check(answer):
        if case.label == "interval":
            checks.bounds_hold(answer)
            assert answer["lower"] > best
        elif case.label == "evaluate-price":
            checks.bounds_hold(answer)
            assert answer["gain"] < best
        else:
            checks.optimal(case.instance, answer)
        if case.label.startswith("evaluate"):
            # The gain comes from the bias, and the revenue from the stationary law.
            assert answer["revenue"] == pytest.approx(answer["gain"], rel=10 * lines.TOLERANCE)
        if case.label == "compare":
            assert 0 < answer["static_gain"] < answer["gain"]

    measure(check)


def features(full):
    plain = lines.CUBE_100 if full else lines.CUBE_50
    yield Case("features", "tandemq", plain, repeat_for=3)
    for label, instance in lines.with_features(plain).items():
        yield Case("features", label, instance)


@pytest.mark.cases.with_args(features)
def test_feature(measure):
    measure()
