"""Format quantities and counts for people to read."""

import math

from pymeasure_omega.core._units import SI_PREFIXES

NO_ZONE = "not stated"
"""The time scale of dates that name no zone. They may be in local time."""


def si_exponent(value: float, unit: str) -> int:
    """Return the power of ten of the SI prefix that suits `value`, such as -9 for 20e-9.

    Seconds get no prefix above 1, because nobody says "kiloseconds". Zero gets no prefix.
    """
    if value == 0 or not math.isfinite(value):
        return 0
    largest = 0 if unit == "s" else max(SI_PREFIXES)
    return min(max(3 * math.floor(math.log10(abs(value)) / 3), min(SI_PREFIXES)), largest)


def format_si(value: float, unit: str, digits: int = 4) -> str:
    """Format `value` with an SI prefix and `digits` significant digits, such as "20.1 ns"."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g} {unit}"
    rounded = float(f"{value:.{digits}g}")
    power = si_exponent(rounded, unit)
    # Six digits or more, so that 86400 s is not printed with an exponent.
    return f"{rounded / 10.0**power:.{max(digits, 6)}g} {SI_PREFIXES[power]}{unit}"


def format_duration(seconds: float) -> str:
    """Format a duration in at most two everyday units, such as "250 ms" or "15 h 28 min"."""
    if abs(seconds) < 120:
        return format_si(seconds, "s")
    minutes, second = divmod(round(abs(seconds)), 60)
    hours, minute = divmod(minutes, 60)
    day, hour = divmod(hours, 24)
    parts = [(day, "d"), (hour, "h"), (minute, "min"), (second, "s")]
    lead = next(i for i, (count, _) in enumerate(parts) if count)
    text = " ".join(f"{count} {unit}" for count, unit in parts[lead : lead + 2] if count)
    return text if seconds > 0 else f"-{text}"


def format_time_scale(scale: str) -> str:
    """Return what follows a date in this time scale, such as " UTC" or " GPS"."""
    return " (time zone not stated)" if scale == NO_ZONE else f" {scale}"


def plural(count: int, noun: str) -> str:
    """Format a count with its noun, such as "1 block" or "1,024 blocks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
