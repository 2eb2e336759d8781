# cython: wraparound=False
"""Parses header lines into a `RequestHeaders` or `ResponseHeaders` record.

Lines are parsed in place. A header that is not kept allocates nothing, and most are rejected by a hash of the
name's length and its first and last letters. Kept lines recur, so they are cached and matched with one
comparison.
"""

import re
from typing import Any

from ...events import RequestHeaders, ResponseHeaders
from .digests import KEY
from .message import MAX_VALUE_CHARS, Message

_FLAGS = ("is_lower_case", "is_partial")  # fields that are no header
# Headers that control message framing. Their slots follow those of the record, and the user's digest is last.
FRAMING = ("content_length", "transfer_encoding", "upgrade")
PRESENCE_ONLY = {"authorization", "cookie", "from_varnish", "set_cookie"}
ALIASES = {
    "forwarded_for": ("x-forwarded-for", "x-real-ip"),
    "location": ("location", "x-accel-redirect"),
    "from_varnish": ("x-varnish",),
    **dict.fromkeys(_FLAGS, ()),
    "x_cache": ("x-cache", "x-cache-status", "x-proxy-cache", "cf-cache-status"),
}
# Operators choose their own names, such as X-FastCGI-Cache, so any other with "cache" in it is judged by its
# value. Squid's X-Cache-Lookup says only that a copy existed.
OTHER_STATUS_HEADER = re.compile(
    rb"(?!x-cache-lookup)[^:]*:\s*(hit|miss|expired|stale|updating|revalidated|bypass|pass)(?![\w-])", re.I
)
USER_INFO = re.compile(rb"\A((?:[A-Za-z][A-Za-z0-9+.-]*:)?//)[^/]*@")
MAX_CACHED_LINE_BYTES = 256
REPLACE_AFTER_MISSES = 8  # lines such as ETags rarely recur, and caching each would cost more than it saves
MAX_LENGTH_DIGITS = 17  # sums of such lengths fit in 64 bits


def is_space(byte: int) -> bool:
    return byte == 0x20 or 0x09 <= byte <= 0x0D


def line_end(data: bytes, at: int, end: int) -> int:
    """Return the index of the next line feed, or `end`. Compiled, this is faster than calling `find`."""
    while at < end and data[at] != 0x0A:
        at += 1
    return at


def name_hash(data: bytes, at: int, end: int) -> int:
    """Return a case-insensitive hash, below 1024, of the header name `data[at:end]`."""
    return ((end - at) * 97 + (data[at] & 31) * 32 + (data[end - 1] & 31)) & 1023


def mentions_cache(data: bytes, at: int, end: int) -> bool:
    """Whether the header name `data[at:end]` contains "cache", in any case."""
    for start in range(at, end - 4):
        is_candidate = data[start] | 0x20 == 0x63 and data[start + 3] | 0x20 == 0x68  # spares most slices
        if is_candidate and data[start : start + 5].lower() == b"cache":
            return True
    return False


def line_hash(data: bytes, at: int, end: int) -> int:
    """Return the line cache index, below 512, for the line at `at`. It hashes only a few bytes."""
    last = end - 1
    name = data[at] * 61 + data[min(at + 9, last)] * 23
    return (name + data[min(at + 15, last)] * 7 + data[min(at + 20, last)]) & 511


class HeaderName:
    """The name of a header that is kept, and its slot in the record."""

    def __init__(
        self, name: bytes, slot: int, is_presence_only: bool, next_in_bucket: "HeaderName | None"
    ) -> None:
        self.name = name
        self.slot = slot
        self.is_presence_only = is_presence_only
        self.next_in_bucket = next_in_bucket

    def matches(self, data: bytes, at: int, end: int) -> bool:
        if end - at != len(self.name):
            return False
        for offset in range(end - at):
            byte = data[at + offset]
            if (byte | 0x20 if 0x41 <= byte <= 0x5A else byte) != self.name[offset]:
                return False
        return True


def name_table(names: list[tuple[str, int, bool]]) -> list[HeaderName | None]:
    """A hash table of lower-case names, each with its slot and whether only its presence is kept."""
    buckets: list[HeaderName | None] = [None] * 1024
    for name, slot, is_presence_only in names:
        raw = name.encode()
        bucket = name_hash(raw, 0, len(raw))
        buckets[bucket] = HeaderName(raw, slot, is_presence_only, buckets[bucket])
    return buckets


def find_name(buckets: list[HeaderName | None], data: bytes, at: int, end: int) -> HeaderName | None:
    header = buckets[name_hash(data, at, end)]
    while header is not None and not header.matches(data, at, end):
        header = header.next_in_bucket
    return header


class CachedLine:
    """A recently parsed header line, including its line ending."""

    def __init__(self) -> None:
        self.line = b""
        self.slot = 0
        self.value = ""
        self.misses = 0  # other lines that hashed to this entry since it last matched


class HeaderParser:
    """Parses the headers of either requests or responses. One instance serves all connections."""

    def __init__(self, record: type[RequestHeaders] | type[ResponseHeaders]) -> None:
        names = record.__struct_fields__ + FRAMING
        self.record = record
        self.blank: list[Any] = [False if name in (*PRESENCE_ONLY, *_FLAGS) else None for name in names] + [
            None
        ]
        self.names = [
            (spelling, slot, name in PRESENCE_ONLY)
            for slot, name in enumerate(names)
            for spelling in ALIASES.get(name, (name.replace("_", "-"),))
        ]
        self.buckets = name_table(self.names)
        self.location_slot = names.index("location") if "location" in names else -1
        self.status_slot = names.index("x_cache") if "x_cache" in names else -1
        self.case_slot = names.index("is_lower_case") if "is_lower_case" in names else -1
        self.cookie_slot = names.index("cookie") if "cookie" in names else -1
        self.credentials_slot = names.index("authorization") if "authorization" in names else -1
        self.line_cache = [CachedLine() for _ in range(512)]
        self.recent: list[tuple[list[Any], Any]] = [([], None)] * 64  # values, and the record built from them

    def scan(self, message: Message, data: bytes, at: int, end: int, max_lines: int) -> int:
        """Parse the lines from `at` up to a blank line. Returns the end of that line.

        Returns -1, leaving the message unchanged, if the lines are incomplete, folded or too many.
        """
        values = self.blank[:]
        self._note_case(values, data, at, end)
        index_sum = 0
        for _ in range(max_lines):
            if at >= end or data[at] in (0x20, 0x09):
                break
            index = line_hash(data, at, end)
            cached = self.line_cache[index]
            if len(cached.line) > 0 and data.startswith(cached.line, at, end):
                add_value(values, cached.slot, cached.value)
                cached.misses = 0
                at += len(cached.line)
                index_sum += index
                continue
            stop = line_end(data, at, end)
            if stop == end:
                break
            if stop == at or (stop == at + 1 and data[at] == 0x0D):
                self.fill(message, values, index_sum & 63)
                return stop + 1
            self._add(values, data, at, stop, cached if stop - at < MAX_CACHED_LINE_BYTES else None)
            at = stop + 1
        return -1

    def read(self, message: Message, lines: list[bytes]) -> None:
        """Parse the lines of any HTTP/1 header block, including folded ones. `lines[0]` is the start line."""
        values = self.blank[:]
        if len(lines) > 1:
            self._note_case(values, lines[1], 0, len(lines[1]))
        line = b""
        for number in range(1, len(lines)):
            following = lines[number]
            if following and following[0] in (0x20, 0x09):  # obsolete line folding
                line = line.rstrip() + b" " + following.lstrip()
                continue
            self.add_line(values, line)
            line = following
        self.add_line(values, line)
        self.fill(message, values)

    def add_line(self, values: list[Any], line: bytes) -> None:
        self._add(values, line, 0, len(line), None)

    def add_presence(self, values: list[Any], slot: int, data: bytes, at: int, end: int) -> None:
        """Record that a header is present. A request's credentials or cookies go into its user's digest."""
        if slot == self.credentials_slot or (slot == self.cookie_slot and not values[self.credentials_slot]):
            last = len(values) - 1
            values[last] = KEY.user_digest(data[at:end], values[last] if values[slot] else None)
        values[slot] = True

    def fill(self, message: Message, values: list[Any], index: int = 0) -> None:
        """Set the message's headers and framing, consuming `values`.

        If the values equal the previous ones at this `index`, the two messages share one record.
        """
        message.user_digest = values.pop()
        message.upgrade = values.pop()
        coding = values.pop()
        length = values.pop()
        recent = self.recent[index]
        if values != recent[0]:
            recent = self.recent[index] = values, self.record(*values)
        message.headers = recent[1]
        if coding is not None and coding.lower() != "identity":
            message.chunked = coding.lower().endswith("chunked")
        elif length is not None:
            message.length = declared_length(length)

    def _note_case(self, values: list[Any], data: bytes, at: int, end: int) -> None:
        if self.case_slot >= 0 and at < end and 0x61 <= data[at] <= 0x7A:
            values[self.case_slot] = True

    def _add(self, values: list[Any], data: bytes, at: int, end: int, cached: CachedLine | None) -> None:
        """Parse one line. It may be stored in `cached`, together with the line feed at `end`."""
        colon = at
        while colon < end and data[colon] != 0x3A:
            colon += 1
        name_end = colon
        while name_end > at and is_space(data[name_end - 1]):
            name_end -= 1
        if name_end == at:
            return
        header = find_name(self.buckets, data, at, name_end)
        if header is None:
            if self.status_slot < 0 or not mentions_cache(data, at, name_end):
                return
            status = OTHER_STATUS_HEADER.match(data, at, end)
            if status is None:
                return
            slot, value = self.status_slot, status[1].decode()
        elif header.is_presence_only:
            self.add_presence(values, header.slot, data, min(colon + 1, end), end)
            return
        elif header.slot == self.location_slot:  # not cached, because the cache holds whole lines
            add_value(values, header.slot, location_value(data[min(colon + 1, end) : end]))
            return
        else:
            slot, value = header.slot, header_value(data, min(colon + 1, end), end)
        add_value(values, slot, value)
        if cached is not None:
            cached.misses += 1
            if cached.misses >= REPLACE_AFTER_MISSES:
                cached.line, cached.slot, cached.value = data[at : end + 1], slot, value
                cached.misses = 0


def header_value(data: bytes, at: int, end: int) -> str:
    while at < end and is_space(data[at]):
        at += 1
    while end > at and is_space(data[end - 1]):
        end -= 1
    return data[at : min(end, at + MAX_VALUE_CHARS)].decode("utf-8", "backslashreplace")


def location_value(raw: bytes) -> str:
    """A redirect's target without the parts that may hold secrets: user, password, query and fragment."""
    url = USER_INFO.sub(rb"\1", raw.lstrip().partition(b"?")[0].partition(b"#")[0])
    return header_value(url, 0, len(url))


def add_value(values: list[Any], slot: int, value: str) -> None:
    """Store a header value. Repeated headers are joined with commas, keeping the end if too long."""
    earlier = values[slot]
    if earlier is not None:
        value = f"{earlier}, {value}"
        value = value[max(0, len(value) - MAX_VALUE_CHARS) :]
    values[slot] = value


def declared_length(value: str) -> int:
    """Parse a Content-Length, which may be repeated. Returns -2 unless it is one valid number."""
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


REQUEST_HEADER_PARSER = HeaderParser(RequestHeaders)
RESPONSE_HEADER_PARSER = HeaderParser(ResponseHeaders)
