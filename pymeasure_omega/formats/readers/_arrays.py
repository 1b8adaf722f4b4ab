"""Build a `FileTable` from binary arrays of numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymeasure_omega.core import (
    NO_READING,
    NO_ZONE,
    SECONDS,
    DoubleDouble,
    Ints,
    Note,
    OmegaError,
    split,
)
from pymeasure_omega.formats._errors import no_readings_error
from pymeasure_omega.formats._options import ReadOptions
from pymeasure_omega.formats.columns._names import find_conditions, left_out_note, no_match_error
from pymeasure_omega.formats.columns._table import (
    MAX_LABELS,
    SAMPLED_TEXTS,
    Column,
    FileTable,
    RowChunk,
)
from pymeasure_omega.formats.text._stream import CHUNK_BYTES, ByteStream

ArrayChunk = list[NDArray[Any]]
"""Consecutive rows, as one array for each column."""


def read_row_major(
    stream: ByteStream, dtype: np.dtype[Any], width: int, count: int | None
) -> Iterator[ArrayChunk | Note]:
    """Read `count` rows (None for all) of `width` values that are stored row by row."""
    size, done = dtype.itemsize * width, 0
    step = max(CHUNK_BYTES // size, 1)
    while data := stream.read(size * (step if count is None else min(step, count - done))):
        rows = np.frombuffer(data, dtype, len(data) // size * width)
        done += len(data) // size
        yield (
            [rows[name] for name in dtype.names] if dtype.names else list(rows.reshape(-1, width).T)
        )
        if len(data) % size:
            count = count or done + 1
            break
    if count is not None and done < count:
        yield Note(f"The file is cut off after {done:,} of its {count:,} rows.")


def column_of_type(number: int, name: str, dtype: np.dtype[Any]) -> Column:
    """Return the column for an array of this type, which may hold dates, durations or text."""
    if dtype.kind == "M":
        return replace(Column.named(number, name, "date"), time_scale=NO_ZONE)
    column = Column.named(number, name, "number" if dtype.kind in "fiubm" else "text")
    column = column if name else replace(column, role=None)
    if dtype.kind == "m":
        return replace(column, role=column.role if name and column.role else "time", unit=SECONDS)
    return column


def array_table(
    name: str,
    columns: list[Column],
    chunks: Iterator[ArrayChunk | Note],
    options: ReadOptions,
    label: str,
) -> FileTable:
    """Return a table of the format `name` whose rows come from `chunks`."""
    conditions, left_out = find_conditions(columns, options, label), 0
    top = next(chunks, None)
    if not isinstance(top, list) or not len(top[0]):
        raise no_readings_error(label)

    def selected() -> Iterator[tuple[Ints, ArrayChunk] | Note]:
        """Yield the numbers and the cells of the rows that meet the conditions."""
        nonlocal left_out
        row = 1
        for chunk in chain([top], chunks):
            if isinstance(chunk, Note):
                yield chunk
                continue
            rows, row = np.arange(row, row + len(chunk[0])), row + len(chunk[0])
            for condition in conditions:
                kept = condition.holds(_texts(chunk[condition.column.number - 1]))
                rows, chunk = rows[kept], [values[kept] for values in chunk]
                left_out += int((~kept).sum())
            yield from [(rows, chunk)] if len(rows) else []

    parts = selected()
    head = next(parts, None)
    if not isinstance(head, tuple):
        raise no_match_error(conditions, lambda column: _texts(top[column.number - 1]), label)

    def read(wanted: Sequence[Column]) -> Iterator[RowChunk | Note]:
        for part in chain([head], parts):
            if isinstance(part, Note):
                yield part
            else:
                rows, chunk = part
                values = [_to_double_double(chunk[c.number - 1], rows, label) for c in wanted]
                yield RowChunk(rows, values, partial(_labels, chunk))
        yield from left_out_note(left_out, conditions)

    return FileTable(
        name,
        columns,
        lambda column: _to_double_double(head[1][column.number - 1], head[0], label),
        read,
        texts=lambda column: _texts(head[1][column.number - 1][:SAMPLED_TEXTS]),
        filters={condition.column.number: condition.fact for condition in conditions},
    )


def _labels(chunk: ArrayChunk, column: Column) -> list[str]:
    return list(dict.fromkeys(_texts(chunk[column.number - 1])))[:MAX_LABELS]


def _texts(values: NDArray[Any]) -> list[str]:
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values))
    texts = map(str, values.tolist())
    return [text.removesuffix(".0") for text in texts] if values.dtype.kind == "f" else list(texts)


def _to_double_double(values: NDArray[Any], rows: Ints, label: str) -> DoubleDouble:
    """Convert an array without losing digits. `rows` are the numbers of its rows."""
    if values.dtype.kind in "Mm":
        exact = DoubleDouble.from_integers(
            values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
        )
        exact = exact.times(Fraction(1, 10**9))
        return DoubleDouble(np.where(np.isnat(values), np.nan, exact.high), exact.low)
    if values.dtype.kind == "O" and all(isinstance(value, Decimal | Fraction) for value in values):
        known = np.array([abs(float(value)) < NO_READING for value in values])
        high, low = split([Fraction(value) for value in np.where(known, values, 0)])
        return DoubleDouble(np.where(known, high, np.nan), low)
    if values.dtype.kind not in "fiub":
        raise OmegaError(
            f"{label} has {str(values[0])[:40]!r} where a number should be; convert that column to "
            "numbers, or choose another with `column=`."
        )
    if values.dtype.kind in "iu" and values.dtype.itemsize == 8:
        return DoubleDouble.from_integers(values)
    if np.isinf(values).any():
        raise OmegaError(
            f"Row {rows[np.argmax(np.isinf(values))]} of {label} is infinite; "
            "mark a missing reading with NaN."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        high = values.astype(np.float64)
        high[~(np.abs(high) < NO_READING)] = np.nan
        return DoubleDouble(high, np.nan_to_num((values - high).astype(np.float64)))
