"""Replays a trace over a mesh, and notes how each request was served and by which cache.

Links and CPUs do not enter into it, so one replay serves for every link speed and request rate.
"""

from array import array

from ..simulator import cache as replay
from ..simulator.cache import Cache
from ..trace.columns import NOT_GET, RELOAD
from . import model
from .bloom_filter import Bloom, scramble
from .model import Mesh
from .request_assignment import Spread

# The bits of a request's route. With neither of the first two, the origin sent the answer.
SERVED = 1  # from a store, without the origin
CHECKED = 2  # from a store, once the origin had confirmed it
ASKED = 4  # the peers were queried, or their digests read
STORED = 8

# Copies that the compiler can hold as C values.
_SERVED, _CHECKED, _ASKED, _STORED = SERVED, CHECKED, ASKED, STORED
_MISS, _HIT, _REVALIDATED = replay.MISS, replay.HIT, replay.REVALIDATED
_NOT_FOR_PEERS = NOT_GET | RELOAD
_ICP_MARGIN = model.ICP_MARGIN
_NOBODY = -1


class Routes:
    """Each request arrives at the cache that `trace.cache` names, its home."""

    def __init__(self, trace: Spread, mesh: Mesh) -> None:
        self.mesh = mesh
        self.count = len(trace.caches)
        self.caches = [Cache(trace, mesh.size) for _ in trace.caches]
        self.ts = trace.ts
        self.objects = trace.object
        self.flags = trace.flags
        self.homes = trace.cache
        self.url_hash = trace.url_hash
        self.origin_hash = trace.origin_hash
        self.lifetime = trace.lifetime
        self.delay = trace.origin_delay
        self.collapses = mesh.collapses
        # By object and cache: when the copy will have come. Not kept if the delays are only a guess.
        self.arrives = array("d", [0]) * (trace.objects * self.count if trace.timed_objects else 0)

        self.route = array("B", [0]) * len(trace)
        self.server = array("b", [0]) * len(trace)  # the cache that had the copy, or fetched it
        self.misled_to = array("b", [_NOBODY]) * len(trace)  # the peer that a digest wrongly named
        self.false_misses = 0
        self.stale_hits = 0
        self.evictions = 0
        self.digests: list[Bloom] = []
        self.digest_rounds = 0
        self.digest_bytes = 0

        self._replay()
        self.stale_hits = sum([cache.stale_hits for cache in self.caches])
        self.evictions = sum([cache.store.evictions for cache in self.caches])
        self.caches, self.arrives = [], array("d")

    def _replay(self) -> None:
        icp, digests = self.mesh.scheme == "icp", self.mesh.scheme == "digests"
        carp, wccp = self.mesh.scheme == "carp", self.mesh.scheme == "wccp"
        buckets, start, refresh = model.WCCP_BUCKETS, self.ts[0], self.mesh.digest_refresh
        due = start + refresh
        for index in range(len(self.ts)):
            item, server = self.objects[index], self.homes[index]
            if carp:
                server = self._carp_owner(self.url_hash[item])
            elif wccp:
                server = scramble(self.origin_hash[item]) % buckets % self.count
            elif digests and self.ts[index] >= due:
                self._exchange_digests(self.ts[index])
                due = start + ((self.ts[index] - start) // refresh + 1) * refresh
            self.server[index] = server
            self._serve(index, server, icp, digests)

    def _serve(self, index: int, number: int, icp: bool, digests: bool) -> None:
        cache, item = self.caches[number], self.objects[index]
        outcome, awaited = cache.look_up(index), self._awaits(number, index)
        if awaited and not (self.collapses and outcome == _HIT):
            outcome = _MISS
        if outcome == _HIT:
            self.route[index] = _SERVED
            return
        route, expires = _CHECKED if outcome == _REVALIDATED else 0, self._expiry(index)
        had_copy = cache.holds(item)
        # A sibling may not fetch for another, so it is no help with a reload or with an expired copy.
        if (icp or digests) and not self.flags[index] & _NOT_FOR_PEERS and (awaited or not had_copy):
            route = _ASKED
            found = self._first_holder(index, _ICP_MARGIN) if icp else self._by_digest(index)
            if found != _NOBODY:
                peer = self.caches[found]
                peer.look_up(index)
                route, expires = _ASKED | _SERVED, peer.expiry(item)
                self.server[index] = found
        cache.fill(index, expires)
        if cache.holds(item):
            route |= _STORED
            if len(self.arrives) and not had_copy:
                wait = 0.0 if route & _SERVED else self.delay[item]
                self.arrives[item * self.count + number] = self.ts[index] + wait
        self.route[index] = route

    def _awaits(self, number: int, index: int) -> bool:
        """Whether this cache's first fetch of the object is still under way."""
        if not len(self.arrives):
            return False
        return self.ts[index] < self.arrives[self.objects[index] * self.count + number]

    def _expiry(self, index: int) -> float:
        """An answer's age runs from its `Date`, which is in whole seconds. -1 if it has no lifetime."""
        if not len(self.lifetime) or self.lifetime[index] != self.lifetime[index]:
            return -1.0
        dated = (self.ts[index] + self.delay[self.objects[index]]) // 1
        return min(dated, self.ts[index]) + self.lifetime[index]

    def _can_serve(self, number: int, index: int, margin: float) -> bool:
        peer = self.caches[number]
        if peer.peek(index) != _HIT or self._awaits(number, index):
            return False
        return peer.expiry(self.objects[index]) > self.ts[index] + margin

    def _carp_owner(self, key: int) -> int:
        owner, least = 0, 0
        for number in range(self.count):
            score = scramble(key ^ scramble(number + 1))
            if number == 0 or score < least:
                owner, least = number, score
        return owner

    def _first_holder(self, index: int, margin: float) -> int:
        """Each cache begins with its next neighbour, so that none is everyone's first choice."""
        for step in range(1, self.count):
            number = (self.homes[index] + step) % self.count
            if self._can_serve(number, index, margin):
                return number
        return _NOBODY

    def _by_digest(self, index: int) -> int:
        for step in range(1, len(self.digests)):
            number = (self.homes[index] + step) % self.count
            digest = self.digests[number]
            if digest.may_hold(self.url_hash[self.objects[index]]):
                if self._can_serve(number, index, 0.0):
                    return number
                self.misled_to[index] = number
                return _NOBODY
        if self._first_holder(index, 0.0) != _NOBODY:
            self.false_misses += 1
        return _NOBODY

    def _exchange_digests(self, now: float) -> None:
        self.digests = []
        self.digest_rounds += 1
        for cache in self.caches:
            items = cache.contents(now)
            digest = Bloom(len(items), self.mesh.digest_bits)
            for item in items:
                digest.add(self.url_hash[item])
            self.digests.append(digest)
            self.digest_bytes += (self.count - 1) * (
                model.HEADER_BYTES + model.DIGEST_HEADER_BYTES + digest.size
            )
