"""Putting several sources on one grid of blocks, by their own grids and their UTC starts.

Nothing is interpolated. Blocks are joined, or single samples are skipped, which is exact. If the
edges of the blocks still do not coincide, the nearest ones are paired and a message says so.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from pymeasure_omega.analysis._message import Message
from pymeasure_omega.analysis._source import Source, SourceReader, as_source, info_of
from pymeasure_omega.core import Blocks, Coverage, OmegaError, format_duration, format_si, plural

_START_RESOLUTION = 1e-6  # The store keeps a start to the microsecond.
# Two values of tau0 count as equal if their grids slip by less than this share of a sample.
_MAX_SLIP = 0.01
# A skew leaves 3 skew / tau of the AVAR of shared white FM. From this many skews on, that is 3 %.
_AFFECTED_TAUS = 100
_MAX_CANDIDATES = 100_000


@dataclass(frozen=True)
class Placement:
    """How one source's blocks become common blocks.

    Start at block `first`, keep every `stride`-th one, and join `factor` of those.
    """

    first: int
    stride: int
    factor: int

    def length(self, reader: SourceReader) -> int:
        return max(-((self.first - reader.length) // self.stride), 0) // self.factor

    def coverage(self, reader: SourceReader) -> Coverage:
        own = reader.coverage.window(self.first, reader.length)
        starts, stops = -(-own.starts // self.stride), -(-own.stops // self.stride)
        return Coverage(starts, stops, own.segments).decimate(self.factor)

    def blocks(self, reader: SourceReader, start: int, stop: int) -> Blocks:
        """Read the common blocks `start` to `stop`. Take their breaks from `coverage`."""
        begin, end = (self.first + at * self.factor * self.stride for at in (start, stop))
        own = reader.blocks(begin, end - self.stride + 1)
        if self.stride > 1:
            low = None if own._x_low is None else own._low()[:: self.stride]
            own = Blocks._from_parts(own.tau0 * self.stride, 1, own._x[:: self.stride], low)
        return own.decimate(self.factor)


@dataclass(frozen=True, eq=False)
class Alignment:
    """The common grid of `sources`. It stays valid while they grow."""

    sources: Sequence[Source]
    placements: Sequence[Placement]
    tau0: float
    block_size: int
    start: datetime | None
    messages: list[Message]


def as_sources(records: Sequence[Blocks | Source], names: Sequence[str]) -> list[Source]:
    """Return `records` as sources. Blocks get the matching name from `names`.

    Blocks that were read from a dated file bring its start. It is used if every record has one.
    """
    sources = [as_source(record, name) for record, name in zip(records, names, strict=True)]
    pairs = list(zip(records, sources, strict=True))
    if all(source.start or vars(record).get("_start") for record, source in pairs):
        for record, source in pairs:
            if source is not record:
                known = vars(record)
                vars(source).update(start=known["_start"], _time_scale=known["_time_scale"])
    return sources


def time_scale(source: Source) -> str:
    """Return the time scale of the start of `source`."""
    if hasattr(source, "_time_scale"):
        return source._time_scale or "UTC"
    return info_of(source)._time_scale


def align(sources: Sequence[Source]) -> Alignment:
    """Find the common grid. Raises OmegaError if there is none."""
    lengths = [source._reader().length for source in sources]
    slowest = max(sources, key=lambda source: source.tau0)
    strides = [_stride(source, slowest, n) for source, n in zip(sources, lengths, strict=True)]
    size = math.lcm(*(source.block_size for source in sources))
    starts = [source.start for source in sources if source.start is not None]
    dated = len(starts) == len(sources)
    offsets = [(start - starts[0]).total_seconds() for start in starts] if dated else None
    firsts, times = _first_blocks(sources, offsets or [0.0] * len(sources), size * slowest.tau0)
    placements = [
        Placement(first, stride, size // source.block_size)
        for source, first, stride in zip(sources, firsts, strides, strict=True)
    ]
    messages = [
        _describe_skew(max(times) - min(times))
        if dated
        else _describe_assumption(sources, lengths),
        *_describe_grid(sources, placements, slowest.tau0, size),
    ]
    start = starts[0] + timedelta(seconds=times[0]) if dated else None
    return Alignment(sources, placements, slowest.tau0, size, start, messages)


def _stride(source: Source, slowest: Source, length: int) -> int:
    """Return how many samples of `source` there are for each sample of `slowest`."""
    ratio = slowest.tau0 / source.tau0
    stride = round(ratio)
    slip = abs(ratio / stride - 1) * max(length * source.block_size, 1 / _MAX_SLIP**3)
    if slip < _MAX_SLIP and (stride == 1 or source.block_size == 1):
        return stride
    first, second = (format_si(each.tau0, "s", 12) for each in (source, slowest))
    reason = (
        "its blocks do not keep the single samples that would match"
        if slip < _MAX_SLIP
        else "neither is a multiple of the other"
    )
    raise OmegaError(
        f"{source.name!r} and {slowest.name!r} cannot be aligned. The first has a tau0 of {first} "
        f"and the second of {second}, and {reason}; record or read both with the same tau0."
    )


def _first_blocks(
    sources: Sequence[Source], offsets: list[float], common: float
) -> tuple[list[int], list[float]]:
    """Return each source's first common block, and the time at which that block starts.

    Each edge of the longest blocks within one common block is tried. The best match wins.
    """
    units, begins = np.array([s.tau0 * s.block_size for s in sources]), np.array(offsets)
    unit, begin = units.max(), begins[units.argmax()]
    earliest = math.ceil(((begins - units / 2).max() - begin) / unit)
    edges = begin + unit * (earliest + np.arange(min(round(common / unit), _MAX_CANDIDATES)))
    firsts = np.maximum(np.rint((edges[:, None] - begins) / units), 0)
    times = begins + firsts * units
    skews = np.ptp(times, axis=1)
    best = np.argmax(skews <= skews.min() + min(_START_RESOLUTION, units.min()) / 10)
    return firsts[best].astype(np.int64).tolist(), times[best].tolist()


def _describe_skew(skew: float) -> Message:
    if skew <= 1.5 * _START_RESOLUTION:
        return Message(
            "aligned",
            "note",
            {"skew": 0.0},
            "The sources were aligned by their start times, and their blocks coincide. Those "
            "times are assumed to be right; an error in them affects taus of up to "
            f"{_AFFECTED_TAUS} times its size.",
        )
    return Message(
        "skew",
        "warning",
        {"skew": skew, "affected_tau": _AFFECTED_TAUS * skew},
        f"By their start times, the blocks of the sources are {format_si(skew, 's', 3)} apart. "
        "Frequency noise that they share does not match fully at taus below about "
        f"{format_si(_AFFECTED_TAUS * skew, 's', 3)}. If its deviation is ten times that of the "
        "result, it matters up to a tau 100 times as long. Shared white PM may match at no tau.",
        "To avoid this, start the instruments from one trigger, or record shorter blocks.",
    )


def _describe_assumption(sources: Sequence[Source], lengths: list[int]) -> Message:
    durations = [n * s.tau0 * s.block_size for s, n in zip(sources, lengths, strict=True)]
    unequal = np.ptp(durations) > 1.001 * max(s.tau0 * s.block_size for s in sources)
    undated = [source.name for source in sources if source.start is None]
    partly = len(undated) < len(sources)
    subject = f"{undated[0]!r} has no start time" if partly else "The sources have no start times"
    listed = " and ".join(map(format_duration, (min(durations), max(durations))))
    return Message(
        "start assumed",
        "warning" if partly or unequal else "note",
        {"undated": undated},
        f"{subject}, so all first samples are assumed to be simultaneous."
        + f" The lengths differ: {listed}." * bool(unequal),
    )


def _describe_grid(
    sources: Sequence[Source], placements: Sequence[Placement], tau0: float, size: int
) -> Iterator[Message]:
    for source, placement in zip(sources, placements, strict=True):
        if placement.stride > 1:
            yield Message(
                "thinned",
                "note",
                {"stride": placement.stride},
                f"One sample in {placement.stride:,} of {source.name!r} was kept, to match the "
                f"tau0 of {format_si(tau0, 's')}.",
            )
    if any(placement.factor > 1 for placement in placements):
        yield Message(
            "common block",
            "note",
            {"block_size": size},
            f"The block sizes differ, so the blocks were joined into common blocks of "
            f"{plural(size, 'sample')} ({format_si(size * tau0, 's')}).",
        )
    scales = set(map(time_scale, sources))
    if len(scales) > 1 and all(source.start for source in sources):
        listed = ", ".join(sorted(scales))
        yield Message(
            "time scales",
            "warning",
            {"scales": scales},
            f"The starts are in different time scales ({listed}), and were compared unchanged.",
        )
