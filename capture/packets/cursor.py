"""A bounds-checked reader for one packet.

It tracks two ends: `end`, where the captured bytes stop, and `wire_end`, where the packet ended on the wire.
Lengths come from the second, so a short snap length loses content but does not affect byte counts.
"""


class Undecodable(Exception):
    """The packet cannot be decoded. The argument is the reason, which names a `skipped.` counter."""


class Cursor:
    def __init__(self) -> None:
        self.data = b""
        self.at = 0  # offsets are relative to this position
        self.end = 0
        self.wire_end = 0

    def has(self, size: int) -> bool:
        return self.at + size <= self.end

    def need(self, size: int) -> int:
        """Raise `Undecodable` unless `size` more bytes were captured."""
        if self.at + size > self.end:
            raise Undecodable("headers_cut_off" if self.at + size <= self.wire_end else "malformed_packet")
        return 0

    def step(self, size: int, header_type: int) -> int:
        """Skip a header of this size. Returns `header_type`, the type of the next header."""
        self.need(size)
        self.at += size
        return header_type

    def u8(self, offset: int) -> int:
        self.need(offset + 1)
        return self.data[self.at + offset]

    def u16(self, offset: int) -> int:
        return self.u8(offset) << 8 | self.u8(offset + 1)

    def u32(self, offset: int) -> int:
        return self.u16(offset) << 16 | self.u16(offset + 2)

    def little_u16(self, offset: int) -> int:
        return self.u8(offset + 1) << 8 | self.u8(offset)

    def is_ip(self, offset: int, size: int) -> bool:
        """Whether there is an IP header at `offset` whose packet has exactly this size."""
        if not self.has(offset + 20):
            return False
        first = self.u8(offset)
        if first >> 4 == 6:
            return self.u16(offset + 4) + 40 == size
        return 0x45 <= first <= 0x4F and self.u16(offset + 2) == size

    def is_ethernet(self, offset: int) -> bool:
        """Whether the bytes at `offset` look like an Ethernet frame that could carry IP."""
        if not self.has(offset + 15):
            return False
        header_type = self.u16(offset + 12)
        if header_type == 0x0800 or header_type == 0x86DD:
            return self.u8(offset + 14) >> 4 == (4 if header_type == 0x0800 else 6)
        return header_type in (0x8100, 0x88A8, 0x9100, 0x8847, 0x8864, 0x88E7)
