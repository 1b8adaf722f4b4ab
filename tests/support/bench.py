"""Connect a driver to its twin in virtual time, so that long tests are fast and repeatable."""

from dataclasses import dataclass, field

import numpy as np

import pymeasure_omega as omega
from pymeasure_omega.core._stream import Break, Gap, Note, Samples
from pymeasure_omega.instruments import (
    CNT91,
    HP53131A,
    SR620,
    Keysight53230A,
    _adapters,
    _arrivals,
    _intervals,
    _keysight53230a_buffer,
    _link,
    _polling,
    _prologix,
    _ticc,
    _watchdog,
)
from pymeasure_omega.protocols import _transcript
from pymeasure_omega.simulation import (
    CNT90Twin,
    CNT91Twin,
    HP53131ATwin,
    Keysight53220ATwin,
    Keysight53230ATwin,
    SR620Twin,
)
from pymeasure_omega.simulation._twin import Bench, Fault

RESOLUTION = 2.1e-12  # Twins round to 1 ps, and a segment is compared from its first sample.


def bench(*faults, **clock):
    return Bench(faults=tuple(map(Fault.parse, faults)), **clock)


def stored_run():
    """Return the info, blocks and event text of the only run in the default database."""
    with omega.Store("omega.db") as store:
        (run,) = store.runs()
        return run.info(), run.blocks(), " ".join(event.text for event in run.events())


class VirtualTime:
    """A replacement for the module `time` and for `steady_time` in the drivers."""

    def __init__(self, monkeypatch):
        self.now = 0.0
        for module in (_adapters, _arrivals, _polling, _intervals, _prologix, _ticc):
            monkeypatch.setattr(module, "time", self)
        for module in (_arrivals, _keysight53230a_buffer, _link, _watchdog, _transcript):
            monkeypatch.setattr(module, "steady_time", self.monotonic)

    def monotonic(self):
        return self.now

    time = monotonic

    def sleep(self, seconds):
        self.now += seconds


class TwinAdapter(_adapters.StreamAdapter):
    """An adapter with a twin at its other end. Time passes only while the driver waits."""

    def __init__(self, twin, time, step=0.05):
        super().__init__(3.0, "\n", "\n")
        self.twin, self._time, self._step, self._replies = twin, time, step, b""

    def _write_bytes(self, content):
        self._replies += self.twin.exchange(content, self._time.now)

    def _receive(self):
        replies, self._replies = self._replies + self.twin.exchange(b"", self._time.now), b""
        if not replies:
            self._time.sleep(self._step)
        return replies or self.twin.exchange(b"", self._time.now)


# Each mode of each counter with a GPIB port: its twin, its driver, and how to start its stream.
GPIB_MODES = {
    "53230a": (Keysight53230ATwin, Keysight53230A, Keysight53230A.stream_intervals),
    "53230a frequency": (
        Keysight53230ATwin,
        Keysight53230A,
        lambda counter, tau0: counter.stream_frequency(tau0=tau0),
    ),
    "53220a": (Keysight53220ATwin, Keysight53230A, Keysight53230A.stream_intervals),
    "cnt91": (CNT91Twin, CNT91, lambda counter, tau0: counter.stream_back_to_back(tau0=tau0)),
    "cnt91 interval": (CNT91Twin, CNT91, CNT91.stream_intervals),
    "cnt90": (CNT90Twin, CNT91, CNT91.stream_intervals),
    "sr620": (SR620Twin, SR620, SR620.stream_intervals),
    "sr620 binary": (
        SR620Twin,
        SR620,
        lambda counter, tau0: counter.stream_intervals(tau0, binary=True),
    ),
    "53131a": (HP53131ATwin, HP53131A, HP53131A.stream_intervals),
}


@dataclass
class SourceLog:
    """Collect a source's output: the phase of each segment, with NaN in gaps, and its events."""

    source: object
    time: VirtualTime
    parts: list = field(default_factory=lambda: [[]])
    breaks: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    longest_read: float = 0.0

    def __post_init__(self):
        self.acquisition = self.source.start()

    def until(self, seconds):
        while (before := self.time.now) < seconds:
            for item in self.source.read():
                self._add(item)
            self.longest_read = max(self.longest_read, self.time.now - before)
        return self

    def _add(self, item):
        match item:
            case Samples():
                self.parts[-1].append(item.phase)
            case Gap():
                self.parts[-1].append(np.full(item.samples, np.nan))
            case Break():
                self.parts.append([])
                self.breaks.append(item)
            case Note():
                self.notes.append(item.text)

    @property
    def segments(self):
        return [np.concatenate(parts) for parts in self.parts if parts]

    @property
    def missing(self):
        return sum(int(np.isnan(segment).sum()) for segment in self.segments)

    @property
    def messages(self):
        return " ".join([*(cut.reason for cut in self.breaks), *self.notes])

    def true_ranges(self, twin):
        """Return each segment's range in the twin's clock, and check every sample against it."""
        tau0 = self.acquisition.tau0
        truth = twin.bench.clock(tau0).take(int(self.time.now / tau0) + 2).phase
        return [locate(segment, truth) for segment in self.segments]


def locate(segment, truth):
    """Return the range of `truth` that equals `segment` plus a constant. Noise makes it unique."""
    present = np.flatnonzero(~np.isnan(segment))
    rises = segment[present] - segment[present[0]]
    starts = np.arange(len(truth) - len(segment) + 1)
    for index, rise in zip(present[:12], rises, strict=False):
        starts = starts[abs(truth[starts + index] - truth[starts + present[0]] - rise) < RESOLUTION]
    assert len(starts) == 1, f"{len(starts)} places in the twin's clock fit this segment"
    found = truth[starts[0] + present]
    np.testing.assert_allclose(rises, found - found[0], rtol=0, atol=RESOLUTION)
    return range(starts[0], starts[0] + len(segment))
