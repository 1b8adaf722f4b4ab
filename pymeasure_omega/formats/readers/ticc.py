"""TAPR TICC logs: the counter's own lines, or those lines as a logging program rewrote them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from pymeasure_omega.core import NO_ZONE, SECONDS, DoubleDouble, Item, Note, OmegaError
from pymeasure_omega.formats._errors import ask
from pymeasure_omega.formats._metadata import Fact, FileMetadata, metadata_facts
from pymeasure_omega.formats._options import ReadOptions
from pymeasure_omega.formats.columns._headings import name_words
from pymeasure_omega.formats.columns._parsed_file import (
    ParsedFile,
    require_metadata,
)
from pymeasure_omega.formats.columns._table import Column
from pymeasure_omega.formats.columns._time_tags import TimeTags
from pymeasure_omega.formats.readers._input import InputFile
from pymeasure_omega.formats.text._cells import NO_DELIMITER, BadCellError, SplitLines
from pymeasure_omega.formats.text._dates import parse_dates
from pymeasure_omega.formats.text._layout import cell_type_of
from pymeasure_omega.formats.text._lines import LineChunk, quoted
from pymeasure_omega.formats.text._numbers import NumberNotation, parse_numbers
from pymeasure_omega.formats.text._truncation import drop_truncated_line
from pymeasure_omega.protocols import TiccLayout, TiccStream, find_ticc_layout

_SEPARATOR = r'[,;\t "]+'
_CLOCK = r"(?:\d{4}-\d\d-\d\d[T ])?\d\d:\d\d:[\d.]+(?:Z|[-+]\d\d:?\d\d)?"
_HOST_TIME = re.compile(rf'[\["\s]*({_CLOCK}|\d+(?:\.\d+)?)\]?{_SEPARATOR}')
_STAMP, _CHANNEL = r"(?P<stamp>-?\d+\.\d+)", r"(?P<channel>(?i:ch)\w|[A-Z]|TI\(A->B\))"
# A stamp and a channel, in either order and with any delimiter.
_STAMP_LINE = re.compile(
    rf'[\s"]*(?:{_STAMP}{_SEPARATOR}{_CHANNEL}|(?P<lead>(?i:ch)\w){_SEPARATOR}(?P<later>\d+\.\d+))[,;\s"]*'
)
# In debug mode, the TICC prints eight numbers before the channel.
_DEBUG_LINE = re.compile(r"(?:[\d.]+ +){8}ch\w\s*")
_SPLIT_STAMP = ("ref sec", "ref ps", "channel")


@dataclass(frozen=True)
class _LoggerFormat:
    """How a logging program has changed the counter's lines.

    `timed`: each line starts with the computer's time. `lettered`: a single letter, without "ch",
    is a channel. `names`: the column names, if stamps are split into seconds and picoseconds.
    """

    timed: bool
    lettered: bool = False
    names: tuple[str, ...] = ()

    def restore(self, lines: LineChunk) -> tuple[bytes, LineChunk]:
        """Return the lines as the counter sent them, and the computer's time for each line."""
        raw, times = [], []
        for line in lines.texts():
            host = _HOST_TIME.match(line) if self.timed else None
            raw.append(self._join_stamp(line) if self.names else line[host.end() if host else 0 :])
            if match := _STAMP_LINE.fullmatch(raw[-1]):
                channel = re.sub("(?i)^ch", "ch", match["channel"] or match["lead"])
                channel = f"ch{channel}" if self.lettered and len(channel) == 1 else channel
                raw[-1] = f"{match['stamp'] or match['later']} {channel}"
            times.append(host[1] if host else "")
        return _as_lines(raw), LineChunk(lines.first, _as_lines(times))

    def _join_stamp(self, line: str) -> str:
        """Rebuild the counter's line from columns of seconds, picoseconds and channel."""
        cells = _split_cells(line)
        if len(cells) != len(self.names):
            return line
        whole, part, channel = (cells[self.names.index(name)] for name in _SPLIT_STAMP)
        whole, part = whole.removesuffix(".0"), part.removesuffix(".0")
        if part.isdigit():
            return f"{whole}.{part:0>12} {channel}"
        return "" if name_words(part) == "ref ps" else line


def try_read(file: InputFile, options: ReadOptions) -> ParsedFile | None:
    text = file.text
    logger = _detect_logger(text.head.texts(300), lettered=options.metadata.kind == "timestamps")
    head, times = logger.restore(text.head) if logger else (text.head.data, None)
    # Most files are not TICC logs, and this search rules them out faster than the full detection.
    layout = find_ticc_layout(head) if re.search(rb"TICC|ch|TI\(", head[:20_000]) else None
    # A TICC never prints an exponent. The tinyPFA does, in lines that are otherwise alike.
    if layout is None or re.search(rb"^[-+\d.]+e[-+]\d+ +ch", head[:2000], re.M | re.I):
        return None
    label, given = text.label, options.metadata
    kind = "phase" if layout.mode == "interval" else "timestamps"
    if given.kind not in (None, kind) or given.unit not in (None, SECONDS):
        raise OmegaError(
            f"{label} is a TICC log of {kind} in seconds; leave out `kind=` and `unit=`, or "
            'give `reader="table"` if it is not.'
        )
    tags = _host_time_tags(times, options, label) if times and logger and logger.timed else None
    tau0 = layout.tau0 or (tags.estimate_tau0() if tags and not given.tau0 else None)
    stated = FileMetadata(kind, tau0=tau0)
    if tags and tags.start:
        stated = replace(stated, start=tags.start, time_scale=tags.scale.time_scale)
    metadata = given.with_defaults(stated)
    channel = _choose_channel(layout, options.column, label)
    require_metadata(metadata, label, "tau0")
    assert metadata.tau0
    wrap = options.wrap or layout.wrap
    stream = TiccStream(metadata.tau0, channel, mode=layout.mode, wrap=wrap)

    def items() -> Iterator[Item]:
        latest = 0.0
        for chunk in drop_truncated_line(chain([text.head], text.rest)):
            if isinstance(chunk, Note):
                yield chunk
                continue
            data, times = logger.restore(chunk) if logger else (chunk.data, chunk)
            host = tags.seconds(_parse_host_times(times, label), latest) if tags else None
            if host is not None and not np.isnan(host).all():
                latest = host[~np.isnan(host)][-1]
            yield from stream.feed(data, host)
        yield from stream.finish()

    facts = [
        *metadata_facts(metadata, given, stated, {"tau0": "checked"}),
        Fact.in_file("mode", layout.mode),
    ]
    if kind != "phase":
        facts.append(
            Fact.given("column", channel) if options.column else Fact.in_file("column", channel)
        )
    if options.wrap:
        facts.append(Fact.given("wrap", f"{float(options.wrap):.15g} s"))
    return ParsedFile(
        label, "a TICC log", metadata, stated, items(), facts, "TAPR TICC", layout.settings
    )


def _detect_logger(lines: list[str], *, lettered: bool) -> _LoggerFormat | None:
    """Detect how a logger has changed these first lines. Return None if they are unchanged."""
    for line in lines[:20]:
        names = tuple(map(name_words, _split_cells(line[:1000])))
        if set(_SPLIT_STAMP) <= set(names):
            return _LoggerFormat(names[0] not in _SPLIT_STAMP, lettered, names)
    rests = [line[host.end() :] for line in lines if (host := _HOST_TIME.match(line))]
    if any(_STAMP_LINE.fullmatch(rest) or _DEBUG_LINE.fullmatch(rest) for rest in rests):
        return _LoggerFormat(True, lettered)
    unlike_raw = re.compile('[,;"\t]|^ch|C[Hh]' + ("| [A-Z]$" if lettered else ""))
    changed = any(_STAMP_LINE.fullmatch(line) and unlike_raw.search(line) for line in lines)
    return _LoggerFormat(False, lettered) if changed else None


def _split_cells(line: str) -> list[str]:
    return [cell.strip('" ') for cell in re.split("[,;\t]", line)]


def _as_lines(texts: list[str]) -> bytes:
    return "".join(f"{text}\n" for text in texts).encode()


def _host_time_tags(times: LineChunk, options: ReadOptions, label: str) -> TimeTags | None:
    if not times.data.strip() or (options.time_column or "").lower() == "none":
        return None
    first = times.data.strip().split(b"\n")[0].decode()
    scale = "UTC" if re.search(r"(Z|:.*[-+][\d:]+)$|^[\d.]+$", first) else NO_ZONE
    column = Column(1, cell_type=cell_type_of(first, NumberNotation()), time_scale=scale)
    return TimeTags(
        column, _parse_host_times(times, label), options.time_unit, options.metadata.tau0, label
    )


def _parse_host_times(times: LineChunk, label: str) -> DoubleDouble:
    cells = SplitLines(times, NO_DELIMITER).column(0)
    try:
        if b":" in times.data:
            return parse_dates(
                cells, dated=bool(re.search(rb"\d{4}-", times.data)), day_first=False
            )
        return parse_numbers(cells, NumberNotation())
    except BadCellError as bad:
        raise OmegaError(
            f"Line {times.first + bad.index} of {label} has {quoted(cells.text(bad.index))} where "
            "the computer's time should be; correct it, or start the line with # to skip it."
        ) from None


def _choose_channel(layout: TiccLayout, asked: str | None, label: str) -> str:
    """Return the channel, or the difference of channels such as "B-A", that is to be read."""
    channels = list(layout.channels)
    choices = channels + [f"{a}-{b}" for a in reversed(channels) for b in channels if a != b]
    if layout.mode == "interval" or (asked is None and len(choices) <= 1):
        return choices[0] if choices else "A"
    # With one channel, a column number can only mean the position of its stamps in the line.
    if asked and asked.isdigit() and asked not in choices and len(choices) == 1:
        return choices[0]
    key = (asked or "").lower().replace("ch", "").replace(" ", "")
    if found := [choice for choice in choices if choice.lower() == key]:
        return found[0]
    raise ask(
        "column",
        f"{label} has stamps of channel{'s' * (len(channels) > 1)} {' and '.join(channels)}; "
        f"give `column=` {' or '.join(choices)}"
        + (" (the first measured against the second)." if len(channels) > 1 else "."),
        choices,
    )
