"""The examples in the README and the manual run as they are printed.

A page's blocks run from top to bottom in one folder, which starts with a copy of examples/, so a
block may use the names and files of those above it. `pycon` blocks are doctests. In `console`
blocks, each line that starts with `$ tandemq` must exit with status 0, and print the lines that
follow it, if there are any. A page may leave out all of a command's output, but not a part.
"""

import dataclasses
import difflib
import doctest
import inspect
import os
import pydoc
import re
import runpy
import shutil
import subprocess
import sysconfig
import textwrap
from decimal import Decimal
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest

import tandemq as tq

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```(pycon|console)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
# A command, which a backslash may continue, and the lines up to the next.
COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)
# The rows of a result that depend on the machine. Where the bounds end, within the tolerance,
# depends on the rounding of its vector instructions.
VARYING = re.compile(r"^(seconds|threads|instruction set|gain bounds)  .*", re.MULTILINE)
LONG_NUMBER = re.compile(r"(?=.{9})\d+\.\d+")
PAGES = [
    page
    for page in [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


def run_python(block, names, page, line):
    test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), line)
    assert test.examples, f"{page.name}, line {line}: a pycon block with no >>> prompt"
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    outcome = runner.run(test, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    names.update(test.globs)


def lines_of(output):
    return [line.rstrip() for line in VARYING.sub(r"\1", output).strip("\n").splitlines()]


def same_word(shown, printed):
    """A long number ends at the last digit that its bounds prove, which varies with the machine."""
    if LONG_NUMBER.fullmatch(shown) or LONG_NUMBER.fullmatch(printed):  # final zeros are not shown
        shown, printed = shown.ljust(9, "0"), printed.ljust(9, "0")
    if shown == printed or not (LONG_NUMBER.fullmatch(shown) and LONG_NUMBER.fullmatch(printed)):
        return shown == printed
    first, second = Decimal(shown), Decimal(printed)
    last_place = max(first.as_tuple().exponent, second.as_tuple().exponent)
    return abs(first - second) <= Decimal(1).scaleb(last_place)


def same_line(shown, printed):
    ours, theirs = shown.split(), printed.split()
    return len(ours) == len(theirs) and all(map(same_word, ours, theirs))


def run_commands(block, page, line):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    examples = COMMAND.findall(block)
    assert examples, f"{page.name}, line {line}: a console block with no $ prompt"
    for command, shown in examples:
        place = f"{page.name}, line {line}: {command}"
        assert command.startswith("tandemq"), f"{place} is not run: put it in an sh block"
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, f"{place}\n{done.stdout}"
        if shown.strip():
            ours, theirs = lines_of(shown), lines_of(done.stdout)
            changes = list(difflib.unified_diff(ours, theirs, lineterm=""))
            same = len(ours) == len(theirs) and all(map(same_line, ours, theirs))
            if [line.split() for line in ours] == [line.split() for line in theirs]:
                same = ours == theirs  # only a number of another length may move the columns
            assert same, "\n".join([f"{place} prints otherwise:", *changes[2:]])


@pytest.mark.parametrize(
    ("printed", "same"),
    [("3052.66269", True), ("3052.662689", True), ("3052.662691", False), ("3052.7", False)],
)
def test_a_long_number_may_differ_in_its_last_digit_alone(printed, same):
    assert same_word("3052.662688", printed) == same


def test_a_long_number_may_lose_its_final_zeros():
    assert same_word("2568.088002", "2568.088")
    assert not same_word("2568.088402", "2568.088")


def run_page(page):
    text = page.read_text(encoding="utf-8")
    names = {"__name__": "__main__"}
    for match in BLOCK.finditer(text):
        block, line = textwrap.dedent(match[3]), text.count("\n", 0, match.start(3))
        if match[2] == "pycon":
            run_python(block, names, page, line)
        else:
            run_commands(block, page, line)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    run_page(page)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```pycon\n>>> x = 1\n```\n\n```pycon\n>>> x + 1\n3\n```\n", r"line 6(?s:.*)Got:\s+2"),
        ("- A list\n  ```pycon\n  >>> 1 + 1\n  3\n  ```\n", r"Got:\s+2"),
        ("```pycon\nprint(1)\n```\n", "no >>> prompt"),
        ("```console\n$ tandemq solve \\\n    absent.toml | cat\n```\n", "absent.toml"),
        ("```console\n$ tandemq --version\ntandemq 0.0\n```\n", r"-tandemq 0.0\s+\+tandemq \d"),
        ("```console\n$ tandemq example\narrival_rate = 3.6\n```\n", r"\+service_rates"),
        ("```console\ntandemq example\n```\n", r"no \$ prompt"),
    ],
    ids=[
        "later block",
        "indented block",
        "no prompt",
        "failed command",
        "stale output",
        "part of the output",
        "no shell prompt",
    ],
)
def test_a_wrong_example_is_caught(text, complaint, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(text)
    with pytest.raises(AssertionError, match=complaint):
        run_page(page)


def test_help_works_on_names_that_give_the_package_as_their_module():
    for thing in filter(callable, map(vars(tq).get, tq.__all__)):
        assert thing.__doc__.splitlines()[0] in pydoc.render_doc(thing, renderer=pydoc.plaintext)
    assert "def solve(" in inspect.getsource(tq.solve)
    assert "def replace(" in inspect.getsource(tq.Model.replace)


def test_the_site_is_told_of_each_name_that_is_not_explained():
    pytest.importorskip("sphinx")
    faults = runpy.run_path(ROOT / "docs" / "extensions" / "public_names.py")["faults"]

    @dataclasses.dataclass
    class Bare:
        pass

    @dataclasses.dataclass
    class Result:
        """A result.

        Attributes:
            gain: What it earns.
        """

        gain: float
        cost: float
        _hidden: int = 0

        @property
        def revenue(self):
            return self.gain + self.cost

    names = {"Bare": Bare, "Result": Result, "solve": tq.solve, "quiet": lambda: None}
    names["room"] = room = ModuleType("p.room")
    room.__all__, room.solve = ["solve"], tq.solve
    package = SimpleNamespace(__name__="p", __all__=list(names), **names)
    assert list(faults(package, {"p.Bare", "p.Result", "p.quiet", "p.room"})) == [
        "p.Bare has no docstring",
        "p.Result.cost has no entry in its class's docstring",
        "p.Result.revenue has no docstring",
        "p.solve is not in docs/reference.md",
        "p.quiet has no docstring",
        "p.room.solve is not in docs/reference.md",
    ]
