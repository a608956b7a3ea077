"""The time and memory of `tandemq fit`, for logs of growing length. `make log-scaling` runs it.

Each log is of three single servers in series, with dates to the second, and is fitted in a process
of its own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tandemq._data.tables.table_files import write_table

MEANS = {"saw": 40, "drill": 45, "paint": 30}  # seconds, with a job a minute


def write_log(path: Path, rows: int) -> None:
    random, jobs = np.random.default_rng(1), rows // len(MEANS) + 1
    ready = random.exponential(60, jobs).cumsum()
    parts = []
    for name, mean in MEANS.items():
        service = random.gamma(2, mean / 2, jobs)
        work = service.cumsum()
        end = work + np.maximum.accumulate(ready - work + service)  # Lindley's recursion
        times = np.datetime64("2025-01-01") + np.array([ready, end - service, end]).astype("m8[s]")
        parts.append([np.arange(jobs), np.full(jobs, name), *np.datetime_as_string(times)])
        ready = end
    order = random.permutation(len(MEANS) * jobs)[:rows]
    columns = (np.concatenate(column)[order].tolist() for column in zip(*parts, strict=True))
    names = ("job", "station", "arrived", "start", "end")
    write_table(path, dict(zip(names, columns, strict=True)))


def measure(path: Path) -> tuple[float, float]:
    """The seconds, and the most bytes held."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "tandemq", "fit", str(path), "--json"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"tandemq fit failed on {path.name}")
    return time.perf_counter() - start, 1024 * usage.ru_maxrss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[250_000, 500_000, 1_000_000])
    parser.add_argument("--formats", nargs="+", default=["csv", "xlsx"])
    parser.add_argument("--write", type=Path, help="only write one log here")
    options = parser.parse_args()
    if options.write:
        write_log(options.write, options.rows[0])
        return
    print("| format | rows | time | memory | microseconds a row | bytes a row |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder:
        for kind in options.formats:
            for rows in options.rows:
                path = Path(folder, f"{rows}.{kind}")
                # In another process, since a child inherits its parent's peak of memory.
                writer = ["-m", "benchmarks.log_scaling", "--write", str(path), "--rows", str(rows)]
                subprocess.run([sys.executable, *writer], check=True)
                seconds, size = measure(path)
                each = f"{1e6 * seconds / rows:.0f} | {size / rows:,.0f}"
                print(f"| {kind} | {rows:,} | {seconds:.1f} s | {size / 2**20:.0f} MiB | {each} |")


if __name__ == "__main__":
    main()
