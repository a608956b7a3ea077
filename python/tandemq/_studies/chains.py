"""The cases of a study of chains. Each is a call of the user's function.

A chain may hold large arrays, so none is kept or sent. The plan makes each once, for its key and
its size, and the worker makes it again.
"""

from __future__ import annotations

import importlib
import inspect
import math
import os
import re
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._model.chain import Chain, all_options, chain_fingerprint
from .._pricing.chains.compiling import ChainLayout, compile_chain
from .._pricing.exact.engine import peak_memory
from .._pricing.exact.solve import solve

FUNCTION, DISCOUNT = "chain", "discount_rate"  # No other key of the study means anything to us.
GAIN_COLUMNS = ("gain", "gain_lower", "gain_upper")
VALUE_COLUMNS = ("value", "value_error")


@dataclass(frozen=True)
class NamedFunction:
    """A function named as "module:function". Nothing is imported until it is needed."""

    name: str
    folder: str | None = None  # The module is looked for here first.

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w+(\.\w+)*:\w+", self.name) or ".py:" in self.name:
            raise ModelError(
                f'{FUNCTION} must be "module:function", such as "networks:make" for a function in '
                f"networks.py, not {checks.show(self.name)}"
            )

    def load(self) -> Callable[..., object]:
        name, _, function = self.name.partition(":")
        first = [self.folder] if self.folder else []
        sys.path[:0] = first
        try:
            module = importlib.import_module(name)
        except (Exception, SystemExit) as error:
            raise ModelError(f"importing the module {name} {_raised(error)}") from error
        finally:
            for folder in first:
                sys.path.remove(folder)
        found = getattr(module, "__file__", None)
        for beside in (Path(folder, f"{name}.py") for folder in first):
            if beside.is_file() and not (found and os.path.samefile(found, beside)):
                raise ModelError(f"{beside} is hidden by another module named {name}: rename it")
        if not callable(loaded := getattr(module, function, None)):
            hint = checks.suggestion(function, vars(module))
            raise ModelError(f"the module {name} has no function {function}.{hint}")
        return loaded  # type: ignore[no-any-return]


class Call(NamedTuple):
    """One case. The plan adds the fingerprint of its chain, or else why there is no chain."""

    function: Callable[..., object] | NamedFunction
    keys: Mapping[str, Any]
    fingerprint: str = ""
    fault: str = ""

    @property
    def discount(self) -> float | None:
        rate = self.keys.get(DISCOUNT)
        return None if rate is None else checks.positive(DISCOUNT, rate)

    def bound(self) -> tuple[Callable[..., object], dict[str, Any]]:
        """Return the function and its arguments, or refuse keys that it does not take."""
        function = self.function
        function = function.load() if isinstance(function, NamedFunction) else function
        try:
            signature = inspect.signature(function)
            # The reader of study files puts words in lower case.
            spelt = {name.lower(): name for name in signature.parameters}
            arguments = {
                key if key in signature.parameters else spelt.get(key.lower(), key): value
                for key, value in self.keys.items()
                if key != DISCOUNT or key in signature.parameters
            }
            signature.bind_partial(**arguments)  # An unknown key explains a missing one.
            signature.bind(**arguments)
        except (TypeError, ValueError) as error:
            raise ModelError(f"the study cannot call {_name(function)}: {error}") from None
        return function, arguments

    def make(self) -> Chain:
        function, arguments = self.bound()
        try:
            chain = function(**arguments)
        except (Exception, SystemExit) as error:
            raise ModelError(f"{_name(function)} {_raised(error)}") from error
        if not isinstance(chain, Chain):
            raise ModelError(f"{_name(function)} must return a Chain, not {checks.show(chain)}")
        return chain

    def planned(self, method: str) -> tuple[Call, tuple[float, ...]]:
        """Return this call with its fingerprint or fault, and the last four fields of its case."""
        try:
            chain = self.make()
        except ModelError as error:
            return self._replace(fault=str(error)), (0.0,) * 4
        return self._replace(fingerprint=chain_fingerprint(chain)), _size(chain, method)

    def result(self, **options: Any) -> dict[str, Any]:
        if self.fault:
            raise ModelError(self.fault)
        chain = self.make()
        if chain_fingerprint(chain) != self.fingerprint:
            raise ModelError(
                "the function made another chain on the worker than when the study began. It must "
                "depend on its arguments alone, and give the same digits on every machine."
            )
        best: Any = solve(chain, discount_rate=self.discount, **options)
        if self.discount is None:
            found = zip(GAIN_COLUMNS, (best.gain, *best.gain_bounds), strict=True)
        else:
            found = zip(VALUE_COLUMNS, (best.values.item(0), best.value_error), strict=True)
        return {"states": chain.states, **dict(found), "method": best.method}


def _size(chain: Chain, method: str) -> tuple[float, ...]:
    options = all_options(chain)
    arrays = [option.reward for option in options]
    arrays += [part for option in options for e in option.events for part in (e.rate, e.reward)]
    held = sum({id(array): np.asarray(array).nbytes for array in arrays}.values())
    # The function's arrays, the chain's and the core's may all exist at once, beside the policy.
    extra = 3 * held + 4.0 * (len(chain.decisions) + 1) * chain.states
    try:
        compiled = compile_chain(chain, ChainLayout(chain))
        least = peak_memory(compiled, method) + extra
        most = peak_memory(compiled, "direct") + extra if method == "auto" else least
    except (MemoryError, ModelError, OverflowError):  # Its worker will record why.
        least = most = math.inf
    return float(chain.states), least, least, max(least, most)


def _name(function: object) -> str:
    return f"the function {getattr(getattr(function, 'func', function), '__name__', function)}"


def _raised(error: BaseException) -> str:
    """Describe an error in the user's code, with the last line of that code's file that ran."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    frames = [frame for frame in frames if "importlib" not in frame.filename]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" at line {own[-1].lineno} of {os.path.basename(own[-1].filename)}" if own else ""
    return f"raised {type(error).__name__}{place}: {error}"
