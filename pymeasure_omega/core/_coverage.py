"""Where a record has data, as a short list of stretches."""

from dataclasses import dataclass

import numpy as np

from pymeasure_omega.core._exact import Flags, Ints


def spans(flags: Flags) -> tuple[Ints, Ints]:
    """Where each run of true flags starts, and where it stops (one past its last)."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]


@dataclass(frozen=True, eq=False)
class Coverage:
    """Stretch i holds the recorded blocks `starts[i] <= j < stops[i]`, in `segments[i]`.

    Stretches are in order. Two that touch belong to different segments.
    """

    starts: Ints
    stops: Ints
    segments: Ints

    @classmethod
    def of(cls, missing: Flags, breaks: Ints) -> "Coverage":
        starts, stops = spans(~missing)
        inside = breaks[breaks > 0]
        cuts = inside[~missing[inside] & ~missing[inside - 1]]
        if len(cuts):
            starts, stops = np.sort(np.append(starts, cuts)), np.sort(np.append(stops, cuts))
        return cls(starts, stops, np.searchsorted(breaks, starts, side="right"))

    @property
    def recorded(self) -> int:
        """How many blocks were recorded."""
        return int((self.stops - self.starts).sum())

    @property
    def breaks(self) -> Ints:
        """The first recorded block of each segment but the first."""
        return self.starts[np.flatnonzero(np.diff(self.segments)) + 1]

    def gaps(self, length: int) -> tuple[Ints, Ints]:
        """The starts and stops of what is missing among the first `length` blocks."""
        starts, stops = np.append(0, self.stops), np.append(self.starts, length)
        return starts[stops > starts], stops[stops > starts]

    def window(self, start: int, stop: int) -> "Coverage":
        """The part from `start` to `stop`, counted from `start`."""
        starts, stops = np.maximum(self.starts, start), np.minimum(self.stops, stop)
        kept = stops > starts
        return Coverage(starts[kept] - start, stops[kept] - start, self.segments[kept])

    def decimate(self, factor: int) -> "Coverage":
        """What is left of it when every `factor` blocks are joined."""
        starts, stops = -(-self.starts // factor), self.stops // factor
        kept = stops > starts
        return Coverage(starts[kept], stops[kept], self.segments[kept])

    def bridged(self, longest: int) -> "Coverage":
        """With each gap of up to `longest` blocks inside a segment filled."""
        parted = (self.starts[1:] - self.stops[:-1] > longest) | (np.diff(self.segments) != 0)
        opens = np.append(True, parted)[: len(self.starts)]
        return Coverage(self.starts[opens], self.stops[np.roll(opens, -1)], self.segments[opens])

    def without(self, dropped: Ints, breaks: Ints) -> "Coverage":
        """With the blocks `dropped` missing, and a new segment at each of the sorted `breaks`."""
        edges = np.unique(np.concatenate((self.starts, self.stops, dropped, dropped + 1, breaks)))
        starts, stops = edges[:-1], edges[1:]
        stretch = np.searchsorted(self.starts, starts, side="right") - 1
        kept = (stretch >= 0) & (starts < self.stops[stretch]) & ~np.isin(starts, dropped)
        segments = self.segments[stretch] + np.searchsorted(breaks, starts, side="right")
        return Coverage(starts[kept], stops[kept], segments[kept])
