"""Turn recognised readings into phase, with the same trackers as those of a live instrument."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import chain

import numpy as np

from pymeasure_omega.core import (
    NO_ZONE,
    Break,
    DoubleDouble,
    Floats,
    Gap,
    Item,
    Note,
    OmegaError,
    PlacedBlocks,
    option,
)
from pymeasure_omega.formats._metadata import FileMetadata, metadata_facts
from pymeasure_omega.formats._options import ReadOptions
from pymeasure_omega.formats.columns._grid import settle_grid, start_of_window
from pymeasure_omega.formats.columns._parsed_file import ParsedFile, gap_error, longest_gap
from pymeasure_omega.formats.columns._readings import Readings, Rows
from pymeasure_omega.formats.columns._spacing import SpacingCheck
from pymeasure_omega.formats.columns._table import RepeatedHeader
from pymeasure_omega.formats.text._numbers import doubles_suffice
from pymeasure_omega.tracking import PhaseFromFrequency, PhaseFromReadings, PhaseFromStamps, Stamps

Arrivals = Callable[[Readings], Readings]
"""Marks the lost readings of a live source without tags, from the times at which lines arrived."""

_FEW_READINGS = 100  # This many readings are too few to estimate their noise.
_MAX_STAMP = 1e12  # seconds
_PREVIEW_ROWS = 8
_HOUR = 3600


@dataclass(frozen=True)
class _PhaseTracker:
    """One interface to the three trackers. `feed` takes readings and their times in seconds."""

    feed: Callable[[DoubleDouble, Floats | None], list[Item]]
    finish: Callable[[], list[Item]]


def track(readings: Readings, options: ReadOptions, arrivals: Arrivals | None = None) -> ParsedFile:
    """Return the file ready to be read. Rows without tags are placed by `arrivals`, if given."""
    readings, first = settle_grid(readings, options)
    metadata, lead = start_of_window(readings.metadata, first, options)
    if arrivals and not readings.tags and metadata.kind != "timestamps":
        readings = arrivals(readings)
    table = readings.table
    jitter = readings.tags.coarse_resolution() if readings.tags else 0.0
    tracker = _make_tracker(metadata, options, jitter, readings.label)
    opening: list[Item] = [*readings.notes]
    if lead:
        opening.append(Gap(lead, "they are before the part that was asked for"))
    facts = metadata_facts(metadata, options.metadata, readings.stated, readings.inferred)
    parsed = ParsedFile(
        readings.label,
        table.format,
        metadata,
        readings.stated,
        chain(opening, _items(readings, tracker, check_spacing=not jitter)),
        [*facts, *readings.facts],
        table.instrument,
        table.settings,
        _preview(first, metadata),
    )
    if not lead:
        return parsed
    # The user has chosen to skip those rows, so their gap is not reported.
    entries = (
        e for e in parsed.entries if isinstance(e, PlacedBlocks) or (e.at, e.kind) != (0, "gap")
    )
    return replace(parsed, entries=entries)


def _preview(first: Rows, metadata: FileMetadata) -> list[list[str]]:
    """Return the first readings as text, below their names."""
    shown = range(min(len(first.lines), _PREVIEW_ROWS))
    columns = {"line": [str(first.lines[at]) for at in shown]}
    if first.times is not None:
        columns["time (s)"] = [f"{first.times[at]:.10g}" for at in shown]
    if metadata.kind == "timestamps":
        high, low = first.values.high, first.values.low
        columns["stamp (s)"] = [f"{Decimal(high[at]) + Decimal(low[at]):.12f}" for at in shown]
    else:
        name = "phase (s)" if metadata.kind == "phase" else "fractional frequency"
        columns[name] = [f"{first.values.high[at]:.12g}" for at in shown]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _items(readings: Readings, tracker: _PhaseTracker, *, check_spacing: bool) -> Iterator[Item]:
    """Yield the samples, gaps and breaks that the tracker finds in the rows."""
    metadata, spacing = readings.metadata, SpacingCheck(readings.metadata.interval)
    tau0, latest = metadata.interval, np.nan
    pending: Break | None = None
    for part in readings.parts:
        if isinstance(part, Note):
            yield part
            continue
        if isinstance(part, Break):
            pending = pending if type(pending) is Break else part
            continue
        step = np.nan
        if part.times is not None:
            known = _known_times(part, latest, metadata)
            if metadata.time_scale == NO_ZONE:
                yield from _summer_time_warnings(np.diff(known, prepend=latest), tau0, part.label)
            step, latest = (known[0] - latest, known[-1]) if len(known) else (step, latest)
            yield from spacing.feed(part.times, part.lines, part.label) if check_spacing else ()
        # Stamps show by themselves whether the counter ran on.
        runs_on = 0 <= step < 1.5 * tau0 or metadata.kind == "timestamps"
        if pending and not (isinstance(pending, RepeatedHeader) and runs_on):
            yield from tracker.finish()
            # The last frequency before a break adds a phase at the end of its gate.
            lost = step - tau0 * (2 if metadata.kind in ("frequency", "period") else 1)
            yield replace(pending, lost=lost if lost > 0 else pending.lost or 0.0)
        pending = None
        yield from tracker.feed(part.values, part.times)
    yield from tracker.finish()


def _summer_time_warnings(steps: Floats, tau0: float, label: str) -> list[Note]:
    """Warn if dates without a zone jump by an hour. The jump would pass for a gap or a restart."""
    if tau0 > _HOUR / 4 or not (np.abs(np.abs(steps - tau0) - _HOUR) < tau0 / 2).any():
        return []
    text = (
        f"The tags of {label} jump by one hour, as local time does when summer time starts or "
        f"ends; if no readings were lost, give {option('time_column', 'none')} and `tau0=`."
    )
    return [Note(text)]


def _known_times(rows: Rows, previous: float, metadata: FileMetadata) -> Floats:
    """Return the tags that are not NaN. Raise an error if one follows an impossible gap."""
    assert rows.times is not None
    known = ~np.isnan(rows.times)
    steps = np.diff(rows.times[known], prepend=previous)
    if (too_long := np.flatnonzero(steps > longest_gap(metadata))).size:
        line = rows.lines[known][too_long[0]]
        raise gap_error(steps[too_long[0]], metadata, f"at line {line} of {rows.label}")
    return rows.times[known]


def _make_tracker(
    metadata: FileMetadata, options: ReadOptions, jitter: float, label: str
) -> _PhaseTracker:
    assert metadata.tau0
    if metadata.kind == "phase":
        phases = PhaseFromReadings(metadata.tau0, wrap=options.wrap, jitter=jitter)
        return _PhaseTracker(
            lambda x, times: phases.feed(x.high, _significant_low(x), times), phases.finish
        )
    if metadata.kind in ("frequency", "period"):
        if options.wrap:
            raise OmegaError("Frequency does not wrap; leave out `wrap=`, or correct `kind=`.")
        rates = PhaseFromFrequency(metadata.tau0, jitter=jitter)
        return _PhaseTracker(lambda y, times: rates.feed(y.high, y.low, times), rates.finish)
    edges = PhaseFromStamps(metadata.tau0, wrap=options.wrap)

    def feed(stamps: DoubleDouble, times: Floats | None) -> list[Item]:
        known = ~np.isnan(stamps.high)
        if (np.abs(stamps.high[known]) > _MAX_STAMP).any():
            raise OmegaError(f"{label} has stamps beyond {_MAX_STAMP:g} s; give their `unit=`.")
        exact = Stamps.from_seconds(stamps.high[known], stamps.low[known])
        return edges.feed(exact, None if times is None else times[known])

    return _PhaseTracker(feed, edges.finish)


def _significant_low(values: DoubleDouble) -> Floats | None:
    """Return the low parts of `values`, or None if they are negligible, which saves storage."""
    if not values.low.any() or (len(values) > _FEW_READINGS and doubles_suffice(values.high)):
        return None
    return values.low
