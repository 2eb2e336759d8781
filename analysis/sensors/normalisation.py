"""Converts what sensors send to one clock and one address space.

`shift` and `scope_loopback` change events in place, which saves a copy of each. An emitted event must not
change, so they are only for events that the caller has just decoded.
"""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from operator import attrgetter
from typing import Any

from ...events import Event, Gap, LogBatch, Lookup, NoResponse, PeerQuery, Transaction, Underway
from .clock_offsets import ClockEstimator, Offset

TIMES: dict[type[Event], tuple[str, ...]] = {
    Transaction: ("ts", "end", "request_end", "response_start"),
    Underway: ("ts",),
    Gap: ("ts", "end"),
    PeerQuery: ("ts",),
    Lookup: ("ts", "end"),
    NoResponse: ("ts", "end"),
}
ADDRESSES = ("client", "server", "asker", "peer")
MAX_TIME = 1e11
MAX_TALKERS = 256  # a cache is among the top talkers of any sensor that sees it
SAMPLE = 5000  # transactions from each sensor, for each estimate
EVIDENCE_SECONDS = 180.0
FEW_SENSORS = 6  # with more, only sensors that share an address are compared


class TopTalkers:
    """The busiest clients and servers that one sensor sees."""

    def __init__(self) -> None:
        self.clients = Counter[str]()
        self.servers = Counter[str]()

    def add(self, transactions: Sequence[Transaction]) -> None:
        for name, counts in (("client", self.clients), ("server", self.servers)):
            counts.update(map(attrgetter(name), transactions))
            if len(counts) > 16 * MAX_TALKERS:
                busiest = counts.most_common(4 * MAX_TALKERS)
                counts.clear()
                counts.update(dict(busiest))

    def senders(self) -> list[str]:
        return [address for address, _ in self.clients.most_common(MAX_TALKERS)]

    def shares_address_with(self, other: "TopTalkers") -> bool:
        """Whether one sensor's clients include one of the other's servers."""
        return not (
            self.clients.keys().isdisjoint(other.servers) and self.servers.keys().isdisjoint(other.clients)
        )


class SensorClocks:
    """Keeps an estimate of each sensor's clock, from samples of their transactions."""

    def __init__(self, counters: Counter[str]) -> None:
        self.clocks = ClockEstimator(counters)
        self.sampled = Counter[str]()
        self.offsets: dict[str, tuple[str, Offset]] = {}  # with the sensor that each is measured against

    def sample(self, sensor: str, transactions: Sequence[Transaction], sensors: int) -> None:
        """Adds evidence, up to a quota. With many sensors, each gets a smaller quota."""
        if (room := SAMPLE * FEW_SENSORS // max(sensors, FEW_SENSORS) - self.sampled[sensor]) > 0:
            self.clocks.add(sensor, transactions[:room])
            self.sampled[sensor] += len(transactions)

    def estimate(self, parties: dict[str, TopTalkers], times: dict[str, float]) -> None:
        """Updates `offsets`. `times` is how far each sensor has come. With no new evidence, they stay."""
        for sensor in self.clocks.timings.keys() - parties.keys():
            del self.clocks.timings[sensor]
        pairs = [
            (first, second)
            for first, second in combinations(sorted(self.clocks.timings), 2)
            if len(parties) <= FEW_SENSORS or parties[first].shares_address_with(parties[second])
        ]
        found = self.offsets | self.clocks.offsets(pairs=pairs)
        self.offsets = {sensor: each for sensor, each in found.items() if {sensor, each[0]} <= parties.keys()}
        self.sampled.clear()
        for sensor, time in times.items():
            self.clocks.forget(sensor, time - EVIDENCE_SECONDS)


def has_valid_times(events: Sequence[Event]) -> bool:
    """Whether all the times are in range. A NaN would corrupt every sum and sort."""
    kind = type(events[0])
    if kind is LogBatch:
        return all(_has_valid_chains(each) for each in events if isinstance(each, LogBatch))
    names = TIMES.get(kind, ("ts",) if hasattr(events[0], "ts") else ())
    names += ("connect_time",) * (kind is Transaction) + ("wait",) * (kind is PeerQuery)
    limit = math.inf if kind is Gap else MAX_TIME
    return all(abs(time) <= limit for name in names for time in filter(None, map(attrgetter(name), events)))


def _has_valid_chains(batch: LogBatch) -> bool:
    timed = [part for chain in batch.chains for part in (chain.stated, chain.baseline) if part is not None]
    return all(abs(time or 0) <= MAX_TIME for part in timed for time in (part.rtt, part.latency)) and (
        not batch.chains or has_valid_times([chain.client for chain in batch.chains])
    )


def shift(events: Sequence[Any], seconds: float) -> None:
    """Adds `seconds` to every time in the events, in place."""
    for name in TIMES.get(type(events[0]), ()):
        for event in events:
            if (time := getattr(event, name)) is not None:
                setattr(event, name, time + seconds)


def scope_loopback(events: Sequence[Any], machine: str) -> None:
    """Appends the machine to loopback addresses, in place, since each has a 127.0.0.1 of its own."""
    for name in (each for each in ADDRESSES if hasattr(events[0], each)):
        for event in events:
            address = getattr(event, name)
            if address and (address == "::1" or address.startswith("127.")) and "%" not in address:
                setattr(event, name, f"{address}%{machine}")
