"""Tallies by time, for the charts of stretches that history is too coarse for, or that have no history."""

import math
from collections import defaultdict
from copy import copy
from typing import NamedTuple

from ...events import OUTCOMES, Measure, Tally
from ..metrics.definitions import METRICS, ratio, requests
from .summary import MAX_UNSUMMED, figures_of

STEPS = (1, 5, 10, 30, 60, 300, 600, 1800, 3600, 10_800, 21_600, 43_200, 86_400)  # each divides the next
MAX_POINTS = 150
LATEST_SECONDS = 600


class Curves(NamedTuple):
    """As in a `Span` of history: None is a gap, and counts are given per second."""

    start: float
    step: float
    values: dict[str, list[float | None]]


class Timeline:
    """All of the time. Its steps grow as it does, so its size is fixed."""

    def __init__(self) -> None:
        self.step = 1
        self.tallies: dict[int, Tally] = {}  # by the start of their step
        self.unsummed: list[Measure] = []
        self.start = math.inf
        self.end = -math.inf

    def add(self, measure: Measure) -> None:
        self.start, self.end = min(self.start, measure.ts), max(self.end, measure.ts + 1)
        self.unsummed.append(measure)
        if len(self.unsummed) >= MAX_UNSUMMED:
            self._sum()

    def copy(self) -> "Timeline":
        twin = copy(self)  # `tallies` is replaced and never changed
        twin.unsummed = list(self.unsummed)
        return twin

    def last(self, seconds: float) -> Tally:
        self._sum()
        return Tally.sum([Tally(), *(each for ts, each in self.tallies.items() if ts >= self.end - seconds)])

    def curves(self, lone_answers_per_request: float = 0.0) -> Curves | None:
        self._sum()
        if self.start >= self.end:
            return None
        step = _step_for(self.end - self.start)
        tallies = self._by_step(step)
        starts = range(int(self.start // step * step), math.ceil(self.end), step)
        values: dict[str, list[float | None]] = defaultdict(list)
        for start in starts:
            tally = tallies.get(start) or Tally()
            figures = figures_of(tally, lone_answers_per_request)  # withholds what the report would
            seconds = min(start + step, self.end) - max(start, self.start)
            for name in METRICS:
                values[name].append(figures[name])
            for name in OUTCOMES:
                values[name].append(getattr(tally, name) / seconds)
            values["unknown_ratio"].append(ratio(tally.unknown, requests(tally)))
        return Curves(starts.start, step, dict(values))

    def _sum(self) -> None:
        if self.unsummed:
            self.step = _step_for(self.end - self.start)
            self.tallies, self.unsummed = self._by_step(self.step), []

    def _by_step(self, step: int) -> dict[int, Tally]:
        alike = defaultdict(list)
        for ts, tally in (*self.tallies.items(), *((each.ts, each.tally) for each in self.unsummed)):
            alike[int(ts // step * step)].append(tally)
        return {ts: Tally.sum(each) if len(each) > 1 else each[0] for ts, each in alike.items()}


class Latest(Timeline):
    """The last few minutes, by the second."""

    now = -math.inf

    def advance(self, now: float) -> None:
        if not math.isfinite(now):
            return
        if now < self.now - LATEST_SECONDS:  # the clock stepped back
            self.tallies, self.unsummed, self.start, self.end = {}, [], math.inf, -math.inf
        self.now = now
        if self.start < math.inf:
            self.end = max(self.end, now // 1)

    def _sum(self) -> None:
        self.start = max(self.start, self.end - LATEST_SECONDS)
        self.tallies = {ts: each for ts, each in self._by_step(1).items() if ts >= self.start}
        self.unsummed = []


def _step_for(seconds: float) -> int:
    step = next((each for each in STEPS if each * MAX_POINTS >= seconds), STEPS[-1])
    while step * MAX_POINTS < seconds:
        step *= 2
    return step
