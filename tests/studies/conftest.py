import os

import pytest
import scipy.special  # noqa: F401  (or each forked worker would spend its time importing it)

from studying import STUDY, table
from tandemq import sweep


@pytest.fixture(scope="session")
def local(tmp_path_factory):
    """The table of study.toml from one local worker, which every engine must give."""
    return table(sweep(STUDY, tmp_path_factory.mktemp("local"), workers=1).folder)


@pytest.fixture(autouse=True)
def synced(monkeypatch):
    """The inodes that were forced to disk. No test cuts the power, so none waits for the disk."""
    inodes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: inodes.append(os.fstat(descriptor).st_ino))
    return inodes


@pytest.fixture(autouse=True)
def outside_any_job(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM_", "PMI_", "OMPI_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin as NumPy is imported
