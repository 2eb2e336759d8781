"""Identifies the fields that a site has added to a combined log, from their keys and their values.

A column is classified by all its values, so that a user agent named HIT makes no hit, and an unknown cache
status is still read as a cache status.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ...events import LogEntry

Row = tuple[LogEntry, list[str]]

# mod_cache logs a phrase, often with no quotes. For a response that it may not store, it logs the reason.
APACHE_UNCACHEABLE_REASONS = (
    "Cache-Control: |Response status |Query string present|No Last-Modified|Expires header|Broken expires"
    "|Authorization required|Vary header contains|r->no_cache|s-maxage or max-age"
    "|HTTP HEAD request|contradiction: "
)
_PHRASE = rf"(?:conditional )?cache (?:hit|miss|invalidated)|{APACHE_UNCACHEABLE_REASONS}"
_FIELD = re.compile(
    r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
    rf'|(?:[\w-]++=)?(?:{_PHRASE})(?:(?! [\d.]++(?:$| [\d"-])| [\w-]++=| ")[^"\t]|(?<=status) \d{{3}})*+'
    r"|\[[^\]]{0,200}+\](?!\S)"
    r"|(?:HIT|MISS|REVALIDATE|INVALIDATE) from \S++"
    # nginx lists the values of several upstream attempts with commas or colons
    r'|[^\s"]++(?:(?<=[=:])"[^"]*+"|(?:(?<=[\d-],) | : )[\d-][^\s"]*+)*+',
    re.ASCII,
)
_KEY = re.compile(r"[\[\"]?([A-Za-z][\w-]*+)[=:] ?")
_STATUS = re.compile(
    r"(?i:HIT(?:MISS|PASS)?|MISS|BYPASS|EXPIRED|STALE|UPDATING|REVALIDATED?|INVALIDATE|PASS|PIPE|SYNTH)"
    r"(?: from .*)?$"
    rf"|(?:TCP|UDP|TAG|NONE)_[A-Z]|NONE:|{_PHRASE}"
)
_STATUS_KEY = re.compile(r"(?:.*_)?(?:cache(?:_?status)?|u?cs|handling|hitmiss)")
_ADDRESS = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}|(?=.*::|(?:.*?:){7})[0-9a-fA-F:.]++(?:%\w+)?")
_HOST = re.compile(r"(?:[\w-]++\.)+[A-Za-z][\w-]*+(?::\d++)?|[A-Za-z][\w-]*+:\d++")
_HOST_KEYS = ("host", "h", "vhost", "http_host", "server_name", "sn")
_NUMBER = re.compile(r"\d{1,15}(?:\.\d{1,9})?")
_TIME_KEYS = {
    **dict.fromkeys(("rt", "request_time", "req_time", "reqtime"), ("duration", 1.0)),
    **dict.fromkeys(("us", "d", "duration_us", "request_time_us"), ("duration", 1e-6)),
    **dict.fromkeys(("ms", "duration_ms", "request_time_ms"), ("duration", 1e-3)),
    **dict.fromkeys(("urt", "ut", "upstream_time", "upstream_response_time"), ("upstream_time", 1.0)),
    **dict.fromkeys(("ttfb", "time_firstbyte", "firstbyte"), ("first_byte", 1.0)),
}
_MILLISECONDS = re.compile(r"\d{1,6}\.\d{3}(?:[, :].*)?")  # nginx's times
_MICROSECONDS = re.compile(r"\d{1,6}\.\d{6,9}")  # Varnish's time to the first byte
_EPOCH = re.compile(r"\d{10}\.\d{3}")
MAX_HEADER_BYTES = 4000  # a number this close above the body's size is the size with headers


class Slot(NamedTuple):
    """Where a value is among a line's fields."""

    position: int
    key: str  # as written, with its = or :

    def value(self, fields: list[str]) -> str:
        return fields[self.position].removeprefix(self.key).strip('"[] ') or "-"


class Column(NamedTuple):
    """The values of one field, in all rows of a sample."""

    slot: Slot
    name: str  # the key, in lower case
    values: list[str]
    present: list[str]  # those that are not "-"

    def is_mostly(self, pattern: re.Pattern[str]) -> bool:
        return sum(pattern.fullmatch(value) is not None for value in self.present) * 2 > len(self.present)


@dataclass
class FieldLayout:
    """Where each known field is. `texts` and `times` are keyed by `LogEntry` field; units are in seconds."""

    result: Slot | None = None
    precise_time: Slot | None = None  # a finer time than the one in brackets
    texts: dict[str, Slot] = field(default_factory=dict)
    times: dict[str, tuple[Slot, float]] = field(default_factory=dict)
    logs_start: bool = False
    is_final: bool = False
    notice: str | None = None


def split_fields(text: str) -> list[str]:
    return _FIELD.findall(text)


def seconds(value: str, unit: float, limit: float = 1e8) -> float | None:
    """Parses a time in seconds. The times of several upstream attempts are added up."""
    numbers = _NUMBER.findall(value)
    total = sum(map(float, numbers)) * unit
    return total if numbers and total < limit else None


def detect_layout(rows: list[Row], leading: int, inner: int) -> FieldLayout:
    """Infers the rows' layout. `leading` fields come before the time, and `inner` before the size."""
    layout = FieldLayout()
    columns = [_column(rows, index) for index in range(len(rows[0][1]))]
    # Users choose their name, referrer and agent, so any other position wins over the usual ones of those.
    user_controlled = {leading - 1} | {
        n for n, text in enumerate(rows[0][1][inner : inner + 2], inner) if text[0] == '"'
    }
    status = max(
        columns, key=lambda each: _status_rank(each, each.slot.position in user_controlled), default=None
    )
    if status is not None and any(_status_rank(status, False)[1:]):
        layout.result = status.slot
        # Varnish and Apache log when a request began. They also write their statuses in lower case.
        layout.logs_start = not all(value.isupper() for value in status.present)
        layout.is_final = len(set(status.present)) > 1
    else:
        status = None
    rest = [column for column in columns if column is not status]
    first = [column for column in rest if column.slot.position < leading]
    if first:
        # A client that is not an address is a host name. Two fields follow it: ident and user, or a status.
        host_name = columns[max(0, leading - 3)]
        client = next((each for each in first if each.is_mostly(_ADDRESS)), host_name)
        layout.texts["client"] = client.slot
        rest = [
            each for each in rest if not client.slot.position <= each.slot.position < leading or each.name
        ]
    quoted = [
        each for each in rest if each.slot.position >= inner and rows[0][1][each.slot.position][0] == '"'
    ]
    for referrer, agent in pairwise(quoted[:2]):
        if agent.slot.position == referrer.slot.position + 1 and not referrer.is_mostly(_NUMBER):
            layout.texts["user_agent"] = agent.slot
            rest = [each for each in rest if each is not referrer and each is not agent]
    for column in rest:
        if column.name in _HOST_KEYS or (not column.name and column.is_mostly(_HOST)):
            layout.texts.setdefault("host", column.slot)
        elif column.is_mostly(_EPOCH):
            layout.precise_time = column.slot
    _detect_times(layout, rest)
    if status is not None and layout.logs_start and "duration" not in layout.times:
        _detect_microseconds(layout, rows, status, [each for each in rest if each.slot.position >= inner])
    return layout


def _column(rows: list[Row], index: int) -> Column:
    texts = [fields[index] for _, fields in rows]
    match = _KEY.match(texts[len(texts) // 2])
    is_keyed = (
        match is not None
        and all(text.startswith(match[0]) for text in texts)
        and not any(_STATUS.match(text.strip('"')) or _ADDRESS.fullmatch(text) for text in texts[:1])
    )
    slot = Slot(index, match[0] if match and is_keyed else "")
    values = [slot.value(fields) for _, fields in rows]
    name = match[1].lower().replace("-", "_") if match and is_keyed else ""
    return Column(slot, name, values, [value for value in values if value != "-"])


def _status_rank(column: Column, is_user_controlled: bool) -> tuple[bool, int, int]:
    """Ranks a column as the cache status. Of two, such as Varnish's hitmiss and handling, the finer wins."""
    known = [value for value in column.present if _STATUS.match(value)]
    if known and len(known) * 4 >= len(column.present):
        return not is_user_controlled, len(known), len(set(known))
    return False, 0, bool(_STATUS_KEY.fullmatch(column.name))


def _detect_times(layout: FieldLayout, columns: list[Column]) -> None:
    for column in columns:
        if column.name in _TIME_KEYS:
            name, unit = _TIME_KEYS[column.name]
            layout.times.setdefault(name, (column.slot, unit))
    unkeyed = [column for column in columns if not column.name]
    for column in unkeyed:
        if column.is_mostly(_MICROSECONDS):
            layout.times.setdefault("first_byte", (column.slot, 1.0))
    # The request time is the largest, and the only one that every line has. The upstream time is next.
    timed = [column for column in unkeyed if column.is_mostly(_MILLISECONDS)]
    for column in sorted(timed, key=lambda each: -sum(seconds(value, 1.0) or 0 for value in each.present)):
        is_request_time = len(column.present) == len(column.values) and "duration" not in layout.times
        layout.times.setdefault("duration" if is_request_time else "upstream_time", (column.slot, 1.0))


def _detect_microseconds(layout: FieldLayout, rows: list[Row], status: Column, columns: list[Column]) -> None:
    """Looks for %D. An integer with no key could be anything, so it must be larger for misses than hits."""
    for column in columns:
        if column.name or not all(value.isdigit() and _NUMBER.fullmatch(value) for value in column.values):
            continue
        numbers = list(map(int, column.values))
        like_sizes = sum(
            0 <= n - entry.size < MAX_HEADER_BYTES for n, (entry, _) in zip(numbers, rows, strict=True)
        )
        hits, misses = (
            [
                n
                for n, value in zip(numbers, status.values, strict=True)
                if value.removeprefix("cache ")[:4] == word
            ]
            for word in ("hit", "miss")
        )
        # No hit takes under 20 microseconds, so a smaller number is in another unit.
        if hits and misses and like_sizes * 10 < len(rows) * 9 and 20 <= median(hits) <= median(misses) / 2:
            layout.times["duration"] = column.slot, 1e-6
            layout.notice = "a field with no name is taken for %D, the request's time in microseconds."
            return
