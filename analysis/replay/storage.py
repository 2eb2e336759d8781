"""Fetches of what should have been in the store: it was too large, evicted, or never stored.

The *distance* of a request is the bytes that its cache served since the URL's last request. A store evicts
only at distances beyond its size, which is at least the greatest distance at which it has served a hit.
"""

from collections import Counter

from ...events import Transaction
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector, add_sum
from ..http.headers import body_bytes
from .fetch import Fetch
from .patterns import is_exact

MIN_STORE_BYTES = 2**18


class Store:
    """What one cache has served of what it may store."""

    def __init__(self) -> None:
        self.served_bytes = self.hit_distance = 0.0
        self.largest_hit = 0


class StoredObject:
    """A URL's copy in its cache's store."""

    def __init__(self) -> None:
        self.served_bytes = 0.0  # the store's, at its last request
        self.was_hit = False
        self.cause: str | None = None  # of its last fetch, if that was of a fresh copy
        # For `revalidation`: the last fetch, other than for a reload
        self.content: int | None = None
        self.fetched = 0.0


class StorageReplay:
    """A scope of `refetched` is `evicted`, `refused` or `hit`, and the bits of the object's size."""

    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        self.objects = BoundedTable[StoredObject](max_objects, counters, "replayed_copy")
        # When the whole object would have arrived, and when it would expire
        self.whole_copies = BoundedTable[tuple[float, float]](max_objects // 10, counters, "replayed_range")

    def add_hit(self, store: Store, cache: str, client: Transaction) -> None:
        key = hash((cache, client.url))
        stored = self.objects.get(key)
        if stored is None:
            stored = self.objects.put(key, StoredObject())
        else:
            store.hit_distance = max(store.hit_distance, store.served_bytes - stored.served_bytes)
        length = body_bytes(client)
        store.served_bytes += length
        stored.served_bytes, stored.was_hit, stored.cause = store.served_bytes, True, None
        if length > store.largest_hit:
            store.largest_hit = 1 << bits_of(length)
            self.evidence.pending_for("refetched", None, f"hit {bits_of(length)}")

    def add(self, store: Store, fetch: Fetch) -> StoredObject | None:
        """Returns the copy, if the response is whole and may be stored."""
        if not fetch.lifetime or fetch.is_forbidden or fetch.request.authorization:
            return None
        if fetch.status == 206:
            self._add_range(fetch)
        elif fetch.status == 200 and fetch.client.method == "GET":
            return self._add_whole(store, fetch)
        return None

    def _add_whole(self, store: Store, fetch: Fetch) -> StoredObject:
        key = hash((fetch.cache, fetch.url))
        stored = self.objects.get(key)
        if stored is None:
            stored = self.objects.put(key, StoredObject())
            add_sum(self.evidence.pending_for("refetched", None, "objects"), "bytes", fetch.size)
        elif fetch.reason == "refetched" and fetch.is_avoidable:
            # Half, because few stores evict in exact order
            needed = max(MIN_STORE_BYTES, 0 if stored.was_hit else store.hit_distance / 2)
            stored.cause = "evicted" if store.served_bytes - stored.served_bytes >= needed else "refused"
        elif fetch.reason != "concurrent":  # which would not be, had the fetch before it been a hit
            stored.cause = None
        if stored.cause is not None:
            scope = f"{stored.cause} {bits_of(fetch.size)}"
            fetch.count_as_hit(self.evidence.pending_for("refetched", fetch.site, scope))
        store.served_bytes += fetch.size
        stored.served_bytes = store.served_bytes
        return stored

    def _add_range(self, fetch: Fetch) -> None:
        """The first range would fetch the whole object, and the later ones would be hits."""
        length = (fetch.response.content_range or "").rpartition("/")[2]
        target = fetch.client.path or ""
        if not (length.isdecimal() and len(length) < 16 and is_exact(target) and fetch.relays_range()):
            return
        key = hash((fetch.cache, fetch.url))
        evidence = self.evidence.pending_for("partial", fetch.site, target)
        arrived, expires = self.whole_copies.get(key) or (0.0, 0.0)
        if arrived <= fetch.time < expires:
            fetch.count_as_hit(evidence)
            return
        if fetch.time >= expires:
            self.whole_copies.put(key, (fetch.arrived, fetch.time + (fetch.lifetime or 0.0)))
        evidence.bytes -= int(length) - fetch.size
        add_sum(evidence, f"bits {bits_of(int(length))}", 1)


def bits_of(length: int) -> int:
    """Of the least power of two that is no smaller."""
    return max(0, length - 1).bit_length()
