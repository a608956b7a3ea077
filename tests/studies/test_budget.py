import resource
import tracemalloc

import pytest

import tandemq as tq
from studying import BASE, start, study, sweep_here
from tandemq._base.resources import own_memory
from tandemq._cli import main
from tandemq._studies import dispatch
from tandemq._studies import study as studies

MIB = 2**20


def grid(rates, speeds):
    return {
        "arrival_rate": {"from": 1, "to": 4, "count": rates},
        "service_rates.1": {"from": 5, "to": 9, "count": speeds},
    }


@pytest.mark.parametrize("parent", [40 * MIB, 140 * MIB, 300 * MIB])
@pytest.mark.parametrize("need", [1000, 250 * MIB])
def test_a_slurm_that_counts_shared_pages_in_each_worker_finds_the_job_in_its_limit(
    parent, need, monkeypatch
):
    for name in ("available_memory", "slurm_memory_left"):
        monkeypatch.setattr(dispatch, name, lambda: 1024 * MIB - parent)
    monkeypatch.setattr(dispatch, "own_memory", lambda _: parent)
    workers, for_cases = dispatch.local_budget(8, 1, float("inf"), [need] + [1000] * 59_999)
    records = 60_000 * dispatch.RECORD_BYTES
    assert parent + records + workers * (parent + 48 * MIB) + for_cases <= 1024 * MIB
    assert for_cases >= need
    assert (
        workers == 8 or (workers + 1) * (parent + 48 * MIB) + need > 1024 * MIB - parent - records
    )


def test_a_dry_run_of_a_million_cases_in_1_gb_is_refused_at_once(model_file, capfd):
    path = model_file(BASE | {"sweep": grid(1000, 1000)})

    def run():
        limit = own_memory("VmSize") + 10**9
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        resource.setrlimit(resource.RLIMIT_CPU, (2, 2))
        raise SystemExit(main(["sweep", str(path), "--dry-run"]))

    child = start(run)
    child.join()
    out, err = capfd.readouterr()
    assert (child.exitcode, out) == (2, "")
    assert "has 1,000,000 cases" in err
    assert "of memory, but the limit here leaves" in err


def test_a_study_whose_results_would_not_fit_is_refused_before_it_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "SMALL_BYTES", 0)
    monkeypatch.setattr(studies, "available_memory", lambda: 30_000)
    fits = study()
    with pytest.raises(tq.ModelError, match=r"has 12 cases.* leaves 29.3 KiB"):
        tq.sweep(fits, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_bytes_counted_for_a_case_are_near_what_it_takes(tmp_path):
    sweep_here(study(), tmp_path / "warm")
    tracemalloc.start()
    try:
        sweep_here(study(grid(10, 15), buffers=[0, 0]), tmp_path)
        peak = tracemalloc.get_traced_memory()[1] / 150
    finally:
        tracemalloc.stop()
    counted = studies.MODEL_BYTES + studies.PLAN_BYTES + studies.RECORD_BYTES + studies.TABLE_BYTES
    assert peak == pytest.approx(counted, rel=0.4)
