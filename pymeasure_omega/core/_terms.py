"""The terms of AVAR, MVAR, PVAR and HVAR from blocks, at every block edge, in O(n) for each tau.

A term is scaled so that the variance is the mean of its square: for the first three it is the
difference of two Pi, Lambda or Omega frequencies tau apart, over sqrt(2) (arXiv:1604.01004); for
HVAR the second difference of Pi frequencies, over sqrt(6) (NIST SP 1065, section 5.2.9).
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pymeasure_omega.core._blocks import Blocks
from pymeasure_omega.core._exact import Flags, Floats, Ints

KINDS = ("pdev", "mdev", "adev", "hdev")

# Running sums restart for each tile of terms. That keeps them small, and in the cache.
_TILE = 12288
# Below this many blocks, a tile's running sums would dwarf the window and cost digits.
_SHORT_WINDOW = 32


def span(kind: str, k: int) -> int:
    """How many blocks lie under one term at a tau of k blocks."""
    return {"pdev": 2 * k, "mdev": 3 * k, "adev": 2 * k + 1, "hdev": 3 * k + 1}[kind]


def term_moments(blocks: Blocks, k: int, kinds: Sequence[str], edges: Ints | None = None) -> Floats:
    """The count, mean and sum of squares about the mean of the terms at a tau of k blocks.

    The result has the shape (kinds, bins, 3). Bin i takes the terms that start at a block from
    `edges[i]` up to `edges[i + 1]`; by default one bin takes all.
    """
    bounds = [0, len(blocks)] if edges is None else edges.tolist()
    tile = max(_TILE, 8 * k)
    parts: list[list[list[tuple[float, float, float]]]] = [[[] for _ in bounds[1:]] for _ in kinds]
    first_bin = 0
    for start in range(max(bounds[0], 0), min(bounds[-1], len(blocks) - 2 * k + 1), tile):
        count = min(tile, bounds[-1] - start)
        while bounds[first_bin + 1] <= start:
            first_bin += 1
        for kind, terms, valid in _tile_terms(blocks[start : start + count + 3 * k], k, kinds):
            for index in range(first_bin, len(bounds) - 1):
                cut = slice(max(bounds[index] - start, 0), min(bounds[index + 1] - start, count))
                if cut.start >= min(count, len(terms)):
                    break
                chosen = terms[cut] if valid is None else terms[cut][valid[cut]]
                parts[kinds.index(kind)][index].append(_moments(chosen))
    result = np.array([[_pooled(tiles) for tiles in bins] for bins in parts], dtype=np.float64)
    for row, kind in zip(result, kinds, strict=True):
        scale = _scale(kind, blocks, k)
        row *= (1.0, scale, scale * scale)
    return result


def pool(moments: Floats, axis: int) -> Floats:
    """Merge sets of (count, mean, squares) along `axis`; the last axis holds the three."""
    counts, means, squares = np.moveaxis(moments, -1, 0)
    count = counts.sum(axis, keepdims=True)
    mean = (counts * means).sum(axis, keepdims=True) / np.maximum(count, 1)
    scatter = (squares + counts * (means - mean) ** 2).sum(axis)
    return np.stack([count.squeeze(axis), mean.squeeze(axis), scatter], axis=-1)


def _pooled(tiles: list[tuple[float, float, float]]) -> tuple[float, float, float]:
    count = sum(n for n, _, _ in tiles)
    mean = sum(n * mean for n, mean, _ in tiles) / max(count, 1)
    return count, mean, sum(squares + n * (own - mean) ** 2 for n, own, squares in tiles)


def _moments(terms: Floats) -> tuple[float, float, float]:
    if not len(terms):
        return 0.0, 0.0, 0.0
    mean = float(np.einsum("i->", terms)) / len(terms)
    squares = float(np.einsum("i,i->", terms, terms))
    scatter = squares - len(terms) * mean * mean
    if scatter < 1e-3 * squares:  # A drift dominates, and the short cut would cancel.
        centred = terms - mean
        scatter = float(np.einsum("i,i->", centred, centred))
    return len(terms), mean, scatter


def _scale(kind: str, blocks: Blocks, k: int) -> float:
    tau, m = k * blocks.tau, float(k * blocks.block_size)
    if kind == "pdev":
        return 0.0 if m == 1 else 12 * blocks.block_size**2 / (math.sqrt(2) * tau * (m * m - 1))
    return 1 / (tau * {"mdev": math.sqrt(2) * k, "adev": math.sqrt(2), "hdev": math.sqrt(6)}[kind])


def _tile_terms(
    blocks: Blocks, k: int, kinds: Sequence[str]
) -> Iterator[tuple[str, Floats, Flags | None]]:
    """Each kind's unscaled terms, and which of them are valid (None if all are)."""
    rise, ok = _rises(blocks, k)
    if "adev" in kinds or "hdev" in kinds:
        second = rise[k:] - rise[:-k]
        both = None if ok is None else ok[k:] & ok[:-k]
        if "adev" in kinds:
            yield "adev", second, both
        if "hdev" in kinds:
            yield "hdev", second[k:] - second[:-k], None if both is None else both[k:] & both[:-k]
    if "pdev" not in kinds and "mdev" not in kinds:
        return
    size, tilt = blocks.block_size, None
    if size > 1:
        sum_rise = blocks._c[k:] - blocks._c[:-k]
        tilt = (blocks._d[k:] - blocks._d[:-k] - (size - 1) / 2 * sum_rise) * (1 / size**2)
        rise += sum_rise * (1 / size)  # now the rise of the blocks' mean phase
        if ok is not None:
            rise[~ok] = tilt[~ok] = 0.0
    windows = _joined_windows if k < _SHORT_WINDOW else _running_windows
    sums, moments = windows(rise, tilt, k)
    whole = None
    if ok is not None:
        faults = np.concatenate(([0], np.cumsum(~ok)))
        whole = faults[k:] == faults[:-k]
    if "pdev" in kinds and k * size > 1:
        yield "pdev", moments, whole
    if "mdev" in kinds:
        yield "mdev", sums[k:] - sums[:-k], None if whole is None else whole[k:] & whole[:-k]


def _rises(blocks: Blocks, k: int) -> tuple[Floats, Flags | None]:
    """x[j + k] - x[j] less a constant, which every term cancels; zero where it is not valid."""
    rise = blocks._x[k:] - blocks._x[:-k]
    ok = None
    level = float(np.einsum("i->", rise)) / len(rise)
    if math.isnan(level) or len(blocks.breaks):
        ok = ~np.isnan(rise)
        if len(blocks.breaks):
            segment = np.searchsorted(blocks.breaks, np.arange(len(blocks)), side="right")
            ok &= segment[k:] == segment[:-k]
        level = float(rise[ok].mean()) if ok.any() else 0.0
    rise -= level
    if blocks._x_low is not None:
        rise += np.subtract(blocks._x_low[k:], blocks._x_low[:-k], dtype=np.float64)
    if ok is not None:
        rise[~ok] = 0.0
    return rise, ok


def _running_windows(values: Floats, tilt: Floats | None, k: int) -> tuple[Floats, Floats]:
    """Over each window of k values: their sum, and sum((i - (k - 1) / 2) values[i] + tilt[i])."""
    once, twice = np.empty(len(values) + 1), np.empty(len(values) + 1)
    once[0] = twice[0] = 0.0
    np.cumsum(values, out=once[1:])
    steps = once[1:] + once[:-1]
    steps *= 0.5
    if tilt is not None:
        steps -= tilt
    np.cumsum(steps, out=twice[1:])
    moments = once[k:] + once[:-k]
    moments *= k / 2
    moments -= twice[k:]
    moments += twice[:-k]
    return once[k:] - once[:-k], moments


def _joined_windows(values: Floats, tilt: Floats | None, k: int) -> tuple[Floats, Floats]:
    """As `_running_windows`, by joining two shorter windows."""
    if k == 1:
        return values, np.zeros(len(values)) if tilt is None else tilt
    head = k - 1 if k % 2 else k // 2
    left = _joined_windows(values, tilt, head)
    right = _joined_windows(values, tilt, 1) if k % 2 else left
    count = max(len(values) - k + 1, 0)
    left_sum, right_sum = left[0][:count], right[0][head:]
    moments = head / 2 * right_sum - (k - head) / 2 * left_sum
    moments += left[1][:count]
    moments += right[1][head:]
    return left_sum + right_sum, moments
