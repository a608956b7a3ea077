"""A time counts only if the answer is right."""

from decimal import Decimal

from benchmarks.instances import TOLERANCE


def bounds_hold(answer):
    assert answer["lower"] <= answer["gain"] <= answer["upper"]
    assert answer["upper"] - answer["lower"] <= TOLERANCE * abs(answer["gain"])


def optimal(instance, answer):
    """The solver's own bounds meet the tolerance, and its gain is the known one."""
    assert "lower" in answer or instance.known_gain, "nothing to check the answer against"
    if "lower" in answer:
        bounds_hold(answer)
    if instance.known_gain:
        known = Decimal(instance.known_gain)
        rounding = 0.5 * 10 ** known.as_tuple().exponent
        assert abs(answer["gain"] - float(known)) <= TOLERANCE * abs(float(known)) + rounding


def bounds_overlap(answer, other):
    """Two solvers' bounds on one gain have a point in common."""
    assert max(answer["lower"], other["lower"]) <= min(answer["upper"], other["upper"])


def near_optimal(instance, answer):
    """Prices that do not see the phases earn within 1% of the optimum, and bound it from above."""
    optimal(instance, {"gain": answer["upper"]})
    assert 0.99 * answer["upper"] <= answer["lower"] <= answer["gain"] <= answer["upper"]
