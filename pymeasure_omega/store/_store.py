"""The database of runs."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Literal, Self

import sqlalchemy as sa

from pymeasure_omega._version import __version__
from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._quantities import Quantity, parse_count, parse_positive
from pymeasure_omega.core._stream import Setting
from pymeasure_omega.store._database import Database, Location
from pymeasure_omega.store._run import Run
from pymeasure_omega.store._schema import runs
from pymeasure_omega.store._times import now_us, to_us


class Store:
    """The runs in an SQLite file or at a SQLAlchemy URL; by default `OMEGA_DB`, else `omega.db`.

    With `create=False`, a database that does not exist is an error.
    """

    def __init__(self, location: Location = None, *, create: bool = True) -> None:
        self._database = Database(location, create=create)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def create_run(
        self,
        name: str,
        tau0: Quantity,
        block_size: int = 1,
        *,
        start: datetime | Literal["now"] | None = "now",
        instrument: str = "",
        settings: Mapping[str, Setting] | None = None,
    ) -> Run:
        """A new run of samples `tau0` seconds apart. `start` is None where it is not known."""
        if not name.strip():
            raise OmegaError("A run needs a name; give one with --name.")
        row = {
            "name": name,
            "status": "recording",
            "tau0": float(parse_positive(tau0, "s", "tau0")),
            "block_size": parse_count(block_size, "block_size"),
            "start_us": now_us() if start == "now" else start and to_us(start),
            "updated_us": now_us(),
            "instrument": instrument,
            "settings": json.dumps(dict(settings or {})),
            "software": f"pymeasure_omega {__version__}",
            "blocks": 0,
            "segment": 0,
        }
        with self._database.transaction(write=True) as connection:
            if connection.scalar(sa.select(runs.c.id).where(runs.c.name == name)):
                raise OmegaError(f"A run named {name!r} exists already; choose another name.")
            created = connection.execute(runs.insert().values(row).returning(runs)).one()
        return Run(self._database, created)

    def run(self, key: str | int) -> Run:
        """The run with this name or, failing that, with this id."""
        tests = [runs.c.name == key] if isinstance(key, str) else []
        if str(key).isascii() and str(key).isdigit() and len(str(key)) < 10:
            tests.append(runs.c.id == int(key))
        with self._database.transaction() as connection:
            for test in tests:
                if row := connection.execute(sa.select(runs).where(test)).one_or_none():
                    return Run(self._database, row)
        raise OmegaError(
            f"There is no run {key!r} in {self._database.label}; `omega runs` lists the runs."
        )

    def runs(self) -> list[Run]:
        """All runs, oldest first."""
        with self._database.transaction() as connection:
            rows = connection.execute(sa.select(runs).order_by(runs.c.id))
            return [Run(self._database, row) for row in rows]
