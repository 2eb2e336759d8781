"""Aggregates measures and chains into one Sample for each period, metric and group.

A period closes when the watermark passes its end. A late event counts in the oldest open period.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from ...events import Breakdown, Chain, Measure, NoResponse, Sample
from ...events.series import Grouping
from ..groups.table import GroupTable
from ..groups.waits import open_chain, open_measure
from ..metrics.definitions import METRICS, requests
from ..metrics.totals import OTHERS, ZERO
from .aggregate_functions import Aggregate
from .counter_deltas import CounterDeltas
from .values import Key, Value, cell_values, health_values, traffic_values

MAX_EMPTY = 1440  # empty periods emitted in a row; a clock can jump by years
MAX_OVERLAP_SECONDS = 3600  # with an earlier run's periods; more is a wrong clock, and not a late event
MAX_OPEN_GROUPS = 100_000  # over all open periods, while the watermark does not advance

ALL: Key = ("all", None)


def after_stored(ts: float, stored_until: float) -> float:
    """The time at which an event counts, if an earlier run has closed the periods up to `stored_until`."""
    return stored_until if ts < stored_until < ts + MAX_OVERLAP_SECONDS else ts


class ChainSeries(NamedTuple):
    name: str
    read: Callable[[Chain], float | None]
    new_aggregate: Callable[[], Aggregate]


class Group:
    def __init__(self, series: Sequence[ChainSeries]) -> None:
        self.totals = ZERO
        self.open = ZERO  # the requests that will be counted in a later period
        self.aggregates = {each.name: each.new_aggregate() for each in series}


class OpenPeriod:
    def __init__(self, series: Sequence[ChainSeries]) -> None:
        self.groups = {ALL: Group(series)}
        self.group_counts: Counter[Grouping] = Counter()
        self.table: GroupTable | None = None
        self.waits: list[NoResponse] = []  # open at its end


class Periods:
    def __init__(
        self, counters: Counter[str], seconds: int, max_groups: int, series: Sequence[ChainSeries] = ()
    ) -> None:
        self.counters = counters
        self.seconds = seconds
        self.max_groups = max_groups
        self.series = series
        self.groupings: Callable[[], Collection[Grouping]] = tuple  # besides all traffic and origins
        self.has_breakdowns = False
        self.counter_deltas = CounterDeltas()
        self.open: dict[int, OpenPeriod] = {}  # by number since the epoch
        self.open_groups = 0
        self.has_closed = False
        self.start = math.inf  # of the time that no Sample covers yet
        self.end = -math.inf  # of the time that is known to have been captured
        self.now = -math.inf
        self.stored_until = -math.inf  # an earlier run has closed the periods up to here

    def mark_captured(self, ts: float) -> None:
        """Records that capture was running at this time."""
        ts = after_stored(ts, self.stored_until)
        if not self.has_closed:
            self.start = min(self.start, ts // 1)
        self.end = max(self.end, ts // 1 + 1)

    def add_measure(self, measure: Measure) -> None:
        self.counters["late_measures"] += self.has_closed and measure.ts < self.start
        for group in self._groups(measure.ts, measure.cache, measure.site):
            group.totals = group.totals.plus(measure)

    def add_chain(self, chain: Chain) -> None:
        self._add_chain(chain, self._groups(chain.client.end, chain.cache.name, chain.client.site))

    def add_breakdown(self, breakdown: Breakdown) -> None:
        self.has_breakdowns = True
        end = breakdown.ts + breakdown.seconds
        if not breakdown.cells and (not breakdown.open or end % self.seconds):
            return
        last_second = after_stored(end - 1, self.stored_until)
        if not self.has_closed:
            self.start = min(self.start, last_second)
        period = self._period(max(last_second, self.start))
        period.table = period.table or GroupTable(Counter(), self.max_groups)
        period.table.add(breakdown.cells)
        if breakdown.open and end % self.seconds == 0:
            period.waits += breakdown.open
            for wait in breakdown.open:
                if wait.role == "client":
                    groups = self._groups(end - 1, wait.cache, wait.site)
                    self._add_chain(open_chain(wait), groups)
                    for group in groups:
                        group.open = group.open.plus(open_measure(wait))

    def _add_chain(self, chain: Chain, groups: list[Group]) -> None:
        for series in self.series:
            if (value := series.read(chain)) is not None:
                for group in groups:
                    group.aggregates[series.name].add(value)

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
        """Closes every open period. The last one is cut short."""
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

    def _period(self, ts: float) -> OpenPeriod:
        number = int(ts // self.seconds)
        period = self.open.get(number)
        if period is None:
            period = self.open[number] = OpenPeriod(self.series)
            self.open_groups += 1
        return period

    def _groups(self, ts: float, cache: str | None, site: str | None) -> list[Group]:
        self.mark_captured(ts)
        period = self._period(max(ts, self.start))
        found = [period.groups[ALL]]
        keys: tuple[Key, Key] = (("cache", cache), ("site", site))
        for by, name in keys:
            if name is None:
                continue
            if (by, name) not in period.groups and period.group_counts[by] >= self.max_groups:
                self.counters["skipped.series_group_limit"] += 1
                name = OTHERS
            if (by, name) not in period.groups:
                period.groups[by, name] = Group(self.series)
                period.group_counts[by] += 1
                self.open_groups += 1
            found.append(period.groups[by, name])
        return found

    def _close(self, end: float, is_last: bool = False) -> list[Sample]:
        start, self.start, self.has_closed = self.start, end, True
        period = self.open.pop(int(start // self.seconds), None)
        self.open_groups -= len(period.groups) if period else 0
        period = period or OpenPeriod(self.series)
        pending = self.counter_deltas.pending
        deltas = self.counter_deltas.take(start, max(end, pending[-1].ts) if is_last and pending else end)
        return [
            Sample(float(end), float(end - start), metric, *key, value, weight, count, fold, buckets)
            for key, values in sorted(self._values(period, deltas).items())
            for metric, value, weight, count, fold, buckets in values.values()
        ]

    def _values(self, period: OpenPeriod, deltas: dict[str, int]) -> dict[Key, dict[str, Value]]:
        """By group and name. A plug-in metric or a user's series replaces a built-in one of its name."""
        groups = period.groups
        orphans = deltas["skipped.answer_without_request"] / max(1, requests(groups[ALL].totals.tally))
        values = {key: [*traffic_values(each.totals, each.open, orphans)] for key, each in groups.items()}
        values[ALL] += health_values(deltas, self.counter_deltas.problems)
        if self.has_breakdowns:
            table = period.table or GroupTable(Counter(), self.max_groups)
            for key, more in cell_values(table, period.waits, self.groupings(), self.max_groups):
                kept = (each for each in more if key not in groups or each.metric not in METRICS)
                values.setdefault(key, []).extend(kept)
        for key, group in groups.items():
            values[key] += (
                Value(name, each.result(), each.weight, each.count, each.merge_function, each.buckets)
                for name, each in group.aggregates.items()
            )
        return {key: {each.metric: each for each in listed} for key, listed in values.items()}
