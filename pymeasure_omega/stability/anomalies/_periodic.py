"""Periodic terms: spectral lines grouped with their harmonics, and waveforms found from steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymeasure_omega.core import Flags, Floats
from pymeasure_omega.stability.anomalies._lines import Line, phasors
from pymeasure_omega.stability.anomalies._robust import SPREAD

# Lines within this share of a frequency are one term whose period wanders.
_SAME_TERM = 0.05
# So are lines within this wider share, if there are this many.
_SAME_BAND, _LINES_IN_A_BAND = 0.25, 3
# A harmonic lies within this many cycles over the record of its place.
_HARMONIC_CYCLES = 1.0
_MAX_HARMONIC = 64
# A term of this many lines is sharp. What it leaves is below this share of its range.
_MANY_LINES, _REMAINS = 6, 0.1

MIN_TEETH = 4
_MIN_EDGES = 6  # A square wave needs three cycles.
# The teeth of a sawtooth differ in size by less than this share, and so do neighbouring periods.
_SAME_SIZE, _SAME_PERIOD = 0.35, 0.15
MIN_BLOCKS_PER_TOOTH = 4
# Teeth within this many blocks of a regular grid are taken to be on it.
_REGULAR = 2.0
# Steps belong to a line if their phases in its cycle agree this well; 1 is perfect.
_COHERENCE = 0.9


class PeriodicTerm(NamedTuple):
    """A waveform of `period` blocks, whose `amplitude` is half of its range, in seconds.

    `prominence` is as in `Line`. A `sharp` waveform has more harmonics than can be subtracted.
    """

    period: float
    amplitude: float
    prominence: float
    sharp: bool


def sharp_jump(terms: Sequence[PeriodicTerm]) -> float:
    """Return the largest jump that the edges of any of the waveforms can make."""
    return max((2 * term.amplitude for term in terms if term.sharp), default=0.0)


def without_remains(terms: Sequence[PeriodicTerm]) -> list[PeriodicTerm]:
    """Leave out the small terms beside a sharp waveform, whose harmonics alias to any period."""
    limit = _REMAINS * sharp_jump(terms)
    return [term for term in terms if term.amplitude >= limit]


def group_lines(lines: Sequence[Line], count: int) -> list[PeriodicTerm]:
    """Group lines, from a record of `count` blocks, into terms with their harmonics."""
    terms, left = [], sorted(lines, key=lambda line: -abs(line.amplitude))
    times = SPREAD[::4] * count  # These meet every phase of any cycle.
    while left:
        base = left[0].frequency
        near = [line for line in left if abs(line.frequency - base) < _SAME_BAND * base]
        band = near if len(near) >= _LINES_IN_A_BAND else []
        members = [
            line for line in left if line in band or _is_harmonic(line.frequency, base, count)
        ]
        left = [line for line in left if line not in members]
        wave = np.sum([(a * phasors(f * times.round())).real for f, a, _ in members], axis=0)
        amplitude = np.ptp(wave) / 2 if len(members) > 1 else abs(members[0].amplitude)
        prominence = max(line.prominence for line in members)
        terms.append(
            PeriodicTerm(
                1 / base, float(amplitude), prominence, len(members) - len(band) >= _MANY_LINES
            )
        )
    return terms


def fold(frequencies: Floats) -> Floats:
    """Return the frequencies, in cycles for each block, at which faster ones appear."""
    return np.abs(frequencies - np.rint(frequencies))


def _is_harmonic(frequency: float, base: float, count: int) -> bool:
    if abs(frequency - base) < _SAME_TERM * base:
        return True
    # A harmonic that is only a little uncertain would still match too many lines by chance.
    orders = np.arange(2, min(_MAX_HARMONIC, max(count // 50, 4)) + 1, dtype=np.float64)
    errors = np.abs(fold(orders * base) - frequency) * count
    return bool((errors < _HARMONIC_CYCLES + orders / 20).any())


def are_edges(times: Floats, sizes: Floats, term: PeriodicTerm) -> bool:
    """Return whether steps are edges of a waveform: they fit into it, at one point of its cycle."""
    if len(times) < MIN_TEETH or np.median(np.abs(sizes)) > 4 * term.amplitude:
        return False
    # Steps up and down, half a cycle apart, are the edges of a square wave.
    return bool(abs((np.sign(sizes) * phasors(times / term.period)).mean()) > _COHERENCE)


def find_square_wave(times: Floats, sizes: Floats, count: int) -> tuple[PeriodicTerm | None, Flags]:
    """Return the square wave among some phase steps, if there is one, and which are its edges.

    Edges have one size, and go up and down in turn at a steady period, through most of the `count`
    blocks. A large square wave has too many harmonics to be recognised from its lines.
    """
    size = float(np.median(np.abs(sizes)))
    edges = np.abs(np.abs(sizes) - size) < _SAME_SIZE * size
    times, signs = times[edges], np.sign(sizes[edges])
    if len(times) >= _MIN_EDGES and np.ptp(times) > count / 2 and (signs[1:] != signs[:-1]).all():
        periods = times[2:] - times[:-2]
        if np.quantile(np.abs(np.diff(periods)) / periods[1:], 2 / 3) < _SAME_PERIOD:
            return PeriodicTerm(float(np.median(periods)), size / 2, math.inf, True), edges
    return None, np.zeros(len(edges), bool)


@dataclass(frozen=True, eq=False)
class Sawtooth:
    """Phase that ramps, and jumps back by `sizes` just before the blocks `times`.

    `corners` are the jumps' times without their rounding to blocks. The jumps at `inferred` were
    not seen, but follow from the period.
    """

    times: Floats
    corners: Floats
    sizes: Floats
    inferred: Floats

    @property
    def regular(self) -> bool:
        """Whether the period is constant. If not, `waveform` is only a rough fit."""
        return self.corners is not self.times

    @property
    def term(self) -> PeriodicTerm:
        intervals = np.diff(self.corners)
        return PeriodicTerm(
            float(np.median(intervals)), abs(float(self.sizes[0])) / 2, math.inf, True
        )

    @property
    def phase_ambiguity(self) -> float:
        """How far the clock's phase could move without moving a jump into another block."""
        size = abs(float(self.sizes[0]))
        return size / self.term.period if self.regular else size / 2

    def can_subtract(self, stride: int) -> bool:
        """Return whether `waveform` describes groups of `stride` blocks.

        Where a sawtooth turns round, its jumps do not tell its ramp from the clock's own phase.
        """
        return np.ptp(self.sizes) == 0 and stride * MIN_BLOCKS_PER_TOOTH < self.term.period

    def waveform(self, count: int, stride: int) -> tuple[Floats, Floats]:
        """Return the phase in the middle of `count` groups of `stride` blocks, and its slopes."""
        levels = np.cumsum(self.sizes)
        # The ramps undo the jumps, so the waveform stays within one jump and has no offset.
        middles, corners = levels - self.sizes / 2, self.corners / stride
        slopes = np.diff(middles) / np.diff(corners)
        middles = np.r_[middles[0] - count * slopes[0], middles, middles[-1] + count * slopes[-1]]
        corners = np.r_[corners[0] - count, corners, corners[-1] + count]
        ramps = np.interp(np.arange(count + 1) + 0.5, corners, middles)
        passed = np.searchsorted(self.times / stride, np.arange(count), "right")
        limit = abs(self.sizes[0])  # The ramps at the two ends are only extrapolated.
        return (np.append(0.0, levels)[passed] - ramps[:-1]).clip(-limit, limit), -np.diff(ramps)


def find_sawtooth(
    times: Floats, sizes: Floats, count: int, phase_range: float
) -> tuple[Sawtooth | None, Flags]:
    """Return the sawtooth among some phase steps, if there is one, and which steps are its teeth.

    Teeth have one size. Either they come at a period that changes only slowly, through most of
    the `count` blocks, or they keep the whole phase (`phase_range`) within about one tooth.
    """
    nothing = None, np.zeros(len(times), bool)
    size = float(np.median(np.abs(sizes)))
    teeth = np.abs(np.abs(sizes) - size) < _SAME_SIZE * size
    times, signs = times[teeth], np.sign(sizes[teeth])
    intervals = np.diff(times)
    # Steps that go up and down in turn have no ramps between them.
    if len(times) < 2 or np.mean(signs[1:] == signs[:-1]) < 2 / 3 or not intervals.all():
        return nothing
    many = len(times) >= MIN_TEETH and times[-1] - times[0] > count / 2
    changes = (np.abs(np.diff(intervals)) - 1) / intervals[1:]
    steady = many and np.quantile(changes, 2 / 3) < _SAME_PERIOD
    if not (steady or phase_range < (2 if many else 1.5) * size):
        return nothing
    size = float(np.abs(sizes[teeth]).mean())
    # Teeth may have been missed, so the period is among the shortest intervals.
    period = intervals[intervals < 1.5 * np.quantile(intervals, 0.1)].mean()
    numbers = np.append(0, np.cumsum(np.rint(intervals / period))).astype(np.int64)
    if np.diff(numbers).all() and (signs == signs[0]).all():
        period, origin = np.polyfit(numbers, times, 1)
        if np.abs(origin + period * numbers - times).max() < _REGULAR:
            first = min(math.ceil(-origin / period), 0)
            stop = max(math.ceil((count - origin) / period), numbers[-1] + 1)
            corners = origin + period * np.arange(first, stop)
            jumps, unseen = np.rint(corners), np.ones(len(corners), bool)
            jumps[numbers - first], unseen[numbers - first] = times, False
            return Sawtooth(
                jumps, corners, np.full(len(jumps), size * signs[0]), jumps[unseen]
            ), teeth
    return Sawtooth(times, times, size * signs, times[:0]), teeth
