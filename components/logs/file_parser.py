"""Reads one text file, block by block: detects its format, and parses and counts its lines."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from ...analysis.common.formatting import counted
from ...analysis.logs.lines import LineBatch, LogSource
from ...analysis.logs.wild_times import NEIGHBOURS, wild_times
from ...capture.logs.base import MIN_DETECTION_SHARE, LogFormat, is_content
from ...capture.logs.fields.binding import Binding
from ...capture.logs.formats.base import ColumnLog
from ...capture.logs.wrappers import Unwrapper
from ...events import Chain, InputError, Lines, LogEntry
from .format_detection import QUICK_SAMPLE, FormatOptions, detect_format, new_parser, refusal
from .trace_reader import CsvTrace, JsonTrace, TraceReader

BATCH_LINES = 200  # parsed at a time: few enough for their events to stay in the CPU's cache
DETECTION_LINES = 2000  # a file is refused if these are in no known format
SHOWN_CHARACTERS = 60
MIN_STRIPPED_SHARE = 0.01

Batch = LineBatch | list[Chain]  # of a log, or of a trace


class BadLineCounter:
    """Counts the bad lines of one kind, and keeps the first for a notice."""

    def __init__(self) -> None:
        self.count = 0
        self.first = ""

    def add(self, number: int, text: str, count: int = 1) -> None:
        self.count += count
        ellipsis = "..." if len(text) > SHOWN_CHARACTERS else ""
        self.first = self.first or f"line {number}: {text[:SHOWN_CHARACTERS]}{ellipsis}"


class LogFile:
    """An access log, or a trace. `tell` is called with its name, its format and how its fields are read."""

    def __init__(
        self,
        first: Lines,
        options: FormatOptions,
        counters: Counter[str],
        tell: Callable[[str, str, Binding], None],
    ) -> None:
        self.name, self.cache, self.is_live = first.file, first.cache or first.file, first.is_live
        self.options, self.counters, self.tell = options, counters, tell
        self.unwrapper = Unwrapper()
        self.trace: TraceReader | None = None
        self.parsers: dict[str, LogFormat] = {}  # by format, the one in use first
        self.pending: list[str] = []  # until the format is known
        self.problem: str | None = None  # why a live log cannot be read
        self.recent_times: list[float] = []
        self.described: Binding | None = None  # what the user was last told
        self.next_number = 1
        self.has_records = False
        self.requests = self.stripped_queries = 0
        self.bad, self.wild = BadLineCounter(), BadLineCounter()
        self.unknown, self.without_status = BadLineCounter(), BadLineCounter()

    def read(self, block: Lines) -> Iterator[Batch]:
        lines, number = block.lines, block.first_number
        self.next_number = number + len(lines)
        if not (self.parsers or self.trace):
            lines, number, self.pending = self.pending + lines, number - len(self.pending), []
            if not self._detect(lines, number, block):
                return
        for start in range(0, len(lines), BATCH_LINES):
            part = lines[start : start + BATCH_LINES]
            if self.trace is None:
                yield from self._read_log(part, number + start)
            else:
                yield self._records(self.trace.parse(part, number + start), part, number + start)

    def notices(self) -> Iterator[tuple[str, str]]:
        """Each with its subject, which stays the same as the counts grow."""
        if self.bad.count:
            yield "bad", f"{counted(self.bad.count, 'line')} could not be read. The first is {self.bad.first}"
        if self.wild.count:
            lines = counted(self.wild.count, "line is", "lines are")
            yield "wild", f"{lines} left out for a time far from the others. The first is {self.wild.first}"
        if self.unknown.count:
            lines = counted(self.unknown.count, "line has", "lines have")
            yield "unknown", f"{lines} an unknown result code. The first is {self.unknown.first}"
        if 0 < self.without_status.count < self.requests:
            lines = counted(self.without_status.count, "line has", "lines have")
            first = self.without_status.first.removesuffix(": ")
            yield "status", f"{lines} no cache status. The first is {first}."
        if self.stripped_queries > MIN_STRIPPED_SHARE * self.requests:
            text = (
                f"Squid has cut the query from {counted(self.stripped_queries, 'URL')}, so different objects "
                "look like one. That distorts time saved, the reasons for misses and what-if studies. Set "
                "`strip_query_terms off`; the log then keeps any secrets in queries."
            )
            yield "stripped", text
        for parser in self.parsers.values():
            if 0 < self.without_status.count == self.requests:
                yield "status", f"no field holds a cache status. {parser.status_hint}".rstrip()
            yield from ((text, text) for text in parser.notices)

    def _detect(self, lines: list[str], number: int, block: Lines) -> bool:
        """Keeps the lines if more may yet show the format."""
        if not any(map(str.strip, lines)):
            return False
        content = list(filter(is_content, lines[:DETECTION_LINES]))
        for reader in () if self.is_live else (JsonTrace(self.name), CsvTrace(self.name)):
            if reader.detect(content):
                self.trace = reader
                return True
        # A container's output begins with other messages, so a live log's latest lines may decide.
        samples = [lines[:DETECTION_LINES], lines[-len(block.lines) :][-QUICK_SAMPLE:]][: 1 + self.is_live]
        samples = [Unwrapper().unwrap(sample) for sample in samples]
        for sample in samples:
            if name := detect_format(self.name, sample, self.options):
                self.parsers[name], self.problem = new_parser(name, self.name, self.options), None
                return True
        may_wait = not (self.is_live or block.is_last) and len(lines) < DETECTION_LINES
        if may_wait or not any(map(is_content, samples[0])):  # perhaps only a header so far
            self.pending = lines[-DETECTION_LINES:]
            return False
        self.problem = self.problem or refusal(self.name, samples[0], number, self.options)
        if not self.is_live:
            raise InputError(self.problem)
        old, self.pending = lines[:-QUICK_SAMPLE], lines[-QUICK_SAMPLE:]
        self._records([None] * len(old), old, number)
        return False

    def _read_log(self, raw: list[str], number: int) -> Iterator[LineBatch]:
        lines = self.unwrapper.unwrap(raw)
        name, parser = next(iter(self.parsers.items()))
        parsed = parser.parse(lines, number)
        formats = None
        if not all(parsed) and (parsed[-1] is None or parsed.count(None) > len(lines) * MIN_DETECTION_SHARE):
            formats = self._parse_as_other_format(name, lines, parsed, number)
        entries = self._records(parsed, lines, number)
        if entries:
            entries = self._without_wild_times(entries, lines, number)
        runs = (
            [(name, entries)]
            if formats is None
            else groupby(entries, lambda each: formats[each.line - number])
        )
        for name, run in runs:
            batch = LineBatch(self._source(name), list(run))
            self._count(batch)
            yield batch

    def _parse_as_other_format(
        self, name: str, lines: list[str], parsed: list[Any], number: int
    ) -> list[str] | None:
        """For a log whose format was changed. Fills in `parsed`, and returns the format of each line."""
        left = [line if each is None else "" for line, each in zip(lines, parsed, strict=True)]
        sample = list(filter(None, left))[:QUICK_SAMPLE]
        other = detect_format(self.name, sample, self.options) if any(map(is_content, sample)) else None
        if other is None or other == name or not isinstance(self.parsers[name], ColumnLog):
            return None
        parser = self.parsers.get(other) or new_parser(other, self.name, self.options)
        if not isinstance(parser, ColumnLog):
            return None
        formats = [other if each is None else name for each in parsed]
        parsed[:] = [
            new if old is None else old for old, new in zip(parsed, parser.parse(left, number), strict=True)
        ]
        self.parsers = {other: parser} | self.parsers
        return formats

    def _records(self, parsed: Sequence[Any], lines: list[str], first: int) -> list[Any]:
        records = list(filter(None, parsed))
        self.counters["log_lines"] += len(records)
        self.has_records |= bool(records)
        if len(records) < len(parsed):
            for number, (line, record) in enumerate(zip(lines, parsed, strict=True), first):
                if record is None and is_content(line):
                    self.bad.add(number, line.strip())
                    self.counters.update(("log_lines", "skipped.bad_line"))
        return records

    def _without_wild_times(self, entries: list[LogEntry], lines: list[str], first: int) -> list[LogEntry]:
        times = list(map(attrgetter("time"), entries))
        if wild := wild_times(times, self.recent_times, time.time() if self.is_live else None):
            number = entries[min(wild)].line
            self.wild.add(number, lines[(number - first) % len(lines)], len(wild))
            self.counters["skipped.bad_line"] += len(wild)
            entries = [entry for index, entry in enumerate(entries) if index not in wild]
        self.recent_times = (self.recent_times + times[-2 * NEIGHBOURS :])[-2 * NEIGHBOURS :]
        return entries

    def _source(self, name: str) -> LogSource:
        parser, cache, has_own_codes = self.parsers[name], self.cache, True
        if isinstance(parser, ColumnLog) and (binding := parser.binding) is not None:
            cache = binding.vendor.cdn or cache
            has_own_codes = (parser.has_own_codes or binding.vendor.has_own_codes) and not binding.vendor.cdn
            if parser.is_inferred and binding is not self.described:
                self.described = binding
                self.tell(self.name, parser.title or name, binding)
        return LogSource(cache, name, parser.result_codes, parser.size_includes_headers, has_own_codes)

    def _count(self, batch: LineBatch) -> None:
        self.requests += len(batch.lines)
        self.stripped_queries += batch.stripped_queries
        for counter, entries in (
            (self.unknown, batch.unknown_codes),
            (self.without_status, batch.without_status),
        ):
            if entries:
                counter.add(entries[0].line, entries[0].result or "", len(entries))
        self.counters["unknown_codes"] += len(batch.unknown_codes)
        self.counters["skipped.connection_without_request"] += batch.empty_connections
