"""Run a design's trials in this process or on the studies' workers, and store them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from ..._base.errors import ModelError
from ..._base.resources import available_cores
from ..._model.model import Model
from ..._pricing.exact.compiling import compile_model
from ..._pricing.exact.engine import peak_memory
from ..dispatch import Dispatcher
from ..plan import Case, Describer, key_of
from ..run import Workers, make_pool
from ..store import Outcome, Store
from ..work import run_batch
from .trial import OVERLOADED, Trial

_WORTH_WORKERS = 0.15  # starting workers gains little on fewer seconds of trials than this


class TimeUp(BaseException):
    """Ends a search. It is no `Exception`, since that would count as the failure of one design."""


class Runner:
    """Runs trials, within a `with`. It calls `tick` often, which may end the work by raising."""

    def __init__(
        self, trial: Trial, workers: Workers, folder: Path | None, tick: Callable[[], None]
    ) -> None:
        self.trial, self._workers, self._tick = trial, workers, tick
        trial.poll = lambda *_: tick()
        self._store = None if folder is None else Store(folder, None)
        self._describers: dict[str, Describer] = {}
        self._seconds = 0.0  # the running mean of a trial's time
        self.computed = 0

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *_: object) -> None:
        if self._store is not None:
            self._store.__exit__()

    def run(self, models: Sequence[Model]) -> Iterator[tuple[int, Outcome]]:
        """Yield each model's number and outcome, in any order. Give similar models in a row."""
        waiting: list[int] = []
        in_full: list[int] = []
        for number, model in enumerate(models):
            outcome, was_dropped = self._stored(model)
            if outcome is not None:
                yield number, outcome
            else:  # the store keeps one bound for a design, so one that is too weak is not replaced
                (in_full if was_dropped else waiting).append(number)
        patient = replace(self.trial, threshold=-math.inf)
        for numbers, trial in ((waiting, self.trial), (in_full, patient)):
            for at, outcome in self._compute([models[number] for number in numbers], trial):
                self._record(models[numbers[at]], outcome)
                yield numbers[at], outcome

    def _compute(self, models: list[Model], trial: Trial) -> Iterator[tuple[int, Outcome]]:
        most, memory, executor = self._workers
        is_brief = len(models) < 2 or len(models) * self._seconds < _WORTH_WORKERS
        if executor is None and (is_brief or (most or available_cores() // trial.threads) < 2):
            for at, model in enumerate(models):
                self._tick()
                yield at, run_batch([model], trial, memory)[0]
        elif models:
            cases = _cases(models, trial)
            with make_pool(models, trial.to_send(), self._workers, cases) as pool:
                for ended in Dispatcher(cases, pool, lambda _: False):
                    yield from ((case.row, outcome) for case, outcome in ended)
                    self._tick()

    def _stored(self, model: Model) -> tuple[Outcome | None, bool]:
        """Return a stored outcome that will serve, if any, and whether a run dropped the model."""
        if self._store is None:
            return None, False
        solved, dropped = (key_of(self._describe(model, kind)) for kind in ("solved", "dropped"))
        if self._store.is_done(solved):
            return self._store.outcomes[solved], False
        if not self._store.is_done(dropped):
            return None, False
        outcome = self._store.outcomes[dropped]
        return outcome if outcome["result"]["upper"] <= max(
            self.trial.floor(model), OVERLOADED
        ) else None, True

    def _record(self, model: Model, outcome: Outcome) -> None:
        self.computed += 1
        if seconds := outcome["seconds"]:
            self._seconds += (seconds - self._seconds) / min(self.computed, 16)
        if self._store is not None and "result" in outcome:
            description = self._describe(
                model, "solved" if "gain" in outcome["result"] else "dropped"
            )
            self._store.add([(key_of(description), description, outcome)])
            self._store.sync()

    def _describe(self, model: Model, kind: str) -> str:
        trial = self.trial
        if kind not in self._describers:
            pricing = "static" if trial.static else "dynamic"
            settings = {
                "design": kind,
                "pricing": pricing,
                "tol": trial.tol,
                "method": trial.method,
            }
            self._describers[kind] = Describer(settings)
        describer = self._describers[kind]
        known = len(describer.long_values)
        description = describer.describe(model)
        if self._store is not None and len(describer.long_values) > known:
            self._store.add_values(describer.long_values)
        return description


def _cases(models: Sequence[Model], trial: Trial) -> list[Case]:
    """Give every case the largest one's size, so that they keep their order in batches."""
    largest = max(models, key=lambda model: model.states)
    try:
        chain = compile_model(largest)
        states = float(chain.states)
        memory = peak_memory(chain, trial.method) + trial.extra_bytes(largest) * states
    except ModelError:  # its worker will say why
        states = memory = math.inf
    return [Case(row, str(row), "", states, memory, memory, math.inf) for row in range(len(models))]
