"""The page at `/`."""

from typing import Any, NamedTuple

import msgspec

from ...analysis.report.summary import Results, results_of
from ...analysis.report.timeline import RECENT_SECONDS, ChartSeries
from ..ranges import RangeReports
from ..result_cache import ResultCache
from ..snapshot import MAX_CPU_SHARE, Snapshot, SnapshotStore
from . import rendering, summary_cards

HEADLINE_SECONDS = 300
DEFAULT_SPAN = "minutes"
SPANS = {
    DEFAULT_SPAN: f"{RECENT_SECONDS // 60} min",
    "hour": "Hour",
    "day": "Day",
    "week": "Week",
    "year": "Year",
}
SPAN_STARTS = {"hour": "-1h", "day": "-1d", "week": "-7d", "year": "-366d"}
MAX_CACHED = 16


class View(NamedTuple):
    span: str = DEFAULT_SPAN
    since: str = ""
    until: str = ""
    error: str = ""  # why that range cannot be shown


class StatusPage:
    """Caches each view's page long enough that all rendering takes at most `MAX_CPU_SHARE` of the time."""

    def __init__(self, snapshots: SnapshotStore, ranges: RangeReports) -> None:
        self.snapshots, self.ranges = snapshots, ranges
        self.cached = ResultCache[bytes](snapshots, MAX_CACHED, MAX_CPU_SHARE / len(SPANS))

    def render(self, view: View) -> bytes:
        rendering.environment().get_template("status.html")  # compiled once, and not timed
        return self.cached.get(view, lambda snapshot: self._page(snapshot, view))

    def _page(self, snapshot: Snapshot, view: View) -> bytes:
        is_custom = bool(view.since or view.until) and not view.error
        has_span = view.span in SPAN_STARTS and self.snapshots.archive is not None
        contents = (
            self._range(snapshot, view, is_custom) if is_custom or has_span else self._latest(snapshot, view)
        )
        return rendering.render(
            "status.html",
            alarms=snapshot.alarms,
            problems=self.snapshots.problems(),
            recent_label=f"last {HEADLINE_SECONDS // 60} min",
            snapshot=snapshot,
            reads_logs=_reads_only_logs(snapshot),
            view=view,
            span=None if is_custom else view.span,
            spans=SPANS,
            has_ended=self.snapshots.has_ended,
            policy=rendering.policy(is_live=True),
            **contents,
        )

    def _latest(self, snapshot: Snapshot, view: View) -> dict[str, Any]:
        """The last few minutes, beside all since the start."""
        results = snapshot.results
        orphans = rendering.orphans_per_request(results)
        recent = results_of(
            snapshot.timeline.last(HEADLINE_SECONDS), orphans, snapshot.evaluation.open_measures()
        )
        is_default = view.span == DEFAULT_SPAN
        stored = [msgspec.structs.asdict(each) for each in self.ranges.stored_incidents()]
        return {
            "results": results | {"incidents": _latest_of(stored + results["incidents"])},
            "chart_series": snapshot.timeline.chart_series(orphans)
            if is_default
            else _from_history(snapshot, view.span),
            "benefit_card": summary_cards.recent_benefit_card(results, recent),
            "is_present": True,
            "recent": recent if recent["requests"] != results["requests"] else None,
        }

    def _range(self, snapshot: Snapshot, view: View, is_custom: bool) -> dict[str, Any]:
        report = self.ranges.get(*((view.since, view.until) if is_custom else (SPAN_STARTS[view.span], "")))
        results = report.results
        live = [
            each
            for each in snapshot.results["incidents"]
            if each["start"] < report.until and (each["end"] or each["ts"]) > report.since
        ]
        results = results | {
            "incidents": _latest_of(results["incidents"] + live),
            "layout": snapshot.results["layout"],
        }
        # History may be older than the stored periods, and has the capture's health too.
        chart_series = None if is_custom else _from_history(snapshot, view.span)
        return {
            "results": results,
            "chart_series": chart_series or report.timeline.chart_series(),
            "benefit_card": summary_cards.benefit_card(results)
            if results["requests"]
            else summary_cards.EMPTY_RANGE,
            "is_range": True,
        }


def _latest_of(incidents: list[Results]) -> list[Results]:
    return sorted({each["id"]: each for each in incidents}.values(), key=lambda each: each["start"])


def _reads_only_logs(snapshot: Snapshot) -> bool:
    """Before the first line, only the source's name shows it."""
    results = snapshot.results
    has_log = results["log"] or results["evidence"] == "log" or "follow" in snapshot.evaluation.health
    return bool(has_log) and not results["capture"]["packets"]


def _from_history(snapshot: Snapshot, name: str) -> ChartSeries | None:
    spans = snapshot.history.spans if snapshot.history else ()
    found = (each for each in spans if each.name == name and each.overall)
    return next((ChartSeries(each.start, each.step, each.overall) for each in found), None)
