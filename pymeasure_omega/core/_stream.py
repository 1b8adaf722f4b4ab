"""What a source of phase says, be it an instrument or a file."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from pymeasure_omega.core._blocks import Blocks
from pymeasure_omega.core._exact import Floats

Setting = str | int | float | bool | None


@dataclass(frozen=True, eq=False)
class Samples:
    """The next phase samples, in seconds; a fast clock's phase rises. NaN is a missing sample.

    Where doubles cannot hold the phase, `low` has the remainders: the samples are `phase + low`.
    """

    phase: Floats
    low: Floats | None = None


@dataclass(frozen=True)
class Gap:
    """So many samples are missing, and the phase after them is coherent with that before."""

    samples: int
    reason: str


@dataclass(frozen=True)
class Break:
    """The phase that follows has nothing to do with that before: a new segment starts.

    `lost` is the time without samples, in seconds. If it is None, a recording takes it from the
    computer's clock.
    """

    reason: str
    lost: float | None = None


@dataclass(frozen=True)
class Note:
    """Something that the user should know. It becomes an event of the run."""

    text: str
    kind: str = "warning"


Item = Samples | Blocks | Gap | Break | Note


@dataclass(frozen=True)
class Acquisition:
    """What a source has set up: samples `tau0` seconds apart, from the instrument `identity`.

    `settings` are stored with the run. Give what was read back, not what was asked for.
    """

    tau0: float
    identity: str
    settings: Mapping[str, Setting] = field(default_factory=dict)


class PhaseSource(Protocol):
    """All that the recording loop needs of an instrument."""

    def start(self) -> Acquisition:
        """Set the instrument up and start it."""

    def read(self) -> Iterable[Item]:
        """What has arrived since the last call, perhaps nothing. Returns within half a second.

        Raises OSError if the link is lost, and OmegaError for what a new link would not cure.
        """

    def close(self) -> None:
        """Stop the instrument and let go of the link. Called even if `start` failed."""
