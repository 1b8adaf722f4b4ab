"""Time the hat, the spectrum and MTIE of long runs, against rebuilding those runs' summaries.

    python -m benchmarks.month_comparison [--days 30] [--keep FOLDER] [hat] [spectrum] [mtie]

Each run has 100 blocks a second, and takes 0.25 GB a day. The hat needs three runs, the others
one. Times are CPU seconds. Those of the commands include their start-up.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

import pymeasure_omega as omega
from benchmarks._measure import OMEGA, process_cost, run_benchmark, show
from benchmarks.month import HOUR, SIZE, TAU0, hour_of_blocks
from pymeasure_omega.simulation import Clock
from pymeasure_omega.store import rebuild

COMMANDS = {
    "hat": (["hat", "--deviation", "all"], "abc"),
    "spectrum": (["spectrum"], "a"),
    "mtie": (["dev", "--deviation", "mtie"], "a"),
}


def make(store, name, days):
    """Store a clock like that of `benchmarks.month`, with its own noise, start and daily gap."""
    seed = ord(name) - ord("a")
    run = store.create_run(name, TAU0, SIZE, start=f"2026-01-01T00:00:0{seed}Z")
    clock = Clock(TAU0 * SIZE, {0: 1e-25 * (seed + 1), -2: 1e-33}, offset=1e-9, seed=seed)
    random = np.random.default_rng(seed)
    for hour in range(days * 24):
        blocks = hour_of_blocks(clock.take(HOUR), random)
        x = blocks._x.copy()
        if hour % 24 == 7 + seed:
            x[1234:1500] = np.nan
        run.append(blocks._replace(x=x))
    run.finish()


def cost(command):
    """Return the CPU seconds and the peak megabytes of a command."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    _, megabytes = process_cost(command)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, megabytes


def measure(database, days, names):
    rebuilds = {}
    for name in names:
        command, runs = COMMANDS[name]
        for run in (run for run in runs if run not in rebuilds):
            with omega.Store(database) as store:
                if run not in (each.name for each in store.runs()):
                    make(store, run, days)
                started = time.process_time()
                rebuild(store.run(run), [])
                rebuilds[run] = time.process_time() - started
        rebuilding = sum(rebuilds[run] for run in runs)
        seconds, megabytes = cost([*OMEGA, *command, *runs, "--db", database])
        show(f"{name} of {days} days ({days * 24 * HOUR:.1e} blocks a run): s", seconds)
        show(
            f"  ratio to rebuilding its runs ({rebuilding:.1f} s)",
            seconds / rebuilding,
            at_most=2,
        )
        show("  peak MB", megabytes, at_most=500)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("names", nargs="*", help=", ".join(COMMANDS))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        database = (arguments.keep or Path(scratch)) / f"clocks-{arguments.days}d.db"
        measure(database, arguments.days, arguments.names or COMMANDS)


if __name__ == "__main__":
    run_benchmark(main)
