"""Summaries, which let a long run be analysed without reading all of its blocks.

A run is divided into pages of `PAGE` blocks. A page's summary holds the sums of its fully
overlapped terms at the short taus, and all else that a report needs of it. For the long taus it
holds *tiers*: its blocks joined in groups of 1000 and of 1024, which is the decimation of
arXiv:1604.01004, section V.

The store keeps summaries as bytes. Raise `SUMMARY_VERSION` whenever their layout or their values
change, for example when a statistic is added to them or the anomaly detector is changed.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pymeasure_omega.core import RAMP_BITS, Blocks, Floats, join_ranges, pack, shorten, unpack
from pymeasure_omega.stability._envelope import ENVELOPE_FIELDS, merge_envelope, min_max_envelope
from pymeasure_omega.stability.anomalies._outliers import (
    ANOMALY,
    ANOMALY_MARGIN,
    Anomalies,
    find_anomalies,
)
from pymeasure_omega.stability.anomalies._removal import cut_out
from pymeasure_omega.stability.statistics._detrending import detrended_phase
from pymeasure_omega.stability.statistics._doubling import ending_moments
from pymeasure_omega.stability.statistics._lagged import CELL
from pymeasure_omega.stability.statistics._registry import SUMMARY_KINDS
from pymeasure_omega.stability.statistics._terms import pool_moments, span

SUMMARY_VERSION = 3

IN_MEMORY_LIMIT = 1_000_000
"""A stored run or window of up to this many blocks is analysed in memory, without summaries."""

FULL_OVERLAP_LIMIT = 10_000_000
"""With up to this many blocks, a term starts at every block even at the longest taus."""

PAGE = 100_000
"""The number of blocks that one summary covers."""

TIER = 1000
TIERS = (TIER, 1024)
"""The number of blocks in each joined block of a tier. The second tier serves the octave taus."""

SHORTEST_TIER_TAU = 25 * TIER
"""A tier gives a tau well only if that is this many blocks or more."""

_DECADES = (*(digit * 10**power for power in range(4) for digit in (1, 2, 4, 5)), 10_000, 20_000)
_OCTAVES = tuple(2**power for power in range(15))
SUMMED_TAUS = tuple(sorted({*_DECADES, *_OCTAVES}))
"""The taus whose sums a summary holds, in blocks: those of all named grids, up to 20,000."""

FIT_TAUS = (1, 2, 5, 10, 20, 50, 100, 200, 500)
"""The taus that the noise fit needs besides those of the tier."""

SPIKE = np.dtype([("block", "<i8"), ("size", "<f8")])
"""A bad block, and how far its x lies from that of the nearest good one, in seconds."""

Spikes = NDArray[np.void]

_ENVELOPE_BIN, _BRIEF_ENVELOPE_BIN = 1000, 5000  # Either gives a plot 1,000 bins or more.


def _reach(ks: tuple[int, ...]) -> int:
    """Return how many blocks before a page the terms that end in it can begin."""
    return max(span(kind, ks[-1]) for kind in SUMMARY_KINDS)


_REACH, _FIT_REACH = _reach(SUMMED_TAUS), _reach(FIT_TAUS)
_OVERHANG = max(*TIERS, ANOMALY_MARGIN)
_HEADER = struct.Struct("<8Q")


@dataclass(frozen=True, eq=False)
class Summary:
    """The summary of one page.

    `moments[part, tau, kind]` holds the count, mean and scatter of the terms that end in each
    equal part of the page, in the order of `SUMMED_TAUS` and `SUMMARY_KINDS`. `quiet[tau, kind]`
    is the same for the whole page and `FIT_TAUS`, without the anomalies. `spikes` are the blocks
    of the outliers and bursts.

    `tiers` holds the packed groups that begin in the page. A group with a gap or a break keeps
    its x, and has NaN in its sums instead.
    """

    moments: Floats
    quiet: Floats
    envelope: Floats
    anomalies: Anomalies
    spikes: Spikes
    tiers: tuple[bytes, ...]

    def tier(self, stride: int, tau0: float, block_size: int) -> Blocks:
        """Return one of the tiers. `tau0` and `block_size` are those of the run."""
        return unpack(self.tiers[TIERS.index(stride)], tau0, block_size * stride)

    def brief(self, block_time: float) -> "Summary":
        """Return this summary with less detail in time, which is enough for a very long run."""
        return replace(
            self,
            moments=pool_moments(self.moments, 0)[None],
            envelope=merge_envelope(
                self.envelope, _BRIEF_ENVELOPE_BIN // _ENVELOPE_BIN, block_time
            ),
        )

    def to_bytes(self) -> bytes:
        """Return the stored form: where each field begins, and then the fields."""
        numbers = (array.astype("<f8") for array in (self.moments, self.quiet, self.envelope))
        fields = [*(a.tobytes() for a in (*numbers, self.anomalies, self.spikes)), *self.tiers]
        edges = np.cumsum([_HEADER.size, *map(len, fields)])
        return b"".join([_HEADER.pack(*edges.tolist()), *fields])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Summary":
        edges = _HEADER.unpack_from(data)
        moments, quiet, envelope, anomalies, spikes, *tiers = map(
            data.__getitem__, map(slice, edges, edges[1:])
        )
        return cls(
            np.frombuffer(moments, "<f8").reshape(-1, len(SUMMED_TAUS), len(SUMMARY_KINDS), 3),
            np.frombuffer(quiet, "<f8").reshape(len(FIT_TAUS), len(SUMMARY_KINDS), 3),
            np.frombuffer(envelope, "<f8").reshape(-1, ENVELOPE_FIELDS),
            np.frombuffer(anomalies, ANOMALY),
            np.frombuffer(spikes, SPIKE),
            tuple(tiers),
        )


def tier_for(k: int) -> int | None:
    """Return the stride of the tier that can give a tau of k blocks, if there is one."""
    return next((stride for stride in TIERS if k % stride == 0 and k >= SHORTEST_TIER_TAU), None)


def page_extent(page: int) -> tuple[int, int]:
    """Return the range of blocks that a page's summary depends on. It may start before block 0."""
    return page * PAGE - _REACH, (page + 1) * PAGE + _OVERHANG


def is_long(length: int) -> bool:
    """Return whether `length` blocks are too many to read them all for one analysis."""
    return length > FULL_OVERLAP_LIMIT


def is_summarised(length: int) -> bool:
    """Return whether a stored run or window of `length` blocks is analysed from summaries."""
    return length > IN_MEMORY_LIMIT or is_long(length)


def pages_due(length: int) -> int:
    """Return how many pages of a run of `length` blocks should have a stored summary."""
    return (length - _OVERHANG) // PAGE if is_summarised(length) else 0


def summarise(page: int, blocks: Blocks) -> Summary:
    """Return the summary of a page. `blocks` must be the range that `page_extent` gives."""
    start, own = page * PAGE, blocks[_REACH:]
    moments = ending_moments(
        blocks[: _REACH + PAGE], SUMMED_TAUS, SUMMARY_KINDS, PAGE // CELL, CELL
    )
    envelope = min_max_envelope(own[: PAGE + 1], start, PAGE, _ENVELOPE_BIN)
    tiers = tuple(map(pack, _tiers(own, start)))
    anomalies, spikes, quiet = _page_anomalies(blocks, start)
    if quiet is None:
        quiet = pool_moments(moments[:, np.isin(SUMMED_TAUS, FIT_TAUS)], 0)
    return Summary(moments, quiet, envelope, anomalies, spikes, tiers)


def _page_anomalies(blocks: Blocks, start: int) -> tuple[Anomalies, Spikes, Floats | None]:
    """Return a page's anomalies and spikes, and its quiet moments if an anomaly touches them."""
    # Until the end, the blocks and the anomalies are counted from the start of `near`.
    lead = _FIT_REACH + ANOMALY_MARGIN
    near = blocks[_REACH - lead : _REACH + PAGE + ANOMALY_MARGIN]
    found = find_anomalies(near, 0, ANOMALY_MARGIN, lead + PAGE)
    if not len(found):
        return found, np.empty(0, SPIKE), None
    quiet, spikes = _quiet_moments(near[: lead + PAGE], found), _spikes(near, found)
    spikes = spikes[(spikes["block"] >= lead) & (spikes["block"] < lead + PAGE)]
    # A long burst that began earlier is continued by this page.
    found["first"][(found["first"] < lead) & (found["stop"] > lead + ANOMALY_MARGIN)] = lead
    found = found[found["first"] >= lead]
    for places in (found["first"], found["stop"], spikes["block"]):
        places += start - lead
    return found, spikes, quiet


def _tiers(blocks: Blocks, start: int) -> Iterator[Blocks]:
    """Join the groups that begin in the page at block number `start`, as `blocks` do."""
    shared = math.gcd(PAGE, *TIERS)
    short = blocks.decimate(shared)
    # The ramp may come from a glitch. In the sums of long groups, that would cost many digits.
    rises = np.diff(blocks._x[::TIER])
    if len(rises := rises[~np.isnan(rises)]):
        slope = float(np.median(rises)) / (TIER * blocks.block_size)
        short = short._with_ramp(shorten(slope, RAMP_BITS))
    for stride in TIERS:
        first = -start % stride
        joined = short[first // shared : (PAGE + stride - 1) // shared].decimate(stride // shared)
        c = np.where(joined.missing, np.nan, joined._c)
        yield joined._replace(x=blocks._x[first:PAGE:stride], c=c)


def _quiet_moments(blocks: Blocks, anomalies: Anomalies) -> Floats:
    """Return the moments of the last page of `blocks` without `anomalies`, up to the fit's taus."""
    steps = anomalies["stop"][anomalies["step"] == 1]
    blocks = cut_out(blocks, anomalies["first"], anomalies["stop"], steps)
    ks = [k for k in _DECADES if k <= FIT_TAUS[-1]]
    moments: Floats = ending_moments(blocks, ks, SUMMARY_KINDS, 1, PAGE)[0, np.isin(ks, FIT_TAUS)]
    return moments


def _spikes(blocks: Blocks, anomalies: Anomalies) -> Spikes:
    """Measure each bad block against the last good one, or the next if it starts a segment."""
    outliers = anomalies[anomalies["step"] == 0]
    is_bad = np.zeros(len(blocks), bool)
    is_bad[join_ranges(outliers["first"], outliers["stop"])] = True
    bad, good = (np.flatnonzero(which & ~blocks.missing) for which in (is_bad, ~is_bad))
    if not (len(bad) and len(good)):
        return np.empty(0, SPIKE)
    before, after = (good.take(good.searchsorted(bad) - back, mode="clip") for back in (1, 0))
    own, earlier, later = blocks.breaks.searchsorted(np.array([bad, before, after]), side="right")
    neighbour = np.select([earlier == own, later == own], [before, after], bad)
    x, spikes = detrended_phase(blocks), np.empty(len(bad), SPIKE)
    spikes["block"], spikes["size"] = bad, x[bad] - x[neighbour]
    return spikes
