"""The page summaries of a selection, and the joined blocks that they hold.

A page that is cut by the window, or changed by a correction, is summarised again from its blocks.
So is one whose stored summary is missing, damaged or from another version.
"""

from functools import cached_property

import numpy as np

from pymeasure_omega.analysis._estimator import Progress, concatenate_anomalies
from pymeasure_omega.analysis._selection import Selection
from pymeasure_omega.analysis._source import SummaryKeeper
from pymeasure_omega.core import Blocks, Coverage, Ints, missing_blocks
from pymeasure_omega.stability import (
    PAGE,
    TIER,
    Anomalies,
    Summary,
    is_long,
    page_extent,
    summarise,
    units_of,
)

_PAGES_AT_ONCE = 20  # New summaries are stored in transactions of this many.
# A tier may have this many joined blocks, or this many for each one that was recorded.
_SMALL_TIER, _TIER_PER_RECORDED = 500_000, 4


class Summaries:
    """`each` has the summary of each of `pages`: those with a selected, recorded block."""

    def __init__(self, selection: Selection, progress: Progress) -> None:
        self.selection = selection
        self.pages = units_of(selection.coverage.starts, selection.coverage.stops, PAGE)
        self.each = _gather(selection, self.pages.tolist(), progress)
        self._rows: dict[int, Blocks] = {}
        self._joined: dict[int, Blocks] = {}

    @cached_property
    def anomalies(self) -> Anomalies:
        return concatenate_anomalies(summary.anomalies for summary in self.each)

    def fits(self, stride: int) -> bool:
        """Return whether a tier with this stride is small, or else mostly recorded."""
        allowed = _TIER_PER_RECORDED * self.selection.coverage.recorded
        return self.selection.length <= max(_SMALL_TIER * stride, allowed)

    def origin(self, stride: int) -> int:
        """Return the number of the first group of `stride` blocks that begins in the selection."""
        return -(-self.selection.first // stride)

    def rows(self, stride: int) -> Blocks:
        """Return one tier of all `pages`, as `Summary` holds it, with nothing for other pages."""
        if stride not in self._rows:
            grid = self.selection.tau0, self.selection.block_size
            self._rows[stride] = Blocks.concatenate([s.tier(stride, *grid) for s in self.each])
        return self._rows[stride]

    def joined(self, stride: int) -> Blocks:
        """Return the selected blocks in groups of `stride`, from the group `origin` on.

        `stride` is that of a tier, or a multiple of `TIER` that divides a page.
        """
        if stride not in self._joined:
            rows = self.rows(TIER if stride % TIER == 0 else stride)
            rows = rows._replace(x=np.where(np.isnan(rows._c), np.nan, rows._x))
            rows = rows.decimate(stride * self.selection.block_size // rows.block_size)
            tier = self._in_place(rows, stride, self.selection.stop // stride)
            # A group with a break inside is missing. A longer group may join two segments, too.
            breaks = self.selection.coverage.breaks
            inside = breaks[breaks % stride != 0] // stride - self.origin(stride)
            tier._x[inside[(inside >= 0) & (inside < len(tier))]] = np.nan
            self._joined[stride] = self._with_breaks(tier, breaks // stride, stride)
        return self._joined[stride]

    def first_samples(self, stride: int) -> Blocks:
        """Return the x of each group of a tier, from the group `origin` on, without its sums.

        Unlike a joined block, it is not lost to a gap later in its group.
        """
        rows = self.rows(stride)._replace(c=None, d=None)
        samples = self._in_place(rows, stride, -(-self.selection.stop // stride))
        return self._with_breaks(samples, -(-self.selection.coverage.breaks // stride), stride)

    def _with_breaks(self, tier: Blocks, groups: Ints, stride: int) -> Blocks:
        breaks = np.unique(groups) - self.origin(stride)
        return tier._replace(breaks=breaks[(breaks >= 0) & (breaks < len(tier))])

    def _gap(self, stride: int, count: int) -> Blocks:
        return missing_blocks(self.selection.tau0, self.selection.block_size * stride, count)

    def _in_place(self, rows: Blocks, stride: int, stop: int) -> Blocks:
        """Put missing groups in the empty pages, and keep the groups from `origin` to `stop`."""
        ranges = Coverage(self.pages, self.pages + 1, np.zeros_like(self.pages)).bridged(0)
        start = at = self.selection.first // PAGE * PAGE // stride
        pieces, taken = [], 0
        for first, last in -(-np.column_stack((ranges.starts, ranges.stops)) * PAGE // stride):
            pieces += [self._gap(stride, first - at), rows[taken : taken + last - first]]
            at, taken = last, taken + last - first
        pieces.append(self._gap(stride, max(stop - at, 0)))
        return Blocks.concatenate(pieces)[self.origin(stride) - start : max(stop - start, 0)]


def _gather(selection: Selection, pages: list[int], progress: Progress) -> list[Summary]:
    brief, reader, memo = is_long(selection.length), selection.reader, selection.memo
    keeper = reader if isinstance(reader, SummaryKeeper) else None
    stored = keeper.summaries(range(pages[0], pages[-1] + 1), brief) if keeper else {}
    intact = {page for page in pages if selection.is_intact(*page_extent(page))}
    found = {page: stored[page] for page in intact & stored.keys()}
    keys = {
        page: ("summary", page, brief, selection.fingerprint(*page_extent(page)))
        for page in pages
        if page not in found
    }
    found |= {page: summary for page, key in keys.items() if (summary := memo.get(key))}
    lacking = [page for page in keys if page not in found]
    for done in range(0, len(lacking), _PAGES_AT_ONCE):
        new = {}
        for count, page in enumerate(lacking[done : done + _PAGES_AT_ONCE], done):
            progress(count / len(lacking))
            new[page] = summary = summarise(page, selection.blocks(*page_extent(page)))
            found[page] = summary.brief(selection.block_time) if brief else summary
            memo.put(keys[page], found[page])
        if keeper:
            keeper.keep({page: new[page] for page in new if page in intact})
    return [found[page] for page in pages]
