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
        return self.starts[1:][np.diff(self.segments) != 0]

    def gaps(self, length: int) -> tuple[Ints, Ints]:
        """The starts and stops of what is missing among the first `length` blocks."""
        starts, stops = np.append(0, self.stops), np.append(self.starts, length)
        return starts[stops > starts], stops[stops > starts]

    def window(self, start: int, stop: int) -> "Coverage":
        """The part from `start` to `stop`, counted from `start`."""
        starts, stops = np.maximum(self.starts, start), np.minimum(self.stops, stop)
        kept = stops > starts
        return Coverage(starts[kept] - start, stops[kept] - start, self.segments[kept])
