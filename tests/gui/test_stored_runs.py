"""Stored runs in the window: their list and their plots."""

import re
import threading
import traceback
import webbrowser
from pathlib import Path

import numpy as np
import sqlalchemy as sa

import pymeasure_omega as omega
from pymeasure_omega.stability import STATISTICS, DirectEstimate, Statistic
from tests.support.command import succeeds
from tests.support.tolerance import approx
from tests.support.window import (
    click,
    column,
    dialog,
    noise,
    open_all,
    plotted,
    queue,
    run_until,
    shown_error,
    shown_text,
    store_run,
    type_into,
)

# isort: split
# These imports need Qt. If it is missing, the import above has already skipped the tests.
import pyqtgraph as pg

from pymeasure_omega.gui._axes import Axis, LogAxis
from pymeasure_omega.gui._main_window import MainWindow


def test_points_and_bars_are_those_of_the_analysis(show):
    store_run("a", blocks := noise(300))
    window = show(MainWindow)
    open_all(window)
    tab = window.widget_list[0]
    run_until(lambda: plotted(tab)[0])
    bars = [item.opts for item in tab._curves[0].items if isinstance(item, pg.ErrorBarItem)]
    for kind, bar in zip(("adev", "mdev", "pdev"), bars, strict=True):
        table = omega.deviations(blocks, [kind])
        expected = dict(zip(table.tau, table.dev, strict=True))
        assert plotted(tab, kind) == [approx(expected, rel=1e-9, abs=0)]
        np.testing.assert_allclose(10 ** (bar["y"] - bar["bottom"]), table.lower, rtol=1e-6)
        np.testing.assert_allclose(10 ** (bar["y"] + bar["top"]), table.upper, rtol=1e-6)
    tab._boxes["mdev"].click()
    run_until(lambda: plotted(tab, "mdev") == [{}])
    assert plotted(tab, "adev")[0]


def test_a_statistic_in_seconds_is_computed_when_ticked_and_shows_its_unit(show):
    store_run("a", blocks := noise(300))
    window = show(MainWindow)
    open_all(window)
    tab = window.widget_list[0]
    run_until(lambda: plotted(tab)[0])
    assert (list(tab._boxes), plotted(tab, "tdev")) == (list(STATISTICS), [{}])
    tab._boxes["tdev"].click()
    table = omega.tdev(blocks)
    expected = dict(zip(table.tau, table.dev, strict=True))
    assert run_until(lambda: plotted(tab, "tdev")[0]) == approx(expected, rel=1e-9)
    assert tab._y.labelText == "Deviation (TDEV in s), with 68.3 % interval"


def test_a_new_statistic_with_no_interval_is_drawn_without_bars(show, monkeypatch):
    def compute(segments, ks):
        length = segments[0].length
        return {k: DirectEstimate(k * 1e-9, length - k) for k in ks if k < length}

    statistic = Statistic(
        name="ramp", label="Ramp", title="ramp", unit="s", span=lambda k: k + 1, compute=compute
    )
    monkeypatch.setitem(STATISTICS, "ramp", statistic)
    store_run("a", noise(30))
    window = show(MainWindow)
    open_all(window)
    tab = window.widget_list[0]
    for kind in ("ramp", "pdev", "mdev", "adev"):
        tab._boxes[kind].click()
    drawn = run_until(lambda: plotted(tab, "ramp")[0])
    assert drawn == approx({tau: tau * 1e-9 for tau in (1, 2, 5, 10, 20)})
    _line, markers = tab._curves[0].items
    tooltip = shown_text(markers.opts["tip"](x=0, y=0, data=markers.data["data"][0]))
    assert tooltip.splitlines()[1:] == ["Ramp at 1 s: 1.000e-09 s", "No interval, from 29 terms"]
    assert tab._y.labelText == "Deviation (Ramp in s)"
    assert np.isfinite(tab._plot.viewRange()).all()


def test_messages_name_no_flag_or_keyword(show):
    window = show(MainWindow)
    click(window.browser_widget.open_button)
    texts = [run_until(lambda: shown_error(window))]
    phase = np.random.default_rng(1).normal(0, 1e-11, 1000)
    phase[300], phase[600:603] = 1e-8, np.nan
    store_run("a", omega.accumulate(phase, 1))
    open_all(window)
    tab = window.widget_list[0]
    run_until(lambda: "outlier" in tab._messages.text())
    state = tab._curves[0].drawn
    texts += [*state.warnings, *state.notes, window.log_widget.view.toPlainText()]
    assert [text for text in texts if re.search(r"--\w|`\w+=", text)] == []


def test_phase_and_frequency_are_drawn_in_the_units_of_their_axes(show):
    time = np.arange(6000) * 0.1
    store_run("a", omega.accumulate(0.25 + 1e-6 * time + 2e-8 * np.cos(time / 10), 0.1, 10))
    window = show(MainWindow)
    open_all(window)
    drawn = {}
    for tab in window.widget_list[1:3]:
        window.tabs.setCurrentWidget(tab)
        x, y = run_until(lambda tab=tab: tab._curves[0].items)[-1].getData()
        run_until(lambda tab=tab: tab._x.labelText.endswith("(min)"))
        assert x[-1] * tab._x.scale == approx(10, abs=0.02)
        drawn[tab._y.labelText] = y * tab._y.scale
    milliseconds = 1e3 * (0.25 + 1e-6 * time + 2e-8 * np.cos(time / 10))
    fitted = np.polyfit(time[:10], milliseconds.reshape(-1, 10).T, 1)[1]
    np.testing.assert_allclose(drawn["Phase, as measured (ms)"], fitted, rtol=0, atol=1e-10)
    expected = 1e-6 - 2e-9 * np.sin((np.arange(600) + 0.45) / 10)
    np.testing.assert_allclose(drawn["Fractional frequency"], expected, rtol=0, atol=2e-12)


def test_axis_labels_have_enough_digits(show):
    ticks = [1e-6 + step * 2e-14 for step in range(2)]
    assert Axis("left").tickStrings(ticks, 1, 2e-14) == ["1.00000000×10⁻⁶", "1.00000002×10⁻⁶"]
    assert Axis("left").tickStrings([-50, 0, 50], 0.01, 50) == ["-0.5", "0.0", "0.5"]
    axis = LogAxis("left")
    (_, decades), (_, between) = axis.tickValues(-13.1, -11.6, 400)
    assert axis.tickStrings(decades, 1, 1) == ["10⁻¹³", "10⁻¹²"]
    assert [*filter(None, axis.tickStrings(between, 1, 0.1))] == ["2×10⁻¹³", "5×10⁻¹³", "2×10⁻¹²"]


def test_a_run_of_another_recorder_is_followed_and_never_read_in_the_gui_thread(show):
    with omega.Store() as store:
        run = store.create_run("elsewhere", 0.1, 10)
        window = show(MainWindow)
        tab, readers = window.widget_list[0], set()

        def note(*_):
            modules = [f.f_globals.get("__name__", "") for f, _ in traceback.walk_stack(None)]
            if any(module.startswith("pymeasure_omega.gui") for module in modules):
                readers.add(threading.current_thread())

        sa.event.listen(sa.Engine, "before_cursor_execute", note)
        try:
            open_all(window)
            run_until(lambda: "needs at least" in tab._messages.text())
            assert run_until(lambda: column(window, "Status")[0]) == "Recording"
            run.append(noise(100))
            run_until(lambda: max(plotted(tab)[0], default=0) == 50)
            run.append(noise(900, seed=2))
            run.finish()
            run_until(lambda: max(plotted(tab)[0]) == 500)
            run_until(lambda: column(window, "Status") == ["Finished"])
        finally:
            sa.event.remove(sa.Engine, "before_cursor_execute", note)
    assert readers
    assert threading.main_thread() not in readers
    succeeds("delete", "elsewhere", "--yes")
    run_until(lambda: "no longer in the database" in tab._messages.text())
    assert plotted(tab) == [{}]


def test_runs_overlay_hide_and_make_one_report(show, monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", lambda address: opened.append(address) or True)
    store_run("stored-one", noise(100))
    window = show(MainWindow)
    tab = window.widget_list[0]
    queue(window, name="queued-one", duration="1s", fast=True)
    run_until(lambda: column(window, "Status") == ["Finished"] and plotted(tab)[0])
    open_all(window)
    run_until(lambda: all(plotted(tab)))
    assert column(window, "Run") == ["queued-one", "stored-one"]
    assert len({curve.color.name() for curve in tab._curves}) == 2

    click(window.run_list.report_button)
    [page] = run_until(lambda: opened and list(Path("reports").absolute().iterdir()))
    assert opened == [page.as_uri()]
    assert all(name in page.read_text("utf-8") for name in column(window, "Run"))

    click(window.browser_widget.hide_button)
    assert tab._plot.items == []
    click(window.browser_widget.show_button)
    run_until(lambda: all(plotted(tab)))
    click(window.browser_widget.clear_button)
    assert (column(window, "Run"), tab._plot.items) == ([], [])
    with omega.Store() as store:
        assert len(store.runs()) == 2


def test_filtering_to_one_run_opens_it_and_the_list_scrolls_to_it(show):
    for number in range(12):
        store_run(f"clock-{number}-a", noise(3))
    window = show(MainWindow)
    click(window.browser_widget.open_button)
    type_into(dialog(window).search, "-4-", enter=True)
    assert column(window, "Run") == ["clock-4-a"]
    open_all(window)
    last = window.browser.visualItemRect(window.browser.topLevelItem(11))
    assert window.browser.viewport().rect().contains(last.center())
