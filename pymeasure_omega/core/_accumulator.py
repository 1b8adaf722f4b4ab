"""Phase samples into blocks, with the same bits however the samples are cut into pieces."""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from pymeasure_omega.core._blocks import Blocks, join, missing_blocks, rough_slope
from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._exact import Floats, split, two_sum
from pymeasure_omega.core._quantities import Quantity, parse_count, parse_positive

NO_READING = 1e30
"""No phase is this large. Counters send 9.91e37 for a reading that they did not get."""

_CACHED_SAMPLES = 65536
# A longer block is summed in parts of this size, so that memory stays bounded.
_LONGEST_PART = 1 << 20
# Sums run over rows of at most this length, below which BLAS stays in one thread.
_ROW = 8192


class Accumulator:
    """Sums a stream of phase samples, `tau0` seconds apart, into blocks of `block_size`."""

    def __init__(self, tau0: Quantity, block_size: int = 1) -> None:
        self.tau0 = float(parse_positive(tau0, "s", "tau0"))
        self.block_size = parse_count(block_size, "block_size")
        self._ramp: float | None = None
        self._waiting: list[tuple[Floats, Floats | None]] = []
        self._waiting_count = 0
        self._part: Blocks | None = None

    @property
    def pending(self) -> int:
        """How many samples wait for their block to fill."""
        return self._waiting_count + (0 if self._part is None else self._part.block_size)

    def feed(self, phase: ArrayLike) -> Blocks:
        """Take the next samples (seconds; NaN for a missing one); give the blocks they complete."""
        return self._feed(*_as_doubles(phase))

    def _feed(self, phase: Floats, low: Floats | None) -> Blocks:
        """As `feed`, for samples whose exact values are `phase + low`."""
        if low is not None:
            with np.errstate(invalid="ignore"):
                phase, low = two_sum(phase, low)
        done, at, size = [], 0, self.block_size
        while at < len(phase):
            if self.pending == 0 and size < _LONGEST_PART and len(phase) - at >= size:
                stop = len(phase) - (len(phase) - at) % size
                done.append(self._sum(phase[at:stop], None if low is None else low[at:stop], size))
            else:
                stop = min(len(phase), at + self._part_size() - self._waiting_count)
                done += self._wait(phase[at:stop], None if low is None else low[at:stop])
            at = stop
        return Blocks.concatenate(done or [missing_blocks(self.tau0, size, 0)])

    def _discard(self) -> None:
        """Forget the unfinished block."""
        self._waiting, self._waiting_count, self._part = [], 0, None

    def _spoil(self, samples: int) -> None:
        """Start the next block with so many missing samples, without allocating them."""
        self._discard()
        if samples:
            self._part = missing_blocks(self.tau0, samples, 1)

    def _part_size(self) -> int:
        summed = 0 if self._part is None else self._part.block_size
        return min(_LONGEST_PART, self.block_size - summed)

    def _wait(self, phase: Floats, low: Floats | None) -> list[Blocks]:
        if self._waiting_count + len(phase) < self._part_size():
            _refuse_infinity(phase)
            self._waiting.append((phase.copy(), None if low is None else low.copy()))
            self._waiting_count += len(phase)
            return []
        if self._waiting:
            pieces = [*self._waiting, (phase, low)]
            phase = np.concatenate([p for p, _ in pieces])
            if any(rest is not None for _, rest in pieces):
                low = np.concatenate([np.zeros(len(p)) if r is None else r for p, r in pieces])
        part = self._sum(phase, low, len(phase))
        if self._part is not None:
            part = join(self._part, part)
        self._discard()
        if part.block_size == self.block_size:
            return [part]
        self._part = part
        return []

    def _sum(self, phase: Floats, low: Floats | None, size: int) -> Blocks:
        if size == len(phase) == _LONGEST_PART > _ROW:
            return self._sum(phase, low, _ROW).decimate(size // _ROW)  # fewer, larger tiles
        rows = phase.reshape(-1, size)
        lows = None if low is None else low.reshape(-1, size)
        if size == 1:
            x, c, d = phase.copy(), None, None
            recorded = np.abs(x) < NO_READING
        else:
            with np.errstate(invalid="ignore", over="ignore"):
                x, c, d = self._row_sums(rows, lows)
            recorded = (np.abs(x) < NO_READING) & (np.abs(c) < NO_READING)
        if not recorded.all():
            _refuse_infinity(rows[~recorded])
            x[~recorded] = np.nan
        x_low = None if lows is None else np.where(recorded, lows[:, 0], 0.0)
        return Blocks._from_parts(self.tau0, size, x, x_low, c, d, self._ramp or 0.0)

    def _row_sums(self, rows: Floats, lows: Floats | None) -> tuple[Floats, Floats, Floats]:
        """x, c and d of each row, a cache-sized tile at a time."""
        count, size = rows.shape
        x, sums = np.full(count, np.nan), np.zeros((count, 2))
        width = min(size, _ROW)
        height = min(_CACHED_SAMPLES // width, count)
        weights = np.stack((np.ones(width), np.arange(width)))
        buffer, line = _aligned(height, width), None
        for top in range(0, count, height):
            band = slice(top, top + height)
            ramp = self._choose_ramp(rows[band])
            if ramp is None:
                continue
            if line is None:
                line = np.multiply(ramp, weights[1], out=_aligned(height, width))
            for left in range(0, size, width):
                tile = rows[band, left : left + width]
                shape = slice(tile.shape[0]), slice(tile.shape[1])
                rise = buffer[shape]
                rise[:] = rows[band, :1]  # quicker than broadcasting in the subtraction
                np.subtract(tile, rise, out=rise)
                if left:
                    rise -= left * ramp
                rise -= line[shape]
                if lows is not None:
                    rise += lows[band, left : left + width] - lows[band, :1]
                # Not a matrix product, whose rounding depends on the number of rows.
                found = np.vecdot(rise[:, None], weights[:, shape[1]])
                if left:
                    found[:, 1] += left * found[:, 0]
                sums[band] += found
            x[band] = rows[band, 0]
        return x, sums[:, 0].copy(), sums[:, 1].copy()

    def _choose_ramp(self, rows: Floats) -> float | None:
        """The slope of the stream's first whole row, which is the same however it is cut."""
        if self._ramp is None:
            whole = np.maximum(rows.max(axis=1), -rows.min(axis=1)) < NO_READING
            if whole.any():
                self._ramp = rough_slope(rows, whole)
        return self._ramp


def accumulate(phase: ArrayLike, tau0: Quantity, block_size: int = 1) -> Blocks:
    """Sum phase samples (seconds, `tau0` seconds apart) into blocks of `block_size` samples.

    NaN marks a missing sample, and makes its block a missing block. Samples left over at the
    end make no block. Integers, Decimals and Fractions keep about 23 significant digits.
    """
    return Accumulator(tau0, block_size).feed(phase)


def _aligned(height: int, width: int) -> Floats:
    """An empty array that starts on a cache line, where wide vector stores are quicker."""
    room = np.empty(height * width + 8)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + height * width].reshape(height, width)


def _refuse_infinity(phase: Floats) -> None:
    if np.isinf(phase).any():
        raise OmegaError("A phase sample is infinite; mark a missing sample with NaN.")


def _as_doubles(phase: ArrayLike) -> tuple[Floats, Floats | None]:
    """Any real numbers as doubles, and their remainders if doubles cannot hold them."""
    try:
        if isinstance(phase, np.ma.MaskedArray):
            high, low = _as_doubles(phase.filled(0))
            return np.where(np.ma.getmaskarray(phase), np.nan, high), low
        values = np.asarray(phase)
        if values.ndim != 1 or values.dtype.kind not in "fiuO":
            raise TypeError(f"got {values.dtype} of shape {values.shape}")
        high = np.ascontiguousarray(values, dtype=np.float64)
        if values.dtype.kind == "f" and values.dtype.itemsize <= 8:
            return high, None
        if values.dtype.kind in "iu" and (np.abs(high) < 2**53).all():
            return high, None
        low, finite = np.zeros(len(high)), np.isfinite(high)
        _refuse_infinity(high)
        low[finite] = split(Fraction(*v.as_integer_ratio()) for v in values[finite].tolist())[1]
    except OmegaError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise OmegaError(f"Phase must be a flat array of real numbers ({error}).") from None
    return high, low
