"""Pairs ICP and HTCP queries between caches with their replies."""

from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple

from ...events import Datagram, PeerQuery
from ...events.urls import without_credentials
from .pending_queries import PendingQueries


class PeerMessage(NamedTuple):
    protocol: Literal["icp", "htcp"]
    number: int
    url: str  # empty where a reply does not repeat it
    result: Literal["hit", "miss", "refused"] | None  # None for a query


class PeerQueries:
    def __init__(
        self,
        parse: Callable[[Datagram], PeerMessage | None],
        counters: Counter[str],
        timeout_seconds: float,
        max_queries: int,
    ) -> None:
        self.parse = parse
        self.pending = PendingQueries[PeerQuery](counters, timeout_seconds, max_queries)

    def read(self, datagram: Datagram) -> PeerQuery | None:
        """Return the query that this datagram completes, if any."""
        message = self.parse(datagram)
        source, destination, time = datagram.source, datagram.destination, datagram.ts
        if message is None:
            return None
        sender, receiver = (source, datagram.source_port), (destination, datagram.destination_port)
        key = (
            (sender, receiver, message.number)
            if message.result is None
            else (receiver, sender, message.number)
        )
        # Old Squid gives every HTCP message the ID 0. Its replies are in order, and its misses are identical.
        in_order = message.protocol == "htcp" and message.number == 0
        is_expected = in_order and message.result is not None and key in self.pending.queues
        if self.pending.is_duplicate(datagram, is_expected):
            return None
        url = without_credentials(message.url)
        if message.result is None:
            new_query = PeerQuery(time, message.protocol, source, destination, url, query_bytes=datagram.size)
            (self.pending.enqueue if in_order else self.pending.add)(key, time, new_query)
            return None
        query = self.pending.dequeue(key) if in_order else self.pending.pop(key)
        if query is None:
            query = PeerQuery(time, message.protocol, destination, source, url)
        else:
            query.wait = max(0.0, time - query.ts)
        query.result, query.reply_bytes = message.result, datagram.size
        return query
