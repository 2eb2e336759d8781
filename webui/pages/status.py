"""The page at `/`."""

import threading
import time

from ...analysis.report.summary import figures_of
from ...analysis.report.timeline import LATEST_SECONDS, Curves
from ..snapshot import BUSY_SHARE, Snapshot, SnapshotStore
from . import rendering, summary_cards

LATELY_SECONDS = 300
DEFAULT_SPAN = "minutes"
SPANS = {
    DEFAULT_SPAN: f"{LATEST_SECONDS // 60} min",
    "hour": "Hour",
    "day": "Day",
    "week": "Week",
    "year": "Year",
}


class StatusPage:
    """Keeps each span's page long enough that all of them together take `BUSY_SHARE` of the time at most."""

    def __init__(self, snapshots: SnapshotStore) -> None:
        self.snapshots = snapshots
        self.rendering = threading.Lock()
        self.kept: dict[str, tuple[float, bytes]] = {}

    def render(self, span: str) -> bytes:
        with self.rendering:
            expiry, page = self.kept.get(span, (0.0, b""))
            if time.monotonic() >= expiry:
                view = self.snapshots.view()
                rendering.environment().get_template("status.html")  # compiled once, and not timed
                began = time.thread_time()
                page = self._page(view, span)
                cost = time.thread_time() - began
                self.kept[span] = time.monotonic() + cost * len(SPANS) / BUSY_SHARE, page
            return page

    def _page(self, view: Snapshot, span: str) -> bytes:
        figures = view.figures
        lone = rendering.lone_answers_per_request(figures)
        lately = figures_of(view.timeline.last(LATELY_SECONDS), lone)
        curves = view.timeline.curves(lone) if span == DEFAULT_SPAN else _from_history(view, span)
        return rendering.render(
            "status.html",
            figures,
            curves,
            view.alarms,
            self.snapshots.troubles(),
            helping=summary_cards.helping_lately(figures, lately),
            lately=lately if lately["requests"] != figures["requests"] else None,
            lately_label=f"last {LATELY_SECONDS // 60} min",
            view=view,
            span=span,
            spans=SPANS,
            has_ended=self.snapshots.has_ended,
            policy=rendering.policy(is_live=True),
        )


def _from_history(view: Snapshot, name: str) -> Curves | None:
    spans = view.history.spans if view.history else ()
    found = (each for each in spans if each.name == name and each.overall)
    return next((Curves(each.start, each.step, each.overall) for each in found), None)
