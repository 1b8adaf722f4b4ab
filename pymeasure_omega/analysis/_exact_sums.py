"""The fully overlapped terms of a summarised selection, at taus that its summaries do not hold.

They are summed for each cell of `CELL` blocks in which terms start. A cell is read from the blocks
only if its sums are neither in the selection's memo, where an earlier analysis of a growing run
left them, nor among the run's stored `LongSums`.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pymeasure_omega.analysis._estimator import Progress
from pymeasure_omega.analysis._selection import Selection
from pymeasure_omega.analysis._source import SummaryKeeper
from pymeasure_omega.analysis._summaries import Summaries
from pymeasure_omega.core import Flags, Floats, Ints
from pymeasure_omega.stability import (
    CELL,
    SHORTEST_LONG_TAU,
    STORED_TERMS,
    TIER,
    PagedRecord,
    Term,
    get_terms,
    last_blocks,
    long_tau_moments,
    pages_of_cells,
    term_moments,
)

_CELLS_PER_READ = 8  # for the short taus
# Fewer sums than this take under 0.1 s to make, so they are not worth waiting for a write lock.
_WORTH_STORING = 200


class CellSums(NamedTuple):
    """The count, mean and scatter of the terms that start in each of the sorted `cells`."""

    cells: Ints
    moments: Floats


def exact_sums(
    summaries: Summaries, wanted: Mapping[Term, Ints], progress: Progress
) -> dict[Term, CellSums]:
    """Sum the terms that start in the `wanted` cells, which must be among `cells_with_terms`."""
    selection = summaries.selection
    found = {term: CellSums(cells, np.zeros((len(cells), 3))) for term, cells in wanted.items()}
    lacking = {term: _recall(selection, term, sums) for term, sums in found.items()}
    lacking = {term: cells for term, cells in lacking.items() if len(cells)}
    short = {term: cells for term, cells in lacking.items() if term[0] < SHORTEST_LONG_TAU}
    long = {term: cells for term, cells in lacking.items() if term not in short}
    new = _short_taus(selection, short, progress) | _long_taus(summaries, long, progress)
    for term, moments in new.items():
        found[term].moments[found[term].cells.searchsorted(lacking[term])] = moments
    for term, sums in found.items():
        selection.memo.put(_key(selection, term), (selection, sums))
    return found


def _key(selection: Selection, term: Term) -> tuple[object, ...]:
    return "cells", term, bool(selection.corrections), bool(selection.bridges)


def _recall(selection: Selection, term: Term, sums: CellSums) -> Ints:
    """Fill `sums` with the earlier results that still hold. Return the other cells."""
    earlier: tuple[Selection, CellSums] | None = selection.memo.get(_key(selection, term))
    if not (earlier and len(sums.cells)):
        return sums.cells
    before, known = earlier
    first, stop = max(before.first, selection.first), min(before.stop, selection.stop)
    if before.fingerprint(first, stop) != selection.fingerprint(first, stop):
        return sums.cells
    holds = np.isin(sums.cells, known.cells)
    if before.first != selection.first:
        holds &= sums.cells * CELL >= first
    if before.stop != selection.stop:
        holds &= last_blocks(term, sums.cells) + 1 < stop
    sums.moments[holds] = known.moments[known.cells.searchsorted(sums.cells[holds])]
    return sums.cells[~holds]


def _short_taus(
    selection: Selection, wanted: Mapping[Term, Ints], progress: Progress
) -> dict[Term, Floats]:
    """Read the blocks of a few cells at a time, with all that their terms span."""
    parts: dict[Term, list[Floats]] = defaultdict(list)
    groups = np.unique(np.concatenate([np.empty(0, np.int64), *wanted.values()]) // _CELLS_PER_READ)
    for done, first in enumerate((groups * _CELLS_PER_READ).tolist(), 1):
        by_tau: dict[int, dict[str, Ints]] = defaultdict(dict)
        for (k, kind), cells in wanted.items():
            if len(own := cells[slice(*cells.searchsorted([first, first + _CELLS_PER_READ]))]):
                by_tau[k][kind] = own
        terms = [(k, kind, own) for k, kinds in by_tau.items() for kind, own in kinds.items()]
        low, high = min(own[0] for *_, own in terms), max(own[-1] for *_, own in terms) + 1
        reach = max(get_terms(kind).span(k) for k, kind, _ in terms)
        blocks = selection.blocks(int(low) * CELL, int(high) * CELL + reach)
        for k, kinds in by_tau.items():
            moments = term_moments(blocks, k, list(kinds), np.arange(high - low + 1) * CELL)
            for (kind, own), by_cell in zip(kinds.items(), moments, strict=True):
                parts[k, kind].append(by_cell[own - low])
        progress(done / len(groups))
    return {term: np.vstack(rows) for term, rows in parts.items()}


def _long_taus(
    summaries: Summaries, wanted: Mapping[Term, Ints], progress: Progress
) -> dict[Term, Floats]:
    """Take what the run has stored, sum the rest from the blocks, and store that for next time."""
    selection, keeper = summaries.selection, summaries.selection.reader
    if not wanted:
        return {}
    record = PagedRecord(
        selection.coverage, selection.blocks, summaries.pages, summaries.rows(TIER)
    )
    if not isinstance(keeper, SummaryKeeper):
        return long_tau_moments(record, wanted, progress)
    storable = {term: _is_storable(selection, term, cells) for term, cells in wanted.items()}
    cells = {term: wanted[term][which] for term, which in storable.items() if which.any()}
    stored = keeper.long_sums(pages_of_cells(cells))
    found = {term: np.full((len(own), 3), np.nan) for term, own in wanted.items()}
    for term, own in cells.items():
        found[term][storable[term]] = stored.get(term, own)
    unknown = {term: np.isnan(moments[:, 0]) for term, moments in found.items()}
    lacking = {term: wanted[term][which] for term, which in unknown.items()}
    for term, moments in long_tau_moments(record, lacking, progress).items():
        found[term][unknown[term]] = moments
    if sum(np.count_nonzero(unknown[term] & storable[term]) for term in cells) >= _WORTH_STORING:
        for term, own in cells.items():
            stored.put(term, own, found[term][storable[term]])
        keeper.keep_long_sums(stored)
    return found


def _is_storable(selection: Selection, term: Term, cells: Ints) -> Flags:
    """Return which cells have the same sums in `selection` as in the whole, unchanged run."""
    if term not in STORED_TERMS:
        return np.zeros(len(cells), bool)
    ranges = np.column_stack((cells * CELL, last_blocks(term, cells) + 1)).tolist()
    return np.array([selection.is_intact(start, stop) for start, stop in ranges], bool)
