"""What a record says about its clock."""

from dataclasses import dataclass

NOISE_NAMES = {
    2: "white PM",
    1: "flicker PM",
    0: "white FM",
    -1: "flicker FM",
    -2: "random-walk FM",
}


@dataclass(frozen=True)
class NoiseFit:
    """Levels h_alpha in S_y(f) = sum h_alpha f^alpha, up to f_H = 1 / (2 tau0).

    `verdict` is empty for a good fit, and otherwise says in plain words where it is poor.
    """

    levels: dict[int, float]
    tau0: float
    verdict: str


@dataclass(frozen=True)
class Trend:
    """The fractional frequency offset at mid-record and its drift per second.

    The uncertainties are one standard deviation. What a record is too short for is NaN.
    """

    offset: float
    offset_uncertainty: float
    drift: float
    drift_uncertainty: float
