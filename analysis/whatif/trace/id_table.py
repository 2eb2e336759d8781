"""Numbers things by first appearance, in about 20 bytes each. A dict of URLs would take ten times that.

Only a key's 64-bit hash is kept. Among ten million keys, the chance that any two share one is 3 in a million.
"""

from array import array

FIRST_SLOTS = 1024


class Numbering:
    def __init__(self) -> None:
        self.count = 0
        self.hashes = array("q", [0]) * (FIRST_SLOTS // 2)  # by number
        self.slots = array("i", [-1]) * FIRST_SLOTS  # numbers, at most half full

    def number(self, key: object) -> int:
        code = hash(key)
        slot = self._slot(code)
        if self.slots[slot] >= 0:
            return self.slots[slot]
        self.slots[slot] = self.count
        self.hashes[self.count] = code
        self.count += 1
        if self.count == len(self.hashes):
            self._grow()
        return self.count - 1

    def _slot(self, code: int) -> int:
        mask = len(self.slots) - 1
        slot = code & mask
        while self.slots[slot] >= 0 and self.hashes[self.slots[slot]] != code:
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
