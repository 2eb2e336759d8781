"""Which charts the pages show."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from markupsafe import Markup

from ...analysis.incidents.rules import RULES
from ...analysis.metrics.definitions import METRICS
from ...analysis.report.summary import Results
from ...analysis.report.timeline import ChartSeries
from ...events import OUTCOMES, Alarm
from .. import charts
from ..charts.axes import Unit


class Plot(NamedTuple):
    title: str
    meaning: str
    labels: dict[str, str]  # by metric
    zero: str | None = None  # the label of the line at 0
    is_optional: bool = False  # shown only if some value is not 0
    unit: Unit = "percent"


SHARED_PLOTS = (
    Plot(
        "Failures",
        "The share of requests that got a 5xx, were reset or were abandoned, and of fetches that failed.",
        {"failure_ratio": "requests", "origin_failure_ratio": "fetches"},
        is_optional=True,
    ),
    Plot(
        "Waiting saved",
        "The share of users' waiting that the cache removed. Under the line, it makes them wait longer.",
        {"rtt_saved": "to the last byte", "latency_saved": "to the first byte"},
        "no cache",
    ),
    Plot(
        "Origin traffic saved",
        "The share of the bytes exchanged with origins that the cache removed.",
        {"bandwidth_saved": "bytes saved"},
        "no cache",
    ),
    Plot(
        "Hits",
        "What was answered without asking an origin, and any share of those hits known to be stale.",
        {"hit_ratio": "of requests", "byte_hit_ratio": "of bytes", "stale_ratio": "stale"},
    ),
    Plot(
        "Not seen",
        "The share of the traffic that could not be judged.",
        {"unknown_ratio": "unknown outcome", "capture_loss": "capture loss"},
        is_optional=True,
    ),
)


def over_time(
    chart_series: ChartSeries, alarms: Sequence[Alarm], results: Results
) -> Iterator[tuple[Markup, str]]:
    """Each time chart that has something to show, with its caption."""
    start, step, values = chart_series
    for plot in (*SHARED_PLOTS, *_own_plots()):
        known = [name for name in plot.labels if any(each is not None for each in values.get(name, ()))]
        series = {plot.labels[name]: values[name] for name in known}
        if not series or (plot.is_optional and not any(map(any, series.values()))):
            continue
        thresholds = {
            f"alarm: {each.rule}": each.threshold
            for each in alarms
            if each.by == "all"
            and each.metric in plot.labels
            and each.threshold is not None
            and (each.rule not in RULES or each.state == "raised")
        }
        title = plot.title + " (estimated)" * any(name in results["estimated"] for name in known)
        chart = charts.lines(title, start, step, series, plot.unit, zero=plot.zero, thresholds=thresholds)
        yield chart, plot.meaning
    outcomes = {name.replace("_", " "): values[name] for name in OUTCOMES if any(values.get(name, ()))}
    if outcomes:
        chart = charts.stacked("Outcomes", start, step, outcomes, "per_second")
        yield chart, "Requests a second, by outcome."


def _own_plots() -> Iterator[Plot]:
    for name, metric in METRICS.items():
        if metric.has_own_chart:
            yield Plot(metric.label, f"{metric.meaning}.", {name: name}, unit=metric.unit)


def response_times(results: Results) -> Markup | None:
    found = results["distributions"]
    if not any((*found["hits"], *found["misses"])):
        return None
    return charts.distribution("Response times", found["bounds"], {k: found[k] for k in ("hits", "misses")})


def outcome_shares(results: Results) -> Markup:
    shares = {name.replace("_", " "): count for name, count in results["outcomes"].items() if count}
    return charts.bars("Requests by outcome", shares, "count")
