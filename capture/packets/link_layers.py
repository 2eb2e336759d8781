"""Decodes link layers and their tags. Each method skips one header, and returns the type of the next."""

from .cursor import Cursor, Undecodable
from .header_types import ANY_IP, ETHERNET, IPV4, IPV6, LINK, MPLS, NOT_IP, NSH, PPP, PPPOE, PROTOCOL, WIFI

# header type: (size of the header, offset of the EtherType in it)
ETHERTYPE_HEADERS = {
    0x9100: (4, 2),  # QinQ before 802.1ad
    0x9200: (4, 2),
    0x8909: (8, 6),  # Cisco metadata
    0x8926: (6, 4),  # VN-Tag
    0x893F: (8, 6),  # 802.1BR
    LINK + 104: (4, 2),  # Cisco HDLC
    LINK + 242: (44, 40),  # IP over InfiniBand
}
# header type: (size of the header, type of the header that always follows)
FIXED_HEADERS = {
    0x8848: (0, MPLS),  # multicast
    0x88E7: (4, ETHERNET),  # 802.1ah
    0x8903: (2, ETHERNET),  # FabricPath
    LINK + 9: (0, PPP),
    LINK + 12: (0, ANY_IP),  # raw IP, as Linux numbers it
    LINK + 14: (0, ANY_IP),  # and as OpenBSD does
    LINK + 50: (0, PPP),
    LINK + 51: (0, PPPOE),
    LINK + 226: (24, ANY_IP),  # Solaris ipnet
    LINK + 228: (0, ANY_IP),
    LINK + 229: (0, ANY_IP),
}
NULL_LINK, LOOP, PFLOG, RADIOTAP, PPI, NFLOG, PKTAP, DARWIN_PKTAP = 0, 108, 117, 127, 192, 239, 258, 149
MACSEC = 0x88E5
MAX_ETHERNET_LENGTH = 0x5FF  # up to here, the EtherType field is a length
NFLOG_PAYLOAD = 9


class LinkLayers:
    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor

    def decode(self, header_type: int) -> int:
        cursor = self.cursor
        if header_type == ANY_IP:
            return IPV6 if cursor.u8(0) >> 4 == 6 else IPV4
        if header_type == MPLS:
            return self._mpls()
        if header_type == PPPOE:
            return cursor.step(6, PPP if cursor.u8(1) == 0 else NOT_IP)
        if header_type == PPP:
            return self._ppp()
        if header_type == NSH:
            return self._nsh()
        if header_type <= MAX_ETHERNET_LENGTH:
            return self._snap(0)
        if header_type == MACSEC:
            raise Undecodable("encrypted_packet")
        if header_type in ETHERTYPE_HEADERS:
            size, offset = ETHERTYPE_HEADERS[header_type]
            return cursor.step(size, cursor.u16(offset))
        if header_type in FIXED_HEADERS:
            size, next_type = FIXED_HEADERS[header_type]
            return cursor.step(size, next_type)
        return self._link(header_type - LINK) if LINK <= header_type < PROTOCOL else NOT_IP

    def _link(self, link_type: int) -> int:
        cursor = self.cursor
        if link_type in (NULL_LINK, LOOP):
            family = cursor.u8(0) | cursor.u8(3)  # in either byte order; each system numbers IPv6 its own way
            return cursor.step(4, ANY_IP if family in (2, 10, 23, 24, 26, 28, 30) else NOT_IP)
        if link_type == NFLOG:
            return self._nflog()
        if link_type == PFLOG:
            return cursor.step((cursor.u8(0) + 3) & ~3, ANY_IP)
        if link_type == PPI:
            return cursor.step(cursor.little_u16(2), LINK + cursor.little_u16(4))
        if link_type in (PKTAP, DARWIN_PKTAP):
            return cursor.step(cursor.little_u16(0), LINK + cursor.little_u16(8))
        if link_type == RADIOTAP:
            return self._radiotap()
        if link_type == WIFI - LINK:
            return self._wifi()
        raise Undecodable("unknown_link_type")

    def _mpls(self) -> int:
        """Skip one MPLS label. The payload after the last label has no type field, so it is guessed."""
        cursor = self.cursor
        if not cursor.u8(2) & 1:
            return cursor.step(4, MPLS)
        cursor.step(4, 0)
        version = cursor.u8(0) >> 4
        if cursor.is_ip(0, cursor.wire_end - cursor.at):
            return ANY_IP
        if version == 0 and cursor.is_ethernet(4):
            return cursor.step(4, ETHERNET)  # a pseudowire's control word
        if cursor.is_ethernet(0) and not self._is_padded_ip():
            return ETHERNET
        if version in (4, 6):
            return ANY_IP
        cursor.need(min(19, cursor.wire_end - cursor.at))  # raises if too little was captured to guess
        return NOT_IP

    def _is_padded_ip(self) -> bool:
        size = self.cursor.wire_end - self.cursor.at
        for padding in range(1, 11):  # noqa: SIM110 (a generator cannot be compiled here)
            if self.cursor.is_ip(0, size - padding):
                return True
        return False

    def _ppp(self) -> int:
        cursor = self.cursor
        first = cursor.u8(0)
        if first in (0x0F, 0x8F):  # Cisco HDLC shares a link type with PPP
            return cursor.step(4, cursor.u16(2))
        if first == 0xFF:
            cursor.step(2, 0)
        size = 1 if cursor.u8(0) & 1 else 2
        protocol = cursor.u8(0) if size == 1 else cursor.u16(0)
        if protocol in (0x21, 0x57, 0x281):
            return cursor.step(size, MPLS if protocol == 0x281 else ANY_IP)
        if protocol in (0x2D, 0x2F, 0x3D, 0x53, 0xFD):  # compressed, multilink or encrypted
            raise Undecodable("unsupported_encapsulation")
        return NOT_IP

    def _nsh(self) -> int:
        cursor = self.cursor
        protocol = cursor.u8(3)
        return cursor.step((cursor.u8(1) & 0x3F) * 4, self.next_protocol(protocol))

    def next_protocol(self, protocol: int) -> int:
        """Map a next-protocol number of NSH or VXLAN-GPE to a header type."""
        if not 1 <= protocol <= 5:
            raise Undecodable("unsupported_encapsulation")
        return (IPV4, IPV6, ETHERNET, NSH, MPLS)[protocol - 1]

    def _snap(self, offset: int) -> int:
        cursor = self.cursor
        if cursor.at + offset + 8 > cursor.wire_end or cursor.u32(offset) != 0xAAAA0300:
            return NOT_IP
        is_ethertype = cursor.u16(offset + 4) in (0, 0xF8)
        return cursor.step(offset + 8, cursor.u16(offset + 6) if is_ethertype else NOT_IP)

    def _nflog(self) -> int:
        cursor = self.cursor
        if cursor.u8(0) not in (2, 7, 10):  # IPv4, bridge, IPv6
            return NOT_IP
        is_bridged = cursor.u8(0) == 7
        cursor.step(4, 0)
        # The capturing host's byte order; the first attribute's type is small
        is_big_endian = cursor.u8(2) == 0
        while cursor.at < cursor.wire_end:
            size = cursor.u16(0) if is_big_endian else cursor.little_u16(0)
            if (cursor.u16(2) if is_big_endian else cursor.little_u16(2)) == NFLOG_PAYLOAD:
                is_other = is_bridged and cursor.u8(4) >> 4 not in (4, 6)
                return cursor.step(4, NOT_IP if is_other else ANY_IP)
            if size < 4:
                raise Undecodable("malformed_packet")
            cursor.step((size + 3) & ~3, 0)
        raise Undecodable("headers_cut_off")  # the rule copied none of the packet

    def _radiotap(self) -> int:
        cursor = self.cursor
        present = cursor.u8(4)
        offset = 8
        while cursor.u8(offset - 1) & 0x80:
            offset += 4
        if present & 1:
            offset = ((offset + 7) & ~7) + 8  # a timestamp comes before the flags
        if present & 2 and cursor.u8(offset) & 0x40:
            raise Undecodable("malformed_packet")  # the frame check sequence failed
        return cursor.step(cursor.little_u16(2), WIFI)

    def _wifi(self) -> int:
        cursor = self.cursor
        control = cursor.u8(0)
        flags = cursor.u8(1)
        if control & 0x4F != 0x08:  # not a data frame, or an empty one
            return NOT_IP
        if flags & 0x40:
            raise Undecodable("encrypted_packet")
        size = 30 if flags & 3 == 3 else 24
        is_aggregate = False
        if control & 0x80:  # with quality of service
            is_aggregate = cursor.u8(size) & 0x80 != 0
            size += 6 if flags & 0x80 else 2
        if is_aggregate or flags & 0x04 or cursor.u8(22) & 0x0F:  # several packets, or a fragment
            raise Undecodable("unsupported_encapsulation")
        is_padded = size % 4 and cursor.u16(size) != 0xAAAA  # some drivers align what follows
        return self._snap(size + 2 if is_padded else size)
