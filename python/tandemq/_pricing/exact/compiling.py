"""Compiling a model to its chain, and converting arrays between the user's order and the core's.

The core orders a chain's axes for speed. A user's array has the axes of `model.axes`, and, if it is
over the phases too, those of the phases after them.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._base.errors import ModelError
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
from ..._model.room import places, unlimited_stations
from ..._model.states import Mask, log10_states
from .size import too_many_combinations, too_many_to_number

T = TypeVar("T", bound=np.generic)


class Layout:
    """The place of each of a model's axes in its chain, with conversions between the two."""

    def __init__(self, model: Model, chain: _core.Chain) -> None:
        self._model, self._chain = model, chain

    @cached_property
    def is_plain(self) -> bool:
        """Whether the core's arrays need no conversion, because their axes count only jobs."""
        axes = self._chain.axes
        return len(axes) == self._model.stations and axes == self._model.axes

    @cached_property
    def hidden(self) -> tuple[int, ...]:
        """The indices of the chain's axes that hold phases."""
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


def compile_model(model: Model, *, for_users: bool = False) -> _core.Chain:
    """Compile a model to its chain, whose axes are ordered for speed.

    With `for_users`, they are in the order of users' arrays instead.
    """
    if log10_states(require_model(model)) > _LOG10_MAX_STATES:
        raise too_many_to_number(model)
    try:
        chain = _core.compile_line(
            _stations(model), model.blocking, _arrivals(model), for_users, _overflow_costs(model)
        )
    except OverflowError:
        raise too_many_to_number(model) from None
    except IndexError as error:
        raise too_many_combinations(model, str(error)) from None
    except ValueError:  # in a checked model, only a rate that is infinite or zero is refused
        chain = None
    if chain is None or chain.overflows(mean_arrival_rate(model)):
        raise ModelError("the stations' rates or costs overflow float64: use other units")
    return chain


def _stations(model: Model) -> list[_core._Station]:
    routes: list[tuple[float, ...]] = [()] * model.stations
    if model.routing is not None:
        routes = [(*row, out) for row, out in zip(model.routing, exit_chances(model), strict=True)]
    return list(
        zip(
            service_coxians(model),
            model.servers,
            places(model),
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
    """A job that is lost where a queue is cut off costs as much as a customer ever pays."""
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
