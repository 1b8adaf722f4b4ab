"""Test the accumulator's driver against its twin, in simulated time."""

import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import pymeasure_omega as omega
from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.core._stream import Break, Gap, Note
from pymeasure_omega.instruments._fpga import OmegaAccumulator
from pymeasure_omega.instruments._fpga_phase import to_blocks
from pymeasure_omega.instruments._fpga_setup import AccumulatorSetup
from pymeasure_omega.instruments._watchdog import NoSignalError
from pymeasure_omega.protocols._wire import SYNC, Block, Start, Triplet, encode
from pymeasure_omega.simulation._fpga import OmegaAccumulatorTwin
from pymeasure_omega.simulation._twin import Bench, Fault
from tests.support.fpga import TwinLink, on_grid, read_until
from tests.support.tolerance import approx

LIGHT = {"block_size": 1000, "prescaler": 100}
"""Settings for 10 ms blocks with few samples, which the twin computes quickly."""


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setattr("pymeasure_omega.instruments._fpga._QUERY_INTERVAL", 0)


def twin_with(*faults, offset=1e-6, **options):
    return OmegaAccumulatorTwin(
        Bench(offset=offset, faults=tuple(map(Fault.parse, faults))), **options
    )


def started(twin, now=0.0, bookmark=None, step=0.05, **settings):
    driver = OmegaAccumulator(TwinLink(twin, step, now), **(LIGHT | settings))
    if bookmark:
        driver.resume(json.loads(json.dumps(bookmark)))
    driver.start()
    return driver


def items_of_kind(items, kind):
    return [item for item in items if isinstance(item, kind)]


def phase_errors(blocks, offset):
    """Return each block's mean phase minus that of an ideal clock with this offset, in seconds."""
    line = np.arange(len(blocks)) * blocks.tau * offset / (1 + offset)
    error = (blocks.C / blocks.block_size - line)[~blocks.missing]
    return abs(error - np.median(error)).max()


@pytest.mark.parametrize("offset", [2e-5, -3e-9])
@pytest.mark.parametrize(
    ("frequency", "reference", "prescaler", "size"),
    [("10MHz", "10MHz", 7, 10_000), ("10.23MHz", "5MHz", 13, 10_000), ("32768", "10MHz", 1, 1000)],
)
def test_the_phase_is_the_signals_against_the_reference(
    offset, frequency, reference, prescaler, size
):
    inputs = {"frequency": frequency, "reference": reference}
    twin = twin_with(offset=offset, crystal="-4.7e-5", **inputs)
    blocks = on_grid(read_until(started(twin, prescaler=prescaler, block_size=size, **inputs), 1))
    assert len(blocks) > 25
    assert phase_errors(blocks, offset) < 2e-10


def test_edges_that_slide_through_each_other_are_not_biased():
    # With the latest reference edge for every sample, the error would be 1 ns.
    driver = started(twin_with(offset=1e-7), prescaler=1, block_size=100_000)
    assert phase_errors(on_grid(read_until(driver, 1.3)), 1e-7) < 1e-11


def test_one_pulse_a_second_is_measured_though_the_crystal_wanders_by_600_ns():
    twin = twin_with(offset=1e-10, frequency="1")
    driver = started(twin, step=5, frequency=1, prescaler=1, block_size=7)
    blocks = on_grid(read_until(driver, 300))
    assert len(blocks) > 35
    assert phase_errors(blocks, 1e-10) < 5e-9


def test_a_month_later_the_inputs_are_seconds_apart_and_the_phase_is_still_coherent():
    twin, month = twin_with(offset=1e-6), 30 * 86400
    twin.counter_bits = 32  # Both counters then wrap thousands of times meanwhile.
    first = started(twin)
    before = on_grid(read_until(first, 0.3))
    gap, *rest = read_until(started(twin, month, first.bookmark()), month + 0.3)
    after = on_grid(rest)
    elapsed = (len(before) * 1000 + gap.samples) * Fraction(1, 100_000)
    rise = (after.C[0] - before.C[0]) / 1000
    assert elapsed == approx(month * (1 + 1e-6), abs=0.2)
    assert rise == approx(float(elapsed / 1_000_001), rel=0, abs=2e-10)
    assert phase_errors(after, 1e-6) < 2e-10


def test_the_largest_block_with_the_largest_stamps_is_exact():
    size, top = 2**24 - 1, 2**48 - 1

    def ramp(first, step):
        weights, squares = size * (size - 1) // 2, (size - 1) * size * (2 * size - 1) // 6
        return Triplet(first, first * size + step * weights, first * weights + step * squares)

    step = 2**47 // size // 20
    frame = Block(
        1, 0, 0, 48, size, step, ramp(6, 20 * step), ramp(top, 20 * step), ramp(top, step)
    )
    assert len(encode(frame)) == 115
    setup = AccumulatorSetup(Fraction(10**7), Fraction(10**7), step, size)
    blocks, _ = to_blocks([frame], None, setup, 200_000_000)
    assert (blocks.x[0], blocks.frequency()[0]) == (-7 / 200e6, 0)


@pytest.mark.parametrize(
    ("fault", "missing", "reason"),
    [
        ("full-fifo@0.3+0.2", 20, "the board's buffer was full"),
        ("garbage@0.3+0.4", 4, "frames were lost on the link"),
    ],
)
def test_lost_frames_are_a_gap(fault, missing, reason):
    items = read_until(started(twin_with(fault)), 1)
    blocks = on_grid(items)
    assert (blocks.missing.sum(), len(blocks.breaks)) == (missing, 0)
    assert {gap.reason for gap in items_of_kind(items, Gap)} == {reason}
    assert phase_errors(blocks, 1e-6) < 2e-10


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("reset@0.5", "the board was reset"),
        ("glitch@0.5", "an edge of the signal came too early"),
        ("no-signal@0.5+1", "an edge of the signal was late or missing"),
        ("no-reference@0.5+1", "an edge of the reference was late or missing"),
    ],
)
def test_a_fault_is_reported_once_and_starts_a_segment(fault, reason):
    items = read_until(started(twin_with(fault)), 2)
    assert items_of_kind(items, Break) == [Break(reason)]
    (note,) = [note for note in items_of_kind(items, Note) if note.kind == "warning"]
    assert reason in note.text
    blocks = on_grid(items)
    (cut,) = blocks.breaks
    assert 30 < cut < len(blocks) - 30
    assert max(phase_errors(blocks[:cut], 1e-6), phase_errors(blocks[cut:], 1e-6)) < 2e-10


def test_a_lost_start_command_is_sent_again(monkeypatch):
    monkeypatch.setattr("pymeasure_omega.instruments._fpga._START_TIMEOUT", -1)
    driver = started(twin_with())
    monkeypatch.setattr(driver.adapter, "_written", b"")
    items = read_until(driver, 1)
    assert len(on_grid(items)) > 50 and not items_of_kind(items, Break)


def test_another_program_taking_the_board_starts_a_segment():
    driver = started(twin := twin_with())
    items = read_until(driver, 0.5)
    twin.exchange(encode(Start(77, 500, 100, 18, 23, 18, 23)), 0.5)
    items += read_until(driver, 1)
    assert items_of_kind(items, Break) == [Break("another program restarted the board")]


@pytest.mark.parametrize("away", [0, 2])
def test_resuming_a_board_that_ran_on_is_coherent(away):
    first = started(twin := twin_with())
    items = read_until(first, 0.5)
    more = read_until(started(twin, first.adapter.now + away, first.bookmark()), 3)
    assert more[0].samples == away * 100_000
    assert not items_of_kind(more, Break)
    assert phase_errors(on_grid(items + more), 1e-6) < 2e-10


@pytest.mark.parametrize(
    ("faults", "settings"),
    [(["reset@1"], {}), (["glitch@1"], {}), ([], {"reference": "10.000001MHz"})],
)
def test_resuming_without_proof_is_a_break(faults, settings):
    first = started(twin := twin_with(*faults))
    read_until(first, 0.5)
    more = read_until(started(twin, 2, first.bookmark(), **settings), 3)
    assert [type(item) for item in more if not isinstance(item, omega.Blocks | Note)] == [Break]


@pytest.mark.parametrize(
    ("twin", "words"),
    [
        (twin_with("no-signal"), "signal was late or missing"),
        (twin_with(reference="5MHz"), "reference was late or missing.*`reference=`"),
        (twin_with(frequency="20MHz"), "signal came too early.*`frequency=`"),
    ],
)
def test_inputs_that_are_wrong_from_the_start_are_an_error(twin, words):
    with pytest.raises(NoSignalError, match=words):
        read_until(started(twin), 2)


def test_a_reference_that_is_only_a_little_wrong_is_an_error():
    with pytest.raises(OmegaError, match=r"reference is at 10\.23 MHz"):
        read_until(started(twin_with(reference="10.23MHz")), 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"block_size": 1}, "from 2 to 16,777,215"),
        ({"block_size": 2**24}, "from 2 to 16,777,215"),
        ({"block_size": 2, "prescaler": 1}, "1 ms or more"),
        ({"block_size": 1000, "prescaler": 1}, "flood the link.*6,389 or more"),
        ({"block_size": 10**7, "prescaler": 10**7}, "overflow the time counter"),
        ({"prescaler": 2**32}, "prescaler is too large"),
        ({"frequency": "100MHz"}, "`frequency=` from 48.01 mHz to 25.52 MHz"),
        ({"reference": "100MHz"}, "`reference=` from"),
        ({"frequency": "0.01", "prescaler": 1}, "`frequency=` from"),
    ],
)
def test_what_cannot_be_measured_is_refused(settings, words):
    with pytest.raises(OmegaError, match=words):
        started(twin_with(), **settings)


def test_samples_that_come_too_fast_are_an_error():
    driver = started(twin_with(frequency="25MHz"), frequency="25MHz", prescaler=1, block_size=10**5)
    with pytest.raises(OmegaError, match="raise `prescaler=`"):
        read_until(driver, 1)


def test_a_board_that_ignores_its_settings_is_an_error():
    driver = started(twin := twin_with())
    transmit = twin._transmit
    twin._transmit = lambda block, time: transmit(replace(block, prescaler=1), time)
    with pytest.raises(OmegaError, match="does not use the settings sent"):
        read_until(driver, 1)


def test_silence_is_a_lost_link():
    driver = started(twin := twin_with())
    twin.exchange = lambda received, now: b""
    with pytest.raises(OSError, match="No accumulator answers"):
        read_until(driver, 2)


def test_another_version_is_named():
    twin = twin_with()
    twin.exchange = lambda received, now: SYNC + b"\x02S" + bytes(40)
    with pytest.raises(OmegaError, match="speaks version 2"):
        started(twin)


@pytest.mark.parametrize(
    ("crystal", "kind"), [(12.34e-6, "note"), (-3e-6, "note"), (2e-8, "warning")]
)
def test_the_crystal_is_measured_and_one_near_its_nominal_frequency_is_warned_of(crystal, kind):
    (note,) = items_of_kind(read_until(started(twin_with(crystal=str(crystal))), 1), Note)
    assert note.kind == kind
    # The twin's crystal is another 0.1 ppm fast at the start.
    assert float(note.text.split()[4]) == approx(1e6 * crystal + 0.1, abs=0.06)


def test_one_pulse_a_second_does_not_need_a_crystal_that_is_far_off():
    driver = started(
        twin_with(frequency="1", crystal="5e-7"), frequency=1, prescaler=1, block_size=2
    )
    assert [note.kind for note in items_of_kind(read_until(driver, 7), Note)] == ["note"]


def test_blocks_of_an_earlier_session_that_follow_the_start_are_ignored():
    driver = started(twin_with())
    old = Triplet(0, 0, 0)
    driver._unread.append(Block(driver._session ^ 1, 9, 0, 48, 1000, 100, old, old, old))
    blocks = on_grid(read_until(driver, 0.5))
    assert not blocks.missing.any() and phase_errors(blocks, 1e-6) < 2e-10
