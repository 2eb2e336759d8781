"""Aggregate functions (mean, percentile and so on), each in bounded memory."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from random import Random

BASIC_FUNCTIONS = ("mean", "sum", "min", "max", "last", "count")
MAX_RESERVOIR = 2000  # values passed to a user's function

# A histogram's buckets grow by 2%, so a bucket's middle is within 1% of all its values.
_GROWTH = math.log(1.02)
_SMALLEST, _LARGEST = 1e-9, 1e15
_PERCENTILE = re.compile(r"p(100|[0-9]{1,2}(\.[0-9]{1,6})?)")

UserFunction = Callable[[list[float]], float | None]


def percentile_of(function: str) -> float | None:
    """95 for "p95", and None for a function that is not a percentile."""
    return float(function[1:]) if _PERCENTILE.fullmatch(function) else None


class Aggregate:
    """One of the `BASIC_FUNCTIONS`. `merge_function` combines its results over several periods."""

    buckets: Counter[int] | None = None

    def __init__(self, function: str) -> None:
        self.function = function
        self.merge_function = "sum" if function == "count" else function
        self.count = 0
        self.weight = 0.0
        self.value = 0.0

    def add(self, value: float, weight: float = 1.0) -> None:
        self.count += 1
        self.weight += weight
        self._accumulate(value, weight)

    def _accumulate(self, value: float, weight: float) -> None:
        if self.function == "mean":
            self.value += value * weight
        elif self.merge_function == "sum":
            self.value += value if self.function == "sum" else 1
        elif self.function == "last" or self.count == 1:
            self.value = value
        else:
            self.value = min(self.value, value) if self.function == "min" else max(self.value, value)

    def result(self) -> float | None:
        if self.function == "mean":
            return self.value / self.weight if self.weight else None
        return self.value if self.count or self.merge_function == "sum" else None


class Percentile(Aggregate):
    """A percentile by nearest rank, from a histogram."""

    buckets: Counter[int]

    def __init__(self, function: str) -> None:
        super().__init__(function)
        self.buckets = Counter()

    def _accumulate(self, value: float, weight: float) -> None:
        size = min(abs(value), _LARGEST)
        bucket = 0 if size < _SMALLEST else 1 + int(math.log(size / _SMALLEST) / _GROWTH)
        self.buckets[bucket if value > 0 else -bucket] += 1

    def merge(self, buckets: Mapping[int, int]) -> None:
        self.buckets.update(buckets)
        self.weight += sum(buckets.values())

    def result(self) -> float | None:
        rank = round(self.buckets.total() * float(self.function[1:]) / 100, 6)
        for bucket in sorted(self.buckets):
            rank -= self.buckets[bucket]
            if rank <= 0:
                middle = _SMALLEST * math.exp((abs(bucket) - 0.5) * _GROWTH)
                return math.copysign(middle, bucket) if bucket else 0.0
        return None


class UserAggregate(Aggregate):
    """A user's function. Beyond `MAX_RESERVOIR` values, it gets a uniform and repeatable sample."""

    def __init__(self, function: UserFunction, counters: Counter[str]) -> None:
        super().__init__("mean")
        self.call = function
        self.counters = counters
        self.reservoir: list[float] = []
        self.random: Random | None = None

    def _accumulate(self, value: float, weight: float) -> None:
        if self.count <= MAX_RESERVOIR:
            self.reservoir.append(value)
            return
        self.counters["skipped.series_value_limit"] += 1
        self.random = self.random or Random(0)
        if (slot := self.random.randrange(self.count)) < MAX_RESERVOIR:
            self.reservoir[slot] = value

    def result(self) -> float | None:
        return self.call(self.reservoir) if self.reservoir else None


def built_in_aggregate(function: str) -> Aggregate:
    return Aggregate(function) if function in BASIC_FUNCTIONS else Percentile(function)
