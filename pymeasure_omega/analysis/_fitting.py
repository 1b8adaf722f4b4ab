"""The third step of an analysis: fit the noise, the frequency offset and the drift."""

import math
from dataclasses import dataclass, replace

from pymeasure_omega.analysis._cleaning import CleanedData, make_estimator
from pymeasure_omega.analysis._options import AnalysisOptions
from pymeasure_omega.core import OmegaError, option
from pymeasure_omega.stability import (
    AnomalyRemains,
    ClockModel,
    PhaseChange,
    Readings,
    find_ticks,
    fit_clock_model,
    phase_change,
)


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted `model`, and the drift to subtract (per second; 0 unless the user asked)."""

    model: ClockModel
    removed_drift: float


def fit(data: CleanedData, options: AnalysisOptions) -> Fit:
    """Fit the model. It uses its own taus, so the taus that the user chose cannot change it.

    The anomalies are left out of the fit, even if the deviations include them.
    """
    ticks = find_ticks(data.recorded.coverage, data.recorded.blocks)
    # Each crossing of a coarse tick looks like a phase step, but it is the only sign of the offset.
    # So such readings are fitted as they were recorded.
    if ticks and data.estimator.selection.corrections:
        data = replace(data, estimator=make_estimator(data.recorded))
    rounds_samples = bool(data.recorded.readings.tick) and data.recorded.block_size > 1
    readings = Readings(ticks, _change(data), rounds_samples=rounds_samples)
    if ticks:
        blocks, finer = data.estimator.fit_blocks(), data.estimator.finer_estimates(with_jumps=True)
        remains, ambiguity = AnomalyRemains(), 0.0
    else:
        blocks, finer = data.fit_inputs()
        remains, ambiguity = data.remains, data.offset_ambiguity
        if data.fit_excludes_anomalies:
            readings = replace(readings, with_anomalies=data.estimator.fit_blocks())
    model = fit_clock_model(
        blocks,
        finer=finer,
        readings=readings,
        remains=remains,
        remove_drift=options.remove_drift,
    )
    uncertainty = math.hypot(model.trend.offset_uncertainty, ambiguity)
    model = replace(model, trend=replace(model.trend, offset_uncertainty=uncertainty))
    if not options.remove_drift:
        return Fit(model, 0.0)
    if math.isnan(model.trend.drift):
        raise OmegaError(
            "A drift cannot be fitted, because the record is too short or has too many gaps; "
            f"analyse without {option('remove_drift', True)}."
        )
    return Fit(model, model.trend.drift)


def _change(data: CleanedData) -> PhaseChange:
    """Return the change of phase from end to end. An outlier or a burst cannot be an end."""
    selection, outliers = data.estimator.selection, data.anomalies[data.anomalies["step"] == 0]
    coverage = selection.corrected(outliers).coverage if len(outliers) else selection.coverage
    return phase_change(coverage, selection.blocks)
