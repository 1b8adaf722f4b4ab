"""Noise strengths fitted to PVAR, MVAR and AVAR together.

A measured variance is taken as its expected value times chi-squared over edf. What is fitted is
the scatter of the terms about their own mean, which no linear drift can touch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pymeasure_omega.core._exact import Floats
from pymeasure_omega.stability._freedom import expect
from pymeasure_omega.stability._model import LocalNoise
from pymeasure_omega.stability._points import Point

WHITE_FM = np.array([0.0, 0.0, 1.0, 0.0, 0.0])

# No clock follows a power law to better than about 3 % in variance, so no point weighs more.
_MOST_EDF = 2000.0
# The deviance that one more noise must save. The points share their data, which triples it.
_PRICE = 4.0
# A point is off the fit beyond so many standard deviations.
_MISFIT = 4.5
# A local fit's weights fall to nothing over so many octaves.
_REACH = 2.5
_STEPS = 4


@dataclass(frozen=True, eq=False)
class Fit:
    """`misfits` has a row (tau, measured over fitted deviation) for each point that is off."""

    strengths: Floats
    local: LocalNoise
    misfits: Floats


def can_fit(point: Point) -> bool:
    """Whether the point has terms enough to scatter about their mean."""
    return point.n >= max(2, point.k / 2)


def fit(points: Sequence[Point]) -> Fit:
    """The fewest noises that explain `points`, which must pass `can_fit`."""
    measured = np.array([point.scatter / point.n for point in points])
    if not measured.any():
        return Fit(np.zeros(5), LocalNoise.everywhere(WHITE_FM), np.empty((0, 2)))
    expected = expect(points)
    responses = expected.variance - expected.mean_variance
    mixture, fitted = WHITE_FM, np.where(measured > 0, measured, measured.max())
    for _ in range(2):
        edf = 1 / (1 / expected.edf(mixture) + 1 / _MOST_EDF)
        mixture = _likeliest(responses, measured, edf, fitted)
        fitted = responses @ mixture
    edf = 1 / (1 / expected.edf(mixture) + 1 / _MOST_EDF)
    ratios = np.maximum(measured / fitted, 1e-12)
    off = edf * (ratios - 1 - np.log(ratios)) > _MISFIT**2
    taus = np.array([point.tau for point in points])
    misfits = np.column_stack([taus[off], np.sqrt(ratios[off])])
    if not off.any():
        return Fit(mixture, LocalNoise.everywhere(mixture), misfits)

    # A filter ahead of the counter lowers the AVAR of white PM, but not MVAR or PVAR. A sixth
    # column, of white PM that AVAR does not see, lets the local fits find that bandwidth.
    unseen = responses[:, 0] * [point.kind in ("pdev", "mdev") for point in points]
    responses = np.column_stack([responses, unseen])
    centres = np.unique(taus)
    nearness = np.maximum(1 - np.abs(np.log2(taus / centres[:, None])) / _REACH, 0)
    local = _likeliest(responses, measured, edf * nearness, np.maximum(measured, 1e-3 * fitted))
    return Fit(mixture, _local_noise(centres, local, mixture), misfits)


def _local_noise(taus: Floats, fits: Floats, fallback: Floats) -> LocalNoise:
    strengths, seen = fits[:, :5].copy(), fits[:, 0]
    strengths[:, 0] += fits[:, 5]
    bandwidths = np.divide(seen, strengths[:, 0], out=np.ones(len(taus)), where=seen > 0)
    strengths[~strengths.any(axis=1)] = fallback
    return LocalNoise(taus, strengths, bandwidths)


def _likeliest(responses: Floats, measured: Floats, edf: Floats, guess: Floats) -> Floats:
    """The non-negative strengths with the least deviance plus price, for each row of `edf`.

    Every subset of the noises is fitted at once, by iteratively reweighted least squares.
    """
    count = responses.shape[1]
    subsets, identity = _subsets(count), np.eye(count)
    # In units of the guess, and of each noise's largest share in it, nothing overflows.
    design, target = responses / guess[:, None], measured / guess
    units = np.maximum(design.max(axis=0), 1e-300)
    design = design / units
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    edf = edf[..., None, :]
    fitted = np.ones((len(subsets), len(measured)))
    for _ in range(_STEPS):
        weights = edf / fitted**2
        normal = (weights @ products).reshape(*weights.shape[:-1], count, count)
        scale = subsets / np.sqrt(np.diagonal(normal, axis1=-2, axis2=-1) + 1e-200)
        normal = normal * scale[..., None] * scale[..., None, :] + 1e-10 * identity
        right = scale * ((weights * target) @ design)
        strengths = scale * np.maximum(np.linalg.solve(normal, right[..., None])[..., 0], 0)
        fitted = np.maximum(strengths @ design.T, 1e-40)
    cost = (edf * (target / fitted + np.log(fitted))).sum(axis=-1) + _PRICE * subsets.sum(axis=1)
    best = cost.argmin(axis=-1)[..., None, None]
    chosen: Floats = np.take_along_axis(strengths, best, axis=-2)[..., 0, :]
    return chosen / units


@cache
def _subsets(count: int) -> Floats:
    """A row of ones and zeros for each choice of one noise or more."""
    return (np.arange(1, 2**count)[:, None] >> np.arange(count) & 1).astype(np.float64)
