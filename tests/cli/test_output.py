import io
import math
import subprocess
import sys

import pytest

from lines import SMALL
from tandemq._cli import main
from tandemq._show.view import Table, listing, print_parts


def test_a_table_is_plain_text_that_no_width_cuts_and_no_markup_changes(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "10")
    columns = {"rule": ["[bold]a b", ":smile:"], "the gain": [1 / 3, math.nan], "gap": ["", 2.0]}
    print_parts([Table(columns)])
    assert capsys.readouterr().out.splitlines() == [
        "rule       the gain  gap",
        "[bold]a b  0.333333",
        ":smile:           -    2",
    ]


def test_a_wide_table_has_its_units_under_its_headings(capsys):
    model = SMALL.replace(currency="EUR", time_unit="working hour")
    print_parts([Table({f"{n} gain": [1.5] for n in "abcd"}, model)])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) < 50
    assert " ".join(line[:8].strip() for line in lines) == "a gain (EUR per working hour) 1.5"


def test_a_listing_is_laid_out_as_a_table_is(capsys):
    columns = {"buffers": ["[1, 20]", "[100, 200]"], "states": ["1234567", "None"]}
    print_parts([listing(columns)])
    listed = capsys.readouterr().out
    print_parts([Table(columns)])
    assert listed == capsys.readouterr().out


@pytest.mark.parametrize("command", ["solve", "compare", "prices", "sensitivity"])
@pytest.mark.parametrize("codec", [("latin-1", "strict"), ("ascii", "surrogateescape")])
def test_a_terminal_without_a_character_shows_its_code(command, codec, model_file, monkeypatch):
    model = SMALL.replace(currency="€", names=["Säge", "港"])
    terminal = io.TextIOWrapper(io.BytesIO(), *codec)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main([command, str(model_file(model.to_dict()))]) == 0
    assert rb"\u20ac" in terminal.buffer.getvalue()


def test_a_solve_loads_no_reader_and_no_other_command(model_file):
    script = "import sys; from tandemq._cli import main; main(sys.argv[1:]); print(*sys.modules)"
    command = [sys.executable, "-c", script, "solve", model_file(SMALL.to_dict())]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "tandemq._cli.pricing" in loaded
    heavy = {"pandas", "matplotlib", "jinja2", "tandemq._data.logs", "tandemq._studies.run"}
    assert not heavy.intersection(loaded)
