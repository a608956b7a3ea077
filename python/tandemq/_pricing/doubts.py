"""The cautions that lead a result: doubts about the model, and advice that a check refutes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from .._base.digits import count_of, show_share
from .._base.errors import ModelError
from .._model import room
from .._model.features import routes
from .._model.labels import duration, earnings, listed, money, quote, station_label
from .._model.laws.base import Floats
from .._model.model import Model
from .._model.prices.policy import free_waiting

_LARGE_TAIL = 5e-3
_SHARES_DIFFER = 0.01  # of the jobs that leave a station
_FAR = 0.02  # of a gain

# Release 0.4.0 wrote a fit's cautions and guesses among the model's notes.
_OLD_MISFIT, _OLD_GUESS = "The model misses the log's", "A guess, for buffers: a log does not show"


class _Run(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def throughput(self) -> float: ...
    @property
    def mean_jobs(self) -> Floats: ...
    @property
    def station_times(self) -> Floats: ...
    @property
    def drop_rates(self) -> Floats: ...


def about_model(model: Model) -> tuple[str, ...]:
    """Return the cautions that hold for any advice on this model."""
    old = [note for note in model.notes or () if note.startswith(_OLD_MISFIT)]
    return tuple(dict.fromkeys(filter(None, [free_waiting(model), *(model.cautions or ()), *old])))


def about_truncation(model: Model) -> tuple[str, ...]:
    """Return a caution if a queue had to be cut off where it still matters."""
    tails = room.truncation_of(model).tails if room.UNLIMITED in model.buffers else ()
    if max(tails, default=0) < _LARGE_TAIL:
        return ()
    j = int(np.argmax(tails))
    return (
        f"The solver cut the queue at {station_label(model, j)} off at "
        f"{count_of(model.capacities[j], 'job')}, which it would pass about "
        f"{show_share(tails[j])} of the time. So the solver's figures are only approximate.",
    )


def about_promise(model: Model, value: float) -> tuple[str, ...]:
    """Return a caution if this value of the promised measure breaks the promise."""
    promise = model.promise
    if promise is None:
        return ()
    if promise.share is not None and value < promise.share:
        found = f"{show_share(value)} of jobs finish within {duration(model, promise.limit)}"
        return (f"These prices break the promise: {found}, and not {show_share(promise.share)}.",)
    if promise.share is None and value > promise.limit * (1 + 1e-9):
        found = f"the {promise.kind.replace('_', ' ')} is {value:.6g}"
        return (f"These prices break the promise: {found}, and the limit is {promise.limit:g}.",)
    return ()


def truncation_note(model: Model) -> str:
    """Return a sentence that says where the solver cut off the unlimited queues, or ""."""
    if not (stations := room.unlimited_stations(model)):
        return ""
    ends = [
        f"{station_label(model, j)} at {count_of(model.capacities[j], 'job')}" for j in stations
    ]
    text = f"Room is unlimited, so the solver cut off the queue of {listed(ends)}."
    tail = max(room.truncation_of(model).tails, default=1)
    if tail >= _LARGE_TAIL or free_waiting(model):
        return text
    return f"{text} None would be longer for more than about {max(tail, 1e-15):.0e} of the time."


def about_shares(run: _Run, noise: float = 0.0) -> tuple[str, ...]:
    """Return a caution if jobs do not take their routes in the model's shares.

    Under "repeat", a job that finds a station full draws its route again. Each station's flow is
    compared with what the flows out of the others would bring it in the stated shares.
    """
    model = run.model
    if model.blocking != "repeat" or model.routing is None or not run.throughput > 0:
        return ()
    stays = np.nan_to_num(run.mean_jobs / run.station_times)
    chances = np.array(routes(model))
    away = 1 - chances.diagonal()
    np.fill_diagonal(chances, 0)
    stated = ((stays - run.drop_rates) / away) @ chances
    stated[0] += run.throughput
    misses = np.abs(stays - stated) / np.fmax(stated, 1e-300)
    is_off = misses > _SHARES_DIFFER + noise * np.sqrt(run.throughput / np.fmax(stated, 1e-300))
    if not is_off.any():
        return ()
    j = int(np.where(is_off, stated - stays, -np.inf).argmax())
    real, given = (100 * flow[j] / run.throughput for flow in (stays, stated))
    return (
        f"Jobs do not keep the shares in routing: {station_label(model, j)} gets {real:.3g} visits "
        f"for each 100 jobs, and not {given:.3g}. Under blocking 'repeat', a job that finds the "
        "next station full draws its route again. If jobs must keep their routes, make that buffer "
        "'unlimited', or use blocking 'after_service'.",
    )


def stand_in(model: Model) -> str:
    """Return the words for what the solver's figures are for."""
    return "a stand-in for the model's times" if model.stand_ins else "queues that are cut off"


def about_gain(model: Model, solved: float, simulated: float, error: float) -> tuple[str, ...]:
    """Return a caution if the user's own line earns far from what its stand-in does."""
    if abs(solved - simulated) <= _FAR * max(abs(solved), abs(simulated)) + error:
        return ()
    return (
        f"The solver's figures are for {stand_in(model)}, and a simulation of the line as it is "
        f"does not bear them out: it gives {earnings(model, simulated)}, and not "
        f"{money(model, solved)}.",
    )


def about_lead(model: Model, advice: str, lost: float, rival: str) -> str:
    """Return the caution for advice from a stand-in that loses to a rival on the line itself."""
    return (
        f"The solver works on {stand_in(model)}, and a simulation of the line as it is does not "
        f"bear out its advice: {advice} earns {earnings(model, lost)} less than {rival}."
    )


def one_price(model: Model, price: float | dict[str, float]) -> str:
    kind = "fixed prices" if isinstance(price, dict) else "single price"
    return f"the {kind} of {quote(model, price)}"


def other_readings(model: Model) -> Iterator[tuple[str, Model]]:
    """Yield the model with each guess at its other value, after words such as "If servers is 3"."""
    guesses: dict[str, Any] = dict(model.guesses or ())
    if not guesses and any(note.startswith(_OLD_GUESS) for note in model.notes or ()):
        guesses["buffers"] = [room.UNLIMITED] * model.stations
    own = room.truncated(model, is_fixed=False)
    for key, value in guesses.items():
        try:
            other = own.replace(**{key: value}, guesses=None, notes=None)
        except ModelError:  # the model has been changed since, and the value no longer fits it
            continue
        if getattr(other, key) != getattr(model, key):
            yield _supposing(model, other, key), other


def _supposing(model: Model, other: Model, key: str) -> str:
    ours, theirs = getattr(model, key), getattr(other, key)
    if not isinstance(ours, tuple):
        return f"If {key} is {theirs}, and not the guess of {ours}".replace("_", " ")
    noun = {"buffers": "waiting places"}.get(key, key.replace("_", " "))
    parts = [
        f"{value} at {station_label(model, j)}"
        for j, value in enumerate(theirs)
        if value != ours[j]
    ]
    return f"If the {noun}, which are a guess, are really {listed(parts)}"
