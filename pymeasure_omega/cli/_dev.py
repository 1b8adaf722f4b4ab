"""`omega dev`: print a table of deviations."""

from typing import Any

import click
import pandas as pd

from pymeasure_omega.analysis import AnalysisOptions, Source, events_of, info_of, run_pipeline
from pymeasure_omega.cli._analysis_flags import (
    analysis_options,
    exit_with_verdicts,
    mask_flags,
    read_mask_flags,
)
from pymeasure_omega.cli._console import progress_bar, say, warn
from pymeasure_omega.cli._frames import (
    DEVIATION_FORMATS,
    echo_frame,
    echo_messages,
    format_option,
    parse_kinds,
)
from pymeasure_omega.cli._sources import is_file, open_source, source_options
from pymeasure_omega.core import ReadingInfo
from pymeasure_omega.stability import STATISTICS

_MAX_RECORDED_WARNINGS = 3


@click.command("dev")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@click.option(
    "--deviation",
    multiple=True,
    metavar="NAME",
    help=f"Any of {', '.join(STATISTICS)}, or all. Repeat it, or use commas, for several.  "
    "[default: pdev; mdev for Lambda readings; with a mask, what that limits]",
)
@format_option
@mask_flags
@source_options
def dev_command(
    sources: tuple[str, ...], deviation: tuple[str, ...], form: str, **flags: Any
) -> None:
    """Print deviations. SOURCE is a run's name or id, a file, or - for standard input.

    Several files are joined into one run.
    """
    mask = read_mask_flags(flags)
    kinds = parse_kinds(deviation) or (mask.kinds if mask else ["pdev"])
    options = analysis_options({**flags, "kinds": kinds, "mask": mask})
    with open_source(sources, flags) as run, progress_bar("Analysing") as progress:
        if not (deviation or mask) and _has_lambda_readings(run):
            options = analysis_options({**flags, "kinds": ["mdev"]})
        analysis = run_pipeline(run, options, progress)
        # The warnings about a file were already printed while it was read.
        events = [] if is_file(sources[0]) else events_of(run)
    recorded = dict.fromkeys(event.text for event in events if event.kind == "warning")
    for text in list(recorded)[:_MAX_RECORDED_WARNINGS]:
        warn(text)
    echo_messages(analysis.messages)
    if form == "table":
        say(_legend(analysis.curves, options))
    echo_frame(analysis.curves, form, DEVIATION_FORMATS)
    if analysis.verdict:
        exit_with_verdicts([(run.name, analysis.verdict)], err=form != "table")


def _has_lambda_readings(run: Source) -> bool:
    readings = ReadingInfo.from_settings(info_of(run).settings)
    return readings.is_lambda


def _legend(curves: pd.DataFrame, options: AnalysisOptions) -> str:
    """Give the units of the table, and the confidence level of its intervals."""
    units: dict[str, list[str]] = {"in seconds": ["tau"]}
    for kind in dict.fromkeys(curves.kind):
        unit = "in seconds" if STATISTICS[kind].unit else "fractional (s/s)"
        units.setdefault(unit, []).append(options.label(kind))
    text = "; ".join(f"{', '.join(names)} {unit}" for unit, names in units.items())
    if curves.edf.notna().any():
        text += f". From lower to upper is the {100 * options.confidence:.6g} % confidence interval"
    return f"Units: {text}."
