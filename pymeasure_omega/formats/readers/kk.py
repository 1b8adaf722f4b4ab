"""Frequency logs of K+K counters.

Each line has `YYMMDD*HHMMSS.mmm`, an optional hexadecimal word, a frequency for each channel, and
some short fields that are ignored.
"""

import re
from dataclasses import replace

from pymeasure_omega.core import HERTZ, NO_ZONE, OmegaError
from pymeasure_omega.formats._metadata import FileMetadata
from pymeasure_omega.formats._options import ReadOptions
from pymeasure_omega.formats.columns._table import Column, FileTable
from pymeasure_omega.formats.columns._text_table import text_table
from pymeasure_omega.formats.readers._input import InputFile
from pymeasure_omega.formats.text._cells import WHITESPACE
from pymeasure_omega.formats.text._lines import LineChunk

_LINE = re.compile(rb"^\d{6}[* ]\d{6}\.\d{3}( +[0-9A-F]{8}(?= ))?((?: +-?\d+\.\d{10,})+)", re.M)


def try_read(file: InputFile, options: ReadOptions) -> FileTable | None:
    text = file.text
    line = _LINE.search(text.top)
    if not line:
        return None
    text = text.mapped(lambda chunks: map(_join_date_and_time, chunks))
    first, count = 2 if line[1] else 1, len(line[2].split())

    def describe(found: list[Column]) -> list[Column]:
        if found[0].cell_type != "date":
            raise OmegaError(f"{text.label} mixes K+K readings with other lines; remove those.")
        columns = [Column(1, "time", "date", role="time", time_scale=NO_ZONE)]
        for at in range(1, len(found)):
            channel = first <= at < first + count
            name = f"ch{at - first + 1}" if channel else ""
            columns.append(Column(at + 1, name, "number" if channel else "empty"))
        return columns

    table = text_table(text, replace(options, delimiter=WHITESPACE), rb"[a-z]{4}", describe)
    # We do not know the layout of K+K phase logs, and only the file name identifies them.
    stated = (
        FileMetadata() if "phase" in text.label.lower() else FileMetadata("frequency", unit=HERTZ)
    )
    return replace(table, format="a K+K log", stated=stated, instrument="K+K counter", facts=[])


def _join_date_and_time(lines: LineChunk) -> LineChunk:
    """Join each date to its time with a star, so that the two form one column."""
    return replace(lines, data=re.sub(rb"(\n\d{6}) ", rb"\1*", b"\n" + lines.data)[1:])
