"""Bridging short gaps, when the user asks. The stored data never change.

A gap in phase data is filled with a straight line. A hole in frequency data is more than a gap:
the phase after it is unknown, so it starts a new segment. To bridge it, the hole is given the mean
frequency of its neighbours. That fixes the phase of the next segment, and leaves an ordinary gap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pymeasure_omega.core import (
    Blocks,
    Coverage,
    DoubleDouble,
    Floats,
    Ints,
    index_square_sum,
    index_sum,
    join_ranges,
    two_sum,
)

# A hole takes its frequency from this many blocks on each side, or from as many as it is long.
# Fewer would copy their white noise into the hole; many more would miss a change of frequency.
_NEIGHBOURS = 16
_BLOCKS_PER_READ = 500_000


@dataclass(frozen=True, eq=False)
class Bridges:
    """The gaps to fill, from block `starts[i]` up to `stops[i]`, and the segments to join.

    A segment that begins at block `joins[j]` continues the one before it, and `shifts[j + 1]`
    seconds are added to the phase from there on. Its gap may be empty, because N readings of
    frequency give N + 1 samples.
    """

    starts: Ints
    stops: Ints
    joins: Ints
    shifts: DoubleDouble

    @property
    def margin(self) -> int:
        """How many extra blocks `apply` needs on each side, to see both ends of every gap."""
        return int((self.stops - self.starts).max(initial=0)) + 1

    def touches(self, start: int, stop: int) -> bool:
        """Return whether bridging changes any block from `start` up to `stop`."""
        gaps = np.searchsorted(self.starts, stop) - np.searchsorted(self.stops, start + 1)
        return bool(gaps or (len(self.joins) and self.joins[0] < stop))

    def within(self, start: int, stop: int) -> list[Ints | Floats]:
        """Return all that decides how the blocks from `start` up to `stop` are changed."""
        gaps = slice(self.stops.searchsorted(start + 1), self.starts.searchsorted(stop))
        joins = slice(self.joins.searchsorted(start), self.joins.searchsorted(stop) + 1)
        return [self.starts[gaps], self.stops[gaps], self.shifts.high[joins]]

    def apply(self, blocks: Blocks, first: int) -> Blocks:
        """Return a bridged copy of `blocks`, which begin at block number `first`."""
        stop = first + len(blocks)
        if not self.touches(first, stop):
            return blocks
        if len(self.joins):
            blocks = self._joined(blocks, first)
        inside = (self.starts > first) & (self.stops < stop) & (self.stops > self.starts)
        if not inside.any():
            return blocks
        return _filled(blocks, self.starts[inside] - first, self.stops[inside] - first)

    def _joined(self, blocks: Blocks, first: int) -> Blocks:
        piece = np.searchsorted(self.joins, first + np.arange(len(blocks)), side="right")
        x, low = two_sum(blocks._x, self.shifts.high[piece])
        x, low = two_sum(x, low + blocks._low() + self.shifts.low[piece])
        # The mark of a break can be anywhere in its gap, or on the first block after it.
        breaks = blocks.breaks + first
        gap = np.searchsorted(self.starts, breaks, side="right") - 1
        kept = (gap < 0) | (breaks > self.stops[gap])
        return blocks._replace(x=x, x_low=np.nan_to_num(low), breaks=blocks.breaks[kept])


def plan_bridges(
    coverage: Coverage,
    longest: int,
    read: Callable[[int, int], Blocks],
    *,
    from_frequency: bool,
    block_size: int,
) -> tuple[Bridges, Coverage]:
    """Plan to bridge gaps of up to `longest` blocks. Also return the coverage after that.

    `read(start, stop)` returns blocks. It is called only for data that come `from_frequency`.
    """
    starts, stops = coverage.stops[:-1], coverage.starts[1:]
    is_break = np.diff(coverage.segments) != 0
    filled = ~is_break & (stops > starts) & (stops - starts <= longest)
    joined = np.zeros_like(filled)
    shifts = DoubleDouble(np.zeros(1), np.zeros(1))
    if from_frequency:
        # With single samples, a hole of n readings leaves out only n - 1 samples.
        joined = is_break & (stops - starts + (block_size == 1) <= longest)
        lengths = coverage.stops - coverage.starts
        joined &= lengths[:-1] + lengths[1:] > 2  # A frequency needs two blocks in a row.
    if joined.any():
        steps = _steps(coverage, np.flatnonzero(joined), read)
        shifts = DoubleDouble(np.append(0.0, steps.high), np.append(0.0, steps.low))
        shifts = shifts.partial_sums(0.0, 0.0)
    bridged = filled | joined
    segments = np.cumsum(np.append(0, is_break & ~joined))[: len(coverage.starts)]
    opens = np.append(True, ~bridged)[: len(coverage.starts)]
    after = Coverage(coverage.starts[opens], coverage.stops[np.roll(opens, -1)], segments[opens])
    return Bridges(starts[bridged], stops[bridged], stops[joined], shifts), after


def _steps(coverage: Coverage, holes: Ints, read: Callable[[int, int], Blocks]) -> DoubleDouble:
    """Return what to add to the phase after each hole, so that it has its neighbours' frequency.

    Hole i lies between the ranges `holes[i]` and `holes[i] + 1` of `coverage`.
    """
    before, after = coverage.stops[holes] - 1, coverage.starts[holes + 1]
    reach = np.maximum(after - before, _NEIGHBOURS)
    left = np.maximum(before - reach, coverage.starts[holes])
    right = np.minimum(after + reach, coverage.stops[holes + 1] - 1)
    high, low = np.empty(len(holes)), np.empty(len(holes))
    reads = np.flatnonzero(np.diff(before // _BLOCKS_PER_READ)) + 1
    for group in np.split(np.arange(len(holes)), reads):
        first = int(left[group].min())
        blocks = read(first, int(right[group].max()) + 1)
        a, b, c, d = (ends[group] - first for ends in (left, before, after, right))
        per_block = (_rise(blocks, a, b) + _rise(blocks, c, d)) / (b - a + d - c)
        high[group], rest = two_sum(blocks._x[b], -blocks._x[c])
        low[group] = rest + _above_x(blocks, b) - _above_x(blocks, c) + per_block * (c - b)
    # A block that turned out to be damaged gives no step. Its NaN must not spread.
    return DoubleDouble(*two_sum(np.nan_to_num(high), np.nan_to_num(low)))


def _above_x(blocks: Blocks, at: Ints) -> Floats:
    """Return the mean phase of the blocks `at`, less their x and less the common ramp."""
    low = 0.0 if blocks._x_low is None else blocks._x_low[at].astype(np.float64)
    return low + blocks._c[at] / blocks.block_size


def _rise(blocks: Blocks, first: Ints, last: Ints) -> Floats:
    """Return the change of the mean phase from the blocks `first` to the blocks `last`."""
    rest = _above_x(blocks, last) - _above_x(blocks, first)
    return (blocks._x[last] - blocks._x[first]) + rest


def _filled(blocks: Blocks, starts: Ints, stops: Ints) -> Blocks:
    """Put each gap's samples on the line through the mean phases of the blocks on either side.

    The line goes through the means, and not through the two nearest samples, because the white
    noise of those two samples would otherwise be copied into every sample of the gap.
    """
    size, lengths = blocks.block_size, stops - starts
    holes = join_ranges(starts, stops)
    before, after = (np.repeat(ends, lengths) for ends in (starts - 1, stops))
    x, low, c, d = (part.copy() for part in (blocks._x, blocks._low(), blocks._c, blocks._d))
    # Blocks keep C and D relative to their own x and to a common ramp, so the line must be too.
    per_block = _rise(blocks, before, after) / (after - before)
    tilt = per_block / size - blocks._ramp
    offset = _above_x(blocks, before) - tilt * (size - 1) / 2
    x[holes], low[holes] = two_sum(x[before], per_block * (holes - before) + offset)
    c[holes], d[holes] = tilt * index_sum(size), tilt * index_square_sum(size)
    return blocks._replace(x=x, x_low=low, c=c, d=d)
