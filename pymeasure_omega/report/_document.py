"""The plots of a page, in a Bokeh document."""

from bokeh.document import Document
from bokeh.models import CustomJS

from pymeasure_omega.report._stability import stability_plot
from pymeasure_omega.report._timelines import Timelines


def add_plots(document: Document, runs: int, *, live: bool) -> list[Timelines]:
    """Add the log-log plot, and empty timelines for each of so many `runs`."""
    stability = stability_plot()
    timelines = [Timelines(index, live=live) for index in range(runs)]
    # Else Bokeh walks the whole document again for each plot.
    with document.models.freeze():
        for plot in (stability, *(plot for each in timelines for plot in each.plots)):
            document.add_root(plot)
    document.js_on_event("document_ready", CustomJS(code="omega.start()"))
    return timelines
