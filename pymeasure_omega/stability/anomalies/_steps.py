"""Find the steps that show only in averages: small ones, ones in a gap, and steps in frequency.

The bins are joined in pairs again and again. At each width, quick filters propose places where
the phase or the frequency steps, and `_step_fit.py` confirms or rejects each one. Last, the whole
record is fitted as one window. A step that is found is subtracted before the search goes on.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pymeasure_omega.core import Floats, Ints
from pymeasure_omega.stability.anomalies._averages import Averages
from pymeasure_omega.stability.anomalies._background import (
    NOISES,
    Background,
    covariances,
    robust_variance,
)
from pymeasure_omega.stability.anomalies._step_fit import Shape, StepFit, Window

PHASE, FREQUENCY = 0, 1

# A step needs sqrt(this + 2 log(places)) standard deviations, where `places` counts the bins of
# its width. That is 5.0 for the whole record, and 6.1 for 32,768 bins.
_SIGMAS_SQUARED = 16.5
# The gain that a step needs, by order. Slow noise often makes what looks like a frequency step.
_MIN_GAINS = 9.0, 14.0
# A window of the whole record needs more, because the background misses a noise that takes over
# only at the longest taus. With the gains above, up to 15 % of such records got a false step.
_MIN_GAINS_OF_WHOLE_RECORD = 16.0, 17.0
# A frequency step is suspected, but not reported, from this many sigmas and this gain.
_SUSPECT_SIGMAS, _SUSPECT_GAIN = 4.0, 0.0
# The filters are less sensitive than the fit, so they propose from this share of its threshold.
_PROPOSAL = 0.75
_TAPS = 12
_WINDOW = 64
_MIN_BINS = 2 * _TAPS
# The positions that are tried at once, and how much wider or narrower the next window is.
_POSITIONS, _ZOOM = 64, 4
# A narrower window improves a step's position as long as it still shows the step this clearly.
_CLEAR_SIGMAS = 5.0
# These limit the time that a very disturbed record takes.
_MAX_STEPS, _MAX_REJECTED = 50, 6
# A quantised reading can jump by one tick, or by a little more when it is averaged.
_TICKS = 1.5
# A change of frequency is compared with a tick by the phase that it adds in this many bins.
_LEVER = 16


class Step(NamedTuple):
    """A step in the bins from `first` up to `stop`, or between two bins if those are equal.

    `corner` is where a frequency step began, counted in bins from the first one's edge.
    """

    first: int
    stop: int
    order: int
    size: float
    corner: float


class StepSearch:
    """Searches `averages`. Phase is free to jump at `breaks`, which are bin numbers.

    `exact` says that a bin is one sample, so that no step lies inside a bin. `floor` is the
    rounding error of a phase, and jumps of `tick` are no steps (coarse readings, or a sawtooth).
    """

    def __init__(
        self, averages: Averages, breaks: Ints, exact: bool, floor: float, tick: float
    ) -> None:
        self.averages = averages
        """The bins, without the steps that were found."""
        self._exact, self._floor, self._tick = exact, floor, tick
        self._known = [Shape(position, PHASE) for position in breaks.tolist()]
        self._background = Background(averages, floor, tick)
        self._steps: list[Step] = []

    def run(self, orders: Sequence[int]) -> list[Step]:
        """Return the steps of the given orders."""
        count, width = len(self.averages), 1
        while count // width >= _MIN_BINS:
            while self._search_at(width, orders):
                self._background = Background(self.averages, self._floor, self._tick)
            width *= 2
        width = self._whole_record_width
        while len(self._steps) < _MAX_STEPS and self._confirm(count // 2, count, width, orders):
            self._background = Background(self.averages, self._floor, self._tick)
        return sorted(self._steps)

    def suspects(self) -> list[int]:
        """Return where a further frequency step would explain the record better than a drift."""
        count, width = len(self.averages), self._whole_record_width
        fit = self._fit(count // 2, count, width, [FREQUENCY], _SUSPECT_SIGMAS)
        return [fit.shape.position] if fit and fit.gain > _SUSPECT_GAIN else []

    def _search_at(self, width: int, orders: Sequence[int]) -> bool:
        """Check what the filters propose at one width. Return whether a step was found."""
        before, rejected = len(self._steps), 0
        limit = _PROPOSAL * _threshold(len(self.averages) / width)
        for position in _propose(self.averages.joined(width), limit, self._floor, self._tick):
            if rejected == _MAX_REJECTED or len(self._steps) == _MAX_STEPS:
                break
            if not self._confirm(position * width, 2 * width, max(width // 2, 1), orders):
                # What is left of a known step does not count, as a record may have many.
                known = (abs(each.position / width - position) < 2 for each in self._known)
                rejected += not any(known)
        return len(self._steps) > before

    @cached_property
    def _whole_record_width(self) -> int:
        """The width at which about `_WINDOW` joined bins hold data."""
        count = len(self.averages)
        width = math.ceil(count / _WINDOW)
        for _ in range(2):  # A longer window would lose the digits of its covariance.
            if width > 1 and np.count_nonzero(self.averages.joined(width).weight) < _WINDOW / 2:
                width //= 2
        return width

    def _confirm(self, centre: int, reach: int, width: int, orders: Sequence[int]) -> bool:
        """Look for a step within `reach` of `centre`. If there is one, record and subtract it."""
        threshold = _threshold(len(self.averages) / width)
        fit = self._fit(centre, reach, width, orders, threshold, anywhere=True)
        gains = _MIN_GAINS_OF_WHOLE_RECORD if width >= self._whole_record_width else _MIN_GAINS
        if fit is None or fit.gain < gains[fit.shape.order]:
            return False
        if fit.sigmas < threshold * self._background.local_excess(fit.shape.position, width):
            return False
        if abs(fit.size) * (width * _LEVER) ** fit.shape.order < _TICKS * self._tick:
            return False
        if (
            self._tick
            and fit.shape.order == FREQUENCY
            and not self._shows_in_wider_window(fit, width)
        ):
            return False
        self._subtract(fit._replace(shape=self._locate(fit, width)), width)
        return True

    def _shows_in_wider_window(self, fit: StepFit, width: int) -> bool:
        """Return whether a much wider window shows at least half of a frequency step.

        Coarse readings stand still and then cross a tick, which looks like a brief frequency step.
        """
        wider = min(width * _LEVER, self._whole_record_width)
        seen = self._fit(fit.shape.position, 0, wider, [FREQUENCY]) if wider > width else None
        return seen is None or seen.size / fit.size > 0.5

    def _subtract(self, fit: StepFit, width: int) -> None:
        position, order = shape = fit.shape
        first, stop = self._extent(shape)
        self.averages = self.averages.without(first, stop)
        known, phase_step = self._known, Shape(position, PHASE)
        # A corner may lie anywhere in a bin or a gap, which leaves the phase after it free.
        free = [phase_step] if order == FREQUENCY and stop > first else []
        self._known = known + free
        size = self._measure(fit, width)
        self._known = [*known, shape]
        shift = self._measure(StepFit(phase_step, 0.0, 0.0, 0.0), width) if free else 0.0
        self._known += free
        since = self.averages.time - (position - 1)
        after = np.arange(len(since)) >= position
        self.averages = self.averages.minus(after * (size * since**order + shift))
        corner = np.clip(position - 0.5 - shift / (size or math.inf), first - width, stop + width)
        self._steps.append(Step(first, stop, order, size, float(corner)))

    def _locate(self, fit: StepFit, width: int) -> Shape:
        """Improve a step's position in ever narrower windows."""
        shape = fit.shape
        fit = self._fit(shape.position, width, width, [shape.order]) or fit
        while width > 1:
            reach, width = width, max(width // _ZOOM, 1)
            closer = self._fit(fit.shape.position, reach, width, [shape.order], _CLEAR_SIGMAS)
            if closer is None:
                break
            fit = closer
        return fit.shape

    def _measure(self, fit: StepFit, width: int) -> float:
        """Return a step's size, from ever wider windows for as long as they are more precise."""
        position, order = fit.shape
        fit = self._fit(position, 0, width, [order]) or fit
        while width * _WINDOW < len(self.averages):
            width = min(width * _ZOOM, math.ceil(len(self.averages) / _WINDOW))
            wider = self._fit(position, 0, width, [order], fit.sigmas)
            if wider is None:
                break
            fit = wider
        return fit.size

    def _extent(self, shape: Shape) -> tuple[int, int]:
        """Return the bins that may hold a step: any gap there, and the bin on each side."""
        used = np.flatnonzero(self.averages.weight)
        after = int(np.searchsorted(used, shape.position))
        margin = 0 if self._exact else 1
        return int(used[after - 1]) + 1 - margin, int(used[after]) + margin

    def _fit(
        self,
        centre: int,
        reach: int,
        width: int,
        orders: Sequence[int],
        min_sigmas: float = 0.0,
        anywhere: bool = False,
    ) -> StepFit | None:
        levels, count = self._background.levels(width), len(self.averages)
        if levels is None:
            return None
        length = max(_WINDOW * width, reach)
        start = max(min(centre - length // 2, count - length), 0)
        low, high = max(centre - reach, 0), min(centre + reach, count)
        positions = np.unique(np.linspace(low, high, _POSITIONS + 1).round().astype(np.int64))
        window = Window(
            self.averages, start, min(start + length, count), width, levels, self._known
        )
        return window.best_step(positions, orders, min_sigmas, anywhere)


def _threshold(places: float) -> float:
    return math.sqrt(_SIGMAS_SQUARED + 2 * math.log(places))


def _propose(averages: Averages, limit: float, floor: float, tick: float) -> list[int]:
    """Return the places where a filter exceeds `limit` standard deviations, the clearest first."""
    recorded = averages.weight > 0
    if recorded.sum() < _MIN_BINS:
        return []
    counts = np.convolve(recorded, np.ones(_TAPS), "valid")
    complete = counts >= min(counts.max(), _TAPS)
    windows = np.lib.stride_tricks.sliding_window_view(averages.on_grid(averages.phase), _TAPS)
    sample = np.flatnonzero(complete)
    if len(sample) < _TAPS:
        sample = np.arange(len(windows))
    sample = sample[:: len(sample) // 512 | 1]
    scores = np.zeros(len(windows))
    for order, bank in enumerate(_filters()):
        # All of a bank's filters answer a step equally, so the quietest suits the noise best.
        outputs = bank @ windows[sample].T
        best = np.argmin(np.sort(np.abs(outputs), axis=1)[:, 3 * len(sample) // 4])
        sigma = max(math.sqrt(robust_variance(outputs[best])), floor)
        sigma = max(sigma, tick / _LEVER**order / limit)
        if sigma:
            np.maximum(scores, np.abs(windows @ bank[best]) / sigma, out=scores)
    # The edge of a long gap is a corner of the line that fills it. A wider search covers the gap.
    scores[counts < _TAPS - 3] = 0
    places: list[int] = []
    high = np.flatnonzero(scores > limit)
    for place in high[np.argsort(-scores[high])].tolist():
        if scores[place] > 0 and len(places) < 2 * _MAX_STEPS:
            places.append(place + _TAPS // 2)
            scores[max(place - _TAPS // 2, 0) : place + _TAPS // 2] = 0
    return places


@cache
def _filters() -> Floats:
    """Return the best estimators of a step amid `_TAPS` bins, by order and then by noise.

    They ignore offset, frequency and drift.
    """
    time = np.arange(_TAPS, dtype=np.float64) - (_TAPS - 1) / 2
    filters = np.empty((2, NOISES, _TAPS))
    for order in (PHASE, FREQUENCY):
        design = np.column_stack([np.vander(time, 3), (time > 0) * time**order])
        for noise, matrix in enumerate(covariances(time, np.ones(_TAPS))):
            system = np.block([[matrix, design], [design.T, np.zeros((4, 4))]])
            filters[order, noise] = np.linalg.solve(system, np.eye(_TAPS + 4)[-1])[:_TAPS]
    return filters
