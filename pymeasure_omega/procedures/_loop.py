"""The one recording loop: a source of phase into a run."""

import logging
import math
import time
from collections.abc import Callable

from pymeasure_omega.core._assembler import Assembler, Entry, Placed, Remark
from pymeasure_omega.core._stream import Break, PhaseSource
from pymeasure_omega.store._run import Run

log = logging.getLogger(__name__)

_COMMIT_EVERY = 0.5


def record(
    source: PhaseSource,
    run: Run,
    duration: float | None,
    should_stop: Callable[[], bool],
    committed: Callable[[list[Entry], float], None],
) -> None:
    """Record for `duration` seconds of the run's own time, or until told to stop.

    `committed` is given what each commit held, and the seconds that the run has lasted.
    """
    tau = run.tau0 * run.block_size
    wanted = math.inf if duration is None else math.ceil(round(duration / tau, 6))
    assembler = Assembler(run.tau0, run.block_size)
    started = last_commit = time.monotonic()
    entries: list[Entry] = []
    try:
        while assembler.position < wanted and not should_stop():
            for item in source.read():
                if isinstance(item, Break) and item.lost is None:
                    behind = time.monotonic() - started - assembler.samples * run.tau0
                    item = Break(item.reason, behind)
                entries += (_cut(e, wanted) for e in assembler.feed(item) if e.at < wanted)
            if time.monotonic() - last_commit >= _COMMIT_EVERY:
                batch, entries, last_commit = entries, [], time.monotonic()
                _commit(run, batch)
                committed(batch, min(assembler.position, wanted) * tau)
    finally:
        _commit(run, entries)
    committed(entries, min(assembler.position, wanted) * tau)


def _cut(entry: Entry, wanted: float) -> Entry:
    if isinstance(entry, Placed) and entry.at + len(entry.blocks) > wanted:
        return Placed(entry.at, entry.blocks[: int(wanted) - entry.at])
    return entry


def _commit(run: Run, entries: list[Entry]) -> None:
    run._write(entries)
    for entry in entries:
        if isinstance(entry, Remark):
            log.warning("%s", entry.text)
