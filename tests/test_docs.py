"""The examples in the README and the manual run as they are printed.

A page's blocks run from top to bottom in one folder, which starts with a copy of examples/, so a
block may use the names and files of those above it. `pycon` blocks are doctests. In `console`
blocks, each line that starts with `$ tandemq` must exit with status 0.
"""

import doctest
import os
import re
import shutil
import subprocess
import sysconfig
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```(pycon|console)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (tandemq\b(?:.*\\\n)*.*)", re.MULTILINE)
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


def run_commands(block, page, line):
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    for command in COMMAND.findall(block):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, f"{page.name}, line {line}: {command}\n{done.stderr}"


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
    ],
    ids=["later block", "indented block", "no prompt", "failed command"],
)
def test_a_wrong_example_is_caught(text, complaint, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(text)
    with pytest.raises(AssertionError, match=complaint):
        run_page(page)
