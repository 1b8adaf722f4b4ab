"""Make the traces of phase and frequency: a few thousand points that keep every peak."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pymeasure_omega.analysis._averaging import decimated
from pymeasure_omega.analysis._cleaning import make_estimator
from pymeasure_omega.analysis._estimator import Estimator, Progress, no_progress
from pymeasure_omega.analysis._options import PHASE_VIEWS, AnalysisOptions, format_hertz
from pymeasure_omega.analysis._selection import Selection
from pymeasure_omega.analysis._trace_result import FrequencyLine, Trace, Traces, TraceView
from pymeasure_omega.core import UNITS, Coverage, Flags, Floats, Ints, format_si
from pymeasure_omega.stability import (
    COUNT,
    ENVELOPE_FIELDS,
    FREQUENCY,
    MEAN_FREQUENCY,
    PHASE,
    Trend,
)

_BINS = 1500  # About one for each pixel across a plot. A bin keeps its lowest and highest point.
_MAX_MARKS = 500  # A plot cannot show more gaps or breaks than this separately.
# The mean of a bin with less than this share of the usual count is so noisy that it looks a spike.
_MIN_BIN_FILL = 0.75
_MIN_AVERAGES = 10  # A longer averaging time is offered only if it leaves this many points.
# Up to this many blocks in memory, the mean and the rms of phase use every block. Otherwise they
# use `_SAMPLE_PIECES` evenly spread pieces of `_PIECE` blocks.
_EXACT_LIMIT = 2_000_000
_SAMPLE_PIECES, _PIECE = 100, 200
_SAMPLE_GROWTH = 1e-3  # A live view takes new pieces when the run has grown by this share.


@dataclass(frozen=True, eq=False)
class _Envelope:
    """The rows of `min_max_envelope` for `selection`, and bins of `width` blocks to plot them in.

    The bins start at block number `origin`, and each holds a whole number of the rows.
    """

    selection: Selection
    rows: Floats
    origin: int
    width: int

    @classmethod
    def of(cls, estimator: Estimator) -> "_Envelope":
        rows, origin, row_width = estimator.envelope(_BINS)
        width = row_width * max(estimator.selection.length // (_BINS * row_width), 1)
        return cls(estimator.selection, rows, origin, width)

    def frequency(self) -> Trace:
        return self.line(*self.peaks(*_extreme_points(self.rows[:, FREQUENCY])), self._middle)

    def mean_frequency(self) -> Trace:
        rows = self.rows[(self.rows[:, COUNT] > 0) & (self.width > 1)]
        if not len(rows):
            return Trace(np.empty(0), np.empty(0))
        places = rows[:, FREQUENCY.start].astype(np.int64)
        bins, index = np.unique((places - self.origin) // self.width, return_inverse=True)
        counts = np.bincount(index, rows[:, COUNT])
        means = np.divide(np.bincount(index, rows[:, MEAN_FREQUENCY] * rows[:, COUNT]), counts)
        full = counts >= _MIN_BIN_FILL * np.median(counts)
        block = self.origin + bins * self.width + self.width // 2
        return self.line(np.minimum(block, self.selection.stop - 1)[full], means[full], 0.0)

    def peaks(self, block: Ints, value: Floats) -> tuple[Ints, Floats]:
        """Keep the lowest and the highest point in each bin. `block` is sorted."""
        if not len(block):
            return block, value
        opens = np.flatnonzero(np.diff((block - self.origin) // self.width, prepend=-1))
        sizes, kept = np.diff(opens, append=len(block)), []
        for pick in (np.minimum, np.maximum):
            at = np.flatnonzero(value == np.repeat(pick.reduceat(value, opens), sizes))
            kept.append(at[np.searchsorted(at, opens)])
        index = np.union1d(*kept)
        return block[index], value[index]

    def line(self, block: Ints, value: Floats, delay: float) -> Trace:
        """Make a trace with a NaN at each break and visible gap, so that a plot stops there."""
        time = block * self.selection.block_time + delay + self.selection.delay
        stretches = _stretch(self.selection.coverage.bridged(self.width - 1), block)
        cuts = np.flatnonzero(np.diff(stretches)) + 1
        between = (time[cuts - 1] + time[cuts]) / 2
        return Trace(np.insert(time, cuts, between), np.insert(value, cuts, np.nan))

    @property
    def _middle(self) -> float:
        """A frequency belongs to the middle of its block, or halfway between two single samples."""
        return max(self.selection.block_size - 1, 1) / 2 * self.selection.tau0


@dataclass(frozen=True, eq=False)
class _PhasePoints:
    """Phase at the blocks `block`. The points that are `typical` give its mean and rms."""

    block: Ints
    time: Floats
    segment: Ints
    phase: Floats
    typical: Flags | slice


def traces(
    estimator: Estimator | None,
    recorded: Selection,
    options: AnalysisOptions,
    trend: Trend | None = None,
    progress: Progress = no_progress,
) -> Traces:
    """Return the traces of the estimator's blocks, or empty traces if there is no estimator.

    The gaps and breaks are those of `recorded`, before any correction. The views subtract the
    offset and drift of `trend`; without one, they are found by least squares.
    """
    if estimator:
        envelope = _Envelope.of(estimator)
    else:
        envelope = _Envelope(recorded, np.empty((0, ENVELOPE_FIELDS)), 0, 1)
    points = _phase_points(envelope)
    averaged = _averaged(envelope, options.frequency_seconds, progress)
    frequency, mean_frequency = averaged.frequency(), averaged.mean_frequency()
    lines = _frequency_lines(points, envelope.selection, trend)
    views = {
        name: _view(name, lines, points, envelope, frequency, mean_frequency) for name in lines
    }
    wanted = options.view or ("drift" if options.remove_drift else "measured")
    gaps, breaks = _marks(recorded)
    return Traces(
        start=recorded.first * recorded.block_time,
        end=recorded.stop * recorded.block_time,
        frequency_tau=averaged.selection.tau(1),
        gaps=np.multiply(gaps, recorded.block_time, dtype=np.float64),
        breaks=np.multiply(breaks, recorded.block_time, dtype=np.float64),
        views=views,
        default_view=wanted if wanted in views else "offset",
        mean_tau=averaged.selection.tau(averaged.width),
        frequencies=_longer_averages(estimator) if estimator else {},
        nominal=recorded.readings.nominal,
        bandwidth=options.bandwidth_hertz,
    )


def _averaged(envelope: _Envelope, tau: float, progress: Progress) -> _Envelope:
    """Return the envelope of blocks that last as nearly `tau` seconds as the record allows."""
    selection = envelope.selection
    factor = round(min(tau / selection.block_time, selection.length // 2))
    if factor <= 1:
        return envelope
    longer = decimated(selection, factor, progress)
    if not longer.coverage.recorded:
        return _Envelope(longer, envelope.rows[:0], 0, 1)
    return _Envelope.of(make_estimator(longer, progress=progress))


def _longer_averages(estimator: Estimator) -> dict[float, Trace]:
    """Return the frequency at every tenfold averaging time that needs no further reading."""
    found, selection = {}, estimator.coarse()
    if selection.block_size == estimator.selection.block_size:
        selection = decimated(selection, 10)
    while selection.coverage.recorded >= _MIN_AVERAGES:
        found[selection.tau(1)] = _Envelope.of(make_estimator(selection)).frequency()
        selection = decimated(selection, 10)
    return found


def _phase_points(envelope: _Envelope) -> _PhasePoints:
    """Return the phase of every block or, if there are too many, the extremes and a sample."""
    selection, coverage = envelope.selection, envelope.selection.coverage
    typical: Flags | slice = slice(None)
    if selection.in_memory and selection.length <= _EXACT_LIMIT:
        block, phase = _read_phase(selection, selection.first, selection.stop)
    else:
        pieces = list(_sample(selection))
        sampled = sum(len(piece[0]) for piece in pieces)
        # The extremes of a ramp are its two ends, which the envelope does not hold.
        edges = [*coverage.starts[:1].tolist(), *(coverage.stops[-1:] - 1).tolist()]
        pieces += [_read_phase(selection, at, at + 1) for at in edges]
        pieces.append(_extreme_points(envelope.rows[:, PHASE]))
        block, index = np.unique(np.concatenate([p[0] for p in pieces]), return_index=True)
        phase, typical = np.concatenate([p[1] for p in pieces])[index], index < sampled
    segment = _stretch(coverage.bridged(selection.length), block)
    time = np.multiply(block, selection.block_time, dtype=np.float64) + selection.delay
    return _PhasePoints(block, time, segment, phase, typical)


def _sample(selection: Selection) -> list[tuple[Ints, Floats]]:
    """Return evenly spread pieces of phase. A live run keeps them until it has grown a little."""
    coverage, first, stop = selection.coverage, selection.first, selection.stop
    if earlier := selection.memo.get(("phase sample", first)):
        end, fingerprint, pieces = earlier
        is_recent = 0 <= stop - end <= _SAMPLE_GROWTH * coverage.recorded
        if is_recent and fingerprint == selection.fingerprint(first, end):
            return list(pieces)
    ends = np.cumsum(coverage.stops - coverage.starts)
    ranks = ((np.arange(_SAMPLE_PIECES) + 0.5) / _SAMPLE_PIECES * coverage.recorded).astype(int)
    stretch = np.searchsorted(ends, ranks, side="right")
    middles = (coverage.stops[stretch] - (ends[stretch] - ranks)).tolist() if len(ends) else []
    sample = [_read_phase(selection, at - _PIECE // 2, at + _PIECE // 2) for at in middles]
    selection.memo.put(("phase sample", first), (stop, selection.fingerprint(first, stop), sample))
    return sample


def _read_phase(selection: Selection, start: int, stop: int) -> tuple[Ints, Floats]:
    phase = selection.blocks(start, stop).phase()
    known = np.flatnonzero(~np.isnan(phase))
    return start + known, phase[known]


def _frequency_lines(
    points: _PhasePoints, selection: Selection, trend: Trend | None
) -> dict[str, FrequencyLine]:
    """Return the frequency that each view subtracts. A drift is left out if there is no fit."""
    middle = float(points.time[0] + points.time[-1]) / 2 if len(points.time) else 0.0
    middle += (selection.block_size - 1) / 2 * selection.tau0  # To the middle of the samples.
    if trend is None or math.isnan(trend.offset):
        offset, line = _least_squares(points, middle, 1), _least_squares(points, middle, 2)
    else:
        offset = FrequencyLine(trend.offset, 0.0, middle)
        line = None if math.isnan(trend.drift) else replace(offset, drift=trend.drift)
    lines = {"measured": FrequencyLine(), "offset": offset or FrequencyLine()}
    return lines | ({"drift": line} if line else {})


def _least_squares(points: _PhasePoints, middle: float, degree: int) -> FrequencyLine | None:
    """Fit a polynomial to the phase, while each segment has its own constant."""
    if len(points.time) <= degree:
        return None
    segment, half = points.segment, middle - points.time[0]
    counts, time = np.maximum(np.bincount(segment), 1), (points.time - middle) / half
    phase, *powers = (
        values - (np.bincount(segment, values) / counts)[segment]
        for values in (points.phase, time, time**2 / 2)[: degree + 1]
    )
    found, _, rank, _ = np.linalg.lstsq(np.column_stack(powers), phase)
    if rank < degree:
        return None
    return FrequencyLine(found[0] / half, found[1] / half**2 if degree > 1 else 0.0, middle)


def _view(
    name: str,
    lines: dict[str, FrequencyLine],
    points: _PhasePoints,
    envelope: _Envelope,
    frequency: Trace,
    mean_frequency: Trace,
) -> TraceView:
    removed, selection = lines[name], envelope.selection
    phase = points.phase - removed.phase(points.time)
    # The phase of summed frequency readings starts at zero in each segment, which means nothing.
    joins = bool(points.segment.any()) and (name != "measured" or selection.readings.is_frequency)
    if joins:
        line = lines["offset"] if name == "measured" else removed
        phase -= _segment_shifts(points.phase - line.phase(points.time), points.segment)
    typical = phase[points.typical]
    mean, rms = (float(f(typical)) if len(typical) else math.nan for f in (np.mean, np.std))
    if name != "measured" and len(typical):
        phase, mean = phase - mean, 0.0
    view = TraceView(
        name,
        PHASE_VIEWS[name],
        _caption(name, removed, selection, joins, sampled=not isinstance(points.typical, slice)),
        removed,
        envelope.line(*envelope.peaks(points.block, phase), 0.0),
        frequency,
        mean_frequency,
        mean,
        rms,
        float(np.ptp(phase)) if len(phase) else math.nan,
    )
    return replace(view, frequency=view.less(frequency), mean_frequency=view.less(mean_frequency))


def _caption(
    name: str, removed: FrequencyLine, selection: Selection, joins: bool, *, sampled: bool
) -> str:
    offset = f"a frequency offset of {removed.offset:.6e}"
    drift = f"a drift of {removed.drift * float(UNITS['d'].factor):.3e} per day"
    measured = "The phase is as measured."
    if selection.readings.is_frequency:
        measured = "The phase is the sum of the frequency readings, starting from zero."
    sentences = [
        {
            "measured": measured,
            "offset": f"The mean phase and {offset} are subtracted.",
            "drift": f"The mean phase, {offset} and {drift} are subtracted.",
        }[name]
    ]
    if selection.averaged:
        duration, bandwidth = format_si(selection.tau0, "s"), format_hertz(0.5 / selection.tau0)
        sentences.append(f"It is averaged over {duration}, for a bandwidth of {bandwidth}.")
    if joins:
        sentences.append("Each segment is shifted to start where the previous one ends.")
    if sampled:
        sentences.append("The mean and the rms are estimated from a sample of the blocks.")
    return " ".join(sentences)


def _extreme_points(extremes: Floats) -> tuple[Ints, Floats]:
    """Return the block numbers and values of an envelope's minima and maxima, in time order."""
    points = extremes.reshape(-1, 2)
    points = points[~np.isnan(points[:, 1])]
    blocks, first = np.unique(points[:, 0].astype(np.int64), return_index=True)
    return blocks, points[first, 1]


def _stretch(coverage: Coverage, blocks: Ints) -> Ints:
    """Return the index of the unbroken stretch that each block lies in."""
    return np.searchsorted(coverage.starts[1:], blocks, side="right")


def _segment_shifts(phase: Floats, segment: Ints) -> Floats:
    """Return what to subtract so that each segment starts where the previous one ended."""
    jumps = np.diff(phase, prepend=phase[:1]) * (np.diff(segment, prepend=segment[:1]) != 0)
    return np.cumsum(jumps)


def _marks(selection: Selection) -> tuple[Ints, Ints]:
    """Return gaps as rows (start, stop), and breaks. Merge close ones if there are many."""
    length = selection.length
    starts, stops = selection.coverage.window(selection.first, selection.stop).gaps(length)
    breaks, near = selection.coverage.breaks, max(length // _MAX_MARKS, 1)
    if len(starts) > _MAX_MARKS:
        merged = Coverage(starts, stops, np.zeros_like(starts)).bridged(near)
        starts, stops = merged.starts, merged.stops
    if len(breaks) > _MAX_MARKS:
        breaks = breaks[np.unique(breaks // near, return_index=True)[1]]
    return np.column_stack((starts, stops)) + selection.first, breaks
