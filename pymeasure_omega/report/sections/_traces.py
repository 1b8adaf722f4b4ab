"""The plots of phase and frequency against time: those of each run, and all runs overlaid."""

from bokeh.models import Plot

from pymeasure_omega.analysis import PHASE_VIEWS, largest_anomalies
from pymeasure_omega.report._formatting import time_origin
from pymeasure_omega.report._run_view import PageData, RunView, short_labels
from pymeasure_omega.report.charts._palette import COLOURS, palette_colour
from pymeasure_omega.report.charts._traces import first_view, traces_json
from pymeasure_omega.report.figures._time_axis import TimeAxis
from pymeasure_omega.report.figures._traces import TraceMarks, add_lines, create_trace_plot
from pymeasure_omega.report.sections._section import (
    OverviewSection,
    PageSettings,
    RunSection,
    Variables,
)

_MAX_MARKS = 100
_MAX_RUNS_WITH_LONGER_TAUS = 6  # With more runs, they would make a report exceed 5 MB.

_LAYOUT = """
<section class="hide-if-empty figure" data-traces="{{ key }}" data-limits="{{ limits | tojson | forceescape }}">
<div class="bar">
<h2>{{ heading }}</h2>
<div class="switches">
{% for name, label in views.items() %}
<label class="switch"><input type="radio" name="view-{{ key }}" value="{{ name }}" autocomplete="off">{{ label }}</label>
{% endfor %}
<select name="tau" aria-label="Averaging time of the frequency" autocomplete="off"></select>
<label class="switch"><input type="checkbox" name="hertz" autocomplete="off">Hertz</label>
<label class="switch" hidden><input type="checkbox" name="align" autocomplete="off">Align in UTC</label>
<label class="switch" title="Widen the axes to include outliers"><input type="checkbox" name="full" autocomplete="off">Full range</label>
</div>
</div>
{{ text }}{{ plots }}
<p class="caption clipped" hidden>Some points lie beyond the axes. “Full range” shows them.</p>
</section>
"""  # noqa: E501

_TEMPLATE = """
{% for name, view in traces.views.items() %}
<div data-view="{{ name }}" hidden>
<p class="phase-figures"><span class="quiet">Phase:</span>
<span>mean <strong>{{ view.mean | phase(view.rms) }}</strong></span>
<span>rms <strong>{{ view.rms | si("s", 3) }}</strong></span>
<span>peak to peak <strong>{{ view.peak_to_peak | si("s", 4) }}</strong></span></p>
<p class="caption">{{ view.caption | reword }}
{% if data.mean %}
<span data-with-mean>The second plot shows the lowest and the highest frequency in each
{{ traces.mean_tau | duration }}, and the third plot shows their mean.</span>
{% endif %}
<span class="key">
{% if traces.gaps | length %}<span class="gap">gap</span>{% endif %}
{% if traces.breaks | length %}<span class="break">break</span>{% endif %}
{% if has_anomalies %}<span class="outlier">anomaly</span>{% endif %}
</span></p>
</div>
{% endfor %}
{{ macros.json(data) }}
"""

_OVERLAY_TEMPLATE = """
<p class="caption">
{% for label, colour in runs %}<span class="run-key">{{ macros.swatch(colour) }}{{ label }}</span>
{% endfor %}
</p>
{{ macros.json(data) }}
"""


class TracesSection(RunSection):
    name = "traces"
    template = _TEMPLATE
    layout = _LAYOUT

    def create_plots(self) -> list[Plot]:
        self._marks = TraceMarks()
        names = [f"{name}-{self.index}" for name in ("phase", "frequency", "mean")]
        plots = [create_trace_plot(self.time_axis, name) for name in names]
        for plot in plots:
            self._marks.add_to(plot)
            add_lines(plot, self.time_axis, COLOURS[:1])
        return plots

    def layout_variables(self) -> Variables:
        return _layout_variables(self.page, str(self.index), "Phase and frequency")

    def draw(self, view: RunView) -> None:
        self._marks.show(view.traces, _anomaly_times(view))

    def variables(self, view: RunView) -> Variables | None:
        if not (view.traces and _has_points(view)):
            return None
        longer_taus = self.page.run_count <= _MAX_RUNS_WITH_LONGER_TAUS
        data = traces_json(view.traces, longer_taus=longer_taus)
        data["first_view"] = first_view([view.traces], self.page.presentation)
        return {"traces": view.traces, "has_anomalies": bool(_anomaly_times(view)), "data": data}


class OverlaySection(OverviewSection):
    """All runs on one pair of axes. The browser takes their data from the runs' own sections."""

    name = "overlay"
    template = _OVERLAY_TEMPLATE
    layout = _LAYOUT

    @classmethod
    def is_on(cls, page: PageSettings) -> bool:
        return page.run_count > 1

    def create_plots(self) -> list[Plot]:
        axis = TimeAxis(live=False, syncable=False)
        plots = [create_trace_plot(axis, f"{name}-all") for name in ("phase", "frequency")]
        for plot in plots:
            add_lines(plot, axis, [palette_colour(index) for index in range(self.page.run_count)])
        return plots

    def layout_variables(self) -> Variables:
        return _layout_variables(self.page, "all", "All runs against time")

    def variables(self, data: PageData) -> Variables | None:
        drawn = [view.traces for view in data.views if view.traces and _has_points(view)]
        if not drawn:
            return None
        labels = short_labels(data.views)
        runs = [view.run for view in data.views]
        dated = [(r.start, r) for r in runs if r and r.start and r._time_scale == "UTC"]
        can_align = len(dated) == len(runs)
        first, earliest = min(dated, key=lambda pair: pair[0]) if can_align else (None, None)
        delays = [(start - first).total_seconds() for start, _ in dated] if first else None
        return {
            "runs": [(label, palette_colour(index)) for index, label in enumerate(labels)],
            "data": {
                "run_count": len(runs),
                "first_view": first_view(drawn, self.page.presentation),
                "delays": delays,
                "origin": time_origin(earliest),
            },
        }


def _layout_variables(page: PageSettings, key: str, heading: str) -> Variables:
    limits = {plot: page.presentation.limits_of(plot)[1] for plot in ("phase", "frequency")}
    return {"key": key, "heading": heading, "views": PHASE_VIEWS, "limits": limits}


def _has_points(view: RunView) -> bool:
    return bool(view.traces and any(len(each.phase.time) for each in view.traces.views.values()))


def _anomaly_times(view: RunView) -> list[float]:
    """Return where to mark anomalies. A periodic term is everywhere, so it has no mark."""
    if view.result is None:
        return []
    marked = view.result.anomalies[view.result.anomalies.kind != "periodic"]
    return largest_anomalies(marked, _MAX_MARKS).start.tolist()
