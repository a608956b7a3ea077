"""Optimal prices for a line of queues, with bounds that prove them."""

import lazy_loader as _lazy_loader

from . import _compat

_find, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    return _compat.find(name) if name in _compat.PARTS else _find(name)
