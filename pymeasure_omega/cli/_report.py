"""`omega report`."""

from pathlib import Path
from typing import Any

import click

from pymeasure_omega.analysis._examine import examine
from pymeasure_omega.cli._sources import analysis_options, open_sources, source_options
from pymeasure_omega.report._page import write_report


@click.command("report")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option("-o", "--output", type=Path, default="report.html", show_default=True)
@source_options
def report_command(sources: tuple[str, ...], output: Path, **flags: Any) -> None:
    """Write an HTML report. A SOURCE is a run's name or id, or a file."""
    options = analysis_options(flags)
    with open_sources(sources, flags) as runs:
        write_report([examine(run, options) for run in runs], output)
    click.echo(output)
