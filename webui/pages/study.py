"""A what-if study as one page."""

import math

from markupsafe import Markup

from ...analysis.whatif.result import Chart, StudyResult, Unit
from ...analysis.whatif.result_formatting import format_value
from .. import charts
from ..charts import axes
from .standalone import StandalonePage


class StudyPage(StandalonePage):
    def save(self, result: StudyResult) -> None:
        self.render("study.html", result=result, format_cell=format_value, draw_chart=_draw_chart)


def _draw_chart(chart: Chart) -> Markup:
    title, series, unit, marks = chart.title, chart.series, _axis_unit(chart.unit), chart.marks
    if chart.log_y:
        title, unit = f"{title} (log₁₀)", "count"
        series = {name: [_log(value) for value in values] for name, values in series.items()}
        marks = {name: (x, _log(y)) for name, (x, y) in marks.items()}
    return charts.curves(
        title, chart.x, series, _axis_unit(chart.x_unit), unit, log_x=chart.log_x, marks=marks
    )


def _axis_unit(unit: Unit) -> axes.Unit:
    return "count" if unit == "text" or unit == "number" else unit


def _log(value: float | None) -> float:
    return math.log10(value) if value and value > 0 else math.nan
