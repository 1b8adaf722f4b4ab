"""Store the blocks and events of a file as a run: either all of them, or none."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

from pymeasure_omega.core import Entry, PlacedBlocks, missing_blocks
from pymeasure_omega.formats import ParsedFile, provenance
from pymeasure_omega.store._run import Run
from pymeasure_omega.store._store import Store

_BLOCKS_PER_TRANSACTION = 250_000
# Writing one more entry takes about as long as writing this many more blocks.
_ENTRY_COST = 100


def import_parsed_file(parsed: ParsedFile, store: Store, name: str) -> Run:
    """Store a file as a finished run called `name`, with a record of how it was read."""
    with store._importing(
        name,
        parsed.metadata.interval,
        parsed.metadata.block_size or 1,
        start=parsed.metadata.start,
        instrument=parsed.instrument,
        settings=provenance(parsed),
    ) as run:
        _write(run, parsed.entries)
    return run


@contextmanager
def read_through(parsed: ParsedFile) -> Iterator[ParsedFile]:
    """Read the whole file into a scratch file, so that errors show before a database is created."""
    with tempfile.TemporaryFile() as file:
        count = 0
        for batch in _batches(parsed.entries):
            pickle.dump(batch, file, pickle.HIGHEST_PROTOCOL)
            count += 1
        file.seek(0)
        yield replace(parsed, entries=(entry for _ in range(count) for entry in pickle.load(file)))


def _write(run: Run, entries: Iterable[Entry]) -> None:
    """Write each batch in a second thread while this thread reads the next one."""
    with ThreadPoolExecutor(1) as writer:
        writing = None
        for batch in _batches(entries):
            if writing:
                writing.result()
            writing = writer.submit(run._write, batch)
        if writing:
            writing.result()


def _batches(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    batch: list[Entry] = []
    weight = length = 0
    for entry in entries:
        if isinstance(entry, PlacedBlocks):
            blocks = entry.blocks
            # Fill a short gap with missing blocks, so that both sides are written as one piece.
            if 0 < entry.at - length <= _ENTRY_COST:
                gap = missing_blocks(blocks.tau0, blocks.block_size, entry.at - length)
                batch.append(PlacedBlocks(length, gap._with_ramp(blocks._ramp)))
            weight, length = weight + len(blocks), entry.at + len(blocks)
        batch.append(entry)
        if (weight := weight + _ENTRY_COST) >= _BLOCKS_PER_TRANSACTION:
            yield batch
            batch, weight = [], 0
    yield batch
