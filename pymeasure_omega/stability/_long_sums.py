"""The sums of the fully overlapped terms at long taus, in the form in which a run stores them.

A summary needs only the blocks near its page, but a term at a long tau spans many pages. So these
sums are made later, and one at a time if need be. The sums of a cell belong to the page in which
its last term ends. Raise `SUMMARY_VERSION` whenever their layout or their values change.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from pymeasure_omega.core import Coverage, Floats, Ints
from pymeasure_omega.stability._long_taus import Term, cells_with_terms, last_blocks
from pymeasure_omega.stability._summary import FULL_OVERLAP_LIMIT, PAGE
from pymeasure_omega.stability.statistics._lagged import CELL
from pymeasure_omega.stability.statistics._registry import DEFAULT_KINDS, SUMMARY_KINDS
from pymeasure_omega.stability.statistics._terms import span

_ONE_TWO_FIVE = (50_000, *(digit * 10**power for power in (5, 6) for digit in (1, 2, 5)))
_OCTAVES = tuple(2**power for power in range(15, 23))
_FOURS = (40_000, 400_000, 4_000_000)

STORED_TERMS = tuple(
    (k, kind) for k in (*_ONE_TWO_FIVE, *_OCTAVES, *_FOURS) for kind in SUMMARY_KINDS
)
"""The terms of all named grids that 1e7 blocks can hold, and that no summary holds."""

# These are made before any analysis asks for them.
_USUAL_TERMS = [
    (k, kind)
    for k, kind in STORED_TERMS
    if kind in DEFAULT_KINDS and k not in _FOURS and span(kind, k) <= FULL_OVERLAP_LIMIT
]

LONGEST_REACH = CELL + max(span(kind, k) for k, kind in _USUAL_TERMS)
"""The cells that `LongSums.lacking` names start at most this many blocks before their page."""

_SHAPE = len(STORED_TERMS), PAGE // CELL, 3


class LongSums:
    """The count, mean and scatter of each cell of the sorted `pages`, or NaN where unknown.

    `stored` has the bytes that `changes` gave for some of those pages.
    """

    def __init__(self, pages: Ints, stored: Mapping[int, bytes]) -> None:
        self._pages, self._moments = pages, np.full((len(pages), *_SHAPE), np.nan)
        self._changed = np.zeros(len(pages), bool)
        for row, page in zip(self._moments, pages.tolist(), strict=True):
            if page in stored:
                row[:] = np.frombuffer(stored[page], "<f8").reshape(_SHAPE)

    def get(self, term: Term, cells: Ints) -> Floats:
        moments: Floats = self._moments[self._places(term, cells)]
        return moments

    def put(self, term: Term, cells: Ints, moments: Floats) -> None:
        places = self._places(term, cells)
        self._changed[places[0][np.isnan(self._moments[places][:, 0])]] = True
        self._moments[places] = moments

    def changes(self) -> Iterator[tuple[int, bytes]]:
        """Yield the number and the stored form of each page that has gained a sum."""
        for row in np.flatnonzero(self._changed):
            yield int(self._pages[row]), self._moments[row].astype("<f8").tobytes()

    def lacking(self, coverage: Coverage, block_size: int, stop: int) -> dict[Term, Ints]:
        """Return the unknown cells of the usual terms, if they all end before the block `stop`."""
        found = {}
        for term in _USUAL_TERMS:
            cells = cells_with_terms(coverage, block_size, term)
            ends = last_blocks(term, cells)
            cells = cells[(ends < stop) & np.isin(ends // PAGE, self._pages)]
            if len(cells := cells[np.isnan(self.get(term, cells)[:, 0])]):
                found[term] = cells
        return found

    def _places(self, term: Term, cells: Ints) -> tuple[Ints, int, Ints]:
        pages, blocks = np.divmod(last_blocks(term, cells), PAGE)
        return self._pages.searchsorted(pages), STORED_TERMS.index(term), blocks // CELL


def pages_of_cells(cells: Mapping[Term, Ints]) -> Ints:
    """Return the sorted pages that hold the sums of these cells."""
    ends = [last_blocks(term, own) for term, own in cells.items()]
    pages: Ints = np.unique(np.concatenate([np.empty(0, np.int64), *ends]) // PAGE)
    return pages
