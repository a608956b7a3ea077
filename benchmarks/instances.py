"""The lines that are timed. Only the standard library is used, as every solver's process reads it.

All share one demand: reservation prices uniform on 500..1200, and the menu 350, 400, .., 750.
"""

import math
from dataclasses import dataclass, field, replace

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
    # The optimal gain, right to the digits given, where it has been found before.
    known_gain: str | None = None
    # Further keys of tandemq's model, which a peer can take only as an exported generator.
    extras: dict = field(default_factory=dict)

    @property
    def shape(self):
        """The extents of the axes that count jobs."""
        servers = self.extras.get("servers", [1] * len(self.buffers))
        return tuple(
            places + count + 1 for places, count in zip(self.buffers, servers, strict=True)
        )

    @property
    def states(self):
        """With phases and down servers, for stations that have one server if they have either."""
        phases = [
            law.get("phases") or len(law["rates"]) for law in self.extras.get("service_times", [])
        ]
        failing = sum(rate > 0 for rate in self.extras.get("failure_rates", []))
        return math.prod([*self.shape, *phases]) * 2**failing

    @property
    def tiny(self):
        """A line for the warm-up: of the same kind, unless that is large even with tiny buffers."""
        same = self.resized([1] * len(self.buffers))
        return same if same.states < 100_000 else cube(1)

    def resized(self, buffers, known_gain=None, **extras):
        return replace(self, buffers=buffers, known_gain=known_gain, extras=self.extras | extras)


@dataclass(frozen=True)
class Controlled:
    """The chain that a function of benchmarks/chains.py makes of these arguments."""

    name: str
    function: str
    arguments: list[int]
    shape: list[int]
    known_gain: str | None = None

    @property
    def states(self):
        return math.prod(self.shape)

    @property
    def tiny(self):
        return controlled("speeds", 2)


def controlled(function, size, known_gain=None):
    return Controlled(function.replace("_", "-"), function, [size], [size + 1] * 3, known_gain)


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
LONG_FIRST = line("long-first", [500, 5, 5, 5], "4458.11852", arrival_rate=9)
LONGER_FIRST = line("longer-first", [3000, 5, 5, 5], "4458.11856", arrival_rate=9)
LONGEST_FIRST = line("longest-first", [30_000, 5, 5, 5], arrival_rate=9)
LONG_MIDDLE = line("long-middle", [10, 5000, 10], "5420.529447")
LONG_LAST = line("long-last", [10, 10, 5927], "5260.42128")
LONG_PAIR = line("long-pair", [1000, 1000], "5855.14685")
COSTLY_PAIR = line("costly-pair", [1000, 1000], holding_costs=[1, 1])
MANY_SERVERS = line("many-servers", [0, 0], arrival_rate=1200, rates=[1, 1], servers=[900, 900])
NO_BUFFERS = line("no-buffers", [0] * 20)

SMALL = [
    CUBE_50,
    FOUR_15,
    SIX_5,
    line("square-300", [300, 300], "5850.451047"),
    LONG_FIRST,
]
MILLION = [
    CUBE_100,
    FOUR_30,
    line("falling", [100] * 3, "5857.02678", rates=[14, 11, 8]),
    line("stiff", [100] * 3, "5836.60168", rates=[8, 800, 8]),
]
LONG = [LONGER_FIRST, LONG_MIDDLE, LONG_LAST, LONG_PAIR]
COMPARED = [PAPER, CUBE_14, *SMALL, *MILLION, *LONG]
# The lines that the README shows.
HEADLINES = [CUBE_50, CUBE_100, FOUR_30]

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

# The lines that are farthest from a cube. The quick form's keep the names, and are smaller.
EXTREMES = [*LONG, COSTLY_PAIR, MANY_SERVERS, NO_BUFFERS, LONG_FIRST, LONGEST_FIRST]
SMALL_EXTREMES = [
    LONGER_FIRST.resized([120, 5, 5, 5]),
    LONG_MIDDLE.resized([10, 500, 10]),
    LONG_LAST.resized([10, 10, 500]),
    LONG_PAIR.resized([300, 300], "5850.451047"),
    COSTLY_PAIR.resized([300, 300]),
    replace(MANY_SERVERS.resized([0, 0], servers=[300, 300]), arrival_rate=400),
    line(NO_BUFFERS.name, [0] * 16),
    LONG_FIRST.resized([20, 5, 5, 5]),
    LONGEST_FIRST.resized([1200, 5, 5, 5]),
]

ERLANG = {"distribution": "erlang", "mean": 0.125, "phases": 2}
# Its mean is 1/8 too, and its standard deviation twice that.
COXIAN = {"distribution": "coxian", "rates": [16, 2], "onward": [0.125]}
FAILURES = {"failure_rates": [0.05] * 3, "repair_rates": [0.5] * 3}
LOOP = {"routing": [[0, 1, 0], [0, 0, 1], [0.25, 0, 0]], "blocking": "repeat"}
DIAMOND = {"routing": [[0, 0.6, 0.4, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0] * 4], "blocking": "repeat"}
# Real stations and networks. Their gains are those of prices that see the phases.
NETWORKS = [
    line("erlang-2", [49] * 3, "5799.31230", service_times=[ERLANG] * 3),
    line("cv-2", [49] * 3, "5391.36779", service_times=[COXIAN] * 3),
    line("breakdowns", [49] * 3, "5511.41142", rates=[9] * 3, **FAILURES),
    line("rework", [100] * 3, "4363.24735", arrival_rate=9, **LOOP),
    line("split-merge", [30] * 4, "5668.11053", rates=[8, 5, 3.2, 8], **DIAMOND),
]
SMALL_NETWORKS = [
    network.resized([side] * len(network.buffers), gain)
    for network, side, gain in zip(
        NETWORKS,
        [26, 26, 26, 50, 18],
        ["5713.024048", "5023.416397", "5230.21618", "4315.368472", "5505.222908"],
        strict=True,
    )
]
WITH_PHASES = [network.name for network in NETWORKS if "service_times" in network.extras]


# Lines to design. A search chooses their buffers, and the saturated line's rates too.
SATURATED = line("saturated", [0, 24, 24], arrival_rate="saturated", blocking="after_service")
FIVE_PRICED = line("five-priced", [6] * 5, rates=[9, 7, 8, 8, 9], prices=[*range(550, 1151, 100)])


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


# The last gain is Dai and Gluzman's, for queues without limits.
CHAINS = [
    controlled("speeds", 100, "4779.4157349"),
    controlled("floater", 100, "5499.7143973"),
    controlled("criss_cross", 100, "-9.970"),
]
SMALL_CHAINS = [
    controlled("speeds", 40, "4779.405503"),
    controlled("floater", 40, "5499.437314"),
    controlled("criss_cross", 40, "-9.55946848"),
]
