# cython: wraparound=False
"""Finds the message boundaries in one direction of an HTTP/1 connection (RFC 9112).

The parser stops after each header block, because only its caller knows whether a body follows: that depends
on the request. Bodies are counted and digested, never kept. A hole inside a body of known length is harmless.
Any other hole, or data that is not HTTP, leaves the parser in the LOST state until its caller finds a new
start line.
"""

from collections import Counter

from ..http.header_parser import REQUEST_HEADER_PARSER, RESPONSE_HEADER_PARSER, line_end
from ..http.limits import MAX_HEADER_BYTES, MAX_HEADER_LINES
from ..http.message import Message, text
from .grammar import (
    BLANK_LINE,
    CHUNK_LINE,
    REQUEST_INSIDE,
    REQUEST_LINE,
    REQUEST_START,
    RESPONSE_START,
    SIMPLE_REQUEST,
    STATUS_LINE,
    TRUNCATED_REQUEST_LINE,
)

IDLE, HEADERS, BODY, CHUNK_SIZE, CHUNK, TRAILERS, UNTIL_CLOSE, LOST = range(8)

BYTES_LIMIT, LINES_LIMIT = MAX_HEADER_BYTES, MAX_HEADER_LINES  # as C integers, once compiled
MAX_CHUNK_LINE_BYTES = 8192
MAX_METHOD_BYTES = 32
CR, LF, SPACE = 13, 10, 32


class MessageParser:
    """An incremental parser for either requests or responses."""

    def __init__(self, parses_requests: bool, counters: Counter[str]) -> None:
        self.parses_requests = parses_requests
        self.header_parser = REQUEST_HEADER_PARSER if parses_requests else RESPONSE_HEADER_PARSER
        self.counters = counters
        self.state = IDLE
        self.message = Message(0.0)
        # The result of the last step
        self.has_headers = False  # the caller must then call `expect_body`
        self.has_ended = False  # the message is complete
        self.has_failed = False  # the rest of the message cannot be parsed
        self.over_limit = False
        self.partial = bytearray()  # a header block or chunk line that continues in the next segment
        self.remaining = 0
        self.body_is_optional = False

    def read(self, data: bytes, at: int, end: int, time: float) -> int:
        """Consume bytes up to the end of a header block, a message or the data. Returns where it stopped."""
        self.has_headers = self.has_ended = self.has_failed = False
        if self.body_is_optional:
            self.body_is_optional = False
            if self._may_start_message(data, at, end):
                self.state = IDLE
        if self.state == IDLE:
            while at < end and data[at] in (CR, LF):
                at += 1
            if at == end:
                return end
            self.message = Message(time)
            self.state = HEADERS
        start = at
        if self.state == HEADERS:
            at = self._read_headers(data, at, end)
        elif self.state in (BODY, CHUNK):
            step = min(self.remaining, end - at)
            self._digest(data, at, at + step)
            self._count_down(step)
            at += step
        elif self.state in (CHUNK_SIZE, TRAILERS):
            at = self._chunk_line(data, at, end)
        else:
            self._digest(data, at, end)
            at = end
        self.message.grow(at - start, time)
        return at

    def read_inside_body(self, data: bytes, at: int, end: int, time: float) -> bool:
        """Fast path of `read` for bytes in the middle of a body. Returns False if it does not apply."""
        if self.state != BODY or self.body_is_optional or end - at >= self.remaining:
            return False
        self._digest(data, at, end)
        self.remaining -= end - at
        self.message.grow(end - at, time)
        return True

    def expect_body(self, possible: bool) -> None:
        """Choose the body's framing from the headers. `possible` is False if there can be no body."""
        message = self.message
        if self.state == LOST:
            return
        if possible and not self.parses_requests:
            message.start_body_digest()
        if possible and message.chunked:
            self.state = CHUNK_SIZE
        elif possible and message.length > 0:
            self.state = BODY
            self.remaining = message.length
        elif possible and message.length < -1:
            self._reject("skipped.invalid_content_length")
        elif possible and message.length < 0 and not self.parses_requests:
            self.state = UNTIL_CLOSE
        else:
            self._end()

    def make_body_optional(self) -> None:
        """If the body has not started, allow the next message to arrive in its place."""
        expected = self.state in (BODY, CHUNK_SIZE, UNTIL_CLOSE)
        self.body_is_optional = expected and self.message.size == self.message.header_size

    def skip(self, length: int, time: float, truncated: bool) -> int:
        """Skip the part of a hole that lies within the current body. Returns the length of that part."""
        self.has_headers = self.has_ended = self.has_failed = False
        if self.body_is_optional or self.state not in (BODY, CHUNK, UNTIL_CLOSE):
            return 0
        self.message.body_hash = None
        if self.state != UNTIL_CLOSE:
            length = min(length, self.remaining)
            self._count_down(length)
        self.message.grow(length, time)
        self.message.lost += 0 if truncated else length
        return length

    def lose_framing(self) -> None:
        """Enter the LOST state. The complete lines of a truncated header block are still parsed."""
        self.has_headers = self.has_ended = self.body_is_optional = False
        self.has_failed = self.state == HEADERS
        if self.state == HEADERS:
            block = bytes(self.partial)
            last_newline = block.rfind(b"\n")
            self.has_headers = (
                self._parse(block[:last_newline]) if last_newline > 0 else self._parse_truncated_line(block)
            )
            self.message.header_size = self.message.size
            self.message.is_truncated = True
        elif self.state != IDLE and not self.message.complete:
            self.message.body_hash = None
        self.partial.clear()
        self.state = LOST

    def close(self, graceful: bool) -> None:
        if self.state == UNTIL_CLOSE:
            self.message.complete = graceful

    def find_start_line(self, data: bytes, at: int, end: int, anywhere: bool) -> int:
        """Return the offset of a start line, or -1. Only pipelining puts one `anywhere` in a segment."""
        pattern = REQUEST_START if self.parses_requests else RESPONSE_START
        if 65 <= data[at] <= 90 and pattern.match(data, at, end):
            return at
        pattern = REQUEST_INSIDE if self.parses_requests else RESPONSE_START
        match = pattern.search(data, at, end) if anywhere else None
        return -1 if match is None else match.start()

    def restart(self) -> None:
        self.body_is_optional = False
        self.state = IDLE

    def is_lost(self) -> bool:
        return self.state == LOST

    def is_in_headers(self) -> bool:
        return self.state == HEADERS

    def _may_start_message(self, data: bytes, at: int, end: int) -> bool:
        if self.parses_requests:
            return self.find_start_line(data, at, end, False) == at
        return b"HTTP/".startswith(data[at : min(end, at + 5)])

    def _digest(self, data: bytes, at: int, end: int) -> None:
        if self.message.body_hash is not None:
            self.message.add_to_digest(data, at, end)

    def _end(self) -> None:
        self.has_ended = self.message.complete = True
        self.state = IDLE

    def _count_down(self, length: int) -> None:
        self.remaining -= length
        if self.remaining == 0:
            if self.state == BODY:
                self._end()
            else:
                self.state = CHUNK_SIZE

    def _read_headers(self, data: bytes, at: int, end: int) -> int:
        if self.partial:
            earlier = len(self.partial)
            self.partial += data[at:end]
            blank = BLANK_LINE.search(self.partial, max(0, earlier - 2))
            if blank is None:
                return self._await_more(end)
            block, stop = bytes(self.partial[: blank.start()]), at + blank.end() - earlier
        else:
            stop = self._fast_headers(data, at, min(end, at + BYTES_LIMIT))
            if stop >= 0:
                self.has_headers = True
                self.message.header_size = self.message.size + stop - at
                return stop
            blank = BLANK_LINE.search(data, at, end)
            if blank is None:
                self.partial += data[at:end]
                return self._await_more(end)
            block, stop = data[at : blank.start()], blank.end()
        if self.partial:
            self.partial.clear()
        self.has_headers = self._parse(block)
        if self.has_headers:
            self.message.header_size = self.message.size + stop - at
        elif not self.over_limit:
            self._reject("skipped.not_http")
        return stop

    def _fast_headers(self, data: bytes, at: int, end: int) -> int:
        """Parse a complete, strictly formatted header block in place. Returns its end, or -1 for any other.

        `_parse` accepts any header block, and returns the same result for these.
        """
        if self.parses_requests:
            return self._fast_request(data, at, end)
        return self._fast_response(data, at, end)

    def _fast_request(self, data: bytes, at: int, end: int) -> int:
        method_end = at
        while method_end < end and 0x41 <= data[method_end] <= 0x5A:
            method_end += 1
        if not (0 < method_end - at <= MAX_METHOD_BYTES and method_end < end and data[method_end] == SPACE):
            return -1
        target = target_end = method_end + 1
        while target_end < end and data[target_end] > SPACE:
            target_end += 1
        is_http11 = target_end < end and data.startswith(b" HTTP/1.1\r\n", target_end, end)
        if target == target_end or not (is_http11 or data.startswith(b" HTTP/1.0\r\n", target_end, end)):
            return -1
        message = self.message
        stop = self.header_parser.scan(message, data, target_end + 11, end, LINES_LIMIT)
        if stop >= 0:
            is_get = method_end - at == 3 and data.startswith(b"GET", at, end)
            message.method = "GET" if is_get else data[at:method_end].decode("ascii")
            message.target = data[target:target_end].decode("utf-8", "backslashreplace")
            message.version = "1.1" if is_http11 else "1.0"
        return stop

    def _fast_response(self, data: bytes, at: int, end: int) -> int:
        is_http11 = at < end and data.startswith(b"HTTP/1.1 ", at, end)
        if end - at < 13 or not (is_http11 or data.startswith(b"HTTP/1.0 ", at, end)):
            return -1
        status = 0
        for index in range(at + 9, at + 12):
            digit = data[index]
            if not 0x30 <= digit <= 0x39:
                return -1
            status = status * 10 + digit - 0x30
        if status < 100 or data[at + 12] not in (SPACE, CR):
            return -1
        stop = self.header_parser.scan(self.message, data, line_end(data, at + 12, end) + 1, end, LINES_LIMIT)
        if stop >= 0:
            self.message.status = status
            self.message.version = "1.1" if is_http11 else "1.0"
        return stop

    def _await_more(self, end: int) -> int:
        start = bytes(self.partial[:5])
        if len(self.partial) > BYTES_LIMIT:
            self.over_limit = True
            self.partial.clear()
        elif not (start[:1].isalpha() if self.parses_requests else b"HTTP/".startswith(start.upper())):
            self._reject("skipped.not_http")
        elif start == b"GET /" and SIMPLE_REQUEST.match(self.partial):
            self.has_headers = self._parse(bytes(self.partial))
            self.message.header_size = len(self.partial)
            self.partial.clear()
        return end

    def _reject(self, counter: str) -> None:
        self.counters[counter] += 1
        self.has_failed = True
        self.message.body_hash = None
        self.partial.clear()
        self.state = LOST

    def _parse(self, block: bytes) -> bool:
        message = self.message
        lines = block.split(b"\n")
        if len(block) > BYTES_LIMIT or len(lines) > LINES_LIMIT:
            self.over_limit = True
            return False
        first = (REQUEST_LINE if self.parses_requests else STATUS_LINE).match(lines[0])
        if first is None:
            simple = SIMPLE_REQUEST.match(block + b"\n") if self.parses_requests else None
            return simple is not None and self._parse(b"GET %s HTTP/0.9" % simple[1])
        if self.parses_requests:
            message.method, message.target, message.version = text(first[1]), text(first[2]), text(first[3])
        else:
            message.version, message.status = text(first[1]), int(first[2])
        self.header_parser.read(message, lines)
        return True

    def _parse_truncated_line(self, line: bytes) -> bool:
        """Parse a truncated start line. It is usable if it extends past the target or the status code."""
        match = TRUNCATED_REQUEST_LINE.match(line) if self.parses_requests else None
        return self._parse(line if match is None else b"%s %s HTTP/1.1" % match.groups())

    def _chunk_line(self, data: bytes, at: int, end: int) -> int:
        newline = data.find(b"\n", at, end)
        stop = end if newline < 0 else newline + 1
        self.partial += data[at:stop]
        if len(self.partial) > MAX_CHUNK_LINE_BYTES:
            self._reject("skipped.invalid_chunk")
        elif newline >= 0:
            line = bytes(self.partial)
            self.partial.clear()
            if self.state == TRAILERS:
                if line.isspace():
                    self._end()
            elif size := CHUNK_LINE.match(line):
                self.remaining = int(size[1], 16)
                self.state = CHUNK if self.remaining else TRAILERS
            elif not line.isspace():  # a blank line ends the previous chunk
                self._reject("skipped.invalid_chunk")
        return stop
