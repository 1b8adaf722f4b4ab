"""The estimator for a stored run that is too long to analyse in memory.

The short taus come from the sums in the page summaries (`_summaries.py`). Other taus are summed
by `_exact_sums.py`, so all these values are the fully overlapped ones. Only if
there are too many blocks to read are the long taus estimated from a tier (`_sampled_sums.py`).
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pymeasure_omega.analysis._averaging import decimated
from pymeasure_omega.analysis._estimator import Estimator, Progress, TermGrid, TermSums
from pymeasure_omega.analysis._exact_sums import exact_sums
from pymeasure_omega.analysis._sampled_sums import sampled_sums
from pymeasure_omega.analysis._selection import Selection
from pymeasure_omega.analysis._source import MemoryReader
from pymeasure_omega.analysis._summaries import Summaries
from pymeasure_omega.core import Blocks, Floats, Ints
from pymeasure_omega.stability import (
    CELL,
    FIT_TAUS,
    NOISE_FIT_KINDS,
    PAGE,
    SUMMARY_KINDS,
    SUMMED_TAUS,
    TIER,
    Anomalies,
    VarianceEstimate,
    cells_with_terms,
    is_long,
    pool_by_bin,
    pool_moments,
)

_MAX_TIER_LENGTH = 10_000_000  # The most joined blocks to hold in memory.


class SummaryEstimator(Estimator):
    """Holds the summaries of the selected pages, and divides them into at most `bins` time bins."""

    def __init__(self, selection: Selection, bins: int, progress: Progress) -> None:
        self._summaries = Summaries(selection, progress)
        parts = len(self._summaries.each[0].moments)
        width = PAGE // parts
        self._part_starts = (
            self._summaries.pages[:, None] * PAGE + np.arange(parts) * width
        ).ravel()
        starts = range(selection.first // width * width, selection.stop, width)
        inner = starts[:: math.ceil(len(starts) / bins)][1:]
        super().__init__(selection, np.array([selection.first, *inner, selection.stop]))
        self._full = TermGrid(1, selection.coverage)
        # A run that is mostly gap gets longer joined blocks, so that memory follows the data.
        self._coarse_stride = next((s for s in (TIER, 10 * TIER) if self._summaries.fits(s)), PAGE)

    def anomalies(self) -> Anomalies:
        return self._summaries.anomalies

    def envelope(self, cells: int) -> tuple[Floats, int, int]:
        rows = [summary.envelope for summary in self._summaries.each]
        return np.concatenate(rows), 0, PAGE // len(rows[0])

    def coarse(self) -> Selection:
        stride, selection = self._coarse_stride, self.selection
        reader = MemoryReader(self._summaries.joined(stride), self._summaries.origin(stride))
        grid = selection.tau0, selection.block_size * stride, reader.first, reader.length
        return Selection(reader, *grid, reader.coverage, selection.readings)

    def fit_blocks(self) -> Blocks:
        return self._fit_blocks

    def finer_estimates(self, *, with_jumps: bool) -> list[VarianceEstimate]:
        selection, stride = self.selection, self._fit_blocks.block_size // self.selection.block_size
        ks = [k for k in FIT_TAUS if k < stride]
        if with_jumps or not len(self.anomalies()):
            sums = [self._from_summaries(k) for k in ks]
        else:
            quiet = np.array([summary.quiet for summary in self._summaries.each])
            quiet = self._pooled(quiet, self._summaries.pages * PAGE + PAGE // 2)
            grid = TermGrid(1, selection.corrected(self.anomalies()).coverage)
            sums = [_term_sums(k, grid, quiet[:, FIT_TAUS.index(k)]) for k in ks]
        found = (each.estimate(kind, selection) for each in sums for kind in NOISE_FIT_KINDS)
        return [estimate for estimate in found if estimate]

    @cached_property
    def _fit_blocks(self) -> Blocks:
        stride = self._stride_for_fit()
        if stride == self._coarse_stride:
            return self._summaries.joined(stride)
        joined = decimated(self.selection, stride)
        return joined.blocks(joined.first, joined.stop)

    def _stride_for_fit(self) -> int:
        """Return the longest stride whose tier keeps half of the data and fits in memory.

        A gap or a break spoils the whole group of blocks that it falls in.
        """
        coverage, length = self.selection.coverage, self.selection.length
        shorter = (s for s in (100, 10, 1) if length // s <= _MAX_TIER_LENGTH)
        strides = [self._coarse_stride, *filter(self._summaries.fits, shorter)]
        for stride in strides:
            tier = coverage.decimate(stride)
            # A segment needs three blocks before a drift can be fitted to it.
            counts = np.bincount(tier.segments, tier.stops - tier.starts)
            if counts[counts >= 3].sum() * stride >= coverage.recorded / 2:
                return stride
        return strides[-1]

    def _measure(
        self, ks: Sequence[int], kinds: Sequence[str], progress: Progress
    ) -> list[TermSums]:
        found = {
            k: self._from_summaries(k) if k in SUMMED_TAUS else TermSums(k, {}, {}) for k in ks
        }
        terms = [(k, kind) for k in ks for kind in kinds if kind not in found[k].moments]
        sampled = {}
        if is_long(self.selection.coverage.recorded):
            sampled = sampled_sums(self._summaries, terms, self._exact_adev, progress)
        coverage, size = self.selection.coverage, self.selection.block_size
        cells = {t: cells_with_terms(coverage, size, t) for t in terms if t not in sampled}
        exact = exact_sums(self._summaries, cells, progress)
        for k, kind in terms:
            grid, sums = sampled.get((k, kind)) or (self._full, exact[k, kind])
            # A term belongs to the bin in which its first tau ends.
            moments = self._by_bin(sums.moments, sums.cells * CELL + CELL // 2 + k)
            if grid.stride > 1:  # The intervals must know how many terms the estimate rests on.
                count = moments[:, 0].sum()
                moments[:, ::2] *= round(count / grid.stride) / count
            found[k].grids[kind], found[k].moments[kind] = grid, moments
        return [found[k] for k in ks]

    @cached_property
    def _moments(self) -> Floats:
        """The moments in the summaries, indexed by time bin, tau and kind."""
        parts = np.concatenate([summary.moments for summary in self._summaries.each])
        return self._pooled(parts, self._part_starts)

    def _from_summaries(self, k: int) -> TermSums:
        return _term_sums(k, self._full, self._moments[:, SUMMED_TAUS.index(k)])

    def _exact_adev(self, k: int) -> Floats:
        return self._from_summaries(k).moments["adev"]

    def _pooled(self, moments: Floats, places: Ints) -> Floats:
        """Pool the rows of `moments`, which lie at the sorted blocks `places`, into time bins."""
        bins = np.split(moments, places.searchsorted(self.edges[1:-1]))
        return np.array([pool_moments(rows, 0) for rows in bins])

    def _by_bin(self, moments: Floats, places: Ints) -> Floats:
        bins = self.edges[1:-1].searchsorted(places, side="right")
        return pool_by_bin(moments, bins, len(self.edges) - 1)


def _term_sums(k: int, grid: TermGrid, moments: Floats) -> TermSums:
    """Take moments that are indexed by time bin, and by kind as in a summary."""
    by_kind = dict(zip(SUMMARY_KINDS, moments.swapaxes(0, 1), strict=True))
    return TermSums(k, dict.fromkeys(by_kind, grid), by_kind)
