"""What the `logs` stage keeps: a parser for each open file, its notices, and the logs' clock."""

import math
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ...capture.logs.fields.binding import Binding
from ...events import InputError, Lines
from ...events.packets import TEXT_WATERMARK
from ..base import Component
from .file_parser import Batch, LogFile
from .format_detection import format_options
from .merger import DISORDER_SECONDS, LogMerger

if TYPE_CHECKING:
    from .range_filter import RangeFilter

MAX_FILES = 1000  # open at once
MAX_DESCRIPTIONS = 10
SLACK_SECONDS = 300.0  # a file's lines may be this far out of order
LIVE_SLACK_SECONDS = 2.0  # many logs give whole seconds
SETTLED_LINES = 20  # a live log's first few lines may leave a field in doubt


class LogReader:
    def __init__(self, stage: Component) -> None:
        self.stage = stage
        options = stage.options
        self.options = format_options(options.format, options.fields)
        self.merger = LogMerger(stage.counters, stage.emit, options.max_objects, options.max_sites)
        self.files: dict[str, LogFile] = {}
        self.blank_file: str | None = None
        self.descriptions: set[frozenset[tuple[str, str]]] = set()
        self.noticed: set[tuple[str, str]] = set()  # the subjects that live logs have had a notice on
        self.clocks: dict[str, tuple[float, float]] = {}  # by live log: its time, at this monotonic time
        self.just_read: set[str] = set()  # the live logs that had requests since the last watermark
        self.reached = -math.inf
        self.range: RangeFilter | None = None

    def read(self, block: Lines) -> None:
        if self.range is None and (block.since or block.until):
            from .range_filter import RangeFilter

            self.range = RangeFilter(block.since, block.until, self.stage.counters)
            self.merger.select = self.range.within
        if block.is_after_end:
            for waited in self.range.release(1) if self.range else ():
                self._merge(*waited)
            return
        file = self.files.get(block.file)
        if file is None:
            if len(self.files) >= MAX_FILES:
                self._end(next(iter(self.files.values())))
            file = self.files[block.file] = LogFile(block, self.options, self.stage.counters, self._describe)
        requests = file.requests
        if self.range is None:
            self._merge(file.read(block), block.next_time, block.is_live)
        else:
            for selected in self.range.add(file.read(block), block.next_time):
                self._merge(*selected)
        if block.is_live:
            self._report_live(file, file.requests > requests)
        if block.is_last:
            self._end(file)

    def watermark(self, now: float) -> float:
        """While live logs are quiet, their time goes on with the wall clock."""
        is_quiet = now < TEXT_WATERMARK
        just_read, self.just_read = self.just_read & self.clocks.keys(), set()
        if self.clocks and not is_quiet:  # every backlog is read at each step: wait for the slowest
            now = min((self.clocks[name][0] - LIVE_SLACK_SECONDS for name in just_read), default=self.reached)
        elif self.clocks:
            now = max(logged + time.monotonic() - at for logged, at in self.clocks.values())
            now -= LIVE_SLACK_SECONDS
        elif not is_quiet:
            now = self.merger.median_time - SLACK_SECONDS
        if not 0 < self.reached - now < DISORDER_SECONDS:  # a buffered line does not set the clock back
            self.reached = now
        return self.reached

    def finish(self) -> None:
        for file in list(self.files.values()):
            if file.pending and not file.is_live:
                self.read(Lines(file.name, file.next_number, [], is_last=True))
            else:
                self._end(file)
        for waited in self.range.release() if self.range else ():
            self._merge(*waited)
        self.merger.finish()
        self._notice("", self.range.finish() if self.range else ())
        self._notice("", self.merger.notices())
        if self.blank_file is not None and not self.stage.counters["log_lines"]:
            raise InputError(f"{self.blank_file} holds only blank lines and comments")

    def _merge(self, batches: Iterable[Batch], next_time: float, is_live: bool = False) -> None:
        for batch in batches:
            self.merger.add(batch)
            if next_time == math.inf and not self.merger.is_merging:
                self.merger.release(math.inf, is_live)
        self.merger.release(next_time, is_live)

    def _report_live(self, file: LogFile, has_requests: bool) -> None:
        if file.problem:
            self.stage.trouble(file.name, file.problem)
        else:
            self.stage.recovered(file.name, f"{file.name} can now be read.")
        if has_requests:
            self.just_read.add(file.name)
            logged, known = self.merger.last_time, self.clocks.get(file.name, (-math.inf,))[0]
            if not 0 <= known - logged < DISORDER_SECONDS and logged > -math.inf:  # else it is only late
                self.clocks[file.name] = logged, time.monotonic()
            self.merger.is_disordered = False  # one log's backlog may follow another's
        if file.requests >= SETTLED_LINES or file.bad.count:
            self._notice(file.name, file.notices())
            self._notice("", self.merger.notices())

    def _end(self, file: LogFile) -> None:
        del self.files[file.name]
        if file.is_live:
            self.stage.troubles.pop(file.name, None)
            if len(self.clocks) > 1:
                self.clocks.pop(file.name, None)
        elif file.bad.count and not file.has_records:
            raise InputError(f"no record of {file.name} can be read. The first is {file.bad.first}")
        elif not (file.parsers or file.trace):
            self.blank_file = self.blank_file or file.name
        self._notice(file.name, file.notices())

    def _notice(self, file: str, notices: Iterable[tuple[str, str]]) -> None:
        for subject, text in notices:
            if (file, subject) not in self.noticed and len(self.noticed) < MAX_FILES:
                self.noticed.add((file, subject))
                self.stage.notice(f"{file}: {text}" if file else text)

    def _describe(self, file: str, title: str, binding: Binding) -> None:
        """Rotated files are read alike, so only the first is named."""
        labels = frozenset((field, each.column.label) for field, each in binding.sources.items())
        if labels not in self.descriptions and len(self.descriptions) < MAX_DESCRIPTIONS:
            self.descriptions.add(labels)
            self.stage.tell(f"{file}: read as {title}: {binding.describe()}.")
