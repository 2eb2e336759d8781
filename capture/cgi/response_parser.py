# cython: wraparound=False
"""Parses an application's output: a CGI header block (RFC 3875), then a body, which is counted and digested.

The status comes from an HTTP status line, which uWSGI and non-parsed-header scripts send, or else from a
`Status` header. With neither, it is 302 if there is a `Location`, and otherwise 200.
"""

import re
from collections import Counter

from ..http.header_parser import RESPONSE_HEADER_PARSER, is_space, line_end
from ..http.limits import MAX_HEADER_BYTES, MAX_HEADER_LINES
from ..http.message import Message

HEADER_END = re.compile(rb"(?:\A|\n)\r?\n")
# RFC 3875 requires one of these, so they tell a header block from a body that resembles one.
REQUIRED_HEADER = re.compile(rb"\AHTTP/|^(?:status|location|content-type):", re.IGNORECASE | re.MULTILINE)
BYTES_LIMIT, LINES_LIMIT = MAX_HEADER_BYTES, MAX_HEADER_LINES  # as C integers, once compiled
MAX_NAME_BYTES = 256
CR, LF, COLON = 13, 10, 58


class ResponseParser:
    """An incremental parser for one response. If its header block cannot be read, its status stays 0."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.header_parser = RESPONSE_HEADER_PARSER
        self.message: Message | None = None
        self.in_body = False
        self.partial: bytearray | None = None  # a header block that continues in the next segment
        self.may_lack_start = False  # earlier output may have been missed

    def read(self, data: bytes, at: int, end: int, began: float, time: float) -> None:
        """Consume output. `began` is when the framing that carries it started to arrive."""
        while at < end and not self.in_body:
            if self.partial is None:
                self._start_header_block(began)
            at = self._read_headers(data, at, end, time)
            began = time
        if self.message is not None:
            if self.message.body_hash is not None:
                self.message.add_to_digest(data, at, end)
            self.message.grow(end - at, time)

    def skip(self, length: int, time: float, is_lost: bool) -> None:
        """Count output that was not captured."""
        self.truncate()
        self.in_body = True
        self.add_unparsed(length, time, is_lost)

    def add_unparsed(self, length: int, time: float, is_lost: bool) -> None:
        """Count bytes that may have held output, or only framing and error messages."""
        self.truncate()
        self.may_lack_start = True
        if self.message is None:
            self.message = Message(time)
        self.message.body_hash = None
        self.message.grow(length, time)
        self.message.lost += length if is_lost else 0

    def truncate(self) -> None:
        """Parse the complete lines of an unfinished header block. Applications send `Status` first."""
        if self.partial is None:
            return
        assert self.message is not None
        block = bytes(self.partial[: self.partial.rfind(b"\n") + 1])
        self.partial = None
        self.in_body = self.message.is_truncated = True
        self.message.header_size = self.message.size
        if block:
            self._parse(block)

    def held_bytes(self) -> int:
        return 0 if self.partial is None else len(self.partial)

    def _start_header_block(self, time: float) -> None:
        """Start a message that includes what came before it: 1xx responses, or unparsed bytes."""
        earlier = self.message
        self.message = Message(time)
        if earlier is not None:
            self.message.absorb(earlier)

    def _read_headers(self, data: bytes, at: int, end: int, time: float) -> int:
        """Consume bytes up to the end of the header block or of the data. Returns where it stopped."""
        message = self.message
        assert message is not None
        stop = -1
        if self.partial is None and not self.may_lack_start:
            stop = self._fast_headers(message, data, at, min(end, at + BYTES_LIMIT))
        if stop < 0:
            stop = self._buffer_headers(data, at, end)
        message.grow(stop - at, time)
        if self.partial is None:
            message.header_size = message.size
            self.in_body = not message.is_interim()
            if not self.in_body:
                message.status = 0
            elif message.status:
                message.start_body_digest()
        return stop

    def _fast_headers(self, message: Message, data: bytes, at: int, end: int) -> int:
        """Parse a complete header block in place. Returns its end, or -1 if `_parse` is needed."""
        if not starts_like_header_block(data, at, end):
            return -1
        status = status_of(data, at, end)
        if not status:
            return -1
        stop = self.header_parser.scan(message, data, at, end, LINES_LIMIT)
        if stop >= 0:
            message.status = status
        return stop

    def _buffer_headers(self, data: bytes, at: int, end: int) -> int:
        partial = bytearray() if self.partial is None else self.partial
        self.partial = None
        earlier = len(partial)
        partial += data[at : min(end, at + BYTES_LIMIT + 1 - earlier)]
        start = bytes(partial[: MAX_NAME_BYTES + 1])
        blank = HEADER_END.search(partial, max(0, earlier - 2))
        size = len(partial) if blank is None else blank.end()
        if not starts_like_header_block(start, 0, len(start)):
            self._count_invalid()
        elif size > BYTES_LIMIT:
            self.counters["dropped.head_limit"] += 1
        elif blank is None:
            self.partial = partial
        else:
            self._parse(bytes(partial[:size]))
        return at + size - earlier

    def _parse(self, block: bytes) -> None:
        assert self.message is not None
        lines = block.split(b"\n")
        status = status_of(block, 0, len(block))
        if len(lines) > LINES_LIMIT + 1:
            self.counters["dropped.head_limit"] += 1
        elif not status or (self.may_lack_start and not REQUIRED_HEADER.search(block)):
            self._count_invalid()
        else:
            self.message.status = status
            self.header_parser.read(self.message, [b"", *lines])

    def _count_invalid(self) -> None:
        if not self.may_lack_start:
            self.counters["skipped.invalid_cgi_response"] += 1


def starts_like_header_block(data: bytes, at: int, end: int) -> bool:
    """Whether these bytes can be the start of a status line, a header or the blank line."""
    if data[at] in (CR, LF) or data.startswith(b"HTTP/", at, end):
        return True
    for index in range(at, min(end, at + MAX_NAME_BYTES)):
        byte = data[index]
        if byte == COLON:
            return index > at
        if not (0x61 <= byte | 0x20 <= 0x7A or 0x2D <= byte <= 0x39 or byte == 0x5F):
            return False
    return end - at <= MAX_NAME_BYTES


def status_of(data: bytes, at: int, end: int) -> int:
    """The status that the header block at `at` gives, or 0 if it gives an invalid one."""
    if data.startswith(b"HTTP/", at, end):
        while at < end and not is_space(data[at]):
            at += 1
        return status_code(data, at, end)
    default = 200
    while at < end and data[at] != LF and not (data[at] == CR and at + 1 < end and data[at + 1] == LF):
        if has_name(data, at, end, b"status:"):
            return status_code(data, at + 7, end)
        if has_name(data, at, end, b"location:"):
            default = 302
        at = line_end(data, at, end) + 1
    return default


def has_name(data: bytes, at: int, end: int, name: bytes) -> bool:
    if end - at < len(name):
        return False
    offset = 0
    while offset < len(name) and data[at + offset] | 0x20 == name[offset]:
        offset += 1
    return offset == len(name)


def status_code(data: bytes, at: int, end: int) -> int:
    while at < end and data[at] in (0x20, 0x09):
        at += 1
    if end - at < 4 or not is_space(data[at + 3]):
        return 0
    status = 0
    for index in range(at, at + 3):
        digit = data[index]
        if not 0x30 <= digit <= 0x39:
            return 0
        status = status * 10 + digit - 0x30
    return status if status >= 100 else 0
