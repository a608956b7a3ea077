"""The benchmarks' harness tells the truth: its caps, its checks and its report. Nothing is timed.

The times in the fixture are made up, so that each ratio is a round number.
"""

import dataclasses
from pathlib import Path

import pytest

from benchmarks import cases, checks, instances, report, results
from benchmarks.targets import targets

SAMPLE = Path(__file__).parent / "fixtures" / "benchmark_results_v1"


def run(instance, solver="ours", **options):
    return cases.run(cases.Case("part", "label", instance, solver, repeat_for=0, **options))


def test_a_peer_finds_the_known_gain():
    record = run(instances.PAPER, "splu")
    assert (record.status, len(record.times)) == ("done", 1)
    assert 0 <= record.added < record.peak
    checks.optimal(instances.PAPER, record.answer)


def test_a_solver_is_stopped_at_its_cap():
    record = run(instances.FOUR_15, "splu", cap=0.01)
    assert (record.status, record.times) == ("capped", [])


@pytest.mark.parametrize(
    ("instance", "solver", "options", "status"),
    [
        (instances.PAPER, "absent", {}, "missing"),
        (instances.CUBE_462, "ours", {"settings": {"method": "direct"}}, "too large"),
        (instances.PAPER, "ours", {"settings": {"method": "guess"}}, "failed"),
    ],
)
def test_a_case_that_cannot_run_says_why(instance, solver, options, status):
    record = run(instance, solver, **options)
    assert record.status == status
    assert record.note


@pytest.mark.parametrize(
    "answer",
    [{"gain": 1851.428576}, {"gain": 1851.428571, "lower": 1851.42857, "upper": 1851.42858}],
    ids=["wrong gain", "wide bounds"],
)
def test_a_wrong_answer_is_caught(answer):
    with pytest.raises(AssertionError):
        checks.optimal(instances.PAPER, answer)


def verdicts(parts):
    return {target.what: (target.figure, target.met) for target in targets(parts)}


def test_targets_are_judged_against_the_fastest_peer_with_a_right_answer():
    parts = results.load(SAMPLE)
    found = verdicts(parts)
    assert found["speed against the fastest peer, cube-100"] == (25, False)
    assert found["speed against the fastest peer, stiff"] == (None, None)
    # SciPy was stopped. After 30 times our time that proves the target; after 10 it proves nothing.
    scipy = "speed against SciPy with pyamg, cube-100"
    assert found[scipy] == (30, True)
    parts["cube-100"].find("SciPy with pyamg").cap = 20
    assert verdicts(parts)[scipy] == (10, None)


def test_the_report_replaces_only_its_own_text(tmp_path):
    page = tmp_path / "docs" / "benchmarks.md"
    page.parent.mkdir()
    page.write_text(f"before\n{report.START}\nstale\n{report.END}\nafter\n")
    parts = results.load(SAMPLE)
    report.write(parts, targets(parts), tmp_path)
    text = page.read_text()
    assert text.startswith("before\n")
    assert text.endswith("\nafter\n")
    assert "stale" not in text
    assert "| 2.00 s | **50.0 s (ilu)** | over 60 s | wrong | missing | not run |" in text
    assert page.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert "at least 30" not in text
    assert (
        "| at least 30 | 25.0 times | **no** |" in (tmp_path / "benchmarks/README.md").read_text()
    )
    assert "| 2.00 s | 50.0 s (PETSc) |" in (tmp_path / "README.md").read_text()


def test_a_page_without_its_marks_stops_the_whole_report(tmp_path):
    page = tmp_path / "benchmarks" / "README.md"
    page.parent.mkdir()
    page.write_text("no marks")
    with pytest.raises(ValueError, match="lost one of its marks"):
        report.write(results.load(SAMPLE), [], tmp_path)
    assert list(tmp_path.rglob("*.*")) == [page]


def test_the_pages_show_the_stored_results():
    """If this fails, run `make bench-report`."""
    parts = results.load(results.FULL)
    for name, body in report.render(parts, targets(parts)).items():
        page = report.ROOT / name
        assert page.read_text(encoding="utf-8") == report.filled(page, body)


def test_saving_a_part_replaces_it_whole(tmp_path):
    old = results.load(SAMPLE)["cube-100"]
    new = dataclasses.replace(old, records=old.records[:1])
    for name, part in [("a", old), ("b", old), ("a", new)]:
        results.save(tmp_path, name, part)
    assert results.load(tmp_path) == {"a": new, "b": old}
