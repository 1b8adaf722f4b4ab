"""What the terminal says to a newcomer."""

import io
import sys
from types import SimpleNamespace

from pymeasure_omega.cli import _console
from tests.support.command import fails, succeeds


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_bar_says_how_long_is_left(monkeypatch):
    terminal = Terminal()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(_console, "time", SimpleNamespace(monotonic=iter([0, 600]).__next__))
    with _console.progress_bar("Reading [b]{x}.txt") as progress:
        progress(0)
        progress(0.2)
        progress(0.4)
    assert "Reading [b]{x}.txt" in terminal.getvalue()
    assert "about 0:30:00 left" in terminal.getvalue()


def test_a_list_with_spaces_is_told_of_commas():
    assert "--taus 1,10,100" in fails("dev", "clock", "--taus", "1,", "10")


def test_flags_before_the_instrument_are_told_their_place():
    assert "instrument before --resume: one of simulated" in fails("record", "--resume", "ocxo")
    assert "simulated" in succeeds("record", "--help").stdout


def test_help_explains_the_address_where_there_is_one():
    assert "ADDRESS: " in succeeds("record", "ticc", "--help").stdout
    assert "ADDRESS" not in succeeds("record", "simulated", "--help").stdout
