"""Decodes HTTP/2 header blocks (RFC 7541) when some of the blocks before them were never seen.

A block names earlier fields by how recently they entered a table. After a loss the table is emptied. What
enters it from then on has the same index as in the sender's table, and any index past that is unknown. So a
field is either right or left out.
"""

from hpack import Decoder, HPACKError
from hpack.hpack import decode_integer
from hpack.table import HeaderTable

from ..http.limits import MAX_HEAD_BYTES

MAX_TABLE_BYTES = 65536  # what browsers offer. Of a larger table the newest part is kept
ENTRY_OVERHEAD = 100  # what an entry costs in memory, beyond what the protocol counts
UNKNOWN = b""  # the name of a field that we cannot look up
SECRETS = {UNKNOWN, b"authorization", b"proxy-authorization", b"cookie", b"set-cookie"}

Field = tuple[bytes, bytes]


class Table(HeaderTable):
    """No entry is larger than the sender's, so none leaves this table before it leaves theirs."""

    def get_by_index(self, index: int) -> Field:
        if index > self.STATIC_TABLE_LENGTH + len(self.dynamic_entries):
            return UNKNOWN, b""
        return super().get_by_index(index)

    def add(self, name: bytes, value: bytes) -> None:
        super().add(name, b"" if name in SECRETS else value)


class HeaderDecoder(Decoder):
    def __init__(self) -> None:
        super().__init__(MAX_HEAD_BYTES)
        self.header_table = Table()
        self.max_allowed_table_size = 2**32  # the peers' agreement may have been lost

    def read(self, block: bytes) -> list[Field]:
        """Raises `HPACKError`, after which the table must be forgotten."""
        fields: list[Field] = list(self.decode(block, raw=True))
        if self.header_table_size > MAX_TABLE_BYTES:
            self.header_table_size = MAX_TABLE_BYTES
        return fields

    def held_bytes(self) -> int:
        entries = len(self.header_table.dynamic_entries)
        return self.header_table._current_size + ENTRY_OVERHEAD * entries

    def forget(self) -> None:
        size, self.header_table_size = self.header_table_size, 0
        self.header_table_size = size or HeaderTable.DEFAULT_SIZE


def whole_fields(block: bytes) -> bytes:
    """The start of a block that was cut short, up to the end of its last whole field."""
    view, whole = memoryview(block), 0
    try:
        while whole < len(block):
            first = block[whole]
            index_bits = 7 if first & 0x80 else 6 if first & 0x40 else 5 if first & 0x20 else 4
            index, used = decode_integer(view[whole:], index_bits)
            at = whole + used
            strings = 0 if index_bits in (7, 5) else 1 if index else 2
            for _ in range(strings):
                at += sum(decode_integer(view[at:], 7))
            if at > len(block):
                break
            whole = at
    except HPACKError:
        pass
    return block[:whole]
