import json
import os
import shutil
import zlib
from pathlib import Path

import pytest

import tandemq as tq
from studying import records, study, sweep_here, table
from tandemq._studies.store import Store, make_outcome

FIXTURE = Path(__file__).parents[1] / "fixtures" / "study_v1"


def write_journal(folder, keys):
    with Store(folder, keys) as store:
        store.add((key, '{"model":{}}', make_outcome(result={"gain": 1.5})) for key in keys)
    (journal,) = folder.glob("cases/*.jsonl")
    return journal


def test_a_journal_cut_at_any_byte_keeps_its_whole_records(tmp_path):
    journal = write_journal(tmp_path, "abc")
    data = journal.read_bytes()
    for size in reversed(range(len(data) + 1)):
        os.truncate(journal, size)
        assert list(Store(tmp_path, "abc").outcomes) == list("abc"[: data[:size].count(b"\n")])


def test_damage_to_any_byte_costs_only_its_record(tmp_path):
    journal = write_journal(tmp_path, "abc")
    data = journal.read_bytes()
    start = data.index(b"\n") + 1
    for at in range(start, data.index(b"\n", start)):
        journal.unlink()
        journal.write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        assert list(Store(tmp_path, "abc").outcomes) == ["a", "c"]


def test_a_record_is_seen_once_its_writer_finishes_it(tmp_path):
    journal = write_journal(tmp_path, "ab")
    data = journal.read_bytes()
    journal.write_bytes(data[:-20])
    store = Store(tmp_path, "ab")
    journal.write_bytes(data)
    assert store.refresh() == ["b"]
    assert store.refresh() == []


def test_a_journal_survives_windows_line_ends(tmp_path):
    journal = write_journal(tmp_path, "ab")
    journal.write_bytes(journal.read_bytes().replace(b"\n", b"\r\n"))
    assert list(Store(tmp_path, "ab").outcomes) == ["a", "b"]


def test_a_newer_format_is_refused(tmp_path):
    body = b'{"format_version":2'
    write_journal(tmp_path, "a").write_bytes(body + b',"crc32":"%08x"}\n' % zlib.crc32(body))
    with pytest.raises(tq.ModelError, match=r"jsonl: format_version is 2.*Upgrade"):
        tq.sweep(study(), tmp_path)


def test_folders_merge_by_copying_their_cases(tmp_path):
    sweep_here(study(), tmp_path / "a", share=(0, 2))
    sweep_here(study(), tmp_path / "b")
    shutil.copytree(tmp_path / "b/cases", tmp_path / "a/cases", dirs_exist_ok=True)
    assert len(records(tmp_path / "a")) == 18
    assert tq.load_results(tmp_path / "a").columns == tq.load_results(tmp_path / "b").columns


@pytest.mark.parametrize("text", ["", "[]", "{}", '{"format_version": 1, "keys": [1], "swept": 2}'])
def test_a_damaged_index_is_named_and_a_run_mends_it(text, tmp_path):
    sweep_here(study({"buffers.1": [1]}), tmp_path)
    (tmp_path / "index.json").write_text(text)
    with pytest.raises(tq.ModelError, match=r"index\.json: the file is damaged"):
        tq.load_results(tmp_path)
    assert sweep_here(study({"buffers.1": [1]}), tmp_path).computed == 0
    assert tq.load_results(tmp_path).done == 1


def test_a_folder_of_format_1_opens_and_its_cases_are_reused(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "study")
    assert tq.load_results(folder).done == 2
    (folder / "results.csv").unlink()
    assert tq.sweep(folder / "study.toml", folder).computed == 0
    assert table(folder) == table(FIXTURE)
    assert (folder / "index.json").read_text() == (FIXTURE / "index.json").read_text()
    assert json.loads((folder / "index.json").read_text())["format_version"] == 1


def test_every_file_of_a_study_is_forced_to_disk(tmp_path, synced):
    sweep_here(study(), tmp_path)
    assert {path.stat().st_ino for path in tmp_path.rglob("*")} <= set(synced)


def test_a_journal_is_named_by_one_reading_of_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr("time.time_ns", lambda: 86_401 * 10**9 + 4)
    sweep_here(study(), tmp_path)
    (journal,) = tmp_path.glob("cases/*.jsonl")
    assert journal.name.startswith("19700102T000001.000000004-")
