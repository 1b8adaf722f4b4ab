"""A specification: the highest deviation allowed, against tau. docs/reports.md has the format."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from pymeasure_omega.analysis._options import DEVIATIONS
from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._quantities import parse_positive, unit_factor
from pymeasure_omega.formats._source import open_source
from pymeasure_omega.formats._text import quoted, read_lines

_MOST_LINES = 1000
_EXAMPLE = "give a tau and a limit on each line, such as `10, 2e-12`"
_KIND_WORDS = {
    "pdev": "pdev|parabolic",
    "mdev": "mdev|modified",
    "adev": r"o?adev|(?<!modified\s)allan",
    "tdev": "tdev|time deviation",
    "hdev": "o?hdev|hadamard",
}
# Two cells, parted by spaces or tabs; a unit may stand apart from its number.
_SPACED = re.compile(r"[-+.\d]\S*(?: [^\W\d]+(?!\S))?|\S+")
_UNIT = re.compile(r"[(\[](.+)[)\]]|[_/ ]([munp]s|min|h|d|pp[mbt])$")


@dataclass(frozen=True)
class Mask:
    """`limits` for the deviation `kind` at `taus` seconds, joined by straight log-log lines."""

    name: str
    kind: str
    taus: tuple[float, ...]
    limits: tuple[float, ...]


def read_mask(path: Path, kind: str | None = None) -> Mask:
    """The mask in a text file, for `kind`, else the deviation that its head names, else PDEV."""
    lines = _read(path)
    try:
        head, rows = _split(lines)
        kind = kind or _named_kind(head)
        units = ("s", "s" if kind == "tdev" else "")
        scales = _column_scales(head[-1] if head else "", units)
        limits: dict[float, float] = {}
        for number, cells in rows:
            tau, limit = (
                _number(cell, unit, scale, f"line {number}: the {name}")
                for cell, unit, scale, name in zip(
                    cells, units, scales, ("tau", "limit"), strict=True
                )
            )
            if limits.setdefault(tau, limit) != limit:
                raise OmegaError(
                    f"line {number}: the tau {cells[0]} has a limit already; for a step, "
                    "give two taus a little apart."
                )
    except OmegaError as error:
        raise OmegaError(f"The mask {path}, {error}") from error
    taus = sorted(limits)
    return Mask(path.name, kind, tuple(taus), tuple(limits[tau] for tau in taus))


def _read(path: Path) -> list[str]:
    lines: list[str] = []
    with open_source(path, lambda _done: None) as source:
        for piece in read_lines(source):
            lines += piece.texts()
            if len(lines) > _MOST_LINES:
                raise OmegaError(f"{path} is no mask of up to {_MOST_LINES} lines; {_EXAMPLE}.")
    return lines


def _split(lines: list[str]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The lines of text above the numbers, and each row of numbers with its line's number."""
    head: list[str] = []
    rows: list[tuple[int, list[str]]] = []
    for number, line in enumerate(lines, 1):
        cells = _cells(line.partition("#")[0])
        if not rows and not _is_row(cells):
            head += [line] if re.search(r"\w", line) else []
        elif len(cells) == 2:
            rows.append((number, cells))
        elif cells:
            raise OmegaError(f"line {number}: {quoted(line)} is not two cells; {_EXAMPLE}.")
    decimal_commas = any("," in cell for _, cells in rows for cell in cells)
    for number, cells in rows:
        if decimal_commas and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}\D*", cells[0]):
            raise OmegaError(
                f"line {number}: the tau {cells[0]} can be read in two ways; write it without a "
                "mark for thousands."
            )
    if not rows:
        raise OmegaError(f"as it stands, holds no limit; {_EXAMPLE}.")
    return head, rows


def _cells(line: str) -> list[str]:
    line = line.strip()
    for delimiter in ";\t|,":
        if delimiter in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            return [cell.strip() for cell in cells if cell.strip()]
    return [cell.strip('"') for cell in _SPACED.findall(line)]


def _is_row(cells: list[str]) -> bool:
    """Whether a line is meant as numbers, though it may have a slip, and not as a title."""
    numbers = [bool(re.match(r"[-+]?[.,]?\d", cell)) for cell in cells]
    if len(cells) == 2 and re.search(r"e-\d+$", cells[1], re.IGNORECASE):
        return True
    return bool(numbers) and numbers[0] and (len(cells) <= 2 or numbers[1])


def _number(cell: str, unit: str, scale: float, name: str) -> float:
    value = float(parse_positive(cell.replace(",", "."), unit, name))
    return value if cell[-1].isalpha() else value * scale


def _named_kind(head: list[str]) -> str:
    """The line of column names counts for more than a title above it."""
    for text in (" ".join(head[-1:]), " ".join(head)):
        named = [
            kind
            for kind in DEVIATIONS
            if re.search(rf"(?<![a-z])({_KIND_WORDS[kind]})(?![a-z])", text.lower())
        ]
        if len(named) > 1:
            raise OmegaError(
                f"in its head, names {' and '.join(named)}; choose one with --mask-deviation."
            )
        if named:
            return named[0]
    return "pdev"


def _column_scales(header: str, units: tuple[str, str]) -> list[float]:
    """What the numbers are to be multiplied by, under names such as `tau_ms, TDEV [ns]`."""
    names = _cells(re.sub(r"\s+(?=[(\[])", "", header.lstrip("# ")))
    if len(names) != 2 or not any(re.match(r"(?i)tau|τ|averag|time", name) for name in names):
        return [1.0, 1.0]
    if re.match(r"(?i)tau|τ|averag", names[1]):
        raise OmegaError(f"in its head, has tau as the second column; {_EXAMPLE}.")
    scales = []
    for name, unit in zip(names, units, strict=True):
        found = _UNIT.search(name)
        symbol = found[1] or found[2] if found else ""
        symbol = "" if symbol in ("1", "s/s", "tau", "τ", "sec", "seconds") else symbol
        factor = unit_factor(symbol, unit) if unit or not symbol else None
        if factor is None:
            wanted = "seconds" if unit else "plain numbers"
            raise OmegaError(f"in its head, has the unknown unit {symbol!r}; give {wanted}.")
        scales.append(float(factor))
    return scales
