"""Histograms of round-trip times. Every one has the same buckets, so they add up exactly."""

from array import array
from collections import Counter
from typing import Any

# Upper bounds in seconds, ten to a decade from 10 µs to 1000 s. The last bucket has no upper limit.
BOUNDS = tuple(float(f"{10 ** (tenth / 10):.3g}") for tenth in range(-50, 31))
LAST = len(BOUNDS) - 1
_BOUNDS = array("d", BOUNDS)  # a C array when compiled


def count_time(counts: dict[int, int], rtt: float) -> None:
    low, high = 0, len(_BOUNDS) - 1
    while low < high:  # compiled, this is much quicker than `bisect`
        middle = (low + high) // 2
        if _BOUNDS[middle] < rtt:
            low = middle + 1
        else:
            high = middle
    counts[low] = counts.get(low, 0) + 1


def add_times(total: Counter[int], counts: dict[int, int]) -> None:
    for bucket, count in counts.items():
        if 0 <= bucket <= LAST:  # measures may come from another process
            total[bucket] += count


def distributions_of(hits: Counter[int], misses: Counter[int]) -> dict[str, Any]:
    """The report's histograms, from the first bucket in use to the last."""
    used = hits + misses
    buckets = range(min(used), max(used) + 1) if used else range(0)
    return {
        "bounds": [BOUNDS[bucket] for bucket in buckets],
        "hits": [hits[bucket] for bucket in buckets],
        "misses": [misses[bucket] for bucket in buckets],
    }
