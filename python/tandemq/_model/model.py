"""The model: a line of stations, its customers and the prices that may be quoted."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import ModelError
from .._demand.fit import fit_if_data
from .._laws import Function, Law, make_law

REQUIRED_KEYS = ("arrival_rate", "service_rates", "buffers", "prices", "reservation_price")
OPTIONAL_KEYS = ("servers", "holding_costs", "blocking")
KEYS = REQUIRED_KEYS + OPTIONAL_KEYS
BLOCKING_RULES = ("communication", "after_service")

# Stands for a key left out, so that this is a ModelError like any other bad input.
_MISSING: Any = type("Required", (), {"__repr__": lambda self: "<required>"})()


@dataclass(frozen=True, slots=True)
class PriceInterval:
    """Any price from `low` to `high`, ends included."""

    low: float
    high: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", checks.non_negative("prices.low", self.low))
        object.__setattr__(self, "high", checks.non_negative("prices.high", self.high))
        if self.low > self.high:
            raise ModelError(f"prices.low, {self.low:g}, is above prices.high, {self.high:g}")


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """Stations in series, fed by Poisson arrivals who enter if the price suits them. Immutable.

    Args:
        arrival_rate: Potential customers per unit time.
        service_rates: The rate of one server, at each station.
        buffers: Waiting places at each station, not counting the servers' own.
        prices: A menu, or `{"low": ..., "high": ...}` for any price in an interval.
        reservation_price: The law of the most that a customer will pay: a table such as
            `{"distribution": "normal", "mean": 500, "std": 50}`, a SciPy distribution, or a
            function giving P(W >= price). From data: a result of `fit_demand`, or
            `{"data": "quotes.csv"}`, which is fitted at once. The model keeps only the curve.
        servers: Servers at each station; one by default.
        holding_costs: The cost per job and unit time at each station; none by default.
        blocking: "communication" or "after_service".

    Raises:
        ModelError: A key is missing or unknown, or its value is not valid.
    """

    arrival_rate: float
    service_rates: tuple[float, ...]
    buffers: tuple[int, ...]
    prices: tuple[float, ...] | PriceInterval
    reservation_price: Law
    servers: tuple[int, ...]
    holding_costs: tuple[float, ...]
    blocking: str

    def __init__(
        self,
        /,
        *,
        arrival_rate: float = _MISSING,
        service_rates: ArrayLike = _MISSING,
        buffers: ArrayLike = _MISSING,
        prices: ArrayLike | Mapping[str, float] | PriceInterval = _MISSING,
        reservation_price: object = _MISSING,
        servers: ArrayLike | None = None,
        holding_costs: ArrayLike | None = None,
        blocking: str = "communication",
        **unknown: object,
    ) -> None:
        required = (arrival_rate, service_rates, buffers, prices, reservation_price)
        if unknown or any(value is _MISSING for value in required):
            given = {k: v for k, v in zip(KEYS, required, strict=False) if v is not _MISSING}
            checks.keys("the model", given | unknown, REQUIRED_KEYS, OPTIONAL_KEYS)
        rates = _CHECKS["service_rates"](service_rates)
        vars(self)["service_rates"] = rates
        self._set(
            arrival_rate=arrival_rate,
            buffers=buffers,
            prices=prices,
            reservation_price=reservation_price,
            servers=(1,) * len(rates) if servers is None else servers,
            holding_costs=(0.0,) * len(rates) if holding_costs is None else holding_costs,
            blocking=blocking,
        )

    def _set(self, **given: Any) -> None:
        """Check and set some keys of a model in the making, then check that all keys agree."""
        fields = vars(self)
        for key, value in given.items():
            fields[key] = _CHECKS[key](value)
        stations = len(self.service_rates)
        for key in ("buffers", "servers", "holding_costs"):
            if len(fields[key]) != stations:
                raise ModelError(
                    f"{key} and service_rates must each have one entry a station, "
                    f"but they have {len(fields[key])} and {stations}"
                )
        menu = self.prices
        highest = menu.high if isinstance(menu, PriceInterval) else max(menu)
        if math.isinf(highest * self.arrival_rate):
            raise ModelError("prices times arrival_rate overflows float64: use larger units")
        if isinstance(self.reservation_price, Function):
            self.reservation_price.acceptance(_probe_prices(self))

    @property
    def stations(self) -> int:
        return len(self.buffers)

    @property
    def capacities(self) -> tuple[int, ...]:
        """The most jobs that each station holds: its waiting places and its servers."""
        return tuple([b + c for b, c in zip(self.buffers, self.servers, strict=True)])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of arrays over the states, such as a policy."""
        if self.blocking == "communication":
            return tuple([capacity + 1 for capacity in self.capacities])
        upstream = (0, *self.servers[:-1])
        return tuple([k + c + 1 for k, c in zip(self.capacities, upstream, strict=True)])

    @property
    def states(self) -> int:
        """The number of entries in an array over the states."""
        return math.prod(self.shape)

    def replace(self, /, **changes: Any) -> Model:
        """A model with some keys changed. Default servers and costs follow a change of length."""
        model = object.__new__(Model)
        fields = vars(model)
        fields.update(vars(self))
        if not changes.keys() <= _CHECKS.keys():
            checks.keys("the model", changes, (), KEYS)
        if "service_rates" in changes:
            fields["service_rates"] = _CHECKS["service_rates"](changes.pop("service_rates"))
        stations = len(model.service_rates)
        for key, default in (("servers", 1), ("holding_costs", 0.0)):
            follows = stations != self.stations and set(fields[key]) == {default}
            if changes.get(key, None if follows else fields[key]) is None:
                changes[key] = (default,) * stations
        model._set(**changes)  # a study makes thousands, so what stays is not checked again
        return model

    def to_dict(self) -> dict[str, Any]:
        """Every key, as a model file would hold it, so that `Model(**m.to_dict()) == m`.

        A reservation price that no file can describe, such as a function, stays as it was given.
        """
        return {key: _plain(getattr(self, key)) for key in KEYS}

    def _options(self) -> dict[str, Any]:
        """The optional keys that differ from their defaults."""
        differs = (max(self.servers) > 1, any(self.holding_costs), self.blocking != "communication")
        return {key: getattr(self, key) for key, d in zip(OPTIONAL_KEYS, differs, strict=True) if d}

    def __repr__(self) -> str:
        keys = (*REQUIRED_KEYS, *self._options())
        return f"Model({', '.join(f'{key}={_brief(_plain(getattr(self, key)))}' for key in keys)})"


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"model must be a Model, as from load_model, not {checks.show(model)}")
    return model


def describe(model: Model) -> dict[str, Any]:
    """The model in JSON's types alone, the same for equal models in any process.

    A law with no table is described by its values: on the menu, where they are all that matters
    of it, or on a grid over the interval.
    """
    keys = model.to_dict()
    law = keys["reservation_price"]
    if not isinstance(law, dict) or any(v in (math.inf, -math.inf) for v in law.values()):
        chances = model.reservation_price.acceptance(_probe_prices(model))
        keys["reservation_price"] = {"acceptance": chances.tolist()}
    return keys


def fingerprint(model: Model) -> str:
    """The SHA-256 of `describe`, in hexadecimal."""
    import hashlib
    import json

    return hashlib.sha256(json.dumps(describe(model), sort_keys=True).encode()).hexdigest()


def _probe_prices(model: Model) -> np.typing.NDArray[np.float64]:
    if isinstance(model.prices, PriceInterval):
        return np.linspace(model.prices.low, model.prices.high, 257)
    return np.array(model.prices)


def _prices(given: object) -> tuple[float, ...] | PriceInterval:
    if isinstance(given, PriceInterval):
        return given
    if isinstance(given, Mapping):
        checks.keys("prices", given, ("low", "high"))
        return PriceInterval(given["low"], given["high"])
    return checks.listed("prices", given, checks.non_negative)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "arrival_rate": partial(checks.positive, "arrival_rate"),
    "service_rates": partial(checks.listed, "service_rates", check=checks.positive),
    "buffers": partial(checks.listed, "buffers", check=checks.count),
    "prices": _prices,
    "reservation_price": lambda given: make_law(fit_if_data(given)),
    "servers": partial(checks.listed, "servers", check=checks.positive_count),
    "holding_costs": partial(checks.listed, "holding_costs", check=checks.non_negative),
    "blocking": partial(checks.choice, "blocking", options=BLOCKING_RULES),
}


def _plain(value: object) -> Any:
    if isinstance(value, PriceInterval):
        return {"low": value.low, "high": value.high}
    if isinstance(value, Law):
        return value.source()
    return list(value) if isinstance(value, tuple) else value


def _brief(value: object) -> str:
    """Like repr, without needless ".0" and without the middle of a long list."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        if len(value) > 20:
            return f"{_brief(value[:3])[:-1]}, ..., {_brief(value[-1])}]"
        return f"[{', '.join(map(_brief, value))}]"
    return repr(value).removesuffix(".0")
