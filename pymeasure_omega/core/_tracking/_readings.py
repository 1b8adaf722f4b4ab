"""Readings of phase or time interval into unbroken phase."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from pymeasure_omega.core._accumulator import NO_READING
from pymeasure_omega.core._coverage import spans
from pymeasure_omega.core._exact import Floats, two_sum
from pymeasure_omega.core._quantities import Quantity, format_si, parse_positive
from pymeasure_omega.core._stream import Break, Gap, Item, Note, Samples
from pymeasure_omega.core._tracking._stamps import lean_samples, scaled
from pymeasure_omega.core._tracking._tags import Placed, Timetable
from pymeasure_omega.core._tracking._wander import Wander
from pymeasure_omega.core._tracking._wraps import WrapDetector

# An interval within this share of zero or of a period is near enough to halve a counter's rate.
_NEAR_ZERO = 1e-3


def as_readings(values: ArrayLike, low: ArrayLike | None) -> tuple[Floats, Floats | None]:
    """Readings and their remainders as arrays, in which a counter's "no reading" is NaN."""
    high = np.asarray(values, np.float64)
    missing = ~(np.abs(high) < NO_READING)
    rest = None if low is None else np.asarray(low, np.float64)
    if not missing.any():
        return high, rest
    return np.where(missing, np.nan, high), None if rest is None else np.where(missing, 0.0, rest)


def timed(table: Timetable, high: Floats, low: Floats | None, times: ArrayLike) -> list[Placed]:
    """Put readings through a timetable. They may all share one time."""
    rows = np.stack([high, np.zeros(len(high)) if low is None else low])
    return table.feed(np.broadcast_to(np.asarray(times, np.float64), high.shape), rows)


class PhaseFromReadings:
    """Phase readings `tau0` seconds apart, which may wrap at `wrap` seconds.

    Time tags are optional. Even the promptest may be `jitter` seconds off, and late ones have
    `patience` seconds to catch up. A `live` stream is watched for jumps of phase, and is never
    refused after its first readings.
    """

    def __init__(
        self,
        tau0: Quantity,
        *,
        wrap: Quantity | None = None,
        jitter: float = 0.0,
        patience: float = 0.0,
        live: bool = False,
    ) -> None:
        period = parse_positive(tau0, "s", "tau0")
        turn = None if wrap is None else parse_positive(wrap, "s", "wrap")
        self._table = Timetable(float(period), jitter, patience, live)
        self._follower = Follower(period, turn, live)
        self._fresh = True

    def feed(
        self, phase: ArrayLike, low: ArrayLike | None = None, times: ArrayLike | None = None
    ) -> list[Item]:
        """Take the readings `phase + low`, and their tags, all in seconds."""
        high, rest = as_readings(phase, low)
        if not len(high):
            return []
        if times is None:
            return self._follower.follow(high, rest)
        if self._fresh:
            self._fresh, self._table.opening.may_halve = False, self._follower.near(high[0], 1)
        return self._follower.take(timed(self._table, high, rest, times))

    def finish(self) -> list[Item]:
        """What was held back. Readings fed after this have nothing to do with those before."""
        return self._follower.take(self._table.finish()) + self._follower.finish()


class Follower:
    """Follows readings that have their places through wraps and across gaps."""

    def __init__(
        self, tau0: Fraction, wrap: Fraction | None, live: bool, may_wrap: bool = True
    ) -> None:
        self._tau0, self._wrap, self._live = tau0, wrap, live
        self._detector = WrapDetector() if may_wrap else None
        self._may_halve = may_wrap and wrap in (None, tau0)
        self._wander = Wander()
        self.start_segment()

    def start_segment(self) -> None:
        self._last = np.nan  # as it was read
        self._skipped = 0
        self._turns = 0.0
        self._wander.forget()

    def finish(self) -> list[Item]:
        self.start_segment()
        return [*self._wander.finish()]

    def take(self, placed: list[Placed]) -> list[Item]:
        items: list[Item] = []
        for piece in placed:
            if isinstance(piece, np.ndarray):
                items += self._half_rate(piece[0, 0])
                items += self.follow(piece[0], piece[1] if piece[1].any() else None)
                continue
            items.append(piece)
            if isinstance(piece, Gap):
                self._skipped += piece.samples
            elif isinstance(piece, Break):
                self.start_segment()
        return items

    def near(self, reading: float, periods: int) -> bool:
        """Whether a reading is about so many periods long."""
        return abs(abs(reading) / float(self._tau0) - periods) < _NEAR_ZERO

    def _half_rate(self, reading: float) -> list[Item]:
        """When stop comes just before start, a counter waits a period for it and misses a start."""
        if not self._may_halve or self._skipped != 1:
            return []
        pair = (self._last, reading)
        long = sum(self.near(value, 1) for value in pair)
        if not long or long + sum(self.near(value, 0) for value in pair) < 2:
            return []
        self._wrap, self._may_halve = self._tau0, False
        return [
            Note(
                "The interval is close to zero, where the counter falls to half rate; readings "
                f"are unwrapped at {format_si(float(self._tau0), 's')}. Delay the stop signal to "
                "get them all."
            )
        ]

    def follow(self, high: Floats, low: Floats | None) -> list[Item]:
        found = self._detector.find(high) if self._detector and self._wrap is None else None
        if found is None:
            return self._join(high, low)
        at, warning = found
        before, after = _part(high, low, 0, at), _part(high, low, at, len(high))
        return [*(self._join(*before) if at else []), warning, *self._join(*after)]

    def _join(self, high: Floats, low: Floats | None) -> list[Item]:
        if self._wrap is None and not self._live:
            self._last, self._skipped = high[-1], 0
            return [Samples(high, low)]
        items: list[Item] = []
        done = 0
        for start, stop in zip(*(edges.tolist() for edges in spans(~np.isnan(high))), strict=True):
            items += self._missing(start - done)
            if self._skipped and not np.isnan(self._last):
                items += self._cross_gap(high[start])
            items += self._unwrap(*_part(high, low, start, stop))
            done = stop
        return items + self._missing(len(high) - done)

    def _missing(self, count: int) -> list[Item]:
        self._skipped += count
        return [Samples(np.full(count, np.nan))] if count else []

    def _cross_gap(self, reading: float) -> list[Item]:
        """Count the wraps within a gap from the slope before it, or say why that cannot be done."""
        wander, periods, wrap = self._wander, self._skipped + 1, float(self._wrap or 0)
        if wander.trained:
            wander.renew()
        forecast = periods * (wander.slope if wander.trained else wander.mean())
        turns = round((forecast - (reading - self._last)) / wrap) if wrap else 0
        rise = reading - self._last + turns * wrap
        if wander.trained and wrap and wander.doubt(periods) > wrap / 2:
            reason = "the gap is too long to count the wraps in it"
        elif wander.trained and abs(rise - forecast) > wander.allowance(periods):
            reason = f"after the gap the phase is {format_si(rise - forecast, 's')} off its course"
        else:
            wander.take(rise, periods)
            self._turns += turns
            self._last = np.nan
            return []
        self.start_segment()
        return [Break(reason, 0.0)]

    def _unwrap(self, high: Floats, low: Floats | None) -> list[Item]:
        """Readings without a gap among them."""
        first = int(np.isnan(self._last))
        steps = np.diff(high, prepend=high[0] if first else self._last)
        self._last, self._skipped = high[-1], 0
        if self._wrap is not None:
            wraps = np.rint(steps / float(self._wrap))
            steps -= wraps * float(self._wrap)
            turns = self._turns - np.cumsum(wraps)
            self._turns = float(turns[-1])
            high, low = _shifted(high, low, turns, self._wrap)
        items: list[Item] = []
        done, at = 0, first
        while (at := at + self._wander.take_usual(steps[at:])) < len(steps):
            self._wander.renew()
            error = float(steps[at]) - self._wander.slope
            if abs(error) > self._wander.allowance(1) and (notes := self._wander.jumped(error)):
                items += [Samples(*_part(high, low, done, at))] * (at > done) + notes
                done = at
            self._wander.take(float(steps[at]), 1)
            at += 1
        return [*items, Samples(*_part(high, low, done, len(high)))]


def _part(high: Floats, low: Floats | None, start: int, stop: int) -> tuple[Floats, Floats | None]:
    return high[start:stop], None if low is None else low[start:stop]


def _shifted(
    high: Floats, low: Floats | None, turns: Floats, wrap: Fraction
) -> tuple[Floats, Floats | None]:
    """Readings plus so many periods of `wrap`."""
    if not turns.any():
        return high, low
    rest = 0.0 if low is None else low
    shift, shift_low = scaled(turns, 0.0, wrap)
    total, error = two_sum(high, shift)
    phase, remainder = two_sum(total, error + (shift_low + rest))
    lean = lean_samples(phase, remainder).low
    if low is not None:
        lean = np.where(turns == 0, low, 0.0 if lean is None else lean)
    return np.where(turns == 0, high, phase), lean
