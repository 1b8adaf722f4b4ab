"""Measure how often the intervals of the hat and of the cross deviation hold the truth.

    python -m benchmarks.hat [--trials N] [CASE ...]

The clocks are drawn from their spectra, and the truth is the integral of each spectrum under the
statistic's own weights. Neither uses the code that is being checked. It takes about 25 minutes.
With far fewer trials, chance alone takes some of the points outside their targets.
"""

import argparse
from dataclasses import replace

import pandas as pd

import pymeasure_omega as omega
from benchmarks._measure import run_benchmark, show
from pymeasure_omega.analysis import AnalysisOptions, as_source
from pymeasure_omega.analysis.comparison._compare import measure_records
from pymeasure_omega.analysis.comparison._methods import make_method
from pymeasure_omega.analysis.comparison._table import comparison_table
from tests.support.power_law import autocovariance, records

LENGTH, TAUS, KINDS = 4096, [4, 16, 64, 256], ["pdev", "mdev", "adev", "hdev"]
MIN_EDF = 10
TOLERANCES = {0.683: 6, 0.95: 4}
# Each clock is (alpha, its ADEV at 16 samples). Unlike noises are far more apart at other taus.
CASES = {
    "like": ("hat", 1, [(0, 1), (0, 3), (0, 10)]),
    "unlike": ("hat", 1, [(2, 1), (0, 1), (-2, 1)]),
    "rising": ("hat", 1, [(2, 1), (0, 3), (-1, 10)]),
    "falling": ("hat", 4, [(-2, 1), (0, 3), (1, 10)]),
    "phase": ("hat", 1, [(-1, 1), (2, 10), (1, 3)]),
    "four": ("hat", 1, [(2, 3), (0, 1), (-1, 2), (0, 10)]),
    "pairs": ("pairs", 1, [(0, 1), (-1, 3), (0, 10), (2, 3), (2, 3), (2, 3)]),
    "cross": ("cross", 1, [(-1, 1), (2, 10), (0, 3)]),
}


def levels_of(alpha, deviation):
    return {alpha: 1e-22 * deviation**2 / autocovariance("adev", 16, {alpha: 1}, 1)[0]}


def separate(name, size, phases):
    """Return a table for each confidence level. The steps of `compare` share the slow part."""
    if name == "pairs":
        phases = [phases[i] - phases[(i + 1) % 3] + phases[3 + i] for i in range(3)]
    elif name == "cross":
        phases = [phases[0] + noise for noise in phases[1:]]
    sources = [as_source(omega.accumulate(phase, 1, size)) for phase in phases]
    method, options = make_method(name, [s.name for s in sources]), AnalysisOptions(KINDS, TAUS)
    measured, _ = measure_records(sources, method, options, lambda _done: None)
    return [comparison_table(method, measured, replace(options, confidence=p)) for p in TOLERANCES]


def measure(name, trials):
    method, size, clocks = CASES[name]
    levels = [levels_of(*clock) for clock in clocks]
    draws = [records(each, LENGTH, seed) for seed, each in enumerate(levels)]
    results = zip(
        *(separate(method, size, [*map(next, draws)]) for _ in range(trials)), strict=True
    )
    for (confidence, tolerance), tables in zip(TOLERANCES.items(), results, strict=True):
        points = tables[0][["clock", "kind", "tau"]].to_numpy()
        truth = [autocovariance(k, int(m), levels[c - 1], 1)[0] ** 0.5 for c, k, m in points]
        table = pd.concat(each.assign(truth=truth) for each in tables)
        table["covered"] = 100.0 * table.truth.between(table.lower, table.upper)
        found = table.groupby(["clock", "kind", "tau"]).agg({"covered": "mean", "edf": "median"})
        covered = found.covered[found.edf >= MIN_EDF]
        print(f"{name}, {100 * confidence:g} % intervals, {len(covered)} points:")
        least, most = (round(100 * confidence + sign * tolerance, 1) for sign in (-1, 1))
        low, high = (" ".join(map(str, at)) for at in (covered.idxmin(), covered.idxmax()))
        show(f"  lowest (clock {low}): %", covered.min(), at_least=least)
        show(f"  highest (clock {high}): %", covered.max(), at_most=most)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1500)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    arguments = parser.parse_args()
    for name in arguments.cases or CASES:
        measure(name, arguments.trials)


if __name__ == "__main__":
    run_benchmark(main)
