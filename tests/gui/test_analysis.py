"""Analysing files and runs by mouse and keyboard."""

import io
import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

import pymeasure_omega as omega
from tests.support.command import invoke
from tests.support.tolerance import approx
from tests.support.window import (
    QtCore,
    QtGui,
    QtTest,
    QtWidgets,
    choose,
    click,
    column,
    dialog,
    drag_across,
    enter_file_name,
    noise,
    open_all,
    plotted,
    run_until,
    show_tab,
    shown_error,
    shown_text,
    store_run,
    tick,
    type_into,
)

# isort: split
# These imports need Qt. If it is missing, the import above has already skipped the tests.
from pymeasure_omega.gui._actions import NoteDialog
from pymeasure_omega.gui._main_window import MainWindow
from pymeasure_omega.gui._reading_dialog import ReadingDialog

START = datetime(2026, 3, 1, tzinfo=UTC)


def answer_questions(window, **answers):
    box = dialog(window, ReadingDialog)
    for key, value in answers.items():
        run_until(box.editors[key].isVisible)
        type_into(box.editors[key], value)
    run_until(lambda: box.inspection)
    assert box.inspection.ready, box.inspection.questions
    assert box.rows.topLevelItemCount()
    click(box.open_button)


def settled(window, tab):
    """Show `tab`, and wait until it shows every run with the present options."""
    show_tab(window.tabs, tab)

    def current():
        drawn = [curve.drawn for curve in tab._curves]
        return drawn and all(s and s.options == window.tabs.poller.options for s in drawn)

    run_until(current)
    tab.grab()  # A plot sets its automatic range only when it is painted.
    return tab._curves[-1].drawn


def copied_table(window):
    settled(window, window.tabs.values)
    click(window.tabs.values.copy_button)
    text = QtWidgets.QApplication.clipboard().text()
    return pd.read_csv(io.StringIO(text), sep="\t")


def test_a_days_work_on_a_real_log_gives_the_values_of_the_command(show, reference_data):
    # Without its author's comments, the log does not say what it holds.
    lines = (reference_data / "53230a_ti_cs5071a.txt").read_text().splitlines(keepends=True)
    log = Path("caesium.txt").resolve()
    log.write_text("".join(line for line in lines if not line.startswith("#")))
    Path("limit.csv").write_text("tau,adev\n1,1e-9\n100,1e-11\n")
    window = show(MainWindow)
    options, tabs = window.options, window.tabs
    click(window.run_list.files_button)
    enter_file_name(window, log)
    box = dialog(window, ReadingDialog)
    assert "kind" in [question.option for question in run_until(lambda: box.inspection).questions]
    assert not box.open_button.isEnabled()
    answers = {"kind": "phase", "tau0": "1"}
    asked = {question.option for question in box.inspection.questions}
    answer_questions(window, **{key: answers[key] for key in asked})

    before = settled(window, tabs.stability)
    assert any("outlier" in text for text in before.warnings)
    tick(options.switches["drop_outliers"])
    assert plotted(tabs.stability, "adev")[0][1] == approx(3.34938e-10, rel=1e-5)
    settled(window, tabs.stability)
    assert plotted(tabs.stability, "adev")[0][1] == approx(3.29808e-10, rel=1e-5)
    tick(options.switches["remove_drift"])
    settled(window, tabs.phase)
    assert tabs.phase.view_name == "drift"
    drag_across(tabs.phase, 10_000, 30_000)
    traces = settled(window, tabs.phase).traces
    assert (traces.start, traces.end) == approx((10_000, 30_000), rel=0.03)
    type_into(options.confidence, "95", enter=True)
    choose(options.mask, "From a file…")
    enter_file_name(window, "limit.csv")
    run_until(lambda: "PASS" in window._headline.text())

    command = invoke(
        *("dev", log, "--kind", "phase", "--tau0", "1", "--deviation", "pdev,mdev,adev"),
        *("--drop-outliers", "--remove-drift", "--confidence", "0.95", "--mask", "limit.csv"),
        *("--from", options.fields["start"].text(), "--to", options.fields["end"].text()),
        *("--format", "csv"),
    )
    assert command.exit_code == 0
    wanted = pd.read_csv(io.StringIO(command.stdout))
    found = copied_table(window)[["τ (s)", "Value", "Lower", "Upper"]]
    np.testing.assert_allclose(found, wanted[["tau", "dev", "lower", "upper"]], rtol=1e-12)

    show_tab(tabs, tabs.stability)
    click(window.run_list.image_button)
    enter_file_name(window, "figure.svg")
    run_until(lambda: not window.commands.pending)
    assert shown_error(window) == ""
    assert "<svg" in Path("figure.svg").read_text("utf-8")
    assert not Path("omega.db").exists()


def test_a_dropped_file_can_get_a_note_and_be_kept(show, tmp_path):
    readings = 1e7 + 1e-3 * np.random.default_rng(1).standard_normal(500)
    np.savetxt("=ocxo.txt", readings, fmt="%.6f")
    window = show(MainWindow)
    data = QtCore.QMimeData()
    data.setUrls([QtCore.QUrl.fromLocalFile(str(tmp_path / "=ocxo.txt"))])
    how = (QtCore.Qt.CopyAction, data, QtCore.Qt.LeftButton, QtCore.Qt.NoModifier)
    for event in (
        QtGui.QDragEnterEvent(QtCore.QPoint(), *how),
        QtGui.QDropEvent(QtCore.QPointF(), *how),
    ):
        QtWidgets.QApplication.sendEvent(window, event)
    box = dialog(window, ReadingDialog)
    for key, value in {"kind": "frequency", "tau0": "1", "nominal": "10MHz"}.items():
        type_into(box.editors[key], value)
    click(box.open_button)  # This is sooner than the preview.
    assert set(copied_table(window)["Run"]) == {"'=ocxo.txt"}

    tab = window.tabs.frequency
    settled(window, tab)
    tick(tab.in_hertz)
    type_into(tab.averaging, "50s", enter=True)
    assert settled(window, tab).traces.frequency_tau == 50
    assert tab._y.labelText.startswith("Frequency less 10 MHz")

    window.commands.add_note()
    note = dialog(window, NoteDialog)
    type_into(note.time, "2min")
    type_into(note.text, "<b>door</b>", enter=True)
    show_tab(window.tabs, window.tabs.summary)
    run_until(lambda: "<b>door</b>" in window.tabs.summary.text.toPlainText())
    window.commands.keep_file()
    run_until(lambda: not window.commands.pending)
    with omega.Store() as store:
        assert (store.run("=ocxo.txt").events()[-1].elapsed) == 120


def test_a_file_that_cannot_be_read_says_why_and_opens_nothing(show):
    Path("letter.txt").write_text("Dear reader,\nthere are no numbers here.\n")
    window = show(MainWindow)
    window.commands.open_files([Path("letter.txt")])
    box = dialog(window, ReadingDialog)
    run_until(box._error.isVisible)
    assert (box.open_button.isEnabled(), "--" in box._error.text()) == (False, False)
    box.reject()
    assert column(window, "Run") == []


def test_the_first_view_shows_a_holdover_and_an_offset_despite_an_outlier(show):
    time = np.arange(0, 86_400, 10.0)
    phase = 250e-9 + 2e-11 * np.maximum(time - 43_200, 0)
    phase += np.random.default_rng(1).normal(0, 1e-9, len(time))
    phase[1000] = 1e-3
    store_run("gpsdo", omega.accumulate(phase, 10))
    window = show(MainWindow)
    open_all(window)
    headline = run_until(lambda: shown_text(window._headline.text()))
    first, last = re.search(r"starts near (\S+) ns and ends near (\S+) µs", headline).groups()
    assert [float(first), 1000 * float(last)] == approx([250, 1114], abs=5)
    tab = window.tabs.phase
    settled(window, tab)
    x, y = tab._curves[0].items[0].getData()
    assert tab._y.labelText == "Phase, as measured (ns)"
    assert np.interp([100, 43_000, 86_390], x, y * tab._y.scale) == approx([250, 250, 1114], abs=5)
    assert np.multiply(tab.view_box.viewRange()[1], tab._y.scale) == approx([180, 1185], abs=20)
    tab.view_box.setXRange(20_000, 40_000, padding=0)
    assert np.multiply(tab.view_box.viewRange()[1], tab._y.scale) == approx([246, 254], abs=2)
    assert "peak-to-peak" in shown_text(tab._legend.text())


def test_a_bad_choice_is_explained_and_changes_nothing(show):
    store_run("a", noise(300))
    window = show(MainWindow)
    open_all(window)
    before = settled(window, window.tabs.stability).options
    type_into(window.options.fields["bandwidth"], "wide", enter=True)
    assert "The bandwidth" in window.options.error.text()
    assert window.tabs.poller.options == before
    type_into(window.options.fields["bandwidth"], "0.5Hz", enter=True)
    assert not window.options.error.isVisible()
    settled(window, window.tabs.stability)
    table = omega.adev(noise(300), bandwidth="0.5Hz")
    assert plotted(window.tabs.stability, "adev") == [approx(dict(table[["tau", "dev"]].values))]
    assert "0.5 Hz bandwidth" in window.tabs.stability._legend.text()
    type_into(window.options.fields["start"], "-1min", enter=True)
    assert settled(window, window.tabs.phase).traces.start == 240
    QtTest.QTest.mouseDClick(window.tabs.phase._view.viewport(), QtCore.Qt.LeftButton)
    QtTest.QTest.mouseRelease(window.tabs.phase._view.viewport(), QtCore.Qt.LeftButton)
    assert settled(window, window.tabs.phase).traces.start == 0


def test_the_spectrum_lists_a_spur_and_shows_phase_noise(show):
    time = np.arange(8192) * 0.1
    phase = np.random.default_rng(1).normal(0, 1e-11, len(time)) + 1e-10 * np.sin(2 * np.pi * time)
    store_run("a", blocks := omega.accumulate(phase, 0.1))
    window = show(MainWindow)
    open_all(window)
    tab = window.tabs.spectrum
    settled(window, tab)
    run_until(lambda: "Spurs: " in tab._messages.text())
    type_into(tab.carrier, "10MHz", enter=True)
    run_until(lambda: "dBc" in tab._messages.text())
    level = tab._curves[0].items[2].getData()[1]
    np.testing.assert_allclose(10 * level, omega.spectrum(blocks, carrier="10MHz").l_dbc, rtol=1e-9)
    click(window.run_list.image_button)
    enter_file_name(window, "spectrum.png")
    run_until(lambda: not window.commands.pending)
    assert Path("spectrum.png").read_bytes().startswith(b"\x89PNG")


def test_clocks_are_told_apart_and_subtracted(show):
    rng = np.random.default_rng(2)
    clocks = [
        omega.accumulate(level * rng.standard_normal(2000), 1) for level in (1e-11, 2e-11, 3e-11)
    ]
    for name, blocks in zip("cba", clocks[::-1], strict=True):
        store_run(name, blocks, start=START)
    window = show(MainWindow)
    open_all(window)
    settled(window, window.tabs.stability)
    assert column(window, "Run") == ["a", "b", "c"]
    show_tab(window.tabs, window.tabs.clocks)
    click(window.tabs.clocks.compute_button)
    result = run_until(lambda: window.tabs.clocks.result)
    np.testing.assert_allclose(result.table.dev, omega.three_cornered_hat(clocks).dev, rtol=1e-9)

    window.commands.guarded(window.commands.show_difference)()
    assert "Select two runs" in shown_error(window)
    for row in (0, 1):
        window.browser.topLevelItem(row).setSelected(True)
    window.commands.show_difference()
    run_until(lambda: len(column(window, "Run")) == 4)
    settled(window, window.tabs.stability)
    table = omega.pdev(omega.difference(*clocks[:2]))
    assert plotted(window.tabs.stability)[3] == approx(dict(table[["tau", "dev"]].values))
