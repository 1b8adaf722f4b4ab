"""Dropping outliers and steps, when the user asks. The stored data never change."""

from dataclasses import dataclass

import numpy as np

from pymeasure_omega.core import Blocks, Coverage, Ints, join_ranges
from pymeasure_omega.stability import Anomalies


@dataclass(frozen=True, eq=False)
class Corrections:
    """Changes to make to blocks as they are read. Each array holds sorted block numbers.

    The blocks in `dropped` become missing, and a new segment starts at each of `breaks`.
    """

    dropped: Ints
    breaks: Ints

    def touches(self, start: int, stop: int) -> bool:
        """Return whether the corrections change any block from `start` up to `stop`."""
        return any(map(len, self.within(start, stop)))

    def within(self, start: int, stop: int) -> list[Ints]:
        """Return all that decides how the blocks from `start` up to `stop` are changed."""
        return [_within(places, start, stop) for places in (self.dropped, self.breaks)]

    def apply(self, blocks: Blocks, first: int) -> Blocks:
        """Return a corrected copy of `blocks`, which begin at block number `first`."""
        stop = first + len(blocks)
        if not self.touches(first, stop):
            return blocks
        x = blocks._x.copy()
        x[_within(self.dropped, first, stop) - first] = np.nan
        breaks = np.union1d(blocks.breaks, _within(self.breaks, first, stop) - first)
        return blocks._replace(x=x, breaks=breaks)


def plan_corrections(coverage: Coverage, anomalies: Anomalies) -> tuple[Corrections, Coverage]:
    """Plan to drop `anomalies`. Also return the coverage that the record has after that."""
    dropped = np.unique(join_ranges(anomalies["first"], anomalies["stop"]))
    breaks = np.unique(anomalies["stop"][anomalies["step"] == 1])
    return Corrections(dropped, breaks), coverage.without(dropped, breaks)


def _within(places: Ints, start: int, stop: int) -> Ints:
    return places[np.searchsorted(places, start) : np.searchsorted(places, stop)]
