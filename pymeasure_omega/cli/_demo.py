"""`omega demo`."""

from pathlib import Path

import click

from pymeasure_omega.analysis._examine import examine
from pymeasure_omega.analysis._options import Options
from pymeasure_omega.cli._console import database_option, say
from pymeasure_omega.cli._record import record_with_progress
from pymeasure_omega.procedures._simulated import SimulatedProcedure
from pymeasure_omega.report._page import write_report
from pymeasure_omega.store._store import Store


@click.command("demo")
@database_option
@click.option(
    "-o", "--output", type=Path, default="demo.html", show_default=True, help="The report."
)
@click.option("--no-browser", is_flag=True, help="Write the report, but do not open it.")
def demo_command(database: str | None, output: Path, no_browser: bool) -> None:
    """Record ten minutes of a simulated clock at full speed, then write and open its report."""
    with Store(database) as store:
        taken = {run.name for run in store.runs()}
        names = ["demo", *(f"demo-{number + 2}" for number in range(len(taken)))]
        name = next(name for name in names if name not in taken)
        record_with_progress(
            SimulatedProcedure(name=name, database=database or "", duration="10min", fast=True)
        )
        write_report([examine(store.run(name), Options())], output)
    click.echo(output)
    if not no_browser:
        import webbrowser

        if not webbrowser.open(output.resolve().as_uri()):
            say(f"No browser was found; open {output} in one.")
