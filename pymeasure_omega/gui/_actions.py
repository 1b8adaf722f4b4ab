"""What the menus and buttons do: open files and runs, add notes, compare runs and save results."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from pymeasure.display.Qt import QtCore, QtGui, QtWidgets

from pymeasure_omega.core import OmegaError
from pymeasure_omega.gui import _tasks
from pymeasure_omega.gui._background import run_in_background
from pymeasure_omega.gui._file_dialogs import ask_file_to_save, ask_files_to_open
from pymeasure_omega.gui._labels import plain_label
from pymeasure_omega.gui._locators import DifferenceRun, RunLocator, StoredRun
from pymeasure_omega.gui._reading_dialog import ReadingDialog
from pymeasure_omega.gui._result_tabs import ResultTabs
from pymeasure_omega.gui._run_list import RunList
from pymeasure_omega.gui._stored_runs import RunChooser, list_runs
from pymeasure_omega.store import RunInfo

log = logging.getLogger(__name__)

_IMAGE_TYPES = {"png": "PNG image", "svg": "SVG drawing", "pdf": "PDF document"}


class Host(Protocol):
    """What the actions need from the main window."""

    run_list: RunList
    tabs: ResultTabs

    @property
    def database(self) -> str | None: ...

    def new_scratch_path(self, suffix: str) -> Path: ...

    def add_run(self, locator: StoredRun, instrument: str) -> None: ...

    def show_error(self, text: str) -> None: ...

    def show_status(self, text: str) -> None: ...


class Actions(QtCore.QObject):
    """Each slow step runs in the background. `pending` counts those that have not ended."""

    def __init__(self, host: Host, window: QtWidgets.QMainWindow) -> None:
        super().__init__(window)
        self._host, self._window = host, window
        self.pending = 0
        key = QtGui.QKeySequence.StandardKey
        self.file_menu = window.menuBar().addMenu("&File")
        self._add(self.file_menu, "&Open log files…", self.choose_files, key.Open)
        self._add(self.file_menu, "Open s&tored runs…", self.choose_stored_runs, "Ctrl+D")
        self.file_menu.addSeparator()
        self._add(self.file_menu, "&Save image…", self.save_image, key.Save)
        self._add(self.file_menu, "Open the &report", self.open_report, "Ctrl+R")
        self.file_menu.addSeparator()
        self._add(self.file_menu, "&Quit", window.close, "Ctrl+Q")
        self.run_menu = window.menuBar().addMenu("&Run")
        self._add(self.run_menu, "Add a &note…", self.add_note, "Ctrl+N")
        self._add(self.run_menu, "Show the &difference of two runs", self.show_difference)
        self._add(self.run_menu, "&Keep the opened file in the database", self.keep_file)

    def choose_files(self) -> None:
        ask_files_to_open(self._window, "Open log files", self.open_files, several=True)

    def open_files(self, paths: Sequence[Path]) -> None:
        """Ask how to read each file in turn, and add it to the list."""
        if not paths:
            return
        dialog = ReadingDialog(paths, self._window)

        def read() -> None:
            location = str(self._host.new_scratch_path(".db"))
            self._start(
                f"Reading {dialog.paths[0].name}…",
                partial(_tasks.read_files, dialog.paths, dialog.options, location),
                lambda info: self._host.add_run(StoredRun(location, info, is_file=True), "file"),
            )
            self.open_files(paths[len(dialog.paths) :])

        dialog.accepted.connect(read)
        dialog.open()

    def choose_stored_runs(self) -> None:
        location = self._host.database

        def choose(runs: list[RunInfo]) -> None:
            if not runs:
                raise OmegaError("The database has no runs yet; record one, or open a log file.")
            chooser = RunChooser(runs, self._window)
            chooser.accepted.connect(lambda: self.open_runs(location, chooser.chosen()))
            chooser.open()

        self._start("Reading the list of runs…", partial(list_runs, location), choose)

    def open_runs(self, location: str | None, runs: list[RunInfo]) -> None:
        """Add stored runs of the database at `location` to the list, and show them."""
        for info in runs:
            if not self._host.run_list.tick_if_listed(info):
                self._host.add_run(StoredRun(location, info), info.instrument)

    def open_report(self) -> None:
        tabs = self._host.tabs
        task = partial(
            _tasks.write_and_open_report, self._chosen(), tabs.poller.options, tabs.presentation()
        )
        self._start("Writing the report…", task, self._host.show_status)

    def save_image(self) -> None:
        save = self._host.tabs.image_writer(self._host.run_list.shown_runs())

        def start(path: Path) -> None:
            self._start(f"Saving {path.name}…", partial(save, path), self._host.show_status)

        ask_file_to_save(self._window, "Save the plot", _IMAGE_TYPES, start)

    def compare_clocks(self) -> None:
        tabs = self._host.tabs
        task = tabs.clocks.make_task(self._chosen(), tabs.poller.options)
        self._start("Comparing the runs…", task, tabs.clocks.show_result)

    def show_difference(self) -> None:
        first, second = self._chosen(2, "Select two runs; the lower one is subtracted.")
        self._start(
            "Aligning the runs…",
            partial(_tasks.describe_difference, first, second),
            lambda info: self._host.add_run(DifferenceRun((first, second), info), "difference"),
        )

    def keep_file(self) -> None:
        [locator] = self._chosen(1, "Select the opened file that you want to keep.")
        if not getattr(locator, "is_file", False):
            raise OmegaError("That run is not an opened file; select one in the list.")
        task = partial(_tasks.keep_run, locator, self._host.database)
        self._start("Storing the run…", task, self._host.show_status)

    def add_note(self) -> None:
        [locator] = self._chosen(1, "Select the run for the note.")
        dialog = NoteDialog(self._window, temporary=getattr(locator, "is_file", False))

        def store() -> None:
            task = partial(_tasks.add_note, locator, dialog.text.text(), dialog.time.text())
            self._start("Storing the note…", task, self._host.show_status)

        dialog.accepted.connect(store)
        dialog.open()

    def guarded(self, action: Callable[[], object]) -> Callable[[], None]:
        """Return a slot that runs `action`, and shows its error above the plots."""

        def slot() -> None:
            try:
                action()
            except (OmegaError, OSError) as error:
                self._host.show_error(str(error))
            except Exception as error:
                log.exception("A task failed.")
                self._host.show_error(f"The task failed with {error!r}; the log has the details.")

        return slot

    def _add(
        self, menu: QtWidgets.QMenu, text: str, action: Callable[[], object], keys: Any = None
    ) -> None:
        item = menu.addAction(text)
        item.triggered.connect(self.guarded(action))
        if keys:
            item.setShortcut(keys)

    def _chosen(self, count: int | None = None, advice: str = "") -> list[RunLocator]:
        locators = self._host.run_list.chosen_runs()
        if not locators:
            raise OmegaError("No run with data is chosen; tick or select one in the list.")
        if count not in (None, len(locators)):
            raise OmegaError(advice)
        return locators

    def _start(self, status: str, task: Callable[[], Any], then: Callable[[Any], None]) -> None:
        def done(outcome: Future[Any]) -> None:
            self.pending -= 1
            self._window.statusBar().clearMessage()
            self.guarded(lambda: then(outcome.result()))()

        self.pending += 1
        self._host.show_error("")
        self._window.statusBar().showMessage(status)
        run_in_background(self, task, done)


class NoteDialog(QtWidgets.QDialog):
    def __init__(self, parent: QtWidgets.QWidget, *, temporary: bool) -> None:
        super().__init__(parent, windowTitle="Add a note", minimumWidth=460)
        self.text = QtWidgets.QLineEdit(placeholderText="such as: Door opened")
        self.time = QtWidgets.QLineEdit(
            placeholderText="the end; or 2h into the run, or a UTC time"
        )
        button = QtWidgets.QDialogButtonBox.StandardButton
        buttons = QtWidgets.QDialogButtonBox(button.Ok | button.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        rows = QtWidgets.QFormLayout(self)
        rows.addRow("Note", self.text)
        rows.addRow("At", self.time)
        if temporary:
            text = "The file is not changed. To save the note, keep the file in the database."
            rows.addRow(plain_label(text))
        rows.addRow(buttons)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
