"""Optimal prices for a line of queues, with bounds that prove them."""

from ._errors import ConvergenceError, ModelError
from ._model import Model, PriceInterval
from ._version import __version__

__all__ = [
    "ConvergenceError",
    "Model",
    "ModelError",
    "PriceInterval",
    "__version__",
]
