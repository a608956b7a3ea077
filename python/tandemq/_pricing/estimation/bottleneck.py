"""What `sensitivity` returns with `method="simulation"`."""

from __future__ import annotations

import math
import time
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.progress import showing_stages
from ..._model import room
from ..._model.classes import customer_classes, is_one_offer
from ..._model.coverage import silences_inner_calls, warn_uncovered
from ..._model.features import is_priced, is_saturated
from ..._model.labels import station_label
from ..._model.laws.base import Floats
from ..._model.model import Model
from ..._model.prices.plans import by_class
from ..exact.engine import SIMULATION
from ..sensitivity import Sensitivity, goes_by_load
from ..simulation.measures import Lead
from ..simulation.run import simulated_policy
from .answers import UNPROVED, Estimated, about_run, dynamic_prices, is_static
from .bounds import gain_bounds
from .prices import best_price
from .promises import require_kept
from .runs import Effort, measure
from .slopes import (
    Place,
    find_additions,
    find_slopes,
    find_speeds,
    groups_of,
    has_array,
    speed_leads,
)

_BY_STATION = ("service_rates", "abandonment_rates", "failure_rates", "repair_rates")
_FOR_SLOPES = 100
_FIRST_SHARE = 0.6  # of a time limit. The rest is divided among what is found on first use.


class EstimatedSensitivity(Estimated, Sensitivity):
    """The gain and the derivatives in the speeds are found at once, and the rest on first use.

    Its `buffers_bounds` and `servers_bounds` are infinite, since nothing is proved.
    """

    _effort: Effort
    _later_seconds: float  # for each group that is found on first use
    _quoted: Any
    _multiplier: float = 0.0  # that of a promise which binds the best prices
    _found: dict[str, dict[Place, Lead]]
    _is_sure: bool

    def __init__(self, **fields: Any) -> None:
        vars(self).update(fields)

    @property
    def bottleneck(self) -> int | None:
        if goes_by_load(self.model):
            return super().bottleneck
        earned = self._speed_gains()
        return int(earned.argmax()) if earned.max() > 0 else None

    @property
    def is_bottleneck_sure(self) -> bool:
        """Whether more speed surely earns more at the bottleneck than at each other station."""
        return goes_by_load(self.model) or (self._is_sure and self.bottleneck is not None)

    @property
    def cautions(self) -> tuple[str, ...]:
        found = about_run(self._run, self._tol)
        if self._effort.overruns:
            late = "Time ran out, so some changes were tried only briefly, or not at all"
            return (*found, f"{late}. Give a longer time_limit.")
        return found

    @property
    def intervals(self) -> dict[str, Any]:
        """The low and the high ends of each derivative's 95% interval, by the attribute's name.

        For `arrival_regimes` there is such a pair for each of "rates" and "switching".
        """
        found: dict[str, Any] = {key: self._ends(key) for key in (*_BY_STATION, "arrival_rate")}
        for key, measured in (("holding_costs", "mean_jobs"), ("drop_costs", "drop_rates")):
            low, high = self._run.intervals[measured]
            found[key] = 0 - high, 0 - low
        found["routing"] = self.model.routing and self._ends("routing")
        parts = {part: self._ends(part) for part in self.arrival_regimes or ()}
        for key in ("class_rates", "delay_cost") if not is_one_offer(self.model) else ():
            if getattr(self, key) is not None:
                found[key] = tuple([by_class(self.model, end.tolist()) for end in self._ends(key)])
        if self.job_cost is not None:
            low, high = self._run.intervals[
                "class_throughput" if self.model.classes else "throughput"
            ]
            found["job_cost"] = tuple(
                {k: -x for k, x in end.items()} if self.model.classes else -end
                for end in (high, low)
            )
        return found | {"arrival_regimes": parts or None}

    @cached_property
    def class_rates(self) -> dict[str, float] | None:
        classes = self.model.classes
        return self._by_class("class_rates") if classes and not classes[0].share else None

    @cached_property
    def delay_cost(self) -> Any:
        is_plain = is_one_offer(self.model) or is_saturated(self.model)
        return None if is_plain else self._by_class("delay_cost")

    def _by_class(self, key: str) -> Any:
        return by_class(self.model, self._array(key)[0].tolist())

    @cached_property
    def service_rates(self) -> Floats:
        return self._array("service_rates")[0]

    @cached_property
    def arrival_rate(self) -> float:
        return float(self._array("arrival_rate")[0])

    @cached_property
    def abandonment_rates(self) -> Floats:
        return self._array("abandonment_rates")[0]

    @cached_property
    def failure_rates(self) -> Floats:
        return self._array("failure_rates")[0]

    @cached_property
    def repair_rates(self) -> Floats:
        return self._array("repair_rates")[0]

    @cached_property
    def routing(self) -> Floats | None:
        return None if self.model.routing is None else self._array("routing")[0]

    @cached_property
    def arrival_regimes(self) -> dict[str, Floats] | None:
        if self.model.arrival_regimes is None:
            return None
        return {part: self._array(part)[0] for part in ("rates", "switching")}

    @silences_inner_calls
    def _array(self, key: str) -> tuple[Floats, Floats]:
        """Return a key's derivatives and their errors, which are NaN where none applies."""
        if key not in self._found:
            with showing_stages("simulating changes"):
                self._found[key] = find_slopes(
                    self.model, self._quoted, key, self._later_effort(), self._multiplier
                )
        owner = self.model.arrival_regimes if key in ("rates", "switching") else self.model
        is_by_class = key in ("class_rates", "delay_cost")
        shape = len(customer_classes(self.model)) if is_by_class else np.shape(getattr(owner, key))
        values, errors = (np.full(shape, math.nan) for _ in range(2))
        for at, (value, error) in self._found[key].items():
            values[at], errors[at] = value, error
        return values, errors

    def _ends(self, key: str) -> tuple[Floats, Floats]:
        values, errors = self._array(key)
        return values - errors, values + errors

    def _later_effort(self) -> Effort:
        return self._effort._replace(deadline=time.monotonic() + self._later_seconds)

    @silences_inner_calls
    def _additions(self, key: str) -> Floats:
        with showing_stages("simulating larger lines"):
            found = find_additions(
                self.model, self._quoted, key, self._later_effort(), None, self._multiplier
            )
        return np.array([(value, value - error, value + error) for value, error in found])

    def _servers_at_slowest(self, count: int) -> Floats:
        """Return what a server adds at the few stations where speed earns most, and else NaN."""
        slowest = np.argsort([-lead.value for lead in self._speed_leads()])[:count].tolist()
        found = find_additions(
            self.model, self._quoted, "servers", self._later_effort(), slowest, self._multiplier
        )
        return np.array([0.0 if lead.error >= abs(lead.value) else lead.value for lead in found])

    @property
    def buffers_bounds(self) -> Floats:
        return np.multiply.outer(0 * self.buffers + 1, (-math.inf, math.inf))

    @property
    def servers_bounds(self) -> Floats:
        return np.multiply.outer(0 * self.servers + 1, (-math.inf, math.inf))

    @cached_property
    def _checked(self) -> list[Lead] | None:
        return None if goes_by_load(self.model) else self._speed_leads()

    def _speed_leads(self) -> list[Lead]:
        return speed_leads(self.model, self._found["service_rates"])

    def _speed_gains(self) -> Floats:
        return np.array([lead.value if lead.is_sure else 0.0 for lead in self._speed_leads()])

    def _roughly(self, model: Model) -> Sensitivity:
        return sensitivity(model, None, self._later_effort().rough(3))

    def __repr__(self) -> str:
        j = self.bottleneck
        name = "" if j is None else f" ({station_label(self.model, j)})"
        sure = f"bottleneck={j}{name}, is_bottleneck_sure={self.is_bottleneck_sure}"
        return super().__repr__().replace("proved=", f"{sure}, proved=")


def sensitivity(model: Model, policy: object, effort: Effort) -> Sensitivity:
    is_best = policy is None and is_priced(model)
    quoted: Any = None if is_best else simulated_policy(model, policy)
    warn_uncovered(model, quoted)
    if not is_best and has_array(model, quoted):  # Every changed line must keep the array's shape.
        model = room.truncated(model, is_fixed=True)
    later = (1 - _FIRST_SHARE) * (effort.deadline - time.monotonic()) / groups_of(model)
    effort = effort.part(_FIRST_SHARE)
    with showing_stages("finding the bottleneck"):
        multiplier = 0.0
        if is_best:
            static = best_price(model, effort.part(0.1))
            quoted, multiplier = dynamic_prices(model, [static], effort.part(0.4))
        (run,) = measure([(model, quoted)], effort.part(0.2))
        assert run is not None
        if is_best:
            require_kept(run)
        # The derivatives meet other numbers than those on which the prices were chosen.
        effort = effort.fresh(_FOR_SLOPES)
        speeds, is_sure = find_speeds(model, quoted, effort, multiplier)
    is_bounded = is_best or is_static(model, quoted)
    price = quoted if is_bounded else math.nan
    flows = (run.class_throughput or {"": run.throughput}).values()
    return EstimatedSensitivity(
        model=model,
        gain=run.gain,
        gain_bounds=gain_bounds(model, None if is_best else price) if is_bounded else UNPROVED,
        holding_costs=0 - run.mean_jobs,
        drop_costs=0 - run.drop_rates,
        job_cost=None if is_one_offer(model) else by_class(model, [0 - flow for flow in flows]),
        tied_share=math.nan,
        tol=effort.tol,
        _price=None if is_best else price,
        _method=SIMULATION,
        _threads=effort.threads,
        _run=run,
        _tol=effort.tol,
        _effort=effort,
        _later_seconds=later,
        _quoted=quoted,
        _multiplier=multiplier,
        _found={"service_rates": speeds},
        _is_sure=is_sure,
    )
