"""Measure the live views of a run of 100 blocks a second: time to refresh, and memory over a week.

    python -m benchmarks.live [PART...]

The parts are `refresh`, `server` and `window`; all run by default. The last two each store a
simulated week, which takes 1.7 GB, and wait after every few hours until the view has shown them.
They need Linux, and `server` needs Chromium.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, contextmanager
from itertools import islice
from pathlib import Path

import pymeasure_omega as omega
from benchmarks._measure import OMEGA, best_seconds, run_benchmark, show
from benchmarks.month import HOUR, SIZE, TAU0, hours
from pymeasure_omega.analysis import AnalysisOptions, RunWatcher

HOURS_PER_STEP = 4
WINDOW = """
from pymeasure_omega.gui._application import QtCore, start_qt
from pymeasure_omega.gui._main_window import MainWindow
import pymeasure_omega as omega

start_qt()
window = MainWindow()
window.show()
with omega.Store(read_only=True) as store:
    window.commands.open_runs(None, [store.run("live").info()])
tab, said = window.widget_list[0], set()
window.tabs.setCurrentWidget(tab)

def say():
    for curve in tab._curves:
        if curve.items and curve.drawn.info.blocks not in said:
            said.add(curve.drawn.info.blocks)
            print(curve.drawn.info.blocks, flush=True)

timer = QtCore.QTimer(interval=100, timeout=say)
timer.start()
QtCore.QEventLoop().exec()
"""


def refresh(run):
    """Time the analysis that the window and the server share, while a second is added each time."""
    source, options, seconds = hours(1), AnalysisOptions(), []
    for blocks in islice(source, 24):
        run.append(blocks)
    RunWatcher().refresh(run, AnalysisOptions(end="1min"))  # This loads the modules.
    # The blocks came in large pieces, so the very first view makes the long sums, and stores them.
    first = best_seconds(lambda: RunWatcher().refresh(run, options), 1)
    later = best_seconds(lambda: RunWatcher().refresh(run, options))
    watcher, more = RunWatcher(), next(source)
    watcher.refresh(run, options)
    for at in range(0, 1500, 100):
        run.append(more[at : at + 100])
        seconds.append(best_seconds(lambda: watcher.refresh(run, options), 1))
    show("First view of a day: s", first)
    show("A refresh, in the median: s", statistics.median(seconds))
    show("  ratio to the first view", statistics.median(seconds) / first, at_most=0.2)
    show("A new view once the long sums are stored, as a recorder leaves them: s", later)


def megabytes(process, field):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


def follow_week(title, run, source, process, wait_until_shown):
    """Add the rest of a week to a run that has one step, and measure the memory after each step."""
    by_day = [[] for _ in range(7)]
    for hour in range(HOURS_PER_STEP, 7 * 24, HOURS_PER_STEP):
        run.append(omega.Blocks.concatenate(list(islice(source, HOURS_PER_STEP))))
        wait_until_shown((hour + HOURS_PER_STEP) * HOUR)
        by_day[hour // 24].append(megabytes(process, "VmRSS"))
    second, last = max(by_day[1]), max(by_day[-1])
    show(f"{title}: MB on the second day", second)
    show("  MB on the seventh day", last)
    print("  MB on each day:", *(round(max(day)) for day in by_day))
    show("  ratio", last / second, at_most=1.1)
    show("  peak MB of the week", megabytes(process, "VmHWM"))


def first_step(run):
    source = hours(1)
    run.append(omega.Blocks.concatenate(list(islice(source, HOURS_PER_STEP))))
    return source


@contextmanager
def started(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def server(run):
    from tests.support.browser import Tab, chromium

    source = first_step(run)
    with started(*OMEGA, "serve", "--port", "0") as process, chromium() as browser:
        tab = Tab(browser)
        tab.open(f"{process.stdout.readline().strip()}view?run=live")

        def wait(blocks):
            last_time = "m.data.time.length ? m.data.time[m.data.time.length - 1] : 0"
            deadline = time.monotonic() + 300
            while tab.model("phase-0 0", last_time) < (blocks - HOUR) * TAU0 * SIZE:
                if time.monotonic() > deadline:
                    raise SystemExit("The page stopped following the run.")
                time.sleep(0.2)

        follow_week("The server", run, source, process, wait)


def window(run):
    source = first_step(run)
    with started(sys.executable, "-c", WINDOW) as process:

        def wait(blocks):
            if not any(int(line) >= blocks for line in iter(process.stdout.readline, "")):
                raise SystemExit("The window has closed.")

        follow_week("The window", run, source, process, wait)


def main():
    parts = {part.__name__: part for part in (refresh, server, window)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    if not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    for name in parser.parse_args().parts:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            os.environ.update(OMEGA_DB="live.db", OMEGA_SPOOL=folder)
            with omega.Store() as store:
                parts[name](store.create_run("live", TAU0, SIZE))


if __name__ == "__main__":
    run_benchmark(main)
