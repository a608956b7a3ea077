"""A Sphinx extension that warns of each public name that the reference leaves unexplained.

`make docs` treats a warning as an error.
"""

import dataclasses
import functools
import inspect
import re

from sphinx.util import logging

import tandemq

logger = logging.getLogger(__name__)


def own_docstring(thing):
    """What its author wrote. A dataclass with no docstring is given its signature as one."""
    text = thing.__doc__ or ""
    return "" if isinstance(thing, type) and text.startswith(f"{thing.__name__}(") else text


def unexplained_members(kind):
    """Methods and properties need a docstring, and fields an entry in their class's."""
    entries = re.findall(r"^\s+(\w+):", own_docstring(kind), re.MULTILINE)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*vars(kind), *inspect.get_annotations(kind), *(field.name for field in fields)}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = inspect.getattr_static(kind, name, None)
        if inspect.isroutine(member) or isinstance(member, property | functools.cached_property):
            if not member.__doc__:
                yield f"{name} has no docstring"
        elif name not in entries:
            yield f"{name} has no entry in its class's docstring"


def faults(package, listed):
    """What is wrong with the package's public names, given the names that the reference lists."""
    for name in package.__all__:
        thing, path = getattr(package, name), f"{package.__name__}.{name}"
        if inspect.ismodule(thing):
            yield from faults(thing, listed)
        if path not in listed:
            yield f"{path} is not in docs/reference.md"
        if callable(thing) and not own_docstring(thing):
            yield f"{path} has no docstring"
        if isinstance(thing, type):
            yield from (f"{path}.{fault}" for fault in unexplained_members(thing))


def check(app, env):
    for fault in faults(tandemq, env.domains["py"].objects):
        logger.warning(fault)


def setup(app):
    app.connect("env-check-consistency", check)
