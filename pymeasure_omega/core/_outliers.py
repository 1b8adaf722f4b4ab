"""Outliers and phase steps, by a robust rule.

A change from one block-to-block frequency to the next is suspect if it lies more than `THRESHOLD`
robust standard deviations from the median change; in a noisy stretch, that stretch's deviations.
Of the two frequencies, one that stands off the median of its neighbours is a jump in phase. Jumps
close together that cancel enclose an outlier; the rest make a step. Gaussian noise raises a
suspicion once in 5e8 blocks.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pymeasure_omega.core._blocks import Blocks
from pymeasure_omega.core._exact import Floats, Ints

THRESHOLD = 6.0
MARGIN = 64
"""How many blocks the rule looks at on either side of a jump."""

FAULT = np.dtype([("first", "<i8"), ("stop", "<i8"), ("step", "<i8"), ("size", "<f8")])
"""The blocks from `first` up to `stop` are spoilt. If `step` is 1, phase stays off from `stop`
on. `size` is in seconds."""

Faults = NDArray[np.void]

_NEIGHBOURS = 5
_SIDE = 48
_NOISIER = 1.6  # the noise of `_SIDE` blocks seldom seems this much larger by chance
_FEWEST_CHANGES = 12
_SCALE_SAMPLES = 8192
_UPPER_EIGHTH = 1.1503  # of a Gaussian, in standard deviations


def find_faults(blocks: Blocks, first: int, start: int, stop: int) -> Faults:
    """The faults that begin from block `start` up to `stop`; `blocks` begin at block `first`."""
    missing = blocks.missing
    index = np.flatnonzero(~missing) if missing.any() else np.arange(len(blocks))
    if len(index) < _FEWEST_CHANGES + 2:
        return np.empty(0, FAULT)
    recorded = slice(None) if len(index) == len(blocks) else index
    x = blocks._x[recorded]
    rises = np.diff(x)
    if blocks._x_low is not None:
        rises += np.diff(blocks._low()[recorded])
    cuts = np.searchsorted(index, blocks.breaks)
    rises[cuts[(cuts > 0) & (cuts < len(index))] - 1] = np.nan
    rounding = 4 * math.ulp(max(x.max(), -x.min()))
    found = _faults(rises, index, rounding, blocks.block_size > 1)
    if blocks.block_size > 1:
        # The blocks' mean phase shows what happens between their first samples.
        rises += np.diff(blocks._c[recorded]) / blocks.block_size
        in_means = _faults(rises, index, rounding, True)
        steps = {b for a, z, step, _ in in_means if step for b in range(a - 1, z + 1)}
        # A step that the means do not share is the first samples' quantisation.
        found = [fault for fault in found if not fault[2] and steps.isdisjoint(fault[:2])]
        known = {b for a, z, _, _ in found for b in range(a, z)}
        found += [f for f in in_means if f[2] or not known.issuperset(range(f[0], f[1]))]
    faults = np.array(sorted(found), FAULT)
    faults["first"] += first
    faults["stop"] += first
    return faults[(faults["first"] >= start) & (faults["first"] < stop)]


def _faults(
    rises: Floats, index: Ints, rounding: float, long_blocks: bool
) -> list[tuple[int, int, int, float]]:
    """`rises[i]` is the rise of phase from block `index[i]` to the next recorded one."""
    even = index[-1] - index[0] == len(rises)
    slopes = rises if even else rises / np.diff(index)
    changes = np.diff(slopes)
    centre, sigma = _spread(changes, rounding)
    changes -= centre
    suspects = np.flatnonzero(np.abs(changes, out=changes) > THRESHOLD * sigma)
    if not len(suspects):
        return []
    limits = THRESHOLD * _local_sigma(changes, suspects, sigma)
    suspects = suspects[changes[suspects] > limits]
    jumps = np.union1d(suspects, suspects + 1)
    limits = THRESHOLD * _local_sigma(changes, np.minimum(jumps, len(changes) - 1), sigma)
    padded = np.pad(slopes, _NEIGHBOURS, constant_values=np.nan)
    near = np.arange(2 * _NEIGHBOURS + 1)
    expected = padded[jumps[:, None] + near] - centre * (near - _NEIGHBOURS)
    excess = slopes[jumps] - np.nanmedian(expected, axis=1)
    blamed = np.abs(excess) > limits / 3
    jumps, limits = jumps[blamed], limits[blamed]
    sizes = excess[blamed] * (index[jumps + 1] - index[jumps])
    found = []
    for group in _groups(jumps, sizes, np.isnan(rises)):
        head, tail = int(jumps[group][0]), int(jumps[group][-1])
        path = np.cumsum(sizes[group])
        peak, net = float(path[np.argmax(np.abs(path))]), float(path[-1])
        if len(path) > 1 and abs(net) < max(limits[group].max() / 2, 1e-3 * abs(peak)):
            found.append((index[head + 1], index[tail] + 1, 0, peak))
        elif np.isnan(padded[head + _NEIGHBOURS - 1]):  # at the start of a segment
            found.append((index[head], index[tail] + 1, 0, -net))
        elif np.isnan(padded[tail + _NEIGHBOURS + 1]):
            found.append((index[head + 1], index[tail + 1] + 1, 0, net))
        elif long_blocks:  # The step may lie just inside the block on either side.
            found.append((index[head], index[tail + 1] + 1, 1, net))
        else:
            found.append((index[head + 1], index[tail + 1], 1, net))
    return found


def _local_sigma(distances: Floats, places: Ints, overall: float) -> Floats:
    """The robust standard deviation on the noisier side of each place, if it is clearly larger."""
    padded = np.pad(np.nan_to_num(distances), _SIDE)
    sides = np.lib.stride_tricks.sliding_window_view(padded, _SIDE)
    before, after = (np.sort(sides[at])[:, 3 * _SIDE // 4] for at in (places, places + _SIDE + 1))
    local = np.maximum(before, after) / _UPPER_EIGHTH
    return np.where(local > _NOISIER * overall, local, overall)


def _groups(jumps: Ints, sizes: Floats, broken: NDArray[np.bool_]) -> list[slice]:
    """Jumps that belong together: neighbours, and near ones while the phase is still away."""
    groups, first, away, peak = [], 0, 0.0, 0.0
    places = jumps.tolist()
    for i, size in enumerate(sizes.tolist()):
        away += size
        peak = max(peak, abs(away))
        reach = 1 if abs(away) < peak / 2 else 2 * _NEIGHBOURS
        last = i + 1 == len(places)
        if last or places[i + 1] - places[i] > reach or broken[places[i] : places[i + 1]].any():
            groups.append(slice(first, i + 1))
            first, away, peak = i + 1, 0.0, 0.0
    return groups


def _spread(changes: Floats, rounding: float) -> tuple[float, float]:
    """The median of the changes and their robust standard deviation; infinite if too few."""
    sample = changes
    if len(changes) > _SCALE_SAMPLES:
        # Irregular steps, so that a periodic disturbance is neither missed nor all that is seen.
        places = (np.arange(_SCALE_SAMPLES) * ((math.sqrt(5) - 1) / 2)) % 1
        sample = changes[(places * len(changes)).astype(np.int64)]
    sample = np.sort(sample[~np.isnan(sample)])
    if len(sample) < _FEWEST_CHANGES:
        return 0.0, math.inf
    centre = float(sample[len(sample) // 2])
    distances = np.sort(np.abs(sample - centre))
    sigma = float(distances[3 * len(sample) // 4]) / _UPPER_EIGHTH
    moved = distances[distances > THRESHOLD * rounding]
    if sigma <= rounding and len(moved) > max(9, len(sample) / 500):
        # A counter that mostly repeats its reading: a change of its last digit is no fault.
        sigma = float(moved[len(moved) // 2])
    return centre, max(sigma, rounding)
