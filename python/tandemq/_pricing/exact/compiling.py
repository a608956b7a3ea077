"""Compiling a model to its chain, and converting arrays between the user's order and the core's.

The core orders a chain's axes for speed. A user's array has the axes of `model.axes`, and, if it is
over the phases too, those of the phases after them.

A model that is too large is refused with what makes it so, and with what would fit.
"""

from __future__ import annotations

import math
import operator
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base import checks
from ..._base.errors import ModelError, TooLargeError
from ..._base.resources import available_memory, format_bytes
from ..._model.chain import Chain
from ..._model.features import (
    arrival_coxian,
    exit_chances,
    is_saturated,
    mean_arrival_rate,
    service_coxians,
)
from ..._model.laws.base import Floats
from ..._model.model import Model, probe_prices, require_model
from ..._model.prices.policy import prices_and_rates
from ..._model.prices.shortcuts import may_overflow
from ..._model.room import UNLIMITED, places, require_chain, servers, unlimited_stations
from ..._model.states import Mask, log10_states

T = TypeVar("T", bound=np.generic)


class Layout:
    """The place of each of a model's axes in its chain, with conversions between the two."""

    def __init__(self, model: Model, chain: _core.Chain) -> None:
        self._model, self._chain, axes = model, chain, chain.axes
        # The core's arrays need no conversion if their axes count only jobs.
        self.is_plain = len(axes) == model.stations and axes == model.axes

    @property
    def hidden(self) -> tuple[int, ...]:
        """The indices of the chain's axes that hold phases."""
        if self.is_plain:
            return ()
        return tuple(k for k, name in enumerate(self._chain.axes) if "phase" in name)

    @cached_property
    def axes(self) -> tuple[str, ...]:
        """The names of the axes of a user's array that includes the phases."""
        phases = [f"phase_{j + 1}" for j in range(self._model.stations)] + ["arrival_phase"]
        return (*self._model.axes, *(name for name in phases if name in self._chain.axes))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of a user's array that includes the phases."""
        extents = dict(zip(self._chain.axes, self._chain.shape, strict=True))
        return tuple(extents.get(name, 1) for name in self.axes)

    @cached_property
    def selling(self) -> Mask:
        """A mask, in the chain's order, of the states in which a customer can find room."""
        return self._chain.is_state() & (self._chain.admission_weights() > 0)

    def for_user(self, array: NDArray[T]) -> NDArray[T]:
        """Return a view of one of the chain's arrays, with its axes in the order of `axes`."""
        if self.is_plain:
            return array
        # A saturated station's count has one position, and the chain leaves it out.
        extended = array.reshape(array.shape + (1,) * (len(self.axes) - array.ndim))
        return extended.transpose(self._places)

    def for_core(self, array: NDArray[T]) -> NDArray[T]:
        """Return a view of a user's array in the chain's order. An axis it lacks gets length 1."""
        if self.is_plain:
            return array
        extended = array.reshape(array.shape + (1,) * (len(self.axes) - array.ndim))
        ordered = extended.transpose(np.argsort(self._places))
        return ordered.reshape(ordered.shape[: len(self._chain.shape)])

    def spread(self, array: Floats) -> Floats:
        """Repeat an array in the chain's order along its axes of length 1, to the full shape."""
        return np.ascontiguousarray(np.broadcast_to(array, self._chain.shape))

    def without_phases(self, array: NDArray[T]) -> NDArray[T]:
        """Convert a chain's array, whose axes of phases have length 1, to `model.shape`."""
        return np.ascontiguousarray(self.for_user(array)).reshape(self._model.shape)

    def prices_and_rates(self, policy: float | Floats) -> tuple[Floats, Floats]:
        """Check a result of `as_policy`, and return its prices and entry rates for the core."""
        if self.is_plain or isinstance(policy, float):
            return prices_and_rates(self._model, policy)
        selling = None
        if policy.shape != self._model.shape:
            if policy.shape != self.shape:
                raise ModelError(
                    f"policy has shape {policy.shape}, but the model's is {self._model.shape}, "
                    f"or {self.shape} with its phases"
                )
            selling = self.for_user(self.selling)
        arrays = prices_and_rates(self._model, policy, selling, elsewhere=np.nan)
        prices, rates = (self.spread(self._filled(self.for_core(array))) for array in arrays)
        return prices, rates

    def _filled(self, array: Floats) -> Floats:
        """Give each corner the entry of a state whose servers are up and in the first phase.

        A corner is an index that stands for no state, so no job ever reaches it. But the coarse
        chains average over neighbours, and would be misled by a corner that admits nobody.
        """
        origin = np.unravel_index(self._chain.origin, self._chain.shape)
        for axis, name in enumerate(self._chain.axes):
            if name.startswith(("down_", "phase_")) and array.shape[axis] > 1:
                array = np.where(np.isnan(array), array.take([origin[axis]], axis), array)
        return np.where(np.isnan(array), 0.0, array)

    @cached_property
    def _places(self) -> Any:
        own = self._chain.axes
        return [own.index(name) if name in own else len(own) for name in self.axes]


_RARELY_PAID = 1e-3
_LOG10_MAX_STATES = 56 * math.log10(2)


def compile_model(
    model: Model,
    *,
    for_users: bool = False,
    discount: float = 0.0,
    on_duty: Sequence[int] = (),
    demand: float = 1.0,
    loss_cost: float = 0.0,
) -> _core.Chain:
    """Compile a model to its chain, whose axes are ordered for speed.

    With `for_users`, they are in the order of users' arrays instead. `on_duty` and `demand` are
    those of one slot. `loss_cost` is charged on the measure "lost".
    """
    require_chain(require_model(model))
    if log10_states(model) > _LOG10_MAX_STATES:
        raise _too_many_to_number(model)
    try:
        chain = _core.compile_line(
            _stations(model),
            model.blocking,
            _arrivals(model),
            for_users,
            _overflow_costs(model),
            discount,
            off_duty=list(map(operator.sub, servers(model), on_duty)) if on_duty else (),
            demand=demand,
            loss_cost=loss_cost,
        )
    except OverflowError:
        raise _too_many_to_number(model) from None
    except IndexError as error:
        raise _too_many_combinations(model, str(error)) from None
    except ValueError:  # in a checked model, only a rate that is infinite or zero is refused
        chain = None
    if chain is None or chain.overflows(demand * mean_arrival_rate(model)):
        raise ModelError("the stations' rates or costs overflow float64: use other units")
    return chain


def _stations(model: Model) -> list[_core._Station]:
    routes: list[tuple[float, ...]] = [()] * model.stations
    if model.routing is not None:
        routes = [(*row, out) for row, out in zip(model.routing, exit_chances(model), strict=True)]
    return list(
        zip(
            service_coxians(model),
            counts := servers(model),
            map(operator.sub, model.capacities, counts),
            model.holding_costs,
            model.abandonment_rates,
            model.drop_costs,
            model.failure_rates,
            model.repair_rates,
            routes,
            strict=True,
        )
    )


def _overflow_costs(model: Model) -> dict[int, float]:
    """Return the cost of a job lost where a queue is cut off: the most that a customer pays."""
    if not may_overflow(model):
        return {}
    prices = probe_prices(model)
    shares = model.reservation_price(prices)
    highest = float(prices[shares >= _RARELY_PAID * shares.max()].max())
    return dict.fromkeys(unlimited_stations(model), highest)


def _arrivals(model: Model) -> _core._Arrivals:
    regimes = model.arrival_regimes
    return (
        is_saturated(model),
        mean_arrival_rate(model),
        arrival_coxian(model) or ((), ()),
        regimes.rates if regimes else (),
        regimes.switching if regimes else (),
    )


_USUAL_BYTES_A_STATE = 64
_MOST_AXES_SHOWN = 24
_FURTHER_AXES = {"down": "breakdowns", "phase": "phases", "regime": "regimes"}


def too_little_memory(
    model: Model | Chain, chain: _core.Chain, needed: float, at_hand: float, advice: str = ""
) -> ModelError:
    lack = f"which need {format_bytes(needed)} of memory, but {format_bytes(at_hand)} is available"
    if isinstance(model, Chain):
        advice = advice or f"About {int(at_hand / needed * chain.states):,} states would fit."
        return ModelError(
            f"the shape {model.shape} gives {chain.states:,} states, {lack}. {advice}"
        )
    extents = _extents(model) | dict(zip(chain.axes, chain.shape, strict=True))
    advice = advice or _advice(model, extents, at_hand / needed * chain.states)
    return TooLargeError(f"{_describe(model, extents)}, {lack}. {advice}")


def _too_many_to_number(model: Model) -> ModelError:
    extents = _extents(model)
    return TooLargeError(
        f"{_describe(model, extents)}, too many to number: one array over them would need about "
        f"1e{_log10(extents) + math.log10(8):.0f} bytes of memory. "
        + _advice(model, extents, available_memory() / _USUAL_BYTES_A_STATE)
    )


def _too_many_combinations(model: Model, cause: str) -> ModelError:
    """Return the error for a model that passes the compiler's limit which `cause` names."""
    phases = [len(law.rates) for law in service_coxians(model)]
    fits = max(phases) > 1 and model.states * _USUAL_BYTES_A_STATE <= available_memory()
    without = f" Without phases it would have {model.states:,} states." if fits else ""
    return TooLargeError(
        f"the model is too large to solve exactly: {cause}. Its stations have servers "
        f"{checks.show(list(model.servers))} and phases {checks.show(phases)}. Give a station with "
        "many servers fewer phases or no breakdowns, or use fewer routes." + without
    )


def _extents(model: Model) -> dict[str, int]:
    """Estimate the length of each of the chain's axes, without compiling it.

    An axis of a station's phases may be somewhat longer.
    """
    extents = dict(zip(model.axes, model.shape, strict=True))
    for j, (law, count) in enumerate(zip(service_coxians(model), servers(model), strict=True)):
        if (later := len(law.rates) - 1) > 0:
            extents[f"phase_{j + 1}"] = math.comb(count + later, later)
    if (law_of_arrivals := arrival_coxian(model)) and len(law_of_arrivals.rates) > 1:
        extents["arrival_phase"] = len(law_of_arrivals.rates)
    return extents


def _log10(extents: dict[str, int], kind: str = "") -> float:
    return sum(math.log10(extent) for name, extent in extents.items() if kind in name)


def _count(extents: dict[str, int], kind: str = "") -> str:
    digits = _log10(extents, kind)
    if digits >= 18:
        return f"about 1e{digits:.0f}"
    return f"{math.prod(extent for name, extent in extents.items() if kind in name):,}"


def _has_many_servers(model: Model) -> bool:
    """Return whether some station has several servers, and more than any buffer has places."""
    return max(servers(model)) > max(1, *places(model))


def _describe(model: Model, extents: dict[str, int]) -> str:
    buffers = f"buffers {checks.show(list(model.buffers))}"
    if UNLIMITED in model.buffers:
        buffers += f", cut off at {checks.show(list(places(model)))},"
    if _has_many_servers(model):
        buffers += f" and servers {checks.show(list(model.servers))}"
    if len(extents) == model.stations:
        return f"{buffers} give {_count(extents)} states"
    further = [name for name in extents if "jobs" not in name]
    axes = ", ".join(
        f"{name}: {_count({name: extents[name]})}" for name in further[:_MOST_AXES_SHOWN]
    )
    more = ", ..." if len(further) > _MOST_AXES_SHOWN else ""
    return (
        f"{buffers} give {_count(extents, 'jobs')} combinations of jobs, and with the further "
        f"axes ({axes}{more}) that makes {_count(extents)} states"
    )


def _advice(model: Model, extents: dict[str, int], most_states: float) -> str:
    ways = list(_ways_to_fit(model, extents, math.log10(max(most_states, 1))))
    fits = f"It would fit {', or '.join(ways)}. " if ways else ""
    smaller = "fewer stations" if len(extents) == model.stations else "fewer phases or stations"
    sizes = "fewer servers" if _has_many_servers(model) else "smaller buffers"
    return f"{fits}Use {sizes} or {smaller}, or ask for more memory."


def _ways_to_fit(model: Model, extents: dict[str, int], digits_allowed: float) -> Iterator[str]:
    excess = _log10(extents) - digits_allowed
    counts = [(extents[f"jobs_{j + 1}"], size) for j, size in enumerate(places(model))]

    def fits(limit: int) -> bool:
        saved = (math.log10(n / (n - max(size - limit, 0))) for n, size in counts)
        return sum(saved) >= excess

    if fits(0):
        most = bisect_left(range(1, max(places(model))), True, key=lambda limit: not fits(limit))
        yield f"with no buffer above about {most:,}"
    for kind, feature in _FURTHER_AXES.items():
        if _log10(extents, kind) >= excess:
            yield f"without {feature}"
