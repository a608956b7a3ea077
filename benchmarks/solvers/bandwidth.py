"""The memory's bandwidth: `a += b` on arrays far larger than the caches.

It reads two arrays and writes one of them, so no cache line moves that is not counted.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

PASSES = 5


def version():
    return np.__version__


def add(a, b):
    for _ in range(PASSES):
        a += b


def solve(instance, threads):
    with ThreadPoolExecutor(threads) as pool:
        parts = list(pool.map(np.ones, [instance.states // threads] * (2 * threads)))
        start = time.perf_counter()
        list(pool.map(add, parts[:threads], parts[threads:]))
        seconds = time.perf_counter() - start
    moved = 3 * PASSES * threads * parts[0].nbytes
    return {"seconds": seconds, "bytes": moved, "passes": parts[0].mean() - 1}
