"""A checked, immutable model, and the operator's view of its states."""

# Pickles of release 0.1.0 look for these two here.
from .model import Model, PriceInterval

__all__ = ["Model", "PriceInterval"]
