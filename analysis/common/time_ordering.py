"""Sorts events into fixed time steps, called ticks, and yields them a tick at a time.

Decisions made tick by tick depend on the events' times alone, and not on how they were split into batches.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")

TICK_SECONDS = 0.25  # a power of two, so that its multiples are exact


def tick_start(time: float) -> float:
    return time if math.isinf(time) else time // TICK_SECONDS * TICK_SECONDS


class Ticker(Generic[Item]):
    """Buffers items by tick. They are bucketed on arrival, while the CPU cache still holds them."""

    def __init__(self, time_of: Callable[[Item], float]) -> None:
        self.time_of = time_of
        self.waiting: dict[float, list[Item]] = {}  # by the start of their tick
        self.unsorted: set[float] = set()
        self.reached = -math.inf  # every tick before this has been yielded

    def add(self, items: Iterable[Item]) -> None:
        time_of = self.time_of
        new = sorted(items, key=time_of)
        first = 0
        while first < len(new):
            time = time_of(new[first])
            start = tick_start(time)
            stop = bisect_left(new, start + TICK_SECONDS, first + 1, key=time_of)
            bucket = self.waiting.setdefault(start, [])
            if bucket and time < time_of(bucket[-1]):
                self.unsorted.add(start)
            bucket += new[first:stop]
            first = stop

    def due(self, now: float) -> Iterator[tuple[float, list[Item]]]:
        """Yields each tick that has ended by `now` and has items: its end, and the items in order.

        Items that arrived after their tick had passed come first, with the time that had been reached.
        """
        limit = tick_start(now)
        if limit == self.reached and limit < math.inf:
            return
        late = self.reached if self.reached <= limit else -math.inf  # a clock can step back
        self.reached = limit
        starts = sorted(start for start in self.waiting if start < limit)
        first = bisect_left(starts, late)
        if first:
            yield late, self._take(starts[:first])
        for start in starts[first:]:
            yield start + TICK_SECONDS, self._take([start])

    def take_all(self) -> list[Item]:
        """Removes and returns every waiting item, in order."""
        return self._take(sorted(self.waiting))

    def _take(self, starts: list[float]) -> list[Item]:
        taken: list[Item] = []
        for start in starts:
            items = self.waiting.pop(start)
            if start in self.unsorted:
                self.unsorted.remove(start)
                items.sort(key=self.time_of)
            taken += items
        return taken
