"""Makes the report for a time range from the stored periods."""

import math
from collections import Counter
from collections.abc import Sequence

from ...analysis.report.summary import MAX_INCIDENTS, ReportBuilder, Results
from ...analysis.report.timeline import MAX_POINTS
from ...analysis.series.stored_period import StoredPeriod
from ...capture.files.time_arguments import TimeRange
from ...events import Measure, NoResponse, Tally
from .database import connected, decoded

MAX_CHART_PERIOD_POINTS = 10  # a row is charted whole if it is no longer than this many points


def resolve(uri: str, wanted: TimeRange) -> tuple[float, float]:
    """An offset counts from the first or the last stored time."""
    with connected(uri) as database:
        first, last = database.span() or (0.0, 0.0)
    since_ns, until_ns = wanted.times_ns(int(first) * 10**9, int(last) * 10**9)
    return since_ns / 10**9, until_ns / 10**9


def range_report(
    uri: str, since: float, until: float, by: Sequence[str] = (), waits: Sequence[NoResponse] = ()
) -> tuple[Results, list[Measure]]:
    """The results, and totals over time for charts.

    `start` and `end` are those of the periods that it covers, which may reach outside the range. `waits` are
    the requests that a running monitor has not stored yet.
    """
    with connected(uri) as database:
        rows = database.rows(since, until)
        periods = database.column("data", rows)
        seconds = rows[-1][2] - rows[0][1] if rows else 0.0
        points = database.rows(since, until, seconds / MAX_POINTS * MAX_CHART_PERIOD_POINTS)
        tallies = database.column("tally", points)
        incidents = database.incidents(since, until, MAX_INCIDENTS)
    report = ReportBuilder(Counter(), by=by)
    for data in periods:
        decoded(data, StoredPeriod).add_to(report)
    for incident in incidents:
        report.take(incident)
    if rows:
        report.start, report.end = rows[0][1], max(end for _, _, end in rows)
    report.waits = [each for each in waits if min(since, report.start) <= each.end <= max(until, report.end)]
    step = math.ceil(max((end - start for _, start, end in points), default=1))
    totals = [
        Measure(row[1], None, None, decoded(data, Tally)) for row, data in zip(points, tallies, strict=True)
    ]
    return report.figures() | {"strata": None, "period_seconds": step}, totals
