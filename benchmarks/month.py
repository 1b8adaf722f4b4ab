"""Time `omega report`, with start-up, on runs of 100 blocks a second from ten minutes to a month.

    python -m benchmarks.month [--keep FOLDER] [--postgres URL] [PART...]

The parts are `reports`, `thresholds` and `postgres`; all run by default. Making the runs takes
about five minutes and 8 GB, and `--keep` saves them for the next time. The part `postgres` copies
the month into a temporary server, unless `--postgres` names a database to keep the copy in.
"""

import argparse
import sqlite3
import tempfile
import warnings
from contextlib import ExitStack, closing
from itertools import count, islice
from pathlib import Path

import numpy as np

import pymeasure_omega as omega
from benchmarks._measure import OMEGA, process_cost, run_benchmark, show
from pymeasure_omega.simulation import Clock
from pymeasure_omega.stability._summary import FULL_OVERLAP_LIMIT, IN_MEMORY_LIMIT, PAGE
from pymeasure_omega.store._summary_rows import _Form

TAU0, SIZE, HOUR = 1e-7, 100_000, 360_000
JITTER = 1e-11
RUNS = {"10min": 1 / 6, "1h": 1, "1d": 24, "30d": 720}
"""The length of each stored run, in hours."""
WINDOWS = {
    "an hour": HOUR,
    "1e6 blocks, the longest in memory": IN_MEMORY_LIMIT,
    "12 hours": 12 * HOUR,
    "1e7 blocks, the longest at full overlap": FULL_OVERLAP_LIMIT,
    "a week": 168 * HOUR,
    "17 days": 408 * HOUR,
}
WINDOW_START = 36_181_234  # in blocks; not at the edge of a page
RECORDED_HOURS = range(100, 130)
"""These hours hold the windows of up to 1e7 blocks. They are stored as a recorder would store them,
in small commits. The others are appended an hour at a time, which is much quicker."""
REPEATS = 5


def hour_of_blocks(slow, random):
    """Add white PM to the phase `slow`. It is drawn for x, C and D, as the samples are too many."""
    first, total, tilt = JITTER * random.standard_normal((3, HOUR))
    c = total * SIZE**0.5 - SIZE * first
    d = tilt * (SIZE**3 / 12) ** 0.5 + (SIZE - 1) / 2 * c
    return omega.Blocks._from_parts(TAU0, SIZE, slow.phase + first, slow.low, c, d, 1e-9 * TAU0)


def hours(seed):
    """Yield the hours of a clock with white PM, white FM and random-walk FM.

    Its first reading is bad. Each day has a gap and a glitch, and each week a phase step.
    """
    slow_clock = Clock(TAU0 * SIZE, {0: 1e-25, -2: 1e-33}, offset=1e-9, drift=1e-17, seed=seed)
    random, steps = np.random.default_rng(seed), 0.0
    for hour in count():
        blocks = hour_of_blocks(slow_clock.take(HOUR), random)
        x = blocks._x + steps
        if hour == 0:
            x[0] += 2e-6
        if hour % 24 == 7:
            x[1234:1500] = np.nan
        if hour % 24 == 15:
            x[random.integers(HOUR)] += 1e-6
        if hour % 168 == 110:
            x[54_321:] += 1e-9
            steps += 1e-9
        yield blocks._replace(x=x)


def make(store, name):
    run = store.create_run(name, TAU0, SIZE)
    for hour, blocks in enumerate(islice(hours(1), max(int(RUNS[name]), 1))):
        length = min(round(RUNS[name] * HOUR), HOUR)
        commit = 1000 if hour in RECORDED_HOURS else length
        for start in range(0, length, commit):
            run.append(blocks[start : start + commit])
    run.finish()


def window(length, start=WINDOW_START):
    return "--from", f"{start / 100}", "--to", f"{(start + length) / 100}"


def costs(folder, commands):
    """Return the shortest time and the largest peak of memory of each report.

    The reports take turns, so that a change in the machine's speed affects them all alike.
    """
    found = {name: [] for name in commands}
    for _ in range(REPEATS):
        for name, arguments in commands.items():
            found[name].append(
                process_cost([*OMEGA, "report", *arguments, "-o", folder / "a.html"])
            )
    return {name: (min(s for s, _ in own), max(mb for _, mb in own)) for name, own in found.items()}


def reports(folder, _url):
    sources = {f"The run {name}": (name,) for name in RUNS}
    sources |= {f"A window of {name}": ("30d", *window(n)) for name, n in WINDOWS.items()}
    commands = {
        (name, taus): (*source, "--taus", taus, "--db", folder / "month.db")
        for name, source in sources.items()
        for taus in ("125", "octave")
    }
    found = costs(folder, commands)
    shortest, _ = found["The run 10min", "125"]
    for name in sources:
        (seconds, megabytes), (octave, octave_megabytes) = found[name, "125"], found[name, "octave"]
        show(f"{name}: s", seconds)
        show("  ratio to ten minutes", seconds / shortest, at_most=1.5)
        show("  octave taus, as a ratio to the 1-2-5 taus", octave / seconds, at_most=2)
        show("  peak MB, with either grid", max(megabytes, octave_megabytes), at_most=400)
    # Where blocks were appended in large pieces, the first report must make the long sums.
    firsts = []
    for repeat in range(REPEATS):
        start = WINDOW_START + (repeat + 1) * 2 * FULL_OVERLAP_LIMIT
        forget_long_sums(folder, start, start + FULL_OVERLAP_LIMIT)
        place = window(FULL_OVERLAP_LIMIT, start)
        command = [*OMEGA, "report", "30d", *place, "--db", folder / "month.db"]
        firsts.append(process_cost([*command, "-o", folder / "a.html"]))
    show("The first report of 1e7 blocks that have no long sums: s", min(firsts)[0])
    show("  ratio to ten minutes", min(firsts)[0] / shortest)
    show("  peak MB", max(megabytes for _, megabytes in firsts), at_most=400)


def forget_long_sums(folder, start, stop):
    pages = [_Form.LONG_SUMS + block // PAGE for block in (start, stop)]
    with closing(sqlite3.connect(folder / "month.db")) as raw, raw:
        raw.execute("DELETE FROM summaries WHERE page BETWEEN ? AND ?", pages)


def thresholds(folder, _url):
    """Add one block to a window that is as long as each limit, with the bad reading in and out."""
    warnings.simplefilter("ignore", omega.OmegaWarning)
    with omega.Store(folder / "month.db", read_only=True) as store:
        for limit in (IN_MEMORY_LIMIT, FULL_OVERLAP_LIMIT):
            changes, lost = [], 0
            for first, taus in ((0, "125"), (WINDOW_START, "125"), (0, "octave")):
                # A window's length counts the blocks of its gap, but the second limit does not.
                stop = first + limit
                if limit == FULL_OVERLAP_LIMIT:
                    stop += int(store.run("30d").blocks(first, stop).missing.sum())
                before, after = (
                    omega.deviations(store.run("30d"), taus=taus, start=first / 100, end=end / 100)
                    for end in (stop, stop + 1)
                )
                both = before.merge(after, on=["kind", "tau"])
                lost += len(before) - len(both)
                changes.append((both.dev_y / both.dev_x - 1).abs().max())
            show(f"One block more than {limit:,}: largest change, %", 100 * max(changes), at_most=5)
            show("  taus lost", lost, at_most=0)


def postgres(folder, url):
    from tests.support.postgres import Postgres

    with ExitStack() as stack:
        url = url or stack.enter_context(Postgres()).new_database()
        with omega.Store(folder / "month.db") as source, omega.Store(url) as target:
            if "30d" not in (run.name for run in target.runs()):
                target.copy_run(source.run("30d"))
        found = costs(folder, {db: ("30d", "--db", db) for db in (folder / "month.db", url)})
    (on_sqlite, _), (seconds, megabytes) = found.values()
    show("The run 30d on PostgreSQL: s", seconds)
    show("  ratio to SQLite", seconds / on_sqlite, at_most=2)
    show("  peak MB", megabytes, at_most=400)


def main():
    parts = {part.__name__: part for part in (reports, thresholds, postgres)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    parser.add_argument("--postgres", metavar="URL")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        with omega.Store(folder / "month.db") as store:
            for run in store.runs():
                if run.status != "finished":
                    store.delete_run(run.name)
            for name in RUNS.keys() - {run.name for run in store.runs()}:
                make(store, name)
        for name in arguments.parts:
            parts[name](folder, arguments.postgres)


if __name__ == "__main__":
    run_benchmark(main)
