"""Holds UDP queries until their replies come. Shared by ICP, HTCP and DNS."""

from collections import Counter, OrderedDict
from collections.abc import Hashable
from typing import Generic, NamedTuple, TypeVar

from ...events import Datagram

Query = TypeVar("Query")

# A mirror's second copy follows the first within microseconds; a sender's retry takes far longer.
MIRROR_SECONDS = 0.05


class Place(NamedTuple):
    key: Hashable
    number: int


class Outstanding(Generic[Query]):
    def __init__(self, counters: Counter[str], timeout_seconds: float, max_queries: int) -> None:
        self.counters = counters
        self.timeout_seconds = timeout_seconds
        self.max_queries = max_queries
        self.waiting: OrderedDict[Hashable, tuple[float, Query]] = OrderedDict()
        self.recent: OrderedDict[Hashable, float] = OrderedDict()
        self.unanswered: list[Query] = []
        self.lines: dict[Hashable, range] = {}  # the places of waiting queries that share a key

    def is_copy(self, datagram: Datagram, is_due: bool = False) -> bool:
        """Whether the same datagram passed a moment ago, unless another like it `is_due`."""
        ends = datagram.source, datagram.source_port, datagram.destination, datagram.destination_port
        identity, time = (ends, datagram.payload), datagram.ts
        while self.recent and (
            len(self.recent) >= self.max_queries or time - next(iter(self.recent.values())) > MIRROR_SECONDS
        ):
            self.recent.popitem(last=False)
        if identity in self.recent and not is_due:
            self.counters["mirror_duplicates"] += 1
            return True
        self.recent[identity] = time
        return False

    def ask(self, key: Hashable, time: float, query: Query) -> None:
        if key in self.waiting:
            self.unanswered.append(self.waiting.pop(key)[1])
        elif len(self.waiting) >= self.max_queries:
            self.counters["evicted.query"] += 1
            self._give_up_oldest()
        self.waiting[key] = time, query

    def answer(self, key: Hashable) -> Query | None:
        entry = self.waiting.pop(key, None)
        return None if entry is None else entry[1]

    def ask_in_line(self, key: Hashable, time: float, query: Query) -> None:
        """For queries that share a key, and are answered in order."""
        line = self.lines.get(key, range(0))
        self.lines[key] = range(line.start, line.stop + 1)
        self.ask(Place(key, line.stop), time, query)

    def answer_in_line(self, key: Hashable) -> Query | None:
        return self.answer(self._leave_line(key)) if key in self.lines else None

    def expire(self, now: float) -> list[Query]:
        """The queries that have been given up on since the last call."""
        while self.waiting and now - next(iter(self.waiting.values()))[0] > self.timeout_seconds:
            self._give_up_oldest()
        expired, self.unanswered = self.unanswered, []
        return expired

    def _give_up_oldest(self) -> None:
        key, (_, query) = self.waiting.popitem(last=False)
        self.unanswered.append(query)
        if isinstance(key, Place):
            self._leave_line(key.key)

    def _leave_line(self, key: Hashable) -> Place:
        line = self.lines.pop(key)
        if len(line) > 1:
            self.lines[key] = line[1:]
        return Place(key, line.start)
