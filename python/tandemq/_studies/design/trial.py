"""A trial solves one design, but only until its bounds show that it is beaten.

The `Runner` runs trials in this process or on the studies' workers, and stores them.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import ModelError
from ..._base.progress import Poll
from ..._base.resources import available_cores
from ..._model import room
from ..._model.classes import is_one_offer
from ..._model.features import has_phases
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.menu import TIE, Menu, finite_menu, leading_prices
from ..._model.prices.shortcuts import capacity, higher_price_dominates
from ..._pricing.exact.compiling import compile_model
from ..._pricing.exact.engine import Engine, Options, Outcome, converged, make_engine, peak_memory
from ..._pricing.exact.market import Market
from ..._pricing.exact.optimize import SEEN_BYTES, find_seen_policy, optimize
from ..._pricing.exact.promise import PromiseError
from ..._pricing.exact.solve import solve
from ..._pricing.exact.truncation import (
    Budget,
    Use,
    best_policy_uses,
    cutting_within,
    truncating,
    truncation_error,
)
from ..._pricing.gaps import known_gain, narrow_enough
from ..._pricing.static_search import StaticSearch
from ..._pricing.tuning import StaticPrices, best_kept_prices
from ..dispatch import Dispatcher
from ..plan import Case, Describer, key_of
from ..run import Workers, make_pool
from ..store import Outcome as Record
from ..store import Store
from ..work import Work, run_batch
from .space import sizes_of

_FEW_PRICES = 32  # Up to this many static prices are tried one by one.
_FURTHEST_START = 4  # If more places have moved, the last bias is no better a start than none.
_START_BYTES = 32  # for each state: the last design's bias, and the copies that resize it
# Bounds that are not converged serve too, if they are within this many tolerances.
_LENIENCE = 2
# With unlimited room, a design is solved roughly, and again only if that does not rule it out.
_ROUGH_TOL, _ROUGH_BUDGET, _BUDGET = 1e-2, Budget(states=10_000, tail=3e-3), Budget(states=100_000)
OVERLOADED = -sys.float_info.max  # JSON has no infinity.


@dataclass
class Trial:
    """What a worker does with each design. It is a `Work`, as the studies' pools take.

    A result has `upper`, a bound on the gain of every policy that is allowed. Unless the design was
    dropped, it also has the `gain` of the prices found, its `bounds`, and a static `price`. With
    `in_full`, `curves` has bounds on the gain of each static price, or else on the best gain.
    With unlimited room it has its truncation's `places` and `tails`, which the bounds allow for.
    If it cannot keep the promise, it has the `refusal`, and a `breach` that says by how far.
    """

    static: bool
    tol: float
    method: str
    threads: int
    instruction_set: str
    costs: Mapping[str, tuple[float, ...]]  # of a unit at each station, by the model's key
    in_full: bool = False
    threshold: float = -math.inf  # a design whose net gain is under it may be dropped
    poll: Poll | None = None
    # The axes and the bias of the last design that was solved here.
    last: tuple[tuple[str, ...], Floats] | None = field(default=None, repr=False)

    def to_send(self) -> Trial:
        """Return a copy for workers, without what makes sense only in this process."""
        return replace(self, poll=None, last=None)

    def extra_bytes(self, model: Model) -> int:
        """Return the bytes that each state needs beyond the solver's own."""
        return _START_BYTES + SEEN_BYTES * has_phases(model)

    def floor(self, model: Model) -> float:
        """Return the gain under which this design may be dropped."""
        if self.in_full:
            return -math.inf
        spent = [float(np.dot(costs, sizes_of(model, key))) for key, costs in self.costs.items()]
        return self.threshold + sum(spent)

    def result(self, model: Model) -> dict[str, Any]:
        try:
            return self._result(model)
        except PromiseError as error:
            return {"upper": OVERLOADED, "refusal": str(error), "breach": error.breach}

    def _result(self, model: Model) -> dict[str, Any]:
        if room.needs_truncation(model):
            try:
                rough = self._truncated(model, max(self.tol, _ROUGH_TOL), _ROUGH_BUDGET)
                if rough["upper"] < self.floor(model):
                    return {"upper": rough["upper"]}
                return self._truncated(model, self.tol, _BUDGET)
            except room.OverloadError:
                return {"upper": OVERLOADED}
        if not is_one_offer(model):
            return self._in_market(model, self.floor(model))
        task = "evaluate" if has_phases(model) or self.static else "solve"
        extra = self.extra_bytes(model)
        with make_engine(model, task, self.method, self.threads, extra_bytes=extra) as engine:
            self._start_from_last(engine)
            result = (self._static if self.static else self._dynamic)(engine, self.floor(model))
            self.last = engine.chain.axes, engine.solver.bias()
        return result

    def cells(self, result: Mapping[str, Any]) -> list[Any]:
        """Return no cells, since a search writes no table."""
        return []

    def _truncated(self, model: Model, tol: float, budget: Budget) -> dict[str, Any]:
        """Solve a design with unlimited room, whose queues are cut off to suit its own prices."""
        solving = min(tol, 1e-4)

        def on(cut: Model) -> tuple[dict[str, Any], list[Use]]:
            if self.poll is not None:
                self.poll("", 0, -math.inf, math.inf)
            if self.static and not is_one_offer(cut):
                result = replace(self, tol=solving)._in_market(cut, -math.inf)
                return result, [Use(result["price"], is_chosen=True)]
            if self.static:
                with make_engine(cut, "evaluate", self.method, self.threads) as engine:
                    result = replace(self, tol=solving)._static_among_many(engine, -math.inf)
                return result, [Use(result["price"], is_chosen=True)]
            best = solve(cut, tol=solving, method=self.method, threads=self.threads)
            lower, upper = best.gain_bounds
            # With phases, the upper bound is that of prices which see them.
            bounds = [lower, min(upper, best.gain + solving * abs(best.gain))]
            result = {"upper": upper, "gain": best.gain, "bounds": bounds, "price": None}
            return result, best_policy_uses(cut, best.policy)

        with cutting_within(budget):
            (result, _), cut = truncating(model, on, lambda found: found[1], tol, self.threads)
        error, (lower, upper) = truncation_error(cut), result["bounds"]
        return result | {
            "upper": result["upper"] + error,
            "bounds": [lower - error, upper + error],
            "places": list(room.places(cut)),
            "tails": list(room.truncation_of(cut).tails),
        }

    def _in_market(self, model: Model, floor: float) -> dict[str, Any]:
        market = Market(model, Options(self.tol, self.method, self.threads), self.poll)
        if not self.static:
            kept = best_kept_prices(market, self.tol, give_up_below=floor)
            if kept.informed.upper < floor:
                return {"upper": kept.informed.upper}
            return self._solved(self._settled(market, kept.own), kept.informed.upper, None, [])
        ceiling = market.bound_on_gain(self.tol, floor)
        if ceiling < floor:
            return {"upper": ceiling}
        search = StaticPrices(market, self.tol)
        search.require_kept()
        own = self._settled(market, search.failure or search.tuner.best.outcome)
        return self._solved(own, min(search.upper, ceiling), search.best.price, [])

    def _start_from_last(self, engine: Engine) -> None:
        chain, last = engine.chain, self.last
        if last is None or last[0] != chain.axes:
            return
        bias = last[1]
        changes = [abs(new - old) for new, old in zip(chain.shape, bias.shape, strict=True)]
        if sum(changes) > _FURTHEST_START:
            return
        for axis, name in enumerate(chain.axes):
            if changes[axis] and not name.startswith("jobs"):
                return
            bias = _resized(bias, axis, chain.shape[axis]) if changes[axis] else bias
        engine.solver.set_bias(bias)

    def _dynamic(self, engine: Engine, floor: float) -> dict[str, Any]:
        menu, informed = optimize(engine, self.tol, self.poll, floor)
        if informed.upper < floor:
            return {"upper": informed.upper}
        own = self._settled(engine, informed)
        if has_phases(engine.model):
            found = find_seen_policy(engine, menu, informed, self.tol, self.poll)
            own = self._settled(engine, found.outcome)
        return self._solved(own, informed.upper, None, [own])

    def _static(self, engine: Engine, floor: float) -> dict[str, Any]:
        menu = few_prices(engine.model)
        if menu is None:
            return self._static_among_many(engine, floor)
        ceilings = menu.prices * np.minimum(menu.rates, capacity(engine.model)) * (1 + TIE)
        uppers, outcomes = ceilings.tolist(), {}
        for at in np.argsort(-ceilings, kind="stable").tolist():
            if ceilings[at] >= floor:
                offer = menu.prices[at : at + 1], menu.rates[at : at + 1]
                outcome = engine.solver.evaluate(*offer, self.tol, floor, self.poll)
                uppers[at] = outcome.upper
                if outcome.upper >= floor:
                    outcomes[at] = self._settled(engine, outcome)
                    floor = floor if self.in_full else max(floor, outcome.lower)
        if not outcomes:
            return {"upper": max(uppers)}
        best = max(outcomes, key=lambda at: (known_gain(outcomes[at]), at))
        curves = [outcomes[at] for at in sorted(outcomes)]
        return self._solved(outcomes[best], max(uppers), float(menu.prices[best]), curves)

    def _static_among_many(self, engine: Engine, floor: float) -> dict[str, Any]:
        ceiling = (
            optimize(engine, self.tol, self.poll, floor)[1].upper if floor > -math.inf else math.inf
        )
        if ceiling < floor:  # no single price earns more than the best policy
            return {"upper": ceiling}
        search = StaticSearch(engine, self.tol, self.poll)
        if search.trials.failure is not None:
            self._settled(engine, search.trials.failure)
        best = search.best
        upper = min(search.upper, ceiling)
        return {
            "upper": upper,
            "gain": best.gain,
            "bounds": [best.lower, best.upper],
            "price": best.price,
        }

    def _settled(self, engine: Engine | Market, outcome: Outcome) -> Outcome:
        if not narrow_enough(outcome, _LENIENCE * self.tol, 0.0):
            converged(outcome, self.tol, engine)
        return outcome

    def _solved(
        self, own: Outcome, upper: float, price: float | None, curves: list[Outcome]
    ) -> dict[str, Any]:
        result = {
            "upper": upper,
            "gain": known_gain(own),
            "bounds": [own.lower, own.upper],
            "price": price,
        }
        if self.in_full:
            result["curves"] = [[outcome.lower, outcome.upper] for outcome in curves]
        return result


def model_in(model: Model, result: Mapping[str, Any]) -> Model:
    """Return a design's model, with the truncation of its trial if it has unlimited room."""
    if "places" not in result:
        return model
    return room.truncated(model, places=tuple(result["places"]), tails=tuple(result["tails"]))


def few_prices(model: Model) -> Menu | None:
    """Return the prices that may be the best static one, if they are few."""
    menu = finite_menu(model)
    if menu is not None and higher_price_dominates(model):
        menu = leading_prices(menu)
    if menu is not None and not any(model.holding_costs + model.drop_costs):
        # Any price that sells beats a gain of exactly 0, which no warm start could settle.
        sells = menu.prices * menu.rates > 0
        menu = Menu(menu.prices[sells], menu.rates[sells]) if sells.any() else menu
    return menu if menu is not None and menu.prices.size <= _FEW_PRICES else None


def _resized(bias: Floats, axis: int, extent: int) -> Floats:
    """Cut a bias short along an axis, or extend it by repeating its last step."""
    rows = bias.swapaxes(0, axis)
    if extent > len(rows):
        further = np.multiply.outer(np.arange(1, extent - len(rows) + 1), rows[-1] - rows[-2])
        rows = np.concatenate((rows, rows[-1] + further))
    return rows[:extent].swapaxes(0, axis)


_WORTH_WORKERS = 0.15  # starting workers gains little on fewer seconds of trials than this


def compute(
    models: Sequence[Model],
    works: tuple[Work, Work],
    workers: Workers,
    seconds: float,
    cases: Callable[[], list[Case]],
    tick: Callable[[], None],
) -> Iterator[tuple[int, Record]]:
    """Yield each model's number and outcome, in any order. Each takes about so many seconds.

    Brief work stays in this process and is the first of the `works`. Workers get the second.
    """
    (most, memory, executor), (here, there) = workers, works
    is_brief = len(models) < 2 or len(models) * seconds < _WORTH_WORKERS
    if executor is None and (is_brief or (most or available_cores() // here.threads) < 2):
        for at, model in enumerate(models):
            tick()
            yield at, run_batch([model], here, memory)[0]
    elif models:
        with make_pool(models, there, workers, listed := cases()) as pool:
            for ended in Dispatcher(listed, pool, lambda _: False):
                yield from ((case.row, outcome) for case, outcome in ended)
                tick()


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

    def run(self, models: Sequence[Model]) -> Iterator[tuple[int, Record]]:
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

    def _compute(self, models: list[Model], trial: Trial) -> Iterator[tuple[int, Record]]:
        works, cases = (trial, trial.to_send()), partial(_cases, models, trial)
        return compute(models, works, self._workers, self._seconds, cases, self._tick)

    def _stored(self, model: Model) -> tuple[Record | None, bool]:
        """Return a stored outcome that will serve, if any, and whether a run dropped the model."""
        if self._store is None:
            return None, False
        solved, dropped = (key_of(self._describe(model, kind)) for kind in ("solved", "dropped"))
        if self._store.is_done(solved):
            return self._store.outcomes[solved], False
        if not self._store.is_done(dropped):
            return None, False
        outcome = self._store.outcomes[dropped]
        is_beaten = outcome["result"]["upper"] <= max(self.trial.floor(model), OVERLOADED)
        return (outcome if is_beaten else None), True

    def _record(self, model: Model, outcome: Record) -> None:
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
            settings = {"pricing": pricing, "tol": trial.tol, "method": trial.method}
            self._describers[kind] = Describer({"design": kind, **settings})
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
