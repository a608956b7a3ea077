import re
import shlex

import pytest
import typer

from tandemq._cli import make_app

COMMANDS = typer.main.get_command(make_app()).commands


@pytest.mark.parametrize("name", COMMANDS)
def test_help_shows_flags_as_flags_and_has_an_example_that_parses(cli, name):
    text, command = cli(name, "--help").out, COMMANDS[name]
    assert "Usage" in text
    assert re.search(r"^  --json  +Print one JSON", text, re.MULTILINE)
    example = re.search(rf"Example:\n +tandemq {name} (.*)", text)[1]
    assert command.make_context(name, shlex.split(example)).params
