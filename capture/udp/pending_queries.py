"""The table of UDP queries that await a reply. Shared by ICP, HTCP and DNS."""

from collections import Counter, OrderedDict
from collections.abc import Hashable
from typing import Generic, NamedTuple, TypeVar

from ...events import Datagram

Query = TypeVar("Query")

# A mirrored duplicate follows the original within microseconds; a retry takes far longer.
MIRROR_SECONDS = 0.05


class QueueSlot(NamedTuple):
    """The key of one query among several that share `key`."""

    key: Hashable
    number: int


class PendingQueries(Generic[Query]):
    """A bounded table of queries by key, with a timeout and duplicate detection."""

    def __init__(self, counters: Counter[str], timeout_seconds: float, max_queries: int) -> None:
        self.counters = counters
        self.timeout_seconds = timeout_seconds
        self.max_queries = max_queries
        self.waiting: OrderedDict[Hashable, tuple[float, Query]] = OrderedDict()
        self.recent: OrderedDict[Hashable, float] = OrderedDict()
        self.unanswered: list[Query] = []
        self.queues: dict[Hashable, range] = {}  # the slot numbers of waiting queries that share a key

    def is_duplicate(self, datagram: Datagram, is_expected: bool = False) -> bool:
        """Whether an identical datagram has just been seen. False if an identical one `is_expected`."""
        endpoints = datagram.source, datagram.source_port, datagram.destination, datagram.destination_port
        identity, time = (endpoints, datagram.payload), datagram.ts
        while self.recent and (
            len(self.recent) >= self.max_queries or time - next(iter(self.recent.values())) > MIRROR_SECONDS
        ):
            self.recent.popitem(last=False)
        if identity in self.recent and not is_expected:
            self.counters["mirror_duplicates"] += 1
            return True
        self.recent[identity] = time
        return False

    def add(self, key: Hashable, time: float, query: Query) -> None:
        if key in self.waiting:
            self.unanswered.append(self.waiting.pop(key)[1])
        elif len(self.waiting) >= self.max_queries:
            self.counters["evicted.query"] += 1
            self._expire_oldest()
        self.waiting[key] = time, query

    def pop(self, key: Hashable) -> Query | None:
        entry = self.waiting.pop(key, None)
        return None if entry is None else entry[1]

    def enqueue(self, key: Hashable, time: float, query: Query) -> None:
        """Add a query that shares its key with others, whose replies arrive in order."""
        queue = self.queues.get(key, range(0))
        self.queues[key] = range(queue.start, queue.stop + 1)
        self.add(QueueSlot(key, queue.stop), time, query)

    def dequeue(self, key: Hashable) -> Query | None:
        return self.pop(self._advance_queue(key)) if key in self.queues else None

    def expire(self, now: float) -> list[Query]:
        """Return the queries that timed out, or were evicted or replaced, since the last call."""
        while self.waiting and now - next(iter(self.waiting.values()))[0] > self.timeout_seconds:
            self._expire_oldest()
        expired, self.unanswered = self.unanswered, []
        return expired

    def _expire_oldest(self) -> None:
        key, (_, query) = self.waiting.popitem(last=False)
        self.unanswered.append(query)
        if isinstance(key, QueueSlot):
            self._advance_queue(key.key)

    def _advance_queue(self, key: Hashable) -> QueueSlot:
        queue = self.queues.pop(key)
        if len(queue) > 1:
            self.queues[key] = queue[1:]
        return QueueSlot(key, queue.start)
