"""The lines of each figure and table. docs/paper.md says which settings are our own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._model.model import Model

_NORMAL = {"distribution": "normal", "mean": 500, "std": 50}
_EXPONENTIAL = {"distribution": "exponential", "mean": 500}
_UNIFORM = {"distribution": "uniform", "low": 500, "high": 1200}

# The paper's Table 1: for each first buffer, the simple gap and the seconds of policy iteration.
PRINTED = {
    50: ("7.4970e-06", 7.2320),
    100: ("7.1061e-09", 12.7700),
    150: ("below 1e-16", 18.8021),
    200: ("below 1e-16", 26.5131),
    250: ("below 1e-16", 37.1878),
}


class Case(NamedTuple):
    """A line, and the first buffers at which `compare` is run on it.

    Cases that share a `series` name are drawn together.
    """

    series: str
    model: Model
    buffers: Sequence[int]


def _line(
    arrival_rate: float,
    service_rate: float,
    stations: int,
    other_buffers: int = 0,
    law: Mapping[str, Any] = _NORMAL,
) -> Model:
    return Model(
        arrival_rate=arrival_rate,
        service_rates=[service_rate] * stations,
        buffers=[other_buffers] * stations,
        prices=range(350, 751, 50),
        reservation_price=law,
    )


def experiments() -> dict[str, list[Case]]:
    """The cases of each figure or table, by the name of its files."""
    base = Case("2 stations, utilization 0.9", _line(3.6, 8, 2), range(2, 21))
    utilizations = [*(k / 10 for k in range(1, 10)), 0.95, 0.99]
    return {
        "figure1": [
            Case("exponential with mean 500", _line(3.6, 8, 2, 5, _EXPONENTIAL), range(21)),
            Case("uniform on 500 to 1200", _line(3.6, 8, 2, 5, _UNIFORM), range(21)),
        ],
        "figure3": [base],
        "table1": [base._replace(buffers=list(PRINTED))],
        "figure4": [base],
        "figure5": [Case("2 stations, utilization 0.99", _line(3.96, 8, 2), base.buffers)],
        "figure6": [Case("3 stations, utilization 0.99", _line(3.96, 12, 3), base.buffers)],
        "figure7": [
            *(Case("2 stations", _line(8, 16 / u, 2), [5]) for u in utilizations),
            *(Case("utilization 0.9", _line(8, 8 * j / 0.9, j), [5]) for j in range(2, 7)),
            *(Case("service rate 50", _line(8, 50, j), [5]) for j in range(2, 7)),
        ],
        # Each station is offered 75% or 90% of its capacity. In the paper's lighter traffic,
        # buffers like these would hardly ever fill.
        "long_lines": [
            Case(f"{j} stations, other buffers {b}", _line(arrival_rate, 8, j, b), [5, 10, 20])
            for arrival_rate in (6, 7.2)
            for j, b in ((3, 20), (4, 10), (5, 6), (6, 4))
        ],
    }
