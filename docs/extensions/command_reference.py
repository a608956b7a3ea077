"""A Sphinx directive, `command-reference`, with a section for each command from its own help."""

import inspect
import re

import typer
from sphinx.util.docutils import SphinxDirective

from tandemq._cli import make_app


def markdown(text):
    """Help text, with the options that it names marked as code."""
    return re.sub(r"(?<![`\w])--[\w-]+", r"`\g<0>`", inspect.cleandoc(text))


def section(name, command):
    """The command's usage, its description, and a list of its arguments and options, in MyST."""
    context = typer.Context(command, info_name=f"tandemq {name}")
    usage = " ".join([context.info_name, *command.collect_usage_pieces(context)])
    parts = [f"## {context.info_name}", f"```text\n{usage}\n```", markdown(command.help)]
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            parts.append(f"`{record[0]}`\n: {markdown(record[1])}")
    return "\n\n".join(parts)


class CommandReference(SphinxDirective):
    def run(self):
        commands = typer.main.get_command(make_app()).commands
        text = "\n\n".join(section(name, command) for name, command in commands.items())
        return self.parse_text_to_nodes(text, allow_section_headings=True)


def setup(app):
    app.add_directive("command-reference", CommandReference)
