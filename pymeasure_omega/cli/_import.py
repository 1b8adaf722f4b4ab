"""`omega import`."""

from pathlib import Path
from typing import Any

import click

from pymeasure_omega.cli._console import database_option
from pymeasure_omega.cli._files import file_options, import_file
from pymeasure_omega.store._store import Store


@click.command("import")
@click.argument("file")
@click.option("--name", help="The run's name.  [default: the file's]")
@file_options
@database_option
def import_command(file: str, name: str | None, database: str | None, **flags: Any) -> None:
    """Store a log file as a run."""
    with Store(database) as store:
        import_file(file, flags, store, name or Path(file).stem)
