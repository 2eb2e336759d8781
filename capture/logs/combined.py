"""The common and combined log formats, with whatever fields a site has added.

Each line has a time in brackets, a quoted request, a status and a size. The fields around those follow no
standard, so their places are learned from their values (see `log_fields`). Lines with the same number of
fields share one layout, which lets a file change its format midway.
"""

import re
from collections import defaultdict

from ...events.logs import LogEntry
from .field_detection import FieldLayout, Row, fields_of, learn, seconds
from .timestamps import CLF_TIME, ISO_TIME, log_time

MAX_LAYOUTS = 1000
ENOUGH_ROWS = 500  # to learn a layout from

_LINE = re.compile(
    rf'(.{{0,1000}}?)\[({CLF_TIME}|{ISO_TIME})\]([^"]*+(?:"[^" ]*+"[^"]*+){{0,4}}?)'
    r'"([^"\\]*+(?:\\.[^"\\]*+)*+)"\s++(?:([A-Za-z_]++|-(?=\s+\d{3}\s))\s++)?(\d{1,3}|-)\s++(\d{1,18}|-)(?!\S)(.*)',
    re.ASCII,
)
_REQUEST = re.compile(r"([A-Za-z_-]++) (.+?)(?: HTTP/([\d.]++))?")

Shape = tuple[int, int, int]  # how many fields come before the time, before the size, and in all


class CombinedLog:
    name = "combined"

    def __init__(self) -> None:
        self.layouts: dict[Shape, FieldLayout] = {}
        self.remarks: list[str] = []

    def read(self, lines: list[str], first_number: int) -> list[LogEntry | None]:
        """An entry for each line, or None if it is not in this format."""
        entries: list[LogEntry | None] = []
        alike: defaultdict[Shape, list[Row]] = defaultdict(list)
        for number, line in enumerate(lines, first_number):
            match = _LINE.match(line)
            time = match and log_time(match[2])
            if match is None or time is None:
                entries.append(None)
                continue
            before, _, between, request, word, status, size, after = match.groups()
            fields = fields_of(before)
            leading = len(fields)
            if word or between != " ":
                fields += fields_of(f"{between} {word or ''}")
            inner = len(fields)
            fields += fields_of(after)
            method, target, version = (
                asked.groups() if (asked := _REQUEST.fullmatch(request)) else (None,) * 3
            )
            code, sent = (0 if status == "-" else int(status)), (0 if size == "-" else int(size))
            entry = LogEntry(number, time, "-", method, target, code or None, sent, None, version=version)
            entries.append(entry)
            alike[leading, inner, len(fields)].append((entry, fields))
        for shape, rows in alike.items():
            _fill(rows, self._layout(shape, rows))
        return entries

    def _layout(self, shape: Shape, rows: list[Row]) -> FieldLayout:
        """Learned anew until it has been learned from a fair sample."""
        layout = self.layouts.get(shape)
        if layout is not None and layout.is_settled:
            return layout
        learned = learn(rows, *shape[:2])
        if layout is not None and learned.result is None:
            return layout
        learned.is_settled &= len(rows) >= ENOUGH_ROWS
        if learned.remark and learned.remark not in self.remarks:
            self.remarks.append(learned.remark)
        if len(self.layouts) < MAX_LAYOUTS or shape in self.layouts:
            self.layouts[shape] = learned
        return learned


def _fill(rows: list[Row], layout: FieldLayout) -> None:
    for name, place in layout.texts.items():
        for entry, fields in rows:
            if (value := place.value(fields)) != "-":
                setattr(entry, name, value)
    for name, (place, unit) in layout.times.items():
        for entry, fields in rows:
            setattr(entry, name, seconds(place.value(fields), unit))
    if layout.result is not None:
        for entry, fields in rows:
            entry.result, entry.is_start = layout.result.value(fields), layout.logs_start
            if entry.result.startswith(("TCP_", "UDP_", "NONE", "TAG_")):
                entry.result, _, route = entry.result.partition(":")
                entry.route, entry.is_start = route or None, False
    if layout.clock is not None:
        for entry, fields in rows:
            if (time := seconds(layout.clock.value(fields), 1.0, most=1e11)) is not None:
                entry.time = time
