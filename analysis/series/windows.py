"""Evaluates each series over a sliding window of whole periods."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ...events import Sample
from .aggregate_functions import Fold, Percentile, built_in_fold

MAX_HELD = 300_000  # samples and histogram buckets; all are gone through after each period


class WindowSeries(NamedTuple):
    name: str
    metric: str
    new_fold: Callable[[], Fold]


class Windows:
    def __init__(self, counters: Counter[str], seconds: float, series: Sequence[WindowSeries] = ()) -> None:
        self.counters = counters
        self.seconds = seconds
        self.series = series
        self.periods: deque[Sequence[Sample]] = deque()
        self.held = 0

    def add(self, period: Sequence[Sample]) -> list[Sample]:
        """Takes one period's Samples, and gives those of the window that ends with it."""
        periods, end = self.periods, period[0].ts
        if periods and end <= periods[-1][0].ts:  # the clock stepped back
            periods.clear()
            self.held = 0
        periods.append(period)
        self.held += _size(period)
        while len(periods) > 1:
            if periods[0][0].ts > end - self.seconds:
                if self.held <= MAX_HELD:
                    break
                self.counters["evicted.window_period"] += 1
            self.held -= _size(periods.popleft())
        seconds = end - periods[0][0].ts + periods[0][0].seconds
        alike = defaultdict(list)
        for each in periods:
            for sample in each:
                alike[sample.by, sample.group, sample.metric].append(sample)
        results = []
        for (by, group, metric), samples in alike.items():
            folds = {metric: _joined(samples)}
            folds |= {
                each.name: _fed(each.new_fold(), samples) for each in self.series if each.metric == metric
            }
            count = sum(sample.count for sample in samples)
            for name, fold in folds.items():
                # A sum of nothing is 0, but a sum of unknowns is unknown.
                value = fold.result() if fold.weight or fold.function == "count" else None
                results.append(
                    Sample(end, seconds, name, by, group, value, fold.weight, count, fold.joins_by)
                )
        return results


def _joined(samples: list[Sample]) -> Fold:
    """As if the window had been one long period."""
    fold = built_in_fold(samples[-1].fold)
    if not isinstance(fold, Percentile):
        return _fed(fold, samples)
    for sample in samples:
        fold.merge(sample.buckets or {})
    return fold


def _fed(fold: Fold, samples: list[Sample]) -> Fold:
    for sample in samples:
        if sample.value is not None:
            fold.add(sample.value, sample.weight if sample.fold != "sum" else 1)
    return fold


def _size(period: Sequence[Sample]) -> int:
    return len(period) + sum(len(sample.buckets) for sample in period if sample.buckets)
