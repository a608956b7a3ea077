"""Derivatives of the gain, and what a place or a server adds, from trials of changed lines.

A derivative is a central difference in the logarithm of its key, with the policy held fixed. All
lines meet the same random numbers, so a difference is known far better than a gain.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.progress import report_stage
from ..._model import room
from ..._model.classes import customer_classes
from ..._model.features import exit_chances, is_saturated
from ..._model.laws.base import Floats
from ..._model.laws.scaling import rescaled
from ..._model.model import Model
from ..._model.prices.plans import as_given, map_plan, split_policy
from ..._model.prices.rules import PriceRule, carried_to
from ..simulation.measures import Lead, mean_of
from .runs import SURELY, Candidate, Effort
from .trials import Course, TimeUp, plan_course, run_trials

Place: TypeAlias = tuple[int, ...]  # an index into a key's array

_RARE_KEYS = ("failure_rates", "repair_rates", "abandonment_rates")
UNKNOWN = Lead(math.nan, math.nan)

# These are the steps in the logarithm of a key. The gain bends most with a speed, and the recursion
# keeps two lines so close together that it can afford the smallest step.
_TUNED_STEP, _SPEED_STEP, _ROUTE_STEP, _RARE_STEP = 0.005, 0.02, 0.05, 0.1
_PRECISION = 0.03  # A difference that is known to this share of itself needs no longer trial.
# Nor does a derivative in a logarithm that is known to this many tolerances of the gain, or what a
# place or a server adds.
_SLOPE_TOLS, _SIZE_TOLS = 2.0, 0.1
_ROUGHEST_GAIN = 2.0  # Trials stop growing once they give the gain itself to this many tolerances.
_LEVELS_FOR_RIVALS = 2  # Those of the stations that may be the bottleneck grow so many times more.
_UNSEEN = 3  # An event that is expected so many times goes unseen in one run of twenty.


class Change(NamedTuple):
    """A line with more of something and one with less, each `step` away. Either may be None."""

    more: Candidate | None
    less: Candidate | None
    step: float


class _Differences:
    """Estimates what each change does to the gain, for a unit of its step, in each replication."""

    def __init__(self, base: Candidate, changes: Mapping[Any, Change], course: Course) -> None:
        self._base, self._changes, self._course = base, changes, course
        self.found: dict[Any, Floats] = {}
        self._unseen: dict[Any, float] = {}
        self.level = -1
        self._is_long = self.is_spent = False

    def refine(self, wanted: float, *, together: bool = False) -> None:
        """Lengthen the trials until each is known to `wanted`, or `together` until all are."""
        keys = list(self._changes)
        while keys and not (self._is_long or self.is_spent):
            self.run(keys)
            leads = {key: mean_of(self.found[key]) for key in keys if key in self.found}
            keys = [k for k, (x, e) in leads.items() if e > max(wanted, _PRECISION * abs(x))]
            if keys and together:
                keys = list(leads)

    def run(self, keys: list[Any]) -> None:
        """Run these changes at the next length."""
        self.level += 1
        course = self._course.longer(self.level)
        (base,) = run_trials([self._base], course)
        if base is None:
            self._is_long = True
            return
        self._is_long = mean_of(base).error <= _ROUGHEST_GAIN * course.effort.tol * course.scale
        self.is_spent = 4 * course.events > course.effort.most_events
        size = max(course.batch // 2, 1)
        for start in range(0, len(keys), size):
            report_stage(f"change {start + 1:,} of {len(keys):,}, round {self.level + 1}")
            changes = {key: self._changes[key] for key in keys[start : start + size]}
            lines = [line for change in changes.values() for line in change[:2] if line]
            gains = iter(run_trials(lines, course))
            for key, change in changes.items():
                more, less = (next(gains) if line else None for line in change[:2])
                if more is not None or less is not None:
                    self.found[key] = _difference(more, base, less) / change.step
                    # The recursion feels an event by the time that it takes, however small the
                    # step. The event simulator may feel it only if a whole job is won or lost.
                    unit = course.scale / (1 if course.is_tuned else change.step)
                    self._unseen[key] = _UNSEEN * unit / (course.length * base.size)

    def lead(self, key: Any) -> Lead:
        """Return an estimate whose interval allows for events that were too rare to be seen."""
        if key not in self.found:
            return UNKNOWN
        value, error = mean_of(self.found[key])
        return Lead(value, max(error, self._unseen[key]))


class _Slopes(_Differences):
    """The differences in the logarithm of each entry of a key."""

    def __init__(self, base: Candidate, key: str, effort: Effort, multiplier: float) -> None:
        model, policy = base
        course = plan_course(base, effort)._replace(multiplier=multiplier)
        self.wanted = _SLOPE_TOLS * effort.tol * course.scale
        self._values, changes = {}, {}
        speed_step = _TUNED_STEP if course.is_tuned else _SPEED_STEP
        for place, value, step, changed in _entries(model, key, speed_step):
            lines = (changed(value * math.exp(sign * step)) for sign in (1, -1))
            more, less = (None if line is None else (line, policy) for line in lines)
            self._values[place] = value
            changes[place] = Change(more, less, step)
        super().__init__(base, changes, course)

    def slopes(self) -> dict[Place, Lead]:
        return {at: Lead(*(x / self._values[at] for x in self.lead(at))) for at in self.found}


def _difference(more: Floats | None, base: Floats, less: Floats | None) -> Floats:
    """Return the central difference, but at a kink or a limit the one to a single side."""
    if more is None or less is None:
        return np.asarray(base - less if more is None else more - base)  # type: ignore[operator]
    central = (more - less) / 2
    # Where constant cycles tie, a faster station adds nothing, although a slower one costs.
    excess = mean_of(central / 2 - (more - base))
    is_kink = central.mean() > 0 and excess.value > 3 * excess.error
    return more - base if is_kink else central


def find_slopes(
    model: Model, policy: Any, key: str, effort: Effort, multiplier: float = 0.0
) -> dict[Place, Lead]:
    """Return the derivatives of a policy's gain in a key, but for any that time did not allow.

    The key may also be a part of the regimes, "rates" or "switching". `multiplier` is that of a
    promise, for prices that would change so as to keep it.
    """
    if not any(_entries(model, key, _SPEED_STEP)):
        return {}
    trials = _Slopes((model, policy), key, effort, multiplier)
    with suppress(TimeUp):
        trials.refine(trials.wanted)
    return trials.slopes()


def find_speeds(
    model: Model, policy: Any, effort: Effort, multiplier: float = 0.0
) -> tuple[dict[Place, Lead], bool]:
    """Return the same for the service rates, and whether 1% more of one surely earns the most."""
    trials = _Slopes((model, policy), "service_rates", effort, multiplier)
    with suppress(TimeUp):
        trials.refine(trials.wanted, together=True)
        for _ in range(_LEVELS_FOR_RIVALS):
            rivals = _rivals(trials.found)
            if trials.is_spent or all(lead.error <= trials.wanted for lead in rivals.values()):
                break
            trials.run(list(rivals))
    return trials.slopes(), len(_rivals(trials.found)) == 1 and len(trials.found) == model.stations


def speed_leads(model: Model, slopes: Mapping[Place, Lead]) -> list[Lead]:
    """Return what 1% more speed earns at each station, from the result of `find_speeds`."""
    rates = enumerate(model.service_rates)
    return [Lead(*(x * rate / 100 for x in slopes.get((j,), UNKNOWN))) for j, rate in rates]


def _rivals(found: Mapping[Place, Floats]) -> dict[Place, Lead]:
    """Return the best change and those that it does not surely beat, with its lead over each."""
    best = max(found.values(), key=np.mean, default=np.zeros(0))
    leads = {place: mean_of(best - own) for place, own in found.items()}
    return {place: lead for place, lead in leads.items() if lead.value <= SURELY * lead.error}


def groups_of(model: Model) -> int:
    """Return how many keys besides the speeds take trials of their own, with the two sizes."""
    keys = (
        "arrival_rate",
        *_RARE_KEYS,
        "routing",
        "rates",
        "switching",
        "class_rates",
        "delay_cost",
    )
    return 2 + sum(any(_entries(model, key, _SPEED_STEP)) for key in keys)


def _entries(
    model: Model, key: str, speed_step: float
) -> Iterator[tuple[Place, float, float, Callable[[float], Model | None]]]:
    """Yield each positive entry of a key, with its value, its step, and the line at a new value."""
    if key == "service_rates":
        for j, rate in enumerate(model.service_rates):
            yield (j,), rate, speed_step, partial(_at_speed, model, j)
    elif key == "arrival_rate":
        if not isinstance(model.arrival_rate, str):
            yield (), model.arrival_rate, speed_step, partial(_at_arrival_rate, model)
    elif key == "class_rates":
        for k, each in enumerate(model.classes or ()):
            if each.arrival_rate:
                yield (
                    (k,),
                    each.arrival_rate,
                    _ROUTE_STEP,
                    partial(with_class, model, k, "arrival_rate"),
                )
    elif key == "delay_cost":
        for k, (_, own, _) in enumerate(customer_classes(model)):
            if own.delay_cost:
                yield (k,), own.delay_cost, _RARE_STEP, partial(with_class, model, k, key)
    elif key in _RARE_KEYS:
        for j, value in enumerate(getattr(model, key)):
            if value and (key != "repair_rates" or model.failure_rates[j]):
                yield (j,), value, _RARE_STEP, partial(with_entry, model, key, j)
    elif key == "routing":
        for j, row in enumerate(model.routing or ()):
            for k in np.flatnonzero(row).tolist():
                has_room = row[k] * math.expm1(_ROUTE_STEP) <= exit_chances(model)[j]
                step = _ROUTE_STEP if has_room else _SPEED_STEP
                yield (j, k), row[k], step, partial(_with_route, model, j, k)
    elif model.arrival_regimes is not None:
        given = np.array(getattr(model.arrival_regimes, key))
        step = speed_step if key == "rates" else _RARE_STEP
        for at in map(tuple, np.argwhere(given).tolist()):
            yield at, float(given[at]), step, partial(_with_regime, model, key, at)


def with_entry(model: Model, key: str, j: int, entry: object) -> Model:
    """Return the model with station j's entry of a key replaced."""
    entries = getattr(model, key)
    return model.replace(**{key: [*entries[:j], entry, *entries[j + 1 :]]})


def with_class(model: Model, k: int, key: str, value: float) -> Model:
    """Return the model with a key of class k replaced, or its own key if it has no classes."""
    if model.classes is None:
        return model.replace(**{key: value})
    return with_entry(model, "classes", k, vars(model.classes[k]) | {key: value})


def with_one_more(model: Model, key: str, j: int) -> Model:
    """Return the model with one more place or server at station j, whenever that is staffed."""
    larger = with_entry(model, key, j, getattr(model, key)[j] + 1)
    if key == "servers" and (schedule := model.schedule) and schedule.servers:
        roster = [(*row[:j], row[j] + (row[j] > 0), *row[j + 1 :]) for row in schedule.servers]
        return larger.replace(schedule=vars(schedule) | {"servers": roster})
    return larger


def _at_speed(model: Model, j: int, rate: float) -> Model:
    if model.service_times is None:
        return with_entry(model, "service_rates", j, rate)
    return with_entry(model, "service_times", j, rescaled(model.service_times[j], rate))


def _at_arrival_rate(model: Model, rate: float) -> Model:
    if model.interarrival_times is not None:
        return model.replace(interarrival_times=rescaled(model.interarrival_times, rate))
    if (regimes := model.arrival_regimes) is not None:
        rates = np.multiply(regimes.rates, rate / regimes.mean_rate)
        return model.replace(arrival_regimes=regimes.source() | {"rates": rates})
    if model.classes is not None and not model.classes[0].share:
        factor = rate / float(model.arrival_rate)
        return model.replace(
            classes=[
                vars(c) | {"arrival_rate": factor * (c.arrival_rate or 0)} for c in model.classes
            ]
        )
    return model.replace(arrival_rate=rate)


def _with_route(model: Model, j: int, k: int, chance: float) -> Model | None:
    routes = np.array(model.routing)
    if chance - routes[j, k] > exit_chances(model)[j]:
        return None
    routes[j, k] = chance
    return model.replace(routing=routes)


def _with_regime(model: Model, part: str, at: tuple[int, ...], value: float) -> Model:
    assert model.arrival_regimes is not None
    entries = np.array(getattr(model.arrival_regimes, part))
    entries[at] = value
    return model.replace(arrival_regimes=model.arrival_regimes.source() | {part: entries})


def carried(policy: Any, model: Model) -> Any:
    """Return a policy for a line with other buffers, servers or rates. It must not be an array."""

    if model.promise is not None and model.promise.kind != "loss_probability":
        return policy  # A time depends on the jobs ahead, and not on how full they make a station.

    def part(own: Model, given: Any) -> Any:
        return carried_to(given, own) if isinstance(given, PriceRule) else given

    return as_given(model, map_plan(model, split_policy(model, policy), part))


def has_array(model: Model, policy: Any) -> bool:
    return any(isinstance(part, np.ndarray) for row in split_policy(model, policy) for part in row)


def find_additions(
    model: Model,
    policy: Any,
    key: str,
    effort: Effort,
    among: Container[int] | None = None,
    multiplier: float = 0.0,
) -> list[Lead]:
    """Return what one more of the "buffers" or "servers" adds at each station, or `among` some."""
    changes = {}
    for j, size in enumerate(() if has_array(model, policy) else getattr(model, key)):
        is_wanted = size != room.UNLIMITED and (among is None or j in among)
        if is_wanted and not (key == "buffers" and j == 0 and is_saturated(model)):
            larger = with_one_more(model, key, j)
            changes[j] = Change((larger, carried(policy, larger)), None, 1.0)
    if not changes:
        return [UNKNOWN] * model.stations
    course = plan_course((model, policy), effort, may_tune=key == "buffers")._replace(
        multiplier=multiplier
    )
    trials = _Differences((model, policy), changes, course)
    with suppress(TimeUp):
        trials.refine(_SIZE_TOLS * effort.tol * course.scale)
    return list(map(trials.lead, range(model.stations)))
