"""Sums and products of doubles together with their rounding error.

From Dekker, Numer. Math. 18 (1971) 224. Each pair returned adds up to the exact result.
"""

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def two_sum(a: Floats, b: Floats | float) -> tuple[Floats, Floats]:
    """a + b, and what rounding took from it."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def two_product(a: Floats, b: float) -> tuple[Floats, Floats]:
    """a * b, and what rounding took from it. Holds for magnitudes below 1e300."""
    scaled = 134217729.0 * a  # 2**27 + 1 cuts a double into halves whose products are exact
    a_high = scaled - (scaled - a)
    a_low = a - a_high
    b_high = shorten(b, 26)
    b_low = b - b_high
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def shorten(value: float, bits: int) -> float:
    """`value` rounded to `bits` significant bits, so that its whole multiples are exact."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(math.ldexp(mantissa, bits)), exponent - bits)


def split(values: Iterable[Fraction]) -> tuple[Floats, Floats]:
    """Exact numbers as the nearest doubles and their remainders."""
    pairs = [(high := float(value), float(value - Fraction(high))) for value in values]
    high_parts, low_parts = np.array(pairs, dtype=np.float64).reshape(-1, 2).T
    return high_parts.copy(), low_parts.copy()
