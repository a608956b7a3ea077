"""Refusals of a model that is too large, which say what makes it so and what would fit."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ... import _core
from ..._base import checks
from ..._base.errors import ModelError
from ..._base.resources import available_memory, format_bytes
from ..._model.features import arrival_coxian, service_coxians
from ..._model.model import Model
from ..._model.room import UNLIMITED, places

_USUAL_BYTES_A_STATE = 64
_MOST_AXES_SHOWN = 24
_FURTHER_AXES = {"down": "breakdowns", "phase": "phases", "regime": "regimes"}


def too_little_memory(
    model: Model, chain: _core.Chain, needed: float, at_hand: float, advice: str = ""
) -> ModelError:
    extents = _extents(model) | dict(zip(chain.axes, chain.shape, strict=True))
    advice = advice or _advice(model, extents, at_hand / needed * chain.states)
    return ModelError(
        f"{_describe(model, extents)}, which need {format_bytes(needed)} of memory, "
        f"but {format_bytes(at_hand)} is available. {advice}"
    )


def too_many_to_number(model: Model) -> ModelError:
    extents = _extents(model)
    return ModelError(
        f"{_describe(model, extents)}, too many to number: one array over them would need about "
        f"1e{_log10(extents) + math.log10(8):.0f} bytes of memory. "
        + _advice(model, extents, available_memory() / _USUAL_BYTES_A_STATE)
    )


def too_many_combinations(model: Model, cause: str) -> ModelError:
    """Return the error for a model that passes the compiler's limit which `cause` names."""
    phases = [len(law.rates) for law in service_coxians(model)]
    fits = max(phases) > 1 and model.states * _USUAL_BYTES_A_STATE <= available_memory()
    without = f" Without phases it would have {model.states:,} states." if fits else ""
    return ModelError(
        f"the model is too large to solve exactly: {cause}. Its stations have servers "
        f"{checks.show(list(model.servers))} and phases {checks.show(phases)}. Give a station with "
        "many servers fewer phases or no breakdowns, use fewer routes, or simulate the model."
        + without
    )


def _extents(model: Model) -> dict[str, int]:
    """Estimate the length of each of the chain's axes, without compiling it.

    An axis of a station's phases may be somewhat longer.
    """
    extents = dict(zip(model.axes, model.shape, strict=True))
    for j, (law, servers) in enumerate(zip(service_coxians(model), model.servers, strict=True)):
        if (later := len(law.rates) - 1) > 0:
            extents[f"phase_{j + 1}"] = math.comb(servers + later, later)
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
    return max(model.servers) > max(1, *places(model))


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
        low, high = 0, max(places(model))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if fits(middle) else (low, middle)
        yield f"with no buffer above about {low:,}"
    for kind, feature in _FURTHER_AXES.items():
        if _log10(extents, kind) >= excess:
            yield f"without {feature}"
