"""A controlled Markov chain of your own, for `tandemq.solve`, `evaluate` and `generator`."""

from ._model.chain import Chain, Event, Option, pricing
from ._pricing.chains.results import ChainEvaluation, ChainSolution

__all__ = ["Chain", "ChainEvaluation", "ChainSolution", "Event", "Option", "pricing"]
