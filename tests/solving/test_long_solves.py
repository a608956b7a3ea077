"""Threads, fork, Ctrl-C and progress. Plain sweeps on a long line stand for work of hours."""

import multiprocessing
import os
import pty
import select
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import tandemq as tq
from lines import balanced
from tandemq._base.progress import showing_stages

ENDLESS = balanced(1000, 1000)
FOUR = balanced(15, 15, 15, 15)
FOUR_GAIN = 5359.978378


@pytest.mark.parametrize(
    "work",
    [
        lambda: tq.solve(ENDLESS, method="gauss-seidel"),
        lambda: tq.solve(balanced(25, 25, 25), method="direct"),
        lambda: tq.solve(balanced(150, 150, 150), method="multigrid", threads=2),
        lambda: tq.evaluate(ENDLESS, 730, method="gauss-seidel"),
    ],
    ids=["gauss-seidel", "direct", "multigrid", "evaluate"],
)
def test_another_thread_runs_during_a_solve_and_its_ctrl_c_stops_it(work):
    sent = []

    def interrupt():
        sent.append(time.process_time())
        os.kill(os.getpid(), signal.SIGINT)

    timer = threading.Timer(0.1, interrupt)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
        # Processor time, which a busy machine does not stretch.
        assert time.process_time() - sent[0] < 1
    finally:
        timer.cancel()
        timer.join()


def test_several_python_threads_solve_at_once():
    models = [FOUR.replace(arrival_rate=rate) for rate in (12, 10)]
    alone = [tq.solve(model, threads=2) for model in models]
    assert alone[0].gain == pytest.approx(FOUR_GAIN, rel=1e-9)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda model: tq.solve(model, threads=2), models * 2))
    for first, second in zip(alone * 2, together, strict=True):
        assert first.gain_bounds == second.gain_bounds
        np.testing.assert_array_equal(first.bias, second.bias)


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_forked_child_solves_on_threads_after_its_parent_did():
    gain = tq.solve(FOUR, threads=2).gain
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(tq.solve, (FOUR,), {"threads": 2}).get(60).gain == gain


def read_until(terminal, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], 60)[0], seen
        seen += os.read(terminal, 4096)
    return seen


def test_the_command_shows_progress_on_a_terminal_and_ctrl_c_gives_130(model_file, tmp_path):
    out = tmp_path / "policy.csv"
    out.write_text("old")
    arguments = ["solve", model_file(ENDLESS.to_dict()), "--method", "gauss-seidel", "--out", out]
    terminal, its_end = pty.openpty()
    with subprocess.Popen(
        [sys.executable, "-m", "tandemq", *arguments],
        stdout=subprocess.PIPE,
        stderr=its_end,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        try:
            assert b"solving: " in read_until(terminal, b"gauss-seidel step")
            process.send_signal(signal.SIGINT)
            assert b"Traceback" not in read_until(terminal, b"\x1b[1A\x1b[2K")
            assert process.communicate(timeout=60)[0] == b""
        finally:
            process.kill()
            os.close(terminal)
            os.close(its_end)
    assert process.returncode == 130
    assert out.read_text() == "old"


@pytest.mark.parametrize("on_terminal", [False, True])
def test_only_the_main_thread_shows_progress_and_only_on_a_terminal(on_terminal, monkeypatch):
    def watched():
        with showing_stages("solving") as poll:
            return poll is not None

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", SimpleNamespace(isatty=lambda: on_terminal))
    assert watched() == on_terminal
    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(watched).result()


SCRIPTS = {
    "a forked child frees a solver that had threads": """
        try:
            tq.solve(model, threads=2, tol=1e-17)
        except tq.ConvergenceError as error:
            kept = error
        if os.fork() == 0:
            del kept
            gc.collect()
            os._exit(0)
        sys.exit(os.wait()[1])
    """,
    "Python exits while a daemon thread solves": """
        def forever():
            while True:
                tq.solve(model, threads=1)
        threading.Thread(target=forever, daemon=True).start()
        time.sleep(0.3)
    """,
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_process_ends_cleanly_when(name):
    start = f"""
        import gc, os, sys, threading, time
        import tandemq as tq
        model = tq.Model(**{balanced(35, 35, 35).to_dict()})
    """
    code = textwrap.dedent(start) + textwrap.dedent(SCRIPTS[name])
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0


@pytest.mark.parametrize("threads", [1, 3, 16])
def test_any_number_of_threads_gives_the_same_gain_and_repeats_exactly(threads):
    model = balanced(20, 110, 110)
    first, second = (tq.solve(model, threads=threads, tol=1e-7) for _ in range(2))
    assert np.array_equal(first.bias, second.bias)
    lower, upper = first.gain_bounds
    assert lower <= tq.solve(model, threads=2).gain <= upper
