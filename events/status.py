"""The state of the exclusion list and of the sensors."""

from typing import Literal

from .base import Event, Record


class Listing(Record):
    """A listed site, and the evidence as it stood when it was listed. Times taken are in seconds."""

    host: str
    since: float
    latency_improvement: float
    requests: int
    reason: str  # one phrase, for people
    relapses: int = 0  # how often in a row it came back soon after it was taken off
    delivered: float = 1.0  # the share of the possible hits that were hits
    hit_time: float | None = None  # what its hits took
    best_hit_time: float | None = None  # what the hits of the cache's fastest site took
    overhead: float | None = None  # what the cache added to its misses


class Excluded(Record):
    listing: Listing
    would_gain: float | None = None  # its latency improvement if cached; None with too few requests
    requests: int = 0  # in the window


class Exclusions(Event):
    """The whole list, by name, and its thresholds. A later one replaces an earlier one."""

    ts: float | None  # None before the first packet
    sites: tuple[Excluded, ...]
    low_water: float
    high_water: float
    window_seconds: float
    min_requests: int


class SensorState(Record):
    name: str
    state: Literal["sending", "finished", "failing"]
    problem: str | None = None
    packets: int = 0
    dropped: int = 0  # packets and events that it lost
    clock_ahead: float = 0.0  # in seconds


class Sensors(Event):
    """All of one receiver's senders. A later one replaces an earlier one."""

    states: tuple[SensorState, ...]
