"""The two ways in which a 53131A gives intervals: over GPIB, or printed on its serial port.

"HP 4-93" refers to page 4-93 of its Programming Guide.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from pymeasure_omega.core import (
    Acquisition,
    Break,
    Note,
    OmegaError,
    Setting,
    option,
)
from pymeasure_omega.instruments._arrivals import ARRIVAL_JITTER, EdgeTracker, await_reply
from pymeasure_omega.instruments._inputs import PULSE_LEVEL, Inputs, set_and_check
from pymeasure_omega.instruments._intervals import (
    IntervalWiring,
    UnbufferedSource,
)
from pymeasure_omega.instruments._link import IdentityError
from pymeasure_omega.instruments._polling import NO_READING, PolledSource
from pymeasure_omega.protocols import parse_5313x
from pymeasure_omega.tracking import Tally

# Bytes kept of an unfinished line, so that noise without line ends cannot fill the memory.
_MAX_LINE_BYTES = 200
# Seconds to wait before measuring again after the counter has reported an error.
_ERROR_WAIT = 0.2
_LATER_ARMING = "TINT:ARM:ESTART:LAY2:SOUR"
# "Query unterminated" only says that a GPIB adapter asked for a reply when none was due.
_HARMLESS_ERRORS = (0, -420)
# How a line from the counter's serial port begins, such as "0.123,4 us".
_PRINTED_READING = re.compile(r"[-\d.,]+ +(u?s|M?Hz)")
_MAY_BE_A_KEY = (
    "The serial port does not say what is measured, and periods and pulse widths look like time "
    "intervals. If a key was pressed, the readings after this jump are not phase; check that the "
    "display shows TI 1 TO 2."
)
# A smaller jump, in seconds, is not put down to a key.
_SMALLEST_KEY_JUMP = 20e-9


class GpibSource(UnbufferedSource):
    """Phase from time intervals that are requested one at a time over GPIB.

    Any error from the counter ends the segment, because we have not confirmed which error it
    reports when it loses its reference.
    """

    _MODELS = ("53131A", "53132A")

    def __init__(
        self,
        counter: Any,
        inputs: Inputs | None,
        wiring: IntervalWiring,
        external_arming: bool,
    ) -> None:
        super().__init__(
            counter, inputs, wiring, "check the cables to inputs 1 and 2, and `level=`"
        )
        self._external_arming = external_arming

    def start(self) -> Acquisition:
        try:
            return super().start()
        except IdentityError as error:
            if not _PRINTED_READING.match(error.reply):
                raise
            raise OmegaError(
                f"{self._counter._address} prints readings, as the counter's serial port does; "
                f"use {option('mode', 'serial')}."
            ) from error

    def _configure(self) -> tuple[Fraction, dict[str, Setting]]:
        counter = self._counter
        counter.reset()
        counter.clear()
        counter.configure_intervals()
        counter.confirm("to measure time intervals")
        if self._external_arming:
            self._arm_externally()
        for channel in (counter.ch_1, counter.ch_2):
            set_and_check(channel, "attenuation", 1)
        settings = self._inputs.apply(counter, PULSE_LEVEL, counter.ch_1, counter.ch_2)
        counter.confirm(
            "its inputs or its reference", f"check them, or use {option('reference', 'internal')}"
        )
        self._remember_settings("FUNC?", "EVEN1:SLOP?", "EVEN2:SLOP?", "EVEN2:FEED?")
        return self._wiring.tau0, settings

    def _arm_externally(self) -> None:
        """Start each interval after a pulse on the arming input. A reset has left all else IMM."""
        counter = self._counter
        counter.interval_arming = "EXT"
        if not counter.errors():
            set_and_check(counter, "interval_arming", "EXT")
            return
        # A 53132A with a serial prefix of 3646 or above has other names for its arming.
        counter.write(f"{_LATER_ARMING} EXT")
        counter.confirm("external arming", f"use {option('arming', 'internal')}")
        if (found := counter.ask(f"{_LATER_ARMING}?").strip()) != "EXT":
            raise OmegaError(
                f"The counter's arming reads back as {found} after being set to EXT; "
                f"use {option('arming', 'internal')}."
            )

    def _measure(self) -> Iterator[None]:
        armed = self._arm()
        edges = EdgeTracker(self._tau0, armed)
        while True:
            when = edges.edge_of((yield from await_reply(self._counter, armed, self._tau0)))
            interval, error = self._parse(self._counter.read())
            if error:
                yield from self._process_unchecked()
                self._end_segment(f"the counter reported {error}")
                self._report_problem(
                    error,
                    f"The counter reports {error}; check its external reference, "
                    f"or use {option('reference', 'internal')}.",
                )
                yield from self._sleep(_ERROR_WAIT / self._counter.speed)
            # Arm before any other work, or the next edge may be missed.
            armed = self._arm()
            # Skip a "no reading" value: it may stand for any number of samples. The arrival time of
            # the next reading gives the length of the gap.
            if when is not None and not error and abs(interval) < NO_READING:
                self._reported_topics.clear()
                self._process_when_checked(interval, when)

    def _arm(self) -> float:
        self._queries, armed = self._next_queries(), float(self._counter.now())
        self._counter.write(self._SEPARATOR.join(["READ?", *self._queries, "SYST:ERR?"]))
        return armed

    def _parse(self, reply: str) -> tuple[float, str]:
        """Return the reading in seconds, and the error that came with it or an empty string."""
        try:
            reading, *settings, error = reply.strip().split(";", len(self._queries) + 1)
            interval, code = float(reading), int(error.partition(",")[0])
        except ValueError:
            raise self._counter.out_of_step() from None
        self._compare_settings(self._queries, settings)
        return interval, "" if code in _HARMLESS_ERRORS else error[:80]


class _PrintedLine(NamedTuple):
    """A printed line and its reading. `unit` is empty if the line is not a reading."""

    text: str
    value: float
    unit: str

    @classmethod
    def parse(cls, text: str) -> "_PrintedLine":
        value, unit = parse_5313x(text) or (0, "")
        return cls(text, float(value), unit)


class SerialSource(PolledSource):
    """Phase from the lines that the counter prints on its serial port.

    The lines have no time stamps, so their arrival times are used to detect missing readings.
    """

    def __init__(self, counter: Any, wiring: IntervalWiring) -> None:
        advice = (
            "check its signals, that Print is ON in its Save & Print menu, the cable and `baud=`; "
            f"for a GPIB adapter give {option('gpib')}"
        )
        super().__init__(counter, None, advice)
        self._wiring = wiring
        self._tracker = self._phase = wiring.tracker(ARRIVAL_JITTER, counter.speed)
        self._skipped_lines = Tally("Lines that are not readings")
        self._key_warnings = Tally("Jumps that a key may have caused")
        self._recent = np.empty(0)

    def start(self) -> Acquisition:
        tau0 = float(self._wiring.tau0)
        self._begin(tau0)
        return Acquisition(tau0, "HP 53131A or 53132A, talk only")

    def _measure(self) -> Iterator[None]:
        unfinished, first = b"", True
        while True:
            *lines, unfinished = (unfinished + self._counter.read_bytes(-1)).split(b"\n")
            unfinished, now = unfinished[:_MAX_LINE_BYTES], self._counter.now()
            # Skip the first line. It may be only the end of one, and "456 us" looks valid.
            if lines and first:
                lines, first = lines[1:], False
            parsed = [_PrintedLine.parse(line.decode("latin-1").strip()) for line in lines]
            for unit, group in groupby(parsed, lambda line: line.unit):
                self._process_lines(list(group), unit, now)
            yield

    def _process_lines(self, lines: list[_PrintedLine], unit: str, now: float) -> None:
        if unit == "s":
            self._reported_topics.clear()
            phase = [self._wiring.sign * line.value for line in lines]
            items = self._phase.feed(phase, times=now)
            self._recent = np.append(self._recent[-2:], phase)
            # Warn only if the tracker objects too, because it knows the noise of this clock.
            unusual = any(isinstance(item, Break | Note) for item in items)
            if unusual and self._wiring.jumps(self._recent, _SMALLEST_KEY_JUMP):
                items += self._key_warnings.add(_MAY_BE_A_KEY)
            self._emit(len(phase), items, now)
        elif unit:
            self._end_segment("the counter stopped measuring time intervals")
            self._report_problem(
                "function",
                f"The counter prints {lines[0].text!r}, and only time intervals are phase (its "
                "frequencies have dead time); choose TI 1 TO 2 with its Time & Period key.",
            )
        else:
            for text in filter(None, (line.text[:60] for line in lines)):
                self._items += self._skipped_lines.add(
                    f"Skipped a line that is not a reading: {text!r}."
                )
