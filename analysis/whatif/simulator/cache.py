"""A simulated HTTP cache, driven request by request. A request is identified by its index in the trace.

    cache = Cache(trace, capacity)
    hits = sum(cache.request(index) == HIT for index in range(len(trace)))

`request` calls `look_up` and then, unless that was a hit, `fill`. Call them separately to query a peer in
between.
"""

from array import array
from dataclasses import dataclass

from ..trace import columns as bits
from ..trace.columns import Trace
from .queue_policies import Lru
from .store import INFINITE, Store

MISS, HIT, REVALIDATED = range(3)

# Private aliases, which Cython compiles to C values.
_MISS, _HIT, _REVALIDATED = MISS, HIT, REVALIDATED
_BYPASSES = bits.NOT_GET | bits.UNSTORABLE
_INVALIDATES = bits.INVALIDATES
_HAS_VALIDATOR = bits.HAS_VALIDATOR
_NEVER = float("inf")

INCOMPLETE = bits.PARTIAL | bits.HEAD | bits.NOT_MODIFIED


@dataclass(frozen=True)
class CacheBehaviour:
    """The ways in which real caches differ, apart from their replacement policy."""

    ignores_reloads: bool = False
    fetches_whole: bool = False  # on a miss for a range, a HEAD or a conditional request
    overhead: int = 0  # bytes stored with each object
    page: int = 1  # allocation unit, in bytes
    max_object: int = INFINITE


class Cache:
    """A simulated cache: LRU unless `store` sets another policy. With no capacity it never evicts."""

    def __init__(
        self,
        trace: Trace,
        capacity: int | None = None,
        store: Store | None = None,
        behaviour: CacheBehaviour | None = None,
    ) -> None:
        behaviour = behaviour or CacheBehaviour()
        self.store = store or (Store(trace, INFINITE) if capacity is None else Lru(trace, capacity))
        self.stale_hits = 0
        self.reload_mask = 0 if behaviour.ignores_reloads else bits.RELOAD
        self.not_stored_mask = _BYPASSES if behaviour.fetches_whole else _BYPASSES | INCOMPLETE
        self.overhead = behaviour.overhead
        self.page = behaviour.page
        self.max_object = behaviour.max_object

        self.ts = trace.ts
        self.objects = trace.object
        self.size = trace.size
        self.flags = trace.flags
        self.lifetime = trace.lifetime
        self.version = trace.version
        self.url = trace.url
        self.has_lifetimes = bool(trace.lifetime)
        self.has_versions = bool(trace.version)
        self.expires = array("d", [0]) * (trace.objects if self.has_lifetimes else 0)
        self.stored_version = array("I", [0]) * (trace.objects if self.has_versions else 0)
        # A URL may have any number of variants, so each is checked for invalidation only when next requested.
        self.has_invalidations = False
        self.invalidations = array("I")  # a count for each URL
        self.invalidations_when_stored = array("I")

    def request(self, index: int) -> int:
        """Serve a request without peers, and return HIT, REVALIDATED or MISS."""
        outcome = self.look_up(index)
        if outcome != _HIT:
            self.fill(index)
        return outcome

    def peek(self, index: int) -> int:
        """Return the outcome that the request would have, and change nothing, as for a peer's query."""
        item = self.objects[index]
        flags = self.flags[index]
        if flags & _BYPASSES or not self.holds(item):
            return _MISS
        expires = self.expiry(item)
        if flags & self.reload_mask or self.ts[index] >= expires:
            return _REVALIDATED if flags & _HAS_VALIDATOR and not self._changed(index) else _MISS
        # With no known lifetime, the cache is assumed to detect every change.
        return _MISS if expires == _NEVER and self._changed(index) else _HIT

    def look_up(self, index: int) -> int:
        """Like `peek`, but marks the copy as used, and an unsafe method invalidates the URL's copies."""
        if self.flags[index] & _INVALIDATES:
            self._invalidate(self.objects[index])
        outcome = self.peek(index)
        if outcome != _MISS:
            self.store.touch(self.objects[index])
        if outcome == _HIT and self._changed(index):
            self.stale_hits += 1
        return outcome

    def fill(self, index: int, expires: float = -1.0) -> None:
        """Store or refresh the response, if cacheable. `expires` passes on the expiry of a peer's copy."""
        if self.flags[index] & _BYPASSES:
            return
        item = self.objects[index]
        if self.peek(index) == _MISS:
            if self.flags[index] & self.not_stored_mask or not self._replace(item, self.size[index]):
                return
            if self.has_versions:
                self.stored_version[item] = self.version[index]
        if self.has_lifetimes:
            lifetime = self.lifetime[index]
            if expires < 0:
                expires = self.ts[index] + lifetime if lifetime == lifetime else _NEVER
            self.expires[item] = expires

    def holds(self, item: int) -> bool:
        """Whether a copy of the object is stored, fresh or not."""
        if not self.store.footprint[item]:
            return False
        return (
            not self.has_invalidations
            or self.invalidations_when_stored[item] == self.invalidations[self.url[item]]
        )

    def expiry(self, item: int) -> float:
        return self.expires[item] if self.has_lifetimes else _NEVER

    def contents(self, fresh_at: float = -1.0) -> list[int]:
        """Return the stored objects, or only those that are still fresh at the time `fresh_at`."""
        items = []
        for item in range(len(self.url)):
            if self.holds(item) and self.expiry(item) > fresh_at:
                items.append(item)
        return items

    def _replace(self, item: int, size: int) -> bool:
        if self.store.footprint[item]:
            self.store.remove(item)
        if self.has_invalidations:
            self.invalidations_when_stored[item] = self.invalidations[self.url[item]]
        footprint = max(size + self.overhead, 1)
        if self.page > 1:
            footprint += -footprint % self.page
        return size <= self.max_object and self.store.admit(item, footprint)

    def _changed(self, index: int) -> bool:
        if not self.has_versions:
            return False
        stored = self.stored_version[self.objects[index]]
        return stored != 0 and self.version[index] != 0 and stored != self.version[index]

    def _invalidate(self, item: int) -> None:
        if not self.has_invalidations:
            self.has_invalidations = True
            self.invalidations = array("I", [0]) * len(self.url)
            self.invalidations_when_stored = array("I", [0]) * len(self.url)
        self.invalidations[self.url[item]] += 1
        self.store.remove(item)
