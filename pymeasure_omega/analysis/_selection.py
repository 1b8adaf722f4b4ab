"""The first step of an analysis: select the blocks in a time window."""

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from pymeasure_omega.analysis._bridging import Bridges, plan_bridges
from pymeasure_omega.analysis._corrections import Corrections, plan_corrections
from pymeasure_omega.analysis._memo import Memo
from pymeasure_omega.analysis._options import Moment
from pymeasure_omega.analysis._source import (
    BlockReader,
    MemoryReader,
    Source,
    as_source,
    readings_of,
)
from pymeasure_omega.analysis._window import block_range
from pymeasure_omega.core import (
    Blocks,
    Coverage,
    OmegaError,
    OmegaWarning,
    ReadingInfo,
    missing_blocks,
    option,
    with_gaps_around,
)
from pymeasure_omega.stability import Anomalies, is_summarised

_BYTES_PER_BLOCK = 100  # The most that an analysis in memory needs.
_MANY_GIGABYTES = 2


@dataclass(frozen=True, eq=False)
class Selection:
    """The blocks of a run from `first` up to, but not including, `stop`.

    Block numbers always count from the start of the run, also in `coverage`. Any `corrections`,
    and then any `bridges`, are applied as the blocks are read, so a long run never has to be in
    memory all at once. If the samples are means of the phase, each belongs to a time that is
    `delay` seconds after the start of its block. `memo` keeps sums for later analyses.
    """

    reader: BlockReader
    tau0: float
    block_size: int
    first: int
    stop: int
    coverage: Coverage
    readings: ReadingInfo
    corrections: Corrections | None = None
    bridges: Bridges | None = None
    delay: float = 0.0
    memo: Memo = field(default_factory=Memo)

    @property
    def block_time(self) -> float:
        """The duration of one block, in seconds."""
        return self.tau0 * self.block_size

    @property
    def length(self) -> int:
        """The number of blocks, including the missing ones."""
        return self.stop - self.first

    @property
    def noun(self) -> str:
        """What messages call one block: "sample" if it has only one, else "block"."""
        return "sample" if self.block_size == 1 else "block"

    @property
    def in_memory(self) -> bool:
        return isinstance(self.reader, MemoryReader)

    @property
    def averaged(self) -> bool:
        """Whether the samples are means of the recorded samples."""
        return self.delay > 0

    def tau(self, k: float) -> float:
        """Return the duration of k blocks in seconds, rounded so that 0.01 prints as 0.01."""
        return float(f"{k * self.block_size * self.tau0:.15g}")

    def blocks(self, start: int, stop: int) -> Blocks:
        """Read the corrected blocks `start` to `stop`. Those outside the selection are missing."""
        begin, end = max(start, self.first), min(stop, self.stop)
        if begin >= end:
            return missing_blocks(self.tau0, self.block_size, stop - start)
        margin = self.bridges.margin if self.bridges else 0
        left, right = max(begin - margin, self.first), min(end + margin, self.stop)
        inside = self.reader.blocks(left, right)
        for change in self._changes:
            inside = change.apply(inside, left)
        if margin:
            inside = inside[begin - left : end - left]
        return with_gaps_around(inside, begin - start, stop - end)

    def corrected(self, anomalies: Anomalies) -> "Selection":
        """Return a copy without `anomalies`, or itself if there are none."""
        if not len(anomalies):
            return self
        corrections, coverage = plan_corrections(self.coverage, anomalies)
        return replace(self, coverage=coverage, corrections=corrections)

    def bridged(self, longest: float) -> "Selection":
        """Return a copy with gaps of up to `longest` seconds bridged, or itself if it has none."""
        # Round first, so that a limit of 0.3 s is three blocks of 0.1 s, and not two.
        blocks = math.floor(round(min(longest / self.block_time, self.length), 6))
        if not (blocks and self.coverage.recorded):
            return self
        bridges, coverage = plan_bridges(
            self.coverage,
            blocks,
            self.blocks,
            from_frequency=self.readings.is_frequency,
            block_size=self.block_size,
        )
        return replace(self, coverage=coverage, bridges=bridges) if len(bridges.starts) else self

    def within(self, first: int, stop: int) -> "Selection":
        """Return a copy that has only the blocks from `first` up to `stop`."""
        coverage = self.coverage.window(first, stop).shifted(first)
        return replace(self, first=first, stop=stop, coverage=coverage)

    def fingerprint(self, start: int, stop: int) -> tuple[bytes, ...]:
        """Return a value that two selections of one run share only if these blocks are the same."""
        coverage = self.coverage.window(start, stop)
        parts = [coverage.starts, coverage.stops, np.diff(coverage.segments)]
        for change in self._changes:
            parts += change.within(start, stop) if change.touches(start, stop) else []
        return tuple(part.tobytes() for part in parts)

    def is_intact(self, start: int, stop: int) -> bool:
        """Return whether the blocks from `start` up to `stop` are all selected and unchanged."""
        changed = any(change.touches(start, stop) for change in self._changes)
        return self.first <= max(start, 0) and stop <= self.stop and not changed

    @property
    def _changes(self) -> list[Corrections | Bridges]:
        return [change for change in (self.corrections, self.bridges) if change]


def select(
    source: Blocks | Source,
    start: Moment,
    end: Moment,
    overlap: str = "auto",
    memo: Memo | None = None,
) -> Selection:
    """Select the blocks of `source` that lie wholly between the times `start` and `end`.

    They are loaded into memory, except for a long window of a stored run with `overlap` "auto".
    """
    source = as_source(source)
    reader, block_time = source._reader(), source.tau0 * source.block_size
    first, stop = block_range(start, end, source.start, block_time, reader.length)
    grid = source.tau0, source.block_size, first, stop
    readings = readings_of(source, reader)
    if is_summarised(stop - first) and overlap == "auto" and not isinstance(reader, MemoryReader):
        coverage = reader.coverage.window(first, stop).shifted(first)
        return Selection(reader, *grid, coverage, readings, memo=memo or Memo())
    gigabytes = (stop - first) * _BYTES_PER_BLOCK / 1e9
    if gigabytes >= _MANY_GIGABYTES and not isinstance(reader, MemoryReader):
        warnings.warn(
            f"{stop - first:,} blocks will take up to {gigabytes:,.0f} GB of memory. To need much "
            f"less, stop and leave out {option('overlap', 'full')}.",
            OmegaWarning,
            stacklevel=2,
        )
    try:
        loaded = MemoryReader(reader.blocks(first, stop), first, reader.damage)
    except MemoryError:
        raise OmegaError(
            f"{stop - first:,} blocks do not fit in memory; leave out {option('overlap', 'full')}, "
            f"or choose a shorter window with {option('start')} and {option('end')}."
        ) from None
    return Selection(loaded, *grid, loaded.coverage, readings)
