"""The model: a line of stations, its customers and the prices that may be quoted."""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._laws import Law, make_law
from .._laws.base import Floats
from .._laws.functions import Function
from .keys import REQUIRED, Key, key

_PROBES_ON_AN_INTERVAL = 257


@dataclass(frozen=True, slots=True)
class PriceInterval:
    """Any price from `low` to `high`, ends included. A `Model` takes it as its `prices`.

    Args:
        low: The lowest price that may be quoted, which is at least 0.
        high: The highest.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "low", checks.non_negative("prices.low", self.low))
        object.__setattr__(self, "high", checks.non_negative("prices.high", self.high))
        if self.low > self.high:
            raise ModelError(f"prices.low, {self.low:g}, is above prices.high, {self.high:g}")


def _prices(name: str, given: object) -> tuple[float, ...] | PriceInterval:
    if isinstance(given, PriceInterval):
        return given
    if isinstance(given, Mapping):
        checks.keys(name, given, ("low", "high"))
        return PriceInterval(given["low"], given["high"])
    return checks.listed(name, given, checks.non_negative)


def _law(_: str, given: object) -> Law:
    return make_law(given)


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """Stations in series, fed by Poisson arrivals who enter if the price suits them. Immutable.

    Args:
        arrival_rate: Potential customers per unit time.
        service_rates: The rate of one server, at each station.
        buffers: Waiting places at each station, not counting the servers' own.
        prices: The prices that may be quoted: a list, called the menu, or
            `{"low": ..., "high": ...}` for any price in an interval.
        reservation_price: The law of W, the most that a customer will pay: a dictionary such as
            `{"distribution": "normal", "mean": 500, "std": 50}`, a SciPy distribution, or a
            function giving P(W >= price). From data: a result of `fit_demand`, or
            `{"data": "quotes.csv"}`, which is fitted at once. The model keeps only the curve.
        servers: Servers at each station; one by default.
        holding_costs: The cost per job and unit time at each station; none by default.
        blocking: What a full station does to the one before it. With "communication", the default,
            no service starts there. With "after_service", a finished job waits on its server.
        abandonment_rates: At each station, the rate at which each job whose service there has not
            started leaves the line; none by default. Its price stays paid.
        drop_costs: At each station, the cost of each job that abandons there; none by default.

    Raises:
        ModelError: A key is missing or unknown, or its value is not valid.
    """

    # The one table of keys. The checks, `replace`, equality, files, pickles, fingerprints and
    # studies all follow from it. The order is part of every stored study's keys: add at the end.
    arrival_rate: float = key(checks.positive)
    service_rates: tuple[float, ...] = key(checks.positive, per_station=True)
    buffers: tuple[int, ...] = key(checks.count, per_station=True)
    prices: tuple[float, ...] | PriceInterval = key(_prices, has_parts=True)
    reservation_price: Law = key(_law, has_parts=True)
    servers: tuple[int, ...] = key(
        checks.positive_count, default=1, per_station=True, always_written=True
    )
    holding_costs: tuple[float, ...] = key(
        checks.non_negative, default=0.0, per_station=True, always_written=True
    )
    blocking: str = key(
        choices=("communication", "after_service"), default="communication", always_written=True
    )
    abandonment_rates: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)
    drop_costs: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)

    def __init__(self, /, **given: Any) -> None:
        checks.keys("the model", given, REQUIRED_KEYS, OPTIONAL_KEYS)
        self._set(dict.fromkeys(KEYS) | given)

    def _set(self, given: Mapping[str, Any]) -> None:
        """Check and set some keys of a model in the making, then check that all keys agree."""
        values = vars(self)
        defaults = []
        for name, value in given.items():
            if value is None and not KEYS[name].required:
                defaults.append(name)
            else:
                values[name] = KEYS[name].read(name, value)
        stations = self.stations
        for name in defaults:
            values[name] = KEYS[name].default_for(stations)
        for name in STATION_KEYS:
            if len(values[name]) == stations:
                continue
            # A program that copies a model's fields cannot resize a key that is newer than it is.
            if not KEYS[name].always_written and set(values[name]) == {KEYS[name].default}:
                values[name] = KEYS[name].default_for(stations)
            else:
                raise ModelError(
                    f"{name} and service_rates must each have one entry a station, "
                    f"but they have {len(values[name])} and {stations}"
                )
        menu = self.prices
        highest = menu.high if isinstance(menu, PriceInterval) else max(menu)
        if math.isinf(highest * self.arrival_rate):
            raise ModelError("prices times arrival_rate overflows float64: use larger units")
        if isinstance(self.reservation_price.distribution, Function):
            self.reservation_price.acceptance(probe_prices(self))

    @property
    def stations(self) -> int:
        """The number of stations."""
        return len(self.service_rates)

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
        """A copy of the model with the given keys changed.

        If the number of stations changes, lists that were left at their defaults, such as
        `servers`, take the new length.
        """
        if not changes.keys() <= KEYS.keys():
            checks.keys("the model", changes, (), tuple(KEYS))
        if "service_rates" in changes:
            changes = {name: None for name in OPTIONAL_KEYS if is_default(self, name)} | changes
        model = object.__new__(Model)
        vars(model).update(vars(self))
        model._set(changes)  # a study makes thousands, so what stays is not checked again
        return model

    def to_dict(self) -> dict[str, Any]:
        """The keys, as a model file would hold them, so that `Model(**m.to_dict()) == m`.

        A reservation price that no file can describe, such as a function, stays as it was given.
        """
        return {name: plain(getattr(self, name)) for name in written_keys(self)}

    def _options(self) -> dict[str, Any]:
        """The optional keys that differ from their defaults, with their values."""
        return {name: getattr(self, name) for name in OPTIONAL_KEYS if not is_default(self, name)}

    def __repr__(self) -> str:
        shown = (f"{name}={_brief(plain(value))}" for name, value in given_keys(self).items())
        return f"Model({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """The keys, and what a law from SciPy or from a user's code must give on arrival."""
        state = vars(self).copy()
        if not self.reservation_price.is_closed_form:
            prices = probe_prices(self)
            state["_probes"] = prices.tolist(), self.reservation_price.acceptance(prices).tolist()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        values = vars(self)
        values.update(state)
        if "_probes" in values:
            self.reservation_price.expect(*values.pop("_probes"))
        for name in KEYS.keys() - values.keys():  # added since the pickle was written
            values[name] = KEYS[name].default_for(self.stations)

    def __copy__(self) -> Model:
        return self


KEYS: dict[str, Key] = {field.name: field.metadata["key"] for field in fields(Model)}
REQUIRED_KEYS = tuple(name for name, entry in KEYS.items() if entry.required)
OPTIONAL_KEYS = tuple(name for name, entry in KEYS.items() if not entry.required)
STATION_KEYS = tuple(name for name, entry in KEYS.items() if entry.per_station)
TABLE_KEYS = tuple(name for name, entry in KEYS.items() if entry.has_parts)

# What `help` and editors show in place of **given.
Model.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None if entry.per_station and entry.default is not REQUIRED else entry.default,
        )
        for name, entry in KEYS.items()
    ]
)


def is_default(model: Model, name: str) -> bool:
    entry = KEYS[name]
    return not entry.required and getattr(model, name) == entry.default_for(model.stations)


def given_keys(model: Model) -> dict[str, Any]:
    """The keys that are required or differ from their defaults, with their values."""
    return {name: getattr(model, name) for name in REQUIRED_KEYS} | model._options()


def written_keys(model: Model) -> list[str]:
    """The keys that a stored description of the model holds."""
    return [
        name
        for name, entry in KEYS.items()
        if entry.always_written or entry.default is REQUIRED or not is_default(model, name)
    ]


def is_charged(model: Model) -> bool:
    """Whether the model names any cost, so that its gain may be less than its revenue."""
    return any(model.holding_costs) or any(model.drop_costs)


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"model must be a Model, as from load_model, not {checks.show(model)}")
    return model


def probe_prices(model: Model) -> Floats:
    """The prices at which a law is checked or described: the menu, or a grid over the interval."""
    if isinstance(model.prices, PriceInterval):
        return np.linspace(model.prices.low, model.prices.high, _PROBES_ON_AN_INTERVAL)
    return np.array(model.prices)


def plain(value: object) -> Any:
    """A key's value as a model file would hold it."""
    if isinstance(value, PriceInterval):
        return {"low": value.low, "high": value.high}
    if isinstance(value, Law):
        return value.source()
    if isinstance(value, tuple):
        return [item if isinstance(item, float | int) else plain(item) for item in value]
    return value


def _brief(value: object) -> str:
    """Like repr, without needless ".0" and without the middle of a long list."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_brief(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        if len(value) > 20:
            return f"{_brief(value[:3])[:-1]}, ..., {_brief(value[-1])}]"
        return f"[{', '.join(map(_brief, value))}]"
    return repr(value).removesuffix(".0")
