"""Renders the templates. A page carries its styles and script, and its policy allows those and no others."""

import base64
import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ...analysis.common import formatting
from ...analysis.metrics.definitions import METRICS
from ...analysis.report import text as wording
from ...analysis.report.summary import Figures
from ...analysis.report.timeline import Curves, Timeline
from ...components.support.output import printable
from ...events import Alarm
from .. import charts
from . import chart_selection, summary_cards

FOLDER = Path(__file__).parents[1]
MAX_TEXT = 700  # characters of any one value; a URL can have thousands


def report_page(figures: Figures, timeline: Timeline) -> bytes:
    return render(
        "report.html",
        figures,
        timeline.curves(lone_answers_per_request(figures)),
        helping=summary_cards.helping(figures),
        policy=policy(),
    )


def render(
    template: str,
    figures: Figures,
    curves: Curves | None,
    alarms: Sequence[Alarm] = (),
    troubles: Sequence[str] = (),
    **more: object,
) -> bytes:
    page = environment().get_template(template)
    text = page.render(
        figures=figures,
        over_time=list(chart_selection.over_time(curves, alarms)) if curves else [],
        alarms=alarms,
        alarming=summary_cards.alarming(figures, alarms, troubles),
        trustworthy=summary_cards.trustworthy(figures, troubles),
        **more,
    )
    return text.encode(errors="backslashreplace")


def lone_answers_per_request(figures: Figures) -> float:
    lone: int = figures["capture"]["left_out"].get("skipped.answer_without_request", 0)
    return lone / max(1, int(figures["requests"]))


@cache
def policy(is_live: bool = False) -> str:
    rules = [f"default-src 'none'; style-src {_digest(_styles())}; img-src data:"]
    rules.append("base-uri 'none'; form-action 'none'")
    if is_live:
        rules.append(f"script-src {_digest(_static('refresh.js'))}; connect-src 'self'")
        rules.append("frame-ancestors 'none'")  # which only a header can say
    return "; ".join(rules)


@cache
def environment() -> Environment:
    made = Environment(
        loader=FileSystemLoader(FOLDER / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    made.filters.update(
        percent=formatting.percent,
        size=formatting.size,
        duration=formatting.duration,
        counted=formatting.counted,
        number=lambda count: formatting.UNKNOWN if count is None else f"{count:,}",
        moment=_moment,
    )
    made.tests["open"] = summary_cards.is_open
    made.globals.update(
        styles=Markup(_styles()),
        script=Markup(_static("refresh.js")),
        lately=None,
        metrics=METRICS,
        wording=wording,
        charts=charts,
        plots=chart_selection,
    )
    return made


def _shown(value: object) -> object:
    """Escaping deals with markup. This deals with length, and with what is invisible or turns text round."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    text = value if len(value) <= MAX_TEXT else f"{value[:MAX_TEXT]}…"
    return text if text.isprintable() else printable(text)


def _moment(ts: float | None) -> str:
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
