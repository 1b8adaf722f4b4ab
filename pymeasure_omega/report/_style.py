"""The look that all plots share."""

from typing import Any

from bokeh.models import Axis, Grid, Plot, Toolbar

# The palette of Okabe and Ito, which stays distinct with each kind of colour blindness.
# Grey stands in for their yellow, which is too faint on white.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#808080")
INK = "#1c2630"
FONT = "Helvetica, Arial, sans-serif"

_NOT_ON_PAPER = "@media print { :host { opacity: 0 } }"


def text_style(part: str, size: int = 13) -> dict[str, Any]:
    """The properties of the text `part` of a Bokeh model, such as an axis's "major_label"."""
    style = {"font": FONT, "font_size": f"{size}px", "font_style": "normal", "color": INK}
    return {f"{part}_text_{key}": value for key, value in style.items()}


def framed_plot(x_axis: Axis, y_axis: Axis, tools: list[Any], **properties: Any) -> Plot:
    """A plot as wide as the page. All have the same margins, so that their frames line up.

    The first of the `tools` is the one that a drag of the mouse starts with.
    """
    plot = Plot(
        sizing_mode="stretch_width",
        title=None,
        toolbar=Toolbar(tools=tools, logo=None, active_drag=tools[0], stylesheets=[_NOT_ON_PAPER]),
        toolbar_location="right",
        min_border_left=74,
        min_border_right=34,
        min_border_top=10,
        outline_line_color="#8793a0",
        **properties,
    )
    for axis in (x_axis, y_axis):
        axis.update(
            axis_line_color="#8793a0",
            major_tick_line_color="#8793a0",
            minor_tick_line_color="#b4bdc6",
            major_tick_in=0,
            axis_label_standoff=8,
            **text_style("major_label"),
            **text_style("axis_label", 14),
        )
    plot.add_layout(x_axis, "below")
    plot.add_layout(y_axis, "left")
    plot.add_layout(Grid(axis=x_axis, dimension=0, grid_line_color="#dde2e7"))
    plot.add_layout(Grid(axis=y_axis, dimension=1, grid_line_color="#dde2e7"))
    return plot
