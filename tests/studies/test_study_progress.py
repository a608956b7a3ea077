import multiprocessing
import os
import re
import sys

import tandemq as tq
from studying import study
from tandemq._base import progress
from tandemq._studies.plan import Case
from tandemq._studies.run import Tally


def test_the_time_left_weighs_cases_by_their_size():
    sizes = [10**12, 9500, 4500, 4500, 500]
    tally = Tally([Case(i, str(i), "{}", n, 0, 0, 0) for i, n in enumerate(sizes)], 1005)
    tally.count("0", failed=True)
    assert tally.stage(1) == ("1,001 of 1,005 cases, 1 failed", 1001 / 1005)
    tally.count("1", failed=False)
    tally.drop("4")
    tally.drop("of another study")
    assert tally.stage(3700)[0] == "1,003 of 1,005 cases, 1 failed, about 1:01:40 left"


def test_a_log_gets_whole_lines_unless_progress_is_off(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    tq.sweep(study(), tmp_path / "quiet", progress=False)
    assert capsys.readouterr() == ("", "")
    tq.sweep(study(), tmp_path / "loud")
    out, err = capsys.readouterr()
    assert out == ""
    assert re.match(r"sweeping: 0:00:\d\d, 12 of 12 cases", err.splitlines()[-1])


def test_a_terminal_gets_one_line_which_is_cleared(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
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


def test_inner_work_keeps_the_outer_line_and_a_forked_worker_leaves_it(capfd, monkeypatch):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    with progress.showing_stages("outer", logged=True):
        progress.report_stage("first")
        with progress.showing_stages("inner") as poll:
            poll("direct", 1, 0.0, 1.0)
        worker = multiprocessing.get_context("fork").Process(
            target=progress.report_stage, args=["forked"]
        )
        worker.start()
        worker.join()
    assert re.fullmatch(r"(outer: 0:00:\d\d, first\n){2}", capfd.readouterr().err)
