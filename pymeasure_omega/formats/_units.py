"""The units that files and `--unit` name."""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

Dimension = Literal["s", "Hz", "cycles", "fractional"]


@dataclass(frozen=True)
class Unit:
    """One `symbol` is `factor` times the plain unit of its dimension."""

    symbol: str
    dimension: Dimension
    factor: Fraction


def _family(dimension: Dimension, **powers: int) -> list[Unit]:
    return [Unit(symbol, dimension, Fraction(10) ** power) for symbol, power in powers.items()]


_UNITS = {
    unit.symbol: unit
    for unit in (
        *_family("s", s=0, ms=-3, us=-6, ns=-9, ps=-12, fs=-15),
        Unit("min", "s", Fraction(60)),
        Unit("h", "s", Fraction(3600)),
        Unit("d", "s", Fraction(86400)),
        *_family("Hz", uHz=-6, mHz=-3, Hz=0, kHz=3, MHz=6, GHz=9, THz=12),
        *_family("fractional", fractional=0, ppm=-6, ppb=-9, ppt=-12),
        *_family("cycles", cycles=0),
        Unit("deg", "cycles", Fraction(1, 360)),
        Unit("rad", "cycles", 1 / Fraction(math.tau)),
        Unit("mrad", "cycles", 1 / Fraction(math.tau) / 1000),
    )
}
_SPELLINGS = {
    "s": "sec secs second seconds",
    "ms": "msec milliseconds",
    "us": "usec microseconds µs μs",
    "ns": "nsec nanoseconds",
    "ps": "psec picoseconds",
    "min": "minute minutes",
    "h": "hour hours",
    "d": "day days",
    "Hz": "hertz",
    "fractional": "1 hz/hz s/s",
    "cycles": "cyc cycle ui",
    "deg": "degree degrees °",
    "rad": "radian radians",
}
# Without its case, "mhz" is megahertz. A wrong choice cannot pass the check against the nominal.
_ANY_CASE = {symbol.lower(): unit for symbol, unit in _UNITS.items()}
_ANY_CASE |= {
    name: _UNITS[symbol] for symbol, names in _SPELLINGS.items() for name in names.split()
}

SUFFIX = "|".join(re.escape(name) for name in _ANY_CASE if not name.isdigit())
"""A pattern for any unit that may follow a number, in lower case."""

SECONDS, HERTZ, FRACTIONAL = _UNITS["s"], _UNITS["Hz"], _UNITS["fractional"]


def find_unit(text: str) -> Unit | None:
    """The unit that `text` names, in any letter case."""
    text = text.strip()
    return _UNITS.get(text) or _ANY_CASE.get(text.lower())
