"""Opens a file by its content, and streams it as blocks of frames or of lines."""

import os
import stat
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from io import BufferedReader
from itertools import chain
from typing import Literal

from ...events import Frames, InputError, Lines
from .decompression import DecompressionError, decompressed
from .pcap import Scanner, scanner_for
from .text_lines import encoding_of, lines_of

BLOCK_BYTES = 2**20  # small enough to stay in the processor's cache, large enough to make batching free
STANDARD_INPUT = "-"

CONVERT = "Convert it with `editcap -F pcapng`"
FOREIGN_FORMATS = (  # where the mark is, the mark, what it means, and what to do
    (0, b"snoop\0\0\0", "a snoop capture", CONVERT),
    (0, b"GMBU", "a Network Monitor capture", CONVERT),
    (0, b"RTSS", "a Network Monitor capture", CONVERT),
    (0, b"XCP\0", "a NetXray capture", CONVERT),
    (0, b"TRSNIFF data", "a Sniffer capture", CONVERT),
    (0, b"\x7fver", "a Peek capture", CONVERT),
    (0, b"ObserverPktBuffer", "an Observer capture", CONVERT),
    (0, b"iptrace ", "an AIX iptrace capture", CONVERT),
    (0, b"PK\x03\x04", "a zip archive", "Unpack it first"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", "Unpack it first"),
    (0, b"\x04\x22\x4d\x18", "packed with lz4", "Unpack it first"),
    (257, b"ustar", "a tar archive", "Unpack it first"),
)


class InputFile:
    """A capture or a text file, packed or not. Unless it is a pipe, it is open only while it is read.

    What is wrong past its header goes to `warn`.
    """

    def __init__(self, path: str, warn: Callable[[str], None], counters: Counter[str]) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else path
        self.warn = warn
        self.counters = counters
        self.on_read: Callable[[int], None] = lambda count: None  # told how many more bytes have been read
        self.unpacking_error: Exception | None = None
        self.copy: str | None = None  # of a pipe's content
        self.begun: Iterator[bytes] | None = None  # a pipe's content, once its start has been looked at
        try:
            self.status = os.stat(0 if path == STANDARD_INPUT else path)
        except OSError as error:
            raise self._unreadable(error) from None
        self.is_regular = stat.S_ISREG(self.status.st_mode) and path != STANDARD_INPUT
        self.size = self.status.st_size

    @cached_property
    def kind(self) -> Literal["capture", "text", "empty"]:
        """Raises `InputError` if it is none of these."""
        chunks = self._chunks()
        start = next(chunks, b"")
        if self.is_regular:
            chunks.close()
        else:
            self.begun = chain([start], chunks)
        if scanner_for(start):
            return "capture"
        if self.unpacking_error and not start:
            raise InputError(f"{self.name} cannot be unpacked: {self.unpacking_error}")
        for at, mark, meaning, advice in FOREIGN_FORMATS:
            if start.startswith(mark, at):
                raise InputError(f"{self.name} is {meaning}, not pcap or pcapng. {advice}")
        if start and not encoding_of(start):
            raise InputError(f"{self.name} is not a pcap or pcapng capture")
        return "text" if start else "empty"

    def make_rereadable(self) -> Iterator[None]:
        """Copies a pipe to a temporary file, yielding after each block."""
        if self.is_regular:
            return
        import tempfile

        try:
            with self._open() as pipe, tempfile.NamedTemporaryFile(prefix="cachetap-", delete=False) as copy:
                self.copy = copy.name
                while part := pipe.read1(BLOCK_BYTES):
                    copy.write(part)
                    yield
                self.size, self.is_regular = copy.tell(), True
        except OSError as error:
            raise InputError(f"cannot copy {self.name} to a temporary file: {error.strerror}") from None

    def close(self) -> None:
        self.begun = None
        if self.copy is not None:
            os.unlink(self.copy)
            self.copy = None

    def lines(self) -> Iterator[Lines]:
        start, chunks = self._content()
        number = 1
        for lines in lines_of(chunks, encoding_of(start) or "utf-8", self.counters):
            yield Lines(self.name, number, lines)
            number += len(lines)
        self._warn_if_cut()

    def frames(self) -> Iterator[Frames]:
        scanner = self._plain_scanner()
        if scanner is not None:
            buffers = self._read_in_place(scanner)
        else:
            start, chunks = self._content()
            if (scanner := scanner_for(start)) is None:
                raise InputError(f"{self.name} changed while it was being read")
            buffers = _joined(chunks, scanner)
        is_cut = False
        for data in buffers:
            if block := scanner.scan(data):
                yield block
            if scanner.damage:
                return self.warn(f"{self.name} is damaged: {scanner.damage}. Only what came before is used.")
            is_cut = scanner.consumed < len(data)
        if scanner.goes_back:
            self.warn(
                f"Time goes backwards in {self.name}, which can part requests from their fetches. "
                "If it is several captures joined, give them separately; else sort it with `reordercap`."
            )
        self._warn_if_cut()
        if is_cut and not self.unpacking_error:
            self.warn(f"{self.name} ends in the middle of a packet. All whole packets are used.")

    def _plain_scanner(self) -> Scanner | None:
        """Its scanner, if it is a capture that is neither packed nor piped."""
        if not self.is_regular:
            return None
        try:
            with self._open() as raw:
                return scanner_for(raw.read(12))
        except OSError as error:
            raise self._unreadable(error) from None

    def _read_in_place(self, scanner: Scanner) -> Iterator[bytes]:
        """Reads again the packet that a block cut, which is cheaper than joining it to the next block."""
        position = end = 0
        try:
            with self._open() as raw:
                while len(data := raw.read(end - position + BLOCK_BYTES)) > end - position:
                    self.on_read(position + len(data) - end)
                    end = position + len(data)
                    yield data
                    position = raw.seek(position + scanner.consumed)
        except OSError as error:
            raise self._unreadable(error) from None

    def _warn_if_cut(self) -> None:
        if error := self.unpacking_error:
            self.warn(f"{self.name} cannot be unpacked to its end ({error}). Only what came before is used.")

    def _unreadable(self, error: OSError) -> InputError:
        return InputError(f"cannot read {self.name}: {error.strerror or error}")

    def _open(self) -> BufferedReader:
        if self.copy or self.path != STANDARD_INPUT:
            return open(self.copy or self.path, "rb")
        if os.isatty(0):
            raise InputError("standard input is a terminal. Pipe a capture into it, or name a file")
        return open(0, "rb", closefd=False)

    def _content(self) -> tuple[bytes, Iterator[bytes]]:
        """Its first chunk, and all its chunks."""
        chunks, self.begun = self.begun or self._chunks(), None
        start = next(chunks, b"")
        return start, chain([start], chunks)

    def _chunks(self) -> Generator[bytes, None, None]:
        parts: list[bytes] = []
        size = position = 0
        try:
            with self._open() as raw:
                # Piece by piece, so that what was unpacked before any damage is not lost with it.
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
            self.unpacking_error = error
        except OSError as error:
            raise self._unreadable(error) from None
        self.on_read(max(0, self.size - position))
        if size:
            yield b"".join(parts)


def _joined(chunks: Iterator[bytes], scanner: Scanner) -> Iterator[bytes]:
    """Each chunk, behind what the scanner left of the one before."""
    data = b""
    for chunk in chunks:
        data = data[scanner.consumed :] + chunk
        yield data
