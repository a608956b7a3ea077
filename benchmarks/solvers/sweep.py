"""One Gauss-Seidel sweep of the tuned path, as the core times it."""

from benchmarks.solvers import ours
from tandemq import Model, _core
from tandemq._pricing.exact.compiling import compile_model

version = ours.version


def solve(instance, threads, instruction_set):
    line = compile_model(Model(**ours.model_keys(instance)))
    seconds, moved = _core.time_sweep(line, threads, instruction_set)
    return {"seconds": seconds * instance.states, "bytes": moved * instance.states}
