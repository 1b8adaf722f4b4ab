"""The terms at the long taus of a run that is too long to read, estimated from a tier.

A tier gives one term in every `stride`, and that term stands for all the others up to the next.
This is right for noise, for periodic terms and for steps, but not in four cases:

1. ADEV and HDEV use single samples, so a glitch is either missed or counted `stride` times. So the
   glitches are taken out of the samples, and all the terms that they cause are added exactly.
2. Near the end of a stretch, only a few terms contain an anomaly, and the tier cannot count them.
   Those terms are summed from the blocks, and so are the first terms of the record.
3. A short, noisy part of the record has too few samples for its share of the variance. Its terms
   are summed from the blocks.
4. With few terms, or gaps that keep falling on the samples, the tier says too little. All the terms
   are then summed from the blocks.

The estimate of ADEV is also tested at a tau of two strides, where the summaries hold the exact sum.
An error in the squared phase there is likely to be as large at every longer tau. Where that would
matter, all the terms of single samples are summed from the blocks.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pymeasure_omega.analysis._estimator import Progress, TermGrid
from pymeasure_omega.analysis._exact_sums import CellSums, exact_sums
from pymeasure_omega.analysis._summaries import Summaries
from pymeasure_omega.core import Blocks, Coverage, Floats, Ints, two_sum
from pymeasure_omega.stability import (
    CELL,
    SPIKE,
    TIER,
    Term,
    cells_with_terms,
    get_terms,
    pool_moments,
    term_moments,
    tier_for,
    valid_runs,
)

_MIN_TERMS = 200
# The standard deviation that the choice of samples may add to a variance: 1.1 % of a deviation.
_MAX_SAMPLING_ERROR = 0.022
# An anomaly this many blocks from the end of a stretch is counted right to 2 % of its variance.
_EDGE = 2 * CELL
# It is not worth reading blocks for an anomaly that cannot change a variance by this share.
_NEGLIGIBLE = 1e-3
# PDEV gives the ends of its windows six times the weight that MDEV does.
_LARGEST_WEIGHT = 6
# An estimate is not used if the error that its test shows is this share of its variance.
_MAX_TESTED_ERROR = 0.08
# The test forgives this share of its own variance. That may come from a glitch that repeats, and so
# cancels at the long taus.
_TEST_TOLERANCE = 0.01

_Estimates = dict[Term, tuple[TermGrid, CellSums]]


def sampled_sums(
    summaries: Summaries, terms: list[Term], exact_adev: Callable[[int], Floats], progress: Progress
) -> _Estimates:
    """Estimate those of `terms` that a tier gives well. `exact_adev(k)` gives stored moments."""
    strides = {k: stride for k, _ in terms if (stride := tier_for(k)) and summaries.fits(stride)}
    found: _Estimates = {}
    for stride in set(strides.values()):
        own = [(k, kind) for k, kind in terms if strides.get(k) == stride]
        singles = {(k, kind) for k, kind in own if not get_terms(kind).averages_phase}
        test = 2 * stride, "adev"
        found |= _estimates(summaries, stride, [*own, test] if singles else own, progress)
        if tested := found.pop(test, None):
            exact = _mean_square(exact_adev(test[0]))
            error = abs(_mean_square(tested[1].moments) - exact) - _TEST_TOLERANCE * exact
            for k, kind in singles & found.keys():
                variance = _mean_square(found[k, kind][1].moments)
                if error * (test[0] / k) ** 2 > _MAX_TESTED_ERROR * variance:
                    del found[k, kind]
    return found


def _estimates(
    summaries: Summaries, stride: int, terms: list[Term], progress: Progress
) -> _Estimates:
    sampler, found, doubtful = _Sampler(summaries, stride), {}, {}
    coverage, size = summaries.selection.coverage, summaries.selection.block_size
    for k in {k for k, _ in terms}:
        kinds = [kind for own, kind in terms if own == k]
        for kind, (sums, cells) in sampler.estimate(k, kinds).items():
            found[k, kind] = sampler.grid(kind), sums
            possible = cells_with_terms(coverage, size, (k, kind))
            doubtful[k, kind] = np.intersect1d(cells, possible, assume_unique=True)
    for term, exact in exact_sums(summaries, doubtful, progress).items():
        _, sums = found[term]
        sums.moments[exact.cells - sums.cells[0]] = exact.moments
    return found


def _mean_square(moments: Floats) -> float:
    count, mean, scatter = pool_moments(moments, 0).tolist()
    return float(scatter / max(count, 1) + mean**2)


class _Sampler:
    """Estimates the terms of a selection from its tier with this `stride`."""

    def __init__(self, summaries: Summaries, stride: int) -> None:
        self._summaries, self._stride = summaries, stride
        self._selection = selection = summaries.selection
        self._cells = np.arange(selection.first // CELL, (selection.stop - 1) // CELL + 1)
        coverage = selection.coverage
        starts, stops = -(-coverage.starts // stride), -(-coverage.stops // stride)
        kept = stops > starts
        samples = Coverage(starts[kept], stops[kept], coverage.segments[kept]).bridged(0)
        self._grids = TermGrid(stride, samples), TermGrid(stride, coverage.decimate(stride))

    def grid(self, kind: str) -> TermGrid:
        return self._grids[get_terms(kind).averages_phase]

    def estimate(self, k: int, kinds: Sequence[str]) -> dict[str, tuple[CellSums, Ints]]:
        """Return the estimated sums of all the terms, and the cells that need their exact sums.

        A kind with too few terms is left out.
        """
        stride, found = self._stride, {}
        edges = -(-np.append(self._cells, self._cells[-1] + 1) * CELL // stride)
        edges = np.maximum(edges - self._summaries.origin(stride), 0)
        for averaging in {get_terms(kind).averages_phase for kind in kinds}:
            own = [kind for kind in kinds if get_terms(kind).averages_phase == averaging]
            tier = self._summaries.joined(stride) if averaging else self._samples
            for kind, moments in zip(own, term_moments(tier, k // stride, own, edges), strict=True):
                if moments[:, 0].sum() < _MIN_TERMS:
                    continue
                counts, means, scatters = moments.T
                spikes = 0.0 if averaging else self._spike_squares(k, kind)
                total = float(np.sum(stride * (scatters + counts * means**2) + spikes))
                doubtful = self._near_edges(k, kind, total)
                if not averaging:
                    doubtful = np.union1d(doubtful, self._cells[_loudest(moments, total / stride)])
                moments[:, ::2] *= stride
                moments[:, 2] += spikes
                found[kind] = CellSums(self._cells, moments), doubtful
        return found

    def _near_edges(self, k: int, kind: str, total: float) -> Ints:
        """Return the cells of case 2. `total` is the sum of squares of all the terms."""
        selection, terms, anomalies = self._selection, get_terms(kind), self._summaries.anomalies
        is_step, coverage = anomalies["step"] == 1, selection.coverage
        if terms.averages_phase:
            lengths = np.where(is_step, _EDGE, anomalies["stop"] - anomalies["first"])
            shares = np.minimum(lengths / k, 1)
        else:
            shares, coverage = is_step.astype(np.float64), coverage.bridged(_EDGE)
        largest = _LARGEST_WEIGHT * shares * anomalies["size"] / (k * selection.block_time)
        large = anomalies[self._stride * largest**2 > _NEGLIGIBLE * total]
        stretch = np.maximum(coverage.starts.searchsorted(large["first"], side="right") - 1, 0)
        # Each of these is counted as the block at which a term starts.
        first, stop = coverage.starts[stretch], coverage.stops[stretch] - terms.span(k) + 1
        early, late = large["first"] < first + _EDGE, large["stop"] - terms.span(k) > stop - _EDGE
        last_clear = large["first"] - terms.span(k)
        heads = np.column_stack((first, np.minimum(large["stop"], first + _EDGE) + TIER))
        tails = np.column_stack((np.maximum(last_clear, stop - _EDGE) - TIER, stop))
        whole = np.column_stack((first, stop))[(stop > first) & (stop - first < _EDGE)]
        ranges = np.vstack([coverage.starts[0] + [0, CELL], heads[early], tails[late], whole])
        cells = {
            cell for low, high in ranges.tolist() for cell in range(low // CELL, high // CELL + 1)
        }
        return np.array(sorted(cells), np.int64)

    @cached_property
    def _spikes(self) -> tuple[Ints, Floats]:
        spikes = np.concatenate(
            [s.spikes for s in self._summaries.each if len(s.spikes)] or [np.empty(0, SPIKE)]
        )
        return spikes["block"].copy(), spikes["size"].copy()

    @cached_property
    def _samples(self) -> Blocks:
        """The first sample of each group, less its spike if it has one."""
        samples, (blocks, sizes) = self._summaries.first_samples(self._stride), self._spikes
        hit = blocks % self._stride == 0
        at = blocks[hit] // self._stride - self._summaries.origin(self._stride)
        x, low = samples._x.copy(), samples._low().copy()
        x[at], rest = two_sum(x[at], -sizes[hit])
        low[at] += rest
        return samples._replace(x=x, x_low=low)

    def _spike_squares(self, k: int, kind: str) -> Floats:
        """Return, for each cell, the sum of squares of the terms that the spikes alone would give.

        Their products with the noise are left out, because those have random signs.
        """
        (blocks, sizes), selection = self._spikes, self._selection
        if not len(blocks):
            return np.zeros(len(self._cells))
        terms, size = get_terms(kind), selection.block_size
        weights = _sample_weights(kind) * terms.normalisation(
            k * selection.block_time, float(k * size), size
        )
        starts, term = np.unique(blocks - k * np.arange(len(weights))[:, None], return_inverse=True)
        values = np.bincount(term.ravel(), np.outer(weights, sizes).ravel())
        firsts, stops = valid_runs(kind, k, selection.coverage)
        valid = firsts.searchsorted(starts, side="right") > stops.searchsorted(starts, side="right")
        cells = starts[valid] // CELL - self._cells[0]
        return np.bincount(cells, values[valid] ** 2, len(self._cells)).astype(np.float64)


def _loudest(moments: Floats, total: float) -> Ints:
    """Return the fewest rows without which the sampling error of `total` is small enough.

    `total` is a sum of squares. For n Gaussian terms with the mean m and the variance v, that sum
    has the variance 2 n v (v + 2 m^2).
    """
    counts, means, scatters = moments.T
    errors = 2 * scatters * (scatters / np.maximum(counts, 1) + 2 * means**2)
    order = np.argsort(errors)
    return order[np.cumsum(errors[order]) > (_MAX_SAMPLING_ERROR * total) ** 2]


def _sample_weights(kind: str) -> Floats:
    """Return the weight of each sample in a term of single samples, such as 1, -2, 1 for ADEV."""
    terms = get_terms(kind)
    count = terms.length_in_taus + 1
    impulse = Blocks._from_parts(1.0, 1, np.eye(2 * count - 1)[count - 1])
    means: Floats = term_moments(impulse, 1, [kind], np.arange(count + 1))[0, ::-1, 1]
    return means / terms.normalisation(1.0, 1.0, 1)
