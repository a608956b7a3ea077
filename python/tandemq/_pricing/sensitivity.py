"""What more speed, less cost, or one more place or server would earn.

The best gain is the most of the gains of all policies. So its derivative is that of the best
policy's gain with the prices held fixed, unless several policies are best (the envelope theorem).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.digits import show_between, show_estimate
from .._base.progress import Poll, showing_stages
from .._base.tabular import Tabular
from .._model import room
from .._model.classes import is_one_offer
from .._model.coverage import silences_inner_calls, warn_uncovered
from .._model.features import exit_chances, has_phases, is_priced, is_saturated, mean_arrival_rate
from .._model.labels import station_label
from .._model.laws.base import Floats
from .._model.laws.times import at_rate
from .._model.model import Model, is_charged, require_model
from .._model.prices.menu import finite_menu
from .._model.prices.plans import as_given, as_plan, sees_phases, split_policy, truncated_like
from .._model.prices.policy import as_policy, extra_bytes
from .._model.prices.rules import PriceRule
from .check import checking, needs_check
from .doubts import about_model, about_truncation, stand_in
from .dynamic import find_dynamic
from .estimation.runs import effort_for
from .estimation.slopes import find_speeds, speed_leads, with_entry, with_one_more
from .exact import linearization
from .exact.differences import Differences
from .exact.engine import Engine, Options, Outcome, Proved, check_tol, converged, make_engine
from .exact.evaluate import Evaluation, evaluate
from .exact.linearization import Linearization
from .exact.market import Market, market_for
from .exact.optimize import SEEN_BYTES
from .exact.promise import PromiseError
from .exact.solve import Solution, solve
from .exact.truncation import Use, best_policy_uses, released, truncating, truncating_for
from .gaps import known_gain
from .simulation.measures import Lead
from .simulation.times import Seed
from .tuning import best_kept_prices

# We take a derivative times its rate to be uncertain by this many tolerances of the gain.
_NOISE = 100
_SHOWN_DIGITS = 6
_ROUGH_TOL = 1e-6


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sensitivity(Proved, Tabular):
    """How the gain moves with each key of a model. `sensitivity` returns it.

    The attributes that are named for rates, costs and routes hold derivatives of the gain. They
    come from an exact formula, but have no proved bounds. NaN means that one does not apply.
    With classes, job or delay costs, a schedule or a promise, they are central differences, good to
    about six digits. The best prices then go on keeping the promise, as if they could draw lots.

    With `method="simulation"` they are estimates for the line as it is. The result then also has
    `intervals` for them, `is_bottleneck_sure` and `seed`.

    Attributes:
        model: The model.
        gain: The best gain, or that of the price or policy that was given.
        gain_bounds: Bounds on it. With phases, a schedule or a promise, on the gain of the prices
            that `solve` finds.
        service_rates: The derivative in the rate of all the servers at each station. A distribution
            keeps its shape.
        arrival_rate: The derivative in the mean rate of potential customers. A distribution keeps
            its shape, and the rates of regimes keep their proportions.
        holding_costs: The derivative at each station, which is minus the mean number of jobs.
        drop_costs: The derivative at each station, which is minus the rate of drops.
        abandonment_rates: The derivative at each station, taken from above at a rate of 0.
        failure_rates: The derivative at each station that fails.
        repair_rates: The derivative at each station that fails.
        routing: None for a plain series, or else the derivative in the chance of each route that is
            in use, if the chance of leaving the line takes up the change.
        arrival_regimes: None, or the derivatives in their `rates` and `switching`, by those names.
        tied_share: The share of time in states where two prices of the menu are equally good. If it
            is not 0, the best gain may have a kink. NaN if the prices were given, come from a
            smooth interval, or do not see the phases.
        tol: The tolerance of each solve.
        class_rates: With classes that have their own rates, the derivative in each, by name.
        job_cost: With any of those five keys, the derivative in the job cost, or in each class's.
        delay_cost: The same for each delay cost that is not 0.
    """

    model: Model
    gain: float
    gain_bounds: tuple[float, float]
    service_rates: Floats
    arrival_rate: float
    holding_costs: Floats
    drop_costs: Floats
    abandonment_rates: Floats
    failure_rates: Floats
    repair_rates: Floats
    routing: Floats | None
    arrival_regimes: dict[str, Floats] | None
    tied_share: float
    tol: float
    class_rates: dict[str, float] | None = None
    job_cost: Any = None
    delay_cost: Any = None
    _price: Any  # it is None for the best prices, and NaN for a given array
    _method: str
    _threads: int | None
    _policy: Any = None  # kept only if a simulation may have to check it
    _room_above: float = 0.0  # how much more the best prices that keep a promise could earn

    @property
    def bottleneck(self) -> int | None:
        """The index, from 0, of the station where 1% more speed earns the most.

        A tie goes to the first. It is None if no station's speed is seen to add to the gain.
        If room is unlimited and waiting is free, speed adds nothing until a station is overloaded,
        and it is the station with the highest load.
        """
        if goes_by_load(self.model):
            return int(room.unit_loads(self.model).round(12).argmax())
        earned = self.service_rates * self.model.service_rates
        most, noise = earned.max(), _noise(self)
        return int((earned >= most - noise).argmax()) if most > noise else None

    @property
    def cautions(self) -> tuple[str, ...]:
        """Sentences that warn of a doubtful model, or of a bottleneck that is only the stand-in's.

        If the solver used a stand-in, first use simulates the line as it is.
        """
        model, solved = self.model, self.bottleneck
        found = about_model(model) + about_truncation(model)
        if solved is None or (checked := checked_bottleneck(self)) == solved:
            return found
        true = "no one station" if checked is None else station_label(model, checked)
        return (
            *found,
            f"The derivatives are for {stand_in(model)}, whose bottleneck is "
            f"{station_label(model, solved)}. A simulation of the line as it is does not bear that "
            f"out: more speed earns the most at {true}.",
        )

    @cached_property
    def _checked(self) -> list[Lead] | None:
        """What 1% more speed earns at each station of the line itself, if a stand-in was solved."""
        model, policy = self.model, self._policy
        if policy is None or sees_phases(model, policy):
            return None
        if not needs_check(model) or goes_by_load(model):
            return None
        with suppress(room.OverloadError):
            fixed = room.truncated(model, is_fixed=True)
            found, _ = find_speeds(fixed, 1.0 if policy is None else policy, checking())
            return speed_leads(model, found)
        return None

    @property
    def buffers(self) -> Floats:
        """What one more waiting place would add, at each station. First use solves a line for each.

        The best prices are found anew, and a given price stays. It is NaN for a given array, which
        has no price for the new states, at a saturated station, where room is unlimited, and where
        the promise could no longer be kept.
        """
        return self._more_buffers[:, 0]

    @property
    def buffers_bounds(self) -> Floats:
        """A proved lower and upper bound on each entry of `buffers`, a row a station.

        Under a promise that binds they hold for the best prices that keep it, and may be wide.
        `buffers` is then the difference between the prices that were found.
        """
        return self._more_buffers[:, 1:]

    @property
    def buffers_interval(self) -> Floats:
        """The 95% interval of each entry of `buffers` if it was simulated, and else its bounds."""
        return self._more_buffers[:, 1:]

    @property
    def servers(self) -> Floats:
        """What one more server would add, at each station, in the manner of `buffers`."""
        return self._more_servers[:, 0]

    @property
    def servers_bounds(self) -> Floats:
        """A proved lower and upper bound on each entry of `servers`, a row a station."""
        return self._more_servers[:, 1:]

    @property
    def servers_interval(self) -> Floats:
        """The 95% interval of each entry of `servers` if it was simulated, and else its bounds."""
        return self._more_servers[:, 1:]

    @cached_property
    def _more_buffers(self) -> Floats:
        return self._additions("buffers")

    @cached_property
    def _more_servers(self) -> Floats:
        return self._additions("servers")

    def _additions(self, key: str) -> Floats:
        return np.array([self._one_more(key, j) for j in range(self.model.stations)])

    @silences_inner_calls
    def _one_more(self, key: str, j: int) -> tuple[float, float, float]:
        is_array = isinstance(self._price, float) and math.isnan(self._price)
        if is_array or (key == "buffers" and j == 0 and is_saturated(self.model)):
            return math.nan, math.nan, math.nan
        if getattr(self.model, key)[j] == room.UNLIMITED:
            return math.nan, math.nan, math.nan
        larger = with_one_more(self.model, key, j)
        base: Any = self
        above = 0.0
        if room.UNLIMITED in larger.buffers or not is_one_offer(larger):
            base = self._with_truncation if room.UNLIMITED in larger.buffers else self
            try:
                other = self._truncated_anew(larger)  # Each line needs a truncation of its own.
            except PromiseError:
                return math.nan, math.nan, math.nan
            gain, (least, most) = other.gain, other.gain_bounds
            if not is_one_offer(larger):
                best, most = most, min(most, 2 * gain - least)
                above = best - most if isinstance(other, Solution) and other.promise_cost > 0 else 0
        else:
            outcome = self._outcome_on(larger)
            gain, least, most = outcome.gain, outcome.lower, outcome.upper
        lower = math.nextafter(least - base.gain_bounds[1], -math.inf)
        upper = math.nextafter(most - base.gain_bounds[0], math.inf)
        added = 0.0 if lower <= 0 <= upper else gain - base.gain
        return added, lower - self._room_above, upper + above

    @cached_property
    def _with_truncation(self) -> Sensitivity:
        """The same result, with bounds that allow for where the queues were cut off."""
        return released(self, self.model)

    def _truncated_anew(self, model: Model) -> Solution | Evaluation:
        model = room.truncated(model, is_fixed=False).replace()
        options = Options(self.tol, self._method, self._threads)._asdict()
        if self._price is None:
            return solve(model, **options)
        run: Evaluation = evaluate(model, self._price, **options)
        return run

    def _outcome_on(self, model: Model) -> Outcome:
        hides_phases = self._price is None and has_phases(model)
        task, extra = ("evaluate", SEEN_BYTES) if hides_phases else ("solve", 0)
        engine = make_engine(model, task, self._method, self._threads, extra_bytes=extra)
        with engine, showing_stages("solving a larger line") as poll:
            outcome = _earn(engine, self._price, self.tol, poll, keep_policy=False)[0]
        converged(outcome, self.tol, self)
        return outcome

    def _speed_gains(self) -> Floats:
        earned = self.service_rates * self.model.service_rates
        return np.where(np.abs(earned) > _noise(self), earned / 100, 0.0)

    def _roughly(self, model: Model) -> Sensitivity:
        """Return the result for another model in the same way, but less precisely."""
        return sensitivity(model, tol=_ROUGH_TOL)

    def __repr__(self) -> str:
        speeds = zip(self.service_rates, self.model.service_rates, strict=True)
        slopes = ", ".join(show_slope(self, slope, rate) for slope, rate in speeds)
        j = self.bottleneck
        name = "" if j is None else f" ({station_label(self.model, j)})"
        return (
            f"Sensitivity(gain={show_between(self.gain, self.gain_bounds)}, "
            f"bottleneck={j}{name}, service_rates=[{slopes}])"
        )


def goes_by_load(model: Model) -> bool:
    """Return whether the line serves all who accept, at no cost, however fast its stations are."""
    return room.keeps_every_job(model) and not is_charged(model)


def checked_bottleneck(result: Sensitivity) -> int | None:
    """Return the bottleneck of the user's own line: the solver's, unless a check refutes it."""
    solved, gains = result.bottleneck, result._checked
    if gains is None:
        return solved
    best = max(range(len(gains)), key=gains.__getitem__)
    if solved is not None and gains[solved].value > 0 and gains[solved].is_sure:
        return solved if sum(gains[solved]) >= gains[best].value - gains[best].error else best
    if gains[best].value > 0 and gains[best].is_sure:
        return best
    # No station's gain stands out from the noise. That refutes the solver only if its figure would.
    return (
        solved
        if solved is not None and speed_gains(result)[solved] < 2 * gains[solved].error
        else None
    )


def speed_gains(result: Sensitivity) -> Floats:
    """Return what 1% more speed would earn at each station, with 0 for what may be noise."""
    return result._speed_gains()


def show_slope(result: Sensitivity, slope: float, scale: float) -> str:
    """Write a derivative without the digits that may be noise.

    `scale` is the size of the rate or cost with respect to which it is taken.
    """
    if abs(slope) * scale <= _noise(result):
        return "0"
    return show_estimate(slope, _noise(result) / scale, _SHOWN_DIGITS)


@silences_inner_calls
def sensitivity(
    model: Model,
    policy: ArrayLike | PriceRule | Mapping[str, Any] | None = None,
    *,
    tol: float | None = None,
    method: str = "auto",
    threads: int | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
) -> Sensitivity:
    """Find the derivative of the best gain in each rate and cost, and name the bottleneck.

    That takes one solve and one stationary distribution. With `policy`, one price or an array as
    for `evaluate`, the derivatives are those of its gain. The options and errors are those of
    `solve`.

    With `method="simulation"` the line may have any size. Each derivative then compares a faster
    and a slower line on common random numbers. Part of a time limit is kept for first uses.
    """
    model = require_model(model) if policy is None else truncated_like(require_model(model), policy)
    if effort := effort_for(method, tol, seed, time_limit, threads):
        from .estimation import bottleneck

        return bottleneck.sensitivity(model, policy, effort)
    tol = check_tol(tol)
    is_given = policy is not None or not is_priced(model)
    given = (
        as_given(model, as_plan(model, policy, partial(as_policy, over_phases=True)))
        if is_given
        else None
    )
    if room.needs_truncation(model):
        warn_uncovered(model, given)
        return _with_unlimited_room(model, given, Options(tol, method, threads))
    if not is_one_offer(model):
        warn_uncovered(model, given)
        with showing_stages("finding the derivatives") as poll:
            return _in_market(model, given, Options(tol, method, threads), poll)
    extra = linearization.BYTES_A_STATE + extra_bytes(
        model, np.empty(0) if given is None else given
    )
    if given is None and has_phases(model):
        extra += SEEN_BYTES
    engine = make_engine(model, "evaluate", method, threads, extra_bytes=extra)
    warn_uncovered(model, given)
    with engine, showing_stages("finding the derivatives") as poll:
        outcome, quoted = _earn(engine, given, tol, poll, keep_policy=True)
        assert quoted is not None
        slopes = Linearization(engine, quoted, tol, poll)
        is_optimal = given is None and not has_phases(model)
        tied_share = math.nan
        if is_optimal and (menu := finite_menu(model)) is not None:
            usual_price = menu.prices[(menu.prices * menu.rates).argmax()]
            tied_share = slopes.tied_share(menu, tol * usual_price)
        result = Sensitivity(
            model=model,
            gain=known_gain(outcome),
            gain_bounds=(outcome.lower, outcome.upper),
            tied_share=tied_share,
            tol=tol,
            _price=given if given is None or isinstance(given, float) else math.nan,
            _method=method,
            _threads=threads,
            _policy=quoted if model.stand_ins or room.UNLIMITED in model.buffers else None,
            arrival_rate=_in_arrival_rate(model, slopes),
            arrival_regimes=_in_regimes(model, slopes),
            **_derivatives(model, slopes, is_optimal or slopes.knows_every_state),
        )
    return converged(outcome, tol, result)


def _in_market(model: Model, given: Any, options: Options, poll: Poll | None) -> Sensitivity:
    if given is None:
        market = Market(model, options, poll)
        prices, outcome, informed, fields, binding = best_kept_prices(market, options.tol)
        room_above = informed.upper - outcome.upper if fields.get("promise_cost") else 0.0
    else:
        market, prices = market_for(model, given, options, poll)
        outcome, binding, room_above = market.evaluate(prices, options.tol), None, 0.0
    slopes = Differences(market, prices, binding, given is None)
    is_array = given is not None and any(
        isinstance(part, np.ndarray) for row in split_policy(model, given) for part in row
    )
    result = Sensitivity(
        model=model,
        gain=known_gain(outcome),
        gain_bounds=(outcome.lower, outcome.upper),
        tied_share=math.nan,
        tol=options.tol,
        _price=math.nan if is_array else given,
        _method=options.method,
        _threads=options.threads,
        _policy=market.policy(prices) if given is None else given,
        _room_above=room_above,
        **slopes.of_customers(),
        **_derivatives(model, slopes, True),
    )
    return converged(outcome, options.tol, result)


def _with_unlimited_room(model: Model, given: Any, options: Options) -> Sensitivity:
    def on(cut: Model, policy: float | Floats | None = None) -> Sensitivity:
        return sensitivity(cut, policy, **options._asdict())

    def uses(result: Sensitivity) -> list[Use]:
        assert result._policy is not None
        if given is None:
            return best_policy_uses(result.model, result._policy)
        return [Use(result._policy)]

    tol, _, threads = options
    if given is None:
        result, cut = truncating(model, on, uses, tol, threads)
    else:
        result, cut = truncating_for(model, given, on, lambda found: uses(found)[0], tol, threads)
    # The bounds stay those of the truncated line, since they are compared with others of its kind.
    return replace(result, model=room.truncated(cut, is_fixed=False))


def _earn(
    engine: Engine,
    given: float | Floats | None,
    tol: float,
    poll: Poll | None,
    *,
    keep_policy: bool,
) -> tuple[Outcome, float | Floats | None]:
    """Evaluate the given prices, or else find the best. Their bias is left in the solver."""
    if given is None:
        dynamic = find_dynamic(engine, tol, poll, keep_policy=keep_policy)
        return dynamic.own, dynamic.policy
    return engine.solver.evaluate(*engine.layout.prices_and_rates(given), tol, poll=poll), given


def _derivatives(
    model: Model, slopes: Linearization | Differences, may_add_moves: bool
) -> dict[str, Any]:
    """Return each derivative in a key of the stations, by name.

    `may_add_moves` says whether the bias holds in the states to which new moves could lead.
    """

    def in_entry(key: str, j: int, step: float) -> float:
        if not step:
            return math.nan

        def path(t: float) -> Model:
            entry = getattr(model, key)[j] + t * step
            if key == "service_rates" and model.service_times is not None:
                return with_entry(model, "service_times", j, at_rate(model.service_times[j], entry))
            return with_entry(model, key, j, entry)

        return slopes.along(path) / step + 0.0

    def in_each(key: str, steps: Floats) -> Floats:
        return np.array([in_entry(key, j, step) for j, step in enumerate(steps.tolist())])

    speeds, failures = np.array(model.service_rates), np.array(model.failure_rates)
    leaving = np.array(model.abandonment_rates)
    return {
        "service_rates": in_each("service_rates", -speeds / 2),
        "holding_costs": 0 - slopes.means("jobs"),
        "drop_costs": 0 - slopes.means("drops"),
        "abandonment_rates": in_each(
            "abandonment_rates", np.where(leaving > 0, -leaving / 2, speeds / 2 * may_add_moves)
        ),
        "failure_rates": in_each("failure_rates", -failures / 2),
        "repair_rates": in_each("repair_rates", np.where(failures > 0, model.repair_rates, 0) / -2),
        "routing": _in_routes(model, slopes, may_add_moves),
    }


def _in_arrival_rate(model: Model, slopes: Linearization) -> float:
    if is_saturated(model):
        return math.nan
    rate, total = mean_arrival_rate(model), float(slopes.sales.sum())
    if model.interarrival_times is not None:  # its phases pass faster too
        slower = model.replace(interarrival_times=at_rate(model.interarrival_times, rate / 2))
        total -= 2 * slopes.along(lambda _: slower)
    return total / rate


def _in_routes(
    model: Model, slopes: Linearization | Differences, may_add_moves: bool
) -> Floats | None:
    if model.routing is None:
        return None
    routes, exits = np.array(model.routing), exit_chances(model)
    found = np.full(routes.shape, math.nan)

    def rarer(j: int, k: int, t: float) -> Model:
        changed = routes.copy()
        changed[j, k] *= 1 - t / 2
        return model.replace(routing=changed)

    for j, k in np.argwhere(routes):
        if exits[j] or may_add_moves:
            found[j, k] = slopes.along(partial(rarer, j, k)) / (-routes[j, k] / 2) + 0.0
    return found


def _in_regimes(model: Model, slopes: Linearization) -> dict[str, Floats] | None:
    if model.arrival_regimes is None:
        return None
    rates = np.array(model.arrival_regimes.rates)
    switching = np.where(
        np.array(model.arrival_regimes.switching) > 0, slopes.switching(), math.nan
    )
    return {"rates": slopes.sales / np.where(rates > 0, rates, math.nan), "switching": switching}


def _noise(result: Sensitivity) -> float:
    lower, upper = result.gain_bounds
    return _NOISE * max(result.tol * abs(result.gain), upper - lower)
