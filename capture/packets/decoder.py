# cython: wraparound=False
"""Decodes frames into TCP segments and UDP datagrams.

A packet is decoded header by header. Each step advances the cursor and returns the type of the next header,
so layers can nest in any order. The common headers are decoded here, and the rest in `link_layers` and
`tunnels`. Checksums are not verified, because offloading leaves them wrong in valid captures.

An undecodable packet is counted and reported as a `Gap`, because it may have been part of a fetch.
"""

from array import array
from collections import Counter

from ...events import Gap
from ...events.packets import FRAME_COLUMNS, SEGMENT_COLUMNS, Datagram, Frames, Segments
from .addresses import format_address
from .cursor import Cursor, Undecodable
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
from .ip_fragments import MAX_PACKET_BYTES, Defragmenter, Fragment
from .link_layers import LinkLayers
from .tunnels import Tunnels
from .undecodable import UndecodableGaps

COLUMNS_IN, COLUMNS_OUT = FRAME_COLUMNS, SEGMENT_COLUMNS
MAX_TUNNEL_DEPTH = 8  # outer IP headers; a mirror of an overlay in an overlay has three
MAX_HEADERS = 64  # of all types, including each VLAN tag and MPLS label
MAX_LINK_NOTICES = 8

LINK_ETHERNET, LINK_SLL, LINK_SLL2 = LINK + 1, LINK + 113, LINK + 276
HOP_BY_HOP, ROUTING, FRAGMENT, OPTIONS = PROTOCOL, PROTOCOL + 43, PROTOCOL + 44, PROTOCOL + 60
ESP, AH, COMPRESSED = PROTOCOL + 50, PROTOCOL + 51, PROTOCOL + 108
# IP protocol: (size of its header, type of the next header)
PLAIN_TUNNELS = {4: (0, IPV4), 41: (0, IPV6), 97: (2, ETHERNET), 137: (0, MPLS), 143: (0, ETHERNET)}
REASSEMBLED_PROTOCOLS = frozenset((TCP, UDP, GRE, AH, ESP, ROUTING, OPTIONS)) | {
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
    """Decodes blocks of frames. It keeps IP fragments from one block to the next."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.cursor = Cursor()
        self.link_layers = LinkLayers(self.cursor)
        self.tunnels = Tunnels(self.cursor, self.link_layers)
        self.undecodable = UndecodableGaps()
        self.defragmenter = Defragmenter(counters, self.undecodable)
        self.unknown_links: set[int] = set()
        self.notices: list[str] = []
        self.packet_number = 0
        # The current block
        self.block = b""
        self.table = array("q")
        self.cells = memoryview(self.table)
        self.filled = 0
        self.datagrams: list[Datagram] = []
        # Reassembled packets, appended to the block so that its table can index them
        self.rebuilt: list[bytes] = []
        self.rebuilt_at = 0
        # The current packet
        self.time_ns = 0
        self.header_type = 0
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
        """Expire old fragments. Returns the gaps for undecodable packets since the last call."""
        self.defragmenter.expire(now, self.packet_number)
        return self.undecodable.take()

    def take_notices(self) -> list[str]:
        notices, self.notices = self.notices, []
        return notices

    def _decode_all(self, rows: memoryview) -> int:
        cursor = self.cursor
        total = 0
        row = 0
        while row < len(rows):
            self.packet_number += 1
            self.time_ns = rows[row]
            cursor.at = rows[row + 1]
            cursor.end = cursor.at + rows[row + 2]
            cursor.wire_end = cursor.at + rows[row + 3]
            total += rows[row + 3]
            try:
                self._walk(LINK + (rows[row + 4] & 0xFFFF))
            except Undecodable as error:
                self._skip(error.args[0])
            if cursor.data is not self.block:
                cursor.data = self.block
            row += COLUMNS_IN
        return total

    def _walk(self, header_type: int) -> int:
        self.depth = 0
        for _ in range(MAX_HEADERS):
            self.header_type = header_type
            if header_type == TCP:
                return self._tcp()
            if header_type == IPV4:
                header_type = self._ipv4()
            elif header_type in (LINK_ETHERNET, ETHERNET):
                header_type = self._ethertype_header(14, 12)
            elif header_type in (VLAN, PROVIDER_VLAN):
                header_type = self._ethertype_header(4, 2)
            elif header_type == IPV6:
                header_type = self._ipv6()
            elif header_type == LINK_SLL:
                header_type = self._ethertype_header(16, 14)
            elif header_type == LINK_SLL2:
                header_type = self._ethertype_header(20, 0)
            elif header_type < PROTOCOL:
                header_type = self.link_layers.decode(header_type)
            elif header_type < OTHER:
                header_type = self._above_ip(header_type)
            elif header_type == DATAGRAM:
                return self._datagram()
            else:
                if header_type == NOT_IP:
                    self.counters["not_ip"] += 1
                return DONE
        raise Undecodable("tunnel_depth")

    def _skip(self, reason: str) -> None:
        self.counters[f"skipped.{reason}"] += 1
        self.undecodable.add(self.time_ns / 1e9, self._sender(self.header_type))
        link_type = self.header_type - LINK
        is_new = reason == "unknown_link_type" and link_type not in self.unknown_links
        if is_new and len(self.unknown_links) < MAX_LINK_NOTICES:
            self.unknown_links.add(link_type)
            self.notices.append(
                f"Packets of link type {link_name(link_type)} cannot be decoded, and are skipped. "
                "Capture on an Ethernet interface, or with tcpdump -i any."
            )

    def _sender(self, header_type: int) -> bytes:
        """Return the address whose fetch an undecodable header could hide. Empty (any) for a tunnel."""
        if header_type not in (TCP, ESP):
            return b""
        return self.cursor.data[self.addresses_at : self.addresses_at + self.address_size]

    def _addresses(self) -> bytes:
        return self.cursor.data[self.addresses_at : self.addresses_at + 2 * self.address_size]

    def _header_start(self, size: int) -> int:
        """Return the cursor's position, after checking that `size` bytes were captured there."""
        if self.cursor.at + size > self.cursor.end:
            self.cursor.need(size)
        return self.cursor.at

    def _ethertype_header(self, size: int, type_offset: int) -> int:
        at = self._header_start(size)
        self.cursor.at = at + size
        return u16(self.cursor.data, at + type_offset)

    def _ipv4(self) -> int:
        at = self._header_start(20)
        data = self.cursor.data
        first = data[at]
        if not 0x45 <= first <= 0x4F:
            raise Undecodable("malformed_packet")
        self._enter_ip(at + 12, 4, u16(data, at + 4), at, u16(data, at + 2))
        self.cursor.at = at + (first & 0x0F) * 4
        header_type = PROTOCOL + data[at + 9]
        fragment_field = u16(data, at + 6)
        if fragment_field & 0x3FFF:
            return self._fragment(
                header_type, self.identifier, (fragment_field & 0x1FFF) * 8, not fragment_field & 0x2000
            )
        return header_type

    def _ipv6(self) -> int:
        at = self._header_start(40)
        data = self.cursor.data
        if data[at] >> 4 != 6:
            raise Undecodable("malformed_packet")
        self._enter_ip(at + 8, 16, 0, at + 40, u16(data, at + 4))
        self.cursor.at = at + 40
        return PROTOCOL + data[at + 6]

    def _enter_ip(self, addresses_at: int, address_size: int, identifier: int, at: int, length: int) -> int:
        if self.depth > MAX_TUNNEL_DEPTH:
            raise Undecodable("tunnel_depth")
        self.depth += 1
        self.addresses_at = addresses_at
        self.address_size = address_size
        self.identifier = identifier
        # The IP length excludes link-layer padding. Offloading leaves it 0, or overflows it.
        if length and self.cursor.wire_end - at - length <= 0xFFFF:
            self.cursor.wire_end = at + length
            self.cursor.end = min(self.cursor.end, at + length)
        return 0

    def _above_ip(self, header_type: int) -> int:
        cursor = self.cursor
        if header_type == UDP:
            return self.tunnels.udp()
        if header_type == GRE:
            return self.tunnels.gre()
        if header_type == AH:
            return cursor.step(cursor.u8(1) * 4 + 8, PROTOCOL + cursor.u8(0))
        if self.address_size == 16 and header_type in (HOP_BY_HOP, ROUTING, FRAGMENT, OPTIONS):
            return self._extension(header_type)
        if header_type - PROTOCOL in PLAIN_TUNNELS:
            size, next_type = PLAIN_TUNNELS[header_type - PROTOCOL]
            return cursor.step(size, next_type)
        if header_type in (ESP, COMPRESSED):
            raise Undecodable("encrypted_packet" if header_type == ESP else "unsupported_encapsulation")
        self.counters["not_tcp_or_udp"] += 1
        return DONE

    def _extension(self, header_type: int) -> int:
        cursor = self.cursor
        at = self._header_start(8)
        next_type = PROTOCOL + cursor.u8(0)
        if header_type == FRAGMENT:
            fragment_field = cursor.u16(2)
            identifier = cursor.u32(4)
            cursor.step(8, 0)
            if not fragment_field & 0xFFF9:  # the only fragment
                return next_type
            return self._fragment(next_type, identifier, fragment_field & 0xFFF8, not fragment_field & 1)
        size = cursor.u8(1) * 8 + 8
        route_type = cursor.u8(2)
        is_in_transit = (
            header_type == ROUTING and size >= 24 and cursor.u8(3) != 0 and route_type in (0, 2, 4)
        )
        cursor.step(size, 0)
        if is_in_transit and next_type != PROTOCOL + 4 and next_type != PROTOCOL + 41:
            # The IPv6 header has only the next hop. Segment routing lists the final destination first.
            final = at + 8 if route_type == 4 else at + size - 16
            addresses = self._addresses()[:16] + cursor.data[final : final + 16]
            self._rebuild(addresses, cursor.data[cursor.at : cursor.end], cursor.wire_end - cursor.at)
        return next_type

    def _fragment(self, header_type: int, identifier: int, offset: int, is_last: bool) -> int:
        cursor = self.cursor
        if header_type not in REASSEMBLED_PROTOCOLS:
            self.counters["not_tcp_or_udp"] += 1
            return DONE
        size = cursor.wire_end - cursor.at
        if size <= 0 or offset + size > MAX_PACKET_BYTES or (size % 8 and not is_last):
            raise Undecodable("malformed_packet")
        addresses = self._addresses()
        fragment = Fragment(offset, cursor.data[cursor.at : cursor.end], size, is_last)
        is_harmless = header_type == UDP and offset == 0 and self._is_datagram()
        sender = None if is_harmless else self._sender(header_type)
        key = (addresses, identifier, header_type if self.address_size == 4 else 0)
        packet = self.defragmenter.add(
            key, fragment, header_type, sender, self.time_ns / 1e9, self.packet_number
        )
        if packet is None:
            return DONE
        self._rebuild(addresses, packet.content(), packet.size)
        return packet.header_type

    def _is_datagram(self) -> bool:
        """Whether a first fragment is plain UDP, not a tunnel. This may move the cursor."""
        try:
            return self.cursor.has(8 + 32) and self.tunnels.udp() == DATAGRAM
        except Undecodable:
            return False

    def _rebuild(self, addresses: bytes, payload: bytes, size: int) -> None:
        """Continue decoding in a new buffer that holds these addresses and this payload."""
        cursor = self.cursor
        cursor.data = addresses + payload
        self.addresses_at = 0
        cursor.at = len(addresses)
        cursor.end = len(cursor.data)
        cursor.wire_end = cursor.at + size

    def _tcp(self) -> int:
        cursor = self.cursor
        at = self._header_start(20)
        data = cursor.data
        size_and_flags = u16(data, at + 12)
        payload = at + (size_and_flags >> 12) * 4
        if payload < at + 20 or payload > cursor.wire_end:
            raise Undecodable("malformed_packet")
        base = 0
        if data is not self.block:
            base = self.rebuilt_at
            self.rebuilt.append(data)
            self.rebuilt_at += len(data)
        # Nearly every TCP stack puts the timestamp option at this offset.
        tcp_timestamp = u32(data, at + 24) if at + 28 <= min(payload, cursor.end) else 0
        seq, ack = u32(data, at + 4), u32(data, at + 8)
        row = self.filled
        self.cells[row] = self.time_ns
        self.cells[row + 1] = base + self.addresses_at
        self.cells[row + 2] = self.address_size
        self.cells[row + 3] = base + at
        self.cells[row + 4] = seq
        self.cells[row + 5] = ack
        self.cells[row + 6] = size_and_flags & 0xFF
        self.cells[row + 7] = base + payload
        self.cells[row + 8] = max(0, cursor.end - payload)
        self.cells[row + 9] = cursor.wire_end - payload
        self.cells[row + 10] = self.identifier << 32 | tcp_timestamp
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
                format_address(data[self.addresses_at : middle]),
                u16(data, at),
                format_address(data[middle : middle + self.address_size]),
                u16(data, at + 2),
                data[at + 8 : cursor.end],
                cursor.wire_end - at - 8,
            )
        )
        return DONE
