# cython: wraparound=False, initializedcheck=False
"""A `BoundedTable` for keys that are hashes, and so need no object: it is smaller, and quicker when large.

A compiled class cannot derive from Generic, so hash_table.pyi gives the type of the values.
"""

from array import array
from collections import Counter

MIN_SLOTS = 64


class Generation:
    """Open addressing with linear probing, at most half full.

    A slot is two cells: the key, and its value's place in `values`, counted from 1. So a new key touches only
    one line of the CPU's cache, and that is most of what a look-up costs.
    """

    def __init__(self, slots: int) -> None:
        self.cells = array("q", [0]) * (2 * slots)
        self.values: list[object] = [None]
        self.count = 0

    def find(self, key: int) -> int:
        """The first cell of the slot where the key is, or would go."""
        mask = len(self.cells) - 2
        cell = key & mask
        while self.cells[cell + 1] and self.cells[cell] != key:
            cell = (cell + 2) & mask
        return cell

    def add(self, key: int, value: object) -> None:
        if 4 * self.count >= len(self.cells):
            cells = self.cells
            self.cells = array("q", [0]) * (2 * len(cells))
            for cell in range(0, len(cells), 2):
                if cells[cell + 1]:
                    self._set(cells[cell], cells[cell + 1])
        self._set(key, len(self.values))
        self.values.append(value)
        self.count += 1

    def _set(self, key: int, place: int) -> None:
        cell = self.find(key)
        self.cells[cell], self.cells[cell + 1] = key, place

    def place_of(self, key: int) -> int:
        """0 if the key is absent, where the value is None."""
        return self.cells[self.find(key) + 1]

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
            self.young = Generation(len(self.old.cells) // 2)
        self.young.add(key, value)
        return value
