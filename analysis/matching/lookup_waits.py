"""The DNS lookups and peer queries that a request waited for before its fetch began."""

from collections import Counter
from operator import attrgetter
from typing import TypeVar

from ...events import Lookup, PeerQuery, Transaction
from ...events.urls import host_of
from ..common.bounded_table import BoundedTable
from ..common.time_ordering import Ticker

MAX_LOOKUP_KEYS = 40_000  # host names for lookups, and URLs for peer queries
MAX_LOOKUPS_PER_KEY = 128  # lookups of one name, or queries for one URL

Query = TypeVar("Query", Lookup, PeerQuery)


class LookupWaits:
    """Remembers recent DNS lookups by name, and ICP and HTCP queries by URL."""

    def __init__(self, counters: Counter[str]) -> None:
        self.lookups = BoundedTable[list[Lookup]](MAX_LOOKUP_KEYS, counters, "lookup")
        self.queries = BoundedTable[list[PeerQuery]](MAX_LOOKUP_KEYS, counters, "peer_query")
        self.has_lookups = self.has_queries = False
        self.pending = Ticker[Lookup | PeerQuery](attrgetter("ts"))

    def advance(self, now: float) -> None:
        """Indexes the events up to `now`. Only the latest are kept, so indexing early would evict others."""
        for _, events in self.pending.due(now):
            for event in events:
                if isinstance(event, Lookup):
                    self.has_lookups = True
                    _remember(self.lookups, event.name, event)
                else:
                    self.has_queries = True
                    _remember(self.queries, event.url, event)

    def dns_time(self, request: Transaction, fetch: Transaction) -> float | None:
        """How long the request waited for lookups of the fetch's host. None if it waited for none."""
        lookups = self.lookups.get(host_of(fetch.site)) if fetch.site else None
        waited = [each for each in lookups or () if request.ts < each.end <= fetch.ts]
        if not waited:
            return None
        return max(each.end for each in waited) - max(request.ts, min(each.ts for each in waited))

    def queries_for(self, request: Transaction, fetch: Transaction, senders: list[str]) -> list[PeerQuery]:
        """The queries for the request's URL that `senders` sent between the request and the fetch."""
        queries = self.queries.get(request.url)
        return [each for each in queries or () if each.asker in senders and request.ts <= each.ts <= fetch.ts]


def query_wait(queries: list[PeerQuery], fetch: Transaction) -> float | None:
    """How long a cache waited for peers: until the first hit, else the last reply, else its timeout."""
    if not queries:
        return None
    replies = [(fetch.ts if each.wait is None else each.ts + each.wait, each.result) for each in queries]
    hits = [time for time, result in replies if result == "hit"]
    until = min(hits) if hits else max(time for time, _ in replies)
    return min(until, fetch.ts) - min(each.ts for each in queries)


def _remember(table: BoundedTable[list[Query]], key: str, event: Query) -> None:
    same = table.get(key) or table.put(key, [])
    same.append(event)
    del same[:-MAX_LOOKUPS_PER_KEY]
