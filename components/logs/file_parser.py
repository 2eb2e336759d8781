"""One text file on its way in: its format is recognised, and its lines are parsed, counted and spooled."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, Protocol

from ...analysis.common.formatting import counted
from ...analysis.logs.cross_log_join import Siblings
from ...analysis.logs.result_codes import UNKNOWN_CODE, is_query, outcome_of
from ...capture.logs.combined import CombinedLog
from ...capture.logs.squid import SquidLog
from ...events import InputError
from ...events.logs import LogEntry
from .disk_spool import Block, Spool
from .trace_reader import CsvTrace, JsonTrace

BATCH_LINES = 2000  # parsed at a time, however they arrive. The first of them decide the format
MIN_SHARE = 0.2  # of those lines, that must be in it
MAX_LOG_LINE = 65_536  # servers refuse URLs and header fields long before this
SHOWN_CHARACTERS = 60

ADD_STATUS = (
    "Add $upstream_cache_status to nginx's log_format, %{Varnish:handling}x to varnishncsa -F, "
    "\"%{cache-status}e\" to Apache's LogFormat, or %Ss:%Sh to Squid's logformat."
)


class Format(Protocol):
    name: str
    remarks: list[str]

    def read(self, lines: list[str], first_number: int) -> list[Any]:
        """For each line a record, None if it is bad, or False if it is a header or the like."""


class Oddity:
    """Lines of one kind: how many, and the first."""

    def __init__(self) -> None:
        self.count = 0
        self.first = ""

    def add(self, number: int, text: str) -> None:
        self.count += 1
        cut = "..." if len(text) > SHOWN_CHARACTERS else ""
        self.first = self.first or f"line {number}: {text[:SHOWN_CHARACTERS]}{cut}"


class LogFile:
    def __init__(self, name: str, spool: Spool, counters: Counter[str]) -> None:
        self.name = name
        self.spool = spool
        self.counters = counters
        self.format: Format | None = None
        self.pending: list[str] = []
        self.next_number = 1
        self.blocks: list[Block] = []
        self.start, self.end = math.inf, -math.inf
        self.siblings = Siblings()
        self.bad, self.unknown, self.without_status = Oddity(), Oddity(), Oddity()
        self.has_status = False

    @property
    def is_trace(self) -> bool:
        return isinstance(self.format, JsonTrace | CsvTrace)

    def add(self, lines: list[str]) -> None:
        self.pending += lines
        while len(self.pending) >= BATCH_LINES:
            self.flush()

    def flush(self) -> None:
        lines, self.pending = self.pending[:BATCH_LINES], self.pending[BATCH_LINES:]
        first, self.next_number = self.next_number, self.next_number + len(lines)
        if not any(map(str.strip, lines)):
            return
        self.format = self.format or _recognise(self.name, lines)
        parsed = self.format.read(lines if self.is_trace else _tidy(lines), first)
        records = [record for record in parsed if record]
        self.counters["log_lines"] += len(records)
        if len(records) < len(lines):
            for number, (line, record) in enumerate(zip(lines, parsed, strict=True), first):
                if record is None and line.strip() and not line.startswith("#"):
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
        for entry in entries:
            if entry.result is None:
                self.without_status.add(entry.line, "")
                continue
            self.has_status = True
            if entry.route is not None:
                self.siblings.observe(entry)
            if outcome_of(entry) is UNKNOWN_CODE and not is_query(entry):
                self.unknown.add(entry.line, entry.result)
                self.counters["unknown_codes"] += 1

    def remarks(self) -> Iterator[str]:
        if self.bad.count:
            yield f"{counted(self.bad.count, 'line')} could not be read. The first is {self.bad.first}"
        if self.unknown.count:
            lines = counted(self.unknown.count, "line has", "lines have")
            yield f"{lines} an unknown result code. The first is {self.unknown.first}"
        if self.without_status.count and not self.has_status:
            yield f"no field holds a cache status. {ADD_STATUS}"
        elif self.without_status.count:
            lines = counted(self.without_status.count, "line has", "lines have")
            yield f"{lines} no cache status. The first is {self.without_status.first.removesuffix(': ')}."
        yield from self.format.remarks if self.format else ()


def _tidy(lines: list[str]) -> list[str]:
    """A log that was copied from a web page has no-break spaces."""
    return [line.replace("\xa0", " ").strip() if len(line) <= MAX_LOG_LINE else "" for line in lines]


def _recognise(name: str, lines: list[str]) -> Format:
    sample = [line for line in lines if line.strip() and not line.startswith("#")]
    for kind in (JsonTrace, CsvTrace):
        if kind.recognises(name, sample):
            return kind(name)
    for log in (SquidLog, CombinedLog):
        if sum(map(bool, log().read(_tidy(sample), 1))) > MIN_SHARE * len(sample):
            return log()
    raise InputError(
        f"{name} is not a capture, a Squid or combined access log, or the output of `cachetap trace`"
    )
