"""Describe which blocks of a record hold data, as a short list of ranges."""

from dataclasses import dataclass

import numpy as np

from pymeasure_omega.core._exact import Flags, Ints


def spans(flags: Flags) -> tuple[Ints, Ints]:
    """Return the start and stop index of each sequence of True values. The stop is exclusive."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


def join_ranges(starts: Ints, stops: Ints) -> Ints:
    """Return the integers from each start up to its stop, joined into one array."""
    lengths = stops - starts
    numbers: Ints = np.arange(lengths.sum()) + np.repeat(stops - np.cumsum(lengths), lengths)
    return numbers


@dataclass(frozen=True, eq=False)
class Coverage:
    """The ranges of blocks that hold data.

    Range i covers the blocks ``starts[i] <= j < stops[i]`` and belongs to segment ``segments[i]``.
    The ranges are in order. Two ranges touch only if they belong to different segments.
    """

    starts: Ints
    stops: Ints
    segments: Ints

    @classmethod
    def of(cls, missing: Flags, breaks: Ints) -> "Coverage":
        """Build the coverage from a mask of missing blocks and the sorted breaks."""
        starts, stops = spans(~missing)
        inside = breaks[breaks > 0]
        cuts = inside[~missing[inside] & ~missing[inside - 1]]
        if len(cuts):
            starts, stops = np.sort(np.append(starts, cuts)), np.sort(np.append(stops, cuts))
        return cls(starts, stops, np.searchsorted(breaks, starts, side="right"))

    @property
    def recorded(self) -> int:
        """The number of blocks that hold data."""
        return int((self.stops - self.starts).sum())

    @property
    def breaks(self) -> Ints:
        """The first recorded block of each segment, except for the first segment."""
        return self.starts[np.flatnonzero(np.diff(self.segments)) + 1]

    def gaps(self, length: int) -> tuple[Ints, Ints]:
        """Return the starts and stops of the gaps in a record of `length` blocks."""
        starts, stops = np.append(0, self.stops), np.append(self.starts, length)
        return starts[stops > starts], stops[stops > starts]

    def window(self, start: int, stop: int) -> "Coverage":
        """Return the coverage of the blocks from `start` to `stop`, renumbered from zero."""
        starts, stops = np.maximum(self.starts, start), np.minimum(self.stops, stop)
        kept = stops > starts
        return Coverage(starts[kept] - start, stops[kept] - start, self.segments[kept])

    def shifted(self, by: int) -> "Coverage":
        """Return the coverage with `by` added to each block number."""
        return Coverage(np.add(self.starts, by), np.add(self.stops, by), self.segments)

    def decimate(self, factor: int) -> "Coverage":
        """Return the coverage after each group of `factor` blocks has been joined into one."""
        starts, stops = -(-self.starts // factor), self.stops // factor
        kept = stops > starts
        return Coverage(starts[kept], stops[kept], self.segments[kept])

    def bridged(self, longest: int) -> "Coverage":
        """Return the coverage with each gap of up to `longest` blocks within a segment filled."""
        parted = (self.starts[1:] - self.stops[:-1] > longest) | (np.diff(self.segments) != 0)
        opens = np.append(True, parted)[: len(self.starts)]
        return Coverage(self.starts[opens], self.stops[np.roll(opens, -1)], self.segments[opens])

    def without(self, dropped: Ints, breaks: Ints) -> "Coverage":
        """Return the coverage with the blocks `dropped` removed and the sorted `breaks` added."""
        edges = np.unique(np.concatenate((self.starts, self.stops, dropped, dropped + 1, breaks)))
        starts, stops = edges[:-1], edges[1:]
        stretch = np.searchsorted(self.starts, starts, side="right") - 1
        kept = (stretch >= 0) & (starts < self.stops[stretch]) & ~np.isin(starts, dropped)
        segments = self.segments[stretch] + np.searchsorted(breaks, starts, side="right")
        return Coverage(starts[kept], stops[kept], segments[kept])
