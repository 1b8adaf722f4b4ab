"""`omega record` against the twins, through PyVISA-py and pyserial."""

import itertools
import signal
import sys
import threading

import numpy as np
import pytest

from pymeasure_omega.instruments import Linked
from pymeasure_omega.procedures._registry import procedure_for
from pymeasure_omega.procedures._running import run_procedure
from pymeasure_omega.simulation._cnt91 import CNT91Twin
from pymeasure_omega.simulation._keysight53230a import Keysight53230ATwin
from pymeasure_omega.simulation._server import TwinServer
from pymeasure_omega.simulation._sr620 import SR620Twin
from tests.support.bench import RESOLUTION, bench, stored_run
from tests.support.command import fails, succeeds
from tests.support.tolerance import approx

TWINS = {"53230a": Keysight53230ATwin, "cnt91": CNT91Twin, "sr620": SR620Twin}
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs a pseudo-terminal")


@pytest.fixture
def serve(monkeypatch):
    """Serve a twin on a simulated clock that the host shares and only the twin advances.

    A busy computer then cannot make an edge go missing, or readings seem late.
    """

    def start(twin, step, **options):
        now, exchange = 0.0, twin.exchange

        def stepping(received, _):
            nonlocal now
            # Advance time while the SR620 is armed, or another twin has a query to answer.
            busy = twin.armed if isinstance(twin, SR620Twin) else received or twin._messages
            now += step if busy else 0.0
            return exchange(received, now)

        twin.exchange = stepping
        monkeypatch.setattr(Linked, "now", lambda _: now)
        for module in ("_arrivals", "_keysight53230a_buffer"):
            monkeypatch.setattr(f"pymeasure_omega.instruments.{module}.steady_time", lambda: 0.0)
        return TwinServer(twin, **options)

    return start


@pytest.mark.parametrize(
    ("name", "flags", "tau0", "step", "skipped", "offset"),
    [
        ("53230a", [], 1.0, 0.2, 0, 2e-9),
        ("53230a", ["--mode", "frequency"], 1.0, 2.0, 1, -2e-9),
        ("53230a", ["--mode", "stamps"], 1001e-7, 0.01, None, 2e-9),
        ("cnt91", [], 0.01, 0.1, 0, -2e-9),
        ("sr620", [], 1.0, 0.25, 0, 2e-9),
        pytest.param("sr620", ["pty"], 1.0, 0.25, 0, -2e-9, marks=linux),
        ("sr620", ["--mode", "binary"], 1.0, 0.25, 0, -2e-9),
    ],
    ids=["interval", "frequency", "stamps", "cnt91", "ascii", "ascii-serial", "binary"],
)
def test_stored_triplets_are_those_of_the_twins_clock(
    serve, name, flags, tau0, step, skipped, offset
):
    size, count, pty = 3, 4, flags == ["pty"]
    twin = TWINS[name](bench(offset=offset / tau0))
    duration = f"{size * count * tau0:.9g}"
    with serve(twin, step, pty=pty) as server:
        options = ["--duration", duration, "--block-size", size, *([] if pty else flags)]
        succeeds("record", name, server.address, *options)
    info, blocks, events = stored_run()
    assert (info.status, info.tau0, len(blocks), events) == ("finished", tau0, count, "")
    assert "TWIN" in info.instrument
    assert {*twin.rejected} <= {(-230, "Data corrupt or stale")}

    # Compute the sums by definition, for each sample at which the run may have begun.
    clock = twin.bench.clock(tau0).take(5000).phase
    windows = np.lib.stride_tricks.sliding_window_view(clock, size * count)
    x = (windows - windows[:, :1] + blocks.x[0]).reshape(-1, count, size)
    weights = np.arange(size)
    fits = (
        (abs(x[..., 0] - blocks.x) < RESOLUTION)
        & (abs(x.sum(axis=2) - blocks.C) < size * RESOLUTION)
        & (abs(x @ weights - blocks.D) < weights.sum() * RESOLUTION)
    )
    (start,) = np.flatnonzero(fits.all(axis=1))
    assert skipped in (None, start)
    assert blocks.frequency().mean() == approx(offset / tau0, rel=0.02)


@pytest.mark.parametrize("name", ["53230a", "cnt91"])
def test_a_dropped_link_is_reconnected_into_a_new_segment(name):
    mode = {"mode": "frequency"} if name == "53230a" else {}
    twin = TWINS[name]()
    exchange, polls, stop = twin.exchange, itertools.count(), threading.Event()

    def dropping(received, now):
        if b"R? " in received:  # and so also FETC:ARR?
            if (poll := next(polls)) == 4:
                raise ConnectionResetError
            if poll == 9:
                stop.set()
        return exchange(received, now)

    twin.exchange = dropping
    with TwinServer(twin) as server:
        procedure = procedure_for(name)(address=server.address, tau0="10ms", **mode)
        run_procedure(procedure, stop, lambda _: None)
    info, _, events = stored_run()
    assert info.segments == 2
    assert "Connected to" in events


@pytest.mark.parametrize(
    ("name", "other"), [("53230a", "cnt91"), ("cnt91", "sr620"), ("sr620", "53230a")]
)
def test_another_model_is_reported_and_not_configured(name, other):
    twin = TWINS[other]()
    with TwinServer(twin) as server:
        message = fails("record", name, server.address)
    assert "TWIN" in message
    assert "choose the instrument that is there" in message
    assert not twin.rejected


def test_a_flag_of_another_mode_is_refused():
    assert "--nominal has no effect" in fails("record", "53230a", "COM9", "--nominal", "5MHz")
    assert "--arming-level has no" in fails("record", "sr620", "COM9", "--arming-level", 2)


@linux
def test_a_refused_setting_leaves_the_port_free():
    with TwinServer(SR620Twin(), pty=True) as server:
        for _ in range(2):
            assert "needs GPIB" in fails("record", "sr620", server.address, "--mode", "binary")


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "SIGTERM"])
def test_simulate_prints_its_address_first_and_stops_cleanly(omega_process, ending):
    twin = omega_process("simulate", "cnt91", "--offset", "1e-7")
    succeeds("record", "cnt91", twin.stdout.readline().strip(), "--duration", "0.5")
    assert np.nanmean(stored_run()[1].decimate(5).frequency()) == approx(1e-7, rel=0.05)
    twin.send_signal(ending)
    assert twin.wait(60) == 0
    assert "Traceback" not in twin.stderr.read()
