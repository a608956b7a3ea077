"""Trying again after NFS reports a stale file handle.

That error, ESTALE, means that another machine has replaced or removed a file that this one had
looked up. Looking the name up again finds the new file.
"""

from __future__ import annotations

import errno
import time
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_PAUSES = (0.0, 0.05, 0.25, 1.0, 3.0)  # the seconds before each further try


def retry_if_stale(action: Callable[P, T]) -> Callable[P, T]:
    """Wrap a function that opens its files by name, and that can safely be called twice."""

    @wraps(action)
    def retrying(*args: P.args, **kwargs: P.kwargs) -> T:
        for pause in _PAUSES:
            try:
                return action(*args, **kwargs)
            except Exception as error:
                if not is_stale(error):
                    raise
            time.sleep(pause)
        return action(*args, **kwargs)

    return retrying


def is_stale(error: BaseException | None) -> bool:
    """Readers raise a ModelError in place of an OSError, so the chain of errors is searched."""
    while error is not None and not isinstance(error, OSError):
        error = error.__context__
    return error is not None and error.errno == errno.ESTALE
