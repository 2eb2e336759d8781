"""The replacement policies that evict the object of least worth: LFU-DA, GDS and GD*.

An object's key is its worth plus the cache's age when it was last used. The age is the key of the last object
evicted, so worth that is not renewed fades. Of equal keys, the one used least recently goes first.
"""

from array import array
from math import pow as power

from ..trace.columns import Trace
from .store import Store

PACKET_BYTES = 536


class Greedy(Store):
    """A binary heap of the objects held. A subclass says what each is worth."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.age = 0.0
        self.clock = 0
        self.length = 0
        # By place in the heap, so that comparing children reads neighbouring memory.
        self.items = array("i", [0]) * trace.objects
        self.keys = array("d", [0]) * trace.objects
        self.stamps = array("q", [0]) * trace.objects
        # By object
        self.place = array("i", [0]) * trace.objects
        self.uses = array("I", [0]) * trace.objects

    def worth(self, uses: float, room: float) -> float:
        raise NotImplementedError

    def enter(self, item: int) -> None:
        self.uses[item] = 0
        self.place[item] = self.length
        self.length += 1
        self.touch(item)

    def touch(self, item: int) -> None:
        self.uses[item] += 1
        self.clock += 1
        key = self.age + self.worth(self.uses[item], self.room[item])
        self._settle(self.place[item], item, key, self.clock)

    def leave(self, item: int) -> None:
        self.length -= 1
        last = self.length
        if self.place[item] != last:
            self._settle(self.place[item], self.items[last], self.keys[last], self.stamps[last])

    def evict(self) -> int:
        item = self.items[0]
        self.age = self.keys[0]
        self.leave(item)
        return item

    def _settle(self, hole: int, item: int, key: float, stamp: int) -> None:
        """Move a hole up or down the heap to where this entry belongs, and put it there."""
        while hole:
            parent = (hole - 1) >> 1
            if self._precedes(parent, key, stamp):
                break
            self._put(hole, self.items[parent], self.keys[parent], self.stamps[parent])
            hole = parent
        while 2 * hole + 1 < self.length:
            child = 2 * hole + 1
            if child + 1 < self.length and self._precedes(child + 1, self.keys[child], self.stamps[child]):
                child += 1
            if not self._precedes(child, key, stamp):
                break
            self._put(hole, self.items[child], self.keys[child], self.stamps[child])
            hole = child
        self._put(hole, item, key, stamp)

    def _precedes(self, place: int, key: float, stamp: int) -> bool:
        return self.keys[place] < key or (self.keys[place] == key and self.stamps[place] < stamp)

    def _put(self, place: int, item: int, key: float, stamp: int) -> None:
        self.items[place] = item
        self.keys[place] = key
        self.stamps[place] = stamp
        self.place[item] = place


class LfuDa(Greedy):
    def worth(self, uses: float, room: float) -> float:
        return uses


class Gds(Greedy):
    """Worth is the cost of a fetch for each byte held. A fetch costs 1, or else the packets that it takes."""

    def __init__(self, trace: Trace, capacity: int, packets: bool = False) -> None:
        super().__init__(trace, capacity)
        self.packets = packets

    def cost(self, room: float) -> float:
        return 2 + room / PACKET_BYTES if self.packets else 1.0

    def worth(self, uses: float, room: float) -> float:
        return self.cost(room) / room


class GdStar(Gds):
    """Counts uses too. The weaker the temporal correlation β, the more slowly worth fades."""

    def __init__(self, trace: Trace, capacity: int, packets: bool = False, beta: float = 0.5) -> None:
        super().__init__(trace, capacity, packets)
        self.exponent = 1 / beta

    def worth(self, uses: float, room: float) -> float:
        return power(uses * self.cost(room) / room, self.exponent)
