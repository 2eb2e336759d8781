"""An HPACK decoder (RFC 7541) that tolerates the loss of earlier header blocks.

A block refers to earlier headers by their age in the dynamic table. After a loss the table is emptied.
Entries added from then on have the same indexes as in the sender's table, and any higher index is unknown. So
a header is either decoded correctly or left out.
"""

from hpack import Decoder, HPACKError
from hpack.hpack import decode_integer
from hpack.table import HeaderTable

from ..http.limits import MAX_HEADER_BYTES

MAX_TABLE_BYTES = 65536  # what browsers advertise. Of a larger table, the newest entries are kept
ENTRY_OVERHEAD = 100  # bytes of memory per entry, beyond what HPACK counts
UNKNOWN = b""  # the name of a header that cannot be looked up
SECRETS = {UNKNOWN, b"authorization", b"proxy-authorization", b"cookie", b"set-cookie"}

Header = tuple[bytes, bytes]


class LossTolerantTable(HeaderTable):
    """A dynamic table that allows unknown indexes and stores no secrets.

    No entry is larger than the sender's, so none is evicted here before the sender evicts it.
    """

    def get_by_index(self, index: int) -> Header:
        if index > self.STATIC_TABLE_LENGTH + len(self.dynamic_entries):
            return UNKNOWN, b""
        return super().get_by_index(index)

    def add(self, name: bytes, value: bytes) -> None:
        super().add(name, b"" if name in SECRETS else value)


class HeaderDecoder(Decoder):
    def __init__(self) -> None:
        super().__init__(MAX_HEADER_BYTES)
        self.header_table = LossTolerantTable()
        self.max_allowed_table_size = 2**32  # the SETTINGS frame may have been lost

    def read(self, block: bytes) -> list[Header]:
        """Decode a header block. Raises `HPACKError`, after which the table must be reset."""
        headers: list[Header] = list(self.decode(block, raw=True))
        if self.header_table_size > MAX_TABLE_BYTES:
            self.header_table_size = MAX_TABLE_BYTES
        return headers

    def held_bytes(self) -> int:
        entries = len(self.header_table.dynamic_entries)
        return self.header_table._current_size + ENTRY_OVERHEAD * entries

    def reset_table(self) -> None:
        size, self.header_table_size = self.header_table_size, 0
        self.header_table_size = size or HeaderTable.DEFAULT_SIZE


def complete_headers_prefix(block: bytes) -> bytes:
    """Return a truncated header block up to the end of its last complete header."""
    view, complete = memoryview(block), 0
    try:
        while complete < len(block):
            first = block[complete]
            index_bits = 7 if first & 0x80 else 6 if first & 0x40 else 5 if first & 0x20 else 4
            index, used = decode_integer(view[complete:], index_bits)
            at = complete + used
            strings = 0 if index_bits in (7, 5) else 1 if index else 2
            for _ in range(strings):
                at += sum(decode_integer(view[at:], 7))
            if at > len(block):
                break
            complete = at
    except HPACKError:
        pass
    return block[:complete]
