"""Replays a trace over a mesh, and records how each request was served and by which cache.

Links and CPUs play no part, so one replay is valid for every link speed and request rate.
"""

from array import array

from ..simulator import cache as simulator
from ..simulator.cache import Cache
from ..trace.columns import NOT_GET, RELOAD
from . import model
from .bloom_filter import BloomFilter, mix_hash
from .model import MeshConfig
from .request_assignment import MeshTrace

# The bits of a request's route. If neither of the first two is set, the origin sent the response.
ROUTE_HIT = 1  # served from a cache, without contacting the origin
ROUTE_REVALIDATED = 2  # served from a cache, after revalidation with the origin
ROUTE_PEER_LOOKUP = 4  # the peers were queried, or their digests read
ROUTE_STORED = 8

# Private aliases, which Cython compiles to C values.
_ROUTE_HIT, _ROUTE_REVALIDATED = ROUTE_HIT, ROUTE_REVALIDATED
_ROUTE_PEER_LOOKUP, _ROUTE_STORED = ROUTE_PEER_LOOKUP, ROUTE_STORED
_MISS, _HIT, _REVALIDATED = simulator.MISS, simulator.HIT, simulator.REVALIDATED
_NOT_FOR_PEERS = NOT_GET | RELOAD
_ICP_MARGIN = model.ICP_MARGIN
_NO_CACHE = -1


class MeshReplay:
    """One replay, which runs on construction. A request arrives at its entry cache, `trace.cache`."""

    def __init__(self, trace: MeshTrace, mesh: MeshConfig) -> None:
        self.mesh = mesh
        self.count = len(trace.caches)
        self.caches = [Cache(trace, mesh.size) for _ in trace.caches]
        self.ts = trace.ts
        self.objects = trace.object
        self.flags = trace.flags
        self.entry_caches = trace.cache
        self.url_hash = trace.url_hash
        self.origin_hash = trace.origin_hash
        self.lifetime = trace.lifetime
        self.delay = trace.origin_delay
        self.collapses = mesh.collapses
        # By object and cache: when the fetch completes. Empty if origin delays were not measured.
        self.fetch_ends = array("d", [0]) * (trace.objects * self.count if trace.timed_objects else 0)

        self.route = array("B", [0]) * len(trace)
        self.server = array("b", [0]) * len(trace)  # the cache that had the copy, or fetched it
        self.false_hit_peer = array("b", [_NO_CACHE]) * len(trace)  # the peer that a digest wrongly named
        self.false_misses = 0
        self.stale_hits = 0
        self.evictions = 0
        self.digests: list[BloomFilter] = []
        self.digest_rounds = 0
        self.digest_bytes = 0

        self._run()
        self.stale_hits = sum([cache.stale_hits for cache in self.caches])
        self.evictions = sum([cache.store.evictions for cache in self.caches])
        self.caches, self.fetch_ends = [], array("d")

    def _run(self) -> None:
        icp, digests = self.mesh.scheme == "icp", self.mesh.scheme == "digests"
        carp, wccp = self.mesh.scheme == "carp", self.mesh.scheme == "wccp"
        buckets, start, refresh = model.WCCP_BUCKETS, self.ts[0], self.mesh.digest_refresh
        due = start + refresh
        for index in range(len(self.ts)):
            item, server = self.objects[index], self.entry_caches[index]
            if carp:
                server = self._carp_owner(self.url_hash[item])
            elif wccp:
                server = mix_hash(self.origin_hash[item]) % buckets % self.count
            elif digests and self.ts[index] >= due:
                self._exchange_digests(self.ts[index])
                due = start + ((self.ts[index] - start) // refresh + 1) * refresh
            self.server[index] = server
            self._serve(index, server, icp, digests)

    def _serve(self, index: int, cache_id: int, icp: bool, digests: bool) -> None:
        cache, item = self.caches[cache_id], self.objects[index]
        outcome, is_fetching = cache.look_up(index), self._is_fetching(cache_id, index)
        if is_fetching and not (self.collapses and outcome == _HIT):
            outcome = _MISS
        if outcome == _HIT:
            self.route[index] = _ROUTE_HIT
            return
        route, expires = _ROUTE_REVALIDATED if outcome == _REVALIDATED else 0, self._expiry(index)
        had_copy = cache.holds(item)
        # A sibling may not fetch for another, so it cannot help with a reload or an expired copy.
        if (icp or digests) and not self.flags[index] & _NOT_FOR_PEERS and (is_fetching or not had_copy):
            route = _ROUTE_PEER_LOOKUP
            found = self._find_peer(index, _ICP_MARGIN) if icp else self._find_peer_by_digest(index)
            if found != _NO_CACHE:
                peer = self.caches[found]
                peer.look_up(index)
                route, expires = _ROUTE_PEER_LOOKUP | _ROUTE_HIT, peer.expiry(item)
                self.server[index] = found
        cache.fill(index, expires)
        if cache.holds(item):
            route |= _ROUTE_STORED
            if len(self.fetch_ends) and not had_copy:
                wait = 0.0 if route & _ROUTE_HIT else self.delay[item]
                self.fetch_ends[item * self.count + cache_id] = self.ts[index] + wait
        self.route[index] = route

    def _is_fetching(self, cache_id: int, index: int) -> bool:
        """Whether this cache's first fetch of the object is still in flight."""
        if not len(self.fetch_ends):
            return False
        return self.ts[index] < self.fetch_ends[self.objects[index] * self.count + cache_id]

    def _expiry(self, index: int) -> float:
        """Return when the response expires, or -1 if it has no lifetime.

        Its age counts from its `Date` header, which is in whole seconds.
        """
        if not len(self.lifetime) or self.lifetime[index] != self.lifetime[index]:
            return -1.0
        date = (self.ts[index] + self.delay[self.objects[index]]) // 1
        return min(date, self.ts[index]) + self.lifetime[index]

    def _can_serve(self, cache_id: int, index: int, margin: float) -> bool:
        peer = self.caches[cache_id]
        if peer.peek(index) != _HIT or self._is_fetching(cache_id, index):
            return False
        return peer.expiry(self.objects[index]) > self.ts[index] + margin

    def _carp_owner(self, key: int) -> int:
        owner, lowest_score = 0, 0
        for cache_id in range(self.count):
            score = mix_hash(key ^ mix_hash(cache_id + 1))
            if cache_id == 0 or score < lowest_score:
                owner, lowest_score = cache_id, score
        return owner

    def _find_peer(self, index: int, margin: float) -> int:
        """Find a peer with a fresh copy. The search starts at the next cache, to spread the load."""
        for step in range(1, self.count):
            cache_id = (self.entry_caches[index] + step) % self.count
            if self._can_serve(cache_id, index, margin):
                return cache_id
        return _NO_CACHE

    def _find_peer_by_digest(self, index: int) -> int:
        """Find a peer by its digest, and record a false hit or a false miss."""
        for step in range(1, len(self.digests)):
            cache_id = (self.entry_caches[index] + step) % self.count
            digest = self.digests[cache_id]
            if digest.may_contain(self.url_hash[self.objects[index]]):
                if self._can_serve(cache_id, index, 0.0):
                    return cache_id
                self.false_hit_peer[index] = cache_id
                return _NO_CACHE
        if self._find_peer(index, 0.0) != _NO_CACHE:
            self.false_misses += 1
        return _NO_CACHE

    def _exchange_digests(self, now: float) -> None:
        self.digests = []
        self.digest_rounds += 1
        for cache in self.caches:
            items = cache.contents(now)
            digest = BloomFilter(len(items), self.mesh.digest_bits)
            for item in items:
                digest.add(self.url_hash[item])
            self.digests.append(digest)
            self.digest_bytes += (self.count - 1) * (
                model.HEADER_BYTES + model.DIGEST_HEADER_BYTES + digest.size
            )
