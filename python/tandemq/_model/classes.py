"""A model's customer classes and slots, in one form whether or not it has those keys."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import NamedTuple

from . import keys, room
from .customers import CustomerClass
from .laws import Law
from .model import Model
from .schedule import Schedule

MARKET_KEYS = ("classes", "job_cost", "delay_cost", "schedule", "promise")


class Customers(NamedTuple):
    """One class of customers.

    Attributes:
        name: The class's name, or None if the model has no `classes`.
        model: The same line with this class's `arrival_rate`, `prices`, `reservation_price`,
            `job_cost` and `delay_cost`, and no `classes`. It has the line's own shape and
            truncation, and is for the functions of prices, such as `entry_rates` and `as_policy`.
        share: The class's share of the potential customers.
    """

    name: str | None
    model: Model
    share: float


def customer_classes(model: Model) -> tuple[Customers, ...]:
    """Return the model's classes. Without `classes` there is one, which has the model itself."""
    if model.classes is None:
        return (Customers(None, model, 1.0),)
    if room.UNLIMITED in model.buffers:
        room.truncation_of(model)  # The classes' models copy it.
    return tuple([_alone(model, each) for each in model.classes])


@functools.cache
def _any_price() -> Law:
    """Return the reservation price of a class that accepts any price, as if it had been given."""
    return Law(keys.everyone().source())


def _alone(model: Model, each: CustomerClass) -> Customers:
    total = float(model.arrival_rate)
    rate = each.arrival_rate or total * (each.share or 0)
    alone = object.__new__(Model)
    vars(alone).update(
        vars(model),
        classes=None,
        arrival_rate=rate,
        prices=each.prices,
        reservation_price=each.reservation_price or _any_price(),
        job_cost=each.job_cost,
        delay_cost=each.delay_cost,
    )
    keys.derive(vars(alone))
    return Customers(each.name, alone, rate / total)


def schedule_of(model: Model) -> Schedule:
    """Return the schedule with the servers of every slot. Without one, there is a single slot."""
    schedule = model.schedule or Schedule((1.0,), (1.0,))
    return replace(schedule, servers=schedule.servers or (model.servers,) * len(schedule.lengths))


def slot_count(model: Model) -> int:
    return len(model.schedule.lengths) if model.schedule else 1


def is_one_offer(model: Model) -> bool:
    """Return whether one price, with its one entry rate, is all that the line offers in a state.

    The searches that rest on this are the fastest. Other models are solved as a `Market`.
    """
    return not any(map(vars(model).get, MARKET_KEYS))


def minds_delay(model: Model) -> bool:
    """Return whether some customers weigh the quoted time."""
    return bool(model.delay_cost) or any(each.delay_cost for each in model.classes or ())
