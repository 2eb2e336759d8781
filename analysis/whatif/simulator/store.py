"""What a simulated cache holds. A replacement policy is a subclass that decides what goes."""

from array import array

from ..trace.columns import CLASSES, Trace

INFINITE = 1 << 62


class Store:
    """Objects by number, each with the room that it takes. This base class never evicts."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        self.capacity = capacity
        self.used = 0
        self.count = 0
        self.evictions = 0
        self.room = array("q", [0]) * trace.objects  # 0 for an object that is not held
        self.content_class = trace.content_class
        self.class_bytes = array("q", [0]) * len(CLASSES)
        self.class_objects = array("q", [0]) * len(CLASSES)

    def admit(self, item: int, room: int) -> bool:
        """Store an object that is not held, unless it is larger than the whole cache."""
        if room > self.capacity:
            return False
        self.expect(item)
        while self.used + room > self.capacity:
            self._release(self.evict())
            self.evictions += 1
        self.room[item] = room
        self._account(item, room, 1)
        self.enter(item)
        return True

    def remove(self, item: int) -> None:
        if self.room[item]:
            self.leave(item)
            self._release(item)

    def _release(self, item: int) -> None:
        self._account(item, -self.room[item], -1)
        self.room[item] = 0

    def _account(self, item: int, room: int, count: int) -> None:
        self.used += room
        self.count += count
        self.class_bytes[self.content_class[item]] += room
        self.class_objects[self.content_class[item]] += count

    def expect(self, item: int) -> None:
        """Room is about to be made for this object."""

    def enter(self, item: int) -> None:
        """The object has been stored."""

    def touch(self, item: int) -> None:
        """The stored object has been used."""

    def leave(self, item: int) -> None:
        """The object is being removed, and not by the policy's choice."""

    def evict(self) -> int:
        """Choose an object to go, and forget it."""
        raise OverflowError("the objects add up to more bytes than can be counted")
