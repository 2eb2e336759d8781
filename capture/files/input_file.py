"""Detects a file's type from its content, and streams it as blocks of frames or of lines."""

import codecs
import os
import stat
import zlib
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from io import BufferedReader
from itertools import chain
from typing import Literal

from ...events import Frames, InputError, Lines
from ..traces.oracle_general import is_oracle_general, oracle_general_lines
from .clock_repair import ClockRepair, Repair
from .decompression import DecompressionError, decompressed
from .json_documents import is_json_document, record_lines
from .pcap import Scanner, scanner_for
from .text_lines import SAMPLE_BYTES, decode_lines, detect_encoding

BLOCK_BYTES = 2**20  # small enough for the CPU cache, large enough to make the cost per batch negligible
TAIL_BYTES = 2**14
STANDARD_INPUT = "-"

CONVERT = "Convert it with `editcap -F pcapng`"
UNSUPPORTED_FORMATS = (  # offset, magic number, description, advice
    (0, b"snoop\0\0\0", "a snoop capture", CONVERT),
    (0, b"GMBU", "a Network Monitor capture", CONVERT),
    (0, b"RTSS", "a Network Monitor capture", CONVERT),
    (0, b"XCP\0", "a NetXray capture", CONVERT),
    (0, b"TRSNIFF data", "a Sniffer capture", CONVERT),
    (0, b"\x7fver", "a Peek capture", CONVERT),
    (0, b"ObserverPktBuffer", "an Observer capture", CONVERT),
    (0, b"iptrace ", "an AIX iptrace capture", CONVERT),
    (0, b"PK\x03\x04", "a zip archive", "Extract it first"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", "Extract it first"),
    (0, b"\x04\x22\x4d\x18", "compressed with lz4", "Decompress it first"),
    (257, b"ustar", "a tar archive", "Extract it first"),
)


class InputFile:
    """A capture or a text file, compressed or not. Unless it is a pipe, it is open only while it is read.

    Errors after the file header are reported through `warn`, not raised.
    """

    def __init__(self, path: str, warn: Callable[[str], None], counters: Counter[str]) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else path
        self.warn = warn
        self.counters = counters
        self.on_read: Callable[[int], None] = lambda count: None  # called with the number of newly read bytes
        self.decompression_error: Exception | None = None
        self.temp_path: str | None = None  # a temporary copy of a pipe's content
        self.peeked_chunks: Iterator[bytes] | None = None  # a pipe's content, after `kind` has read its start
        try:
            self.status = os.stat(0 if path == STANDARD_INPUT else path)
        except OSError as error:
            raise self._read_error(error) from None
        self.is_regular = stat.S_ISREG(self.status.st_mode) and path != STANDARD_INPUT
        self.size = self.status.st_size

    @cached_property
    def kind(self) -> Literal["capture", "text", "empty"]:
        """The file's type, detected from its content. Raises `InputError` for any other type."""
        chunks = self._chunks()
        start = next(chunks, b"")
        if self.is_regular:
            chunks.close()
        else:
            self.peeked_chunks = chain([start], chunks)
        if scanner_for(start):
            return "capture"
        if self.decompression_error and not start:
            raise InputError(f"{self.name} cannot be decompressed: {self.decompression_error}")
        for at, magic, description, advice in UNSUPPORTED_FORMATS:
            if start.startswith(magic, at):
                raise InputError(f"{self.name} is {description}, not pcap or pcapng. {advice}")
        if start and not detect_encoding(start) and not is_oracle_general(start):
            raise InputError(f"{self.name} is not a pcap or pcapng capture")
        return "text" if start else "empty"

    def make_rereadable(self) -> Iterator[None]:
        """Copy a pipe to a temporary file, yielding after each block."""
        if self.is_regular:
            return
        import tempfile

        try:
            with (
                self._open() as pipe,
                tempfile.NamedTemporaryFile(prefix="cachetap-", delete=False) as temp_file,
            ):
                self.temp_path = temp_file.name
                while part := pipe.read1(BLOCK_BYTES):
                    temp_file.write(part)
                    yield
                self.size, self.is_regular = temp_file.tell(), True
        except OSError as error:
            raise InputError(f"cannot copy {self.name} to a temporary file: {error.strerror}") from None

    def close(self) -> None:
        self.peeked_chunks = None
        if self.temp_path is not None:
            os.unlink(self.temp_path)
            self.temp_path = None

    def lines(self) -> Iterator[Lines]:
        """Each record of a JSON document or of a binary trace becomes a line."""
        start, chunks = self._content()
        encoding = detect_encoding(start)
        if is_oracle_general(start):
            blocks = oracle_general_lines(chunks)
        elif is_json_document(start[:SAMPLE_BYTES].decode(encoding or "utf-8", "replace")):
            blocks = record_lines(codecs.iterdecode(chunks, encoding or "utf-8", "replace"))
        else:
            blocks = decode_lines(chunks, encoding or "utf-8", self.counters)
        number = 1
        for lines in blocks:
            yield Lines(self.name, number, lines)
            number += len(lines)
        self._warn_if_decompression_failed()

    def ends(self) -> tuple[int, list[str]]:
        """A checksum of a text file's content, and about its last lines."""
        start, chunks = self._content()
        checksum, tail = 0, b""
        for chunk in chunks:
            checksum, tail = zlib.crc32(chunk, checksum), (tail + chunk[-TAIL_BYTES:])[-TAIL_BYTES:]
        return checksum, tail.decode(detect_encoding(start) or "utf-8", "replace").splitlines()

    def frames(self, on_repair: Callable[[Repair], None] = lambda repair: None) -> Iterator[Frames]:
        """The file's frames, with continuous times. Each repair is reported before the frames after it."""
        clock = ClockRepair(self._frames_as_stamped(), on_repair)
        yield from clock.repaired()
        if clock.time_goes_back:
            self.warn(
                f"Time goes backwards in {self.name}, which can separate requests from their fetches. "
                "If it is several captures joined, give them separately; else sort it with `reordercap`."
            )

    def _frames_as_stamped(self) -> Iterator[Frames]:
        scanner = self._uncompressed_scanner()
        if scanner is not None:
            buffers = self._read_in_place(scanner)
        else:
            start, chunks = self._content()
            if (scanner := scanner_for(start)) is None:
                raise InputError(f"{self.name} changed while it was being read")
            buffers = _with_leftover(chunks, scanner)
        is_truncated = False
        for data in buffers:
            if block := scanner.scan(data):
                yield block
            if scanner.corruption:
                return self.warn(
                    f"{self.name} is damaged: {scanner.corruption}. Only what came before is used."
                )
            is_truncated = scanner.consumed < len(data)
        self._warn_if_decompression_failed()
        if is_truncated and not self.decompression_error:
            self.warn(f"{self.name} ends in the middle of a packet. All whole packets are used.")

    def _uncompressed_scanner(self) -> Scanner | None:
        """Return a scanner if this is an uncompressed capture in a regular file."""
        if not self.is_regular:
            return None
        try:
            with self._open() as raw:
                return scanner_for(raw.read(12))
        except OSError as error:
            raise self._read_error(error) from None

    def _read_in_place(self, scanner: Scanner) -> Iterator[bytes]:
        """Yield buffers, re-reading a packet that straddles two. That is cheaper than concatenating them."""
        position = end = 0
        try:
            with self._open() as raw:
                while len(data := raw.read(end - position + BLOCK_BYTES)) > end - position:
                    self.on_read(position + len(data) - end)
                    end = position + len(data)
                    yield data
                    position = raw.seek(position + scanner.consumed)
        except OSError as error:
            raise self._read_error(error) from None

    def _warn_if_decompression_failed(self) -> None:
        if error := self.decompression_error:
            self.warn(f"{self.name} cannot be decompressed to its end ({error}). The rest is skipped.")

    def _read_error(self, error: OSError) -> InputError:
        return InputError(f"cannot read {self.name}: {error.strerror or error}")

    def _open(self) -> BufferedReader:
        if self.temp_path or self.path != STANDARD_INPUT:
            return open(self.temp_path or self.path, "rb")
        if os.isatty(0):
            raise InputError("standard input is a terminal. Pipe a capture into it, or name a file")
        return open(0, "rb", closefd=False)

    def _content(self) -> tuple[bytes, Iterator[bytes]]:
        """Return the first chunk, and an iterator over all chunks including the first."""
        chunks, self.peeked_chunks = self.peeked_chunks or self._chunks(), None
        start = next(chunks, b"")
        return start, chain([start], chunks)

    def _chunks(self) -> Generator[bytes, None, None]:
        parts: list[bytes] = []
        size = position = 0
        try:
            with self._open() as raw:
                # Read in small parts, so that data decompressed before any corruption is kept.
                for part in decompressed(raw, BLOCK_BYTES):
                    parts.append(part)
                    size += len(part)
                    if size >= BLOCK_BYTES // 2:
                        if raw.seekable():
                            self.on_read(raw.tell() - position)
                            position = raw.tell()
                        yield b"".join(parts)
                        parts, size = [], 0
        except DecompressionError as error:
            self.decompression_error = error
        except OSError as error:
            raise self._read_error(error) from None
        self.on_read(max(0, self.size - position))
        if size:
            yield b"".join(parts)


def _with_leftover(chunks: Iterator[bytes], scanner: Scanner) -> Iterator[bytes]:
    """Yield each chunk, prefixed with what the scanner did not consume of the previous one."""
    data = b""
    for chunk in chunks:
        data = data[scanner.consumed :] + chunk
        yield data
