"""Parses the frames in one direction of an HTTP/2 connection (RFC 9113) into events.

Only header blocks and GOAWAY frames are copied. A hole inside any other frame is harmless. A hole in a header
block loses the rest of that block, and the HPACK table. A hole over a frame header also loses the framing,
until a segment starts with bytes that can only be frames.
"""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hpack import HPACKError, OversizedHeaderListError
from hyperframe.exceptions import HyperframeError
from hyperframe.frame import Frame, HeadersFrame, PushPromiseFrame

from ..http.limits import MAX_HEADER_BYTES, MAX_HEADER_LINES
from .hpack_decoder import Header, HeaderDecoder, complete_headers_prefix

DATA, HEADERS, PRIORITY, RESET, SETTINGS, PROMISE, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = range(10)
IGNORED = -1
END_STREAM, END_HEADERS, PADDED = 0x01, 0x04, 0x08
FRAME_HEADER = struct.Struct("!IBI")  # length and type, flags, stream
STREAM_BITS = 2**31 - 1
DEFAULT_MAX_FRAME_BYTES = 16384

# By frame type: its defined flags, whether it has a stream ID (None: optional), and any fixed length
FRAME_RULES: dict[int, tuple[int, bool | None, int | None]] = {
    DATA: (0x09, True, None),
    HEADERS: (0x2D, True, None),
    PRIORITY: (0, True, 5),
    RESET: (0, True, 4),
    SETTINGS: (0x01, False, None),
    PROMISE: (0x0C, True, None),
    PING: (0x01, False, 8),
    GOAWAY: (0, False, None),
    WINDOW_UPDATE: (0, None, 4),
    CONTINUATION: (0x04, True, None),
}
COMMON_EXTENSIONS = (0x0A, 0x0C, 0x10)  # ALTSVC, ORIGIN, PRIORITY_UPDATE


@dataclass(slots=True)
class HeaderBlock:
    """A header block. `size` includes the frame headers."""

    stream: int
    start: float
    is_promise: bool  # if so, `stream` is the promised stream, or 0 if that was lost
    ends_stream: bool
    size: int = 0
    is_truncated: bool = False
    headers: list[Header] = field(default_factory=list)


class Body(NamedTuple):
    """More bytes of a stream, including frame headers."""

    stream: int
    size: int
    ends_stream: bool


class Reset(NamedTuple):
    stream: int


class GoAway(NamedTuple):
    last_stream: int


class Unparsed(NamedTuple):
    """Bytes that could not be parsed, and may have contained any frames."""

    size: int


FrameEvent = HeaderBlock | Body | Reset | GoAway | Unparsed


class HeadersTooLarge(Exception):
    pass


class FrameParser:
    """An incremental frame parser for one direction, with its HPACK decoder."""

    def __init__(self, counters: Counter[str], preface_bytes: int, from_start: bool) -> None:
        self.counters = counters
        self.decoder = HeaderDecoder()
        self.is_lost = not from_start
        self.was_lost = self.is_lost  # if so, what looks like a frame may be part of a body
        self.longest = DEFAULT_MAX_FRAME_BYTES
        # The current frame
        self.partial = bytearray()  # its header so far, and its payload if that is needed
        self.start = 0.0
        self.frame_type, self.flags, self.stream = IGNORED, 0, 0
        self.remaining = preface_bytes if from_start else 0
        # The current header block
        self.block: HeaderBlock | None = None
        self.encoded = bytearray()

    def held_bytes(self) -> int:
        return len(self.partial) + len(self.encoded)

    def read(self, data: bytes, at: int, end: int, time: float) -> Iterator[FrameEvent]:
        """Yield the events in `data[at:end]`. Raises `HeadersTooLarge`."""
        if self.is_lost and looks_like_frames(data, at, end, self.longest):
            self.is_lost = False
        while at < end and not self.is_lost:
            if self.remaining:
                step = min(self.remaining, end - at)
                if self.frame_type == GOAWAY:
                    self.partial += data[at : at + min(step, 4)]
                elif self.block is not None:
                    self.partial += data[at : at + step]
                at += step
                yield from self._consume(step, step)
                continue
            if not self.partial:
                self.start = time
            step = min(FRAME_HEADER.size - len(self.partial), end - at)
            self.partial += data[at : at + step]
            at += step
            if len(self.partial) == FRAME_HEADER.size:
                if self._begin_frame():
                    yield from self._consume(0, FRAME_HEADER.size)
                else:
                    self.counters["skipped.invalid_http2_frame"] += not self.was_lost
                    yield from self._lose_framing(0)
        if at < end:
            yield Unparsed(end - at)

    def skip(self, length: int) -> Iterator[FrameEvent]:
        """Skip a hole, and yield the events that result."""
        if self.block is not None:
            yield self._truncate_block(self.block)
        elif self.frame_type == GOAWAY and len(self.partial) < FRAME_HEADER.size + 4:
            self.frame_type = IGNORED
        if step := min(length, self.remaining):
            yield from self._consume(step, step)
        if length > step:
            yield from self._lose_framing(length - step)

    def release(self) -> None:
        self.partial.clear()
        self.encoded.clear()
        self.decoder.reset_table()

    def _begin_frame(self) -> bool:
        """Parse the buffered frame header. Returns whether it is valid."""
        word, flags, stream = FRAME_HEADER.unpack(self.partial)
        length, frame_type, block = word >> 8, word & 0xFF, self.block
        if self.was_lost and not is_plausible(frame_type, flags, stream, length):
            return False
        stream &= STREAM_BITS
        if not is_valid(frame_type, stream, length) or (
            block and (frame_type, stream) != (CONTINUATION, self.stream)
        ):
            return False
        if frame_type in (HEADERS, PROMISE):
            ends_stream = frame_type == HEADERS and flags & END_STREAM != 0
            self.block = HeaderBlock(
                stream if frame_type == HEADERS else 0, self.start, frame_type == PROMISE, ends_stream
            )
        elif frame_type == CONTINUATION and block is None:  # of a block that was truncated
            frame_type, flags = DATA, 0
        if self.block is not None and self.block.size + length > MAX_HEADER_BYTES:
            raise HeadersTooLarge
        self.frame_type, self.flags, self.stream, self.remaining = frame_type, flags, stream, length
        if not self.was_lost:
            self.longest = max(self.longest, length)
        return True

    def _consume(self, payload: int, size: int) -> Iterator[FrameEvent]:
        """Consume `size` more bytes of the frame, of which `payload` are after the frame header."""
        self.remaining -= payload
        has_ended, block = not self.remaining, self.block
        if self.frame_type == DATA:
            yield Body(self.stream, size, has_ended and self.flags & END_STREAM != 0)
        elif block is not None:
            block.size += size
        if not has_ended:
            return
        if block is not None:
            self._add_fragment(block)
            if self.flags & END_HEADERS:
                yield self._decode(block)
        elif self.frame_type == RESET:
            yield Reset(self.stream)
        elif self.frame_type == GOAWAY:
            yield GoAway(
                int.from_bytes(self.partial[FRAME_HEADER.size : FRAME_HEADER.size + 4]) & STREAM_BITS
            )
        self.frame_type = IGNORED
        self.partial.clear()

    def _add_fragment(self, block: HeaderBlock) -> None:
        raw = memoryview(bytes(self.partial))
        if self.frame_type == CONTINUATION:
            self.encoded += b"" if block.is_truncated else raw[FRAME_HEADER.size :]
            return
        try:
            frame, _ = Frame.parse_frame_header(raw[: FRAME_HEADER.size])
            frame.parse_body(memoryview(bytes(raw[FRAME_HEADER.size :]) + bytes(self.remaining)))
        except HyperframeError:
            block.is_truncated = True
            self.counters["skipped.invalid_http2_frame"] += not self.remaining
            return
        assert isinstance(frame, HeadersFrame | PushPromiseFrame)
        padding = frame.pad_length if self.flags & PADDED else 0
        zero_filled = max(0, self.remaining - padding)
        if zero_filled <= len(frame.data):
            self.encoded += frame.data[: len(frame.data) - zero_filled]
            if isinstance(frame, PushPromiseFrame):
                block.stream = frame.promised_stream_id

    def _decode(self, block: HeaderBlock) -> HeaderBlock:
        encoded = complete_headers_prefix(bytes(self.encoded)) if block.is_truncated else bytes(self.encoded)
        self.block = None
        self.encoded.clear()
        try:
            block.headers = self.decoder.read(encoded)
        except OversizedHeaderListError:
            raise HeadersTooLarge from None
        except HPACKError:
            block.is_truncated = True
            self.counters["skipped.invalid_http2_headers"] += 1
        if len(block.headers) > MAX_HEADER_LINES:
            raise HeadersTooLarge
        if block.is_truncated:
            self.decoder.reset_table()
        return block

    def _truncate_block(self, block: HeaderBlock) -> HeaderBlock:
        """Decode the captured part of a header block. The rest of its frame is counted as body bytes."""
        if self.remaining:
            self._add_fragment(block)
            self.frame_type, self.flags, self.stream = DATA, END_STREAM * block.ends_stream, block.stream
            block.ends_stream = False
        block.is_truncated = True
        return self._decode(block)

    def _lose_framing(self, length: int) -> Iterator[FrameEvent]:
        if self.block is not None:
            yield self._truncate_block(self.block)
        length += len(self.partial)
        self.is_lost = self.was_lost = True
        self.release()
        yield Unparsed(length)


def is_valid(frame_type: int, stream: int, length: int) -> bool:
    _, has_stream, fixed_length = FRAME_RULES.get(frame_type, (0, None, None))
    if has_stream not in (None, stream > 0) or fixed_length not in (None, length):
        return False
    return length % 6 == 0 if frame_type == SETTINGS else frame_type != GOAWAY or length >= 8


def is_plausible(frame_type: int, flags: int, stream: int, length: int) -> bool:
    """Whether a frame header is valid and uses no unusual type, flag or ID that random bytes would match."""
    if frame_type not in FRAME_RULES:
        return frame_type in COMMON_EXTENSIONS and not flags and length < 1024
    is_empty = frame_type == DATA and not (length or flags)
    return not (flags & ~FRAME_RULES[frame_type][0] or stream >> 24 or is_empty) and is_valid(
        frame_type, stream, length
    )


def looks_like_frames(data: bytes, at: int, end: int, longest: int) -> bool:
    """Whether the data starts with a frame header, and each frame's length leads to another one."""
    if end - at < FRAME_HEADER.size:
        return False
    while at + FRAME_HEADER.size <= end:
        word, flags, stream = FRAME_HEADER.unpack_from(data, at)
        if word >> 8 > longest or not is_plausible(word & 0xFF, flags, stream, word >> 8):
            return False
        at += FRAME_HEADER.size + (word >> 8)
    return True
