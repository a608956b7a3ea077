"""The lines that are timed. Only the standard library is used, as every solver's process reads it.

All share one demand: reservation prices uniform on 500..1200, and the menu 350, 400, .., 750.
"""

import math
from dataclasses import dataclass, field

TOLERANCE = 1e-9
PRICES = [350.0 + 50 * step for step in range(9)]
LOW, HIGH = 500.0, 1200.0
# Where a single price is evaluated or simulated.
PRICE = 750.0


@dataclass(frozen=True)
class Instance:
    name: str
    arrival_rate: float
    buffers: list[int]
    service_rates: list[float]
    # The optimal gain, right to the digits given, where other solvers have found it.
    known_gain: str | None = None
    # Further keys of tandemq's model, which the peers do not take.
    extras: dict = field(default_factory=dict)

    @property
    def shape(self):
        servers = self.extras.get("servers", [1] * len(self.buffers))
        return tuple(
            places + count + 1 for places, count in zip(self.buffers, servers, strict=True)
        )

    @property
    def states(self):
        return math.prod(self.shape)


def line(name, buffers, known_gain=None, *, arrival_rate=12, rates=None, **extras):
    return Instance(name, arrival_rate, buffers, rates or [8] * len(buffers), known_gain, extras)


def cube(side, known_gain=None):
    return line(f"cube-{side}", [side] * 3, known_gain)


PAPER = line("paper", [250, 0], "1851.428571", arrival_rate=3.6)
CUBE_14 = cube(14, "5362.717195")
CUBE_50 = cube(50, "5749.040373")
CUBE_100 = cube(100, "5818.726465")
CUBE_214 = cube(214, "5843.63336")
CUBE_462 = cube(462)
FOUR_15 = line("four-15", [15] * 4, "5359.978378")
FOUR_30 = line("four-30", [30] * 4, "5628.472667")
SIX_5 = line("six-5", [5] * 6, "4476.385219")
TEN_2 = line("ten-2", [2] * 10)

SMALL = [
    CUBE_50,
    FOUR_15,
    SIX_5,
    line("square-300", [300, 300], "5850.451047"),
    line("long-first", [500, 5, 5, 5], "4458.11852", arrival_rate=9),
]
MILLION = [
    CUBE_100,
    FOUR_30,
    line("falling", [100] * 3, "5857.02678", rates=[14, 11, 8]),
    line("stiff", [100] * 3, "5836.60168", rates=[8, 800, 8]),
]
COMPARED = [PAPER, CUBE_14, *SMALL, *MILLION]

BY_STATES = [CUBE_14, cube(30), CUBE_50, CUBE_100, CUBE_214]
# Each has about a million states.
BY_STATIONS = [
    CUBE_100,
    FOUR_30,
    line("five-14", [14] * 5),
    line("six-8", [8] * 6),
    line("seven", [6, 6, 5, 5, 5, 5, 5]),
    line("eight", [4, 4, 4, 4, 4, 3, 3, 3]),
    line("nine", [3, 3, 3, 3, 3, 3, 2, 2, 2]),
    TEN_2,
]
FEW_STATIONS = [CUBE_50, FOUR_15, SIX_5]
ODD_SHAPES = [
    line("primes", [95, 101, 105]),
    line("short-last", [100, 100, 30, 1]),
    line("no-last-buffer", [80, 80, 80, 0]),
    line("short-first", [2, 62, 62, 62]),
]


def with_features(plain):
    """A cube with one feature each. The servers' line keeps its states and its stations' rates."""
    servers = [2, 4, 2]
    buffers = [places + 1 - count for places, count in zip(plain.buffers, servers, strict=True)]
    rates = [rate / count for rate, count in zip(plain.service_rates, servers, strict=True)]
    return {
        "several servers": line(plain.name, buffers, rates=rates, servers=servers),
        "holding costs": line(plain.name, plain.buffers, holding_costs=[1, 1, 1]),
        "blocking after service": line(plain.name, plain.buffers, blocking="after_service"),
    }
