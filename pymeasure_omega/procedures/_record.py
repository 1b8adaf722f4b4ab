"""The recording loop as a PyMeasure Procedure."""

from contextlib import ExitStack
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np
from pymeasure.experiment import Parameter, Procedure

from pymeasure_omega.core._assembler import Entry, Placed
from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._stream import PhaseSource
from pymeasure_omega.procedures._loop import record
from pymeasure_omega.procedures._parameters import (
    CountParameter,
    QuantityParameter,
    checked,
    declared,
)
from pymeasure_omega.store._run import Run
from pymeasure_omega.store._store import Store


class RecordProcedure(Procedure):
    """Records a source of phase into the store. A subclass declares parameters and `connect`.

    The blocks go to the database; PyMeasure's results file gets only a thin preview. Once the
    recording has started, `run_id` names the run. If it fails, `error` holds the reason.
    """

    DATA_COLUMNS: ClassVar[list[str]] = ["Time (s)", "Phase (s)"]

    name = Parameter("Run name", default="", description="Without it, a name with the UTC time")
    database = Parameter(
        "Database", default="", description="A path or URL; without it, OMEGA_DB or omega.db"
    )
    duration = QuantityParameter(
        "Duration",
        "s",
        positive=True,
        default="",
        description="Such as 8h; without it, until stopped",
    )
    block_size = CountParameter("Block size", default=1, description="Samples in each stored block")

    def __init__(self, **values: Any) -> None:
        if unknown := sorted(set(values) - set(declared(type(self)))):
            known = ", ".join(declared(type(self)))
            raise OmegaError(f"There is no parameter {unknown[0]!r}; use one of {known}.")
        super().__init__(**values)
        self.run_id: int | None = None
        self.error: Exception | None = None

    def connect(self) -> PhaseSource:
        """Open a new link to the instrument, ready for `start`."""
        raise NotImplementedError

    def quantity(self, key: str) -> Fraction:
        """The exact SI value of the `QuantityParameter` declared as `key`."""
        parameter: QuantityParameter = getattr(type(self), key)
        return parameter.exact(getattr(self, key))

    def execute(self) -> None:
        # All is opened and closed here: an error in `shutdown` would leave the status at Running.
        try:
            with ExitStack() as stack:
                self._record(stack)
        except Exception as error:
            self.error = error
            raise

    def _record(self, stack: ExitStack) -> None:
        values = {k: checked(k, p, getattr(self, k)) for k, p in declared(type(self)).items()}
        vars(self).update(values)
        source = self.connect()
        stack.callback(source.close)
        acquisition = source.start()
        store = stack.enter_context(Store(self.database))
        settings: dict[str, Any] = {
            k: v for k, v in values.items() if k not in ("name", "database")
        }
        run = store.create_run(
            self.name or f"run-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}",
            acquisition.tau0,
            self.block_size,
            instrument=acquisition.identity,
            settings={**settings, **acquisition.settings},
        )
        self.run_id = run.id
        duration = float(self.quantity("duration")) if self.duration else None
        try:
            record(
                source, run, duration, self.should_stop, lambda *a: self._show(run, duration, *a)
            )
        except Exception:
            run._set_status("failed")
            raise
        run._set_status("aborted" if duration and self.should_stop() else "finished")

    def _show(self, run: Run, duration: float | None, entries: list[Entry], elapsed: float) -> None:
        if duration:
            self.emit("progress", min(100 * elapsed / duration, 100.0))
        placed = [entry for entry in entries if isinstance(entry, Placed)]
        if placed and not np.isnan(phase := placed[-1].blocks._x[0]):
            time = placed[-1].at * run.tau0 * run.block_size
            self.emit("results", {"Time (s)": time, "Phase (s)": float(phase)})
