"""Removes the durations that span a step of the capture's clock."""

import math
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from ...events import Gap, Transaction

MAX_STEPS = 10_000


class ClockSteps:
    """A step must be added before the transactions that span it, as sources do."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.times: list[float] = []
        self.stepped_back_from = -math.inf  # of the latest step, if it was one back

    def add(self, step: Gap) -> None:
        insort(self.times, step.ts)
        self.stepped_back_from = step.end
        if len(self.times) > MAX_STEPS:
            del self.times[0]
            self.counters["evicted.clock_step"] += 1

    def without_spanning_durations(self, transactions: Sequence[Transaction]) -> Sequence[Transaction]:
        return list(map(self._checked, transactions)) if self.times else transactions

    def is_within(self, start: float, end: float) -> bool:
        return end < start or self._next_step(start) <= end

    def _checked(self, transaction: Transaction) -> Transaction:
        start, end, connect_time = transaction.ts, transaction.end, transaction.connect_time
        if self.is_within(start, end):
            self.counters["skipped.duration_across_clock_step"] += 1
            end = max(start, self.stepped_back_from) if end < start else end
            return replace(transaction, end=end, response_start=None, connect_time=None)
        if connect_time and self._next_step(start - connect_time) <= start:
            return replace(transaction, connect_time=None)
        return transaction

    def _next_step(self, time: float) -> float:
        at = bisect_left(self.times, time)
        return self.times[at] if at < len(self.times) else math.inf
