import resource
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import plain
import tandemq as tq
from lines import METHODS
from studying import BASE, COMMAND, running, wait_until
from tandemq._pricing.exact.checkpoint import checkpointing
from tandemq._pricing.exact.engine import make_engine
from tandemq._store import read_checkpoint

MODEL = tq.Model(**BASE)
# Gauss-Seidel needs seconds for this line, and `auto` a moment.
SLOW = BASE | {"arrival_rate": 9, "buffers": [100, 100]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.npz"


def saved_bias(path):
    with np.load(path) as archive:
        return archive["bias"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"servers": [2, 2], "holding_costs": [30, 10], "blocking": "after_service"},
        {"prices": {"low": 350, "high": 600}},
    ],
    ids=["plain", "real", "interval"],
)
def test_a_solve_resumes_where_it_stopped(changes, path):
    model = MODEL.replace(buffers=[12, 8], arrival_rate=9, **changes)
    afresh = tq.solve(model, method="gauss-seidel")
    rough = tq.solve(model, tol=1e-5, method="gauss-seidel", checkpoint=path)
    np.testing.assert_array_equal(saved_bias(path), rough.bias)
    resumed = tq.solve(model, method="gauss-seidel", checkpoint=path)
    assert resumed.gain == pytest.approx(afresh.gain, rel=2e-9)
    assert resumed.sweeps < afresh.sweeps
    np.testing.assert_array_equal(saved_bias(path), resumed.bias)


@pytest.mark.parametrize("method", METHODS)
def test_a_solve_that_fails_keeps_its_best_bias_in_the_error_and_the_checkpoint(method, path):
    model = MODEL.replace(buffers=[12, 8], arrival_rate=9, holding_costs=[30, 10])
    before = tq.solve(model, checkpoint=path)
    with pytest.raises(tq.ConvergenceError) as caught:
        tq.solve(model, tol=1e-30, method=method, checkpoint=path)
    best = caught.value.solution
    np.testing.assert_array_equal(saved_bias(path), best.bias)
    assert np.ptp(best.gain_bounds) <= np.ptp(before.gain_bounds)
    assert plain.Line(model).certificate(best.bias) == pytest.approx(best.gain_bounds, rel=1e-12)


def test_sigterm_writes_a_checkpoint_and_then_ends_the_command(model_file, path, cli):
    model = model_file(SLOW)
    command = [*COMMAND, "solve", model, "--method", "gauss-seidel", "--checkpoint", path]

    def catches_sigterm(process):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.partition("SigCgt:")[2].split()[0], 16) >> (signal.SIGTERM - 1) & 1

    with running(command) as process:
        wait_until(lambda: catches_sigterm(process))
        assert not path.exists()
        process.terminate()
        assert process.communicate(timeout=60) == ("", "")
    assert process.returncode == -signal.SIGTERM
    assert saved_bias(path).shape == (102, 102)
    resumed = cli("solve", model, "--checkpoint", path, "--json").json()
    assert resumed["gain"] == pytest.approx(tq.solve(tq.Model(**SLOW)).gain, rel=2e-9)


def test_sigkill_leaves_the_last_checkpoint_whole(model_file, path):
    command = [*COMMAND, "solve", model_file(SLOW), "--method", "gauss-seidel"]
    with running([*command, "--checkpoint", path, "--checkpoint-every", 0.001]) as process:
        wait_until(lambda: path.exists() and saved_bias(path).any())
        process.kill()
    assert process.returncode == -signal.SIGKILL
    model = tq.Model(**SLOW)
    assert tq.solve(model, checkpoint=path).gain == pytest.approx(tq.solve(model).gain, rel=2e-9)


def test_the_programs_own_handler_runs_after_the_save_and_is_put_back(path):
    seen = []

    def handler(*_):
        seen.append(path.exists())

    before = signal.signal(signal.SIGTERM, handler)
    try:
        with checkpointing(make_engine(MODEL, "solve", "auto", 1), path, 1000, None) as poll:
            poll("direct", 1, 0.0, 1.0)
            assert not path.exists()
            signal.raise_signal(signal.SIGTERM)
            assert seen == []
            poll("direct", 2, 0.0, 1.0)
            assert seen == [True]
            path.unlink()
            signal.raise_signal(signal.SIGTERM)  # too late for a poll
        assert seen == [True, True]
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, before)


def test_ctrl_c_saves(path):
    engine = make_engine(MODEL, "solve", "auto", 1)
    engine.solver.set_bias(np.arange(10.0).reshape(MODEL.shape))
    with pytest.raises(KeyboardInterrupt), checkpointing(engine, path, 1000, None):
        signal.raise_signal(signal.SIGINT)
    assert saved_bias(path).ravel().tolist() == list(range(10))


def test_another_thread_may_solve_with_checkpoints(path):
    with ThreadPoolExecutor(1) as executor:
        best = executor.submit(tq.solve, MODEL, checkpoint=path).result()
    np.testing.assert_array_equal(saved_bias(path), best.bias)


def test_a_failed_save_warns_and_spoils_nothing(model_file, path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    tq.solve(MODEL, tol=0.1, checkpoint=path)
    before = path.read_bytes()
    command = [*COMMAND, "solve", model_file(BASE), "--checkpoint", path]
    done = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True)
    assert done.returncode == 0
    assert done.stderr == f"warning: {path}: no checkpoint was written: File too large\n"
    assert path.read_bytes() == before
    assert not list(path.parent.glob(".*.tmp"))


@pytest.mark.parametrize(
    "changes", [{"arrival_rate": 3.7}, {"buffers": [4, 0]}, {"prices": [400, 450]}], ids=str
)
def test_another_models_checkpoint_is_refused_and_kept(changes, path):
    tq.solve(MODEL, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(tq.ModelError, match=r"checkpoint\.npz: .* of another model"):
        tq.solve(MODEL.replace(**changes), checkpoint=path)
    assert path.read_bytes() == before


def test_damage_anywhere_is_refused_or_harmless(path):
    bias = tq.solve(MODEL, checkpoint=path).bias
    data = path.read_bytes()
    cut = [data[:size] for size in range(0, len(data), 7)]
    flipped = [data[:i] + bytes([data[i] ^ 0x11]) + data[i + 1 :] for i in range(len(data))]
    refused = 0
    for damaged in cut + flipped:
        path.unlink()  # rewriting a file in place waits for the disk
        path.write_bytes(damaged)
        try:
            np.testing.assert_array_equal(read_checkpoint(path, MODEL), bias)
        except tq.ModelError:
            refused += 1
    assert refused > len(cut) + len(flipped) / 2  # the rest of a ZIP file is dates and padding


def test_what_is_no_checkpoint_is_refused(path, cli, model_file):
    solve = ["solve", model_file(BASE), "--checkpoint"]
    tq.solve(MODEL).save(path)
    assert "not a checkpoint" in cli(*solve, path).refusal()
    assert "not an NPZ file" in cli(*solve, solve[1]).refusal()
    assert "different files" in cli(*solve, path, "--out", path).refusal()
    assert "folder does not exist" in cli(*solve, path.parent / "absent" / "c.npz").refusal()
    assert (
        "checkpoint_every must be positive" in cli(*solve, path, "--checkpoint-every", 0).refusal()
    )


def test_a_checkpoint_of_format_1_opens(path):
    shutil.copy(Path(__file__).parents[1] / "fixtures" / "checkpoint_v1.npz", path)
    bias = read_checkpoint(path, MODEL)
    lower, upper = plain.Line(MODEL).certificate(bias)
    assert upper - lower < 1e-9 * lower
