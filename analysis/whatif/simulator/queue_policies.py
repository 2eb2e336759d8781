"""The replacement policies that keep objects in queues: LRU, SLRU, SIEVE and S3-FIFO."""

from array import array

from ..trace.columns import Trace
from .store import Store

NO_QUEUE, FIRST, SECOND, GHOSTS = range(4)
PROTECTED_SHARE = 0.6
SMALL_SHARE = 0.1
MAX_USES = 3


class QueueStore(Store):
    """A store with FIFO queues. Each is a circular linked list, held in two arrays.

    A queue's sentinel node is an extra entry, after those of the objects.
    """

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.first_sentinel = trace.objects
        self.newer = array("i", [0]) * (self.first_sentinel + GHOSTS + 1)
        self.older = array("i", [0]) * (self.first_sentinel + GHOSTS + 1)
        for sentinel in range(self.first_sentinel, self.first_sentinel + GHOSTS + 1):
            self.newer[sentinel] = self.older[sentinel] = sentinel
        self.queue = array("B", [NO_QUEUE]) * trace.objects
        self.queue_bytes = array("q", [0]) * (GHOSTS + 1)  # bytes

    def push(self, queue: int, item: int, footprint: int) -> None:
        sentinel = self.first_sentinel + queue
        newest = self.older[sentinel]
        self.newer[newest] = self.older[sentinel] = item
        self.older[item] = newest
        self.newer[item] = sentinel
        self.queue[item] = queue
        self.queue_bytes[queue] += footprint

    def unlink(self, item: int, footprint: int) -> None:
        self.newer[self.older[item]] = self.newer[item]
        self.older[self.newer[item]] = self.older[item]
        self.queue_bytes[self.queue[item]] -= footprint
        self.queue[item] = NO_QUEUE

    def move(self, queue: int, item: int) -> None:
        self.unlink(item, self.footprint[item])
        self.push(queue, item, self.footprint[item])

    def oldest(self, queue: int) -> int:
        return self.newer[self.first_sentinel + queue]

    def on_insert(self, item: int) -> None:
        self.push(FIRST, item, self.footprint[item])

    def on_remove(self, item: int) -> None:
        self.unlink(item, self.footprint[item])

    def evict(self) -> int:
        item = self.oldest(FIRST if self.queue_bytes[FIRST] else SECOND)
        self.on_remove(item)
        return item


class Lru(QueueStore):
    """Evicts the least recently used object."""

    def touch(self, item: int) -> None:
        self.move(FIRST, item)


class Slru(QueueStore):
    """Segmented LRU: a hit moves an object to the protected queue, which overflows into the first."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.protected_capacity = int(capacity * PROTECTED_SHARE)

    def touch(self, item: int) -> None:
        self.move(SECOND, item)
        while self.queue_bytes[SECOND] > self.protected_capacity:
            self.move(FIRST, self.oldest(SECOND))


class Sieve(QueueStore):
    """SIEVE: a hand moves from old to new, and skips each object that was used since its last pass."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.visited = array("B", [0]) * trace.objects
        self.hand = self.first_sentinel + FIRST

    def touch(self, item: int) -> None:
        self.visited[item] = 1

    def on_remove(self, item: int) -> None:
        if self.hand == item:
            self.hand = self.newer[item]
        self.visited[item] = 0
        self.unlink(item, self.footprint[item])

    def evict(self) -> int:
        while self.hand >= self.first_sentinel or self.visited[self.hand]:
            if self.hand < self.first_sentinel:
                self.visited[self.hand] = 0
            self.hand = self.newer[self.hand]
        item = self.hand
        self.on_remove(item)
        return item


class S3Fifo(QueueStore):
    """S3-FIFO: new objects enter a small queue, and only those used twice there move to the main queue.

    The rest are remembered in a ghost queue. A ghost that is requested goes straight to the main queue.
    """

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.main_capacity = capacity - int(capacity * SMALL_SHARE)
        self.uses = array("B", [0]) * trace.objects
        self.ghost_footprint = array("q", [0]) * trace.objects
        self.was_ghost = False

    def before_admit(self, item: int) -> None:
        self.was_ghost = self.queue[item] == GHOSTS
        if self.was_ghost:
            self.unlink(item, self.ghost_footprint[item])

    def on_insert(self, item: int) -> None:
        self.uses[item] = 0
        self.push(SECOND if self.was_ghost else FIRST, item, self.footprint[item])

    def touch(self, item: int) -> None:
        if self.uses[item] < MAX_USES:
            self.uses[item] += 1

    def evict(self) -> int:
        while self.queue_bytes[FIRST] and self.queue_bytes[SECOND] <= self.main_capacity:
            item = self.oldest(FIRST)
            if self.uses[item] <= 1:
                self.on_remove(item)
                self._add_ghost(item)
                return item
            self.uses[item] = 0
            self.move(SECOND, item)
        item = self.oldest(SECOND)
        while self.uses[item]:
            self.uses[item] -= 1
            self.move(SECOND, item)
            item = self.oldest(SECOND)
        self.on_remove(item)
        return item

    def _add_ghost(self, item: int) -> None:
        self.ghost_footprint[item] = self.footprint[item]
        self.push(GHOSTS, item, self.footprint[item])
        while self.queue_bytes[GHOSTS] > self.main_capacity:
            ghost = self.oldest(GHOSTS)
            self.unlink(ghost, self.ghost_footprint[ghost])
