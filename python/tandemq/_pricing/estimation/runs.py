"""Simulating several candidates side by side, until the answer is as sure as was asked.

A candidate is a line and a policy. Each has the same independent replications, which start empty,
so an interval needs no assumption about correlation in time. Replication r of every candidate meets
the same customers and service times, so differences are known better than gains. Every decision
rests on the numbers drawn, and none on the threads, so a seed repeats a run unless time runs out.

Under a promise, only a candidate that surely keeps it may win. One that is too close to tell loses,
unless it is trusted for having won such a race already. Then it stays unless it surely breaks it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._base import checks
from ..._base.digits import count_of
from ..._base.errors import ConvergenceError, ModelError
from ..._base.progress import report_stage
from ..._base.resources import available_cores
from ..._model import room
from ..._model.classes import schedule_of
from ..._model.features import is_saturated, mean_arrival_rate
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import split_policy
from ..._model.prices.policy import require_carried
from ..exact.engine import SIMULATION, check_threads, check_tol
from ..simulation.line import make_lines
from ..simulation.market import amount_for, customers_a_period
from ..simulation.measures import Lead, estimates, may_drop, mean_of
from ..simulation.run import Simulation
from ..simulation.times import Seed, choose_times, make_seed
from ..simulation.totals import Totals, promised_limit
from .series import SeriesRuns, takes

Candidate: TypeAlias = tuple[Model, Any]  # The policy is in a user's form, and has been checked.

SIMULATED_TOL = 1e-3

_CHOOSING, _MEASURING = 16, 32  # replications of the event simulator
_TUNED_MEASURING = 64  # replications of the recursion, which four threads can share
_FOR_MEASURING = 2**31  # No search asks `Effort.fresh` for these numbers.
_FIRST_ROUND = 256  # customers in each replication, at the least
_CHUNK = 2e6  # The clock is read after about this many events, or thirty times as many visits.
_FUNCTION_CHUNK = 8
_TUNED_SPEED = 30
_MOST_WORK = 3e10  # events, which take an hour or so. More need a time limit.
_LONGEST_WARM_UP = 1 << 23  # customers in each replication
_WARM_PERIODS = 16  # A warm-up may always last so many periods of a schedule.
_DRIFT = 0.01  # Mean jobs that change by less than this share in a doubling have settled.
_MOST_CORRELATION = 0.3  # of the replications' mean jobs in two rounds, once they have settled
_DRIFTING = 2  # A gain that moves by this many half-widths had not settled after all.
# An unlimited queue has no end if it is this long and grows by this factor in two doublings.
_LONG_QUEUE, _RUNAWAY = 300, 3.4
_MOST_CV = 30
_TAIL_LEEWAY = 100  # A run that is this many times too short for its tails has a doubtful interval.
_LEAST_EVENTS = 300  # of each breakdown and regime that matters, over all replications
_SMALL_GAIN = 0.02  # A gain under this share of revenue and cost has that share as its scale.
SURELY = 1.25  # half-widths, which allows for looking more than once
# A promised time, and a promised share, need be known only to so many tolerances of their limits.
_TIME_TOLS, _SHARE_TOLS = 3, 15
# With more than so many tolerances of the gain at stake, they may need to be this much finer.
_USUAL_STAKE, _FINEST = 2, 4
_UNSEEN_LAPSES = 200  # Late and lost jobs come in bursts, so a run may miss this many by chance.


class Effort(NamedTuple):
    """How sure an answer must be, and what it may use.

    `deadline` is on `time.monotonic`. `most_events` limits each candidate's run without a clock.
    `overruns` is shared by the steps of one answer, and notes whether time cut any of them short.
    A rough effort keeps its first `tol` as `promise_tol`, since the best prices lie at the limit.
    """

    tol: float
    seed: int
    deadline: float
    threads: int
    most_events: float = math.inf
    overruns: set[bool] | None = None
    promise_tol: float | None = None

    @property
    def is_late(self) -> bool:
        if (is_late := time.monotonic() > self.deadline) and self.overruns is not None:
            self.overruns.add(True)
        return is_late

    def fresh(self, purpose: int = 0) -> Effort:
        """Return the same effort with other random numbers."""
        sequence = np.random.SeedSequence([self.seed, purpose])
        return self._replace(seed=int(sequence.generate_state(1, np.uint64)[0] >> np.uint64(1)))

    def part(self, share: float) -> Effort:
        """Return the effort for a step that may take this share of the time that is left."""
        now = time.monotonic()
        return self._replace(deadline=now + share * (self.deadline - now))

    def rough(self, factor: float) -> Effort:
        return self._replace(
            tol=min(factor * self.tol, 0.5), promise_tol=self.promise_tol or self.tol
        )


def is_simulation(method: object) -> bool:
    return isinstance(method, str) and method.strip().casefold() == SIMULATION


def effort_for(
    method: object, tol: object, seed: Seed, time_limit: object, threads: object
) -> Effort | None:
    """Check a user's options, and return None if they ask for an exact method."""
    if not is_simulation(method):
        if time_limit is not None:
            raise ModelError(f"time_limit needs method={SIMULATION!r}: an exact solve has none")
        return None
    limit = math.inf if time_limit is None else checks.positive("time_limit", time_limit)
    return Effort(
        SIMULATED_TOL if tol is None else check_tol(tol),
        make_seed(seed),
        time.monotonic() + limit,
        available_cores() if threads is None else check_threads(threads),
        overruns=set(),
    )


class _EventRuns:
    """Replications on the event simulator, with the interface of `SeriesRuns`."""

    def __init__(self, candidates: Sequence[Candidate], effort: Effort, count: int) -> None:
        self.count, self._threads = count, effort.threads
        self._models = [model for model, _ in candidates]
        seeds = [effort.fresh(r).seed for r in range(count)]
        self._lines = [
            list(make_lines(model, policy, choose_times(model, None, None, False), seeds))
            for model, policy in candidates
        ]

    def keep(self, kept: Sequence[int]) -> None:
        self._lines = [self._lines[k] for k in kept]
        self._models = [self._models[k] for k in kept]

    def advance(self, customers: int) -> Floats:
        lines = [line for replications in self._lines for line in replications]
        amounts = np.repeat([amount_for(model, customers) for model in self._models], self.count)
        with ThreadPoolExecutor(self._threads) as pool:
            each = map if self._threads == 1 else pool.map
            rows = list(each(lambda line, amount: line.run(amount), lines, amounts.tolist()))
        return np.array(rows, np.float64).reshape(len(self._lines), self.count, -1)


def is_tuned(candidate: Candidate) -> bool:
    """Return whether the series recursion can run a candidate."""
    model, policy = candidate
    return isinstance(policy, float) and takes(model, policy)


class Race:
    """Candidates on common random numbers. Their models have the same stations and regimes.

    Call `extend` for as long as is needed. Until every live candidate has settled, it doubles the
    run, and only its second half counts. A candidate has settled once its gain and its mean jobs no
    longer move from one doubling to the next, and its replications have forgotten the last. A
    search that knows a long enough `warmup` from a like race may give it, and also the `length` to
    count, and then it reports its own progress. The recursion runs the race if it takes every
    candidate, unless `may_tune` is false.

    Attributes:
        live: The candidates that still run. One whose queue grows without end leaves by itself.
        overloads: The error for each candidate that left for that reason.
        is_settled: For each candidate, whether it has passed its warm-up.
        warmup: The customers, or on the recursion the jobs, that each replication has not counted.
        length: Those that it has counted.
    """

    def __init__(
        self,
        candidates: Sequence[Candidate],
        effort: Effort,
        *,
        warmup: int | None = None,
        length: int | None = None,
        count: int = _CHOOSING,
        may_tune: bool = True,
    ) -> None:
        self.candidates, self.effort = list(candidates), effort
        self.overloads: dict[int, room.OverloadError] = {}
        for k, (model, policy) in enumerate(candidates):
            try:
                require_carried(model, policy)
            except room.OverloadError as error:
                self.overloads[k] = error
        self.live = [k for k in range(len(candidates)) if k not in self.overloads]
        self._require_one()
        lines: list[Any] = [candidates[k] for k in self.live]
        self.is_tuned = may_tune and all(map(is_tuned, lines))
        self._runs: SeriesRuns | _EventRuns
        if self.is_tuned:
            count = _TUNED_MEASURING if count > _CHOOSING else count
            self._runs = SeriesRuns(lines, effort.seed, effort.threads, count)
        else:
            self._runs = _EventRuns(lines, effort, count)
        self._is_quiet = length is not None
        self.is_settled = np.full(len(candidates), warmup is not None)
        self.warmup = self.length = 0
        self._queues: list[Floats] = []
        model = candidates[0][0]
        self._stations = model.stations
        visits = float(room.visits(model).sum())
        self._work = visits / _TUNED_SPEED if self.is_tuned else 1 + visits
        self._period = math.ceil(customers_a_period(model))
        self._known_gains = np.zeros(0), np.zeros(0)  # some totals, and their replicated gains
        first = warmup or max(_FIRST_ROUND, _memory(model) // 4, self._period)
        _, self.warmup = self._advance(first)
        self.totals, self.length = self._advance(length or first)

    def extend(self, factor: float = 2.0) -> None:
        """Make the counted part `factor` times as long, or double a run that has not settled."""
        is_steady = self.is_settled[self.live].all()
        size = math.ceil((factor - 1) * self.length) if is_steady else self.warmup + self.length
        totals, done = self._advance(size)
        changes = self._changes(totals)
        if is_steady and done >= self.length:  # A longer run may yet show a slow drift.
            self.is_settled[self.live] = [changes[k] <= _DRIFTING for k in self.live]
        if self.is_settled[self.live].all() or done < min(size, self.length):
            self.totals, self.length = self.totals + totals, self.length + done
            return
        for k in self.live:
            self.is_settled[k] |= (
                not is_steady
                and changes[k] <= 1
                and self.warmup + self.length >= _memory(self.candidates[k][0])
                and _are_unrelated(
                    *(self._jobs(each)[:, k].sum(0) for each in (self.totals, totals))
                )
            )
        self.totals, self.warmup, self.length = totals, self.warmup + self.length, done
        self._drop_overloads()

    def settle(self, longest: float = _LONGEST_WARM_UP) -> bool:
        """Run until every live candidate has settled, or the effort is spent.

        Return False if the warm-up has grown longer than `longest` before that.
        """
        while not (self.is_settled[self.live].all() or self.is_spent):
            if self.warmup > max(longest, _WARM_PERIODS * self._period):
                return False
            self.extend()
        return True

    def require_settled(self, longest: float = _LONGEST_WARM_UP) -> None:
        if not self.settle(longest):
            raise ConvergenceError(
                f"the line has not settled after {self.warmup:,} customers. A queue may grow "
                "without end, or a buffer may take longer than that to fill."
            )

    def keep(self, kept: Sequence[int]) -> None:
        """Stop all other candidates."""
        places = [at for at, k in enumerate(self.live) if k in kept]
        self.live = [self.live[at] for at in places]
        self._runs.keep(places)

    @property
    def gains(self) -> Floats:
        """The gain of each candidate, or minus infinity for one that has left."""
        found = np.full(len(self.candidates), -math.inf)
        found[self.live] = self.replicated_gains[self.live].mean(axis=1)
        return found

    @property
    def replicated_gains(self) -> Floats:
        """A row for each candidate, whose mean is its gain and whose spread gives the interval."""
        if self._known_gains[0] is not self.totals:
            self._known_gains = self.totals, self._replicated_gains(self.totals)
        return self._known_gains[1]

    def lead(self, k: int, other: int | None = None) -> Lead:
        """Return how much more candidate k earns than the other, or else its own gain."""
        gains = self.replicated_gains
        return mean_of(gains[k] if other is None else gains[k] - gains[other])

    def named(self, k: int) -> Totals:
        """Return a candidate's totals in each replication."""
        return Totals(self.candidates[k][0], self.totals[k])

    def breaches(self, k: int) -> Floats:
        """Return values whose mean is the share of its limit by which the promise is broken."""
        return _ratios(*self.named(k).promised) / promised_limit(self.candidates[k][0]) - 1

    def excesses(self, k: int) -> Floats:
        """Do the same for the excess per unit time, which a promise's multiplier charges for."""
        totals = self.named(k)
        amounts, bases = totals.promised
        return _ratios(amounts - promised_limit(totals.model) * bases, totals.time)

    def breach(self, k: int) -> Lead:
        """Return that mean. To admit nobody is no way to keep a promise."""
        model, totals = self.candidates[k][0], self.named(k)
        if not (totals.admitted.any() and (count := totals.promised[1].sum())):
            return Lead(math.inf, 0.0)
        value, error = mean_of(self.breaches(k))
        if _promises_share(model):
            error = max(error, _UNSEEN_LAPSES / (promised_limit(model) * count))
        return Lead(value, error)

    def resolution(self, k: int) -> float:
        """Return the error of a breach at which a longer run is no longer worth its time."""
        is_share = _promises_share(self.candidates[k][0])
        return (self.effort.promise_tol or self.effort.tol) * (
            _SHARE_TOLS if is_share else _TIME_TOLS
        )

    def keeps_promise(self, k: int, *, is_trusted: bool = False, stake: float = 0.0) -> bool | None:
        """Return whether a candidate surely keeps any promise, or None if a longer run may tell.

        The more it would earn by winning, which is its `stake`, the longer a run is worth.
        """
        if self.candidates[k][0].promise is None:
            return True
        if not self.is_settled[k]:
            return None
        (value, error), resolution = self.breach(k), self.resolution(k)
        if abs(value) > SURELY * error:
            return value < 0
        if is_trusted:
            return True if error <= resolution else None
        usual = _USUAL_STAKE * self.effort.tol * self.scale(k)
        finer = min(math.sqrt(stake / usual), _FINEST) if stake > usual > 0 else 1
        return False if error * finer <= resolution else None

    def scale(self, k: int) -> float:
        """Return the amount of which `tol` is a share: the gain, unless that is nearly 0."""
        times, revenue = self.totals[k, :, 0].sum(), self.totals[k, :, 3].sum()
        gain = self.lead(k).value
        return float(max(abs(gain), _SMALL_GAIN * (2 * revenue / times - gain)))

    def is_mature(self, k: int) -> bool:
        """Return whether a candidate has settled, and has often met each rare event."""
        return bool(self.is_settled[k]) and self.shortfall(k) <= 1

    def shortfall(self, k: int) -> float:
        """Return how many times as long a run must be to meet its breakdowns and regimes often."""
        model, totals = self.candidates[k][0], self.totals[k].sum(axis=0)
        _, _, working, *_ = np.split(totals[5 : 5 + 6 * self._stations], 6)
        failures, expected = np.array(model.failure_rates), [math.inf]
        # A server that is hardly ever down, or a regime that hardly ever holds, cannot matter.
        matters = failures > 0.1 * self.effort.tol * np.array(model.repair_rates)
        expected += (failures * working)[matters & (working > 0)].tolist()
        if (regimes := model.arrival_regimes) is not None and len(regimes.rates) > 1:
            shares, leaving = np.array(regimes.shares), np.sum(regimes.switching, axis=1)
            weights = shares * np.maximum(np.array(regimes.rates) / regimes.mean_rate, 1)
            expected += (totals[0] * shares * leaving)[weights > 0.1 * self.effort.tol].tolist()
        return _LEAST_EVENTS / max(min(expected), 1e-300)

    def tail_shortfall(self, k: int) -> float:
        """Return how many times as long a run must be to meet the rare long times and costly drops.

        The spread of the replications says nothing of what none of them has met.
        """
        model, totals, tol = self.candidates[k][0], self.totals[k].sum(axis=0), self.effort.tol
        _, _, working, dropped, *_ = np.split(totals[5 : 5 + 6 * self._stations], 6)
        needs = [0.0]
        for j, law in enumerate(model.service_times or ()):
            if (services := working[j] / law.mean) > 0:
                load = min(working[j] / totals[0], 1)
                needs.append((min(law.cv, _MOST_CV) * load / tol) ** 2 / services)
        if (gaps := model.interarrival_times) is not None:
            needs.append((min(gaps.cv, _MOST_CV) / tol) ** 2 * gaps.mean / totals[0])
        # If an event was never seen, about three of it cannot be ruled out.
        costs = np.array(model.drop_costs) * may_drop(model) * (dropped < _LEAST_EVENTS / 10)
        return float(max(*needs, 3 * costs.max() / totals[0] / (tol * self.scale(k) or math.inf)))

    def events(self, factor: float) -> float:
        """Return the work, in events, of a run that is `factor` times as long."""
        return factor * self.length * self._work * self._runs.count * len(self.live)

    @property
    def is_spent(self) -> bool:
        """Whether the time or the events that the effort allows have run out."""
        whole = (self.warmup + self.length) * self._work * self._runs.count
        return self.effort.is_late or whole >= self.effort.most_events

    def result(self, k: int) -> Simulation:
        """Return all the measures of a live candidate."""
        model, totals = self.candidates[k][0], self.totals[k]
        customers = np.full(len(totals), float(self.length))
        if self.is_tuned and not is_saturated(model):
            customers = mean_arrival_rate(model) * totals[:, 0]
        if model.schedule is not None:
            customers = self.named(k).met
        return Simulation(
            model=model,
            confidence=0.95,
            customers=round(customers.sum()),
            warmup=self.warmup * len(totals),
            time=float(totals[:, 0].sum()),
            seed=self.effort.seed,
            _batch_gains=self.replicated_gains[k],
            **estimates(model, totals, customers, 0.95, len(totals)),
        )

    def _replicated_gains(self, totals: Floats) -> Floats:
        """Return values whose mean over the replications is the gain, with the right spread."""
        runs = [Totals(line, own) for (line, _), own in zip(self.candidates, totals, strict=True)]
        return _ratios(np.array([run.revenue - run.cost for run in runs]), totals[..., 0])

    def _jobs(self, totals: Floats) -> Floats:
        """Return the same for the mean jobs, with a first axis for the stations."""
        return _ratios(np.moveaxis(totals[..., 5 : 5 + self._stations], 2, 0), totals[..., 0])

    def _changes(self, later: Floats) -> dict[int, float]:
        """Return how far each gain, or the mean jobs, have moved, in half-widths of intervals."""
        gains = self._replicated_gains(later) - self.replicated_gains
        jobs, before = self._jobs(later).sum(axis=0), self._jobs(self.totals).sum(axis=0)
        changes = {}
        for k in self.live:
            negligible = 0.25 * self.effort.tol * self.scale(k), _DRIFT * jobs[k].mean()
            pairs = zip((mean_of(gains[k]), mean_of(jobs[k] - before[k])), negligible, strict=True)
            changes[k] = max(abs(x) / max(error, least, 1e-300) for (x, error), least in pairs)
        return changes

    def _drop_overloads(self) -> None:
        self._queues.append(self._jobs(self.totals).mean(axis=2))
        for k in self.live if len(self._queues) >= 3 else ():
            model, before, now = self.candidates[k][0], self._queues[-3], self._queues[-1]
            for j in room.unlimited_stations(model) if self.length > _memory(model) else ():
                is_growing = now[j, k] > max(_LONG_QUEUE, _RUNAWAY * before[j, k])
                if is_growing and not model.abandonment_rates[j]:
                    self.overloads[k] = room.overload_error(model, j)
        self.keep([k for k in self.live if k not in self.overloads])
        self._require_one()

    def _advance(self, size: int) -> tuple[Floats, int]:
        """Return the totals of so many more customers, or of fewer if time runs out."""
        chunk = usual = max(
            int(_CHUNK / (self._work * self._runs.count * len(self.live))), _FIRST_ROUND
        )
        parts = (part for each in self.candidates for row in split_policy(*each) for part in row)
        if any(map(callable, parts)):  # It may be slow to ask.
            chunk = _FUNCTION_CHUNK
        chunk, size = (math.ceil(each / self._period) * self._period for each in (chunk, size))
        done, rows = 0, np.zeros(())
        while done < size and not (done and self.effort.is_late):
            rows = rows + self._runs.advance(step := min(chunk, size - done))
            done, chunk = (
                done + step,
                max(chunk, min(done // 8, usual) // self._period * self._period),
            )
            whole = self.warmup + self.length + done
            if not self._is_quiet:
                report_stage(
                    f"{whole * self._runs.count:,} customers on {count_of(len(self.live), 'line')}"
                )
        costs = [
            cost for line, _ in self.candidates for cost in line.holding_costs + line.drop_costs
        ]
        if not np.isfinite(np.abs(rows).sum() * max(1, *costs)):
            raise ModelError("the run's time, revenue or cost overflows float64: use other units")
        totals = np.zeros((len(self.candidates), *rows.shape[1:]))
        totals[self.live] = rows
        return totals, done

    def _require_one(self) -> None:
        if not self.live:
            raise self.overloads[max(self.overloads)]


def _ratios(amounts: Floats, times: Floats) -> Floats:
    """Linearize the ratio of two sums over the last axis, which is that of the replications."""
    mean_time = times.mean(axis=-1, keepdims=True)
    mean_time = np.where(mean_time > 0, mean_time, 1.0)
    ratio = amounts.mean(axis=-1, keepdims=True) / mean_time
    return np.asarray(ratio + (amounts - ratio * times) / mean_time)


def _promises_share(model: Model) -> bool:
    return model.promise is not None and model.promise.kind != "mean_time"


def are_alike(one: Any, other: Any) -> bool:
    """Return whether two policies are known to be the same."""
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(are_alike(one[k], other[k]) for k in one)
    if isinstance(one, tuple):
        return len(one) == len(other) and all(map(are_alike, one, other))
    is_array = isinstance(one, np.ndarray)
    return one is other or (np.array_equal(one, other, True) if is_array else bool(one == other))


def _are_unrelated(before: Floats, after: Floats) -> bool:
    """Return whether a replication's jobs in one round say little of those in the next."""
    if min(before.std(), after.std()) <= 0.1 * _DRIFT * after.mean():
        return True
    return bool(np.corrcoef(before, after)[0, 1] < _MOST_CORRELATION)


def _memory(model: Model) -> int:
    """Return the customers who come during a few of the longest repairs and regimes."""
    outages = zip(model.failure_rates, model.repair_rates, strict=True)
    rates = [repairs for failures, repairs in outages if failures > 1e-4 * repairs]
    rates += [*model.service_rates]
    if model.arrival_regimes is not None:
        rates += [sum(row) for row in model.arrival_regimes.switching if any(row)]
    pace = mean_arrival_rate(model) or 1 / room.unit_loads(model).max()
    pace *= schedule_of(model).mean_demand
    return int(min(8 * pace / min(rates), _LONGEST_WARM_UP / 4))


def best_of(
    candidates: Sequence[Candidate],
    effort: Effort,
    *,
    is_first_preferred: bool = True,
    ceilings: Sequence[float] | None = None,
    trusted: int = 0,
) -> int:
    """Return the index of a candidate that earns within about `tol` of the best.

    Those that surely earn less leave as the run grows. With `is_first_preferred`, the first wins
    unless another surely beats it. So put the present or the simplest choice first. `ceilings` are
    upper bounds on the gains, which tell against a line that flatters itself while it fills.

    So many candidates, from the first, are `trusted` with the promise. If none keeps it, return
    the one that comes nearest.
    """
    most = np.full(len(candidates), math.inf) if ceilings is None else np.array(ceilings)
    race = Race(candidates, effort)
    while True:
        # A line that is still filling flatters itself, so only one that has settled may lead.
        settled = [k for k in race.live if race.is_settled[k]]
        gains = race.gains
        assured = max([gains[k] for k in race.live if race.keeps_promise(k)], default=-math.inf)
        verdicts = {
            k: race.keeps_promise(k, is_trusted=k < trusted, stake=gains[k] - assured)
            for k in race.live
        }
        if _is_over(race):  # What is still in doubt will stay so.
            verdicts |= {k: True for k in race.live if k < trusted and verdicts[k] is None}
        if not any(verdicts.values()):
            nearest = min(race.live, key=race.breach)
            race.keep([k for k in race.live if k == nearest or verdicts[k] is None])
            if None not in verdicts.values() or _is_over(race):
                return nearest
            race.extend()
            continue
        race.keep([k for k in race.live if verdicts[k] is not False])
        keeping = [k for k in race.live if verdicts[k]]
        best = max([k for k in settled if verdicts[k]] or keeping, key=race.gains.__getitem__)
        leads = {k: race.lead(k, best) for k in race.live}
        is_done = _is_over(race)
        if race.is_mature(best):
            least = race.gains[best] - SURELY * race.lead(best).error
            rivals = [k for k, (value, error) in leads.items() if value + SURELY * error >= 0]
            race.keep([k for k in rivals if k == best or most[k] >= least])
            margin = effort.tol * race.scale(best)
            is_open = is_first_preferred and 0 in race.live and not leads[0].is_sure
            is_done |= all(race.is_settled[k] and sum(leads[k]) <= margin for k in race.live) and (
                not is_open or leads[0].error - leads[0].value <= margin
            )
        if is_done:
            if ceilings is not None and not race.is_settled[race.live].all():
                gains = np.minimum(race.gains, most)
                return max([k for k in keeping if k in race.live], key=gains.__getitem__)
            is_kept = is_first_preferred and 0 in race.live and (race.is_settled[0] or not settled)
            return 0 if is_kept and verdicts[0] and not leads[0].is_sure else best
        race.extend()


def _is_over(race: Race) -> bool:
    longest = max(_LONGEST_WARM_UP / 8, _WARM_PERIODS * race._period)
    return race.is_spent or race.events(2) > _MOST_WORK / 10 or race.warmup > longest


def keeps_promise(candidate: Candidate, effort: Effort) -> bool:
    """Return whether a candidate surely keeps its model's promise."""
    try:
        race = Race([candidate], effort)
        while race.keeps_promise(0) is None and not _is_over(race):
            race.extend()
    except room.OverloadError:
        return False
    return bool(race.keeps_promise(0))


def measure(
    candidates: Sequence[Candidate], effort: Effort, *, scale: float = 0.0
) -> list[Simulation | None]:
    """Measure each candidate to `tol` of its gain, or of a larger `scale`, or until time is up.

    Its random numbers are not those of a `Race` or of `best_of` with the same effort. A result is
    None if the candidate's queue grows without end, and lists "gain" as unreliable if it has not
    settled or has seldom met a rare event.

    Raises:
        ModelError: Every candidate's queue grows without end.
        ConvergenceError: There is no time limit, and the run would take hours.
    """
    race = Race(candidates, effort.fresh(_FOR_MEASURING)._replace(overruns=None), count=_MEASURING)
    was_planned = False
    while not race.is_spent:
        if not race.is_settled[race.live].all():
            race.require_settled()
            continue
        wanted = {k: effort.tol * max(race.scale(k), scale) or math.inf for k in race.live}
        misses = [race.lead(k).error / error for k, error in wanted.items()]
        factor = max(
            max(misses) ** 2, *map(race.shortfall, race.live), *map(race.tail_shortfall, race.live)
        )
        if None in map(race.keeps_promise, race.live) and not _is_over(race):
            factor = max(factor, 2)
        if factor <= 1 and (was_planned or factor < 0.3):
            break
        factor = min(factor, effort.most_events * len(race.live) / race.events(1))
        if race.events(factor) > _MOST_WORK and effort.deadline == math.inf:
            cause = "to meet its rare events often"
            cause = f"to reach tol={effort.tol:g}" if factor == max(misses) ** 2 else cause
            raise ConvergenceError(
                f"the simulation would need about {factor * race.length * _MEASURING:.0e} "
                f"customers {cause}. Give a larger tol, or a time_limit."
            )
        # Stopping as soon as an interval is narrow would favour those that are too narrow.
        race.extend(min(max(1.25 * factor, 1.25), 16))
        was_planned = 1.25 * factor <= 16
    found: list[Simulation | None] = [None] * len(candidates)
    for k in race.live:
        run = race.result(k)
        others = tuple(name for name in run.unreliable if name != "gain")
        unreliable = (
            others
            if race.is_mature(k) and race.tail_shortfall(k) <= _TAIL_LEEWAY
            else tuple(run.intervals)
        )
        found[k] = replace(run, seed=effort.seed, unreliable=unreliable)
    return found
