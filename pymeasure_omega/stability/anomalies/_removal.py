"""Take anomalies out of blocks, so that they are not fitted as noise or as drift."""

from collections.abc import Sequence

import numpy as np

from pymeasure_omega.core import (
    Blocks,
    Floats,
    Ints,
    index_square_sum,
    index_sum,
    join_ranges,
    two_sum,
)
from pymeasure_omega.stability.anomalies._lines import Complex, mean_phasor, synthesise

# Up to this many bad blocks are replaced. A gap would cost the fit all the terms that span it.
_MAX_REPAIRED = 4


def cut_out(blocks: Blocks, firsts: Ints, stops: Ints, breaks: Ints) -> Blocks:
    """Make the blocks from each of `firsts` up to its stop missing, and add `breaks`."""
    if not len(firsts) and not len(breaks):
        return blocks
    x = blocks._x.copy()
    x[join_ranges(firsts.clip(0, len(x)), stops.clip(0, len(x)))] = np.nan
    return blocks._replace(x=x, breaks=np.union1d(blocks.breaks, breaks[breaks < len(x)]))


def repair(blocks: Blocks, firsts: Ints, stops: Ints) -> Blocks:
    """Put short missing ranges on a line between their neighbours, if those share a segment."""
    short = (stops > firsts) & (stops - firsts <= _MAX_REPAIRED)
    inside = short & (firsts > 0) & (stops < len(blocks))
    firsts, stops = firsts[inside], stops[inside]
    segments = np.searchsorted(blocks.breaks, [firsts - 1, stops], side="right")
    joined = segments[0] == segments[1]
    firsts, stops = firsts[joined], stops[joined]
    if not len(firsts):
        return blocks
    holes = join_ranges(firsts, stops)
    before, after = (np.repeat(ends, stops - firsts) for ends in (firsts - 1, stops))
    share = (holes - before) / (after - before)
    parts = {"x": blocks._x}
    if blocks._x_low is not None:
        parts["x_low"] = blocks._low()
    if blocks.block_size > 1:
        parts |= {"c": blocks._c, "d": blocks._d}
    for name, values in parts.items():
        parts[name] = values.copy()
        parts[name][holes] = values[before] + share * (values[after] - values[before])
    return blocks._replace(**parts)


def subtract_ramps(blocks: Blocks, middles: Floats, slopes: Floats) -> Blocks:
    """Subtract a line from each block, given by its mean phase and its change over the block."""
    size = blocks.block_size
    tilt = slopes / size
    x = middles - tilt * (size - 1) / 2
    return _subtract(blocks, x, tilt * index_sum(size), tilt * index_square_sum(size))


def subtract_frequency_steps(blocks: Blocks, steps: Sequence[tuple[float, float]]) -> Blocks:
    """Subtract steps, given as (block, seconds per block), but keep the mean frequency."""
    if not steps:
        return blocks
    slopes = np.zeros(len(blocks))
    for place, size in steps:
        slopes += size * (np.arange(1, len(blocks) + 1) - place).clip(0, 1)
    coverage = blocks._coverage
    slopes -= slopes[coverage.starts[0] : coverage.stops[-1]].mean()
    return subtract_ramps(blocks, np.cumsum(slopes) - slopes / 2, slopes)


def subtract_lines(blocks: Blocks, frequencies: Floats, amplitudes: Complex) -> Blocks:
    """Subtract sinusoids. `amplitudes` are those in the blocks' means, as `follow` gives them."""
    if not len(frequencies):
        return blocks
    size, count = blocks.block_size, len(blocks)
    amplitudes = amplitudes / [mean_phasor(frequency / size, size) for frequency in frequencies]
    x = synthesise(frequencies, amplitudes, count)
    if size == 1:
        return _subtract(blocks, x, x, x)  # Blocks of one sample keep no sums.
    # The sums of z^n - 1 and of n (z^n - 1) over a block, with z the turn from sample to sample.
    angle = 2 * np.pi * frequencies / size
    mean = np.array([mean_phasor(frequency / size, size) for frequency in frequencies])
    # This is the mean of (n - middle) sin(angle (n - middle)), or its series for a small angle.
    half = angle * size / 2
    exact = (np.sin(half) / np.tan(angle / 2) / size - np.cos(half)) / (2 * np.sin(angle / 2))
    moment = np.where(half > 1e-3, exact, angle * (size * size - 1) / 12)
    c = size * (mean - 1)
    d = (size - 1) / 2 * c + 1j * size * moment * np.exp(0.5j * angle * (size - 1))
    return _subtract(blocks, x, *(synthesise(frequencies, amplitudes * s, count) for s in (c, d)))


def _subtract(blocks: Blocks, x: Floats, c: Floats, d: Floats) -> Blocks:
    """Subtract a signal whose sums `c` and `d` are relative to its first sample `x`."""
    high, low = two_sum(blocks._x, -x)
    low = np.nan_to_num(low + blocks._low(), copy=False)
    if blocks.block_size == 1:
        return blocks._replace(x=high, x_low=low)
    return blocks._replace(x=high, x_low=low, c=blocks._c - c, d=blocks._d - d)
