"""Times one case, in a process of its own: `python -m benchmarks.worker JOB.json RESULT.json`.

The clock and the cap start after the imports and a warm-up on a tiny line, and cover all else.
Only the standard library is used here, since PETSc runs under the system's Python.
"""

import importlib
import json
import signal
import sys
import time
from pathlib import Path

from benchmarks.instances import Controlled, Instance

MAX_ROUNDS = 200


def memory(field):
    """Bytes, from /proc: `getrusage` would count the parent's peak as ours."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(field))


def run(job, report):
    try:
        solver = importlib.import_module(job["solver"])
    except ImportError as error:
        return report(status="missing", note=str(error))
    report(version=solver.version())

    kind = Controlled if "function" in job["instance"] else Instance
    instance, settings = kind(**job["instance"]), job["settings"]
    clock = time.process_time if job["cpu"] else time.perf_counter
    timer = signal.ITIMER_PROF if job["cpu"] else signal.ITIMER_REAL
    solver.solve(instance.tiny, **{**settings, **job["warm_up"]})

    idle, times = memory("VmRSS"), []
    deadline = time.perf_counter() + job["repeat_for"]
    while not times or (time.perf_counter() < deadline and len(times) < MAX_ROUNDS):
        # With no handler the alarm ends the process, even inside compiled code.
        signal.setitimer(timer, job["cap"])
        start = clock()
        answer = solver.solve(instance, **settings)
        times.append(answer.pop("seconds", clock() - start))
        signal.setitimer(timer, 0)
        if len(times) == 1:
            peak = memory("VmHWM")
            report(status="done", answer=answer, times=times, peak=peak, added=peak - idle)
    return report(times=times)


def main(job_file, result_file):
    result = {}

    def report(**news):
        result.update(news)
        Path(result_file).write_text(json.dumps(result))

    try:
        run(json.loads(Path(job_file).read_text()), report)
    except Exception as error:
        refused = type(error).__name__ in ("ModelError", "TooLargeError") and "memory" in str(error)
        status = "diverged" if type(error) is ArithmeticError else "failed"
        report(status="too large" if refused else status, note=repr(error))
        raise


if __name__ == "__main__":
    main(*sys.argv[1:])
