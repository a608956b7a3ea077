"""Times each of tandemq's own benchmark lines beside another version of it, in one run.

Run as `make bench-against REV=commit`, or `python -m benchmarks.against OTHER_PYTHON`. The two take
turns, each in a new process, and the least time and memory of each are compared.
"""

import argparse
import dataclasses
import re
import sys

from benchmarks import cases
from benchmarks import instances as lines
from benchmarks.cases import Case
from benchmarks.names import METHODS
from benchmarks.test_analyses import analyses, features
from benchmarks.test_scaling import curves
from benchmarks.test_simulators import simulators
from benchmarks.test_studies import studies

ALLOWED = 1.1
# Below this, the memory that a case adds says more of the allocator than of the case.
LEAST_BYTES = 4 * 2**20


def own_cases():
    compared = [Case("compared", "tandemq", instance) for instance in lines.COMPARED]
    small = [
        Case("compared", label, instance, settings={kind: label})
        for instance in (lines.PAPER, lines.CUBE_14)
        for kind, labels in [
            ("method", METHODS),
            ("task", ["evaluate-price", "evaluate-policy", "compare"]),
        ]
        for label in labels
    ]
    groups = [compared, small, *(make(True) for make in (curves, analyses, features, simulators))]
    found = {}
    for case in (case for group in [*groups, studies(False)] for case in group):
        if case.label != "Ciw":
            found.setdefault(repr((case.instance, case.solver, case.settings)), case)
    return [dataclasses.replace(case, repeat_for=0.5) for case in found.values()]


def measure(case, pythons, turns):
    """For each Python, the least seconds and the least added bytes."""
    records = [[cases.run(case, python) for python in pythons] for _ in range(turns)]
    if failed := [record for turn in records for record in turn if not record.done]:
        sys.exit(f"{case}: {failed[0].status} {failed[0].note}")
    return [
        (min(min(record.times) for record in own), min(record.added for record in own))
        for own in zip(*records, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other_python", help="a Python that has the other version installed")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--only", default="", help="a regular expression for the cases' names")
    options = parser.parse_args()
    print(f"{'case':52}{'other s':>10}{'ours s':>10}{'time':>7}{'memory':>8}")
    worst = 0
    for case in own_cases():
        if re.search(options.only, str(case)):
            other, ours = measure(case, [options.other_python, sys.executable], options.turns)
            time = ours[0] / other[0]
            memory = max(ours[1], LEAST_BYTES) / max(other[1], LEAST_BYTES)
            mark = "  over" if max(time, memory) > ALLOWED else ""
            figures = f"{other[0]:10.3g}{ours[0]:10.3g}{time:7.2f}{memory:8.2f}"
            print(f"{case!s:52}{figures}{mark}", flush=True)
            worst = max(worst, time, memory)
    return worst > ALLOWED


if __name__ == "__main__":
    sys.exit(main())
