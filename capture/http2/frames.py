"""Finds the frames in one direction of an HTTP/2 connection (RFC 9113), and says what they mean.

Only header blocks and GOAWAY are copied. A hole inside any other frame costs nothing. A hole in a header
block costs the rest of that block, and the header table. A hole over a frame's own header costs the framing
too: the reader is then lost until a segment starts with what can only be frames.
"""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hpack import HPACKError, OversizedHeaderListError
from hyperframe.exceptions import HyperframeError
from hyperframe.frame import Frame, HeadersFrame, PushPromiseFrame

from ..http.limits import MAX_HEAD_BYTES, MAX_HEADER_LINES
from .hpack_decoder import Field, HeaderDecoder, whole_fields

DATA, HEADERS, PRIORITY, RESET, SETTINGS, PROMISE, PING, GOAWAY, WINDOW_UPDATE, CONTINUATION = range(10)
IGNORED = -1
END_STREAM, END_HEADERS, PADDED = 0x01, 0x04, 0x08
HEADER = struct.Struct("!IBI")  # length and type, flags, stream
STREAM_BITS = 2**31 - 1
USUAL_FRAME_BYTES = 16384

# For each type: the flags that it defines, whether it names a stream (None: it may), and any fixed length
SHAPES: dict[int, tuple[int, bool | None, int | None]] = {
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
class Head:
    """A header block. `size` counts its frames whole."""

    stream: int
    start: float
    is_promise: bool  # then `stream` is the one promised, or 0 if that was lost
    ends_stream: bool
    size: int = 0
    is_cut: bool = False
    fields: list[Field] = field(default_factory=list)


class Body(NamedTuple):
    """Some more of a stream's bytes, frame headers included."""

    stream: int
    size: int
    ends_stream: bool


class Reset(NamedTuple):
    stream: int


class GoAway(NamedTuple):
    last_stream: int


class Unread(NamedTuple):
    """Bytes that may have held any frames."""

    size: int


FrameEvent = Head | Body | Reset | GoAway | Unread


class HeadTooLarge(Exception):
    pass


class FrameReader:
    def __init__(self, counters: Counter[str], preface_bytes: int, from_start: bool) -> None:
        self.counters = counters
        self.decoder = HeaderDecoder()
        self.is_lost = not from_start
        self.was_lost = self.is_lost  # so what it takes for a frame may be part of a body
        self.longest = USUAL_FRAME_BYTES
        # The frame in hand
        self.partial = bytearray()  # its header so far, and its payload if that is needed
        self.start = 0.0
        self.kind, self.flags, self.stream = IGNORED, 0, 0
        self.remaining = preface_bytes if from_start else 0
        # The header block in hand
        self.head: Head | None = None
        self.block = bytearray()

    def held_bytes(self) -> int:
        return len(self.partial) + len(self.block)

    def read(self, data: bytes, at: int, end: int, time: float) -> Iterator[FrameEvent]:
        """Raises `HeadTooLarge`."""
        if self.is_lost and are_frames(data, at, end, self.longest):
            self.is_lost = False
        while at < end and not self.is_lost:
            if self.remaining:
                step = min(self.remaining, end - at)
                if self.kind == GOAWAY:
                    self.partial += data[at : at + min(step, 4)]
                elif self.head is not None:
                    self.partial += data[at : at + step]
                at += step
                yield from self._pass(step, step)
                continue
            if not self.partial:
                self.start = time
            step = min(HEADER.size - len(self.partial), end - at)
            self.partial += data[at : at + step]
            at += step
            if len(self.partial) == HEADER.size:
                if self._begin_frame():
                    yield from self._pass(0, HEADER.size)
                else:
                    self.counters["skipped.invalid_http2_frame"] += not self.was_lost
                    yield from self._lose(0)
        if at < end:
            yield Unread(end - at)

    def skip(self, length: int) -> Iterator[FrameEvent]:
        """Step over a hole."""
        if self.head is not None:
            yield self._cut_head(self.head)
        elif self.kind == GOAWAY and len(self.partial) < HEADER.size + 4:
            self.kind = IGNORED
        if step := min(length, self.remaining):
            yield from self._pass(step, step)
        if length > step:
            yield from self._lose(length - step)

    def release(self) -> None:
        self.partial.clear()
        self.block.clear()
        self.decoder.forget()

    def _begin_frame(self) -> bool:
        """Returns whether the frame can be one."""
        word, flags, stream = HEADER.unpack(self.partial)
        length, kind, head = word >> 8, word & 0xFF, self.head
        if self.was_lost and not is_usual(kind, flags, stream, length):
            return False
        stream &= STREAM_BITS
        if not is_valid(kind, stream, length) or (head and (kind, stream) != (CONTINUATION, self.stream)):
            return False
        if kind in (HEADERS, PROMISE):
            ends_stream = kind == HEADERS and flags & END_STREAM != 0
            self.head = Head(stream if kind == HEADERS else 0, self.start, kind == PROMISE, ends_stream)
        elif kind == CONTINUATION and head is None:  # of a block that was cut
            kind, flags = DATA, 0
        if self.head is not None and self.head.size + length > MAX_HEAD_BYTES:
            raise HeadTooLarge
        self.kind, self.flags, self.stream, self.remaining = kind, flags, stream, length
        if not self.was_lost:
            self.longest = max(self.longest, length)
        return True

    def _pass(self, payload: int, size: int) -> Iterator[FrameEvent]:
        """`size` more bytes of the frame have passed, of which `payload` follow its header."""
        self.remaining -= payload
        has_ended, head = not self.remaining, self.head
        if self.kind == DATA:
            yield Body(self.stream, size, has_ended and self.flags & END_STREAM != 0)
        elif head is not None:
            head.size += size
        if not has_ended:
            return
        if head is not None:
            self._add_fragment(head)
            if self.flags & END_HEADERS:
                yield self._decode(head)
        elif self.kind == RESET:
            yield Reset(self.stream)
        elif self.kind == GOAWAY:
            yield GoAway(int.from_bytes(self.partial[HEADER.size : HEADER.size + 4]) & STREAM_BITS)
        self.kind = IGNORED
        self.partial.clear()

    def _add_fragment(self, head: Head) -> None:
        raw = memoryview(bytes(self.partial))
        if self.kind == CONTINUATION:
            self.block += b"" if head.is_cut else raw[HEADER.size :]
            return
        try:
            frame, _ = Frame.parse_frame_header(raw[: HEADER.size])
            frame.parse_body(memoryview(bytes(raw[HEADER.size :]) + bytes(self.remaining)))
        except HyperframeError:
            head.is_cut = True
            self.counters["skipped.invalid_http2_frame"] += not self.remaining
            return
        assert isinstance(frame, HeadersFrame | PushPromiseFrame)
        padding = frame.pad_length if self.flags & PADDED else 0
        filled_in = max(0, self.remaining - padding)
        if filled_in <= len(frame.data):
            self.block += frame.data[: len(frame.data) - filled_in]
            if isinstance(frame, PushPromiseFrame):
                head.stream = frame.promised_stream_id

    def _decode(self, head: Head) -> Head:
        block = whole_fields(bytes(self.block)) if head.is_cut else bytes(self.block)
        self.head = None
        self.block.clear()
        try:
            head.fields = self.decoder.read(block)
        except OversizedHeaderListError:
            raise HeadTooLarge from None
        except HPACKError:
            head.is_cut = True
            self.counters["skipped.invalid_http2_headers"] += 1
        if len(head.fields) > MAX_HEADER_LINES:
            raise HeadTooLarge
        if head.is_cut:
            self.decoder.forget()
        return head

    def _cut_head(self, head: Head) -> Head:
        """Give what there is of a block. The rest of its frame is counted as a body's would be."""
        if self.remaining:
            self._add_fragment(head)
            self.kind, self.flags, self.stream = DATA, END_STREAM * head.ends_stream, head.stream
            head.ends_stream = False
        head.is_cut = True
        return self._decode(head)

    def _lose(self, length: int) -> Iterator[FrameEvent]:
        if self.head is not None:
            yield self._cut_head(self.head)
        length += len(self.partial)
        self.is_lost = self.was_lost = True
        self.release()
        yield Unread(length)


def is_valid(kind: int, stream: int, length: int) -> bool:
    _, names_stream, fixed_length = SHAPES.get(kind, (0, None, None))
    if names_stream not in (None, stream > 0) or fixed_length not in (None, length):
        return False
    return length % 6 == 0 if kind == SETTINGS else kind != GOAWAY or length >= 8


def is_usual(kind: int, flags: int, stream: int, length: int) -> bool:
    """Whether a frame header is valid and uses none of the freedom that would let any bytes pass for one."""
    if kind not in SHAPES:
        return kind in COMMON_EXTENSIONS and not flags and length < 1024
    is_empty = kind == DATA and not (length or flags)
    return not (flags & ~SHAPES[kind][0] or stream >> 24 or is_empty) and is_valid(kind, stream, length)


def are_frames(data: bytes, at: int, end: int, longest: int) -> bool:
    """Whether a run starts with a frame header, and has another wherever that implies one."""
    if end - at < HEADER.size:
        return False
    while at + HEADER.size <= end:
        word, flags, stream = HEADER.unpack_from(data, at)
        if word >> 8 > longest or not is_usual(word & 0xFF, flags, stream, word >> 8):
            return False
        at += HEADER.size + (word >> 8)
    return True
