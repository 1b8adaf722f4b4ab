"""What every format is read into: columns of numbers, and what the file states about them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._exact import Ints
from pymeasure_omega.core._stream import Break, Note, Setting
from pymeasure_omega.formats._facts import Facts
from pymeasure_omega.formats._numbers import Numbers
from pymeasure_omega.formats._units import Unit, find_unit

MOST_COLUMNS = 1000

Content = Literal["number", "date", "clock", "text", "empty"]
"""A "date" may have a time of day with it; a "clock" is a time of day alone."""

Role = Literal["time", "index", "phase", "frequency"]

# The first pattern that is found in a column's name, in lower case, gives its role.
_ROLES: tuple[tuple[Role | None, str], ...] = (
    (None, r"\b(set|nominal|ref|reference) freq|\bgate\b|\bphase noise\b"),
    ("phase", r"\bphase\b|\btime (interval|error|offset|diff\w*)\b|^(x|ti|tie|tint)$"),
    ("frequency", r"\bfreq(uency|uenz)?\b|^(f|y|df|ffo)$"),
    ("time", r"\b(time|timestamps?|stamps?|date|datetime|mjd|unix|epoch|utc|elapsed)\b"),
    ("time", r"^(t|sec|secs|seconds|zeit|temps|tag)$"),
    ("index", r"^(|#|i|k|n|no|nr|idx|index|row|number|sample|block|iteration)( no| number)?$"),
)
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")
_TRAILING = re.compile(r"(.+?)(?: in |[ _/,]+)([^ _/,]+)")


@dataclass(frozen=True)
class Column:
    """Column `number`, from 1. `stem` is its name in plain lower-case words, without the unit.

    `odd_unit` is what stands in brackets after the name, if that is no unit that we know.
    """

    number: int
    name: str = ""
    content: Content = "number"
    stem: str = ""
    role: Role | None = None
    unit: Unit | None = None
    odd_unit: str = ""
    nominal: Fraction | None = None

    @classmethod
    def named(cls, number: int, name: str, content: Content = "number") -> "Column":
        """A column with the role and the unit that its name states."""
        stem, unit, odd_unit = name[:200], None, ""
        if match := _BRACKETED.fullmatch(stem):
            unit = find_unit(match[2])
            stem, odd_unit = (match[1], "") if unit else (stem, match[2])
        elif (match := _TRAILING.fullmatch(stem)) and match[2] not in ("1", "d", "D", "h", "min"):
            unit = find_unit(match[2])
            stem = match[1] if unit else stem
        stem = words(stem)
        bare = stem.removesuffix(words(odd_unit)).strip()
        role = next((role for role, found in _ROLES if re.search(found, bare or stem)), None)
        if unit and not stem:
            role = None
        return cls(number, name, content, stem, role, unit, odd_unit)

    def __str__(self) -> str:
        name = "".join(filter(str.isprintable, self.name[:60]))
        return f"{self.number} ({name})" if name else str(self.number)


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of the columns that were asked for, and the line that each came from."""

    lines: Ints
    columns: Sequence[Numbers]


Reader = Callable[[Sequence[Column]], Iterator[Rows | Break | Note]]


@dataclass(frozen=True, eq=False)
class Table:
    """`sample` gives a column's first values, as often as wanted; `read` reads the file, once.

    Dates come as seconds since 1970, and numbers in their column's unit.
    """

    format: str
    columns: Sequence[Column]
    sample: Callable[[Column], Numbers]
    read: Reader
    stated: Facts = field(default_factory=Facts)
    instrument: str = ""
    settings: Mapping[str, Setting] = field(default_factory=dict)
    notes: Sequence[Note] = ()


def words(name: str) -> str:
    """`hostTime_s` as `host time s`, for comparing names."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def no_readings(label: str) -> OmegaError:
    return OmegaError(f"{label} is empty of readings; at least 3 are needed for a deviation.")
