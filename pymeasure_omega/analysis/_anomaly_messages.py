"""The messages that say which anomalies were found, and what was done about them."""

from collections.abc import Iterator

import pandas as pd

from pymeasure_omega.analysis._anomalies import (
    KINDS,
    anomaly_table,
    format_anomaly_size,
    largest_anomalies,
)
from pymeasure_omega.analysis._cleaning import CleanedData
from pymeasure_omega.analysis._message import Message
from pymeasure_omega.analysis._options import AnalysisOptions
from pymeasure_omega.analysis._selection import Selection
from pymeasure_omega.core import format_duration, format_si, option, plural

_MAX_LISTED = 3  # A message lists this many anomalies, and counts the rest.
# A periodic term is a warning if it adds about this share to a variance (10 % to a deviation).
_NOTICEABLE = 0.2


def describe_anomalies(data: CleanedData, options: AnalysisOptions) -> Iterator[Message]:
    """Yield a message for the jumps, one for the frequency steps and one for periodic terms."""
    if len(data.findings):
        table = anomaly_table(data.findings, data.recorded)
        if len(jumps := table[table.kind.isin(KINDS[:3])]):
            yield _jumps(jumps, data.recorded, options)
        if len(steps := table[table.kind == "frequency step"]):
            yield _frequency_steps(steps, data.recorded)
        if len(terms := table[table.kind == "periodic"]):
            yield _periodic(terms, data)
    if options.drop_outliers and not len(data.anomalies):
        statement = "No outlier or phase step was found, so nothing was left out."
        yield Message("nothing dropped", "note", {"outliers": 0, "steps": 0}, statement)


def _jumps(table: pd.DataFrame, selection: Selection, options: AnalysisOptions) -> Message:
    steps, listed = int((table.kind == "phase step").sum()), _list(table, selection)
    facts = {"outliers": len(table) - steps, "steps": steps}
    if steps and selection.readings.is_frequency:
        listed += ". A frequency reading that is far off makes a phase step"
    if options.drop_outliers:
        statement = f"Left out on request: {listed}."
        statement += " Each step starts a new segment." if steps else ""
        return Message("anomalies dropped", "note", facts, statement)
    them = "it" if len(table) == 1 else "them"
    return Message(
        "anomalies kept",
        "warning",
        facts,
        f"Found {listed}. {_where_included(table)}",
        f"To leave {them} out, use {option('drop_outliers', True)}.",
    )


def _frequency_steps(table: pd.DataFrame, selection: Selection) -> Message:
    return Message(
        "frequency steps",
        "warning",
        {"times": table.start.tolist(), "sizes": table["size"].tolist()},
        f"Found {_list(table, selection)}. {_where_included(table)} The offset is the mean "
        "frequency of the whole record.",
        f"To analyse one side of a step, use {option('start')} or {option('end')}.",
    )


def _periodic(table: pd.DataFrame, data: CleanedData) -> Message:
    shown = largest_anomalies(table, _MAX_LISTED)
    listed = ", ".join(
        f"an amplitude of {format_si(size, 's', 3)} with a period of {format_duration(period)}"
        for size, period in zip(shown["size"], shown["period"], strict=True)
    )
    separator = ", the largest" if len(table) > _MAX_LISTED else ":"
    statement = f"Found {plural(len(table), 'periodic term')}{separator} {listed}."
    if data.findings.sawtooth:
        jump = format_si(2 * data.findings.sawtooth.term.amplitude, "s", 3)
        statement += f" The phase is a sawtooth, whose jumps of {jump} are not taken for steps."
    noticeable = any(term.prominence > _NOTICEABLE for term in data.findings.periodic)
    if not noticeable:
        effect = "The effect on the deviations is small."
    elif data.findings.periodic_stays:
        effect = "The deviations include this, and it also raises the fitted noise."
    else:
        effect = _where_included(table)
    return Message(
        "periodic terms",
        "warning" if noticeable else "note",
        {"periods": table["period"].tolist(), "amplitudes": table["size"].tolist()},
        f"{statement} {effect}",
    )


def _where_included(table: pd.DataFrame) -> str:
    them = "it" if len(table) == 1 else "them"
    mean = " and the mean frequency" if (table.kind == "phase step").any() else ""
    return f"The deviations{mean} include {them}, but the fitted noise and drift do not."


def _list(table: pd.DataFrame, selection: Selection) -> str:
    """Count the anomalies of each kind, and give the size and the place of the largest."""
    counts = [plural(count, kind) for kind in KINDS if (count := int((table.kind == kind).sum()))]
    listed = []
    for kind, start, stop, size, _ in largest_anomalies(table, _MAX_LISTED).to_numpy().tolist():
        time = stop if kind == "phase step" and selection.block_size == 1 else start
        block = round(time / selection.block_time)
        place = f"{selection.noun} {block:,}" if block else f"the first {selection.noun}"
        lasting = f", lasting {format_duration(stop - start)}" if kind == "burst" else ""
        when = f"t = {format_duration(time)}{lasting}"
        listed.append(f"{format_anomaly_size(kind, size)} at {place} ({when})")
    total = " and ".join(filter(None, [", ".join(counts[:-1]), counts[-1]]))
    separator = ", the largest" if len(table) > _MAX_LISTED else ":"
    return f"{total}{separator} {', '.join(listed)}"
