"""Recognise a date or a time that is written as plain numbers, such as `2025 3 14 10 0 0`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pymeasure_omega.core import NO_ZONE, SECONDS, DoubleDouble, Floats
from pymeasure_omega.formats.columns._table import Column, FileTable, Joining
from pymeasure_omega.formats.columns._time_tags import MJD_OF_1970, MJD_RANGE
from pymeasure_omega.formats.text._dates import DAY, days_since_1970
from pymeasure_omega.formats.text._layout import CellType


@dataclass(frozen=True)
class _Field:
    """One number of a date. It is at least `low` and below `high`, and `name` matches its stem."""

    low: float
    high: float
    seconds: int = 0
    name: str = ""


_FIELDS = {
    "year": _Field(1950, 2100, name="year|yr|yyyy|y"),
    "month": _Field(1, 13),
    "day": _Field(1, 32),
    "mjd": _Field(*MJD_RANGE, DAY),
    "date": _Field(-np.inf, np.inf, 1),  # Text such as 2025-03-14, already parsed into seconds.
    "doy": _Field(0, 367, DAY, "doy|yday|day( of (the )?year)?"),
    "hour": _Field(0, 24, 3600, "h|hh|hrs?|hours?"),
    "minute": _Field(0, 60, 60, "m|mm|mins?|minutes?"),
    "second": _Field(0, 61, 1, "s|ss|secs?|seconds?"),
    "sod": _Field(0, DAY + 1, 1, "sod|(secs?|seconds?)( of (the )?day)?"),
}
# Numbers that hold several fields. Each field but the first has two digits.
_PACKED = {
    "yyyymmdd": ("year", "month", "day"),
    "hhmmss": ("hour", "minute", "second"),
    "yyyymmddhhmmss": ("year", "month", "day", "hour", "minute", "second"),
}
# The orders of columns that their values alone give away, and those that also need their names.
_EVIDENT = (
    "year month day hour minute second",
    "year month day sod",
    "year month day",
    "yyyymmddhhmmss",
    "yyyymmdd hhmmss",
    "yyyymmdd sod",
    "mjd hhmmss",
    "mjd sod",
    "yyyymmdd",
)
_NAMED = ("year doy sod", "doy sod", "date sod", "hour minute second")
_MIN_ROWS = 3


def calendar_column(
    table: FileTable, columns: Sequence[Column], *, asked: bool = False
) -> Column | None:
    """Return one column for the time that the first of these `columns` hold together, or None.

    If the user has `asked` for exactly these columns, all must be used, and need no names.
    """
    best, best_evenness = None, 0.0
    for layout in (*_EVIDENT, *_NAMED):
        fields = layout.split()
        pieces = tuple(columns[: len(fields)])
        if len(pieces) < len(fields) or (asked and len(columns) > len(fields)):
            continue
        named = asked or layout in _EVIDENT or all(map(_has_name, pieces, fields))
        if not (named and all(map(_may_hold, pieces, fields))):
            continue
        evenness = _evenness([table.sample(piece) for piece in pieces], fields)
        # A second of the day may pass for hhmmss, but has more even steps as what it is.
        if evenness > best_evenness or (evenness == best_evenness > 0 and fields[-1] == "sod"):
            best, best_evenness = _joined(pieces, fields), evenness
            if fields == ["mjd", "sod"]:
                best = None  # `_joined.join` reads this, in any unit.
    return best


def _has_name(column: Column, field: str) -> bool:
    return field == "date" or bool(re.fullmatch(_FIELDS[field].name, column.stem))


def _may_hold(column: Column, field: str) -> bool:
    is_reading = column.role in ("phase", "frequency", "period") and column.stem != "y"
    typed = column.cell_type == ("date" if field == "date" else "number")
    return typed and not is_reading and column.unit in (None, SECONDS)


def _evenness(sample: Sequence[DoubleDouble], fields: Sequence[str]) -> float:
    """Return the share of the steps that are near the usual one, or 0 if these are not times."""
    known = ~np.isnan(sum(column.high for column in sample))
    times = _seconds(fields, [column[known] for column in sample]).high
    if len(times) < _MIN_ROWS or np.isnan(times).mean() > 0.01:
        return 0.0
    times = times[~np.isnan(times)]
    steps, new_days = np.diff(times), (np.diff(times // DAY) > 0).mean()
    # A date alone is the tag if each row has its own. The number after it may then be a reading.
    if fields[-1] in ("day", "yyyymmdd"):
        fits = new_days > 0.9
    else:
        fits = fields[-1] not in ("sod", "hhmmss") or new_days <= 0.5
    if not (fits and (steps > 0).any()) or (steps < 0).mean() > 0.1:
        return 0.0
    return float((np.abs(steps / np.median(steps[steps > 0]) - 1) < 0.5).mean())


def _joined(pieces: tuple[Column, ...], fields: Sequence[str]) -> Column:
    name = " + ".join(piece.name for piece in pieces) if all(p.name for p in pieces) else ""
    joining = Joining(pieces, partial(_seconds, fields))
    if fields[0] in ("doy", "hour"):
        kind: CellType = "clock" if fields[0] == "hour" else "number"
        return Column(pieces[0].number, name, kind, role="time", unit=SECONDS, joined=joining)
    is_utc = fields[0] == "mjd" or "utc" in name.lower()
    scale = pieces[0].time_scale or ("UTC" if is_utc else NO_ZONE)
    return Column(pieces[0].number, name, "date", role="time", time_scale=scale, joined=joining)


def _seconds(fields: Sequence[str], columns: Sequence[DoubleDouble]) -> DoubleDouble:
    """Return the times in seconds, since 1970 if they have a date. An invalid one is NaN."""
    values: dict[str, Floats] = {}
    for field, column in zip(fields, columns, strict=True):
        whole, (first, *others) = np.floor(column.high), _PACKED.get(field, (field,))
        for name in reversed(others):
            whole, values[name] = np.divmod(whole, 100)
        values[first] = whole
    # Only the last column may have decimals, and only if it ends in seconds.
    parts = [column.high - np.floor(column.high) + column.low for column in columns]
    valid = ~np.any(parts[: -1 if {"second", "sod"} & set(values) else None], axis=0)
    total = np.zeros(len(parts[0]))
    for name, value in values.items():
        valid = valid & (value >= _FIELDS[name].low) & (value < _FIELDS[name].high)
        total += value * _FIELDS[name].seconds
    if "year" in values:
        year, month, day = (np.where(valid, values.get(n, 1), 1) for n in _PACKED["yyyymmdd"])
        days, exists = days_since_1970(year, month, day)
        total, valid = total + (days - ("doy" in values)) * DAY, valid & exists
    total -= MJD_OF_1970 * DAY * ("mjd" in values)
    return DoubleDouble.from_floats(np.where(valid, total, np.nan)).plus(parts[-1])
