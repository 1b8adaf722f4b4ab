"""The interface through which the analysis reads a stored run."""

import json
import warnings
from collections.abc import Callable

import numpy as np
import sqlalchemy as sa

from pymeasure_omega.core import Blocks, Coverage, Ints, OmegaError, OmegaWarning, ReadingInfo
from pymeasure_omega.stability import LongSums, Summary, is_long, is_summarised, pages_due
from pymeasure_omega.store._chunks import RunGrid, chunks_to_blocks, read_chunks
from pymeasure_omega.store._database import Database
from pymeasure_omega.store._derived import compute_long_sums, read_coverage
from pymeasure_omega.store._rows import read_row
from pymeasure_omega.store._schema import runs
from pymeasure_omega.store._summary_rows import (
    read_long_sums,
    read_summaries,
    replace_long_sums,
    replace_summaries,
)


class RunReader:
    """Reads a run up to the length that it had when the reader was created.

    Blocks that a recorder adds later are ignored, so one analysis sees one consistent run.
    """

    def __init__(self, database: Database, grid: RunGrid) -> None:
        self._database, self._grid = database, grid
        self.tau0, self.block_size = grid.tau0, grid.block_size
        with database.transaction() as connection:
            row = read_row(connection, runs.c.id == grid.run_id)
            self.length: int = row.blocks if row else 0
            self.coverage: Coverage = read_coverage(connection, grid).window(0, self.length)
        self.readings = ReadingInfo.from_settings(json.loads(row.settings) if row else {})
        if row and row.damaged:
            text = f"{row.name}: {row.damage_text} Its intact copy is used; run omega check."
            warnings.warn(text, OmegaWarning, stacklevel=3)
        self.damage: set[tuple[int, int]] = set()
        """The first and stop block of each damaged chunk that was read as a gap."""
        self._can_keep = True

    def blocks(self, start: int, stop: int) -> Blocks:
        """Return the blocks from `start` up to `stop`, as a slice of the whole run would."""
        with self._database.transaction() as connection:
            found = list(read_chunks(connection, self._grid, start, stop))
        self.damage |= {(chunk.first, chunk.stop) for chunk in found if chunk.blocks is None}
        earlier = int(np.searchsorted(self.coverage.starts, start))
        segment = int(self.coverage.segments[earlier - 1]) if earlier else None
        return chunks_to_blocks(self._grid, found, start, stop, segment)

    def summaries(self, pages: range, brief: bool) -> dict[int, Summary]:
        with self._database.transaction() as connection:
            return read_summaries(connection, self._grid, pages, brief)

    def keep(self, summaries: dict[int, Summary]) -> None:
        """Store summaries that an analysis had to compute. If that fails, the next does so too."""
        due = {page: summaries[page] for page in summaries if page < pages_due(self.length)}
        if due:
            self._try_to_store(lambda connection: replace_summaries(connection, self._grid, due))

    def long_sums(self, pages: Ints) -> LongSums:
        with self._database.transaction() as connection:
            return read_long_sums(connection, self._grid, pages)

    def keep_long_sums(self, sums: LongSums) -> None:
        self._try_to_store(lambda connection: replace_long_sums(connection, self._grid, sums))

    def complete_long_sums(self) -> None:
        """Store the long sums that a report of the whole run would otherwise have to make."""
        if is_summarised(self.length) and not is_long(self.coverage.recorded):
            with self._database.transaction(long=True) as connection:
                sums = compute_long_sums(connection, self._grid, self.length, 0, self.length)
            if sums:
                self.keep_long_sums(sums)

    def _try_to_store(self, write: Callable[[sa.Connection], None]) -> None:
        if self.damage or not self._can_keep:
            return
        try:
            with self._database.derived_transaction() as connection:
                write(connection)
        except OmegaError:
            self._can_keep = False
