"""The search by simulation: a climb from design to design, on common random numbers.

Each round tries more and fewer units at each station by itself. That predicts what any move would
earn, so a round takes trials in proportion to the stations, and not to their pairs. The best moves
are joined, and then race the present design. Steps start long, and halve when no move wins.

All amounts here are net of what a design costs. Under a promise, a design with static prices pays a
heavy fine unless it surely keeps it. One with dynamic prices pays the multiplier for its excess,
since its own prices would keep it, and the last race is among designs that have their own prices.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base.errors import ConvergenceError, ModelError
from ..._base.progress import report_stage
from ..._model import room
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import Plan, as_given, split_policy
from ..._model.prices.policy import carries
from ..._pricing.estimation import runs
from ..._pricing.estimation.answers import Dynamic, dynamic_prices
from ..._pricing.estimation.prices import best_price, static_offers
from ..._pricing.estimation.runs import Effort
from ..._pricing.estimation.slopes import carried
from ..._pricing.estimation.trials import Course, TimeUp, plan_course, run_trials
from ..._pricing.exact.engine import requested_instruction_set
from ..._pricing.simulation.measures import Lead, mean_of
from ..plan import Case
from ..run import Workers
from .roster import ROSTER
from .search import first_designs
from .space import Resource, Row, Space
from .trial import compute

Move: TypeAlias = Mapping[int, int]  # It says how many units each entry of a row gains.

_LEAST_GAIN = 0.02  # A move must gain this many tolerances.
_ROUGHLY = 4  # Longer steps are judged with this many times the margin.
_FEW_MOVES = 48  # Up to this many neighbours all race, and of more only the most promising.
_CROWD = 12  # A race with more designs than this keeps only half of them for its next round.
_MOST_EVENTS = 3e9  # in one trial, which then takes minutes
_REFITTED = 2  # neighbours of the best design that get dynamic prices of their own
_NEAR = 10  # Their prices are worth fitting if they earn within this many tolerances without.
_CLOSE = 2  # tolerances
_MOST_FITS = 4  # in a climb under a promise
_FINE = 100.0  # To break a promise by 1% of its limit costs as much as a design earns and costs.
_LIGHT_FINES = (0.001, 0.01, 0.1, 1.0, 10.0, _FINE)
_EVENT_SECONDS = 4e-8
_BATCH_BYTES = 2.0**27


class Entry(NamedTuple):
    """A design, with static prices or with rules that are carried to it from any other design."""

    row: Row
    policy: Plan[Any]


class _Batches(NamedTuple):
    """What a worker does with each batch of lines. It is a `Work`, as the studies' pools take."""

    course: Course
    threads: int
    instruction_set: str

    def result(self, lines: Any) -> dict[str, Any]:
        found = run_trials(lines, self.course)
        return {"gains": [None if gains is None else gains.tolist() for gains in found]}

    def cells(self, result: Mapping[str, Any]) -> list[Any]:
        return []


class Climb:
    """The state of one search, whose `run` may be called once.

    Attributes:
        best: The best design so far, once there is one.
        tried: The allowed designs that were simulated.
        is_cut_short: Whether time or the allowance of events ran out.
    """

    best: Entry

    def __init__(
        self, space: Space, effort: Effort, workers: Workers, most_events: float = math.inf
    ) -> None:
        self._space, self._effort, self._workers = space, effort, workers
        self._events_left = most_events
        self._prices = [self._plan_of(each) for each in static_offers(space.model)]
        self._multiplier: float | None = None  # It is None while prices cannot follow the design.
        self._gains: dict[tuple[Entry, int], Floats | None] = {}
        self._leads: dict[Entry, Lead] = {}  # over the best
        self._passed: set[Entry] = set()
        self._own: set[Entry] = set()  # the designs whose prices were fitted to them
        self._probe_level = 0
        self._looseness, self._fine = 1.0, _FINE
        self.tried: set[Row] = set()
        self.is_cut_short = False

    def run(self, is_dynamic: bool, starts: Sequence[Row] = ()) -> None:
        """Search from an even design, and from any others that are given."""
        effort = self._effort
        first = effort.part(0.4) if is_dynamic else effort
        self._begin(first, starts)
        starts = [*starts, *self._space.other_starts(self.best.row)]
        self._looseness = _ROUGHLY if is_dynamic else 1
        self._climb(starts, is_far=True)
        if self._space.model.promise is not None and not is_dynamic:
            self._come_from_below(effort)
            self._climb((), is_far=False)
        self._looseness = 1
        if is_dynamic:
            if self._space.model.promise is not None:
                self._keep_promise(starts)
                return
            self.best = self._fitted(self.best.row, effort.part(0.35))
            self._plan(effort.part(0.55))
            self._climb(starts, is_far=False)
            self._refit()

    def _keep_promise(self, starts: Sequence[Row]) -> None:
        """Climb and fit prices in turn, and then race the designs that have their own prices."""
        effort, own, last = self._effort, dict[Row, Entry](), self.best
        with suppress(room.OverloadError):
            for _ in range(_MOST_FITS):
                row = self.best.row
                self.best = last = own[row] = self._fitted(row, effort.part(0.3))
                self._plan(effort.part(0.3))
                self._climb(starts, is_far=False)
                if self.best.row in own or effort.is_late:
                    break
            for row in [e.row for e in (self.best, *self.rivals()) if e.row not in own][:_REFITTED]:
                if not effort.is_late:
                    own[row] = self._fitted(row, effort.part(0.3))
        self._multiplier = None
        self._choose(last, own.values(), effort)

    def _come_from_below(self, effort: Effort) -> None:
        """Climb again with a fine that starts light, and keep the better of the two results.

        Under a heavy fine, no move can give up a server for the places that would make up for it.
        """
        kept = self.best
        for fine in _LIGHT_FINES:
            self._fine = fine
            self._passed.clear()
            try:
                self._plan(effort)
            except (room.OverloadError, ConvergenceError):
                break
            self._climb((), is_far=True)
            if effort.is_late or runs.keeps_promise(self.line(self.best), effort):
                break
        self._fine = _FINE
        self._choose(kept, [self.best], effort)

    def _choose(self, first: Entry, others: Iterable[Entry], effort: Effort) -> None:
        """Race designs with their prices as they are. The first stays unless it is beaten."""
        self.best = first
        self._passed.clear()
        try:
            self._plan(effort)
            while self._race(others):
                pass
        except TimeUp:
            self.is_cut_short = True

    def rivals(self) -> dict[Entry, Lead]:
        """Return the other designs that raced the best, each with its lead and the best first."""
        found: dict[Row, Entry] = {}
        for entry in sorted(self._leads, key=lambda each: -self._leads[each].value):
            found.setdefault(entry.row, entry)
        return {entry: self._leads[entry] for row, entry in found.items() if row != self.best.row}

    def line(self, entry: Entry) -> runs.Candidate:
        model = self._space.model_of(entry.row)
        return model, carried(as_given(model, entry.policy), model)

    def _plan_of(self, policy: Any) -> Plan[Any]:
        return split_policy(self._space.model, policy)

    def _begin(self, effort: Effort, starts: Sequence[Row]) -> None:
        for row in itertools.chain(starts[:1], first_designs(self._space)):
            with suppress(room.OverloadError):
                price = best_price(self._space.model_of(row), effort.part(0.15).rough(_ROUGHLY))
                self.best = Entry(row, self._plan_of(price))
                self._plan(effort)
                self.tried.add(row)
                return

    def _plan(self, effort: Effort) -> None:
        """Plan the trials anew, for designs that are like the best."""
        may_tune = self._space.blocks.keys().isdisjoint({"servers", ROSTER})
        self._course = plan_course(self.line(self.best), effort, may_tune=may_tune)
        if self._multiplier is not None:
            self._course = self._course._replace(multiplier=self._multiplier)
        elif self._space.model.promise is not None:
            fine = self._fine * (self._course.scale + self._space.cost(self.best.row))
            self._course = self._course._replace(fine=fine, is_trusting=bool(self._own))
        self._gains.clear()
        self._leads.clear()

    def _fitted(self, row: Row, effort: Effort) -> Entry:
        """Return a design with its own prices, and take up their multiplier."""
        policy, self._multiplier = fitted_prices(self._space.model_of(row), effort)
        self._own.add(entry := Entry(row, self._plan_of(policy)))
        return entry

    def _refit(self) -> None:
        """Let the nearest rivals race with prices of their own, since carried ones earn less."""
        effort, fits = self._effort, Counter([self.best.row])
        unit = effort.tol * self._course.scale
        with suppress(room.OverloadError):
            while not effort.is_late and self._events_left > 0:
                near = [(e.row, x) for e, x in self.rivals().items() if sum(x) > -_NEAR * unit]
                # A close rival gets a second fit, since the first may have lost by its own error.
                tries = {row: 1 + (x.value > -_CLOSE * unit) for row, x in near[:_REFITTED]}
                rows = [row for row, most in tries.items() if fits[row] < most]
                if self._passed and not _is_static(self.best):
                    is_own = self.best in self._own
                    rows += [] if is_own or fits[self.best.row] > 1 else [self.best.row]
                if not rows:
                    return
                fits.update(rows)
                share = 0.8 / len(rows)
                entries = [self._fitted(row, effort.fresh(fits[row]).part(share)) for row in rows]
                self._course = self._course._replace(effort=effort)
                try:
                    if self._race(entries):
                        self._polish()
                except TimeUp:
                    break
            self.is_cut_short = True

    def _climb(self, starts: Iterable[Row], *, is_far: bool) -> None:
        try:
            self._race(
                [each for row in starts for each in self._priced(row, widely=True)], _ROUGHLY
            )
            while True:
                for resource in self._space.resources if is_far else ():
                    self._stride(resource)
                if not (self._polish() or self._look_closer()):
                    return
                is_far &= len(self._space.resources) > 1
        except TimeUp:
            self.is_cut_short = True

    def _stride(self, resource: Resource) -> None:
        """Move one resource in steps that halve, but double while the way is long."""
        units = np.mean(self.best.row[self._space.blocks[resource.key]])
        share = 2 if resource.key == "buffers" else 8
        step, in_a_row = 1 << int(math.log2(max(units / share, 1))), 0
        while step:
            moves = _joined(self._moves(resource, step))
            entries = [each for move in moves for each in self._priced(_moved(self.best.row, move))]
            if self._race([*entries, *self._repriced()], _ROUGHLY if step > 1 else 1):
                in_a_row += 1
                step *= 2 if in_a_row > 2 and resource.total is None else 1
            else:
                step, in_a_row = step // 2, 0

    def _polish(self) -> bool:
        """Race the designs that are one move away, with other prices too. Say if one wins."""
        space, row = self._space, self.best.row
        rows = [*space.restaffed(row)]
        if not self._is_long:
            rows += space.neighbours(row, 1)
        for resource in space.resources if self._is_long else ():
            moves = self._moves(resource, 1)
            ranked = sorted(moves, key=lambda pair: -pair[0])[: 2 * space.model.stations]
            # Neighbouring buffers stand in for each other, which the predictions leave out.
            chosen = [move for _, move in moves if max(move) - min(move) == 1]
            chosen += [*_joined(moves), *(move for _, move in ranked)]
            rows += [_moved(row, move) for move in chosen]
        entries = [each for row in rows for each in self._priced(row, widely=not self._is_long)]
        return self._race([*entries, *self._repriced()])

    def _look_closer(self) -> bool:
        """Lengthen the trials that choose the moves, if they are too rough. Say if they were."""
        resources = self._space.resources if self._is_long else ()
        errors = [lead.error for each in resources for lead in self._probes(each, 1).values()]
        is_rough = bool(errors and np.median(errors) > _ROUGHLY * self._margin)
        self._probe_level += is_rough
        return is_rough

    @property
    def _is_long(self) -> bool:
        entries = max([len(resource.least) for resource in self._space.resources])
        return entries * (entries - 1) > _FEW_MOVES

    @property
    def _margin(self) -> float:
        """What one move may leave ungained. On a long line, many such moves add up."""
        share = 1 / max(2, self._space.model.stations / 3)
        return self._looseness * share * self._effort.tol * self._course.scale

    def _probes(self, resource: Resource, step: int) -> dict[tuple[int, int], Lead]:
        """Return what `step` more or fewer units earn at each entry, whatever the total."""
        space, row = self._space, self.best.row
        block = space.blocks[resource.key]
        probes = [
            (k, by)
            for k in range(block.start, block.stop)
            for by in (step, -step)
            if space.least[k] <= row[k] + by <= space.most[k]
            and space.is_staffed(_moved(row, {k: by}))
        ]
        entries = [self._priced(_moved(row, {k: by}))[0] for k, by in probes]
        leads = self._compare(entries, self._probe_level)
        return {probe: leads[e] for probe, e in zip(probes, entries, strict=True) if e in leads}

    def _moves(self, resource: Resource, step: int) -> list[tuple[float, Move]]:
        """Return each allowed move with what it is predicted to earn."""
        worth = {probe: lead.value for probe, lead in self._probes(resource, step).items()}
        moves: list[tuple[float, Move]] = [
            (worth[more] + worth[fewer], dict([more, fewer]))
            for more, fewer in itertools.product(worth, repeat=2)
            if more[1] > 0 > fewer[1] and more[0] != fewer[0]
        ]
        if resource.total is None:
            moves += [(value, dict([probe])) for probe, value in worth.items()]
        return moves

    def _priced(self, row: Row, *, widely: bool = False) -> list[Entry]:
        """Return a design with the best one's prices first, and `widely` with some near them."""
        policy, prices = self.best.policy, self._prices
        if not self._space.is_staffed(row):  # Several moves at once may close a station for good.
            return []
        if not _is_static(self.best) or len(prices) == 1:
            return [Entry(row, policy)]
        at = first = self._place(policy)
        if room.UNLIMITED in self._space.model.buffers:
            model = self._space.model_of(row)
            carried = (
                k for k in range(at, len(prices)) if carries(model, as_given(model, prices[k]))
            )
            at = next(carried, at)
        offsets = []
        if widely:
            stride = max(len(prices) // (32 if self._space.blocks.keys() == {"buffers"} else 16), 1)
            offsets += [-stride, stride]
        near = [prices[min(max(at + by, 0), len(prices) - 1)] for by in offsets]
        is_kept = at == first and self._space.model.classes is not None
        return [
            Entry(row, each)
            for each in (policy if is_kept else prices[min(at, len(prices) - 1)], *near)
        ]

    def _place(self, policy: Plan[float]) -> int:
        """Return where static prices lie among those that are worth trying."""
        return int(np.searchsorted(np.sum(self._prices, axis=(1, 2)), np.sum(policy)))

    def _repriced(self) -> list[Entry]:
        row, policy = self.best
        if not _is_static(self.best):
            return []
        at, count = self._place(policy), len(self._prices)
        strides = {1, max(count // 64, 1), max(count // 16, 1)}
        places = sorted(at + sign * stride for stride in strides for sign in (-1, 1))
        return [Entry(row, self._prices[k]) for k in places if 0 <= k < count]

    def _race(self, entries: Iterable[Entry], looseness: float = 1) -> bool:
        """Lengthen the trials until a design surely wins, or none may gain much. Say if one wins.

        No design wins twice, so the search ends.
        """
        live = [e for e in dict.fromkeys(entries) if e != self.best and e not in self._passed]
        margin, level = looseness * self._margin, 0
        least = _LEAST_GAIN * self._effort.tol * self._course.scale
        while leads := self._compare(live, level):
            self._leads |= leads
            self.tried.update(entry.row for entry in leads)
            ranked = sorted(leads, key=lambda entry: -sum(leads[entry]))
            live = [e for e in ranked[: max(len(leads) // 2, _CROWD)] if sum(leads[e]) > margin]
            if self._course.longer(level := level + 1).events > _MOST_EVENTS:
                live = []
            leader = max(leads, key=lambda entry: leads[entry].value)
            value, error = leads[leader]
            # The best of many may lead by luck, so it needs a wide lead if longer trials may come.
            if value > max(least, 2 * error if live else error):
                self._move_to(leader, Lead(-value, error))
                return True
        return False

    def _move_to(self, entry: Entry, formers_lead: Lead) -> None:
        former, self.best = self.best, entry
        self._passed.add(former)
        # Larger buffers take longer to fill, and heavier loads make longer queues.
        block = self._space.blocks.get("buffers", slice(0))
        has_grown = sum(entry.row[block]) > sum(former.row[block])
        if has_grown or room.UNLIMITED in self._space.model.buffers:
            try:
                self._plan(self._course.effort)
            except (room.OverloadError, ConvergenceError):
                self.best = former
                self._passed.add(entry)
                del self._leads[entry]
                return
        self._leads = {former: formers_lead}

    def _compare(self, entries: Sequence[Entry], level: int) -> dict[Entry, Lead]:
        """Return the lead over the best of each design that could be simulated."""
        if not entries:
            return {}
        self._simulate([e for e in (self.best, *entries) if (e, level) not in self._gains], level)
        base, found = self._gains[self.best, level], {e: self._gains[e, level] for e in entries}
        if base is None:
            return {}
        return {e: mean_of(gains - base) for e, gains in found.items() if gains is not None}

    def _simulate(self, entries: Sequence[Entry], level: int) -> None:
        course = self._course.longer(level)

        def tick() -> None:
            if course.effort.is_late or self._events_left < 0:
                raise TimeUp
            report_stage(f"{len(self.tried):,} designs tried, {len(self._passed):,} moves made")

        groups = [entries[k : k + course.batch] for k in range(0, len(entries), course.batch)]
        batches: list[Any] = [list(map(self.line, group)) for group in groups]
        sizes = math.inf, _BATCH_BYTES, _BATCH_BYTES, _BATCH_BYTES
        here = _Batches(course, course.effort.threads, requested_instruction_set())
        # Another machine's clock cannot read the deadline.
        there = here._replace(
            course=course._replace(effort=course.effort._replace(deadline=math.inf))
        )
        outcomes = compute(
            batches,
            (here, there),
            self._workers,
            _EVENT_SECONDS * course.events * course.batch,
            lambda: [Case(k, str(k), "", *sizes) for k in range(len(batches))],
            tick,
        )
        for at, outcome in outcomes:
            if "result" not in outcome:
                raise ModelError(f"a design could not be simulated: {outcome['error']}")
            for entry, gains in zip(groups[at], outcome["result"]["gains"], strict=True):
                net = None if gains is None else np.array(gains) - self._space.cost(entry.row)
                self._gains[entry, level] = net
            self._events_left -= course.events * len(groups[at])


def fitted_prices(model: Model, effort: Effort) -> Dynamic:
    """Return a price for each state, or one price if that earns as much."""
    return dynamic_prices(model, [best_price(model, effort.part(0.15).rough(_ROUGHLY))], effort)


def _is_static(entry: Entry) -> bool:
    return all(isinstance(part, float) for row in entry.policy for part in row)


def _moved(row: Row, move: Move) -> Row:
    return tuple([units + move.get(k, 0) for k, units in enumerate(row)])


def _joined(moves: Iterable[tuple[float, Move]]) -> Iterator[Move]:
    """Yield the best move, then the best 2, 4, 8 and so on that touch different stations."""
    joined: dict[int, int] = {}
    count = 0
    for worth, move in sorted(moves, key=lambda pair: -pair[0]):
        if worth > 0 and joined.keys().isdisjoint(move):
            joined, count = joined | dict(move), count + 1
            if count.bit_count() == 1:
                yield joined
    if count:
        yield joined
