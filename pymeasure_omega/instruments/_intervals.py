"""How a time-interval counter is wired, and what follows from that."""

from fractions import Fraction

from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._quantities import Quantity, parse_positive
from pymeasure_omega.core._tracking import PhaseFromReadings
from pymeasure_omega.instruments._polling import PATIENCE

_SIGNS = {"reference": -1.0, "source": 1.0}


class Intervals:
    """One interval every `tau0`, started by the "reference" or by the "source".

    A fast source stops early, so an interval that the reference starts is minus the phase.
    """

    def __init__(self, tau0: Quantity, wrap: Quantity | None, start: str) -> None:
        if start not in _SIGNS:
            raise OmegaError(f"The start input cannot be {start!r}; use reference or source.")
        self.tau0: Fraction = parse_positive(tau0, "s", "tau0")
        self.sign = _SIGNS[start]
        self._wrap = parse_positive(wrap, "s", "wrap") if wrap else None

    def tracker(self, jitter: float, speed: float) -> PhaseFromReadings:
        """For readings that the host tags to within `jitter` seconds of real time."""
        return PhaseFromReadings(
            self.tau0, wrap=self._wrap, jitter=jitter * speed, patience=PATIENCE * speed, live=True
        )

    def countable(self, jitter: float, speed: float) -> bool:
        """Whether such tags tell how many readings are missing."""
        return jitter * speed < self.tau0 / 2
