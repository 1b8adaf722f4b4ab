"""Search a whole record for anomalies of every kind.

1. The caller has searched each page for outliers, bursts and large phase steps (`_outliers.py`).
2. Steps that form a sawtooth become one periodic term (`_periodic.py`).
3. The rest are cut out, and the phase is averaged into a bounded number of bins (`_averages.py`).
4. Spectral lines are found and subtracted (`_lines.py`).
5. The bins are searched for small phase steps and for frequency steps (`_steps.py`).
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pymeasure_omega.core import Blocks, Flags, Floats, Ints
from pymeasure_omega.stability.anomalies import _removal
from pymeasure_omega.stability.anomalies._averages import MAX_BINS, Averages, mean_phase
from pymeasure_omega.stability.anomalies._lines import (
    Complex,
    Line,
    coherent,
    find_lines,
    follow,
    mean_phasor,
    synthesise,
)
from pymeasure_omega.stability.anomalies._outliers import ANOMALY, Anomalies
from pymeasure_omega.stability.anomalies._periodic import (
    MIN_BLOCKS_PER_TOOTH,
    MIN_TEETH,
    PeriodicTerm,
    Sawtooth,
    are_edges,
    find_sawtooth,
    find_square_wave,
    fold,
    group_lines,
    sharp_jump,
    without_remains,
)
from pymeasure_omega.stability.anomalies._robust import rounding_error, tick_size
from pymeasure_omega.stability.anomalies._steps import FREQUENCY, PHASE, Step, StepSearch

_MIN_BLOCKS = 24
# Bins show periods from this many of their widths. Faster lines are found in the blocks themselves.
_MIN_PERIOD = 3
# With more breaks than this, the errors of joining the segments are treated as noise.
_MAX_BREAKS = 200
# In a long run, outliers are cut out of the joined blocks only if they spoil less than this share.
_MAX_SPOILED = 0.25
# The readings of a coarse counter make a sawtooth of one tick, whose lines are below this size.
_TICK_AMPLITUDE = 0.75
# Two lines, in cycles for each joined block, are the same if they are this close.
_SAME_FREQUENCY = 0.005


class FrequencyStep(NamedTuple):
    """A change of fractional frequency by `size`, in the blocks from `first` up to `stop`.

    `corner` is the best estimate of its place, as a fractional block number.
    """

    first: int
    stop: int
    size: float
    corner: float


class Grid(NamedTuple):
    """Where blocks lie in their run: block i joins `stride` blocks, from number `origin` on."""

    origin: int
    stride: int

    def ranges(self, firsts: Ints, stops: Ints) -> tuple[Ints, Ints]:
        """Return the ranges of joined blocks that hold the given ranges of the run's blocks."""
        return (firsts - self.origin) // self.stride, -((self.origin - stops) // self.stride)

    def place(self, number: float) -> float:
        return (number - self.origin) / self.stride


@dataclass(frozen=True, eq=False)
class Findings:
    """The anomalies of a record. Places and periods count the run's blocks.

    `jumps` are the outliers, bursts and phase steps. `teeth` are the jumps of a sawtooth or of a
    square wave. `suspects` are the places of frequency steps that are too uncertain to report.
    """

    grid: Grid
    jumps: Anomalies
    teeth: Anomalies = field(default_factory=lambda: np.empty(0, ANOMALY))
    frequency_steps: list[FrequencyStep] = field(default_factory=list)
    suspects: list[int] = field(default_factory=list)
    periodic: list[PeriodicTerm] = field(default_factory=list)
    sawtooth: Sawtooth | None = None
    line_frequencies: Floats = field(default_factory=lambda: np.empty(0))
    line_amplitudes: Complex = field(default_factory=lambda: np.empty((0, 0), complex))

    def __len__(self) -> int:
        return len(self.jumps) + len(self.frequency_steps) + len(self.periodic)

    @property
    def periodic_stays(self) -> bool:
        """Whether a periodic term stays in the data that the noise is fitted to."""
        return bool(self.sawtooth and not self.sawtooth.can_subtract(1))

    @property
    def fast_terms(self) -> list[PeriodicTerm]:
        """The periodic terms that `remove_from` leaves in, because the blocks are joined."""
        stride = self.grid.stride
        if stride == 1 or self.periodic_stays:
            return []
        shortest = (MIN_BLOCKS_PER_TOOTH if self.sawtooth else _MIN_PERIOD) * stride
        return [term for term in self.periodic if term.period <= shortest]

    def remove_from(self, blocks: Blocks) -> Blocks:
        """Return the searched blocks without the anomalies, for fitting their noise and trend.

        Each phase step becomes a break. Short outliers are replaced, and longer ones are missing.
        """
        blocks = _removal.subtract_lines(blocks, self.line_frequencies, self.line_amplitudes)
        steps = [(self.grid.place(s.corner), s.size * blocks.tau) for s in self.frequency_steps]
        blocks = _removal.subtract_frequency_steps(blocks, steps)
        # The exact moment of a frequency step is not known, so neither is the phase after it.
        corners = np.array(
            [(step.first, step.stop, 1, 0.0) for step in self.frequency_steps], ANOMALY
        )
        edges = self.teeth[:0] if self.sawtooth else self.teeth  # A square wave is flat between.
        jumps = np.concatenate([self.jumps, corners, edges])
        return _without(blocks, self.grid, jumps, self.sawtooth, self.teeth)


def search_record(
    blocks: Blocks, grid: Grid, jumps: Anomalies, excerpt: Blocks | None = None
) -> Findings:
    """Return all the anomalies of `blocks`, given the `jumps` that `find_anomalies` found.

    If `blocks` are joined from a long run, an `excerpt` of the run's own blocks shows the periodic
    terms that are too fast for them. It must have no jumps.
    """
    if blocks._coverage.recorded < _MIN_BLOCKS:
        return Findings(grid, jumps)
    sawtooth, is_tooth = _sawtooth_among(jumps, blocks, grid)
    jumps, teeth = jumps[~is_tooth], jumps[is_tooth]
    search = _Search(blocks, Findings(grid, jumps, teeth, sawtooth=sawtooth), excerpt)
    findings = search.findings(search.find_steps())
    steps = findings.jumps[findings.jumps["step"] == 1]
    if sawtooth is None and len(steps) >= MIN_TEETH:
        middles = (steps["first"] + steps["stop"]) / 2
        outliers = findings.jumps[findings.jumps["step"] == 0]
        square, is_edge = find_square_wave(middles, steps["size"], len(blocks) * grid.stride)
        if square:
            others = np.sort(np.concatenate([outliers, steps[~is_edge]]))
            periodic = without_remains([square, *findings.periodic])
            return replace(findings, jumps=others, teeth=steps[is_edge], periodic=periodic)
        # Only some edges of a small waveform stand out. With them left in, its lines are clear.
        whole = _Search(blocks, Findings(grid, outliers), excerpt)
        if any(are_edges(middles, steps["size"], term) for term in whole.terms()):
            return whole.findings([])
    return findings


def _sawtooth_among(jumps: Anomalies, blocks: Blocks, grid: Grid) -> tuple[Sawtooth | None, Flags]:
    is_tooth = jumps["step"] == 1
    steps = jumps[is_tooth]
    if len(steps) < 2:
        return None, np.zeros(len(jumps), bool)
    outliers = jumps[~is_tooth]
    phase = mean_phase(_without(blocks, grid, outliers, None, outliers[:0]))
    times = (steps["first"] + steps["stop"]) / 2 - grid.origin
    phase_range = float(np.nanmax(phase) - np.nanmin(phase))
    count = len(blocks) * grid.stride
    sawtooth, is_tooth[is_tooth] = find_sawtooth(times, steps["size"], count, phase_range)
    return sawtooth, is_tooth


def _without(
    blocks: Blocks, grid: Grid, jumps: Anomalies, sawtooth: Sawtooth | None, teeth: Anomalies
) -> Blocks:
    """Cut out `jumps`, and subtract a sawtooth whose jumps are `teeth`."""
    firsts, stops = grid.ranges(jumps["first"], jumps["stop"])
    is_step = jumps["step"] == 1
    breaks = stops[is_step].clip(min=0)
    if grid.stride > 1 and (~is_step).sum() > _MAX_SPOILED * len(blocks):
        firsts, stops = firsts[is_step], stops[is_step]
    if sawtooth and sawtooth.can_subtract(grid.stride):
        blocks = _removal.subtract_ramps(blocks, *sawtooth.waveform(len(blocks), grid.stride))
        unseen = (sawtooth.inferred // grid.stride).astype(np.int64)
        seen = grid.ranges(teeth["first"], teeth["stop"])
        firsts, stops = np.r_[firsts, seen[0], unseen - 1], np.r_[stops, seen[1], unseen + 1]
    cut = _removal.cut_out(blocks, firsts, stops, breaks)
    if cut is blocks or cut.missing.all():
        return blocks
    return _removal.repair(cut, firsts, stops)


class _Search:
    """Averages `blocks` without the `known` anomalies, and finds the lines. Steps come next."""

    def __init__(self, blocks: Blocks, known: Findings, excerpt: Blocks | None) -> None:
        self._known, self._grid = known, known.grid
        self._blocks = _without(blocks, known.grid, known.jumps, known.sawtooth, known.teeth)
        self._width = math.ceil(len(blocks) / MAX_BINS)
        phase = mean_phase(self._blocks)
        self._floor, self._tick = _resolution(self._blocks, phase)
        self._smallest = max(self._floor, _TICK_AMPLITUDE * self._tick)

        self._fast = _fast_lines(phase, self._width, self._smallest)
        self._fast_amplitudes = coherent([], len(blocks))
        if self._fast:
            frequencies = np.array([line.frequency for line in self._fast])
            self._fast_amplitudes = follow(phase, frequencies)
            phase -= synthesise(frequencies, self._fast_amplitudes, len(blocks))
        self._faster: list[Line] = []
        if excerpt is not None and excerpt._coverage.recorded:
            own = mean_phase(excerpt)
            floor, tick = _resolution(excerpt, own)
            self._faster = _fast_lines(own, known.grid.stride, max(floor, _TICK_AMPLITUDE * tick))
        self._slow: list[Line] = []
        self._suspects: list[int] = []
        self._averages = self._take_lines(Averages.of(phase, self._width))

    def find_steps(self) -> list[Step]:
        """Return the steps, in bins. Then look again for lines, which they may have hidden."""
        blocks, width, sawtooth = self._blocks, self._width, self._known.sawtooth
        breaks, orders = blocks._coverage.breaks, {PHASE, FREQUENCY}
        if len(breaks) > _MAX_BREAKS:
            breaks, orders = breaks[:0], {FREQUENCY}
        if sawtooth and not sawtooth.regular:
            orders.discard(FREQUENCY)
        if not orders:
            return []
        # A break inside a bin frees the phase on both sides of that bin.
        breaks = np.union1d(breaks // width, -(-breaks // width))
        tick = max(self._tick, sharp_jump(self.terms()))
        exact = width * blocks.block_size == 1
        search = StepSearch(self._averages, breaks, exact, self._floor, tick)
        steps = search.run(sorted(orders))
        self._suspects = search.suspects() if FREQUENCY in orders else []
        if steps:
            self._take_lines(search.averages)
        return steps

    def terms(self) -> list[PeriodicTerm]:
        """Return the periodic terms that were found so far, with periods in the run's blocks."""
        stride, size = self._grid.stride, self._blocks.block_size
        aliases = fold(np.array([line.frequency for line in self._faster]) * stride)
        # A block's mean shows a line smaller than its samples do.
        lines = [
            Line(f, a / mean_phasor(f * stride / size, size // stride), p)
            for f, a, p in self._faster
        ]
        lines += [
            Line(f / stride, a / mean_phasor(f / size, size), p)
            for f, a, p in (*self._fast, *self._slow)
            if not (np.abs(aliases - f) < _SAME_FREQUENCY).any()
        ]
        # Lines from a part of the record are known only as well as that part's length allows.
        length = MAX_BINS if self._fast else len(self._blocks)
        terms = group_lines(lines, MAX_BINS if self._faster else length * stride)
        if sawtooth := self._known.sawtooth:
            own = sawtooth.term
            others = (
                t for t in terms if t.period > 1.5 * own.period or t.amplitude > 1.5 * own.amplitude
            )
            terms = [own, *others]
        return without_remains(terms)

    def findings(self, steps: list[Step]) -> Findings:
        """Return the known anomalies, the lines and `steps`."""
        known, grid, blocks_per_bin = self._known, self._grid, self._width * self._grid.stride
        jumps, frequency_steps = [], []
        for first, stop, order, size, corner in steps:
            place = grid.origin + first * blocks_per_bin, grid.origin + stop * blocks_per_bin
            if order == PHASE:
                jumps.append((*place, 1, size))
            else:
                change = size / self._width / self._blocks.tau
                moment = grid.origin + corner * blocks_per_bin
                frequency_steps.append(FrequencyStep(*place, change, moment))
        merged = np.concatenate([known.jumps, np.array(jumps, ANOMALY)])
        return replace(
            known,
            jumps=merged[np.argsort(merged["first"], kind="stable")],
            frequency_steps=frequency_steps,
            suspects=[grid.origin + place * blocks_per_bin for place in self._suspects],
            periodic=self.terms(),
            line_frequencies=np.array([line.frequency for line in (*self._fast, *self._slow)]),
            line_amplitudes=np.hstack(
                [self._fast_amplitudes, coherent(self._slow, len(self._blocks))]
            ),
        )

    def _take_lines(self, averages: Averages) -> Averages:
        """Note the lines of `averages`, and return the bins without them."""
        lines, averages = find_lines(averages, self._smallest)
        width = self._width
        # A line's amplitude at block 0 follows from that in bin 0, which is a mean over its blocks.
        self._slow += [Line(f / width, a / mean_phasor(f / width, width), p) for f, a, p in lines]
        return averages


def _resolution(blocks: Blocks, phase: Floats) -> tuple[float, float]:
    """Return the rounding error of the blocks' mean `phase`, and its tick if that is coarse."""
    coverage = blocks._coverage
    rounding = rounding_error(blocks._x[coverage.starts], blocks._x[coverage.stops - 1])
    rounding = max(rounding, rounding_error(np.nan_to_num(phase[:: len(phase) // 64 + 1])))
    return rounding, tick_size(phase, rounding)


def _fast_lines(phase: Floats, width: int, floor: float) -> list[Line]:
    """Return the lines that bins of `width` would hide, from the fullest part of `phase`."""
    if width == 1:
        return []
    starts = np.linspace(0, max(len(phase) - MAX_BINS, 0), 8).astype(np.int64)
    parts = (phase[start : start + MAX_BINS] for start in starts)
    part = min(parts, key=lambda part: int(np.isnan(part).sum()))
    lines, _ = find_lines(Averages.of(part, 1), floor)
    return [line for line in lines if line.frequency * width * _MIN_PERIOD > 1]
