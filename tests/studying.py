"""What the tests of studies share."""

import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

import tandemq as tq

BASE = {
    "arrival_rate": 3.6,
    "service_rates": [8, 8],
    "buffers": [3, 0],
    "prices": [400, 450, 500],
    "reservation_price": {"distribution": "normal", "mean": 500, "std": 50},
}
GRID = {"arrival_rate": [3.0, 3.6, 3.96], "buffers.1": [1, 2, 4, 6]}
# SciPy's own pickle of this law loses its parameters, which would give a gain of 0.36.
POISSON_BINOM = BASE | {
    "prices": [1, 2, 3, 4],
    "reservation_price": {"distribution": "poisson_binom", "p": [0.1, 0.6, 0.7, 0.8]},
    "sweep": {"arrival_rate": [3.6]},
}
POISSON_BINOM_GAIN = pytest.approx(5.510686778, abs=1e-9)
EXAMPLES = Path(__file__).parents[1] / "examples"
STUDY = Path(__file__).parent / "studies" / "study.toml"
COMMAND = [sys.executable, "-m", "tandemq"]


def study(sweep=GRID, **changes):
    return tq.Study(BASE | changes, sweep)


class Inline(Executor):
    """Runs each task at once in this process, for tests to which workers are only a cost."""

    def submit(self, task):
        future = Future()
        future.set_result(task())
        return future


def sweep_here(study, folder, **options):
    return tq.sweep(study, folder, executor=Inline(), workers=1, **options)


def records(folder):
    """Every whole line of every journal, read with no help from the package."""
    found = []
    for journal in sorted(folder.glob("cases/*.jsonl")):
        found += [json.loads(line) for line in journal.read_bytes().split(b"\n")[:-1]]
    return found


def table(folder):
    return (folder / "results.csv").read_text(encoding="utf-8")


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.002)
    return result


@contextmanager
def running(command, **options):
    """A process in a group of its own, all of which is ended on leaving."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(
        list(map(str, command)), stdin=subprocess.DEVNULL, start_new_session=True, **options
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def start(function):
    """A child that leads a group of its own. It is forked, to spare a start of Python."""

    def lead():
        os.setsid()
        function()

    child = multiprocessing.get_context("fork").Process(target=lead)
    child.start()
    wait_until(lambda: not child.is_alive() or os.getpgid(child.pid) == child.pid)
    return child


def recipe(word):
    """The manual's one block of shell commands that has this word, less any `pip install`."""
    manual = (EXAMPLES.parent / "docs" / "studies.md").read_text(encoding="utf-8")
    (block,) = [text for text in re.findall(r"```sh\n(.*?)```", manual, re.DOTALL) if word in text]
    return re.sub(r"(?m)^pip install.*\n", "", block)


def law_with(side_effect):
    """A uniform law on 0 to 1000 that calls `side_effect` when another process uses it."""
    parent = os.getpid()

    def acceptance(price):
        if os.getpid() != parent:
            side_effect()
        return 1 - price / 1000

    return acceptance
