"""Find each case's size, and the key under which it is stored, before it runs."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError
from .._base.writing import for_json, retry_if_stale
from .._model.features import has_phases, is_priced, is_saturated
from .._model.identity import TIME_KEYS, describe_law, describe_value, describe_values, former_law
from .._model.keys import is_given
from .._model.laws.base import KEY as _LAW
from .._model.model import KEYS, LABEL_KEYS, Model, is_charged, time_laws, written_keys
from .._model.prices.policy import extra_bytes
from .._pricing.chains.solve import chain_options
from .._pricing.exact.compiling import compile_model
from .._pricing.exact.engine import SIMULATION, elimination_memory, peak_memory
from .._pricing.exact.optimize import SEEN_BYTES
from .._pricing.thresholds import BYTES_A_STATE
from .chains import DISCOUNT, Call
from .store import stored_records
from .study import PLAN_BYTES, Study, require_room
from .work import Options

_LONG_VALUE = 2000  # characters
_OTHER_KEYS = tuple(name for name in KEYS if name not in (_LAW, *LABEL_KEYS))

_json = json.JSONEncoder(separators=(",", ":"), sort_keys=True).encode


class Describer:
    """Describes the cases of one study, which must keep its models alive meanwhile.

    Attributes:
        long_values: The JSON of each value too long to put in a description, by its file's name.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.long_values: dict[str, str] = {}
        self._settings = _json(settings)
        # Cases differ in few keys, and writing the others anew would take as long as a solve.
        self._entries: dict[tuple[object, ...], str] = {}
        self._former_entries: dict[tuple[object, ...], str] = {}

    def describe(self, model: Model) -> str:
        """Describe the model and the options that bear on its result, as a JSON object."""
        identity = _law_identity(model)
        if identity not in self._entries:
            law = describe_law(model)
            self._entries[identity] = (
                _entry(_LAW, law, self.long_values) if is_given(model.prices) else ""
            )
        return self._with_law(model, self._entries[identity])

    def former_keys(self, models: Sequence[Model], folder: Path) -> dict[int, str]:
        """Return, by row, the other keys under which release 0.1.0 stored these results."""
        rows: dict[str, list[int]] = {}
        for row, model in enumerate(models):
            identity = _law_identity(model)
            if identity not in self._former_entries:
                law = former_law(model)
                self._former_entries[identity] = _comparable_entry(law) if law else ""
            if entry := self._former_entries[identity]:
                rows.setdefault(self._with_law(model, entry), []).append(row)
        found: dict[int, str] = {}
        for record in stored_records(folder) if rows else ():
            if "result" in record:
                for row in rows.get(_comparable_description(record, folder), ()):
                    found.setdefault(row, record["key"])
        return found

    def _with_law(self, model: Model, law_entry: str) -> str:
        entries = []
        stations = model.stations
        for name in _OTHER_KEYS:
            if (value := getattr(model, name)) is None:
                continue
            # The type tells a derived value from a given one.
            identity = (name, _ids(value) if name in TIME_KEYS else value, type(value), stations)
            entry = self._entries.get(identity)
            if entry is None:
                written = name in written_keys(model)
                entry = _entry(name, describe_value(value), self.long_values) if written else ""
                self._entries[identity] = entry
            entries.append(entry)
        return _description([*filter(None, [*entries, law_entry])], self._settings)


def key_of(description: str) -> str:
    return hashlib.sha256(description.encode()).hexdigest()


def _ids(times: object) -> object:
    """Return the ids of distributions, which cases share, and which are quick to compare."""
    return tuple(map(id, times)) if isinstance(times, tuple) else id(times)


def _law_identity(model: Model) -> tuple[object, ...]:
    """Return a key that is equal for demands described alike, as a function is at the prices."""
    return id(model.reservation_price), model.prices


def _description(entries: list[str], settings: str) -> str:
    return f'{{"model":{{{",".join(entries)}}},"options":{settings}}}'


def _entry(name: str, value: object, long_values: dict[str, str]) -> str:
    text = _json(value)
    if len(text) > _LONG_VALUE:
        file_name = f"{key_of(text)}.json"
        long_values[file_name] = text
        text = _json({"file": file_name})
    return f'"{name}":{text}'


def _comparable_entry(law: dict[str, Any]) -> str:
    """Describe demand as release 0.1.0 did, without the digits that depend on the machine."""
    is_values = law.keys() == {"acceptance"}
    return _entry(_LAW, describe_values(law["acceptance"]) if is_values else law, {})


def _comparable_description(record: dict[str, Any], folder: Path) -> str:
    model = dict(record.get("model", {}))
    if (law := model.pop(_LAW, None)) is None:
        return ""
    if "file" in law:
        try:
            law = json.loads((folder / "cases" / Path(law["file"]).name).read_bytes())
        except (OSError, ValueError):
            return ""  # the demand is not known, so the case is computed again
    entries = [f'"{name}":{_json(value)}' for name, value in model.items()]
    return _description([*entries, _comparable_entry(law)], _json(record["options"]))


_SIMULATED_BYTES = (5e8,) * 3
_COST_BYTES = 32  # for each state, to hold the best policy while its cost is evaluated


class Case(NamedTuple):
    row: int  # in the study
    key: str  # the SHA-256 of the description
    description: str  # the model and the options that bear on the result, as a JSON object
    states: float
    least_memory: float  # with fewer bytes than this it is refused
    memory: float  # with this many, its result does not depend on what runs beside it
    most_memory: float  # it has no use for more than this


class Plan:
    """A study's cases. A long value is kept once, in `long_values`, and descriptions name it.

    `inputs` has what a worker needs for each row: a model, or a call that makes a chain.
    """

    def __init__(self, study: Study, options: Options) -> None:
        self._models = study.models
        self._options = options
        settings: dict[str, Any] = {
            "thresholds": options.thresholds,
            "tol": options.tol,
            "method": options.method,
        }
        if options.method == SIMULATION:
            settings |= {"seed": options.seed, "time_limit": options.time_limit}
        # `measures` is left out unless it is set, so that cases stored without it keep their keys.
        self._describer = Describer(settings | ({"measures": True} if options.measures else {}))
        self.long_values = self._describer.long_values
        self._sizes: dict[tuple[object, ...], tuple[float, ...]] = {}
        self.inputs: Sequence[Model | Call] = study.models
        if study._calls:
            self._plan_chains(study)
            return
        first = self._case(0, study.models[0])
        require_room(len(study), len(study) * (PLAN_BYTES + len(first.description)))
        self.cases: list[Case] = [self._case(row, model) for row, model in enumerate(study.models)]

    @retry_if_stale
    def adopt_former_keys(self, folder: Path) -> None:
        """Give each case that an earlier release finished in this folder the key that it used."""
        for row, key in self._describer.former_keys(self._models, folder).items():
            self.cases[row] = self.cases[row]._replace(key=key)

    def distinct(self) -> list[Case]:
        """Return one case for each key, the largest first, in the same order on every machine."""
        cases = {case.key: case for case in reversed(self.cases)}.values()
        return sorted(cases, key=lambda case: (-case.states, case.row))

    def _plan_chains(self, study: Study) -> None:
        """Make each chain. Its key rests on what the function made, and not on how it is named."""
        options = self._options
        for name in ("thresholds", "measures"):
            if getattr(options, name):
                raise ModelError(f"{name} applies to models, and not to a study of chains")
        chain_options(options.tol, options.method, options.threads, options.time_limit)
        study._calls[0].bound()  # A fault here is that of every case.
        calls, self.cases = list[Call](), list[Case]()
        for row, given in enumerate(study._calls):
            call, size = given.planned(options.method)
            settings = {"tol": options.tol, "method": options.method, DISCOUNT: call.discount}
            case = {"chain": call.fingerprint, "options": settings}
            swept = {"swept": {name: for_json(cells[row]) for name, cells in study.swept.items()}}
            key = key_of(_json(case | swept if call.fault else case))
            calls.append(call)
            self.cases.append(Case(row, key, _json(case | swept), *size))
        self.inputs = calls

    def _case(self, row: int, model: Model) -> Case:
        description = self._describer.describe(model)
        if self._options.method == SIMULATION:  # Its stations stand for its states, as its size.
            return Case(row, key_of(description), description, model.stations, *_SIMULATED_BYTES)
        line = _structure(model)
        if line not in self._sizes:
            self._sizes[line] = _size(model, self._options)
        return Case(row, key_of(description), description, *self._sizes[line])


def _structure(model: Model) -> tuple[object, ...]:
    """Return a key that is equal for chains with the same states and moves, and so memory."""
    line = (model.buffers, model.servers, model.blocking, is_charged(model), is_saturated(model))
    regimes = model.arrival_regimes
    if not (model.routing or regimes or any(model.failure_rates) or time_laws(model)):
        return line
    rates = [model.failure_rates, *(model.routing or ()), *(regimes.switching if regimes else ())]
    moves = tuple([tuple(map(bool, row)) for row in rates])
    try:
        ends = {name: [p < 1 for p in law.coxian.onward] for name, law in time_laws(model).items()}
    except ModelError:  # a time cannot be fitted, and the worker will record why
        return ()
    return (
        *line,
        is_priced(model),
        bool(model.routing),
        moves,
        *[(name, *each) for name, each in ends.items()],
    )


def _size(model: Model, options: Options) -> tuple[float, ...]:
    """Return the last four fields of the model's `Case`."""
    try:
        line = compile_model(model)
    except ModelError:  # its worker will record why
        return (math.inf,) * 4

    extra = BYTES_A_STATE if options.thresholds else 0
    if is_charged(model):
        extra += _COST_BYTES
    if options.measures:
        extra += _COST_BYTES + extra_bytes(model, np.empty(0))
    if has_phases(model) and is_priced(model):
        extra += SEEN_BYTES

    def needed(method: str) -> float:
        return peak_memory(line, method) + extra * line.states

    least = needed(options.method)
    usual = max(least, elimination_memory(line, options.method))
    # "auto" turns to elimination if it must, and has the room.
    most = max(usual, needed("direct")) if options.method == "auto" else usual
    return float(line.states), least, usual, most
