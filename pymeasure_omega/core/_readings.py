"""How the readings behind a record were made. The blocks alone cannot show this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._quantities import parse_positive

WEIGHTINGS = ("pi", "lambda", "omega")

# These kinds of reading give phase only by being summed.
_INTEGRATED_KINDS = ("frequency", "period")


@dataclass(frozen=True)
class ReadingInfo:
    """What was stated about a record's readings. A field is None if nothing was stated.

    Attributes
    ----------
    kind
        What each reading is, such as "phase", "timestamps" or "frequency".
    weighting
        How the counter weighted the frequency within each gate: one of `WEIGHTINGS`.
    gate
        The gate time of a frequency reading, in seconds.
    nominal
        The nominal frequency of the signal, in hertz.
    tick
        The step that the instrument rounds each sample to, in seconds.
    """

    kind: str | None = None
    weighting: str | None = None
    gate: float | None = None
    nominal: float | None = None
    tick: float | None = None

    @property
    def is_frequency(self) -> bool:
        """Whether the phase was made by summing readings of frequency."""
        return self.kind in _INTEGRATED_KINDS

    @property
    def is_lambda(self) -> bool:
        """Whether they are Lambda frequencies, which give only MDEV and TDEV without bias."""
        return self.is_frequency and self.weighting == "lambda"

    def to_settings(self) -> dict[str, str]:
        """Return the known fields as the settings of a stored run.

        >>> ReadingInfo("frequency", gate=0.5).to_settings()
        {'kind': 'frequency', 'gate': '0.5 s'}
        """
        texts = {
            "kind": self.kind,
            "weighting": self.weighting,
            "gate": self.gate and f"{self.gate:.15g} s",
            "nominal": self.nominal and f"{self.nominal:.15g} Hz",
        }
        return {key: text for key, text in texts.items() if text}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "ReadingInfo":
        """Read the settings of a stored run. They are free text, so a bad value counts as none."""
        kind, weighting = settings.get("kind"), settings.get("weighting")
        if settings.get("frequency_mode") == "RCON":  # A recording of the 53230A's frequency mode.
            kind, weighting = "frequency", "pi"
        time_base = _positive(settings.get("time_base_hz"), "Hz")  # The FPGA's.
        return cls(
            kind if isinstance(kind, str) else None,
            weighting if weighting in WEIGHTINGS else None,
            _positive(settings.get("gate"), "s"),
            _positive(settings.get("nominal"), "Hz"),
            time_base and 1 / time_base,
        )


def _positive(value: Any, unit: str) -> float | None:
    try:
        return None if value is None else float(parse_positive(value, unit, "A setting"))
    except OmegaError:
        return None
