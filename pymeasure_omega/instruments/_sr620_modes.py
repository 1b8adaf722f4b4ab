"""The two ways in which an SR620 gives intervals: one for each query, or as a binary dump.

"SR 41" refers to page 41 of its manual, in the chapter on programming.
"""

import math
from collections.abc import Generator, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from pymeasure_omega.core import (
    Floats,
    Note,
    OmegaError,
    Setting,
)
from pymeasure_omega.instruments._arrivals import ARRIVAL_JITTER, EdgeTracker, await_reply
from pymeasure_omega.instruments._inputs import (
    LEVEL_STEP,
    PULSE_LEVEL,
    Inputs,
    set_and_check,
)
from pymeasure_omega.instruments._intervals import (
    IntervalWiring,
    UnbufferedSource,
)
from pymeasure_omega.instruments._link import IdentityError
from pymeasure_omega.instruments._opening import LinkTimeout, is_serial
from pymeasure_omega.instruments._polling import NO_REFERENCE, NotReadyError
from pymeasure_omega.instruments._prologix import PrologixStream

# The unit of the binary dump: 2^-20 of a period of the counter's 90 MHz clock.
_SECONDS_PER_COUNT = 1 / (90e6 * 2**20)
# The most readings to request in one dump. The limit is undocumented; other drivers use this.
_MAX_DUMP_READINGS = 20_000
_REFUSED = 16 | 32  # execution and syntax errors in the standard event register, SR 41
# The bit of the error status byte that reports a missing external reference.
_NO_CLOCK = 2
# The settings that a key on the front panel can change into another quantity.
_SETTINGS_QUERIES = ("MODE?", "SRCE?", "SIZE?", "DREL?", "ARMM?", "TSLP? 1", "TSLP? 2")
# The size of one reading in a binary dump, in bytes.
_POINT_BYTES = 8
# Fast readings whose second difference exceeds this many seconds may be another quantity.
_SUSPICIOUS_JUMP = 2e-9


class _SR620Source(UnbufferedSource):
    """The configuration that the ASCII and binary modes share."""

    _MODELS = ("SR620",)
    _SEPARATOR = ";"

    def __init__(
        self,
        counter: Any,
        inputs: Inputs | None,
        wiring: IntervalWiring,
        arming: str,
        arming_level: float,
        hertz: float,
    ) -> None:
        super().__init__(
            counter, inputs, wiring, "check the cables to inputs A and B, and `level=`"
        )
        self._arming, self._arming_level, self._hertz = arming, arming_level, hertz
        self._serial = is_serial(counter.adapter)

    def _identify(self) -> str:
        if not self._serial:
            return super()._identify()
        # Opening the port can leave a stray character in the counter's buffer. End that line, and
        # ask again if the first query is lost all the same, as owners' loggers do.
        self._counter.write("")
        try:
            return super()._identify()
        except (LinkTimeout, IdentityError):
            self._counter.discard_replies()
            return super()._identify()

    def _stop(self) -> None:
        super()._stop()
        if self._serial:
            self._counter.write("LOCL 0")

    def _configure(self) -> tuple[Fraction, dict[str, Setting]]:
        counter = self._counter
        # Discard again: queries that were waiting for a signal are answered only now.
        counter.discard_replies()
        counter.reset()
        counter.clear()
        if self._serial:
            counter.write("LOCL 1")  # Lock the keys, as GPIB does by itself.
        wanted = {"mode": "time", "sample_size": 1, "arming": self._arming}
        for key, value in (wanted | {"reference_frequency": self._hertz}).items():
            set_and_check(counter, key, value)
        # Start on input A, measure only when asked, and subtract no offset.
        counter.write("SRCE 0;AUTM 0;DREL 0")
        settings = self._inputs.apply(counter, PULSE_LEVEL, counter.ch_A, counter.ch_B)
        if self._arming.startswith("external"):
            gate = counter.ch_EXT
            set_and_check(gate, "impedance", self._inputs.impedance)
            set_and_check(gate, "slope", "POS")
            settings["ext_level"] = set_and_check(gate, "level", self._arming_level, LEVEL_STEP)
        if counter.event_status & _REFUSED:
            raise OmegaError("The SR620 refused its set-up; check its display for an overload.")
        # Read the status twice. The first read clears an error that switching the time base may
        # have left.
        if counter.error_status & _NO_CLOCK and counter.error_status & _NO_CLOCK:
            raise NotReadyError(NO_REFERENCE)
        self._remember_settings(*_SETTINGS_QUERIES)
        return self._wiring.tau0, settings

    def _await_reference(self) -> Iterator[None]:
        self._lose_reference()
        while (yield from self._ask_number("ERRS?")) & _NO_CLOCK:
            yield from self._sleep()


class AsciiSource(_SR620Source):
    """Phase from intervals that are requested one at a time, as text."""

    def _measure(self) -> Iterator[None]:
        armed = self._arm()
        edges = EdgeTracker(self._tau0, armed)
        while True:
            when = edges.edge_of((yield from await_reply(self._counter, armed, self._tau0)))
            try:
                reading, errors, *settings = self._counter.read().split(";")
                interval, lost = float(reading), int(errors) & _NO_CLOCK
            except ValueError:
                raise self._counter.out_of_step() from None
            self._compare_settings(self._queries, settings)
            if lost:
                yield from self._process_unchecked()
                yield from self._await_reference()
            # Arm before any other work, or the next edge may be missed.
            armed = self._arm()
            if when is not None and not lost:
                self._process_when_checked(interval, when)

    def _arm(self) -> float:
        self._queries, armed = self._next_queries(), float(self._counter.now())
        self._counter.write(";".join(["STRT;*WAI;XAVG?;ERRS?", *self._queries]))  # SR 38
        return armed


class BinaryDumpSource(_SR620Source):
    """Phase from binary dumps of many intervals.

    Any command ends a dump (SR 34), so the status and the settings can be read only between two
    dumps. Readings are held back until the settings have been checked. A long dump is passed on
    as it arrives, up to the first jump that a key press might have caused.
    """

    def _measure(self) -> Iterator[None]:
        counter = self._counter
        countable = self._wiring.countable(ARRIVAL_JITTER, counter.speed)
        # Slow readings are dumped one second at a time, so that the reference is checked often.
        # Fast ones need the longest dump, because each dump becomes a segment.
        points = math.ceil(counter.speed / self._tau0) if countable else _MAX_DUMP_READINGS
        while True:
            armed = counter.now()
            counter.write(f"BDMP {points}")
            if isinstance(counter.adapter, PrologixStream):
                counter.adapter.expect_messages(_POINT_BYTES)
            held = yield from self._collect(points, countable, armed)
            errors = yield from self._ask_number("ERRS?")
            yield from self._check_settings()
            for intervals, when in held:
                self._process(intervals, when)
            if errors & _NO_CLOCK:
                self._items.append(
                    Note(f"The last {points:,} readings may have been made without the reference.")
                )
                yield from self._await_reference()
            elif not countable:
                self._end_segment("edges that pass between two binary dumps cannot be counted")

    def _collect(
        self, points: int, countable: bool, armed: float
    ) -> Generator[None, None, list[tuple[Floats, float]]]:
        """Read a dump of `points` readings. Return those that are held back, with their times."""
        counter, at_once = self._counter, 1 if countable else math.ceil(0.05 / self._tau0)
        recent, held_up = np.empty(0), False
        held: list[tuple[Floats, float]] = []
        while points:
            arrival = yield from await_reply(self._counter, armed, self._tau0)
            count = min(at_once, points)
            # Each reading is a signed 64-bit integer, least significant byte first.
            with counter._timeout(1.5):
                counts = np.frombuffer(counter.read_bytes(_POINT_BYTES * count), "<i8")
            armed, points = arrival.seen if count == 1 else counter.now(), points - count
            # The rest of this dump has been waiting too, so its arrival times do not date it.
            if held_up := held_up or (countable and arrival.was_held_up(self._tau0)):
                continue
            batch = counts * _SECONDS_PER_COUNT, arrival.edge if count == 1 else armed
            recent = np.append(recent[-2:], batch[0])
            if held or countable or self._wiring.jumps(recent, _SUSPICIOUS_JUMP):
                held.append(batch)
                self._readings += not countable  # Tell the watchdog that the signal is there.
            else:
                self._process(*batch)
        return held
