"""Quantities as people type and read them: `100ns`, `8h`, `10 MHz`, `1/3 s`."""

import math
import numbers
import re
from fractions import Fraction

from pymeasure_omega.core._errors import OmegaError

Quantity = str | float | Fraction

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0}
_PREFIXES |= {"k": 3, "M": 6, "G": 9, "T": 12}
_CLOCK_UNITS = {"min": 60, "h": 3600, "d": 86400, "w": 604800}
_EXAMPLES = {"s": "100ns, 1.5 or 8h", "Hz": "10MHz or 1e7", "V": "1.2 or 500mV", "": "1.5e-12"}
_UNITS = {"s": "ps, ns, us, ms, s, min, h and d", "Hz": "mHz, Hz, kHz, MHz and GHz"}
# The exponent is kept short because an exact 1e999999999 would take minutes to build.
_DECIMAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"\s*({_DECIMAL})(?:/([1-9]\d{{0,17}}))?\s*([^\W\d]*)\s*")


def unit_factor(symbol: str, unit: str) -> Fraction | None:
    """How many of the SI `unit` make one `symbol`; None if it is no multiple of that unit."""
    if not symbol:
        return Fraction(1)
    if unit == "s" and symbol in _CLOCK_UNITS:
        return Fraction(_CLOCK_UNITS[symbol])
    prefix = symbol.removesuffix(unit)
    if prefix != symbol and prefix in _PREFIXES:
        return Fraction(10) ** _PREFIXES[prefix]
    return None


def parse_quantity(value: Quantity, unit: str, name: str) -> Fraction:
    """The exact value in the SI `unit`. A float counts as the decimal that it prints as."""
    if isinstance(value, Fraction):
        return value
    match = _QUANTITY.fullmatch(str(value))
    if match and len(match[1]) < 100:
        factor = unit_factor(match[3], unit)
        if factor is not None and math.isfinite(float(match[1]) * float(factor)):
            return Fraction(match[1]) / int(match[2] or 1) * factor
    units = f" (the units are {_UNITS[unit]})" if match and match[3] and unit in _UNITS else ""
    raise OmegaError(f"{name} is {value!r}; give a value such as {_EXAMPLES[unit]}{units}.")


def parse_positive(value: Quantity, unit: str, name: str) -> Fraction:
    """As `parse_quantity`, for a quantity that must be above zero."""
    exact = parse_quantity(value, unit, name)
    if float(exact) <= 0:
        raise OmegaError(f"{name} is {value}, but must be above zero, such as {_EXAMPLES[unit]}.")
    return exact


def parse_count(value: object, name: str) -> int:
    """A whole number of at least 1, also when written as `1e5`."""
    if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = math.nan
        if number.is_integer() and 1 <= number <= 2**53:
            return int(number)
    raise OmegaError(f"{name} is {value!r}; give a whole number of 1 or more.")


def format_si(value: float, unit: str, digits: int = 4) -> str:
    """`value` with the SI prefix that suits it: `20.1 ns`."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    power = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -15), 0 if unit == "s" else 12)
    prefix = "µ" if power == -6 else next(p for p, e in _PREFIXES.items() if e == power)
    return f"{rounded / 10.0**power:.{max(digits, 6)}g} {prefix}{unit}"


def format_duration(seconds: float) -> str:
    """A length of time in the units that people would say it in: `250 ms`, `15 h 28 min`."""
    if abs(seconds) < 120:
        return format_si(seconds, "s")
    minutes, second = divmod(round(abs(seconds)), 60)
    hours, minute = divmod(minutes, 60)
    day, hour = divmod(hours, 24)
    parts = [(day, "d"), (hour, "h"), (minute, "min"), (second, "s")]
    lead = next(i for i, (count, _) in enumerate(parts) if count)
    text = " ".join(f"{count} {unit}" for count, unit in parts[lead : lead + 2] if count)
    return text if seconds > 0 else f"-{text}"


def plural(count: int, noun: str) -> str:
    """`1 block`, `1,024 blocks`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
