"""What must hold for every counter and mode: front-panel keys, and the age of a sample."""

import numpy as np
import pytest

from pymeasure_omega.core import Samples
from pymeasure_omega.instruments import LinkError
from pymeasure_omega.simulation._scpi import CommandError
from tests.support.bench import GPIB_MODES, SourceLog, TwinAdapter, VirtualTime, bench
from tests.support.streams import place_in_clock


def start(monkeypatch, mode, tau0, *faults):
    model, driver, stream = GPIB_MODES[mode]
    twin, time = (
        model(bench(*faults, noise=1e-9 if tau0 == 1 else 2e-11), tau0=tau0),
        VirtualTime(monkeypatch),
    )
    adapter = TwinAdapter(twin, time, min(tau0 / 2, 0.05))
    return twin, SourceLog(stream(driver(adapter), tau0), time)


@pytest.mark.parametrize(
    ("mode", "tau0"), [*((mode, 1.0) for mode in GPIB_MODES), ("sr620", 0.1), ("53131a", 0.1)]
)
def test_a_key_press_puts_no_other_quantity_into_the_run(monkeypatch, mode, tau0):
    _, run = start(monkeypatch, mode, tau0, "key-press@12")
    with pytest.raises(LinkError, match="front panel"):
        run.until(40)
    (segment,) = run.segments
    assert 9 <= len(segment) * tau0 <= 12
    assert np.abs(segment - segment[0]).max() < 1e-8


def test_a_key_press_in_a_fast_dump_puts_no_other_quantity_into_the_run(monkeypatch):
    monkeypatch.setattr("pymeasure_omega.instruments._sr620_modes._MAX_DUMP_READINGS", 2000)
    _, run = start(monkeypatch, "sr620 binary", 0.001, "key-press@1.2")
    with pytest.raises(LinkError, match="front panel"):
        run.until(4)
    (segment,) = run.segments
    assert 1100 <= len(segment) <= 1200 and np.ptp(segment) < 1e-8


@pytest.mark.parametrize(
    ("mode", "tau0", "key", "value"),
    [
        ("53230a", 1.0, "CALC", True),
        ("53230a", 1.0, "INP2:SLOP", "NEG"),
        ("53230a frequency", 1.0, "FREQ:MODE", "CONT"),
        ("cnt91", 1.0, "CALC:MATH:STAT", True),
        ("cnt91 interval", 1.0, "INP1:SLOP", "NEG"),
        ("cnt90", 1.0, "INP2:SLOP", "NEG"),
        ("53131a", 1.0, "EVEN2:FEED", '"INP"'),
        ("53131a", 0.1, "EVEN1:SLOP", "NEG"),
        ("sr620", 1.0, "SIZE", 10),
        ("sr620", 0.1, "SRCE", 1),
        ("sr620", 0.1, "TSLP2", 1),
        ("sr620 binary", 1.0, "DREL", 1),
    ],
)
def test_no_reading_is_kept_after_any_key_that_changes_its_meaning(
    monkeypatch, mode, tau0, key, value
):
    twin, run = start(monkeypatch, mode, tau0)
    run.until(16 * tau0)
    assert key in twin.settings
    twin.settings[key], pressed = value, run.time.now
    with pytest.raises(LinkError, match="front panel"):
        run.until(40 * tau0)
    (segment,) = run.segments
    assert len(segment) > 5 and twin.time_of_sample(len(segment) - 1) <= pressed


def test_a_setting_that_the_firmware_lacks_leaves_the_others_checked(monkeypatch):
    def refuse():
        raise CommandError(-113, "Undefined header")

    model, driver, stream = GPIB_MODES["53230a"]
    twin, time = model(bench("key-press@12")), VirtualTime(monkeypatch)
    twin.command("CALCulate:STATe?", refuse)
    run = SourceLog(stream(driver(TwinAdapter(twin, time)), 1), time)
    with pytest.raises(LinkError, match=r"FUNC\? gives"):
        run.until(20)
    assert "does not answer CALC:STAT?, so" in run.messages


@pytest.mark.parametrize("mode", GPIB_MODES)
def test_the_age_of_the_newest_sample_is_its_true_age(monkeypatch, mode):
    twin, run = start(monkeypatch, mode, 1.0, "no-signal@0+4")
    run.until(20)
    items = []
    while not any(isinstance(item, Samples) for item in items):
        items = run.source.read()
    age = run.source.sample_age()
    for item in items:
        run._add(item)
    newest = place_in_clock(run.segments[-1], twin, 1.1e-10).stop - 1
    assert abs(run.time.now - age - twin.time_of_sample(newest)) < 0.3
