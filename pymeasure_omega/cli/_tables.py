"""Plain tables for the terminal, which are never cut to its width."""

from collections.abc import Collection, Iterable, Sequence

import click


def echo_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Collection[str] = ()
) -> None:
    """Print columns flush right, except those named in `left`."""
    lines = [list(header), *([printable(str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(header, line, widths, strict=True)
        click.echo("  ".join(c.ljust(w) if h in left else c.rjust(w) for h, c, w in cells).rstrip())


def printable(text: str) -> str:
    """A run's name may hold a line end or a terminal's control code."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
