"""A simulated HTTP cache, driven request by request. Requests are named by their index in the trace.

    cache = Cache(trace, capacity)
    hits = sum(cache.request(index) == HIT for index in range(len(trace)))

`request` is `look_up` and then, unless that was a hit, `fill`. Call the two apart to ask a peer in between.
"""

from array import array
from dataclasses import dataclass

from ..trace import columns as bits
from ..trace.columns import Trace
from .queue_policies import Lru
from .store import INFINITE, Store

MISS, HIT, REVALIDATED = range(3)

# Copies that the compiler can hold as C values.
_MISS, _HIT, _REVALIDATED = MISS, HIT, REVALIDATED
_PASSES = bits.NOT_GET | bits.UNSTORABLE
_INVALIDATES = bits.INVALIDATES
_HAS_VALIDATOR = bits.HAS_VALIDATOR
_NEVER = float("inf")

INCOMPLETE = bits.PARTIAL | bits.HEAD | bits.NOT_MODIFIED


@dataclass(frozen=True)
class Habits:
    """Where real caches differ, apart from their replacement policy."""

    ignores_reloads: bool = False
    fetches_whole: bool = False  # on a miss for a range, a HEAD or a conditional request
    overhead: int = 0  # bytes stored with each object
    page: int = 1  # an object takes a whole number of these
    max_object: int = INFINITE


class Cache:
    """LRU, unless it is given another `store`. With no capacity it never evicts."""

    def __init__(
        self,
        trace: Trace,
        capacity: int | None = None,
        store: Store | None = None,
        habits: Habits | None = None,
    ) -> None:
        habits = habits or Habits()
        self.store = store or (Store(trace, INFINITE) if capacity is None else Lru(trace, capacity))
        self.stale_hits = 0
        self.reloads = 0 if habits.ignores_reloads else bits.RELOAD
        self.not_stored = _PASSES if habits.fetches_whole else _PASSES | INCOMPLETE
        self.overhead = habits.overhead
        self.page = habits.page
        self.max_object = habits.max_object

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
        # A URL may have any number of variants, so they are found void only when next asked for.
        self.has_voided = False
        self.voided = array("I")  # by URL: how often
        self.voided_when_stored = array("I")

    def request(self, index: int) -> int:
        """Serve a request with no help from peers: HIT, REVALIDATED or MISS."""
        outcome = self.look_up(index)
        if outcome != _HIT:
            self.fill(index)
        return outcome

    def peek(self, index: int) -> int:
        """How the request would be served. Nothing changes, as when a peer only asks."""
        item = self.objects[index]
        flags = self.flags[index]
        if flags & _PASSES or not self.holds(item):
            return _MISS
        expires = self.expiry(item)
        if flags & self.reloads or self.ts[index] >= expires:
            return _REVALIDATED if flags & _HAS_VALIDATOR and not self._changed(index) else _MISS
        # With no lifetime to go by, the cache is taken to learn of each change.
        return _MISS if expires == _NEVER and self._changed(index) else _HIT

    def look_up(self, index: int) -> int:
        """As `peek`, but the copy counts as used, and an unsafe request voids the copies of its URL."""
        if self.flags[index] & _INVALIDATES:
            self._void(self.objects[index])
        outcome = self.peek(index)
        if outcome != _MISS:
            self.store.touch(self.objects[index])
        if outcome == _HIT and self._changed(index):
            self.stale_hits += 1
        return outcome

    def fill(self, index: int, expires: float = -1.0) -> None:
        """Keep or renew the answer, if it may be kept. A copy from a peer `expires` when the peer's does."""
        if self.flags[index] & _PASSES:
            return
        item = self.objects[index]
        if self.peek(index) == _MISS:
            if self.flags[index] & self.not_stored or not self._replace(item, self.size[index]):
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
        if not self.store.room[item]:
            return False
        return not self.has_voided or self.voided_when_stored[item] == self.voided[self.url[item]]

    def expiry(self, item: int) -> float:
        return self.expires[item] if self.has_lifetimes else _NEVER

    def contents(self, fresh_at: float = -1.0) -> list[int]:
        """The objects held, or only those that are still fresh at some time."""
        found = []
        for item in range(len(self.url)):
            if self.holds(item) and self.expiry(item) > fresh_at:
                found.append(item)
        return found

    def _replace(self, item: int, size: int) -> bool:
        if self.store.room[item]:
            self.store.remove(item)
        if self.has_voided:
            self.voided_when_stored[item] = self.voided[self.url[item]]
        room = max(size + self.overhead, 1)
        if self.page > 1:
            room += -room % self.page
        return size <= self.max_object and self.store.admit(item, room)

    def _changed(self, index: int) -> bool:
        if not self.has_versions:
            return False
        stored = self.stored_version[self.objects[index]]
        return stored != 0 and self.version[index] != 0 and stored != self.version[index]

    def _void(self, item: int) -> None:
        if not self.has_voided:
            self.has_voided = True
            self.voided = array("I", [0]) * len(self.url)
            self.voided_when_stored = array("I", [0]) * len(self.url)
        self.voided[self.url[item]] += 1
        self.store.remove(item)
