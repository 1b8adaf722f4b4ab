"""A user's file as a stream of phase."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._quantities import parse_positive
from pymeasure_omega.core._stream import Item, Samples, Setting


@dataclass(frozen=True)
class Log:
    """What a file holds. `items` reads it, once."""

    tau0: float
    block_size: int
    start: datetime | None
    instrument: str
    settings: Mapping[str, Setting]
    items: Iterator[Item]


def open_log(
    path: Path,
    progress: Callable[[float], None],
    kind: str | None,
    tau0: str | None,
    block_size: int,
) -> Log:
    if kind is None or tau0 is None:
        raise OmegaError(f"{path} does not say what it holds; give --kind and --tau0.")
    interval = float(parse_positive(tau0, "s", "tau0"))
    values = []
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if line.strip() and not line.startswith("#"):
            try:
                values.append(float(line))
            except ValueError:
                raise OmegaError(f"Line {number} of {path} is no number; mend it.") from None
    phase = np.array(values) if kind == "phase" else np.cumsum([0, *values]) * interval
    progress(1.0)
    settings = {"file": path.name, "kind": kind}
    return Log(interval, block_size, None, "", settings, iter([Samples(phase)]))
