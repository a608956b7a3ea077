"""Prices for each state, by policy iteration on a fitted bias, and a short list of them.

Each round runs a few lines under a rule, fits its bias, and moves the rule's cost of one more job
towards the fitted one. The next round's run shows whether that step paid. If it surely lost, a
shorter one takes its place. The rounds grow, so that an early deadline still finds a useful rule.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count, repeat
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._base.progress import report_stage
from ..._model import room
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.counts import ANY, FURTHER_ON, IN_LINE, most_counts, span_of
from ..._model.prices.menu import Envelope, Menu, menu_of
from ..._model.prices.policy import closing_price, is_closed, require_carried
from ..._model.prices.ranges import Row, count_names
from ..._model.prices.rules import (
    PriceRule,
    Table,
    costs_in,
    open_prices,
    prices_in,
    rows_of,
    rule_of_costs,
    rule_of_rows,
    sum_of_tables,
)
from ..._simulator import Line
from ..merging import job_costs, merge_counts
from ..price_list import allowed_loss, multiples_beside
from ..simulation.line import make_lines, offers
from ..simulation.market import amount_for, customers_a_period
from ..simulation.times import choose_times
from ..simulation.totals import promised_limit
from .bias import Bias, LastCustomers, Path, Terms
from .prices import worth_trying
from .runs import Effort, best_of

_LINES = 4
_CHUNK = 1e6  # The clock is read after about this many events on each line.
_MOST_GAP = 100  # customers between samples, if so few enter
_FIRST_ROUND, _GROWTH, _LARGEST_ROUND = 16_000, 1.5, 500_000  # in samples, over all lines
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.3, 0.5, 0.05
_WORTHWHILE = 0.75  # The search ends with a step that should gain less than this many `tol`.
# It also ends after this work over `tol`, in visits, but not before this many samples over `tol`.
_MOST_WORK, _LEAST_SAMPLES = 3e5, 1000
_TURNOVERS, _LONGEST_FILL = 8, 1 << 18  # of a new line's jobs, and in customers, before it counts
_PERIODS, _LONGEST_ROUND = (
    3,
    1_000_000,
)  # A line's round lasts so many periods, within these samples.
_BATCHES = 6  # of each line's run
_LEEWAY = 0.5  # standard deviations by which a rule may lead beyond the jobs that were seen
_SMALL_GAIN = 0.02  # A gain under this share of the most revenue has that share as its scale.

_LIST_SAMPLES, _LIST_GAP = 40_000, 3
_LIST_TRIES = 3
_MOST_COUNTS = 8  # among which a list's columns are chosen


class Lines:
    """A few lines that run on from rule to rule, and whose counts are sampled.

    Attributes:
        each: A `map` that uses the threads.
        visits: The services that a job needs.
        gap: The potential customers for each that enters, under the first rule.
    """

    def __init__(
        self, model: Model, rule: Any, effort: Effort, each: Callable[..., Iterable[Any]]
    ) -> None:
        self._model, self._effort, self.each = model, effort, each
        self._times, self._seeds = choose_times(model, None, None, False), count()
        self._period = math.ceil(customers_a_period(model))
        self._lines = deque[Line](maxlen=_LINES)
        self.visits = float(room.visits(model).sum())
        self.gap = self.renew(rule, _LINES)

    def renew(self, rule: Any, number: int) -> int:
        """Replace the oldest lines by ones that fill from empty under a rule. Return its gap."""
        seeds = [self._effort.fresh(next(self._seeds)).seed for _ in range(number)]
        lines = list(make_lines(self._model, rule, self._times, seeds))
        self._lines += lines
        customers, entered, done = 64, 0.0, 0
        while True:
            customers = max(round(customers / self._period), 1) * self._period
            amount = amount_for(self._model, customers)
            totals = np.sum(list(self.each(Line.run, lines, repeat(amount))), axis=0)
            jobs = totals[5 : 5 + self._model.stations].sum() / totals[0]
            entered, done = entered + totals[1] / number, done + customers
            if entered > 200 + _TURNOVERS * jobs or done > _LONGEST_FILL or self._effort.is_late:
                return int(min(round(number * customers / max(totals[1], 1)), _MOST_GAP))
            customers = min(max(done // 2, 64), math.ceil(_CHUNK / self.visits))

    def paths(
        self, rule: Any, samples: int, gap: int, terms: Terms | None, spans: NDArray[np.int64]
    ) -> list[Path]:
        """Take so many samples in all, `gap` customers apart, or fewer if time runs out.

        With `terms`, the counts also have the work that is left and the clock.
        """
        model, length = self._model, samples // _LINES + 1
        if model.schedule is not None:  # In whole periods, each slot has its due.
            periods = max(round(length * gap / self._period), _PERIODS)
            gap = max(gap, math.ceil(periods * self._period / _LONGEST_ROUND))
            length = round(periods * customers_a_period(model) / gap) + 1
        rates = np.zeros(0) if terms is None else terms.service_rates
        quoted = offers(model, rule)
        for line in self._lines:
            line.quote(quoted)
        costs = np.array(model.holding_costs, float), np.array(model.drop_costs, float)
        chunk = max(int(_CHUNK / (gap + self.visits * gap / self.gap)), 2)
        parts: list[list[Any]] = []
        for done in range(0, length, chunk):
            given = min(chunk, length - done), gap, *costs, rates, spans
            parts.append(list(self.each(Line.observe, self._lines, *map(repeat, given))))
            if self._effort.is_late:
                break
        whole = [map(np.hstack, zip(*own, strict=True)) for own in zip(*parts, strict=True)]
        return [_path(model, terms, gap, *each) for each in whole]


def _path(model: Model, terms: Terms | None, gap: int, *observed: Any) -> Path:
    counts, (earned, times, ends, jobs, admitted, lost, entered, quoted, slots, passed), late = (
        observed
    )
    slots, slack = slots.astype(np.intp), None
    if (promise := model.promise) is not None:
        # A late job counts against the stretch in which it entered, whose state says most about it.
        lates = np.bincount(ends.searchsorted(late), minlength=ends.size)
        pairs = {"mean_time": (jobs, admitted), "time": (lates, admitted)}
        amounts, bases = pairs.get(promise.kind, (lost, gap))
        slack = (promised_limit(model) * bases - amounts)[1:]
    counts = counts if terms is None else terms.with_clock(counts, slots, passed)
    last = LastCustomers(entered > 0, np.isin(ends, late), quoted, slots)
    return Path(counts, earned[1:], times[1:], slack, last)


@contextmanager
def running(model: Model, rule: Any, effort: Effort) -> Iterator[Lines]:
    with ThreadPoolExecutor(effort.threads) as pool:
        yield Lines(model, rule, effort, map if effort.threads == 1 else pool.map)


class Pricing(Protocol):
    """Turns the cost of one more job into prices.

    Attributes:
        usual: A cost at which the first prices would be about the best.
        revenue: The most that any prices could take in per unit time.
        multiplier: What the last aims charged for each unit by which a promise is exceeded.
    """

    usual: float
    revenue: float
    multiplier: float

    def aims(
        self, bias: Bias, paths: Sequence[Path], kept: Sequence[Table]
    ) -> tuple[list[Table], float]:
        """Return the fitted costs, and what is lost per unit time by quoting for those `kept`."""
        ...

    def policy(self, tables: Sequence[Table], jobs: NDArray[np.int32]) -> Any:
        """Return the policy for these costs. `jobs` are those in the line in the last samples."""
        ...


class _Greedy:
    """The prices that are best for some cost of one more job, and the rules that quote them."""

    def __init__(self, model: Model, prices: Iterable[float]) -> None:
        menu = menu_of(model, np.array(sorted({*prices})))
        envelope = Envelope(menu.prices * menu.rates, menu.rates)
        # An infinite turn parts prices that sell equally fast, of which the higher is better.
        kept = envelope.kept[np.append(envelope.starts > -math.inf, True)]
        self._model, self.turns = model, envelope.starts[envelope.starts > -math.inf]
        self.menu = Menu(menu.prices[kept], menu.rates[kept])

    def choices(self, costs: Floats) -> NDArray[np.intp]:
        return self.turns.searchsorted(costs, side="right")

    def cost_of(self, prices: Any) -> Any:
        """Return a cost at which each price is best, or else the next higher one that can be."""
        places = np.minimum(self.menu.prices.searchsorted(prices), self.turns.size)
        return job_costs(self.menu)[places]

    def loss(self, quoted: Floats, costs: Floats) -> float:
        """Return what is lost per unit time by quoting for some costs where the others hold."""
        prices, rates, _ = self.menu
        best, own = self.choices(costs), self.choices(quoted)
        lost = rates[best] * (prices[best] - costs) - rates[own] * (prices[own] - costs)
        return float(np.mean(lost))


class _OnePrice(_Greedy):
    """The `Pricing` of a line that has one price in each state, and no promise."""

    def __init__(self, terms: Terms, model: Model, start_price: float) -> None:
        super().__init__(model, [*worth_trying(model), start_price])
        self._terms, self.usual, self.multiplier = terms, float(self.cost_of(start_price)), 0.0
        self.revenue = float((self.menu.prices * self.menu.rates).max())

    def aims(
        self, bias: Bias, paths: Sequence[Path], kept: Sequence[Table]
    ) -> tuple[list[Table], float]:
        aims = list(bias.costs())
        counts = dict(zip(self._terms.names, _with_room(self._model, paths), strict=True))
        return aims, self.loss(sum_of_tables(kept, counts), sum_of_tables(aims, counts))

    def policy(self, tables: Sequence[Table], jobs: NDArray[np.int32]) -> PriceRule:
        return guarded_rule(self._model, tables, self.turns, self.menu.prices, self.usual, jobs)


def guarded_rule(
    model: Model,
    tables: Sequence[Table],
    turns: Floats,
    prices: Floats,
    usual: float,
    jobs: NDArray[np.int32],
) -> PriceRule:
    """Return the rule for these costs, made safe in states of which the samples say nothing.

    The tables could hold a line there for good. So with fewer jobs than the samples had, the price
    is the first, and with more it is the last. An empty line costs at most `usual`.
    """
    reach = np.abs(turns).max(initial=0) + sum(np.abs(table.values).max() for table in tables)
    empty = {name: np.int64(0) for table in tables for name in table.counts}
    regimes = np.flatnonzero(model.arrival_regimes.rates if model.arrival_regimes else [1])
    leeway, guards = _LEEWAY * jobs.std() + 2, []
    if (few := int(jobs.min() - leeway)) > 0:
        guards.append(Table((IN_LINE,), np.array([-2 * reach, 0]), (few,)))
    elif (excess := sum_of_tables(tables, empty | {"regime": regimes}).min() - usual) > 0:
        guards.append(Table((IN_LINE,), np.array([-excess, 0]), (1,)))
    if (many := int(jobs.max() + leeway)) < sum(most_counts(model)[: model.stations]):
        guards.append(Table((IN_LINE,), np.array([0, 2 * reach]), (many,)))
    return rule_of_costs(model, [*tables, *guards], turns, prices)


class _Judge:
    """Says whether a step has paid, by comparing its run with those of the steps before it."""

    def __init__(self) -> None:
        self.floor = -math.inf  # a gain that has surely been reached
        self._spread = 0.0  # the standard error that one sample would have had in the last run

    def accepts(self, gain: float, error: float, samples: int) -> bool:
        # A run that is more erratic than the last gets no more benefit of the doubt for that.
        if gain + min(error, self._spread / math.sqrt(samples)) < self.floor:
            return False
        self.floor, self._spread = max(self.floor, gain - 2 * error), error * math.sqrt(samples)
        return True


def fitted_rule(model: Model, start_price: float, effort: Effort) -> PriceRule:
    """Return prices for each state, found from a good single price that the line can carry."""
    terms = Terms(model)
    pricing = _OnePrice(terms, model, start_price)
    if not pricing.turns.size:
        return rule_of_rows(model, [Row({}, start_price)])
    first = rule_of_costs(model, [constant(pricing.usual)], pricing.turns, pricing.menu.prices)
    rule: PriceRule = iterate(model, terms, pricing, first, effort)[0]
    return rule


def constant(cost: float) -> Table:
    return Table(("jobs_1",), np.array([cost]), (1,))


def iterate(
    model: Model, terms: Terms, pricing: Pricing, rule: Any, effort: Effort
) -> tuple[Any, list[Table]]:
    """Improve a policy. Return the best that was reached, and the costs for which it is meant."""
    first, best, judge = rule, rule, _Judge()
    kept = tables = [constant(pricing.usual)]
    size, done, most, step, is_last = _FIRST_ROUND, 0, math.inf, _FIRST_STEP, False
    with running(model, rule, effort) as lines:
        while not effort.is_late:
            report_stage(f"fitting prices to {done + size:,} states", min(done / most, 1))
            paths = lines.paths(rule, size, lines.gap, terms, terms.spans)
            if effort.is_late:
                break
            jobs = [path.counts[terms.entering - 1] for path in paths]
            (gain, error), done = _gain(paths, jobs, pricing.usual, pricing.multiplier), done + size
            if not judge.accepts(gain, error, size):
                if is_last or done > most or step < _SHORTEST_STEP:
                    break
                # The best rule runs again, in case its gain or its fit was a fluke.
                rule, tables, step, judge = best, kept, step / 2, _Judge()
                lines.renew(rule, _LINES)
                continue
            if rule is not best:
                best, kept, step = rule, tables, min(_GROWTH * step, _LONGEST_STEP)
            if is_last:
                break
            bias, multiplier = Bias(terms, paths, lines.each), pricing.multiplier
            aims, loss = pricing.aims(bias, paths, kept)
            kept = [constant(pricing.usual)] if best is first else kept
            # The next run is judged with the new multiplier.
            judge.floor += (pricing.multiplier - multiplier) * slack_rate(paths)
            # Once the rounds no longer grow, the steps shrink so as to average their noise.
            share = min(_GROWTH * size / done, _LONGEST_STEP)
            margin = _WORTHWHILE * effort.tol * max(abs(gain), _SMALL_GAIN * pricing.revenue)
            work = lines.visits + lines.gap / 2 + bias.work
            most = max(_MOST_WORK / work, _LEAST_SAMPLES) / effort.tol
            is_last = (share * loss <= margin and done > 4 * _FIRST_ROUND) or done > most
            size = size // 3 if is_last else min(int(_GROWTH * size), _LARGEST_ROUND)
            tables = moved(kept, aims, min(step, share))
            rule = pricing.policy(tables, np.hstack(jobs))
            lines.renew(rule, 1)  # A rule must also lead an empty line to where the others are.
    return best, kept


def slack_rate(paths: Sequence[Path]) -> float:
    """Return how far the paths stayed below any promise, per unit time."""
    slack = sum([path.slack.sum() for path in paths if path.slack is not None])
    return float(slack / sum([path.times.sum() for path in paths]))


def _gain(
    paths: Sequence[Path], jobs: Sequence[NDArray[np.int32]], cost: float, multiplier: float
) -> tuple[float, float]:
    """Return the gain and its standard error. Each job by which a line has grown has this cost."""
    earned, times = [], []
    for path, held in zip(paths, jobs, strict=True):
        ends = np.linspace(0, path.times.size, _BATCHES + 1).astype(int)
        amounts = path.earned if path.slack is None else path.earned + multiplier * path.slack
        earned += [*np.add.reduceat(amounts, ends[:-1]) - cost * np.diff(held[ends])]
        times += [*np.add.reduceat(path.times, ends[:-1])]
    gain = sum(earned) / sum(times)
    return gain, math.hypot(*(np.array(earned) - gain * np.array(times))) / sum(times)


def _with_room(model: Model, paths: Sequence[Path]) -> NDArray[np.int32]:
    """Return the counts of some of the samples, among those in which station 1 has room."""
    stride = math.ceil(_LINES * paths[0].times.size / _LIST_SAMPLES)
    counts = np.hstack([path.counts[:, ::stride] for path in paths])
    has_room = counts[0] < most_counts(model)[0]
    return counts[:, has_room] if has_room.any() else np.zeros_like(counts[:, :1])


def moved(tables: Sequence[Table], aims: Sequence[Table], step: float) -> list[Table]:
    """Return the tables moved this share of the way to the aims, whose shapes they take."""
    old = {table.counts: table for table in tables}
    found = []
    for aim in aims:
        values = step * aim.values
        if (table := old.get(aim.counts)) is not None:
            axes = zip(aim.values.shape, aim.widths, table.values.shape, table.widths, strict=True)
            places = [
                np.minimum((np.arange(size) * width + width // 2) // old_width, old_size - 1)
                for size, width, old_size, old_width in axes
            ]
            values += (1 - step) * table.values[np.ix_(*places)]
        found.append(aim._replace(values=values))
    return found


def short_rows(
    model: Model, rule: PriceRule, most_rows: int, step: float | None, effort: Effort
) -> list[Row]:
    """Return a list of at most so many rows that loses little against a rule.

    Its prices are the rule's, or the multiples of `step` beside them. What a list loses is summed
    over the states where the line then spends its time, so each try adds its own to the samples.
    """
    prices = open_prices(rule)
    if any(row.price is None for row in rows_of(rule)):
        prices = np.append(prices, closing_price(model))
    own = _Greedy(model, prices)
    greedy = own if step is None else _Greedy(model, multiples_beside(model, prices, step).flat)
    entries = np.arange(3 * model.stations + 1)
    spans, trial = np.column_stack([entries, entries + 1]), rule
    states, lists = np.zeros((entries.size, 0), np.int32), list[list[Row]]()
    sampling = effort.part(0.6)
    with running(model, rule, sampling) as lines:
        for _ in range(_LIST_TRIES):
            report_stage("merging states")
            paths = lines.paths(trial, _LIST_SAMPLES, _LIST_GAP * lines.gap, None, spans)
            if not lists:
                gain = sum(each.earned.sum() for each in paths) / sum(p.times.sum() for p in paths)
            states = np.hstack([states, _with_room(model, paths)])
            costs = (
                own.cost_of(prices_in(rule, [*states]))
                if rows_of(rule)
                else costs_in(rule, [*states])
            )
            costs = np.broadcast_to(costs, states.shape[1])
            rows = _merged(model, greedy, states, costs, most_rows, allowed_loss(gain, most_rows))
            if rows in lists:
                break
            lists.append(rows)
            trial = rule_of_rows(model, rows)
            if sampling.is_late:
                break
    if len(lists) > 1 and not effort.is_late:
        with suppress(room.OverloadError):
            candidates = [(model, rule_of_rows(model, rows)) for rows in lists]
            return lists[best_of(candidates, effort.rough(2))]
    return lists[-1]


def _merged(
    model: Model,
    greedy: _Greedy,
    states: NDArray[np.int32],
    costs: Floats,
    most: int,
    allowed: float,
) -> list[Row]:
    """Merge sampled states into rows, by the counts that say most about their costs."""
    counts = {n: states[slice(*span_of(n, model.stations))].sum(0) for n in count_names(model)}
    # The other counts are ranked by their correlation with what a regression on these leaves over.
    always = [name for name in ("regime", "jobs_1", FURTHER_ON, IN_LINE) if name in counts]
    plain = np.column_stack([np.ones(costs.size), *(counts[name] for name in always)])
    rest = costs - plain @ np.linalg.lstsq(plain, costs)[0]
    telling = {n: abs(rest @ each) / (each.std() or math.inf) for n, each in counts.items()}
    best = sorted(counts, key=lambda name: -math.inf if name in always else -telling[name])
    counts = {name: each for name, each in counts.items() if name in best[:_MOST_COUNTS]}
    prices, shares = greedy.menu.prices[greedy.choices(costs)], np.full(costs.size, 1 / costs.size)
    rows = merge_counts(model, counts, prices, costs, shares, most, allowed)
    try:
        require_carried(model, rule_of_rows(model, rows))
    except room.OverloadError:  # The last row must then hold back queues longer than were seen.
        seen, top = int(counts[IN_LINE].max()), float(greedy.menu.prices[-1])
        rows = merge_counts(model, counts, prices, costs, shares, most - 1, allowed)
        ends = [row.ranges.get(IN_LINE, ANY) for row in rows]
        rows = [
            Row(row.ranges | {IN_LINE: (low, min(high, seen))}, row.price)
            for row, (low, high) in zip(rows, ends, strict=True)
        ]
        rows.append(Row({IN_LINE: (seen + 1, math.inf)}, None if is_closed(model, top) else top))
    return rows
