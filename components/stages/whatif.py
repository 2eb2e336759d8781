"""The components that collect requests for what-if studies."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from ...analysis.common.formatting import counted
from ...analysis.logs.result_codes import outcome_of
from ...analysis.whatif.trace.builder import MAX_REQUESTS, TraceBuilder
from ...capture.logs.csv_requests import REQUIRED_COLUMNS, CsvRequestReader, parse_csv_header
from ...events import OUTCOMES, Chain, InputError, Lines
from ...events.logs import LogEntry, Rows
from .. import base
from ..base import Component, option
from ..logs.file_parser import BadLineCounter
from ..logs.trace_reader import DETECTION_LINES

BATCH_LINES = 1000  # one irregular line sends this many down the slow path
SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_HEADERLESS_ROW = re.compile(r"[0-9][0-9TZ:.+ -]{0,40}([,;\t])[^,;\t]+\1 *[0-9]+")


class CsvTablesStage(Component):
    """Reads CSV files with the columns ts, url and bytes, and passes other text on."""

    takes = (Lines,)
    gives = (Rows, Lines)

    def __init__(self, options: base.Options) -> None:
        super().__init__(options)
        self.table: CsvRequestReader | None = None
        self.bad_lines = BadLineCounter()
        self.rows = 0
        self.warnings: dict[str, str] = {}  # for the current file: the first on each subject
        self.file_by_start: dict[int, str] = {}  # files, by the hash of their first rows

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
        """Detect a CSV header, and return how many lines come before the first row."""
        headers = [
            (number, *header)
            for number, line in enumerate(block.lines[:DETECTION_LINES], 1)
            if not line.lstrip().startswith("{") and (header := parse_csv_header(line))
        ]
        if not headers:
            if _HEADERLESS_ROW.fullmatch(block.lines[0].strip()):
                raise InputError(f"{block.file} has no header. Add a first line such as ts,url,bytes")
            return 0
        number, delimiter, names = max(headers, key=lambda header: set(REQUIRED_COLUMNS) <= set(header[2]))
        if "bytes" in names or "response_bytes" not in names:  # else it is from `trace` or `extract`
            self.table = CsvRequestReader(block.file, delimiter, names)
        return number

    def _read(self, table: CsvRequestReader, lines: list[str], first_number: int) -> None:
        blocks = table.read(
            lines, lambda index: self.bad_lines.add(first_number + index, lines[index].strip())
        )
        for rows in blocks:
            if rows.times and not self.rows:
                self._check_first_rows(rows)
            self.rows += len(rows.times)
            if statuses := rows.optional.get("outcome"):
                rows.optional["outcome"] = list(map(_outcome, statuses))
                pairs = zip(statuses, rows.optional["outcome"], strict=True)
                if unrecognised := [
                    status for status, outcome in pairs if outcome == "unknown" != status.lower()
                ]:
                    self._warn_once(
                        "outcome", f"an outcome such as {unrecognised[0][:40]!r} is taken as unknown."
                    )
            if "\ufffd" in "".join(rows.urls):
                self._warn_once(
                    "text", "URLs that differ only in invalid bytes count as one. Save it as UTF-8."
                )
            if rows.bad:
                self.counters["skipped.bad_line"] += rows.bad
        self.emit(blocks)

    def _check_first_rows(self, rows: Rows) -> None:
        if SPREADSHEET_DAYS[0] < rows.times[0] < SPREADSHEET_DAYS[1] and rows.times[0] % 1:
            self._warn_once(
                "days", "ts is read as seconds. If these are a spreadsheet's days, save them as ISO 8601."
            )
        start = hash((*rows.times, *rows.urls))
        if (first := self.file_by_start.setdefault(start, rows.file)) != rows.file:
            self._warn_once(
                "copy", f"it begins with the same rows as {first}. Both count, which inflates hits."
            )

    def _warn_once(self, subject: str, text: str) -> None:
        self.warnings.setdefault(subject, text)

    def _end_file(self) -> None:
        if self.table and self.bad_lines.count:
            file, bad = self.table.file, self.bad_lines
            if not self.rows:
                raise InputError(
                    f"no row of {file} can be read: ts is in seconds or ISO 8601, and bytes is a whole "
                    f"number. The first is {bad.first}"
                )
            self.notice(f"{file}: {counted(bad.count, 'row')} could not be read. The first is {bad.first}")
        if self.table:
            for warning in self.warnings.values():
                self.notice(f"{self.table.file}: {warning}")
        self.table, self.bad_lines, self.rows, self.warnings = None, BadLineCounter(), 0, {}


@lru_cache(maxsize=256)
def _outcome(status: str | None) -> str | None:
    """Convert one of cachetap's outcome names, or a cache status from a log, to an outcome."""
    if status is None or status.lower() in OUTCOMES:
        return status and status.lower()
    return outcome_of(LogEntry(0, 0, "", "GET", "/", 200, 0, status)).outcome


class WhatIf(Component):
    """Keeps all requests in memory, for `cachetap whatif` to replay."""

    takes = (Chain, Rows)

    class Options(base.Options):
        max_requests: Annotated[
            int, option("Maximum number of requests; a longer input is an error", gt=0, lt=2**30)
        ] = MAX_REQUESTS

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
