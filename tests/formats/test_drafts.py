import os
import signal
import time

import pytest

import tandemq as tq
from lines import WORKSHOP
from studying import start
from tandemq._base.writing import atomic_write, new_draft, remove_drafts
from tandemq._data.tables.table_files import write_table


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.parametrize("name", ["table.csv", "long" * 60])
def test_the_next_write_removes_the_draft_of_a_killed_one(name, tmp_path):
    def die_writing():
        with atomic_write(tmp_path / name):
            os.kill(os.getpid(), signal.SIGKILL)

    start(die_writing).join()
    assert names(tmp_path)[0].endswith(".tmp")
    write_table(tmp_path / name, {"price": [1]})
    assert names(tmp_path) == [name]


def test_a_draft_that_is_being_written_is_left(tmp_path):
    with atomic_write(tmp_path / "a.csv") as file:
        write_table(tmp_path / "a.csv", {"price": [1]})
        file.write(b"later")
    assert (tmp_path / "a.csv").read_text() == "later"


@pytest.mark.parametrize("writer", ["", "0badc0de-1-"], ids=["release 0.1.0", "another machine"])
def test_an_unknown_writers_draft_is_removed_once_it_is_old(writer, tmp_path):
    draft = tmp_path / f".a.csv.{writer}0123456789abcdef.tmp"
    draft.touch()
    write_table(tmp_path / "a.csv", {"price": [1]})
    assert draft.exists()
    os.utime(draft, (0, time.time() - 3600))
    write_table(tmp_path / "a.csv", {"price": [1]})
    assert not draft.exists()


def test_a_solve_removes_its_checkpoints_drafts_from_any_machine(tmp_path):
    (tmp_path / ".a.npz.0badc0de-1-0123456789abcdef.tmp").touch()
    tq.solve(WORKSHOP, checkpoint=tmp_path / "a.npz")
    assert names(tmp_path) == ["a.npz"]


@pytest.mark.parametrize("stem", ["a", "long" * 20])
def test_other_files_and_their_drafts_are_left(stem, tmp_path):
    others = [new_draft(tmp_path / f"{stem}{end}") for end in ("2", "1.old")]
    for path in [*others, tmp_path / f".{stem}1.mine.tmp"]:
        path.touch()
    remove_drafts(tmp_path / f"{stem}1", only_writer=True)
    assert len(names(tmp_path)) == 3
