"""Phase from the time intervals of a 53230A.

"UG 81" refers to page 81 of its User's Guide, and "PR" to its Programmer's Reference.
"""

import math
from typing import Any

import numpy as np

from pymeasure_omega.core import (
    Break,
    Floats,
    Item,
    Note,
    Setting,
    spans,
)
from pymeasure_omega.instruments._inputs import PULSE_LEVEL, Inputs, set_and_check
from pymeasure_omega.instruments._intervals import IntervalWiring
from pymeasure_omega.instruments._keysight53230a_buffer import (
    MAX_READINGS,
    TIMEOUT_RANGE,
    BufferedSource,
)
from pymeasure_omega.instruments._polling import (
    NO_READING,
    POLL_INTERVAL,
    check_range,
)

# Two polls date the readings between them if they are within this share of tau0, or these seconds.
_PROMPT_SHARE, _PROMPT_SECONDS = 0.4, 0.1
# At most this many batches of readings wait for such a pair of polls.
_MAX_SLOW_POLLS = 20
_TIMED_OUT = "the counter timed out (9.91E37)"
_HELD_UP_AT_START = "this computer was held up, so the readings before cannot be dated exactly"
_UNCHECKED = (
    "The counter timed out while this computer was held up, so a pulse that was missed during the "
    "hold-up may have gone unnoticed."
)


class IntervalSource(BufferedSource):
    """Phase from time intervals. A measurement has up to 1e6 triggers of 1e6 readings each."""

    _readings_in_a_run = MAX_READINGS**2

    def __init__(
        self, counter: Any, inputs: Inputs | None, wiring: IntervalWiring, external_arming: bool
    ) -> None:
        super().__init__(counter, inputs, "check the cables to inputs 1 and 2, and `level=`")
        self._wiring, self._external_arming = wiring, external_arming
        self._tau0 = check_range("tau0", wiring.tau0, "s", 1e-6, TIMEOUT_RANGE[1] / 2)
        # Readings have no time stamps. If they are slow enough, poll ten times per reading, so that
        # the arrival times show which readings are missing.
        if (between := float(self._tau0) / counter.speed) >= POLL_INTERVAL:
            self._pause = min(between / 10, POLL_INTERVAL)
        self._countable = wiring.countable(2 * self._pause, counter.speed)
        self._tracker = self._phase = wiring.tracker(2 * self._pause, counter.speed)
        self._timed_out = False
        self._undated: list[Floats] = []
        # A time-out has begun a gap, and no reading has dated its end.
        self._in_undated_gap = False
        # The segment began during a hold-up, so nothing can show if a later reading is missing.
        self._began_in_hold_up = False

    def _set_mode(self) -> dict[str, Setting]:
        counter = self._counter
        counter.write("CONF:TINT (@1),(@2)")
        settings = self._set_inputs(PULSE_LEVEL, counter.ch_1, counter.ch_2)
        if self._external_arming:
            # The gate connector can also be an output, so turn that off (UG 181).
            counter.write("OUTP:STAT OFF")
            set_and_check(counter, "interval_gate", "EXT")
        counter.sample_count = counter.trigger_count = MAX_READINGS
        return settings

    def _process(self, values: Floats, arrived: float) -> int:
        done = 0
        for first, end in zip(*spans(np.abs(values) < NO_READING), strict=True):
            if first > done:
                self._handle_time_out(placed=not done)
            phase = self._wiring.sign * values[first:end]
            when = arrived if end == len(values) else math.nan
            self._emit(len(phase), self._track(phase, when), self._taken)
            done, self._timed_out = end, False
        if done < len(values):
            self._handle_time_out(placed=not done)
        return len(values)

    def _track(self, phase: Floats, when: float) -> list[Item]:
        """Pass readings to the tracker, or keep them until a prompt poll shows if any is missing.

        After a slow poll, a reading may be much older than its arrival. That would look like a gap.
        """
        limit = max(_PROMPT_SHARE * float(self._tau0), _PROMPT_SECONDS)
        slow = self._countable and self._poll_span > limit
        if self._began_in_hold_up and not slow:
            self._end_segment(_HELD_UP_AT_START)
        self._undated.append(phase)
        if self._pending_break or not self._has_data:
            # The first readings of a segment must not wait, because their arrival dates it.
            self._began_in_hold_up = slow and self._poll_span > self._tau0
        elif slow and not math.isnan(when) and len(self._undated) < _MAX_SLOW_POLLS:
            return []
        return self._release(when)

    def _release(self, when: float) -> list[Item]:
        undated, self._undated = self._undated, []
        if not undated:
            return []
        items: list[Item] = []
        if self._in_undated_gap and math.isnan(when):
            # Without an arrival time, these readings would be placed as if there were no gap.
            items = [*self._phase.finish(), Break(_TIMED_OUT)]
        self._in_undated_gap = False
        return items + self._phase.feed(np.concatenate(undated), times=when)

    def _end_segment(self, reason: str, lost: float | None = None) -> None:
        self._items += self._release(math.nan)
        self._in_undated_gap = self._began_in_hold_up = False
        super()._end_segment(reason, lost)

    def _handle_time_out(self, placed: bool) -> None:
        """Handle a reading of 9.91E37, which is a time-out and may span any number of samples.

        Arrival times can give the length of the gap only if tau0 is long enough and no valid
        reading before the time-out is in its batch (`placed`) or still waits for a date. Otherwise
        the segment ends.
        """
        undated = bool(self._undated) or not placed
        if undated and self._countable and not self._timed_out:
            self._items.append(Note(_UNCHECKED))
        if undated or self._began_in_hold_up or not self._countable:
            self._end_segment(_TIMED_OUT)
        elif self._has_data and not self._timed_out:
            self._items.append(Note("The counter timed out (9.91E37): a signal is missing."))
            self._in_undated_gap = not self._pending_break
        self._timed_out = True
