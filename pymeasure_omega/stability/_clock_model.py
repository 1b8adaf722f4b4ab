"""Fit a record's noise and its frequency trend, and say how well they describe it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pymeasure_omega.core import Blocks
from pymeasure_omega.stability import _findings
from pymeasure_omega.stability._findings import Finding
from pymeasure_omega.stability.anomalies._periodic import PeriodicTerm
from pymeasure_omega.stability.noise._covariance import ALPHAS, unit_levels
from pymeasure_omega.stability.noise._estimates import VarianceEstimate
from pymeasure_omega.stability.noise._fit import can_fit, fit_mixture
from pymeasure_omega.stability.noise._identification import (
    NOISE_FIT_KINDS,
    identification_estimates,
)
from pymeasure_omega.stability.noise._model import LocalNoise, NoiseFit
from pymeasure_omega.stability.noise._scatter import measure_scatter
from pymeasure_omega.stability.noise._ticks import Ticks, find_ticks
from pymeasure_omega.stability.trend._fit import fit_trend
from pymeasure_omega.stability.trend._mean import (
    PhaseChange,
    fitted_reading_variance,
    mean_frequency,
    phase_change,
)
from pymeasure_omega.stability.trend._result import Trend

# A periodic term that adds less than this share to a variance does not disturb the fit.
_NEGLIGIBLE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class ClockModel:
    """A record's fitted noise and trend. `local` is the noise that its intervals assume.

    `findings` says how well they describe the record. `ticks` is the finding that the readings are
    constant or hardly cross a tick, if there is one. `is_noise_alone` is False if the deviations
    also include a drift or anomalies, which the noise does not.
    """

    noise: NoiseFit
    trend: Trend
    local: LocalNoise
    findings: tuple[Finding, ...] = ()
    ticks: Finding | None = None
    is_noise_alone: bool = True


@dataclass(frozen=True, eq=False)
class Readings:
    """What the fit needs to know of the readings themselves, before decimation or repair.

    If anomalies were taken out of the fitted blocks, `with_anomalies` holds those blocks as they
    were before. `rounds_samples` is True if the instrument rounds single samples far more coarsely
    than it resolves the mean of a block.
    """

    ticks: Ticks | None
    change: PhaseChange
    with_anomalies: Blocks | None = None
    rounds_samples: bool = False

    @classmethod
    def of(cls, blocks: Blocks) -> "Readings":
        """Examine blocks that were neither decimated nor repaired."""

        def read(start: int, stop: int) -> Blocks:
            return blocks[start:stop]

        return cls(find_ticks(blocks._coverage, read), phase_change(blocks._coverage, read))


class AnomalyRemains(NamedTuple):
    """What anomalies leave in the fitted blocks. Times and periods are in seconds.

    `steps` are the times of frequency steps that were subtracted with an uncertain size, and
    `suspects` are those of steps that may not exist. `fast_terms` are too fast to be subtracted.
    """

    steps: Sequence[float] = ()
    suspects: Sequence[float] = ()
    fast_terms: Sequence[PeriodicTerm] = ()


def fit_clock_model(
    blocks: Blocks,
    *,
    finer: Sequence[VarianceEstimate] = (),
    readings: Readings | None = None,
    remains: AnomalyRemains | None = None,
    remove_drift: bool = False,
) -> ClockModel:
    """Identify the noise of `blocks`, and fit their frequency offset and drift.

    If `blocks` were decimated from a longer record, give that record's estimates at shorter taus
    as `finer`. If they were decimated or repaired, give the record's own `readings`.

    The noise levels never include a linear drift. A drift that raises the deviations is a finding,
    unless the caller is going to remove it (`remove_drift`).
    """
    readings = readings or Readings.of(blocks)
    remains = remains or AnomalyRemains()
    own = identification_estimates(blocks)
    measured = list(filter(can_fit, _undisturbed_estimates(finer, own, remains.fast_terms)))
    # ADEV of rounded samples shows the tick, which says nothing about the noise of the means.
    estimates = [each for each in measured if each.kind != "adev" or not readings.rounds_samples]
    scatter = measure_scatter(estimates)
    fit = fit_mixture(estimates, scatter.lowest_edf)
    local = fit.for_intervals
    levels = dict(zip(ALPHAS, (local.fitted * unit_levels(blocks.tau0)).tolist(), strict=True))
    noise = NoiseFit(levels, blocks.tau0, "", _low_pass=local.low_pass)
    steps, suspects = (
        [round(time / blocks.tau) for time in times] for times in (remains.steps, remains.suspects)
    )
    line = fit_trend(blocks, fit.for_trend if estimates else None, steps, suspects)
    variance = _reading_variance(readings, local, measured)
    trend = _with_mean_frequency(line.trend, readings, variance)

    drift = None if remove_drift else _findings.visible_drift(estimates, trend)
    ticks = _findings.unresolved_noise(readings.ticks) if readings.ticks else None
    if ticks:
        # Coarse ticks also look unsteady, and fit no power law. Only the cause is named.
        faults, remarks = [ticks], []
    else:
        removed = trend.drift if remove_drift and not math.isnan(trend.drift) else 0.0
        shown = readings.with_anomalies or blocks
        found = (
            _findings.lack_of_data(estimates),
            _findings.unsteady_noise(estimates, scatter, fit, shown),
            _findings.poor_fit(estimates, fit, noise, shown, removed),
        )
        faults = list(filter(None, found))
        remarks = [_findings.limited_bandwidth(noise), _findings.trend_misfit(line)]
    verdict = " ".join(finding.statement for finding in filter(None, [*faults, drift]))
    return ClockModel(
        replace(noise, verdict=verdict),
        trend,
        replace(local, is_regular=local.is_global and not faults),
        tuple(filter(None, [*faults, drift, *remarks])),
        ticks,
        is_noise_alone=not (drift or readings.with_anomalies),
    )


def _undisturbed_estimates(
    finer: Sequence[VarianceEstimate], own: list[VarianceEstimate], terms: Sequence[PeriodicTerm]
) -> list[VarianceEstimate]:
    """Return the estimates `own` that `terms` cannot raise, and `finer` at all shorter taus."""
    if not terms:
        return [*finer, *own]
    spoiled = dict.fromkeys(NOISE_FIT_KINDS, 0.0)
    for each in filter(can_fit, own):
        largest = sum(_largest_variance(term, each.kind, each.tau) for term in terms)
        if largest > _NEGLIGIBLE_SHARE * each.scatter / each.n:
            spoiled[each.kind] = max(spoiled[each.kind], each.tau)
    own = [each for each in own if each.tau > spoiled[each.kind]]
    first = {k: min((e.tau for e in own if e.kind == k), default=math.inf) for k in spoiled}
    return [*(each for each in finer if each.tau < first[each.kind]), *own]


def _largest_variance(term: PeriodicTerm, kind: str, tau: float) -> float:
    """Return the envelope of a sinusoid's AVAR, MVAR or PVAR, for a tau above its period.

    It is the largest response of the Pi, Lambda and Omega estimates in docs/statistics.md.
    """
    avar = (2 * term.amplitude / tau) ** 2
    mvar = avar * (term.period / (math.pi * tau)) ** 2
    return {"adev": avar, "mdev": mvar, "pdev": 9 * mvar}[kind]


def _reading_variance(
    readings: Readings, noise: LocalNoise, estimates: Sequence[VarianceEstimate]
) -> float:
    """Return the variance of one phase reading in s^2, or NaN if the record cannot show it."""
    plain = [estimate for estimate in estimates if estimate.kind == "adev"]
    if not plain:
        return math.nan
    shortest = min(plain, key=lambda estimate: estimate.tau)
    fitted = fitted_reading_variance(readings.change, noise.fitted, noise.low_pass, shortest.tau0)
    if fitted and noise.is_global and not readings.rounds_samples:
        return fitted
    # The fit cannot separate the phase noise. Take it to cause all of ADEV at the shortest tau.
    return max(fitted, shortest.scatter / shortest.n * shortest.tau**2 / 3)


def _with_mean_frequency(trend: Trend, readings: Readings, reading_variance: float) -> Trend:
    """Add the mean frequency to `trend`, and allow for coarse ticks in all its uncertainties."""
    change, ticks = readings.change, readings.ticks
    if ticks and change.segments:
        # Rounding errors that do not average out are uniform over one tick. A tick that was never
        # crossed has an unknown size, and the uncertainties are then NaN.
        rounding = ticks.size**2 / 12
        reading_variance = max(rounding, reading_variance)
        error = mean_frequency(change, rounding)[1]
        # Between the two halves of the record, the frequency is uncertain by sqrt(12) times that.
        drift_error = math.sqrt(12) * error / (change.duration / 2)
        trend = replace(
            trend,
            offset_uncertainty=max(error, trend.offset_uncertainty),
            drift_uncertainty=max(drift_error, trend.drift_uncertainty),
        )
    mean, uncertainty = mean_frequency(change, reading_variance)
    return replace(
        trend,
        mean_frequency=mean,
        mean_frequency_uncertainty=uncertainty,
        mean_duration=change.duration if change.segments else math.nan,
    )
