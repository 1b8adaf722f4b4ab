"""What can be analysed: blocks in memory, a stored run, or anything else that reads blocks."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from pymeasure_omega.analysis._message import Message
from pymeasure_omega.core import Blocks, Coverage, Ints, OmegaError, ReadingInfo
from pymeasure_omega.stability import LongSums, Summary

if TYPE_CHECKING:
    from pymeasure_omega.store import Event, RunInfo


class BlockReader(Protocol):
    """Reads blocks. Block numbers count from the start of the source."""

    @property
    def damage(self) -> set[tuple[int, int]]:
        """The first and stop block of each damaged chunk that has been read so far."""

    def blocks(self, start: int, stop: int) -> Blocks: ...


@runtime_checkable
class SummaryKeeper(Protocol):
    """A reader that stores page summaries. With any other, they are computed when needed."""

    def summaries(self, pages: range, brief: bool) -> dict[int, Summary]:
        """Return the stored summaries among `pages`, in full or in their `brief` form."""

    def keep(self, summaries: dict[int, Summary]) -> None:
        """Store full summaries that were lacking, if that is possible."""

    def long_sums(self, pages: Ints) -> LongSums:
        """Return what is stored of the long sums of the sorted `pages`."""

    def keep_long_sums(self, sums: LongSums) -> None:
        """Store these long sums, if that is possible."""


class SourceReader(BlockReader, Protocol):
    """Reads a source as it was at one moment, even if it is still growing."""

    @property
    def length(self) -> int:
        """The number of blocks, including the missing ones."""

    @property
    def coverage(self) -> Coverage: ...


class Source(Protocol):
    """A record that is read on demand, such as a stored run or the difference of two.

    It may also have any of these, which the functions of this module look for:

    - `_readings`, a `ReadingInfo`, unless its reader has that as `readings`;
    - `_messages`, a list of messages for every analysis of it;
    - `info()` and `events()`, as a stored run has.
    """

    @property
    def name(self) -> str: ...

    @property
    def tau0(self) -> float: ...

    @property
    def block_size(self) -> int: ...

    @property
    def start(self) -> datetime | None: ...

    def _reader(self) -> SourceReader: ...


@dataclass(frozen=True, eq=False)
class MemoryReader:
    """Reads from `loaded`, whose first block has the number `first` in its source."""

    loaded: Blocks
    first: int = 0
    damage: set[tuple[int, int]] = field(default_factory=set)

    @property
    def length(self) -> int:
        return self.first + len(self.loaded)

    @property
    def coverage(self) -> Coverage:
        return self.loaded._coverage.shifted(self.first)

    def blocks(self, start: int, stop: int) -> Blocks:
        if (start, stop) == (self.first, self.length):
            return self.loaded  # It may already have worked out its coverage.
        return self.loaded[start - self.first : stop - self.first]


class _BlocksSource:
    """Blocks in memory, as a `Source`."""

    start = None

    def __init__(self, blocks: Blocks, name: str) -> None:
        self.name, self.tau0, self.block_size = name, blocks.tau0, blocks.block_size
        self._blocks, self._readings = blocks, blocks._readings
        self._messages = getattr(blocks, "_messages", ())

    def _reader(self) -> MemoryReader:
        return MemoryReader(self._blocks)


def as_source(source: Blocks | Source, name: str = "data") -> Source:
    """Return `source` with the interface of a `Source`. Blocks have no name, so they get `name`."""
    if isinstance(source, Blocks):
        return _BlocksSource(source, name)
    if not hasattr(source, "_reader"):
        raise OmegaError(
            f"The source must be Blocks or a stored run, not {type(source).__name__}; for an array "
            'of phase, pass accumulate(phase, tau0), or read(values, kind="frequency", tau0=1) '
            "for frequency."
        )
    return source


def readings_of(source: Source, reader: SourceReader) -> ReadingInfo:
    """Return what was stated about how the readings of `source` were made."""
    stated = getattr(source, "_readings", None) or getattr(reader, "readings", None)
    return stated or ReadingInfo()


def messages_of(source: Source) -> list[Message]:
    return list(getattr(source, "_messages", ()))


def events_of(source: Source) -> list["Event"]:
    return list(source.events()) if hasattr(source, "events") else []


def info_of(source: Source) -> "RunInfo":
    """Return the facts of a stored run, or the same facts about another source, with the id 0."""
    from pymeasure_omega._version import __version__
    from pymeasure_omega.store import RunInfo

    if hasattr(source, "info"):
        info: RunInfo = source.info()
        return info
    reader = source._reader()
    return RunInfo(
        id=0,
        name=source.name,
        status="finished",
        tau0=source.tau0,
        block_size=source.block_size,
        blocks=reader.length,
        missing_blocks=reader.length - reader.coverage.recorded,
        segments=len(reader.coverage.breaks) + 1,
        start=source.start,
        updated=None,
        instrument="",
        settings=dict(readings_of(source, reader).to_settings()),
        software=__version__,
    )
