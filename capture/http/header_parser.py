# cython: wraparound=False
"""Sorts the lines of a head into the slots of a record.

Lines are read where they lie. One that is not kept makes no object, and most are told by the length and the
end letters of their name. Kept lines recur, so a recent one is known again by one comparison.
"""

from typing import Any

from ...events import RequestHeaders, ResponseHeaders
from .message import MAX_VALUE_CHARS, Message

# Fields that steer parsing have slots after those of the record.
FRAMING = ("content_length", "transfer_encoding", "upgrade")
PRESENCE_ONLY = {"authorization", "cookie", "set_cookie"}
OTHER_NAMES = {
    "forwarded_for": ("x-forwarded-for", "x-real-ip"),
    "authorization": ("authorization", "proxy-authorization"),
    "x_cache": ("x-cache", "x-cache-status", "x-proxy-cache", "cf-cache-status"),
}
MAX_REMEMBERED_BYTES = 256
PATIENCE = 8  # lines such as tags seldom recur, and remembering each would cost more than it saves
MAX_LENGTH_DIGITS = 17  # sums of such lengths fit in 64 bits


def is_space(byte: int) -> bool:
    return byte == 0x20 or 0x09 <= byte <= 0x0D


def line_end(data: bytes, at: int, end: int) -> int:
    """Where the next line feed is, or else `end`. Compiled, this is cheaper than a call to `find`."""
    while at < end and data[at] != 0x0A:
        at += 1
    return at


def shape_of(data: bytes, at: int, end: int) -> int:
    """A number under 1024 for the name that lies here, whatever its case."""
    return ((end - at) * 97 + (data[at] & 31) * 32 + (data[end - 1] & 31)) & 1023


def place_of(data: bytes, at: int, end: int) -> int:
    """Where to remember the line that starts here: a number under 512, from a few of its bytes."""
    last = end - 1
    name = data[at] * 61 + data[min(at + 9, last)] * 23
    return (name + data[min(at + 15, last)] * 7 + data[min(at + 20, last)]) & 511


class Field:
    def __init__(self, name: bytes, slot: int, is_presence_only: bool, alike: "Field | None") -> None:
        self.name = name
        self.slot = slot
        self.is_presence_only = is_presence_only
        self.alike = alike  # the next field whose name has this shape

    def is_named(self, data: bytes, at: int, end: int) -> bool:
        if end - at != len(self.name):
            return False
        for offset in range(end - at):
            byte = data[at + offset]
            if (byte | 0x20 if 0x41 <= byte <= 0x5A else byte) != self.name[offset]:
                return False
        return True


class Known:
    """A line that was seen lately, with its end."""

    def __init__(self) -> None:
        self.line = b""
        self.slot = 0
        self.value = ""
        self.passed_over = 0  # the other lines that have come to its place since it last did


class Fields:
    def __init__(self, record: type[RequestHeaders] | type[ResponseHeaders]) -> None:
        names = record.__struct_fields__ + FRAMING
        self.record = record
        self.blank: list[Any] = [False if name in PRESENCE_ONLY else None for name in names]
        self.by_shape: list[Field | None] = [None] * 1024
        for slot, name in enumerate(names):
            for spelling in OTHER_NAMES.get(name, (name.replace("_", "-"),)):
                raw = spelling.encode()
                shape = shape_of(raw, 0, len(raw))
                self.by_shape[shape] = Field(raw, slot, name in PRESENCE_ONLY, self.by_shape[shape])
        self.remembered = [Known() for _ in range(512)]
        self.recent: list[tuple[list[Any], Any]] = [([], None)] * 64  # values, and the record made of them

    def scan(self, message: Message, data: bytes, at: int, end: int, most_lines: int) -> int:
        """Take the lines after the one that `at` is in, up to a blank one. Returns where that ends.

        Returns -1, with the message untouched, if they are unfinished, folded or too many.
        """
        values = self.blank[:]
        places = 0
        at = line_end(data, at, end) + 1
        for _ in range(most_lines):
            if at >= end or data[at] in (0x20, 0x09):
                break
            place = place_of(data, at, end)
            known = self.remembered[place]
            if len(known.line) > 0 and data.startswith(known.line, at, end):
                put(values, known.slot, known.value)
                known.passed_over = 0
                at += len(known.line)
                places += place
                continue
            stop = line_end(data, at, end)
            if stop == end:
                break
            if stop == at or (stop == at + 1 and data[at] == 0x0D):
                self.fill(message, values, places & 63)
                return stop + 1
            self._add(values, data, at, stop, known if stop - at < MAX_REMEMBERED_BYTES else None)
            at = stop + 1
        return -1

    def read(self, message: Message, lines: list[bytes]) -> None:
        """Take the lines of any HTTP/1 head, the first of which is its start line."""
        values = self.blank[:]
        line = b""
        for number in range(1, len(lines)):
            following = lines[number]
            if following and following[0] in (0x20, 0x09):  # the obsolete way to continue a line
                line = line.rstrip() + b" " + following.lstrip()
                continue
            self.add_line(values, line)
            line = following
        self.add_line(values, line)
        self.fill(message, values)

    def add_line(self, values: list[Any], line: bytes) -> None:
        self._add(values, line, 0, len(line), None)

    def fill(self, message: Message, values: list[Any], place: int = 0) -> None:
        """This uses up `values`. If they were also the last at this place, the two heads share a record."""
        message.upgrade = values.pop()
        coding = values.pop()
        length = values.pop()
        recent = self.recent[place]
        if values != recent[0]:
            recent = self.recent[place] = values, self.record(*values)
        message.headers = recent[1]
        if coding is not None and coding.lower() != "identity":
            message.chunked = coding.lower().endswith("chunked")
        elif length is not None:
            message.length = declared_length(length)

    def _add(self, values: list[Any], data: bytes, at: int, end: int, known: Known | None) -> None:
        """Take one line. It may be remembered in `known`, with the line feed at `end`."""
        colon = at
        while colon < end and data[colon] != 0x3A:
            colon += 1
        name_end = colon
        while name_end > at and is_space(data[name_end - 1]):
            name_end -= 1
        if name_end == at:
            return
        field = self.by_shape[shape_of(data, at, name_end)]
        while field is not None and not field.is_named(data, at, name_end):
            field = field.alike
        if field is None:
            return
        if field.is_presence_only:
            values[field.slot] = True
            return
        value = value_of(data, min(colon + 1, end), end)
        put(values, field.slot, value)
        if known is not None:
            known.passed_over += 1
            if known.passed_over >= PATIENCE:
                known.line, known.slot, known.value = data[at : end + 1], field.slot, value
                known.passed_over = 0


def value_of(data: bytes, at: int, end: int) -> str:
    while at < end and is_space(data[at]):
        at += 1
    while end > at and is_space(data[end - 1]):
        end -= 1
    return data[at : min(end, at + MAX_VALUE_CHARS)].decode("utf-8", "backslashreplace")


def put(values: list[Any], slot: int, value: str) -> None:
    earlier = values[slot]
    if earlier is not None:
        value = f"{earlier}, {value}"
        value = value[max(0, len(value) - MAX_VALUE_CHARS) :]
    values[slot] = value


def declared_length(value: str) -> int:
    """A Content-Length, which may be repeated. -2 if it is not one number."""
    if "," in value:
        distinct = {part.strip() for part in value.split(",")}
        value = distinct.pop() if len(distinct) == 1 else ""
    if not 0 < len(value) <= MAX_LENGTH_DIGITS:
        return -2
    length = 0
    for character in value:
        digit = ord(character)
        if not 0x30 <= digit <= 0x39:
            return -2
        length = length * 10 + digit - 0x30
    return length


REQUEST_FIELDS = Fields(RequestHeaders)
RESPONSE_FIELDS = Fields(ResponseHeaders)
