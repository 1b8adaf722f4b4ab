"""What is derived from the chunks: stretches without a gap, page summaries and long sums.

They let a report avoid reading every block. All can be rebuilt at any time.
"""

import numpy as np
import sqlalchemy as sa

from pymeasure_omega.core import Blocks, Coverage
from pymeasure_omega.stability import (
    LONGEST_REACH,
    PAGE,
    TIER,
    LongSums,
    PagedRecord,
    is_long,
    long_tau_moments,
    page_extent,
    pages_due,
    summarise,
    units_of,
)
from pymeasure_omega.store._chunks import Chunk, RunGrid, chunks_to_blocks, read_chunks
from pymeasure_omega.store._schema import chunks, stretches, summaries
from pymeasure_omega.store._summary_rows import (
    read_long_sums,
    read_summaries,
    replace_long_sums,
    replace_summaries,
)

# Commits of up to this many blocks spend most of their time waiting for the disk.
_SMALL_COMMIT = 1000


def extend_derived(
    connection: sa.Connection,
    grid: RunGrid,
    length: int,
    at: int,
    blocks: Blocks,
    segment: int,
    *,
    importing: bool = False,
) -> None:
    """Update the derived tables after a call of `write_chunks` with the same arguments.

    Summaries would double the time of an import. Unless it is long, its first analysis makes them.
    The long sums of a page read about thirty earlier pages. So only a writer of small commits,
    such as a recorder, makes them as the run grows.
    """
    _add_stretches(connection, grid, at, blocks._coverage, segment)
    start, stop = (
        0 if importing and not is_long(end) else pages_due(end)
        for end in (length, at + len(blocks))
    )
    if stop <= start:
        return
    _add_summaries(connection, grid, _pages_with_data(connection, grid, start, stop))
    if len(blocks) <= _SMALL_COMMIT and not importing:
        sums = compute_long_sums(connection, grid, at + len(blocks), start, stop * PAGE)
        if sums:
            replace_long_sums(connection, grid, sums)


def rebuild_derived(connection: sa.Connection, grid: RunGrid, length: int) -> None:
    """Rebuild the derived tables from the intact chunks of a run of `length` blocks."""
    for table in (stretches, summaries):
        connection.execute(table.delete().where(table.c.run_id == grid.run_id))
    pages = _pages_with_data(connection, grid, 0, length // PAGE + 1)
    for page in pages:
        for chunk in list(read_chunks(connection, grid, page * PAGE, (page + 1) * PAGE)):
            if chunk.blocks is not None:
                _add_stretches(connection, grid, chunk.first, chunk.blocks._coverage, chunk.segment)
    _add_summaries(connection, grid, [page for page in pages if page < pages_due(length)])


def compute_long_sums(
    connection: sa.Connection, grid: RunGrid, length: int, first_page: int, stop: int
) -> LongSums | None:
    """Compute the unknown long sums of the terms that end from `first_page` to the block `stop`.

    The run has `length` blocks. Return None if nothing is lacking, or if the sums cannot be made
    because a summary is missing or a chunk is damaged.
    """
    lowest = max((first_page * PAGE - LONGEST_REACH) // PAGE * PAGE, 0)
    coverage = read_coverage(connection, grid, lowest).window(lowest, stop).shifted(lowest)
    pages = units_of(coverage.starts, coverage.stops, PAGE)
    sums = read_long_sums(connection, grid, pages[pages >= first_page])
    if not (wanted := sums.lacking(coverage, grid.block_size, stop)):
        return None
    known = read_summaries(connection, grid, range(pages[0], pages[-1] + 1), brief=True)
    unknown = [page for page in pages.tolist() if page not in known]
    if unknown and unknown[0] < pages_due(length):
        return None
    damaged: list[Chunk] = []

    def read(begin: int, end: int) -> Blocks:
        found = list(read_chunks(connection, grid, begin, end))
        damaged.extend(chunk for chunk in found if chunk.blocks is None)
        return chunks_to_blocks(grid, found, begin, end)

    known |= {page: summarise(page, read(*page_extent(page))) for page in unknown}
    tier = [known[page].tier(TIER, grid.tau0, grid.block_size) for page in pages.tolist()]
    record = PagedRecord(coverage, read, pages, Blocks.concatenate(tier))
    for term, moments in long_tau_moments(record, wanted).items():
        sums.put(term, wanted[term], moments)
    return None if damaged else sums


def read_coverage(connection: sa.Connection, grid: RunGrid, start: int = 0) -> Coverage:
    """Return the stretches that end after the block `start`."""
    c = stretches.c
    query = sa.select(c.first_block, c.stop_block, c.segment).where(
        c.run_id == grid.run_id, c.stop_block > start
    )
    rows = [tuple(row) for row in connection.execute(query.order_by(c.first_block))]
    return Coverage(*np.array(rows, dtype=np.int64).reshape(-1, 3).T)


def _add_stretches(
    connection: sa.Connection, grid: RunGrid, at: int, coverage: Coverage, segment: int
) -> None:
    columns = (coverage.starts + at, coverage.stops + at, coverage.segments + segment)
    rows = [
        {"run_id": grid.run_id, "first_block": first, "stop_block": stop, "segment": own}
        for first, stop, own in np.column_stack(columns).tolist()
    ]
    if not rows:
        return
    c, head = stretches.c, rows[0]
    latest = sa.select(sa.func.max(c.first_block)).where(c.run_id == grid.run_id)
    continued = stretches.update().where(
        c.run_id == grid.run_id,
        c.first_block == latest.scalar_subquery(),
        c.stop_block == head["first_block"],
        c.segment == head["segment"],
    )
    if connection.execute(continued.values(stop_block=head["stop_block"])).rowcount:
        del rows[0]
    if rows:
        connection.execute(stretches.insert(), rows)


def _pages_with_data(connection: sa.Connection, grid: RunGrid, start: int, stop: int) -> list[int]:
    c = chunks.c
    query = sa.select(c.first_block).where(
        c.run_id == grid.run_id, c.first_block >= start * PAGE, c.first_block < stop * PAGE
    )
    return sorted({first // PAGE for first in connection.scalars(query)})


def _add_summaries(connection: sa.Connection, grid: RunGrid, pages: list[int]) -> None:
    for page in pages:
        extent = page_extent(page)
        blocks = chunks_to_blocks(grid, list(read_chunks(connection, grid, *extent)), *extent)
        replace_summaries(connection, grid, {page: summarise(page, blocks)})
