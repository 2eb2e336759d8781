"""Totals over time, for charts where the history is too coarse or there is none."""

import math
from collections import defaultdict
from copy import copy
from typing import NamedTuple

from ...events import OUTCOMES, Measure
from ..metrics.definitions import METRICS, ratio, requests
from ..metrics.totals import ZERO, Totals, total_of
from .metric_keys import metric_key
from .summary import MAX_PENDING, Results, results_of

STEPS = (1, 5, 10, 30, 60, 300, 600, 1800, 3600, 10_800, 21_600, 43_200, 86_400)  # each divides the next
MAX_POINTS = 150
RECENT_SECONDS = 600


class ChartSeries(NamedTuple):
    """As in a `Span` of history: None is a gap, and counts are per second."""

    start: float
    step: float
    values: dict[str, list[float | None]]


class Timeline:
    """Covers the whole run. The step grows with the duration, so the size is bounded."""

    def __init__(self) -> None:
        self.min_step = 1
        self.totals: dict[int, Totals] = {}  # by the start of their step
        self.pending: list[Measure] = []
        self.start = math.inf
        self.end = -math.inf

    def add(self, measure: Measure) -> None:
        self.start, self.end = min(self.start, measure.ts), max(self.end, measure.ts + 1)
        self.pending.append(measure)
        if len(self.pending) >= MAX_PENDING:
            self._sum()

    def fit_to(self, results: Results) -> None:
        """For a report from stored periods, each of which has only its start."""
        if results.get("period_seconds") and results["end"] is not None:
            self.min_step, self.end = results["period_seconds"], results["end"]

    def copy(self) -> "Timeline":
        clone = copy(self)  # `tallies` is replaced and never changed
        clone.pending = list(self.pending)
        return clone

    def last(self, seconds: float) -> Totals:
        self._sum()
        return total_of([each for ts, each in self.totals.items() if ts >= self.end - seconds])

    def chart_series(self, orphans_per_request: float = 0.0) -> ChartSeries | None:
        self._sum()
        if self.start >= self.end:
            return None
        step = self._step()
        by_step = self._by_step(step)
        starts = range(int(self.start // step * step), math.ceil(self.end), step)
        values: dict[str, list[float | None]] = defaultdict(list)
        for start in starts:
            totals = by_step.get(start, ZERO)
            tally = totals.tally
            results = results_of(totals, orphans_per_request)  # null wherever the report's would be
            seconds = min(start + step, self.end) - max(start, self.start)
            for name in dict.fromkeys(("failure_ratio", *METRICS)):
                values[name].append(results[metric_key(name)])
            for name in OUTCOMES:
                values[name].append(getattr(tally, name) / seconds)
            values["unknown_ratio"].append(ratio(tally.unknown, requests(tally)))
        return ChartSeries(starts.start, step, dict(values))

    def _sum(self) -> None:
        if self.pending:
            self.totals, self.pending = self._by_step(self._step()), []

    def _step(self) -> int:
        return _step_for(max(self.end - self.start, self.min_step * MAX_POINTS))

    def _by_step(self, step: int) -> dict[int, Totals]:
        grouped: dict[int, list[Totals | Measure]] = defaultdict(list)
        for start, totals in self.totals.items():
            grouped[start // step * step].append(totals)
        for measure in self.pending:
            grouped[int(measure.ts // step * step)].append(measure)
        return {ts: total_of(each) for ts, each in grouped.items()}


class RecentTimeline(Timeline):
    """The last few minutes, by the second."""

    now = -math.inf

    def advance(self, now: float) -> None:
        if not math.isfinite(now):
            return
        if now < self.now - RECENT_SECONDS:  # the clock stepped back
            self.totals, self.pending, self.start, self.end = {}, [], math.inf, -math.inf
        self.now = now
        if self.start < math.inf:
            self.end = max(self.end, now // 1)

    def _sum(self) -> None:
        self.start = max(self.start, self.end - RECENT_SECONDS)
        self.totals = {ts: each for ts, each in self._by_step(1).items() if ts >= self.start}
        self.pending = []


def _step_for(seconds: float) -> int:
    step = next((each for each in STEPS if each * MAX_POINTS >= seconds), STEPS[-1])
    while step * MAX_POINTS < seconds:
        step *= 2
    return step
