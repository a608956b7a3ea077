"""Lines with phases, breakdowns or regimes whose rates are up to a billion times apart."""

BREAKDOWNS = {
    "buffers": [15, 4],
    "blocking": "repeat",
    "service_times": [
        {"distribution": "exponential", "mean": 1.451378809869376},
        {"distribution": "hyperexponential", "rates": [137.4, 137.4000001374], "weights": [1, 3]},
    ],
    "arrival_rate": 2.668,
    "failure_rates": [91.84, 0],
    "repair_rates": [0.01496, 0.09127],
    "routing": [[0.0, 0.9241], [0.8798, 0.0]],
    "prices": [0.05, 0.08, 0.13],
    "reservation_price": {"distribution": "exponential", "mean": 0.07},
}
BURSTS = {
    "buffers": [223],
    "service_rates": [246.384],
    "arrival_regimes": {"rates": [0, 14061600.0], "switching": [[0, 0.107964], [1999800.0, 0]]},
    "abandonment_rates": [0.64764],
    "prices": [7e8],
    "reservation_price": {"distribution": "uniform", "low": 5e8, "high": 1.2e9},
}
RARE_LONG_PHASES = {
    "buffers": [2, 4, 1],
    "servers": [1, 1, 3],
    "service_times": [
        {"distribution": "exponential", "mean": 1 / 1550},
        {"distribution": "coxian", "rates": [258.2, 139.5571], "onward": [1e-9]},
        {"distribution": "coxian", "rates": [3.526, 0.007720177], "onward": [1e-9]},
    ],
    "arrival_regimes": {"rates": [0.5779 / 3, 4512.0], "switching": [[0, 227.3], [650.2, 0]]},
    "failure_rates": [4.869e-6, 8.697e-7, 0],
    "repair_rates": [0.0007024, 0.008888, 0.03105],
    "prices": [0.04, 0.07, 0.0701, 0.1199999],
    "reservation_price": {"distribution": "exponential", "mean": 0.07},
}


def shaken(value, rng, decades, key=""):
    """Multiply each rate and mean time in a model's keys by a random power of ten."""
    if isinstance(value, dict):
        return {
            name: part if name == "reservation_price" else shaken(part, rng, decades, name)
            for name, part in value.items()
        }
    if isinstance(value, list):
        return [shaken(entry, rng, decades, key) for entry in value]
    is_rate = key.endswith(("rate", "rates", "switching", "mean")) and not isinstance(value, str)
    return value * 10 ** rng.uniform(-decades, decades) if is_rate else value
