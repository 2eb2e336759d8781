"""Renders the templates. Styles and script are inline, and the Content-Security-Policy allows only those."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import msgspec
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from ...analysis.common import formatting
from ...analysis.groups.results import by_cost
from ...analysis.incidents.text import page_query
from ...analysis.metrics.definitions import METRICS
from ...analysis.report import advice, failures, group_tables
from ...analysis.report import text as report_text
from ...analysis.report.metric_keys import metric_key
from ...analysis.report.summary import Results
from ...analysis.report.timeline import ChartSeries, Timeline
from ...components.support.output import printable
from ...events import Alarm, Incident
from .. import charts
from . import chart_selection, summary_cards

FOLDER = Path(__file__).parents[1]
MAX_TEXT = 700  # characters of any one value; a URL can have thousands


def report_page(results: Results, timeline: Timeline) -> bytes:
    timeline.fit_to(results)
    return render(
        "report.html",
        results,
        timeline.chart_series(orphans_per_request(results)),
        benefit_card=summary_cards.benefit_card(results),
        policy=policy(),
    )


def render(
    template: str,
    results: Results,
    chart_series: ChartSeries | None,
    alarms: Sequence[Alarm] = (),
    problems: Sequence[str] = (),
    is_present: bool = False,
    **more: object,
) -> bytes:
    page = environment().get_template(template)
    text = page.render(
        results=results,
        has_metrics=_has_metrics(results),
        over_time=list(chart_selection.over_time(chart_series, alarms, results)) if chart_series else [],
        alarms=alarms,
        alarm_card=summary_cards.alarm_card(results, alarms, problems, is_present),
        confidence_card=summary_cards.confidence_card(results, problems),
        **more,
    )
    return text.encode(errors="backslashreplace")


def orphans_per_request(results: Results) -> float:
    return report_text.orphan_responses(results) / max(1, int(results["requests"]))


@cache
def policy(is_live: bool = False) -> str:
    rules = [f"default-src 'none'; style-src {_digest(_styles())}; img-src data:"]
    rules.append(f"base-uri 'none'; form-action '{'self' if is_live else 'none'}'")
    scripts = ("copy.js", "sort.js", "refresh.js") if is_live else ("copy.js", "sort.js")
    rules.append(f"script-src {' '.join(_digest(_static(name)) for name in scripts)}")
    if is_live:
        rules.append("connect-src 'self'")
        rules.append("frame-ancestors 'none'")  # valid only in a header, not in a meta tag
    return "; ".join(rules)


@cache
def environment() -> Environment:
    jinja = Environment(
        loader=FileSystemLoader(FOLDER / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_sanitised,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    jinja.filters.update(
        percent=formatting.percent,
        size=formatting.size,
        duration=formatting.duration,
        counted=formatting.counted,
        number=lambda count: formatting.UNKNOWN if count is None else f"{count:,}",
        timestamp=_timestamp,
        time_argument=lambda text: (
            _timestamp(int(text)).removesuffix(" UTC")
            if text.isascii() and text.isdigit() and len(text) < 12
            else text
        ),
        verbatim=escape,  # as markup, which `_sanitised` does not shorten
    )
    jinja.tests["open"] = summary_cards.is_open
    jinja.globals.update(
        styles=Markup(_styles()),
        script=Markup(_static("refresh.js")),
        copy_script=Markup(_static("copy.js")),
        sort_script=Markup(_static("sort.js")),
        recent=None,
        is_range=False,
        view=None,
        failures=failures,
        group_tables=group_tables,
        by_cost=by_cost,
        incident_query=lambda each: page_query(msgspec.convert(each, Incident)),
        advice=advice,
        metrics=METRICS,
        metric_key=metric_key,
        report_text=report_text,
        charts=charts,
        plots=chart_selection,
    )
    return jinja


def _has_metrics(results: Results) -> bool:
    """A `from_chain` metric can have a value with no headline, as when every outcome is `error`."""
    counted = (results[metric_key(name)] is not None for name in METRICS.chain_counters())
    return report_text.has_headline(results) or any(counted)


def _sanitised(value: object) -> object:
    """Truncates long text and escapes control and bidirectional characters. Autoescaping handles markup."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    text = value if len(value) <= MAX_TEXT else f"{value[:MAX_TEXT]}…"
    return text if text.isprintable() else printable(text)


def _timestamp(ts: float | None) -> str:
    try:
        return (
            formatting.UNKNOWN if ts is None else f"{datetime.fromtimestamp(ts, UTC):%Y-%m-%d %H:%M:%S} UTC"
        )
    except (ValueError, OverflowError, OSError):
        return formatting.UNKNOWN


def _styles() -> str:
    return _static("charts.css") + _static("page.css")


def _static(name: str) -> str:
    return (FOLDER / "static" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
