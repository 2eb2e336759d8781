"""Puts IPv4 and IPv6 fragments together.

Fragments may come in any order, twice, or overlapping. Where two disagree, the identifier has been used again
or someone is lying; either way the older ones are given up.
"""

from collections import Counter, OrderedDict
from typing import NamedTuple

from .undecodable import BlindSpots

OVERDUE_SECONDS = 0.25  # a blind spot must be known before the requests around it are judged
TIMEOUT_SECONDS = 30.0  # as in Linux
MAX_DISTANCE = 30_000  # packets since the first fragment: too few for a 16-bit identifier to come round
MAX_HELD_BYTES = 32 * 2**20
MAX_FRAGMENTS = 256  # the largest packet makes 119 at the smallest usual MTU
MAX_PACKET_BYTES = 65535
PACKET_OVERHEAD, FRAGMENT_OVERHEAD = 1600, 200  # memory, beside the bytes

Key = tuple[bytes, int, int]  # both addresses, the identifier, and for IPv4 the protocol


class Fragment(NamedTuple):
    offset: int
    data: bytes
    size: int  # on the wire
    is_last: bool

    def contradicts(self, other: "Fragment") -> bool:
        start = max(self.offset, other.offset)
        end = min(self.offset + len(self.data), other.offset + len(other.data))
        return start < end and self._part(start, end) != other._part(start, end)

    def _part(self, start: int, end: int) -> bytes:
        return self.data[start - self.offset : end - self.offset]

    def units(self) -> int:
        """One bit for each eight bytes that it covers."""
        return ((1 << (self.size + 7) // 8) - 1) << self.offset // 8


class Packet:
    __slots__ = ("cost", "fragments", "is_whole", "kind", "number", "sender", "size", "time", "units")

    def __init__(self, time: float, number: int, sender: bytes | None) -> None:
        self.time = time
        self.number = number
        self.sender = sender  # whose fetch it could hide: empty for anyone's, None for nobody's
        self.fragments: list[Fragment] = []
        self.units = 0
        self.size = -1  # until the last fragment comes
        self.kind = 0
        self.cost = PACKET_OVERHEAD
        self.is_whole = False

    def admits(self, fragment: Fragment) -> bool:
        end = fragment.offset + fragment.size
        if self.size >= 0 and (end != self.size if fragment.is_last else end > self.size):
            return False
        if fragment.is_last and self.units >> (end + 7) // 8:
            return False
        return not (self.units & fragment.units() and any(map(fragment.contradicts, self.fragments)))

    def content(self) -> bytes:
        """As far as it was captured without a break."""
        content = bytearray()
        for offset, data, _, _ in sorted(self.fragments):
            if offset > len(content):
                break
            content += data[len(content) - offset :]
        return bytes(content)


class Fragments:
    def __init__(self, counters: Counter[str], blind_spots: BlindSpots) -> None:
        self.counters = counters
        self.blind_spots = blind_spots
        # Whole packets stay among the recent, so that a mirror's late copies start no new ones.
        self.recent: OrderedDict[Key, Packet] = OrderedDict()
        self.overdue: OrderedDict[Key, Packet] = OrderedDict()
        self.held_bytes = 0

    def add(
        self, key: Key, fragment: Fragment, kind: int, sender: bytes | None, time: float, number: int
    ) -> Packet | None:
        """The packet, if this fragment completes it. `number` counts the capture's packets."""
        self.expire(time, number)
        packet = self.recent.get(key) or self.overdue.get(key)
        if packet is not None and not packet.admits(fragment):
            self._give_up(key, "skipped.conflicting_fragment")
            packet = None
        if packet is None:
            packet = self.recent[key] = Packet(time, number, sender)
            self.held_bytes += packet.cost
        units = fragment.units()
        if packet.units & units == units and (packet.size >= 0 or not fragment.is_last):
            self.counters["mirror_duplicates"] += 1
            return None
        packet.fragments.append(fragment)
        packet.units |= units
        packet.cost += len(fragment.data) + FRAGMENT_OVERHEAD
        self.held_bytes += len(fragment.data) + FRAGMENT_OVERHEAD
        if fragment.offset == 0:
            packet.kind, packet.sender = kind, sender
        if fragment.is_last:
            packet.size = fragment.offset + fragment.size
        packet.is_whole = packet.size >= 0 and packet.units == (1 << (packet.size + 7) // 8) - 1
        if packet.is_whole:
            self.counters["reassembled_packets"] += 1
        elif len(packet.fragments) >= MAX_FRAGMENTS:
            self._give_up(key, "dropped.fragment_limit")
        while self.held_bytes > MAX_HELD_BYTES:
            self._give_up(next(iter(self.overdue or self.recent)), "dropped.fragment_limit")
        return packet if packet.is_whole else None

    def expire(self, now: float, number: int) -> None:
        while self.recent:
            key, packet = next(iter(self.recent.items()))
            if abs(now - packet.time) <= OVERDUE_SECONDS and number - packet.number <= MAX_DISTANCE:
                break
            self._note(packet)
            del self.recent[key]
            if packet.is_whole:
                self.held_bytes -= packet.cost
            else:
                self.overdue[key] = packet
        while self.overdue:
            key, packet = next(iter(self.overdue.items()))
            if abs(now - packet.time) <= TIMEOUT_SECONDS and number - packet.number <= MAX_DISTANCE:
                break
            self._give_up(key, "skipped.incomplete_fragment")

    def _give_up(self, key: Key, counter: str) -> None:
        if key in self.recent:
            self._note(self.recent[key])
        packet = self.recent.pop(key, None) or self.overdue.pop(key)
        self.held_bytes -= packet.cost
        if not packet.is_whole:
            self.counters[counter] += len(packet.fragments)

    def _note(self, packet: Packet) -> None:
        if not packet.is_whole and packet.sender is not None:
            self.blind_spots.note(packet.time, packet.sender)
