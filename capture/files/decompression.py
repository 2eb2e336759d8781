"""A file's content, unpacked if its first bytes say that it is packed. It never seeks, so pipes work too."""

import sys
from collections.abc import Callable, Iterator
from io import BufferedReader
from typing import Any

PIECE_BYTES = 2**16  # of packed input; what one piece gives is lost if it holds damage
ZSTD_MAX_WINDOW_LOG = 31  # what `zstd --long=31` writes


class DecompressionError(Exception):
    """All that came before the fault has been given."""


class _Rejoined:
    """A stream with its first bytes put back."""

    def __init__(self, start: bytes, rest: BufferedReader) -> None:
        self.start = start
        self.rest = rest

    def read(self, size: int) -> bytes:
        taken, self.start = self.start[:size], self.start[size:]
        return taken or self.rest.read(size)


def decompressed(stream: BufferedReader, most_bytes: int) -> Iterator[bytes]:
    start = stream.read(10)
    whole = _Rejoined(start, stream)
    if start[:2] == b"\x1f\x8b":
        return _gzip(whole, most_bytes)
    if start[:3] == b"BZh" and start[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        import bz2

        return _members(whole, most_bytes, bz2.BZ2Decompressor, OSError)
    if start[:6] == b"\xfd7zXZ\0":
        import lzma

        return _members(whole, most_bytes, lzma.LZMADecompressor, lzma.LZMAError)
    if start[:4] == b"\x28\xb5\x2f\xfd" or (start[1:4] == b"\x2a\x4d\x18" and start[0] >> 4 == 5):
        return _zstd(whole, most_bytes)  # the second form is a skippable frame, as pzstd writes first
    return _plain(start, stream, most_bytes)


def _plain(start: bytes, stream: BufferedReader, most_bytes: int) -> Iterator[bytes]:
    yield start
    while piece := stream.read1(most_bytes):
        yield piece


def _gzip(stream: Any, most_bytes: int) -> Iterator[bytes]:
    import gzip
    import zlib

    try:
        with gzip.GzipFile(fileobj=stream, mode="rb") as content:
            while piece := content.read1(most_bytes):
                yield piece
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DecompressionError(error) from None


def _zstd(stream: _Rejoined, most_bytes: int) -> Iterator[bytes]:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: ZSTD_MAX_WINDOW_LOG}
    return _members(stream, most_bytes, lambda: zstd.ZstdDecompressor(options=options), zstd.ZstdError)


def _members(
    stream: _Rejoined, most_bytes: int, new_member: Callable[[], Any], fault: type[Exception]
) -> Iterator[bytes]:
    """The standard library's file classes would take a damaged later member for the end, and say nothing."""
    member, packed = None, b""
    while True:
        if member is None or member.needs_input:
            packed = packed or stream.read(PIECE_BYTES)
            if not packed:
                break
        if member is None:
            if not (packed := packed.lstrip(b"\0")):  # padding
                continue
            member = new_member()
        try:
            yield member.decompress(packed, most_bytes)
        except fault as error:
            raise DecompressionError(error) from None
        member, packed = (None, member.unused_data) if member.eof else (member, b"")
    if member is not None:
        raise DecompressionError("it ends too early")
