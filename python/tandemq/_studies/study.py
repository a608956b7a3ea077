"""A study: the grid of models that a sweep table makes of a base model, or a grid of chains."""

from __future__ import annotations

import itertools
import json
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from .._base import checks
from .._base.errors import ModelError
from .._base.files import PathLike, reading
from .._base.resources import available_memory, format_bytes
from .._base.writing import for_json
from .._data.models import as_meant, read_model_keys
from .._model.chain import Chain
from .._model.features import routes
from .._model.identity import TIME_KEYS
from .._model.keys import Part, is_list, plain
from .._model.laws import Law
from .._model.laws.base import KEY as _LAW
from .._model.laws.times import TimeLaw
from .._model.model import KEYS, Model, PriceInterval, given_keys
from .._model.regimes import Regimes
from .._model.states import SMALL_BYTES
from .axes import ALL, RATE_KEYS, TABLE_KEYS, Axis, Names, PartSetter, Target, read_axes
from .chains import DISCOUNT, FUNCTION, Call, NamedFunction

Cell: TypeAlias = float | int | str | None

_MAX_LABEL = 1000  # characters
_CASES_BETWEEN_CHECKS = 4096

# The process that runs a study holds these bytes for each case, as measured on CPython 3.11.
MODEL_BYTES = 800
PLAN_BYTES = 800  # its key and sizes, not counting the text that describes it
RECORD_BYTES = 2100
TABLE_BYTES = 1200  # needed only after the workers have ended


class Study:
    """Every combination of the swept values, each checked as a model or given to a function.

    Args:
        base: A model, or its keys. Those that are swept whole may be left out. Or a function that
            takes the swept keys as arguments and returns a `Chain`. To fix other arguments, give
            `{"chain": function, "size": 30}`.
        sweep: The values of each swept key, as in the table `[sweep]` of a study file:
            `{"arrival_rate": [3, 4], "buffers.1": range(20), "service_times.2.cv": [0.5, 1]}`.
        discount_rate: Solve each chain for its discounted values. It may be swept instead.

    Attributes:
        models: The model of each case. The last swept key varies fastest. A study of chains has
            none.
        swept: Each swept key's value in each case. Lists and tables are given as JSON text.

    Raises:
        ModelError: The sweep table is not valid, or a case is not, which the message then names.
            Or the cases are too many for the memory.
    """

    models: tuple[Model, ...]
    swept: dict[str, list[Cell]]
    _calls: tuple[Call, ...] = ()

    def __init__(
        self,
        base: Model | Mapping[str, Any] | Callable[..., Chain],
        sweep: Mapping[str, Any],
        *,
        discount_rate: float | None = None,
    ) -> None:
        base = {FUNCTION: base} if callable(base) else base
        if isinstance(base, Mapping) and FUNCTION in base:
            axes = read_axes(sweep, None)
            rate = {} if discount_rate is None else {DISCOUNT: discount_rate}
            self.models, self._calls = (), _calls({**base, **rate}, axes)
        elif discount_rate is not None:
            raise ModelError("discount_rate applies only to a study of chains")
        else:
            keys = _base_keys(base)
            names = () if keys.get("names") is None else KEYS["names"].read("names", keys["names"])
            axes = read_axes(sweep, Names(names, _class_names(keys)))
            self.models = _Grid(keys, axes).models()
        self.swept = {}
        stride = len(self)
        for axis in axes:
            stride //= len(axis)
            for target in axis[0]:
                labels = [
                    _label(self.models[i * stride], target, changes[target], i + 1)
                    if self.models
                    else _cell(for_json(changes[target]), i + 1)
                    for i, changes in enumerate(axis)
                ]
                self.swept[str(target)] = [
                    labels[row // stride % len(axis)] for row in range(len(self))
                ]

    def __len__(self) -> int:
        return len(self.models or self._calls)

    def __repr__(self) -> str:
        return f"Study({len(self):,} cases over {', '.join(self.swept)})"


def _calls(keys: dict[str, Any], axes: list[Axis]) -> tuple[Call, ...]:
    function = keys.pop(FUNCTION)
    function = NamedFunction(function) if isinstance(function, str) else function
    if not (callable(function) or isinstance(function, NamedFunction)):
        raise ModelError(
            f'{FUNCTION} must be a function or "module:function", not {checks.show(function)}'
        )
    count = math.prod(map(len, axes))
    require_room(count, count * (MODEL_BYTES + PLAN_BYTES))
    calls = tuple(
        Call(function, keys | {to.key: value for side in point for to, value in side.items()})
        for point in itertools.product(*axes)
    )
    for rate in (call.keys.get(DISCOUNT) for call in calls):
        if rate is not None:
            checks.positive(DISCOUNT, rate)
    return calls


def require_room(cases: int, needed: float) -> None:
    """Refuse a study for whose cases this process could not hold `needed` more bytes."""
    if needed > SMALL_BYTES and needed > (free := available_memory()):
        raise ModelError(
            f"the study has {cases:,} cases, and keeping track of them needs about "
            f"{format_bytes(needed)} of memory, but the limit here leaves {format_bytes(free)}. "
            "Split the study, or ask for more memory."
        )


def distinct_menus(study: Study) -> list[Model]:
    """Return one model for each pair of a demand and a menu that the study has."""
    return list({(id(m.reservation_price), m.prices, m.classes): m for m in study.models}.values())


def units_of(study: Study) -> dict[str, str]:
    """Return the unit of time and the currency, where all cases name the same."""
    units = {key: getattr(m, key) for m in study.models[:1] for key in ("time_unit", "currency")}
    return {key: unit for key, unit in units.items() if unit and key not in study.swept}


def name_case(swept: Mapping[str, list[Cell]], row: int) -> str:
    return ", ".join(f"{name} = {values[row]}" for name, values in swept.items())


class _Grid:
    """Makes the model at a point, which holds a position on each axis."""

    def __init__(self, base: dict[str, Any], axes: list[Axis]) -> None:
        self._base = base
        self._axes = axes
        # Whole values are set first, then all stations, then single parts. A time's distribution
        # may be made from the plain rates, so those come before it.
        self._steps = sorted(
            ((side, target) for side, axis in enumerate(axes) for target in axis[0]),
            key=lambda step: (step[1].key in RATE_KEYS, len(step[1].path), ALL not in step[1].path),
        )
        self._sides: dict[str, list[int]] = {}
        for side, target in self._steps:
            self._sides.setdefault(target.key, []).append(side)
        # These keys may differ between cases. One time for all stations follows their number.
        self._changing = [*self._sides, *(RATE_KEYS[key] for key in RATE_KEYS.keys() & self._sides)]
        if "buffers" in self._sides and base.get("service_times") is not None:
            self._changing.append("service_times")
        if "time_unit" in self._sides and base.get("schedule") is not None:
            self._changing.append("schedule")  # Its hours are counted in that unit.
        self._time_keys = [key for key in TIME_KEYS if key in self._changing]
        self._parts = PartSetter()
        # A distribution can take far longer to make than a case to solve, so cases share theirs.
        # That of a time is kept with the value that it was made from, under that value's id.
        self._laws: dict[tuple[int, ...], Law] = {}
        self._times: dict[int, tuple[TimeLaw, object]] = {}
        self._first: Model | None = None

    def models(self) -> tuple[Model, ...]:
        """Make every model, checking the memory as it goes, since some distributions are large."""
        count = math.prod(map(len, self._axes))
        models = []
        for row, point in enumerate(itertools.product(*(range(len(a)) for a in self._axes))):
            if row % _CASES_BETWEEN_CHECKS == 0:
                require_room(count, (count - row) * MODEL_BYTES + count * PLAN_BYTES)
            models.append(self._model(point))
        return tuple(models)

    def _model(self, point: tuple[int, ...]) -> Model:
        try:
            keys = self._keys(point)
            if self._first is None:
                self._first = Model(**keys)
                self._keep_times(keys, self._first)
            changes = {key: keys.get(key) for key in self._changing}
            for key in self._time_keys:
                changes[key] = self._known_times(changes[key])
            if _LAW in changes:
                which = tuple([point[side] for side in self._sides[_LAW]])
                changes[_LAW] = self._laws.get(which, changes[_LAW])
            model = self._first.replace(**changes)
            if _LAW in changes:
                self._laws[which] = model.reservation_price
            self._keep_times(keys, model)
            return model
        except ModelError as error:
            if self._first is None and not any(key in str(error) for key in self._sides):
                raise  # the fault is in what all cases share
            case = ", ".join(
                f"{target} = {checks.show(value)}"
                for axis, position in zip(self._axes, point, strict=True)
                for target, value in axis[position].items()
            )
            raise ModelError(f"in the case with {case}: {error}") from None

    def _keys(self, point: tuple[int, ...]) -> dict[str, Any]:
        keys = self._base.copy()
        for side, target in self._steps:
            value = self._axes[side][point[side]][target]
            if target.path:
                self._parts.set(keys, target, value)
            else:
                keys[target.key] = value
            rate = RATE_KEYS.get(target.key)
            if rate and value is not None and rate not in self._sides:
                keys[rate] = None  # the base's plain rate gives way
        return keys

    def _known_times(self, given: Any) -> Any:
        """Replace each table in a key's value by the distribution an earlier case made of it."""
        if type(given) in (list, tuple):
            return [self._times.get(id(entry), [entry])[0] for entry in given]
        return self._times.get(id(given), [given])[0]

    def _keep_times(self, keys: dict[str, Any], model: Model) -> None:
        for key in self._time_keys:
            given, made = keys.get(key), getattr(model, key)
            if type(given) in (list, tuple):
                for entry, law in zip(keys[key], made, strict=True):
                    self._times.setdefault(id(entry), (law, entry))
            elif given is not None and not is_list(given):
                self._times.setdefault(id(given), (made[0] if is_list(made) else made, given))


def _base_keys(base: object) -> dict[str, Any]:
    if isinstance(base, Model):
        return given_keys(base)  # left out, the defaults follow the number of stations
    if isinstance(base, Chain):
        raise ModelError("base must be a function that makes a chain, and not the Chain itself")
    if not isinstance(base, Mapping):
        raise ModelError(f"base must be a Model or its keys, not {checks.show(base)}")
    checks.keys("the model", base, (), tuple(KEYS))
    return dict(base)


def _class_names(keys: Mapping[str, Any]) -> list[str]:
    """Return the names of the base's classes, whose other parts may be left to the sweep."""
    tables = _as_given(keys["classes"]) if is_list(keys.get("classes")) else ()
    return [str(table.get("name", "")) for table in tables if isinstance(table, Mapping)]


def _label(model: Model, target: Target, given: object, position: int) -> Cell:
    """Return a swept value as a cell of the table, which is the same however it was spelt."""
    key, path = target.key, target.path
    value: Any = routes(model) if key == "routing" else getattr(model, key)
    if key == _LAW or key in TIME_KEYS:
        # A distribution is shown as it was given, so that data go by the name of their file.
        is_object = key == _LAW and not (path or given is None or isinstance(given, Mapping))
        value = _as_given(value.source() if is_object else given)
    elif key in TABLE_KEYS:
        value = _as_given(given)
        value = int(value) if path[:1] == ("servers",) and isinstance(value, float) else value
    else:
        value = plain(value) if isinstance(value, PriceInterval | Regimes) else value
        for step in path:
            value = value[0 if step == ALL else step]
    return _cell(value, position)


def _cell(value: object, position: int) -> Cell:
    if value is None or isinstance(value, int | float | str):
        return value
    try:
        text = json.dumps(value)
    except TypeError:
        text = ""
    return text if 0 < len(text) <= _MAX_LABEL else f"value {position}"


def _as_given(value: Any) -> Any:
    """Return a user's value in JSON's types where it can be, with every number a float."""
    if isinstance(value, TimeLaw | Part):
        value = value.source()
    if isinstance(value, Mapping):
        return {key: _as_given(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_as_given(item) for item in value]
    return float(value) if isinstance(value, int) else value


def load_study(path: PathLike) -> Study:
    """Read a study from a TOML or JSON file, and check each of its cases.

    If it names a function that makes chains, that is not imported until the study is run.

    Raises:
        ModelError: The file cannot be read or is not a valid study.
    """
    with reading(path):
        keys = read_model_keys(path)
        if "sweep" not in keys:
            near = [key for key in keys if checks.suggestion(key, ["sweep"])]
            hint = f" (it has {checks.show(near[0])})" if near else ""
            raise ModelError(f"it has no sweep table{hint}, so it is not a study")
        table = keys.pop("sweep")
        if isinstance(name := keys.get(FUNCTION), str):
            keys[FUNCTION] = NamedFunction(name, os.path.dirname(os.path.abspath(path)))
            return Study(keys, table)
        return Study(keys, _as_meant("", table, os.path.dirname(path)))


def _as_meant(name: str, value: Any, folder: str) -> Any:
    """Give each swept value the reading that it would have in a model file."""
    if isinstance(value, list):
        return [_as_meant(name, item, folder) for item in value]
    if isinstance(value, dict):
        prefix = "" if name in ("", "together") else f"{name}."
        return {key: _as_meant(prefix + key, item, folder) for key, item in value.items()}
    return as_meant(name, value, folder)
