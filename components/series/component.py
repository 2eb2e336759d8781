"""The stages that turn per-second aggregates into time series."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Annotated, Any

from ...analysis.groups.steps import MAX_TIME
from ...analysis.series.periods import ChainSeries, Periods
from ...analysis.series.values import default_metrics
from ...analysis.series.windows import Windows, WindowSeries
from ...events import Breakdown, Chain, Health, Measure, Resumed, Sample
from .. import base
from ..base import Component, option
from ..event_fields import suggestion
from ..support.downstream import downstream_values
from .options import FieldSeries, MetricSeries, aggregate_factory, check_names, number_reader

DAY = 86_400


class Period(Component):
    """Aggregates each period into one value for each metric: overall, and for each group."""

    takes = (Measure, Breakdown, Chain, Health, Resumed)
    gives = (Sample,)

    class Options(base.Options):
        seconds: Annotated[int, option("The length of a period, counted from the epoch", ge=1, le=DAY)] = 60
        max_groups: Annotated[int, option("Groups of each kind named in a period", ge=0, le=2000)] = 200
        series: Annotated[
            tuple[FieldSeries, ...], option("Further series, each with `name`, a chain's `field`, `function`")
        ] = ()

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        check_names([each.name for each in options.series], default_metrics())
        series = [
            ChainSeries(each.name, number_reader(each.field), aggregate_factory(each.function, self))
            for each in options.series
        ]
        self.periods = Periods(self.counters, options.seconds, options.max_groups, series)
        self.periods.groupings = lambda: set().union(*downstream_values(self, "groupings"))
        self.step_seconds = options.seconds  # `groups` reads this

    def process(self, batch: Sequence[Any]) -> None:
        periods = self.periods
        if isinstance(batch[0], Measure):
            for measure in batch:
                periods.add_measure(measure)
        elif isinstance(batch[0], Breakdown):
            for breakdown in batch:
                periods.add_breakdown(breakdown)
        elif isinstance(batch[0], Health):
            ts = batch[0].ts or periods.now
            if abs(ts) < MAX_TIME:
                periods.mark_captured(ts)
                periods.counter_deltas.add(ts, batch)
        elif isinstance(batch[0], Resumed):
            periods.stored_until = batch[0].history_end or periods.stored_until
        elif periods.series:
            for chain in batch:
                periods.add_chain(chain)
        self._emit_periods(periods.take_excess())

    def advance(self, now: float) -> float:
        if abs(now) < MAX_TIME:
            self._emit_periods(self.periods.advance(now))
        return now

    def finish(self) -> None:
        self._emit_periods(self.periods.finish())

    def _emit_periods(self, periods: Iterable[list[Sample]]) -> None:
        for samples in periods:
            self.emit(samples)
        if self.counters["skipped.series_group_limit"]:
            self.notice(
                "some caches or sites are in the series as (others). period.max_groups sets how many."
            )


class Window(Component):
    """After each period, evaluates every series over the latest periods."""

    takes = (Sample,)
    gives = (Sample,)

    class Options(base.Options):
        seconds: Annotated[
            int, option("The window holds the periods that ended within this time", ge=1, le=31 * DAY)
        ] = 300
        series: Annotated[
            tuple[MetricSeries, ...], option("Further series, each with `name`, `metric`, `function`")
        ] = ()

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        check_names([each.name for each in options.series])
        check_names([each.name for each in options.series if each.name != each.metric], default_metrics())
        series = [
            WindowSeries(each.name, each.metric, aggregate_factory(each.function, self))
            for each in options.series
        ]
        self.windows = Windows(self.counters, options.seconds, series)
        self.unchecked = [each.metric for each in series]

    def process(self, batch: Sequence[Sample]) -> None:
        while self.unchecked:  # only now is it known which series `period` emits
            metric, known = self.unchecked.pop(), dict.fromkeys(sample.metric for sample in batch)
            if metric not in known:
                self.notice(f"the window receives no metric {metric!r}. {suggestion(metric, known)}")
        for _, period in groupby(batch, lambda sample: sample.ts):
            self.emit(self.windows.add(list(period)))
        if self.counters["evicted.window_period"]:
            self.notice("the window is cut short to fit in memory. Use longer periods, or fewer groups.")
