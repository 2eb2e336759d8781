"""Partitions a block of segments by connection, so that several workers can reassemble in parallel."""

from ...events.packets import SEGMENT_COLUMNS, Segments

COLUMNS = SEGMENT_COLUMNS


def split_by_flow(segments: Segments, count: int) -> list[Segments]:
    """Return `count` shards. Each has all the block's data, as copying is faster than selecting."""
    rows = memoryview(segments.table).cast("q")
    tables: list[list[bytes]] = [[] for _ in range(count)]
    _partition(segments.data, segments.table, rows, tables)
    return [Segments(segments.data, b"".join(table)) for table in tables]


def _partition(data: bytes, table: bytes, rows: memoryview, tables: list[list[bytes]]) -> None:
    for row in range(len(rows) // COLUMNS):
        at = row * COLUMNS
        addresses_at, size, ports_at = rows[at + 1], rows[at + 2], rows[at + 3]
        total = 0  # a sum is the same in both directions
        for index in range(2):
            high, low = data[ports_at + 2 * index], data[ports_at + 2 * index + 1]
            total += 256 * high + low + data[addresses_at + (index + 1) * size - 1]
        mixed = total * 40503 >> 8  # mixed, because kernels favour even ports
        tables[mixed % len(tables)].append(table[8 * at : 8 * (at + COLUMNS)])
