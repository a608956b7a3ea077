"""NFS's ESTALE, raised by mocks of the system's calls."""

import builtins
import errno
import io
import os

import pytest

import tandemq as tq
from lines import WORKSHOP
from studying import STUDY, study, sweep_here, table
from tandemq._base import writing as stale
from tandemq._studies.store import Store, make_outcome

CALLS = [
    (builtins, "open"),
    (io, "open"),
    *((os, x) for x in ("open", "write", "fsync", "replace")),
]


@pytest.fixture
def fail(monkeypatch):
    """Makes some calls of a function stale, counted from 0. Returns a list that counts them."""
    monkeypatch.setattr(stale, "_PAUSES", (0, 0))

    def install(module, name, which, folder=""):
        real, calls = getattr(module, name), []

        def call(first, *args, **kwargs):
            if isinstance(first, int) or str(first).startswith(str(folder)):
                calls.append(first)
                if len(calls) - 1 in which:
                    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
            return real(first, *args, **kwargs)

        monkeypatch.setattr(module, name, call)
        return calls

    return install


@pytest.mark.parametrize(("module", "name"), CALLS)
def test_a_study_outlives_a_stale_handle_at_any_call(module, name, fail, local, tmp_path):
    example, which = tq.load_study(STUDY), set()
    calls = fail(module, name, which, tmp_path)
    for failing in range(100):
        calls.clear()
        which.clear()
        which.add(failing)
        folder = tmp_path / str(failing)
        for share in range(2):
            sweep_here(example, folder, share=(share, 2))
        assert tq.load_results(folder).done == 12
        which.clear()
        count = len(calls)
        assert table(folder) == local
        if count <= failing:
            break
    assert 0 < failing < 99


def test_records_not_yet_on_disk_go_to_a_new_journal(fail, tmp_path):
    with Store(tmp_path, "ab") as store:
        store.add([("a", '{"model":{}}', make_outcome(result={}))])
        (lost,) = tmp_path.glob("cases/*")
        lost.unlink()
        fail(os, "write", {0})
        store.add([("b", '{"model":{}}', make_outcome(result={}))])
    assert list(Store(tmp_path, "ab").outcomes) == ["a", "b"]


def test_a_handle_that_stays_stale_is_reported(fail, tmp_path):
    fail(os, "write", range(100))
    with pytest.raises(OSError, match=r"Stale.*\.jsonl"):
        sweep_here(study(), tmp_path)


def test_a_checkpoint_outlives_stale_handles(fail, tmp_path):
    fail(os, "fsync", {0})
    first = tq.solve(WORKSHOP, checkpoint=tmp_path / "a.npz")
    reads = fail(io, "open", {0}, tmp_path)
    assert tq.solve(WORKSHOP, checkpoint=tmp_path / "a.npz").iterations < first.iterations
    assert len(reads) > 1
