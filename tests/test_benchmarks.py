"""The benchmarks' harness tells the truth: its caps, its checks and its report. Nothing is timed.

The times in the fixture are made up, so that each ratio is a round number.
"""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import tandemq as tq
from benchmarks import cases, chains, checks, instances, patience, report, results, tables
from benchmarks.export import export, export_chain
from benchmarks.solvers import ours
from benchmarks.solvers.chain import Chain
from benchmarks.solvers.controlled import ControlledChain
from benchmarks.solvers.exported_chain import ExportedChain
from benchmarks.solvers.policy_iteration import iterate
from benchmarks.targets import targets

SAMPLE = Path(__file__).parent / "fixtures" / "benchmark_results_v1"


def run(instance, solver="ours", **options):
    return cases.run(cases.Case("part", "label", instance, solver, repeat_for=0, **options))


def test_a_peer_finds_the_known_gain():
    record = run(instances.PAPER, "splu")
    assert (record.status, len(record.times)) == ("done", 1)
    assert 0 <= record.added < record.peak
    checks.optimal(instances.PAPER, record.answer)


@pytest.mark.parametrize("cpu", [False, True])
def test_a_solver_is_stopped_at_its_cap(cpu):
    record = run(instances.FOUR_15, "splu", cap=0.01, cpu=cpu)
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


def record(label, instance, seconds, status="done", states=1000):
    times = [seconds] * (status == "done")
    return results.Record(label, instance, states, 3, {}, seconds, status, times=times)


def test_a_stopped_run_bounds_a_ratio_from_one_side():
    records = [
        record("tandemq", "cube-100", 1),
        record("tandemq", "rework", 6, states=2000),
        record("PETSc", "rework", 600, "capped"),
        record("PETSc", "rework", 240, "capped"),
        record("PETSc", "rework", 1, "diverged"),
        record("tandemq", "cv-2", 3, "capped"),
        record("tandemq", "erlang-2", 5, "capped"),
    ]
    found = verdicts({"networks": results.Part({}, records)})
    assert found["speed against PETSc, rework"] == (40, True)
    assert found["time a state against the cube, rework"] == (3, True)
    assert found["time a state against the cube, cv-2"] == (3, None)
    assert found["time a state against the cube, erlang-2"] == (5, False)


def test_no_close_rival_is_stopped_before_the_fastest_peer():
    def cap(label, *records, patient=False):
        case = cases.Case("part", label, instances.LONG_LAST, cap=2)
        return patience.cap_for(case, results.Part({}, list(records)), patient)

    first, elsewhere = record("PETSc", "long-last", 9), record("PETSc", "rework", 3)
    assert cap("PETSc", elsewhere) == patience.LIMITS["long-last"]
    assert cap("PETSc", patient=True) == patience.AMPLE
    assert cap("PETSc", first) == cap("SciPy with pyamg", first) == pytest.approx(9.45)
    assert (cap("splu", first), cap("splu", first, patient=True)) == pytest.approx((2, 9.45))


def test_the_readme_names_only_peers_that_had_their_time():
    parts = results.load(SAMPLE)
    assert "The peers here are PETSc and SciPy with pyamg." in tables.headlines(parts)
    parts["cube-100"].find("SciPy with pyamg").cap = 49
    assert "The peers here are PETSc." in tables.headlines(parts)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((122.4,), "120"),
        ((0.987,), "0.99"),
        ((1.0,), "1.0"),
        ((9.96,), "10"),
        ((48.9, True), "over 48"),
        ((118.2, False, [120]), "118"),
        ((1.504, False, [1.5]), "1.504"),
    ],
)
def test_a_ratio_has_two_digits_unless_they_mislead(arguments, text):
    assert tables.two_digits(*arguments) == text


@pytest.mark.parametrize("network", instances.NETWORKS, ids=lambda network: network.name)
def test_an_exported_generator_has_the_models_optimum(network, tmp_path):
    instance = network.resized([2] * len(network.buffers))
    export(instance, tmp_path / "chain.npz")
    chain = ExportedChain(instance, tmp_path / "chain.npz")
    answer = iterate(chain, lambda csr: lambda rates, residual: spsolve(csr, residual))
    best = tq.solve(tq.Model(**ours.model_keys(instance)), sees_phases=True)
    assert answer["gain"] == pytest.approx(best.gain, rel=instances.TOLERANCE)
    assert instance.states == best.bias.size


@pytest.mark.parametrize("make", [chains.speeds, chains.floater, chains.criss_cross])
def test_the_peers_get_the_chain_that_tandemq_solves(make, tmp_path):
    export_chain(make(3), tmp_path / "chain.npz")
    chain, best = ControlledChain(tmp_path / "chain.npz"), tq.solve(make(3))
    answer = iterate(chain, lambda csr: lambda rates, residual: spsolve(csr, residual))
    assert answer["gain"] == pytest.approx(best.gain, rel=instances.TOLERANCE)
    columns, chances, rewards = map(np.concatenate, zip(*chain.uniformised_slabs(), strict=True))
    assert chances.min() > -1e-15
    values = np.zeros(chain.states)
    for _ in range(1000):
        after = ((chances * values.take(columns, mode="clip")).sum(axis=2) + rewards).max(axis=1)
        change, values = after - values, after - after[0]
    assert change == pytest.approx(best.gain, rel=1e-6)


def test_a_chain_is_judged_by_its_median_turn_against_the_cube_before_it():
    records = []
    for cube, chain in [(1, 4), (2, 20), (3, 18)]:
        records += [
            record("tandemq", "cube-100", cube),
            record("tandemq", "speeds", chain, states=2000),
        ]
    parts = {"chains": results.Part({}, records)}
    assert verdicts(parts)["time a state against the cube, speeds"] == (3, True)
    assert "| 18.0 s | 3.0 (2.0 to 5.0) |" in tables.chains(parts)
    records[1].status = "wrong"
    assert verdicts(parts)["time a state against the cube, speeds"] == (None, None)
    assert "| the worst | speeds | 2,000 | wrong |" in tables.chain_family(
        {"chain-family": parts["chains"]}
    )


def test_an_exported_line_is_the_one_that_the_peers_build(tmp_path):
    instance = instances.line("small", [3, 1, 2], rates=[5, 7, 11])
    export(instance, tmp_path / "chain.npz")
    built, exported = Chain(instance), ExportedChain(instance, tmp_path / "chain.npz")
    matrices = [chain.matrix(shift=0.25, border=0.5) for chain in (built, exported)]
    for matrix in matrices:
        matrix.update(np.arange(built.open))
    np.testing.assert_array_equal(*(matrix.csr.toarray() for matrix in matrices))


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
    assert "at least 120" not in text
    assert "| at least 120 | 25 times | **no** |" in (tmp_path / "benchmarks/README.md").read_text()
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
