"""Keeps parsed blocks of lines in temporary files, until it is known which of them are wanted."""

import math
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import msgspec

from ...analysis.logs.lines import LineBatch, LogSource
from ...events import Chain, InputError, LogEntry
from .file_parser import Batch

MEMORY_BYTES = 2**23  # of each file, so that a short range never reaches the disk

Block = tuple[list[Batch], float]  # with `Lines.next_time`

# A log's batch is its source's number and its entries. A trace's has only chains.
_decoder = msgspec.msgpack.Decoder(tuple[list[tuple[int, list[LogEntry], list[Chain]]], float])


class SpoolFile:
    def __init__(self) -> None:
        self.file = SpooledTemporaryFile(MEMORY_BYTES, prefix="cachetap-")  # noqa: SIM115
        self.latest = -math.inf


class Spool:
    """Writes to the newer of two files, and deletes the older once all of it is too old.

    So it holds about twice the time that is wanted, however long the input is.
    """

    def __init__(self) -> None:
        self.older, self.newer = SpoolFile(), SpoolFile()
        self.sources: dict[object, tuple[int, LogSource]] = {}

    def add(self, block: Block, latest: float, wanted_from: float) -> None:
        if self.older.latest < wanted_from:
            self.older.file.close()
            self.older, self.newer = self.newer, SpoolFile()
        self.newer.latest = max(self.newer.latest, latest)
        try:
            data = msgspec.msgpack.encode((list(map(self._plain, block[0])), block[1]))
            self.newer.file.write(len(data).to_bytes(8) + data)
            self.newer.file.flush()
        except (OSError, OverflowError, UnicodeError) as error:
            raise InputError(
                f"cannot keep the requests in a temporary file: {error}. Give --since and --until as dates"
            ) from None

    def blocks(self) -> Iterator[Block]:
        sources = dict(self.sources.values())
        for file in (self.older.file, self.newer.file):
            file.seek(0)
            while size := int.from_bytes(file.read(8)):
                batches, next_time = _decoder.decode(file.read(size))
                yield (
                    [chains or LineBatch(sources[at], entries) for at, entries, chains in batches],
                    next_time,
                )
            file.close()

    def close(self) -> None:
        self.older.file.close()
        self.newer.file.close()

    def _plain(self, batch: Batch) -> tuple[int, list[LogEntry], list[Chain]]:
        if not isinstance(batch, LineBatch):
            return 0, [], batch
        source = batch.lines[0].source
        key = source.cache, source.format_name, source.has_own_codes, source.size_includes_headers
        number, _ = self.sources.get(key, (len(self.sources), None))
        self.sources[key] = number, source
        return number, [line.entry for line in batch.lines], []
