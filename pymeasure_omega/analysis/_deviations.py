"""The deviations of blocks or of a stored run."""

import math
from typing import Any

import pandas as pd

from pymeasure_omega.analysis._options import Options
from pymeasure_omega.analysis._taus import multiples
from pymeasure_omega.core._blocks import Blocks
from pymeasure_omega.core._terms import term_moments
from pymeasure_omega.stability._points import Point
from pymeasure_omega.store._run import Run


def deviations(source: Blocks | Run, **keywords: Any) -> pd.DataFrame:
    options = Options(**keywords)
    blocks = source.blocks() if isinstance(source, Run) else source
    rows = []
    for kind in options.kinds:
        base = "mdev" if kind == "tdev" else kind
        for k in multiples(options.taus, blocks.tau, len(blocks) // 2):
            n, mean, scatter = term_moments(blocks, k, [base])[0, 0]
            if n:
                grid = (blocks.tau0, blocks.block_size, blocks._coverage)
                point = Point(base, k, *grid, int(n), mean, scatter)
                dev = math.sqrt(point.variance()) * (point.tau / 3**0.5 if kind == "tdev" else 1)
                rows.append((kind, point.tau, dev, *[math.nan] * 4, point.n))
    return pd.DataFrame(rows, columns=["kind", "tau", "dev", "lower", "upper", "edf", "alpha", "n"])


def pdev(source: Blocks | Run, **keywords: Any) -> pd.DataFrame:
    return deviations(source, kinds=["pdev"], **keywords)


def mdev(source: Blocks | Run, **keywords: Any) -> pd.DataFrame:
    return deviations(source, kinds=["mdev"], **keywords)


def adev(source: Blocks | Run, **keywords: Any) -> pd.DataFrame:
    return deviations(source, kinds=["adev"], **keywords)


def tdev(source: Blocks | Run, **keywords: Any) -> pd.DataFrame:
    return deviations(source, kinds=["tdev"], **keywords)


def hdev(source: Blocks | Run, **keywords: Any) -> pd.DataFrame:
    return deviations(source, kinds=["hdev"], **keywords)
