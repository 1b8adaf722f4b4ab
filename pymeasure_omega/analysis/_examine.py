"""A stored run into what pages and windows show."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from pymeasure_omega.analysis._deviations import deviations
from pymeasure_omega.analysis._findings import Findings, Trace, Traces
from pymeasure_omega.analysis._options import Moment, Options
from pymeasure_omega.stability._model import NoiseFit, Trend
from pymeasure_omega.store._run import Run


def trace(run: Run, start: Moment = None, end: Moment = None) -> Traces:
    """Phase and frequency against time. Quick, and works on a run of any length, even none."""
    blocks = run.blocks()
    paired = blocks.decimate(2 if blocks.block_size == 1 else 1)
    phase = Trace(np.arange(len(blocks)) * blocks.tau, blocks.x)
    frequency = Trace((np.arange(len(paired)) + 0.5) * paired.tau, paired.frequency())
    gaps = np.column_stack(blocks._coverage.gaps(len(blocks))) * blocks.tau
    end, none, breaks = len(blocks) * blocks.tau, np.empty(0), blocks.breaks * blocks.tau
    return Traces(0.0, end, phase, 0.0, frequency, Trace(none, none), paired.tau, gaps, breaks)


def examine(
    run: Run, options: Options, progress: Callable[[float], None] = lambda _done: None
) -> Findings:
    """Raises OmegaError if the run, or the window, has too little data for any deviation."""
    curves = deviations(run, kinds=options.kinds, taus=options.taus)
    progress(1.0)
    model = pd.DataFrame(columns=["kind", "tau", "dev"])
    noise, trend = NoiseFit({}, run.tau0, ""), Trend(*[math.nan] * 4)
    return Findings(
        run.info(),
        options,
        curves,
        model,
        noise,
        trend,
        trace(run),
        None,
        [],
        0,
        run.events(),
        [],
        [],
    )
