"""Turns the stack's cumulative counters into an increase for each period.

Counters are read at the source's time, which is ahead of the periods', and from a file only once a block. So
readings are queued, and the increase between two of them is spread evenly over the time between.
"""

from collections import Counter, deque
from collections.abc import Iterable
from typing import NamedTuple

from ...events import Health

COUNTERS = ("packets", "dropped.kernel", "tcp_bytes", "lost_bytes", "skipped.answer_without_request")
MAX_PENDING = 5000  # counters only grow, so dropping a reading loses no count


class Reading(NamedTuple):
    ts: float
    totals: dict[str, int]
    problems: int


class CounterDeltas:
    def __init__(self) -> None:
        self.pending: deque[Reading] = deque(maxlen=MAX_PENDING)
        self.latest = dict.fromkeys(COUNTERS, 0)
        self.totals = dict.fromkeys(COUNTERS, 0)
        self.reported = dict.fromkeys(COUNTERS, 0)
        self.problems = 0

    def add(self, ts: float, stack: Iterable[Health]) -> None:
        sums: Counter[str] = Counter()
        problems = 0
        for health in stack:
            sums.update({name: health.counters.get(name, 0) for name in COUNTERS})
            problems += len(health.troubles)
        for name in COUNTERS:  # a sum falls when a component is replaced
            self.totals[name] += max(0, sums[name] - self.latest[name])
            self.latest[name] = sums[name]
        while self.pending and self.pending[-1].ts >= ts:
            self.pending.pop()
        self.pending.append(Reading(ts, dict(self.totals), problems))

    def take(self, start: float, end: float) -> dict[str, int]:
        """The increase since the last call, up to `end`. Sets `problems` to the number active at `end`."""
        reached = self.reported
        while self.pending and self.pending[0].ts <= end:
            ts, reached, self.problems = self.pending.popleft()
            start = max(start, ts)
        if self.pending:
            ts, totals, _ = self.pending[0]
            share = (end - start) / (ts - start)
            reached = {name: was + round((totals[name] - was) * share) for name, was in reached.items()}
        deltas = {name: reached[name] - self.reported[name] for name in COUNTERS}
        self.reported = reached
        return deltas
