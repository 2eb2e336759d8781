"""BPF filters, in tcpdump's language. libpcap compiles and runs them."""

import re
from array import array
from collections.abc import Callable
from typing import Any

from ..events import Frames, InputError
from ..events.packets import FRAME_COLUMNS

SNAP_LENGTH = 262_144
UNKNOWN_NETMASK = 0xFFFFFFFF
ETHERNET, RAW_IN_FILES = 1, 101  # libpcap's own number for raw IP differs from system to system
# By link type: the offset of the EtherType, and the size of the link header
ETHERTYPE_OFFSETS = {ETHERNET: (12, 14), 113: (14, 16), 276: (0, 20)}
VLAN_TYPES = (b"\x81\x00", b"\x88\xa8", b"\x91\x00")
MAX_TAGS = 8


def compile_filter(expression: str, link_type: int = ETHERNET) -> Any:
    """Compile an expression to a `pcapy.BPFProgram`. Raises `InputError` with libpcap's message."""
    import pcapy

    try:
        link = pcapy.DLT_RAW if link_type == RAW_IN_FILES else link_type
        return pcapy.compile(link, SNAP_LENGTH, expression, 1, UNKNOWN_NETMASK)
    except (pcapy.PcapError, ValueError) as error:
        where = "" if link_type == ETHERNET else f" on link type {link_type}"
        raise InputError(f"the filter {expression!r} cannot be used{where}: {error}") from None


class Filter:
    """A BPF filter for blocks of frames. Unlike tcpdump, it skips VLAN tags unless `vlan` is used."""

    def __init__(self, expression: str) -> None:
        self.expression = expression
        words = set(re.findall(r"\w+", expression))
        self.skips_tags = "vlan" not in words
        self.needs_length = not words.isdisjoint({"len", "length", "less", "greater"})
        self.programs: dict[int, Callable[[bytes], int]] = {}

    def apply(self, block: Frames) -> Frames:
        data, kept = block.data, array("q")
        current_link, header = -1, None
        for row in zip(*[iter(block.cells)] * FRAME_COLUMNS, strict=True):
            _, offset, captured, wire_length, link_type = row
            if link_type != current_link:
                current_link, matches = link_type, self._program(link_type)
                header = ETHERTYPE_OFFSETS.get(link_type) if self.skips_tags else None
            packet = data[offset : offset + captured]
            if header and packet.startswith(VLAN_TYPES, header[0]):
                packet = _strip_vlan_tags(packet, *header)
            if self.needs_length:  # pcapy takes the buffer's length for the wire length
                packet = packet.ljust(min(wire_length, SNAP_LENGTH), b"\0")
            if matches(packet):
                kept.extend(row)
        return Frames(data, kept.tobytes())

    def _program(self, link_type: int) -> Callable[[bytes], int]:
        if link_type not in self.programs:
            self.programs[link_type] = compile_filter(self.expression, link_type).filter
        return self.programs[link_type]


def _strip_vlan_tags(packet: bytes, type_at: int, end: int) -> bytes:
    ethertype, at = packet[type_at : type_at + 2], end
    while ethertype in VLAN_TYPES and at < end + 4 * MAX_TAGS:
        ethertype, at = packet[at + 2 : at + 4], at + 4
    return packet[:type_at] + ethertype + packet[type_at + 2 : end] + packet[at:]
