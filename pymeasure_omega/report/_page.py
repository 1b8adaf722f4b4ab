"""The report: one HTML file that works offline."""

from collections.abc import Sequence
from pathlib import Path

from bokeh.embed import file_html
from bokeh.plotting import figure
from bokeh.resources import INLINE

from pymeasure_omega.analysis._findings import Findings


def write_report(findings: Sequence[Findings], path: Path) -> None:
    plot = figure(x_axis_type="log", y_axis_type="log", x_axis_label="τ (s)", y_axis_label="PDEV")
    for found in findings:
        curve = found.curves[found.curves.kind == "pdev"]
        plot.line(curve.tau, curve.dev)
    path.write_text(file_html(plot, INLINE, findings[0].run.name), encoding="utf-8")
