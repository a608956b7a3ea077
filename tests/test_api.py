from tandemq._cli import app


def test_each_command_has_help(cli):
    for command in app.registered_commands:
        assert "Usage" in cli(command.name, "--help").out
