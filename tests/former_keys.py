"""Models whose laws release 0.1.0 described in another way than today.

Run as a script under that release, this wrote fixtures/former_keys. It is never rewritten.
"""

import math
import sys
from pathlib import Path

from scipy import stats

import tandemq as tq

LINE = {"arrival_rate": 3, "service_rates": [2, 3], "buffers": [3, 1], "prices": [50, 100]}


def falling(price):
    """Plain arithmetic, which every processor rounds alike."""
    return 1 / (1 + price * price / 7001)


def models(function=falling):
    sample = stats.rv_discrete(values=([9.99, 19.99, 29.99], [0.5, 0.25, 0.25]))(loc=10)
    changes = {
        "function": {"reservation_price": function},
        "interval": {"reservation_price": function, "prices": {"low": 20, "high": 150}},
        "open": {"reservation_price": stats.truncnorm(-2, math.inf, 100, 50)},
        # All accept both prices, so the release's fingerprint is the same on every processor.
        "open_above": {"reservation_price": stats.truncnorm(0, math.inf, 100, 50)},
        "typed_atoms": {"reservation_price": sample, "prices": [19.99, 29.99]},
        "lost_atom": {"reservation_price": sample, "prices": [9.99 + 10]},
    }
    return {name: tq.Model(**LINE | change) for name, change in changes.items()}


def study(model):
    return tq.Study(model, {"arrival_rate": [2, 3]})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, model in models().items():
        tq.sweep(study(model), folder / "study", workers=1, progress=False)
        if name not in ("open", "lost_atom"):
            tq.solve(model, checkpoint=folder / f"{name}.npz")
