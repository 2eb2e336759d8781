import pytest

from cachetap.analysis.report.timeline import MAX_POINTS, RECENT_SECONDS, RecentTimeline, Timeline
from cachetap.events import Measure, Tally


@pytest.mark.parametrize("seconds", [5, 5 * 86_400, 10**9])
def test_any_span_fits_and_idle_time_is_a_gap(seconds):
    timeline = Timeline()
    timeline.add(Measure(0.0, None, None, Tally(hit=1)))
    timeline.chart_series()
    timeline.add(Measure(float(seconds), None, None, Tally(miss=1)))
    first, *between, last = timeline.chart_series().values["hit_ratio"]
    assert (first, set(between), last) == (1, {None}, 0)
    assert len(between) < MAX_POINTS


def test_the_latest_minutes_move_on_with_no_traffic():
    latest = RecentTimeline()
    latest.add(Measure(0.0, None, None, Tally(hit=1)))
    assert latest.last(300).tally.hit == 1
    latest.advance(RECENT_SECONDS + 1.0)
    assert (latest.last(300).tally.hit, latest.totals) == (0, {})
