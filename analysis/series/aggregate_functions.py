"""The functions that fold many values into one, each in bounded memory."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping
from random import Random

PLAIN = ("mean", "sum", "min", "max", "last", "count")
MAX_KEPT = 2000  # values that a user's function is given

# A histogram's buckets grow by 2%, so a bucket's middle is within 1% of all its values.
_GROWTH = math.log(1.02)
_SMALLEST, _LARGEST = 1e-9, 1e15
_PERCENTILE = re.compile(r"p(100|[0-9]{1,2}(\.[0-9]{1,6})?)")

UserFunction = Callable[[list[float]], float | None]


def percent_of(function: str) -> float | None:
    """95 for "p95", and None for what is not a percentile."""
    return float(function[1:]) if _PERCENTILE.fullmatch(function) else None


class Fold:
    """One of the `PLAIN` functions. `joins_by` says how its results make that of a longer time."""

    buckets: Counter[int] | None = None

    def __init__(self, function: str) -> None:
        self.function = function
        self.joins_by = "sum" if function == "count" else function
        self.count = 0
        self.weight = 0.0
        self.value = 0.0

    def add(self, value: float, weight: float = 1.0) -> None:
        self.count += 1
        self.weight += weight
        self.take(value, weight)

    def take(self, value: float, weight: float) -> None:
        if self.function == "mean":
            self.value += value * weight
        elif self.joins_by == "sum":
            self.value += value if self.function == "sum" else 1
        elif self.function == "last" or self.count == 1:
            self.value = value
        else:
            self.value = min(self.value, value) if self.function == "min" else max(self.value, value)

    def result(self) -> float | None:
        if self.function == "mean":
            return self.value / self.weight if self.weight else None
        return self.value if self.count or self.joins_by == "sum" else None


class Percentile(Fold):
    """By nearest rank."""

    buckets: Counter[int]

    def __init__(self, function: str) -> None:
        super().__init__(function)
        self.buckets = Counter()

    def take(self, value: float, weight: float) -> None:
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


class Custom(Fold):
    """A user's function of the values. Of more than `MAX_KEPT`, it gets an even and repeatable sample."""

    def __init__(self, function: UserFunction, counters: Counter[str]) -> None:
        super().__init__("mean")
        self.call = function
        self.counters = counters
        self.kept: list[float] = []
        self.random: Random | None = None

    def take(self, value: float, weight: float) -> None:
        if self.count <= MAX_KEPT:
            self.kept.append(value)
            return
        self.counters["skipped.series_value_limit"] += 1
        self.random = self.random or Random(0)
        if (place := self.random.randrange(self.count)) < MAX_KEPT:
            self.kept[place] = value

    def result(self) -> float | None:
        return self.call(self.kept) if self.kept else None


def built_in_fold(function: str) -> Fold:
    return Fold(function) if function in PLAIN else Percentile(function)
