"""What a model's optional keys amount to, in the form that the rest of the package needs."""

from __future__ import annotations

from .alternatives import SATURATED, Derived
from .laws.times import Coxian
from .model import Model, time_laws
from .routing import Matrix, exit_chance, series


def is_saturated(model: Model) -> bool:
    """Whether station 1 always has work."""
    return model.arrival_rate == SATURATED


def is_priced(model: Model) -> bool:
    """Whether the model has prices. If not, everyone enters and pays 1."""
    return not isinstance(model.prices, Derived)


def has_phases(model: Model) -> bool:
    """Whether some time has more than one phase, so that part of the state cannot be seen."""
    return any(len(law.coxian.rates) > 1 for law in time_laws(model).values())


def describe_fits(model: Model) -> str:
    """Each time that a fitted law stands in for, by its key, or "" if all are solved exactly."""
    keys: dict[str, list[str]] = {}
    for key, law in time_laws(model).items():
        if not law.exact:
            keys.setdefault(law.describe(), []).append(key)
    return "; ".join(f"{', '.join(alike)}: {words}" for words, alike in keys.items())


def stand_in_notes(model: Model) -> list[str]:
    """For a result's repr: a note if it is for fitted laws, and otherwise none."""
    return [f"Coxian laws stand in for {', '.join(keys)}"] if (keys := model.stand_ins) else []


def phase_counts(model: Model) -> tuple[int, ...]:
    """The phases of a service at each station, and last those of the time between arrivals."""
    laws = (*(model.service_times or [None] * model.stations), model.interarrival_times)
    return tuple([1 if law is None else len(law.coxian.rates) for law in laws])


def mean_arrival_rate(model: Model) -> float:
    """Potential customers per unit time. It is 0 if saturated, as nobody is quoted a price."""
    rate = model.arrival_rate
    return 0.0 if isinstance(rate, str) else float(rate)


def routes(model: Model) -> Matrix:
    """The chance of going from each station to each, also for a plain line."""
    return model.routing or series(model.stations)


def exit_chances(model: Model) -> tuple[float, ...]:
    """The chance of leaving the line on finishing at each station."""
    if model.routing is None:
        return (0.0,) * (model.stations - 1) + (1.0,)
    return tuple([exit_chance(row) for row in model.routing])


def service_coxians(model: Model) -> tuple[Coxian, ...]:
    """The phases of a service at each station. An exponential time has one."""
    if model.service_times is None:
        return tuple([Coxian((rate,), ()) for rate in model.service_rates])
    return tuple([law.coxian for law in model.service_times])


def arrival_coxian(model: Model) -> Coxian | None:
    """The phases of the time between arrivals, if the model gives its law."""
    return None if model.interarrival_times is None else model.interarrival_times.coxian
