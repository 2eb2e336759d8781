"""Estimates how each logged request would have gone with no cache.

A log shows nothing of the origins but the misses. So a miss is its own baseline, less the cache's share if
the log gives the upstream time. A hit is compared with the latest miss for its URL, or with its site's.
"""

from collections import Counter
from typing import Any

from ...events import Baseline, LogEntry, Transaction
from ..baselines.timings import MODEL_FETCHES
from ..common.bounded_table import BoundedTable
from ..common.hash_table import HashTable

_MODEL_FETCHES = MODEL_FETCHES  # a C variable when compiled


class LoggedFetch:
    __slots__ = ("duration", "first_byte", "is_range", "size")

    size: int
    duration: float | None
    first_byte: float | None
    is_range: bool


class OriginModel:
    """Models an origin's response time as a line through its median small miss and median large miss."""

    def __init__(self) -> None:
        self.fetches: list[LoggedFetch] = []
        self.added = self.added_at_fit = 0
        self.delay: float | None = None  # the time of an empty response
        self.per_byte = 0.0
        self.first_byte: float | None = None

    def add(self, fetch: LoggedFetch) -> None:
        if self.added < _MODEL_FETCHES:
            self.fetches.append(fetch)
        else:
            self.fetches[self.added % _MODEL_FETCHES] = fetch
        self.added += 1

    def fit(self) -> None:
        """A full model is fitted again only once all its misses are new."""
        if self.added - self.added_at_fit < (1 if self.added_at_fit < _MODEL_FETCHES else _MODEL_FETCHES):
            return
        self.added_at_fit = self.added
        waits = [each.first_byte for each in self.fetches if each.first_byte is not None]
        points = sorted([(each.size, each.duration) for each in self.fetches if each.duration is not None])
        self.first_byte = _median(waits) if waits else None
        self.delay, self.per_byte = _fit_line(points) if points else (None, 0.0)


class LogBaselines:
    def __init__(self, counters: Counter[str], max_objects: int, max_sites: int) -> None:
        self.objects = HashTable[LoggedFetch](max_objects, counters, "object")
        self.origins = BoundedTable[OriginModel](max_sites, counters, "site_model")
        # Hits for more than the range that was their URL's last miss, and no quicker than that
        self.hits_after_ranges = 0

    def of_miss(self, client: Transaction, entry: LogEntry, last: LogEntry) -> Baseline:
        """Also records it for later hits. `last` is the entry of the cache nearest the origin."""
        fetch = LoggedFetch.__new__(LoggedFetch)
        fetch.size, fetch.is_range = entry.size, entry.status == 206
        fetch.duration, fetch.first_byte = last.upstream_time or last.duration, last.first_byte
        is_timed = fetch.duration is not None or fetch.first_byte is not None
        if entry.method == "GET" and client.complete and (entry.status or 0) < 500:
            if entry.status != 304 and (is_timed or fetch.is_range):
                self.objects.put(hash(client.url), fetch)
            if is_timed:
                origin = self.origins.get(client.site)
                if origin is None:
                    origin = self.origins.put(client.site, OriginModel())
                origin.add(fetch)
        return Baseline("server" if is_timed else "none", fetch.duration, fetch.first_byte, entry.size)

    def of_hit(self, client: Transaction, entry: LogEntry) -> Baseline:
        fetch = self.objects.get(hash(client.url))
        if fetch is not None:
            if fetch.is_range and entry.size > fetch.size and (entry.duration or 0) >= (fetch.duration or 0):
                self.hits_after_ranges += 1
            elif fetch.size == entry.size and fetch.duration is not None:
                return Baseline("fetch", fetch.duration, fetch.first_byte, entry.size)
        origin = self.origins.get(client.site)
        if origin is None:
            return Baseline("none", None, None, entry.size)
        origin.fit()
        if fetch is None:
            rtt = None if origin.delay is None else origin.delay + origin.per_byte * entry.size
            return Baseline("model", rtt, origin.first_byte, entry.size)
        rtt = fetch.duration
        if rtt is not None:  # a 304, a HEAD or a range takes less than the whole object
            rtt = max(min(rtt, origin.delay or 0.0), rtt + origin.per_byte * (entry.size - fetch.size))
        return Baseline("fetch", rtt, fetch.first_byte, entry.size)


def _fit_line(points: list[tuple[int, float]]) -> tuple[float, float]:
    """Returns the intercept and the slope, neither below zero. The points are sorted by size."""
    third = max(1, len(points) // 3)
    smallest, largest = points[:third], points[-third:]
    small, large, slope = smallest[(third - 1) // 2][0], largest[(third - 1) // 2][0], 0.0
    if large > 2 * small:
        quick, slow = _median([time for _, time in smallest]), _median([time for _, time in largest])
        slope = max(0.0, (slow - quick) / (large - small))
    return max(0.0, _median([time - slope * size for size, time in points])), slope


def _median(values: list[float]) -> Any:
    values.sort()
    return values[(len(values) - 1) // 2]
