"""What a model's optional keys amount to, in the form that the rest of the package needs."""

from __future__ import annotations

from .keys import SATURATED, Derived
from .laws.coxian import Coxian
from .model import Model, time_laws
from .routing import Matrix, exit_chance, series


def is_saturated(model: Model) -> bool:
    """Return whether station 1 always has work."""
    return model.arrival_rate == SATURATED


def is_priced(model: Model) -> bool:
    """Return whether the model has prices. If not, everyone enters and pays 1."""
    return model.classes is not None or not isinstance(model.prices, Derived)


def has_phases(model: Model) -> bool:
    """Return whether some time has several phases, so that part of the state cannot be seen."""
    if model.service_times is None and model.interarrival_times is None:
        return False
    return any(len(law.coxian.rates) > 1 for law in time_laws(model).values())


def describe_fits(model: Model) -> str:
    """Describe each time that is fitted, by its key. Return "" if all are solved exactly."""
    keys: dict[str, list[str]] = {}
    for key, law in time_laws(model).items():
        if not law.exact:
            keys.setdefault(law.describe(), []).append(key)
    return "; ".join(f"{', '.join(alike)}: {words}" for words, alike in keys.items())


def stand_in_notes(model: Model) -> list[str]:
    """Return a note for a result's repr if any time is fitted, and otherwise an empty list."""
    keys = ", ".join(model.stand_ins)
    return [f"Coxian distributions stand in for {keys}"] if keys else []


def phase_counts(model: Model) -> tuple[int, ...]:
    """Return the number of phases of each station's service, and last that of the arrivals."""
    laws = (*(model.service_times or [None] * model.stations), model.interarrival_times)
    return tuple([1 if law is None else len(law.coxian.rates) for law in laws])


def mean_arrival_rate(model: Model) -> float:
    """Return the mean rate of potential customers, which is 0 on a saturated line."""
    rate = model.arrival_rate
    return 0.0 if isinstance(rate, str) else float(rate)


def routes(model: Model) -> Matrix:
    """Return the chance of going from each station to each, also for a plain line."""
    return model.routing or series(model.stations)


def exit_chances(model: Model) -> tuple[float, ...]:
    """Return the chance of leaving the line on finishing at each station."""
    if model.routing is None:
        return (0.0,) * (model.stations - 1) + (1.0,)
    return tuple([exit_chance(row) for row in model.routing])


def service_coxians(model: Model) -> tuple[Coxian, ...]:
    """Return the Coxian form of each station's service. An exponential time has one phase."""
    if model.service_times is None:
        return tuple([Coxian((rate,), ()) for rate in model.service_rates])
    return tuple([law.coxian for law in model.service_times])


def arrival_coxian(model: Model) -> Coxian | None:
    """Return the Coxian form of `interarrival_times`, or None if the model has no such key."""
    return None if model.interarrival_times is None else model.interarrival_times.coxian
