"""The in-memory history of each series, in ring buffers of a fixed size.

All history is kept as a total and a weight. Both add up, so their quotient is right over any interval,
and an interval with no weight is a gap.
"""

import math
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from ...events import Sample
from ...events.series import Grouping, History, Span

MAX_METRICS = 125
IN_MEMORY = ("all", "cache")


class Scale(NamedTuple):
    name: Literal["hour", "day", "week", "year"]
    step: int
    points: int


SCALES = (Scale("hour", 60, 60), Scale("day", 300, 288), Scale("week", 1800, 336), Scale("year", 86_400, 366))


class Series(NamedTuple):
    by: Grouping
    group: str | None
    metric: str


class Point(NamedTuple):
    start: int
    end: int
    total: float
    weight: float


def point_of(sample: Sample) -> Point:
    """A count is weighted by its seconds, which makes it a rate, independent of the period's length."""
    end = math.ceil(sample.ts)
    seconds = max(1, round(sample.seconds))
    if sample.value is None:
        return Point(end - seconds, end, 0.0, 0.0)
    if sample.fold == "sum":
        return Point(end - seconds, end, sample.value, seconds)
    weight = seconds if sample.fold in ("min", "max", "last") else sample.weight
    return Point(end - seconds, end, sample.value * weight, weight)


class SeriesSelector:
    """Decides which series have a history: groups keep their slots, and the busiest get the free ones."""

    def __init__(self, counters: Counter[str], max_caches: int, max_sites: int, max_origins: int = 0) -> None:
        self.counters = counters
        self.free_slots: dict[Grouping, int] = {
            "all": 1,
            "cache": max_caches,
            "site": max_sites,
            "origin": max_origins,
        }
        self.groups: set[tuple[Grouping, str | None]] = set()
        self.metrics: set[str] = set()
        self.counts: set[Series] = set()

    def admit(self, by: Grouping, group: str | None) -> bool:
        if (by, group) not in self.groups and self.free_slots.get(by, 0) > 0:
            self.free_slots[by] -= 1
            self.groups.add((by, group))
        return (by, group) in self.groups

    def points(self, period: Sequence[Sample]) -> Iterator[tuple[Series, Point]]:
        period = [each for each in period if each.by in self.free_slots]
        for sample in sorted((each for each in period if each.metric == "requests"), key=lambda s: -s.count):
            if not self.admit(sample.by, sample.group) and sample.by != "origin":
                self.counters["groups_without_history"] += 1
        missing = set(self.counts)
        for sample in period:
            if len(self.metrics) < MAX_METRICS:
                self.metrics.add(sample.metric)
            if sample.metric not in self.metrics:
                self.counters["skipped.history_metric_limit"] += 1
            elif self.admit(sample.by, sample.group):
                series = Series(sample.by, sample.group, sample.metric)
                if sample.fold == "sum" and sample.value is not None:
                    self.counts.add(series)
                missing.discard(series)
                yield series, point_of(sample)
        start, end, _, _ = point_of(period[0])
        for series in sorted(missing):  # a group with no requests has no Samples, and its counts are 0
            yield series, Point(start, end, 0.0, end - start)


class Ring:
    def __init__(self, scale: Scale) -> None:
        _, self.step, self.size = scale
        self.numbers = array("q", [0]) * self.size  # which step since the epoch each slot holds
        self.totals = array("d", [0]) * self.size
        self.weights = array("d", [0]) * self.size

    def add(self, point: Point) -> None:
        start, end, total, weight = point
        last = (end - 1) // self.step
        for number in range(max(start // self.step, last - self.size + 1), last + 1):
            share = (min(end, (number + 1) * self.step) - max(start, number * self.step)) / (end - start)
            slot = number % self.size
            if self.numbers[slot] != number:
                self.numbers[slot], self.totals[slot], self.weights[slot] = number, 0.0, 0.0
            self.totals[slot] += total * share
            self.weights[slot] += weight * share

    def values(self, first: int) -> list[float | None]:
        found = [
            total / weight if weight and first <= number < first + self.size else None
            for number, total, weight in zip(self.numbers, self.totals, self.weights, strict=True)
        ]
        slot = first % self.size
        return found[slot:] + found[:slot]


class SeriesBuffers:
    """Holds the overall series and the caches'."""

    def __init__(self) -> None:
        self.rings: dict[Series, list[Ring]] = {}

    def rings_of(self, series: Series) -> list[Ring]:
        """One for each of `SCALES`."""
        if series not in self.rings:
            self.rings[series] = [Ring(scale) for scale in SCALES]
        return self.rings[series]

    def add(self, series: Series, point: Point) -> None:
        if series.by in IN_MEMORY:
            for ring in self.rings_of(series):
                ring.add(point)

    def history(self, now: float) -> History:
        spans = []
        for index, (name, step, points) in enumerate(SCALES):
            first = math.ceil(now / step) - points
            span = Span(name, float(first * step), float(step), {}, {})
            for (_, cache, metric), rings in self.rings.items():
                metrics = span.overall if cache is None else span.caches.setdefault(cache, {})
                metrics[metric] = rings[index].values(first)
            spans.append(span)
        return History(now, tuple(spans))
