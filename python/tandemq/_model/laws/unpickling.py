"""Recovering a distribution's description from a pickle."""

from __future__ import annotations

import gc
import sys
from collections import deque
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

# A user's function can refer, step by step, to much of the program, so the search for SciPy's
# objects stops after this many. If it misses a damaged one, `Law.expect` catches the wrong values.
_MAX_OBJECTS = 100_000


def repair_scipy_objects(root: object) -> None:
    """Repair the distributions that `root` holds, of the two kinds that SciPy unpickles wrongly.

    In SciPy 1.17, a `Normal` comes back as the standard normal distribution, though it still holds
    its parameters. A frozen `poisson_binom` comes back taking its list for that many separate
    distributions.
    """
    stats = sys.modules.get("scipy.stats")
    if stats is None:
        return
    for part in _parts(root):
        kind = type(part)
        if kind.__name__ == "StandardNormal" and vars(part).get("_original_parameters"):
            part.__class__ = stats.Normal
            part.reset_cache()  # it holds methods of the wrong class
        elif kind.__name__ == "poisson_binomial_frozen":
            vars(part).update(vars(stats.poisson_binom(*part.args, **part.kwds)))


def _parts(root: object) -> Iterator[Any]:
    """Return the objects that can be reached from `root`, the nearest first."""
    seen = {id(root): root}
    waiting = deque([root])
    while waiting:
        part = waiting.popleft()
        yield part
        if isinstance(part, type | ModuleType) or len(seen) > _MAX_OBJECTS:
            continue
        if isinstance(part, FunctionType):
            # Dask sends a function together with the global variables that it names.
            named = [part.__globals__.get(name) for name in part.__code__.co_names]
            held = [part.__closure__, part.__defaults__, part.__kwdefaults__, *named]
        else:
            held = gc.get_referents(part)
        for item in filter(gc.is_tracked, held):
            if id(item) not in seen:
                seen[id(item)] = item
                waiting.append(item)


def source_of_old_state(state: tuple[None, dict[str, Any]]) -> Any:
    """Return the description held in a pickle of release 0.1.0, which had slots for each kind."""
    slots = {name.lstrip("_"): value for name, value in state[1].items()}
    match slots:
        case {"function": source} | {"source": source}:
            return source
        case {"law": law, "covers": covers}:
            return {**law.source(), "covers": list(covers)}
        case {"mean": mean, "std": std}:
            return {"distribution": "normal", "mean": mean, "std": std}
        case {"mean": mean}:
            return {"distribution": "exponential", "mean": mean}
        case {"low": low, "high": high}:
            return {"distribution": "uniform", "low": low, "high": high}
        case {"values": values, "weights": weights}:
            lists = {"values": values.tolist(), "weights": weights.tolist()}
            return {"distribution": "discrete", **lists}
    lists = {"prices": slots["prices"].tolist(), "acceptance": slots["chances"].tolist()}
    return {"distribution": "piecewise", **lists}
