"""Pairs the queries that caches send each other with their replies, in whichever protocol."""

from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple

from ...events import Datagram, PeerQuery
from ...events.urls import without_credentials
from .pending_queries import Outstanding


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
        self.outstanding = Outstanding[PeerQuery](counters, timeout_seconds, max_queries)

    def read(self, datagram: Datagram) -> PeerQuery | None:
        """The exchange that this datagram completes, if any."""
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
        # Old Squid numbers every HTCP message 0. Its replies come in order, and all its misses look alike.
        in_order = message.protocol == "htcp" and message.number == 0
        is_due = in_order and message.result is not None and key in self.outstanding.lines
        if self.outstanding.is_copy(datagram, is_due):
            return None
        url = without_credentials(message.url)
        if message.result is None:
            asked = PeerQuery(time, message.protocol, source, destination, url, query_bytes=datagram.size)
            (self.outstanding.ask_in_line if in_order else self.outstanding.ask)(key, time, asked)
            return None
        query = self.outstanding.answer_in_line(key) if in_order else self.outstanding.answer(key)
        if query is None:
            query = PeerQuery(time, message.protocol, destination, source, url)
        else:
            query.wait = max(0.0, time - query.ts)
        query.result, query.reply_bytes = message.result, datagram.size
        return query
