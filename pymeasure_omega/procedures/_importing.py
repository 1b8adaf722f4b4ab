"""A file into the store, through the same assembler as a live instrument."""

from pymeasure_omega.core._assembler import Assembler
from pymeasure_omega.formats._log import Log
from pymeasure_omega.store._run import Run
from pymeasure_omega.store._store import Store


def import_log(log: Log, store: Store, name: str) -> Run:
    run = store.create_run(
        name,
        log.tau0,
        log.block_size,
        start=log.start,
        instrument=log.instrument,
        settings=log.settings,
    )
    assembler = Assembler(log.tau0, log.block_size)
    for item in log.items:
        run._write(assembler.feed(item))
    run._write(assembler.finish())
    run.finish()
    return run
