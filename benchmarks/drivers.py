"""Each driver against ten times its instrument's highest continuous rate.

The twin is a process of its own on loopback TCP, and the whole recording is timed: set-up, link,
driver, blocks and SQLite. The figure is stored samples a second over the instrument's rate.
A twin that streams runs 14 times faster than real time, which caps its figure. One that is asked
for each reading always has the next one ready.

Give names to run only some, such as `python -m benchmarks.drivers cnt91`.
"""

import logging
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import pymeasure_omega as omega
from benchmarks._measure import OMEGA, show
from pymeasure_omega.instruments import Linked
from pymeasure_omega.procedures._registry import procedure_for
from pymeasure_omega.procedures._running import run_procedure

SPEED, SECONDS = 14, 4


@dataclass
class Case:
    instrument: str
    mode: str
    rate: int  # readings a second
    parameters: dict
    twin: str = ""
    asked: bool = False


CASES = [
    Case("53230a", "interval", 100_000, {"tau0": "10us"}, "--tau0 10us"),
    Case("53230a", "stamps", 100_000, {"mode": "stamps", "rate": "100kHz"}),
    Case("53230a", "RCON", 100_000, {"mode": "frequency", "tau0": "10us"}),
    Case("cnt91", "back to back", 20_000, {"tau0": "50us"}),
    Case("sr620", "ASCII", 160, {"tau0": "6.25ms"}, "--tau0 10us", asked=True),
    Case("sr620", "binary", 1_600, {"mode": "binary", "tau0": "625us"}, "--tau0 625us"),
    Case("53131a", "GPIB", 200, {"tau0": "5ms"}, "--tau0 10us", asked=True),
    Case("53131a", "serial", 125, {"mode": "serial", "tau0": "8ms"}, "--tau0 8ms --link serial"),
    Case("ticc", "B-A", 100, {"tau0": "10ms", "channel": "B-A"}, "--tau0 10ms --channels AB"),
]


@contextmanager
def one_period_for_each_query(tau0):
    """The host's clock follows the readings, so that they may come as fast as they can."""
    queries, write = 0, Linked.write

    def counting(self, command):
        nonlocal queries
        queries += "XAVG?" in command or "READ?" in command
        write(self, command)

    with patch.multiple(Linked, write=counting, now=lambda _: queries * tau0):
        yield


def measure(case, database):
    """Samples stored in a second of wall time, and in a second of the recorder's CPU time."""
    speed = [] if case.asked else ["--speed", str(SPEED)]
    command = [*OMEGA, "simulate", case.instrument, *speed, *case.twin.split()]
    block_size = max(case.rate // 1000, 1)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as twin:
        try:
            procedure = procedure_for(case.instrument)(
                address=twin.stdout.readline().decode().strip(),
                database=database,
                block_size=block_size,
                duration=SPEED * SECONDS,
                **case.parameters,
            )
            with one_period_for_each_query(1 / case.rate) if case.asked else nullcontext():
                wall, cpu = time.perf_counter(), time.process_time()
                run_procedure(procedure, threading.Event(), lambda _: None)
                wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        finally:
            twin.terminate()
    with omega.Store(database) as store:
        info = store.run(procedure.run_id).info()
    samples = (info.blocks - info.missing_blocks) * block_size
    return samples / wall, samples / cpu


def main():
    logging.getLogger("pymeasure_omega").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        database = str(Path(folder, "drivers.db"))
        omega.Store(database).close()
        for case in CASES:
            if case.instrument in sys.argv[1:] or len(sys.argv) == 1:
                by_wall, by_cpu = measure(case, database)
                title = f"{case.instrument} {case.mode}, times {case.rate:,} readings/s"
                show(title, by_wall / case.rate, at_least=10)
                show("    the same by the recorder's CPU time", by_cpu / case.rate)


if __name__ == "__main__":
    main()
