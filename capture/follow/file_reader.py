"""Reads one log file from a saved position, and notices if it is truncated."""

import grp
import hashlib
import os
import re
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile

import msgspec

from ..files.decompression import DecompressionError, decompressed
from .line_buffer import LineBuffer

HEAD_BYTES = 4096  # longer than a W3C header, which the files of one log may share
CHUNK_BYTES = 2**16
IDLE_SECONDS = 60.0  # a writer has reopened its log long before this
COMPRESSION_RATIO = 10  # typical of logs; it only estimates the backlog

_HEADER = re.compile(r"#|\D*[,;\t]\D*$")  # a request has digits


class Cursor(msgspec.Struct, array_like=True, eq=False):
    """How far a file has been read. Its start identifies it, since inodes are reused and copies get new ones.

    The order of the fields is part of the saved format.
    """

    offset: int = 0  # just after a line, in the uncompressed content
    lines: int = 0
    fingerprint: bytes = b""  # of the bytes before `offset`, up to HEAD_BYTES
    inode: int = 0
    is_complete: bool = False  # the file has been compressed, and read to its end

    def move(self, offset: int, head: bytes) -> None:
        self.offset, self.fingerprint = offset, _digest(head[:offset])

    def matches(self, head: bytes) -> bool:
        return not self.offset or _digest(head[: self.offset]) == self.fingerprint


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=12).digest()


class FoundFile:
    """A file as a scan found it. `head` is the start of its uncompressed content."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.head = b""
        self.is_damaged = False
        with open(path, "rb") as stream:
            self.status = os.fstat(stream.fileno())
            with suppress(DecompressionError):  # it may be half written
                for chunk in decompressed(stream, HEAD_BYTES):
                    self.head = (self.head + chunk)[:HEAD_BYTES]
                    if len(self.head) == HEAD_BYTES:
                        break
            magic = os.pread(stream.fileno(), 4, 0)
        self.is_compressed = magic.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zX")) or (
            bool(self.head) and not magic.startswith(self.head[:4])
        )

    def is_unchanged(self, status: os.stat_result) -> bool:
        return all(getattr(status, key) == getattr(self.status, key) for key in _STATUS_KEYS)

    def cursor_at_end(self) -> Cursor:
        cursor = Cursor(inode=self.status.st_ino, is_complete=self.is_compressed)
        if self.is_compressed:
            cursor.move(len(self.head), self.head)
            return cursor
        with open(self.path, "rb") as stream:
            start = stream.seek(max(0, self.status.st_size - CHUNK_BYTES))
            cursor.move(start + stream.read(CHUNK_BYTES).rfind(b"\n") + 1, self.head)
        return cursor


_STATUS_KEYS = ("st_ino", "st_size", "st_ctime_ns")


class FileChanged(Exception):
    """The file no longer holds what was read from it."""


class FileReader:
    """Keeps its file open, so it can finish one that is moved or deleted. It moves `cursor` as it reads."""

    def __init__(self, file: FoundFile, cursor: Cursor, counters: Counter[str]) -> None:
        self.file = file
        self.cursor = cursor
        self.counters = counters
        self.buffer = LineBuffer(counters)
        self.head = file.head[: cursor.offset]
        self.stream = open(file.path, "rb")  # noqa: SIM115
        self.chunks = self._unread_chunks() if file.is_compressed else None
        if self._status().st_ino != file.status.st_ino:
            self.close()
            raise FileChanged

    @property
    def position(self) -> int:
        return self.cursor.offset + self.buffer.held_bytes

    @property
    def backlog(self) -> int:
        """The bytes that are left to read."""
        size = self._status().st_size
        if self.chunks is None:
            return max(0, size - self.position)
        return 0 if self.cursor.is_complete else (size - self.stream.tell()) * COMPRESSION_RATIO + CHUNK_BYTES

    @property
    def is_idle(self) -> bool:
        return self.cursor.is_complete or time.time() - self._status().st_ctime > IDLE_SECONDS

    def header(self) -> list[str]:
        """The comments or column names at the file's start, which a parser needs if reading begins later."""
        return list(takewhile(_HEADER.match, LineBuffer(Counter()).feed(self.head)))

    def current_head(self) -> bytes:
        """As `FoundFile.head`, though the file may have grown and been deleted since."""
        return self.file.head if self.chunks else os.pread(self.stream.fileno(), HEAD_BYTES, 0)

    def holds(self, head: bytes, size: int) -> bool:
        """Whether the file still has this start, and at least this size."""
        return self.chunks is not None or (
            os.pread(self.stream.fileno(), len(head), 0) == head and self._status().st_size >= size
        )

    def read(self, size: int) -> list[str]:
        """Returns the whole lines in about `size` more bytes. Raises `FileChanged`."""
        position = self.position
        if self.chunks is None:
            data = os.pread(self.stream.fileno(), size, position)
        else:
            parts = [part for _, part in zip(range(size // CHUNK_BYTES + 1), self.chunks, strict=False)]
            data = b"".join(parts)
            if not parts:
                self.cursor.is_complete = True
                return self.read_last_line()
        head = self.head + data[: HEAD_BYTES - len(self.head)]
        # Only after the read, because the file may be truncated at any moment.
        if not self.holds(head, position + len(data)):
            raise FileChanged
        self.head = head
        self.counters["followed_bytes"] += len(data)
        return self._consumed(self.buffer.feed(data), position + len(data))

    def read_last_line(self) -> list[str]:
        """For a file that is no longer written: its last line, if that has no ending."""
        end = self.position
        return self._consumed(self.buffer.flush(), end)

    def close(self) -> None:
        self.stream.close()

    def _consumed(self, lines: list[str], position: int) -> list[str]:
        self.cursor.move(position - self.buffer.held_bytes, self.head)
        self.cursor.lines += len(lines)
        return lines

    def _status(self) -> os.stat_result:
        return os.fstat(self.stream.fileno())

    def _unread_chunks(self) -> Iterator[bytes]:
        """Yields empty chunks up to the cursor, so that a long skip does not block."""
        skip = self.cursor.offset
        try:
            for chunk in decompressed(self.stream, CHUNK_BYTES):
                yield chunk[skip:]
                skip = max(0, skip - len(chunk))
        except DecompressionError:
            self.file.is_damaged = True


def read_problem(path: str, error: OSError) -> str:
    """The message for a log that cannot be opened. Logs are usually readable by a group, such as adm."""
    text = f"cannot read {path}: {error.strerror}"
    if isinstance(error, PermissionError):
        blocked = os.path.abspath(path)
        while not os.path.exists(blocked):  # a folder above it may be what denies access
            blocked = os.path.dirname(blocked)
        with suppress(OSError, KeyError):
            status = os.stat(blocked)
            group = grp.getgrgid(status.st_gid).gr_name
            if status.st_mode & 0o040 and status.st_gid:
                return f"{text}. The group {group} can: `sudo usermod -aG {group} $USER`, and log in again"
            return f"{text}. {blocked} has the group {group}. Let a group that you are in read it"
    return text
