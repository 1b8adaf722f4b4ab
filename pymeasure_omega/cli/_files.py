"""The flags that describe a file, and a file read into a store."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pymeasure_omega.cli._console import progress_bar
from pymeasure_omega.store._run import Run
from pymeasure_omega.store._store import Store

_Command = TypeVar("_Command", bound=Callable[..., Any])

FILE_FLAGS = ("kind", "tau0", "block_size")
"""The keywords that `file_options` adds. Each is None unless its flag is given."""


def file_options(command: _Command) -> _Command:
    click.option("--kind", type=click.Choice(["phase", "frequency"]))(command)
    click.option("--tau0")(command)
    return click.option("--block-size", type=int)(command)


def import_file(file: str, flags: dict[str, Any], store: Store, name: str) -> Run:
    """Read `file`, or standard input for "-", into a new run."""
    from pathlib import Path

    from pymeasure_omega.formats._log import open_log
    from pymeasure_omega.procedures._importing import import_log

    with progress_bar(f"Reading {file}") as progress:
        log = open_log(Path(file), progress, flags["kind"], flags["tau0"], flags["block_size"] or 1)
        return import_log(log, store, name)
