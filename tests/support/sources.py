"""A counter that a test commands sample by sample, and a Procedure that records it."""

import queue
import threading
from contextlib import contextmanager

import numpy as np
from pymeasure.experiment import Parameter

from pymeasure_omega import OmegaError, Store
from pymeasure_omega.instruments import Acquisition, Gap, Samples
from pymeasure_omega.procedures import CountParameter, RecordProcedure
from pymeasure_omega.procedures._running import run_procedure
from tests.support.command import wait_for

SIZE = 10


def phase(first, stop):
    """The truth. Every sample is different, and exact in a double."""
    return np.arange(first, stop, dtype=np.float64) ** 2 * 2.0**-40


class Bench:
    """The instrument itself, which outlives its links. If `coherent`, it numbers its samples."""

    def __init__(self, *, coherent=False, tau0=0.1):
        self.coherent, self.tau0 = coherent, tau0
        self.taken = self.links = self.open_links = 0
        self.away = False
        self.script = queue.Queue()

    def send(self, count):
        self.script.put((self.taken, self.taken + count))
        self.taken += count

    def unplug(self):
        self.away = True
        self.script.put(OSError("the cable is out"))

    def drained(self):
        """Wait until the loop has dealt with all that was sent."""
        asked_again = threading.Event()
        self.script.put(asked_again)
        wait_for(asked_again.is_set)

    def procedure(self, **values):
        procedure = BenchProcedure(**values)
        procedure.bench = self
        return procedure


class Link:
    def __init__(self, bench):
        self.bench, self.next = bench, None
        bench.links += 1
        bench.open_links += 1

    def start(self):
        if self.bench.away:
            raise ConnectionRefusedError("no one answers")
        return Acquisition(self.bench.tau0, "Bench counter", {"firmware": "1.2"})

    def read(self):
        try:
            step = self.bench.script.get(timeout=0.02)
        except queue.Empty:
            return []
        match step:
            case Exception():
                raise step
            case threading.Event():
                step.set()
                return []
            case (first, stop):
                return self.samples(first, stop)
        return [step]

    def samples(self, first, stop):
        return [Samples(phase(first, stop))]

    def close(self):
        self.bench.open_links -= 1


class NumberingLink(Link):
    def samples(self, first, stop):
        gap = [] if self.next is None else [Gap(first - self.next, "the numbers jumped")]
        self.next = stop
        return [*gap, *super().samples(first, stop)]

    def bookmark(self):
        return {"next": self.next}

    def resume(self, bookmark):
        self.next = bookmark["next"]


class BenchProcedure(RecordProcedure):
    block_size = CountParameter("Block size", default=SIZE)
    address = Parameter("Address", default="here")
    channel = CountParameter("Channel", default=1)

    def connect(self):
        return (NumberingLink if self.bench.coherent else Link)(self.bench)


@contextmanager
def recording(procedure):
    """Records in a thread, whose `error` is its failure; leaving the block stops it cleanly."""
    stop = threading.Event()

    def run():
        try:
            run_procedure(procedure, stop, lambda _done: None)
        except Exception as error:  # noqa: BLE001
            thread.error = error

    thread = threading.Thread(target=run)
    thread.error = None
    thread.start()
    try:
        yield thread
    finally:
        stop.set()
        thread.join()


def record(procedure):
    run_procedure(procedure, threading.Event(), lambda _done: None)


def stored(database, name):
    """A run's info, blocks and events."""
    with Store(database, read_only=True) as store:
        run = store.run(name)
        return run.info(), run.blocks(), run.events()


def info_of(database, name):
    """A run's info, or None while it cannot be had."""
    try:
        with Store(database, read_only=True) as store:
            return store.run(name).info()
    except OmegaError:
        return None


def wait_for_blocks(database, name, count):
    wait_for(lambda: (info := info_of(database, name)) and info.blocks >= count)


def kinds(events):
    return [event.kind for event in events]
