# cython: wraparound=False
"""Counts duplicate segments, distinguishing a port mirror's duplicates from retransmissions.

A mirrored duplicate may differ in its link layer, tunnel, TTL and checksums. It has the same IP identifier
and TCP timestamp as the original, whereas a retransmission changes one or both.
"""

from collections import Counter

MIRROR_SECONDS = 0.05  # well under the shortest retransmission timeout
SLOTS = 8191  # a duplicate follows its original so closely that few other segments come between


class DuplicateCounter:
    """A fixed-size hash table of the fingerprints of recent segments."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.fingerprints = memoryview(bytearray(8 * SLOTS)).cast("q")
        self.times = memoryview(bytearray(8 * SLOTS)).cast("d")

    def count(
        self, is_old: bool, is_new: bool, flow: int, seq: int, length: int, fingerprint: int, time: float
    ) -> None:
        """Record a segment, and count it if it is a duplicate or a retransmission.

        A segment held behind a hole is neither old nor new. A new one is recorded without a lookup.
        """
        fingerprint ^= seq * 1_000_000_007 + flow * 1_048_583 + length  # fits in 63 bits
        slot = (flow * 613 + seq // length) % SLOTS  # keeps a burst's slots adjacent in memory
        if (
            not is_new
            and self.fingerprints[slot] == fingerprint
            and abs(time - self.times[slot]) < MIRROR_SECONDS
        ):
            self.counters["mirror_duplicates"] += 1
        elif is_old:
            self.counters["retransmissions"] += 1
        self.fingerprints[slot] = fingerprint
        self.times[slot] = time
