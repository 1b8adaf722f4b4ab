"""Blocks of phase samples as (x, C, D) triplets, and their algebra.

The formulas are from Danielson, Vernotte and Rubiola, arXiv:1604.01004, sections IV and V.

When the phase is far from zero, a double cannot hold C and D with enough digits for the noise. So
a block of samples x_n is stored as

    x_0 = _x + _x_low
    _c = sum(r_n),  _d = sum(n r_n),  with r_n = x_n - x_0 - n _ramp

where `_ramp` is one rough slope, in seconds per sample, for all the blocks. Neither a phase
offset nor a frequency offset then costs precision. Other modules of pymeasure_omega may read these
private fields.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pymeasure_omega.core._coverage import Coverage
from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._exact import Flags, Floats, Ints, shorten, two_product, two_sum
from pymeasure_omega.core._formatting import format_duration, format_si, plural
from pymeasure_omega.core._quantities import Quantity, parse_count, parse_positive
from pymeasure_omega.core._readings import ReadingInfo

RAMP_BITS = 24
"""The significant bits of the ramp. Its product with a sample number below 2**29 is exact."""

# A read-only array of zeros that is as long as any array can be, and takes no memory.
_ZEROS = np.broadcast_to(0.0, np.iinfo(np.intp).max // 8)
# For rows of at least this length, one dot product per row is as fast as a matrix product. It also
# avoids starting the BLAS threads, which keep using the CPU after the product is done.
_LONG_ROW = 100


class Blocks:
    """A sequence of equal blocks of phase samples, each summarised by three numbers.

    For a block of N samples x_0 ... x_(N-1), the numbers are x = x_0, C = sum(x_n) and D = sum(n
    x_n). Use `accumulate` to compute them from samples, or this constructor if you already have
    them. `len` gives the number of blocks, and a slice selects some of them.

    Parameters
    ----------
    x, C, D : array_like
        One value for each block, in seconds. NaN marks a missing block.
    tau0 : float, str, timedelta or Pint quantity
        The time between samples, in seconds or with a unit, such as "1ms".
    block_size : int
        The number of samples in each block, N.
    breaks : array_like of int or of bool, optional
        Where the phase is not continuous with the block before, so that a new segment starts. Give
        the block numbers, or a boolean mask with one value for each block. A break at block 0
        separates these blocks from any that they are appended to.

    Attributes
    ----------
    tau0 : float
        The time between samples, in seconds.
    block_size : int
        The number of samples in each block.
    breaks : ndarray of int
        The numbers of the blocks that start a new segment, in increasing order.

    Examples
    --------
    >>> blocks = Blocks(
    ...     x=[0.0, 2.0], C=[1.0, 5.0], D=[1.0, 3.0], tau0="1s", block_size=2, breaks=[False, True]
    ... )
    >>> len(blocks), blocks.tau, blocks.breaks.tolist()
    (2, 2.0, [1])
    """

    # How the readings were made. Slices, joins and other copies keep it.
    _readings = ReadingInfo()

    def __init__(
        self,
        x: ArrayLike,
        C: ArrayLike,
        D: ArrayLike,
        *,
        tau0: Quantity,
        block_size: int,
        breaks: ArrayLike = (),
    ) -> None:
        first, total, moment = (
            np.array(in_seconds(a), dtype=np.float64, ndmin=1) for a in (x, C, D)
        )
        if not (first.ndim == 1 and first.shape == total.shape == moment.shape):
            raise OmegaError("x, C and D must be one-dimensional arrays of the same length.")
        if np.isinf([first, total, moment]).any():
            raise OmegaError("A triplet is infinite; mark a missing block with NaN.")
        size = parse_count(block_size, "block_size")
        if size == 1 and ((abs(total - first) > 0).any() or (abs(moment) > 0).any()):
            raise OmegaError("A block of one sample has C = x and D = 0; check block_size.")
        cuts = _break_numbers(breaks, len(first))
        c = _subtract_multiple(total, first, size)
        d = _subtract_multiple(moment, first, index_sum(size))
        first[np.isnan(c + d)] = np.nan
        self._set(float(parse_positive(tau0, "s", "tau0")), size, first, None, c, d, 0.0, cuts)

    @classmethod
    def _from_parts(
        cls,
        tau0: float,
        block_size: int,
        x: Floats,
        x_low: Floats | None = None,
        c: Floats | None = None,
        d: Floats | None = None,
        ramp: float = 0.0,
        breaks: Ints | None = None,
    ) -> "Blocks":
        """Build blocks from the internal fields that the module's docstring describes.

        NaN in `x` marks a missing block. A field that is left out is zero. The arrays are not
        copied.
        """
        blocks = cls.__new__(cls)
        blocks._set(tau0, block_size, x, x_low, c, d, ramp, breaks)
        return blocks

    def _set(
        self,
        tau0: float,
        block_size: int,
        x: Floats,
        x_low: Floats | None,
        c: Floats | None,
        d: Floats | None,
        ramp: float,
        breaks: Ints | None,
    ) -> None:
        zeros = _ZEROS[: len(x)]
        self.tau0 = tau0
        self.block_size = block_size
        self.breaks: Ints = np.empty(0, np.int64) if breaks is None else breaks
        self._x = x
        # A float32 remainder adds 24 bits to the 53 of x. The database stores the same 77 bits.
        self._x_low = None if x_low is None else x_low.astype(np.float32, copy=False)
        self._c: Floats = zeros if c is None or block_size == 1 else c
        self._d: Floats = zeros if d is None or block_size == 1 else d
        self._ramp = ramp if block_size > 1 else 0.0

    def __len__(self) -> int:
        return len(self._x)

    def __repr__(self) -> str:
        size = "" if self.block_size == 1 else f" of {self.block_size:,} samples"
        facts = [
            plural(len(self), "block" if size else "sample") + size,
            f"tau0 {format_si(self.tau0, 's')}",
            f"{format_duration(len(self) * self.tau)} long",
            f"{int(self.missing.sum()):,} missing",
        ]
        if breaks := len(self._coverage.breaks):
            facts.append(f"{breaks + 1:,} segments")
        if self._readings.is_frequency:
            weighting = self._readings.weighting
            facts.append(f"from {f'{weighting.title()} ' if weighting else ''}frequency readings")
        return f"<Blocks: {', '.join(facts)}>"

    def __getitem__(self, where: slice) -> "Blocks":
        if not isinstance(where, slice) or where.step not in (None, 1):
            raise TypeError(
                "Blocks take a slice such as [10:20]; to get longer blocks, use decimate()."
            )
        start, stop, _ = where.indices(len(self))
        first, last = self.breaks.searchsorted((start, stop)) if len(self.breaks) else (0, 0)
        return Blocks._from_parts(
            self.tau0,
            self.block_size,
            self._x[where],
            None if self._x_low is None else self._x_low[where],  # type: ignore[arg-type]
            self._c[where],
            self._d[where],
            self._ramp,
            self.breaks[first:last] - start,
        )._described(self._readings)

    @property
    def tau(self) -> float:
        """The duration of one block, in seconds."""
        return self.tau0 * self.block_size

    @property
    def missing(self) -> Flags:
        """A boolean array that is True for each block that lacks one or more samples."""
        return np.isnan(self._x)

    @property
    def x(self) -> Floats:
        """Each block's first phase sample, in seconds."""
        return self._x.copy()

    @property
    def C(self) -> Floats:
        """The sum of each block's phase samples, in seconds."""
        size = self.block_size
        return size * self._x + (size * self._low() + self._c + self._ramp * index_sum(size))

    @property
    def D(self) -> Floats:
        """The sum of n x_n over each block, where n counts the samples from 0, in seconds."""
        weight = index_sum(self.block_size)
        ramp = self._ramp * index_square_sum(self.block_size)
        return weight * self._x + (weight * self._low() + self._d + ramp)

    def phase(self) -> Floats:
        """Estimate the phase at the start of each block from a least-squares line.

        For N samples, this is ``6 / (N (N + 1)) * ((2N - 1) C / 3 - D)``.

        Returns
        -------
        ndarray
            One phase for each block, in seconds. It is NaN for a missing block.

        Examples
        --------
        >>> import pymeasure_omega as omega
        >>> omega.accumulate([1.0, 2.0, 3.0, 4.0], tau0=1, block_size=2).phase()
        array([1., 3.])
        """
        size = float(self.block_size)
        fit = 6 / (size * (size + 1)) * ((2 * size - 1) / 3 * self._c - self._d)
        return self._x + (self._low() + fit)

    def frequency(self, estimator: Literal["omega", "lambda", "pi"] = "omega") -> Floats:
        """Estimate the fractional frequency over each block.

        Parameters
        ----------
        estimator : {"omega", "lambda", "pi"}
            How the samples are weighted. "omega" is the least-squares slope within each block, ``12
            (D - (N - 1) C / 2) / (tau0 N (N^2 - 1))``. "lambda" is ``(C' - C) / (N tau)`` and "pi"
            is ``(x' - x) / tau``, where the prime marks the next block.

        Returns
        -------
        ndarray
            Fractional frequencies, which have no unit. "omega" gives one for each block, and the
            other two give one fewer. A value is NaN if it would span a gap or a break.

        Examples
        --------
        >>> import pymeasure_omega as omega
        >>> blocks = omega.accumulate([0.0, 2e-9, 4e-9, 6e-9], tau0=1, block_size=2)
        >>> blocks.frequency(), blocks.frequency("pi")
        (array([2.e-09, 2.e-09]), array([2.e-09]))
        """
        size = float(self.block_size)
        if estimator == "omega":
            if size == 1:
                raise OmegaError(
                    "A block of one sample has no slope; use decimate(2) or more first, "
                    'or frequency("pi").'
                )
            slope = self._ramp + 12 / (size * (size * size - 1)) * self._moment()
            return np.where(self.missing, np.nan, slope / self.tau0)
        if estimator not in ("lambda", "pi"):
            raise OmegaError(f'The estimator is {estimator!r}; use "omega", "lambda" or "pi".')
        step = np.diff(self._x) + np.diff(self._low())
        if estimator == "lambda":
            step += np.diff(self._c) / size
        step[self.breaks[self.breaks > 0] - 1] = np.nan
        return step / self.tau

    def decimate(self, factor: int) -> "Blocks":
        """Join each group of `factor` consecutive blocks into one longer block.

        The result is the same as if the samples had been summed into the longer blocks directly:
        ``C = sum(C_i)`` and ``D = sum(D_i + i N C_i)``.

        Parameters
        ----------
        factor : int
            The number of blocks to join.

        Returns
        -------
        Blocks
            Blocks of ``factor * block_size`` samples. A block is missing if any part of it is
            missing, or if it contains a break. An incomplete group at the end is left out.

        Examples
        --------
        >>> import pymeasure_omega as omega
        >>> omega.accumulate([1.0, 2.0, 3.0, 4.0, 5.0], tau0=1).decimate(2).C
        array([3., 7.])
        """
        factor = parse_count(factor, "The decimation factor")
        if factor == 1:
            return self
        count, size = len(self) // factor, self.block_size
        if count == 0:
            return missing_blocks(self.tau0, size * factor, 0)._described(self._readings)

        def rows(values: Floats) -> Floats:
            return values[: count * factor].reshape(count, factor)

        index = np.arange(factor, dtype=np.float64)
        ones = np.ones(factor)
        dot = np.vecdot if factor >= _LONG_ROW else np.matmul
        x = rows(self._x)
        whole = ~np.isnan(dot(x, ones))
        cuts = self.breaks[self.breaks < count * factor]
        whole[cuts[cuts % factor != 0] // factor] = False
        ramp = self._ramp if size > 1 else rough_slope(x, whole)
        # `rise` is how far each short block starts above the ramp of the long block that it joins.
        rise = x - x[:, :1]
        # The multiples of the ramp are exact in one double, unless the block is very long.
        if size * factor < 2 ** (53 - RAMP_BITS):
            rise -= index * (size * ramp)
        else:
            for part in two_product(index * size, ramp):
                rise -= part
        x_low = None
        if self._x_low is not None:
            low = rows(self._low())
            x_low = low[:, 0].copy()
            rise += low
            rise -= x_low[:, None]
        c, d = dot(rise, ones), dot(rise, index)
        if size > 1:
            own = rows(self._c)
            d = size * (size * d + dot(own, index)) + index_sum(size) * c
            d += dot(rows(self._d), ones)
            c = size * c + dot(own, ones)
        first = np.where(whole, x[:, 0], np.nan)
        breaks = np.unique(cuts // factor) if len(cuts) else None
        joined = Blocks._from_parts(self.tau0, size * factor, first, x_low, c, d, ramp, breaks)
        return joined._described(self._readings)

    @classmethod
    def concatenate(cls, pieces: Sequence["Blocks"]) -> "Blocks":
        """Put several sequences of blocks one after the other, without joining any blocks.

        Parameters
        ----------
        pieces : sequence of Blocks
            The sequences, in order of time. They must have the same `tau0` and `block_size`.

        Returns
        -------
        Blocks
            All the blocks. The phase is taken to be continuous from one piece to the next, unless
            the next has a break at its block 0.

        Examples
        --------
        >>> import pymeasure_omega as omega
        >>> first, second = omega.accumulate([1.0, 2.0], tau0=1), omega.accumulate([3.0], tau0=1)
        >>> Blocks.concatenate([first, second]).x
        array([1., 2., 3.])
        """
        if not pieces:
            raise OmegaError("There are no blocks to concatenate; give at least one piece.")
        head = pieces[0]
        if any((p.tau0, p.block_size) != (head.tau0, head.block_size) for p in pieces):
            raise OmegaError("These blocks differ in tau0 or block size; decimate to one size.")
        if len(pieces) == 1:
            return head
        ramp = next((p._ramp for p in pieces if not p.missing.all()), 0.0)
        readings = next((p._readings for p in pieces if p._readings.kind), head._readings)
        pieces = [piece._with_ramp(ramp) for piece in pieces]
        offsets = np.cumsum([0, *map(len, pieces)])
        lows = [p._low() if p._x_low is None else p._x_low for p in pieces]
        has_low, has_sums = any(p._x_low is not None for p in pieces), head.block_size > 1
        return cls._from_parts(
            head.tau0,
            head.block_size,
            np.concatenate([p._x for p in pieces]),
            np.concatenate(lows, dtype=np.float32) if has_low else None,
            np.concatenate([p._c for p in pieces]) if has_sums else None,
            np.concatenate([p._d for p in pieces]) if has_sums else None,
            ramp,
            np.concatenate([p.breaks + at for p, at in zip(pieces, offsets, strict=False)]),
        )._described(readings)

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage.of(self.missing, self.breaks)

    def _low(self) -> Floats:
        """Return the remainders of x as doubles, or zeros if there are none."""
        if self._x_low is None:
            return _ZEROS[: len(self)]
        return self._x_low.astype(np.float64)

    def _moment(self) -> Floats:
        """Return D - (N - 1) C / 2, without the contribution of the ramp."""
        return self._d - (self.block_size - 1) / 2 * self._c

    def _with_ramp(self, ramp: float) -> "Blocks":
        """Return the same blocks, with their sums expressed relative to another ramp."""
        if ramp == self._ramp or self.block_size == 1:
            return self
        change = self._ramp - ramp
        c = self._c + change * index_sum(self.block_size)
        d = self._d + change * index_square_sum(self.block_size)
        return self._replace(c=c, d=d, ramp=ramp)

    def _replace(self, **parts: Floats | Ints | float | None) -> "Blocks":
        """Return a copy with some of the arguments of `_from_parts` replaced."""
        kept = {"x": self._x, "x_low": self._x_low, "c": self._c, "d": self._d}
        merged = {**kept, "ramp": self._ramp, "breaks": self.breaks, **parts}
        copy = Blocks._from_parts(self.tau0, self.block_size, **merged)  # type: ignore[arg-type]
        return copy._described(self._readings)

    def _described(self, readings: ReadingInfo) -> "Blocks":
        """Record how the readings were made, and return these same blocks."""
        self._readings = readings
        return self

    def _means(self) -> "Blocks":
        """Return each block's mean phase as one sample. It belongs to the middle of the block."""
        if self.block_size == 1:
            return self
        size = self.block_size
        x, low = two_sum(self._x, self._low() + self._c / size + self._ramp * (size - 1) / 2)
        means = Blocks._from_parts(self.tau, 1, x, low, breaks=self.breaks)
        return means._described(self._readings)


def join(*pieces: Blocks) -> Blocks:
    """Join consecutive blocks of any sizes into a single block.

    For two blocks, of which the first has N1 samples, ``C = C1 + C2`` and ``D = D1 + N1 C2 + D2``
    (Danielson, Vernotte and Rubiola, arXiv:1604.01004).

    Parameters
    ----------
    *pieces : Blocks
        The blocks, in order of time. They must have the same `tau0`.

    Returns
    -------
    Blocks
        One block that covers all the samples. It is missing if it contains a gap or a break.

    Examples
    --------
    >>> import pymeasure_omega as omega
    >>> first = omega.accumulate([1.0, 2.0], tau0=1, block_size=2)
    >>> second = omega.accumulate([3.0, 4.0, 5.0], tau0=1, block_size=3)
    >>> whole = omega.join(first, second)
    >>> whole.block_size, whole.C, whole.D
    (5, array([15.]), array([40.]))
    """
    parts = [piece.decimate(len(piece)) for piece in pieces if len(piece)]
    if not parts:
        raise OmegaError("There are no blocks to join; give at least one.")
    head = parts[0]
    if any(part.tau0 != head.tau0 for part in parts):
        raise OmegaError("These blocks differ in tau0, so they are not one record.")
    ramp = max(parts, key=lambda part: part.block_size)._ramp
    c, d, size = np.zeros(1), np.zeros(1), 0
    for part in (p._with_ramp(ramp) for p in parts):
        line, line_low = two_product(np.array([float(size)]), ramp)
        rise = (part._x - head._x - line) - line_low + (part._low() - head._low())
        total = part._c + part.block_size * rise
        c = c + total
        d = d + size * total + part._d + index_sum(part.block_size) * rise
        size += part.block_size
    broken = any(len(part.breaks) for part in parts[1:]) or bool(np.isnan(c[0]))
    x = np.full(1, np.nan) if broken else head._x
    return Blocks._from_parts(head.tau0, size, x, head._low(), c, d, ramp, head.breaks)


def missing_blocks(tau0: float, block_size: int, count: int) -> Blocks:
    """Return `count` blocks that are all missing."""
    return Blocks._from_parts(tau0, block_size, np.full(count, np.nan))


def with_gaps_around(blocks: Blocks, before: int, after: int) -> Blocks:
    """Return `blocks` with these numbers of missing blocks before and after them."""
    head, tail = (missing_blocks(blocks.tau0, blocks.block_size, n) for n in (before, after))
    return Blocks.concatenate([piece for piece in (head, blocks, tail) if len(piece)])


def rough_slope(rows: Floats, usable: Flags) -> float:
    """Return the slope of the first usable row, in seconds per sample, rounded to RAMP_BITS."""
    if not usable.any():
        return 0.0
    row = rows[np.argmax(usable)]
    return shorten(float(row[-1] - row[0]) / (len(row) - 1), RAMP_BITS)


def in_seconds(values: Any) -> Any:
    """Convert an array of Pint quantities or of timedelta64 into seconds; return others unchanged.

    NumPy would otherwise drop the unit and keep the bare numbers.
    """
    if hasattr(values, "m_as"):
        if not values.check("[time]"):
            raise OmegaError(f"The values are in {values.units}; give phase as a time.")
        return values.m_as("s")
    if getattr(getattr(values, "dtype", None), "kind", "") == "m":
        return values / np.timedelta64(1, "s")
    return values


def _break_numbers(breaks: ArrayLike, count: int) -> Ints:
    """Convert block numbers, or a mask over `count` blocks, into sorted block numbers."""
    given = np.asarray(breaks)
    if given.dtype.kind == "O":  # A pandas column may hold its booleans as objects.
        given = np.asarray(given.tolist())
    if given.dtype.kind == "b":
        if given.shape != (count,):
            raise OmegaError(
                f"breaks is a boolean mask of shape {given.shape}, but there are {count} blocks; "
                "give one value for each block."
            )
        return np.flatnonzero(given)
    numeric = given.dtype.kind in "iuf"
    if not numeric or not ((given >= 0) & (given < count) & (given == np.rint(given))).all():
        raise OmegaError(f"breaks must be block numbers from 0 to {count - 1}, or a boolean mask.")
    return np.unique(given.astype(np.int64))


def _subtract_multiple(total: Floats, x: Floats, weight: float) -> Floats:
    """Return ``total - weight * x`` without losing digits when the two nearly cancel."""
    product, product_low = two_product(x, float(weight))
    high, low = two_sum(total, -product)
    return high + (low - product_low)


def index_sum(size: int) -> float:
    """Return the sum of n for n from 0 to ``size - 1``."""
    return float(size * (size - 1) // 2)


def index_square_sum(size: int) -> float:
    """Return the sum of n squared for n from 0 to ``size - 1``."""
    return float((size - 1) * size * (2 * size - 1) // 6)
