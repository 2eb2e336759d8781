# cython: wraparound=False, initializedcheck=False
"""A `BoundedTable` for keys that are hashes, and so need no object: it is smaller, and quicker when large.

A compiled class cannot derive from Generic, so hash_table.pyi gives the type of the values.
"""

from array import array
from collections import Counter

MIN_SLOTS = 64


class Generation:
    """Open addressing with linear probing, at most half full.

    A slot holds a place in `keys` and `values`, counted from 1, and in its spare high bits a part of the key.
    So an absent key touches only the slots, and they are small enough to stay in the CPU's cache.
    """

    def __init__(self, size: int) -> None:
        self.values: list[object] = [None]
        self.count = 0
        self._allocate(size)

    def _allocate(self, size: int) -> None:
        self.slots, self.keys = array("i", [0]) * size, array("q", [0]) * (size // 2 + 1)
        self.mask = size - 1

    def add(self, key: int, value: object) -> None:
        if 2 * self.count > self.mask:
            keys = self.keys
            self._allocate(2 * len(self.slots))
            for place in range(1, len(keys)):
                self._set(keys[place], place)
        self._set(key, len(self.values))
        self.values.append(value)
        self.count += 1

    def _set(self, key: int, place: int) -> None:
        index = key & self.mask
        while self.slots[index]:
            index = (index + 1) & self.mask
        self.slots[index], self.keys[place] = (key >> 32) & ~self.mask | place, key

    def place_of(self, key: int) -> int:
        """0 if the key is absent, where the value is None."""
        index, tag = key & self.mask, (key >> 32) & ~self.mask
        while slot := self.slots[index]:
            place = slot ^ tag
            if 0 < place <= self.mask and self.keys[place] == key:
                return place
            index = (index + 1) & self.mask
        return 0

    def pop(self, key: int) -> object:
        """The key stays, so that probing passes it. Only for a generation that nothing is added to."""
        place = self.place_of(key)
        value = self.values[place]
        if value is not None:
            self.values[place] = None
            self.count -= 1
        return value


class HashTable:
    def __init__(self, cap: int, counters: Counter[str], name: str) -> None:
        self.generation_size = max(1, cap // 2)
        self.counters, self.name = counters, name
        self.young, self.old = Generation(MIN_SLOTS), Generation(MIN_SLOTS)

    @classmethod
    def __class_getitem__(cls, value_type: object) -> type:
        return cls

    def get(self, key: int) -> object:
        place = self.young.place_of(key)
        if place:
            return self.young.values[place]
        value = self.old.pop(key)
        return None if value is None else self.put(key, value)

    def put(self, key: int, value: object) -> object:
        place = self.young.place_of(key)
        if place:
            self.young.values[place] = value
            return value
        if self.young.count >= self.generation_size:
            self.old.pop(key)
            if self.old.count:
                self.counters[f"evicted.{self.name}"] += self.old.count
            self.old = self.young
            self.young = Generation(len(self.old.slots))
        self.young.add(key, value)
        return value
