"""The time axis that all of a run's plots against time share."""

from typing import Any

from bokeh import models

from pymeasure_omega.core import format_time_scale
from pymeasure_omega.report._formatting import time_origin
from pymeasure_omega.report._presentation import Limits, within_limits
from pymeasure_omega.report._run_view import RunView
from pymeasure_omega.report.figures._style import create_plot, set_range


class TimeAxis:
    """Creates plots against time that zoom and pan together, and lists them in `plots`.

    On a `live` page the server handles zooming and resetting, by analysing the new time window.
    An axis that is not `syncable` is set by the browser alone. `limits` fix its ends, in seconds.
    """

    def __init__(self, *, live: bool, limits: Limits = (None, None), syncable: bool = True) -> None:
        self.plots: list[models.Plot] = []
        self._live, self._limits = live, limits
        self._range = models.Range1d(start=0, end=1, syncable=syncable)
        self._ticker = _time_ticker()
        self._tick_format = models.CustomJSTickFormatter(code="return page.formatElapsed(tick)")
        self._hover_format = models.CustomJSHover(
            args={"start": None, "scale": ""}, code="return page.formatTime(value, start, scale)"
        )

    def create_plot(self, y_axis: models.Axis, **properties: Any) -> models.Plot:
        """Return a new plot on this axis. `properties` are passed to Bokeh's Plot."""
        zoom = models.BoxZoomTool(dimensions="width")
        x_axis = models.LinearAxis(syncable=self._range.syncable)
        x_axis.update(ticker=self._ticker, formatter=self._tick_format)
        plot = create_plot(
            x_axis,
            y_axis,
            [zoom, models.PanTool(dimensions="width"), models.ResetTool(), models.SaveTool()],
            x_range=self._range,
            reset_policy="event_only" if self._live else "standard",
            **properties,
        )
        self.plots.append(plot)
        return plot

    def create_hover(
        self, renderers: list[Any], time_column: str, tooltips: list[tuple[str, str]]
    ) -> models.HoverTool:
        """Return a hover tool that shows the time and then `tooltips`, which use printf formats."""
        time = f"@{time_column}"
        formats = {f"@{column}": "printf" for column in renderers[0].data_source.column_names}
        hover = models.HoverTool(
            renderers=renderers, tooltips=[("Time", f"{time}{{custom}}"), *tooltips]
        )
        hover.update(formatters=formats | {time: self._hover_format}, visible=False, limit=1)
        return hover

    def show(self, view: RunView) -> None:
        """Set the range and the label of the axis for the run."""
        first, last = (view.traces.start, view.traces.end) if view.traces else (0, 0)
        # Without a margin, the frame would hide a spike in the first or last sample.
        margin = 0.005 * (last - first) or 1.0
        set_range(self._range, *within_limits((first - margin, last + margin), self._limits))
        start = view.run.start if view.run else None
        scale = format_time_scale(view.run._time_scale) if view.run else ""
        for plot in self.plots:
            plot.xaxis.axis_label = f"Time since {time_origin(view.run)}"
        self._hover_format.args = {"start": start.timestamp() if start else None, "scale": scale}


def _time_ticker() -> models.Ticker:
    """Return a ticker that puts ticks at round numbers of seconds, minutes, hours or days."""
    steps: list[dict[str, Any]] = [
        {"mantissas": [1, 2, 5], "max_interval": 10},
        {"mantissas": [1, 2, 5, 10, 15, 30], "base": 60, "min_interval": 1, "max_interval": 1800},
        {"mantissas": [1, 2, 3, 6, 12], "base": 24, "min_interval": 3600, "max_interval": 43200},
        {"mantissas": [1, 2, 5], "min_interval": 86400},
    ]
    tickers = [models.AdaptiveTicker(**step) for step in steps]
    return models.CompositeTicker(tickers=tickers, num_minor_ticks=0)
