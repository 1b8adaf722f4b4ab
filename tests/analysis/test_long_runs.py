"""Stored runs that are analysed from summaries, with that limit lowered to keep them small."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymeasure_omega as omega
from pymeasure_omega.analysis import RunWatcher, _summaries
from pymeasure_omega.analysis._analyse import analyse, trace
from pymeasure_omega.analysis._options import AnalysisOptions
from pymeasure_omega.core._assembler import PlacedBlocks
from pymeasure_omega.simulation._clock import Clock
from pymeasure_omega.stability import STATISTICS, _summary
from pymeasure_omega.store._derived import rebuild_derived
from pymeasure_omega.store._reading import RunReader
from tests.support.tolerance import approx

pytestmark = pytest.mark.filterwarnings("ignore::pymeasure_omega.OmegaWarning")
TAU0, SIZE, COUNT = 0.25, 4, 534_567
SPIKE, STEP, BREAK = 199_999, 412_345, 300_007


@pytest.fixture(autouse=True, scope="module")
def _low_limit():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_summary, "IN_MEMORY_LIMIT", 150_000)
        yield


@pytest.fixture(scope="module")
def blocks():
    clock = Clock(TAU0, {2: 2e-21, 0: 1e-24, -2: 1e-33}, offset=1e-5, drift=1e-18, seed=1)
    samples = clock.take(COUNT * SIZE)
    phase, low = samples.phase + 1, samples.low
    phase[SPIKE * SIZE] += 1e-8
    phase[STEP * SIZE + 2 :] += 1e-8
    phase[BREAK * SIZE :] += 0.3
    phase[99_998 * SIZE : 100_003 * SIZE] = phase[250_000 * SIZE : 257_321 * SIZE] = np.nan
    return omega.Accumulator(TAU0, SIZE)._feed(phase, low)._replace(breaks=np.array([BREAK]))


@pytest.fixture(scope="module")
def path(blocks, tmp_path_factory):
    """The blocks in uneven commits, by a writer that closes the database and comes back."""
    path = tmp_path_factory.mktemp("long") / "long.db"
    cuts = [
        0,
        17,
        4_999,
        115_100,
        215_099,
        215_100,
        215_173,
        250_000,
        257_321,
        BREAK,
        520_000,
        COUNT,
    ]
    with omega.Store(path) as store:
        store.create_run("long", TAU0, SIZE)
    for start, stop in pairwise(cuts):
        if start != 250_000:
            with omega.Store(path) as store:
                store.run("long")._write([PlacedBlocks(start, blocks[start:stop])])
    return path


@pytest.fixture
def run(path):
    with omega.Store(path) as store:
        yield store.run("long")


def assert_same(table, direct):
    assert (
        table[["kind", "tau", "n"]].values.tolist() == direct[["kind", "tau", "n"]].values.tolist()
    )
    np.testing.assert_allclose(table.dev, direct.dev, rtol=1e-9)


@pytest.fixture
def summarised(monkeypatch):
    """The pages that an analysis has to summarise itself."""
    pages, summarise = [], _summaries.summarise
    monkeypatch.setattr(_summaries, "summarise", lambda p, b: pages.append(p) or summarise(p, b))
    return pages


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"taus": "octave", "start": 23_456, "end": 456_789},
        {"taus": [3, 777, 12_499, 12_501, 33_333, 104_801]},
        {"taus": [1, 50, 100_000], "kinds": "pdev", "convention": "sigmatheta"},
        {"taus": "decade", "drop_outliers": True, "bridge": 10},
    ],
)
def test_summaries_give_the_fully_overlapped_values(run, blocks, keywords):
    table = omega.deviations(run, **keywords)
    assert_same(table, omega.deviations(blocks, **keywords))
    assert not any("overlapped" in note for note in table.attrs["notes"])


def test_only_the_last_page_is_summarised_again(run, summarised):
    analyse(run, AnalysisOptions(taus=[1, 1000]))
    assert summarised == [5]


def test_a_short_window_and_full_overlap_are_analysed_in_memory(run, blocks):
    for keywords in ({"start": 400_000}, {"overlap": "full"}):
        table = omega.deviations(run, taus=[200, 5000], **keywords)
        pd.testing.assert_frame_equal(table, omega.deviations(blocks, taus=[200, 5000], **keywords))


def test_terms_that_no_summary_has(run, monkeypatch):
    hdev = STATISTICS["hdev"]
    terms = replace(hdev.terms, name="copy", in_summaries=False)
    monkeypatch.setitem(STATISTICS, "copy", replace(hdev, name="copy", aliases=(), terms=terms))
    taus = [1, 200, 50_000]
    assert_same(
        omega.deviations(run, "copy", taus).assign(kind="hdev"),
        omega.hdev(run, taus, overlap="full"),
    )


def test_drift_removal(run, blocks):
    drift = omega.fit_trend(run, remove_drift=True).drift
    time = TAU0 * np.arange(COUNT * SIZE)
    parabola = omega.accumulate(drift / 2 * time**2, TAU0, SIZE)._with_ramp(0.0)
    x = blocks._x - parabola._x
    flat = blocks._replace(
        x=x,
        x_low=(blocks._x - x) - parabola._x + blocks._low(),
        c=blocks._c - parabola._c,
        d=blocks._d - parabola._d,
    )
    assert_same(omega.deviations(run, remove_drift=True), omega.deviations(flat))


def test_the_noise_fit_leaves_out_any_number_of_glitches():
    phase = np.random.default_rng(0).standard_normal(300_000)
    phase[99_990::9_999] += 1e4
    with omega.Store() as store:
        run = store.create_run("glitchy", 1.0)
        run.append(omega.accumulate(phase, 1.0))
        assert omega.fit_noise(run).deviation("adev", 1) == approx(3**0.5, rel=0.01)


def test_rebuilding_what_is_derived_changes_nothing(run, path):
    def derived():
        with closing(sqlite3.connect(path)) as raw:
            tables = ("stretches", "summaries")
            return [raw.execute(f"SELECT * FROM {t} ORDER BY 1, 2").fetchall() for t in tables]

    before = derived()
    with run._database.transaction(write=True) as connection:
        rebuild_derived(connection, run._grid, COUNT)
    assert len(before[1]) == 2 * 5
    assert derived() == before


def spoiled_copy(path, statement):
    with closing(sqlite3.connect(path)) as raw, closing(sqlite3.connect("copy.db")) as copy:
        raw.backup(copy)
        copy.execute(statement)
        copy.commit()
    return Path("copy.db")


# The released version numbered its rows by the page alone.
AS_RELEASED = "UPDATE OR REPLACE summaries SET page = page % 65536"


@pytest.mark.parametrize(
    ("statement", "lacking"),
    [
        ("UPDATE summaries SET data = zeroblob(9) WHERE page % 65536 = 1", [1]),
        (AS_RELEASED, range(5)),
    ],
)
@pytest.mark.parametrize("opened", [omega.Store, omega.Store._for_analysis])
def test_useless_summaries_are_rebuilt_once(run, path, summarised, opened, statement, lacking):
    options, progress = AnalysisOptions(["pdev"], [1, 100]), []
    expected = analyse(run, options).curves
    with opened(spoiled_copy(path, statement)) as store:
        for pages in ([*lacking, 5], [5]):
            summarised.clear()
            found = analyse(store.run("long"), options, progress.append).curves
            pd.testing.assert_frame_equal(found, expected)
            assert sorted(summarised) == pages
    assert progress


def test_a_read_only_user_gets_the_same_values_and_changes_nothing(run, path):
    copy = spoiled_copy(path, AS_RELEASED)
    before = copy.read_bytes()
    with omega.Store(copy, read_only=True) as store:
        pd.testing.assert_frame_equal(omega.pdev(store.run("long")), omega.pdev(run))
    assert copy.read_bytes() == before


def test_a_damaged_chunk_cannot_give_a_wrong_value_at_a_long_tau(path):
    copy = spoiled_copy(path, "UPDATE chunks SET checksum = 0 WHERE first_block = 150000")
    with omega.Store(copy) as store:
        with pytest.warns(omega.OmegaWarning, match="150000 to 154999 are damaged"):
            table = omega.deviations(store.run("long"), ["pdev", "adev"], [50_000])
        direct = omega.deviations(store.run("long"), ["pdev", "adev"], [50_000], overlap="full")
    assert table.dev.tolist() == approx(direct.dev.tolist(), rel=0.1)


@pytest.mark.parametrize("keywords", [{}, {"start": -290_000}, {"drop_outliers": True}])
def test_a_refresh_reads_little_and_equals_a_first_view(blocks, monkeypatch, keywords):
    options, counts = AnalysisOptions(taus=[1, 3, 50_000, 65_536], **keywords), []
    read = RunReader.blocks
    monkeypatch.setattr(RunReader, "blocks", lambda r, a, b: counts.append(b - a) or read(r, a, b))
    with omega.Store() as store:
        run, watcher = store.create_run("live", TAU0, SIZE), RunWatcher()
        run.append(blocks[:BREAK])
        watcher.refresh(run, options)
        run.append(blocks[BREAK:-300])
        watcher.refresh(run, options)
        run.append(blocks[-300:])
        counts.clear()
        refreshed, read_again = watcher.refresh(run, options).result.curves, sum(counts)
        counts.clear()
        first_view = analyse(run, options).curves
    assert_same(refreshed, first_view)
    assert read_again < 0.8 * sum(counts)


@pytest.mark.parametrize("window", [(None, None), (150_000, 290_000)])
def test_peaks_survive_the_thinning(run, blocks, window):
    found = trace(run, *window)
    measured, level = found.views["measured"], found.views["offset"]
    frequency = blocks[slice(*window)].frequency()
    assert max(len(level.phase.time), len(measured.frequency.time)) < 3100
    assert np.nanmin(measured.frequency.value) == np.nanmin(frequency)
    assert np.nanmax(measured.frequency.value) == np.nanmax(frequency)
    spike = level.phase.time.tolist().index(SPIKE)
    assert level.phase.value[spike] - level.phase.value[spike + 1] == approx(7e-9, rel=0.1)
    assert [250_000, 257_321] in found.gaps.tolist()
    assert np.isnan(level.phase.value[np.searchsorted(level.phase.time, 250_001)])
    assert np.nanmedian(measured.mean_frequency.value) == approx(1e-5, rel=1e-6)


@pytest.mark.parametrize("count", [120_000, 900_000])
def test_the_heat_map_shows_a_noisy_stretch(count):
    noise = np.random.default_rng(0).standard_normal(count) * 1e-11
    noise[count // 3 : 2 * count // 3] *= 4
    with omega.Store() as store:
        run = store.create_run("night", 1.0)
        run.append(omega.accumulate(noise, 1.0))
        heat = analyse(run, AnalysisOptions()).heat_map
    middles = (heat.edges[1:] + heat.edges[:-1]) / 2
    rms = np.where(abs(middles - count / 2) < count / 6, 4e-11, 1e-11)
    np.testing.assert_allclose(
        heat.pdev[heat.taus == 5][0], rms * np.sqrt(12 / (5 * 24)), rtol=0.12
    )


def test_a_gap_of_years_is_not_allocated():
    blocks = omega.accumulate(np.random.default_rng(0).standard_normal(1000), 1.0)
    with omega.Store() as store:
        run = store.create_run("sparse", 1.0)
        run._write([PlacedBlocks(0, blocks), PlacedBlocks(10**9, blocks)])
        table = analyse(run, AnalysisOptions()).curves.query("kind == 'adev' and tau == 1")
    assert table.n.tolist() == [2 * 998]
    assert table.dev.tolist() == approx(omega.adev(blocks, [1]).dev.tolist())


def test_a_run_without_blocks_has_empty_traces():
    with omega.Store() as store:
        found = trace(store.create_run("new", 1.0))
    view = found.views["offset"]
    assert (found.end, len(view.phase.time), len(view.frequency.time)) == (0, 0, 0)


@pytest.mark.parametrize("count", [1000, 500_000])
def test_the_heat_map_keeps_its_columns_under_sigmatheta(count):
    with omega.Store() as store:
        run = store.create_run("a", 1.0)
        run.append(omega.accumulate(np.random.default_rng(0).standard_normal(count), 1.0))
        plain, other = (
            analyse(run, AnalysisOptions(["pdev"], convention=name)).heat_map
            for name in ("least-squares", "sigmatheta")
        )
    np.testing.assert_allclose(other.pdev, plain.pdev * (1 - 1 / plain.taus[:, None] ** 2))


def test_offset_and_drift_are_found_though_gaps_spoil_every_joined_block():
    phase = Clock(1.0, {0: 1e-22}, offset=1e-9, drift=1e-15, seed=3).take(200_000).phase
    phase[::700] = np.nan
    with omega.Store() as store:
        run = store.create_run("holed", 1.0)
        run.append(omega.accumulate(phase, 1.0))
        trend = omega.fit_trend(run, remove_drift=True)
    assert abs(trend.drift - 1e-15) < 4 * trend.drift_uncertainty < 1e-17
    assert abs(trend.offset - 1.1e-9) < 4 * trend.offset_uncertainty < 1e-12
