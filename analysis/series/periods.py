"""Aggregates measures and chains into one Sample for each period, metric and group.

A period closes when the watermark passes its end. A late event counts in the oldest open period.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from ...events import OUTCOMES, Breakdown, Chain, Measure, NoResponse, Sample
from ...events.series import Grouping
from ..groups.results import BASIC_SERIES, CELL_SERIES, GAUGES, ORIGIN_SERIES, fractions
from ..groups.table import NO_SUMS, GroupTable, Sums
from ..groups.waits import open_cells, open_chain, open_measure
from ..metrics.definitions import METRICS, failures, ratio, requests, unserved
from ..metrics.totals import OTHERS, ZERO
from ..report.summary import results_of
from .aggregate_functions import Aggregate
from .counter_deltas import CounterDeltas

# The series besides the registered metrics: for every group, and for all traffic only.
GROUP_SERIES = ("requests", *OUTCOMES, "stale_hits", "unknown_ratio", "rtt", "rtt_baseline")
OVERALL_METRICS = ("capture_loss", "kernel_drops", "packets", "troubles")
FAILURE_COUNTS = ("failed_5xx", "reset", "abandoned", "stale_on_error")
# A plug-in metric or a user's series may have one of these names, and then takes its place.
ADDED_SERIES = ("failure_ratio", *FAILURE_COUNTS, *CELL_SERIES)
MAX_EMPTY = 1440  # empty periods emitted in a row; a clock can jump by years
MAX_OVERLAP_SECONDS = 3600  # with an earlier run's periods; more is a wrong clock, and not a late event
MAX_OPEN_GROUPS = 100_000  # over all open periods, while the watermark does not advance

Key = tuple[Grouping, str | None]
ALL: Key = ("all", None)


def default_metrics(by: Grouping = "all") -> tuple[str, ...]:
    """The names of the series that exist with no configuration."""
    return (*METRICS, *GROUP_SERIES, *(OVERALL_METRICS if by == "all" else ()))


def series_of(by: Grouping) -> tuple[str, ...]:
    """Those of a dimension that only breakdowns have."""
    return (
        (*BASIC_SERIES, *CELL_SERIES)
        if by != "origin"
        else ("requests", "rtt", "failure_ratio", *ORIGIN_SERIES)
    )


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
        ts = after_stored(breakdown.ts, self.stored_until)
        period = self._period(max(ts, self.start) if self.has_closed else ts)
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
        groups = (period or OpenPeriod(self.series)).groups
        pending = self.counter_deltas.pending
        deltas = self.counter_deltas.take(start, max(end, pending[-1].ts) if is_last and pending else end)
        orphans = deltas["skipped.answer_without_request"] / max(1, requests(groups[ALL].totals.tally))
        values = {key: [*_traffic_values(group, orphans)] for key, group in groups.items()}
        values[ALL] += _health_values(deltas, self.counter_deltas.problems)
        if self.has_breakdowns:
            for key, more in self._cell_values(period):
                known = values.setdefault(key, [])
                known += [each for each in more if key not in groups or each.metric not in METRICS]
        samples = []
        for key in sorted(values):
            by_name = {value.metric: value for value in values[key]}
            for name, each in groups[key].aggregates.items() if key in groups else ():
                by_name[name] = Value(
                    name, each.result(), each.weight, each.count, each.merge_function, each.buckets
                )
            for metric, *fields in by_name.values():
                samples.append(Sample(float(end), float(end - start), metric, *key, *fields))  # type: ignore[arg-type]
        return samples

    def _cell_values(self, period: OpenPeriod | None) -> Iterator[tuple[Key, list["Value"]]]:
        table = (period and period.table) or GroupTable(Counter(), self.max_groups)
        waiting = GroupTable(Counter(), self.max_groups)
        waiting.add(open_cells(period.waits) if period and period.waits else ())
        for by in {"all", "origin", *self.groupings()}:
            names = CELL_SERIES if by in ("all", "cache", "site") else series_of(by)
            ended, still_open = (each.ranked(by, self.max_groups) for each in (table, waiting))
            for name in ended.keys() | still_open.keys():
                yield (
                    (by, name or None),
                    _row_values(names, ended.get(name, NO_SUMS), still_open.get(name, NO_SUMS)),
                )


class Value(NamedTuple):
    """The fields of a Sample that differ from one metric to the next."""

    metric: str
    value: float | None
    weight: float
    observations: int
    fold: str = "mean"
    buckets: dict[int, int] | None = None


def _row_values(names: Sequence[str], ended: Sums, still_open: Sums) -> list[Value]:
    """An open request is in the ratios and means, but is counted only once it has ended."""
    both = {name: value + still_open[name] for name, value in ended.items()}
    means, size = fractions(both), int(max(both["requests"], both["origin_requests"]))
    values = []
    for name in names:
        if name in means:
            values.append(Value(name, *means[name]))
        elif name in GAUGES:
            values.append(Value(name, int(still_open[name]), 1, size, "last"))
        else:
            values.append(Value(name, int(ended[name]), 1, size, "sum"))
    return values


def _traffic_values(group: Group, orphans_per_request: float) -> Iterator[Value]:
    totals = group.totals if group.open is ZERO else group.totals.plus(group.open)
    results = results_of(totals, orphans_per_request)  # null wherever the report's would be
    tally, total = group.totals.tally, results["requests"]
    seen = total + group.open.tally.still_open + failures(group.open.tally)
    for name in METRICS:
        if results[name] is None:
            yield Value(name, None, 0, 0)
        else:
            yield Value(name, *METRICS.evaluate(name, totals))
    for name, count in {
        "requests": total,
        **results["outcomes"],
        "stale_hits": results["stale_hits"],
    }.items():
        yield Value(name, count, 1, total, "sum")
    yield Value("unknown_ratio", ratio(tally.unknown, total), total, total)
    # The report has these as sums. Where it gives no saving, the timed requests may be only the hits.
    timed = (
        0
        if results["rtt_saved"] is None and totals.tally.rtt_count != unserved(totals.tally)
        else results["time"]["requests"]
    )
    for name in ("rtt", "rtt_baseline"):
        yield Value(name, results["time"][name] / timed if timed else None, timed, timed)
    added = [Value(name, getattr(tally, name), 1, total, "sum") for name in FAILURE_COUNTS]
    added.append(Value("failure_ratio", ratio(failures(totals.tally), seen), seen, seen))
    yield from (each for each in added if each.metric not in METRICS)


def _health_values(deltas: dict[str, int], problems: int) -> Iterator[Value]:
    packets, drops = deltas["packets"], deltas["dropped.kernel"]
    yield Value(
        "capture_loss", ratio(deltas["lost_bytes"], deltas["tcp_bytes"]), deltas["tcp_bytes"], packets
    )
    yield Value("kernel_drops", drops, 1, packets + drops, "sum")
    yield Value("packets", packets, 1, packets, "sum")
    yield Value("troubles", problems, 1, 1, "last")
