"""`omega runs` and `omega status`."""

import json
from dataclasses import asdict
from datetime import datetime

import click

from pymeasure_omega.cli._console import database_option
from pymeasure_omega.cli._tables import echo_table, printable
from pymeasure_omega.core import format_duration, format_si, format_time_scale
from pymeasure_omega.store import RunInfo, Store, run_health

_UNHEALTHY = 5


@click.command("runs")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each run's provenance.")
@database_option
def runs_command(as_json: bool, database: str | None) -> None:
    """List the runs."""
    with Store(database, read_only=True) as store:
        runs = [run_health(run).info for run in store.runs()]
    if as_json:
        click.echo(json.dumps([asdict(run) for run in runs], indent=1, default=datetime.isoformat))
        return
    header = "id name status blocks block_size tau0 segments missing_blocks length start_utc"
    rows = [
        (
            *(run.id, run.name, _status_text(run), run.blocks, run.block_size),
            *(format_si(run.tau0, "s", 9), run.segments, run.missing_blocks),
            format_duration(run.blocks * run.block_size * run.tau0),
            _start_text(run),
        )
        for run in runs
    ]
    echo_table(header.split(), rows, left=("name", "status"))


@click.command("status")
@click.argument("keys", metavar="[RUN]...", nargs=-1)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@database_option
def status_command(keys: tuple[str, ...], as_json: bool, database: str | None) -> None:
    """Tell a monitoring system whether the runs that should be recording are getting data.

    The exit status is 5 if a run is stalled, or was interrupted or failed before its planned end.
    It is 1 if the database cannot be read, and otherwise 0.
    """
    with Store(database, read_only=True) as store:
        states = [run_health(run) for run in [store.run(key) for key in keys] or store.runs()]
    states = [state for state in states if keys or state.silent_seconds is not None]
    healthy = all(state.healthy for state in states)
    if as_json:
        click.echo(
            json.dumps({"healthy": healthy, "runs": [s.to_json() for s in states]}, indent=1)
        )
    else:
        lines = [f"{printable(state.info.name)}: {state.text}" for state in states]
        click.echo("\n".join(lines) or "No run should be recording now.")
    if not healthy:
        raise SystemExit(_UNHEALTHY)


def _start_text(run: RunInfo) -> str:
    scale = format_time_scale(run._time_scale).removesuffix(" UTC")  # The heading says that.
    return f"{run.start:%Y-%m-%d %H:%M:%S}{scale}" if run.start else "unknown"


def _status_text(run: RunInfo) -> str:
    return f"{run.status} (stalled)" if run.stalled else run.status
