"""Search selected blocks for anomalies, and give the fits the blocks without them."""

import numpy as np

from pymeasure_omega.analysis._estimator import Estimator
from pymeasure_omega.analysis._selection import Selection
from pymeasure_omega.core import Blocks
from pymeasure_omega.stability import PAGE, Anomalies, Findings, Grid, search_record


def find_anomalies(estimator: Estimator) -> Findings:
    """Return all the anomalies of the estimator's blocks."""
    selection = estimator.selection
    jumps = _join_bursts(estimator.anomalies(), selection.first if selection.in_memory else 0)
    blocks = estimator.fit_blocks()
    grid = grid_of(blocks, selection)
    page = excerpt(selection, jumps) if grid.stride > 1 else None
    return search_record(blocks, grid, jumps, page)


def grid_of(blocks: Blocks, selection: Selection) -> Grid:
    """Return where the blocks that an estimator gives to the fits lie in the run."""
    stride = blocks.block_size // selection.block_size
    return Grid(-(-selection.first // stride) * stride, stride)


def _join_bursts(jumps: Anomalies, origin: int) -> Anomalies:
    """Join the parts of each burst that crosses pages, which are counted from block `origin`.

    A page that is all junk finds nothing, so a burst that runs into the end of one page continues
    in the next burst that begins a page.
    """
    bad = np.flatnonzero((jumps["step"] == 0) & (jumps["stop"] - jumps["first"] > 1))
    if len(bad) < 2:
        return jumps
    jumps, kept = jumps.copy(), np.ones(len(jumps), bool)
    first, stop, size = jumps["first"], jumps["stop"], jumps["size"]
    ends_page, begins_page = ((edge[bad] - origin) % PAGE == 0 for edge in (stop, first))
    for i in np.flatnonzero(ends_page[:-1] & begins_page[1:])[::-1]:
        this, following = bad[i], bad[i + 1]
        stop[this], size[this] = stop[following], max(size[this], size[following], key=abs)
        kept[this + 1 : following + 1] = False
    return jumps[kept]


def excerpt(selection: Selection, jumps: Anomalies) -> Blocks:
    """Read up to a page of a long run, from its longest stretch without gaps or jumps."""
    coverage = selection.corrected(jumps).coverage
    if not coverage.recorded:
        return selection.blocks(selection.first, selection.first)
    longest = int(np.argmax(coverage.stops - coverage.starts))
    start = int(coverage.starts[longest])
    return selection.blocks(start, min(start + PAGE, int(coverage.stops[longest])))
