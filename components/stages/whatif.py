"""The components that gather requests for what-if studies."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from ...analysis.common.formatting import counted
from ...analysis.logs.result_codes import outcome_of
from ...analysis.whatif.trace.builder import MAX_REQUESTS, TraceBuilder
from ...capture.logs.csv_requests import NEEDED, RequestTable, header_of
from ...events import OUTCOMES, Chain, InputError, Lines
from ...events.logs import LogEntry, Rows
from .. import base
from ..base import Component, option
from ..logs.file_parser import Oddity
from ..logs.trace_reader import HEAD_LINES

BATCH_LINES = 1000  # one odd line sends so many down the slow path
SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_BARE_ROW = re.compile(r"[0-9][0-9TZ:.+ -]{0,40}([,;\t])[^,;\t]+\1 *[0-9]+")


class Tables(Component):
    """Reads CSV files with the columns ts, url and bytes, and passes other text on."""

    takes = (Lines,)
    gives = (Rows, Lines)

    def __init__(self, options: base.Options) -> None:
        super().__init__(options)
        self.table: RequestTable | None = None
        self.bad = Oddity()
        self.rows = 0
        self.remarks: dict[str, str] = {}  # on this file, the first on each subject
        self.starts: dict[int, str] = {}  # files, by the hash of their first rows

    def process(self, batch: Sequence[Lines]) -> None:
        for block in batch:
            start = 0
            if block.first_number == 1:
                self._end_file()
                start = self._begin_file(block)
            if self.table is None:
                self.emit([block])
                continue
            for at in range(start, len(block.lines), BATCH_LINES):
                self._read(self.table, block.lines[at : at + BATCH_LINES], block.first_number + at)

    def advance(self, now: float) -> float:
        return -math.inf if self.table else now

    def finish(self) -> None:
        self._end_file()

    def _begin_file(self, block: Lines) -> int:
        """Returns how many lines come before the first row."""
        headers = [
            (number, *header)
            for number, line in enumerate(block.lines[:HEAD_LINES], 1)
            if not line.lstrip().startswith("{") and (header := header_of(line))
        ]
        if not headers:
            if _BARE_ROW.fullmatch(block.lines[0].strip()):
                raise InputError(f"{block.file} has no header. Add a first line such as ts,url,bytes")
            return 0
        number, delimiter, names = max(headers, key=lambda header: set(NEEDED) <= set(header[2]))
        if "bytes" in names or "response_bytes" not in names:  # else it is from `trace` or `extract`
            self.table = RequestTable(block.file, delimiter, names)
        return number

    def _read(self, table: RequestTable, lines: list[str], first_number: int) -> None:
        blocks = table.read(lines, lambda index: self.bad.add(first_number + index, lines[index].strip()))
        for rows in blocks:
            if rows.times and not self.rows:
                self._check_start(rows)
            self.rows += len(rows.times)
            if words := rows.optional.get("outcome"):
                rows.optional["outcome"] = list(map(_outcome, words))
                pairs = zip(words, rows.optional["outcome"], strict=True)
                if strange := [word for word, outcome in pairs if outcome == "unknown" != word.lower()]:
                    self._remark("outcome", f"an outcome such as {strange[0][:40]!r} is taken as unknown.")
            if "\ufffd" in "".join(rows.urls):
                self._remark("text", "URLs that differ only in invalid bytes count as one. Save it as UTF-8.")
            if rows.bad:
                self.counters["skipped.bad_line"] += rows.bad
        self.emit(blocks)

    def _check_start(self, rows: Rows) -> None:
        if SPREADSHEET_DAYS[0] < rows.times[0] < SPREADSHEET_DAYS[1] and rows.times[0] % 1:
            self._remark(
                "days", "ts is read as seconds. If these are a spreadsheet's days, save them as ISO 8601."
            )
        start = hash((*rows.times, *rows.urls))
        if (first := self.starts.setdefault(start, rows.file)) != rows.file:
            self._remark("copy", f"it begins with the same rows as {first}. Both count, which inflates hits.")

    def _remark(self, subject: str, text: str) -> None:
        self.remarks.setdefault(subject, text)

    def _end_file(self) -> None:
        if self.table and self.bad.count:
            file, bad = self.table.file, self.bad
            if not self.rows:
                raise InputError(
                    f"no row of {file} can be read: ts is in seconds or ISO 8601, and bytes is a whole "
                    f"number. The first is {bad.first}"
                )
            self.notice(f"{file}: {counted(bad.count, 'row')} could not be read. The first is {bad.first}")
        if self.table:
            for remark in self.remarks.values():
                self.notice(f"{self.table.file}: {remark}")
        self.table, self.bad, self.rows, self.remarks = None, Oddity(), 0, {}


@lru_cache(maxsize=256)
def _outcome(word: str | None) -> str | None:
    """One of our names, or a cache status as a log has it."""
    if word is None or word.lower() in OUTCOMES:
        return word and word.lower()
    return outcome_of(LogEntry(0, 0, "", "GET", "/", 200, 0, word)).outcome


class WhatIf(Component):
    """Keeps all requests in memory, for `cachetap whatif` to replay."""

    takes = (Chain, Rows)

    class Options(base.Options):
        max_requests: Annotated[int, option("Refuse more requests than this", gt=0, lt=2**30)] = MAX_REQUESTS

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.builder = TraceBuilder(max_requests=options.max_requests)

    def process(self, batch: Sequence[Chain | Rows]) -> None:
        for event in batch:
            if isinstance(event, Chain):
                self.builder.add_chain(event)
                continue
            if event.bad:
                self.builder.left_out["unreadable"] += event.bad
            if not event.optional:
                self.builder.add_plain(event.times, event.urls, event.sizes)
                continue
            columns = event.times, event.urls, event.sizes, *event.optional.values()
            for ts, url, size, *values in zip(*columns, strict=True):
                self.builder.add(ts, url, size, **dict(zip(event.optional, values, strict=True)))
