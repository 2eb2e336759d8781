"""Reassembles IPv4 and IPv6 fragments.

Fragments may arrive in any order, duplicated or overlapping. If two conflict, the identifier was reused or
one is forged. In both cases the older fragments are discarded.
"""

from collections import Counter, OrderedDict
from typing import NamedTuple

from .undecodable import UndecodableGaps

GAP_AFTER_SECONDS = 0.25  # the gap must be reported before the requests around it are classified
TIMEOUT_SECONDS = 30.0  # as in Linux
MAX_PACKET_DISTANCE = 30_000  # packets since the first fragment; too few for a 16-bit identifier to wrap
MAX_HELD_BYTES = 32 * 2**20
MAX_FRAGMENTS = 256  # the largest packet has 119 at the smallest common MTU
MAX_PACKET_BYTES = 65535
PACKET_OVERHEAD, FRAGMENT_OVERHEAD = 1600, 200  # bytes of memory, in addition to the payload

Key = tuple[bytes, int, int]  # both addresses, the identifier, and for IPv4 the protocol


class Fragment(NamedTuple):
    offset: int
    data: bytes
    size: int  # on the wire
    is_last: bool

    def conflicts_with(self, other: "Fragment") -> bool:
        start = max(self.offset, other.offset)
        end = min(self.offset + len(self.data), other.offset + len(other.data))
        return start < end and self._part(start, end) != other._part(start, end)

    def _part(self, start: int, end: int) -> bytes:
        return self.data[start - self.offset : end - self.offset]

    def bitmap(self) -> int:
        """Return a bitmap with one bit for each 8-byte unit that the fragment covers."""
        return ((1 << (self.size + 7) // 8) - 1) << self.offset // 8


class FragmentedPacket:
    """The fragments received so far of one IP packet."""

    __slots__ = (
        "bitmap",
        "cost",
        "fragments",
        "header_type",
        "is_complete",
        "packet_number",
        "sender",
        "size",
        "time",
    )

    def __init__(self, time: float, packet_number: int, sender: bytes | None) -> None:
        self.time = time
        self.packet_number = packet_number
        self.sender = sender  # whose fetch it could hide: empty for any sender's, None if it cannot hide one
        self.fragments: list[Fragment] = []
        self.bitmap = 0
        self.size = -1  # unknown until the last fragment arrives
        self.header_type = 0
        self.cost = PACKET_OVERHEAD
        self.is_complete = False

    def accepts(self, fragment: Fragment) -> bool:
        end = fragment.offset + fragment.size
        if self.size >= 0 and (end != self.size if fragment.is_last else end > self.size):
            return False
        if fragment.is_last and self.bitmap >> (end + 7) // 8:
            return False
        return not (self.bitmap & fragment.bitmap() and any(map(fragment.conflicts_with, self.fragments)))

    def content(self) -> bytes:
        """Return the payload, up to the first byte that was not captured."""
        content = bytearray()
        for offset, data, _, _ in sorted(self.fragments):
            if offset > len(content):
                break
            content += data[len(content) - offset :]
        return bytes(content)


class Defragmenter:
    """The table of packets being reassembled, bounded in time and memory."""

    def __init__(self, counters: Counter[str], undecodable: UndecodableGaps) -> None:
        self.counters = counters
        self.undecodable = undecodable
        # Complete packets stay in `recent`, so that late mirrored duplicates do not start new entries.
        self.recent: OrderedDict[Key, FragmentedPacket] = OrderedDict()
        self.late: OrderedDict[Key, FragmentedPacket] = OrderedDict()
        self.held_bytes = 0

    def add(
        self,
        key: Key,
        fragment: Fragment,
        header_type: int,
        sender: bytes | None,
        time: float,
        packet_number: int,
    ) -> FragmentedPacket | None:
        """Add a fragment, and return the packet if it is now complete.

        `packet_number` is the fragment's position in the capture.
        """
        self.expire(time, packet_number)
        packet = self.recent.get(key) or self.late.get(key)
        if packet is not None and not packet.accepts(fragment):
            self._discard(key, "skipped.conflicting_fragment")
            packet = None
        if packet is None:
            packet = self.recent[key] = FragmentedPacket(time, packet_number, sender)
            self.held_bytes += packet.cost
        bitmap = fragment.bitmap()
        if packet.bitmap & bitmap == bitmap and (packet.size >= 0 or not fragment.is_last):
            self.counters["mirror_duplicates"] += 1
            return None
        packet.fragments.append(fragment)
        packet.bitmap |= bitmap
        packet.cost += len(fragment.data) + FRAGMENT_OVERHEAD
        self.held_bytes += len(fragment.data) + FRAGMENT_OVERHEAD
        if fragment.offset == 0:
            packet.header_type, packet.sender = header_type, sender
        if fragment.is_last:
            packet.size = fragment.offset + fragment.size
        packet.is_complete = packet.size >= 0 and packet.bitmap == (1 << (packet.size + 7) // 8) - 1
        if packet.is_complete:
            self.counters["reassembled_packets"] += 1
        elif len(packet.fragments) >= MAX_FRAGMENTS:
            self._discard(key, "dropped.fragment_limit")
        while self.held_bytes > MAX_HELD_BYTES:
            self._discard(next(iter(self.late or self.recent)), "dropped.fragment_limit")
        return packet if packet.is_complete else None

    def expire(self, now: float, packet_number: int) -> None:
        while self.recent:
            key, packet = next(iter(self.recent.items()))
            if (
                abs(now - packet.time) <= GAP_AFTER_SECONDS
                and packet_number - packet.packet_number <= MAX_PACKET_DISTANCE
            ):
                break
            self._report_gap(packet)
            del self.recent[key]
            if packet.is_complete:
                self.held_bytes -= packet.cost
            else:
                self.late[key] = packet
        while self.late:
            key, packet = next(iter(self.late.items()))
            if (
                abs(now - packet.time) <= TIMEOUT_SECONDS
                and packet_number - packet.packet_number <= MAX_PACKET_DISTANCE
            ):
                break
            self._discard(key, "skipped.incomplete_fragment")

    def _discard(self, key: Key, counter: str) -> None:
        if key in self.recent:
            self._report_gap(self.recent[key])
        packet = self.recent.pop(key, None) or self.late.pop(key)
        self.held_bytes -= packet.cost
        if not packet.is_complete:
            self.counters[counter] += len(packet.fragments)

    def _report_gap(self, packet: FragmentedPacket) -> None:
        if not packet.is_complete and packet.sender is not None:
            self.undecodable.add(packet.time, packet.sender)
