"""Where a job goes when it finishes: reading the routes, and refusing those that cannot work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, TypeAlias, TypeVar

from .._base import checks
from .._base.errors import ModelError

Matrix: TypeAlias = tuple[tuple[float, ...], ...]


def read_matrix(key: str, given: Any, check: Callable[[str, Any], float], most: int) -> Matrix:
    """Read a matrix of at most `most` rows, and apply `check` to each entry."""
    rows = checks.listed(key, given, lambda _, row: row)
    if len(rows) > most:
        raise ModelError(f"{key} has {len(rows):,} rows, which is over the limit of {most:,}")
    return tuple([checks.listed(f"{key}[{i}]", row, check) for i, row in enumerate(rows)])


def require_square(key: str, matrix: Matrix, size: int, place: str) -> None:
    if len(matrix) != size:
        raise ModelError(f"{key} must have {size} rows, one a {place}, but has {len(matrix)}")
    for i, row in enumerate(matrix):
        if len(row) != size:
            raise ModelError(
                f"{key}[{i}] must have {size} entries, one a {place}, but has {len(row)}"
            )


def first_unreached(matrix: Sequence[Sequence[float]], starts: Iterable[int]) -> int | None:
    """Return the first row to which no path of positive entries leads from any of `starts`."""
    pending = list(starts)
    unreached = set(range(len(matrix))).difference(pending)
    while pending:
        row = matrix[pending.pop()]
        found = [k for k in unreached if row[k] > 0]
        unreached.difference_update(found)
        pending += found
    return min(unreached, default=None)


def first_trapped(matrix: Matrix, ends: Iterable[int]) -> int | None:
    """Return the first row from which no path of positive entries leads to any of `ends`."""
    return first_unreached(list(zip(*matrix, strict=True)), ends)


T = TypeVar("T")

MAX_ROUTED_STATIONS = 1000
# Under these rules a job waits for room at the next station.
WAITING_RULES = ("communication", "after_service")

# A row whose sum is this close to 1 counts as 1. Sixths from a spreadsheet, with its 15 digits, are
# close enough.
_ROUNDING = 1e-14


def series(stations: int) -> Matrix:
    """Return the routes of a plain line."""
    return tuple([tuple([float(k == j + 1) for k in range(stations)]) for j in range(stations)])


def exit_chance(row: Sequence[float]) -> float:
    """Return the chance of leaving the line from a station, negative if its row sums to over 1."""
    rest = math.fsum([1.0, *(-chance for chance in row)])
    return 0.0 if abs(rest) <= _ROUNDING else rest


def name_station(names: Sequence[str] | None, j: int) -> str:
    """Return the station of index j, as a message names it."""
    return f"station {j + 1}" + (f" ({names[j]})" if names else "")


def plain_spelling(name: str) -> str:
    """Return a station's name without its case and spacing, which a file's keys do not keep."""
    return "_".join(name.casefold().split())


def find_station(key: str, name: object, names: Sequence[str]) -> int:
    """Return the index of the station of this name. `key` says where the user has given it."""
    spellings = list(map(plain_spelling, names))
    if isinstance(name, str) and plain_spelling(name) in spellings:
        return spellings.index(plain_spelling(name))
    raise ModelError(
        f"{key} has the station {checks.show(name)}, which is not among the names, "
        f"{checks.show(list(names))}.{checks.suggestion(name, names)}"
    )


def read_routing(key: str, given: object) -> Matrix | dict[Any, dict[Any, float]]:
    """Read the routes as a matrix, or as a table by name for `fit_routing` to convert."""
    if not isinstance(given, Mapping):
        return read_matrix(key, given, _chance, MAX_ROUTED_STATIONS)
    table = {}
    for name, row in given.items():
        if not isinstance(row, Mapping):
            raise ModelError(
                f"{key}.{name} must be a table of the stations that come next, with their chances, "
                f"such as {{yard = 1}}, not {checks.show(row)}"
            )
        table[name] = {to: _chance(f"{key}.{name}.{to}", chance) for to, chance in row.items()}
    return table


def _chance(key: str, given: object) -> float:
    chance = checks.non_negative(key, given)
    if chance > 1 + _ROUNDING:
        raise ModelError(f"{key} is a chance, so it must be at most 1, not {checks.show(given)}")
    return chance


def fit_routing(routing: Any, names: Sequence[str] | None, stations: int) -> Matrix | None:
    """Check a result of `read_routing`, and return its matrix, or None for a plain series."""
    by_name = isinstance(routing, dict)
    matrix = matrix_from_names(routing, names) if by_name else routing
    require_square("routing", matrix, stations, "station")
    exits = [exit_chance(row) for row in matrix]
    for j, rest in enumerate(exits):
        if rest < 0:
            raise ModelError(
                f"routing from {name_station(names, j)} has chances that sum to {1 - rest:.15g}, "
                "which is over 1"
            )
    if (k := first_unreached(matrix, [0])) is not None:
        hint = ". Jobs leave the line from a station that routing does not list." if by_name else ""
        raise ModelError(
            f"routing never leads to {name_station(names, k)} from {name_station(names, 0)}, "
            f"where customers enter{hint}"
        )
    if (k := first_trapped(matrix, [j for j, rest in enumerate(exits) if rest])) is not None:
        raise ModelError(
            f"routing gives {name_station(names, k)} no way out: its row sums to 1, as does that "
            "of every station that it leads to, so its jobs never leave"
        )
    return None if matrix == series(stations) else matrix


def matrix_from_names(table: Any, names: Sequence[str] | None) -> Matrix:
    """Return the routes in a table from `read_routing`, not yet checked as a whole."""
    if names is None:
        raise ModelError("routing is a table by name, so the model needs names, one a station")
    if len(names) > MAX_ROUTED_STATIONS:
        raise ModelError(f"routing is limited to {MAX_ROUTED_STATIONS:,} stations")
    matrix = [(0.0,) * len(names)] * len(names)
    for j, (name, row) in _by_station("routing", table, names).items():
        chances = _by_station(f"routing.{name}", row, names)
        matrix[j] = tuple([chances[k][1] if k in chances else 0.0 for k in range(len(names))])
    return tuple(matrix)


def _by_station(key: str, table: dict[Any, T], names: Sequence[str]) -> dict[int, tuple[str, T]]:
    """Return a table's names and values, keyed by the index of the station that each names."""
    found: dict[int, tuple[str, T]] = {}
    for name, value in table.items():
        j = find_station(key, name, names)
        if j in found:
            raise ModelError(f"{key} has {name_station(names, j)} twice")
        found[j] = name, value
    return found


def blocked_route(routing: Matrix | None, buffers: Sequence[int | str]) -> tuple[int, int] | None:
    """Return the ends of a route to a station that can be full, and that is not the next."""
    for j, row in enumerate(routing or ()):
        for k in compress(range(len(row)), row):
            if k not in (j, j + 1) and not isinstance(buffers[k], str):
                return j, k
    return None


def refuse_blocked_routes(
    routing: Matrix, names: Sequence[str] | None, blocking: str, buffers: Sequence[int | str]
) -> None:
    """Under communication blocking, only the next station may be able to refuse a job."""
    if blocking == "communication" and (route := blocked_route(routing, buffers)):
        j, k = route
        raise ModelError(
            f"routing sends jobs from {name_station(names, j)} to {name_station(names, k)}, but "
            f"under blocking {blocking!r} a job can wait only for the next station. Make "
            f"buffers[{k}] 'unlimited', or set blocking to 'after_service', 'repeat' or 'drop', "
            "which take any route."
        )
