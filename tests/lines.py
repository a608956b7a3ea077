"""Models that many tests start from."""

import tandemq as tq


def as_printed(value):
    """A number, or each of several, to the six digits of a table on a terminal."""
    return [as_printed(x) for x in value] if hasattr(value, "__len__") else float(f"{value:.6g}")


METHODS = ("auto", "gauss-seidel", "multigrid", "direct")

KEYS = {
    "arrival_rate": 3.6,
    "service_rates": [8, 8],
    "buffers": [2, 0],
    "prices": [350, 400, 450, 500, 550, 600, 650, 700, 750],
    "reservation_price": {"distribution": "normal", "mean": 500, "std": 50},
}
SMALL = tq.Model(**KEYS)
SMALL_GAIN = 1232.6855460404975  # "normal (2, 0)" in basic_lines.json

WORKSHOP = SMALL.replace(
    arrival_rate=25,
    service_rates=[4, 6, 3],
    buffers=[3, 0, 2],
    reservation_price={"distribution": "exponential", "mean": 500},
    servers=[2, 2, 3],
    holding_costs=[30, 60, 10],
    blocking="after_service",
)
WORKSHOP_GAIN = 3730.5416433412197  # "all at once" in real_lines.json


def balanced(*buffers):
    """A line like those of the benchmarks."""
    return SMALL.replace(
        arrival_rate=12,
        service_rates=[8] * len(buffers),
        buffers=buffers,
        reservation_price={"distribution": "uniform", "low": 500, "high": 1200},
    )
