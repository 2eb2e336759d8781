"""Brings what sensors send into one clock and one address space."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from operator import attrgetter
from typing import Any

from ...events import Event, Gap, Lookup, PeerQuery, Transaction, Underway
from .clock_offsets import Clocks, Offset

TIMES: dict[type[Event], tuple[str, ...]] = {
    Transaction: ("ts", "end", "request_end", "response_start"),
    Underway: ("ts",),
    Gap: ("ts", "end"),
    PeerQuery: ("ts",),
    Lookup: ("ts", "end"),
}
ADDRESSES = ("client", "server", "asker", "peer")
MAX_TIME = 1e11
MAX_PARTIES = 256  # a cache is among the busiest parties of any sensor that shows it
SAMPLE = 5000  # transactions from each sensor, for each estimate
EVIDENCE_SECONDS = 180.0
FEW_SENSORS = 6  # of more, only those with a party in common are compared


class Parties:
    """The busiest clients and servers that one sensor shows."""

    def __init__(self) -> None:
        self.clients = Counter[str]()
        self.servers = Counter[str]()

    def add(self, transactions: Sequence[Transaction]) -> None:
        for name, counts in (("client", self.clients), ("server", self.servers)):
            counts.update(map(attrgetter(name), transactions))
            if len(counts) > 16 * MAX_PARTIES:
                busiest = counts.most_common(4 * MAX_PARTIES)
                counts.clear()
                counts.update(dict(busiest))

    def senders(self) -> list[str]:
        return [address for address, _ in self.clients.most_common(MAX_PARTIES)]

    def meets(self, other: "Parties") -> bool:
        return not (
            self.clients.keys().isdisjoint(other.servers) and self.servers.keys().isdisjoint(other.clients)
        )


class SensorClocks:
    """Keeps an estimate of each sensor's clock, from samples of their transactions."""

    def __init__(self, counters: Counter[str]) -> None:
        self.clocks = Clocks(counters)
        self.sampled = Counter[str]()
        self.offsets: dict[str, tuple[str, Offset]] = {}  # with the sensor that each is measured against

    def sample(self, sensor: str, transactions: Sequence[Transaction], sensors: int) -> None:
        """Many sensors share the room of a few."""
        if (room := SAMPLE * FEW_SENSORS // max(sensors, FEW_SENSORS) - self.sampled[sensor]) > 0:
            self.clocks.add(sensor, transactions[:room])
            self.sampled[sensor] += len(transactions)

    def estimate(self, parties: dict[str, Parties], times: dict[str, float]) -> None:
        """`times` has how far each sensor has come. With no new evidence, the last estimate holds."""
        for sensor in self.clocks.waits.keys() - parties.keys():
            del self.clocks.waits[sensor]
        pairs = [
            (first, second)
            for first, second in combinations(sorted(self.clocks.waits), 2)
            if len(parties) <= FEW_SENSORS or parties[first].meets(parties[second])
        ]
        found = self.offsets | self.clocks.offsets(pairs=pairs)
        self.offsets = {sensor: each for sensor, each in found.items() if {sensor, each[0]} <= parties.keys()}
        self.sampled.clear()
        for sensor, time in times.items():
            self.clocks.forget(sensor, time - EVIDENCE_SECONDS)


def is_sound(events: Sequence[Event]) -> bool:
    """Whether their times could be a capture's. One that is not a number would upset every sum and order."""
    kind = type(events[0])
    names = TIMES.get(kind, ("ts",) if hasattr(events[0], "ts") else ())
    names += ("connect_time",) * (kind is Transaction) + ("wait",) * (kind is PeerQuery)
    limit = math.inf if kind is Gap else MAX_TIME
    return all(abs(time) <= limit for name in names for time in filter(None, map(attrgetter(name), events)))


def shift(events: Sequence[Any], seconds: float) -> None:
    for name in TIMES.get(type(events[0]), ()):
        for event in events:
            if (time := getattr(event, name)) is not None:
                setattr(event, name, time + seconds)


def scope_loopback(events: Sequence[Any], machine: str) -> None:
    """Every machine has a 127.0.0.1 of its own."""
    for name in (each for each in ADDRESSES if hasattr(events[0], each)):
        for event in events:
            address = getattr(event, name)
            if address and (address == "::1" or address.startswith("127.")) and "%" not in address:
                setattr(event, name, f"{address}%{machine}")
