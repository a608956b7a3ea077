"""Classes of customers, and what they are promised."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from .._base import checks
from .._base.errors import ModelError
from .keys import Check, Part, PriceInterval, plain, read_demand, read_name, read_prices
from .laws import Law
from .routing import plain_spelling

MAX_CLASSES = 32

_SHARES_ROUNDING = 1e-9


@dataclass(frozen=True, repr=False)
class CustomerClass(Part):
    """Customers who are quoted their own prices, as an entry of `Model.classes`. Immutable.

    Attributes:
        name: What the class is called.
        prices: The prices that it may be quoted.
        arrival_rate: Its potential customers per unit time, unless it has a share.
        share: Its share of the model's own arrivals, unless it has an arrival rate.
        reservation_price: The most that a customer will pay, or None if any price is accepted.
        job_cost: What is paid for each of its jobs that enters.
        delay_cost: What each unit of quoted time adds to the price, in a customer's eyes.
    """

    name: str
    prices: tuple[float, ...] | PriceInterval
    arrival_rate: float | None = None
    share: float | None = None
    reservation_price: Law | None = None
    job_cost: float = 0.0
    delay_cost: float = 0.0

    def source(self) -> dict[str, Any]:
        given = [item.name for item in fields(self) if getattr(self, item.name) != item.default]
        return {name: plain(getattr(self, name)) for name in given}


_CLASS_CHECKS: dict[str, Check] = {
    "name": read_name,
    "prices": read_prices,
    "arrival_rate": checks.positive,
    "share": checks.positive,
    "reservation_price": read_demand,
    "job_cost": checks.non_negative,
    "delay_cost": checks.non_negative,
}


def read_classes(key: str, given: Any) -> tuple[CustomerClass, ...]:
    if isinstance(given, Mapping):
        raise ModelError(
            f"{key} must be a list of tables, each with a name, not one table. In TOML, head each "
            f"with [[{key}]]."
        )
    if isinstance(given, list | tuple) and len(given) > MAX_CLASSES:
        raise ModelError(f"{key} has {len(given):,} entries, more than the limit of {MAX_CLASSES}")
    classes = checks.listed(key, given, _read_class)
    spellings = [plain_spelling(each.name) for each in classes]
    for k, each in enumerate(classes):
        if spellings[k] in spellings[:k]:
            raise ModelError(
                f"{key} has the name {checks.show(each.name)} twice, whatever its case and "
                "spacing, but each class needs its own"
            )
    shares = [each.share for each in classes if each.share]
    if 0 < len(shares) < len(classes):
        raise ModelError(f"{key} must all have an arrival_rate, or else all have a share")
    if shares and abs(sum(shares) - 1) > _SHARES_ROUNDING:
        raise ModelError(f"the shares of the {key} must sum to 1, not {sum(shares):.12g}")
    if math.isinf(sum([each.arrival_rate or 0 for each in classes])):
        raise ModelError(f"the arrival rates of the {key} overflow float64: use larger units")
    return classes


def _read_class(key: str, given: object) -> CustomerClass:
    if isinstance(given, CustomerClass):
        given = vars(given)
    example = "{name = 'spot', arrival_rate = 10, prices = [500]}"
    given = checks.table(key, given, example, (), tuple(_CLASS_CHECKS))
    table = {name: value for name, value in given.items() if value is not None}
    rate = "share" if "share" in table else "arrival_rate"
    checks.keys(key, table, ("name", rate, "prices"), tuple(_CLASS_CHECKS))
    if "share" in table and "arrival_rate" in table:
        raise ModelError(f"{key} has both arrival_rate and share, but takes only one of them")
    try:
        found = CustomerClass(**{name: _CLASS_CHECKS[name](name, table[name]) for name in table})
    except ModelError as error:
        raise ModelError(f"{key}: {error}") from None
    if found.delay_cost and found.reservation_price is None:
        raise ModelError(
            f"{key} has a delay_cost but no reservation_price, so its customers would enter "
            "whatever the wait. Give it a reservation_price, or leave out delay_cost."
        )
    return found


@dataclass(frozen=True, repr=False)
class Promise(Part):
    """A limit that every way to price must keep, as `Model.promise`. Immutable.

    Attributes:
        kind: The key of the limit: "mean_time", "loss_probability" or "time".
        limit: The most that the mean time in the line or the loss probability may be, or the time
            within which `share` of the jobs must finish.
        share: That share, for the kind "time" alone.
    """

    kind: Literal["mean_time", "loss_probability", "time"]
    limit: float
    share: float | None = None

    def source(self) -> dict[str, Any]:
        return {self.kind: self.limit, **({} if self.share is None else {"share": self.share})}


def read_promise(key: str, given: object) -> Promise:
    table = given.source() if isinstance(given, Promise) else given
    forms = "{time = 8, share = 0.9}, {mean_time = 5} or {loss_probability = 0.02}"
    if isinstance(table, Mapping):
        checks.keys(key, table, (), ("time", "share", "mean_time", "loss_probability"))
        if table.keys() == {"time", "share"}:
            time = checks.positive(f"{key}.time", table["time"])
            return Promise("time", time, _fraction(f"{key}.share", table["share"]))
        if table.keys() == {"mean_time"}:
            return Promise("mean_time", checks.positive(f"{key}.mean_time", table["mean_time"]))
        if table.keys() == {"loss_probability"}:
            chance = _fraction(f"{key}.loss_probability", table["loss_probability"])
            return Promise("loss_probability", chance)
    raise ModelError(f"{key} must have one of the forms {forms}, not {checks.show(given)}")


def _fraction(key: str, given: object) -> float:
    value = checks.number(key, given)
    if not 0 < value < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise ModelError(f"{key} must be above 0 and below 1, not {checks.show(given)}.{hint}")
    return value
