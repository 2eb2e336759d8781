"""The replacement policies that evict the object of lowest value: LFU-DA, GDS and GD*.

An object's key is its value plus the cache's age when it was last used. The age is the key of the last
object evicted, so unused objects lose priority over time. Of equal keys, the least recently used goes first.
"""

from array import array
from math import pow as power

from ..trace.columns import Trace
from .store import Store

PACKET_BYTES = 536


class HeapStore(Store):
    """A binary min-heap of the stored objects. A subclass defines each object's value."""

    def __init__(self, trace: Trace, capacity: int) -> None:
        super().__init__(trace, capacity)
        self.age = 0.0
        self.clock = 0
        self.length = 0
        # By heap position, so that comparing children reads adjacent memory.
        self.items = array("i", [0]) * trace.objects
        self.keys = array("d", [0]) * trace.objects
        self.stamps = array("q", [0]) * trace.objects
        # By object
        self.position = array("i", [0]) * trace.objects
        self.uses = array("I", [0]) * trace.objects

    def value(self, uses: float, footprint: float) -> float:
        raise NotImplementedError

    def on_insert(self, item: int) -> None:
        self.uses[item] = 0
        self.position[item] = self.length
        self.length += 1
        self.touch(item)

    def touch(self, item: int) -> None:
        self.uses[item] += 1
        self.clock += 1
        key = self.age + self.value(self.uses[item], self.footprint[item])
        self._sift(self.position[item], item, key, self.clock)

    def on_remove(self, item: int) -> None:
        self.length -= 1
        last = self.length
        if self.position[item] != last:
            self._sift(self.position[item], self.items[last], self.keys[last], self.stamps[last])

    def evict(self) -> int:
        item = self.items[0]
        self.age = self.keys[0]
        self.on_remove(item)
        return item

    def _sift(self, hole: int, item: int, key: float, stamp: int) -> None:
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

    def _precedes(self, position: int, key: float, stamp: int) -> bool:
        return self.keys[position] < key or (self.keys[position] == key and self.stamps[position] < stamp)

    def _put(self, position: int, item: int, key: float, stamp: int) -> None:
        self.items[position] = item
        self.keys[position] = key
        self.stamps[position] = stamp
        self.position[item] = position


class LfuDa(HeapStore):
    """LFU with dynamic aging: an object's value is its use count."""

    def value(self, uses: float, footprint: float) -> float:
        return uses


class Gds(HeapStore):
    """GreedyDual-Size: the value is the fetch cost per stored byte. A fetch costs 1, or its packet count."""

    def __init__(self, trace: Trace, capacity: int, packets: bool = False) -> None:
        super().__init__(trace, capacity)
        self.packets = packets

    def cost(self, footprint: float) -> float:
        return 2 + footprint / PACKET_BYTES if self.packets else 1.0

    def value(self, uses: float, footprint: float) -> float:
        return self.cost(footprint) / footprint


class GdStar(Gds):
    """GreedyDual*: also counts uses. The weaker the temporal correlation β, the slower the aging."""

    def __init__(self, trace: Trace, capacity: int, packets: bool = False, beta: float = 0.5) -> None:
        super().__init__(trace, capacity, packets)
        self.exponent = 1 / beta

    def value(self, uses: float, footprint: float) -> float:
        return power(uses * self.cost(footprint) / footprint, self.exponent)
