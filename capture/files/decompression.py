"""Decompresses a file according to its magic number. It never seeks, so pipes work too."""

import sys
from collections.abc import Callable, Iterator
from io import BufferedReader
from typing import Any

READ_BYTES = 2**16  # of compressed input; corruption loses the output of one read
ZSTD_MAX_WINDOW_LOG = 31  # what `zstd --long=31` writes


class DecompressionError(Exception):
    """The compressed data is corrupt. Everything before the corruption has been yielded."""


class _PrefixedStream:
    """A stream with the bytes that were already read from it put back in front."""

    def __init__(self, prefix: bytes, rest: BufferedReader) -> None:
        self.prefix = prefix
        self.rest = rest

    def read(self, size: int) -> bytes:
        taken, self.prefix = self.prefix[:size], self.prefix[size:]
        return taken or self.rest.read(size)


def decompressed(stream: BufferedReader, max_bytes: int) -> Iterator[bytes]:
    """Yield the stream's content in chunks, decompressed if it is gzip, bzip2, xz or zstd."""
    prefix = stream.read(10)
    source = _PrefixedStream(prefix, stream)
    if prefix[:2] == b"\x1f\x8b":
        return _gzip(source, max_bytes)
    if prefix[:3] == b"BZh" and prefix[4:] in (b"1AY&SY", b"\x17rE8P\x90"):
        import bz2

        return _members(source, max_bytes, bz2.BZ2Decompressor, OSError)
    if prefix[:6] == b"\xfd7zXZ\0":
        import lzma

        return _members(source, max_bytes, lzma.LZMADecompressor, lzma.LZMAError)
    if prefix[:4] == b"\x28\xb5\x2f\xfd" or (prefix[1:4] == b"\x2a\x4d\x18" and prefix[0] >> 4 == 5):
        return _zstd(source, max_bytes)  # the second form is a skippable frame, as pzstd writes first
    return _plain(prefix, stream, max_bytes)


def _plain(prefix: bytes, stream: BufferedReader, max_bytes: int) -> Iterator[bytes]:
    yield prefix
    while chunk := stream.read1(max_bytes):
        yield chunk


def _gzip(stream: Any, max_bytes: int) -> Iterator[bytes]:
    import gzip
    import zlib

    try:
        with gzip.GzipFile(fileobj=stream, mode="rb") as content:
            while chunk := content.read1(max_bytes):
                yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise DecompressionError(error) from None


def _zstd(stream: _PrefixedStream, max_bytes: int) -> Iterator[bytes]:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: ZSTD_MAX_WINDOW_LOG}
    return _members(stream, max_bytes, lambda: zstd.ZstdDecompressor(options=options), zstd.ZstdError)


def _members(
    stream: _PrefixedStream, max_bytes: int, new_member: Callable[[], Any], error_type: type[Exception]
) -> Iterator[bytes]:
    """Decompress concatenated members.

    The standard library's file classes would silently treat a corrupt later member as the end of the file.
    """
    member, compressed = None, b""
    while True:
        if member is None or member.needs_input:
            compressed = compressed or stream.read(READ_BYTES)
            if not compressed:
                break
        if member is None:
            if not (compressed := compressed.lstrip(b"\0")):  # padding
                continue
            member = new_member()
        try:
            yield member.decompress(compressed, max_bytes)
        except error_type as error:
            raise DecompressionError(error) from None
        member, compressed = (None, member.unused_data) if member.eof else (member, b"")
    if member is not None:
        raise DecompressionError("unexpected end of file")
