"""Makes a `LogEntry` of each row of values, as a `Binding` says."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from ....events import LogEntry, RequestHeaders, ResponseHeaders
from .binding import Binding, Source
from .names import PRESENCE_ONLY, Codes
from .values import count_of, number_of, seconds_of, text_of, time_of, unescaped

Row = Sequence[Any]

ABSENT = -1  # the index of a field that the log lacks
MAX_SIZE = 1e18
MAX_WORDS = 1000

_METHOD = re.compile(r"[A-Za-z_-]+")
_VERSION = re.compile(r"(?:HTTP/|h)?(\d[\d.]*)", re.IGNORECASE | re.ASCII)
_WITH_PORT = re.compile(r"\[(.*)\]:\d+|([\d.]+):\d+")
_USUAL_ENDINGS = ((" HTTP/1.1", "1.1"), (" HTTP/2.0", "2.0"))
_SQUID_CODES = ("TCP_", "UDP_", "NONE", "TAG_")

# What these words mean, or "" if they are invalid. Sharing them also saves hashing each again.
_methods: dict[str, str] = {}
_versions: dict[str, str] = {}
_statuses: dict[str, tuple[str, str | None]] = {}


class EntryBuilder:
    """An attribute that is named after a field holds the index of its column."""

    def __init__(self, binding: Binding) -> None:
        sources = binding.sources
        self.is_start = "start" in sources or binding.vendor.logs_start
        self.time = _index(sources, "start", "time", "day")
        self.time_of_day = _index(sources, "time_of_day") if self.time == _index(sources, "day") else ABSENT
        # The difference of two times in whole seconds is no duration.
        is_precise = "start" in sources and any(time_of(each) % 1 for each in sources["start"].column.values)
        self.end = _index(sources, "time") if is_precise else ABSENT
        self.last_time_value: object = None
        self.last_time = -1.0
        self.client = _index(sources, "client", "endpoint")
        self.is_endpoint = "endpoint" in sources
        self.has_port = "client" in sources and any(map(_WITH_PORT.match, sources["client"].column.texts))
        self.request, self.method = _index(sources, "request"), _index(sources, "method")
        self.url, self.query = _index(sources, "url"), _index(sources, "query")
        self.scheme, self.host = _index(sources, "scheme"), _index(sources, "host")
        self.version, self.status = _index(sources, "version"), _index(sources, "status")
        self.size = _index(sources, "bytes", "total_bytes")
        statuses = [sources["cache_status"], *binding.more_statuses] if "cache_status" in sources else []
        self.statuses = [(each.column.index, each.codes) for each in statuses]
        self.route, self.peer = _index(sources, "route"), _index(sources, "peer")
        self.route_codes = sources["route"].codes if "route" in sources else None
        self.duration, self.duration_unit = _duration(sources, "duration")
        self.first_byte, self.first_byte_unit = _duration(sources, "first_byte")
        self.transfer, self.transfer_unit = _duration(sources, "transfer")
        self.upstream_time, self.upstream_time_unit = _duration(sources, "upstream_time")
        self.upstream_status = _index(sources, "upstream_status")
        self.content_type, self.user_agent = _index(sources, "content_type"), _index(sources, "user_agent")
        self.content_length = _index(sources, "content_length")
        self.request_headers = _header_columns(sources, "request_")
        self.response_headers = _header_columns(sources, "response_")
        self.is_partial = not binding.has_cache_headers

    def entries(
        self, rows: Iterable[Row | None], first_number: int, blank: list[int]
    ) -> list[LogEntry | None] | None:
        """Gives up, and returns None, if one of the `blank` columns has a value."""
        entries: list[LogEntry | None] = []
        for row in rows:
            for index in blank:
                if row is not None and text_of(row[index]) is not None:
                    return None
            entries.append(None if row is None else self._entry(row, first_number + len(entries)))
        return entries

    def _entry(self, row: Row, number: int) -> LogEntry | None:
        time, status, size = self._time(row), count_of(row[self.status]), count_of(row[self.size])
        if time < 0 or not 0 <= status < 1000 or not 0 <= size < MAX_SIZE:
            return None
        code, length = int(status), int(size)
        entry = LogEntry(number, time, self._client(row), None, None, code if code else None, length, None)
        entry.is_start = self.is_start
        entry.host = _text(row, self.host)
        if self.request != ABSENT:
            _read_request_line(entry, _text(row, self.request) or "")
        if entry.target is None and self.url != ABSENT:
            if row[self.url] is None and row[self.status] is None:
                return None  # some other message of the same program
            if not self._read_target(entry, row):
                return None
        scheme = _text(row, self.scheme)
        if scheme is not None and scheme.lower() == "https":
            entry.scheme = "https"
        if self.statuses:
            self._read_cache_status(entry, row)
        self._read_durations(entry, row, time)
        entry.user_agent, entry.content_type = _text(row, self.user_agent), _text(row, self.content_type)
        peer = _text(row, self.peer)
        if peer is not None:  # of several attempts, the last
            entry.peer = text_of(peer.rpartition(" ")[2]) if " " in peer else peer
        if self.upstream_status != ABSENT:  # of several attempts, the last
            status = number_of((_text(row, self.upstream_status) or "")[-3:])
            entry.upstream_status = int(status) if status >= 100 else None
        if self.content_length != ABSENT:
            size = number_of(_text(row, self.content_length))
            entry.content_length = int(size) if 0 <= size < MAX_SIZE else None
        if self.request_headers:
            entry.request = RequestHeaders(user_agent=entry.user_agent, **_headers(row, self.request_headers))
        if self.response_headers:
            entry.response = ResponseHeaders(**_headers(row, self.response_headers))
            entry.response.content_type, entry.response.x_cache = entry.content_type, entry.result
            entry.response.is_partial = self.is_partial
        return entry

    def _time(self, row: Row) -> float:
        value = row[self.time]
        if self.time_of_day != ABSENT:
            value = f"{value}T{row[self.time_of_day]}"
        if value != self.last_time_value:
            self.last_time_value, self.last_time = value, time_of(value)
        return self.last_time

    def _client(self, row: Row) -> str:
        client = _text(row, self.client)
        if client is None:
            return "-"
        if self.is_endpoint:
            return client.rpartition(":")[0].strip("[]") or client
        match = _WITH_PORT.fullmatch(client) if self.has_port else None
        return client if match is None else match[1] or match[2]

    def _read_target(self, entry: LogEntry, row: Row) -> bool:
        """Returns False if the method is invalid."""
        word = "GET" if self.method == ABSENT else _text(row, self.method)
        method = "" if word is None else _method(word)
        if not method and word is not None and word != "NONE":
            return False
        target, host = _text(row, self.url), entry.host
        if host is not None and method != "CONNECT" and (target is None or target[0] != "/"):
            # Akamai leaves out the first slash, and some logs the scheme.
            target = target or ""
            if not target.startswith(("http://", "https://", "*")):
                target = "/" + target.removeprefix(f"{host}/")
        query = _text(row, self.query)
        if query is not None and target is not None and "?" not in target:
            target = target + query if query[0] == "?" else f"{target}?{query}"
        entry.method, entry.target = method or None, target
        version = _text(row, self.version)
        if version is not None:
            entry.version = _version(version) or None
        return True

    def _read_cache_status(self, entry: LogEntry, row: Row) -> None:
        status = None
        for index, codes in self.statuses:
            if row[index] is not None:
                status = text_of(row[index]) or "-"
                if codes is not None and status != "-":
                    status = _translated(status, codes, None)
                if status is not None:
                    break
        entry.result, entry.route = _split_status(status or "-")
        if entry.route is not None:
            entry.is_start = False
        route = _text(row, self.route)
        if route is not None:
            entry.route = route if self.route_codes is None else _translated(route, self.route_codes, route)

    def _read_durations(self, entry: LogEntry, row: Row, time: float) -> None:
        duration = _seconds(row, self.duration, self.duration_unit)
        first_byte = _seconds(row, self.first_byte, self.first_byte_unit)
        upstream_time = _seconds(row, self.upstream_time, self.upstream_time_unit)
        if duration < 0 and self.end != ABSENT:
            duration = round(time_of(row[self.end]) - time, 6)
        elif duration < 0 <= first_byte and self.transfer != ABSENT:
            duration = first_byte + max(0.0, _seconds(row, self.transfer, self.transfer_unit))
        if duration >= 0:
            entry.duration = duration
        if first_byte >= 0:
            entry.first_byte = first_byte
        if upstream_time >= 0:
            entry.upstream_time = upstream_time


def has_value(rows: list[Row], column: int) -> bool:
    for row in rows:  # noqa: SIM110, a generator is slow when compiled
        if text_of(row[column]) is not None:
            return True
    return False


def _index(sources: dict[str, Source], *fields: str) -> int:
    return next((sources[field].column.index for field in fields if field in sources), ABSENT)


def _duration(sources: dict[str, Source], field: str) -> tuple[int, float]:
    return _index(sources, field), sources[field].unit if field in sources else 1.0


def _header_columns(sources: dict[str, Source], prefix: str) -> list[tuple[str, int]]:
    return [
        (field.removeprefix(prefix), source.column.index)
        for field, source in sources.items()
        if field.startswith(prefix)
    ]


def _text(row: Row, index: int) -> str | None:
    return None if index == ABSENT else text_of(row[index])


def _seconds(row: Row, index: int, unit: float) -> float:
    return -1.0 if index == ABSENT else seconds_of(row[index], unit)


def _read_request_line(entry: LogEntry, line: str) -> None:
    if line.startswith("GET /"):
        for ending, version in _USUAL_ENDINGS:
            if line.endswith(ending):
                entry.method, entry.target, entry.version = "GET", line[4 : len(line) - len(ending)], version
                return
    start = line.find(" ")
    if not 0 < start < len(line) - 1:
        return
    method = _method(line[:start])
    if not method:
        return
    end = line.rfind(" ")
    version = _version(line[end + 1 :]) if end > start + 1 and line[end + 1 : end + 2] in "Hh" else ""
    entry.method, entry.version = method, version or None
    entry.target = line[start + 1 : end] if version else line[start + 1 :]


def _method(text: str) -> str:
    method = _methods.get(text)
    if method is None:
        word = text.strip().upper()
        method = word if _METHOD.fullmatch(word) and word not in ("-", "NONE") else ""
        _remember(_methods, text, method)
    return method


def _version(text: str) -> str:
    version = _versions.get(text)
    if version is None:
        match = _VERSION.fullmatch(text)
        version = "" if match is None else match[1]
        _remember(_versions, text, version)
    return version


def _split_status(text: str) -> tuple[str, str | None]:
    """Squid's combined format has the hierarchy code after a colon."""
    parts = _statuses.get(text)
    if parts is None:
        status, _, route = text.partition(":") if text.startswith(_SQUID_CODES) else (text, "", "")
        parts = status, route or None
        _remember(_statuses, text, parts)
    return parts


def _remember(table: dict[str, Any], text: str, meaning: object) -> None:
    if len(table) >= MAX_WORDS:
        table.clear()
    table[text] = meaning


def _translated(text: str, codes: Codes, default: str | None) -> str | None:
    return codes.get(text.lower()) or codes.get("*", default)


def _headers(row: Row, columns: list[tuple[str, int]]) -> dict[str, Any]:
    headers: dict[str, Any] = {}
    for name, index in columns:
        value = row[index]
        text = text_of(value)
        if name in PRESENCE_ONLY:  # Caddy logs an empty list in place of a secret
            headers[name] = value == [] or (text is not None and text not in ("0", "False", "false"))
        elif text is not None:
            headers[name] = unescaped(text) if "%" in text or "\\" in text else text
    return headers
