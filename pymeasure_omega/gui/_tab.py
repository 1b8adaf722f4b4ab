"""What the plot tabs share: PyMeasure's tab protocol, a key, and drawing only what has changed."""

from dataclasses import dataclass, field
from html import escape
from typing import Any

import pyqtgraph as pg
from pymeasure.display.Qt import QtCore, QtGui, QtWidgets
from pymeasure.display.widgets import TabWidget

from pymeasure_omega.gui._axes import Axis
from pymeasure_omega.gui._reader import Feed, Reader, Snapshot, Source

_POLL_MS = 100
_MOST_IN_KEY = 8
_MOST_REMARKS = 3


@dataclass(eq=False)
class Curve:
    """One run on one tab. PyMeasure's window uses `wdg`, `color` and `update_data`."""

    wdg: "RunsTab"
    feed: Feed
    color: QtGui.QColor
    items: list[Any] = field(default_factory=list)
    drawn: Snapshot | None = None

    def update_data(self) -> None:
        """Have the run read again soon."""
        self.feed.due = 0.0

    @property
    def name(self) -> str:
        """The run's name, as markup that shows just that text."""
        return escape(self.drawn.info.name) if self.drawn and self.drawn.info else ""


class RunsTab(TabWidget, QtWidgets.QWidget):
    """Overlays runs. It draws the reader's snapshots, and never reads the database itself."""

    def __init__(
        self, name: str, reader: Reader, axes: tuple[Axis, Axis], parent: QtWidgets.QWidget | None
    ) -> None:
        super().__init__(name, parent)
        self._reader = reader
        self._curves: list[Curve] = []
        self._x, self._y = axes
        self._view = pg.PlotWidget(background="w", axisItems={"bottom": self._x, "left": self._y})
        self._plot = self._view.getPlotItem()
        self._plot.showGrid(x=True, y=True, alpha=0.35)
        self._plot.setMenuEnabled(False)
        self._plot.setContentsMargins(4, 8, 14, 4)
        self._key, self._remarks = _rich_label(), _rich_label()
        self._head = QtWidgets.QHBoxLayout()
        self._head.addWidget(self._key, 1)
        column = QtWidgets.QVBoxLayout(self)
        column.addLayout(self._head)
        column.addWidget(self._view, 1)
        column.addWidget(self._remarks)
        self._timer = QtCore.QTimer(self, interval=_POLL_MS, timeout=self._refresh)
        self._timer.start()
        self._describe()

    def new_curve(self, results: Any, color: object = "#0072b2", **_style: object) -> Curve | None:
        if not isinstance(results.procedure, Source):
            return None  # A results file of some other Procedure.
        return Curve(self, self._reader.follow(results.procedure), pg.mkColor(color))

    def load(self, curve: Curve) -> None:
        if curve not in self._curves:
            self._curves.append(curve)
            curve.feed.viewers += 1
            curve.drawn = None
            curve.update_data()

    def remove(self, curve: Curve) -> None:
        if curve in self._curves:
            self._curves.remove(curve)
            curve.feed.viewers -= 1
            self._erase(curve)
            self._describe()

    def set_color(self, curve: Curve, color: QtGui.QColor) -> None:
        curve.color, curve.drawn = color, None

    def _refresh(self) -> None:
        if not self.isVisible():
            return
        # One run at a time, so that many do not hold the window up together.
        changed = [curve for curve in self._curves if curve.drawn is not curve.feed.snapshot]
        if changed:
            curve = min(changed, key=lambda curve: curve.drawn is not None)
            self._erase(curve)
            curve.drawn = curve.feed.snapshot
            curve.items = self._items(curve, curve.drawn)
            for item in curve.items:
                self._plot.addItem(item)
            self._describe()

    def _erase(self, curve: Curve) -> None:
        for item in curve.items:
            self._plot.removeItem(item)
            # Now and in this thread; the garbage collector may run in any.
            item.deleteLater()
        curve.items = []

    def _describe(self) -> None:
        shown = [(curve, curve.drawn) for curve in self._curves if curve.name and curve.drawn]
        entries = [
            f'<span style="color:{curve.color.name()}">■</span>&nbsp;{curve.name}'
            f"{self._detail(snapshot)}"
            for curve, snapshot in shown[-_MOST_IN_KEY:]
        ]
        if len(shown) > _MOST_IN_KEY:
            entries.append(f"and {len(shown) - _MOST_IN_KEY} more")
        idle = "Waiting for data…" if self._curves else "Queue a run, or open a stored one."
        self._key.setText("&nbsp;&nbsp;&nbsp; ".join(entries) or idle)
        remarks = [
            f"<b>{curve.name}</b>&nbsp; {escape(text)}"
            for curve in reversed(self._curves)
            if curve.drawn
            for text in self._remarks_on(curve.drawn)
        ]
        if remarks[_MOST_REMARKS:]:
            remarks[_MOST_REMARKS:] = [f"{len(remarks) - _MOST_REMARKS} more are in the report."]
        self._remarks.setText("<br>".join(remarks))
        self._remarks.setVisible(bool(remarks))

    def _items(self, curve: Curve, snapshot: Snapshot) -> list[Any]:
        """The plot items that show a run."""
        raise NotImplementedError

    def _detail(self, snapshot: Snapshot) -> str:
        """What follows a run's name in the key."""
        return ""

    def _remarks_on(self, snapshot: Snapshot) -> list[str]:
        """What the reader of the plot should know."""
        return [snapshot.trouble] if snapshot.trouble else []


def _rich_label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel(wordWrap=True, textFormat=QtCore.Qt.TextFormat.RichText)
    label.setMinimumWidth(100)  # A long name must not widen the window.
    return label
