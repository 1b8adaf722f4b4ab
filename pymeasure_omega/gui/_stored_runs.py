"""The dialog that opens runs which are already in the database."""

from collections.abc import Sequence

from pymeasure.display.Qt import QtCore, QtWidgets

from pymeasure_omega.core import format_duration, format_time_scale
from pymeasure_omega.store import RunInfo, Store


def list_runs(location: str | None) -> list[RunInfo]:
    """Read the list of runs from the database, newest first."""
    with Store(location, read_only=True) as store:
        return [run.info() for run in reversed(store.runs())]


def length_text(info: RunInfo) -> str:
    """Return the length of a run as text, such as "2 h 30 min"."""
    return format_duration(info.blocks * info.block_size * info.tau0)


def start_text(info: RunInfo) -> str:
    if not info.start:
        return "unknown"
    return f"{info.start:%Y-%m-%d %H:%M:%S}{format_time_scale(info._time_scale)}"


def status_text(info: RunInfo) -> str:
    return "stalled" if info.stalled else info.status


class RunChooser(QtWidgets.QDialog):
    """A dialog in which the user selects stored runs."""

    def __init__(self, runs: Sequence[RunInfo], parent: QtWidgets.QWidget) -> None:
        super().__init__(parent, windowTitle="Open stored runs")
        self._runs = {run.id: run for run in runs}
        self.table = QtWidgets.QTreeWidget(rootIsDecorated=False, uniformRowHeights=True)
        self.table.setHeaderLabels(["Id", "Run", "Status", "Start", "Length", "Instrument"])
        self.table.setSelectionMode(self.table.SelectionMode.ExtendedSelection)
        for run in runs:
            cells = [
                str(run.id),
                run.name,
                status_text(run),
                start_text(run),
                length_text(run),
                run.instrument,
            ]
            self.table.addTopLevelItem(QtWidgets.QTreeWidgetItem(cells))
        for column, width in enumerate((45, 240, 95, 200, 100)):
            self.table.setColumnWidth(column, width)
        self.table.setCurrentItem(self.table.topLevelItem(0))
        self.table.itemDoubleClicked.connect(self.accept)
        self.search = search = QtWidgets.QLineEdit(
            placeholderText="Filter by name", clearButtonEnabled=True
        )
        search.textChanged.connect(self._filter)
        button = QtWidgets.QDialogButtonBox.StandardButton
        buttons = QtWidgets.QDialogButtonBox(button.Open | button.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QtWidgets.QVBoxLayout(self)
        for widget in (search, self.table, buttons):
            layout.addWidget(widget)
        self.setAttribute(QtCore.Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(860, 420)

    def chosen(self) -> list[RunInfo]:
        """Return the selected runs, except those that the filter hides."""
        rows = [row for row in self.table.selectedItems() if not row.isHidden()]
        return [self._runs[int(row.text(0))] for row in rows]

    def _filter(self, text: str) -> None:
        """Hide the other runs. If that hides the selection, select the first run that is left."""
        rows = list(map(self.table.topLevelItem, range(self.table.topLevelItemCount())))
        for row in rows:
            row.setHidden(text.casefold() not in row.text(1).casefold())
        if not self.chosen() and (left := [row for row in rows if not row.isHidden()]):
            self.table.setCurrentItem(left[0])
