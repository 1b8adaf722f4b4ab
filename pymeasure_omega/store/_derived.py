"""What is kept beside the chunks so that a report reads little. All of it can be rebuilt."""

import numpy as np
import sqlalchemy as sa

from pymeasure_omega.core._blocks import Blocks
from pymeasure_omega.core._coverage import Coverage
from pymeasure_omega.store._chunks import CHUNK, Grid, read_chunks
from pymeasure_omega.store._schema import stretches


def extend_derived(
    connection: sa.Connection, grid: Grid, length: int, at: int, blocks: Blocks, segment: int
) -> None:
    """Catch up with `write_chunks`, given the same arguments."""
    _add_stretches(connection, grid, at, blocks._coverage, segment)


def rebuild_derived(connection: sa.Connection, grid: Grid, length: int) -> None:
    """Derive everything anew from the sound chunks of a run of `length` blocks."""
    connection.execute(stretches.delete().where(stretches.c.run_id == grid.run_id))
    for start in range(0, length, 100 * CHUNK):
        for chunk in list(read_chunks(connection, grid, start, start + 100 * CHUNK)):
            if chunk.blocks is not None:
                _add_stretches(connection, grid, chunk.first, chunk.blocks._coverage, chunk.segment)


def read_coverage(connection: sa.Connection, grid: Grid) -> Coverage:
    c = stretches.c
    query = sa.select(c.first_block, c.stop_block, c.segment).where(c.run_id == grid.run_id)
    rows = [tuple(row) for row in connection.execute(query.order_by(c.first_block))]
    return Coverage(*np.array(rows, dtype=np.int64).reshape(-1, 3).T)


def _add_stretches(
    connection: sa.Connection, grid: Grid, at: int, coverage: Coverage, segment: int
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
