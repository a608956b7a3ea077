"""Sphinx's settings for the manual, which `make docs` builds in build/docs/html."""

import sys
from pathlib import Path

import tandemq

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "tandemq"
release = tandemq.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "command_reference",
    "public_names",
]

# Headings get the anchors that GitHub gives them, so that a link works there and in the site.
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
# Dashes only, since the quotes in a docstring are those of Python's strings.
smartquotes_action = "D"
highlight_language = "text"

# Docstrings are written for `help`, so backticks mark code, as they do in Markdown.
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "furo"
html_title = f"tandemq {release}"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False


def keep_summary_whole(app, what, name, thing, options, lines):
    """Napoleon takes "A: B" in a property's first line for a type A, so start with a comment."""
    if what == "property":
        lines[:0] = ["..", ""]


def setup(app):
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=0)
