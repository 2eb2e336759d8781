"""The replacement policies that keep objects in queues: LRU, SLRU, SIEVE and S3-FIFO."""

from array import array

from ..trace.columns import Trace
from .store import Store

NOWHERE, FIRST, SECOND, GHOSTS = range(4)
PROTECTED_SHARE = 0.6
SMALL_SHARE = 0.1
MOST_USES = 3


class Queues(Store):
    """Each queue is a ring through two arrays. Its anchor is an extra entry, after those of the objects."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.anchors = trace.objects
        self.newer = array("i", [0]) * (self.anchors + GHOSTS + 1)
        self.older = array("i", [0]) * (self.anchors + GHOSTS + 1)
        for anchor in range(self.anchors, self.anchors + GHOSTS + 1):
            self.newer[anchor] = self.older[anchor] = anchor
        self.queue = array("B", [NOWHERE]) * trace.objects
        self.queued = array("q", [0]) * (GHOSTS + 1)  # bytes

    def push(self, queue: int, item: int, room: int) -> None:
        anchor = self.anchors + queue
        newest = self.older[anchor]
        self.newer[newest] = self.older[anchor] = item
        self.older[item] = newest
        self.newer[item] = anchor
        self.queue[item] = queue
        self.queued[queue] += room

    def unlink(self, item: int, room: int) -> None:
        self.newer[self.older[item]] = self.newer[item]
        self.older[self.newer[item]] = self.older[item]
        self.queued[self.queue[item]] -= room
        self.queue[item] = NOWHERE

    def move(self, queue: int, item: int) -> None:
        self.unlink(item, self.room[item])
        self.push(queue, item, self.room[item])

    def oldest(self, queue: int) -> int:
        return self.newer[self.anchors + queue]

    def enter(self, item: int) -> None:
        self.push(FIRST, item, self.room[item])

    def leave(self, item: int) -> None:
        self.unlink(item, self.room[item])

    def evict(self) -> int:
        item = self.oldest(FIRST if self.queued[FIRST] else SECOND)
        self.leave(item)
        return item


class Lru(Queues):
    def touch(self, item: int) -> None:
        self.move(FIRST, item)


class Slru(Queues):
    """A hit moves an object to the second, protected queue, whose overflow returns to the first."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.protected = int(capacity * PROTECTED_SHARE)

    def touch(self, item: int) -> None:
        self.move(SECOND, item)
        while self.queued[SECOND] > self.protected:
            self.move(FIRST, self.oldest(SECOND))


class Sieve(Queues):
    """A hand moves from old to new. It spares, in place, each object that was used since it last passed."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.visited = array("B", [0]) * trace.objects
        self.hand = self.anchors + FIRST

    def touch(self, item: int) -> None:
        self.visited[item] = 1

    def leave(self, item: int) -> None:
        if self.hand == item:
            self.hand = self.newer[item]
        self.visited[item] = 0
        self.unlink(item, self.room[item])

    def evict(self) -> int:
        while self.hand >= self.anchors or self.visited[self.hand]:
            if self.hand < self.anchors:
                self.visited[self.hand] = 0
            self.hand = self.newer[self.hand]
        item = self.hand
        self.leave(item)
        return item


class S3Fifo(Queues):
    """New objects pass through a small queue, and only those used twice there go on to the main one.

    The rest are remembered as ghosts, and a ghost that is asked for goes straight to the main queue.
    """

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.main = capacity - int(capacity * SMALL_SHARE)
        self.uses = array("B", [0]) * trace.objects
        self.ghost_room = array("q", [0]) * trace.objects
        self.returning = False

    def expect(self, item: int) -> None:
        self.returning = self.queue[item] == GHOSTS
        if self.returning:
            self.unlink(item, self.ghost_room[item])

    def enter(self, item: int) -> None:
        self.uses[item] = 0
        self.push(SECOND if self.returning else FIRST, item, self.room[item])

    def touch(self, item: int) -> None:
        if self.uses[item] < MOST_USES:
            self.uses[item] += 1

    def evict(self) -> int:
        while self.queued[FIRST] and self.queued[SECOND] <= self.main:
            item = self.oldest(FIRST)
            if self.uses[item] <= 1:
                self.leave(item)
                self._remember(item)
                return item
            self.uses[item] = 0
            self.move(SECOND, item)
        item = self.oldest(SECOND)
        while self.uses[item]:
            self.uses[item] -= 1
            self.move(SECOND, item)
            item = self.oldest(SECOND)
        self.leave(item)
        return item

    def _remember(self, item: int) -> None:
        self.ghost_room[item] = self.room[item]
        self.push(GHOSTS, item, self.room[item])
        while self.queued[GHOSTS] > self.main:
            ghost = self.oldest(GHOSTS)
            self.unlink(ghost, self.ghost_room[ghost])
