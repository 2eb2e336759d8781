"""Reads one text file: detects its format, then parses, counts and spools its lines."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ...analysis.common.formatting import counted
from ...analysis.logs.cross_log_join import Siblings
from ...analysis.logs.result_codes import UNKNOWN_CODE, FormatRules, is_query, outcome_of
from ...capture.logs.base import SKIP, LogFormat, is_content
from ...capture.logs.registry import LOG_FORMATS
from ...events import InputError, LogEntry
from ...events.plugins.isolation import is_plug_in
from .disk_spool import Block, Spool
from .plug_in_format import PlugInFormat
from .trace_reader import CsvTrace, JsonTrace, TraceReader

BATCH_LINES = 2000  # parsed at a time, however they arrive. The first batch decides the format
MAX_LOG_LINE = 65_536  # servers refuse URLs and headers long before this
SHOWN_CHARACTERS = 60


class BadLineCounter:
    """Counts the bad lines of one kind, and keeps the first for a notice."""

    def __init__(self) -> None:
        self.count = 0
        self.first = ""

    def add(self, number: int, text: str) -> None:
        self.count += 1
        ellipsis = "..." if len(text) > SHOWN_CHARACTERS else ""
        self.first = self.first or f"line {number}: {text[:SHOWN_CHARACTERS]}{ellipsis}"


class LogFile:
    """An access log, which is spooled as `LogEntry` records, or a trace, which is spooled as chains."""

    def __init__(self, name: str, spool: Spool, counters: Counter[str]) -> None:
        self.name = name
        self.spool = spool
        self.counters = counters
        self.parser: LogFormat | TraceReader | None = None
        self.format_name = ""
        self.pending: list[str] = []
        self.next_number = 1
        self.blocks: list[Block] = []
        self.start, self.end = math.inf, -math.inf
        self.siblings = Siblings()
        self.bad, self.unknown, self.without_status = BadLineCounter(), BadLineCounter(), BadLineCounter()
        self.has_status = False

    @property
    def is_trace(self) -> bool:
        return isinstance(self.parser, TraceReader)

    @property
    def rules(self) -> FormatRules:
        """What a log's format declares about the meaning of its entries."""
        assert isinstance(self.parser, LogFormat)
        return FormatRules(self.format_name, self.parser.result_codes, self.parser.size_includes_headers)

    def add(self, lines: list[str]) -> None:
        self.pending += lines
        while len(self.pending) >= BATCH_LINES:
            self.flush()

    def flush(self) -> None:
        lines, self.pending = self.pending[:BATCH_LINES], self.pending[BATCH_LINES:]
        first, self.next_number = self.next_number, self.next_number + len(lines)
        if not any(map(str.strip, lines)):
            return
        if self.parser is None:
            self.format_name, self.parser = _detect_format(self.name, lines)
        parsed: Sequence[Any] = self.parser.parse(lines if self.is_trace else _normalised(lines), first)
        records = [record for record in parsed if record is not None and record is not SKIP]
        self.counters["log_lines"] += len(records)
        if len(records) < len(lines):
            for number, (line, record) in enumerate(zip(lines, parsed, strict=True), first):
                if record is None and is_content(line):
                    self.bad.add(number, line.strip())
                    self.counters.update(("log_lines", "skipped.bad_line"))
        if not records:
            return
        if self.is_trace:
            times = [chain.client.ts for chain in records]
        else:
            times = [entry.time for entry in records]
            self._observe(records)
        self.start, self.end = min(self.start, *times), max(self.end, *times)
        self.blocks += self.spool.write(records)

    def _observe(self, entries: list[LogEntry]) -> None:
        result_codes = self.rules.result_codes
        for entry in entries:
            if entry.result is None:
                self.without_status.add(entry.line, "")
                continue
            self.has_status = True
            if entry.route is not None:
                self.siblings.observe(entry)
            if outcome_of(entry, result_codes) is UNKNOWN_CODE and not is_query(entry):
                self.unknown.add(entry.line, entry.result)
                self.counters["unknown_codes"] += 1

    def notices(self) -> Iterator[str]:
        if self.bad.count:
            yield f"{counted(self.bad.count, 'line')} could not be read. The first is {self.bad.first}"
        if not isinstance(self.parser, LogFormat):
            return
        if self.unknown.count:
            lines = counted(self.unknown.count, "line has", "lines have")
            yield f"{lines} an unknown result code. The first is {self.unknown.first}"
        if self.without_status.count and not self.has_status:
            yield f"no field holds a cache status. {self.parser.status_hint}".rstrip()
        elif self.without_status.count:
            lines = counted(self.without_status.count, "line has", "lines have")
            yield f"{lines} no cache status. The first is {self.without_status.first.removesuffix(': ')}."
        yield from self.parser.notices


def _normalised(lines: list[str]) -> list[str]:
    """Strips lines, and blanks overlong ones. A log that was copied from a web page has no-break spaces."""
    return [line.replace("\xa0", " ").strip() if len(line) <= MAX_LOG_LINE else "" for line in lines]


def _detect_format(file: str, lines: list[str]) -> tuple[str, LogFormat | TraceReader]:
    """Returns the name of the first format that accepts a file's first lines, and a new parser for it."""
    content = list(filter(is_content, lines))
    for reader in (JsonTrace(file), CsvTrace(file)):
        if reader.detect(content):
            return "trace", reader
    candidates = {name: _new_parser(name, file) for name in LOG_FORMATS}
    sample = _normalised(lines)
    for name in sorted(candidates, key=lambda name: candidates[name].is_fallback):
        if candidates[name].detect(sample):
            return name, _new_parser(name, file)  # detection may have left state in the candidate
    *others, last = (candidate.title or name for name, candidate in candidates.items())
    raise InputError(
        f"{file} is not a capture, a {', '.join(others)} or {last} access log, "
        "or the output of `cachetap trace`"
    )


def _new_parser(name: str, file: str) -> LogFormat:
    kind = LOG_FORMATS[name]
    return PlugInFormat(name, kind, file) if is_plug_in(kind) else kind()
