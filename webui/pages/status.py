"""The page at `/`."""

import threading
import time

from ...analysis.report.summary import results_of
from ...analysis.report.timeline import RECENT_SECONDS, ChartSeries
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


class StatusPage:
    """Caches each span's page long enough that all rendering takes at most `MAX_CPU_SHARE` of the time."""

    def __init__(self, snapshots: SnapshotStore) -> None:
        self.snapshots = snapshots
        self.render_lock = threading.Lock()
        self.cached: dict[str, tuple[float, bytes]] = {}

    def render(self, span: str) -> bytes:
        with self.render_lock:
            expiry, page = self.cached.get(span, (0.0, b""))
            if time.monotonic() >= expiry:
                snapshot = self.snapshots.snapshot()
                rendering.environment().get_template("status.html")  # compiled once, and not timed
                began = time.thread_time()
                page = self._page(snapshot, span)
                cost = time.thread_time() - began
                self.cached[span] = time.monotonic() + cost * len(SPANS) / MAX_CPU_SHARE, page
            return page

    def _page(self, snapshot: Snapshot, span: str) -> bytes:
        results = snapshot.results
        orphans = rendering.orphans_per_request(results)
        recent = results_of(snapshot.timeline.last(HEADLINE_SECONDS), orphans)
        chart_series = (
            snapshot.timeline.chart_series(orphans) if span == DEFAULT_SPAN else _from_history(snapshot, span)
        )
        return rendering.render(
            "status.html",
            results,
            chart_series,
            snapshot.alarms,
            self.snapshots.problems(),
            benefit_card=summary_cards.recent_benefit_card(results, recent),
            recent=recent if recent["requests"] != results["requests"] else None,
            recent_label=f"last {HEADLINE_SECONDS // 60} min",
            snapshot=snapshot,
            reads_logs=_reads_only_logs(snapshot),
            span=span,
            spans=SPANS,
            has_ended=self.snapshots.has_ended,
            policy=rendering.policy(is_live=True),
        )


def _reads_only_logs(snapshot: Snapshot) -> bool:
    """Before the first line, only the source's name shows it."""
    results = snapshot.results
    has_log = results["log"] or results["evidence"] == "log" or "follow" in snapshot.evaluation.health
    return bool(has_log) and not results["capture"]["packets"]


def _from_history(snapshot: Snapshot, name: str) -> ChartSeries | None:
    spans = snapshot.history.spans if snapshot.history else ()
    found = (each for each in spans if each.name == name and each.overall)
    return next((ChartSeries(each.start, each.step, each.overall) for each in found), None)
