"""Packets, from the file or interface up to the transport layer.

An object per packet would cost more than decoding it does. So `Frames` and `Segments` each hold a block of
packets: the bytes as they were read, and a table of little-endian 64-bit integers with one row per packet.
"""

import math
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .base import Event


class Frame(NamedTuple):
    """One packet of a `Frames` block, for code outside the hot path."""

    time_ns: int
    data: bytes
    wire_length: int
    link_type: int


CLOCK_STEP = "the clock stepped"  # the reason of a `Gap` whose start no duration may span

TEXT_WATERMARK = 1e18  # lines have no time until they are parsed, so the stage that does so keeps the clock

FRAME_COLUMNS = 5  # time in ns, offset in data, captured length, length on the wire, pcap link type


class Frames(Event):
    """A block of link-layer frames, in capture order."""

    data: bytes
    table: bytes

    @classmethod
    def pack(cls, frames: Iterable[Frame]) -> "Frames":
        parts, table, offset = [], array("q"), 0
        for time_ns, data, wire_length, link_type in frames:
            parts.append(data)
            table.extend((time_ns, offset, len(data), wire_length, link_type))
            offset += len(data)
        return cls(b"".join(parts), table.tobytes())

    def unpack(self) -> Iterator[Frame]:
        cells = iter(self.cells)
        for time_ns, offset, length, wire_length, link_type in zip(*[cells] * FRAME_COLUMNS, strict=True):
            yield Frame(time_ns, self.data[offset : offset + length], wire_length, link_type)

    @property
    def cells(self) -> memoryview:
        return memoryview(self.table).cast("q")

    @property
    def count(self) -> int:
        return len(self.cells) // FRAME_COLUMNS

    @property
    def first_time(self) -> float:
        return self.cells[0] / 1e9

    @property
    def last_time(self) -> float:
        return self.cells[-FRAME_COLUMNS] / 1e9


# Time in ns; offset of the two addresses; size of one address; offset of the TCP header; sequence number;
# acknowledgement number; flags; offset of the payload; its captured length; its length on the wire;
# a tag (IP identifier and TCP timestamp) that a mirrored duplicate shares and a retransmission does not.
SEGMENT_COLUMNS = 11


class Segments(Event):
    """A block of TCP segments, in capture order."""

    data: bytes
    table: bytes


class Datagram(Event):
    """One UDP datagram. `size` is the payload's length on the wire, of which `payload` may be only a part."""

    ts: float
    source: str
    source_port: int
    destination: str
    destination_port: int
    payload: bytes
    size: int


class Lines(Event):
    """A block of whole lines from a file that is text rather than a capture. `first_number` counts from 1."""

    file: str
    first_number: int
    lines: list[str]
    cache: str = ""  # the name of the cache that wrote them; by default the file's
    is_last: bool = False  # the file ends here. Until then, other files' blocks may come between its own
    is_live: bool = False  # the log is being followed, so its lines must not be held back
    next_time: float = math.inf  # with several files, about the earliest time of a line in any later block
    # Only the requests that ended in this range are wanted. Each limit is as `--since` takes it.
    since: str = ""
    until: str = ""
    # It has no lines, and all files have ended. One such block follows for each that had lines, so that a
    # stage that held them back until it knew the last record's time can pass them on in steps.
    is_after_end: bool = False
