"""Clock stability from (x, C, D) blocks.

The public names are those in `__all__` here and in `instruments`, `procedures` and `gui`.
Every module whose name starts with an underscore is private.
"""

from typing import TYPE_CHECKING

from pymeasure_omega import _lazy
from pymeasure_omega._version import __version__

if TYPE_CHECKING:
    from pymeasure_omega.analysis._deviations import (
        adev,
        deviations,
        fit_noise,
        fit_trend,
        hdev,
        mdev,
        pdev,
        tdev,
    )
    from pymeasure_omega.core._accumulator import Accumulator, accumulate
    from pymeasure_omega.core._blocks import Blocks, join
    from pymeasure_omega.core._errors import OmegaError, OmegaWarning
    from pymeasure_omega.formats._read import read
    from pymeasure_omega.stability._model import NoiseFit, Trend
    from pymeasure_omega.stability._responses import avar, mvar, pvar
    from pymeasure_omega.store._run import Run
    from pymeasure_omega.store._store import Store
else:
    __getattr__ = _lazy.loader(
        __name__,
        {
            "analysis._deviations": (
                "adev",
                "deviations",
                "fit_noise",
                "fit_trend",
                "hdev",
                "mdev",
                "pdev",
                "tdev",
            ),
            "core._accumulator": ("Accumulator", "accumulate"),
            "core._blocks": ("Blocks", "join"),
            "core._errors": ("OmegaError", "OmegaWarning"),
            "formats._read": ("read",),
            "stability._model": ("NoiseFit", "Trend"),
            "stability._responses": ("avar", "mvar", "pvar"),
            "store._run": ("Run",),
            "store._store": ("Store",),
        },
    )

__all__ = [
    "Accumulator",
    "Blocks",
    "NoiseFit",
    "OmegaError",
    "OmegaWarning",
    "Run",
    "Store",
    "Trend",
    "__version__",
    "accumulate",
    "adev",
    "avar",
    "deviations",
    "fit_noise",
    "fit_trend",
    "hdev",
    "join",
    "mdev",
    "mvar",
    "pdev",
    "pvar",
    "read",
    "tdev",
]


def __dir__() -> list[str]:
    return __all__
