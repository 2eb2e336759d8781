"""Assigns ids to keys by first appearance, in about 20 bytes each. A dict of URLs takes ten times that.

Only a key's 64-bit hash is kept. Among ten million keys, the chance that any two share one is 3 in a million.
"""

from array import array

INITIAL_SLOTS = 1024


class IdTable:
    """An open-addressing hash table from keys to consecutive ids."""

    def __init__(self) -> None:
        self.count = 0
        self.hashes = array("q", [0]) * (INITIAL_SLOTS // 2)  # by id
        self.slots = array("i", [-1]) * INITIAL_SLOTS  # ids; at most half full

    def id_of(self, key: object) -> int:
        """Return the key's id, assigning the next one if the key is new."""
        key_hash = hash(key)
        slot = self._slot(key_hash)
        if self.slots[slot] >= 0:
            return self.slots[slot]
        self.slots[slot] = self.count
        self.hashes[self.count] = key_hash
        self.count += 1
        if self.count == len(self.hashes):
            self._grow()
        return self.count - 1

    def _slot(self, key_hash: int) -> int:
        mask = len(self.slots) - 1
        slot = key_hash & mask
        while self.slots[slot] >= 0 and self.hashes[self.slots[slot]] != key_hash:
            slot = (slot + 1) & mask
        return slot

    def _grow(self) -> None:
        hashes = array("q", [0]) * (2 * self.count)
        for number in range(self.count):
            hashes[number] = self.hashes[number]
        self.hashes = hashes
        self.slots = array("i", [-1]) * (4 * self.count)
        for number in range(self.count):
            self.slots[self._slot(self.hashes[number])] = number
