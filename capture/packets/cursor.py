"""A position in one packet, which cannot read past that packet's end.

Two ends are tracked: `end`, where the captured bytes stop, and `wire_end`, where the packet stopped on the
wire. Lengths come from the second, so a short snap length costs content but no counts.
"""


class Unreadable(Exception):
    """The packet is given up. The argument is the reason, as it is counted."""


class Cursor:
    def __init__(self) -> None:
        self.data = b""
        self.at = 0  # offsets are counted from here
        self.end = 0
        self.wire_end = 0

    def has(self, size: int) -> bool:
        return self.at + size <= self.end

    def need(self, size: int) -> int:
        if self.at + size > self.end:
            raise Unreadable("headers_cut_off" if self.at + size <= self.wire_end else "malformed_packet")
        return 0

    def step(self, size: int, kind: int) -> int:
        """Pass a header of this size. Returns `kind`, which is what follows it."""
        self.need(size)
        self.at += size
        return kind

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
        """Whether an IP header lies here and gives its packet exactly this size."""
        if not self.has(offset + 20):
            return False
        first = self.u8(offset)
        if first >> 4 == 6:
            return self.u16(offset + 4) + 40 == size
        return 0x45 <= first <= 0x4F and self.u16(offset + 2) == size

    def is_ethernet(self, offset: int) -> bool:
        """Whether what lies here looks like an Ethernet frame that could lead to IP."""
        if not self.has(offset + 15):
            return False
        kind = self.u16(offset + 12)
        if kind == 0x0800 or kind == 0x86DD:
            return self.u8(offset + 14) >> 4 == (4 if kind == 0x0800 else 6)
        return kind in (0x8100, 0x88A8, 0x9100, 0x8847, 0x8864, 0x88E7)
