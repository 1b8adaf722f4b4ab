import numpy as np
import pytest
from pymeasure.test import expected_protocol

from pymeasure_omega.core._errors import OmegaError
from pymeasure_omega.instruments._sr620 import SR620
from pymeasure_omega.simulation._sr620 import SR620Twin as Twin
from tests.support.bench import SourceLog, TwinAdapter, VirtualTime, bench
from tests.support.tolerance import approx

both_modes = pytest.mark.parametrize("binary", [False, True], ids=["ascii", "binary"])


@pytest.fixture
def record(monkeypatch):
    def start(twin, *arguments, step=0.05, **keywords):
        time = VirtualTime(monkeypatch)
        counter = SR620(TwinAdapter(twin, time, step))
        return SourceLog(counter.stream_intervals(*arguments, **keywords), time)

    return start


def checked(*commands):
    for command in commands:
        name, _, arguments = command.partition(" ")
        channel, _, value = arguments.rpartition(",")
        yield from [(command, None), (f"{name}? {channel}".strip(), value)]


def input_set_up(c):
    yield f"TMOD {c},0", None
    yield from checked(f"TCPL {c},0", f"TERM {c},0", f"TSLP {c},0", f"LEVL {c},1.00")


SETTINGS = ("MODE?;SRCE?;SIZE?;DREL?;ARMM?;TSLP? 1;TSLP? 2", "0;0;1E0;0;1;0;0\r")
SET_UP = [
    ("*IDN?", "StanfordResearchSystems,SR620,03715,1.48\r"),
    ("*RST", None),
    ("*CLS", None),
    *checked("MODE 0", "SIZE 1", "ARMM 1", "CLKF 0"),
    ("SRCE 0;AUTM 0;DREL 0", None),
    *checked("CLCK 1"),
    *input_set_up(1),
    *input_set_up(2),
    ("*ESR?", "0"),
    ("ERRS?", "0"),
    SETTINGS,
]


def phase_from(pairs, **keywords):
    with expected_protocol(SR620, SET_UP + pairs) as counter:
        source = counter.stream_intervals(**keywords)
        source.start()
        (samples,) = source.read() + source.read()
    return samples.phase[0]


def test_commands_in_ascii():
    ask, reply = f"STRT;*WAI;XAVG?;ERRS?;{SETTINGS[0]}", f"1.00000003622E-7;0;{SETTINGS[1]}"
    assert phase_from([(ask, reply), (ask, None)]) == -1.00000003622e-7


def test_ten_readings_a_second_fit_into_9600_baud(record):
    twin, traffic = Twin(tau0=0.1), []
    run, exchange = record(twin, 0.1, step=0.01), twin.exchange

    def counting(received, now):
        traffic.extend(received + (sent := exchange(received, now)))
        return sent

    twin.exchange = counting
    (place,) = run.until(5).true_ranges(twin)
    assert len(place) > 40 and not run.missing
    assert len(traffic) * 11 / 9600 < 0.6 * 5


@pytest.mark.parametrize(
    ("point", "interval"),
    [
        (bytes.fromhex("9a99f1ffffffffff"), -10e-9),
        ((943718).to_bytes(8, "little"), 10e-9),
        ((47_185_920_000_000).to_bytes(8, "little"), 0.5),  # more than 32 bits
    ],
)
def test_commands_and_points_of_the_binary_dump(point, interval):
    pairs = [("BDMP 1", point), ("ERRS?", "0\r"), SETTINGS, ("BDMP 1", None)]
    assert phase_from(pairs, binary=True) == approx(-interval, rel=0, abs=6e-15)


@both_modes
@pytest.mark.parametrize(("fault", "missing"), [("missed-pulse@25", 1), ("no-signal@25+20", 20)])
def test_missing_pulses_are_a_gap_of_the_right_length(record, binary, fault, missing):
    twin = Twin(bench(fault))
    run = record(twin, binary=binary).until(55)
    assert run.true_ranges(twin) == [range(55)]
    assert run.missing == missing
    assert not twin.rejected


@both_modes
def test_edges_lost_to_a_slow_host_are_a_gap_in_the_right_place(record, binary):
    twin = Twin()
    run = record(twin, binary=binary).until(25)
    run.time.sleep(6)
    assert run.until(45).true_ranges(twin) == [range(45)]
    assert run.missing == 6  # The reading that waited cannot be dated.


def test_each_fast_dump_is_a_segment(record):
    twin = Twin(tau0="1ms")
    run = record(twin, "1ms", binary=True, step=0.005).until(25)
    first, _ = run.true_ranges(twin)
    assert first == range(20_000)
    assert "between two binary dumps" in run.messages


@both_modes
def test_a_lost_reference_ends_the_segment(record, binary):
    twin = Twin(bench("lost-reference@25+5"))
    run = record(twin, binary=binary).until(45)
    first, second = run.true_ranges(twin)
    assert second.start - first.stop >= 4
    assert [cut.reason for cut in run.breaks] == ["the external reference was lost"]


@both_modes
@pytest.mark.parametrize("bipolar", [False, True])
def test_an_interval_through_zero(record, binary, bipolar):
    twin = Twin(bench(offset=1e-9), delay="20ns")
    run = record(twin, binary=binary, bipolar=bipolar).until(50)
    assert len(run.true_ranges(twin)) == 1
    assert (run.missing > 10) == ("half rate" in run.messages) == (not bipolar)


def test_a_wrap_is_undone(record):
    twin = Twin(bench(offset=-3e-9), wrap="100ns", delay="20ns")
    run = record(twin, wrap="100ns").until(70)
    assert run.true_ranges(twin) == [range(70)]
    assert np.ptp(run.segments[0]) > 200e-9


def test_a_reading_from_a_stray_start_pulse_is_set_aside(record):
    twin = Twin(bench("stray-pulse@12"))
    run = record(twin).until(20)
    assert (run.true_ranges(twin), run.missing) == ([range(20)], 1)
    assert "300 ms" in run.messages


@both_modes
def test_a_restart_is_a_lost_link_and_silence_never_blocks(record, binary):
    run = record(Twin(bench("restart@5")), binary=binary)
    with pytest.raises(OSError, match="check its signals and its power"):
        run.until(70)
    assert run.longest_read <= 0.5


def test_a_reading_that_an_earlier_program_left_is_not_taken_for_the_identity(monkeypatch):
    time = VirtualTime(monkeypatch)
    counter = SR620(TwinAdapter(Twin(), time))
    counter.write("STRT;*WAI;XAVG?")
    time.sleep(5)
    assert "SR620" in counter.stream_intervals().start().identity


@pytest.mark.parametrize(
    ("twin", "keywords", "message"),
    [
        (Twin(bench("no-signal")), {}, "No signal.*inputs A and B"),
        (Twin(bench("no-signal")), {"binary": True}, "No signal.*inputs A and B"),
        (Twin(bench("lost-reference")), {}, 'reference="internal"'),
        (Twin(tau0="0.25"), {}, "250 ms apart, but tau0 is 1 s"),
        (Twin(), {"reference_frequency": 1e6}, "use 10MHz or 5MHz"),
        (Twin(), {"start": "A"}, "use reference or source"),
    ],
)
def test_mistakes_are_reported_with_advice(record, twin, keywords, message):
    with pytest.raises(OmegaError, match=message):
        record(twin, **keywords).until(10)


def test_external_arming_sets_the_level_and_termination_of_its_input(record):
    record(twin := Twin(), external_arming=True, arming_level="1.5V")
    assert (twin.settings["LEVL0"], twin.settings["TERM0"]) == (1.5, 0)


def test_over_rs232_a_stray_character_is_flushed_and_the_keys_are_locked(record, monkeypatch):
    monkeypatch.setattr("pymeasure_omega.instruments._sr620_modes.is_serial", lambda _: True)
    twin = Twin()
    twin.exchange(b"\xff", 0.0)
    run = record(twin)
    assert twin.settings["LOCL"] == 1
    run.source.close()
    assert twin.settings["LOCL"] == 0
