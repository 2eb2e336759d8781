# cython: wraparound=False
"""Counts the segments that pass twice, telling a mirror's copies from retransmissions.

A copy may differ in its link layer, tunnel, TTL and checksums. It shares the original's IP identifier and TCP
timestamp, of which a sender that repeats itself changes one or both.
"""

from collections import Counter

MIRROR_SECONDS = 0.05  # well under the shortest retransmission timeout
SLOTS = 8191  # a copy follows its original so closely that few other segments come between


class Copies:
    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.marks = memoryview(bytearray(8 * SLOTS)).cast("q")
        self.times = memoryview(bytearray(8 * SLOTS)).cast("d")

    def count(
        self, is_old: bool, is_new: bool, flow: int, number: int, length: int, mark: int, time: float
    ) -> None:
        """One that waits behind a hole is neither old nor new. A new one is noted without a look."""
        mark ^= number * 1_000_000_007 + flow * 1_048_583 + length  # fits in 63 bits
        slot = (flow * 613 + number // length) % SLOTS  # a burst's are neighbours in memory
        if not is_new and self.marks[slot] == mark and abs(time - self.times[slot]) < MIRROR_SECONDS:
            self.counters["mirror_duplicates"] += 1
        elif is_old:
            self.counters["retransmissions"] += 1
        self.marks[slot] = mark
        self.times[slot] = time
