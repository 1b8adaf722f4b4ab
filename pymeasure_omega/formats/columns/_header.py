"""Parse the lines above a table: the column names, and statements such as `tau0 = 1 s`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from pymeasure_omega.core import NO_ZONE, OmegaError, find_scaled_unit, find_unit, parse_instant
from pymeasure_omega.formats._metadata import FileMetadata, is_plausible
from pymeasure_omega.formats.columns._table import Column
from pymeasure_omega.formats.text._cells import NO_DELIMITER, WHITESPACE, shape_of
from pymeasure_omega.formats.text._dates import date_format
from pymeasure_omega.formats.text._layout import COMMENT, TableLayout, pandas_names, split_line
from pymeasure_omega.formats.text._numbers import number_format

_COMMENT_MARK = re.compile(rf"\s*(?:{COMMENT}|;(?= ))[#%]*")
# The parts of a statement: what lies between name and value (perhaps a unit, as in "Tau (s): 1"),
# what may follow the value, the value itself, and what may come before the name.
_SEPARATOR = r"\s*(?:\((?P<early>\w+)\))?[\s\"]*[:=,;\t ][\s\"]*"
_END = r"[\s\",;.]*(?:$|[,;(])"
_VALUE = r"(?P<number>\d+(?:[.,]\d*)?(?:e[-+]?\d{1,2})?) ?(?P<unit>[a-z]*)" + _END
_START = r"(?:^|[,;] )"


def _statement(names: str, value: str) -> re.Pattern[str]:
    """Compile a pattern for "name: value" at the start of a line or of a clause."""
    return re.compile(rf"{_START}(?:{names}){_SEPARATOR}{value}", re.IGNORECASE)


_TAU0 = _statement(r"tau_?0?|(?:data|sampl\w+)[ _](?:interval|period)", _VALUE)
_RATE = _statement(r"(?:acquisition|sampl\w+)[ _]rate", _VALUE)
_NOMINAL = _statement(r"f0|(?:nominal|carrier)(?:[ _]freq\w*)?", _VALUE)
_GATE = _statement(r"gate(?:[ _]?time)?", _VALUE)
_WEIGHTING = _statement(r"weighting|estimator", rf"(?P<weighting>pi|lambda|omega){_END}")
_BLOCK_SIZE = _statement(r"block[ _]size", r"(?P<number>[1-9]\d{0,14})\b(?![.,]\d)")
_UNIT = _statement(r"units?|(?:phase|frequency)(?: data)? in", r"(?P<unit>(?:[\d.]+ ?)?\w+)" + _END)
_KIND = _statement(
    r"kind|(?:data )?type", rf"(?P<kind>phase|freq|period|timestamps|triplets)(?:uency)?{_END}"
)
_KIND_IN_WORDS = re.compile(
    rf"^(?:fractional )?(?P<kind>phase|freq)(?:uency)? data(?:{_END}| in )", re.I
)
_START_TIME = _statement(
    r"start(?:ed|[ _]time)?|acquired|first data ?point(?: +\d{10})?",
    r"(?P<date>\d{4}-\d\d-\d\d) ?[T ] ?(?P<time>\d\d:\d\d(?::[\d.]+)?) ?"
    r"(?P<zone>[-+]\d\d:?\d\d|Z|UTC)?",
)
_SINGLE_NAME = re.compile(
    r"(?:(?:fractional|relative|time) )?\w*(?: (?:data|deviation|difference|error|offset|ch\w*))?"
    r"(?: in)?"
)


def find_columns(above: list[str], first_row: str, layout: TableLayout) -> list[Column]:
    """Return the columns, with any names that the lines `above` the data give them."""
    names, trusted = _column_names(above, first_row, layout)
    if in_row := not names and any(_labels_in_row(layout)):
        names, trusted = _labels_in_row(layout), True
    columns = []
    for at, (cell_type, example) in enumerate(zip(layout.cell_types, layout.example, strict=True)):
        name = names[at] if names else ""
        column = Column(at + 1, name, cell_type)
        if trusted and (name or not in_row):
            column = Column.named(at + 1, name, cell_type)
        found = (
            number_format(shape_of(example), layout.notation_of(at))
            if cell_type == "number"
            else None
        )
        if (
            found
            and found.unit
            and (not column.unit or column.unit.dimension != found.unit.dimension)
        ):
            column = replace(column, unit=found.unit)
        if cell_type == "date":
            column = replace(
                column,
                time_scale=time_scale_of(
                    layout.example[at : at + 2], " ".join(names[at : at + 2] or above[-3:])
                ),
            )
        columns.append(column)
    return columns


def time_scale_of(cells: Sequence[str], header: str) -> str:
    """Return "UTC" if a date in these `cells` names a zone, or if their `header` says UTC."""
    forms = (date_format(shape_of(cell)) for cell in cells)
    zoned = any(form and form.has("zone") for form in forms)
    return "UTC" if zoned or re.search(r"(?<![a-z])(utc|gmt)(?![a-z(])", header, re.I) else NO_ZONE


def has_pandas_header(rows: list[str], layout: TableLayout) -> bool:
    """Return whether the first row is the header "0,1,..." that pandas writes by default.

    If the second column also holds integers further down, the row is taken as data.
    """
    width = sum(cell_type != "empty" for cell_type in layout.cell_types)
    if width < 2 or not rows:
        return False
    first, *below = (split_line(row, layout.delimiter) for row in rows)
    if first[:width] != pandas_names(width):
        return False
    return not any(re.fullmatch(r"[-+]?\d+", row[1]) for row in below if row[1:] and row != first)


def stated_metadata(above: list[str]) -> FileMetadata:
    """Return the metadata stated in titles and comments. The first statement of each wins."""
    metadata = FileMetadata()
    for line in above:
        text = _uncommented(line)[:300].strip(' \t"')
        rate = _quantity(_RATE, text, "Hz")
        kind = _KIND.search(text) or _KIND_IN_WORDS.search(text)
        unit, size = _UNIT.search(text), _BLOCK_SIZE.search(text)
        weighting = _WEIGHTING.search(text)
        found = FileMetadata(
            kind=kind["kind"].lower().replace("freq", "frequency") if kind else None,
            tau0=1 / rate if rate else _quantity(_TAU0, text, "s"),
            unit=find_scaled_unit(unit["unit"]) if unit else None,
            nominal=_quantity(_NOMINAL, text, "Hz"),
            block_size=int(size["number"]) if size else None,
            weighting=weighting["weighting"].lower() if weighting else None,
            gate=_quantity(_GATE, text, "s"),
        )
        metadata = metadata.with_defaults(found).with_defaults(_start_time(text))
    return metadata


def _uncommented(line: str) -> str:
    mark = _COMMENT_MARK.match(line)
    return line[mark.end() :] if mark else line


def _quantity(pattern: re.Pattern[str], text: str, dimension: str) -> Fraction | None:
    """Return the quantity that `pattern` finds in `text`, in SI units, if it is unambiguous."""
    match = pattern.search(text)
    if not match or re.fullmatch(r"[1-9]\d*,\d{3}", match["number"]):
        return None
    unit = find_unit(match["unit"] or match["early"] or dimension)
    if not unit or unit.dimension != dimension:
        return None
    value = Fraction(match["number"].replace(",", ".")) * unit.factor
    return value if is_plausible(value) else None


def _start_time(text: str) -> FileMetadata:
    if match := _START_TIME.search(text):
        with suppress(OmegaError):
            start = parse_instant(
                f"{match['date']}T{match['time']}{(match['zone'] or '').upper()}", ""
            )
            return FileMetadata(start=start, time_scale="UTC" if match["zone"] else NO_ZONE)
    return FileMetadata()


def _column_names(above: list[str], first_row: str, layout: TableLayout) -> tuple[list[str], bool]:
    """Return the column names, and whether they can be trusted to give roles and units.

    With spaces as the delimiter, a title may have one word for each column by chance. Such names
    are trusted only if one of them has a unit or is a typical column name.
    """
    filled = [line for line in above if re.search(r"[^\W_]", line)][-2:]
    rows = [next(_candidate_splits(line, layout), []) for line in filled]
    if not rows or not rows[-1]:
        return [], False
    names = rows[-1]
    if layout.delimiter == WHITESPACE:
        names = _aligned_names(names, filled[-1], first_row)
    units = [name.strip("()[]- ") for name in names]
    known = [bool(find_unit(unit)) for unit in units if unit]
    # If at least half of the last line is units, the names are on the line above it.
    if len(rows) == 2 and rows[0] and 2 * sum(known) >= len(known):
        pairs = zip(rows[0], units, strict=True)
        names = [f"{name} ({unit})" if unit else name for name, unit in pairs]
    if layout.delimiter == NO_DELIMITER:
        return (names, True) if _is_single_name(names[0]) else ([], False)
    if layout.delimiter != WHITESPACE:
        return names, True
    columns = [Column.named(0, name) for name in names]
    return names, any(c.role in ("time", "index") or c.unit or c.stem == "d" for c in columns)


def _labels_in_row(layout: TableLayout) -> list[str]:
    """Return the names that a row such as "Time: 3  Phase: 1.5" gives to its own numbers."""
    cells = zip(("", *layout.example), layout.cell_types, strict=False)
    return [
        before[:-1] if kind == "number" and re.fullmatch(r"[A-Za-z][\w()/]*[:=]", before) else ""
        for before, kind in cells
    ]


def _aligned_names(names: list[str], header: str, row: str) -> list[str]:
    """Correct `names` if one of them includes a word that stands above the next column.

    This applies only if the row is padded into columns, and each has a word of its own above it.
    """
    cells = [match.span() for match in re.finditer(r"\S+", row.expandtabs())]
    words = list(re.finditer(r"[^\s#%]+", header.expandtabs()))
    over = [[w[0] for w in words if w.start() < stop and w.end() > start] for start, stop in cells]
    if "  " not in row.strip() or len(cells) != len(names) or any(len(w) != 1 for w in over):
        return names
    aligned = [found[0] for found in over]
    pairs = zip(names, aligned, aligned[1:], strict=False)
    shifted = any(
        name.split() == [own, beside] and beside[0] not in "([" for name, own, beside in pairs
    )
    return aligned if shifted else names


def _is_single_name(line: str) -> bool:
    """Return whether a line names a single column, and is not a title like "10 MHz test"."""
    column = Column.named(1, line)
    bracketed = column.unit is not None and line.endswith((")", "]"))
    return bracketed or bool(_SINGLE_NAME.fullmatch(column.stem))


def _candidate_splits(line: str, layout: TableLayout) -> Iterator[list[str]]:
    """Yield each way to split `line` that gives one name for each column."""
    width, bare = len(layout.cell_types), _uncommented(line)
    ways = [split_line(bare, layout.delimiter), split_line(line, layout.delimiter)]
    if layout.delimiter in (WHITESPACE, "\t"):
        for gap in (r"\s*\t\s*", r"\s{2,}", r"\s*,\s*", r"\s+(?![\s(\[])"):
            ways.append(re.split(gap, re.sub(r"(\s\s)\s+", r"\1", bare.strip())))
    elif all(re.fullmatch(r"\w+[(\[]\w+[)\]]", word) for word in bare.split()):
        ways.append(bare.split())  # Names with units are not a title, whatever separates them.
    for names in ways:
        while len(names) > width and not names[-1]:
            names.pop()
        if len(names) == width or (len(names) < width and layout.cell_types[len(names)] == "empty"):
            yield (names + [""] * width)[:width]
