"""The Bloom filter of a cache digest, and the hash function that digests, CARP and WCCP share."""

_HASHES = 4  # fixed by version 5 of the Cache Digest protocol
_SALT = 0x3C6EF372
_LOW_32 = 0xFFFFFFFF  # as a literal, the compiler would make it a Python object


def mix_hash(key: int) -> int:
    """Mix 32 bits evenly. A CRC is linear, so similar URLs would otherwise get similar positions."""
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & _LOW_32
    key = ((key ^ (key >> 16)) * 0x45D9F3B) & _LOW_32
    return key ^ (key >> 16)


class BloomFilter:
    """A Bloom filter of 32-bit URL hashes."""

    def __init__(self, entries: int, bits_per_entry: int) -> None:
        self.size = max(1, (entries * bits_per_entry + 7) // 8)  # in bytes
        self.bits = bytearray(self.size)

    def add(self, key: int) -> None:
        for _ in range(_HASHES):
            key = mix_hash(key ^ _SALT)
            bit = key % (self.size * 8)
            self.bits[bit >> 3] |= 1 << (bit & 7)

    def may_contain(self, key: int) -> bool:
        for _ in range(_HASHES):
            key = mix_hash(key ^ _SALT)
            bit = key % (self.size * 8)
            if not self.bits[bit >> 3] & (1 << (bit & 7)):
                return False
        return True
