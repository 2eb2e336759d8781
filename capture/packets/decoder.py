# cython: wraparound=False
"""Frames to TCP segments and UDP datagrams.

A packet is walked header by header. Each step moves the cursor and returns the kind of the next header, so
layers nest in any order. The headers of nearly every packet are read here, and the rest in `links` and
`tunnels`. Checksums are not verified: offloading leaves them wrong in honest captures.

A packet that cannot be read is counted, and its time becomes a `Gap`, because it may have been a fetch.
"""

from array import array
from collections import Counter

from ...events import Gap
from ...events.packets import FRAME_COLUMNS, SEGMENT_COLUMNS, Datagram, Frames, Segments
from .addresses import address_text
from .cursor import Cursor, Unreadable
from .header_types import (  # fmt: skip
    DATAGRAM,
    DONE,
    ETHERNET,
    GRE,
    IPV4,
    IPV6,
    LINK,
    MPLS,
    NOT_IP,
    OTHER,
    PROTOCOL,
    PROVIDER_VLAN,
    TCP,
    UDP,
    VLAN,
)
from .ip_fragments import MAX_PACKET_BYTES, Fragment, Fragments
from .link_layers import Links
from .tunnels import Tunnels
from .undecodable import BlindSpots

COLUMNS_IN, COLUMNS_OUT = FRAME_COLUMNS, SEGMENT_COLUMNS
MAX_TUNNEL_DEPTH = 8  # IP headers around the innermost; a mirror of an overlay in an overlay has three
MAX_HEADERS = 64  # of all kinds, each tag and label included
MAX_NAMED_LINKS = 8

LINK_ETHERNET, LINK_SLL, LINK_SLL2 = LINK + 1, LINK + 113, LINK + 276
HOP_BY_HOP, ROUTING, FRAGMENT, OPTIONS = PROTOCOL, PROTOCOL + 43, PROTOCOL + 44, PROTOCOL + 60
ESP, AH, COMPRESSED = PROTOCOL + 50, PROTOCOL + 51, PROTOCOL + 108
# IP protocol: (size of its header, what follows)
PLAIN_TUNNELS = {4: (0, IPV4), 41: (0, IPV6), 97: (2, ETHERNET), 137: (0, MPLS), 143: (0, ETHERNET)}
WORTH_REASSEMBLY = frozenset((TCP, UDP, GRE, AH, ESP, ROUTING, OPTIONS)) | {
    PROTOCOL + 4, PROTOCOL + 41, PROTOCOL + 97, PROTOCOL + 137, PROTOCOL + 143,
}  # fmt: skip


def u16(data: bytes, at: int) -> int:
    high = data[at]
    low = data[at + 1]
    return high << 8 | low


def u32(data: bytes, at: int) -> int:
    return u16(data, at) << 16 | u16(data, at + 2)


def link_name(link_type: int) -> str:
    from dpkt import pcap

    names = [name[4:] for name, value in vars(pcap).items() if name.startswith("DLT_") and value == link_type]
    return f"{link_type} ({names[0]})" if names else str(link_type)


class Decoder:
    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.cursor = Cursor()
        self.links = Links(self.cursor)
        self.tunnels = Tunnels(self.cursor, self.links)
        self.blind_spots = BlindSpots()
        self.fragments = Fragments(counters, self.blind_spots)
        self.unknown_links: set[int] = set()
        self.notices: list[str] = []
        self.number = 0
        # The block in hand
        self.block = b""
        self.table = array("q")
        self.cells = memoryview(self.table)
        self.filled = 0
        self.datagrams: list[Datagram] = []
        self.rebuilt: list[bytes] = []  # packets to be put behind the block, for its table to point into
        self.rebuilt_at = 0
        # The packet in hand
        self.time_ns = 0
        self.kind = 0
        self.depth = 0
        self.addresses_at = 0
        self.address_size = 0
        self.identifier = 0

    def decode(self, frames: Frames) -> tuple[list[Segments], list[Datagram]]:
        count = frames.count
        if len(self.table) < count * COLUMNS_OUT:
            self.table = array("q", bytes(8 * count * COLUMNS_OUT))
            self.cells = memoryview(self.table)
        self.block = self.cursor.data = frames.data
        self.filled = 0
        self.datagrams = []
        self.rebuilt = []
        self.rebuilt_at = len(self.block)
        self.counters["packets"] += count
        self.counters["packet_bytes"] += self._decode_all(frames.cells)
        table = memoryview(self.table)[: self.filled].tobytes()
        data = b"".join([self.block, *self.rebuilt]) if self.rebuilt else self.block
        return [Segments(data, table)] if table else [], self.datagrams

    def advance(self, now: float) -> list[Gap]:
        """Stop waiting for old fragments. Returns when packets passed unread, since the last call."""
        self.fragments.expire(now, self.number)
        return self.blind_spots.take()

    def take_notices(self) -> list[str]:
        notices, self.notices = self.notices, []
        return notices

    def _decode_all(self, rows: memoryview) -> int:
        cursor = self.cursor
        total = 0
        row = 0
        while row < len(rows):
            self.number += 1
            self.time_ns = rows[row]
            cursor.at = rows[row + 1]
            cursor.end = cursor.at + rows[row + 2]
            cursor.wire_end = cursor.at + rows[row + 3]
            total += rows[row + 3]
            try:
                self._walk(LINK + (rows[row + 4] & 0xFFFF))
            except Unreadable as error:
                self._skip(error.args[0])
            if cursor.data is not self.block:
                cursor.data = self.block
            row += COLUMNS_IN
        return total

    def _walk(self, kind: int) -> int:
        self.depth = 0
        for _ in range(MAX_HEADERS):
            self.kind = kind
            if kind == TCP:
                return self._tcp()
            if kind == IPV4:
                kind = self._ipv4()
            elif kind in (LINK_ETHERNET, ETHERNET):
                kind = self._typed_header(14, 12)
            elif kind in (VLAN, PROVIDER_VLAN):
                kind = self._typed_header(4, 2)
            elif kind == IPV6:
                kind = self._ipv6()
            elif kind == LINK_SLL:
                kind = self._typed_header(16, 14)
            elif kind == LINK_SLL2:
                kind = self._typed_header(20, 0)
            elif kind < PROTOCOL:
                kind = self.links.follow(kind)
            elif kind < OTHER:
                kind = self._above_ip(kind)
            elif kind == DATAGRAM:
                return self._datagram()
            else:
                if kind == NOT_IP:
                    self.counters["not_ip"] += 1
                return DONE
        raise Unreadable("tunnel_depth")

    def _skip(self, reason: str) -> None:
        self.counters[f"skipped.{reason}"] += 1
        self.blind_spots.note(self.time_ns / 1e9, self._sender(self.kind))
        link_type = self.kind - LINK
        is_news = reason == "unknown_link_type" and link_type not in self.unknown_links
        if is_news and len(self.unknown_links) < MAX_NAMED_LINKS:
            self.unknown_links.add(link_type)
            self.notices.append(
                f"Packets of link type {link_name(link_type)} cannot be read, and are left out. "
                "Capture on an Ethernet interface, or with tcpdump -i any."
            )

    def _sender(self, kind: int) -> bytes:
        """Whose fetch an unread header of this kind could hide. Empty for anyone's, as in a tunnel."""
        if kind not in (TCP, ESP):
            return b""
        return self.cursor.data[self.addresses_at : self.addresses_at + self.address_size]

    def _addresses(self) -> bytes:
        return self.cursor.data[self.addresses_at : self.addresses_at + 2 * self.address_size]

    def _start(self, size: int) -> int:
        """Where the cursor is, given that a header of this size lies there."""
        if self.cursor.at + size > self.cursor.end:
            self.cursor.need(size)
        return self.cursor.at

    def _typed_header(self, size: int, type_offset: int) -> int:
        at = self._start(size)
        self.cursor.at = at + size
        return u16(self.cursor.data, at + type_offset)

    def _ipv4(self) -> int:
        at = self._start(20)
        data = self.cursor.data
        first = data[at]
        if not 0x45 <= first <= 0x4F:
            raise Unreadable("malformed_packet")
        self._enter_ip(at + 12, 4, u16(data, at + 4), at, u16(data, at + 2))
        self.cursor.at = at + (first & 0x0F) * 4
        kind = PROTOCOL + data[at + 9]
        place = u16(data, at + 6)
        if place & 0x3FFF:
            return self._fragment(kind, self.identifier, (place & 0x1FFF) * 8, not place & 0x2000)
        return kind

    def _ipv6(self) -> int:
        at = self._start(40)
        data = self.cursor.data
        if data[at] >> 4 != 6:
            raise Unreadable("malformed_packet")
        self._enter_ip(at + 8, 16, 0, at + 40, u16(data, at + 4))
        self.cursor.at = at + 40
        return PROTOCOL + data[at + 6]

    def _enter_ip(self, addresses_at: int, address_size: int, identifier: int, at: int, length: int) -> int:
        if self.depth > MAX_TUNNEL_DEPTH:
            raise Unreadable("tunnel_depth")
        self.depth += 1
        self.addresses_at = addresses_at
        self.address_size = address_size
        self.identifier = identifier
        # The length cuts off the link's padding. Offloading leaves it 0, or overflows it.
        if length and self.cursor.wire_end - at - length <= 0xFFFF:
            self.cursor.wire_end = at + length
            self.cursor.end = min(self.cursor.end, at + length)
        return 0

    def _above_ip(self, kind: int) -> int:
        cursor = self.cursor
        if kind == UDP:
            return self.tunnels.udp()
        if kind == GRE:
            return self.tunnels.gre()
        if kind == AH:
            return cursor.step(cursor.u8(1) * 4 + 8, PROTOCOL + cursor.u8(0))
        if self.address_size == 16 and kind in (HOP_BY_HOP, ROUTING, FRAGMENT, OPTIONS):
            return self._extension(kind)
        if kind - PROTOCOL in PLAIN_TUNNELS:
            size, following = PLAIN_TUNNELS[kind - PROTOCOL]
            return cursor.step(size, following)
        if kind in (ESP, COMPRESSED):
            raise Unreadable("encrypted_packet" if kind == ESP else "unsupported_encapsulation")
        self.counters["not_tcp_or_udp"] += 1
        return DONE

    def _extension(self, kind: int) -> int:
        cursor = self.cursor
        at = self._start(8)
        following = PROTOCOL + cursor.u8(0)
        if kind == FRAGMENT:
            place = cursor.u16(2)
            identifier = cursor.u32(4)
            cursor.step(8, 0)
            if not place & 0xFFF9:  # the only fragment
                return following
            return self._fragment(following, identifier, place & 0xFFF8, not place & 1)
        size = cursor.u8(1) * 8 + 8
        route_type = cursor.u8(2)
        is_on_its_way = kind == ROUTING and size >= 24 and cursor.u8(3) != 0 and route_type in (0, 2, 4)
        cursor.step(size, 0)
        if is_on_its_way and following != PROTOCOL + 4 and following != PROTOCOL + 41:
            # IPv6 names only the next stop. Segment routing lists the last one first.
            final = at + 8 if route_type == 4 else at + size - 16
            addresses = self._addresses()[:16] + cursor.data[final : final + 16]
            self._rebuild(addresses, cursor.data[cursor.at : cursor.end], cursor.wire_end - cursor.at)
        return following

    def _fragment(self, kind: int, identifier: int, offset: int, is_last: bool) -> int:
        cursor = self.cursor
        if kind not in WORTH_REASSEMBLY:
            self.counters["not_tcp_or_udp"] += 1
            return DONE
        size = cursor.wire_end - cursor.at
        if size <= 0 or offset + size > MAX_PACKET_BYTES or (size % 8 and not is_last):
            raise Unreadable("malformed_packet")
        addresses = self._addresses()
        fragment = Fragment(offset, cursor.data[cursor.at : cursor.end], size, is_last)
        is_harmless = kind == UDP and offset == 0 and self._is_datagram()
        sender = None if is_harmless else self._sender(kind)
        key = (addresses, identifier, kind if self.address_size == 4 else 0)
        packet = self.fragments.add(key, fragment, kind, sender, self.time_ns / 1e9, self.number)
        if packet is None:
            return DONE
        self._rebuild(addresses, packet.content(), packet.size)
        return packet.kind

    def _is_datagram(self) -> bool:
        """Whether a first fragment shows UDP that is no tunnel. This may move the cursor."""
        try:
            return self.cursor.has(8 + 32) and self.tunnels.udp() == DATAGRAM
        except Unreadable:
            return False

    def _rebuild(self, addresses: bytes, payload: bytes, size: int) -> None:
        """Go on in a packet of our own making."""
        cursor = self.cursor
        cursor.data = addresses + payload
        self.addresses_at = 0
        cursor.at = len(addresses)
        cursor.end = len(cursor.data)
        cursor.wire_end = cursor.at + size

    def _tcp(self) -> int:
        cursor = self.cursor
        at = self._start(20)
        data = cursor.data
        size_and_flags = u16(data, at + 12)
        payload = at + (size_and_flags >> 12) * 4
        if payload < at + 20 or payload > cursor.wire_end:
            raise Unreadable("malformed_packet")
        base = 0
        if data is not self.block:
            base = self.rebuilt_at
            self.rebuilt.append(data)
            self.rebuilt_at += len(data)
        # Where nearly every stack puts its timestamp
        clock = u32(data, at + 24) if at + 28 <= min(payload, cursor.end) else 0
        number, ack_number = u32(data, at + 4), u32(data, at + 8)
        row = self.filled
        self.cells[row] = self.time_ns
        self.cells[row + 1] = base + self.addresses_at
        self.cells[row + 2] = self.address_size
        self.cells[row + 3] = base + at
        self.cells[row + 4] = number
        self.cells[row + 5] = ack_number
        self.cells[row + 6] = size_and_flags & 0xFF
        self.cells[row + 7] = base + payload
        self.cells[row + 8] = max(0, cursor.end - payload)
        self.cells[row + 9] = cursor.wire_end - payload
        self.cells[row + 10] = self.identifier << 32 | clock
        self.filled = row + COLUMNS_OUT
        return DONE

    def _datagram(self) -> int:
        cursor = self.cursor
        data = cursor.data
        at = cursor.at
        middle = self.addresses_at + self.address_size
        self.datagrams.append(
            Datagram(
                self.time_ns / 1e9,
                address_text(data[self.addresses_at : middle]),
                u16(data, at),
                address_text(data[middle : middle + self.address_size]),
                u16(data, at + 2),
                data[at + 8 : cursor.end],
                cursor.wire_end - at - 8,
            )
        )
        return DONE
