"""Shares the stack's own counters out among periods.

Counters are read at the source's time, which is ahead of the periods', and from a file only once a block. So
readings wait here, and what was counted between two of them is spread evenly over the time between.
"""

from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from ...events import Health

COUNTERS = ("packets", "dropped.kernel", "tcp_bytes", "lost_bytes", "skipped.answer_without_request")
MAX_WAITING = 5000  # counters only grow, so a reading that is forgotten loses no count


class Reading(NamedTuple):
    ts: float
    totals: dict[str, int]
    troubles: int


class Readings:
    def __init__(self) -> None:
        self.waiting: deque[Reading] = deque(maxlen=MAX_WAITING)
        self.latest = dict.fromkeys(COUNTERS, 0)
        self.totals = dict.fromkeys(COUNTERS, 0)
        self.given = dict.fromkeys(COUNTERS, 0)
        self.troubles = 0

    def add(self, ts: float, stack: Iterable[Health]) -> None:
        sums: Counter[str] = Counter()
        troubles = 0
        for health in stack:
            sums.update({name: health.counters.get(name, 0) for name in COUNTERS})
            troubles += len(health.troubles)
        for name in COUNTERS:  # a sum falls when a component is replaced
            self.totals[name] += max(0, sums[name] - self.latest[name])
            self.latest[name] = sums[name]
        while self.waiting and self.waiting[-1].ts >= ts:
            self.waiting.pop()
        self.waiting.append(Reading(ts, dict(self.totals), troubles))

    def take(self, start: float, end: float) -> dict[str, int]:
        """What was counted up to `end` and has not been taken. Sets `troubles` to those open then."""
        reached = self.given
        while self.waiting and self.waiting[0].ts <= end:
            ts, reached, self.troubles = self.waiting.popleft()
            start = max(start, ts)
        if self.waiting:
            ts, totals, _ = self.waiting[0]
            share = (end - start) / (ts - start)
            reached = {name: was + round((totals[name] - was) * share) for name, was in reached.items()}
        counted = {name: reached[name] - self.given[name] for name in COUNTERS}
        self.given = reached
        return counted
