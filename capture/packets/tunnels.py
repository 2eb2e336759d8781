"""Decodes tunnels over IP and UDP. Each method skips one header, and returns the type of the next."""

from .cursor import Cursor, Undecodable
from .header_types import (
    ANY_IP,
    DATAGRAM,
    ETHERNET,
    GRE,
    IPV4,
    IPV6,
    MPLS,
    NOT_IP,
    NSH,
    PPP,
    PPPOE,
    VLAN,
    WIFI,
)
from .link_layers import LinkLayers

VXLAN_PORT, LINUX_VXLAN_PORT, GPE_PORT, GENEVE_PORT = 4789, 8472, 4790, 6081
GTP_PORT, GRE_PORT, MPLS_PORT, TZSP_PORT, DNS_PORT = 2152, 4754, 6635, 37008, 53
ERSPAN, ERSPAN_III, WCCP = 0x88BE, 0x22EB, 0x883E
HAS_CHECKSUM, HAS_ROUTE, HAS_KEY, HAS_SEQUENCE, HAS_ACK = 0x8000, 0x4000, 0x2000, 0x1000, 0x0080


class Tunnels:
    def __init__(self, cursor: Cursor, link_layers: LinkLayers) -> None:
        self.cursor = cursor
        self.link_layers = link_layers

    def gre(self) -> int:
        cursor = self.cursor
        flags = cursor.u16(0)
        header_type = cursor.u16(2)
        version = flags & 7
        if flags & HAS_ROUTE or version > 1:
            raise Undecodable("unsupported_encapsulation")
        size = 4
        size += 4 if flags & HAS_CHECKSUM else 0
        size += 4 if flags & HAS_KEY else 0
        size += 4 if flags & HAS_SEQUENCE else 0
        size += 4 if flags & HAS_ACK and version == 1 else 0
        cursor.step(size, 0)
        if header_type == ERSPAN:  # type I has neither a sequence number nor a header of its own
            return cursor.step(8 if flags & HAS_SEQUENCE else 0, ETHERNET)
        if header_type == ERSPAN_III:
            return self._erspan_iii()
        if header_type == WCCP:  # version 2 adds four bytes
            return cursor.step(0 if cursor.u8(0) >> 4 == 4 else 4, ANY_IP)
        if cursor.at == cursor.wire_end or header_type in (0, 0x00FE, 0x0806, 0x2000, 0x2001):
            return NOT_IP  # keepalives, IS-IS, ARP, CDP and NHRP
        if header_type in (IPV4, IPV6, ETHERNET, MPLS, PPP, PPPOE, NSH, VLAN):
            return header_type
        raise Undecodable("unsupported_encapsulation")

    def _erspan_iii(self) -> int:
        flags = self.cursor.u16(10)
        frame_type = flags >> 10 & 0x1F
        if frame_type not in (0, 2):
            raise Undecodable("unsupported_encapsulation")
        return self.cursor.step(20 if flags & 1 else 12, ANY_IP if frame_type else ETHERNET)

    def udp(self) -> int:
        """Enter a UDP tunnel. For other UDP, returns `DATAGRAM` and leaves the cursor at the UDP header.

        The port alone is not enough, because any client may use it as a source port and get replies there.
        """
        cursor = self.cursor
        cursor.need(8)
        source = cursor.u16(0)
        port = cursor.u16(2)
        if (source == DNS_PORT and not self._is_vxlan()) or port == DNS_PORT:
            return DATAGRAM
        if cursor.wire_end - cursor.at < 8 + 24:  # too small for any tunnel with IP in it
            return DATAGRAM
        if port in (VXLAN_PORT, LINUX_VXLAN_PORT, GPE_PORT) and cursor.u8(8) & 0x08:
            has_next_protocol = cursor.u8(8) & 0x04 and cursor.u8(11)
            return cursor.step(
                16, self.link_layers.next_protocol(cursor.u8(11)) if has_next_protocol else ETHERNET
            )
        if port == GENEVE_PORT and cursor.u8(8) >> 6 == 0 and cursor.u16(10) in (ETHERNET, IPV4, IPV6, MPLS):
            return cursor.step(16 + (cursor.u8(8) & 0x3F) * 4, cursor.u16(10))
        if GTP_PORT in (port, source) and cursor.u16(8) & 0xF0FF == 0x30FF:
            return self._gtp()
        if port == GRE_PORT and cursor.u16(8) & 0x4FFF == 0:
            return cursor.step(8, GRE)
        if port == MPLS_PORT:
            return cursor.step(8, MPLS)
        if port == TZSP_PORT and cursor.u16(8) in (0x0100, 0x0101) and cursor.u16(10) in (1, 18):
            return self._tzsp()
        if self._is_vxlan():
            return cursor.step(16, ETHERNET)
        if cursor.is_ip(8, cursor.u16(4) - 8) and cursor.u8(14 if cursor.u8(8) >> 4 == 6 else 17) == 6:
            return cursor.step(8, ANY_IP)  # TCP with no tunnel header, as in FOU and Teredo
        return DATAGRAM

    def _is_vxlan(self) -> bool:
        """Whether this is VXLAN, by a check strict enough to apply on any port."""
        cursor = self.cursor
        return cursor.is_ethernet(16) and cursor.u32(8) == 0x08000000 and cursor.u8(15) == 0

    def _gtp(self) -> int:
        cursor = self.cursor
        flags = cursor.u8(8)
        cursor.step(20 if flags & 7 else 16, 0)
        while flags & 4 and cursor.u8(-1):  # each header's last byte says whether an extension follows
            size = cursor.u8(0) * 4
            if not size:
                raise Undecodable("malformed_packet")
            cursor.step(size, 0)
        if cursor.u8(0) >> 4 in (4, 6) and not (cursor.is_ethernet(0) and self._has_ip_at(14)):
            return ANY_IP
        return ETHERNET if cursor.is_ethernet(0) else NOT_IP

    def _has_ip_at(self, offset: int) -> bool:
        return self.cursor.is_ip(offset, self.cursor.wire_end - self.cursor.at - offset)

    def _tzsp(self) -> int:
        cursor = self.cursor
        header_type = cursor.step(12, ETHERNET if cursor.u16(10) == 1 else WIFI)
        while cursor.u8(0) != 1:  # the tag that ends the list; 0 is padding
            cursor.step(2 + cursor.u8(1) if cursor.u8(0) else 1, 0)
        return cursor.step(1, header_type)
