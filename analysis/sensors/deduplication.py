"""Counts once what several sensors saw, and keeps a long request's announcement and its end together."""

from collections import Counter, deque
from collections.abc import Hashable, Sequence
from typing import TypeVar

from ...events import PeerQuery, Transaction, Underway

SAME_SECONDS = 1.0  # how far two sightings can lie apart: the way between two taps, and their clocks' error
KEPT_SECONDS = 5.0
MAX_UNDERWAY_SECONDS = 3600.0

Seen = TypeVar("Seen", Transaction, Underway, PeerQuery)


class Sighting:
    """One request. `stamps` has who saw it, with their own time for it while they owe its end."""

    __slots__ = ("is_announced", "is_given", "stamps", "ts")

    def __init__(self, ts: float) -> None:
        self.ts = ts
        self.stamps: dict[str, float | None] = {}
        self.is_announced = self.is_given = False


class Deduplicator:
    def __init__(self, counters: Counter[str], cap: int = 300_000) -> None:
        self.counters = counters
        self.cap = cap
        self.by_key: dict[Hashable, list[Sighting]] = {}
        self.ended: deque[tuple[float, Hashable, Sighting]] = deque()
        self.underway: dict[Sighting, Hashable] = {}

    def first_seen(self, sensor: str, events: Sequence[Seen], stamps: Sequence[float]) -> list[Seen]:
        """Those that no other sensor has given. `stamps` are their times before any correction."""
        fresh = []
        for event, stamp in zip(events, stamps, strict=True):
            key: Hashable
            if isinstance(event, PeerQuery):
                key = (event.asker, event.peer, event.url)
            else:
                key = (event.client, event.client_port, event.server, event.server_port, event.path)
            sighting = self._find(key, sensor, stamp, event.ts)
            sighting.stamps[sensor] = stamp if isinstance(event, Underway) else None
            if sighting.is_given or (sighting.is_announced and isinstance(event, Underway)):
                self.counters["seen_twice"] += isinstance(event, Transaction)
                continue
            if isinstance(event, Underway):
                sighting.is_announced, self.underway[sighting] = True, key
            else:
                sighting.is_given = True
                self.ended.append((getattr(event, "end", event.ts), key, sighting))
                if sighting.is_announced:  # the matcher knows it by the time that it was announced with
                    self.underway.pop(sighting, None)
                    event.ts = sighting.ts
            fresh.append(event)
        return fresh

    def expire(self, now: float) -> None:
        """`now` is how far every sensor has come."""
        ended, underway = self.ended, self.underway
        while ended and (ended[0][0] < now - KEPT_SECONDS or len(ended) > self.cap):
            self.counters["evicted.sighting"] += ended[0][0] >= now - KEPT_SECONDS
            self._forget(*ended.popleft()[1:])
        while underway:
            oldest = next(iter(underway))
            if oldest.ts >= now - MAX_UNDERWAY_SECONDS and len(underway) <= self.cap:
                break
            self._forget(underway.pop(oldest), oldest)

    def _find(self, key: Hashable, sensor: str, stamp: float, ts: float) -> Sighting:
        same = self.by_key.setdefault(key, [])
        best = None
        for each in same:
            if sensor in each.stamps:
                if each.stamps[sensor] == stamp:
                    return each
            elif abs(each.ts - ts) <= (SAME_SECONDS if best is None else abs(best.ts - ts)):
                best = each
        if best is None:
            same.append(best := Sighting(ts))
        return best

    def _forget(self, key: Hashable, sighting: Sighting) -> None:
        same = self.by_key[key]
        same.remove(sighting)
        if not same:
            del self.by_key[key]
