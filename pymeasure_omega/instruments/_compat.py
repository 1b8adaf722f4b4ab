"""What differs between PyMeasure 0.16 and its development branch, in one place."""

from typing import Any

NOT_SCPI: dict[str, Any] = {"includeSCPI": False}
"""Keywords for `Instrument.__init__` of a driver that does not speak SCPI."""
