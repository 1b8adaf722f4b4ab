"""Standard error: progress and warnings. Also the options and signals that commands share."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import click

database_option = click.option(
    "--db",
    "database",
    metavar="PATH|URL",
    help="The database: a file or a SQLAlchemy URL.  [default: OMEGA_DB, or omega.db]",
)


def say(text: str) -> None:
    # Through sys.stderr as it is now, which a progress bar replaces to keep lines above itself.
    print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    say(f"Warning: {text}")


class _Say(logging.Handler):
    def __init__(self, dated: bool) -> None:
        super().__init__()
        self._dated = dated

    def emit(self, record: logging.LogRecord) -> None:
        date = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%SZ} " if self._dated else ""
        level = "Warning: " if record.levelno >= logging.WARNING else ""
        say(f"{date}{level}{record.getMessage()}")


@contextmanager
def showing_log(*, dated: bool = False) -> Iterator[None]:
    """Show the package's log, from INFO up; if `dated`, with the UTC time on each line."""
    logger, handler = logging.getLogger("pymeasure_omega"), _Say(dated)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the part done, from 0 to 1. Only a terminal shows the bar."""
    if not sys.stderr.isatty():
        yield lambda _done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    console = Console(stderr=True)
    # The pace counts from the first step, as an instrument may be slow to start.
    first: tuple[float, float] | None = None
    with Progress(
        *columns, "{task.fields[left]}", console=console, transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(escape(title), total=None, left="")

        def show(done: float) -> None:
            nonlocal first
            if not done:
                return
            now = time.monotonic()
            began, before = first = first or (now, done)
            bar.update(task, completed=done, total=1)
            if before < done <= 1:
                left = timedelta(seconds=round((now - began) * (1 - done) / (done - before)))
                bar.update(task, left=f"gone, about {left} left")

        yield show


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Give an event that Ctrl-C and SIGTERM set, in place of ending the process."""
    stop = threading.Event()
    numbers = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: stop.set()) for number in numbers]
    try:
        yield stop
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
