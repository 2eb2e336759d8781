# cython: wraparound=False
"""Finds where HTTP/1 messages start and end in one direction of a connection (RFC 9112).

The reader stops after each head, because only its caller knows whether a body follows: that depends on the
request. Bodies are counted and never copied. A hole inside a body of known length costs nothing. Any other
hole, and anything that is not HTTP, leaves the reader LOST until its caller finds a new head.
"""

from collections import Counter

from ..http.header_parser import REQUEST_FIELDS, RESPONSE_FIELDS
from ..http.limits import MAX_HEAD_BYTES, MAX_HEADER_LINES
from ..http.message import Message, text
from .grammar import (
    BLANK_LINE,
    CHUNK_LINE,
    CUT_REQUEST_LINE,
    REQUEST_INSIDE,
    REQUEST_LINE,
    REQUEST_START,
    RESPONSE_START,
    SIMPLE_REQUEST,
    STATUS_LINE,
)

IDLE, HEAD, BODY, CHUNK_SIZE, CHUNK, TRAILERS, UNTIL_CLOSE, LOST = range(8)

HEAD_LIMIT, LINES_LIMIT = MAX_HEAD_BYTES, MAX_HEADER_LINES  # as C integers, once compiled
MAX_CHUNK_LINE_BYTES = 8192
MAX_METHOD_BYTES = 32
CR, LF, SPACE = 13, 10, 32


class Reader:
    def __init__(self, reads_requests: bool, counters: Counter[str]) -> None:
        self.reads_requests = reads_requests
        self.fields = REQUEST_FIELDS if reads_requests else RESPONSE_FIELDS
        self.counters = counters
        self.state = IDLE
        self.message = Message(0.0)
        # What the last step found
        self.has_head = False  # the caller then calls `expect_body`
        self.has_ended = False  # the message is whole
        self.has_failed = False  # the rest of the message cannot be read
        self.over_limit = False
        self.partial = bytearray()  # a head or a line that the segment did not finish
        self.remaining = 0
        self.body_in_doubt = False

    def read(self, data: bytes, at: int, end: int, time: float) -> int:
        """Take bytes up to the end of a head, of a message or of the run. Returns where it stopped."""
        self.has_head = self.has_ended = self.has_failed = False
        if self.body_in_doubt:
            self.body_in_doubt = False
            if self._may_be_head(data, at, end):
                self.state = IDLE
        if self.state == IDLE:
            while at < end and data[at] in (CR, LF):
                at += 1
            if at == end:
                return end
            self.message = Message(time)
            self.state = HEAD
        start = at
        if self.state == HEAD:
            at = self._head(data, at, end)
        elif self.state in (BODY, CHUNK):
            step = min(self.remaining, end - at)
            self._count_down(step)
            at += step
        elif self.state in (CHUNK_SIZE, TRAILERS):
            at = self._chunk_line(data, at, end)
        else:
            at = end
        self.message.grow(at - start, time)
        return at

    def read_inside_body(self, length: int, time: float) -> bool:
        """As `read`, for a run that neither starts nor ends anything, as most do not. Else returns False."""
        if self.state != BODY or self.body_in_doubt or length >= self.remaining:
            return False
        self.remaining -= length
        self.message.grow(length, time)
        return True

    def expect_body(self, possible: bool) -> None:
        message = self.message
        if self.state == LOST:
            return
        if possible and message.chunked:
            self.state = CHUNK_SIZE
        elif possible and message.length > 0:
            self.state = BODY
            self.remaining = message.length
        elif possible and message.length < -1:
            self._reject("skipped.invalid_content_length")
        elif possible and message.length < 0 and not self.reads_requests:
            self.state = UNTIL_CLOSE
        else:
            self._end()

    def doubt_body(self) -> None:
        """If no byte of the body has come yet, allow that the next message may come in its place."""
        expected = self.state in (BODY, CHUNK_SIZE, UNTIL_CLOSE)
        self.body_in_doubt = expected and self.message.size == self.message.head_size

    def skip(self, length: int, time: float, snapped: bool) -> int:
        """Step over as much of a hole as the message in hand accounts for. Returns how much that is."""
        self.has_head = self.has_ended = self.has_failed = False
        if self.body_in_doubt or self.state not in (BODY, CHUNK, UNTIL_CLOSE):
            return 0
        if self.state != UNTIL_CLOSE:
            length = min(length, self.remaining)
            self._count_down(length)
        self.message.grow(length, time)
        self.message.lost += 0 if snapped else length
        return length

    def lose(self) -> None:
        """Give up on the message's framing. A head that was cut short yields its whole lines."""
        self.has_head = self.has_ended = self.body_in_doubt = False
        self.has_failed = self.state == HEAD
        if self.state == HEAD:
            head = bytes(self.partial)
            whole_lines = head.rfind(b"\n")
            self.has_head = self._parse(head[:whole_lines]) if whole_lines > 0 else self._cut_line(head)
            self.message.head_size = self.message.size
            self.message.is_cut = True
        self.partial.clear()
        self.state = LOST

    def close(self, orderly: bool) -> None:
        if self.state == UNTIL_CLOSE:
            self.message.complete = orderly

    def find_head(self, data: bytes, at: int, end: int, anywhere: bool) -> int:
        """Where a head starts in this run, or -1. Only pipelining starts one inside a segment."""
        pattern = REQUEST_START if self.reads_requests else RESPONSE_START
        if 65 <= data[at] <= 90 and pattern.match(data, at, end):
            return at
        pattern = REQUEST_INSIDE if self.reads_requests else RESPONSE_START
        match = pattern.search(data, at, end) if anywhere else None
        return -1 if match is None else match.start()

    def restart(self) -> None:
        self.body_in_doubt = False
        self.state = IDLE

    def is_lost(self) -> bool:
        return self.state == LOST

    def is_in_head(self) -> bool:
        return self.state == HEAD

    def _may_be_head(self, data: bytes, at: int, end: int) -> bool:
        if self.reads_requests:
            return self.find_head(data, at, end, False) == at
        return b"HTTP/".startswith(data[at : min(end, at + 5)])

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

    def _head(self, data: bytes, at: int, end: int) -> int:
        if self.partial:
            earlier = len(self.partial)
            self.partial += data[at:end]
            blank = BLANK_LINE.search(self.partial, max(0, earlier - 2))
            if blank is None:
                return self._await_more(end)
            head, stop = bytes(self.partial[: blank.start()]), at + blank.end() - earlier
        else:
            stop = self._usual_head(data, at, min(end, at + HEAD_LIMIT))
            if stop >= 0:
                self.has_head = True
                self.message.head_size = self.message.size + stop - at
                return stop
            blank = BLANK_LINE.search(data, at, end)
            if blank is None:
                self.partial += data[at:end]
                return self._await_more(end)
            head, stop = data[at : blank.start()], blank.end()
        if self.partial:
            self.partial.clear()
        self.has_head = self._parse(head)
        if self.has_head:
            self.message.head_size = self.message.size + stop - at
        elif not self.over_limit:
            self._reject("skipped.not_http")
        return stop

    def _usual_head(self, data: bytes, at: int, end: int) -> int:
        """Read in place a head that is whole and strictly written. Returns where it ends, or else -1.

        `_parse` reads any head, and gives the same result for these.
        """
        if self.reads_requests:
            return self._usual_request(data, at, end)
        return self._usual_response(data, at, end)

    def _usual_request(self, data: bytes, at: int, end: int) -> int:
        method_end = at
        while method_end < end and 0x41 <= data[method_end] <= 0x5A:
            method_end += 1
        if not (0 < method_end - at <= MAX_METHOD_BYTES and method_end < end and data[method_end] == SPACE):
            return -1
        target = target_end = method_end + 1
        while target_end < end and data[target_end] > SPACE:
            target_end += 1
        is_current = target_end < end and data.startswith(b" HTTP/1.1\r\n", target_end, end)
        if target == target_end or not (is_current or data.startswith(b" HTTP/1.0\r\n", target_end, end)):
            return -1
        message = self.message
        stop = self.fields.scan(message, data, target_end + 10, end, LINES_LIMIT)
        if stop >= 0:
            is_get = method_end - at == 3 and data.startswith(b"GET", at, end)
            message.method = "GET" if is_get else data[at:method_end].decode("ascii")
            message.target = data[target:target_end].decode("utf-8", "backslashreplace")
            message.version = "1.1" if is_current else "1.0"
        return stop

    def _usual_response(self, data: bytes, at: int, end: int) -> int:
        is_current = at < end and data.startswith(b"HTTP/1.1 ", at, end)
        if end - at < 13 or not (is_current or data.startswith(b"HTTP/1.0 ", at, end)):
            return -1
        status = 0
        for index in range(at + 9, at + 12):
            digit = data[index]
            if not 0x30 <= digit <= 0x39:
                return -1
            status = status * 10 + digit - 0x30
        if status < 100 or data[at + 12] not in (SPACE, CR):
            return -1
        stop = self.fields.scan(self.message, data, at + 12, end, LINES_LIMIT)
        if stop >= 0:
            self.message.status = status
            self.message.version = "1.1" if is_current else "1.0"
        return stop

    def _await_more(self, end: int) -> int:
        start = bytes(self.partial[:5])
        if len(self.partial) > HEAD_LIMIT:
            self.over_limit = True
            self.partial.clear()
        elif not (start[:1].isalpha() if self.reads_requests else b"HTTP/".startswith(start.upper())):
            self._reject("skipped.not_http")
        elif start == b"GET /" and SIMPLE_REQUEST.match(self.partial):
            self.has_head = self._parse(bytes(self.partial))
            self.message.head_size = len(self.partial)
            self.partial.clear()
        return end

    def _reject(self, counter: str) -> None:
        self.counters[counter] += 1
        self.has_failed = True
        self.partial.clear()
        self.state = LOST

    def _parse(self, head: bytes) -> bool:
        message = self.message
        lines = head.split(b"\n")
        if len(head) > HEAD_LIMIT or len(lines) > LINES_LIMIT:
            self.over_limit = True
            return False
        first = (REQUEST_LINE if self.reads_requests else STATUS_LINE).match(lines[0])
        if first is None:
            simple = SIMPLE_REQUEST.match(head + b"\n") if self.reads_requests else None
            return simple is not None and self._parse(b"GET %s HTTP/0.9" % simple[1])
        if self.reads_requests:
            message.method, message.target, message.version = text(first[1]), text(first[2]), text(first[3])
        else:
            message.version, message.status = text(first[1]), int(first[2])
        self.fields.read(message, lines)
        return True

    def _cut_line(self, line: bytes) -> bool:
        """A first line with no end still serves if it got past the target or the status code."""
        cut = CUT_REQUEST_LINE.match(line) if self.reads_requests else None
        return self._parse(line if cut is None else b"%s %s HTTP/1.1" % cut.groups())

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
            elif not line.isspace():  # a blank line ends the chunk before
                self._reject("skipped.invalid_chunk")
        return stop
