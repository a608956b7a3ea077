"""The measures of a policy, by simulation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.errors import ModelError
from ..._base.progress import report_stage, showing_stages
from ..._base.tabular import Tabular
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.laws.base import Floats
from ..._model.model import Model, require_model
from ..._model.prices.plans import as_given, as_plan, truncated_like
from ..._model.prices.policy import require_carried
from ..._model.prices.rules import Policy, PriceFunction, PriceRule, checked_policy
from ..._simulator import Line
from ..doubts import about_shares
from .line import make_lines
from .market import amount_for, customers_a_period
from .measures import (
    DEFAULT_PERCENTILES,
    SLICES,
    Estimate,
    Histogram,
    batch_gains,
    check_percentiles,
    estimates,
)
from .times import Seed, choose_times, make_seed
from .totals import Totals

DEFAULT_CUSTOMERS = 1_000_000
_STRETCH = 1 << 20  # customers between reports of progress


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Tabular):
    """Estimates of a policy's long-run measures, with confidence intervals. `simulate` returns it.

    Attributes:
        model: The model that was simulated.
        gain: Revenue less cost, per unit time.
        revenue: Payments per unit time.
        cost: Holding, drop and job costs per unit time.
        throughput: Customers who enter per unit time.
        blocking_probability: The share of time that station 1 is full.
        loss_probability: The share of potential customers who find station 1 full. With Poisson
            arrivals it estimates the same as `blocking_probability`. NaN if the line is saturated.
        mean_jobs: The mean number at each station: waiting, in service or blocked there.
        mean_blocked: The mean number at each station that are blocked after service.
        utilization: The mean share of each station's servers that work: not idle, blocked or down.
            Under a schedule it is a share of those on duty.
        drop_rates: The jobs per unit time that abandon each station, or are lost as it is full.
        mean_time: A customer's mean time in the line, served or not. NaN if no one enters.
        station_times: The mean length of a stay at each station. NaN where none ended.
        class_throughput: With classes, each one's throughput by its name. Otherwise None.
        class_revenue: The same for the revenue.
        slot_throughput: Under a schedule, the throughput during each slot. Otherwise None.
        slot_loss_probability: The same for the loss probability, which is NaN where nobody comes.
        slot_mean_jobs: The same for the mean jobs, with a row for each slot.
        slot_utilization: The same for the utilization, which is NaN where nobody is on duty.
        promise_value: Under a promise, the mean time, the loss probability, or the share of
            the jobs that leave within its time. Otherwise None.
        time_percentiles: For each percentile, such as 90, the time in the line that this share of
            the customers do not exceed. NaN if no one left the line.
        percentile_intervals: For each of those, the low and the high end of its confidence
            interval. They are 0 and infinity if the run was too short to give one.
        intervals: For each measure's name, the low and the high end of its confidence interval.
        unreliable: The measures for which the run was too short to trust the interval.
        confidence: The chance that each interval covers the true value.
        customers: The potential customers counted, or the jobs that entered a saturated line.
        warmup: The potential customers before those, who were not counted.
        time: The time that the counted customers took to arrive.
        seed: The seed with which `simulate` repeats this run.
    """

    model: Model
    gain: float
    revenue: float
    cost: float
    throughput: float
    blocking_probability: float
    loss_probability: float
    mean_jobs: Floats
    mean_blocked: Floats
    mean_time: float
    intervals: dict[str, tuple[Any, Any]]
    unreliable: tuple[str, ...]
    confidence: float
    customers: int
    warmup: int
    time: float
    seed: int
    drop_rates: Floats = field(default_factory=lambda: np.zeros(0))
    utilization: Floats = field(default_factory=lambda: np.zeros(0))
    station_times: Floats = field(default_factory=lambda: np.zeros(0))
    time_percentiles: dict[float, float] = field(default_factory=dict)
    percentile_intervals: dict[float, tuple[float, float]] = field(default_factory=dict)
    class_throughput: dict[str, float] | None = None
    class_revenue: dict[str, float] | None = None
    slot_throughput: Floats | None = None
    slot_loss_probability: Floats | None = None
    slot_mean_jobs: Floats | None = None
    slot_utilization: Floats | None = None
    promise_value: float | None = None
    _batch_gains: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of what is doubtful in the model, or in how its jobs are routed."""
        noise = 4 / math.sqrt(self.throughput * self.time or 1)
        return (*(self.model.cautions or ()), *about_shares(self, noise))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"time_percentiles": {}, "percentile_intervals": {}} | state)
        vars(self).setdefault("_batch_gains", np.zeros(0))
        # A run that is older than these measures dropped no job, and did not count its work.
        added = {"drop_rates": 0.0, "utilization": math.nan, "station_times": math.nan}
        for name, value in added.items():
            values = vars(self).setdefault(name, np.full_like(self.mean_jobs, value))
            self.intervals.setdefault(name, (values, values))

    def __repr__(self) -> str:
        money = ("revenue", "cost") if self.cost else ()
        parts = []
        for name in ("gain", *money, "throughput", "blocking_probability", "mean_time"):
            low, high = self.intervals[name]
            parts.append(f"{name}={getattr(self, name):.6g} ({low:.6g} to {high:.6g})")
        if self.unreliable:
            parts.append(f"unreliable={self.unreliable}")
        return f"Simulation({', '.join(parts)}, confidence={self.confidence}, seed={self.seed})"


def volume_of(run: Any) -> float:
    """Return the jobs that leave done per unit time, in a simulation or an evaluation."""
    return float(run.throughput - run.drop_rates.sum())


@silences_inner_calls
def simulate(
    model: Model,
    policy: ArrayLike | PriceRule | PriceFunction | Mapping[str, Any] | None = None,
    *,
    customers: int = DEFAULT_CUSTOMERS,
    warmup: int | None = None,
    seed: Seed = None,
    confidence: float = 0.95,
    service_times: object = None,
    interarrival_times: object = None,
    keep_means: bool = False,
    percentiles: ArrayLike = DEFAULT_PERCENTILES,
) -> Simulation:
    """Estimate a policy's long-run measures from one run that starts with the line empty.

    Args:
        model: The line, which may be of any size.
        policy: One price, a `PriceRule`, an array of shape `model.shape`, or a function that takes
            a tuple of the jobs at each station and returns a price, or None to close the line.
            A line without prices needs none. Along an unlimited queue an array may have any
            length, and its last prices hold beyond it. Under a schedule there may be one of these
            for each slot. With classes, give a dictionary with such a policy for each.
        customers: The potential customers to count, whether or not they enter. On a saturated
            line, the jobs that enter. Under a schedule, the run is rounded to whole periods, of
            which it counts at least 160.
        warmup: The potential customers to let pass first. By default a tenth as many.
        seed: A whole number or a NumPy generator. By default a fresh one, kept in the result.
        confidence: The level of the intervals.
        service_times: In place of the model's, one law for all stations or a list with one for
            each. A law is any that a model takes for a time, a constant time, or None for the
            model's own.
        interarrival_times: In place of the model's, the law of the times between customers.
        keep_means: Rescale each of these laws to the model's mean. With `arrival_regimes`, the
            gaps then pass at the rate of the present regime.
        percentiles: Those of the time in the line to estimate, each between 0 and 100.

    Raises:
        ModelError: The policy, a law or an option is not valid.
    """
    model = truncated_like(require_model(model), policy)
    quoted = simulated_policy(model, policy)
    if service_times is None and interarrival_times is None:
        require_carried(model, quoted)
    customers = checks.count("customers", customers, SLICES)
    warmup = customers // 10 if warmup is None else checks.count("warmup", warmup)
    confidence = checks.number("confidence", confidence)
    if not 0 < confidence < 1:
        raise ModelError(f"confidence must lie between 0 and 1, as 0.95 does, not {confidence:g}")
    seed, wanted = make_seed(seed), check_percentiles(percentiles)
    times = choose_times(model, interarrival_times, service_times, keep_means)
    (line,) = make_lines(model, quoted, times, [seed], is_alone=True)
    warn_uncovered(model, quoted)
    amounts = np.diff([customers * k // SLICES for k in range(SLICES + 1)])
    if model.schedule is not None:  # Slices of whole periods are alike.
        amounts[:] = amount_for(model, customers / SLICES)
    totals, histogram = _run(model, line, amount_for(model, warmup), amounts.tolist())
    if model.schedule is not None:
        customers = round(Totals(model, totals).met.sum())
        warmup = round(amount_for(model, warmup) * customers_a_period(model))
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(np.abs(totals).sum() * max(1, *model.holding_costs, *model.drop_costs)):
            raise ModelError("the run's time, revenue or cost overflows float64: use other units")

    ends = {level: histogram.percentile(level, confidence) for level in wanted}
    return Simulation(
        model=model,
        time_percentiles={level: value for level, (value, _, _) in ends.items()},
        percentile_intervals={level: (low, high) for level, (_, low, high) in ends.items()},
        confidence=confidence,
        customers=customers,
        warmup=warmup,
        time=float(totals[:, 0].sum()),
        seed=seed,
        _batch_gains=batch_gains(model, totals),
        **estimates(model, totals, amounts.astype(float), confidence),
    )


@silences_inner_calls
def share_within(
    model: Model, policy: Any, time: float, *, customers: int = DEFAULT_CUSTOMERS, seed: int = 0
) -> Estimate:
    """Estimate the share of the jobs that leave the line within this time, served or not.

    With one seed, all policies meet the same customers.
    """
    promised = model.replace(promise={"time": time, "share": 0.5})
    run = simulate(promised, policy, customers=customers, seed=seed, percentiles=[50])
    assert run.promise_value is not None
    low, high = run.intervals["promise_value"]
    return Estimate(run.promise_value, low, high, "promise_value" not in run.unreliable)


def simulated_policy(model: Model, policy: object) -> Any:
    """Check a user's policy, and return it as `make_lines` takes it."""
    return as_given(model, as_plan(model, policy, _simulated_part))


def _simulated_part(model: Model, policy: object) -> Policy | PriceFunction:
    quoted = checked_policy(model, policy)
    if isinstance(quoted, np.ndarray) and quoted.ndim > len(model.shape):
        raise ModelError(
            "this policy depends on phases, and a simulation has none, since it draws each time "
            f"whole from its law: give a policy of shape {model.shape}, as solve does by default"
        )
    return quoted


def _run(model: Model, line: Line, warmup: int, slices: list[int]) -> tuple[Floats, Histogram]:
    """Return the totals of each slice after the warm-up as a row, and its jobs' times."""
    sizes = [warmup, *slices]
    totals, histogram = np.zeros((len(sizes), len(line.run(0)))), Histogram()
    done, whole, most = 0, sum(sizes), amount_for(model, _STRETCH)
    unit = "customer" if model.schedule is None else "period"
    with showing_stages("simulating"), np.errstate(over="ignore"):
        for step, size in enumerate(sizes):
            for start in range(0, size, most):
                stretch = min(most, size - start)
                totals[step] += line.run(stretch)
                if step:
                    histogram.add(step - 1, line.times())
                done += stretch
                report_stage(f"{unit} {done:,} of {whole:,}", done / whole)
    return totals[1:], histogram
