"""Values that others have published for lines without prices, each with the digits it has."""

from collections.abc import Callable
from typing import Any, NamedTuple

import pytest

import tandemq as tq


class Published(NamedTuple):
    name: str
    keys: dict[str, Any]
    measure: Callable[[Any], Any]  # takes the result of an evaluation
    value: Any
    error: float

    @property
    def model(self) -> tq.Model:
        return tq.Model(**self.keys)

    def check(self, result: Any) -> None:
        assert self.measure(result) == pytest.approx(self.value, rel=0, abs=self.error)


_SATURATED = {"arrival_rate": "saturated", "blocking": "after_service"}
# The repair rate of 0.05 is our inference. The authors' own script has 0.1, which does not give
# their table.
_UNRELIABLE = _SATURATED | {
    "service_rates": [1, 1],
    "failure_rates": [0.005, 0.005],
    "repair_rates": [0.05, 0.05],
}

PUBLISHED = [
    Published(
        "the data of largescaleRS/greedy-procedures",
        _SATURATED | {"service_rates": [6, 7, 7], "buffers": [0, 11, 7]},
        lambda result: result.throughput,
        5.77612175146353,
        1e-9,
    ),
    *(
        Published(
            f"Sachs, Kiesmueller and Helber (IISE Transactions, 2024), buffer {places}",
            _UNRELIABLE | {"buffers": [0, places]},
            lambda result: result.throughput,
            throughput,
            5e-5,
        )
        for places, throughput in ((1, 0.6541), (2, 0.6927))
    ),
    Published(
        "areenberg/phph",
        {
            "interarrival_times": {"distribution": "erlang", "mean": 1 / 6, "phases": 2},
            "service_times": [
                {"distribution": "hyperexponential", "rates": [2, 1, 6], "weights": [2, 3, 1]}
            ],
            "servers": [5],
            "buffers": [120],
        },
        lambda result: result.mean_jobs[0],
        6.896811,
        5e-7,
    ),
    Published(
        "pyworkforce's Erlang A guide",
        {
            "arrival_rate": 10 / 3,
            "service_rates": [1 / 3],
            "servers": [13],
            "abandonment_rates": [0.2],
            "buffers": [100],
        },
        lambda result: result.drop_rates[0] / (10 / 3),
        0.025,
        5e-4,
    ),
    Published(
        "Jackson's product form",
        {
            "arrival_rate": 1,
            "service_rates": [6, 8],
            "routing": [[0, 1], [0.5, 0]],
            "blocking": "repeat",
            "buffers": [40, 40],
        },
        lambda result: list(result.mean_jobs),
        [1 / 2, 1 / 3],
        1e-9,
    ),
]

each_published = pytest.mark.parametrize("case", PUBLISHED, ids=lambda case: case.name)
