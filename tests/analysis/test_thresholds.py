"""One block more, past any limit at which the method changes, must not change a result.

Each limit is lowered to the length of a short record, which has glitches, steps and gaps.
"""

import numpy as np
import pandas as pd
import pytest

import pymeasure_omega as omega
from pymeasure_omega.analysis import _sampled_sums
from pymeasure_omega.stability import _summary, term_moments
from pymeasure_omega.stability.anomalies import _search
from pymeasure_omega.stability.noise import _identification, _ticks
from pymeasure_omega.stability.statistics import _series
from tests.support.tolerance import approx

pytestmark = pytest.mark.filterwarnings("ignore::pymeasure_omega.OmegaWarning")
LONG = 1_000_000
KINDS, LONG_TAUS = ["pdev", "mdev", "adev", "hdev"], [32_768, 50_000, 200_000]
RANDOM = np.random.default_rng(3)
WHITE_PM, WALK = RANDOM.standard_normal(LONG + 1), RANDOM.standard_normal(LONG + 1).cumsum()
NOISE = 1e-11 * (WHITE_PM + 0.005 * WALK) + 1e-9 * np.arange(LONG + 1)


def spoiled(*changes):
    phase = NOISE.copy()
    for where, size in changes:
        phase[where] += size
    return phase


FAULTS = {
    "bad first reading": spoiled((0, 2e-3)),
    "glitches on and off the stride": spoiled(([300_000, 409_600, 512_345, 777_777], 1e-5)),
    "a glitch that repeats": spoiled((np.s_[37::10_000], 1e-6)),
    "many glitches": spoiled((RANDOM.choice(LONG, 2000), 1e-8)),
    "a burst": spoiled((np.s_[456_100:456_400], 1e-6 * WHITE_PM[:300])),
    "steps near the ends": spoiled((np.s_[7:], 1e-6), (np.s_[-600:], 1e-7)),
    "a glitch beside a gap": spoiled((np.s_[520_000:520_123], np.nan), (520_130, 1e-3)),
    "frequent gaps": spoiled((np.s_[507::1000], np.nan), (654_321, 1e-6)),
    "gaps on the stride": spoiled((np.s_[1000::1000], np.nan)),
    "a noisy page": spoiled((np.s_[400_000:500_000], 1e-8 * WHITE_PM[:100_000])),
}


def fully_overlapped(phase):
    """The deviations up to the limit, without the cost of a whole analysis."""
    blocks = omega.accumulate(phase, 1.0)
    rows = [
        (kind, k, np.sqrt(scatter / n + mean**2))
        for k in LONG_TAUS
        for kind, [(n, mean, scatter)] in zip(KINDS, term_moments(blocks, k, KINDS), strict=True)
        if n
    ]
    return pd.DataFrame(rows, columns=["kind", "tau", "dev"])


def assert_no_jump(before, after):
    after = after.set_index(["kind", "tau"]).add_suffix("_after")
    both = before.join(after, on=["kind", "tau"])
    close = (both.dev_after / both.dev - 1).abs() <= 0.05
    inside = (both.dev >= both.lower_after) & (both.dev <= both.upper_after)
    assert (close | inside).all(), both[["kind", "tau", "dev", "dev_after"]][~(close | inside)]


@pytest.fixture
def stored(monkeypatch):
    """Store phase as a run whose recorded blocks are one more than the limit of full overlap."""
    with omega.Store(":memory:") as store:

        def make(phase):
            limit = np.count_nonzero(~np.isnan(phase)) - 1
            monkeypatch.setattr(_summary, "FULL_OVERLAP_LIMIT", limit)
            run = store.create_run("long", 1.0)
            run.append(omega.accumulate(phase, 1.0))
            return run

        yield make


@pytest.mark.parametrize("fault", FAULTS)
def test_past_the_limit_of_full_overlap(stored, fault):
    after = omega.deviations(stored(FAULTS[fault]), KINDS, LONG_TAUS)
    assert_no_jump(fully_overlapped(FAULTS[fault][:LONG]), after)
    # Most faults must be handled by the quick estimate, and not by reading every block.
    if fault != "gaps on the stride":
        assert (after.n[after.kind == "adev"] <= LONG / 1000).sum() >= 2


def test_an_estimate_that_fails_its_test_is_not_used(stored, monkeypatch):
    run = stored(FAULTS["glitches on and off the stride"])
    exact = omega.adev(run, [50_000], end=LONG).dev.item()
    monkeypatch.setattr(_sampled_sums, "_MAX_SAMPLING_ERROR", np.inf)
    monkeypatch.setattr(_sampled_sums._Sampler, "_spike_squares", lambda *_: 0.0)
    assert omega.adev(run, [50_000]).dev.item() / exact > 0.999
    monkeypatch.setattr(_sampled_sums, "_MAX_TESTED_ERROR", np.inf)
    assert omega.adev(run, [50_000]).dev.item() / exact < 0.1


def test_a_tau_with_a_single_term_is_kept(stored):
    run = stored(spoiled((np.s_[400_123::400_001], np.nan))[:800_500])
    table = omega.pdev(run, [200_000], start=500)
    assert table.n.tolist() == [1]
    assert_no_jump(omega.pdev(run, [200_000], start=500, overlap="full"), table)


@pytest.mark.parametrize(
    "fault", ["bad first reading", "glitches on and off the stride", "frequent gaps"]
)
def test_direct_statistics_past_the_limit(stored, fault, monkeypatch):
    monkeypatch.setattr("pymeasure_omega.stability.statistics._theo1._SAMPLED_TERMS", 0)
    monkeypatch.setattr(_series, "_READ", 300_000)
    run = stored(FAULTS[fault])
    monkeypatch.setattr(_summary, "FULL_OVERLAP_LIMIT", LONG)
    for kinds, taus in ((["mtie", "tie", "totdev"], [5000, 200_000]), (["theo1"], [150_000])):
        before, after = (
            omega.deviations(run, kinds, taus, end=end, remove_offset=True)
            for end in (LONG, LONG + 1)
        )
        assert_no_jump(before, after)


SHORT = 160_000
CLEANINGS = [{}, {"drop_outliers": True, "remove_drift": True, "bridge": 100}]


@pytest.mark.parametrize("keywords", CLEANINGS)
@pytest.mark.parametrize(
    ("module", "limit", "length"),
    [
        (_summary, "IN_MEMORY_LIMIT", SHORT),
        (_identification, "_DECIMATE_ABOVE", 16_000),
        (_identification, "_SKIP_OCTAVES_ABOVE", 20_000),
        (_search, "MAX_BINS", 32_768),
        (_ticks, "_MAX_SEARCHED", 20_000),
        (_summary, "PAGE", 150_000),  # The search for outliers takes a second page from here.
    ],
)
def test_past_any_other_limit(monkeypatch, module, limit, length, keywords):
    if limit != "PAGE":
        monkeypatch.setattr(module, limit, length)
    changes = (0, 2e-6), (7777, 1e-8), (np.s_[12_345:], 1e-8), (np.s_[3000:3050], np.nan)
    phase = spoiled(*changes)[: length + 1] + 1e-19 * np.arange(length + 1) ** 2
    with omega.Store(":memory:") as store:
        run = store.create_run("short", 1.0)
        run.append(omega.accumulate(phase, 1.0))
        assert_no_jump(*(omega.deviations(run, end=n, **keywords) for n in (length, length + 1)))


@pytest.mark.parametrize(
    "waveform",
    [
        lambda time: 1e-10 * np.sin(2 * np.pi * time / 97.3),
        lambda time: 1e-9 * np.sin(2 * np.pi * time / 2345.6),
        lambda time: 1e-9 * (time / 23.45 % 1),
    ],
    ids=["fast sinusoid", "sinusoid of two joined blocks", "sawtooth"],
)
def test_a_term_that_is_too_fast_for_joined_blocks_is_not_fitted_as_noise(monkeypatch, waveform):
    monkeypatch.setattr(_summary, "IN_MEMORY_LIMIT", SHORT)
    count = 400_000
    phase = 1e-11 * (WHITE_PM + 0.02 * WALK)[:count] + waveform(np.arange(count))
    with omega.Store(":memory:") as store:
        run = store.create_run("hum", 1.0)
        run.append(omega.accumulate(phase, 1.0))
        levels = omega.fit_noise(run).levels
    # White PM of sigma has h2 = 8 pi^2 tau0 sigma^2, and steps of s have h0 = 2 s^2 / tau0.
    assert levels[2] == approx(8 * np.pi**2 * 1e-22, rel=0.1)
    assert levels[0] == approx(2 * 2e-13**2, rel=0.25)
