import os
import sys

import tandemq as tq
from studying import study
from tandemq._studies import progress
from tandemq._studies.plan import Case


def test_the_time_left_weighs_cases_by_their_size():
    sizes = [10**12, 9500, 4500, 4500, 500]
    count = progress.StudyProgress(
        [Case(i, str(i), "{}", n, 0, 0, 0) for i, n in enumerate(sizes)], 1000, True
    )
    count.count("0", failed=True)
    assert count.line(1) == "1,001 of 1,005 cases, 1 failed, 0:00:01 spent"
    count.count("1", failed=False)
    count.drop(["4", "of another study"])
    assert count.line(3700) == "1,003 of 1,005 cases, 1 failed, 1:01:40 spent, about 1:01:40 left"


def test_a_log_gets_whole_lines_unless_progress_is_off(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    tq.sweep(study(), tmp_path / "quiet", progress=False)
    assert capsys.readouterr() == ("", "")
    tq.sweep(study(), tmp_path / "loud")
    out, err = capsys.readouterr()
    assert out == ""
    assert err.splitlines()[-1].startswith("12 of 12 cases")


def test_a_terminal_gets_one_line_which_is_cleared(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_TERMINAL_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    screen, line = os.openpty()
    with open(screen, "rb", buffering=0) as reader, open(line, "w", encoding="utf-8") as terminal:
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", terminal)
            tq.sweep(study({"buffers.1": [1, 2]}), tmp_path)
        terminal.write("end")
        terminal.flush()
        shown = b""
        while not shown.endswith(b"end"):
            shown += reader.read(4096)
    before, _, last = shown.rpartition(b"2 of 2 cases")
    assert "━".encode() in before
    assert b"\n" not in before
    assert last.endswith(b"\x1b[2Kend")  # the line is erased
    assert before.rindex(b"\x1b[?25h") > before.rindex(b"\x1b[?25l")  # the cursor shows meanwhile
