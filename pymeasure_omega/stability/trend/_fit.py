"""Fit the frequency offset and drift by generalised least squares, under the fitted noise.

The record is reduced to a few dozen frequencies (`_links.py`), and a straight line is fitted to
them. The line is then tested in two ways, and its uncertainties are increased if it fails:

1. Its residuals must be no larger than the noise explains.
2. A drift must explain the frequencies better than a single frequency step does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pymeasure_omega.core import Blocks, Floats
from pymeasure_omega.stability.noise._covariance import WHITE_FM
from pymeasure_omega.stability.trend._bins import bin_phase
from pymeasure_omega.stability.trend._links import Links
from pymeasure_omega.stability.trend._result import Trend

# The residuals are too large if the noise would so seldom give them.
_MISFIT_CHANCE = 1e-3
# Segments hide slow noise from the deviations, so with breaks a weaker sign of it counts.
_MISFIT_CHANCE_WITH_BREAKS = 0.04
# The noises that may be added to explain the residuals, and how much better than random-walk FM
# each must do (in twice the log-likelihood). A slower noise gives larger uncertainties.
_EXTRA_NOISES = {4: 0.0, 2: 4.0, 0: 8.0}
# With breaks, the likely cause is slow noise that the segments hid.
_EXTRA_NOISES_WITH_BREAKS = {4: 0.0}
# The amounts of extra noise to try, as its largest ratio to the fitted noise in the residuals.
_EXTRA_AMOUNTS = 2 ** np.arange(0, 200, 0.25)
# A drift is compared with a step only if it exceeds this many standard deviations.
_TESTED_SIGMAS = 3.0
# This share is added to the diagonal, so that nearly equal links cannot make the matrix singular.
_RIDGE = 1e-7


class TrendFit(NamedTuple):
    """The `trend`, and the outcome of its tests.

    `excess` is the size of the residuals over what the noise explains, if that is too large.
    `may_be_step` is True if a frequency step fits better than the drift.
    """

    trend: Trend
    excess: float | None = None
    may_be_step: bool = False


class _Line(NamedTuple):
    """Fitted parameters (offset, drift, then any steps), their covariance, and chi-squared."""

    values: Floats
    covariance: Floats
    chi_squared: float


def fit_trend(
    blocks: Blocks,
    strengths: Floats | None,
    steps: Sequence[int] = (),
    suspects: Sequence[int] = (),
) -> TrendFit:
    """Fit the trend under the given noise mixture. With None, the uncertainties are NaN.

    `steps` are the blocks at which the frequency is known to step. The sizes of those steps are
    fitted too, so that the drift's uncertainty allows for them. The steps at `suspects` may not
    exist. They only increase the uncertainties, so that the trend does not jump with a suspicion.
    """
    plain = _fit(blocks, strengths, steps)
    if not suspects:
        return plain
    stepped = _fit(blocks, strengths, [*steps, *suspects])
    own, other = plain.trend, stepped.trend
    offset_error = math.hypot(other.offset_uncertainty, own.offset - other.offset)
    drift_error = math.hypot(other.drift_uncertainty, own.drift - other.drift)
    trend = replace(own, offset_uncertainty=offset_error, drift_uncertainty=drift_error)
    return stepped._replace(trend=trend)


def _fit(blocks: Blocks, strengths: Floats | None, steps: Sequence[int]) -> TrendFit:
    coverage = blocks._coverage
    if not coverage.recorded:
        return TrendFit(Trend(math.nan, math.nan, math.nan, math.nan))
    first, stop = int(coverage.starts[0]), int(coverage.stops[-1])
    cuts = np.array(sorted({step for step in steps if first < step < stop}), dtype=np.int64)
    bins = bin_phase(blocks, cuts)
    first_bins = np.flatnonzero(np.diff(bins.segment) == 0)
    if not len(first_bins):  # Each segment is a single block, so only its own slope is known.
        offset = float(np.nanmean(blocks.frequency())) if blocks.block_size > 1 else math.nan
        return TrendFit(Trend(offset, math.nan, math.nan, math.nan))
    scale = math.nan if strengths is None else float(strengths.max())
    mixture = strengths / scale if strengths is not None and scale > 0 else WHITE_FM
    links = Links(bins, first_bins, mixture, float(stop - first) * blocks.block_size)

    design = _design(links, (cuts - (first + stop) / 2) * blocks.block_size)
    # Subtract the first frequency, so that a large offset costs no digits.
    unit = math.sqrt(scale) if scale > 0 else 1.0
    values = (links.frequencies - links.frequencies[0]) / unit
    covariance = links.covariance(mixture)
    line = _solve(design, values, covariance)
    dof = len(values) - len(line.values)  # degrees of freedom
    testable, excess = scale > 0 and dof > 0, None
    chance, noises = _MISFIT_CHANCE, _EXTRA_NOISES
    if len(coverage.breaks):
        chance, noises = _MISFIT_CHANCE_WITH_BREAKS, _EXTRA_NOISES_WITH_BREAKS
    if testable and chdtrc(dof, line.chi_squared) < chance:
        excess = math.sqrt(line.chi_squared / dof)
        covariance = covariance + _extra_noise(links, design, values, covariance, noises)
        line = _solve(design, values, covariance)

    sigmas = np.sqrt(scale * np.diag(line.covariance))
    offset = float(links.frequencies[0] + unit * line.values[0])
    if len(line.values) == 1:
        return TrendFit(Trend(offset, float(sigmas[0]), math.nan, math.nan))
    doubt = _drift_error_if_step(links, design, values, covariance, line) if testable else 0.0
    seconds = links.length * blocks.tau0
    drift, uncertainty = unit * line.values[1] / seconds, max(sigmas[1], unit * doubt) / seconds
    return TrendFit(
        Trend(offset, float(sigmas[0]), float(drift), float(uncertainty)), excess, doubt > 0
    )


def _design(links: Links, step_times: Floats) -> Floats:
    """Return the columns for the offset, the drift, and each step that the links can measure."""
    design = np.vander(links.times / links.length, min(len(links.times), 2), increasing=True)
    for column in links.step_responses(step_times).T:
        wider = np.column_stack([design, column])
        if np.linalg.matrix_rank(wider, rtol=1e-6) == wider.shape[1]:
            design = wider
    return design


def _solve(design: Floats, values: Floats, covariance: Floats) -> _Line:
    covariance = _with_ridge(covariance)
    weighted = np.linalg.solve(covariance, design)
    line_covariance = np.linalg.inv(design.T @ weighted).astype(np.float64)
    line = line_covariance @ (weighted.T @ values)
    residuals = values - design @ line
    return _Line(line, line_covariance, float(residuals @ np.linalg.solve(covariance, residuals)))


def _with_ridge(covariance: Floats) -> Floats:
    return covariance + np.diag(_RIDGE * covariance.diagonal())


def _residual_basis(design: Floats, covariance: Floats) -> Floats:
    """Return rows that ignore the columns of `design`, and are independent with unit variance."""
    whiten = np.linalg.inv(np.linalg.cholesky(_with_ridge(covariance)))
    basis: Floats = np.linalg.qr(whiten @ design, "complete").Q[:, design.shape[1] :].T @ whiten
    return basis


def _extra_noise(
    links: Links, design: Floats, values: Floats, covariance: Floats, noises: dict[int, float]
) -> Floats:
    """Return the covariance of the added noise that best explains the residuals.

    A phase step looks like white FM, a frequency that wanders or curves like random-walk FM, and a
    fast periodic term like white PM. The choice is made by the likelihood of the residuals.
    """
    basis, trials = _residual_basis(design, covariance), []
    for index, handicap in noises.items():
        extra = links.covariance(np.eye(len(WHITE_FM))[index])
        sizes, directions = np.linalg.eigh(basis @ _with_ridge(extra) @ basis.T)
        variances = 1 + np.outer(_EXTRA_AMOUNTS, np.maximum(sizes / sizes.max(), 0))
        squares = (directions.T @ basis @ values) ** 2
        costs = (squares / variances + np.log(variances)).sum(axis=1) + handicap
        trials.append((costs.min(), extra * _EXTRA_AMOUNTS[costs.argmin()] / sizes.max()))
    best: Floats = min(trials, key=lambda trial: trial[0])[1]
    return best


def _drift_error_if_step(
    links: Links, design: Floats, values: Floats, covariance: Floats, line: _Line
) -> float:
    """Return the drift's uncertainty if one frequency step fits better than it does; else 0."""
    if line.values[1] ** 2 <= _TESTED_SIGMAS**2 * line.covariance[1, 1]:
        return 0.0
    basis = _residual_basis(np.delete(design, 1, axis=1), covariance)
    steps = links.step_responses(np.linspace(links.times[0], links.times[-1], 2 * len(values)))
    residuals, shapes = basis @ values, basis @ steps
    sizes = np.vecdot(shapes.T, shapes.T)
    gains = (residuals @ shapes) ** 2 / (sizes + _RIDGE * sizes.max())
    if residuals @ residuals - gains.max() >= line.chi_squared:
        return 0.0
    both = _solve(np.column_stack([design, steps[:, gains.argmax()]]), values, covariance)
    # The drift that is reported is still that of the plain line, so count the difference too.
    shifted = line.covariance[1, 1] + (line.values[1] - both.values[1]) ** 2
    return math.sqrt(max(both.covariance[1, 1], shifted))
