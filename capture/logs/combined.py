"""The common and combined log formats, with whatever fields a site has added.

Each line has a time in brackets, a quoted request, a status and a size. The fields around those follow no
standard, so their positions are inferred from their values (see `field_detection`). Lines with the same
number of fields share one layout, which lets a file change its format midway.
"""

import re
from collections import defaultdict

from ...events import LogEntry
from .base import LogFormat, ParsedLine
from .field_detection import FieldLayout, Row, detect_layout, seconds, split_fields
from .timestamps import CLF_TIME, ISO_TIME, log_time

MAX_LAYOUTS = 1000
MIN_SAMPLE_ROWS = 500  # a layout that was inferred from fewer is not final

_LINE = re.compile(
    rf'(.{{0,1000}}?)\[({CLF_TIME}|{ISO_TIME})\]([^"]*+(?:"[^" ]*+"[^"]*+){{0,4}}?)'
    r'"([^"\\]*+(?:\\.[^"\\]*+)*+)"\s++(?:([A-Za-z_]++|-(?=\s+\d{3}\s))\s++)?(\d{1,3}|-)\s++(\d{1,18}|-)(?!\S)(.*)',
    re.ASCII,
)
_REQUEST = re.compile(r"([A-Za-z_-]++) (.+?)(?: HTTP/([\d.]++))?")

Shape = tuple[int, int, int]  # how many fields come before the time, before the size, and in all


class CombinedLog(LogFormat):
    is_fallback = True
    status_hint = (
        "Add $upstream_cache_status to nginx's log_format, %{Varnish:handling}x to varnishncsa -F, "
        "\"%{cache-status}e\" to Apache's LogFormat, or %Ss:%Sh to Squid's logformat."
    )

    def __init__(self) -> None:
        self.layouts: dict[Shape, FieldLayout] = {}
        self.notices: list[str] = []

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        entries: list[ParsedLine] = []
        rows_by_shape: defaultdict[Shape, list[Row]] = defaultdict(list)
        for number, line in enumerate(lines, first_number):
            match = _LINE.match(line)
            time = match and log_time(match[2])
            if match is None or time is None:
                entries.append(None)
                continue
            before, _, between, request, cache_status, status, size, after = match.groups()
            fields = split_fields(before)
            leading = len(fields)
            if cache_status or between != " ":
                fields += split_fields(f"{between} {cache_status or ''}")
            inner = len(fields)
            fields += split_fields(after)
            method, target, version = (
                request_line.groups() if (request_line := _REQUEST.fullmatch(request)) else (None,) * 3
            )
            code, sent = (0 if status == "-" else int(status)), (0 if size == "-" else int(size))
            entry = LogEntry(number, time, "-", method, target, code or None, sent, None, version=version)
            entries.append(entry)
            rows_by_shape[leading, inner, len(fields)].append((entry, fields))
        for shape, rows in rows_by_shape.items():
            _apply_layout(rows, self._layout(shape, rows))
        return entries

    def size_includes_headers(self, entry: LogEntry) -> bool:
        """Only Squid counts the headers, and only Squid logs a hierarchy code."""
        return entry.route is not None

    def _layout(self, shape: Shape, rows: list[Row]) -> FieldLayout:
        """Returns the layout of these rows. It is inferred again for each batch until it is final."""
        layout = self.layouts.get(shape)
        if layout is not None and layout.is_final:
            return layout
        detected = detect_layout(rows, *shape[:2])
        if layout is not None and detected.result is None:
            return layout
        detected.is_final &= len(rows) >= MIN_SAMPLE_ROWS
        if detected.notice and detected.notice not in self.notices:
            self.notices.append(detected.notice)
        if len(self.layouts) < MAX_LAYOUTS or shape in self.layouts:
            self.layouts[shape] = detected
        return detected


def _apply_layout(rows: list[Row], layout: FieldLayout) -> None:
    for name, slot in layout.texts.items():
        for entry, fields in rows:
            if (value := slot.value(fields)) != "-":
                setattr(entry, name, value)
    for name, (slot, unit) in layout.times.items():
        for entry, fields in rows:
            setattr(entry, name, seconds(slot.value(fields), unit))
    if layout.result is not None:
        for entry, fields in rows:
            entry.result, entry.is_start = layout.result.value(fields), layout.logs_start
            if entry.result.startswith(("TCP_", "UDP_", "NONE", "TAG_")):
                entry.result, _, route = entry.result.partition(":")
                entry.route, entry.is_start = route or None, False
    if layout.precise_time is not None:
        for entry, fields in rows:
            if (time := seconds(layout.precise_time.value(fields), 1.0, limit=1e11)) is not None:
                entry.time = time
