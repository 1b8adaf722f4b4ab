"""Carrying a run on, by hand and unattended."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from pymeasure_omega import OmegaError, Store
from pymeasure_omega.instruments import Break
from pymeasure_omega.procedures import SimulatedProcedure, _session
from pymeasure_omega.store._times import to_us
from tests.support.command import wait_for
from tests.support.sources import Bench, kinds, record, recording, stored


def sitting(bench, samples, then=None, **values):
    """Record so many samples, and stop."""
    procedure = bench.procedure(**values)
    with recording(procedure) as thread:
        bench.send(samples)
        if then:
            bench.script.put(then)
        bench.drained()
    assert thread.error is None
    return procedure


def unattended(bench, until=None, **values):
    procedure = bench.procedure(name="a", **values)
    procedure.unattended, procedure.until = True, until
    return procedure


def test_a_proven_resumption_is_a_gap_on_the_same_grid(database):
    bench = Bench(coherent=True, tau0=100.0)
    sitting(bench, 25, name="a", database=database)
    sitting(bench, 20, resume="a", database=database, address="moved")
    bench.taken = 68
    sitting(bench, 22, resume="1", database=database)
    info, blocks, events = stored(database, "a")
    firsts = [0, 10, np.nan, 30, *[np.nan] * 3, 70, 80]
    np.testing.assert_array_equal(blocks.x, np.square(firsts) * 2.0**-40)
    assert (info.status, info.segments) == ("finished", 1)
    assert [event.text for event in events if event.kind == "resume"] == [
        "The recording is resumed. address is now 'moved'.",
        "The recording is resumed.",
    ]


@pytest.mark.parametrize(
    ("coherent", "then", "changes"),
    [(False, None, {}), (True, None, {"channel": 2}), (True, Break("reset", 0.0), {})],
    ids=["no proof", "another setting", "a break just before the stop"],
)
def test_any_other_resumption_starts_a_segment(coherent, then, changes):
    bench = Bench(coherent=coherent, tau0=100.0)
    sitting(bench, 20, then, name="a")
    sitting(bench, 20, resume="a", **changes)
    _, blocks, events = stored(None, "a")
    assert (len(blocks), blocks.breaks.tolist()) == (4, [2])
    assert "break" in kinds(events)


def test_the_settings_are_the_runs_own_unless_they_are_given():
    bench = Bench(tau0=100.0)
    sitting(bench, 20, name="a", channel=2, block_size=5)
    resumed = sitting(bench, 20, resume="a")
    assert (resumed.channel, resumed.block_size) == (2, 5)
    assert sitting(bench, 20, resume="a", channel=1).channel == 1


def test_a_run_goes_on_to_its_planned_end_or_for_a_new_duration():
    bench = Bench(coherent=True, tau0=100.0)
    sitting(bench, 20, name="a", duration="5000s")
    assert stored(None, "a")[0].status == "aborted"
    bench.send(100)
    record(bench.procedure(resume="a"))
    info = stored(None, "a")[0]
    assert (info.status, info.blocks, info.segments) == ("finished", 5, 1)
    with pytest.raises(OmegaError, match="has passed; give --duration"):
        record(bench.procedure(resume="a"))
    bench.send(100)
    record(bench.procedure(resume="a", duration="3000s"))
    info = stored(None, "a")[0]
    assert (info.blocks, info.segments, info.missing_blocks) == (8, 2, 0)


def test_what_contradicts_the_run_is_refused_and_changes_nothing(database):
    sitting(Bench(), 20, name="a", database=database)
    with Store(database) as store:
        store.create_run("imported", 1).finish()
    before = stored(database, "a")
    for procedure, message in [
        (Bench().procedure(resume="a", block_size=5), "blocks of 10 samples, not 5"),
        (Bench(tau0=0.2).procedure(resume="a"), "samples 0.1 s apart"),
        (Bench().procedure(resume="a", name="b"), "leave --name out"),
        (SimulatedProcedure(resume="a"), "recorded by BenchProcedure"),
        (Bench().procedure(resume="imported"), "cannot be resumed"),
    ]:
        procedure.database = database
        with pytest.raises(OmegaError, match=message):
            record(procedure)
    assert stored(database, "a")[::2] == before[::2]


def test_a_second_recorder_is_refused_even_from_another_computer(database, monkeypatch):
    first, second = Bench(), Bench()
    procedure = first.procedure(name="a", database=database)
    with recording(procedure):
        wait_for(lambda: procedure.run_id)
        for _ in range(2):
            with pytest.raises(OmegaError, match="another writer"):
                record(second.procedure(resume="a", database=database))
            monkeypatch.setenv("OMEGA_SPOOL", "another computer")
    assert second.links == 0


def test_resuming_waits_for_an_instrument_that_is_still_away():
    bench = Bench(coherent=True, tau0=100.0)
    sitting(bench, 20, name="a")
    bench.away = True
    with recording(bench.procedure(resume="a")):
        wait_for(lambda: bench.links >= 3)
        bench.away = False
        bench.send(20)
        bench.drained()
    info, _, events = stored(None, "a")
    assert (info.blocks, info.segments) == (4, 1)
    assert kinds(events) == ["resume", "disconnect", "disconnect", "reconnect"]


def test_unattended_the_same_procedure_begins_and_resumes_its_run():
    bench, until = Bench(coherent=True, tau0=100.0), datetime.now(UTC) + timedelta(seconds=5500)
    bench.away = True
    with recording(unattended(bench, until, duration="1d")):
        wait_for(lambda: bench.links >= 2)
        bench.away = False
        bench.send(20)
        bench.drained()
    bench.send(100)
    record(again := unattended(bench, until))
    links = bench.links
    record(unattended(bench, until))
    info = stored(None, "a")[0]
    assert (info.status, info.blocks, info.segments, again.complete) == ("finished", 5, 1, True)
    assert bench.links == links


def test_unattended_nothing_begins_after_its_end():
    bench = Bench()
    record(unattended(bench, datetime.now(UTC)))
    assert bench.links == 0


def test_unattended_an_instrument_that_never_comes_is_a_failure(monkeypatch):
    bench, until = Bench(), datetime.now(UTC) + timedelta(hours=1)
    bench.away = True
    monkeypatch.setattr(_session, "now_us", lambda: to_us(until) if bench.links > 1 else 0)
    with pytest.raises(OmegaError, match=r"away until the planned end\. no one answers"):
        record(unattended(bench, until))
