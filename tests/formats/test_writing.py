import csv
import errno
import gc
import os
import resource
import tempfile
from contextlib import contextmanager

import numpy as np
import pytest

import tandemq as tq
from lines import WORKSHOP
from tandemq._base.writing import atomic_write
from tandemq._data.tables.table_files import write_table


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("old")
    return path


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("name", ["old.csv", "old.npz"])
def test_a_write_that_the_system_cuts_short_leaves_the_old_file_whole(old, name):
    old = old.rename(old.with_name(name))
    best = tq.solve(WORKSHOP)
    with pytest.raises(OSError, match=name) as caught, files_limited_to(300):
        best.save(old)
    assert caught.value.errno == errno.EFBIG
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


@pytest.mark.parametrize(("size", "rows"), [(300, 3), (2000, 3), (2000, 5000), (9000, 250)])
def test_a_workbook_on_a_full_disk_gives_one_error_and_leaves_nothing(old, monkeypatch, size, rows):
    old = old.rename(old.with_suffix(".xlsx"))
    monkeypatch.setattr(tempfile, "tempdir", str(old.parent))
    write_table(old.with_name("first.xlsx"), {"price": [1]})  # so that no import is cut short
    old.with_name("first.xlsx").unlink()
    with files_limited_to(size):
        with pytest.raises(OSError, match=r"old\.xlsx"):
            write_table(old, {"price": np.arange(rows)})
        gc.collect()  # pytest fails on an error in a finaliser, which would print a traceback
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


def test_ctrl_c_during_a_write_leaves_the_old_file_whole(old):
    def write():
        with atomic_write(old) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write()
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


def test_a_link_is_followed_and_permissions_are_kept(old):
    old.chmod(0o640)
    link = old.with_name("link.csv")
    link.symlink_to(old)
    write_table(link, {"price": [1]})
    assert link.is_symlink()
    assert (old.read_text(), old.stat().st_mode & 0o777) == ("price\n1\n", 0o640)


def test_a_file_that_may_not_be_written_is_not_replaced(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # file modes do not bind root
    with pytest.raises(PermissionError):
        write_table(old, {"price": [1]})
    assert old.read_text() == "old"


def test_what_is_not_a_regular_file_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe.csv")
    with pytest.raises(tq.ModelError, match="not a regular file"):
        write_table(tmp_path / "pipe.csv", {"price": [1]})


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(old):
    formulas = ["=1+1", "+1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1"]
    texts = ['a "b", c', "two\nlines", "é"]
    numbers = np.array([-1.5, np.nan, 1e-300, *range(7)])
    write_table(old, {"=name": formulas + texts, "number": numbers})
    with old.open(newline="", encoding="utf-8") as file:
        names, values = zip(*csv.reader(file), strict=True)
    assert list(names) == ["'" + text for text in ["=name", *formulas]] + texts
    assert values[:4] == ("number", "-1.5", "", "1e-300")
