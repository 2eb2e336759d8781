"""Folds measures and chains into one Sample for each period, metric and group.

A period closes when the watermark passes its end. What comes later for it counts in the oldest open period.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ...events import OUTCOMES, Chain, Measure, Sample, Tally
from ...events.series import Grouping
from ..metrics.definitions import METRICS, ratio, requests
from ..report.summary import OTHERS, figures_of
from .aggregate_functions import Fold
from .counter_deltas import Readings

GROUP_METRICS = (*METRICS, "requests", *OUTCOMES, "stale_hits", "unknown_ratio", "rtt", "rtt_baseline")
OVERALL_METRICS = ("capture_loss", "kernel_drops", "packets", "troubles")
MAX_EMPTY = 1440  # empty periods given at one stroke; a clock can jump by years
MAX_OPEN_GROUPS = 100_000  # over all open periods, while time stands still

Key = tuple[Grouping, str | None]
ALL: Key = ("all", None)


def default_metrics(by: Grouping = "all") -> tuple[str, ...]:
    """The names of the series that exist with no configuration."""
    return (*GROUP_METRICS, *OVERALL_METRICS) if by == "all" else GROUP_METRICS


class ChainSeries(NamedTuple):
    name: str
    read: Callable[[Chain], float | None]
    new_fold: Callable[[], Fold]


class Group:
    def __init__(self, series: Sequence[ChainSeries]) -> None:
        self.tally = Tally()
        self.folds = {each.name: each.new_fold() for each in series}


class OpenPeriod:
    def __init__(self, series: Sequence[ChainSeries]) -> None:
        self.groups = {ALL: Group(series)}
        self.named: Counter[Grouping] = Counter()


class Periods:
    def __init__(
        self, counters: Counter[str], seconds: int, max_groups: int, series: Sequence[ChainSeries] = ()
    ) -> None:
        self.counters = counters
        self.seconds = seconds
        self.max_groups = max_groups
        self.series = series
        self.readings = Readings()
        self.open: dict[int, OpenPeriod] = {}  # by number since the epoch
        self.open_groups = 0
        self.has_closed = False
        self.start = math.inf  # of the time that no Sample covers yet
        self.end = -math.inf  # of the time that is known to have been watched
        self.now = -math.inf

    def watch(self, ts: float) -> None:
        """Capture was running at this time."""
        if not self.has_closed:
            self.start = min(self.start, ts // 1)
        self.end = max(self.end, ts // 1 + 1)

    def add_measure(self, measure: Measure) -> None:
        self.counters["late_measures"] += self.has_closed and measure.ts < self.start
        for group in self._groups(measure.ts, measure.cache, measure.site):
            group.tally += measure.tally

    def add_chain(self, chain: Chain) -> None:
        groups = self._groups(chain.client.end, chain.cache.name, chain.client.site)
        for series in self.series:
            if (value := series.read(chain)) is not None:
                for group in groups:
                    group.folds[series.name].add(value)

    def take_excess(self) -> Iterator[list[Sample]]:
        while self.open_groups > MAX_OPEN_GROUPS:
            self.counters["periods_closed_early"] += 1
            yield from self._close_until((min(self.open) + 1) * self.seconds)

    def advance(self, now: float) -> Iterator[list[Sample]]:
        """The Samples of each period that has ended."""
        if now < self.now - self.seconds:
            self.counters["clock_steps_back"] += 1
            self.end = self.now // 1 + 1  # readings may be from either side of the step
            yield from self.finish()
            self.start, self.end = now // 1, now // 1
        self.now = now
        self.end = max(self.end, math.ceil(now))
        yield from self._close_until(now)

    def finish(self) -> Iterator[list[Sample]]:
        """All that is open. The last period is cut short."""
        if self.start == math.inf:
            return
        last = max(self.start, max(self.open, default=0) * self.seconds)
        end = max(self.end, last + 1) if self.open else self.end
        yield from self._close_until(end - 1)
        if end > self.start:
            yield self._close(end, is_last=True)

    def _close_until(self, now: float) -> Iterator[list[Sample]]:
        while self.start < now and (end := (self.start // self.seconds + 1) * self.seconds) <= now:
            yield self._close(end)
            number = int(end // self.seconds)
            if number not in self.open:
                resume = min([int(now // self.seconds), *self.open])
                if resume - number > MAX_EMPTY:
                    self.counters["skipped.empty_period"] += resume - number
                    self.start = float(resume * self.seconds)

    def _groups(self, ts: float, cache: str | None, site: str | None) -> list[Group]:
        self.watch(ts)
        number = int(max(ts, self.start) // self.seconds)
        period = self.open.get(number)
        if period is None:
            period = self.open[number] = OpenPeriod(self.series)
            self.open_groups += 1
        found = [period.groups[ALL]]
        keys: tuple[Key, Key] = (("cache", cache), ("site", site))
        for by, name in keys:
            if name is None:
                continue
            if (by, name) not in period.groups and period.named[by] >= self.max_groups:
                self.counters["skipped.series_group_limit"] += 1
                name = OTHERS
            if (by, name) not in period.groups:
                period.groups[by, name] = Group(self.series)
                period.named[by] += 1
                self.open_groups += 1
            found.append(period.groups[by, name])
        return found

    def _close(self, end: float, is_last: bool = False) -> list[Sample]:
        start, self.start, self.has_closed = self.start, end, True
        period = self.open.pop(int(start // self.seconds), None)
        self.open_groups -= len(period.groups) if period else 0
        groups = (period or OpenPeriod(self.series)).groups
        waiting = self.readings.waiting
        counted = self.readings.take(start, max(end, waiting[-1].ts) if is_last and waiting else end)
        lone = counted["skipped.answer_without_request"] / max(1, requests(groups[ALL].tally))
        ts, seconds, samples = float(end), float(end - start), []
        for key in sorted(groups):
            values = [*_tally_values(groups[key].tally, lone)]
            if key == ALL:
                values += _health_values(counted, self.readings.troubles)
            for name, fold in groups[key].folds.items():
                values.append(
                    Value(name, fold.result(), fold.weight, fold.count, fold.joins_by, fold.buckets)
                )
            for metric, value, weight, count, joins_by, buckets in values:
                samples.append(Sample(ts, seconds, metric, *key, value, weight, count, joins_by, buckets))
        return samples


class Value(NamedTuple):
    """The fields of a Sample that differ from one metric to the next."""

    metric: str
    value: float | None
    weight: float
    observations: int
    fold: str = "mean"
    buckets: dict[int, int] | None = None


def _tally_values(tally: Tally, lone_answers_per_request: float) -> Iterator[Value]:
    figures = figures_of(tally, lone_answers_per_request)  # so that what the report withholds is withheld
    total = figures["requests"]
    for name, metric in METRICS.items():
        if figures[name] is None:
            yield Value(name, None, 0, 0)
        else:
            yield Value(name, figures[name], metric.parts(tally)[1], metric.samples(tally))
    for name, count in {
        "requests": total,
        **figures["outcomes"],
        "stale_hits": figures["stale_hits"],
    }.items():
        yield Value(name, count, 1, total, "sum")
    yield Value("unknown_ratio", ratio(tally.unknown, total), total, total)
    for name in ("rtt", "rtt_baseline"):
        yield Value(name, figures["time"][name], tally.rtt_count, tally.rtt_count)


def _health_values(counted: dict[str, int], troubles: int) -> Iterator[Value]:
    packets, drops = counted["packets"], counted["dropped.kernel"]
    yield Value(
        "capture_loss", ratio(counted["lost_bytes"], counted["tcp_bytes"]), counted["tcp_bytes"], packets
    )
    yield Value("kernel_drops", drops, 1, packets + drops, "sum")
    yield Value("packets", packets, 1, packets, "sum")
    yield Value("troubles", troubles, 1, 1, "last")
