"""Optimal prices for a line of queues, with bounds that prove them."""

from ._decay import decay_rate
from ._errors import ConvergenceError, ModelError
from ._evaluate import Evaluation, evaluate
from ._files.models import load_model
from ._files.policies import load_policy, save_policy
from ._generator import generator
from ._model import Model, PriceInterval
from ._solve import Solution, solve
from ._theorem import Guarantee, theorem
from ._version import __version__

__all__ = [
    "ConvergenceError",
    "Evaluation",
    "Guarantee",
    "Model",
    "ModelError",
    "PriceInterval",
    "Solution",
    "__version__",
    "decay_rate",
    "evaluate",
    "generator",
    "load_model",
    "load_policy",
    "save_policy",
    "solve",
    "theorem",
]
