"""Policies that need no array over the states: rows of ranges, costs in tables, and functions.

A rule reads the counts that counts.py names. Within this module, an infinite price means that the
line is closed.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._base import checks
from ..._base.errors import ModelError
from ..._base.files import PathLike
from .. import room
from ..features import is_saturated, mean_arrival_rate
from ..laws.base import Floats
from ..model import Model
from ..states import can_sell, failing_stations, from_index, read_state, require_memory
from .counts import most_counts, span_of
from .plans import split_policy
from .policy import as_policy, closing_price
from .ranges import Row, within

PriceFunction: TypeAlias = Callable[[tuple[int, ...]], float | None]

_NO_END = 2**62


class Table(NamedTuple):
    """A part of the cost of one more job, which depends on one count or on two.

    Attributes:
        counts: The name of the count along each axis.
        values: The costs. The last entry along an axis holds for all higher counts.
        widths: How many successive values of each count share an entry.
    """

    counts: tuple[str, ...]
    values: Floats
    widths: tuple[int, ...]


class Packed(NamedTuple):
    """A rule in flat arrays, as _simulator.pyi describes them."""

    counts: NDArray[np.int64]
    tests: NDArray[np.int64]
    row_ends: NDArray[np.int64]
    tables: NDArray[np.int64]
    costs: Floats
    thresholds: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PriceRule:
    """A price for each state, held without an array over the states. Immutable.

    `solve` with `method="simulation"` gives one, and so does `load_policy` for a line that is too
    large for an array. It may be given wherever a policy is taken, for any line with as many
    stations.

    Attributes:
        model: The line for which the rule was made.
    """

    model: Model
    # With rows, each has its price, and the last price holds where none applies. With tables, the
    # k-th price is quoted if k of the rising thresholds are at most the sum of the tables.
    _prices: Floats
    _rows: tuple[Row, ...] = ()
    _tables: tuple[Table, ...] = ()
    _thresholds: tuple[float, ...] = ()

    def price(
        self,
        jobs: ArrayLike,
        *,
        blocked: ArrayLike | None = None,
        down: ArrayLike | None = None,
        regime: int | None = None,
    ) -> float:
        """Return the price for these jobs at each station, of which `blocked` are blocked.

        `down` gives the servers that are down at each station, by default none. `regime` counts
        from 0, and is needed if the model has regimes. The price is NaN if station 1 is full.
        """
        model = self.model
        state = read_state(model, jobs, blocked, down, regime)
        is_full = model.buffers[0] != room.UNLIMITED and state[0][0] == model.capacities[0]
        if is_full or (model.arrival_regimes and not model.arrival_regimes.rates[state[3]]):
            return math.nan
        price = float(prices_in(self, [*state[0], *state[1], *state[2], state[3]]))
        return closing_price(model) if price == math.inf else price

    def save(self, path: PathLike) -> None:
        """Write the rule to an .npz file, which `load_policy` reads.

        A short list, or the rule of a line with few states, may also go to a .csv or an .xlsx file.
        """
        from ..._data.policies import save_policy

        save_policy(path, self.model, self)

    @cached_property
    def _packed(self) -> Packed:
        return _pack(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PriceRule) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((self.model, self._prices.tobytes()))

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model, "rule": describe_rule(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(read_rule(state["model"], state["rule"])))

    def __repr__(self) -> str:
        kind = f"rows={len(self._rows)}" if self._rows else f"tables={len(self._tables)}"
        prices = open_prices(self)
        span = f"prices from {prices[0]:g} to {prices[-1]:g}" if prices.size else "closed"
        return f"PriceRule(stations={self.model.stations}, {kind}, {span})"


Policy: TypeAlias = float | Floats | PriceRule


def rule_of_rows(model: Model, rows: Sequence[Row]) -> PriceRule:
    """Return the rule that quotes the first row that applies, and closes the line if none does."""
    kept = tuple([Row(dict(ranges), None if a is None else float(a)) for ranges, a in rows])
    prices = [math.inf if row.price is None else row.price for row in kept]
    return PriceRule(model, _frozen([*prices, math.inf]), _rows=kept)


def rule_of_costs(
    model: Model, tables: Sequence[Table], thresholds: ArrayLike, prices: ArrayLike
) -> PriceRule:
    """Return the rule that quotes `prices[k]` where k thresholds are at most the tables' sum."""
    kept = tuple([table._replace(values=_frozen(table.values)) for table in tables])
    return PriceRule(
        model, _frozen(prices), _tables=kept, _thresholds=tuple(_frozen(thresholds).tolist())
    )


def _frozen(values: ArrayLike) -> Floats:
    array = np.array(values, np.float64)
    array.flags.writeable = False
    return array


def rows_of(rule: PriceRule) -> tuple[Row, ...]:
    """Return a rule's rows. A rule of costs has none."""
    return rule._rows


def open_prices(rule: PriceRule) -> Floats:
    """Return the distinct prices that a rule may quote, in rising order."""
    return np.unique(rule._prices[rule._prices < math.inf])


def price_spans(model: Model, policy: Any) -> tuple[list[float], list[float]]:
    """Return each class's lowest price in any slot, and then its highest. NaN stands for none."""

    def end(extreme: np.ufunc, parts: Sequence[Any]) -> float:
        arrays = (open_prices(part) if isinstance(part, PriceRule) else part for part in parts)
        ends = [extreme.reduce(each, None, np.float64, initial=np.nan) for each in arrays]
        return float(extreme.reduce(ends))

    plan = split_policy(model, policy)
    return [end(np.fmin, row) for row in plan], [end(np.fmax, row) for row in plan]


def _names(rule: PriceRule) -> list[str]:
    in_rows = (name for row in rule._rows for name in row.ranges)
    return list(dict.fromkeys([*in_rows, *(n for table in rule._tables for n in table.counts)]))


def _counts(rule: PriceRule, state: Sequence[Any]) -> dict[str, Any]:
    spans = {name: slice(*span_of(name, rule.model.stations)) for name in _names(rule)}
    return {name: sum(state[span], np.int64(0)) for name, span in spans.items()}


def costs_in(rule: PriceRule, state: Sequence[Any]) -> Floats:
    """Return the sum of a rule's tables. The state is as for `span_of`, and arrays broadcast."""
    return sum_of_tables(rule._tables, _counts(rule, state))


def sum_of_tables(tables: Sequence[Table], counts: Mapping[str, Any]) -> Floats:
    total = np.zeros(())
    for names, values, widths in tables:
        axes = zip(names, widths, values.shape, strict=True)
        total = total + values[tuple([np.minimum(counts[n] // w, size - 1) for n, w, size in axes])]
    return total


def prices_in(rule: PriceRule, state: Sequence[Any]) -> Floats:
    """Return a rule's prices. The state is as for `span_of`, and arrays broadcast."""
    if not rule._rows:
        choices = np.searchsorted(rule._thresholds, costs_in(rule, state), side="right")
        return np.asarray(rule._prices[choices])
    counts, prices = _counts(rule, state), np.array(math.inf)
    for row, price in zip(rule._rows[::-1], rule._prices[-2::-1], strict=True):
        prices = np.where(within(counts, row.ranges), price, prices)
    return prices


def _pack(rule: PriceRule) -> Packed:
    counts = {(0, 0, 1, 0): 0}  # A table with one axis takes this count, always 0, as its second.

    def place(name: str, width: int = 1, size: int = _NO_END) -> int:
        count = (*span_of(name, rule.model.stations), width, size - 1)
        return counts.setdefault(count, len(counts))

    tests = [
        (place(name), low, min(high, _NO_END))
        for row in rule._rows
        for name, (low, high) in row.ranges.items()
    ]
    tables, start = [], 0
    for names, values, widths in rule._tables:
        first, second, *_ = *map(place, names, widths, values.shape), 0
        tables.append((first, second, values.size // len(values), start))
        start += values.size
    return Packed(
        counts=np.array(list(counts), np.int64),
        tests=np.array(tests, np.int64).reshape(-1, 3),
        row_ends=np.cumsum([len(row.ranges) for row in rule._rows], dtype=np.int64),
        tables=np.array(tables, np.int64).reshape(-1, 4),
        costs=np.concatenate([np.zeros(0), *(table.values.ravel() for table in rule._tables)]),
        thresholds=np.array(rule._thresholds, np.float64),
    )


def packed(rule: PriceRule) -> tuple[Floats, Packed]:
    """Return a rule's prices, and the arrays by which the simulator chooses among them."""
    return rule._prices, rule._packed


def checked_policy(model: Model, policy: Any) -> Policy | PriceFunction:
    """Check a policy as `as_policy` does, but leave a rule or a function without an array."""
    if isinstance(policy, PriceRule):
        _require_fit(model, policy)
        return policy
    if callable(policy):
        _require_customers(model)
        function: PriceFunction = policy
        return function
    return as_policy(model, policy, over_phases=True)


def _require_customers(model: Model) -> None:
    if is_saturated(model):
        raise ModelError("a saturated line quotes no price, so it takes no policy")


def _require_fit(model: Model, rule: PriceRule) -> None:
    _require_customers(model)
    if rule.model.stations != model.stations:
        raise ModelError(
            f"the policy is for a line of {rule.model.stations} stations, but the model has "
            f"{model.stations}"
        )
    highest = float(open_prices(rule).max(initial=0))
    checks.number("price times arrival_rate", highest * mean_arrival_rate(model))


def ask(model: Model, function: PriceFunction, jobs: tuple[int, ...]) -> float:
    """Return the checked price that a user's function gives for these jobs."""
    try:
        price = function(jobs)
    except Exception as error:
        error.add_note(
            f"The policy was called with one argument, the jobs at each station: {jobs}."
        )
        raise
    if price is None:
        return math.inf
    is_number = isinstance(price, numbers.Real) and not isinstance(price, bool)
    if not (is_number and 0 <= price < 1e308 / max(mean_arrival_rate(model), 1)):
        raise ModelError(
            "policy must return a finite price, not negative, or None to close the line, but "
            f"returned {checks.show(price)} for jobs {list(jobs)}"
        )
    return float(price)


def tabulated(model: Model, policy: PriceRule | PriceFunction) -> Floats:
    """Return the array, like `Solution.policy`, of a rule or a function."""
    checked_policy(model, policy)
    require_memory(model, 40)
    index = np.indices(model.shape, dtype=np.int64, sparse=True)
    (jobs, blocked, _), selling = from_index(model, index), can_sell(model)
    if isinstance(policy, PriceRule):
        down = dict(zip(failing_stations(model), index[model.stations :], strict=False))
        state = [*jobs, *blocked, *(down.get(j, 0) for j in range(model.stations))]
        prices = prices_in(policy, [*state, index[-1] if model.arrival_regimes else 0])
        table = np.where(selling, prices, np.nan)
    else:
        box = [capacity + 1 for capacity in model.capacities]
        codes = np.broadcast_to(np.ravel_multi_index(jobs, box, mode="clip"), model.shape)
        is_asked = np.zeros(box, np.bool_)
        is_asked.flat[codes[selling]] = True
        answers = np.full(box, np.nan)
        for counts in np.ndindex(*box):
            if is_asked[counts]:
                answers[counts] = ask(model, policy, counts)
        table = np.where(selling, answers.ravel()[codes], np.nan)
    if (closed := np.isinf(table)).any():
        table[closed] = closing_price(model)
    return table


def truncated_for(model: Model, rule: PriceRule) -> Model:
    """Return the model with queues so long that the rule changes no more beyond them."""
    _require_fit(model, rule)
    lasts = [
        (name, low if high == math.inf else int(high) + 1)
        for row in rule._rows
        for name, (low, high) in row.ranges.items()
    ]
    for names, values, widths in rule._tables:
        lasts += zip(names, np.multiply(widths, np.subtract(values.shape, 1)).tolist(), strict=True)
    ranges = [
        (f"jobs_{j % model.stations + 1}", (last, math.inf))
        for name, last in lasts
        if name.startswith(("jobs", "blocked"))
        for j in range(*span_of(name, model.stations))
    ]
    return room.truncated_for_ranges(model, ranges)


def highest_price(rule: PriceRule, j: int) -> float:
    """Return a bound on the price that a rule quotes once station j's queue is long enough."""
    if not rule._rows:
        return float(rule._prices.max())

    def is_open_ended(row: Row) -> bool:
        ends = [
            (span_of(name, rule.model.stations), high) for name, (_, high) in row.ranges.items()
        ]
        return all(high == math.inf for (start, stop), high in ends if start <= j < stop)

    prices = rule._prices[:-1][list(map(is_open_ended, rule._rows))]
    return float(prices.max()) if prices.size else math.inf


def carried_to(rule: PriceRule, model: Model) -> PriceRule:
    """Return the rule for a line that has other buffers, servers or rates.

    A range that reached the most that its count could be is left open. A table's axis for one
    station is stretched, so that a station which is as full adds the same cost.
    """
    _require_fit(model, rule)
    old, new = most_counts(rule.model), most_counts(model)

    def most(name: str, limits: list[float]) -> float:
        return sum(limits[slice(*span_of(name, model.stations))])

    def opened(name: str, low: int, high: float) -> tuple[int, float]:
        # A list need not cover a full first station.
        last = most(name, old) - (span_of(name, model.stations)[0] == 0)
        is_last = high >= last and most(name, new) > most(name, old)
        return low, math.inf if is_last else high

    if rule._rows:
        rows = [Row({n: opened(n, *e) for n, e in ranges.items()}, a) for ranges, a in rule._rows]
        return rule_of_rows(model, rows)
    tables = []
    for table in rule._tables:
        values = table.values
        for axis, name in enumerate(table.counts):
            start, stop = span_of(name, model.stations)
            before, after = old[start] - (start == 0), new[start] - (start == 0)
            if stop == start + 1 and before != after and 0 < before * after < math.inf:
                values = _stretched(values, axis, after / before)
        tables.append(table._replace(values=values))
    return rule_of_costs(model, tables, rule._thresholds, rule._prices)


def _stretched(values: Floats, axis: int, factor: float) -> Floats:
    size = values.shape[axis]
    places = np.arange(min(math.ceil((size - 1) * factor), 16 * size) + 1) / factor
    return np.apply_along_axis(lambda line: np.interp(places, range(size), line), axis, values)


def describe_rule(rule: PriceRule) -> dict[str, Any]:
    """Describe a rule in JSON's types, with None for a closed line and for a range's open end."""

    def finite(value: float) -> float | None:
        return None if value == math.inf else value

    if rule._rows:
        rows = [
            {
                "ranges": {n: [int(a), finite(b) and int(b)] for n, (a, b) in ranges.items()},
                "price": price,
            }
            for ranges, price in rule._rows
        ]
        return {"rows": rows}
    return {
        "prices": list(map(finite, rule._prices.tolist())),
        "thresholds": list(rule._thresholds),
        "tables": [
            {"counts": list(names), "widths": list(widths), "costs": values.tolist()}
            for names, values, widths in rule._tables
        ],
    }


def read_rule(model: Model, given: Any) -> PriceRule:
    """Check a result of `describe_rule`, which may come from a file, and return its rule."""
    if isinstance(given, Mapping) and "rows" in given:
        rows = _entries("the rule", given, "rows")[0]
        rule = rule_of_rows(model, checks.listed("rows", rows, _read_row))
    else:
        prices, cuts, tables = _entries("the rule", given, "prices", "thresholds", "tables")
        prices = [
            math.inf if a is None else a for a in checks.listed("prices", prices, _read_price)
        ]
        cuts = checks.listed("thresholds", cuts, checks.number) if cuts != [] else ()
        if len(cuts) != len(prices) - 1 or list(cuts) != sorted(cuts):
            raise ModelError("thresholds must rise, and be one fewer than the prices")
        tables = checks.listed("tables", tables, _read_table) if tables != [] else ()
        rule = rule_of_costs(model, tables, cuts, prices)
    for name in _names(rule):
        span_of(name, model.stations)
    return rule


def _entries(key: str, given: Any, *names: str) -> list[Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"{key} must be a table, not {checks.show(given)}")
    checks.keys(key, given, names)
    return [given[name] for name in names]


def _read_price(key: str, given: object) -> float | None:
    return None if given is None else checks.non_negative(key, given)


def _read_row(key: str, given: object) -> Row:
    ranges, price = _entries(key, given, "ranges", "price")
    if not isinstance(ranges, Mapping):
        raise ModelError(f"{key}.ranges must be a table, not {checks.show(ranges)}")
    ends: dict[str, tuple[int, float]] = {}
    for name, pair in ranges.items():
        if not (isinstance(pair, list) and len(pair) == 2):
            raise ModelError(f"{key}.ranges must hold pairs, not {checks.show(pair)}")
        low = checks.count(f"{key}.ranges", pair[0])
        ends[name] = (
            low,
            math.inf if pair[1] is None else checks.count(f"{key}.ranges", pair[1], low),
        )
    return Row(ends, _read_price(f"{key}.price", price))


def _read_table(key: str, given: object) -> Table:
    names, widths, costs = _entries(key, given, "counts", "widths", "costs")
    names = checks.listed(f"{key}.counts", names, lambda _, name: str(name))
    widths = checks.listed(f"{key}.widths", widths, checks.positive_count)
    try:
        values = np.array(costs, np.float64)
    except (TypeError, ValueError, OverflowError):
        values = np.zeros(0)
    has_axes = values.ndim == len(names) == len(widths) <= 2
    if not (has_axes and values.size and (np.abs(values) < 1e300).all()):
        raise ModelError(
            f"{key} must have one count or two, and finite costs with an axis for each"
        )
    return Table(names, values, widths)
