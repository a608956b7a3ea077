"""Each result's table, which notebooks show and `to_pandas` gives."""


def register_tables() -> None:
    """Importing each module tells `_base.tabular` of its tables."""
    from . import fits, lines, prices  # noqa: F401
