"""Reports on the time ranges that HTTP clients ask for."""

from collections.abc import Sequence
from datetime import UTC
from typing import NamedTuple

from ..analysis.report.summary import Results
from ..analysis.report.timeline import Timeline
from ..capture.files.time_arguments import TimeRange
from ..components.archive.database import connected
from ..components.archive.ranges import range_report, resolve
from ..events import Incident, InputError, NoResponse
from .result_cache import ResultCache
from .snapshot import MAX_CPU_SHARE, SnapshotStore

MAX_CACHED = 8
MAX_TIME_TEXT = 64
RECENT_INCIDENTS = 100


class BadRange(InputError):
    pass


class RangeReport(NamedTuple):
    results: Results
    timeline: Timeline
    since: float
    until: float


class RangeReports:
    """Makes each from the stored periods, and caches it."""

    def __init__(self, snapshots: SnapshotStore) -> None:
        self.snapshots = snapshots
        self.cached = ResultCache[RangeReport](snapshots, MAX_CACHED, MAX_CPU_SHARE)

    def get(self, since: str, until: str) -> RangeReport:
        """A time with no zone is UTC, as on the page."""
        try:
            # A plus sign that was not escaped arrives as a space.
            texts = (
                f"+{each[1:]}" if each[:1] == " " else each
                for each in (since[:MAX_TIME_TEXT], until[:MAX_TIME_TEXT])
            )
            wanted = TimeRange(next(texts).removesuffix(" UTC"), next(texts).removesuffix(" UTC"), UTC)
        except InputError as error:
            raise BadRange(str(error).replace("--", "")) from None
        if (uri := self.snapshots.archive) is None:
            raise BadRange("No period is stored: the monitor is starting, or its stack has no `archive`")
        return self.cached.get(
            (since, until), lambda snapshot: _report(uri, wanted, snapshot.evaluation.waits)
        )

    def stored_incidents(self) -> list[Incident]:
        """The latest, including those of earlier runs."""
        if (uri := self.snapshots.archive) is None:
            return []
        try:
            with connected(uri) as database:
                return database.incidents(float("-inf"), float("inf"), RECENT_INCIDENTS)
        except InputError:  # the page shows it as a fault of `archive`
            return []


def _report(uri: str, wanted: TimeRange, waits: Sequence[NoResponse]) -> RangeReport:
    since, until = resolve(uri, wanted)
    if since >= until:
        raise BadRange("since must be earlier than until")
    results, totals = range_report(uri, since, until, waits=waits)
    timeline = Timeline()
    for measure in totals:
        timeline.add(measure)
    timeline.fit_to(results)
    return RangeReport(results, timeline, since, until)
