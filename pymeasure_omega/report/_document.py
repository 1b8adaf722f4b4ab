"""The plots of a page, in a Bokeh document."""

from collections.abc import Sequence

from bokeh.document import Document
from bokeh.models import CustomJS

from pymeasure_omega.report._stability import stability_plot
from pymeasure_omega.report._timelines import Timelines


def add_plots(document: Document, timelines: Sequence[Timelines]) -> None:
    """Add the log-log plot, and after it the timelines of each run."""
    stability = stability_plot()
    # Else Bokeh walks the whole document again for each plot.
    with document.models.freeze():
        for plot in (stability, *(plot for each in timelines for plot in each.plots)):
            document.add_root(plot)
    document.js_on_event("document_ready", CustomJS(code="omega.start()"))
