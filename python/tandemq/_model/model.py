"""The model: a line of stations, its customers and the prices that may be quoted."""

from __future__ import annotations

import functools
import inspect
import math
import operator
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from .._base import checks
from .._base.errors import ModelError
from .._base.tabular import Tabular
from . import keys, room
from .chain import Chain
from .customers import CustomerClass, Promise, read_classes, read_promise
from .keys import (
    REQUIRED,
    Derived,
    Guesses,
    Key,
    brief,
    is_given,
    key,
    mend_stored_names,
    plain,
    read_arrival_rate,
    read_demand,
    read_guesses,
    read_name,
    read_notes,
    read_prices,
    read_time,
    read_visits,
    refuse_repeated_names,
)
from .keys import PriceInterval as PriceInterval
from .laws import Law
from .laws.base import Floats, Function
from .laws.times import TimeLaw, spread_times
from .regimes import Regimes, read_regimes
from .routing import Matrix, fit_routing, name_station, read_routing, refuse_blocked_routes
from .schedule import Schedule, check_roster, read_schedule

_PROBES_ON_AN_INTERVAL = 257
_REMARKS = ("notes", "cautions", "guesses", "observed_visits")


@dataclass(frozen=True, init=False, repr=False)
class Model(Tabular):
    """Stations, in series unless routed, and customers who enter if the price suits them.

    A model is immutable. It needs `buffers`, one of `service_rates` and `service_times`, and one
    of `arrival_rate`, `interarrival_times`, `arrival_regimes` and `classes`. The attributes
    `service_rates` and `arrival_rate` hold the mean rates in any case, before a schedule's demand.
    Without `classes`, or `prices` and `reservation_price`, everyone enters and pays 1.

    Args:
        arrival_rate: Potential customers per unit time, who come as a Poisson stream. Or
            "saturated", for a line without prices whose first station always has work.
        service_rates: The rate of one server, at each station, for exponential times.
        buffers: Waiting places at each station, not counting the servers' own. An entry may be
            "unlimited", and then no job is blocked or lost there.
        prices: The prices that may be quoted: a list, called the menu, or
            `{"low": ..., "high": ...}` for any price in an interval.
        reservation_price: The distribution of W, the most that a customer will pay: a dictionary
            such as `{"distribution": "normal", "mean": 500, "std": 50}`, a SciPy distribution, or
            a function giving P(W >= price). From data: a result of `fit_demand`, or
            `{"data": "quotes.csv"}`, which is fitted at once. The model keeps only the curve.
        servers: Servers at each station; one by default. An entry may be "unlimited", for a pure
            delay such as drying. That station's room is then unlimited too, whatever its buffer.
        holding_costs: The cost per job and unit time at each station; none by default.
        blocking: What a full station does to the one before it. With "communication", the default,
            no service starts there. With "after_service", a finished job waits on its server. With
            "repeat", it is served again and draws its route anew. With "drop", it is lost.
        abandonment_rates: At each station, the rate at which each job whose service there has not
            started leaves the line; none by default. Its price stays paid.
        drop_costs: At each station, the cost of each job that abandons there, or is lost on finding
            it full; none by default.
        names: The name of each station.
        service_times: The distribution of a service time at each station, or one for them all: a
            dictionary such as `{"distribution": "erlang", "mean": 0.1, "phases": 3}`,
            `{"mean": 0.1, "cv": 0.6}` or `{"data": "times.csv"}`, or a SciPy distribution.
        failure_rates: At each station, the rate at which a server fails while it works; none by
            default. It keeps its job, and resumes once it is repaired.
        repair_rates: At each station that fails, the rate at which each down server is repaired.
        routing: `routing[j][k]` is the chance that a job which finishes at j goes to k. Otherwise
            it leaves. It may also be by name, as in `{"quay": {"yard": 0.9}}`, where jobs leave
            from any station that is not listed. By default the stations are in series.
        interarrival_times: The time between potential customers, given as a service time is.
        arrival_regimes: `{"rates": ..., "switching": ...}`, for Poisson arrivals at the rate of the
            present regime. `switching[a][b]` is the rate at which regime a turns into b.
        time_unit: What to call the unit of time, such as "day". It converts nothing but
            observed times that state their own unit.
        currency: What to call the unit of money, such as "EUR" or "$". It converts nothing.
        notes: Sentences on where the model comes from, which a report lists with what it assumes.
        cautions: Sentences on what is doubtful in the model, which come before any advice.
        guesses: For each key whose value is a guess, another value that may be true, as in
            `{"servers": [2, 3]}`. Advice says so if it would change with that value.
        observed_visits: The number of visits from which each station's times and routes were
            estimated. A report's ranges then allow for their sampling error.
        classes: Customers who are quoted their own prices, and are served alike. Each is a
            dictionary with a `name`, an `arrival_rate` and `prices`, and perhaps a
            `reservation_price`, a `job_cost` and a `delay_cost`, which the model then leaves out.
            In place of its rate, each may have a `share` of the model's own arrivals.
        job_cost: What is paid for each job that enters; nothing by default.
        delay_cost: A customer enters if W >= price + `delay_cost` x the quoted time, which is the
            mean time that the job would spend in the line if nobody came after it.
        schedule: `{"lengths": ..., "demand": ..., "servers": ...}`, for slots that repeat by the
            clock. `demand` multiplies the arrival rates, and `servers` lists those on duty at each
            station. `hours`, such as `["Mon-Fri 8-12", "Mon-Fri 12-17"]`, may replace `lengths`.
        promise: A limit that all prices and designs must keep: `{"time": 8, "share": 0.9}`,
            `{"mean_time": 5}` or `{"loss_probability": 0.02}`.

    Raises:
        ModelError: A key is missing or unknown, or its value is not valid.
    """

    # The checks, `replace`, equality, files, pickles, fingerprints and studies all follow from
    # these fields. Their order is part of every stored study's keys, so add a new one at the end.
    arrival_rate: float | Literal["saturated"] = key(read_arrival_rate)
    service_rates: tuple[float, ...] = key(checks.positive, per_station=True)
    buffers: tuple[Any, ...] = key(room.read_room, per_station=True)
    prices: tuple[float, ...] | PriceInterval = key(read_prices, has_parts=True)
    reservation_price: Law = key(read_demand, has_parts=True)
    servers: tuple[Any, ...] = key(
        room.read_servers, default=1, per_station=True, always_written=True
    )
    holding_costs: tuple[float, ...] = key(
        checks.non_negative, default=0.0, per_station=True, always_written=True
    )
    blocking: str = key(
        choices=("communication", "after_service", "repeat", "drop"),
        default="communication",
        always_written=True,
    )
    abandonment_rates: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)
    drop_costs: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)
    names: tuple[str, ...] | None = key(read_name, default=None, per_station=True)
    service_times: tuple[TimeLaw, ...] | None = key(
        read_time, default=None, per_station=True, takes_unit=True, one_for_all=True, has_parts=True
    )
    failure_rates: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)
    repair_rates: tuple[float, ...] = key(checks.non_negative, default=0.0, per_station=True)
    routing: Matrix | None = key(read_routing, default=None, has_parts=True)
    interarrival_times: TimeLaw | None = key(
        read_time, default=None, takes_unit=True, has_parts=True
    )
    arrival_regimes: Regimes | None = key(read_regimes, default=None, has_parts=True)
    time_unit: str | None = key(read_name, default=None, is_label=True)
    currency: str | None = key(read_name, default=None, is_label=True)
    notes: tuple[str, ...] | None = key(read_notes, default=None, is_label=True)
    cautions: tuple[str, ...] | None = key(read_notes, default=None, is_label=True)
    guesses: Guesses | None = key(read_guesses, default=None, is_label=True)
    observed_visits: tuple[int, ...] | None = key(read_visits, default=None, is_label=True)
    classes: tuple[CustomerClass, ...] | None = key(read_classes, default=None, has_parts=True)
    job_cost: float = key(checks.non_negative, default=0.0)
    delay_cost: float = key(checks.non_negative, default=0.0)
    schedule: Schedule | None = key(read_schedule, default=None, takes_unit=True, has_parts=True)
    promise: Promise | None = key(read_promise, default=None, has_parts=True)

    def __init__(self, /, **given: Any) -> None:
        if not given.keys() <= KEYS.keys():
            checks.keys("the model", given, (), tuple(KEYS))
        vars(self).update(dict.fromkeys(KEYS))
        self._set(given, is_new=True)

    def _set(self, given: dict[str, Any], *, is_new: bool = False) -> None:
        """Check and set some keys of a model in the making, then check that all keys agree."""
        values = vars(self)
        may_derive = is_new or keys.need_deriving(given, values)
        changes = keys.choose(given) if may_derive else given
        stations = 0 if is_new else len(self.service_rates)
        unit = changes.get("time_unit", values["time_unit"])
        for name, value in changes.items():
            values[name] = None if value is None else KEYS[name].read(name, value, unit)
        if may_derive:
            keys.settle_classes(values, given)
            keys.require_keys(values)
            if changes.get("service_times") is not None:
                values["service_times"] = spread_times(values["service_times"], len(self.buffers))
            keys.derive(values)
        if stations != len(self.service_rates):
            self._lay_out(KEYS, changes)
        elif not _LAYOUT_KEYS.isdisjoint(changes):
            self._lay_out(changes, changes)
        if "buffers" in changes or "servers" in changes:
            values["buffers"] = room.with_delays(self.buffers, self.servers)
        if self.routing is not None:
            refuse_blocked_routes(self.routing, self.names, self.blocking, self.buffers)
        if self.guesses is not None:
            self._check_guesses(changes)
        if self.schedule is not None:
            check_roster(self.schedule, self.servers, self.names)
        if self.delay_cost and isinstance(self.prices, Derived):
            raise ModelError(
                "delay_cost needs prices and a reservation_price: without them, everyone enters "
                "whatever the wait"
            )
        if isinstance(self.arrival_rate, str):
            _check_saturated(self)
            return
        highest, regimes = max(stated_prices(self)), self.arrival_regimes
        highest = max(highest, self.job_cost) * (max(self.schedule.demand) if self.schedule else 1)
        if math.isinf(highest * (max(regimes.rates) if regimes else self.arrival_rate)):
            raise ModelError("prices times arrival_rate overflows float64: use larger units")
        for each in self.classes or (self,):
            if (law := each.reservation_price) and isinstance(law.distribution, Function):
                law.acceptance(probe_prices(each))

    def _check_guesses(self, changes: Mapping[str, Any]) -> None:
        """Check the other values if they are new. A key that is given anew is no longer a guess."""
        guesses = dict(self.guesses or ())
        if "guesses" not in changes:
            kept = Guesses(item for item in guesses.items() if item[0] not in changes)
            vars(self)["guesses"] = kept or None
            return
        for name, value in guesses.items():
            try:
                self.replace(**{name: value}, guesses=None)
            except ModelError as error:
                raise ModelError(f"guesses.{name}: {error}") from None

    def _lay_out(self, names: Iterable[str], changes: Mapping[str, Any]) -> None:
        """Fill in the defaults of these keys, and check that they agree on the stations."""
        values, stations = vars(self), len(self.service_rates)
        defaults = _defaults(stations)
        for name in names:
            if (value := values[name]) is None:
                values[name] = defaults[name]
                continue
            if not KEYS[name].per_station or len(value) == stations:
                continue
            # A program that copies a model's fields cannot resize a key that is newer than it is.
            may_follow = name not in changes or not KEYS[name].always_written
            if not (may_follow and set(value) == {KEYS[name].default}):
                services = "service_times" if self.service_times else "service_rates"
                raise ModelError(
                    f"{name} and {services} must each have one entry a station, "
                    f"but they have {len(value)} and {stations}"
                )
            values[name] = defaults[name]
        if self.names is not None:
            refuse_repeated_names(self.names)
        if any(self.failure_rates):
            _require_repairs(self)
        if (routing := self.routing) is not None and (
            "routing" in changes or len(routing) != stations
        ):
            values["routing"] = fit_routing(routing, self.names, stations)

    @property
    def stations(self) -> int:
        """The number of stations."""
        return len(self.service_rates)

    @property
    def capacities(self) -> tuple[int, ...]:
        """The most jobs that each station holds: its waiting places and its servers.

        With unlimited room, it is the number at which the exact solver cuts the queue off.
        """
        return tuple(map(operator.add, room.places(self), room.first_servers(self)))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of arrays over the states that an operator can see, such as a policy."""
        extents = [capacity + 1 for capacity in self.capacities]
        if self.blocking == "after_service":
            for j, upstream in enumerate(room.servers(self)[:-1], 1):
                extents[j] += upstream
        if isinstance(self.arrival_rate, str):
            extents[0] = 1
        if any(self.failure_rates):
            pairs = zip(room.servers(self), self.failure_rates, strict=True)
            extents += [c + 1 for c, rate in pairs if rate]
        if self.arrival_regimes is not None:
            extents.append(len(self.arrival_regimes.rates))
        return tuple(extents)

    @property
    def axes(self) -> tuple[str, ...]:
        """The name of each axis of `shape`.

        They are "jobs_j" for each station j, from 1, then "down_j" for each station that fails,
        and then "regime" if there are regimes.
        """
        jobs = [f"jobs_{j}" for j in range(1, self.stations + 1)]
        down = [f"down_{j}" for j, rate in enumerate(self.failure_rates, 1) if rate]
        return (*jobs, *down, *["regime"] * (self.arrival_regimes is not None))

    @property
    def stand_ins(self) -> dict[str, dict[str, Any]]:
        """The Coxian distribution that the solver uses for each time whose own it cannot use.

        The keys are such as "service_times[2]", and each value is a table that a model accepts.
        """
        if self.service_times is None and self.interarrival_times is None:
            return {}
        return {
            name: {
                "distribution": "coxian",
                "rates": list(law.coxian.rates),
                "onward": list(law.coxian.onward),
            }
            for name, law in time_laws(self).items()
            if not law.exact
        }

    @property
    def states(self) -> int:
        """The number of entries in an array over the states."""
        return math.prod(self.shape)

    def replace(self, /, **changes: Any) -> Model:
        """Return a copy of the model with the given keys changed.

        If the number of stations changes, lists that were left at their defaults, such as
        `servers`, take the new length. A key replaces those that it stands in for, so
        `service_times` may be given to a model that had `service_rates`.
        """
        if not changes.keys() <= KEYS.keys():
            checks.keys("the model", changes, (), tuple(KEYS))
        model = object.__new__(Model)
        vars(model).update(vars(self))
        cut = vars(model).pop("_truncation", None)
        model._set(changes)  # a study makes thousands, so what stays is not checked again
        if cut is not None and cut.is_fixed:
            pairs = zip(model.buffers, cut.places, strict=True)
            places = tuple([kept if isinstance(own, str) else own for own, kept in pairs])
            vars(model)["_truncation"] = cut._replace(places=places)
        return model

    def chain(self) -> Chain:
        """Return the line as a `tandemq.chain.Chain`, so that you can change one of its rules.

        Its axes are those of a solution's `bias`, so its decision "price" sees the phases. That has
        an option for each of `prices`, in order. The buffers must be finite.
        """
        from .._pricing.chains.from_model import chain_of

        return chain_of(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the keys, as a model file would hold them, so that `Model(**m.to_dict()) == m`.

        A distribution that no file can describe, such as a function, stays as it was given.
        """
        return {name: plain(getattr(self, name)) for name in written_keys(self)}

    def _options(self) -> dict[str, Any]:
        """Return the optional keys that differ from their defaults, with their values."""
        return {name: getattr(self, name) for name in OPTIONAL_KEYS if not is_default(self, name)}

    def __repr__(self) -> str:
        given = {name: value for name, value in given_keys(self).items() if name not in _REMARKS}
        shown = (f"{name}={brief(plain(value))}" for name, value in given.items())
        return f"Model({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """Return the keys, and the values that SciPy's or a user's curve must give once loaded."""
        state = vars(self).copy()
        state["buffers"] = tuple(map(room.given_room, self.buffers))
        if isinstance(self.prices, Derived):
            state |= {"prices": None, "reservation_price": None}
        if not self.reservation_price.is_closed_form:
            prices = probe_prices(self)
            state["_probes"] = prices.tolist(), self.reservation_price.acceptance(prices).tolist()
        for k, each in enumerate(self.classes or ()):
            if (law := each.reservation_price) and not law.is_closed_form:
                prices = probe_prices(each)
                state.setdefault("_class_probes", {})[k] = prices.tolist(), law(prices).tolist()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        values = vars(self)
        values.update(mend_stored_names(state))
        if "_probes" in values:
            self.reservation_price.expect(*values.pop("_probes"))
        for k, probes in values.pop("_class_probes", {}).items():
            values["classes"][k].reservation_price.expect(*probes)
        for name in KEYS.keys() - values.keys():  # added since the pickle was written
            values[name] = KEYS[name].default_for(len(self.buffers))
        values["buffers"] = room.with_delays(self.buffers, self.servers)
        keys.derive(values)

    def __copy__(self) -> Model:
        return self


KEYS: dict[str, Key] = {field.name: field.metadata["key"] for field in fields(Model)}
REQUIRED_KEYS = tuple(name for name, entry in KEYS.items() if entry.required)
OPTIONAL_KEYS = tuple(name for name, entry in KEYS.items() if not entry.required)
LABEL_KEYS = tuple(name for name, entry in KEYS.items() if entry.is_label)
STATION_KEYS = tuple(name for name, entry in KEYS.items() if entry.per_station)
# A change to one of these keys may leave a default to fill in, or lists of unequal lengths.
_LAYOUT_KEYS = frozenset(KEYS).difference(*keys.GROUPS[:1], ["prices", "reservation_price"])

# `help` and editors show this signature in place of **given.
Model.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=REQUIRED if name == "buffers" else entry.default if entry.choices else None,
        )
        for name, entry in KEYS.items()
    ]
)


@functools.lru_cache(maxsize=16)
def _defaults(stations: int) -> dict[str, Any]:
    """Return the value of each optional key that is left out."""
    return {name: KEYS[name].default_for(stations) for name in OPTIONAL_KEYS}


def is_default(model: Model, name: str) -> bool:
    return bool(getattr(model, name) == _defaults(model.stations).get(name, REQUIRED))


def given_keys(model: Model) -> dict[str, Any]:
    """Return the keys that are neither derived nor at their defaults, with their values."""
    values = vars(model)
    basic = {name: values[name] for name in REQUIRED_KEYS if not isinstance(values[name], Derived)}
    return basic | model._options()


def written_keys(model: Model) -> list[str]:
    """Return the keys that a stored description of the model holds."""
    values, defaults = vars(model), _defaults(model.stations)
    return [
        name
        for name, entry in KEYS.items()
        if entry.always_written
        or (values[name] != defaults[name] if name in defaults else is_given(values[name]))
    ]


def time_laws(model: Model) -> dict[str, TimeLaw]:
    """Return the distributions of the model's times, by names such as "service_times[2]"."""
    laws = {f"service_times[{j}]": law for j, law in enumerate(model.service_times or ())}
    if model.interarrival_times is not None:
        laws["interarrival_times"] = model.interarrival_times
    return laws


def is_charged(model: Model) -> bool:
    """Return whether the model names any cost, so that its gain may be less than its revenue."""
    job_costs = [each.job_cost for each in model.classes or (model,)]
    return any(model.holding_costs) or any(model.drop_costs) or any(job_costs)


def require_model(model: object) -> Model:
    if isinstance(model, Chain):
        raise ModelError("this needs a Model, and does not take a Chain")
    if not isinstance(model, Model):
        raise ModelError(f"model must be a Model, as from load_model, not {checks.show(model)}")
    return model


def stated_prices(model: Model) -> tuple[float, ...]:
    """Return the menu, or the interval's two ends."""
    return keys.ends(model.prices)


def probe_prices(model: Model | CustomerClass) -> Floats:
    """Return the prices at which demand is checked: the menu, or a grid over the interval."""
    if isinstance(model.prices, PriceInterval):
        return np.linspace(model.prices.low, model.prices.high, _PROBES_ON_AN_INTERVAL)
    return np.array(model.prices)


def _require_repairs(model: Model) -> None:
    for j, failure_rate in enumerate(model.failure_rates):
        if failure_rate and not model.repair_rates[j]:
            raise ModelError(
                f"{name_station(model.names, j)} fails and is never repaired: "
                f"failure_rates[{j}] is {failure_rate:g}, so repair_rates[{j}] must be positive"
            )


def _check_saturated(model: Model) -> None:
    cause = f"arrival_rate is 'saturated', so {name_station(model.names, 0)} is always full"
    if model.servers[0] == room.UNLIMITED:
        raise ModelError(f"{cause}, and servers[0] cannot be {room.UNLIMITED!r}")
    if model.buffers[0]:
        raise ModelError(f"{cause}, and buffers[0] must be 0, not {model.buffers[0]}")
    if model.schedule is not None and set(model.schedule.demand) != {1}:
        raise ModelError(f"{cause}, and schedule.demand has no arrival rate to multiply")
    if model.promise is not None and model.promise.kind == "loss_probability":
        raise ModelError(f"{cause}, and there is no loss_probability to promise")
    for j, row in enumerate(model.routing or ()):
        if j and row[0]:
            raise ModelError(
                f"{cause}, and routing may not lead back to it from {name_station(model.names, j)}"
            )
