"""The components that collect requests for what-if studies."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from ...analysis.common.formatting import counted
from ...analysis.logs.result_codes import outcome_of
from ...analysis.whatif.trace.builder import MAX_REQUESTS, TraceBuilder
from ...capture.logs.base import is_content
from ...capture.traces.csv_requests import (
    REQUIRED_COLUMNS,
    CsvRequestReader,
    headerless_columns,
    parse_csv_header,
)
from ...events import OUTCOMES, Chain, InputError, Lines
from ...events.logs import LogEntry, Rows
from .. import base
from ..base import Component, option
from ..logs.file_parser import BadLineCounter
from ..logs.trace_reader import DETECTION_LINES

BATCH_LINES = 1000  # one irregular line sends this many down the slow path
SPREADSHEET_DAYS = (36_526, 55_000)  # the years 2000 to 2050
_HEADERLESS_ROW = re.compile(r"[0-9][0-9TZ:.+ -]{0,40}([,;\t])[^,;\t]+\1 *[0-9]+")


class TableFile:
    """A CSV file that is being read."""

    def __init__(self, reader: CsvRequestReader) -> None:
        self.reader = reader
        self.bad_lines = BadLineCounter()
        self.rows = 0
        self.warnings: dict[str, str] = {}  # the first on each subject


class CsvTablesStage(Component):
    """Reads CSV files with the columns ts, url and bytes, and research traces. Passes other text on."""

    takes = (Lines,)
    gives = (Rows, Lines)

    def __init__(self, options: base.Options) -> None:
        super().__init__(options)
        self.tables: dict[str, TableFile] = {}
        self.file_by_start: dict[int, str] = {}  # files, by the hash of their first rows

    def process(self, batch: Sequence[Lines]) -> None:
        for block in batch:
            start = self._begin_file(block) if block.first_number == 1 else 0
            if (table := self.tables.get(block.file)) is None:
                self.emit([block])
                continue
            for at in range(start, len(block.lines), BATCH_LINES):
                self._read(table, block.lines[at : at + BATCH_LINES], block.first_number + at)
            if block.is_last:
                self._end_file(block.file)

    def advance(self, now: float) -> float:
        return -math.inf if self.tables else now

    def finish(self) -> None:
        for file in list(self.tables):
            self._end_file(file)

    def _begin_file(self, block: Lines) -> int:
        """Detect a CSV header, and return how many lines come before the first row."""
        first = block.lines[:DETECTION_LINES]
        headers = [
            (number, *header)
            for number, line in enumerate(first, 1)
            if not line.lstrip().startswith(("{", "#Fields:")) and (header := parse_csv_header(line))
        ]
        row = next(filter(is_content, first), "")
        if not headers and (columns := headerless_columns(row)):
            named = ", ".join(filter(None, columns[1]))
            self.tell(f"{block.file} has no header, so its columns are read as: {named}.")
            headers = [(0, *columns)]
        if not headers:
            if _HEADERLESS_ROW.fullmatch(row.strip()):
                raise InputError(f"{block.file} has no header. Add a first line such as ts,url,bytes")
            return 0
        number, delimiter, names = max(headers, key=lambda header: set(REQUIRED_COLUMNS) <= set(header[2]))
        if "bytes" in names or "response_bytes" not in names:  # else it is from `trace` or `extract`
            self.tables[block.file] = TableFile(CsvRequestReader(block.file, delimiter, names))
        return number

    def _read(self, table: TableFile, lines: list[str], first_number: int) -> None:
        warn = table.warnings.setdefault
        blocks = table.reader.read(
            lines, lambda index: table.bad_lines.add(first_number + index, lines[index].strip())
        )
        for rows in blocks:
            if rows.times and not table.rows:
                self._check_first_rows(table, rows)
            table.rows += len(rows.times)
            if statuses := rows.optional.get("outcome"):
                rows.optional["outcome"] = list(map(_outcome, statuses))
                pairs = zip(statuses, rows.optional["outcome"], strict=True)
                if unrecognised := [
                    status for status, outcome in pairs if outcome == "unknown" != status.lower()
                ]:
                    warn("outcome", f"an outcome such as {unrecognised[0][:40]!r} is taken as unknown.")
            if "\ufffd" in "".join(rows.urls):
                warn("text", "URLs that differ only in invalid bytes count as one. Save it as UTF-8.")
            if rows.bad:
                self.counters["skipped.bad_line"] += rows.bad
        self.emit(blocks)

    def _check_first_rows(self, table: TableFile, rows: Rows) -> None:
        warn = table.warnings.setdefault
        if SPREADSHEET_DAYS[0] < rows.times[0] < SPREADSHEET_DAYS[1] and rows.times[0] % 1:
            warn("days", "ts is read as seconds. If these are a spreadsheet's days, save them as ISO 8601.")
        start = hash((*rows.times, *rows.urls))
        if (first := self.file_by_start.setdefault(start, rows.file)) != rows.file:
            warn("copy", f"it begins with the same rows as {first}. Both count, which inflates hits.")

    def _end_file(self, file: str) -> None:
        table = self.tables.pop(file)
        if (bad := table.bad_lines).count:
            if not table.rows:
                raise InputError(
                    f"no row of {file} can be read: ts is in seconds or ISO 8601, and bytes is a whole "
                    f"number. The first is {bad.first}"
                )
            self.notice(f"{file}: {counted(bad.count, 'row')} could not be read. The first is {bad.first}")
        for warning in table.warnings.values():
            self.notice(f"{file}: {warning}")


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
