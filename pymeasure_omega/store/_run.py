"""One measurement of one signal in the store."""

import json
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from pymeasure_omega.core._assembler import Entry, Placed, Remark
from pymeasure_omega.core._blocks import Blocks
from pymeasure_omega.core._errors import OmegaError, OmegaWarning
from pymeasure_omega.core._stream import Setting
from pymeasure_omega.store._chunks import Grid, write_chunks
from pymeasure_omega.store._database import Database
from pymeasure_omega.store._derived import extend_derived
from pymeasure_omega.store._reading import RunReader
from pymeasure_omega.store._schema import events, runs, stretches
from pymeasure_omega.store._times import block_us, from_us, now_us


@dataclass(frozen=True)
class Event:
    """A note at `elapsed` seconds from the run's start; `time` is UTC, if the start is known."""

    elapsed: float
    time: datetime | None
    kind: str
    text: str


@dataclass(frozen=True)
class RunInfo:
    """A run's provenance and size at one moment. `blocks` counts the missing ones too."""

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


class Run:
    """A stored run, from `Store.create_run` or `Store.run`. Use it while its store is open."""

    def __init__(self, database: Database, row: sa.Row[Any]) -> None:
        self._database = database
        self._grid = Grid(row.id, row.tau0, row.block_size, row.start_us)
        self.id: int = row.id
        self.name: str = row.name
        self.tau0: float = row.tau0
        self.block_size: int = row.block_size
        self.start = from_us(row.start_us)

    def __repr__(self) -> str:
        return f"<Run {self.id}: {self.name!r}>"

    @property
    def status(self) -> str:
        return self.info().status

    def info(self) -> RunInfo:
        """The run's provenance and present size."""
        c = stretches.c
        totals = sa.select(
            sa.func.coalesce(sa.func.sum(c.stop_block - c.first_block), 0),
            sa.func.count(c.segment.distinct()),
        ).where(c.run_id == self.id)
        with self._database.transaction() as connection:
            row = self._row(connection)
            recorded, segments = connection.execute(totals).one()
        return RunInfo(
            id=row.id,
            name=row.name,
            status=row.status,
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
        )

    def blocks(self, start: int = 0, stop: int | None = None) -> Blocks:
        """The blocks numbered from `start` up to `stop`, by default all, in memory."""
        reader = self._reader()
        first, last, _ = slice(start, stop).indices(reader.length)
        blocks = reader.blocks(first, max(first, last))
        for damaged, end in sorted(reader.damage):
            text = f"Blocks {damaged} to {end - 1} are damaged and read as a gap; run omega check."
            warnings.warn(text, OmegaWarning, stacklevel=2)
        return blocks

    def events(self) -> list[Event]:
        """The run's events, in order."""
        c = events.c
        query = sa.select(events).where(c.run_id == self.id).order_by(c.block, c.id)
        with self._database.transaction() as connection:
            return [
                Event(row.block * self._grid.tau, from_us(row.time_us), row.kind, row.text)
                for row in connection.execute(query)
            ]

    def append(self, blocks: Blocks) -> None:
        """Add blocks at the run's end, and commit them."""
        with self._database.transaction(write=True) as connection:
            self._place(connection, None, blocks)

    def finish(self) -> None:
        """Mark the run as complete."""
        self._set_status("finished")

    def _reader(self) -> RunReader:
        return RunReader(self._database, self._grid)

    def _write(self, entries: Iterable[Entry]) -> None:
        """Commit blocks and events together."""
        with self._database.transaction(write=True) as connection:
            for entry in entries:
                if isinstance(entry, Placed):
                    self._place(connection, entry.at, entry.blocks)
                else:
                    self._remark(connection, entry)

    def _set_status(self, status: str) -> None:
        with self._database.transaction(write=True) as connection:
            connection.execute(runs.update().where(runs.c.id == self.id).values(status=status))

    def _row(self, connection: sa.Connection) -> sa.Row[Any]:
        row = connection.execute(sa.select(runs).where(runs.c.id == self.id)).one_or_none()
        if row is None:
            raise OmegaError(f"The run {self.name!r} has been deleted.")
        return row

    def _place(self, connection: sa.Connection, at: int | None, blocks: Blocks) -> None:
        if (blocks.tau0, blocks.block_size) != (self.tau0, self.block_size):
            raise OmegaError(
                f"The run {self.name!r} has blocks of {self.block_size} samples {self.tau0:g} s "
                f"apart, not {blocks.block_size} samples {blocks.tau0:g} s apart; create a new run."
            )
        row = self._row(connection)
        if row.status != "recording":
            raise OmegaError(f"The run {self.name!r} is {row.status}; create a new run.")
        at = row.blocks if at is None else at
        write_chunks(connection, self._grid, row.blocks, at, blocks, row.segment)
        extend_derived(connection, self._grid, row.blocks, at, blocks, row.segment)
        grown = {"blocks": at + len(blocks), "segment": row.segment + len(blocks.breaks)}
        update = runs.update().where(runs.c.id == self.id)
        connection.execute(update.values(updated_us=now_us(), **grown))

    def _remark(self, connection: sa.Connection, remark: Remark) -> None:
        time_us = block_us(self._grid.start_us, self._grid.tau, remark.at)
        row = {"block": remark.at, "time_us": time_us, "kind": remark.kind, "text": remark.text}
        connection.execute(events.insert().values(run_id=self.id, **row))
