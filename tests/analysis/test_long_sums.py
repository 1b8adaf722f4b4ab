"""A run stores its sums at the long taus. They must equal those of its blocks in memory."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import pymeasure_omega as omega
from pymeasure_omega.analysis import _exact_sums
from pymeasure_omega.simulation import Clock
from pymeasure_omega.stability import _long_taus, _summary

pytestmark = pytest.mark.filterwarnings("ignore::pymeasure_omega.OmegaWarning")
COUNT, SIZE, BREAK = 712_345, 2, 530_007
KINDS, TAUS = ["pdev", "mdev", "adev"], [32_768, 50_000, 100_000, 131_072]
IS_LONG_SUMS = "(page >> 47) % 4 = 1"


@pytest.fixture(autouse=True)
def _low_limits(monkeypatch):
    monkeypatch.setattr(_summary, "IN_MEMORY_LIMIT", 150_000)
    monkeypatch.setattr(_exact_sums, "_WORTH_STORING", 1)


@pytest.fixture(scope="module")
def blocks():
    clock = Clock(1 / SIZE, {2: 2e-21, 0: 1e-24, -2: 1e-33}, offset=1e-7, drift=1e-18, seed=2)
    phase = clock.take(COUNT * SIZE).phase
    phase[222_222 * SIZE] += 1e-7
    phase[BREAK * SIZE :] += 0.3
    phase[399_998 * SIZE : 400_003 * SIZE] = np.nan
    return omega.accumulate(phase, 1 / SIZE, SIZE)._replace(breaks=np.array([BREAK]))


@pytest.fixture
def summed(monkeypatch):
    """A list that gets an entry whenever the terms of a cell are summed from the blocks."""
    calls, original = [], _long_taus.lagged_moments
    monkeypatch.setattr(_long_taus, "lagged_moments", lambda *a: calls.append(a) or original(*a))
    return calls


def write(blocks, commit, finish=False):
    with omega.Store("runs.db") as store:
        run = store.create_run("run", 1 / SIZE, SIZE)
        for start in range(0, len(blocks), commit):
            run.append(blocks[start : start + commit])
        if finish:
            run.finish()


def execute(statement):
    with closing(sqlite3.connect("runs.db")) as raw, raw:
        return raw.execute(statement).fetchall()


def stored_rows():
    return execute(f"SELECT page, data FROM summaries WHERE {IS_LONG_SUMS}")


def assert_as_in_memory(read_only=False, **keywords):
    with omega.Store("runs.db", read_only=read_only) as store:
        found, expected = (
            omega.deviations(store.run("run"), KINDS, TAUS, overlap=overlap, **keywords)
            for overlap in ("auto", "full")
        )
    columns = ["kind", "tau", "n", "dev"]
    pd.testing.assert_frame_equal(found[columns], expected[columns], rtol=1e-7, atol=0)


@pytest.mark.parametrize(("commit", "finish"), [(997, False), (COUNT, True)])
def test_a_recorded_or_finished_run_sums_only_the_cells_at_its_ends(blocks, summed, commit, finish):
    write(blocks, commit, finish)
    for window in ({}, {"start": 61_234, "end": 475_000}, {"start": 50_000, "end": 499_999}):
        summed.clear()
        assert_as_in_memory(read_only=True, **window)
        assert len(summed) <= 4 * len(TAUS)
    execute(f"DELETE FROM summaries WHERE {IS_LONG_SUMS}")
    summed.clear()
    assert_as_in_memory(read_only=True)
    assert len(summed) > 10 * len(TAUS)


def test_each_analysis_stores_what_it_had_to_sum(blocks, summed):
    write(blocks, COUNT)
    assert_as_in_memory(read_only=True)
    assert not stored_rows()
    counts = []
    for window in ({"start": 123_456, "end": 450_001}, {}, {}):
        summed.clear()
        assert_as_in_memory(**window)
        counts.append(len(summed))
    assert counts[2] <= 4 * len(TAUS) < counts[1]


@pytest.mark.parametrize("change", [{"drop_outliers": True}, {"bridge": 10}])
def test_sums_of_corrected_blocks_are_neither_stored_nor_replaced_by_stored_ones(blocks, change):
    write(blocks, COUNT)
    for keywords in (change, {}, change):
        assert_as_in_memory(**keywords)
    assert stored_rows()


def test_sums_that_were_stored_before_a_run_grew_stay_right(blocks):
    write(blocks[:312_345], COUNT)
    assert_as_in_memory()
    assert stored_rows()
    with omega.Store("runs.db") as store:
        store.run("run").append(blocks[312_345:])
    assert_as_in_memory()


def test_damaged_sums_are_made_again(blocks):
    write(blocks, COUNT, finish=True)
    execute(f"UPDATE summaries SET data = zeroblob(length(data)) WHERE {IS_LONG_SUMS}")
    assert_as_in_memory()
    assert any(any(data) for _, data in stored_rows())


def test_nothing_is_stored_from_a_damaged_chunk(blocks):
    write(blocks, COUNT)
    execute("UPDATE chunks SET checksum = 0 WHERE first_block = 150000")
    with omega.Store("runs.db") as store:
        store.run("run").finish()
        omega.deviations(store.run("run"), KINDS, TAUS)
    assert not stored_rows()
