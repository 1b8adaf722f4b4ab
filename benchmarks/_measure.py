"""Timing, peak memory and verdicts, for the benchmarks of speed."""

import os
import subprocess
import sys
import time

OMEGA = [sys.executable, "-m", "pymeasure_omega"]


def best_seconds(work, repeats=3):
    """The shortest wall time of `work()`."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def process_cost(command):
    """Wall seconds and peak megabytes of a whole process (Linux)."""
    # A child inherits its parent's peak, so a small process stands between them.
    measure = (
        "import resource, subprocess, sys, time; t = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    done = subprocess.run(
        [sys.executable, "-c", measure, *map(os.fspath, command)], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    seconds, kilobytes = map(float, done.stdout.split())
    return seconds, kilobytes * 1024 / 1e6


def show(name, value, *, at_least=None, at_most=None):
    """Print a figure beside its target, if it has one."""
    line = f"{name:<74}{value:>10,.{0 if value >= 100 else 2}f}"
    if at_least is not None:
        line += f"   target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        line += f"   target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(line, flush=True)
