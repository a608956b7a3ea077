"""Coxian distributions, the one form in which the exact solver takes a time with phases.

A Coxian time passes through phases in order, and spends an exponential time in each. After each
phase it either goes onward to the next, or ends.

Each of the `READERS` takes `key`, the name that its messages use, and `table`, a dictionary of
parameters. It returns the checked parameters and their Coxian form.

`match` and `draw` serve a time that is given only by its mean and cv. Below a cv of 1 they mix two
Erlang distributions of one rate, whose numbers of phases differ by one. Above, they take two
phases, each of which holds half of the mean.
"""

from __future__ import annotations

import graphlib
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base import checks
from ..._base.errors import ModelError
from .base import Floats

MAX_PHASES = 100


class Coxian(NamedTuple):
    """A Coxian distribution, given by the rate of each phase and the chances of going onward.

    `onward` has an entry in (0, 1] for each phase but the last.
    """

    rates: tuple[float, ...]
    onward: tuple[float, ...]

    @property
    def mean(self) -> float:
        return math.fsum(self._mean_stays())

    @property
    def cv(self) -> float:
        # The square of a time is twice the integral, over its duration, of the time elapsed.
        mean, gone, square = self.mean, 0.0, 0.0
        for rate, stay in zip(self.rates, self._mean_stays(), strict=True):
            gone += 1 / (rate * mean)
            square += 2 * gone * stay / mean
        return math.sqrt(square - 1)

    def with_mean(self, mean: float) -> Coxian:
        """Return the distribution of the same shape that has this mean."""
        own = self.mean
        return Coxian(tuple(rate * own / mean for rate in self.rates), self.onward)

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        times = rng.standard_exponential(size) / self.rates[0]
        going = np.arange(size)
        for rate, chance in zip(self.rates[1:], self.onward, strict=True):
            if chance < 1:
                going = going[rng.random(going.size) < chance]
            times[going] += rng.standard_exponential(going.size) / rate
        return times

    def _mean_stays(self) -> list[float]:
        """Return the mean time in each phase, counting 0 where the phase is not reached."""
        stays, reached = [], 1.0
        for rate, chance in zip(self.rates, (*self.onward, 0.0), strict=True):
            stays.append(reached / rate)
            reached *= chance
        return stays


def erlang(mean: float, phases: int) -> Coxian:
    return Coxian((phases / mean,) * phases, (1.0,) * (phases - 1))


def from_acyclic(initial: Floats, moves: Floats, exits: Floats) -> Coxian:
    """Return the Coxian form, with falling rates, of an acyclic phase-type distribution.

    The time starts in state i with the chance `initial[i]`, moves from i to a later state k at the
    rate `moves[i, k]`, and ends at the rate `exits[i]`.

    This rests on one identity. An exponential time of rate a is one of a higher rate b, followed,
    with the chance 1 - a / b, by a fresh one of rate a. The states are taken from the last to the
    first, and each adds a phase. Only chances are added and multiplied, so nothing cancels, even
    where rates are equal or nearly so.
    """
    states = initial.size
    rates: list[float] = []
    # From state i, the time is that of the first k phases with the chance lengths[i, k].
    lengths = np.zeros((states, states + 1))
    for state in reversed(range(states)):
        rate = math.fsum([exits[state], *moves[state]])
        after = moves[state] @ lengths / rate
        after[0] = exits[state] / rate
        place = sum(other >= rate for other in rates)
        # A time that ended in a slower phase now passes through the new one first.
        for k in range(len(rates), place, -1):
            lengths[:, k + 1] += lengths[:, k] * ((rate - rates[k - 1]) / rate)
            lengths[:, k] *= rates[k - 1] / rate
        rates.insert(place, rate)
        # The stay in this state begins after the phases of what follows it, and is carried through
        # the faster phases until it ends or meets its own.
        carried = 0.0
        for k, faster in enumerate(rates[: place + 1]):
            carried += after[k]
            lengths[state, k + 1] = carried * (rate / faster)
            carried *= (faster - rate) / faster
        lengths[state, place + 2 :] = after[place + 1 : -1]
    reached = np.cumsum((initial @ lengths)[:0:-1])[::-1]
    reached = reached[reached > 0]
    return Coxian(tuple(rates[: reached.size]), tuple((reached[1:] / reached[:-1]).tolist()))


Read: TypeAlias = tuple[dict[str, Any], Coxian]

# Sums that should be 0 or 1 may be off by this share, as those of typed or computed numbers are.
_ROUNDING = 1e-12
# Rates and times stay within this factor of 1, so that their ratios and products fit in float64.
_RANGE = 1e100


def phase_count(key: str, given: object) -> int:
    phases = checks.positive_count(key, given)
    if phases > MAX_PHASES:
        raise ModelError(f"{key} must be at most {MAX_PHASES}, not {phases}")
    return phases


def magnitude(key: str, given: object) -> float:
    """Return a rate or a time, after checking that it is positive and within `_RANGE`."""
    value = checks.positive(key, given)
    if not 1 / _RANGE <= value <= _RANGE:
        raise ModelError(f"{key} must lie between {1 / _RANGE:g} and {_RANGE:g}, not {value:g}")
    return value


def _erlang(key: str, table: Mapping[str, Any]) -> Read:
    checks.keys(f"{key} (erlang)", table, ("mean", "phases"))
    mean = magnitude(f"{key}.mean", table["mean"])
    phases = phase_count(f"{key}.phases", table["phases"])
    return {"mean": mean, "phases": phases}, erlang(mean, phases)


def _coxian(key: str, table: Mapping[str, Any]) -> Read:
    checks.keys(f"{key} (coxian)", table, ("rates", "onward"))
    rates = _per_phase(f"{key}.rates", table["rates"], magnitude)
    given = table["onward"]
    is_empty = given.size == 0 if isinstance(given, np.ndarray) else given in ([], ())
    onward = () if is_empty else checks.listed(f"{key}.onward", given, _chance)
    if len(onward) != len(rates) - 1:
        raise ModelError(
            f"{key}.onward must have an entry for each phase but the last, so {len(rates) - 1}, "
            f"but has {len(onward)}"
        )
    last = (*onward, 0.0).index(0.0)
    return {"rates": list(rates), "onward": list(onward)}, Coxian(rates[: last + 1], onward[:last])


def _hyperexponential(key: str, table: Mapping[str, Any]) -> Read:
    checks.keys(f"{key} (hyperexponential)", table, ("rates", "weights"))
    rates = _per_phase(f"{key}.rates", table["rates"], magnitude)
    weights = checks.listed(f"{key}.weights", table["weights"], checks.non_negative)
    if len(weights) != len(rates):
        raise ModelError(f"{key}.weights has {len(weights)} entries, but rates has {len(rates)}")
    if not 0 < sum(weights) < math.inf:
        raise ModelError(f"{key}.weights must have a positive, finite sum")
    chances = np.array(weights) / sum(weights)
    used = chances > 0
    law = from_acyclic(chances[used], np.zeros((used.sum(),) * 2), np.array(rates)[used])
    return {"rates": list(rates), "weights": list(weights)}, law


def _phase_type(key: str, table: Mapping[str, Any]) -> Read:
    checks.keys(f"{key} (phase_type)", table, ("initial", "generator"))
    initial = _initial(f"{key}.initial", table["initial"])
    key = f"{key}.generator"
    rows = checks.listed(
        key, table["generator"], lambda name, row: checks.listed(name, row, checks.number)
    )
    size = initial.size
    if len(rows) != size or any(len(row) != size for row in rows):
        raise ModelError(f"{key} must have {size} rows of {size} rates, since initial has {size}")
    exits = np.array([_exit_rate(f"{key}[{state}]", state, row) for state, row in enumerate(rows)])
    moves = np.array(rows)
    np.fill_diagonal(moves, 0.0)
    order = _forward_order(key, initial, moves)
    law = from_acyclic(initial[order], moves[np.ix_(order, order)], exits[order])
    return {"initial": initial.tolist(), "generator": [list(row) for row in rows]}, law


READERS: dict[str, Callable[[str, Mapping[str, Any]], Read]] = {
    "erlang": _erlang,
    "coxian": _coxian,
    "hyperexponential": _hyperexponential,
    "phase_type": _phase_type,
}


def _per_phase(key: str, given: object, check: Callable[[str, Any], float]) -> tuple[float, ...]:
    values = checks.listed(key, given, check)
    if len(values) > MAX_PHASES:
        raise ModelError(f"{key} has {len(values)} phases, but may have {MAX_PHASES} at most")
    return values


def _chance(key: str, given: object) -> float:
    chance = checks.number(key, given)
    if not 0 <= chance <= 1:
        raise ModelError(f"{key} must be a chance, from 0 to 1, not {chance:g}")
    return chance


def _initial(key: str, given: object) -> Floats:
    chances = _per_phase(key, given, _chance)
    total = math.fsum(chances)
    if abs(total - 1) > _ROUNDING:
        cause = ". The rest would be the chance of a time of 0, which phases cannot give"
        raise ModelError(f"{key} must sum to 1, not {total:.13g}{cause if total < 1 else ''}")
    return np.array(chances)


def _exit_rate(key: str, state: int, row: tuple[float, ...]) -> float:
    """Return the rate at which the time ends in this state, which is minus the sum of its row."""
    if row[state] >= 0:
        raise ModelError(
            f"{key}[{state}] must be negative, since it is minus the rate of leaving that state, "
            f"but is {row[state]:g}"
        )
    leaving = magnitude(f"-{key}[{state}]", -row[state])
    for other, rate in enumerate(row):
        if other != state:
            checks.non_negative(f"{key}[{other}]", rate)
    total = sum(row)
    if total > _ROUNDING * leaving:
        raise ModelError(
            f"{key} must sum to 0 or less, not {total:g}: its moves to other states are faster "
            "than the rate of leaving on the diagonal"
        )
    return -total if total < -_ROUNDING * leaving else 0.0


def _forward_order(key: str, initial: Floats, moves: Floats) -> list[int]:
    """Return the reachable states, in an order in which every move goes to a later one."""
    reached = initial > 0
    for _ in initial:
        reached |= (moves[reached] > 0).any(axis=0)
    earlier = {
        state: np.flatnonzero(reached & (moves[:, state] > 0)).tolist()
        for state in np.flatnonzero(reached).tolist()
    }
    try:
        return list(graphlib.TopologicalSorter(earlier).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(map(str, error.args[1]))
        raise ModelError(
            f"{key} has a cycle through its rows {cycle}, counted from 0. Only an acyclic "
            "distribution has an exact Coxian form. Give a sample of its times as data, or its "
            "mean and cv."
        ) from None


# A cv this near to an Erlang distribution's is taken to equal it. So 0.57735 means 1 / sqrt(3), and
# three phases.
_NEAR = 1e-5
# Below this cv, the mixture has more phases than float64 can count, and is drawn as a constant.
_CONSTANT = 1e-8


def match(cv: float, most: int) -> Coxian:
    """Return a Coxian distribution of mean 1 whose cv is as near as `most` phases allow."""
    if most == 1 or cv**2 * most <= 1:
        return erlang(1.0, most)
    if cv**2 > 1 + _NEAR:
        onward = 0.5 / cv**2
        return Coxian((2.0, 2 * onward), (onward,))
    phases, last = mixture(cv)
    onward_chances = (*(1.0,) * (phases - 2), last) if phases > 1 else ()
    return Coxian((phases - 1 + last,) * phases, onward_chances)


def draw(cv: float, rng: np.random.Generator, size: int) -> Floats:
    """Draw times of mean 1 with this cv, from as many phases as the cv requires."""
    if cv > 1:
        return match(cv, 2).draw(rng, size)
    if cv < _CONSTANT:
        return np.ones(size)
    phases, last = mixture(cv)
    return rng.standard_gamma(phases - (rng.random(size) >= last)) / (phases - 1 + last)


def mixture(cv: float) -> tuple[int, float]:
    """Return the fewest phases that give this cv, and the chance of reaching the last.

    The cv must be at most 1.
    """
    square = cv**2
    nearest = round(1 / square)
    if abs(nearest * square - 1) <= _NEAR:
        return nearest, 1.0
    phases = math.ceil(1 / square)
    root = math.sqrt(phases * (1 - (phases - 1) * square))
    return phases, 1 - (phases * square - root) / (1 + square)
