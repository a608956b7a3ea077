"""Fitted prices for a line with classes, costs, a schedule or a promise.

All classes share the cost of one more job, which `fitted.iterate` fits, and each has its best price
for that cost. Prices by the clock are the best for the mean cost in each slot.

A promise adds a second fit, of what one more job adds to the excess over it. Each round charges for
that at the multiplier with which its prices should just keep the promise. Since the fits are rough,
races then settle the multiplier.

A rule quotes by one sum of tables. For customers who mind the delay, that sum is the cost less a
multiple of the quoted time, and each band of it has the price that does best in the samples.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._model.classes import customer_classes, schedule_of, slot_count
from ..._model.features import mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.counts import FURTHER_ON, IN_LINE, most_counts
from ..._model.prices.menu import Envelope, entry_rates
from ..._model.prices.plans import as_given, by_class, map_plan, split_policy
from ..._model.prices.rules import PriceRule, Table, rule_of_costs, sum_of_tables
from ..simulation.market import TIE
from .bias import KIND, Bias, Path, Terms
from .fitted import constant, guarded_rule, iterate, moved, slack_rate
from .prices import best_along, worth_trying
from .runs import Effort

Indices = NDArray[np.intp]

_MOST_SAMPLES = 60_000
_TIME_BANDS, _SCORE_BANDS = 32, 32
_TIME_WEIGHTS = (0.0, 0.5, 1.0, 2.0, 4.0, 16.0, -1.0)  # of the delay cost, in a rule's sum
_MOST_ENTRIES = 100  # in a table
_BISECTIONS, _STARTING_COSTS = 12, 65
_MOST_GROWTH = 4  # of the multiplier in one round
_FACTORS = np.geomspace(1 / 16, 64, 513)  # on the fitted multiplier, among which the races choose
_OFFSETS = np.linspace(-0.4, 0.4, 129)  # that they then add to the costs, as shares of a price


class Samples(NamedTuple):
    """The states that customers found, where station 1 had room.

    Attributes:
        counts: The values of each count, by name.
        quoted: The time that each was quoted.
        bands: The place of that time among `times`.
        times: The mean quoted time in each band.
        weight: The share of all customers that one sample stands for, times the mean demand.
    """

    counts: dict[str, NDArray[Any]]
    slots: Indices
    quoted: Floats
    bands: Indices
    times: Floats
    entered: NDArray[np.bool_]
    weight: float

    def sum(self, tables: Sequence[Table]) -> Floats:
        return np.broadcast_to(sum_of_tables(tables, self.counts), self.slots.shape)


def found_states(
    model: Model, terms: Terms, paths: Sequence[Path]
) -> tuple[Samples, NDArray[np.bool_]]:
    """Return the samples in some paths, and whether each one's job left late."""
    stride = math.ceil(sum([path.times.size for path in paths]) / _MOST_SAMPLES)
    counts = np.hstack([path.counts[:, ::stride] for path in paths])
    lasts = zip(*(path.last for path in paths), strict=True)
    entered, late, quoted, slots = (np.hstack([each[::stride] for each in own]) for own in lasts)
    counts[: terms.entering] -= entered
    kept = counts[0] < most_counts(model)[0]
    if not kept.any():  # An empty line stands in for the samples.
        counts[:, 0], kept[0] = 0, True
    named = dict(zip(terms.names, counts[:, kept], strict=True))
    named[FURTHER_ON] = named[terms.names[terms.entering - 1]] - named["jobs_1"]
    named |= {IN_LINE: named[terms.names[terms.entering - 1]], KIND: terms.kinds[slots[kept]]}
    bands = _bands(quoted[kept], _TIME_BANDS)[1]
    times = np.bincount(bands, quoted[kept]) / np.bincount(bands)
    weight = schedule_of(model).mean_demand / kept.size
    return Samples(named, slots[kept], quoted[kept], bands, times, entered[kept], weight), late[
        kept
    ]


def _bands(values: Floats, count: int) -> tuple[Floats, Indices]:
    """Split values into bands, none empty, both by their range and by their quantiles.

    Return the edges between the bands, and the band of each value.
    """
    shares = np.arange(1, count) / count
    cuts = np.union1d(np.quantile(values, shares), values.min() + shares * np.ptp(values))
    bands = np.unique(cuts.searchsorted(values, side="right"), return_inverse=True)[1]
    lows, highs = np.full(bands.max() + 1, np.inf), np.full(bands.max() + 1, -np.inf)
    np.minimum.at(lows, bands, values)
    np.maximum.at(highs, bands, values)
    return (highs[:-1] + lows[1:]) / 2, bands


class Seller:
    """One class's prices, and what they bring in the samples."""

    def __init__(self, model: Model, prices: Sequence[float], samples: Samples) -> None:
        self.model, self.prices, self._samples = model, np.array(prices), samples
        self.margins = self.prices - model.job_cost
        times = samples.times if model.delay_cost else np.zeros(1)
        full = np.add.outer(model.delay_cost * times, self.prices) * (TIE if times.any() else 1)
        self._rates = entry_rates(model, full.ravel()).reshape(full.shape)
        self._bands = samples.bands if model.delay_cost else np.zeros_like(samples.bands)
        self._in_band = [np.flatnonzero(self._bands == band) for band in range(times.size)]
        self._envelopes = [Envelope(self.margins * rates, rates) for rates in self._rates]

    def rates(self, places: Indices) -> Floats:
        """Return the entry rate in each sample, given the place of its price."""
        return np.asarray(self._rates[self._bands, places])

    def values(self, costs: Floats) -> Iterator[Floats]:
        """Yield what each price earns in each sample."""
        for margin, rates in zip(self.margins, self._rates.T, strict=True):
            yield rates[self._bands] * (margin - costs)

    def best(self, costs: Floats, groups: Indices | None = None) -> Indices:
        """Return the place of the best price for each sample, or for all of those in its group."""
        if groups is not None:
            return self.best_of_groups(costs, groups)[groups]
        places = np.empty(costs.size, np.intp)
        for envelope, own in zip(self._envelopes, self._in_band, strict=True):
            places[own] = envelope.best(costs[own])
        return places

    def best_of_groups(self, costs: Floats, groups: Indices, count: int = 0) -> Indices:
        """Return the place of each group's best price. A tie goes to the highest."""
        worths = self.worths(costs, groups, count)
        return np.asarray(self.prices.size - 1 - worths[:, ::-1].argmax(axis=1))

    def worths(self, costs: Floats, groups: Indices, count: int = 0, own: Any = ...) -> Floats:
        """Return what each price earns in each group of the samples, or of some of them."""
        bands, count = len(self._rates), max(count, int(groups.max()) + 1)
        cells = groups * bands + self._bands[own]
        sizes, sums = (
            np.bincount(cells, w, count * bands).reshape(-1, bands) for w in (None, costs)
        )
        return np.asarray(sizes @ self._rates * self.margins - sums @ self._rates)

    def rule(self, tables: list[Table], own: Indices, usual: float, jobs: Any) -> PriceRule:
        """Return the rule for the costs in these tables, which hold for these of the samples."""
        counts = {name: values[own] for name, values in self._samples.counts.items()}
        costs = np.broadcast_to(sum_of_tables(tables, counts), own.shape)
        if not self.model.delay_cost:
            envelope = self._envelopes[0]
            first = envelope.starts.searchsorted(min(costs.min(), 0), side="right")
            turns, prices = envelope.starts[first:], self.prices[envelope.kept[first:]]
            turns, prices = turns[turns < math.inf], prices[np.append(True, turns < math.inf)]
            return guarded_rule(self.model, tables, turns, prices, usual, jobs)
        delays = _linear_tables(
            self.model.delay_cost * self._samples.times[self._bands[own]], counts
        )
        delay, found = sum_of_tables(delays, counts), []
        for weight in _TIME_WEIGHTS:
            turns, bands = _bands(costs - weight * delay, _SCORE_BANDS)
            worths = self.worths(costs, bands, 0, own)[:, ::-1]
            found.append((worths.max(axis=1).sum(), weight, turns, worths.argmax(axis=1)))
        _, weight, turns, places = max(found, key=lambda each: each[0])
        scores = costs - weight * delay
        # Far beyond the samples, the price is the highest.
        turns = np.append(turns, scores.max() + np.ptp(scores) + 1e-6 * self.prices[-1])
        prices = self.prices[::-1][np.append(places, 0)]
        changes = np.diff(prices) != 0
        tables = tables + [each._replace(values=-weight * each.values) for each in delays if weight]
        turns, prices = turns[changes], prices[np.append(True, changes)]
        return guarded_rule(self.model, tables, turns, prices, math.inf, jobs)


def _linear_tables(values: Floats, counts: dict[str, NDArray[Any]]) -> list[Table]:
    """Return tables whose sum follows the values less their mean, by regression on the counts."""
    names = [name for name in counts if name.startswith(("jobs", "down")) and name[-1].isdecimal()]
    columns = np.column_stack([counts[name] - counts[name].mean() for name in names])
    tables = []
    for name, slope in zip(names, np.linalg.lstsq(columns, values - values.mean())[0], strict=True):
        width = math.ceil((counts[name].max() + 1) / _MOST_ENTRIES)
        middles = np.arange(width // 2, counts[name].max() + width, width)
        tables.append(Table((name,), slope * (middles - counts[name].mean()), (width,)))
    return tables


def _of_kind(tables: Sequence[Table], kind: int) -> list[Table]:
    """Return the tables for one kind of slot, with no axis for it."""
    found = []
    for names, values, widths in tables:
        if names[-1] == KIND:
            names, values, widths = (
                names[:-1],
                values[:, min(kind, values.shape[1] - 1)],
                widths[:-1],
            )
        found.append(Table(names, values, widths))
    return found


class Fit:
    """The `Pricing` of a market, and once `fit` has been called, the costs that were fitted.

    Attributes:
        samples: Those of the last round.
        sellers: The classes, with what their prices bring in those samples.
        costs: The tables of the cost of one more job, which include the promise's charge.
        excesses: Those of what it adds to the excess over the promise, if there is one.
    """

    samples: Samples
    sellers: list[Seller]
    costs: list[Table]

    def __init__(self, model: Model, start: Any, *, by_clock: bool = False) -> None:
        self._model, self._start, self._by_clock, self._terms = model, start, by_clock, Terms(model)
        self.classes = [each.model for each in customer_classes(model)]
        self.menus = [
            sorted({*worth_trying(own), *prices})
            for own, prices in zip(self.classes, split_policy(model, start), strict=True)
        ]
        revenues = [
            entry_rates(c, np.array(a)) * a for c, a in zip(self.classes, self.menus, strict=True)
        ]
        self.revenue = sum(map(max, revenues)) * schedule_of(model).mean_demand
        self._price = sum(map(max, revenues)) / sum([mean_arrival_rate(c) for c in self.classes])
        self.usual = self.multiplier = self._unit = 0.0
        self.excesses: list[Table] = []
        self.is_fitted = False

    def fit(self, effort: Effort) -> Any:
        """Fit the costs, and return the best policy that was tried.

        `is_fitted` stays false if there is no price to choose, or time runs out at once.
        """
        if max(map(len, self.menus)) == 1:
            return self._start
        first = self._with_luck(split_policy(self._model, self._start), [])
        best, self.costs = iterate(self._model, self._terms, self, first, effort)
        return best if self.is_fitted else self._start

    def run(self, effort: Effort) -> Any:
        """Return the best prices that were found to keep any promise."""
        is_bound = self._model.promise is not None
        best = self.fit(effort.part(0.6) if is_bound else effort)
        if not (self.is_fitted and (is_bound or self._by_clock)):
            return best
        make = self._clock_prices if self._by_clock else partial(self.policy, jobs=self._jobs)
        return make(self.settled(make, effort))

    def settled(self, make: Callable[[list[Table]], Any], effort: Effort) -> list[Table]:
        """Return the costs, stricter or laxer, for which `make` best keeps any promise."""
        if self._model.promise is None:
            return self.costs
        shifts = max(self.multiplier, self._unit / _MOST_GROWTH) * _FACTORS - self.multiplier

        def costs(k: int) -> list[Table]:
            return _added(self.costs, self.excesses, shifts[k])

        def best(tables: Callable[[int], list[Table]], count: int, own: Effort) -> list[Table]:
            return tables(best_along(self._model, count, lambda k: make(tables(k)), own))

        found = best(costs, shifts.size, effort.fresh(11).part(0.6))
        if self.multiplier == 0:
            return found
        # A step in the multiplier may leave room under the promise, which lower costs can fill.
        offsets = self._price * _OFFSETS
        return best(lambda k: [*found, constant(offsets[k])], offsets.size, effort.fresh(12))

    def aims(
        self, bias: Bias, paths: Sequence[Path], kept: Sequence[Table]
    ) -> tuple[list[Table], float]:
        self.samples, late = samples, _ = found_states(self._model, self._terms, paths)
        self._jobs = np.hstack([path.counts[self._terms.entering - 1] for path in paths])
        self.sellers = [
            Seller(*each, samples) for each in zip(self.classes, self.menus, strict=True)
        ]
        aims, groups = list(bias.costs()), samples.slots if self._by_clock else None
        quoted = [seller.best(samples.sum(kept), groups) for seller in self.sellers]
        if self._model.promise is not None:
            excesses = [*bias.costs(of_slack=True), self._own_excess(late)]
            self.multiplier = self._multiplier(aims, excesses, quoted, -slack_rate(paths))
            self.excesses = moved(self.excesses, excesses, 0.5 if self.excesses else 1.0)
            aims = _added(aims, excesses, self.multiplier)
        costs, loss = samples.sum(aims), 0.0
        for seller, own in zip(self.sellers, quoted, strict=True):
            best = seller.best(costs, groups)
            worths = [seller.rates(at) * (seller.margins[at] - costs) for at in (best, own)]
            loss += samples.weight * float(np.sum(worths[0] - worths[1]))
        if not self.is_fitted:
            self.usual, self.is_fitted = self._starting_cost(float(costs.mean())), True
        return aims, loss

    def _starting_cost(self, mean: float) -> float:
        """Return a cost whose best prices admit as many as the first prices do."""
        sellers, size = self.sellers, self.samples.slots.size
        firsts = zip(sellers, split_policy(self._model, self._start), strict=True)
        first = sum([s.rates(s.prices.searchsorted(own[0])).mean() for s, own in firsts])
        costs = np.linspace(0, max([s.prices[-1] for s in sellers]), _STARTING_COSTS)
        flows = [sum([s.rates(s.best(np.full(size, c))).mean() for s in sellers]) for c in costs]
        misses = np.abs(np.subtract(flows, first))
        near = costs[misses <= misses.min() + 0.01 * first]
        # Beyond some cost the highest prices are the best, and then the middle says nothing.
        return float(np.clip(mean, near[0], near[-1]) if near[-1] == costs[-1] else near.mean())

    def _own_excess(self, late: NDArray[np.bool_]) -> Table:
        """Return what a job adds to the excess by entering, beyond what the bias holds."""
        promise, samples = self._model.promise, self.samples
        assert promise is not None
        if promise.share is None:
            credit = promise.limit if promise.kind == "mean_time" else 0.0
            return Table((IN_LINE, KIND), np.array([[-credit]]), (1, 1))
        jobs, kinds = (samples.counts[name] for name in (IN_LINE, KIND))
        width = math.ceil((jobs.max() + 1) / _TIME_BANDS)
        shape = jobs.max() // width + 1, self._terms.kinds.max() + 1
        cells = np.ravel_multi_index((jobs // width, kinds), shape)
        entries, lates = (np.bincount(cells, w, math.prod(shape)) for w in (samples.entered, late))
        # The chance of being late rises with the jobs ahead, also where few were seen to enter.
        chances = np.maximum.accumulate((lates / (entries + 1)).reshape(shape))
        return Table((IN_LINE, KIND), chances - (1 - promise.share), (width, 1))

    def _multiplier(
        self, aims: Sequence[Table], excesses: Sequence[Table], quoted: list[Indices], excess: float
    ) -> float:
        """Return the least multiplier whose prices should keep the promise, to first order."""
        samples, groups = self.samples, self.samples.slots if self._by_clock else None
        costs, added = samples.sum(aims), samples.sum(excesses)

        def flow(places: list[Indices]) -> float:
            rates = sum([seller.rates(at) for seller, at in zip(self.sellers, places, strict=True)])
            return samples.weight * float(rates @ added)

        first = float(self._model.arrival_rate) * samples.weight * float(samples.entered @ added)
        allowed = (flow(quoted) if self.is_fitted else first) - excess

        def keeps(multiplier: float) -> bool:
            charged = costs + multiplier * added
            return flow([seller.best(charged, groups) for seller in self.sellers]) <= allowed

        # At this multiplier, the charge for the worst job is about a price.
        self._unit = self._price / (float(np.quantile(np.abs(added), 0.99)) or math.inf)
        low, high = 0.0, _MOST_GROWTH * max(self.multiplier, self._unit)
        if keeps(low):
            return low
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if keeps(middle) else (middle, high)
        return high

    def policy(self, tables: Sequence[Table], jobs: NDArray[np.int32]) -> Any:
        if self._by_clock:
            return self._with_luck(split_policy(self._model, self._clock_prices(tables)), tables)
        kinds, plan = self._terms.kinds.tolist(), []
        own = {kind: np.flatnonzero(self.samples.counts[KIND] == kind) for kind in set(kinds)}
        for seller in self.sellers:
            rules: dict[int, Any] = dict.fromkeys(own, float(seller.prices[-1]))
            for kind, places in own.items() if seller.prices.size > 1 else ():
                if places.size:
                    rules[kind] = seller.rule(_of_kind(tables, kind), places, self.usual, jobs)
            plan.append(tuple(map(rules.get, kinds)))
        return as_given(self._model, tuple(plan))

    def _clock_prices(self, tables: Sequence[Table]) -> Any:
        costs, slots = self.samples.sum(tables), slot_count(self._model)
        prices = [
            s.prices[s.best_of_groups(costs, self.samples.slots, slots)] for s in self.sellers
        ]
        return by_class(self._model, [tuple(each.tolist()) for each in prices])

    def _with_luck(self, plan: Any, tables: Sequence[Table]) -> Any:
        """Return prices as rules, under which the simulator takes the luck out of earnings."""
        cost = [constant(float(self.samples.sum(tables).mean()) if self.is_fitted else 0.0)]
        rules = map_plan(self._model, plan, lambda own, a: rule_of_costs(own, cost, [], [a]))
        return as_given(self._model, rules)


def _added(tables: Sequence[Table], others: Sequence[Table], factor: float) -> list[Table]:
    """Return tables whose sum is that of the first and of a multiple of the others."""
    scaled = [table._replace(values=2 * factor * table.values) for table in others]
    return moved([table._replace(values=2 * table.values) for table in tables], scaled, 0.5)
