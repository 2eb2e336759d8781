"""Drops the duplicates of requests that several sensors captured.

It also gives a long request's later events the start time of the `Underway` that announced it.
"""

from collections import Counter, deque
from collections.abc import Hashable, Sequence
from math import inf
from typing import TypeVar

from msgspec.structs import replace

from ...events import NoResponse, PeerQuery, Transaction, Underway

SAME_SECONDS = 1.0  # how far two sensors' times for a request can differ, by transit and clock error
KEPT_SECONDS = 5.0
TAKE_OVER_SECONDS = (
    3.0  # when one sensor stops reporting a wait for this long, another one's reports are used
)
MAX_IN_FLIGHT_SECONDS = 3600.0

Observed = TypeVar("Observed", Transaction, Underway, PeerQuery, NoResponse)


class Observation:
    """One request, as any number of sensors saw it.

    `stamps` has a key for each such sensor. The value is the sensor's own time for the request while it is in
    flight there, and None once it has ended.
    """

    __slots__ = ("is_announced", "is_emitted", "stamps", "ts", "waited_at", "waited_until")

    def __init__(self, ts: float) -> None:
        self.ts = ts
        self.stamps: dict[str, float | None] = {}
        self.is_announced = self.is_emitted = False
        self.waited_at: str | None = None  # the sensor whose report of its wait was last passed on
        self.waited_until = -inf  # infinite once the wait has ended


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
        unique: list[Observed] = []
        for event, stamp in zip(events, stamps, strict=True):
            key: Hashable
            if isinstance(event, PeerQuery):
                key = (event.asker, event.peer, event.url)
            else:
                key = (event.client, event.client_port, event.server, event.server_port, event.path)
            if isinstance(event, NoResponse) and event.state in ("waiting", "answered", "closed"):
                if (ts := self._start_of_wait(key, sensor, event)) is not None:
                    unique.append(replace(event, ts=ts))
                continue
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

    def _start_of_wait(self, key: Hashable, sensor: str, wait: NoResponse) -> float | None:
        """The start time that its request was given, or None if another sensor reports this wait."""
        nearest = min(self.by_key.get(key, ()), key=lambda each: abs(each.ts - wait.ts), default=None)
        if nearest is None or abs(nearest.ts - wait.ts) > SAME_SECONDS:
            return wait.ts
        is_open = wait.state == "waiting"
        is_covered = sensor != nearest.waited_at and wait.end < nearest.waited_until + TAKE_OVER_SECONDS
        if nearest.waited_until == inf or (is_open and is_covered):
            return None
        nearest.waited_at, nearest.waited_until = sensor, wait.end if is_open else inf
        return nearest.ts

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
