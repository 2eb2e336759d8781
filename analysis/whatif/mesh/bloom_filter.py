"""The Bloom filter of a cache digest, and the hash that the schemes of a mesh share."""

_HASHES = 4  # fixed by version 5 of the Cache Digest protocol
_SALT = 0x3C6EF372
_LOW_32 = 0xFFFFFFFF  # as a literal, the compiler would make it a Python object


def scramble(key: int) -> int:
    """Spread 32 bits evenly. A CRC is linear, so like URLs would otherwise land in like places."""
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & _LOW_32
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & _LOW_32
    return key ^ (key >> 16)


class Bloom:
    def __init__(self, entries: int, bits_per_entry: int) -> None:
        self.size = max(1, (entries * bits_per_entry + 7) // 8)  # in bytes
        self.bits = bytearray(self.size)

    def add(self, key: int) -> None:
        for _ in range(_HASHES):
            key = scramble(key ^ _SALT)
            bit = key % (self.size * 8)
            self.bits[bit >> 3] |= 1 << (bit & 7)

    def may_hold(self, key: int) -> bool:
        for _ in range(_HASHES):
            key = scramble(key ^ _SALT)
            bit = key % (self.size * 8)
            if not self.bits[bit >> 3] & (1 << (bit & 7)):
                return False
        return True
