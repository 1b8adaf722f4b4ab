"""Anomalies as users meet them: the table, the messages, and the fits that leave them out."""

import warnings

import numpy as np
import pytest

import pymeasure_omega as omega
from pymeasure_omega import anomalies
from pymeasure_omega.analysis import largest_anomalies
from pymeasure_omega.core import PlacedBlocks
from pymeasure_omega.stability import _summary
from tests.support.clocks import coarse_ticks, fir_filtered_noise
from tests.support.power_law import records
from tests.support.tolerance import approx

COUNT = 8000
TIME = np.arange(COUNT)
ALPHAS = [2, 1, 0, -1, -2]
TOOTH = 20.8e-9

pytestmark = pytest.mark.filterwarnings("ignore::pymeasure_omega.OmegaWarning")


def white(count=COUNT, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def noise(alpha):
    """Return power-law phase noise whose second differences are 1 ns, with a frequency offset."""
    phase = next(records({alpha: 1.0}, COUNT, seed=alpha + 2))
    return 1e-9 * phase / np.diff(phase, 2).std() + 1e-7 * TIME


def found(phase, size=1):
    return anomalies(omega.accumulate(phase, 1.0, size))


def only(table, kind):
    assert table.kind.tolist() == [kind]
    return table.iloc[0]


def assert_no_trend(trend, offset=0.0):
    assert abs(trend.offset - offset) < 4 * trend.offset_uncertainty
    assert abs(trend.drift) < 4 * trend.drift_uncertainty


@pytest.mark.parametrize("size", [1, 8])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_noise_with_drift_gaps_and_breaks_has_no_anomaly(alpha, size):
    phase = noise(alpha) + 1e-12 * TIME**2 + 1e-3 * (TIME >= 6000)
    phase[2000:2900] = phase[::701] = np.nan
    whole = omega.accumulate(phase, 1.0, size)
    blocks = omega.Blocks(whole.x, whole.C, whole.D, tau0=1, block_size=size, breaks=[6000 // size])
    table = anomalies(blocks)
    assert table.empty
    assert table.columns.tolist() == ["kind", "start", "stop", "size", "period"]


@pytest.mark.parametrize("count", [1, 13, 24, 40, 49])
def test_short_records_can_be_searched(count):
    assert found(white(count)).empty


def test_signals_without_noise_have_no_anomaly():
    for phase in (0.0 * TIME, 1 + 1e-5 * TIME, 1e-9 * TIME**2):
        assert found(phase).empty


def test_times_count_from_the_start_of_the_record_in_seconds():
    phase = 1e-11 * white()
    phase[5000] += 1e-9
    row = only(anomalies(omega.accumulate(phase, "10ms"), start=20), "outlier")
    assert (row.start, row.stop) == approx((50.0, 50.01))
    assert row["size"] == approx(1e-9, rel=0.05)


@pytest.mark.parametrize("length", [12, 300, 5000])
@pytest.mark.parametrize("alpha", [2, 0, -2])
def test_junk_of_any_length_is_one_burst(alpha, length):
    phase = noise(alpha)
    phase[1000 : 1000 + length] += 1e-6 * white(length)
    row = only(found(phase), "burst")
    assert (row.start, row.stop) == approx((1000, 1000 + length), abs=1)
    dropped = omega.adev(omega.accumulate(phase, 1.0), [1], drop_outliers=True)
    assert dropped.dev[0] == approx(1e-9 / np.sqrt(2), rel=0.05)


def test_junk_among_frequency_readings_is_one_burst():
    frequency = 1e-11 * white()
    frequency[2000:2080] -= 1e-6 * np.random.default_rng(1).integers(1, 4, 80)
    row = only(anomalies(omega.read(frequency, kind="frequency", tau0=1)), "burst")
    assert (row.start, row.stop) == approx((2000, 2080), abs=1)


def test_a_noise_that_takes_over_at_the_longest_taus_seldom_passes_for_a_step():
    phases = (white(4000, seed) + 0.005 * white(4000, 100 + seed).cumsum() for seed in range(40))
    assert sum(len(found(1e-11 * phase)) > 0 for phase in phases) <= 1


def test_a_burst_longer_than_a_page_is_one_burst():
    phase = 1e-11 * white(400_000)
    phase[70_000:330_000] *= 1e4
    row = only(found(phase), "burst")
    assert (row.start, row.stop) == approx((70_000, 330_000), abs=1)


def test_a_stuck_reading_is_a_burst():
    phase = noise(0)
    phase[3000:3400] = 0
    row = only(found(phase), "burst")
    assert (row.start, row.stop) == (3000, 3400)


@pytest.mark.parametrize("size", [1, 10])
def test_a_phase_step_below_the_noise_shows_in_averages(size):
    phase = 1e-11 * (white() + 0.7 * (TIME >= 5005))
    row = only(found(phase, size), "phase step")
    assert row.start == approx(5005, abs=40)
    assert row["size"] == approx(7e-12, rel=0.15)
    assert_no_trend(omega.fit_trend(omega.accumulate(phase, 1.0, size)))


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize(("gap", "step"), [(20, 1e-9), (400, 1e-7), (2500, 1e-9)])
def test_a_step_in_a_gap_is_neither_offset_nor_drift(gap, step, drop):
    phase = 1e-11 * white() + step * (TIME >= 3000)
    phase[3000 : 3000 + gap] = np.nan
    row = only(found(phase), "phase step")
    assert row.start <= 3000 + gap == row.stop
    assert row["size"] == approx(step, rel=0.05)
    assert_no_trend(omega.fit_trend(omega.accumulate(phase, 1.0), drop_outliers=drop))


@pytest.mark.parametrize("size", [1, 8])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_a_frequency_step_is_placed_and_sized(alpha, size):
    row = only(found(noise(alpha) + 5e-8 * np.maximum(TIME - 3003, 0), size), "frequency step")
    assert row.start == approx(3003, abs=2 * size)
    assert row["size"] == approx(5e-8, rel=0.2)


def test_a_frequency_step_is_no_drift_and_the_offset_is_the_mean():
    frequency = 1e-12 * (white() + 0.5 * (TIME >= 2000))
    blocks = omega.accumulate(frequency.cumsum(), 1.0)
    with pytest.warns(omega.OmegaWarning, match="Found 1 frequency step"):
        assert_no_trend(omega.fit_trend(blocks), offset=0.375e-12)


def test_frequency_steps_too_small_to_name_seldom_pass_for_drift():
    sigmas = []
    for seed in range(20):
        frequency = 1e-12 * (white(4000, seed) + 0.2 * (TIME[:4000] > 1000 + 100 * seed))
        trend = omega.fit_trend(omega.accumulate(frequency.cumsum(), 1.0))
        sigmas.append(abs(trend.drift) / trend.drift_uncertainty)
    assert sum(sigma > 4 for sigma in sigmas) <= 1


@pytest.mark.parametrize("size", [1, 8])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_a_sinusoid_is_measured_and_not_fitted_as_noise(alpha, size):
    clean = noise(alpha)
    amplitude = 3 * np.std(clean[100:] - 2 * clean[50:-50] + clean[:-100])
    phase = clean + amplitude * np.sin(2 * np.pi * TIME / 100.3)
    row = only(found(phase, size), "periodic")
    assert row.period == approx(100.3, rel=1e-3)
    assert row["size"] == approx(amplitude, rel=0.05)
    with_it, without = (omega.fit_noise(omega.accumulate(x, 1.0, size)) for x in (phase, clean))
    assert with_it.deviation("mdev", 48) == approx(without.deviation("mdev", 48), rel=0.1)


def test_a_long_record_shows_fast_and_slow_terms():
    time = np.arange(300_000)
    clean = 1e-11 * white(len(time))
    phase = clean + 1e-10 * np.sin(2 * np.pi * time / 7.7) + 3e-11 * np.sin(2 * np.pi * time / 4e4)
    table = found(phase)
    assert table.period.tolist() == approx([7.7, 4e4], rel=0.01)
    assert table["size"].tolist() == approx([1e-10, 3e-11], rel=0.03)
    with_them, without = (omega.fit_noise(omega.accumulate(x, 1.0)) for x in (phase, clean))
    assert with_them.levels[2] == approx(without.levels[2], rel=0.03)


def test_a_periodic_term_is_a_warning_only_if_it_changes_the_deviations():
    wave = np.sin(2 * np.pi * TIME / 5.3)
    with pytest.warns(omega.OmegaWarning, match="1 periodic term.* period of 5.3 s"):
        omega.adev(omega.accumulate(1e-11 * (white() + 2 * wave), 1.0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = omega.adev(omega.accumulate(1e-11 * (white() + 0.15 * wave), 1.0))
    assert any("periodic term" in note for note in table.attrs["notes"])


@pytest.mark.parametrize(
    ("period", "jitter", "size"),
    [(30, 0.3e-9, 1), (30.4, 1.3e-9, 1), (7.3, 0.3e-9, 1), (1234.5, 0.3e-9, 1), (300.3, 3e-10, 10)],
)
def test_a_sawtooth_is_one_periodic_term_and_makes_no_offset(period, jitter, size):
    blocks = omega.accumulate(TIME * TOOTH / period % TOOTH + jitter * white(), 1.0, size)
    row = only(anomalies(blocks), "periodic")
    assert row.period == approx(period, rel=0.01)
    assert row["size"] == approx(TOOTH / 2, rel=0.15)
    assert abs(omega.fit_trend(blocks, drop_outliers=True).offset) < TOOTH / COUNT
    kept, dropped = (omega.adev(blocks, [size], drop_outliers=drop) for drop in (False, True))
    assert dropped.dev[0] == kept.dev[0]


def test_a_sawtooth_of_two_teeth_makes_no_offset():
    blocks = omega.accumulate(TIME * TOOTH / 3100 % TOOTH + 3e-10 * white(), 1.0)
    assert only(anomalies(blocks), "periodic").period == approx(3100, abs=1)
    assert abs(omega.fit_trend(blocks, drop_outliers=True).offset) < TOOTH / COUNT


@pytest.mark.parametrize(("amplitude", "duty"), [(3e-11, 0.5), (1e-10, 0.5), (1e-8, 0.3)])
def test_a_square_wave_is_one_periodic_term(amplitude, duty):
    phase = 1e-11 * white() + amplitude * np.where(duty > TIME / 800 % 1, 1, -1)
    row = only(found(phase), "periodic")
    assert row.period == approx(800, rel=0.01)
    assert row["size"] == approx(amplitude, rel=0.3)
    assert_no_trend(omega.fit_trend(omega.accumulate(phase, 1.0)))


def test_the_stop_band_of_a_filter_seldom_passes_for_a_periodic_term():
    random = np.random.default_rng(0)
    assert sum(len(found(fir_filtered_noise(random, 8192))) > 0 for _ in range(14)) <= 1


def test_a_noisy_stretch_makes_no_small_steps():
    phase = 1e-11 * white()
    phase[3000:3400] *= 7
    assert "phase step" not in found(phase).kind.tolist()


def test_a_sawtooth_that_changes_direction_makes_no_offset():
    ramp = np.cumsum(0.01 + 0.03 * np.sin(TIME / 800))
    blocks = omega.accumulate(TOOTH * (ramp % 1) + 3e-10 * white(), 1.0)
    only(anomalies(blocks), "periodic")
    assert abs(omega.fit_trend(blocks, drop_outliers=True).offset) < TOOTH / COUNT


def test_slips_of_one_size_at_random_times_stay_steps():
    places = [500, 700, 2600, 3000, 3100, 5500, 7000]
    blocks = omega.accumulate(1e-11 * white() + 1e-7 * np.searchsorted(places, TIME, "right"), 1.0)
    table = anomalies(blocks)
    assert (set(table.kind), table.start.tolist()) == ({"phase step"}, places)
    assert_no_trend(omega.fit_trend(blocks, drop_outliers=True))


@pytest.mark.parametrize("jitter", [0.0, 0.05, 0.2, 0.5])
def test_crossing_a_tick_is_no_step(jitter):
    assert found(1e-9 * np.rint(0.3 + 0.02 * white(seed=1).cumsum() + jitter * white())).empty


def test_coarse_readings_can_hold_a_step_of_several_ticks():
    row = only(found(1e-9 * (np.rint(0.3 * white()) + 3 * (TIME >= 5000))), "phase step")
    assert row["size"] == approx(3e-9, rel=0.05)


@pytest.mark.parametrize("seed", [21, 40, 61])
def test_the_crossing_of_a_coarse_tick_is_no_frequency_step(seed):
    assert found(coarse_ticks(np.random.default_rng(seed), 8192)).empty


def test_coarse_readings_can_hold_a_frequency_step():
    ticks = np.rint(0.1 * white() + 0.1 * np.maximum(TIME - 5000, 0))
    assert only(found(1e-9 * ticks), "frequency step")["size"] == approx(1e-10, rel=0.05)


def test_the_largest_rows_include_every_kind():
    phase = 1e-11 * white() + 1e-10 * (TIME >= 4100)
    phase[200::400] += 1e-8
    assert largest_anomalies(found(phase), 3).kind.value_counts().to_dict() == {
        "outlier": 2,
        "phase step": 1,
    }


def test_the_shift_in_a_real_53230a_floor_is_named(reference_data):
    blocks = omega.read(reference_data / "53230a_ti_noisefloor.txt", kind="phase", tau0=1)
    row = only(anomalies(blocks), "phase step")
    assert row.start == approx(8400, abs=200)
    assert row["size"] == approx(14e-12, rel=0.15)


def test_a_long_run_gets_every_kind_from_its_summaries(tmp_path, monkeypatch):
    monkeypatch.setattr(_summary, "FULL_OVERLAP_LIMIT", 150_000)
    time = np.arange(500_000)
    phase = white(len(time)) + 0.5 * np.sin(2 * np.pi * time / 12.3) + 0.3 * (time >= 250_500)
    phase += 0.3 * np.sin(2 * np.pi * time / 21_000) + 2e-4 * np.maximum(time - 400_000, 0)
    phase[50_000] += 1000
    phase[99_900:100_300] *= 1000
    with omega.Store(tmp_path / "long.db") as store:
        run = store.create_run("long", 1.0, 1)
        run._write([PlacedBlocks(0, omega.accumulate(1e-11 * phase, 1.0))])
        table, trend, fit = anomalies(run), omega.fit_trend(run), omega.fit_noise(run)
    assert table.kind.tolist()[2:] == ["outlier", "burst", "phase step", "frequency step"]
    assert table.period.tolist()[:2] == approx([12.3, 21_000], rel=0.01)
    assert table.start.tolist()[2:] == approx([50_000, 99_900, 250_000, 400_000], abs=2000)
    assert_no_trend(trend, offset=2e-15 / 5)
    assert fit.deviation("mdev", 1000) == approx(1e-11 * np.sqrt(3 / 1000**3), rel=0.2)
