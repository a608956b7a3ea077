from pathlib import Path

import tandemq as tq
from tandemq._cli import app

INDEX = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")


def test_the_manual_lists_every_public_name():
    assert [name for name in tq.__all__ if f"`{name}`" not in INDEX] == []


def test_the_manual_lists_every_command_and_each_has_help(cli):
    for command in app.registered_commands:
        assert f"| `tandemq {command.name}" in INDEX
        assert "Usage" in cli(command.name, "--help").out
