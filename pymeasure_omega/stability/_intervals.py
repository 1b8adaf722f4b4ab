"""Deviations with their confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import gammainccinv, gammaincinv

from pymeasure_omega.core._exact import Floats, Ints
from pymeasure_omega.stability._covariance import ALPHAS
from pymeasure_omega.stability._freedom import Expectation, alike, expect
from pymeasure_omega.stability._model import LocalNoise, Model
from pymeasure_omega.stability._points import Point

# A curve with more points than this is worked out wherever tau or n has moved by `_STEP` in its
# logarithm, and interpolated in between.
_CROWD = 256
_STEP = 0.02


def table(
    points: Sequence[Point], model: Model, confidence: float, drift: float = 0.0
) -> pd.DataFrame:
    """A row for each point, with `drift` (fractional frequency per second) taken out.

    The bounds are dev sqrt(edf / chi2), at the two quantiles that leave (1 - confidence) / 2
    outside. `alpha` names the noise that gives most of that point's variance.
    """
    taus = np.array([point.tau for point in points], dtype=np.float64)
    counts = np.array([point.n for point in points], dtype=np.int64)
    dev = np.sqrt([point.variance(drift) for point in points])
    edf, alpha = _freedom(points, taus, counts, model.local)
    tail = (1 - confidence) / 2
    return pd.DataFrame(
        {
            "kind": [point.kind for point in points],
            "tau": taus,
            "dev": dev,
            "lower": dev * np.sqrt(edf / 2 / gammainccinv(edf / 2, tail)),
            "upper": dev * np.sqrt(edf / 2 / gammaincinv(edf / 2, tail)),
            "edf": edf,
            "alpha": alpha,
            "n": counts,
        }
    )


def _freedom(
    points: Sequence[Point], taus: Floats, counts: Ints, local: LocalNoise
) -> tuple[Floats, Ints]:
    """Each point's edf and alpha."""
    expected = _expect_many(points, taus, counts)
    strengths, bandwidths = local.at(taus)
    # AVAR and HVAR see white PM only within its bandwidth, and it then ties neighbouring terms.
    bandwidths[[point.kind in ("pdev", "mdev") for point in points]] = 1.0
    strengths[:, 0] *= bandwidths
    ks, sizes = np.array([(point.k, point.block_size) for point in points]).reshape(-1, 2).T
    expected.products[:, 0, 0] *= np.clip(2 / (3 * bandwidths * sizes), 1, ks)
    edf = np.clip(expected.edf(strengths), 1, counts)
    return edf, np.array(ALPHAS)[(expected.variance * strengths).argmax(axis=1)]


def _expect_many(points: Sequence[Point], taus: Floats, counts: Ints) -> Expectation:
    """As `expect`, at a cost that hardly grows with the number of taus."""
    left, right, share = np.arange(len(points)), np.arange(len(points)), np.zeros(len(points))
    for group in alike(points):
        if len(group) > _CROWD:
            rows = np.array(group)[np.argsort(taus[group])]
            moved = np.diff(np.log([taus[rows], counts[rows]]) // _STEP).any(axis=0)
            kept = rows[np.append(True, moved) | np.append(moved, True)]
            place = np.interp(taus[rows], taus[kept], np.arange(len(kept)))
            left[rows], right[rows] = kept[place.astype(int)], kept[np.ceil(place).astype(int)]
            share[rows] = place % 1
    needed = np.union1d(left, right)
    exact = expect([points[row] for row in needed.tolist()])
    left, right = np.searchsorted(needed, left), np.searchsorted(needed, right)

    def blend(values: Floats) -> Floats:
        mixed: Floats = values[left] + (share * (values[right] - values[left]).T).T
        return mixed

    return Expectation(blend(exact.variance), blend(exact.mean_variance), blend(exact.products))
