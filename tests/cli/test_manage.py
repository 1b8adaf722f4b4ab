"""Recording, listing, renaming, annotating and deleting from the command line."""

import json
from datetime import timedelta
from pathlib import Path

import pytest

from tests.support.command import fails, succeeds
from tests.support.sources import stored

FAST = ("record", "simulated", "--fast", "--hm1", "0")


@pytest.fixture
def recorded():
    return succeeds(*FAST, "--name", "a", "--duration", "10s")


def names():
    return [run["name"] for run in json.loads(succeeds("runs", "--json").stdout)]


def test_record_says_what_it_records_and_how_it_ended(recorded, tmp_path):
    assert recorded.stdout == ""
    assert recorded.stderr.splitlines() == [
        f"a: Recording Simulated counter into {tmp_path / 'omega.db'}, "
        "in blocks of 100 samples 100 µs apart, for 10 s.",
        "a: Run 1 finished, with 1,000 blocks (10 s) in 1 segment, 0 missing.",
    ]
    assert [path.name for path in Path().iterdir()] == ["omega.db"]


def test_runs_lists_a_resumed_run_and_changes_nothing():
    succeeds(*FAST, "--name", "a", "--duration", "1h", "--tau0", "1s", "--block-size", "10")
    succeeds("record", "simulated", "--resume", "a", "--duration", "1h")
    before = Path("omega.db").read_bytes()
    [run] = json.loads(succeeds("runs", "--json").stdout)
    wanted = {"id": 1, "name": "a", "status": "finished", "blocks": 720, "block_size": 10}
    wanted |= {"tau0": 1.0, "segments": 2, "missing_blocks": 0}
    assert wanted.items() <= run.items()
    header, row = succeeds("runs").stdout.splitlines()
    assert header.split()[:8] == list(wanted)
    assert row.split()[:9] == ["1", "a", "finished", "720", "10", "1", "s", "2", "0"]
    assert Path("omega.db").read_bytes() == before


def test_an_instrument_needs_its_address_unless_it_is_resumed():
    assert "is not set" in fails("record", "ticc")
    assert not list(Path().iterdir())
    assert "There is no database" in fails("record", "ticc", "--resume", "a")


def test_rename(recorded):
    succeeds(*FAST, "--name", "b", "--duration", "1s")
    assert "exists already" in fails("rename", "a", "b")
    assert "needs a name" in fails("rename", "a", "")
    succeeds("rename", "1", "OCXO #2")
    assert names() == ["OCXO #2", "b"]


def test_annotate(recorded):
    start = stored(None, "a")[0].start
    succeeds("annotate", "a", "at the end")
    succeeds("annotate", "a", "door opened", "--at", "2s")
    succeeds("annotate", "a", "heater on", "--at", (start + timedelta(seconds=5)).isoformat())
    assert "outside the run" in fails("annotate", "a", "late", "--at", "1h")
    assert "give a UTC time" in fails("annotate", "a", "vague", "--at", "noon")
    assert "empty" in fails("annotate", "a", " ")
    notes = [(event.elapsed, event.text) for event in stored(None, "a")[2]]
    assert notes == [(2, "door opened"), (5, "heater on"), (10, "at the end")]


@pytest.mark.parametrize("agreed", [{"stdin": "y\n"}, {"flags": ["--yes"]}])
def test_delete_asks_first(recorded, agreed):
    for answer in ("n\n", "\n", ""):
        assert "Nothing was deleted" in fails("delete", "a", stdin=answer)
    assert names() == ["a"]
    succeeds("delete", "a", *agreed.get("flags", []), stdin=agreed.get("stdin"))
    assert names() == []
