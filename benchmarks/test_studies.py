"""What a study adds to its cases' own time, and how it grows with workers and cases."""

import pytest

from benchmarks import instances as lines
from benchmarks.cases import Case

# The study sweeps its first buffer from 2 to 21, and its arrival rate from 3 to 6.
LINE = lines.line("two-stations", [21, 5], arrival_rate=3)
# Without workers, so that all of their start is timed.
WARM_UP = {"cases": 20, "workers": None}


def studies(full):
    many = 10_000 if full else 2_000
    for label, settings in [
        ("bare loop", {"cases": many}),
        ("one worker", {"cases": many, "workers": 1}),
        ("two workers", {"cases": many, "workers": 2}),
        ("a tenth", {"cases": many // 10, "workers": 1}),
    ]:
        # A core's speed drifts by more than the targets' margins, so one round is too few.
        seconds = settings["cases"] / 400 if full else 1.5
        yield Case("studies", label, LINE, "study", settings, repeat_for=seconds, warm_up=WARM_UP)


@pytest.mark.cases.with_args(studies)
def test_study(case, part, measure):
    def check(answer):
        assert answer["cases"] == case.settings["cases"]
        loop = part.find("bare loop")
        if loop and loop.done and loop.answer["cases"] == answer["cases"]:
            assert answer["total_gain"] == pytest.approx(loop.answer["total_gain"], rel=1e-9)

    measure(check)
