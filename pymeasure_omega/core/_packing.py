"""Blocks as bytes, without loss. Breaks, tau0 and the block size are kept elsewhere.

All is little-endian: the ramp (float64), the count n (uint32) and flags (uint32); then n x
(float64); if flag 1 is set, n c and n d (float64); if flag 2 is set, n remainders of x (float32).
"""

import struct

import numpy as np

from pymeasure_omega.core._blocks import Blocks

_HEADER = struct.Struct("<dII")
_SUMS, _REMAINDERS = 1, 2


def pack(blocks: Blocks) -> bytes:
    flags, columns = 0, [blocks._x.astype("<f8", copy=False).tobytes()]
    if blocks.block_size > 1:
        flags |= _SUMS
        columns += [sums.astype("<f8", copy=False).tobytes() for sums in (blocks._c, blocks._d)]
    if blocks._x_low is not None and blocks._x_low.any():
        flags |= _REMAINDERS
        columns.append(blocks._x_low.astype("<f4", copy=False).tobytes())
    return b"".join([_HEADER.pack(blocks._ramp, len(blocks), flags), *columns])


def unpack(data: bytes, tau0: float, block_size: int) -> Blocks:
    ramp, count, flags = _HEADER.unpack_from(data)
    width = 3 if flags & _SUMS else 1
    doubles = np.frombuffer(data, "<f8", width * count, _HEADER.size).reshape(width, count)
    c, d = doubles[1:] if flags & _SUMS else (None, None)
    low = None
    if flags & _REMAINDERS:
        low = np.frombuffer(data, "<f4", count, _HEADER.size + doubles.nbytes)
    return Blocks._from_parts(tau0, block_size, doubles[0], low, c, d, ramp)
