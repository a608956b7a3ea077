"""Times `auto` beside `direct` on a small stiff line on which multigrid stalls, and its neighbours.

Run as `make stalls`, or `python -m benchmarks.stalls`.
"""

import sys
import time
from pathlib import Path

import numpy as np

import tandemq as tq

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from stiff_lines import RARE_LONG_PHASES, shaken

NEIGHBOURS = 8


def cpu_seconds(model, method):
    start = time.process_time()
    tq.solve(model, method=method, threads=1, sees_phases=True)
    return time.process_time() - start


def main():
    print("line  direct    auto  ratio")
    for seed in range(NEIGHBOURS + 1):
        keys = shaken(RARE_LONG_PHASES, np.random.default_rng(seed), decades=min(seed, 1))
        direct, auto = (cpu_seconds(tq.Model(**keys), method) for method in ("direct", "auto"))
        print(f"{seed:4} {direct:6.2f}s {auto:6.2f}s {auto / direct:6.2f}", flush=True)


if __name__ == "__main__":
    main()
