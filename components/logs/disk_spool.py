"""Keeps records on disk until they can be put in order, so that memory does not grow with the input."""

import os
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any, NamedTuple

import msgspec

from ...events import InputError

BLOCK_RECORDS = 1000  # a reader holds one block


class Block(NamedTuple):
    offset: int
    size: int
    checksum: int


class Spool:
    """One temporary file, which has no name and so cannot be left behind."""

    def __init__(self) -> None:
        self.file: IO[bytes] | None = None
        self.size = 0

    def write(self, records: Sequence[Any]) -> Iterator[Block]:
        for start in range(0, len(records), BLOCK_RECORDS):
            data = zlib.compress(msgspec.msgpack.encode(records[start : start + BLOCK_RECORDS]), 1)
            try:
                self.file = self.file or tempfile.TemporaryFile()  # noqa: SIM115
                self.file.write(data)
                self.file.flush()
            except OSError as error:
                fix = "Set TMPDIR to a folder with room."
                raise InputError(f"cannot write a temporary file: {error.strerror}. {fix}") from None
            yield Block(self.size, len(data), zlib.crc32(data))
            self.size += len(data)

    def read(self, blocks: Sequence[Block], kind: type) -> Iterator[Any]:
        decoder = msgspec.msgpack.Decoder(list[kind])  # type: ignore[valid-type]
        for offset, size, _ in blocks:
            assert self.file is not None
            yield from decoder.decode(zlib.decompress(os.pread(self.file.fileno(), size, offset)))

    def close(self) -> None:
        if self.file is not None:
            with suppress(OSError):  # `write` has reported it
                self.file.close()
