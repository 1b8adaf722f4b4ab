"""Convert a column of time tags into seconds since the first tag.

Time tags only place the readings on the tau0 grid. They are never used as phase.
"""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np

from pymeasure_omega.core import (
    NO_ZONE,
    UNITS,
    DoubleDouble,
    Floats,
    Note,
    OmegaError,
    find_scaled_unit,
    find_unit,
    format_duration,
    option,
)
from pymeasure_omega.formats._errors import ask
from pymeasure_omega.formats._metadata import Basis, Fact, FileMetadata
from pymeasure_omega.formats._options import ReadOptions
from pymeasure_omega.formats.columns._headings import name_words
from pymeasure_omega.formats.columns._spacing import before_first_change
from pymeasure_omega.formats.columns._table import Column
from pymeasure_omega.formats.text._dates import DAY
from pymeasure_omega.tracking import estimate_tau0

MJD_OF_1970 = 40587
MJD_RANGE = (36_000, 80_000)  # 1957 to 2077
_EXCEL_DAY_OF_1970 = 25569
# Unnamed days in this range are more likely a spreadsheet's (2000 to 2036) than MJD (before 1995).
_EXCEL_DAYS = (36_526, 50_000)
_JD_OF_1970 = Fraction("2440587.5")
_JD_MINUS_MJD = 2_400_000  # Rounded down; it is only used to recognise Julian dates.
_SAMPLED_TAGS = 20_000
# A computer's crystal may be off by this fraction.
_CRYSTAL_ERROR = 1e-4
# Tags without a unit that are this far apart may well be milliseconds or microseconds.
_DOUBTFUL_STEP = 100
_SMALLEST_STEP = 1e-30
_SMALL_UNITS = ("ms", "us", "ns")


@dataclass(frozen=True)
class TagScale:
    """The meaning of a tag: one unit lasts `seconds`, and `epoch` is the tag at 1970-01-01.

    `epoch` is None if the tags are not dates. `name` describes the scale to the user, and
    `unit` is the value of the option that selects it. `basis` says how that is known.
    """

    name: str
    seconds: Fraction
    epoch: Fraction | None = None
    time_scale: str = "UTC"
    unit: str | None = None
    basis: Basis = "stated"

    @property
    def unsure_step(self) -> bool:
        """Whether the length of a unit is only assumed, and not just the epoch."""
        return self.basis == "assumed" and self.epoch is None


class TimeTags:
    """Converts the time tags of `column`. Their scale is found from `sample`, the first values."""

    def __init__(
        self,
        column: Column,
        sample: DoubleDouble,
        unit: str | None,
        tau0: Fraction | None,
        label: str,
    ) -> None:
        sample = sample[~np.isnan(sample.high)][:_SAMPLED_TAGS]
        if not len(sample):
            advice = f"give another `time_column=`, or {option('time_column', 'none')}"
            raise ask(
                "time_column", f"Column {column} of {label} has no times; {advice}.", ["none"]
            )
        self._first = sample.exact(0)
        self._column, self._label = column, label
        self._is_time_of_day = column.cell_type == "clock"
        counts = sample.minus(self._first).high
        steps = np.abs(np.diff(counts))
        if ((steps > 0) & (steps < _SMALLEST_STEP)).any():
            raise ask(
                "time_column",
                f"Column {column} of {label} has steps too small for times; give another "
                f"`time_column=`, or {option('time_column', 'none')}.",
                ["none"],
            )
        self.scale = _find_scale(column, self._first, counts, unit, tau0, label)
        self._sample = self.seconds(sample, 0.0)
        self.notes = _unit_warnings(self.scale, counts)

    @property
    def origin(self) -> Fraction | None:
        """The first tag in seconds, on a scale that files share. None for a time of day."""
        if self._is_time_of_day:
            return None
        return (self._first - (self.scale.epoch or 0)) * self.scale.seconds

    @property
    def first_in_seconds(self) -> float:
        return float(self._first * self.scale.seconds)

    def facts(self, options: ReadOptions) -> list[Fact]:
        """Describe the column of the tags, and their unit."""
        column, scale = self._column, self.scale
        evident = column.role == "time" or column.cell_type != "number"
        make = (
            Fact.given
            if options.time_column
            else Fact.in_file
            if evident and column.name
            else Fact.checked
        )
        coarse = ", too coarse to show a few lost rows" if self.coarse_resolution() else ""
        facts = [make("time_column", f"{column}{coarse}", column.key)]
        if options.time_unit:
            return [*facts, Fact.given("time_unit", scale.name, options.time_unit)]
        if scale.basis == "stated":
            return [*facts, Fact.in_file("time_unit", scale.name)]
        make = Fact.checked if scale.basis == "checked" else Fact.assumed
        return [*facts, make("time_unit", scale.name, scale.unit)]

    def inferred(self, stated: FileMetadata) -> dict[str, Basis]:
        """Return the basis of the start time, if it rests on a guess about the tags."""
        guessed = self.start and not stated.start and self.scale.basis != "stated"
        return {"start_time": self.scale.basis} if guessed else {}

    @property
    def start(self) -> datetime | None:
        """The time of the first tag, or None if the tags are not dates."""
        if self.scale.epoch is None:
            return None
        return time_of_unix((self._first - self.scale.epoch) * self.scale.seconds)

    def estimate_tau0(self, times: Floats | None = None) -> Fraction:
        """Estimate tau0, in seconds, from these tags in seconds, or else from the first ones."""
        times = before_first_change((self._sample if times is None else times)[:_SAMPLED_TAGS])
        found = estimate_tau0(times)
        if self._is_rounding_step(float(found)):
            raise ask("tau0", f"The tags of {self._label} have too few digits; give `tau0=`.")
        # Tags with jitter come from a computer, whose clock is less accurate than the instrument's.
        steps = np.diff(times) / float(found)
        if np.median(np.abs(steps - np.rint(steps))) < 1e-9 and self._column.cell_type == "number":
            return found
        rounded = (Fraction(f"{float(found):.1e}"), 1 / Fraction(f"{float(1 / found):.1e}"))
        return next((near for near in rounded if abs(near / found - 1) < _CRYSTAL_ERROR), found)

    def coarse_resolution(self) -> float:
        """Return the tags' resolution in seconds if it is too coarse to count samples, else 0.

        It is too coarse if over a tenth of the tags repeat, or if the smallest step is only the
        last decimal of a date in days.
        """
        steps = np.diff(self._sample)
        if not (steps > 0).any():
            return 0.0
        smallest = float(steps[steps > 0].min())
        repeated = (steps == 0).sum() > max(len(steps) / 10, 1)
        return smallest if repeated or self._is_rounding_step(smallest) else 0.0

    def _is_rounding_step(self, seconds: float) -> bool:
        """Return whether tags in days have a step that is a negative power of ten of a day.

        No counter samples every 0.864 s (1e-5 d), so such a step shows only how tags are rounded.
        """
        power = math.log10(seconds / DAY)
        return self.scale.seconds == DAY and power < -1.5 and abs(power - round(power)) < 1e-4

    def seconds(self, tags: DoubleDouble, previous: float) -> Floats:
        """Return `tags` in seconds since the first tag of the file.

        `previous` is the time of the tag before these. It carries times of day across midnight.
        """
        times = tags.minus(self._first).high * float(self.scale.seconds)
        if self._is_time_of_day:
            known = ~np.isnan(times)
            times[known] = np.unwrap(np.append(previous, times[known]), period=DAY)[1:]
        return times


def time_of_unix(seconds: Fraction | float) -> datetime | None:
    """Return the time `seconds` after 1970, or None if that is outside the calendar."""
    try:
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(seconds))
    except OverflowError:
        return None


def time_of_mjd(days: Fraction) -> datetime | None:
    return time_of_unix((days - MJD_OF_1970) * DAY)


def _find_scale(
    column: Column,
    first: Fraction,
    counts: Floats,
    asked: str | None,
    tau0: Fraction | None,
    label: str,
) -> TagScale:
    """Return the scale that the user asked for, or the column states, or the values suggest."""
    if column.cell_type == "date":
        return TagScale("dates", Fraction(1), Fraction(0), column.time_scale or "UTC")
    if column.cell_type == "clock":
        return TagScale("times of day", Fraction(1))
    stated = asked or _stated_unit(column, label)
    basis: Basis
    unit, basis = (stated, "stated") if stated else _infer_unit(column, first, counts, tau0, label)
    if column.joined and not (asked or column.name):
        basis = "checked"
    if unit != "samples":
        scale = _scale_of_unit(column, unit, first, label)
        return replace(scale, basis="assumed" if scale.unit == "excel" != asked else basis)
    if tau0 is None:
        raise ask("tau0", f"{label} has sample numbers but no times; give `tau0=`.")
    # An index may count in steps, as it does after every tenth row has been picked.
    steps = np.diff(counts)
    step = steps[steps > 0].min() if not asked and (steps > 0).any() else 1
    return TagScale("sample numbers", tau0 / Fraction(step))


def _scale_of_unit(column: Column, unit: str, first: Fraction, label: str) -> TagScale:
    found = find_scaled_unit("d" if unit in ("mjd", "excel") else unit)
    if found is None:
        raise OmegaError(
            f"Column {column} of {label} holds no dates; leave out {option('time_unit', unit)}."
        )
    if unit == "excel" or (unit == "d" and _EXCEL_DAYS[0] <= first < _EXCEL_DAYS[1]):
        epoch = Fraction(_EXCEL_DAY_OF_1970)
        return TagScale("spreadsheet dates", found.factor, epoch, NO_ZONE, "excel")
    if unit == "mjd" or (unit == "d" and is_mjd(first)):
        return TagScale("MJD", found.factor, Fraction(MJD_OF_1970), unit="mjd")
    if unit == "d" and is_mjd(first - _JD_MINUS_MJD):
        return TagScale("Julian dates", found.factor, _JD_OF_1970, unit=unit)
    if column.joined and (name := column.joined.epoch_name):
        return TagScale(name, found.factor, Fraction(0), column.time_scale or "UTC")
    if _is_unix(first * found.factor):
        return TagScale(
            f"Unix time in {unit}", found.factor, Fraction(0), column.time_scale or "UTC", unit
        )
    return TagScale(unit, found.factor, unit=unit)


def _stated_unit(column: Column, label: str) -> str | None:
    if column.unit and column.unit.dimension == "s":
        return column.unit.symbol
    if "mjd" in name_words(column.name).split():
        return "mjd"
    if column.unknown_unit.lower() not in ("", "utc", "unix", "epoch", "local"):
        text = f"The tags in column {column} of {label} have an unknown unit; give `time_unit=`"
        raise ask("time_unit", f"{text}, such as s, ms or a tick of 10ms.", ("s", *_SMALL_UNITS))
    if {"sec", "secs", "seconds", "sod"} & set(column.stem.split()):
        return "s"
    # At the end of the name of the tags, even "min", "h" and "days" can only be their unit.
    last = find_unit(column.stem.rpartition(" ")[2].replace("doy", "d"))
    if last and last.dimension == "s":
        return last.symbol
    return "samples" if column.role == "index" else None


def _infer_unit(
    column: Column, first: Fraction, counts: Floats, tau0: Fraction | None, label: str
) -> tuple[str, Basis]:
    """Infer the unit of the tags from their size and from tau0. The default is seconds.

    `first` is the first tag, and `counts` are the sampled tags minus the first.
    """
    steps = np.diff(counts)
    if not (steps > 0).any():
        return "s", "assumed"
    if look_like_hhmmss(float(first % 100) + counts):
        raise ask(
            "time_unit",
            f"The tags of {label} skip from 59 to 100, like times of day written as hhmmss; put "
            f"colons in them, give {option('time_column', 'none')} and `tau0=`, or give "
            f"{option('time_unit', 's')} if they are seconds.",
            ["s"],
        )
    step = float(np.median(steps[steps > 0]))
    if tau0 is not None and 0.5 < step / tau0 < 2:
        return "s", "checked"
    for symbol in ("s", *_SMALL_UNITS):
        fits = (
            tau0 is not None and step >= 10 and abs(step * UNITS[symbol].factor / tau0 - 1) < 0.05
        )
        if fits or _is_unix(first * UNITS[symbol].factor):
            return symbol, "checked"
    dates = is_mjd(first) or is_mjd(first - _JD_MINUS_MJD)
    if tau0 is not None:
        # Days, if the step then equals tau0, or if the tags are dates under 15 minutes apart.
        if 0.9 < step * DAY / tau0 < 1.1 or (dates and step < 0.01):
            return "d", "checked"
        # Tags that count 1, 2, 3, or that are 20 times off tau0, contradict it.
        counting = step == 1 and first.denominator == 1
        if not dates and (steps != 0).all() and (counting or not 0.05 < step / tau0 < 20):
            raise ask(
                "time_unit",
                f"The tags of {label} are {step:.6g} s apart, but tau0 is {float(tau0):g} s; "
                f"correct `tau0=`, give their `time_unit=` ({option('time_unit', 'samples')} if "
                f"they are sample numbers), or give {option('time_column', 'none')}.",
                ("samples", *_SMALL_UNITS),
            )
    if column.name and column.role != "time" and step >= _DOUBTFUL_STEP and tau0 is None:
        text = f"The tags in column {column} of {label} are {step:.6g} apart, in an unknown unit"
        raise ask("time_unit", f"{text}; give `time_unit=`, such as s or ms.", ("s", *_SMALL_UNITS))
    if not dates:
        return "s", "assumed"
    # The tags could be MJD or seconds. Choose days if that gives the rounder tau0.
    even = before_first_change(counts)
    if step < 0.5 and _significant_digits(estimate_tau0(even * DAY)) < _significant_digits(
        estimate_tau0(even)
    ):
        return "d", "checked"
    raise ask(
        "time_unit",
        f"The tags of {label} start at {float(first):g}, which may be a date in days or a time in "
        f"seconds; give {option('time_unit', 'mjd')} or {option('time_unit', 's')}.",
        ("mjd", "excel", "s", "ms"),
    )


def _unit_warnings(scale: TagScale, counts: Floats) -> list[Note]:
    steps = np.diff(counts)
    if not scale.unsure_step or not (steps > 0).any():
        return []
    step = float(np.median(steps[steps > 0]))
    text = (
        f"The tags have no unit and were taken as seconds, so they are {format_duration(step)} "
        f"apart; give {option('time_unit', 's')} if that is right, or their unit, such as ms."
    )
    return [Note(text)] if step >= _DOUBTFUL_STEP else []


def look_like_hhmmss(tags: Floats) -> bool:
    """Return whether the tags look like hhmmss.

    They do if they span three or more hundreds, with over three values in each on average, and
    their last two digits reach 45 but never 60.
    """
    hundreds, rest = np.divmod(np.unique(np.floor(tags)), 100)
    return bool(2 < len(np.unique(hundreds)) < len(rest) / 3 and 45 <= rest.max() < 60)


def is_mjd(days: Fraction | float) -> bool:
    return MJD_RANGE[0] <= days <= MJD_RANGE[1]


def _is_unix(seconds: Fraction) -> bool:
    return 8e8 <= seconds <= 3e9  # 1995 to 2065; a count from 1900 or 1904 is larger


def _significant_digits(value: Fraction) -> int:
    """Return the number of significant digits in `value`, up to 15."""
    return len(Decimal(f"{float(value):.15g}").normalize().as_tuple().digits)
