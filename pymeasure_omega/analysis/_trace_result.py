"""Phase and frequency against time, as plots show them. Times are seconds into the run."""

from dataclasses import dataclass, field

import numpy as np

from pymeasure_omega.core import Floats

# A value that lasts for fewer than half this many points does not set the limits of an axis ...
_OUTLIER_WINDOW = 5
# ... unless it is within this many times the range of the other values.
_OUTLIER_REACH = 2.0
_MIN_POINTS_TO_CLIP = 30  # Among fewer points, ordinary noise can look like an outlier.
_AXIS_MARGIN = 0.08


@dataclass(frozen=True, eq=False)
class Trace:
    """A line of a few thousand points that keeps every peak. NaN marks a gap or a break."""

    time: Floats
    value: Floats

    def limits(self, start: float | None = None, end: float | None = None) -> tuple[float, float]:
        """Return limits for an axis that shows the values from the time `start` to `end`.

        A lone outlier that would flatten the rest is left outside. A step or a ramp never is.

        >>> Trace(np.arange(41.0), np.array([0, 1] * 10 + [900] + [0, 1.0] * 10)).limits()
        (-0.08, 1.08)
        """
        shown = np.isfinite(self.value)
        shown &= self.time >= (-np.inf if start is None else start)
        shown &= self.time <= (np.inf if end is None else end)
        values = self.value[shown]
        if not len(values):
            return -1e-12, 1e-12
        if len(values) >= _MIN_POINTS_TO_CLIP:
            padded = np.pad(values, _OUTLIER_WINDOW // 2, mode="reflect")
            windows = np.lib.stride_tricks.sliding_window_view(padded, _OUTLIER_WINDOW)
            lasting = np.median(windows, axis=1)
            low, high = lasting.min(), lasting.max()
            if reach := _OUTLIER_REACH * (high - low):
                values = values[(values >= low - reach) & (values <= high + reach)]
        low, high = float(values.min()), float(values.max())
        margin = _AXIS_MARGIN * (high - low) or 1e-3 * abs(high) or 1e-12
        return low - margin, high + margin


@dataclass(frozen=True)
class FrequencyLine:
    """A fractional frequency that is `offset` at the time `middle`, and has `drift` per second."""

    offset: float = 0.0
    drift: float = 0.0
    middle: float = 0.0

    def frequency(self, time: Floats) -> Floats:
        return self.offset + self.drift * (time - self.middle)

    def phase(self, time: Floats) -> Floats:
        """Return the phase that this frequency has added since `middle`, in seconds."""
        since = time - self.middle
        return (self.offset + self.drift / 2 * since) * since


@dataclass(frozen=True, eq=False)
class TraceView:
    """Phase (seconds) and fractional frequency, after the frequency `removed` is subtracted.

    Attributes
    ----------
    name, label
        A key of `PHASE_VIEWS`, and its value.
    caption
        What was done to the phase, in whole sentences.
    frequency
        For a long record, only the lowest and the highest value in each time bin are kept.
    mean_frequency
        The mean frequency in each of those bins. It is empty if `frequency` has every value.
    mean, rms, peak_to_peak
        Of the phase, in seconds. `rms` is about the mean.
    """

    name: str
    label: str
    caption: str
    removed: FrequencyLine
    phase: Trace
    frequency: Trace
    mean_frequency: Trace
    mean: float
    rms: float
    peak_to_peak: float

    def less(self, frequency: Trace) -> Trace:
        """Return a trace of frequency as measured, less what this view removes."""
        return Trace(frequency.time, frequency.value - self.removed.frequency(frequency.time))


@dataclass(frozen=True, eq=False)
class Traces:
    """Phase and frequency from `start` to `end`, in each of the `views` that the data allow.

    Attributes
    ----------
    views, default_view
        The views by name, and the name of the one to show first.
    frequency_tau, mean_tau
        The averaging times of each view's `frequency` and `mean_frequency`, in seconds. The
        frequency is the Omega (least-squares) estimate.
    frequencies
        The frequency as measured at longer averaging times, by that time. See `TraceView.less`.
    gaps, breaks
        A row (start, end) for each gap, and a time for each break. If there are too many to draw,
        those that are close together are merged.
    nominal, bandwidth
        The signal's nominal frequency, and the bandwidth of averaged phase; in hertz, or None.
    """

    start: float
    end: float
    frequency_tau: float
    gaps: Floats
    breaks: Floats
    views: dict[str, TraceView] = field(default_factory=dict)
    default_view: str = "measured"
    mean_tau: float = 0.0
    frequencies: dict[float, Trace] = field(default_factory=dict)
    nominal: float | None = None
    bandwidth: float | None = None

    def hertz(self, frequency: Trace) -> Trace:
        """Convert fractional frequency into hertz above the nominal frequency, which is known."""
        assert self.nominal
        return Trace(frequency.time, frequency.value * self.nominal)
