"""Metadata about a file's readings, such as their kind and tau0, and how each item is known."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import datetime
from fractions import Fraction
from typing import Literal

from pymeasure_omega.core import NO_ZONE, Unit

Basis = Literal["stated", "checked", "assumed"]


@dataclass(frozen=True)
class FileMetadata:
    """What is known about the readings in a file. A field is None if it is not known.

    `tau0` and `gate` are in seconds, and `nominal` is in hertz. `time_scale` belongs to `start`:
    it is "UTC", `NO_ZONE`, or the name of another scale such as "GPS".
    """

    kind: str | None = None
    tau0: Fraction | None = None
    unit: Unit | None = None
    nominal: Fraction | None = None
    block_size: int | None = None
    start: datetime | None = None
    time_scale: str | None = None
    weighting: str | None = None
    gate: Fraction | None = None

    @property
    def interval(self) -> float:
        """tau0 as a float. Use this only after tau0 is known."""
        assert self.tau0
        return float(self.tau0)

    @property
    def tau(self) -> float:
        """The duration of one block, in seconds."""
        return self.interval * (self.block_size or 1)

    def with_defaults(self, other: "FileMetadata") -> "FileMetadata":
        """Return this metadata, with each unknown field taken from `other`."""
        known = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.start:
            known["time_scale"] = self.time_scale or "UTC"
        return replace(other, **{name: value for name, value in known.items() if value is not None})


@dataclass(frozen=True)
class Fact:
    """One item in the description of how a file is read.

    `option` is the keyword that sets the item, and `text` shows its value to people. `origin`
    completes `basis`, as in "stated" "by the file". `value` is what to give to the option to get
    the same result, or None if the option is best left out.
    """

    option: str
    text: str
    basis: Basis
    origin: str
    value: str | None = None

    @property
    def name(self) -> str:
        return self.option.replace("_", " ")

    @classmethod
    def given(cls, option: str, text: str, value: str | None = None) -> "Fact":
        return cls(option, text, "stated", "by an option", text if value is None else value)

    @classmethod
    def in_file(cls, option: str, text: str, value: str | None = None) -> "Fact":
        return cls(option, text, "stated", "by the file", value)

    @classmethod
    def checked(cls, option: str, text: str, value: str | None = None) -> "Fact":
        return cls(option, text, "checked", "against the data", value)

    @classmethod
    def assumed(cls, option: str, text: str, value: str | None = None) -> "Fact":
        return cls(option, text, "assumed", "by default", value)


def is_plausible(value: Fraction | float) -> bool:
    """Return whether a time in seconds, or a frequency in hertz, is physically plausible."""
    return 1e-18 <= value <= 1e18


_FIELD_UNITS = {"tau0": "s", "nominal": "Hz", "gate": "s"}


def describe_metadata(metadata: FileMetadata) -> dict[str, str]:
    """Return the known fields as text for people, by their options, such as {"tau0": "1 s"}."""
    return {
        _option_of(name): _format_field(name, value, metadata.time_scale)
        for name, value in vars(metadata).items()
        if value is not None and name != "time_scale"
    }


def metadata_facts(
    metadata: FileMetadata,
    given: FileMetadata,
    stated: FileMetadata,
    inferred: Mapping[str, Basis] | None = None,
) -> list[Fact]:
    """Return a fact for each known field of `metadata`.

    A field comes from the options (`given`), from the file (`stated`), or from the data with the
    basis that `inferred` gives for its option. Any other is assumed.
    """
    from_options, from_file = describe_metadata(given), describe_metadata(stated)
    values = {_option_of(name): value for name, value in vars(metadata).items()}
    facts = []
    for name, text in describe_metadata(metadata).items():
        basis, value = (inferred or {}).get(name), typed_value(values[name])
        if name in from_options:
            facts.append(Fact.given(name, text, value))
        elif name in from_file and not basis:
            facts.append(Fact.in_file(name, text))
        else:
            make = Fact.checked if basis == "checked" else Fact.assumed
            facts.append(make(name, text, None if name == "start_time" else value))
    return facts


def typed_value(value: object) -> str:
    """Return the text that an option reads as exactly this value."""
    if isinstance(value, Fraction):
        decimal = f"{float(value):.15g}"
        return decimal if Fraction(decimal) == value else str(value)
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return value.symbol if isinstance(value, Unit) else str(value)


def _option_of(field: str) -> str:
    return "start_time" if field == "start" else field


def _format_field(name: str, value: object, time_scale: str | None) -> str:
    if isinstance(value, Fraction):
        return f"{float(value):.15g} {_FIELD_UNITS[name]}"
    if isinstance(value, datetime):
        scale = "in an unknown time zone" if time_scale == NO_ZONE else time_scale or "UTC"
        return f"{value:%Y-%m-%d %H:%M:%S} {scale}"
    return typed_value(value)
