"""Which requests a cache that stored all it may would have answered itself."""

from collections import Counter
from typing import NamedTuple

from ...events import Chain, Transaction
from ..common.bounded_table import BoundedTable
from ..http import cacheability

MAX_VARIANTS = 8  # of one URL: enough for encodings and a few languages


class SimulatedEntry(NamedTuple):
    fields: tuple[str, ...]
    variant: int
    stored: float
    born: float
    lifetime: float


class SimulatedCache:
    """Keeps hashes of URLs and variants, so that long ones cost no more than short ones."""

    def __init__(self, counters: Counter[str], max_objects: int) -> None:
        self.copies = BoundedTable[tuple[SimulatedEntry, ...]](max_objects, counters, "shadow_object")

    def would_hit(self, chain: Chain) -> bool:
        """Also stores the answer, if it would have been fetched."""
        client = chain.client
        # The fetch shows the origin's own fields, and lacks a credential that was meant for the proxy.
        source = chain.server or client
        key = hash((chain.cache.name, client.url))
        copies = self.copies.get(key) or ()
        if client.method not in ("GET", "HEAD"):
            if copies and cacheability.invalidates(client):
                self.copies.put(key, ())
            return False
        held = None
        for copy in copies:
            if copy.variant == hash(cacheability.variant(client.request, copy.fields) if copy.fields else ()):
                held = copy
                break
        if held and cacheability.is_acceptable(client.request, client.ts - held.born, held.lifetime):
            return held.stored <= client.ts
        new = _renewed(held, source) if source.status == 304 else _copy(client, source)
        if new or (held and source.status == 200):
            others = tuple(copy for copy in copies if copy is not held)[: MAX_VARIANTS - 1]
            self.copies.put(key, (new, *others) if new else others)
        return False


def _copy(client: Transaction, source: Transaction) -> SimulatedEntry | None:
    if source.response is None or not source.complete or cacheability.obstacle(source):
        return None
    fields = cacheability.varies_by(source.response.vary)
    variant, lifetime = cacheability.variant(client.request, fields), cacheability.lifetime(source)
    if variant is None or not lifetime:
        return None
    return SimulatedEntry(fields, hash(variant), source.end, cacheability.time_at_age_zero(source), lifetime)


def _renewed(held: SimulatedEntry | None, source: Transaction) -> SimulatedEntry | None:
    if held is None:
        return None
    lifetime = cacheability.lifetime(source)
    return held._replace(
        born=cacheability.time_at_age_zero(source), lifetime=held.lifetime if lifetime is None else lifetime
    )
