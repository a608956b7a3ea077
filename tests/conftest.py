import json
import os
import signal
from typing import NamedTuple

import pytest

from tandemq._base import resources as slurm
from tandemq._cli import main


def pytest_configure():
    # A shell starts a background job with Ctrl-C ignored, and the tests that send it would hang.
    signal.signal(signal.SIGINT, signal.default_int_handler)


class Run(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        """The one strict JSON object that a successful run printed."""
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))

    def refusal(self):
        """The one line with which bad input was refused."""
        assert (self.status, self.out) == (2, "")
        assert self.err.startswith("error: ")
        assert self.err.count("\n") == 1
        return self.err


@pytest.fixture
def cli(capsys):
    """Runs the command in this process, as in `cli("solve", path, "--json").json()`."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def scontrol(tmp_path_factory, monkeypatch):
    """Puts the test in a job of which a mock `scontrol` shows a line, or fails for None."""
    folder = tmp_path_factory.mktemp("bin")
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")

    def answer(job, line):
        monkeypatch.setenv("SLURM_JOB_ID", str(job))
        script = f'[ "$*" = "--oneliner show job {job}" ] && echo {line}' if line else "exit 1"
        (folder / "scontrol").write_text(f"#!/bin/sh\n{script}\n")
        (folder / "scontrol").chmod(0o755)

    yield answer
    slurm._job_fields.cache_clear()


@pytest.fixture
def model_file(tmp_path):
    """Writes a model's keys to a JSON file and returns its path."""

    def write(keys, name="model.json"):
        path = tmp_path / name
        path.write_text(json.dumps(keys), encoding="utf-8")
        return path

    return write
