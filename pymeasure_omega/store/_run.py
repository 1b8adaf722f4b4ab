"""A stored run: one measurement of one signal."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from pymeasure_omega.core import (
    Blocks,
    Entry,
    Instant,
    OmegaError,
    OmegaWarning,
    PlacedBlocks,
    PlacedEvent,
    Quantity,
    Setting,
    format_duration,
    format_si,
    parse_elapsed,
    plural,
)
from pymeasure_omega.store._database import Database
from pymeasure_omega.store._errors import RunNotFoundError
from pymeasure_omega.store._reading import RunReader
from pymeasure_omega.store._rows import RunRow, read_row, update_run
from pymeasure_omega.store._schema import HIDDEN, events, runs, stretches
from pymeasure_omega.store._times import (
    database_time_us,
    from_us,
    require_time_zone,
    silence_seconds,
    stall_seconds,
)
from pymeasure_omega.store._writing import (
    add_entries,
    event_row,
    free_name,
    grid_of,
    has_writer,
    refuse_if_taken,
)

_MAX_MISSING_IN_MEMORY = 10**9


@dataclass(frozen=True)
class Event:
    """A dated note in a run, such as a gap, a lost link or a user's annotation.

    Attributes
    ----------
    elapsed : float
        Seconds from the start of the run.
    time : datetime or None
        The time in UTC, or None if the start of the run is unknown.
    kind : str
        The type of event, such as "gap", "break" or "annotation".
    text : str
        What happened.
    """

    elapsed: float
    time: datetime | None
    kind: str
    text: str


@dataclass(frozen=True)
class RunInfo:
    """The origin, size and status of a run at one moment, as `Run.info` returns them.

    Attributes
    ----------
    id : int
    name : str
    status : str
        "recording", "finished", "aborted" (stopped before its planned end), "failed", or
        "interrupted" (the recording process ended without closing the run).
    tau0 : float
        Seconds between two samples.
    block_size : int
        Samples in each block.
    blocks : int
        The length of the run in blocks, including the missing ones.
    missing_blocks : int
    segments : int
        The number of stretches of coherent phase.
    start, updated : datetime or None
        The UTC times of the first sample and of the last write.
    instrument : str
    settings : dict
        The settings of the instrument, or how the file was read.
    software : str
        The version of this package that created the run.
    stalled : bool
        True if the run is recording, but no block has arrived for 30 s or for the time of ten
        blocks, whichever is longer.
    last_block_time : datetime or None
        When the last block reached the database, in UTC.
    """

    id: int
    name: str
    status: str
    tau0: float
    block_size: int
    blocks: int
    missing_blocks: int
    segments: int
    start: datetime | None
    updated: datetime | None
    instrument: str
    settings: dict[str, Setting]
    software: str
    stalled: bool = False
    last_block_time: datetime | None = None

    @property
    def _time_scale(self) -> str:
        """The time scale of `start`. An imported file may have another than UTC, such as GPS."""
        return str(self.settings.get("time scale", "UTC"))


class Run:
    """A stored measurement of one signal. Get one from `Store.create_run` or `Store.run`.

    A run can be given to `pdev` and the other statistics. Use it only while its store is open.

    Attributes
    ----------
    id : int
    name : str
    tau0 : float
        Seconds between two samples.
    block_size : int
        Samples in each block.
    start : datetime or None
        The UTC time of the first sample, if it is known.

    Examples
    --------
    >>> import pymeasure_omega as omega
    >>> with omega.Store(":memory:") as store:
    ...     run = store.create_run("ocxo", tau0="1s")
    ...     run.append(omega.accumulate([0.0, 1e-9, 3e-9, 4e-9], tau0=1))
    ...     run.annotate("Door opened", at="2s")
    ...     run.finish()
    ...     print(run.status, run.info().blocks, run.blocks(1, 3).x, run.events()[0].elapsed)
    finished 4 [1.e-09 3.e-09] 2.0
    """

    def __init__(self, database: Database, row: RunRow) -> None:
        self._database = database
        self._grid = grid_of(row)
        self.id: int = row.id
        self.name: str = row.name
        self.tau0: float = row.tau0
        self.block_size: int = row.block_size
        self.start = from_us(row.start_us)

    def __repr__(self) -> str:
        start = f", from {self.start:%Y-%m-%d %H:%M:%S} UTC" if self.start else ""
        grid = f"blocks of {plural(self.block_size, 'sample')} {format_si(self.tau0, 's')} apart"
        return f"<Run {self.id}: {self.name!r}, {grid}{start}>"

    @property
    def status(self) -> str:
        """The present status, such as "recording" or "finished". See `RunInfo`."""
        return self.info().status

    def info(self) -> RunInfo:
        """Return the origin, size and status of the run as they are now.

        Returns
        -------
        RunInfo
        """
        return self._read_settled()[0]

    def blocks(self, start: int = 0, stop: int | None = None) -> Blocks:
        """Load blocks into memory.

        Parameters
        ----------
        start, stop : int, optional
            The numbers of the first block and of the block after the last, as in a slice.
            The default is the whole run.

        Returns
        -------
        Blocks
            Damaged blocks are returned as missing, with an `OmegaWarning`.
        """
        reader = self._reader()
        first, last, _ = slice(start, stop).indices(reader.length)
        missing = last - first - reader.coverage.window(first, last).recorded
        if missing > _MAX_MISSING_IN_MEMORY:
            raise OmegaError(
                f"These blocks include {missing:,} missing ones, which would fill the memory; "
                "give start and stop, or pass the run itself to the statistics."
            )
        blocks = reader.blocks(first, max(first, last))
        for damaged, end in sorted(reader.damage):
            text = f"Blocks {damaged} to {end - 1} are damaged and read as a gap; run omega check."
            warnings.warn(text, OmegaWarning, stacklevel=2)
        return blocks._described(reader.readings)

    def events(self) -> list[Event]:
        """Return the events of the run in order of time.

        Returns
        -------
        list of Event
        """
        c = events.c
        query = sa.select(events).where(c.run_id == self.id).order_by(c.block, c.id)
        with self._database.transaction() as connection:
            return [
                Event(row.block * self._grid.tau, from_us(row.time_us), row.kind, row.text)
                for row in connection.execute(query)
            ]

    def append(self, blocks: Blocks) -> None:
        """Add blocks at the end of the run, and commit them.

        Parameters
        ----------
        blocks : Blocks
            They must have the run's `tau0` and `block_size`. Their phase continues the phase of
            the run, unless their `breaks` contain 0.
        """
        if not isinstance(blocks, Blocks):
            raise OmegaError("A run takes Blocks; make them from phase with accumulate().")
        with self._writing() as (connection, row):
            settings = json.loads(row.settings)
            if not row.blocks:
                settings = blocks._readings.to_settings() | settings
            entries = [PlacedBlocks(row.blocks, blocks)]
            add_entries(connection, row, entries, checkpoint=None, settings=json.dumps(settings))

    def finish(self) -> None:
        """Mark the run as complete.

        If 1e6 to 1e7 blocks were appended in large pieces, this also stores their sums at the long
        taus, which takes up to a few seconds. Every later report is then quicker.
        """
        with self._locked() as (connection, row):
            refuse_if_taken(self._database, connection, row)
            update_run(connection, self.id, status="finished", writer=None)
        self._reader().complete_long_sums()

    def rename(self, name: str) -> None:
        """Give the run another name. This also works while it is being recorded.

        Parameters
        ----------
        name : str
            A name that no other run has.
        """
        with self._locked() as (connection, row):
            if name != row.name:
                update_run(connection, self.id, name=free_name(connection, name))
        self.name = name

    def annotate(self, text: str, at: Instant | Quantity | None = None) -> None:
        """Add a note, which reports show among the events.

        Parameters
        ----------
        text : str
        at : float, str, quantity, timedelta or datetime, optional
            Seconds from the start (7200 or "2h"), or a date and time ("2026-03-01T12:00Z").
            The default is the present end of the run.
        """
        if not text.strip():
            raise OmegaError("The note is empty; give its text.")
        with self._locked() as (connection, row):
            block = row.blocks if at is None else self._block_at(at, row.blocks)
            note = event_row(self._grid, PlacedEvent(block, "annotation", text))
            connection.execute(events.insert(), note)

    def _reader(self) -> RunReader:
        return RunReader(self._database, self._grid)

    def _write(self, entries: Iterable[Entry]) -> None:
        """Commit blocks and events in one transaction."""
        if entries := list(entries):
            with self._writing() as (connection, row):
                add_entries(connection, row, entries)

    def _read_settled(self) -> tuple[RunInfo, RunRow]:
        """Return the run's state. It is "interrupted" only if a second reading agrees.

        The writer may finish after we have read the row, but before we test its lock.
        """
        info, row = self._read_info()
        while info.status == "interrupted":
            writer = row.writer
            info, row = self._read_info()
            if row.writer == writer:
                break
        return info, row

    def _read_info(self) -> tuple[RunInfo, RunRow]:
        c = stretches.c
        totals = sa.select(
            sa.func.coalesce(sa.func.sum(c.stop_block - c.first_block), 0),
            sa.func.count(c.segment.distinct()),
        ).where(c.run_id == self.id)
        with self._database.transaction() as connection:
            row = self._require_row(read_row(connection, runs.c.id == self.id))
            silence = silence_seconds(row, database_time_us(connection))
            recorded, segments = connection.execute(totals).one()
            interrupted = row.status == "recording" and not has_writer(
                self._database, connection, row
            )
        live = row.status == "recording" and not interrupted
        info = RunInfo(
            id=row.id,
            name=row.name,
            status="interrupted" if interrupted else row.status,
            tau0=row.tau0,
            block_size=row.block_size,
            blocks=row.blocks,
            missing_blocks=row.blocks - int(recorded),
            segments=segments,
            start=self.start,
            updated=from_us(row.updated_us),
            instrument=row.instrument,
            settings=json.loads(row.settings),
            software=row.software,
            stalled=live and silence > stall_seconds(self._grid.tau),
            last_block_time=from_us(row.last_block_us) if recorded else None,
        )
        return info, row

    def _require_row(self, row: RunRow | None) -> RunRow:
        if row is None or (row.status == HIDDEN and row.writer != self._database.writers.token):
            raise RunNotFoundError(f"The run {self.name!r} has been deleted.")
        return row

    @contextmanager
    def _locked(self) -> Iterator[tuple[sa.Connection, RunRow]]:
        """Open a write transaction in which nobody else can change the run."""
        with self._database.transaction(write=True) as connection:
            yield (
                connection,
                self._require_row(read_row(connection, runs.c.id == self.id, lock=True)),
            )

    @contextmanager
    def _writing(self) -> Iterator[tuple[sa.Connection, RunRow]]:
        """Like `_locked`, and also register this process as the run's only writer."""
        writers = self._database.writers
        with self._locked() as (connection, row):
            if row.status not in ("recording", HIDDEN):
                raise OmegaError(f"The run {self.name!r} is {row.status}; create a new run.")
            refuse_if_taken(self._database, connection, row)
            writers.join()
            if row.writer != writers.token:
                update_run(connection, self.id, writer=writers.token, spool=None)
            yield connection, row

    def _block_at(self, at: Instant | Quantity, length: int) -> int:
        if isinstance(at, datetime):
            require_time_zone(at)
        seconds = float(parse_elapsed(at, self.start, "The time of the note"))
        if not 0 <= round(seconds / self._grid.tau, 6) <= length:
            lasts = format_duration(length * self._grid.tau)
            raise OmegaError(
                f"That time is outside the run, which lasts {lasts}; give one within it."
            )
        return round(seconds / self._grid.tau)
