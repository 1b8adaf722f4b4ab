"""Opening a database: its address, its engine and the version of its tables."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.store._schema import REVISION, VERSION_TABLE

Location = str | os.PathLike[str] | None


def resolve(location: Location) -> sa.URL:
    """A path or URL as a URL; without one, `OMEGA_DB` or else `omega.db`."""
    text = os.fspath(location or os.environ.get("OMEGA_DB") or "omega.db")
    if "://" not in text:
        return sa.URL.create("sqlite", database=str(Path(text).expanduser().absolute()))
    try:
        return sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        raise OmegaError("The database URL is malformed; write it as scheme://host/name.") from None


class Database:
    """An open database whose tables are ours and up to date."""

    def __init__(self, location: Location, *, create: bool) -> None:
        url = resolve(location)
        sqlite = url.get_backend_name() == "sqlite"
        self.label = str(url.database if sqlite else url)
        if sqlite and not create and not Path(self.label).exists():
            raise OmegaError(
                f"There is no database at {self.label}; record or import a run first, "
                "or name another database with --db."
            )
        self._engine = sa.create_engine(url)
        if sqlite:
            sa.event.listen(self._engine, "connect", _prepare_sqlite)
            sa.event.listen(self._engine, "begin", _begin_sqlite)
        try:
            self._bring_up_to_date(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def transaction(self, *, write: bool = False) -> Iterator[sa.Connection]:
        try:
            with self._engine.execution_options(write=write).begin() as connection:
                yield connection
        except sa.exc.DBAPIError as error:
            raise OmegaError(
                f"The database {self.label} cannot be used ({error.orig}); "
                "check it, or name another with --db."
            ) from error

    def _bring_up_to_date(self, create: bool) -> None:
        with self.transaction() as connection:
            tables = sa.inspect(connection).get_table_names()
            if VERSION_TABLE in tables:
                if connection.scalar(sa.text(f"SELECT * FROM {VERSION_TABLE}")) == REVISION:
                    return
            elif tables or not create:
                raise OmegaError(f"{self.label} is not an omega database; name another with --db.")
        from alembic import command, config  # slow to import, and seldom needed

        if self._engine.dialect.name == "sqlite":
            with self._engine.connect() as connection:
                connection.connection.cursor().execute("PRAGMA journal_mode = WAL")
        with self.transaction(write=True) as connection:
            settings = config.Config(attributes={"connection": connection})
            folder = str(Path(__file__).with_name("migrations"))
            settings.set_main_option("script_location", folder.replace("%", "%%"))
            command.upgrade(settings, "head")


def _prepare_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    # The driver's own transactions leave out reads and DDL, so we begin them ourselves.
    connection.isolation_level = None
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA busy_timeout = 30000")


def _begin_sqlite(connection: sa.Connection) -> None:
    # A writer that starts as a reader cannot wait for the lock; it fails at once.
    write = connection.get_execution_options().get("write")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
