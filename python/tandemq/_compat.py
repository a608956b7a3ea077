"""The names under which earlier releases pickled their objects.

A pickle finds a class or a function by its module and its name. When one moves, its old module
must be listed here. The pickles in tests/fixtures/pickles fail to load until it is.
"""

from __future__ import annotations

import sys
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# Release 0.4.0 pickled these private classes under names in `tandemq` itself.
PARTS = {
    "_Law": "tandemq._model.laws:Law",
    "_Observations": "tandemq._data.demand.observations:Observations",
    "_Regimes": "tandemq._model.regimes:Regimes",
    "_TimeLaw": "tandemq._model.laws.times:TimeLaw",
}

# Release 0.1.0 had a class for each kind of distribution. `Law` unpickles them all.
_KINDS = "Continuous Discrete Exponential Fitted Function Lattice Normal Piecewise Uniform"
_RENAMED = {"Observations": "_Observations"} | dict.fromkeys(_KINDS.split(), "_Law")

# Pickles of release 0.1.0 name these modules, which the package does not have.
_OLD_MODULES = {
    "": "_compare _decay _demand _evaluate _files _fit _generator _laws _plots _rates _simulation "
    "_solve _static _theorem _thresholds",
    "_demand.": "fit observations",
    "_files.": "models policies studies",
    "_laws.": "fitted function named scipy_laws",
    "_plots.": "demand gains policy",
    "_simulation.": "coupling run",
}


def find(name: str) -> object:
    """Return the class or function that a pickle of an earlier release knows by this name."""
    name = _RENAMED.get(name, name)
    if name in PARTS:
        return resolve_name(PARTS[name])
    if name.startswith("_"):
        raise AttributeError(name)
    return resolve_name(f"tandemq:{name}")


for _parent, _names in _OLD_MODULES.items():
    for _name in _names.split():
        _module = ModuleType(f"tandemq.{_parent}{_name}")
        vars(_module)["__getattr__"] = find
        sys.modules[_module.__name__] = _module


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
