"""Phase from a carrier at a 53230A: from its frequency, or from time stamps of its edges.

"UG 81" refers to page 81 of its User's Guide, and "PR" to its Programmer's Reference.
"""

import re
from fractions import Fraction
from typing import Any

import numpy as np

from pymeasure_omega.core import (
    Flags,
    Floats,
    Item,
    OmegaError,
    Quantity,
    Setting,
    option,
    parse_positive,
    spans,
)
from pymeasure_omega.instruments._inputs import CARRIER_LEVEL, Inputs, set_and_check
from pymeasure_omega.instruments._keysight53230a_buffer import (
    GATE_RANGE,
    MAX_READINGS,
    STAMP_RATES,
    BufferedSource,
)
from pymeasure_omega.instruments._polling import (
    NO_READING,
    NotReadyError,
    check_range,
    frequency_settings,
    near_nominal,
    wrong_nominal,
)
from pymeasure_omega.tracking import PhaseFromCounts, PhaseFromFrequency, Stamps

_TEXT_PRESCALER = re.compile(rb"\+\d+,")
_CARRIER_ADVICE = "check the cable to input 1, `level=` and `impedance=`"


class _CarrierSource(BufferedSource):
    """Phase from readings that each give a change of phase. A missing one ends the segment."""

    def __init__(self, counter: Any, inputs: Inputs | None, nominal: Quantity) -> None:
        super().__init__(counter, inputs, _CARRIER_ADVICE)
        self._nominal = parse_positive(nominal, "Hz", "The nominal frequency")
        self._drop_next = True

    def _configure(self) -> tuple[Fraction, dict[str, Setting]]:
        if self._model == "53220A":
            raise OmegaError(
                "The 53220A has neither time stamps nor frequency without dead time; "
                f"use {option('mode', 'interval')}."
            )
        return super()._configure()

    def _feed(self, values: Floats) -> list[Item]:
        raise NotImplementedError

    def _end_segment(self, reason: str, lost: float | None = None) -> None:
        super()._end_segment(reason, lost)
        self._drop_next = True

    def _process_usable(self, values: Floats, usable: Flags) -> None:
        reason = "the signal was lost"
        done = 0
        for first, end in zip(*spans(usable), strict=True):
            if first > done:
                self._end_segment(reason)
            # Drop the first reading of a segment. After INIT it is biased, and after a loss of
            # signal it may span the whole interruption.
            stretch, self._drop_next = values[first + self._drop_next : end], False
            if len(stretch):
                self._emit(len(stretch), self._feed(stretch), self._taken)
            done = end
        if done < len(values):
            self._end_segment(reason)


class FrequencySource(_CarrierSource):
    """Phase from RCON frequency readings."""

    _SETTINGS_QUERIES = ("FUNC?", "CALC:STAT?", "INP1:SLOP?", "FREQ:MODE?", "FREQ:GATE:TIME?")

    def __init__(
        self, counter: Any, inputs: Inputs | None, nominal: Quantity, tau0: Quantity
    ) -> None:
        super().__init__(counter, inputs, nominal)
        self._tau0 = check_range("tau0", parse_positive(tau0, "s", "tau0"), "s", *GATE_RANGE)
        self._tracker = self._phase = PhaseFromFrequency(
            self._tau0, live=True, cycle=1 / self._nominal
        )

    def _set_mode(self) -> dict[str, Setting]:
        counter = self._counter
        counter.write("CONF:FREQ (@1)")
        settings = self._set_inputs(CARRIER_LEVEL, counter.ch_1)
        counter.frequency_mode = "RCON"
        if counter.errors() or counter.frequency_mode != "RCON":
            raise OmegaError(
                "This firmware has no RCON mode, and the other frequency modes average or have "
                f"dead time, so they give no phase; use {option('mode', 'stamps')} "
                f"or {option('mode', 'interval')}."
            )
        gate = float(self._tau0)
        settings["gate_time"] = set_and_check(counter, "gate_time", gate, 1e-9 * gate)
        counter.sample_count = MAX_READINGS
        return settings | {"frequency_mode": "RCON"} | frequency_settings(self._tau0)

    def _process(self, values: Floats, arrived: float) -> int:
        usable = near_nominal(values, self._nominal)
        if len(wrong := values[~usable & (values < NO_READING)]):
            self._report_problem("nominal", wrong_nominal(wrong[0], self._nominal))
        self._process_usable(values, usable)
        return len(values)

    def _feed(self, values: Floats) -> list[Item]:
        nominal = float(self._nominal)
        # Correct for the rounding error of the nominal frequency as a float.
        rounding = float(Fraction(nominal) - self._nominal)
        return self._phase.feed((values - nominal + rounding) / nominal)


class StampSource(_CarrierSource):
    """Phase from time stamps of every Nth edge.

    The counter sends the prescaler N first, and then the intervals between stamps (UG 101).
    """

    def __init__(
        self, counter: Any, inputs: Inputs | None, nominal: Quantity, rate: Quantity
    ) -> None:
        super().__init__(counter, inputs, nominal)
        # At 100 Hz or more every interval is far below 1 s, so it cannot be mistaken for the
        # prescaler, which is 1 or more.
        check_range("The nominal frequency", self._nominal, "Hz", 100, 350e6)
        self._rate = parse_positive(rate, "Hz", "The rate")
        if self._rate not in STAMP_RATES:
            raise OmegaError(f"The rate cannot be {rate}; use 10kHz, 100kHz, 800kHz or 1MHz.")

    def _set_mode(self) -> dict[str, Setting]:
        counter = self._counter
        counter.write("CONF:ARR:TST (3),(@1)")
        settings = self._set_inputs(CARRIER_LEVEL, counter.ch_1)
        settings["stamp_rate"] = set_and_check(counter, "stamp_rate", int(self._rate))
        # READ? in ASCII is the only query known to return the prescaler, so make a short trial
        # measurement with it.
        counter.measurement_timeout = 0.5
        prescaler, *intervals = counter.values("READ?")
        if max([prescaler, *intervals]) >= NO_READING or not intervals:
            raise NotReadyError(f"No signal: the counter timed out; {_CARRIER_ADVICE}.")
        self._prescaler, self._interval = round(prescaler), float(np.median(intervals))
        if not near_nominal(measured := prescaler / self._interval, self._nominal):
            raise NotReadyError(wrong_nominal(measured, self._nominal))
        self._tau0 = self._prescaler / self._nominal
        self._tracker = self._phase = PhaseFromCounts(
            self._tau0, self._nominal, counted_in_gaps=False, live=True
        )
        self._last: Stamps | None = None
        self._stamped = 0
        counter.sample_count = MAX_READINGS
        return settings | {"prescaler": self._prescaler}

    def _end_segment(self, reason: str, lost: float | None = None) -> None:
        super()._end_segment(reason, lost)
        self._last, self._stamped = None, 0

    def _read_values(self) -> bytes:
        """Read a block of intervals. Skip the prescaler if it comes as text, such as "+100,".

        MEAS:ARR:TST? sends it as text in every format (PR 240), and R? may do so too.
        """
        counter = self._counter
        if counter._first_byte == b"+":
            text = b""
            while not text.endswith(b",") and len(text) < 32:
                text += counter.read_bytes(1)
        payload = super()._read_values()
        return payload[found.end() :] if (found := _TEXT_PRESCALER.match(payload)) else payload

    def _process(self, values: Floats, arrived: float) -> int:
        # The manual does not say whether R? sends the prescaler, or in which type. As a double it
        # is 1 or more. As an integer, read as a double, it is below 1e-300.
        if len(values) and (1 <= values[0] < NO_READING or values[0] < 1e-300):
            values = values[1:]
        usable = values < NO_READING
        if self._last is None and usable.sum() > 2:
            cycles = round(self._prescaler * float(np.median(values[usable])) / self._interval)
            if cycles != self._prescaler:
                self._report_problem(
                    "prescaler",
                    f"The counter now stamps every {cycles} cycles, not {self._prescaler}; "
                    "choose a `rate=` that does not divide the frequency.",
                )
                # Report the measurement as finished, so that it restarts. The counter may then
                # choose the original prescaler.
                return MAX_READINGS
        self._process_usable(values, usable)
        return len(values)

    def _feed(self, values: Floats) -> list[Item]:
        intervals = np.insert(values, 0, 0.0) if self._last is None else values
        self._last = stamps = Stamps.from_intervals(intervals, after=self._last)
        first, self._stamped = self._stamped, self._stamped + len(stamps)
        # State the type, because the default integer has only 32 bits on some systems.
        numbers = np.arange(first, self._stamped, dtype=np.int64)
        return self._phase.feed(stamps, self._prescaler * numbers)
