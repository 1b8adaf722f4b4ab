"""Recording from the window: its forms, its queue and its log."""

import logging
import runpy
from pathlib import Path

import pytest
from pymeasure.experiment import FloatParameter, Results

import pymeasure_omega as omega
from pymeasure_omega.procedures import (
    SimulatedProcedure,
    declared_parameters,
    instrument_names,
    procedure_for,
)
from pymeasure_omega.simulation._server import TwinServer
from pymeasure_omega.simulation._ticc import TICCTwin
from pymeasure_omega.simulation._twin import Bench
from tests.support.plans import EXAMPLES
from tests.support.window import (
    QtCore,
    QtWidgets,
    answer,
    click,
    column,
    dialog,
    enter_sequence,
    noise,
    open_all,
    plotted,
    queue,
    run_until,
    shown_error,
    shown_text,
    store_run,
)

# isort: split
# These imports need Qt. If it is missing, the import above has already skipped the tests.
from pymeasure.display.widgets import InputsWidget
from pymeasure.display.windows.managed_dock_window import ManagedDockWindow

from pymeasure_omega.gui import StabilityTab
from pymeasure_omega.gui._form import ParameterForm
from pymeasure_omega.gui._main_window import MainWindow

MARKUP = '<b>a</b> &amp; <img src="x"> <!--'


def test_an_abort_pauses_the_queue_until_resume(show):
    window = show(MainWindow)
    queue(window, name="first")
    queue(window, name="second", duration="1s", fast=True)
    run_until(lambda: column(window, "Length")[0])
    click(window.abort_button)
    run_until(lambda: not window.recordings.is_running())
    assert column(window, "Status") == ["Aborted", "Queued"]
    assert window.instrument_panel.resume_button.isVisible()
    click(window.instrument_panel.resume_button)
    run_until(lambda: column(window, "Status") == ["Aborted", "Finished"])


def test_markup_in_a_name_shows_as_text(show):
    window = show(MainWindow)
    queue(window, name=MARKUP, h0=-1)
    assert run_until(lambda: shown_error(window)).startswith(f"{MARKUP} failed: Noise levels")
    assert window._banner.textFormat() == QtCore.Qt.TextFormat.PlainText
    queue(window, h0=0)
    for tab in reversed(window.widget_list[:3]):
        window.tabs.setCurrentWidget(tab)
        run_until(lambda tab=tab: tab._curves[1].items)
        assert MARKUP in shown_text(tab._legend.text())
    points = tab._curves[1].items[-1]
    assert MARKUP in shown_text(points.opts["tip"](x=0, y=0, data=points.data["data"][0]))
    assert column(window, "Run") == [MARKUP, MARKUP]
    log = window.log_widget.view.toPlainText()
    assert f"{MARKUP}: Recording" in log
    assert f"{MARKUP} failed" in log
    assert "Traceback" not in log
    click(window.browser_widget.open_button)
    assert dialog(window).table.topLevelItem(0).text(1) == MARKUP
    dialog(window).reject()
    window.close()
    box = dialog(window, QtWidgets.QMessageBox)
    assert MARKUP in box.text()
    assert box.textFormat() == QtCore.Qt.TextFormat.PlainText
    answer(window, "Stop and close")
    run_until(lambda: not window.isVisible())


def test_the_log_is_bounded(show):
    view = show(MainWindow).log_widget.view
    logging.getLogger("pymeasure_omega").info("first")
    assert "first" in view.toPlainText()
    view.appendPlainText("more\n" * 6000)
    assert "first" not in view.toPlainText()


def test_small_and_many_digit_values_reach_the_database(show):
    window = show(MainWindow)
    values = {"h2": "1.234e-35", "offset": "1.00000000123456789e-9", "seed": 2**31 - 1}
    queue(window, duration="0.1s", fast=True, **values)
    enter_sequence(window, "White FM h0", "[1.23456789012e-25]")
    run_until(lambda: column(window, "Status") == ["Finished"] * 2)
    with omega.Store() as store:
        first, second = (run.info().settings for run in store.runs())
    assert {key: first[key] for key in values} == values
    assert second["h0"] == "1.23456789012e-25"


def test_a_float_parameter_keeps_its_digits_too(show):
    class Own(SimulatedProcedure):
        nominal = FloatParameter("Nominal", units="Hz", default=10000000.5)
        tiny = FloatParameter("Tiny", default=1.234e-18)

    procedure = ParameterForm(Own).get_procedure()
    assert (procedure.nominal, procedure.tiny) == (10000000.5, 1.234e-18)


def test_a_mistake_is_shown_and_queues_nothing(show):
    window = show(MainWindow)
    queue(window, duration="soon")
    assert shown_error(window).startswith("Duration is 'soon'")
    window.inputs.fill({"duration": "1s"})
    for values, words in [
        ("[10, 2.7]", "whole number"),
        ("[1,", "cannot be read"),
        ("5", "no step"),
    ]:
        enter_sequence(window, "Block size", values)
        assert words in shown_error(window)
    click(window.run_list.report_button)
    assert "No run with data" in shown_error(window)
    click(window.browser_widget.open_button)
    assert "There is no database" in run_until(lambda: shown_error(window))
    assert column(window, "Run") == []
    assert not Path("omega.db").exists()


def test_every_instrument_has_its_form_and_sequencer(show):
    window = show(MainWindow)
    window.inputs.fill({"name": "kept"})
    for instrument in instrument_names():
        window.instrument_panel.chooser.setCurrentText(instrument)
        parameters = declared_parameters(procedure_for(instrument))
        assert window.inputs.isVisible()
        assert set(window.inputs.values()) == set(parameters)
        assert set(window.sequencer.names) == set(parameters) - {"database", "resume"}
        required = {key: "1" for key, parameter in parameters.items() if parameter.default is None}
        if required:
            click(window.queue_button)
            assert "is empty; fill it in" in shown_error(window)
        if "address" in required:
            required["address"] = "COM3"
        window.inputs.fill(required)
        procedure = window.make_procedure()
        assert type(procedure) is procedure_for(instrument)
        expected = type(procedure)(name="kept", **required).parameter_values()
        assert procedure.parameter_values() == expected
    assert column(window, "Run") == []


@pytest.mark.parametrize("instrument", instrument_names())
def test_every_procedure_fits_the_standard_form(show, instrument):
    procedure = procedure_for(instrument)
    form = InputsWidget(procedure, list(declared_parameters(procedure)))
    address = {"address": "COM3"} if "address" in declared_parameters(procedure) else {}
    if address:
        form.address.setText("COM3")
    assert form.get_procedure().parameter_values() == procedure(**address).parameter_values()


def test_two_instruments_record_side_by_side_and_give_their_settings_back(show):
    window = show(MainWindow, None, "ticc")
    with TwinServer(TICCTwin(Bench()), speed=20) as twin:
        queue(window, address=twin.address, duration="1h")
        window.instrument_panel.chooser.setCurrentText("simulated")
        queue(window, duration="1h")
        run_until(lambda: all(plotted(window.widget_list[0])))
        assert column(window, "Status") == ["Running"] * 2
        click(window.abort_button)
        assert "select the one to abort" in shown_error(window)
        for row, statuses in enumerate((["Aborted", "Running"], ["Aborted"] * 2)):
            window.browser.setCurrentItem(window.browser.topLevelItem(row))
            click(window.abort_button)
            run_until(lambda row=row: len(window.recordings.running()) == 1 - row)
            assert column(window, "Status") == statuses
    run_until(lambda: [min(run, default=0) for run in plotted(window.widget_list[0])] == [2, 0.01])
    first = window.browser.visualItemRect(window.browser.topLevelItem(0)).center()
    window.browser.customContextMenuRequested.emit(first)
    menu = dialog(window.browser, QtWidgets.QMenu)
    next(action for action in menu.actions() if action.text() == "Use these settings").trigger()
    menu.close()
    assert window.instrument_panel.chooser.currentText() == "ticc"
    assert window.make_procedure().address == twin.address


def test_settings_are_remembered_but_no_password(show):
    window = show(MainWindow, "postgresql://me:hunter2@127.0.0.1/lab", "sr620")
    window.inputs.fill({"address": "COM7", "block_size": 25, "name": "once"})
    window.close()
    again = show(MainWindow)
    again.instrument_panel.chooser.setCurrentText("sr620")
    values = again.inputs.values()
    assert [values[key] for key in ("address", "block_size", "name")] == ["COM7", "25", ""]
    assert not any("hunter2" in path.read_text() for path in Path("config").rglob("*.json"))


def test_only_the_fields_of_the_chosen_mode_are_shown(show):
    form = show(MainWindow, None, "53230a").inputs
    modes = procedure_for("53230a").PARAMETER_MODES
    for mode in sorted({mode for some in modes.values() for mode in some}):
        form.fill({"mode": mode})
        assert {key for key in modes if getattr(form, key).isVisible()} == {
            key for key in modes if mode in modes[key]
        }


def test_a_stalled_run_is_marked(show, monkeypatch):
    monkeypatch.setattr("pymeasure_omega.store._run.stall_seconds", lambda _tau: 0)
    with omega.Store() as store:
        store.create_run("silent", 0.1, 10).append(noise(100))
        window = show(MainWindow)
        open_all(window)
        run_until(lambda: column(window, "Status") == ["Stalled"])
        run_until(lambda: "no block has arrived since" in window.tabs.stability._messages.text())


def test_the_window_fits_a_small_screen_above_its_task_bar(show):
    store_run("a long name " * 20, noise(300))
    window = show(MainWindow, None, "53230a")
    open_all(window)
    run_until(window._headline.isVisible)
    needed = window.minimumSizeHint()
    assert (needed.width() <= 1346, needed.height() <= 668) == (True, True)
    assert window.height() <= max(window.screen().availableSize().height() - 50, needed.height())


def test_a_password_is_used_but_not_shown(show):
    url = "postgresql://me:hunter2@127.0.0.1/lab"
    window = show(MainWindow, url)
    assert window.inputs.database.text() == "postgresql://me@127.0.0.1/lab"
    assert window.make_procedure().database == url


def test_the_stock_window_example_draws_pdev_also_from_a_results_file(show):
    window = show(runpy.run_path(str(EXAMPLES / "stock_window.py"))["MainWindow"])
    window.inputs.duration.setText("1s")
    click(window.queue_button)
    tab = window.widget_list[0]
    run_until(lambda: max(plotted(tab)[0], default=0) == 0.5)
    run_until(lambda: not window.manager.is_running())
    results = Results.load(window.manager.experiments[0].data_filename)
    window.manager.load(window.new_experiment(results))
    run_until(lambda: plotted(tab)[1] == plotted(tab)[0])


def test_the_tab_works_in_a_dock_window(show):
    def make():
        axes = {"x_axis": "Time (s)", "y_axis": "Phase (s)"}
        return ManagedDockWindow(SimulatedProcedure, widget_list=(StabilityTab(),), **axes)

    window = show(make)
    window.manager.port = None
    window.queue(SimulatedProcedure(duration="1s", fast=True))
    run_until(lambda: max(plotted(window.widget_list[0])[0], default=0) == 0.5)
