"""The second step of an analysis: find anomalies and, on request, drop them and bridge gaps."""

from dataclasses import dataclass, replace

from pymeasure_omega.analysis._anomaly_search import excerpt, find_anomalies, grid_of
from pymeasure_omega.analysis._estimator import Estimator, Progress, no_progress
from pymeasure_omega.analysis._full_overlap_estimator import FullOverlapEstimator
from pymeasure_omega.analysis._options import AnalysisOptions
from pymeasure_omega.analysis._selection import Selection, select
from pymeasure_omega.analysis._summary_estimator import SummaryEstimator
from pymeasure_omega.core import Blocks, OmegaError, option
from pymeasure_omega.stability import (
    Anomalies,
    AnomalyRemains,
    Findings,
    VarianceEstimate,
    identification_estimates,
)


@dataclass(frozen=True, eq=False)
class CleanedData:
    """The selection as it was `recorded`, its anomalies, and an estimator for the deviations."""

    recorded: Selection
    findings: Findings
    estimator: Estimator

    @property
    def anomalies(self) -> Anomalies:
        """The anomalies that can be dropped: outliers, bursts and phase steps."""
        return self.findings.jumps

    @property
    def fit_excludes_anomalies(self) -> bool:
        """Whether the deviations contain anomalies that `fit_inputs` leaves out."""
        dropped = len(self.anomalies) if self.estimator.selection.corrections else 0
        return len(self.findings) > dropped

    @property
    def remains(self) -> AnomalyRemains:
        """What the fit must know of the anomalies. Times count from the start of `fit_inputs`."""
        findings, block_time = self.findings, self.recorded.block_time
        middles = [(step.first + step.stop) / 2 for step in findings.frequency_steps]
        steps, suspects = (
            [(place - findings.grid.origin) * block_time for place in places]
            for places in (middles, findings.suspects)
        )
        terms = [term._replace(period=term.period * block_time) for term in findings.fast_terms]
        return AnomalyRemains(steps, suspects, terms)

    @property
    def offset_ambiguity(self) -> float:
        """The uncertainty that a subtracted sawtooth adds to the frequency offset."""
        sawtooth = self.findings.sawtooth
        duration = self.recorded.length * self.recorded.block_time
        return sawtooth.phase_ambiguity / duration if sawtooth else 0.0

    def fit_inputs(self) -> tuple[Blocks, list[VarianceEstimate]]:
        """Return the estimator's `fit_blocks` and `finer_estimates`, without the anomalies."""
        estimator, findings = self.estimator, self.findings
        selection = estimator.selection
        if selection.corrections:  # The jumps are already dropped, and perhaps bridged.
            findings = replace(findings, jumps=findings.jumps[:0])
        blocks = estimator.fit_blocks()
        if findings.fast_terms:
            finer = _without_periodic_terms(excerpt(selection, findings.jumps))
        else:
            finer = estimator.finer_estimates(with_jumps=False)
        if len(findings) and grid_of(blocks, selection) != findings.grid:
            findings = find_anomalies(estimator)  # Corrections changed how blocks can be joined.
        return findings.remove_from(blocks), finer


def _without_periodic_terms(page: Blocks) -> list[VarianceEstimate]:
    """Measure the noise on one page of a long run, from which fast terms can be subtracted.

    The sums in the summaries include such terms, and joined blocks are too long to follow them.
    """
    findings = find_anomalies(make_estimator(select(page, None, None)))
    # The page's time bins are not those of the run, so they must not be used to test the run.
    return [replace(e, bins=None) for e in identification_estimates(findings.remove_from(page))]


def make_estimator(
    selection: Selection, time_bins: int = 1, progress: Progress = no_progress
) -> Estimator:
    """Return the estimator that suits the length of `selection`."""
    if selection.in_memory:
        return FullOverlapEstimator(selection, time_bins)
    return SummaryEstimator(selection, time_bins, progress)


def clean(
    recorded: Selection, options: AnalysisOptions, time_bins: int, progress: Progress
) -> CleanedData:
    """Search `recorded` for anomalies, and apply the corrections that `options` asks for."""
    estimator = make_estimator(recorded, time_bins, progress)
    findings = find_anomalies(estimator)
    corrected = recorded.corrected(findings.jumps) if options.drop_outliers else recorded
    if not corrected.coverage.recorded:
        raise OmegaError(
            "No data are left after the outliers are dropped; "
            f"analyse without {option('drop_outliers', True)}."
        )
    corrected = corrected.bridged(options.bridge_seconds)
    if corrected is not recorded:
        estimator = make_estimator(corrected, time_bins, progress)
    return CleanedData(recorded, findings, estimator)
