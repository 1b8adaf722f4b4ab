"""Read and write the `summaries` table. A page has up to three rows in it: see `_Form`."""

import struct
import zlib
from collections.abc import Mapping
from enum import IntEnum

import sqlalchemy as sa

from pymeasure_omega.core import Ints
from pymeasure_omega.stability import SUMMARY_VERSION, LongSums, Summary
from pymeasure_omega.store._chunks import RunGrid
from pymeasure_omega.store._schema import summaries

_ROWS_PER_STATEMENT = 500


class _Form(IntEnum):
    """What is added to a page's number to give the column `page`.

    Each version and form has its own range of values. So a reader fetches only what it can use,
    and never takes the place of a row that a recorder of another version is going to write.
    """

    FULL = 4 * SUMMARY_VERSION << 47
    LONG_SUMS = (4 * SUMMARY_VERSION + 1) << 47
    BRIEF = (4 * SUMMARY_VERSION + 2) << 47


def read_summaries(
    connection: sa.Connection, grid: RunGrid, pages: range, brief: bool
) -> dict[int, Summary]:
    """Return the stored summaries that are intact and have the current format version."""
    rows = _read(connection, grid, _Form.BRIEF if brief else _Form.FULL, pages)
    return {page: Summary.from_bytes(data) for page, data in rows.items()}


def replace_summaries(connection: sa.Connection, grid: RunGrid, new: dict[int, Summary]) -> None:
    """Store these full summaries, by page, in place of any that are there."""
    rows = {_Form.FULL + page: each.to_bytes() for page, each in new.items()}
    rows |= {_Form.BRIEF + page: each.brief(grid.tau).to_bytes() for page, each in new.items()}
    _replace(connection, grid, rows)


def read_long_sums(connection: sa.Connection, grid: RunGrid, pages: Ints) -> LongSums:
    """Return the long sums of the sorted `pages`. Those that are not stored are unknown."""
    span = range(pages[0], pages[-1] + 1) if len(pages) else range(0)
    return LongSums(pages, _read(connection, grid, _Form.LONG_SUMS, span))


def replace_long_sums(connection: sa.Connection, grid: RunGrid, sums: LongSums) -> None:
    _replace(connection, grid, {_Form.LONG_SUMS + page: data for page, data in sums.changes()})


def _read(connection: sa.Connection, grid: RunGrid, form: _Form, pages: range) -> dict[int, bytes]:
    c = summaries.c
    query = sa.select(c.page, c.checksum, c.data).where(
        c.run_id == grid.run_id, c.page >= form + pages.start, c.page < form + pages.stop
    )
    return {
        key - form: data
        for key, stated, data in connection.execute(query)
        if isinstance(data, bytes) and _checksum(key, data) == stated
    }


def _replace(connection: sa.Connection, grid: RunGrid, new: Mapping[int, bytes]) -> None:
    c, keys = summaries.c, list(new)
    for done in range(0, len(keys), _ROWS_PER_STATEMENT):
        own = keys[done : done + _ROWS_PER_STATEMENT]
        rows = [
            {"run_id": grid.run_id, "page": k, "checksum": _checksum(k, new[k]), "data": new[k]}
            for k in own
        ]
        connection.execute(summaries.delete().where(c.run_id == grid.run_id, c.page.in_(own)))
        connection.execute(summaries.insert(), rows)


def _checksum(key: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(struct.pack("<q", key)))
