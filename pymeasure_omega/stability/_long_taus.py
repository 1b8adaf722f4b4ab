"""Sum the fully overlapped terms of many long taus in one pass over a record.

The sums are made for each cell of `CELL` blocks in which terms start. `statistics/_lagged.py` has
the arithmetic. This module decides which blocks to read, and when.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pymeasure_omega.core import Blocks, Coverage, Floats, Ints, join_ranges, with_gaps_around
from pymeasure_omega.stability._summary import PAGE, TIER
from pymeasure_omega.stability.noise._pairs import valid_runs
from pymeasure_omega.stability.statistics._definition import TermDefinition
from pymeasure_omega.stability.statistics._detrending import ExactLine, block_sums
from pymeasure_omega.stability.statistics._lagged import CELL, Cell, Segment, lagged_moments
from pymeasure_omega.stability.statistics._registry import get_terms

SHORTEST_LONG_TAU = CELL // 2
"""From this tau on, all the terms that start in one cell belong to the same stretch or segment."""

# At most this many cells are held in memory: 170 MB. Terms of up to 7e6 blocks read each only once.
_MAX_CELLS = 290

Term = tuple[int, str]
"""A tau in blocks, and the name of a statistic's terms."""


class PagedRecord(NamedTuple):
    """A record that is read with `blocks(start, stop)`.

    `pages` are the numbers of its pages with data, and `tier` holds the `TIER` of their summaries.
    """

    coverage: Coverage
    blocks: Callable[[int, int], Blocks]
    pages: Ints
    tier: Blocks

    @property
    def block_size(self) -> int:
        return self.tier.block_size // TIER


def cells_with_terms(coverage: Coverage, block_size: int, term: Term) -> Ints:
    """Return the numbers of the cells in which a valid term starts."""
    k, kind = term
    if k * block_size < get_terms(kind).min_samples:
        return np.empty(0, np.int64)
    return units_of(*valid_runs(kind, k, coverage), CELL)


def last_blocks(term: Term, cells: Ints) -> Ints:
    """Return the last block of the last term that can start in each cell."""
    k, kind = term
    return (cells + 1) * CELL + get_terms(kind).span(k) - 2


def units_of(starts: Ints, stops: Ints, width: int) -> Ints:
    """Return the numbers of the units of `width` blocks that the sorted ranges touch."""
    ranges = Coverage(starts // width, (stops - 1) // width + 1, np.zeros_like(starts)).bridged(0)
    return join_ranges(ranges.starts, ranges.stops)


def long_tau_moments(
    record: PagedRecord,
    wanted: Mapping[Term, Ints],
    progress: Callable[[float], None] = lambda _done: None,
) -> dict[Term, Floats]:
    """Return the count, mean and scatter of the terms that start in each `wanted` cell.

    The cells must be sorted, and be among `cells_with_terms`.
    """
    found = {term: np.empty((len(cells), 3)) for term, cells in wanted.items()}
    jobs, size = _jobs(record.coverage, wanted), record.block_size
    segments = record.coverage.bridged(int(record.coverage.stops.max(initial=0)))
    by_segment: dict[int, list[_Job]] = defaultdict(list)
    # If all taus are multiples of two cells, the even cells never meet the odd ones. Doing one set
    # at a time halves the memory.
    sets = math.gcd(2 * CELL, *(job.k for job in jobs)) // CELL or 1
    # Going through the terms in the order in which they end lets all taus share what is read.
    for job in sorted(jobs, key=lambda job: (job.cell % sets, job.cell * CELL + 3 * job.k)):
        by_segment[int(segments.stops.searchsorted(job.start, side="right"))].append(job)
    done = 0
    for index, own in by_segment.items():
        reader = _SegmentReader(record, int(segments.starts[index]), int(segments.stops[index]))
        for job, rows in zip(own, reader.run(own), strict=True):
            samples = float(job.k * size)
            for (terms, _, _), row in zip(job.ranges, rows, strict=True):
                scale = terms.normalisation(job.k * (record.tier.tau0 * size), samples, size)
                term = job.k, terms.name
                found[term][wanted[term].searchsorted(job.cell)] = row * (1.0, scale, scale * scale)
            progress((done := done + 1) / len(jobs))
    return found


class _Job(NamedTuple):
    """The terms at a tau of k blocks that start in `cell`: each kind, with its start and stop."""

    cell: int
    k: int
    ranges: list[tuple[TermDefinition, int, int]]

    @property
    def start(self) -> int:
        return self.ranges[0][1]

    def cells_needed(self) -> set[int]:
        return {
            (block + lag * self.k) // CELL
            for terms, first, stop in self.ranges
            for lag in range(terms.length_in_taus + 1)
            for block in (first, stop - 1)
        }


def _jobs(coverage: Coverage, wanted: Mapping[Term, Ints]) -> list[_Job]:
    ranges: dict[tuple[int, int], list[tuple[TermDefinition, int, int]]] = defaultdict(list)
    for (k, kind), cells in wanted.items():
        if len(cells):
            starts, stops = valid_runs(kind, k, coverage)
            low, high, terms = cells * CELL, (cells + 1) * CELL, get_terms(kind)
            firsts = np.maximum(starts[stops.searchsorted(low, side="right")], low)
            lasts = np.minimum(stops[starts.searchsorted(high) - 1], high)
            for cell, first, stop in np.column_stack((cells, firsts, lasts)).tolist():
                ranges[cell, k].append((terms, first, stop))
    return [_Job(cell, k, own) for (cell, k), own in ranges.items()]


class _SegmentReader:
    """Reads the cells of one segment, less the line through its ends."""

    def __init__(self, record: PagedRecord, first: int, stop: int) -> None:
        self._record, self._first, self._stop, last = record, first, stop, stop - 1
        # A damaged chunk reads as NaN. Any line will do then, at some cost in precision.
        ends = np.nan_to_num([record.blocks(at, at + 1)._x[0] for at in (first, last)])
        self._line = ExactLine.through(np.array(first), ends[0], np.array(last), ends[1])
        low, high = record.pages.searchsorted([first // PAGE, last // PAGE + 1])
        rows = record.tier[low * (PAGE // TIER) : high * (PAGE // TIER)]
        numbers = (record.pages[low:high, None] * PAGE + np.arange(0, PAGE, TIER)).ravel()
        x = self._line.subtract_from(rows, numbers.astype(np.float64))
        size, per_cell = record.block_size, CELL // TIER
        sums, moments = (
            each.reshape(-1, per_cell)
            for each in block_sums(rows, x, float(self._line.slope) / size)
        )
        levers = (np.arange(per_cell) - (per_cell - 1) / 2) * TIER
        self._sums, self._moments = sums.sum(axis=1), moments.sum(axis=1) / size + sums @ levers
        self._numbers: list[int] = (numbers[::per_cell] // CELL).tolist()

    def run(self, jobs: list[_Job]) -> Iterator[Floats]:
        """Yield the moments of each job. A cell is held until no later job needs it."""
        needs = [job.cells_needed() for job in jobs]
        last_use = {number: index for index, numbers in enumerate(needs) for number in numbers}
        held: dict[int, Cell] = {}  # in the order of their last use
        segment = Segment(held.__getitem__, self._between)
        for index, (job, numbers) in enumerate(zip(jobs, needs, strict=True)):
            for number in numbers:
                held[number] = held.pop(number) if number in held else self._cell(number)
            while len(held) > _MAX_CELLS:
                del held[next(iter(held))]
            yield lagged_moments(segment, job.k, job.ranges)
            for number in numbers:
                if last_use[number] == index:
                    del held[number]

    def _cell(self, number: int) -> Cell:
        first, stop = number * CELL, (number + 1) * CELL
        begin, end = np.clip([self._first, self._stop], first, stop).tolist()
        # Blocks of other segments must count as missing.
        blocks = with_gaps_around(self._record.blocks(begin, end), begin - first, stop - end)
        return Cell.of(blocks, first, self._line, self._record.coverage.window(begin, end).recorded)

    def _between(self, first: int, stop: int) -> tuple[Floats, Floats]:
        start = bisect_left(self._numbers, first)
        part = slice(start, start + stop - first)
        return self._sums[part], self._moments[part]
