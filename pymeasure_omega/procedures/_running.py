"""Running a Procedure to its end under PyMeasure's Worker, without a window."""

import logging
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path

from pymeasure.experiment import Results, Worker

from pymeasure_omega.procedures._record import RecordProcedure


def run_procedure(
    procedure: RecordProcedure, stop: threading.Event, progress: Callable[[float], None]
) -> None:
    """Return when the recording has ended, or raise what made it fail.

    Setting `stop` ends it cleanly. `progress` is given the part that is done, from 0 to 1.
    """
    with tempfile.TemporaryDirectory() as folder:
        # The Worker would log the traceback of what we raise below.
        results = Results(procedure, str(Path(folder, "preview.csv")))
        worker = Worker(results, log_level=logging.CRITICAL)
        worker.start()
        while worker.is_alive():
            # Worker.join aborts the run when its time is up.
            threading.Thread.join(worker, 0.1)
            if stop.is_set():
                worker.stop()
            while not worker.monitor_queue.empty():
                message = worker.monitor_queue.get()
                if message and message[0] == "progress":
                    progress(message[1] / 100)
    if procedure.error:
        raise procedure.error
