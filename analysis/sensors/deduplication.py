"""Drops the duplicates of requests that several sensors captured.

It also gives a long request's `Transaction` the same start time as the `Underway` that announced it.
"""

from collections import Counter, deque
from collections.abc import Hashable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from ...events import PeerQuery, Transaction, Underway

SAME_SECONDS = 1.0  # how far two sensors' times for a request can differ, by transit and clock error
KEPT_SECONDS = 5.0
MAX_IN_FLIGHT_SECONDS = 3600.0

Observed = TypeVar("Observed", Transaction, Underway, PeerQuery)


class Observation:
    """One request, as any number of sensors saw it.

    `stamps` has a key for each such sensor. The value is the sensor's own time for the request while it is in
    flight there, and None once it has ended.
    """

    __slots__ = ("is_announced", "is_emitted", "stamps", "ts")

    def __init__(self, ts: float) -> None:
        self.ts = ts
        self.stamps: dict[str, float | None] = {}
        self.is_announced = self.is_emitted = False


class Deduplicator:
    """Pairs requests from different sensors by connection, path and time, one to one."""

    def __init__(self, counters: Counter[str], cap: int = 300_000) -> None:
        self.counters = counters
        self.cap = cap
        self.by_key: dict[Hashable, list[Observation]] = {}
        self.ended: deque[tuple[float, Hashable, Observation]] = deque()
        self.in_flight: dict[Observation, Hashable] = {}

    def first_seen(self, sensor: str, events: Sequence[Observed], stamps: Sequence[float]) -> list[Observed]:
        """The events that no other sensor has reported. `stamps` are their times before any correction."""
        unique = []
        for event, stamp in zip(events, stamps, strict=True):
            key: Hashable
            if isinstance(event, PeerQuery):
                key = (event.asker, event.peer, event.url)
            else:
                key = (event.client, event.client_port, event.server, event.server_port, event.path)
            observation = self._find(key, sensor, stamp, event.ts)
            observation.stamps[sensor] = stamp if isinstance(event, Underway) else None
            if observation.is_emitted or (observation.is_announced and isinstance(event, Underway)):
                self.counters["seen_twice"] += isinstance(event, Transaction)
                continue
            if isinstance(event, Underway):
                observation.is_announced, self.in_flight[observation] = True, key
            else:
                observation.is_emitted = True
                self.ended.append((getattr(event, "end", event.ts), key, observation))
                if observation.is_announced:  # the matcher finds its `Underway` by that time
                    self.in_flight.pop(observation, None)
                    event = replace(event, ts=observation.ts)
            unique.append(event)
        return unique

    def expire(self, now: float) -> None:
        """Drops old observations. `now` is the time that every sensor has reached."""
        ended, in_flight = self.ended, self.in_flight
        while ended and (ended[0][0] < now - KEPT_SECONDS or len(ended) > self.cap):
            self.counters["evicted.sighting"] += ended[0][0] >= now - KEPT_SECONDS
            self._remove(*ended.popleft()[1:])
        while in_flight:
            oldest = next(iter(in_flight))
            if oldest.ts >= now - MAX_IN_FLIGHT_SECONDS and len(in_flight) <= self.cap:
                break
            self._remove(in_flight.pop(oldest), oldest)

    def _find(self, key: Hashable, sensor: str, stamp: float, ts: float) -> Observation:
        """The observation that this sensor announced, else the nearest from others, else a new one."""
        same = self.by_key.setdefault(key, [])
        best = None
        for each in same:
            if sensor in each.stamps:
                if each.stamps[sensor] == stamp:
                    return each
            elif abs(each.ts - ts) <= (SAME_SECONDS if best is None else abs(best.ts - ts)):
                best = each
        if best is None:
            same.append(best := Observation(ts))
        return best

    def _remove(self, key: Hashable, observation: Observation) -> None:
        same = self.by_key[key]
        same.remove(observation)
        if not same:
            del self.by_key[key]
