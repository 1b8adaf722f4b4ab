"""What all modes of a 53230A share: reading its memory while it measures.

"UG 81" refers to page 81 of its User's Guide, and "PR" to its Programmer's Reference.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from pymeasure_omega.core import (
    Floats,
    Setting,
    steady_time,
)
from pymeasure_omega.instruments._opening import LinkError
from pymeasure_omega.instruments._polling import (
    NO_REFERENCE,
    POLL_INTERVAL,
    NotReadyError,
    PolledSource,
)

# The counter's limits: readings in memory or per trigger, seconds, seconds, and hertz.
MAX_READINGS = 1_000_000
GATE_RANGE = (1e-6, 1000.0)
TIMEOUT_RANGE = (0.01, 2000.0)
STAMP_RATES = (10_000, 100_000, 800_000, 1_000_000)

# The number of readings requested at a time.
_BATCH_SIZE = 20_000
# Bits of the Questionable Data status register (PR 395).
_OVERLOAD, _REFERENCE_ABSENT, _OVERFLOW = 1, 1024, 16384
_OVERFLOWED = "the counter's memory overflowed, as this computer fell behind"


class BufferedSource(PolledSource):
    """Read the counter's memory while it measures, and restart the counter when it finishes."""

    _MODELS = ("53230A", "53220A")
    # CALC:STAT is the switch for scaling and the other mathematics.
    _SETTINGS_QUERIES: tuple[str, ...] = ("FUNC?", "CALC:STAT?", "INP1:SLOP?", "INP2:SLOP?")
    _readings_in_a_run = MAX_READINGS
    _pause = POLL_INTERVAL
    _tau0: Fraction
    _taken: float  # the host time at which the last reading of the current batch was taken
    _poll_span: float  # the real seconds within which the current batch came into the memory

    def _set_mode(self) -> dict[str, Setting]:
        raise NotImplementedError

    def _process(self, values: Floats, arrived: float) -> int:
        """Convert a batch of values into phase, and return the number of readings among them.

        `arrived` is the host time of the last reading, or NaN if that is unknown.
        """
        raise NotImplementedError

    def _read_values(self) -> bytes:
        payload: bytes = self._counter.read_block()
        return payload

    def _configure(self) -> tuple[Fraction, dict[str, Setting]]:
        counter = self._counter
        counter.reset()
        counter.clear()
        settings = self._set_mode()
        counter.measurement_timeout = min(max(float(3 * self._tau0), 0.5), TIMEOUT_RANGE[1])
        counter.write("FORM REAL,64")
        counter.write("FORM:BORD NORM")
        counter.confirm("its set-up")
        self._remember_settings(*self._SETTINGS_QUERIES)
        return self._tau0, settings

    def _set_inputs(self, level: float, *channels: Any) -> dict[str, Setting]:
        counter = self._counter
        counter.confirm("the measurement function")
        settings = self._inputs.apply(counter, level, *channels)
        if self._inputs.reference == "EXT":
            counter.write("ROSC:EXT:CHEC ONCE")  # UG 81
            if counter.errors():
                raise NotReadyError(NO_REFERENCE)
        return settings

    def _measure(self) -> Iterator[None]:
        while True:
            self._counter.clear()
            self._counter.initiate()
            if not (reply := (yield from self._ask("SYST:ERR?"))).startswith("+0,"):
                raise LinkError(f"The counter does not start ({reply}); check its display.")
            yield from self._collect()
            self._counter.abort()
            while (yield from self._ask_number("STAT:QUES:COND?")) & _REFERENCE_ABSENT:
                yield from self._sleep()

    def _collect(self) -> Iterator[None]:
        """Fetch readings until the measurement ends or has to be restarted."""
        # An idle counter with an empty memory never answers R? (PR 26). So count the readings, and
        # stop asking after the last one.
        left, full = self._readings_in_a_run, False
        # When the memory was last empty, and how many readings have been fetched since.
        self._caught_up, self._fetched_since = self._counter.now(), 0
        asked = steady_time()
        while left > 0:
            yield from self._sleep(0 if full else self._pause)
            asked_before, asked = asked, steady_time()
            yield from self._query(f"R? {_BATCH_SIZE}")
            arrived, self._poll_span = self._counter.now(), steady_time() - asked_before
            if len(payload := self._read_values()) % 8:
                raise self._counter.out_of_step()
            values = np.frombuffer(payload, ">f8").astype(np.float64)
            status = yield from self._ask_number("STAT:QUES:EVEN?")
            if len(values):
                yield from self._check_settings()
            full, self._taken = len(values) >= _BATCH_SIZE, arrived
            if full:  # Newer readings are still in the counter's memory.
                covered = (self._fetched_since + len(values)) * float(self._tau0)
                self._taken = min(arrived, self._caught_up + covered)
            if status & _REFERENCE_ABSENT:
                self._lose_reference()
                return
            if status & _OVERLOAD:
                self._report_problem("overload", "An input is overloaded; attenuate its signal.")
            if status & _OVERFLOW:
                if self._readings_in_a_run <= MAX_READINGS:
                    self._end_segment(_OVERFLOWED)
                    return  # The number of readings still to come is now unknown.
                yield from self._overflowed(values, arrived)
                continue
            left -= self._process(values, math.nan if full else arrived)
            self._fetched_since += len(values)
            if not full:
                self._caught_up, self._fetched_since = arrived, 0
        self._end_segment(f"the counter stops after {MAX_READINGS:,} readings, and was restarted")

    def _overflowed(self, values: Floats, arrived: float) -> Iterator[None]:
        """Start a new segment after the counter has overwritten its oldest readings.

        The counter does not report how many were lost (PR 26). The lost time is estimated as the
        time since the memory was last empty, minus the time that the surviving readings cover.
        """
        stored = yield from self._ask_number("DATA:POIN?")
        now, tau0 = self._counter.now(), float(self._tau0)
        accounted = (self._fetched_since + len(values) + stored) * tau0
        self._end_segment(_OVERFLOWED, max(now - self._caught_up - accounted, 0.0))
        self._process(values, math.nan)
        self._caught_up, self._fetched_since = now - stored * tau0, 0
        if len(values) >= _BATCH_SIZE and now - arrived > len(values) * tau0:
            # The memory had time to overflow again after this batch was fetched.
            self._end_segment(_OVERFLOWED, 0.0)
