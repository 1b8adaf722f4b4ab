"""Format numbers and times as plain text for a page."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING
from urllib.parse import quote

from pymeasure_omega.core import format_duration, format_si, format_time_scale
from pymeasure_omega.stability import NOISE_NAMES
from pymeasure_omega.store import RunInfo

if TYPE_CHECKING:
    import pandas as pd

NO_VALUE = "–"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def superscript(number: int) -> str:
    """Write an integer in Unicode superscript characters, such as `⁻¹²`."""
    return str(number).translate(_SUPERSCRIPTS)


def power_of_ten(exponent: int) -> str:
    """Write a power of ten, such as `10⁻¹²`."""
    return f"10{superscript(exponent)}"


def scientific(value: float, digits: int = 3) -> str:
    """Format a value in scientific notation, such as `1.23 × 10⁻¹²`."""
    if not math.isfinite(value):
        return NO_VALUE
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return _times_power_of_ten(mantissa, int(exponent))


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Format a value with its uncertainty, such as `(2.5012 ± 0.0031) × 10⁻⁹`.

    The uncertainty gets two significant digits, and the value the same number of decimals.
    """
    if not (math.isfinite(value) and 0 < uncertainty < math.inf):
        return scientific(value, 4)
    exponent = _exponent(max(abs(value), uncertainty))
    decimals = exponent - _exponent(float(f"{uncertainty:.1e}")) + 1
    if decimals > 9:  # The uncertainty would have too many leading zeros to read.
        return f"{scientific(value, min(decimals + 1, 16))} ± {scientific(uncertainty, 2)}"
    pair = (f"{number / 10.0**exponent:z.{decimals}f}" for number in (value, uncertainty))
    return _times_power_of_ten(f"({' ± '.join(pair)})", exponent)


def percent_interval(dev: float, lower: float, upper: float) -> str:
    """Format an interval relative to `dev`, such as `−3.1 +3.4 %`. Return "" if there is none."""
    if not (dev > 0 and math.isfinite(lower) and math.isfinite(upper)):
        return ""
    below, above = (rounded(100 * (bound / dev - 1), "+") for bound in (lower, upper))
    return f"{below} {above} %".replace("-", "−")


def rounded(value: float, sign: str = "") -> str:
    """Format an integer in full, or a float to at least two digits, without an exponent."""
    if not math.isfinite(value):
        return NO_VALUE
    decimals = max(0, 1 - _exponent(abs(value))) if value and isinstance(value, float) else 0
    return f"{value:{sign},.{decimals}f}"


def e_notation(value: float) -> str:
    """Format a value as `1.234e-12`, which a spreadsheet can read when a table is copied."""
    if not math.isfinite(value):
        return NO_VALUE
    return f"{value:.3e}" if value else "0"


def tau_text(tau: float) -> str:
    """Format an averaging time in seconds, such as `20 ms` or `86400 s`."""
    return format_si(tau, "s", 9)


def short_tau_text(tau: float) -> str:
    """Format an averaging time for a label: whole seconds in full, and others to four digits."""
    return tau_text(tau) if tau >= 1000 else format_si(tau, "s", 4)


def elapsed_text(seconds: float) -> str:
    """Format the time since the start of a run, such as `250 ms` or `2 d 03:15:07.25`."""
    if seconds < 60:
        return format_si(seconds, "s", 6)
    minutes, millisecond = divmod(round(seconds * 1000), 60_000)
    days, minute = divmod(minutes, 1440)
    second = f"{millisecond / 1000:06.3f}".rstrip("0").rstrip(".")
    return f"{f'{days} d ' if days else ''}{minute // 60:02}:{minute % 60:02}:{second}"


def utc_text(time: datetime | None, later: float = 0.0) -> str:
    """Format the UTC time that is `later` seconds after `time`. Return a dash if it is unknown."""
    try:
        return f"{time + timedelta(seconds=later):%Y-%m-%d %H:%M:%S}" if time else NO_VALUE
    except OverflowError:
        return NO_VALUE


def time_origin(run: RunInfo | None) -> str:
    """Say when the times of a run count from: its date if that is known, else "the start"."""
    if not (run and run.start):
        return "the start"
    return utc_text(run.start) + format_time_scale(run._time_scale)


def phase_text(phase: float, scatter: float) -> str:
    """Format a phase in seconds, with enough digits to resolve a tenth of its `scatter`."""
    ratio = abs(phase) / scatter if scatter > 0 else 1e4
    digits = _exponent(ratio) + 3 if 1 < ratio < math.inf else 3
    return format_si(phase, "s", min(digits, 15)).replace("-", "−", phase < 0)


def age_text(run: RunInfo) -> str:
    """Say how long ago the run's last block was stored, such as `3 s ago`."""
    if run.last_block_time is None:
        return "none yet"
    seconds = round((datetime.now(UTC) - run.last_block_time).total_seconds())
    return f"{format_duration(max(seconds, 0))} ago"


def noise_name(alpha: float) -> str:
    """Return the name of the power-law noise with exponent `alpha`, or a dash if it has none."""
    return NOISE_NAMES.get(round(alpha), NO_VALUE) if math.isfinite(alpha) else NO_VALUE


def run_duration(run: RunInfo) -> float:
    """Return the length of a run in seconds, including its gaps."""
    return run.blocks * run.block_size * run.tau0


def csv_url(table: "pd.DataFrame") -> str:
    """Return a URL that holds the table as a CSV file."""
    return "data:text/csv," + quote(table.to_csv(index=False, lineterminator="\n"), safe=",+")


def file_stem(name: str) -> str:
    """Return a name that is safe for a downloaded file, without its suffix."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:80] or "run"


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))


def _times_power_of_ten(mantissa: str, exponent: int) -> str:
    text = mantissa.replace("-", "−")
    return f"{text} × {power_of_ten(exponent)}" if exponent else text
