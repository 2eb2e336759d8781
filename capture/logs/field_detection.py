"""Finds out which of a combined log's added fields is which, from their keys and their values.

A place is judged by all the values in it, so that a user agent named HIT makes no hit, and a status that we
have never heard of is still known to be one.
"""

import re
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ...events.logs import LogEntry

Row = tuple[LogEntry, list[str]]

# mod_cache logs a phrase, often with no quotes. For an answer that it may not store, it logs the reason.
APACHE_REFUSALS = (
    "Cache-Control: |Response status |Query string present|No Last-Modified|Expires header|Broken expires"
    "|Authorization required|Vary header contains|r->no_cache|s-maxage or max-age"
    "|HTTP HEAD request|contradiction: "
)
_PHRASE = rf"(?:conditional )?cache (?:hit|miss|invalidated)|{APACHE_REFUSALS}"
_FIELD = re.compile(
    r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
    rf'|(?:[\w-]++=)?(?:{_PHRASE})(?:(?! [\d.]++(?:$| [\d"-])| [\w-]++=| ")[^"\t]|(?<=status) \d{{3}})*+'
    r"|\[[^\]]{0,200}+\](?!\S)"
    r"|(?:HIT|MISS|REVALIDATE|INVALIDATE) from \S++"
    # nginx lists the values of several tries with commas or colons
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
MAX_HEAD_BYTES = 4000  # a number so little above the body's size is the size with the head


class Place(NamedTuple):
    position: int
    key: str  # as written, with its = or :

    def value(self, fields: list[str]) -> str:
        return fields[self.position].removeprefix(self.key).strip('"[] ') or "-"


class Column(NamedTuple):
    place: Place
    name: str  # the key, in lower case
    values: list[str]
    given: list[str]  # those that are not "-"

    def is_mostly(self, pattern: re.Pattern[str]) -> bool:
        return sum(pattern.fullmatch(value) is not None for value in self.given) * 2 > len(self.given)


@dataclass
class FieldLayout:
    """`texts` and `times` are by the names in `LogEntry`. Each time has its unit, in seconds."""

    result: Place | None = None
    clock: Place | None = None  # a finer time than the one in brackets
    texts: dict[str, Place] = field(default_factory=dict)
    times: dict[str, tuple[Place, float]] = field(default_factory=dict)
    logs_start: bool = False
    is_settled: bool = False
    remark: str | None = None


def fields_of(text: str) -> list[str]:
    return _FIELD.findall(text)


def seconds(value: str, unit: float, most: float = 1e8) -> float | None:
    """The sum, if there were several tries."""
    numbers = _NUMBER.findall(value)
    total = sum(map(float, numbers)) * unit
    return total if numbers and total < most else None


def learn(rows: list[Row], leading: int, inner: int) -> FieldLayout:
    """Of each row's fields, `leading` come before the time, and `inner` before the size."""
    layout = FieldLayout()
    columns = [_column(rows, index) for index in range(len(rows[0][1]))]
    # Users choose their name, referrer and agent, so any other place wins over the usual places of those.
    chosen = {leading - 1} | {
        n for n, text in enumerate(rows[0][1][inner : inner + 2], inner) if text[0] == '"'
    }
    status = max(columns, key=lambda each: _status_rank(each, each.place.position in chosen), default=None)
    if status is not None and any(_status_rank(status, False)[1:]):
        layout.result = status.place
        # Varnish and Apache log when a request began. They also write their statuses in lower case.
        layout.logs_start = not all(value.isupper() for value in status.given)
        layout.is_settled = len(set(status.given)) > 1
    else:
        status = None
    rest = [column for column in columns if column is not status]
    first = [column for column in rest if column.place.position < leading]
    if first:
        # Else it is a name, and the two fields after it are the user's, or there is a status for one of them.
        named = columns[max(0, leading - 3)]
        client = next((each for each in first if each.is_mostly(_ADDRESS)), named)
        layout.texts["client"] = client.place
        rest = [
            each for each in rest if not client.place.position <= each.place.position < leading or each.name
        ]
    quoted = [
        each for each in rest if each.place.position >= inner and rows[0][1][each.place.position][0] == '"'
    ]
    for referrer, agent in pairwise(quoted[:2]):
        if agent.place.position == referrer.place.position + 1 and not referrer.is_mostly(_NUMBER):
            layout.texts["user_agent"] = agent.place
            rest = [each for each in rest if each is not referrer and each is not agent]
    for column in rest:
        if column.name in _HOST_KEYS or (not column.name and column.is_mostly(_HOST)):
            layout.texts.setdefault("host", column.place)
        elif column.is_mostly(_EPOCH):
            layout.clock = column.place
    _learn_times(layout, rest)
    if status is not None and layout.logs_start and "duration" not in layout.times:
        _learn_microseconds(layout, rows, status, [each for each in rest if each.place.position >= inner])
    return layout


def _column(rows: list[Row], index: int) -> Column:
    texts = [fields[index] for _, fields in rows]
    match = _KEY.match(texts[len(texts) // 2])
    is_keyed = (
        match is not None
        and all(text.startswith(match[0]) for text in texts)
        and not any(_STATUS.match(text.strip('"')) or _ADDRESS.fullmatch(text) for text in texts[:1])
    )
    place = Place(index, match[0] if match and is_keyed else "")
    values = [place.value(fields) for _, fields in rows]
    name = match[1].lower().replace("-", "_") if match and is_keyed else ""
    return Column(place, name, values, [value for value in values if value != "-"])


def _status_rank(column: Column, is_chosen: bool) -> tuple[bool, int, int]:
    """Of two that both hold statuses, such as Varnish's hitmiss and handling, the one that says more."""
    known = [value for value in column.given if _STATUS.match(value)]
    if known and len(known) * 4 >= len(column.given):
        return not is_chosen, len(known), len(set(known))
    return False, 0, bool(_STATUS_KEY.fullmatch(column.name))


def _learn_times(layout: FieldLayout, columns: list[Column]) -> None:
    for column in columns:
        if column.name in _TIME_KEYS:
            name, unit = _TIME_KEYS[column.name]
            layout.times.setdefault(name, (column.place, unit))
    bare = [column for column in columns if not column.name]
    for column in bare:
        if column.is_mostly(_MICROSECONDS):
            layout.times.setdefault("first_byte", (column.place, 1.0))
    # The whole request takes longest, and is the only one that every request has. The whole fetch is next.
    timed = [column for column in bare if column.is_mostly(_MILLISECONDS)]
    for column in sorted(timed, key=lambda each: -sum(seconds(value, 1.0) or 0 for value in each.given)):
        is_whole = len(column.given) == len(column.values) and "duration" not in layout.times
        layout.times.setdefault("duration" if is_whole else "upstream_time", (column.place, 1.0))


def _learn_microseconds(layout: FieldLayout, rows: list[Row], status: Column, columns: list[Column]) -> None:
    """A bare whole number could be anything. It is taken for %D only if it behaves as a time does."""
    for column in columns:
        if column.name or not all(value.isdigit() and _NUMBER.fullmatch(value) for value in column.values):
            continue
        numbers = list(map(int, column.values))
        sized = sum(0 <= n - entry.size < MAX_HEAD_BYTES for n, (entry, _) in zip(numbers, rows, strict=True))
        hits, misses = (
            [
                n
                for n, value in zip(numbers, status.values, strict=True)
                if value.removeprefix("cache ")[:4] == word
            ]
            for word in ("hit", "miss")
        )
        # No hit takes under 20 microseconds, so a smaller number is in another unit.
        if hits and misses and sized * 10 < len(rows) * 9 and 20 <= median(hits) <= median(misses) / 2:
            layout.times["duration"] = column.place, 1e-6
            layout.remark = "a field with no name is taken for %D, the request's time in microseconds."
            return
