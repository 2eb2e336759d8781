"""Passes each classified chain to the replays, and recognises the caches' software."""

from collections import Counter
from collections.abc import Sequence

from ...events import Chain
from ...events.urls import endpoint
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import SOFTWARE, EvidenceCollector, add_sum
from ..http.cacheability import has_explicit_lifetime
from ..http.software import Software, software_serving
from .connections import ConnectionReplay
from .fetch import Fetch, lacks_headers
from .headers import HeaderReplay
from .parameters import normalised
from .queries import QueryReplay
from .revalidation import RevalidationReplay
from .storage import StorageReplay, Store

MAX_CACHES = 20_000
SAMPLE_SIZE = 64


def is_sampled(number: int) -> bool:
    """A cache's first chains are searched for signs of its software, and then one in `SAMPLE_SIZE`."""
    return number <= SAMPLE_SIZE or number % SAMPLE_SIZE == 0


class Cache:
    def __init__(self, name: str) -> None:
        self.name = name
        self.chains = 0
        self.software: Software | None = None
        self.has_own_lifetimes = False  # it has served a response that states none
        self.store = Store()


class Replayer:
    """`software` is what the operator says that every cache runs."""

    def __init__(self, counters: Counter[str], max_objects: int, software: Software | None = None) -> None:
        self.evidence = evidence = EvidenceCollector()
        self.software = software
        self.caches = BoundedTable[Cache](MAX_CACHES, counters, "reason_cache")
        self.headers = HeaderReplay(evidence, counters, max_objects)
        self.queries = QueryReplay(evidence, counters, max_objects)
        self.first_spellings = BoundedTable[tuple[Chain, ...]](max_objects // 10, counters, "replayed_query")
        self.revalidations = RevalidationReplay(evidence)
        self.storage = StorageReplay(evidence, counters, max_objects)
        self.connections = ConnectionReplay(evidence, counters)

    def add_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            outcome = chain.outcome
            if outcome == "miss" or outcome == "revalidated":
                self._add_fetch(chain)
            elif outcome == "hit" or outcome == "peer_hit":
                self._add_hit(chain)

    def _add_hit(self, chain: Chain) -> None:
        cache, client = self._cache(chain), chain.client
        # A collapsed request does not show that the cache stores the object.
        if chain.collapsed or lacks_headers(chain):
            return
        if not cache.has_own_lifetimes and client.status == 200:
            cache.has_own_lifetimes = client.response is None or not has_explicit_lifetime(client.response)
        self.headers.add_hit(client)
        self.queries.add_hit(cache.name, client)
        self.storage.add_hit(cache.store, cache.name, client)

    def _add_fetch(self, chain: Chain) -> None:
        cache, url = self._cache(chain), chain.client.url
        if url is None or (chain.server is None and not chain.estimated):
            return
        if lacks_headers(chain):
            if "?" in url:
                self._add_query(cache, chain, url)
            return
        fetch = Fetch(chain, cache.name, cache.software)
        self.headers.add(fetch)
        stored = self.storage.add(cache.store, fetch)
        if stored is not None:
            self.revalidations.add(fetch, stored)
        self.connections.add(fetch)
        self.queries.add(fetch, cache.has_own_lifetimes or cache.software == "varnish")

    def _add_query(self, cache: Cache, chain: Chain, url: str) -> None:
        """With no headers, only a query's spelling can be replayed. Most have one, so the first waits."""
        plain = normalised(url)
        if plain is None:
            return
        key = hash((cache.name, plain))
        waiting = self.first_spellings.get(key)
        self.first_spellings.put(key, (chain,) if waiting is None else ())
        if waiting is not None:
            for each in (*waiting, chain):
                self.queries.add(Fetch(each, cache.name, cache.software), True)

    def _cache(self, chain: Chain) -> Cache:
        """In a hierarchy, the one nearest the origin."""
        name = chain.cache.name
        if chain.peers:
            last = chain.peers[-1]
            name = endpoint(last.server, last.server_port) if last.server_port else last.server
        cache = self.caches.get(name)
        if cache is None:
            cache = self.caches.put(name, Cache(name))
        cache.chains += 1
        if is_sampled(cache.chains):
            software = self.software or software_serving(chain)
            if software is not None:
                cache.software = software
                add_sum(self.evidence.pending_for(SOFTWARE, name, None), software, 1)
        return cache
